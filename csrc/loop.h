/* The event loop: the optimized Gillespie algorithm with phantom processes (Cota and Ferreira,
 * Comput. Phys. Commun. 219, 303, 2017), specialised at compile time for each model.
 *
 * Time advances by the mean holding time, 1 / (total rate), not by an exponential draw.
 * Stationary averages are the same, and less noisy.
 */
#ifndef QSIM_LOOP_H
#define QSIM_LOOP_H

#include "chain.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum {
    QS_CROWD = 8192, /* infected sites beyond which `members` and their targets leave the cache */
    QS_GRAIN = 64,
    QS_AHEAD = 8, /* steps between the stages of prefetching in a crowd */
};

/* One word makes two choices. Whatever interval it was found in, its multiple by 2^64 / (the
 * golden ratio) is spread evenly over all values. */
QS_INLINE uint64_t qs_respread(uint64_t bits) { return bits * 0x9E3779B97F4A7C15u; }

/* The first class whose cumulative weight exceeds `value`. */
QS_INLINE uint32_t qs_class_at(qs_per_class cumulative, int32_t value) {
    qs_quad low = cumulative.low > value, high = cumulative.high > value;
#ifdef __SSE2__
    return __builtin_ctz(_mm_movemask_epi8(_mm_packs_epi32((__m128i)low, (__m128i)high))) >> 1;
#else
    qs_quad above = low + high; /* a true comparison is -1 */
    return QS_CLASSES + above[0] + above[1] + above[2] + above[3];
#endif
}

/* A class by weight, then one of its members. In a crowd the class's size is rounded up, so that
 * the same word names the same member while the size changes, and can be looked at early; the
 * place may then lie past the last member. */
QS_INLINE qs_pick qs_locate(const qs_chain *chain, qs_per_class cumulative, uint32_t total,
                            uint64_t bits, int crowded) {
    uint32_t index = qs_class_at(cumulative, (int32_t)qs_scale(bits, total));
    const qs_class *kind = chain->classes + QS_INDEX(index, QS_CLASSES);
    uint32_t span = crowded && kind->count > 8 * QS_GRAIN ? kind->count | (QS_GRAIN - 1)
                                                          : kind->count;
    return (qs_pick){index, kind->first + (uint32_t)qs_scale(qs_respread(bits), span)};
}

/* A member, with probability in proportion to the weight of its class. */
QS_INLINE qs_pick qs_choose(qs_chain *chain, qs_per_class cumulative, uint32_t total,
                            uint64_t bits, int crowded) {
    qs_pick pick = qs_locate(chain, cumulative, total, bits, crowded);
    const qs_class *kind = chain->classes + pick.kind;
    if (crowded && QS_RARELY(pick.place >= kind->first + kind->count))
        pick.place = kind->first + (uint32_t)qs_below(&chain->rng, kind->count);
    return pick;
}

/* Hints only. Fetch the member that will probably act in two stages from now, and the target of
 * the one that will act in one stage. */
QS_INLINE void qs_look_ahead(const qs_chain *chain, qs_per_class cumulative, uint32_t total,
                             const uint64_t *word) {
    if (word + 4 * QS_AHEAD >= chain->words + 2 * QS_BATCH) return;
    __builtin_prefetch(
        chain->members + qs_locate(chain, cumulative, total, word[4 * QS_AHEAD], 1).place);
    uint32_t place = qs_locate(chain, cumulative, total, word[2 * QS_AHEAD], 1).place;
    __builtin_prefetch(chain->neighbours + QS_MEMBER(chain, place).slot);
}

/* The same vertex in another layer, chosen evenly. */
static inline uint32_t qs_twin(qs_chain *chain, uint32_t site) {
    uint32_t place = chain->place_of[QS_INDEX(site, chain->sites)];
    uint32_t layer = place % chain->layers;
    uint32_t other = (uint32_t)qs_below(&chain->rng, chain->layers - 1);
    return chain->site_of[QS_INDEX(place - layer + other + (other >= layer), chain->sites)];
}

