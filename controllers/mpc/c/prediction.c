/* The twin of `prediction.py`, and of the part of `interpreted.py` that forms the QP.

   A matrix of derivatives has n rows of `width` entries, whose columns are [u, x]. A function that
   returns an int returns 0 if its results are finite. */

#define NARROW 8 /* the width of a matrix that holds a polynomial and its derivatives */

/* The arguments of the functions of `stage.py` that stay the same through an interval. */
typedef struct {
    const double *u, *flags;
    double frozen;
} Held;

typedef int (*Function)(const double **, double **, long long *, double *, int);

/* The first result goes to `out`, and the nonzeros of the matrices to `nonzeros`, in turn. */
static void call(Work *w, void *function, double t, double middle, const double *x, Held held,
                 double *out) {
    const double *arguments[] = {&t, &middle, x, held.u, w->forces, held.flags, &held.frozen};
    double *second = w->nonzeros + w->direct_count;
    double *results[] = {out, w->nonzeros, second, second + w->left_count};
    memcpy(w->arguments, arguments, sizeof arguments);
    memcpy(w->results, results, sizeof results);
    ((Function)function)((const double **)w->arguments, (double **)w->results,
                         (long long *)w->integers, w->reals, 0);
}

static void scatter(double *matrix, int entries, const int *cells, const double *values, int count) {
    clear(matrix, entries);
    FOR(i, count) matrix[cells[i]] = values[i];
}

static double *stage_dynamics(Work *w, int k) { return w->dynamics + k * w->carried * w->width; }

/* The Jacobian of the rates at x, and the flags that x implies. `mean` accelerations may be null. */
static void find_slopes(Work *w, int k, double middle, const double *x, const double *mean,
                        double *slopes) {
    int n = w->n, width = w->width;
    double *values = w->nonzeros;
    Held held = {w->inputs + k * w->m, mean, mean != 0};
    call(w, w->slopes, middle, middle, x, held, w->flags + k * w->flag_count);
    scatter(slopes, n * width, w->direct_cells, values, w->direct_count);
    if (!w->unknowns) return;
    values += w->direct_count;
    scatter(w->left, w->unknowns * w->left_width, w->left_cells, values, w->left_count);
    scatter(w->right, w->unknowns * width, w->right_cells, values + w->left_count, w->right_count);
    solve_in_place(w->left, w->unknowns, w->left_width, w->right, width);
    copy(slopes + w->size * width, w->right, w->size * width);
}

static double magnitude(const double *x, int count) {
    double sum = 0;
    FOR(j, count) sum += fabs(x[j]);
    return sum;
}

/* The sums of rows from which `rate_bound` of `prediction.py` is made. */
typedef struct {
    double stiffness, damping;
} Sums;

static void note_sums(Work *w, Sums *most, const double *slopes) {
    int size = w->size, own = w->n - 2 * size;
    for (int i = size; i < w->n; i++) {
        const double *row = slopes + i * w->width + w->m;
        double by_own = magnitude(row + 2 * size, own);
        if (i < 2 * size) most->stiffness = larger(most->stiffness, magnitude(row, size) + by_own);
        most->damping = larger(most->damping, i < 2 * size ? magnitude(row + size, size) : by_own);
    }
}

static double fastest(Work *w, Sums most) {
    return w->calibration * (sqrt(most.stiffness) + most.damping);
}

/* out = base + scale J b. The rows of the positions in J only pick out the velocities. */
static void apply_jacobian(Work *w, double *out, const double *base, double scale, const double *b,
                           int width) {
    int entries = w->size * width;
    if (base) copy(out, base, entries); else clear(out, entries);
    add_row(out, scale, b + entries, 0, entries);
    Left jacobian = {w->jacobian + w->m, w->width, 1, w->n, scale};
    multiply(out, base, jacobian, b, width, w->size, w->n, 0);
}

static void chain(Work *w, double *out, const double *outer, const double *inner) {
    multiply(out, 0, (Left){outer + w->m, w->width, 1, w->n, 1}, inner, w->width, 0, w->n, 0);
    FOR(i, w->n) FOR(j, w->m) out[i * w->width + j] += outer[i * w->width + j];
}

