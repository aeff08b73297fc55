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

#include "rng.h"

#define QS_INLINE static inline __attribute__((always_inline))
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

enum { QS_SIS, QS_MULTIPLEX, QS_CP, QS_SIRS };
enum {
    QS_CLASSES = 8,
    QS_IMMUNE = QS_CLASSES - 1, /* under SIRS the last class holds the immune sites */
    QS_BATCH = 512,             /* steps served by one refill of random words */
    QS_LANES = 8,               /* generators that fill it side by side */
    QS_OCTAVE = 2048,           /* cells of the run index for each doubling of the site number */
};

/* The compiler maps these to SSE2, AVX or NEON, whichever it is compiling for. */
typedef int32_t qs_quad __attribute__((vector_size(16), aligned(4)));
typedef struct {
    qs_quad low, high;
} qs_per_class;

/* An infected site. It carries its row, so that a step reads nothing indexed by site. */
typedef struct {
    uint32_t site;
    uint32_t slot; /* in `neighbours`: the target of its next attempt, prefetched when drawn */
    uint32_t row, degree;
} qs_member;

/* Consecutive sites of one degree: the row of a site is origin + site * degree, modulo 2^32. */
typedef struct {
    uint32_t end, origin, degree, kind;
} qs_run;

/* A step draws 64 bits. Laid end to end from zero, these spans say what it does. */
typedef struct {
    uint64_t healing;
    uint64_t crossing; /* to another layer */
    uint64_t per_edge; /* times the degree: an attempt. Whatever is left is a phantom step. */
    uint32_t weight;
    uint32_t first, count; /* the class's infected sites are members[first : first + count] */
    uint32_t unused;
    qs_per_class increment; /* `weight` from this class upwards, 0 below */
    uint64_t padding[7];    /* to a power of two: indexing is then one shift */
} qs_class;

typedef struct {
    uint32_t kind, place; /* a class, and a position in `members` */
} qs_pick;

typedef struct {
    /* Fixed for the run. */
    int model;
    uint32_t sites, layers;
    uint64_t slots, member_room, log_room, run_count, cell_count;
    const int32_t *neighbours;
    const qs_run *runs;
    const uint32_t *run_index; /* by qs_cell: the first run that reaches into the cell */
    const uint32_t *site_of;   /* multiplex: by vertex * layers + layer */
    const uint32_t *place_of;  /* multiplex: the inverse of site_of */

    /* The configuration. */
    qs_class classes[QS_CLASSES];
    qs_per_class cumulative; /* of weight * count over the classes */
    uint32_t total;          /* the last of these; below 2^31 by the choice of the weights */
    uint32_t infected;
    qs_member *members;
    uint64_t *blocked;      /* a bit for each site that is infected or immune */
    uint32_t *immune_place; /* SIRS: a site's position in `members` while it is immune, else 0 */
    qs_pick next;           /* who acts in the coming step */

    /* Records. The unit of time is the tick, in which a weight of 1 is a rate of 1. */
    double clock;      /* the end of the present configuration's stay */
    double area;       /* the integral of n up to `clock` */
    double area2;      /* and of n^2, since a restart rule last cleared it */
    double *histogram; /* ticks spent at each n */
    double drained_at_one; /* what has been taken out of histogram[1] */
    uint32_t *log;     /* healed sites, folded into counts in batches */
    uint64_t logged, phantoms, wanings;

    /* Random numbers: two words a step from `words`, anything irregular from `rng`. */
    qs_rng rng;
    uint64_t lanes[4 * QS_LANES];
    uint64_t words[2 * QS_BATCH];
    uint32_t used; /* steps of this batch already taken */
    int crowded;   /* this batch began with too many infected sites for the cache */
} qs_chain;

#define QS_MEMBER(chain, place) ((chain)->members[QS_INDEX(place, (chain)->member_room)])
#define QS_BLOCKED_WORD(chain, site) ((chain)->blocked[QS_INDEX(site, (chain)->sites) >> 6])

QS_INLINE int qs_is_blocked(const qs_chain *chain, uint32_t site) {
    return QS_BLOCKED_WORD(chain, site) >> (site & 63) & 1;
}

QS_INLINE void qs_flip(qs_chain *chain, uint32_t site) {
    QS_BLOCKED_WORD(chain, site) ^= (uint64_t)1 << (site & 63);
}

