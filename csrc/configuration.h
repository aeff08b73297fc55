/* The configuration as the restart rules read and change it, whichever loop runs the chain.
 * In a tuned loop state 1 is infected, and state 2 immune. */
#ifndef QSIM_CONFIGURATION_H
#define QSIM_CONFIGURATION_H

#include "table_controls.h"

/* The classes that have members. */
QS_INLINE int qs_lists(const qs_chain *chain) { return chain->table ? QS_LISTS : QS_CLASSES; }

QS_INLINE uint32_t qs_state_at(const qs_chain *chain, int index, uint32_t place) {
    if (chain->table)
        return qs_spans_of(chain, chain->classes[index].first + place)->busy % QS_STATES;
    return 1 + (chain->model == QS_SIRS && index == QS_IMMUNE);
}

QS_INLINE int qs_is_active(const qs_chain *chain, uint32_t site) {
    if (!chain->table || !chain->table->member_of) return qs_is_infected(chain, site);
    return qs_is_active_state(chain, qs_state_of(chain, site));
}

/* Take a member of a table out of its class. */
static inline void qs_table_remove(qs_chain *chain, qs_pick pick) {
    qs_table *table = chain->table;
    uint32_t site = pick.member->site, state = qs_spans_of(chain, pick.member)->busy % QS_STATES;
    if (state) qs_flip(chain, site);
    chain->infected -= qs_is_active_state(chain, state);
    qs_recensus(chain, state, 0, chain->clock);
    qs_delist(chain, &table->totals, pick, table->member_of != NULL);
    if (state) qs_recount(chain, &table->totals, site, -1);
}

/* Give this state to a site that is in no class. */
static inline void qs_table_add(qs_chain *chain, uint32_t site, uint32_t state) {
    qs_table *table = chain->table;
    if (state) QS_BLOCKED_WORD(chain, site) |= (uint64_t)1 << (site & 63);
    if (table->states[state].listed)
        qs_enlist(chain, &table->totals, site, state, qs_next(&chain->rng),
                  table->member_of != NULL);
    chain->infected += qs_is_active_state(chain, state);
    qs_recensus(chain, 0, state, chain->clock);
    if (state) qs_recount(chain, &table->totals, site, 1);
}

/* An active state for a site that is not active, or any other for one that rests; with `member_of`,
 * any state for any site. A site that is immunized stays inactive. */
QS_INLINE void qs_put(qs_chain *chain, uint32_t site, uint32_t state) {
    const qs_table *table = chain->table;
    if (!table) {
        state == 1 ? qs_infect(chain, site) : qs_add_immune(chain, site);
    } else if (qs_factor(table->susceptibility, site) || !qs_is_active_state(chain, state)) {
        int from = table->member_of ? qs_state_of(chain, site) : 0;
        if (from != QS_NOTHING && table->states[from].listed)
            qs_table_remove(chain, qs_find(chain, site));
        qs_table_add(chain, site, state);
    }
}

/* Whether a restart could give the strain to this site: see StateTables.restored. It must not take
 * another strain from its last site. Returns the new state, or 0. */
static inline uint32_t qs_restored_state(const qs_chain *chain, uint32_t strain, uint32_t site,
                                         uint32_t drawn) {
    const uint32_t from = qs_state_of(chain, site), carried = chain->counted_in[from];
    const uint32_t to = chain->restored[(strain * QS_STATES + from) * QS_STATES + drawn];
    if (carried >> strain & 1 || !qs_factor(chain->table->susceptibility, site)) return 0;
    for (uint32_t other = 0; other < chain->strains; other++)
        if ((carried & ~chain->counted_in[to]) >> other & 1 && chain->census[other].count == 1)
            return 0;
    return to;
}

/* Bring back at this site one of the things whose loss has absorbed the chain, if that can be. */
static inline void qs_restart_at(qs_chain *chain, uint32_t site) {
    uint32_t state = chain->lost ? qs_restored_state(chain, __builtin_ctz(chain->lost), site, 0) : 1;
    if (state) qs_put(chain, site, state);
}

QS_INLINE int qs_is_absorbed(const qs_chain *chain) { return !chain->infected || chain->lost; }

/* Undo the transition that has ended the activity. */
QS_INLINE void qs_reflect(qs_chain *chain) {
    if (chain->table)
        qs_put(chain, chain->last_site, chain->last_state);
    else
        qs_infect(chain, chain->log[chain->logged - 1]);
}

/* Put the active sites to rest, or all. */
static inline void qs_clear(qs_chain *chain, int all) {
    if (!chain->table) {
        qs_clear_infected(chain);
        if (all) qs_clear_immune(chain);
        return;
    }
    for (int index = 0; index < QS_LISTS && (all ? chain->table->totals.total : chain->infected);
         index++) {
        qs_class *kind = chain->classes + index;
        for (uint32_t place = kind->count; place--;) {
            if (place >= kind->count) continue; /* groups have left with a site */
            uint32_t site = kind->first[place].site, state = qs_state_at(chain, index, place);
            if (all ? !state : !qs_is_active_state(chain, state)) continue;
            qs_table_remove(chain, (qs_pick){kind, kind->first + place});
            qs_table_add(chain, site, 0);
        }
    }
}

