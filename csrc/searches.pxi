# A search of the network, on the kernel's own rows.

from libc.stdint cimport uint8_t

from chain cimport qs_run_of


cdef struct Reached:
    const int32_t *sites
    uint32_t count


cdef unentered(const qs_chain *chain):
    """A flag for each group, so that a search goes through it once."""
    return np.zeros((chain.table.groups.count if chain.table else 0) + 1, np.uint8)


cdef inline Reached reach(const qs_chain *chain, const qs_run *run, uint32_t site,
                          uint32_t index, uint8_t *entered) noexcept nogil:
    """A site's neighbours or the members of its groups, and then its vertex in each layer."""
    if index >= run.degree:
        index += chain.place_of[site] // chain.layers * chain.layers - run.degree
        return Reached(<int32_t *>chain.site_of + index, 1)
    cdef uint32_t slot = run.origin + site * run.degree + index
    cdef const int32_t *entry = chain.neighbours + slot
    if not (chain.table and chain.table.groups.count):
        return Reached(entry, 1)
    cdef const uint32_t *ends = chain.table.groups.indptr + entry[0]
    cdef uint32_t count = 0 if entered[entry[0]] else ends[1] - ends[0]
    entered[entry[0]] = True
    return Reached(chain.table.groups.members + ends[0], count)


cdef void label_clusters(const qs_chain *chain, const uint32_t *counts, uint32_t least,
                         bint across_layers, uint32_t *labels, uint32_t *stack,
                         uint8_t *entered) noexcept nogil:
    """See Kernel.clusters. `labels` begins as zeros, and `stack` has room for every site."""
    cdef uint32_t label = 0, depth, first, site, index, other
    cdef uint32_t twins = chain.layers if across_layers and chain.layers > 1 else 0
    cdef const qs_run *run
    cdef Reached reached
    for first in range(chain.sites):
        if counts[first] < least or labels[first]:
            continue
        label += 1
        labels[first], stack[0], depth = label, first, 1
        while depth:
            depth -= 1
            site = stack[depth]
            run = qs_run_of(chain, site)
            for index in range(run.degree + twins):
                reached = reach(chain, run, site, index, entered)
                for other in reached.sites[:reached.count]:
                    if not labels[other]:
                        labels[other] = label
                        if counts[other] >= least:
                            stack[depth] = other
                            depth += 1
