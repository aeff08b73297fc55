/* The state of the Markov chain, and the changes that can be made to it.
 *
 * Sites are numbered by falling degree and cut into classes of similar total rate. A class
 * has an integer weight that bounds the rate of each of its sites. Integers make the sum of
 * weights exact; the rates themselves are not rounded, since what a site lacks to reach its
 * bound is a phantom step.
 */
#ifndef QSIM_CHAIN_H
#define QSIM_CHAIN_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lanes.h"
#include "rng.h"

#define QS_RARELY(condition) __builtin_expect(!!(condition), 0)

#if QSIM_CHECKED
static inline uint64_t qs_checked(uint64_t index, uint64_t size, const char *file, int line) {
    if (index >= size) {
        fprintf(stderr, "%s:%d: index out of bounds\n", file, line);
        abort();
    }
    return index;
}
#define QS_INDEX(index, size) qs_checked(index, size, __FILE__, __LINE__)
#else
#define QS_INDEX(index, size) (index)
#endif

enum { QS_SIS, QS_MULTIPLEX, QS_CP, QS_SIRS, QS_TABLE };
enum {
    QS_IMMUNE = QS_CLASSES - 1, /* under SIRS the last class holds the immune sites */
    QS_BATCH = 512,             /* steps served by one refill of random words */
    QS_LANES = 8,               /* generators that fill it side by side */
    QS_CROWD = 16384,           /* infected sites whose members and targets overflow the cache */
    QS_OCTAVE = 2048,           /* cells of the run index for each doubling of the site number */
    QS_STATES = 16,
    QS_STRAINS = 8,
    QS_CENSUSES = QS_STATES + QS_STRAINS,
};

/* An infected site. It carries its row, so that a step reads nothing indexed by site. */
typedef struct {
    uint32_t site;
    uint32_t slot; /* in `neighbours`: the target of its next attempt, prefetched when drawn */
    uint32_t row, degree;
} qs_member;

/* Consecutive sites of one degree: the row of a site is origin + site * degree, modulo 2^32. */
typedef struct {
    uint32_t end, origin, degree;
} qs_run;

/* A step draws 64 bits. Laid end to end from zero, spans of them say what it does: heal, cross to
 * another layer, or attempt along one edge each. Beyond the site's last edge it is a phantom. */
typedef struct __attribute__((aligned(128))) {
    qs_per_class increment; /* `weight` from this class upwards, 0 below */
    uint64_t healing;
    uint64_t edge_scale; /* 2^(64 + edge_shift) / the span of an edge */
    qs_member *first;    /* the class's infected sites are first[0 : count] */
    uint32_t count, weight;
    uint64_t edge_shift, crossing;
} qs_class;

typedef struct {
    qs_class *kind;
    qs_member *member;
} qs_pick;

/* What changes at every event. The loop keeps a copy of it in registers. */
typedef struct {
    qs_per_class cumulative; /* of weight * count over the classes */
    uint64_t total;          /* the last of these; below 2^31 by the choice of the weights */
} qs_sums;

/* Over the infected sites: their reproductive values, and those that their edges lead to.
 * They are whole numbers, so the sums are exact. */
typedef struct {
    double phi, reach;
} qs_mode;

/* Of the steps that began with phi + 1 in one octave: the martingale, and the same times that. */
typedef struct {
    double sum, moment;
} qs_noise;

/* The sites in a set of states, and the integrals of their number and of its square up to the tick
 * `since`, at which it last changed. */
typedef struct {
    double count, since, sum, squares;
} qs_census;

/* The neighbour that infected a member, and about its reproductive value over the member's
 * degree; or 0. */
typedef struct {
    uint32_t site;
    float share;
} qs_parent;

