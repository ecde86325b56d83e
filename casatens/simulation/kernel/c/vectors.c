/* Vectors of four doubles, and the operations on them that generated laws are written in.
 *
 * The width is the same on every processor, so sums round alike everywhere; the compiler splits a
 * vector where registers are narrower. No header is included, because reading the system's takes
 * longer than compiling a law.
 */

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
#define INF __builtin_inf()
#define LANES 4

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long long mask __attribute__((vector_size(8 * LANES)));

#define AT(pointer) (*(vec *)(pointer))
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

INLINE vec splat(double x) { return (vec){x, x, x, x}; }
INLINE vec only(mask where, vec x) { return (vec)(where & (mask)x); }
INLINE vec choose(mask where, vec a, vec b) { return (vec)((where & (mask)a) | (~where & (mask)b)); }
INLINE vec truth(mask where) { return only(where, splat(1)); }
INLINE double lane_sum(vec x) { return (x[0] + x[2]) + (x[1] + x[3]); }

/* The lanes that hold an element, if `left` elements remain. */
INLINE mask live_lanes(int left) { return (mask)((vec){0, 1, 2, 3} < splat(left)); }

INLINE vec less(vec a, vec b) { return truth((mask)(a < b)); }
INLINE vec at_most(vec a, vec b) { return truth((mask)(a <= b)); }
INLINE vec equal(vec a, vec b) { return truth((mask)(a == b)); }
INLINE vec unequal(vec a, vec b) { return truth((mask)(a != b)); }
INLINE mask nonzero(vec a) { return (mask)(a != splat(0)); }
INLINE vec both(vec a, vec b) { return truth(nonzero(a) & nonzero(b)); }
INLINE vec either(vec a, vec b) { return truth(nonzero(a) | nonzero(b)); }
INLINE vec negation(vec a) { return truth(~nonzero(a)); }
INLINE vec if_nonzero(vec a, vec b) { return only(nonzero(a), b); }
INLINE vec least(vec a, vec b) { return choose((mask)(a < b) | (mask)(b != b), a, b); }
INLINE vec most(vec a, vec b) { return choose((mask)(a > b) | (mask)(b != b), a, b); }
INLINE vec magnitude(vec a) { return only(~(mask)splat(-0.0), a); }
INLINE vec sign(vec a) { return less(splat(0), a) - less(a, splat(0)); }

INLINE vec root(vec a) {
#ifdef __AVX__
    __asm__("vsqrtpd %1, %0" : "=x"(a) : "x"(a));
#else
    for (int lane = 0; lane < LANES; lane++) a[lane] = __builtin_sqrt(a[lane]);
#endif
    return a;
}

/* A function of the C library on the first `left` lanes. Neighbours often share an argument. */
INLINE vec each1(double (*f)(double), int left, vec a) {
    const double y0 = f(a[0]), y1 = left < 2 || a[1] == a[0] ? y0 : f(a[1]);
    const double y2 = left < 3 || a[2] == a[1] ? y1 : f(a[2]);
    return (vec){y0, y1, y2, left < 4 || a[3] == a[2] ? y2 : f(a[3])};
}

INLINE vec each2(double (*f)(double, double), int left, vec a, vec b) {
    return (vec){f(a[0], b[0]), left > 1 ? f(a[1], b[1]) : 0, left > 2 ? f(a[2], b[2]) : 0,
                 left > 3 ? f(a[3], b[3]) : 0};
}

/* Define f_lanes, which calls a function that CasADi generated for each of the first `left` lanes.
 * The numbers count its inputs, its outputs and the four parts of its working space. */
#define LANE_BY_LANE(f, inputs, outputs, arguments, results, integers, work)                       \
    typedef struct { vec y[outputs]; } f##_results;                                                \
    static f##_results f##_lanes(int left, const vec *x) {                                         \
        f##_results all = {0};                                                                     \
        double in[inputs + 1], out[outputs], *res[results], w[work];                               \
        const double *arg[arguments];                                                              \
        long long iw[integers];                                                                    \
        for (int lane = 0; lane < LANES && lane < left; lane++) {                                  \
            for (int k = 0; k < inputs; k++) in[k] = x[k][lane];                                   \
            arg[0] = in;                                                                           \
            res[0] = out;                                                                          \
            f(arg, res, iw, w, 0);                                                                 \
            for (int k = 0; k < outputs; k++) all.y[k][lane] = out[k];                             \
        }                                                                                          \
        return all;                                                                                \
    }