/* After a restart: choose who acts next, and account for the stay in the new configuration. */
QS_INLINE void qs_settle(qs_chain *chain) {
    chain->next = qs_choose(chain, chain->cumulative, chain->total, qs_next(&chain->rng), 0);
    double stay = 1.0 / chain->total;
    chain->histogram[QS_INDEX(chain->infected, chain->sites + 1)] += stay;
    chain->area += stay * chain->infected;
    chain->area2 += stay * chain->infected * chain->infected;
    chain->clock += stay;
}

/* Take steps until `used` reaches `limit`, the clock reaches `deadline`, or no site is infected.
 *
 * Whether a step heals or infects is a coin toss that the processor guesses wrong half of the
 * time. So the member for the following step is chosen first, from the configuration before
 * this one's change, and that work overlaps with the recovery from a wrong guess. Two
 * corrections keep the choice exact, and each is needed about once in n steps. */
QS_INLINE void qs_steps(qs_chain *restrict chain, uint32_t limit, double deadline,
                        const int model, const int crowded) {
    qs_per_class cumulative = chain->cumulative;
    uint32_t total = chain->total, infected = chain->infected;
    double clock = chain->clock, area = chain->area, area2 = chain->area2;
    qs_pick next = chain->next;
    const uint64_t *word = chain->words + 2 * chain->used, *end = chain->words + 2 * limit;

    do {
        const qs_pick actor = next;
        const uint64_t choice = word[0], action = word[1];
        if (crowded) qs_look_ahead(chain, cumulative, total, word);
        word += 2;
        next = qs_choose(chain, cumulative, total, choice, crowded);

        qs_class *kind = chain->classes + actor.kind;
        qs_member *member = &QS_MEMBER(chain, actor.place);
        if (model == QS_SIRS && actor.kind == QS_IMMUNE) {
            if (action < kind->healing) {
                qs_wane(chain, actor.place, &cumulative, &total);
                chain->wanings++;
                next = qs_choose(chain, cumulative, total, qs_next(&chain->rng), 0);
            } else {
                chain->phantoms++;
            }
        } else if (action < kind->healing) {
            uint32_t site = member->site;
            chain->log[QS_INDEX(chain->logged, chain->log_room)] = site;
            chain->logged++;
            uint32_t vacant = qs_leave(chain, kind, actor.place, &cumulative, &total);
            if (model == QS_SIRS)
                qs_immunize(chain, site, &cumulative, &total);
            else
                qs_flip(chain, site);
            if (QS_RARELY(--infected == 0)) break;
            /* First correction: a choice of the place that fell vacant is drawn again. */
            if (model == QS_SIRS || QS_RARELY(next.place == vacant))
                next = qs_choose(chain, cumulative, total, qs_next(&chain->rng), 0);
        } else {
            uint64_t rest = action - kind->healing, bits = qs_respread(action);
            uint64_t crossing = model == QS_MULTIPLEX ? kind->crossing : 0;
            uint32_t edges = model == QS_CP ? member->degree != 0 : member->degree;
            if (QS_RARELY(rest >= crossing + kind->per_edge * edges)) {
                chain->phantoms++;
            } else {
                uint32_t target;
                if (rest < crossing) {
                    target = qs_twin(chain, member->site);
                } else {
                    target = chain->neighbours[QS_INDEX(member->slot, chain->slots)];
                    qs_aim(chain, member, bits);
                }
                if (!qs_is_blocked(chain, target)) {
                    uint32_t before = total;
                    qs_pick added = qs_admit(chain, target, qs_respread(bits), &cumulative, &total);
                    infected++;
                    /* Second correction: the new member acts next with its share of the weight. */
                    if (QS_RARELY(((uint32_t)choice * (uint64_t)total) >> 32 >= before))
                        next = added;
                }
            }
        }
        double stay = 1.0 / (int32_t)total;
        chain->histogram[QS_INDEX(infected, chain->sites + 1)] += stay;
        area += stay * (int32_t)infected;
        area2 += stay * (int32_t)infected * (int32_t)infected;
        clock += stay;
    } while (word < end && clock < deadline);

    chain->cumulative = cumulative;
    chain->total = total;
    chain->infected = infected;
    chain->clock = clock;
    chain->area = area;
    chain->area2 = area2;
    chain->next = next;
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
