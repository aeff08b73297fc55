/* A model as a table of transitions, on a network whose arcs and sites may have rates of their own.
 *
 * State 0 is the resting one, the active ones follow, and a run starts in state 1. Each site that
 * can do anything in its state is a member of one of QS_LISTS classes, chosen by its total rate
 * there. Weights have 52 bits and are added as doubles, which is exact.
 */
#ifndef QSIM_TABLE_H
#define QSIM_TABLE_H

#include "contacts.h"
#include "loop.h"

enum {
    QS_NOTHING = -1, /* this and the next stand in place of a new state */
    QS_DRAWN = -2,
    QS_BIN_SHIFT = 48,      /* a rate's bin is the leading bits of its double */
    QS_BARRED = UINT32_MAX, /* in `member_of`: a resting site that no attempt changes */
    QS_SMALL = 5,           /* members of a group that keeps no count */
    QS_QUADS = QS_LISTS / 4,
};

typedef struct {
    double fixed, healing; /* rates of a site's own transitions: the second times its factor */
    double crossing;       /* of attempts on its other layers, times its `self_contact` */
    double attempting;     /* times its strength */
    double least;          /* total rate that it is classed by */
    int8_t exit;              /* what its own transition leads to */
    int8_t effect[QS_STATES]; /* what an attempt makes of a site in each state */
    uint8_t listed, infects;
    double fixed_to[QS_STATES], healing_to[QS_STATES];
    double chance[QS_STATES][QS_STATES]; /* that an attempt takes its target from, to */
    /* For control variates. A gain is a mean change in the number of active sites. */
    double fixed_gain, healing_gain; /* in a unit of time, as `fixed` and `healing` are rates */
    double gain[QS_STATES];          /* of an attempt on a site in each state */
    double arc_rate;                 /* of attempts along an arc whose factors are 1 */
} qs_state;

/* Beside each member. A step draws 63 bits: below `own` the site makes a transition of its own,
 * and up to `busy` an attempt. Their lowest four bits hold its class and its state. */
typedef struct {
    uint64_t own, busy;
} qs_spans;

/* See groups.h. A group infects at coefficient[size] * power[infected], from least[size] on. */
typedef struct {
    uint32_t count, large; /* the first `large` of them keep their numbers of infected */
    int on_all;            /* those attempt on their infected members too */
    int flat;              /* every `power` from one infected member on is 1 */
    const uint32_t *indptr;
    const int32_t *members;
    /* By size: one past the last such group; and a group's place, less size * its number. */
    uint32_t end[QS_SMALL + 1], origin[QS_SMALL + 1];
    uint16_t *infected;
    const double *coefficient, *power;
    const uint32_t *least;
    const double *chance; /* that an attempt in a small group counts, by size and infected */
} qs_groups;

/* What changes at every event. The loop keeps a copy of it in registers. */
typedef struct {
    qs_quad cumulative[QS_QUADS]; /* of weight * count over the classes */
    uint64_t total;               /* the last of these */
} qs_totals;

/* The chain's `blocked` has a bit for each site that does not rest. */
typedef struct qs_table {
    qs_totals totals;
    qs_quad increment[QS_LISTS][QS_QUADS];
    uint64_t weight[QS_LISTS];
    double span[QS_LISTS]; /* of a rate of 1 */
    const uint8_t *class_of_bin;
    /* A listed site's place in `members`. NULL if all members are active, and no attempt changes
     * one. */
    uint32_t *member_of;
    qs_spans *spans;
    const double *healing, *susceptibility, *self_contact; /* by site; NULL for ones */
    const double *reach; /* of a long row: its arcs' factors times the values at their ends */
    qs_contacts contacts;
    qs_groups groups; /* none in a network of edges */
    int confined;     /* some sites are QS_BARRED */
    qs_state states[QS_STATES];
} qs_table;

QS_INLINE int qs_is_active_state(const qs_chain *chain, uint32_t state) {
    return state - 1 < chain->active_states;
}

QS_INLINE qs_spans *qs_spans_of(const qs_chain *chain, const qs_member *member) {
    return chain->table->spans + (QS_MEMBER(chain, member) - chain->members);
}

QS_INLINE double qs_factor(const double *factors, uint32_t site) {
    return factors ? factors[site] : 1;
}

/* With `member_of` only. */
QS_INLINE int qs_state_of(const qs_chain *chain, uint32_t site) {
    if (!qs_is_blocked(chain, site)) return 0;
    uint32_t place = chain->table->member_of[site];
    if (place == QS_BARRED) return QS_NOTHING;
    return qs_spans_of(chain, chain->members + place)->busy % QS_STATES;
}

QS_INLINE qs_pick qs_find(qs_chain *chain, uint32_t site) {
    qs_member *member = chain->members + chain->table->member_of[site];
    return (qs_pick){chain->classes + qs_spans_of(chain, member)->own % QS_LISTS, member};
}