typedef struct {
    /* The configuration. */
    qs_class classes[QS_LISTS];
    qs_sums sums;
    uint32_t infected;
    qs_member *members;     /* room for every site of each class, class after class */
    uint64_t *blocked;      /* a bit for each site that is infected or immune */
    uint32_t *immune_place; /* SIRS: a site's position in `members` while it is immune, else 0 */
    qs_pick next;           /* who acts in the coming step */
    uint32_t entered;       /* the site that has joined a class last */

    /* A coupled trial only. The marked sites are the infected ones that a path of infection leads
     * to from one seed: under SIS, exactly a second chain on the same random events. */
    uint32_t marks;       /* from 1 up to `infected`, where the two chains have met */
    uint64_t *marked;     /* a bit for each site; NULL in any other chain */
    uint32_t *difference; /* healings of each site while it was not marked */

    /* Fixed for the run. */
    int model;
    uint32_t sites, layers;
    double lifetime;        /* 1 / mu, or one over the rate at which an active site is logged */
    qs_per_class class_end; /* one past the last site of each class */
    uint64_t slots, member_room, log_room, run_count, cell_count;
    const int32_t *neighbours;
    const qs_run *runs;
    const uint32_t *run_index; /* by qs_cell: the first run that reaches into the cell */
    const uint32_t *site_of;   /* multiplex: by vertex * layers + layer */
    const uint32_t *place_of;  /* multiplex: the inverse of site_of */

    /* Records. The unit of time is the tick, in which a weight of 1 is a rate of 1. Healings come
     * at rate mu * n, so sums over them measure integrals over time, and cost less. */
    double clock;      /* the end of the present configuration's stay */
    double *histogram; /* ticks spent at each n */
    uint32_t *log;     /* healed sites, folded into counts in batches */
    uint64_t logged, healings, phantoms, wanings;

    /* Control variates only: see controls.h. */
    int controls;
    uint32_t value_mask;
    const uint32_t *values; /* by site & value_mask */
    qs_mode mode;
    double edge_drift, site_drift; /* expected jumps in a tick, for a unit of reach and of phi */
    uint32_t value_cap;   /* a site's value is about its degree, up to this, */
    float value_per_edge; /* times this */
    qs_parent *parents;   /* beside `members` */
    qs_noise noise[64];

    uint32_t states, active_states;
    uint32_t state_bits; /* an entry of the log is site << state_bits | (state - 1) */

    /* See simulation/state_tables.py. */
    uint32_t founders, censuses, strains;
    uint32_t lost; /* a bit for each strain that no site carries */
    uint8_t founder[QS_STATES];
    uint32_t counted_in[QS_STATES]; /* a bit for each census that holds the state */
    qs_census census[QS_CENSUSES];  /* a tuned loop has one, of the immune sites of SIRS */
    const uint8_t *restored;

    /* A table of transitions only: see table.h. */
    struct qs_table *table; /* NULL in a tuned loop */
    uint64_t changes;
    uint32_t last_site, last_state; /* of the absorbing change, and its state before */
    double area;                    /* the integral of n over the ticks */

    /* Random numbers: two words a step from `words`, anything irregular from `rng`. */
    qs_rng rng;
    uint32_t used; /* steps of this batch already taken */
    int crowded;   /* this batch began with too many infected sites for the cache */
    uint64_t lanes[4 * QS_LANES] __attribute__((aligned(64)));
    uint64_t words[2 * QS_BATCH];
} qs_chain;

#define QS_WITHIN(pointer, array, size) ((void)QS_INDEX((pointer) - (array), size), (pointer))
#define QS_MEMBER(chain, pointer) QS_WITHIN(pointer, (chain)->members, (chain)->member_room)
#define QS_BLOCKED_WORD(chain, site) ((chain)->blocked[QS_INDEX(site, (chain)->sites) >> 6])

QS_INLINE qs_parent *qs_parent_of(const qs_chain *chain, const qs_member *member) {
    return chain->parents + (QS_MEMBER(chain, member) - chain->members);
}

QS_INLINE void qs_count(qs_census *census, double change, double clock) {
    double area = census->count * (clock - census->since);
    census->sum += area;
    census->squares += area * census->count;
    census->count += change;
    census->since = clock;
}

