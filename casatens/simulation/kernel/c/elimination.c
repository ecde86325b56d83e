/* The arithmetic of sparse.c. This file is read twice: NUMBER is a double for a whole matrix, and a
 * vector for a batch of a family. NAMED tells the two apart, and TERM_OF fetches a term of A. */

/* Compute rows[first] to rows[last - 1]. `x` has 2 `size` entries, which are 0 before and after. */
INLINE void NAMED(eliminate)(const Factors *f, NUMBER *numbers, const double *given,
                             const int *terms, int first, int last, NUMBER *restrict x,
                             const int symmetric) {
    NUMBER *lower = numbers + f->lower, *upper = numbers + f->upper;
    NUMBER *inverse = numbers + f->inverse, *y = x + f->size;
    const NUMBER zero = {0};
    for (int i = first; i < last; i++) {
        const int k = f->rows[i], own = f->place[k], *start = f->term_start + 2 * k;
        for (int p = start[0]; p < start[1]; p++) x[f->term_place[p]] += TERM_OF(given, terms, p);
        for (int p = start[1]; !symmetric && p < start[2]; p++)
            y[f->term_place[p]] += TERM_OF(given, terms, p);
        NUMBER pivot = x[own];
        x[own] = zero;
        for (int e = f->row_start[k]; e < f->row_start[k + 1]; e++) {
            const int entry = f->row_entry[e], j = f->column_place[entry];
            const NUMBER left = x[j], above = symmetric ? left : y[j];
            x[j] = zero;
            if (!symmetric) y[j] = zero;
            for (int p = f->row_first[e]; p < entry; p++) {
                x[f->row_place[p]] -= upper[p] * left;
                if (!symmetric) y[f->row_place[p]] -= lower[p] * above;
            }
            const NUMBER factor = lower[entry] = left * inverse[j];
            if (!symmetric) upper[entry] = above * inverse[j];
            pivot -= factor * above;
        }
        inverse[own] = 1 / pivot;
    }
}

/* Solve in place. */
INLINE void NAMED(substitute)(const Factors *f, const NUMBER *numbers, NUMBER *restrict x) {
    const NUMBER *lower = numbers + f->lower, *upper = numbers + f->upper;
    const NUMBER *inverse = numbers + f->inverse;
    const int *row = f->row_place, *column = f->column_place;
    for (int p = 0; p < f->entries; p++) x[row[p]] -= lower[p] * x[column[p]];
    for (int k = 0; k < f->pivots; k++) x[f->place[k]] *= inverse[f->place[k]];
    for (int p = f->entries - 1; p >= 0; p--) x[column[p]] -= upper[p] * x[row[p]];
}

#undef NUMBER
#undef NAMED
#undef TERM_OF
