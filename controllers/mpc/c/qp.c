/* The twin of `riccati_sweep.py` and `qp.py`, with no merging of stages.

   A stage's variables are z = [u, s], where s has `carried` entries and ends in the constant 1.
   Arrays over the bounds hold the lower ones of all stages, and then the upper ones. */

enum { SINGULAR = 1, UNFINISHED, NOT_FINITE };

/* Add stage k's cost of the weighted signals, on and above the diagonal. */
static void add_signals(Work *w, int k, double *hessian) {
    const double *values = w->cost_values + k * w->cost_starts[w->costs];
    FOR(i, w->costs) {
        double error = w->signals[k * w->costs + i] - w->targets[k * (w->costs + w->m) + i];
        for (int a = w->cost_starts[i]; a < w->cost_starts[i + 1]; a++) {
            double *row = hessian + w->cost_columns[a] * w->width, factor = w->weights[i] * values[a];
            for (int b = a; b < w->cost_starts[i + 1]; b++) row[w->cost_columns[b]] += factor * values[b];
            row[w->constant] += factor * error;
        }
    }
}

/* Add weight y² for each bounded value y of stage k. */
static void add_springs(Work *w, int k, double *hessian) {
    int m = w->m, width = w->width, rows = w->bounded - m, used = 0;
    const double *springs = w->springs + k * w->bounded;
    FOR(i, m) hessian[i * width + i] += w->effort[i] + springs[i];
    FOR(i, rows) if (springs[m + i] > 0) {
        double root = sqrt(springs[m + i]), *row = w->gradients + used++ * width;
        for (int j = 0; j < width; j += LANES) AT(row + j) = root * AT(w->qp_rows + (k * rows + i) * width + j);
    }
    Left transposed = {w->gradients, 1, width, used, 1};
    if (used) multiply(hessian, hessian, transposed, w->gradients, width, 0, w->constant, 1);
}

/* Sweep backwards. Each stage keeps the first m rows of its Hessian's Cholesky factor, with the
   diagonal moved to `pivots` as its reciprocal. What remains of the Hessian is the cost to go. */
static int factor(Work *w) {
    int m = w->m, n = w->n, width = w->width, size = w->constant + 1;
    double *hessian = w->hessian, *to_go = hessian + m * width + m;
    clear(hessian, size * width);
    FOR(i, n) to_go[i * width + i] = 1;
    for (int k = w->horizon - 1; k >= 0; k--) {
        double *dynamics = stage_dynamics(w, k), *rows = w->factors + k * m * width;
        /* The constant's own row is never needed: it adds only to the value of the cost. */
        int moving = w->carried - 1;
        multiply(w->product, 0, (Left){to_go, width, 1, moving + 1, 1}, dynamics, width, 0, moving, 0);
        multiply(hessian, 0, (Left){dynamics, 1, width, moving, 1}, w->product, width, 0, size - 1, 1);
        add_signals(w, k, hessian);
        add_springs(w, k, hessian);
        if (w->damping) FOR(i, n) to_go[i * width + i] += w->damping * w->metric[i];
        FOR(i, m) {
            double *row = rows + i * width, *own = hessian + i * width;
            multiply(hessian, hessian, (Left){rows, 1, width, i, -1}, rows, width, i, i + 1, 1);
            if (!(own[i] > 0)) return SINGULAR;
            double inverse = w->pivots[k * m + i] = 1 / sqrt(own[i]);
            for (int j = vector_start(i); j < width; j += LANES) AT(row + j) = inverse * AT(own + j);
            for (int j = vector_start(i); j <= i; j++) row[j] = 0;
        }
        if (!k) break;
        multiply(hessian, hessian, (Left){rows, 1, width, m, -1}, rows, width, m, size - 1, 1);
        FOR(i, moving) FOR(j, i) to_go[i * width + j] = to_go[j * width + i];
    }
    w->sweeps++;
    return 0;
}

/* `changes` and `steps` at the optimum, with 2 pull · y added to the cost that was factored. */
static void sweep(Work *w, const double *pull) {
    int m = w->m, width = w->width, bounded = w->bounded, rows = bounded - m;
    double *costates = w->costates;
    for (int k = w->horizon - 1; k >= 0; k--) {
        double *g = costates + k * width;
        if (k + 1 < w->horizon)
            multiply(g, 0, (Left){g + width + m, 0, 1, w->carried - 1, 1}, stage_dynamics(w, k), width, 0, 1, 0);
        else clear(g, width);
        FOR(i, m) g[i] += pull[k * bounded + i];
        FOR(i, rows) if (pull[k * bounded + m + i] != 0)
            add_row(g, pull[k * bounded + m + i], w->qp_rows + (k * rows + i) * width, 0, width);
        FOR(i, m) {
            double solved = w->offsets[k * m + i] = g[i] * w->pivots[k * m + i];
            add_row(g, -solved, w->factors + (k * m + i) * width, i, width);
        }
    }
    clear(w->variables, width);
    w->variables[w->constant] = 1;
    FOR(k, w->horizon) {
        double *z = w->variables + k * width, *next = z + width, *y = w->changes + k * bounded;
        for (int i = m - 1; i >= 0; i--) {
            double known = dot(w->factors + (k * m + i) * width, z, width);
            y[i] = z[i] = -(w->offsets[k * m + i] + known) * w->pivots[k * m + i];
        }
        FOR(i, rows) y[m + i] = dot(w->qp_rows + (k * rows + i) * width, z, width);
        FOR(i, m) next[i] = 0;
        FOR(i, w->carried) next[m + i] = dot(stage_dynamics(w, k) + i * width, z, width);
        copy(w->steps + (k + 1) * w->n, next + m, w->n);
    }
}

