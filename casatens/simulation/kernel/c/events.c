/* Find where in a step a switch first changes. events.py explains the method. */

/* A polynomial strays from the middle of its values at the FIT_NODES by at most this many times
 * half their range: the Lebesgue constant of the nodes, rounded up. */
#define OVERSHOOT 2.4

/* The state at a fraction of the last step. */
OUTLINE void interpolate(const Run *r, double *to, double fraction) {
    double basis[TERMS] = {1};
    for (int k = 1; k < TERMS; k++) basis[k] = basis[k - 1] * (k % 2 ? fraction : 1 - fraction);
    combine(to, TERM(r, 0), 1, basis + 1, TERMS - 1, TERM(r, 1), r->length, r->length);
}

/* Whether a margin may have crossed between `watch` and `watch1`. */
static int may_cross(const Run *r, double h) {
    const int n = r->switches;
    const double *start = r->watch, *end = r->watch1, third = h / 3;
    blend(r->probe, 1, r->y1 + r->size, -1, r->y + r->size, r->size);
    const double sag = h * largest(r->probe, r->size) / (2 * r->settings->shortest_string);
    const vec bound = splat(sag * sag - r->settings->hysteresis);
    mask below = {0};
    for (int i = 0; i < n; i += LANES)
        below |= live_lanes(n - i) & ((mask)(AT(start + i) + third * AT(start + n + i) < bound) |
                                      (mask)(AT(end + i) - third * AT(end + n + i) < bound) |
                                      (mask)(AT(end + i) < bound));
    return (below[0] | below[1] | below[2] | below[3]) != 0;
}

/* Whether one of the first `count` polynomials in `fits` is negative at a fraction of the step. */
static int crossed(const Run *r, int count, double fraction) {
    const double x = 2 * fraction - 1;
    for (int i = 0; i < count; i += LANES) {
        vec value = {0};
        for (int k = FIT_COUNT - 1; k >= 0; k--)
            value = value * x + AT(r->fits + (__SIZE_TYPE__)k * r->switches + i);
        const mask below = live_lanes(count - i) & (mask)(value < splat(0));
        if (below[0] | below[1] | below[2] | below[3]) return 1;
    }
    return 0;
}

/* The fraction of the step at which to cut it; above 1 if no margin crosses. */
static double first_crossing(Run *r, double t, double h) {
    const __SIZE_TYPE__ n = r->switches;
    for (int k = 0; k < FIT_COUNT; k++) {
        interpolate(r, r->probe, FIT_NODES[k]);
        margins(r, t + h * FIT_NODES[k], r->probe, r->fits + k * n);
    }
    /* The margins that could cross are fitted, and their coefficients packed at the front. */
    int count = 0;
    for (int i = 0; i < r->switches; i++) {
        double values[FIT_COUNT], low = INF, high = -INF;
        for (int k = 0; k < FIT_COUNT; k++) {
            values[k] = r->fits[k * n + i] + r->settings->hysteresis;
            low = values[k] < low ? values[k] : low;
            high = values[k] > high ? values[k] : high;
        }
        if (!(high + low < OVERSHOOT * (high - low))) continue;
        for (int power = 0; power < FIT_COUNT; power++) {
            double sum = 0;
            for (int k = 0; k < FIT_COUNT; k++) sum += values[k] * FIT[k][power];
            r->fits[power * n + count] = sum;
        }
        count++;
    }
    for (int point = 1; count && point <= GRID; point++) {
        double past = (double)point / GRID, reach = 0.5 / GRID;
        if (!crossed(r, count, past)) continue;
        for (int k = 0; k < BISECTIONS; k++, reach /= 2)
            if (crossed(r, count, past - reach)) past -= reach;
        return past;
    }
    return 2;
}
