# Control variates: the table of reproductive values, and the reading of the noise. See controls.h.

from chain cimport (
    QS_ATTEMPTS,
    QS_DEFERRED,
    QS_INFECTIONS,
    QS_PLAIN,
    QS_SHORT_ROW,
    QS_VALUE_BITS,
    leading_zeros,
    qs_noise,
    qs_parent,
    qs_set_mode,
)

VALUE_BITS, SHORT_ROW = QS_VALUE_BITS, QS_SHORT_ROW


def add_row_values(uint32_t[::1] values, layout):
    """Complete a table whose entries hold only the reproductive value of each site."""
    cdef const int32_t[::1] neighbours = layout.neighbours
    cdef uint64_t slot = 0, last = neighbours.shape[0], _
    cdef uint32_t site = 0, end, degree, total
    for end, degree in zip(layout.run_end.tolist(), layout.run_degree.tolist()):
        with nogil:
            while site < end:
                total = 0
                for _ in range(degree):
                    if slot + 32 < last:
                        prefetch(&values[neighbours[slot + 32]])
                    total += values[neighbours[slot]] & ((1 << QS_VALUE_BITS) - 1)
                    slot += 1
                values[site] |= total << QS_VALUE_BITS
                site += 1


cdef attach_tuned_controls(Kernel kernel, controls, saved):
    cdef qs_chain *chain = kernel.chain
    attempts = QS_DEFERRED if controls.deferred else QS_ATTEMPTS
    chain.controls = QS_INFECTIONS if controls.true_rates else attempts
    chain.edge_drift, chain.site_drift = controls.edge_drift, controls.site_drift
    chain.value_cap, chain.value_per_edge = controls.value_cap, controls.value_per_edge
    parents = zeros(2 * chain.member_room, np.uint32).reshape(-1, 2)
    chain.parents = <qs_parent *>kernel.hold("parents", parents)
    for index, (first, end) in enumerate([] if saved is None else kernel.spans()):
        parents[first:end] = saved[f"parents/{index}"]
        require(np.all(parents[first:end, 0] < chain.sites), "parent")


cdef list drain_noise(qs_chain *chain):
    """The martingale's sums under hat functions of phi + 1, with knots at 1, 2, 4, ..."""
    cdef int knot, knots = 65 - leading_zeros(chain.sites) + QS_VALUE_BITS
    cdef double upper
    hats = [0.0] * knots
    for knot in range(knots - 1):
        upper = chain.noise[knot].moment / (<uint64_t>1 << knot) - chain.noise[knot].sum
        hats[knot] += chain.noise[knot].sum - upper
        hats[knot + 1] += upper
        chain.noise[knot] = qs_noise(0.0, 0.0)
    return hats
