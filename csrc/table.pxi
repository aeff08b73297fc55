# Sets up the tables of table.h and contacts.h from what simulation/ has worked out.

from libc.stdint cimport uint16_t

from chain cimport (
    QS_BIN_SHIFT,
    QS_BY_CELL,
    QS_BY_RUN,
    QS_BY_SITE,
    QS_DRAWN,
    QS_NOTHING,
    QS_SMALL,
    qs_arc_factor,
    qs_contacts,
    qs_fill_alias,
    qs_groups,
    qs_place_group,
    qs_shape_list,
    qs_spans,
    qs_state,
    qs_table,
)

BIN_SHIFT, SMALL_GROUP = QS_BIN_SHIFT, QS_SMALL
GRAINS = {"site": QS_BY_SITE, "run": QS_BY_RUN, "cell": QS_BY_CELL}


cdef void *address(array) except? NULL:
    """Of a contiguous array that its owner keeps alive; NULL for None."""
    if array is None:
        return NULL
    if not array.flags.c_contiguous:
        raise ValueError("the kernel needs contiguous arrays")
    return <void *><size_t>array.ctypes.data


cdef qs_contacts view_contacts(layout, contacts) except *:
    return qs_contacts(
        <int32_t *>address(layout.neighbours), <float *>address(contacts.weights),
        <double *>address(contacts.sending), <double *>address(contacts.susceptibility),
        <float *>address(contacts.strength), GRAINS[contacts.grain], contacts.scale,
        <uint32_t *>address(contacts.alias), layout.target_bits,
    )


def row_sums(layout, contacts):
    """For each site, the weights of its arcs times the susceptibilities at their ends."""
    cdef qs_contacts view = view_contacts(layout, contacts)
    cdef double[::1] sums = np.zeros(layout.sites)
    cdef uint32_t site = 0, slot = 0, end, degree, _
    for end, degree in zip(layout.run_end.tolist(), layout.run_degree.tolist()):
        with nogil:
            while site < end:
                for _ in range(degree):
                    sums[site] += qs_arc_factor(&view, slot)
                    slot += 1
                site += 1
    return np.asarray(sums)


def cell_sizes(uint32_t sites):
    """The number of sites in each cell: see qs_cell."""
    cdef Py_ssize_t[::1] sizes = np.zeros(qs_cell(sites - 1) + 1, np.intp)
    cdef uint32_t site
    for site in range(sites):
        sizes[qs_cell(site)] += 1
    return np.asarray(sizes)


def fill_alias(layout, contacts):
    cdef qs_contacts view = view_contacts(layout, contacts)
    cdef uint64_t[::1] units = np.empty(layout.run_degree[0] + 1, np.uint64)
    cdef uint32_t[::1] stack = np.empty(layout.run_degree[0] + 1, np.uint32)
    cdef uint32_t site = 0, row = 0, end, degree, nobody
    cdef bint of_groups = layout.groups is not None
    for end, degree in zip(layout.run_end.tolist(), layout.run_degree.tolist()):
        with nogil:
            while site < end:
                if view.strength[qs_cell(site) if view.grain == QS_BY_CELL else site]:
                    nobody = (1u << view.site_bits) - 1 if of_groups else site
                    qs_fill_alias(&view, site, row, degree, nobody, &units[0], &stack[0])
                site, row = site + 1, row + degree


cdef int outcome(weights, bint sure) except -3:
    """What a row of rates or chances leads to, where no random number is needed for that."""
    states = np.flatnonzero(weights)
    if not len(states):
        return QS_NOTHING
    return states[0] if sure and len(states) == 1 else QS_DRAWN


