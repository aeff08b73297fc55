/* The event loop: the optimized Gillespie algorithm with phantom processes (Cota and Ferreira,
 * Comput. Phys. Commun. 219, 303, 2017), specialised at compile time for each model.
 *
 * Time advances by the mean holding time, 1 / (total rate), not by an exponential draw.
 * Stationary averages are the same, and less noisy.
 */
#ifndef QSIM_LOOP_H
#define QSIM_LOOP_H

#include "controls.h"

enum {
    QS_GRAIN = 64, /* see qs_locate */
    QS_AHEAD = 8,  /* steps between the stages of prefetching in a crowd */
};

/* One word makes two choices. Whatever interval it was found in, its multiple by 2^64 / (the
 * golden ratio) is spread evenly over all values. */
QS_INLINE uint64_t qs_respread(uint64_t bits) { return bits * 0x9E3779B97F4A7C15u; }

/* A class by weight, then one of its members. In a crowd the same word has to name the same
 * member while the sizes change, so that it can be looked at early. So the two choices are not
 * chained, and the class's size is rounded up: the result may lie past its last member. */
QS_INLINE qs_pick qs_locate(qs_chain *chain, const qs_sums *sums, uint64_t *bits, int crowded,
                            int wide) {
    uint64_t apart = qs_respread(*bits);
    int32_t value = (int32_t)qs_consume(bits, sums->total);
    qs_class *kind = qs_first_above(&sums->cumulative, value, chain->classes, sizeof *kind, wide);
    uint32_t count = QS_WITHIN(kind, chain->classes, QS_CLASSES)->count;
    if (!crowded) return (qs_pick){kind, kind->first + qs_consume(bits, count)};
    uint32_t span = count > 8 * QS_GRAIN ? count | (QS_GRAIN - 1) : count;
    return (qs_pick){kind, kind->first + qs_scale(apart, span)};
}

/* A member, with probability in proportion to the weight of its class. */
QS_INLINE qs_pick qs_choose(qs_chain *chain, const qs_sums *sums, uint64_t *bits, int crowded,
                            int wide) {
    qs_pick pick = qs_locate(chain, sums, bits, crowded, wide);
    if (crowded && QS_RARELY(pick.member >= pick.kind->first + pick.kind->count))
        pick.member = pick.kind->first + qs_below(&chain->rng, pick.kind->count);
    return pick;
}

QS_INLINE qs_pick qs_choose_afresh(qs_chain *chain, const qs_sums *sums, int wide) {
    uint64_t bits = qs_next(&chain->rng);
    return qs_choose(chain, sums, &bits, 0, wide);
}

/* In a crowd, a target fetched when it is drawn would be evicted long before its use. Instead,
 * fetch the member that will probably act two stages from now, and the target of the one that will
 * act one stage from now, unless it is going to heal. */
QS_INLINE void qs_look_ahead(qs_chain *chain, const qs_sums *sums, const uint64_t *word, int wide) {
    if (word + 4 * QS_AHEAD >= chain->words + 2 * QS_BATCH) return;
    uint64_t far = word[4 * QS_AHEAD], near = word[2 * QS_AHEAD];
    __builtin_prefetch(qs_locate(chain, sums, &far, 1, wide).member);
    qs_pick pick = qs_locate(chain, sums, &near, 1, wide);
    uint32_t attempts = -(uint32_t)(word[2 * QS_AHEAD + 1] >= pick.kind->healing);
    __builtin_prefetch(chain->neighbours + (QS_MEMBER(chain, pick.member)->slot & attempts));
}

/* The same vertex in another layer, chosen evenly. */
static inline uint32_t qs_twin(qs_chain *chain, uint32_t site) {
    uint32_t place = chain->place_of[QS_INDEX(site, chain->sites)];
    uint32_t layer = place % chain->layers;
    uint32_t other = (uint32_t)qs_below(&chain->rng, chain->layers - 1);
    return chain->site_of[QS_INDEX(place - layer + other + (other >= layer), chain->sites)];
}

/* The lower chain of a coupled trial starts, and restarts, from one site of the upper. */
static inline void qs_seed_mark(qs_chain *chain, const qs_sums *sums) {
    if (chain->marks) return;
    qs_sums infected = *sums;
    const qs_class *last = chain->classes + QS_IMMUNE;
    if (chain->model == QS_SIRS) infected.total -= (uint64_t)last->weight * last->count;
    qs_set_mark(chain, qs_choose_afresh(chain, &infected, 0).member->site, 1);
}

/* Take steps until `used` reaches `limit`, the clock reaches `deadline`, no site is infected, or
 * the two chains of a coupled trial have met.
 *
 * Whether a step heals or infects is a coin toss that the processor guesses wrong half of the
 * time. So the member for the following step is chosen first, from the configuration before
 * this one's change, and that work overlaps with the recovery from a wrong guess. Two
 * corrections keep the choice exact, and each is needed about once in n steps. */
