/* The closed loop: the rates, the mode and the margins at a state. It mirrors closed_loop.py. */

#define WORK(r) (2 * (r)->size + (r)->states) /* where W stands in y */
#define OUTPUTS(...) ((double *const[]){__VA_ARGS__})

/* Run one loop of every piece that has it. */
INLINE void each_piece(const Run *r, int loop, double *const *outputs) {
    for (const Piece *p = r->pieces; p < r->pieces + r->piece_count; p++)
        if (p->loops[loop]) ((Loop *)p->loops[loop])(p, &r->frame, outputs);
}

OUTLINE void call(const Run *r, Generated *function, double t, const double *y, double *first,
                  double *second) {
    const Feedback *c = &r->feedback;
    const double *given[] = {&t, y, r->frame.mode, r->memory, r->frame.data, &r->settings->sample};
    for (int k = 0; k < 6; k++) c->arguments[k] = given[k];
    c->results[0] = first;
    c->results[1] = second;
    function(c->arguments, c->results, c->integers, c->work, 0);
}

static void respond(const Run *r, double t, const double *y) {
    call(r, r->feedback.respond, t, y, r->frame.u, r->controller_rates);
}

/* Take the free coordinates from a field. It may write one entry past their end. */
OUTLINE void from_nodes(const Run *r, double *to, const double *field) {
    const int *places = r->places;
    for (const int *i = r->whole, *end = i + r->whole_count; i < end; i++)
        AT(to + *i) = AT(field + places[*i]);
    for (const int *i = r->loose, *end = i + r->loose_count; i < end; i++) to[*i] = field[places[*i]];
}

OUTLINE void to_nodes(const Run *r, double *field, const double *from) {
    const int *places = r->places;
    for (const int *i = r->whole, *end = i + r->whole_count; i < end; i++)
        AT(field + places[*i]) = AT(from + *i);
    for (const int *i = r->loose, *end = i + r->loose_count; i < end; i++) field[places[*i]] = from[*i];
}

OUTLINE void move_supports(const Run *r) {
    const Frame *s = &r->frame;
    copy(s->q, r->drawn, r->field);
    clear(s->carried, r->field);
    clear(s->drive, r->field);
    each_piece(r, ANCHORS, OUTPUTS(s->q, s->carried, s->drive));
    for (int i = 0; i < r->size; i++) s->carried[r->places[i]] = s->drive[r->places[i]] = 0;
    copy(s->v, s->carried, r->field);
}

/* Put the frame at this time and state, and leave its inputs alone. */
OUTLINE void place(Run *r, double t, const double *y) {
    Frame *s = &r->frame;
    s->t = t;
    s->w = y + 2 * r->size;
    if (r->moving) move_supports(r);
    to_nodes(r, s->q, y);
    to_nodes(r, s->v, y + r->size);
}

/* The same, with the inputs that the feedback gives there. */
INLINE void visit(Run *r, double t, const double *y) {
    place(r, t, y);
    if (r->feedback.follows) respond(r, t, y);
}

/* Give the frame the accelerations and the multipliers in z. */
OUTLINE void accelerate(const Run *r) {
    to_nodes(r, r->frame.a, r->z);
    copy(r->frame.multipliers, r->z + r->size, r->rows);
}

/* Freeze the mode that t and y imply. Supports and inputs depend on it, and it on them. */
OUTLINE void freeze(Run *r, double t, const double *y) {
    double *const outputs[] = {r->frame.mode};
    for (int pass = 0; pass <= r->moving; pass++) {
        place(r, t, y);
        each_piece(r, MODES, outputs);
    }
    if (!r->feedback.respond) return;
    respond(r, t, y);
    each_piece(r, MODES, outputs);
}

/* Compute f into z, γ into `by_row`, w' into `by_state`, and M and J. Return the power. */
OUTLINE double assemble(const Run *r) {
    double power = 0;
    clear(r->force, r->field);
    clear(r->by_row, r->rows);
    clear(r->by_state, r->states);
    each_piece(r, RATES, OUTPUTS(r->force, r->by_row, r->by_state, &power, r->numbers, r->numbers));
    from_nodes(r, r->z, r->force);
    return power;
}