/* A site of a table changes its state. */
QS_INLINE void qs_recensus(qs_chain *chain, uint32_t from, uint32_t to, double clock) {
    const uint32_t after = chain->counted_in[QS_INDEX(to, QS_STATES)];
    for (uint32_t bits = chain->counted_in[from] ^ after; bits; bits &= bits - 1) {
        uint32_t at = __builtin_ctz(bits);
        qs_count(chain->census + at, after >> at & 1 ? 1 : -1, clock);
        if (at < chain->strains)
            chain->lost = (chain->lost & ~(1u << at)) | (chain->census[at].count == 0) << at;
    }
}

QS_INLINE int qs_is_blocked(const qs_chain *chain, uint32_t site) {
    return QS_BLOCKED_WORD(chain, site) >> (site & 63) & 1;
}

QS_INLINE void qs_flip(qs_chain *chain, uint32_t site) {
    QS_BLOCKED_WORD(chain, site) ^= (uint64_t)1 << (site & 63);
}

QS_INLINE int qs_is_infected(const qs_chain *chain, uint32_t site) {
    return qs_is_blocked(chain, site) && !(chain->model == QS_SIRS && chain->immune_place[site]);
}

QS_INLINE int qs_is_marked(const qs_chain *chain, uint32_t site) {
    return chain->marked[QS_INDEX(site, chain->sites) >> 6] >> (site & 63) & 1;
}

QS_INLINE void qs_set_mark(qs_chain *chain, uint32_t site, int mark) {
    chain->marks += mark - qs_is_marked(chain, site);
    uint64_t *word = chain->marked + (site >> 6), bit = (uint64_t)1 << (site & 63);
    *word = mark ? *word | bit : *word & ~bit;
}

/* Runs lengthen with the site number, so they are indexed on a logarithmic scale: by the
 * exponent and leading bits of the number as a double. The index stays in the cache at any N. */
QS_INLINE uint64_t qs_cell(uint32_t site) {
    double value = (double)((int64_t)site + QS_OCTAVE);
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (bits >> (52 - 11)) - (uint64_t)(1023 + 11) * QS_OCTAVE;
}

QS_INLINE const qs_run *qs_run_of(const qs_chain *chain, uint32_t site) {
    uint32_t first = chain->run_index[QS_INDEX(qs_cell(site), chain->cell_count)];
    const qs_run *run = chain->runs + QS_INDEX(first, chain->run_count);
    while (QS_RARELY(site >= run->end)) run++;
    return run;
}

/* Fix the member's next target now, so that it is in the cache by the time it is needed. */
QS_INLINE void qs_aim(const qs_chain *chain, qs_member *member, uint32_t edge, int fetch) {
    uint32_t slot = member->row + edge;
    member->slot = slot;
    if (fetch) __builtin_prefetch(chain->neighbours + slot);
}

QS_INLINE qs_member *qs_join(qs_chain *chain, qs_sums *sums, qs_class *kind) {
    sums->cumulative += kind->increment;
    sums->total += kind->weight;
    qs_member *member = kind->first + kind->count++;
    return QS_MEMBER(chain, member);
}

/* The class's last member takes the place of the one that leaves. Returns the vacant place. */
QS_INLINE qs_member *qs_leave(qs_chain *chain, qs_sums *sums, qs_pick pick) {
    sums->cumulative -= pick.kind->increment;
    sums->total -= pick.kind->weight;
    qs_member *last = pick.kind->first + --pick.kind->count;
    *pick.member = *QS_MEMBER(chain, last);
    return last;
}