QS_INLINE int qs_is_infected(const qs_chain *chain, uint32_t site) {
    return qs_is_blocked(chain, site) && !(chain->model == QS_SIRS && chain->immune_place[site]);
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

/* Choose the member's next target now, so that it is in the cache by the time it is needed. */
QS_INLINE void qs_aim(const qs_chain *chain, qs_member *member, uint64_t bits) {
    member->slot = member->row + (uint32_t)qs_scale(bits, member->degree);
    __builtin_prefetch(chain->neighbours + member->slot);
}

/* The loop keeps the sums in registers, so these take them apart from the chain. */
QS_INLINE uint32_t qs_join(qs_class *kind, qs_per_class *cumulative, uint32_t *total) {
    cumulative->low += kind->increment.low;
    cumulative->high += kind->increment.high;
    *total += kind->weight;
    return kind->first + kind->count++;
}

/* Returns the position that has fallen vacant: the class's last member moves to `place`. */
QS_INLINE uint32_t qs_leave(qs_chain *chain, qs_class *kind, uint32_t place,
                            qs_per_class *cumulative, uint32_t *total) {
    cumulative->low -= kind->increment.low;
    cumulative->high -= kind->increment.high;
    *total -= kind->weight;
    uint32_t last = kind->first + --kind->count;
    QS_MEMBER(chain, place) = QS_MEMBER(chain, last);
    return last;
}

QS_INLINE qs_pick qs_admit(qs_chain *chain, uint32_t site, uint64_t bits,
                           qs_per_class *cumulative, uint32_t *total) {
    const qs_run *run = qs_run_of(chain, site);
    qs_pick pick = {run->kind, qs_join(chain->classes + run->kind, cumulative, total)};
    qs_member *member = &QS_MEMBER(chain, pick.place);
    member->site = site;
    member->row = run->origin + site * run->degree;
    member->degree = run->degree;
    qs_aim(chain, member, bits);
    qs_flip(chain, site);
    return pick;
}

/* The site's bit in `blocked` is the caller's to set. */
QS_INLINE void qs_immunize(qs_chain *chain, uint32_t site, qs_per_class *cumulative,
                           uint32_t *total) {
    uint32_t place = qs_join(chain->classes + QS_IMMUNE, cumulative, total);
    QS_MEMBER(chain, place).site = site;
    chain->immune_place[QS_INDEX(site, chain->sites)] = place;
}

QS_INLINE void qs_wane(qs_chain *chain, uint32_t place, qs_per_class *cumulative,
                       uint32_t *total) {
    uint32_t site = QS_MEMBER(chain, place).site;
    qs_leave(chain, chain->classes + QS_IMMUNE, place, cumulative, total);
    chain->immune_place[QS_INDEX(QS_MEMBER(chain, place).site, chain->sites)] = place;
    chain->immune_place[QS_INDEX(site, chain->sites)] = 0;
    qs_flip(chain, site);
}

/* For the restart rules: infect a site that is susceptible or immune. */
QS_INLINE void qs_infect(qs_chain *chain, uint32_t site) {
    if (chain->model == QS_SIRS && chain->immune_place[QS_INDEX(site, chain->sites)])
        qs_wane(chain, chain->immune_place[site], &chain->cumulative, &chain->total);
    qs_admit(chain, site, qs_next(&chain->rng), &chain->cumulative, &chain->total);
    chain->infected++;
}

/* For the restart rules: make a susceptible site immune. */
static inline void qs_add_immune(qs_chain *chain, uint32_t site) {
    qs_immunize(chain, site, &chain->cumulative, &chain->total);
    qs_flip(chain, site);
}

static inline void qs_clear_immune(qs_chain *chain) {
    const qs_class *immune = chain->classes + QS_IMMUNE;
    while (chain->model == QS_SIRS && immune->count)
        qs_wane(chain, immune->first + immune->count - 1, &chain->cumulative, &chain->total);
}

static inline void qs_set_weight(qs_chain *chain, int index, uint32_t weight) {
    qs_class *kind = chain->classes + index;
    kind->weight = weight;
    for (int lane = 0; lane < 4; lane++) {
        kind->increment.low[lane] = lane >= index ? weight : 0;
        kind->increment.high[lane] = lane + 4 >= index ? weight : 0;
    }
}

static inline uint32_t qs_cumulative(const qs_chain *chain, int index) {
    return index < 4 ? chain->cumulative.low[index] : chain->cumulative.high[index - 4];
}

#endif
