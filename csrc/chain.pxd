# chain.h states what each field holds.
from libc.stdint cimport int8_t, int32_t, uint8_t, uint16_t, uint32_t, uint64_t
from rng cimport qs_rng


cdef extern from "dispatch.h" nogil:
    enum:
        QS_SIS, QS_MULTIPLEX, QS_CP, QS_SIRS, QS_TABLE
        QS_LISTS, QS_STATES, QS_STRAINS, QS_CENSUSES, QS_BIN_SHIFT, QS_NOTHING, QS_DRAWN
        QS_BY_SITE, QS_BY_RUN, QS_BY_CELL, QS_SMALL
        QS_CLASSES, QS_IMMUNE, QS_BATCH, QS_LANES, QS_GRAIN
        QS_PLAIN, QS_ATTEMPTS, QS_DEFERRED, QS_INFECTIONS, QS_VALUE_BITS, QS_SHORT_ROW

    const uint32_t QS_BARRED

    ctypedef struct qs_member:
        uint32_t site, slot, row, degree

    ctypedef struct qs_run:
        uint32_t end, origin, degree

    ctypedef struct qs_class:
        uint64_t healing, crossing, edge_scale, edge_shift
        qs_member *first
        uint32_t count

    ctypedef struct qs_pick:
        qs_class *kind
        qs_member *member

    ctypedef struct qs_sums:
        int32_t cumulative[QS_CLASSES]
        uint64_t total

    ctypedef struct qs_noise:
        double sum, moment

    ctypedef struct qs_mode:
        double phi, reach

    ctypedef struct qs_census:
        double count, since, sum, squares

    ctypedef struct qs_parent:
        pass

    ctypedef struct qs_contacts:
        const int32_t *neighbours
        const float *weights
        const double *sending
        const double *susceptibility
        const float *strength
        int grain
        double scale
        uint32_t *alias
        uint32_t site_bits

    ctypedef struct qs_state:
        double fixed, healing, crossing, attempting, least
        int8_t exit
        int8_t[16] effect
        uint8_t listed, infects
        double[16] fixed_to, healing_to
        double[16][16] chance
        double fixed_gain, healing_gain, arc_rate
        double[16] gain

    ctypedef struct qs_spans:
        pass

    ctypedef struct qs_totals:
        uint64_t total

    ctypedef struct qs_groups:
        uint32_t count, large
        int on_all, flat
        const uint32_t *indptr
        const int32_t *members
        uint32_t[6] end, origin
        uint16_t *infected
        const double *coefficient
        const double *power
        const uint32_t *least
        const double *chance

    ctypedef struct qs_table:
        qs_groups groups
        int confined
        const double *susceptibility
        qs_totals totals
        const uint8_t *class_of_bin
        uint32_t *member_of
        qs_spans *spans
        const double *healing
        const double *self_contact
        const double *reach
        qs_contacts contacts
        qs_state[16] states

    ctypedef struct qs_chain:
        qs_table *table
        uint32_t states, active_states, state_bits
        uint32_t founders, censuses, strains, lost
        uint8_t founder[QS_STATES]
        uint32_t counted_in[QS_STATES]
        qs_census census[QS_CENSUSES]
        const uint8_t *restored
        uint64_t changes
        double area
        int model
        uint32_t sites, layers
        uint64_t slots, member_room, log_room, run_count, cell_count
        const int32_t *neighbours
        const qs_run *runs
        const uint32_t *run_index
        const uint32_t *site_of
        const uint32_t *place_of
        qs_class classes[QS_LISTS]
        qs_sums sums
        uint32_t infected
        qs_member *members
        uint64_t *blocked
        uint32_t *immune_place
        qs_pick next
        uint32_t entered, marks
        uint64_t *marked
        uint32_t *difference
        double clock, lifetime
        double *histogram
        uint32_t *log
        uint64_t logged, healings, phantoms, wanings
        const uint32_t *values
        uint32_t value_mask
        int controls
        qs_mode mode
        double edge_drift, site_drift
        uint32_t value_cap
        float value_per_edge
        qs_parent *parents
        qs_noise[64] noise
        qs_rng rng
        uint64_t lanes[4 * QS_LANES]
        uint64_t words[2 * QS_BATCH]
        uint32_t used
        int crowded

    ctypedef struct qs_loop:
        void (*refill)(qs_chain *) noexcept nogil
        void (*steps[8])(qs_chain *, uint32_t, double) noexcept nogil

    const qs_loop qs_loop_coupled
    const qs_loop *qs_select_loop(int model, bint portable)
    uint64_t qs_cell(uint32_t site)
    int qs_lists(const qs_chain *chain)
    uint32_t qs_count_members(const qs_chain *chain)
    uint32_t qs_state_at(const qs_chain *chain, int index, uint32_t place)
    uint32_t qs_list_sites(const qs_chain *chain, uint32_t *sites, uint32_t *states)
    void qs_sum_by_state(const qs_chain *chain, const uint32_t *values, uint64_t *sums)
    void qs_change_to(qs_chain *chain, const uint32_t *pairs, uint32_t count, uint8_t *wanted)
    bint qs_is_active(const qs_chain *chain, uint32_t site)
    bint qs_is_active_state(const qs_chain *chain, uint32_t state)
    void qs_expect(const qs_chain *chain, uint32_t site)
    void qs_put(qs_chain *chain, uint32_t site, uint32_t state)
    uint32_t qs_restored_state(const qs_chain *chain, uint32_t strain, uint32_t site,
                               uint32_t drawn)
    void qs_restart_at(qs_chain *chain, uint32_t site)
    bint qs_is_absorbed(const qs_chain *chain)
    void qs_reflect(qs_chain *chain)
    void qs_clear(qs_chain *chain, bint all)
    void qs_table_add(qs_chain *chain, uint32_t site, uint32_t state)
    void qs_shape_list(qs_chain *chain, int index, uint32_t first, uint64_t weight, double tick)
    double qs_arc_factor(const qs_contacts *contacts, uint32_t slot)
    void qs_fill_alias(const qs_contacts *contacts, uint32_t site, uint32_t row, uint32_t degree,
                       uint32_t nobody, uint64_t *units, uint32_t *stack)
    bint qs_place_group(qs_chain *chain, qs_totals *totals, uint32_t group)
    void qs_set_mark(qs_chain *chain, uint32_t site, int mark)
    void qs_seed_any_mark(qs_chain *chain)
    const qs_run *qs_run_of(const qs_chain *chain, uint32_t site)
    void qs_set_mode(qs_chain *chain)
    void qs_settle(qs_chain *chain)
    void qs_shape_class(qs_chain *chain, int index, uint32_t first, uint32_t weight)

    void prefetch "__builtin_prefetch"(const void *address)
    int trailing_zeros "__builtin_ctzll"(uint64_t bits)
    int leading_zeros "__builtin_clzll"(uint64_t bits)