static void exponentials(Work *w, double time, int doublings) {
    int width = w->width, entries = w->n * width;
    double *first = w->levels, *other = first + entries;
    apply_jacobian(w, first, w->jacobian, time / 4, w->jacobian, width);
    apply_jacobian(w, other, w->jacobian, time / 3, first, width);
    apply_jacobian(w, first, w->jacobian, time / 2, other, width);
    for (int j = 0; j < entries; j += LANES) AT(first + j) *= time;
    FOR(i, w->n) first[i * width + w->m + i] += 1;
    FOR(k, doublings) chain(w, first + (k + 1) * entries, first + k * entries, first + k * entries);
}

/* The responses to `w->forcing` after h / 2 and after h. */
static void responses(Work *w, int doublings, double *half, double *full) {
    int n = w->n, entries = n * NARROW;
    double time = ldexp(w->h, -doublings), power = time;
    double *response = w->narrow, *term = response + entries, *next = term + entries, *kept;
    FOR(j, entries) response[j] = term[j] = time * w->forcing[j];
    for (int order = 2; order <= 4; order++) {
        apply_jacobian(w, next, 0, time / order, term, NARROW);
        power *= time / order;
        FOR(i, n) FOR(j, 4 - order)
            next[i * NARROW + j] += power * w->forcing[i * NARROW + j + order - 1];
        add_row(response, 1, next, 0, entries);
        kept = term, term = next, next = kept;
    }
    FOR(k, doublings) {
        Left level = {w->levels + k * n * w->width + w->m, w->width, 1, n, 1};
        multiply(next, response, level, response, NARROW, 0, n, 0);
        FOR(i, n) {
            const double *before = response + i * NARROW;
            next[i * NARROW] += time * (before[1] + time / 2 * before[2]);
            next[i * NARROW + 1] += time * before[2];
        }
        kept = response, response = next, next = kept;
        time *= 2;
    }
    FOR(i, n) half[i] = next[i * NARROW], full[i] = response[i * NARROW];
}

static void exponential_step(Work *w, double t, double *x, Held held, int doublings) {
    int n = w->n;
    double h = w->h, *rate = w->vectors, *change = rate + n, *missed = change + 2 * n;
    call(w, w->rates, t, t + h / 2, x, held, rate);
    clear(w->forcing, n * NARROW);
    FOR(i, n) w->forcing[i * NARROW] = rate[i];
    responses(w, doublings, change, change + n);
    FOR(j, 2) {
        FOR(i, n) w->trial[i] = x[i] + change[j * n + i];
        call(w, w->rates, t + (j + 1) * h / 2, t + h / 2, w->trial, held, missed + j * n);
        FOR(i, n) w->forcing[i * NARROW + j] = change[j * n + i];
    }
    apply_jacobian(w, w->narrow, 0, 1, w->forcing, NARROW);
    FOR(i, n) {
        double *parabola = w->forcing + i * NARROW, *linear = w->narrow + i * NARROW;
        double half = missed[i] - (rate[i] + linear[0]);
        double full = missed[n + i] - (rate[i] + linear[1]);
        parabola[0] = 0;
        parabola[1] = (4 * half - full) / h;
        parabola[2] = 4 * (full - 2 * half) / (h * h);
    }
    responses(w, doublings, missed, missed + n);
    FOR(i, n) x[i] = x[i] + change[n + i] + missed[n + i];
}

/* The rows at one check of interval k, and their gradients. `total` is null at the start. */
static void look(Work *w, int k, int check, double t, double middle, const double *total) {
    int width = w->width, m = w->m;
    double *values = w->checked + (k * (w->checks + 1) + check) * w->rows;
    double *gradients = w->gradients + check * w->rows * width;
    call(w, w->limited, t, middle, w->ends + k * w->n, (Held){w->inputs + k * m, 0, 0}, values);
    clear(gradients, w->rows * width);
    FOR(row, w->rows) for (int j = w->row_starts[row]; j < w->row_starts[row + 1]; j++) {
        int column = w->row_columns[j];
        if (!total || column < m) gradients[row * width + column] += w->nonzeros[j];
        else add_row(gradients + row * width, w->nonzeros[j], total + (column - m) * width, 0, width);
    }
}

/* Take interval k in `steps` steps. With no `doublings` they are Runge-Kutta steps, whose Jacobians
   go into `most`. Otherwise the one Jacobian stands where the dynamics will be. */
