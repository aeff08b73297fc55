/* A population: 512 copies of one process, which the replica engine advances together.
 *
 * A row holds one bit of each copy. A site has as many rows, or planes, as its state has binary
 * digits. Moves are drawn from a table at fixed rates, whatever the state (uniformization), and a
 * random mask says which of the copies take each. Every copy is in equally many of the masks, so
 * each copy alone is the exact process. The copies share their moves, and so are not independent.
 * A rare move, such as one along a weak bridge, would hit many of them at once or none at all, so it
 * is offered to two copies only, and drawn that much more often.
 */
#ifndef QSIM_POPULATION_H
#define QSIM_POPULATION_H

#include <stdint.h>
#include <string.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "particles.h"
#include "rng.h"

enum {
    QS_COPIES = 512,
    QS_WORDS = QS_COPIES / 64,
    QS_MASKS = 64,
    QS_RARE = 1 << 15, /* added to the transition of a move that is for two copies at a time */
    QS_MASK_BITS = (QS_MASKS - 1) * QS_COPIES / 8, /* of a random word: the offset of a mask */
    QS_PLANES = 4,   /* at most, for 16 states */
    QS_STRAINS = 8,  /* at most */
    QS_DRAWS = 256,  /* moves drawn at a time */
    QS_STREAMS = 8,  /* generators that draw them side by side */
    QS_DIGITS = 32,  /* of a count */
    QS_CACHED_ROWS = 1 << 14, /* that stay in the second-level cache */
};

typedef struct __attribute__((aligned(64))) {
    uint64_t word[QS_WORDS];
} qs_row;

/* How the loop reads a move. A new kind of move is one more form, with its qs_apply function. */
enum {
    QS_ARCS,   /* site a changes its state if site b is in a given one; b is a for a change alone */
    QS_EDGES,  /* of two states: a and b infect each other, or, under transition 0, a heals */
    QS_GROUPS, /* of two states: group b infects its member a, or, under transition 0, a heals */
};
typedef struct {
    uint32_t a, b;
} qs_move;

/* Each binary digit of a state is a word of zeros or of ones. */
typedef struct __attribute__((aligned(128))) {
    uint64_t from[QS_PLANES], by[QS_PLANES], to[QS_PLANES];
    uint64_t source; /* the number of the state `from` */
} qs_transition;

/* A run is a stretch of the table whose moves have one transition and one rate. A column of
 * Walker's alias table chooses between two runs, so a plain network needs only one. */
typedef struct {
    uint32_t first, count, transition;
} qs_run_of_moves;
typedef struct {
    uint64_t threshold;
    qs_run_of_moves side[2];
} qs_column;
typedef struct __attribute__((may_alias)) {
    uint32_t move;
    uint16_t transition, mask; /* the latter as an offset in bytes */
} qs_draw;

/* A group of a given size fires with the chance `chance[first[size] + i]` if i members are infected.
 * That rises to one maximum and falls, so a random number selects a range of i. */
typedef struct {
    const uint32_t *indptr, *members, *first;
    const double *chance;
    const double *infectivity; /* by site; if given, a group fires through one infected member */
} qs_group_table;

typedef struct {
    int form, planes, active; /* the states 1 to `active` are the active ones */
    /* A copy is absorbed once it has no site in one of these sets of states, each a bit for a state.
     * They are the strains, or else the one set of the active states. */
    uint32_t vitals, vital[QS_STRAINS];
    uint32_t sites, columns;
    const qs_column *column;
    const qs_move *move;
    const qs_transition *transition;
    qs_group_table groups;
    int two_runs; /* in one column, each under 2^20 moves and with over 2^-8 of the rate */
} qs_move_table;

typedef struct __attribute__((aligned(64))) {
    uint64_t streams[4][QS_STREAMS];
    qs_rng single;
} qs_generators;

/* Follows some copies move by move, to stop each at the move that absorbs it. */
typedef struct {
    qs_row copies;
    uint32_t left;                     /* of those copies */
    uint32_t n[QS_STRAINS][QS_COPIES]; /* their sites in each vital set */
    qs_move last[QS_COPIES];           /* the site of the absorbing move, and its state before */
    /* Unless it is null, a row for each vertex, with the copies in which it has been active. */
    qs_row *seen;
    const uint32_t *vertex_of;
} qs_watch;

static inline int qs_bit(const qs_row *row, uint32_t copy) {
    return row->word[copy / 64] >> copy % 64 & 1;
}

