/* A = L D U for a sparse matrix of symmetric pattern, in a given order and with no pivoting.
 *
 * The factors are computed row by row, as in Davis' LDL, so a row that depends on constants alone
 * is computed once. For a symmetric matrix, U is the transpose of L and shares its numbers.
 * A *pivot* counts in the order of elimination, and its *place* is where it stands in a vector.
 */

typedef struct {
    int size, entries;          /* of A's side, and of L below the diagonal */
    int changing;               /* how many rows depend on the state */
    int lower, upper, inverse;  /* where L, U and 1/D start among the numbers */
    const int *place;           /* by pivot */
    const int *rows;            /* the pivots of the changing rows, then the others; ascending */
    /* The terms of A. Those of pivot k left of the diagonal or on it begin at term_start[2k], and
     * those above it at term_start[2k + 1]. Terms in one cell add up. */
    const int *term_start, *term_place, *term_number;
    /* L is stored by columns. These are the places of each entry's row and column. */
    int *row_place, *column_place;
    /* L by rows: where each entry is stored, and where the first of its column is. */
    const int *row_start;
    int *row_entry, *row_first;
} Factors;

/* Find the elimination tree, and count the entries in each row and column of L.
 * `other` is the other pivot of each term. */
EXPORT void count_entries(const Factors *f, const int *other, int *parent, int *seen, int *in_row,
                          int *in_column) {
    for (int k = 0; k < f->size; k++) {
        parent[k] = -1;
        seen[k] = k;
        for (int p = f->term_start[2 * k]; p < f->term_start[2 * k + 2]; p++)
            for (int j = other[p]; seen[j] != k; j = parent[j]) {
                if (parent[j] < 0) parent[j] = k;
                seen[j] = k;
                in_row[k]++;
                in_column[j]++;
            }
    }
}

/* Fill in the pattern of L, and pass `changes` on from each row to those that are built on it. */
EXPORT void list_entries(const Factors *f, const int *other, const int *parent, int *seen,
                         int *next, const int *column_start, int *changes) {
    for (int k = 0; k < f->size; k++) {
        next[k] = column_start[k];
        seen[k] = k;
        for (int p = f->term_start[2 * k]; p < f->term_start[2 * k + 2]; p++)
            for (int j = other[p]; seen[j] != k; j = parent[j]) {
                seen[j] = k;
                f->row_place[next[j]++] = k;
                changes[k] |= changes[j];
            }
    }
    for (int k = 0; k < f->size; k++) next[k] = f->row_start[k];
    for (int j = 0; j < f->size; j++)
        for (int p = column_start[j]; p < column_start[j + 1]; p++) {
            const int k = f->row_place[p], e = next[k]++;
            f->row_entry[e] = p;
            f->row_first[e] = column_start[j];
            f->row_place[p] = f->place[k];
            f->column_place[p] = f->place[j];
        }
}

/* Compute rows[first] to rows[last - 1]. `x` has 2 `size` entries, which are 0 before and after. */
INLINE void eliminate(const Factors *f, double *numbers, int first, int last, double *restrict x,
                      const int symmetric) {
    double *lower = numbers + f->lower, *upper = numbers + f->upper;
    double *inverse = numbers + f->inverse, *y = x + f->size;
    for (int i = first; i < last; i++) {
        const int k = f->rows[i], own = f->place[k], *start = f->term_start + 2 * k;
        for (int p = start[0]; p < start[1]; p++) x[f->term_place[p]] += numbers[f->term_number[p]];
        for (int p = start[1]; !symmetric && p < start[2]; p++)
            y[f->term_place[p]] += numbers[f->term_number[p]];
        double pivot = x[own];
        x[own] = 0;
        for (int e = f->row_start[k]; e < f->row_start[k + 1]; e++) {
            const int entry = f->row_entry[e], j = f->column_place[entry];
            const double left = x[j], above = symmetric ? left : y[j];
            x[j] = 0;
            if (!symmetric) y[j] = 0;
            for (int p = f->row_first[e]; p < entry; p++) {
                x[f->row_place[p]] -= upper[p] * left;
                if (!symmetric) y[f->row_place[p]] -= lower[p] * above;
            }
            const double factor = lower[entry] = left * inverse[j];
            if (!symmetric) upper[entry] = above * inverse[j];
            pivot -= factor * above;
        }
        inverse[own] = 1 / pivot;
    }
}

/* Solve in place. */
OUTLINE void substitute(const Factors *f, const double *numbers, double *restrict x) {
    const double *lower = numbers + f->lower, *upper = numbers + f->upper;
    const double *inverse = numbers + f->inverse;
    const int *row = f->row_place, *column = f->column_place;
    for (int p = 0; p < f->entries; p++) x[row[p]] -= lower[p] * x[column[p]];
    for (int k = 0; k < f->size; k++) x[k] *= inverse[k];
    for (int p = f->entries - 1; p >= 0; p--) x[column[p]] -= upper[p] * x[row[p]];
}