QS_INLINE void qs_fetch_slot(const qs_chain *chain, uint32_t slot) {
    const uint32_t *alias = chain->table->contacts.alias;
    __builtin_prefetch(chain->neighbours + slot);
    if (alias) __builtin_prefetch(alias + slot);
}

/* Fix the column of the member's next attempt now, as qs_aim does. */
QS_INLINE void qs_table_aim(const qs_chain *chain, qs_member *member, uint64_t *bits) {
    member->slot = member->row + (uint32_t)qs_consume(bits, member->degree);
    qs_fetch_slot(chain, member->slot);
}

/* simulation/table_rates.py works out the same bins, to give each class its room. */
QS_INLINE uint64_t qs_class_of(const qs_table *table, double rate) {
    uint64_t bin;
    memcpy(&bin, &rate, sizeof bin);
    return QS_INDEX(table->class_of_bin[bin >> QS_BIN_SHIFT], QS_LISTS);
}

QS_INLINE qs_pick qs_join_list(qs_chain *chain, qs_totals *totals, uint64_t index) {
    const qs_table *table = chain->table;
    qs_class *kind = chain->classes + index;
    for (int at = 0; at < QS_QUADS; at++) totals->cumulative[at] += table->increment[index][at];
    totals->total += table->weight[index];
    return (qs_pick){kind, kind->first + kind->count++};
}

QS_INLINE qs_pick qs_enlist(qs_chain *chain, qs_totals *totals, uint32_t site, uint32_t state,
                            uint64_t bits, int tracks) {
    qs_table *table = chain->table;
    const qs_state *rates = table->states + QS_INDEX(state, QS_STATES);
    double own = rates->fixed + rates->healing * qs_factor(table->healing, site);
    if (chain->layers > 1) own += rates->crossing * qs_factor(table->self_contact, site);
    const qs_run *run = qs_run_of(chain, site);
    int grain = table->contacts.grain;
    uint64_t at = grain == QS_BY_CELL  ? qs_cell(site)
                  : grain == QS_BY_RUN ? (uint64_t)(run - chain->runs)
                                       : site;
    double busy = own + rates->attempting * table->contacts.strength[at];
    uint64_t index = qs_class_of(table, busy > rates->least ? busy : rates->least);
    qs_pick added = qs_join_list(chain, totals, index);
    qs_member *member = added.member;
    double span = table->span[index];
    if (!run->degree) busy = own; /* it may share its cell with sites that have arcs */
    *qs_spans_of(chain, member) = (qs_spans){((int64_t)(own * span) & -QS_LISTS) | index,
                                             ((int64_t)(busy * span) & -QS_STATES) | state};
    *member = (qs_member){site, 0, run->origin + site * run->degree, run->degree};
    qs_table_aim(chain, member, &bits);
    chain->entered = site;
    if (tracks) table->member_of[site] = (uint32_t)(member - chain->members);
    return added;
}

/* The class's last member takes the place of the one that leaves. Returns the vacant place. */
QS_INLINE qs_member *qs_delist(qs_chain *chain, qs_totals *totals, qs_pick pick, int tracks) {
    qs_table *table = chain->table;
    uint64_t index = pick.kind - chain->classes;
    for (int at = 0; at < QS_QUADS; at++) totals->cumulative[at] -= table->increment[index][at];
    totals->total -= table->weight[index];
    qs_member *last = pick.kind->first + --pick.kind->count;
    *qs_spans_of(chain, pick.member) = *qs_spans_of(chain, last);
    *pick.member = *last;
    if (tracks) table->member_of[last->site] = (uint32_t)(pick.member - chain->members);
    return last;
}

/* A class by weight, then one of its members. A uniform fraction is left in `bits`. */
QS_INLINE qs_pick qs_table_choose(qs_chain *chain, const qs_totals *totals, uint64_t *bits,
                                  int wide) {
    double value = (double)(int64_t)qs_scale(*bits, totals->total);
    uint32_t index = qs_quads_not_above(totals->cumulative, value, wide);
    qs_class *kind = chain->classes + QS_INDEX(index, QS_LISTS);
    *bits = qs_respread(*bits);
    return (qs_pick){kind, kind->first + qs_consume(bits, kind->count)};
}

QS_INLINE qs_pick qs_table_choose_afresh(qs_chain *chain, const qs_totals *totals, int wide) {
    uint64_t bits = qs_next(&chain->rng);
    return qs_table_choose(chain, totals, &bits, wide);
}

static inline void qs_shape_list(qs_chain *chain, int index, uint32_t first, uint64_t weight,
                                 double tick) {
    qs_table *table = chain->table;
    chain->classes[index].first = chain->members + first;
    table->weight[index] = weight;
    table->span[index] = weight ? 0x1p63 * (tick / (double)weight) : 0;
    for (int lane = 0; lane < QS_LISTS; lane++)
        table->increment[index][lane / 4][lane % 4] = lane >= index ? (double)weight : 0;
}

#endif
