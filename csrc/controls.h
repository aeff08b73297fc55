/* The noise of the slow mode, recorded for control variates (analysis/controls.py).
 *
 * Each site has a worth v, and phi is its sum over the infected sites. The jumps of phi, less their
 * expected rate times the stay, sum to a martingale. It is kept apart by the n before each step.
 * Every attempt counts as a jump, whatever its target's state. On a regular graph with short rows,
 * where every site is worth 1, only infections do. That takes a pass over a row at each event.
 */
#ifndef QSIM_CONTROLS_H
#define QSIM_CONTROLS_H

#include "chain.h"

/* What counts as a jump. QS_NOTED gives the same sums as QS_ATTEMPTS: see qs_note. */
enum { QS_PLAIN, QS_ATTEMPTS, QS_INFECTIONS, QS_NOTED };

/* An entry of the table holds v in its low bits, and above them the sum of v over the row. */
enum { QS_WORTH_BITS = 10 };

QS_INLINE uint32_t qs_entry(const qs_chain *chain, uint32_t site) {
    return chain->worths[QS_INDEX(site, chain->sites) & chain->worth_mask];
}

QS_INLINE int64_t qs_worth(uint32_t entry) { return entry & ((1 << QS_WORTH_BITS) - 1); }

QS_INLINE int64_t qs_drift_of(const qs_chain *chain, uint32_t entry) {
    return chain->edge_drift * (entry >> QS_WORTH_BITS) + chain->site_drift * qs_worth(entry);
}

QS_INLINE int64_t qs_infected_neighbours(const qs_chain *chain, const qs_member *member) {
    const int32_t *row = chain->neighbours + member->row;
    int64_t count = 0;
#pragma GCC unroll 1
    for (uint32_t at = 0; at < member->degree; at++) count += qs_is_blocked(chain, row[at]);
    return count;
}

/* A member has been infected (`sign` 1) or is about to heal (-1), with `noise` that of the n before. */
QS_INLINE void qs_record_event(qs_chain *chain, qs_noise *noise, const qs_member *member,
                               const int sign, const int controls) {
    if (controls == QS_INFECTIONS) {
        int64_t reach = member->degree - 2 * qs_infected_neighbours(chain, member);
        noise->jumps += sign;
        chain->drift += sign * (chain->edge_drift * reach + chain->site_drift);
    } else if (controls == QS_ATTEMPTS) {
        uint32_t entry = qs_entry(chain, member->site);
        if (sign < 0) noise->jumps -= qs_worth(entry);
        chain->drift += sign * qs_drift_of(chain, entry);
    }
}

/* What a step did. Where the table of worths overflows the cache, each look into it would stall the
 * loop. So the steps are only noted, and accounted for together. */
typedef struct {
    uint32_t site;
    int16_t jump, change; /* of phi in that site's worths, and of n */
    double stay;
} qs_note;

QS_INLINE void qs_take_note(const qs_chain *chain, qs_note *note, uint32_t site, int jump,
                            int change) {
    note->site = site, note->jump = jump, note->change = change;
    __builtin_prefetch(chain->worths + site);
}

/* `noise` is that of the n before the first note. */
QS_INLINE void qs_account(qs_chain *chain, qs_noise *noise, const qs_note *note,
                          const qs_note *end) {
    int64_t drift = chain->drift;
    for (; note < end; note++) {
        uint32_t entry = qs_entry(chain, note->site);
        noise->jumps += note->jump * qs_worth(entry);
        drift += note->change * qs_drift_of(chain, entry);
        noise += note->change;
        noise->expected += note->stay * drift;
    }
    chain->drift = drift;
}

/* Returns phi, and sets the drift from the configuration. */
static inline int64_t qs_sum_worths(qs_chain *chain) {
    int64_t phi = 0, reach = 0;
    for (int index = 0; index < (chain->model == QS_SIRS ? QS_IMMUNE : QS_CLASSES); index++)
        for (uint32_t at = 0; at < chain->classes[index].count; at++) {
            const qs_member *member = chain->classes[index].first + at;
            uint32_t entry = qs_entry(chain, member->site);
            phi += qs_worth(entry);
            reach += entry >> QS_WORTH_BITS;
            if (chain->controls == QS_INFECTIONS) reach -= qs_infected_neighbours(chain, member);
        }
    chain->drift = chain->edge_drift * reach + chain->site_drift * phi;
    return phi;
}

#endif
