from libc.stdint cimport uint32_t, uint64_t
from rng cimport qs_rng


cdef extern from "population.h" nogil:
    enum:
        QS_COPIES, QS_WORDS, QS_MASKS, QS_PLANES, QS_RARE, QS_STRAINS
        QS_ARCS, QS_EDGES, QS_GROUPS
        QS_PAIRS, QS_LOW_PILES, QS_PILES, QS_EMPTYING

    ctypedef struct qs_row:
        uint64_t word[QS_WORDS]

    ctypedef struct qs_move:
        uint32_t a, b

    ctypedef struct qs_triple:
        uint32_t a, b, c

    ctypedef struct qs_particles:
        int rule
        uint32_t stride
        uint32_t *depth
        const uint32_t *indptr
        const uint32_t *neighbours

    ctypedef struct qs_transition:
        pass

    ctypedef struct qs_run_of_moves:
        uint32_t first, count, transition

    ctypedef struct qs_column:
        uint64_t threshold
        qs_run_of_moves side[2]

    ctypedef struct qs_group_table:
        const uint32_t *indptr
        const uint32_t *members
        const uint32_t *first
        const double *chance
        const double *infectivity

    ctypedef struct qs_move_table:
        int form, planes, active, two_runs
        uint32_t vitals
        uint32_t vital[QS_STRAINS]
        uint32_t sites, columns
        const qs_column *column
        const qs_move *move
        const qs_transition *transition
        qs_group_table groups

    ctypedef struct qs_generators:
        qs_rng single

    ctypedef struct qs_watch:
        qs_row copies
        uint32_t left
        uint32_t n[QS_STRAINS][QS_COPIES]
        qs_move last[QS_COPIES]
        qs_row *seen
        const uint32_t *vertex_of

    ctypedef struct qs_replica_loop:
        void (*advance)(const qs_move_table *, qs_row *, qs_row *, qs_generators *, uint64_t,
                        qs_watch *) noexcept nogil
        void (*count)(const qs_move_table *, const qs_row *, uint32_t, uint32_t *) noexcept nogil
        void (*tally)(const qs_move_table *, const qs_row *, const qs_row *, double, double *,
                      double, double *) noexcept nogil
        void (*scatter)(const qs_move_table *, const qs_particles *, qs_row *, const qs_row *,
                        qs_generators *, uint64_t, qs_triple *) noexcept nogil
        void (*mark)(const qs_particles *, uint32_t, const qs_row *, qs_row *) noexcept nogil

    const qs_replica_loop *qs_replica_loop_for(int bytes)
    int qs_bit(const qs_row *row, uint32_t copy)
    void qs_set_bit(qs_row *row, uint32_t copy, uint64_t bit)
    uint32_t qs_state_of(const qs_row *site, int planes, uint32_t copy)
    void qs_set_state(qs_row *site, int planes, uint32_t copy, uint32_t state)