/* The sites that do not rest, class after class, and their states. Returns their number. */
static inline uint32_t qs_list_sites(const qs_chain *chain, uint32_t *sites, uint32_t *states) {
    uint32_t count = 0;
    for (int index = 0; index < qs_lists(chain); index++)
        for (uint32_t place = 0; place < chain->classes[index].count; place++) {
            uint32_t state = qs_state_at(chain, index, place);
            if (!state) continue;
            sites[count] = chain->classes[index].first[place].site;
            states[count++] = state;
        }
    return count;
}

/* Add up the values of the sites in each state but the resting one. */
static inline void qs_sum_by_state(const qs_chain *chain, const uint32_t *values, uint64_t *sums) {
    memset(sums, 0, chain->states * sizeof *sums);
    for (int index = 0; index < qs_lists(chain); index++) {
        const qs_class *kind = chain->classes + index;
        if (chain->table) {
            for (uint32_t place = 0; place < kind->count; place++) {
                uint32_t state = qs_state_at(chain, index, place);
                if (state) sums[state] += values[kind->first[place].site];
            }
        } else {
            uint64_t sum = 0;
            for (uint32_t place = 0; place < kind->count; place++) sum += values[kind->first[place].site];
            sums[qs_state_at(chain, index, 0)] += sum;
        }
    }
}

/* Change to the configuration that `count` pairs of a site and its state list, and touch only the
 * sites that differ. `wanted` has a zero for each site, and is left so. */
static inline void qs_change_to(qs_chain *chain, const uint32_t *pairs, uint32_t count,
                                uint8_t *wanted) {
    for (uint32_t at = 0; at < count; at++) wanted[pairs[2 * at]] = pairs[2 * at + 1];
    enum { KEPT = 0x80 };
    for (int index = 0; index < qs_lists(chain); index++) {
        qs_class *kind = chain->classes + index;
        for (uint32_t place = kind->count; place--;) {
            if (place >= kind->count) continue; /* groups have left with a site */
            qs_pick pick = {kind, kind->first + place};
            uint32_t site = pick.member->site, state = qs_state_at(chain, index, place);
            if (!state) continue;
            if ((wanted[site] & ~KEPT) == state) {
                wanted[site] |= KEPT;
            } else if (chain->table) {
                qs_table_remove(chain, pick);
                qs_table_add(chain, site, 0);
            } else if (state == 2) {
                qs_wane(chain, &chain->sums, pick.member, chain->clock);
            } else {
                qs_leave(chain, &chain->sums, pick);
                qs_flip(chain, site);
                chain->infected--;
            }
        }
    }
    for (uint32_t at = 0; at < count; at++) {
        uint32_t site = pairs[2 * at];
        if (!(wanted[site] & KEPT)) qs_put(chain, site, wanted[site]);
        wanted[site] = 0;
    }
}

QS_INLINE uint32_t qs_count_members(const qs_chain *chain) {
    uint32_t count = 0;
    for (int index = 0; index < qs_lists(chain); index++) count += chain->classes[index].count;
    return count;
}

/* Set the mode of the control variates from the configuration. */
static inline void qs_set_mode(qs_chain *chain) {
    chain->table ? qs_sum_table_values(chain) : qs_sum_values(chain);
}

/* After a restart: choose who acts next, and account for the stay in the new configuration. */
QS_INLINE void qs_settle(qs_chain *chain) {
    const qs_totals *totals = chain->table ? &chain->table->totals : NULL;
    chain->next = totals ? qs_table_choose_afresh(chain, totals, 0)
                         : qs_choose_afresh(chain, &chain->sums, 0);
    double stay = 1.0 / (int64_t)(totals ? totals->total : chain->sums.total);
    chain->histogram[QS_INDEX(chain->infected, chain->sites + 1)] += stay;
    chain->clock += stay;
    if (chain->table) chain->area += stay * chain->infected;
    if (chain->controls) qs_set_mode(chain);
}

/* As qs_seed_mark, under any model. Where active members are too rare to be drawn, the first. */
static void qs_seed_any_mark(qs_chain *chain) {
    if (!chain->table) qs_seed_mark(chain, &chain->sums);
    for (int tries = 0; !chain->marks && tries < 64; tries++) {
        uint32_t site = qs_table_choose_afresh(chain, &chain->table->totals, 0).member->site;
        if (site < chain->sites && qs_is_active(chain, site)) qs_set_mark(chain, site, 1);
    }
    for (uint32_t site = 0; !chain->marks; site++)
        if (qs_is_active(chain, site)) qs_set_mark(chain, site, 1);
}

#endif
