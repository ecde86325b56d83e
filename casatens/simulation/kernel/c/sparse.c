/* A = L D U for a sparse matrix of symmetric pattern, in a given order and with no pivoting.
 *
 * The factors are computed row by row, as in Davis' LDL, so a row that depends on constants alone
 * is computed once. For a symmetric matrix, U is the transpose of L and shares its numbers.
 * A *pivot* counts in the order of elimination, and its *place* is where it stands in a vector.
 */

typedef struct {
    int size, pivots, entries;  /* the places, those that it solves for, and the entries of L */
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

/* Parts of a matrix that have one pattern and touch nothing else, such as bars that share no node.
 * They are worked on LANES at a time, in a batch whose numbers are vectors. */
typedef struct {
    const Factors *factors;     /* of one part, with places and numbers of its own */
    int batches, first;         /* how many there are, and where their numbers start */
    const int *places, *terms;  /* by batch and then by lane: those of each part in the whole */
} Family;

/* A whole matrix: its families, and all the rest. */
typedef struct {
    int size, family_count;
    const Family *families;
    const Factors *rest;
} Solver;

/* Find the elimination tree, and count the entries in each row and column of L.
 * `other` is the other pivot of each term. */
EXPORT void count_entries(const Factors *f, const int *other, int *parent, int *seen, int *in_row,
                          int *in_column) {
    for (int k = 0; k < f->pivots; k++) {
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
    for (int k = 0; k < f->pivots; k++) {
        next[k] = column_start[k];
        seen[k] = k;
        for (int p = f->term_start[2 * k]; p < f->term_start[2 * k + 2]; p++)
            for (int j = other[p]; seen[j] != k; j = parent[j]) {
                seen[j] = k;
                f->row_place[next[j]++] = k;
                changes[k] |= changes[j];
            }
    }
    for (int k = 0; k < f->pivots; k++) next[k] = f->row_start[k];
    for (int j = 0; j < f->pivots; j++)
        for (int p = column_start[j]; p < column_start[j + 1]; p++) {
            const int k = f->row_place[p], e = next[k]++;
            f->row_entry[e] = p;
            f->row_first[e] = column_start[j];
            f->row_place[p] = f->place[k];
            f->column_place[p] = f->place[j];
        }
}