QS_INLINE void qs_steps(qs_chain *restrict chain, uint32_t limit, double deadline,
                        const int model, const int crowded, const int wide, const int coupled,
                        const int controls) {
    qs_sums sums = chain->sums;
    uint64_t infected = chain->infected;
    double clock = chain->clock;
    qs_pick next = chain->next;
    double stay = controls ? 1.0 / (int64_t)sums.total : 0;
    const int parents = controls == QS_ATTEMPTS || controls == QS_DEFERRED;
    qs_mode mode = chain->mode;
    qs_step steps[QS_BATCH], *deferred = steps;
    uint32_t *log = chain->log + chain->logged;
    const uint64_t *word = chain->words + 2 * chain->used, *end = chain->words + 2 * limit;

    do {
        const qs_pick actor = next;
        const qs_class *kind = actor.kind;
        qs_member *member = QS_MEMBER(chain, actor.member);
        uint64_t choice = word[0], action = word[1];
        if (crowded) qs_look_ahead(chain, &sums, word, wide);
        word += 2;
        next = qs_choose(chain, &sums, &choice, crowded, wide);

        if (model == QS_SIRS && kind == chain->classes + QS_IMMUNE) {
            qs_record(chain, &mode, &deferred, (qs_step){.stay = stay}, NULL, controls);
            if (action < kind->healing) {
                qs_wane(chain, &sums, member, clock);
                chain->wanings++;
                next = qs_choose_afresh(chain, &sums, wide);
            } else {
                chain->phantoms++;
            }
        } else if (action < kind->healing) {
            uint32_t site = member->site;
            *QS_WITHIN(log, chain->log, chain->log_room) = site;
            log++;
            qs_record(chain, &mode, &deferred, (qs_step){site, -1, -1, 0, stay}, member, controls);
            qs_member *vacant = qs_leave(chain, &sums, actor);
            if (parents) *qs_parent_of(chain, member) = *qs_parent_of(chain, vacant);
            if (model == QS_SIRS)
                qs_immunize(chain, &sums, site, clock);
            else
                qs_flip(chain, site);
            if (QS_RARELY(--infected == 0)) break;
            if (coupled) {
                chain->difference[site] += !qs_is_marked(chain, site);
                qs_set_mark(chain, site, 0);
                qs_seed_mark(chain, &sums);
            }
            /* First correction: a choice of the place that fell vacant is drawn again. */
            if (model == QS_SIRS || QS_RARELY(next.member == vacant))
                next = qs_choose_afresh(chain, &sums, wide);
        } else {
            uint64_t rest = action - kind->healing, bits = qs_respread(action);
            uint64_t crossing = model == QS_MULTIPLEX ? kind->crossing : 0;
            uint64_t edge = qs_scale(rest - crossing, kind->edge_scale) >> kind->edge_shift;
            uint32_t edges = model == QS_CP ? member->degree != 0 : member->degree;
            uint32_t target;
            qs_step step = {.jump = rest >= crossing, .stay = stay};
            if (QS_RARELY(rest < crossing)) {
                target = qs_twin(chain, member->site);
                if (controls) step.extra = qs_value(qs_entry(chain, member->site));
            } else if (QS_RARELY(edge >= edges)) {
                chain->phantoms++;
                qs_record(chain, &mode, &deferred, (qs_step){.stay = stay}, NULL, controls);
                goto hold;
            } else {
                target = chain->neighbours[QS_INDEX(member->slot, chain->slots)];
                /* `edge` is uniform over the row, so it serves for the attempt after this one. */
                if (model == QS_CP) edge = qs_consume(&bits, member->degree);
                qs_aim(chain, member, (uint32_t)edge, !crowded);
                if (parents) step.extra = qs_blocked_return(chain, member, target);
            }
            step.site = target;
            if (QS_RARELY(qs_is_blocked(chain, target))) {
                qs_record(chain, &mode, &deferred, step, NULL, controls);
            } else {
                uint64_t before = sums.total;
                qs_pick added = qs_admit(chain, &sums, target, bits, !crowded, wide);
                step.change = 1;
                qs_record(chain, &mode, &deferred, step, added.member, controls);
                if (parents && step.jump) qs_note_parent(chain, added.member, member);
                if (parents && !step.jump) qs_parent_of(chain, added.member)->share = 0;
                infected++;
                /* Second correction: the new member acts next with its share of the weight. */
                if (QS_RARELY(qs_scale(choice, sums.total) >= before)) {
                    __asm__ volatile(""); /* a conditional move would make `next` wait for this */
                    next = added;
                }
            }
            if (coupled && qs_is_marked(chain, member->site) && qs_is_infected(chain, target))
                qs_set_mark(chain, target, 1);
        }
    hold:
        stay = 1.0 / (int64_t)sums.total;
        chain->histogram[QS_INDEX(infected, chain->sites + 1)] += stay;
        clock += stay;
    } while (word < end && clock < deadline && !(coupled && chain->marks == infected));

    for (qs_step *step = steps; step < deferred; step++) qs_account_attempt(chain, &mode, *step);
    if (controls) chain->mode = mode;
    chain->sums = sums;
    chain->infected = (uint32_t)infected;
    chain->clock = clock;
    chain->next = next;
    chain->healings += log - chain->log - chain->logged;
    chain->logged = log - chain->log;
    chain->used = (uint32_t)(word - chain->words) / 2;
}

/* Begin a batch. Several generators side by side cost a fraction of one called for each word. */
QS_INLINE void qs_refill(qs_chain *restrict chain) {
    typedef uint64_t lanes __attribute__((vector_size(32)));
    enum { WIDTH = sizeof(lanes) / sizeof(uint64_t) };
    lanes state[4][QS_LANES / WIDTH], drawn;
    memcpy(state, chain->lanes, sizeof state);
    for (int at = 0; at < 2 * QS_BATCH; at += QS_LANES)
        for (int part = 0; part < QS_LANES / WIDTH; part++) {
            QS_XOSHIRO(drawn, state[0][part], state[1][part], state[2][part], state[3][part]);
            memcpy(chain->words + at + part * WIDTH, &drawn, sizeof drawn);
        }
    memcpy(chain->lanes, state, sizeof state);
    chain->used = 0;
    chain->crowded = chain->infected > QS_CROWD;
}

#endif
