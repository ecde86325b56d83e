/* Small dense matrices, stored by rows. Every row is padded with zeros to a multiple of 8 entries,
   so that loops run over whole vectors. `compiled.py` defines LANES and the struct Work. */

#include <math.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED _Pragma("GCC unroll 4")

typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(pointer) (*(vector *)(pointer))

INLINE void clear(double *x, int count) { memset(x, 0, count * sizeof *x); }
INLINE void copy(double *to, const double *from, int count) { memcpy(to, from, count * sizeof *to); }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE int vector_start(int column) { return column / LANES * LANES; }

/* y += factor x, from the vector that holds column `first` on. */
INLINE void add_row(double *y, double factor, const double *x, int first, int width) {
    for (int j = vector_start(first); j < width; j += LANES) AT(y + j) += factor * AT(x + j);
}

INLINE double dot(const double *x, const double *y, int width) {
    vector sums = {0};
    for (int j = 0; j < width; j += LANES) sums += AT(x + j) * AT(y + j);
    for (int half = LANES / 2; half; half /= 2) FOR(j, half) sums[j] += sums[j + half];
    return sums[0];
}

static int all_finite(const double *x, int count) {
    vector sums = {0};
    double sum = 0;
    int whole = vector_start(count);
    for (int j = 0; j < whole; j += LANES) sums += AT(x + j);
    FOR(j, LANES) sum += sums[j];
    for (int j = whole; j < count; j++) sum += x[j];
    return isfinite(sum);
}

/* The left factor of a product: its entry (i, k) is data[i * down + k * across]. */
typedef struct {
    const double *data;
    int down, across, depth;
    double scale;
} Left;

/* A block of the product that stays in registers. */
INLINE void tile(const int rows, const int vectors, double *out, const double *base, Left a,
                 const double *b, int width, int row, int column) {
    vector sums[4][3] = {{{0}}};
    const double *entries = a.data + row * a.down;
    b += column;
    for (int k = 0; k < a.depth; k++, b += width, entries += a.across)
        UNROLLED FOR(i, rows) UNROLLED FOR(j, vectors)
            sums[i][j] += entries[i * a.down] * AT(b + j * LANES);
    UNROLLED FOR(i, rows) UNROLLED FOR(j, vectors) {
        int at = (row + i) * width + column + j * LANES;
        AT(out + at) = base ? AT(base + at) + a.scale * sums[i][j] : a.scale * sums[i][j];
    }
}

INLINE void strip(const int rows, double *out, const double *base, Left a, const double *b,
                  int width, int row, int column) {
    for (; column + 3 * LANES <= width; column += 3 * LANES)
        tile(rows, 3, out, base, a, b, width, row, column);
    if (column + 2 * LANES == width) tile(rows, 2, out, base, a, b, width, row, column);
    else if (column < width) tile(rows, 1, out, base, a, b, width, row, column);
}

/* Rows `first` to `last` - 1 of out = base + scale A B. `base` may be `out`, or null for 0. With
   `upper`, whole vectors below the diagonal are left out. */
static void multiply(double *out, const double *base, Left a, const double *b, int width, int first,
                     int last, int upper) {
    int i = first;
    for (; i + 4 <= last; i += 4) strip(4, out, base, a, b, width, i, upper * vector_start(i));
    for (; i + 2 <= last; i += 2) strip(2, out, base, a, b, width, i, upper * vector_start(i));
    if (i < last) strip(1, out, base, a, b, width, i, upper * vector_start(i));
}

static void swap_rows(double *a, double *b, int width) {
    for (int j = 0; j < width; j += LANES) {
        vector kept = AT(a + j);
        AT(a + j) = AT(b + j);
        AT(b + j) = kept;
    }
}

/* right = left⁻¹ right, by Gaussian elimination with partial pivoting that passes over zeros. */
static void solve_in_place(double *left, int size, int left_width, double *right, int width) {
    FOR(k, size) {
        double *row = left + k * left_width;
        int best = k;
        for (int i = k + 1; i < size; i++)
            if (fabs(left[i * left_width + k]) > fabs(left[best * left_width + k])) best = i;
        if (best != k) {
            swap_rows(row, left + best * left_width, left_width);
            swap_rows(right + k * width, right + best * width, width);
        }
        for (int i = k + 1; i < size; i++) {
            if (left[i * left_width + k] == 0) continue;
            double factor = -left[i * left_width + k] / row[k];
            add_row(left + i * left_width, factor, row, k, left_width);
            add_row(right + i * width, factor, right + k * width, 0, width);
        }
    }
    for (int k = size - 1; k >= 0; k--) {
        double *row = left + k * left_width, *solved = right + k * width, inverse = 1 / row[k];
        for (int i = k + 1; i < size; i++)
            if (row[i] != 0) add_row(solved, -row[i], right + i * width, 0, width);
        for (int j = 0; j < width; j += LANES) AT(solved + j) *= inverse;
    }
}
