/* Rodas5P. rodas5p.py derives the sparse system that stands for (I/g - ∂f/∂y) k = r.
 *
 * Its unknowns are [k_v, δλ, k_w, δu, k_ξ]. The laws and the feedback give the entries of the
 * residual's derivative, which add up in cells. The columns of the cells count q, then the
 * accelerations, then the unknowns. Those of the power, a last row, come after all the others.
 */

/* The half-width of the central difference that gives ∂f/∂t, as a part of the step. */
#define TIME_DIFFERENCE (1.0 / 2048)

static void rodas5p_factorize(Run *r, double t, double g) {
    const Stages *s = r->stiff;
    const int n = r->size, size = s->solver->size;
    rates(r, t, r->y, r->estimate);
    accelerate(r);
    each_piece(r, TANGENT, OUTPUTS(r->entries));
    if (r->feedback.jacobian)
        call(r, r->feedback.jacobian, t, r->y, r->entries + s->feedback_entries, 0);
    clear(r->cells, s->cells + 1);
    for (int p = 0; p < s->entries; p++) r->cells[s->cell[p]] += r->entries[p];

    double *terms = r->stiff_numbers, *diagonal = terms + s->by_all;
    for (int c = 0; c < s->by_all; c++)
        terms[c] = r->cells[c] * (c < s->by_q ? g : c < s->by_a ? 1 / g : 1);
    for (int i = 0; r->softened && i < r->rows; i++) diagonal[n + i] = -r->in_motion[i];
    for (int i = n + r->rows; i < size; i++) diagonal[i] = 1 / g;
    for (int i = 0; i < s->inputs; i++) diagonal[n + r->rows + r->states + i] = 1;
    eliminate(s->solver, terms, r->elimination, 0, 0);
}

/* Replace the right side r, which is laid out like y, with k. */
OUTLINE void rodas5p_solve(const Run *r, double g, double *k) {
    const Stages *s = r->stiff;
    const int n = r->size, work = WORK(r), own = r->length - work - 1;
    double *changes = r->changes, *z = changes + 2 * n;
    double *k_w = z + n + r->rows, *k_own = k_w + r->states + s->inputs;
    blend(changes, -g, k, 0, k, n);
    copy(changes + n, k + n, n);
    clear(z, s->solver->size);
    copy(k_w, k + 2 * n, r->states);
    copy(k_own, k + work + 1, own);
    for (int c = 0; c < s->by_a; c++) z[s->cell_row[c]] += r->cells[c] * changes[s->cell_column[c]];
    substitute(s->solver, r->stiff_numbers, r->elimination, z);

    blend(changes, g, k, g, z, n);
    blend(changes + n, 1 / g, z, -1, k + n, n);
    double power = k[work];
    for (int c = s->by_all; c < s->cells; c++) power += r->cells[c] * changes[s->cell_column[c]];
    copy(k, changes, n);
    copy(k + n, z, n);
    copy(k + 2 * n, k_w, r->states);
    k[work] = g * power;
    copy(k + work + 1, k_own, own);
}

static double rodas5p_step(Run *r, double t, double h) {
    const int n = r->length, last = 7;
    const double g = RODAS5P_gamma * h;
    if (r->stiff->timed) {
        const double reach = greater(TIME_DIFFERENCE * h, r->settings->resolution);
        const double before = t - reach, after = t + reach;
        rates(r, before, r->y, r->estimate);
        rates(r, after, r->y, r->drift);
        blend(r->drift, 1, r->drift, -1, r->estimate, n);
        blend(r->drift, h / (after - before), r->drift, 0, r->drift, n);
    }
    rodas5p_factorize(r, t, g);
    for (int k = 0; k <= last; k++) {
        if (k) {
            mix(r, r->y1, r->y, 1, RODAS5P_A[k], k);
            rates(r, t + RODAS5P_c[k] * h, r->y1, r->estimate);
        }
        mix(r, STAGE(r, k), k ? r->estimate : r->f, 1 / h, RODAS5P_C[k], k);
        if (r->stiff->timed) blend(STAGE(r, k), 1, STAGE(r, k), RODAS5P_d[k], r->drift, n);
        rodas5p_solve(r, g, STAGE(r, k));
    }
    blend(r->y1, 1, r->y1, 1, STAGE(r, last), n);
    const Tolerances allowed = tolerances(r, r->y1, LEEWAY);
    return sqrt(mean_square(&allowed, STAGE(r, last))) / SHARE;
}

static void rodas5p_bend(Run *r) {
    const int n = r->length;
    for (int k = 0; k < 3; k++) {
        mix(r, r->probe, 0, 1, RODAS5P_dense[k], 8);
        copy(TERM(r, 2 + k), r->probe, n);
    }
    blend(TERM(r, 3), 1, TERM(r, 3), 1, TERM(r, 4), n);
    blend(TERM(r, 4), -1, TERM(r, 4), 0, TERM(r, 4), n);
    for (int k = 5; k < TERMS; k++) clear(TERM(r, k), n);
}
