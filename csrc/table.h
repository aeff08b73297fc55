/* A model as a table of transitions, on a network whose arcs and sites may have rates of their own.
 *
 * State 0 is the resting one, the active ones follow, and a run starts in state 1. Each site that
 * can do anything in its state is a member of one of QS_LISTS classes, chosen by its total rate
 * there. Weights have 52 bits and are added as doubles, which is exact.
 */
#ifndef QSIM_TABLE_H
#define QSIM_TABLE_H

#include "chain.h"
#include "contacts.h"

enum {
    QS_STATES = 16,
    QS_BARRED = QS_STATES, /* a resting site that no attempt changes */
    QS_NOTHING = -1,       /* this and the next stand in place of a new state */
    QS_DRAWN = -2,
    QS_QUADS = QS_LISTS / 4,
};

/* Rates are per tick. */
typedef struct {
    double fixed, healing; /* of a site's own transitions: the second times its healing factor */
    double crossing;       /* of attempts on its other layers, times its `self_contact` */
    double attempting;     /* times its strength */
    int8_t exit;           /* what its own transition leads to */
    int8_t effect[QS_STATES + 1]; /* what an attempt makes of a site in each state */
    uint8_t listed, infects;
    double fixed_to[QS_STATES], healing_to[QS_STATES];
    double chance[QS_STATES][QS_STATES]; /* that an attempt takes its target from, to */
} qs_state;

/* Beside each member. A step draws 63 bits: below `own` the site makes a transition of its own,
 * and up to `busy` an attempt. The lowest bits of `busy` hold its state. */
typedef struct {
    uint64_t own, busy;
} qs_spans;

typedef struct qs_table {
    qs_quad cumulative[QS_QUADS]; /* of weight * count; `sums.total` is the last */
    qs_quad increment[QS_LISTS][QS_QUADS];
    uint64_t weight[QS_LISTS];
    double span[QS_LISTS];   /* of a rate of 1 */
    const uint8_t *class_of; /* by state * sites + site */
    uint8_t *state_of;
    uint32_t *member_of; /* a listed site's place in `members`; NULL if only its own steps move it */
    qs_spans *spans;
    const double *healing, *self_contact; /* by site; NULL for ones */
    qs_contacts contacts;
    qs_state states[QS_STATES];
} qs_table;

QS_INLINE int qs_is_active_state(const qs_chain *chain, uint32_t state) {
    return state - 1 < chain->active_states;
}

QS_INLINE qs_spans *qs_spans_of(const qs_chain *chain, const qs_member *member) {
    return chain->table->spans + (QS_MEMBER(chain, member) - chain->members);
}

QS_INLINE double qs_factor(const double *factors, uint32_t site) { return factors ? factors[site] : 1; }

QS_INLINE qs_pick qs_enlist(qs_chain *chain, uint32_t site, uint32_t state, uint64_t bits) {
    qs_table *table = chain->table;
    const qs_state *rates = table->states + QS_INDEX(state, QS_STATES);
    uint32_t index = table->class_of[(uint64_t)state * chain->sites + QS_INDEX(site, chain->sites)];
    qs_class *kind = chain->classes + QS_INDEX(index, QS_LISTS);
    for (int at = 0; at < QS_QUADS; at++) table->cumulative[at] += table->increment[index][at];
    chain->sums.total += table->weight[index];
    qs_member *member = kind->first + kind->count++;
    double own = rates->fixed + rates->healing * qs_factor(table->healing, site);
    if (chain->layers > 1) own += rates->crossing * qs_factor(table->self_contact, site);
    double busy = own + rates->attempting * table->contacts.strength[site], span = table->span[index];
    *qs_spans_of(chain, member) =
        (qs_spans){(int64_t)(own * span), ((int64_t)(busy * span) & -QS_STATES) | state};
    const qs_run *run = qs_run_of(chain, site);
    uint32_t row = run->origin + site * run->degree;
    *member = (qs_member){site, row + (uint32_t)qs_scale(bits, run->degree), row, run->degree};
    if (table->member_of) table->member_of[site] = (uint32_t)(member - chain->members);
    return (qs_pick){kind, member};
}

/* The class's last member takes the place of the one that leaves. Returns the vacant place. */
QS_INLINE qs_member *qs_delist(qs_chain *chain, qs_pick pick) {
    qs_table *table = chain->table;
    uint64_t index = pick.kind - chain->classes;
    for (int at = 0; at < QS_QUADS; at++) table->cumulative[at] -= table->increment[index][at];
    chain->sums.total -= table->weight[index];
    qs_member *last = pick.kind->first + --pick.kind->count;
    *qs_spans_of(chain, pick.member) = *qs_spans_of(chain, last);
    *pick.member = *last;
    if (table->member_of) table->member_of[last->site] = (uint32_t)(pick.member - chain->members);
    return last;
}

QS_INLINE qs_pick qs_find(qs_chain *chain, uint32_t site, uint32_t state) {
    const qs_table *table = chain->table;
    uint32_t index = table->class_of[(uint64_t)state * chain->sites + site];
    return (qs_pick){chain->classes + index, chain->members + table->member_of[site]};
}

/* A class by `choice`, and a member of it by `bits`, in which a uniform fraction is left. */
QS_INLINE qs_pick qs_table_choose(qs_chain *chain, uint64_t choice, uint64_t *bits, int wide) {
    double value = (double)(int64_t)qs_scale(choice, chain->sums.total);
    uint32_t index = qs_quads_not_above(chain->table->cumulative, value, wide);
    qs_class *kind = chain->classes + QS_INDEX(index, QS_LISTS);
    return (qs_pick){kind, kind->first + qs_consume(bits, kind->count)};
}

QS_INLINE qs_pick qs_table_choose_afresh(qs_chain *chain, int wide) {
    uint64_t choice = qs_next(&chain->rng), bits = qs_next(&chain->rng);
    return qs_table_choose(chain, choice, &bits, wide);
}

/* Give this state to a site that is in no class. */
static inline void qs_table_add(qs_chain *chain, uint32_t site, uint32_t state) {
    chain->table->state_of[QS_INDEX(site, chain->sites)] = state;
    if (chain->table->states[state].listed) qs_enlist(chain, site, state, qs_next(&chain->rng));
    chain->infected += qs_is_active_state(chain, state);
}

static inline void qs_shape_list(qs_chain *chain, int index, uint32_t first, uint64_t weight) {
    qs_table *table = chain->table;
    chain->classes[index].first = chain->members + first;
    table->weight[index] = weight;
    table->span[index] = weight ? 0x1p63 / (double)weight : 0;
    for (int lane = 0; lane < QS_LISTS; lane++)
        table->increment[index][lane / 4][lane % 4] = lane >= index ? (double)weight : 0;
}

#endif