/* The class comes from a comparison and not from the run, since the next choice waits for it. */
QS_INLINE qs_pick qs_admit(qs_chain *chain, qs_sums *sums, uint32_t site, uint64_t bits,
                           int fetch, int wide) {
    qs_flip(chain, site);
    qs_class *kind = qs_first_above(&chain->class_end, site, chain->classes, sizeof *kind, wide);
    qs_member *member = qs_join(chain, sums, QS_WITHIN(kind, chain->classes, QS_CLASSES));
    const qs_run *run = qs_run_of(chain, site);
    uint32_t degree = run->degree, row = run->origin + site * degree;
    member->site = chain->entered = site;
    member->row = row;
    member->degree = degree;
    qs_aim(chain, member, (uint32_t)qs_scale(bits, degree), fetch);
    return (qs_pick){kind, member};
}

/* The site's bit in `blocked` is the caller's to set. */
QS_INLINE void qs_immunize(qs_chain *chain, qs_sums *sums, uint32_t site, double clock) {
    qs_count(chain->census, 1, clock);
    qs_member *member = qs_join(chain, sums, chain->classes + QS_IMMUNE);
    member->site = site;
    chain->immune_place[QS_INDEX(site, chain->sites)] = (uint32_t)(member - chain->members);
}

QS_INLINE void qs_wane(qs_chain *chain, qs_sums *sums, qs_member *member, double clock) {
    qs_count(chain->census, -1, clock);
    uint32_t site = QS_MEMBER(chain, member)->site;
    qs_leave(chain, sums, (qs_pick){chain->classes + QS_IMMUNE, member});
    chain->immune_place[QS_INDEX(member->site, chain->sites)] = (uint32_t)(member - chain->members);
    chain->immune_place[QS_INDEX(site, chain->sites)] = 0;
    qs_flip(chain, site);
}

/* For the restart rules: a hint that this site is about to be infected. */
QS_INLINE void qs_expect(const qs_chain *chain, uint32_t site) {
    __builtin_prefetch(&QS_BLOCKED_WORD(chain, site));
    __builtin_prefetch(chain->run_index + qs_cell(site));
}

/* For the restart rules: infect a site that is susceptible or immune. */
QS_INLINE void qs_infect(qs_chain *chain, uint32_t site) {
    if (chain->model == QS_SIRS && chain->immune_place[QS_INDEX(site, chain->sites)])
        qs_wane(chain, &chain->sums, chain->members + chain->immune_place[site], chain->clock);
    /* The first few act too soon for a prefetch to pay for its miss in the page tables. */
    int fetch = chain->infected >= 4 && chain->infected <= QS_CROWD;
    qs_pick added = qs_admit(chain, &chain->sums, site, qs_next(&chain->rng), fetch, 0);
    if (chain->controls) qs_parent_of(chain, added.member)->share = 0;
    chain->infected++;
}

/* For the restart rules: make a susceptible site immune. */
static inline void qs_add_immune(qs_chain *chain, uint32_t site) {
    qs_immunize(chain, &chain->sums, site, chain->clock);
    qs_flip(chain, site);
}

static inline void qs_clear_immune(qs_chain *chain) {
    const qs_class *immune = chain->classes + QS_IMMUNE;
    while (chain->model == QS_SIRS && immune->count)
        qs_wane(chain, &chain->sums, immune->first + immune->count - 1, chain->clock);
}

/* Make every infected site susceptible, without counting that as healings. */
static inline void qs_clear_infected(qs_chain *chain) {
    for (int index = 0; index < (chain->model == QS_SIRS ? QS_IMMUNE : QS_CLASSES); index++)
        for (qs_class *kind = chain->classes + index; kind->count;) {
            qs_member *last = kind->first + kind->count - 1;
            qs_flip(chain, qs_leave(chain, &chain->sums, (qs_pick){kind, last})->site);
        }
    chain->infected = 0;
}

static inline void qs_shape_class(qs_chain *chain, int index, uint32_t first, uint32_t weight) {
    qs_class *kind = chain->classes + index;
    kind->first = chain->members + first;
    kind->weight = weight;
    for (int lane = 0; lane < QS_CLASSES; lane++)
        kind->increment[lane] = lane >= index ? weight : 0;
    chain->class_end[index] = chain->sites;
    if (index) chain->class_end[index - 1] = first;
}

#endif
