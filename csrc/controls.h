/* The noise of the slow mode, recorded for control variates (analysis/controls.py).
 *
 * Each site has a reproductive value v, called its value here, and phi is the sum of v over the
 * infected sites. The jumps of phi, less their
 * expected rate times the stay, sum to a martingale. It is kept apart by the phi before each step.
 *
 * Where rows are short and nearly equal, every value is 1 and infections count as jumps. Their
 * rate takes a pass over a row at each event. Elsewhere every attempt counts, whatever its target's
 * state. The blocked attempts that matter most go back to the site that infected the actor, so
 * their noise is taken out as well: it is known without a pass.
 */
#ifndef QSIM_CONTROLS_H
#define QSIM_CONTROLS_H

#include "chain.h"

/* What counts as a jump. QS_DEFERRED gives the same sums as QS_ATTEMPTS, but a batch at a time:
 * where the table of values overflows the cache, each look into it would stall the loop. */
enum { QS_PLAIN, QS_ATTEMPTS, QS_INFECTIONS, QS_DEFERRED };

/* An entry of the table holds v in its low bits, and above them the sum of v over the row. */
enum { QS_VALUE_BITS = 10 };

/* What a step did. */
typedef struct {
    uint32_t site;
    int16_t jump, change; /* of the martingale and of phi, in that site's values */
    double extra;         /* a further jump */
    double stay;          /* before the step */
} qs_step;

QS_INLINE uint32_t qs_entry(const qs_chain *chain, uint32_t site) {
    return chain->values[QS_INDEX(site, chain->sites) & chain->value_mask];
}

QS_INLINE int64_t qs_value(uint32_t entry) { return entry & ((1 << QS_VALUE_BITS) - 1); }

QS_INLINE int64_t qs_infected_neighbours(const qs_chain *chain, const qs_member *member) {
    const int32_t *row = chain->neighbours + member->row;
    int64_t count = 0;
#pragma GCC unroll 1
    for (uint32_t at = 0; at < member->degree; at++) count += qs_is_blocked(chain, row[at]);
    return count;
}

QS_INLINE void qs_note_parent(qs_chain *chain, const qs_member *child, const qs_member *parent) {
    uint32_t degree = parent->degree < chain->value_cap ? parent->degree : chain->value_cap;
    float share = chain->value_per_edge * (int32_t)degree / (int32_t)child->degree;
    *qs_parent_of(chain, child) = (qs_parent){parent->site, share};
}

/* The target is uniform over the member's row, so this has mean zero. */
QS_INLINE double qs_blocked_return(qs_chain *chain, const qs_member *member, uint32_t target) {
    qs_parent parent = *qs_parent_of(chain, member);
    int64_t surprise = 1 - (int64_t)(member->degree & -(uint32_t)(target == parent.site));
    return (double)parent.share * (surprise & -(int64_t)qs_is_blocked(chain, parent.site));
}

QS_INLINE void qs_add_noise(qs_chain *chain, double phi, double surprise) {
    double offset = phi + 1;
    uint64_t bits;
    memcpy(&bits, &offset, sizeof bits);
    qs_noise *noise = chain->noise + QS_INDEX((bits >> 52) - 1023, 64);
    noise->sum += surprise;
    noise->moment += surprise * offset;
}

/* `value` and `reach` are the site's parts in those of `mode`. */
QS_INLINE void qs_account(qs_chain *chain, qs_mode *mode, qs_step step, int32_t value,
                          int32_t reach) {
    double drift = chain->edge_drift * mode->reach + chain->site_drift * mode->phi;
    qs_add_noise(chain, mode->phi, (step.jump * value + step.extra) - step.stay * drift);
    mode->phi += step.change * value;
    mode->reach += step.change * reach;
}

QS_INLINE void qs_account_attempt(qs_chain *chain, qs_mode *mode, qs_step step) {
    uint32_t entry = qs_entry(chain, step.site);
    qs_account(chain, mode, step, qs_value(entry), entry >> QS_VALUE_BITS);
}

/* `member` has been infected or is about to heal, if the step is such a change. */
QS_INLINE void qs_record(qs_chain *chain, qs_mode *mode, qs_step **deferred, qs_step step,
                         const qs_member *member, const int controls) {
    if (controls == QS_ATTEMPTS) {
        qs_account_attempt(chain, mode, step);
    } else if (controls == QS_DEFERRED) {
        __builtin_prefetch(chain->values + step.site);
        *(*deferred)++ = step;
    } else if (controls == QS_INFECTIONS) {
        step.jump = step.change;
        int32_t reach =
            step.change ? member->degree - 2 * qs_infected_neighbours(chain, member) : 0;
        qs_account(chain, mode, step, 1, reach);
    }
}

static inline void qs_sum_values(qs_chain *chain) {
    int64_t phi = 0, reach = 0;
    for (int index = 0; index < (chain->model == QS_SIRS ? QS_IMMUNE : QS_CLASSES); index++)
        for (uint32_t at = 0; at < chain->classes[index].count; at++) {
            const qs_member *member = chain->classes[index].first + at;
            uint32_t entry = qs_entry(chain, member->site);
            phi += qs_value(entry);
            reach += chain->controls == QS_INFECTIONS
                         ? member->degree - qs_infected_neighbours(chain, member)
                         : entry >> QS_VALUE_BITS;
        }
    chain->mode = (qs_mode){phi, reach};
}

#endif
