/* Control variates for a table of transitions: controls.h explains phi and its martingale.
 *
 * phi is the sum of the reproductive values of the active sites.
 *
 * A step's surprise is its jump, less the jump
 * that is expected of the site that acts. That leaves out the noise in the choice of that site,
 * which is small where the values are near the slow mode, and it needs no sum over all sites.
 *
 * On a short row the jump is the true change of phi, whose expectation takes a pass over the row.
 * On a long one every attempt counts as if its target were resting. Other layers count for nothing.
 */
#ifndef QSIM_TABLE_CONTROLS_H
#define QSIM_TABLE_CONTROLS_H

#include "groups.h"

enum { QS_SHORT_ROW = 8 }; /* up to here, true rates gain more than the pass costs */

QS_INLINE double qs_value_of(const qs_chain *chain, uint32_t site) {
    return (double)qs_value(qs_entry(chain, site));
}

QS_INLINE double qs_expected_jump(const qs_chain *chain, qs_pick actor, const qs_state *rates,
                                  const int tracks) {
    const qs_table *table = chain->table;
    const qs_member *member = actor.member;
    double reach = 0;
    if (member->degree > QS_SHORT_ROW) {
        reach = rates->gain[0] * table->reach[member->site];
    } else {
#pragma GCC unroll 1
        for (uint32_t slot = member->row; slot < member->row + member->degree; slot++) {
            uint32_t target = chain->neighbours[QS_INDEX(slot, chain->slots)];
            int state = tracks ? qs_state_of(chain, target) : qs_is_blocked(chain, target);
            reach += rates->gain[state] * qs_value_of(chain, target) *
                     qs_arc_factor(&table->contacts, slot);
        }
    }
    double own = rates->fixed_gain + rates->healing_gain * qs_factor(table->healing, member->site);
    double rate = own * qs_value_of(chain, member->site) +
                  rates->arc_rate * qs_factor(table->contacts.sending, member->site) * reach;
    return rate * 0x1p-63 * table->span[actor.kind - chain->classes];
}

static inline void qs_sum_table_values(qs_chain *chain) {
    double phi = 0;
    for (int index = 0; index < QS_LISTS; index++)
        for (uint32_t at = 0; at < chain->classes[index].count; at++) {
            const qs_member *member = chain->classes[index].first + at;
            if (qs_is_active_state(chain, qs_spans_of(chain, member)->busy % QS_STATES))
                phi += qs_value_of(chain, member->site);
        }
    chain->mode = (qs_mode){phi, 0};
}

#endif
