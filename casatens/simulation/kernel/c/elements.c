/* What a generated law reads, and how it adds up its results.
 *
 * A law's loop takes LANES elements at a time. Lanes past the last element read a spare node and
 * spare entries, and write to spare ones too.
 */

/* Rows that a law looks up by the time. Row k holds until times[k]. */
typedef struct {
    int knots, width;
    const double *times, *rows;
} Table;

/* Where the equations are evaluated. A field over the nodes has four numbers a node, x, y, z and
 * a spare one, so that one load fetches a node. */
typedef struct {
    double t;
    double *q, *v, *a;        /* fields; a is 0 on fixed coordinates */
    double *drive, *carried;  /* fields: the acceleration and the velocity of fixed coordinates */
    double *multipliers, *u, *mode;
    const double *w, *data;
} Frame;

/* Elements that follow one law. Each index has a column of `padded` entries for each of an
 * element's nodes, rows and so on. Properties, modes and switches stand in columns of `count`. */
typedef struct {
    int count, padded;
    int properties, mode, switches;  /* where their first columns start */
    int mass, jacobian, tangent;     /* where the piece's entries of these matrices start */
    const int *nodes, *row, *state, *input, *member;
    const Table *tables;
    void *loops[12];
} Piece;

typedef void Loop(const Piece *, const Frame *, double *const *outputs);

typedef struct {
    vec x, y, z;
} Triple;

INLINE Triple gather_nodes(const double *field, const int *nodes) {
    const vec a = AT(field + nodes[0]), b = AT(field + nodes[1]);
    const vec c = AT(field + nodes[2]), d = AT(field + nodes[3]);
    const vec xz = SHUFFLE(a, b, 0, 4, 2, 6), y = SHUFFLE(a, b, 1, 5, 3, 7);
    const vec xz2 = SHUFFLE(c, d, 0, 4, 2, 6), y2 = SHUFFLE(c, d, 1, 5, 3, 7);
    return (Triple){SHUFFLE(xz, xz2, 0, 1, 4, 5), SHUFFLE(y, y2, 0, 1, 4, 5),
                    SHUFFLE(xz, xz2, 2, 3, 6, 7)};
}

/* Node by node, since two lanes may name the same one. */
INLINE void scatter_nodes(double *field, const int *nodes, vec x, vec y, vec z) {
    const vec even = SHUFFLE(x, y, 0, 4, 2, 6), odd = SHUFFLE(x, y, 1, 5, 3, 7);
    const vec z_odd = SHUFFLE(z, z, 1, 1, 3, 3);
    AT(field + nodes[0]) += SHUFFLE(even, z, 0, 1, 4, 5);
    AT(field + nodes[1]) += SHUFFLE(odd, z_odd, 0, 1, 4, 5);
    AT(field + nodes[2]) += SHUFFLE(even, z, 2, 3, 6, 7);
    AT(field + nodes[3]) += SHUFFLE(odd, z_odd, 2, 3, 6, 7);
}

INLINE vec gather(const double *from, const int *index) {
    return (vec){from[index[0]], from[index[1]], from[index[2]], from[index[3]]};
}

INLINE void scatter(double *to, const int *index, vec x) {
    to[index[0]] += x[0];
    to[index[1]] += x[1];
    to[index[2]] += x[2];
    to[index[3]] += x[3];
}

/* Write into a column, and leave the next one alone. */
INLINE void store(double *to, int left, vec x) {
    AT(to) = left >= LANES ? x : choose(live_lanes(left), x, AT(to));
}

INLINE const double *current_row(const Table *table, double t) {
    int low = 0, high = table->knots;
    while (low < high) {
        const int middle = (low + high) / 2;
        if (t >= table->times[middle]) low = middle + 1;
        else high = middle;
    }
    return table->rows + low * table->width;
}
