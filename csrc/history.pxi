# Reactivation per activity time (Costa and Ferreira, 2021).

from chain cimport QS_STRAINS, prefetch, qs_expect, qs_is_active, qs_restored_state

cdef enum:
    LEAF = 8  # sites under one entry of the cumulative table: a cache line of `previous`
    QUEUE = 256  # sites drawn at a time, so that their cache misses overlap
    PATIENCE = 64  # repeats in a row, beyond what a pass over all sites costs, before that pass
    ALL_ACTIVITY = -1  # in place of a strain

cdef uint64_t LONGEST_EPOCH = 1u << 31  # healings; `current` cannot overflow
# Each epoch moves the weights one step towards their limit, and between rival regions the steps are
# small. So the epochs grow only by a constant amount, which doubles them in DOUBLING epochs. The
# start then fades faster than any power of the time, and so faster than the noise. But an epoch of
# FEW_RESTARTS could lose a region by chance, so the next one grows by the share FAST_GROWTH. The
# three numbers are choices.
cdef double DOUBLING = 10, FEW_RESTARTS = 100, FAST_GROWTH = 0.3


cdef inline void count_sites(uint32_t *counts, const uint32_t *log, uint64_t size,
                             int dropped_bits) noexcept nogil:
    cdef uint64_t at
    for at in range(size):
        if at + 32 < size:
            prefetch(&counts[log[at + 32] >> dropped_bits])
        counts[log[at] >> dropped_bits] += 1


cdef inline uint32_t state_for(const qs_chain *chain, uint32_t entry, int strain) noexcept nogil:
    """That a restart gives to the site of an entry of the log, or 0 if the entry cannot serve."""
    cdef uint32_t site = entry >> chain.state_bits, state = 1 + entry - (site << chain.state_bits)
    if strain == ALL_ACTIVITY:
        return 0 if qs_is_active(chain, site) else state
    if not chain.counted_in[state] >> strain & 1:
        return 0
    return qs_restored_state(chain, strain, site, state)


cdef inline bint activate(qs_chain *chain, uint32_t entry, int strain) noexcept nogil:
    cdef uint32_t state = state_for(chain, entry, strain)
    if state:
        qs_put(chain, entry >> chain.state_bits, state)
    return state != 0


cdef inline double area_of(const qs_chain *chain, int strain) noexcept nogil:
    """The integral of its sites over the ticks."""
    return chain.census[strain].sum + chain.census[strain].count * (
        chain.clock - chain.census[strain].since
    )