static inline void qs_set_bit(qs_row *row, uint32_t copy, uint64_t bit) {
    uint64_t *word = row->word + copy / 64;
    *word = (*word & ~(1ull << copy % 64)) | bit << copy % 64;
}

static inline uint32_t qs_state_of(const qs_row *site, int planes, uint32_t copy) {
    uint32_t state = 0;
    for (int plane = 0; plane < planes; plane++) state |= qs_bit(site + plane, copy) << plane;
    return state;
}

static inline void qs_set_state(qs_row *site, int planes, uint32_t copy, uint32_t state) {
    for (int plane = 0; plane < planes; plane++) qs_set_bit(site + plane, copy, state >> plane & 1);
}

/* The part of a mask that a rare move is offered to, which the move's random word chooses. */
static inline void qs_two_of(qs_row *two, const qs_row *mask, uint64_t bits) {
    const uint32_t copy = (bits * 0xd1342543de82ef95) >> 56;
    *two = (qs_row){{0}};
    qs_set_bit(two, copy, qs_bit(mask, copy));
    qs_set_bit(two, copy + QS_COPIES / 2, qs_bit(mask, copy + QS_COPIES / 2));
}

/* A site has entered or left a vital set in these copies. One that is absorbed leaves all masks. */
static void qs_follow(qs_watch *watch, uint32_t vital, qs_row *masks, const qs_row *before,
                      const qs_row *after, uint32_t site, uint32_t state) {
    for (int word = 0; word < QS_WORDS; word++)
        for (uint64_t bits = before->word[word] ^ after->word[word]; bits; bits &= bits - 1) {
            uint32_t copy = 64 * word + __builtin_ctzll(bits);
            watch->n[vital][copy] += qs_bit(after, copy) ? 1 : -1;
            if (watch->n[vital][copy] || !qs_bit(&watch->copies, copy)) continue;
            watch->last[copy] = (qs_move){site, state};
            watch->left--;
            qs_set_bit(&watch->copies, copy, 0);
            for (int mask = 0; mask < QS_MASKS; mask++) qs_set_bit(masks + mask, copy, 0);
        }
}

typedef struct {
    /* With a `watch`, it ends early once all of those copies have been absorbed. */
    void (*advance)(const qs_move_table *, qs_row *rows, qs_row *masks, qs_generators *,
                    uint64_t moves, qs_watch *);
    /* The sites of each copy in a set of states. */
    void (*count)(const qs_move_table *, const qs_row *rows, uint32_t states, uint32_t *n);
    /* Adds each site's active copies, times `weight`, to its two entries of `activity`: one for each
     * half of the copies. `history`, unless it is null, becomes `keep` times itself plus the running
     * total of the copies in each site's active states. */
    void (*tally)(const qs_move_table *, const qs_row *rows, const qs_row *counted, double weight,
                  double *activity, double keep, double *history);
    /* `advance` for particles. `last`, unless it is null, gets the last move that each copy made. */
    void (*scatter)(const qs_move_table *, const qs_particles *, qs_row *rows, const qs_row *masks,
                    qs_generators *, uint64_t moves, qs_triple *last);
    /* Gives each site a row with the copies in which its particles make it active. */
    void (*mark)(const qs_particles *, uint32_t sites, const qs_row *rows, qs_row *active);
} qs_replica_loop;

#define QS_SET portable
#define QS_BYTES 16
#define QS_ISA
#define QS_TIMES(a, b) (((a) & 0xffffffff) * (b))
#include "replica_loop.h"
#ifdef __x86_64__
#define QS_SET avx2
#define QS_BYTES 32
#define QS_ISA __attribute__((target("avx2,bmi,bmi2,popcnt")))
#define QS_TIMES(a, b) ((qs_vector_avx2)_mm256_mul_epu32((__m256i)(a), (__m256i)(b)))
#include "replica_loop.h"
#define QS_SET avx512
#define QS_BYTES 64
#define QS_ISA __attribute__((target("avx512f,avx512vl,avx512dq,avx512bw,bmi,bmi2,popcnt")))
#define QS_TIMES(a, b) ((qs_vector_avx512)_mm512_mul_epu32((__m512i)(a), (__m512i)(b)))
#include "replica_loop.h"
#endif

/* The loop for vectors of so many bytes, or null if this processor has none. */
static inline const qs_replica_loop *qs_replica_loop_for(int bytes) {
#ifdef __x86_64__
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
    if (bytes == 32 && avx2) return &qs_loop_avx2;
    if (bytes == 64 && avx2 && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"))
        return &qs_loop_avx512;
#endif
    return bytes == 16 ? &qs_loop_portable : NULL;
}

#endif