/* A finite bound: sign y ≤ limit at entry `cell` of the changes, which is `place` in `active`. */
typedef struct {
    double sign, limit, scale, stiffness, slack, force, spring, offset, slack_change, force_change;
    int cell, place;
} Bound;

static int list_bounds(Work *w, Bound *bounds) {
    int count = 0, cells = w->horizon * w->bounded;
    FOR(side, 2) FOR(k, w->horizon) FOR(i, w->bounded) {
        double sign = 2 * side - 1, bound = w->bounds[side * w->bounded + i];
        if (!isfinite(bound)) continue;
        Bound *b = bounds + count++;
        b->cell = k * w->bounded + i, b->place = side * cells + b->cell;
        b->sign = sign, b->limit = sign * (bound - w->planned[b->cell]);
        b->scale = w->scale[i], b->stiffness = w->stiffness[i];
    }
    return count;
}

#define EACH(b) for (Bound *b = bounds; b < bounds + count; b++)
#define VIOLATION(b) (b->sign * w->changes[b->cell] - b->limit)

static int factor_springs(Work *w, Bound *bounds, int count) {
    clear(w->springs, w->horizon * w->bounded);
    EACH(b) w->springs[b->cell] += b->spring;
    return factor(w);
}

/* Solve for the bounds' forces  spring sign y + offset. */
static void sweep_offsets(Work *w, Bound *bounds, int count) {
    int m = w->m;
    clear(w->pulls, w->horizon * w->bounded);
    FOR(k, w->horizon) FOR(i, m) {
        double wanted = w->targets[k * (w->costs + m) + w->costs + i] - w->inputs[k * m + i];
        w->pulls[k * w->bounded + i] = -w->pull[i] * wanted;
    }
    EACH(b) w->pulls[b->cell] += b->sign * b->offset;
    sweep(w, w->pulls);
}

/* A Newton step towards slack · force = centre. Give the longest that keeps both positive. */
static double newton(Work *w, Bound *bounds, int count, double centre, int corrected) {
    EACH(b) {
        double product = corrected ? centre - b->slack_change * b->force_change : 0;
        b->offset = (product / b->force + b->slack - b->limit) * b->spring;
    }
    sweep_offsets(w, bounds, count);
    double shrink = 1e-3;
    EACH(b) {
        double pushed = b->spring * b->sign * w->changes[b->cell] + b->offset;
        b->slack_change = pushed / b->stiffness - VIOLATION(b) - b->slack;
        b->force_change = pushed - b->force;
        if (-b->slack_change > shrink * b->slack) shrink = -b->slack_change / b->slack;
        if (-b->force_change > shrink * b->force) shrink = -b->force_change / b->force;
    }
    return 1 / shrink;
}

static int interior_point(Work *w, Bound *bounds, int count) {
    double size = w->tolerance, strength = 0, infeasibility = 1;
    EACH(b) {
        size = larger(size, VIOLATION(b) / b->scale);
        strength = larger(strength, fabs(VIOLATION(b)) * b->scale * b->spring);
    }
    strength = larger(strength, size);
    EACH(b) {
        b->slack = larger(-VIOLATION(b), 0) + size * b->scale;
        b->force = size * strength / b->slack;
    }
    FOR(iteration, w->most_iterations) {
        double gap = 0, reached = 0, strongest = w->tolerance;
        EACH(b) {
            b->spring = b->force * b->stiffness / (b->slack * b->stiffness + b->force);
            gap += b->slack * b->force / count;
            strongest = larger(strongest, b->force * b->scale);
        }
        if (factor_springs(w, bounds, count)) return SINGULAR;
        double step = fmin(newton(w, bounds, count, 0, 0), 1);
        if (infeasibility < w->tolerance && gap < w->last_gap * strongest) {
            EACH(b) w->active[b->place] = b->force * b->scale * b->scale > b->slack * strongest * w->holding;
            return 0;
        }
        EACH(b) reached += (b->slack + step * b->slack_change) * (b->force + step * b->force_change);
        step = fmin(0.995 * newton(w, bounds, count, gap * pow(reached / count / gap, 3), 1), 1);
        EACH(b) b->slack += step * b->slack_change, b->force += step * b->force_change;
        infeasibility *= 1 - step;
    }
    return UNFINISHED;
}

static int solve_bounded(Work *w) {
    Bound *bounds = (Bound *)w->bound_list;
    int count = list_bounds(w, bounds);
    FOR(guess, w->guesses) {
        EACH(b) b->spring = w->active[b->place] * b->stiffness, b->offset = -b->spring * b->limit;
        if (factor_springs(w, bounds, count)) return SINGULAR;
        sweep_offsets(w, bounds, count);
        int changed = 0;
        EACH(b) {
            int was = w->active[b->place];
            int is = was ? VIOLATION(b) * b->stiffness * b->scale > -w->tolerance
                         : VIOLATION(b) > w->tolerance * b->scale;
            changed |= is != was, w->active[b->place] = is;
        }
        if (!changed) return 0;
    }
    return interior_point(w, bounds, count);
}

/* The largest change of a coordinate, or minus the reason why there is none. */
EXPORT double solve(Work *w, double damping) {
    w->damping = damping, w->sweeps = 0;
    int failure = solve_bounded(w);
    if (failure) return -failure;
    const double *z = w->variables + (w->horizon - 1) * w->width;
    FOR(i, w->n) w->steps[w->horizon * w->n + i] = dot(w->last_stage + i * w->width, z, w->width);
    if (!all_finite(w->steps, (w->horizon + 1) * w->n)) return -NOT_FINITE;
    double largest = 0;
    FOR(k, w->horizon + 1) FOR(i, w->size) largest = larger(largest, fabs(w->steps[k * w->n + i]));
    return largest;
}