static int integrate(Work *w, int k, int steps, int doublings, double frozen, Sums *most) {
    int n = w->n, entries = n * w->width;
    double h = w->h * w->substeps / steps, *x = w->ends + k * n, *dynamics = stage_dynamics(w, k);
    double *step = w->levels + doublings * entries, *total = 0;
    Held held = {w->inputs + k * w->m, w->flags + k * w->flag_count, frozen};
    w->jacobian = doublings ? dynamics : w->levels + 2 * entries;
    if (doublings) exponentials(w, ldexp(h, -doublings), doublings);
    copy(x, w->states + k * n, n);
    if (w->rows) look(w, k, 0, w->times[k], w->times[k] + w->h / 2, 0);
    FOR(j, steps) {
        double t = w->times[k] + j * h;
        double *next = j == steps - 1 ? dynamics : w->totals + j % 2 * entries;
        if (doublings) exponential_step(w, t, x, held, doublings);
        else {
            call(w, w->runge_kutta, t, t + h / 2, x, held, w->trial);
            copy(x, w->trial, n), copy(w->trial, w->nonzeros, n);
            find_slopes(w, k, t + h / 2, w->trial, 0, w->jacobian);
            note_sums(w, most, w->jacobian);
            exponentials(w, h, 0);
        }
        if (j) chain(w, next, step, total); else copy(next, step, entries);
        total = next;
        if (w->rows && (j + 1) * w->checks % steps == 0)
            look(w, k, (j + 1) * w->checks / steps, t + h, t + h - w->h / 2, total);
    }
    FOR(i, n) dynamics[i * w->width + w->constant] = x[i] - w->states[(k + 1) * n + i];
    return !all_finite(dynamics, entries);
}

/* Stage k's bounded values, their rows in the QP, and its weighted signals. */
static void form_stage(Work *w, int k) {
    int m = w->m, width = w->width, rows = w->rows, soft = w->bounded - m - w->rated;
    const double *u = w->inputs + k * m, *before = k ? u - m : w->last;
    double *planned = w->planned + k * w->bounded, t = w->times[k];
    copy(planned, u, m);
    FOR(i, w->rated) planned[m + i] = u[i] - before[i];
    FOR(i, soft) {
        int check = w->picked[i], at = check * rows + w->picked[soft + i];
        const double *y = w->checked + k * (w->checks + 1) * rows + at;
        const double *gradient = w->gradients + at * width;
        double *row = w->qp_rows + (k * (w->bounded - m) + w->rated + i) * width;
        int between = 0 < check && check < w->checks;
        planned[m + w->rated + i] = between ? 2 * y[0] - (y[-rows] + y[rows]) / 2 : y[0];
        copy(row, gradient, width);
        if (between) FOR(j, 3) add_row(row, j == 1 ? 1 : -0.5, gradient + (j - 1) * rows * width, 0, width);
    }
    call(w, w->weighted, t, t + w->h / 2, w->states + k * w->n, (Held){u, 0, 0},
         w->signals + k * w->costs);
    copy(w->cost_values + k * w->cost_starts[w->costs], w->nonzeros, w->cost_starts[w->costs]);
}

/* Give the rate of the fastest mode, which is infinite if the motion is not finite. */
static double integrate_all(Work *w, int count, int steps, int doublings, double frozen) {
    Sums most = {0, 0};
    FOR(k, count) {
        if (integrate(w, k, steps, doublings, frozen, &most)) return INFINITY;
        form_stage(w, k);
    }
    return fastest(w, most);
}

/* Predict the first intervals, and give the rate likewise. */
static double predict(Work *w, int count) {
    int n = w->n;
    double rate = *w->rate, dt = w->h * w->substeps;
    for (;;) {
        double steps = w->checks * ceil(larger(rate * dt / w->explicit, w->substeps) / w->checks);
        if (steps > w->most_steps) break;
        double followed = steps * w->explicit / dt;
        rate = integrate_all(w, count, steps, 0, 0);
        if (rate <= w->leeway * followed) return rate;
        rate = fmin(1.99 * followed, rate);
    }
    Sums most = {0, 0};
    FOR(k, count) {
        const double *x = w->states + k * n;
        FOR(i, n) w->trial[i] = (x[i] + x[n + i]) / 2, w->vectors[i] = (x[n + i] - x[i]) / dt;
        find_slopes(w, k, w->times[k] + dt / 2, w->trial, w->vectors + w->size, stage_dynamics(w, k));
        note_sums(w, &most, stage_dynamics(w, k));
    }
    rate = fastest(w, most);
    if (!(rate * w->h < ldexp(w->series, w->most_doublings))) return INFINITY;
    int doublings = (int)ceil(log2(larger(rate * w->h / w->series, 2)));
    return rate + integrate_all(w, count, w->substeps, doublings, rate * w->h > w->frozen);
}