OUTLINE void eliminate_saddle(const Run *r, int constant) {
    eliminate(r->saddle, r->numbers, r->elimination, constant, 1);
}

INLINE void factorize(Run *r, const double *compliance) {
    r->compliance = compliance;
    for (int i = 0; r->softened && i < r->rows; i++) r->numbers[r->corner + i] = -compliance[i];
    eliminate_saddle(r, 0);
}

/* Solve M x + Jᵀλ = z, J x = -bottom, and put [x, λ] in z. A null `bottom` is 0.
 * One refinement takes out the effect of the compliance, as in saddle.py. */
OUTLINE void solve(const Run *r, double *z, const double *bottom) {
    double *multipliers = z + r->size;
    for (int i = 0; i < r->rows; i++) multipliers[i] = bottom ? -bottom[i] : 0;
    if (r->softened) {
        copy(r->top, z, r->size + r->rows);
        substitute(r->saddle, r->numbers, r->elimination, r->top);
        for (int i = 0; i < r->rows; i++)
            if (r->compliance[i] < INF) multipliers[i] -= r->compliance[i] * r->top[r->size + i];
    }
    substitute(r->saddle, r->numbers, r->elimination, z);
}

/* to = M x + Jᵀλ for z = [x, λ], from the first `count` terms. */
OUTLINE void multiply(const Run *r, double *to, const double *z, int count) {
    clear(to, r->size);
    for (int p = 0; p < count; p++)
        to[r->term_row[p]] += r->numbers[r->term_number[p]] * z[r->term_column[p]];
}

/* f = y'. It leaves the accelerations and the multipliers in z. */
OUTLINE void rates(Run *r, double t, const double *y, double *f) {
    const int n = r->size, work = WORK(r);
    visit(r, t, y);
    f[work] = assemble(r);
    factorize(r, r->in_motion);
    solve(r, r->z, r->by_row);
    copy(f, y + n, n);
    copy(f + n, r->z, n);
    copy(f + 2 * n, r->by_state, r->states);
    copy(f + work + 1, r->controller_rates, r->length - work - 1);
    if (!r->driven) return;
    accelerate(r);
    each_piece(r, SUPPORT_POWER, OUTPUTS(f + work));
}

OUTLINE void margins(Run *r, double t, const double *y, double *to) {
    visit(r, t, y);
    each_piece(r, MARGINS, OUTPUTS(to));
}

/* f = y', and watch = [the margins, their rates]. */
OUTLINE void survey(Run *r, double t, const double *y, double *f, double *watch) {
    rates(r, t, y, f);
    if (!r->switches) return;
    const double ahead = LOOK_AHEAD / r->settings->frequency;
    double *slopes = watch + r->switches;
    each_piece(r, MARGINS, OUTPUTS(watch));
    blend(r->probe, 1, y, ahead, f, r->length);
    margins(r, t + ahead, r->probe, slopes);
    blend(slopes, 1 / ahead, slopes, -1 / ahead, watch, r->switches);
}

/* Write the sample at a state whose mode is frozen. */
OUTLINE void observe(Run *r, double t, const double *y) {
    const int n = r->size, given = WORK(r) + 1;
    visit(r, t, y);
    assemble(r);
    factorize(r, r->sharp);
    solve(r, r->z, r->by_row);
    if (r->redundant) { /* Rounding shows as a self-stress, which a softer solve takes out. */
        copy(r->along_q + n, r->z + n, r->rows);
        clear(r->along_q, n);
        multiply(r, r->along_v, r->along_q, r->term_count);
        factorize(r, r->soft);
        solve(r, r->along_v, 0);
        copy(r->z + n, r->along_v + n, r->rows);
    }
    accelerate(r);
    double *outputs[REPORTS];
    for (int k = 0; k < REPORTS; k++) outputs[k] = r->reports + r->report_start[k];
    clear(r->reports, r->report_length);
    each_piece(r, REPORT, outputs);
    copy(r->sample, y, given);
    copy(r->sample + given, r->frame.u, r->inputs);
    copy(r->sample + given + r->inputs, r->z, n);
    double *rest = r->sample + given + r->inputs + n;
    for (int i = 0; i < r->report_count; i++) rest[i] = r->reports[r->sample_source[i]];
}