@cython.final
cdef class History(Rule):
    """Reinfect about n_a distinct sites, drawn in proportion to their numbers of healings.

    A site's weight is its count in `previous`, in `current` and in the chain's log. The counts
    change only when the log is folded into them, so no table is updated per event. Yet the
    weights are never stale: a draw falls either on a healing newer than the queue, which is one
    look-up in the log, or on the queue, which was drawn in advance from all older ones.

    With several active states, a site has a count for each, and "sites" below are such pairs.
    A lost strain comes back in the same way from its own states, and the other strains stay.
    """

    cdef uint64_t[::1] previous  # the last epoch; all earlier ones too without a window
    cdef uint32_t[::1] current  # this epoch, up to the last fold
    cdef uint64_t previous_total, current_total
    cdef uint64_t epoch_length  # in healings
    cdef bint forgets  # false keeps the whole history
    cdef uint64_t restarts  # in this epoch
    cdef double window_start, epoch_start
    cdef double window_area, epoch_area  # the chain's, at those times
    cdef double[:, ::1] strain_areas  # the same two, of each strain
    cdef readonly uint64_t epochs  # completed

    # Derived from the counts when a restart first needs them after a fold.
    cdef bint indexed
    cdef uint64_t[::1] cumulative  # weight before each leaf, and the total
    cdef uint32_t[::1] guide  # for each value >> shift, the leaf that holds the least such value
    cdef int shift
    cdef uint32_t[::1] queue
    cdef uint32_t queued
    cdef uint64_t queue_logged  # how much of the log the queue was drawn from

    def __init__(self, uint32_t sites, uint64_t first_epoch, bint forgets):
        cdef uint32_t leaves = (sites + LEAF - 1) // LEAF
        self.previous = zeros(leaves * LEAF, np.uint64)
        self.current = zeros(leaves * LEAF, np.uint32)
        self.cumulative = zeros(leaves + 1, np.uint64)
        self.guide = zeros(2 * leaves + 1, np.uint32)
        self.queue = np.zeros(QUEUE, np.uint32)
        self.strain_areas = np.zeros((QS_STRAINS, 2))
        self.forgets = forgets
        self.epoch_length = min(first_epoch, LONGEST_EPOCH) if forgets else LONGEST_EPOCH
        # Indexing costs a pass over the sites, which this many healings pay for.
        self.log_room = max(sites, 1 << 15)

    cdef double mean_activity(self, const qs_chain *chain) noexcept nogil:
        cdef uint64_t healings = self.previous_total + self.current_total + chain.logged
        cdef double area = healings * chain.lifetime
        if chain.table:
            area = chain.area - self.window_area
        return area / (chain.clock - self.window_start)

    cdef bint release_log(self, qs_chain *chain) noexcept nogil:
        cdef bint ends = self.current_total + chain.logged >= self.epoch_length
        if not ends and chain.logged < self.log_room:
            return False
        count_sites(&self.current[0], chain.log, chain.logged, 0)
        self.current_total += chain.logged
        self.indexed, self.queued, self.queue_logged = False, 0, 0
        if ends:
            self.roll(chain)
        return True

    cdef void roll(self, const qs_chain *chain) noexcept nogil:
        cdef Py_ssize_t site
        cdef uint32_t strain
        cdef double growth
        cdef uint64_t kept = not self.forgets
        for site in range(self.current.shape[0]):
            self.previous[site] = kept * self.previous[site] + self.current[site]
            self.current[site] = 0
        self.previous_total = kept * self.previous_total + self.current_total
        self.current_total = 0
        if self.forgets:
            growth = FAST_GROWTH if self.restarts < FEW_RESTARTS else 1 / (self.epochs + DOUBLING)
            self.epoch_length = min(<uint64_t>(self.epoch_length * (1 + growth)), LONGEST_EPOCH)
            self.epochs, self.restarts = self.epochs + 1, 0
            self.window_start, self.epoch_start = self.epoch_start, chain.clock
            self.window_area, self.epoch_area = self.epoch_area, chain.area
            for strain in range(chain.strains):
                self.strain_areas[strain, 0] = self.strain_areas[strain, 1]
                self.strain_areas[strain, 1] = area_of(chain, strain)

    cdef void index(self) noexcept nogil:
        cdef Py_ssize_t leaf, site, cell = 0
        cdef uint64_t total = 0
        self.shift = 0
        while (self.previous_total + self.current_total) >> self.shift >= <uint64_t>len(self.guide):
            self.shift += 1
        for leaf in range(self.cumulative.shape[0] - 1):
            for site in range(leaf * LEAF, (leaf + 1) * LEAF):
                total += self.previous[site] + self.current[site]
            self.cumulative[leaf + 1] = total
            while <uint64_t>cell << self.shift < total:
                self.guide[cell] = leaf
                cell += 1
        self.indexed = True

    cdef void fill_queue(self, qs_chain *chain) noexcept nogil:
        cdef uint64_t[QUEUE] values
        cdef uint32_t[QUEUE] places, sites
        cdef uint64_t value
        cdef int at, counted = 0
        for at in range(QUEUE):
            value = qs_below(&chain.rng, self.previous_total + self.current_total + chain.logged)
            self.queue[at] = chain.log[value if value < chain.logged else 0]
            places[counted], values[counted] = at, value - chain.logged
            counted += value >= chain.logged
        self.find_sites(values, sites, counted)
        for at in range(counted):
            self.queue[places[at]] = sites[at]
        self.queued, self.queue_logged = QUEUE, chain.logged

    cdef void find_sites(self, uint64_t *values, uint32_t *sites, int size) noexcept nogil:
        """Where these cumulative counts fall. Each pass prefetches what the next one reads."""
        cdef uint64_t running
        cdef uint32_t leaf, site, passed
        cdef int at
        if size and not self.indexed:
            self.index()
        for at in range(size):
            sites[at] = self.guide[values[at] >> self.shift]
            prefetch(&self.cumulative[sites[at] + 1])
        for at in range(size):
            leaf = sites[at]
            leaf += self.cumulative[leaf + 1] <= values[at]  # the common case, without a branch
            while self.cumulative[leaf + 1] <= values[at]:
                leaf += 1
            values[at] -= self.cumulative[leaf]
            sites[at] = leaf * LEAF
            prefetch(&self.previous[leaf * LEAF])
            prefetch(&self.current[leaf * LEAF])
        for at in range(size):
            running, passed = 0, 0
            for site in range(LEAF - 1):
                running += self.previous[sites[at] + site] + self.current[sites[at] + site]
                passed += running <= values[at]
            sites[at] += passed

    cdef inline uint32_t draw(self, qs_chain *chain) noexcept nogil:
        if self.queued == 0:
            self.fill_queue(chain)
        cdef uint64_t age = qs_below(
            &chain.rng, self.previous_total + self.current_total + chain.logged
        )
        if self.queue_logged + age < chain.logged:
            return chain.log[self.queue_logged + age]
        self.queued -= 1
        qs_expect(chain, self.queue[self.queued - min(self.queued, 2u)] >> chain.state_bits)
        return self.queue[self.queued]

    cdef bint infect_by_search(self, qs_chain *chain, int strain) noexcept nogil:
        """One draw among the sites not yet infected. False if none of them has any weight."""
        cdef uint64_t at, weight, total = 0, counted = chain.sites << chain.state_bits
        cdef uint32_t site, chosen = 0
        for at in range(counted + chain.logged):
            site = at if at < counted else chain.log[at - counted]
            weight = self.previous[site] + self.current[site] if at < counted else 1
            if weight and state_for(chain, site, strain):
                total += weight
                if qs_below(&chain.rng, total) < weight:
                    chosen = site
        if total:
            activate(chain, chosen, strain)
        return total > 0

    cdef void restart(self, qs_chain *chain) noexcept nogil:
        cdef uint32_t strain
        cdef double area
        self.restarts += 1
        if not self.previous_total + self.current_total + chain.logged:
            qs_reflect(chain)
            return
        if not chain.strains:
            self.reactivate(chain, self.mean_activity(chain), ALL_ACTIVITY)
        for strain in range(chain.strains):
            if chain.lost >> strain & 1:
                area = area_of(chain, strain) - self.strain_areas[strain, 0]
                self.reactivate(chain, area / (chain.clock - self.window_start), strain)
        restart_at_hubs(chain)  # a strain that has yet to be logged

    cdef inline void reactivate(self, qs_chain *chain, double mean, int strain) noexcept nogil:
        cdef uint32_t repeats = 0, wanted = <uint32_t>(mean + qs_uniform(&chain.rng))
        wanted = min(max(wanted, 1u), chain.sites)
        while (chain.infected if strain == ALL_ACTIVITY else chain.census[strain].count) < wanted:
            if activate(chain, self.draw(chain), strain):
                repeats = 0
            elif repeats < PATIENCE + (chain.sites + chain.logged) // 8:
                repeats += 1
            elif not self.infect_by_search(chain, strain):
                break

    def state(self):
        return {
            "previous": np.asarray(self.previous),
            "current": np.asarray(self.current),
            "queue": np.asarray(self.queue)[:self.queued],
            "queue_logged": self.queue_logged,
            "epochs": self.epochs,
            "restarts": self.restarts,
            "epoch_length": self.epoch_length,
            "starts": [self.window_start, self.epoch_start],
            "areas": [self.window_area, self.epoch_area],
            "strain_areas": np.asarray(self.strain_areas),
        }

    def restore(self, state):
        previous, current, queue = state["previous"], state["current"], state["queue"]
        require(np.all(queue < len(current)), "history")
        np.asarray(self.previous)[:] = previous
        np.asarray(self.current)[:] = current
        np.asarray(self.queue)[:len(queue)] = queue
        self.previous_total, self.current_total = previous.sum(), current.sum(dtype=np.uint64)
        self.queued, self.indexed = len(queue), False
        self.queue_logged, self.restarts = state["queue_logged"], state.get("restarts", 0)
        self.epochs, self.epoch_length = state["epochs"], state["epoch_length"]
        self.window_start, self.epoch_start = state["starts"]
        self.window_area, self.epoch_area = state.get("areas", (0, 0))
        np.asarray(self.strain_areas)[:] = state.get("strain_areas", 0)
