# Searches of the network, on the kernel's own rows.

from libc.stdint cimport uint8_t

from chain cimport qs_run_of


cdef inline uint32_t contact(const qs_chain *chain, const qs_run *run, uint32_t site,
                             uint32_t index) noexcept nogil:
    """A site's neighbours, and after them its vertex in each layer."""
    if index < run.degree:
        return chain.neighbours[<uint32_t>(run.origin + site * run.degree + index)]
    return chain.site_of[chain.place_of[site] // chain.layers * chain.layers + index - run.degree]


cdef void label_clusters(const qs_chain *chain, const uint32_t *counts, uint32_t least,
                         bint across_layers, uint32_t *labels, uint32_t *stack) noexcept nogil:
    """See Kernel.clusters. `labels` begins as zeros, and `stack` has room for every site."""
    cdef uint32_t label = 0, depth, first, site, index, other
    cdef uint32_t twins = chain.layers if across_layers and chain.layers > 1 else 0
    cdef const qs_run *run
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
                other = contact(chain, run, site, index)
                if not labels[other]:
                    labels[other] = label
                    if counts[other] >= least:
                        stack[depth] = other
                        depth += 1


cdef void lower_distances(const qs_chain *chain, uint8_t *distance, uint32_t *queue,
                          uint32_t end) noexcept nogil:
    """Breadth first from the `end` sites in `queue`, which has room for every site."""
    cdef uint32_t at = 0, site, index, other, twins = chain.layers if chain.layers > 1 else 0
    cdef const qs_run *run
    while at < end:
        site = queue[at]
        at += 1
        run = qs_run_of(chain, site)
        for index in range(run.degree + twins):
            other = contact(chain, run, site, index)
            if distance[other] > distance[site] + 1:
                distance[other], queue[end] = distance[site] + 1, other
                end += 1
