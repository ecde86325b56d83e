/* The twin of `interpreted.py`: what the engine does with a whole plan. */

/* Let the QP's last state be `miss`, and keep the true dynamics in `last_stage`. */
static void form_end(Work *w) {
    int m = w->m, n = w->n, width = w->width, k = w->horizon - 1, known = w->costs + m;
    double *dynamics = stage_dynamics(w, k), *misses = w->misses, *ends = w->ends + k * n;
    copy(w->last_stage, dynamics, n * width);
    if (w->steered && isnan(*w->goal)) {
        const double *values = w->cost_values + k * w->cost_starts[w->costs];
        clear(misses, known * width);
        copy(misses + known * width, dynamics, n * width);
        FOR(i, w->costs) for (int j = w->cost_starts[i]; j < w->cost_starts[i + 1]; j++)
            misses[i * width + w->cost_columns[j]] = values[j];
        FOR(i, m + n) misses[(w->costs + i) * width + i] += i < m ? 1 : -1;
        FOR(i, known) {
            double value = i < w->costs ? w->signals[k * w->costs + i] : w->inputs[k * m + i - w->costs];
            misses[i * width + w->constant] = value - w->targets[k * known + i];
        }
        FOR(i, n) misses[(known + i) * width + w->constant] = ends[i] - w->states[k * n + i];
        multiply(dynamics, 0, (Left){w->steering, known + n, 1, known + n, 1}, misses, width, 0, n, 0);
    } else {
        copy(misses, dynamics, n * width);
        FOR(i, n) misses[i * width + w->constant] = ends[i] - w->goal[i];
        multiply(dynamics, 0, (Left){w->root, n, 1, n, 1}, misses, width, 0, n, 0);
    }
    FOR(i, n) w->miss[i] = dynamics[i * width + w->constant];
}

/* The largest gap, or -1 if the motion is not finite. */
EXPORT double linearize(Work *w) {
    double rate = predict(w, w->horizon), gap = 0;
    if (!isfinite(rate)) return -1;
    *w->rate = rate;
    for (int k = 1; k < w->horizon - 1; k++) FOR(i, 2 * w->size) {
        double unit = i < w->size ? 1 : w->h * w->substeps;
        gap = larger(gap, unit * fabs(w->ends[k * w->n + i] - w->states[(k + 1) * w->n + i]));
    }
    form_end(w);
    return gap;
}

EXPORT int check(Work *w) {
    double t = w->times[0];
    call(w, w->limited, t, t - w->h / 2, w->states, (Held){w->last, 0, 0}, w->before);
    return !isfinite(predict(w, 1));
}

EXPORT int begin(Work *w, double t, int shift) {
    int horizon = w->horizon, n = w->n, m = w->m, bounded = w->bounded;
    FOR(k, horizon + 1) {
        int node = k + shift < horizon ? k + shift : horizon, from = node - (node == horizon);
        w->times[k] = t + w->dt * k;
        copy(w->states + k * n, k ? w->kept_states + node * n : w->measured, n);
        if (k == horizon) break;
        copy(w->inputs + k * m, w->kept_inputs + from * m, m);
        FOR(side, 2) {
            unsigned char *active = w->active + side * horizon * bounded;
            memmove(active + k * bounded, active + from * bounded, bounded);
        }
    }
    FOR(k, w->newton_steps) {
        call(w, w->settling, t, t, w->states, (Held){0, 0, 0}, w->trial);
        copy(w->states, w->trial, w->n);
    }
    return !all_finite(w->states, w->n);
}

EXPORT void keep(Work *w) {
    copy(w->kept_states, w->states, (w->horizon + 1) * w->n);
    FOR(k, w->horizon) FOR(i, w->m) {
        double u = w->inputs[k * w->m + i];
        if (!k && w->wound[i] >= 0) u -= (w->measured[w->wound[i]] - w->states[w->wound[i]]) / w->dt;
        w->kept_inputs[k * w->m + i] = fmin(larger(u, w->bounds[i]), w->bounds[w->bounded + i]);
    }
}

EXPORT void advance(Work *w, double part) {
    FOR(j, (w->horizon + 1) * w->n) w->states[j] += part * w->steps[j];
    FOR(k, w->horizon) FOR(i, w->m) w->inputs[k * w->m + i] += part * w->changes[k * w->bounded + i];
}
