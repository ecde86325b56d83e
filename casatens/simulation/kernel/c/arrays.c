/* Operations on arrays of doubles. Any array may be read up to BLOCK entries past its end. */

#define BLOCK 16
#ifdef __AVX512F__
#define WIDE 8
#else
#define WIDE 4
#endif
typedef double wide __attribute__((vector_size(8 * WIDE), aligned(8)));

double sqrt(double), pow(double, double), fabs(double), exp(double), log(double), floor(double);

/* Like fmin and fmax, these pass over a NaN. */
INLINE double lesser(double a, double b) { return a < b || b != b ? a : b; }
INLINE double greater(double a, double b) { return a > b || b != b ? a : b; }
INLINE double clip(double x, double limit) { return lesser(greater(x, -limit), limit); }

INLINE void clear(double *x, int n) {
    if (n) __builtin_memset(x, 0, 8 * (__SIZE_TYPE__)n);
}

INLINE void copy(double *to, const double *from, int n) {
    if (n) __builtin_memcpy(to, from, 8 * (__SIZE_TYPE__)n);
}

OUTLINE double dot(const double *a, const double *b, int n) {
    vec sum = {0};
    int i = 0;
    for (; i + LANES <= n; i += LANES) sum += AT(a + i) * AT(b + i);
    return lane_sum(sum + only(live_lanes(n - i), AT(a + i) * AT(b + i)));
}

/* The largest magnitude. */
OUTLINE double largest(const double *x, int n) {
    vec tops = {0};
    for (int i = 0; i < n; i += LANES) {
        const vec size = only(live_lanes(n - i), magnitude(AT(x + i)));
        tops = choose((mask)(size > tops), size, tops);
    }
    return greater(greater(tops[0], tops[1]), greater(tops[2], tops[3]));
}

/* to = a x + b y, which may be in place. */
OUTLINE void blend(double *to, double a, const double *x, double b, const double *y, int n) {
    for (int i = 0; i < n; i += LANES) store(to + i, n - i, a * AT(x + i) + b * AT(y + i));
}

/* to = base + factor Σ weights[k] columns[k], for columns `stride` apart. `base` may be null.
 * It writes up to the next multiple of BLOCK. */
OUTLINE void combine(double *to, const double *base, double factor, const double *weights,
                     int count, const double *columns, int stride, int n) {
    const double *column[16];
    double weight[16];
    int used = 0;
    for (int k = 0; k < count; k++) {
        column[used] = columns + (__SIZE_TYPE__)k * stride;
        weight[used] = factor * weights[k];
        used += weights[k] != 0;
    }
    for (int i = 0; i < n; i += BLOCK) {
        wide sum[BLOCK / WIDE];
#define EACH_PART _Pragma("GCC unroll 4") for (int j = 0; j < BLOCK / WIDE; j++)
        EACH_PART sum[j] = (wide){0};
        for (int k = 0; k < used; k++)
            EACH_PART sum[j] += weight[k] * ((const wide *)(column[k] + i))[j];
        if (base) EACH_PART sum[j] += ((const wide *)(base + i))[j];
        EACH_PART ((wide *)(to + i))[j] = sum[j];
    }
}