cdef attach_groups(Kernel kernel, qs_groups *own, groups, rates):
    sizes = groups.sizes
    own.count, own.large, own.on_all = len(sizes), rates.large, rates.on_all
    own.flat = np.all(rates.power[1:] == 1)
    own.indptr = <uint32_t *>kernel.hold("group_indptr", groups.indptr)
    own.members = <int32_t *>kernel.hold("group_members", groups.members)
    own.infected = <uint16_t *>kernel.hold("group_infected", zeros(rates.large, np.uint16))
    own.coefficient = <double *>address(rates.coefficient)
    own.power = <double *>address(rates.power)
    own.least, own.chance = <uint32_t *>address(rates.least), <double *>address(rates.chance)
    for size in range(2, QS_SMALL + 1):
        own.end[size] = end = int(np.count_nonzero(sizes >= size))
        own.origin[size] = (int(groups.indptr[end]) - end * int(size)) & 0xFFFFFFFF


cdef attach_table(Kernel kernel, layout, rates):
    cdef qs_chain *chain = kernel.chain
    cdef qs_table *table = <qs_table *>kernel.hold("table", zeros(sizeof(qs_table), np.uint8))
    cdef qs_state *own
    chain.table, kernel.arrays["rates"] = table, rates
    table.contacts = view_contacts(layout, rates.contacts)
    table.healing = <double *>address(rates.healing)
    table.susceptibility = <double *>address(layout.site_rates.susceptibility)
    table.self_contact = <double *>address(rates.contacts.self_contact)
    table.class_of_bin = <uint8_t *>address(rates.class_of_bin)
    spans = kernel.reserve_members("spans", np.uint64, 2)
    table.spans = <qs_spans *>address(spans)
    if rates.groups is not None:
        attach_groups(kernel, &table.groups, layout.groups, rates.groups)
    if rates.tracks_members:
        places = zeros(chain.sites + table.groups.large, np.uint32)
        places[chain.sites:] = QS_BARRED
        table.member_of = <uint32_t *>kernel.hold("member_of", places)
    for index, kind in enumerate(rates.classes):
        qs_shape_list(chain, index, kind.first, kind.weight, rates.tick)
        chain.classes[index].healing = kind.healing
    for index, state in enumerate(rates.states):
        own = &table.states[index]
        own.fixed, own.healing = state.fixed.sum(), state.healing.sum()
        own.crossing, own.attempting = state.crossing, state.attempting
        own.least, own.listed, own.infects = state.least, state.listed, state.infects
        own.exit = outcome(state.fixed + state.healing, not state.crossing)
        active = np.array([qs_is_active_state(chain, to) for to in range(chain.states)], float)
        own.fixed_gain = (state.fixed * (active - active[index])).sum()
        own.healing_gain = (state.healing * (active - active[index])).sum()
        own.arc_rate = state.attempting / rates.contacts.scale
        for first in range(chain.states):
            own.gain[first] = (state.chance[first] * (active - active[first])).sum()
            own.fixed_to[first], own.healing_to[first] = state.fixed[first], state.healing[first]
            own.effect[first] = outcome(state.chance[first], state.chance[first].max() == 1)
            for second in range(chain.states):
                own.chance[first][second] = state.chance[first, second]


cdef restore_table(Kernel kernel, state):
    """The large groups must have their counts before any is put in its place."""
    cdef qs_chain *chain = kernel.chain
    cdef qs_table *table = chain.table
    cdef uint32_t large = table.groups.large
    seen = np.zeros(chain.sites + large, np.uint8)
    lists = [np.asarray(state[f"members/{index}"], np.uint32) for index in range(QS_LISTS)]
    if large:
        indptr, members = kernel.arrays["group_indptr"], kernel.arrays["group_members"]
        infected = np.isin(members[:indptr[large]], np.concatenate(lists)[:, 0])
        kernel.arrays["group_infected"][:] = np.add.reduceat(infected, indptr[:large], dtype=int)
    table.groups.large = 0
    for index, members in enumerate(lists):
        kernel.restore_class(index, members, np.asarray(state[f"states/{index}"], np.uint8), seen)
    table.groups.large = large
    require(seen.all() or not table.states[0].listed, "site")
    chain.changes, chain.area = int(state["changes"]), state["area"]
