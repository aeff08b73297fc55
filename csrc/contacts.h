/* Whom an attempt reaches where the arcs of a row have different rates: Walker's alias method,
 * exact in four bytes an arc.
 *
 * A row of d arcs is d columns of 2^(32 - b) units, b being the bits that number a column. An arc
 * whose rate is q units holds floor(q) + 1 of them: the first of its own column, and the ends of
 * other columns. The last of those in its own column counts only with the chance q - floor(q),
 * which is worked out from the rates when it is drawn. So no rate is rounded, however small it is
 * beside the others.
 */
#ifndef QSIM_CONTACTS_H
#define QSIM_CONTACTS_H

#include <math.h>

#include "lanes.h"
#include "rng.h"

typedef struct {
    const int32_t *neighbours;
    const float *weights;                   /* by slot; this and the next two are NULL for ones */
    const double *sending, *susceptibility; /* by site: factors of the arcs from it, and to it */
    const float *strength;                  /* by site: the rate of all its units, over `scale` */
    double scale;
    /* By slot: the last unit of the column's own arc, and in the low b bits the column whose arc
     * has the rest. If that is the same, the rest is unused. NULL where each row is even. */
    uint32_t *alias;
} qs_contacts;

enum { QS_NO_SLOT = UINT32_MAX };

QS_INLINE int qs_column_bits(uint32_t degree) { return 63 - __builtin_clzll(2 * (uint64_t)degree - 1); }

static inline double qs_arc_factor(const qs_contacts *contacts, uint32_t slot) {
    double weight = contacts->weights ? contacts->weights[slot] : 1;
    const double *susceptibility = contacts->susceptibility;
    return susceptibility ? weight * susceptibility[contacts->neighbours[slot]] : weight;
}

static inline double qs_units(const qs_contacts *contacts, uint32_t site, uint32_t degree,
                              uint32_t slot) {
    double sending = contacts->sending ? contacts->sending[site] : 1;
    double units = (double)((uint64_t)degree << (32 - qs_column_bits(degree)));
    double share = qs_arc_factor(contacts, slot) * sending / contacts->scale;
    return units * (share / contacts->strength[site]);
}

/* The slot that a uniform `coin` gives in the column `slot`, or QS_NO_SLOT for an unused unit. */
QS_INLINE uint32_t qs_alias_slot(const qs_contacts *contacts, qs_rng *rng, uint32_t site,
                                 uint32_t row, uint32_t degree, uint32_t slot, uint32_t coin) {
    uint32_t entry = contacts->alias[slot], mask = ((uint64_t)1 << qs_column_bits(degree)) - 1;
    uint32_t other = row + (entry & mask), last = entry | mask;
    coin |= mask;
    if (__builtin_expect(coin == last, 0)) {
        double units = qs_units(contacts, site, degree, slot);
        return qs_uniform(rng) < units - floor(units) ? slot : QS_NO_SLOT;
    }
    other |= -(uint32_t)(other == slot);
    return other ^ ((other ^ slot) & -(uint32_t)(coin < last));
}

/* Vose's construction, in whole units. `units` and `stack` have room for the row. */
static inline void qs_fill_alias(const qs_contacts *contacts, uint32_t site, uint32_t row,
                                 uint32_t degree, uint64_t *units, uint32_t *stack) {
    int bits = qs_column_bits(degree);
    uint64_t column = (uint64_t)1 << (32 - bits);
    uint32_t short_end = 0, long_start = degree; /* the two ends of `stack` */
    for (uint32_t at = 0; at < degree; at++) {
        units[at] = (uint64_t)qs_units(contacts, site, degree, row + at) + 1;
        stack[units[at] > column ? --long_start : short_end++] = at;
    }
    while (short_end) {
        uint32_t own = stack[--short_end], other = own;
        if (long_start < degree) {
            other = stack[long_start];
            units[other] -= column - units[own];
            if (units[other] <= column) stack[short_end++] = stack[long_start++];
        }
        contacts->alias[row + own] = (uint32_t)(units[own] - 1) << bits | other;
    }
}

#endif
