# Control variates: the table of worths, and the reading of the noise. See controls.h.

from chain cimport (
    QS_ATTEMPTS,
    QS_INFECTIONS,
    QS_NOTED,
    QS_PLAIN,
    QS_WORTH_BITS,
    leading_zeros,
    qs_noise,
    qs_sum_worths,
)

WORTH_BITS = QS_WORTH_BITS


def add_row_worths(uint32_t[::1] worths, layout):
    """Complete a table whose entries hold only each site's own worth."""
    cdef const int32_t[::1] neighbours = layout.neighbours
    cdef uint64_t slot = 0, last = neighbours.shape[0], _
    cdef uint32_t site = 0, end, degree, total
    for end, degree in zip(layout.run_end.tolist(), layout.run_degree.tolist()):
        with nogil:
            while site < end:
                total = 0
                for _ in range(degree):
                    if slot + 32 < last:
                        prefetch(&worths[neighbours[slot + 32]])
                    total += worths[neighbours[slot]] & ((1 << QS_WORTH_BITS) - 1)
                    slot += 1
                worths[site] |= total << QS_WORTH_BITS
                site += 1


cdef list drain_noise(qs_chain *chain, uint32_t first, uint32_t last, double unit):
    """The martingale's sums under hat functions of n, with knots at 1, 2, 4, ... past the sites."""
    cdef double[34] hats
    cdef double noise, upper
    cdef uint64_t n
    cdef int knot
    memset(hats, 0, sizeof(hats))
    for n in range(max(first, 1u), <uint64_t>last + 1):
        noise = chain.noise[n].jumps - chain.noise[n].expected * unit
        if chain.noise[n].jumps or chain.noise[n].expected:
            chain.noise[n] = qs_noise(0.0, 0)
        knot = 63 - leading_zeros(n)
        upper = <double>n / (<uint64_t>1 << knot) - 1
        hats[knot] += (1 - upper) * noise
        hats[knot + 1] += upper * noise
    return [hats[knot] for knot in range(65 - leading_zeros(chain.sites))]
