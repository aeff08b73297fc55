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

/* What the loop keeps in registers. */
typedef struct {
    qs_totals totals;
    qs_pick next;
    uint64_t share; /* the fraction that the choice of `next` has left */
    uint32_t infected;
    double clock, area;
    uint32_t *log;
} qs_cursor;

QS_INLINE qs_cursor qs_begin_steps(const qs_chain *chain) {
    return (qs_cursor){chain->table->totals, chain->next, 0, chain->infected,
                       chain->clock, chain->area, chain->log + chain->logged};
}

QS_INLINE void qs_end_steps(qs_chain *chain, const qs_cursor *now, const uint64_t *word) {
    chain->table->totals = now->totals;
    chain->infected = now->infected;
    chain->clock = now->clock;
    chain->area = now->area;
    chain->next = now->next;
    chain->healings += now->log - chain->log - chain->logged;
    chain->logged = now->log - chain->log;
    chain->used = (uint32_t)(word - chain->words) / 2;
}

/* What a step begins with. */
typedef struct {
    qs_pick actor;
    qs_spans spans;
    uint64_t action, bits;
} qs_step_start;

/* Spends a step's two random words, and chooses already who acts after it. */
QS_INLINE qs_step_start qs_start_step(qs_chain *chain, qs_cursor *now, const uint64_t *word,
                                      int wide) {
    qs_step_start step = {now->next, *qs_spans_of(chain, now->next.member),
                          word[1] >> 1 | (QS_STATES - 1), qs_respread(word[1])};
    now->share = word[0];
    now->next = qs_table_choose(chain, &now->totals, &now->share, wide);
    return step;
}

/* If `logged`, and without a branch. */
QS_INLINE void qs_log(qs_chain *chain, qs_cursor *now, uint32_t site, uint32_t state,
                      uint32_t logged, int coupled) {
    *QS_WITHIN(now->log, chain->log, chain->log_room) = site << chain->state_bits | (state - 1);
    now->log += logged;
    if (coupled) chain->difference[site] += logged && !qs_is_marked(chain, site);
}

/* Account for the stay after a step. False if the chain has died out, or met its lower one. */
QS_INLINE int qs_hold(qs_chain *chain, qs_cursor *now, int coupled) {
    if (QS_RARELY(now->infected == 0 || chain->lost)) return 0;
    double stay = 1.0 / (int64_t)now->totals.total;
    chain->histogram[QS_INDEX(now->infected, chain->sites + 1)] += stay;
    now->clock += stay;
    now->area += stay * (int32_t)now->infected;
    return !(coupled && chain->marks == now->infected);
}

/* A site that is in no class takes this state, and the choice of who acts next is corrected. */
QS_INLINE void qs_enter(qs_chain *chain, qs_cursor *now, uint32_t site, uint32_t state,
                        uint64_t bits, int tracks) {
    uint64_t before = now->totals.total;
    qs_pick added = qs_enlist(chain, &now->totals, site, state, bits, tracks);
    if (QS_RARELY(qs_scale(now->share, now->totals.total) >= before)) {
        __asm__ volatile("");
        now->next = added;
    }
}

/* A member goes from one state to another. */
QS_INLINE void qs_move(qs_chain *chain, qs_cursor *now, qs_pick place, uint32_t from, uint32_t to,
                       uint64_t bits, int wide, int tracks, int coupled) {
    uint32_t site = place.member->site;
    if (QS_RARELY(qs_delist(chain, &now->totals, place, tracks) == now->next.member) &&
        now->totals.total)
        now->next = qs_table_choose_afresh(chain, &now->totals, wide);
    if (!to || (tracks && !from)) qs_flip(chain, site);
    if (tracks ? chain->table->states[to].listed : to) qs_enter(chain, now, site, to, bits, tracks);
    now->infected +=
        tracks ? qs_is_active_state(chain, to) - qs_is_active_state(chain, from) : -!to;
    qs_recensus(chain, from, to, now->clock);
    if (QS_RARELY(!now->infected || chain->lost)) {
        chain->last_site = site;
        chain->last_state = from;
    } else if (coupled && !qs_is_active_state(chain, to)) {
        chain->table->totals = now->totals;
        qs_set_mark(chain, site, 0);
        qs_seed_any_mark(chain);
    }
}

