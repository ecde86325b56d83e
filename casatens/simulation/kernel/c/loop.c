/* The stepping loop. It takes the same decisions as the graph in graph.py. */

INLINE int arrived(const Run *r) {
    return r->clock->t >= r->settings->sample - r->settings->resolution;
}

/* Start a smooth stretch: sample the feedback if it is due, and freeze a new mode. */
static void renew(Run *r) {
    const double t = r->clock->t;
    freeze(r, t, r->y);
    if (r->feedback.sample) {
        call(r, r->feedback.sample, t, r->y, r->next_memory, 0);
        copy(r->memory, r->next_memory, r->memories);
        freeze(r, t, r->y);
    }
    survey(r, t, r->y, r->f, r->watch);
    r->clock->stale = 0;
}

/* The length to try after a step of length h. */
static double next_length(const Run *r, double h, double error) {
    const int accepted = error <= 1;
    error = error < NO_ERROR ? 1e-100 : error < 1e100 ? error : 1e100; /* NaN too */
    double growth = SAFETY * pow(error, r->stiff ? -1.0 / 5 : -1.0 / 8);
    if (accepted) growth = sqrt(growth);
    growth = exp(NOTCH * floor(log(growth) / NOTCH + 0.5));
    const double proposal = h * lesser(greater(growth, LEAST_GROWTH), MOST_GROWTH);
    return accepted && h < 0.9 * r->clock->h ? greater(proposal, r->clock->h) : proposal;
}

static void accept(Run *r, double t, double end, int stops) {
    Clock *clock = r->clock;
    const double h = end - t;
    clock->projections += project(r, end, r->y1, r->settings->threshold);
    survey(r, end, r->y1, r->f1, r->watch1);
    clock->t = end;
    clock->last_t = t;
    clock->last_h = h;
    clock->stale = stops;
    clock->steps++;
    const int suspect = r->switches && may_cross(r, h);
    if (suspect || arrived(r)) {
        copy(TERM(r, 0), r->y, r->length);
        blend(TERM(r, 1), 1, r->y1, -1, r->y, r->length);
        if (r->stiff) rodas5p_bend(r);
        else dop853_bend(r, t, h);
    }
    const double fraction = suspect ? first_crossing(r, t, h) : 2;
    if (fraction <= 1) {
        interpolate(r, r->y1, fraction);
        clock->t = lesser(t + fraction * h, end);
        clock->stale = 1;
        clock->switches++;
    }
    copy(r->y, r->y1, r->length);
    copy(r->f, r->f1, r->length);
    copy(r->watch, r->watch1, 2 * r->switches);
}

static void attempt(Run *r) {
    Clock *clock = r->clock;
    if (clock->stale) renew(r);
    double stop = INF;
    if (r->feedback.due) call(r, r->feedback.due, clock->t, r->y, &stop, 0);
    stop = lesser(stop, r->settings->stop);
    const double t = clock->t, wanted = lesser(clock->h, r->settings->max_step);
    const int stops = t + 1.01 * wanted >= stop;
    const double end = stops ? stop : t + wanted, h = end - t;
    const double error = r->stiff ? rodas5p_step(r, t, h) : dop853_step(r, t, h);
    clock->h = next_length(r, h, error);
    clock->attempts++;
    if (error <= 1) accept(r, t, end, stops);
}

/* Project the state at the sample time, in a mode of its own, and report on it. */
static void take_sample(Run *r) {
    const Settings *s = r->settings;
    const double t = s->sample;
    double *y = r->y1, *frozen = r->frame.mode;
    if (r->clock->t > t + s->resolution) interpolate(r, y, (t - r->clock->last_t) / r->clock->last_h);
    else copy(y, r->y, r->length);
    r->frame.mode = r->sample_mode;
    freeze(r, t, y);
    if (s->hold_constraints) {
        project(r, t, y, SAMPLE_THRESHOLD);
        correct(r, t, y);
        freeze(r, t, y);
    }
    observe(r, t, y);
    r->frame.mode = frozen;
}

/* Compute what stays constant in a run. */
EXPORT void start(Run *r) {
    copy(r->frame.q, r->drawn, r->field);
    each_piece(r, CONSTANTS, OUTPUTS(r->numbers));
    eliminate_saddle(r, 1);
}

/* Step until the sample time is passed, the stop is reached or the budget is spent. */
EXPORT void advance(Run *r) {
    const Settings *s = r->settings;
    const Clock *clock = r->clock;
    if (r->feedback.respond) respond(r, clock->t, r->y);
    for (int k = 0; k < MOST_ATTEMPTS; k++) {
        const int alive = clock->attempts < s->budget && clock->h > s->resolution;
        if (!alive || clock->t >= s->stop || arrived(r)) break;
        attempt(r);
    }
    if (clock->stale && fabs(clock->t - s->sample) <= s->resolution) renew(r);
    if (arrived(r)) take_sample(r);
}

/* Advance through `count` times, and write their samples in rows. Return how many were reached. */
EXPORT int sweep(Run *r, const double *times, double *samples, int count) {
    const int size = WORK(r) + 1 + r->inputs + r->size + r->report_count;
    for (int k = 0; k < count; k++) {
        r->settings->sample = times[k];
        advance(r);
        if (!arrived(r)) return k;
        copy(samples + (__SIZE_TYPE__)k * size, r->sample, size);
    }
    return count;
}
