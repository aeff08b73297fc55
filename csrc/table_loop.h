/* The event loop for a table of transitions. It has the shape of qs_steps, which gives the reasons.
 *
 * A site's transitions say nothing simple about its time in the active states. So each active site
 * is logged at one rate, 1 / lifetime, on steps that it takes anyway. Under SIS with even rates
 * those are just its healings.
 */
#ifndef QSIM_TABLE_LOOP_H
#define QSIM_TABLE_LOOP_H

#include "configuration.h"

/* One of several transitions of a site's own; QS_NOTHING for an attempt on another layer. */
static int qs_draw_exit(qs_chain *chain, const qs_state *rates, uint32_t site) {
    double healing = qs_factor(chain->table->healing, site);
    double crossing = rates->crossing * qs_factor(chain->table->self_contact, site);
    double left = qs_uniform(&chain->rng) * (rates->fixed + rates->healing * healing + crossing);
    int last = QS_NOTHING;
    for (int to = 0; to < (int)chain->states; to++) {
        double rate = rates->fixed_to[to] + rates->healing_to[to] * healing;
        if ((left -= rate) < 0) return to;
        if (rate) last = to;
    }
    return crossing ? QS_NOTHING : last;
}

static int qs_draw_effect(qs_chain *chain, const double *chance) {
    double left = qs_uniform(&chain->rng);
    for (int to = 0; to < (int)chain->states; to++)
        if ((left -= chance[to]) < 0) return to;
    return QS_NOTHING;
}

/* Take a site, whose `place` is empty if it has none, from one state to another, and correct the
 * choice of who acts next. `bits` aims it, and `share` is a uniform fraction. */
QS_INLINE void qs_move(qs_chain *chain, uint32_t site, qs_pick place, uint32_t from, uint32_t to,
                       qs_pick *next, uint64_t bits, uint64_t share, int wide, int coupled) {
    qs_table *table = chain->table;
    table->state_of[site] = to;
    chain->changes++;
    chain->infected += qs_is_active_state(chain, to) - qs_is_active_state(chain, from);
    chain->last_site = site;
    chain->last_state = from;
    if (place.member && QS_RARELY(qs_delist(chain, place) == next->member) && chain->sums.total)
        *next = qs_table_choose_afresh(chain, wide);
    if (table->states[to].listed) {
        uint64_t before = chain->sums.total;
        qs_pick added = qs_enlist(chain, site, to, bits);
        if (QS_RARELY(qs_scale(share, chain->sums.total) >= before)) {
            __asm__ volatile("");
            *next = added;
        }
    }
    if (coupled && chain->infected && !qs_is_active_state(chain, to)) {
        qs_set_mark(chain, site, 0);
        qs_seed_any_mark(chain);
    }
}

QS_INLINE void qs_fetch_target(const qs_chain *chain, const qs_member *member) {
    const uint32_t *alias = chain->table->contacts.alias;
    __builtin_prefetch(chain->neighbours + member->slot);
    if (alias) __builtin_prefetch(alias + member->slot);
}

QS_INLINE void qs_table_steps(qs_chain *restrict chain, uint32_t limit, double deadline,
                              const int wide, const int coupled) {
    qs_table *table = chain->table;
    double clock = chain->clock, area = chain->area;
    qs_pick next = chain->next;
    uint32_t *log = chain->log + chain->logged;
    const uint64_t *word = chain->words + 2 * chain->used, *end = chain->words + 2 * limit;

    do {
        const qs_pick actor = next;
        qs_member *member = actor.member;
        const qs_spans spans = *qs_spans_of(chain, member);
        const uint32_t site = member->site, state = spans.busy % QS_STATES;
        const qs_state *rates = table->states + state;
        uint64_t choice = word[0], action = word[1] >> 1, bits = qs_respread(word[1]);
        uint64_t share = qs_next(&chain->rng);
        word += 2;
        next = qs_table_choose(chain, choice, &share, wide);
        qs_fetch_target(chain, next.member);

        uint32_t logged = (action < actor.kind->healing) & qs_is_active_state(chain, state);
        *QS_WITHIN(log, chain->log, chain->log_room) = site << chain->state_bits | (state - 1);
        log += logged;
        chain->healing_sizes += chain->infected & -logged;
        if (coupled) chain->difference[site] += logged && !qs_is_marked(chain, site);

        uint32_t target;
        if (action < spans.own) {
            int to = rates->exit == QS_DRAWN ? qs_draw_exit(chain, rates, site) : rates->exit;
            if (!QS_RARELY(to == QS_NOTHING)) {
                qs_move(chain, site, actor, state, to, &next, bits, share, wide, coupled);
                goto hold;
            }
            target = qs_twin(chain, site);
        } else {
            uint32_t slot = action < (spans.busy & -QS_STATES) ? member->slot : QS_NO_SLOT;
            if (!QS_RARELY(slot == QS_NO_SLOT)) {
                member->slot = member->row + (uint32_t)qs_consume(&bits, member->degree);
                if (table->contacts.alias)
                    slot = qs_alias_slot(&table->contacts, &chain->rng, site, member->row,
                                         member->degree, slot, qs_respread(choice) >> 32);
            }
            if (QS_RARELY(slot == QS_NO_SLOT)) {
                chain->phantoms += !logged; /* so that steps go by even if nothing can happen */
                goto hold;
            }
            target = chain->neighbours[QS_INDEX(slot, chain->slots)];
        }
        {
            uint32_t from = table->state_of[QS_INDEX(target, chain->sites)];
            int to = rates->effect[from];
            if (QS_RARELY(to == QS_DRAWN)) to = qs_draw_effect(chain, rates->chance[from]);
            if (to != QS_NOTHING) {
                qs_pick place = {NULL, NULL};
                if (table->states[from].listed) place = qs_find(chain, target, from);
                qs_move(chain, target, place, from, to, &next, bits, share, wide, coupled);
            }
            if (coupled && rates->infects && qs_is_marked(chain, site) && qs_is_active(chain, target))
                qs_set_mark(chain, target, 1);
        }
    hold:
        if (QS_RARELY(chain->infected == 0)) break;
        double stay = 1.0 / (int64_t)chain->sums.total;
        chain->histogram[QS_INDEX(chain->infected, chain->sites + 1)] += stay;
        clock += stay;
        area += stay * (int32_t)chain->infected;
    } while (word < end && clock < deadline && !(coupled && chain->marks == chain->infected));

    chain->clock = clock;
    chain->area = area;
    chain->next = next;
    chain->healings += log - chain->log - chain->logged;
    chain->logged = log - chain->log;
    chain->used = (uint32_t)(word - chain->words) / 2;
}

#endif
