/* Put a state back on its constraints and its energy balance. projection.py explains the method. */

INLINE double speed_scale(double speed, const Settings *s) {
    return speed + greater(1e-4 * s->length, 10 * EPSILON * s->extent / s->tol) * s->frequency;
}

/* Compute R into `by_row` and R' into `row_rate`, at the frame. Return the energy. */
OUTLINE double measure(const Run *r) {
    double energy = 0;
    clear(r->by_row, r->rows);
    clear(r->row_rate, r->rows);
    each_piece(r, RESIDUALS, OUTPUTS(r->by_row, r->row_rate, &energy));
    return energy;
}

/* Compute the energy's gradient into `force`, and `momentum`. Return the energy's size. */
OUTLINE double differentiate(const Run *r) {
    double size = 0;
    clear(r->force, r->field);
    clear(r->momentum, r->field);
    each_piece(r, GRADIENTS, OUTPUTS(r->force, r->momentum, &size));
    return size;
}

/* The largest violation of position, velocity and energy that is held, each made unitless. */
OUTLINE double residual(Run *r, double t, const double *y) {
    const Settings *s = r->settings;
    const int n = r->size;
    visit(r, t, y);
    const double energy = measure(r), work = y[WORK(r)], size = fabs(energy) + fabs(work);
    const double speed = speed_scale(sqrt(dot(y + n, y + n, n) / (n ? n : 1)), s);
    const double rounding = EPSILON * (sqrt(s->mass * size) * s->extent * s->frequency + 10 * size);
    const double scale = s->mass * speed * speed + rounding / s->threshold;
    for (int i = 0; i < r->rows; i++) {
        r->by_row[i] *= r->row_scales[i] * r->row_scales[i];
        r->row_rate[i] *= r->row_scales[i];
    }
    const double worst = greater(largest(r->by_row, r->rows), largest(r->row_rate, r->rows) / speed);
    return greater(worst, s->hold_energy * fabs(energy - s->energy - work) / scale);
}

/* The linear momentum of a motion, along each axis. It leaves M times the motion in `product`. */
OUTLINE vec total_momentum(const Run *r, const double *motion) {
    multiply(r, r->product, motion, r->mass_count);
    double sums[4] = {0};
    vec sum = {0};
    for (int k = 0; k < r->whole_count; k++) sum += AT(r->product + r->whole[k]);
    for (int k = 0; k < r->loose_count; k++) sums[r->places[r->loose[k]] & 3] += r->product[r->loose[k]];
    return sum + AT(sums);
}

/* Take the free translation out of a motion, so that a correction keeps the linear momentum. */
OUTLINE void keep_internal(const Run *r, double *motion) {
    if (!r->floating) return;
    const vec mean = total_momentum(r, motion) / AT(r->total_mass);
    double shift[3];
    for (int axis = 0; axis < 3; axis++) shift[axis] = r->floating >> axis & 1 ? mean[axis] : 0;
    for (int i = 0; i < r->size; i++) motion[i] -= shift[r->places[i] & 3];
}

/* Find the mass that a free translation moves along each axis. */
static void weigh(Run *r) {
    for (int i = 0; i < r->size; i++) r->top[i] = r->floating >> (r->places[i] & 3) & 1;
    AT(r->total_mass) = total_momentum(r, r->top);
}

/* z = the least step that cancels `violation`. */
static void step_against(const Run *r, const double *violation) {
    clear(r->z, r->size);
    solve(r, r->z, violation);
}

/* Add z to q, and then put v on its constraints. */
static void onto_constraints(Run *r, double t, double *y) {
    const int n = r->size;
    blend(y, 1, y, 1, r->z, n);
    place(r, t, y);
    measure(r);
    step_against(r, r->row_rate);
    blend(y + n, 1, y + n, 1, r->z, n);
}

/* One Newton step, in place. */
OUTLINE void correct(Run *r, double t, double *y) {
    const Settings *s = r->settings;
    const int n = r->size;
    const double work = y[WORK(r)], along_work = WORK_SHARE * fabs(work);
    double *along_q = r->along_q, *along_v = r->along_v, *gradient = r->gradient, slope;
    visit(r, t, y);
    assemble(r);
    factorize(r, r->sharp);
    if (r->floating) weigh(r);
    double energy = measure(r), rounding = differentiate(r) + fabs(work);
    from_nodes(r, gradient, r->force);
    for (int i = 0; i < n; i++) rounding += fabs(gradient[i] * y[i]);
    step_against(r, r->by_row);
    if (r->driven) {
        onto_constraints(r, t, y);
        place(r, t, y);
        energy = measure(r);
        differentiate(r);
        from_nodes(r, gradient, r->momentum);
        copy(along_v, gradient, n);
        solve(r, along_v, 0);
        keep_internal(r, along_v);
        slope = dot(along_v, gradient, n);
    } else {
        blend(along_q, 1 / (s->frequency * s->frequency), gradient, 0, gradient, n);
        solve(r, along_q, 0);
        keep_internal(r, along_q);
        copy(along_v, y + n, n);
        keep_internal(r, along_v);
        multiply(r, r->product, along_v, r->mass_count);
        energy += dot(gradient, r->z, n);
        slope = fabs(dot(gradient, along_q, n)) + dot(along_v, r->product, n);
    }
    double error = energy - s->energy - work;
    error = s->hold_energy * (error - clip(error, EPSILON / 2 * rounding));
    const double alpha = clip(-error / (slope + along_work + 1e-300), MOST_SCALING);
    if (!r->driven) {
        blend(r->z, 1, r->z, alpha, along_q, n);
        onto_constraints(r, t, y);
    }
    blend(y + n, 1, y + n, alpha, along_v, n);
    y[WORK(r)] = work - alpha * along_work;
}

/* Correct y until its residual is within the threshold, and count the corrections. */
OUTLINE int project(Run *r, double t, double *y, double threshold) {
    int count = 0;
    if (r->settings->hold_constraints)
        for (; count < CORRECTIONS && residual(r, t, y) > threshold; count++) correct(r, t, y);
    return count;
}
