/* Factor and solve a whole matrix, family by family. `room` is 0 before and after. */

#define NUMBER double
#define NAMED(name) name##_rest
#define TERM_OF(given, terms, p) given[terms[p]]
#include "elimination.c"

#define NUMBER vec
#define NAMED(name) name##_batch
#define TERM_OF(given, terms, p) gather(given, terms + LANES * p)
#include "elimination.c"

/* Compute the rows that depend on the state, or else the `constant` ones. */
INLINE void eliminate(const Solver *s, double *numbers, double *room, const int constant,
                      const int symmetric) {
#define ROWS(f) constant ? (f).changing : 0, constant ? (f).pivots : (f).changing
    eliminate_rest(s->rest, numbers, numbers, s->rest->term_number, ROWS(*s->rest), room, symmetric);
    for (const Family *family = s->families; family < s->families + s->family_count; family++) {
        const Factors f = *family->factors;
        vec *own = (vec *)(numbers + family->first);
        const int *terms = family->terms, count = LANES * f.term_start[2 * f.pivots];
        for (int b = family->batches; b--; own += f.inverse + f.size, terms += count)
            eliminate_batch(&f, own, numbers, terms, ROWS(f), (vec *)room, symmetric);
    }
}

/* Solve in place. */
OUTLINE void substitute(const Solver *s, const double *numbers, double *room, double *x) {
    substitute_rest(s->rest, numbers, x);
    for (const Family *family = s->families; family < s->families + s->family_count; family++) {
        const Factors f = *family->factors;
        const vec *own = (const vec *)(numbers + family->first);
        const int *places = family->places;
        vec *batch = (vec *)room;
        for (int b = family->batches; b--; own += f.inverse + f.size) {
            for (int k = 0; k < f.size; k++) batch[k] = gather(x, places + LANES * k);
            substitute_batch(&f, own, batch);
            for (int k = 0; k < f.size; k++, places += LANES) {
                const vec solved = batch[k];
                batch[k] = splat(0);
                x[places[0]] = solved[0];
                x[places[1]] = solved[1];
                x[places[2]] = solved[2];
                x[places[3]] = solved[3];
            }
        }
    }
}
