/* DOP853, and the measure of a step's error. See base.py and dop853.py.
 *
 * A stepper's `step` goes from y and f to y1, and returns the error in units of the tolerance.
 * Its `bend` writes the interpolant's terms after the first two, once y1 and f1 are projected.
 */

#define STAGE(r, k) ((r)->stages + (__SIZE_TYPE__)(k) * (r)->stride)
#define TERM(r, k) ((r)->interpolant + (__SIZE_TYPE__)(k) * (r)->length)

/* to = base + factor Σ weights[k] stages[k]. */
INLINE void mix(const Run *r, double *to, const double *base, double factor, const double *weights,
                int count) {
    combine(to, base, factor, weights, count, r->stages, r->stride, r->length);
}

/* Where each part of y ends, and the error that one step may make in it. */
typedef struct {
    int ends[6];
    double allowed[5];
} Tolerances;

static Tolerances tolerances(const Run *r, const double *y, double leeway) {
    const Settings *s = r->settings;
    Tolerances t = {{0, r->size, 2 * r->size, WORK(r), WORK(r) + 1, r->length}, {0}};
    double size[5];
    for (int k = 0; k < 5; k++) size[k] = largest(y + t.ends[k], t.ends[k + 1] - t.ends[k]);
    const double speed = speed_scale(size[1], s) + leeway * s->length * s->frequency;
    t.allowed[0] = s->tol * s->length + 1e-15 * size[0];
    t.allowed[1] = s->tol * speed;
    t.allowed[2] = s->tol * s->length + 1e-15 * (size[0] + size[2]);
    t.allowed[3] = s->tol * (s->mass * speed * (speed + s->length * s->frequency) + size[3]);
    t.allowed[4] = s->tol * (s->controller_scale + size[4]);
    return t;
}

static double mean_square(const Tolerances *t, const double *error) {
    double sum = 0;
    for (int k = 0; k < 5; k++) {
        const double *part = error + t->ends[k];
        sum += dot(part, part, t->ends[k + 1] - t->ends[k]) / t->allowed[k] / t->allowed[k];
    }
    return sum / t->ends[5];
}

static void dop853_stages(Run *r, double t, double h, int first, int last) {
    for (int k = first; k < last; k++) {
        mix(r, r->probe, r->y, h, DOP853_A[k], k);
        rates(r, t + h * DOP853_c[k], r->probe, STAGE(r, k));
    }
}

static double dop853_step(Run *r, double t, double h) {
    copy(STAGE(r, 0), r->f, r->length);
    dop853_stages(r, t, h, 1, 12);
    mix(r, r->y1, r->y, h, DOP853_A[12], 12);
    const Tolerances allowed = tolerances(r, r->y1, 0);
    mix(r, r->estimate, 0, h, DOP853_error5, 12);
    const double fifth = mean_square(&allowed, r->estimate);
    mix(r, r->estimate, 0, h, DOP853_error3, 12);
    return fifth / sqrt(fifth + 0.01 * mean_square(&allowed, r->estimate) + 1e-300);
}

static void dop853_bend(Run *r, double t, double h) {
    const int n = r->length;
    copy(STAGE(r, 12), r->f1, n);
    dop853_stages(r, t, h, 13, 16);
    blend(TERM(r, 2), h, r->f, -1, TERM(r, 1), n);
    blend(r->probe, 1, r->f, 1, r->f1, n);
    blend(TERM(r, 3), 2, TERM(r, 1), -h, r->probe, n);
    for (int k = 0; k < 4; k++) {
        mix(r, r->probe, 0, h, DOP853_dense[k], 16);
        copy(TERM(r, 4 + k), r->probe, n);
    }
}