/* `tracks` says whether the table has `member_of`. */
QS_INLINE void qs_table_steps(qs_chain *restrict chain, uint32_t limit, double deadline,
                              const int wide, const int tracks, const int coupled,
                              const int controls) {
    qs_table *restrict table = chain->table;
    qs_cursor now = qs_begin_steps(chain);
    const uint64_t *word = chain->words + 2 * chain->used, *end = chain->words + 2 * limit;

    do {
        qs_step_start step = qs_start_step(chain, &now, word, wide);
        word += 2;
        qs_member *member = step.actor.member;
        const uint32_t site = member->site, state = step.spans.busy % QS_STATES;
        const qs_state *rates = table->states + state;

        uint32_t logged = (step.action < step.actor.kind->healing) &
                          (!tracks || qs_is_active_state(chain, state));
        qs_log(chain, &now, site, state, logged, coupled);

        uint32_t target = site, before = now.infected;
        double surprise = controls ? -qs_expected_jump(chain, step.actor, rates, tracks) : 0;
        int is_jump = 1; /* the change of phi */
        if (step.action < step.spans.own) {
            int to =
                QS_RARELY(rates->exit == QS_DRAWN) ? qs_draw_exit(chain, rates, site) : rates->exit;
            if (!QS_RARELY(to == QS_NOTHING)) {
                chain->changes++;
                qs_move(chain, &now, step.actor, state, to, step.bits, wide, tracks, coupled);
                goto stepped;
            }
            target = qs_twin(chain, site);
            is_jump = 0;
        } else if (!QS_RARELY(step.action >= step.spans.busy)) {
            uint32_t slot = QS_INDEX(member->slot, chain->slots);
            qs_table_aim(chain, member, &step.bits);
            if (table->contacts.alias) {
                target = qs_alias_target(&table->contacts, &chain->rng, site, member->degree, slot,
                                         step.bits >> 32, site);
                step.bits <<= 32 - table->contacts.site_bits;
            } else {
                target = chain->neighbours[slot];
            }
            is_jump = member->degree <= QS_SHORT_ROW;
            if (controls && !is_jump && target != site)
                surprise += rates->gain[0] * qs_value_of(chain, target);
        }
        if (QS_RARELY(target == site)) {
            chain->phantoms += !logged; /* so that steps go by even if nothing can happen */
            goto stepped;
        }
        int from = tracks ? qs_state_of(chain, target) : -qs_is_blocked(chain, target);
        int to = QS_RARELY(from == QS_NOTHING) ? QS_NOTHING : rates->effect[from];
        if (QS_RARELY(to == QS_DRAWN)) to = qs_draw_effect(chain, rates->chance[from]);
        if (to != QS_NOTHING) {
            chain->changes++;
            if (tracks && table->states[from].listed) {
                qs_move(chain, &now, qs_find(chain, target), from, to, step.bits, wide, tracks,
                        coupled);
            } else {
                qs_flip(chain, target);
                qs_enter(chain, &now, target, to, step.bits, tracks);
                qs_recensus(chain, 0, to, now.clock);
                now.infected += !tracks || qs_is_active_state(chain, to);
            }
        }
        if (coupled && rates->infects && qs_is_marked(chain, site) && qs_is_active(chain, target))
            qs_set_mark(chain, target, 1);
    stepped:
        if (controls) {
            double change = (int32_t)(now.infected - before) * qs_value_of(chain, target);
            qs_add_noise(chain, chain->mode.phi, surprise + is_jump * change);
            chain->mode.phi += change;
        }
    } while (qs_hold(chain, &now, coupled) && word < end && now.clock < deadline);
    qs_end_steps(chain, &now, word);
}

#endif
