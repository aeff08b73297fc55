# The copies of a process of particles.h: their starts, their active sites and their restarts.

from population cimport QS_EMPTYING, QS_LOW_PILES, QS_PAIRS, QS_PILES, qs_particles, qs_triple

PARTICLE_RULES = {"pairs": QS_PAIRS, "low piles": QS_LOW_PILES, "piles": QS_PILES}
EMPTYING = QS_EMPTYING

# Below its threshold, a sandpile lives longest if its grains have gathered in one place, which the
# copies would never find by themselves. So the high start has a heap of so many grains, two on each
# site. The number is a choice: a larger heap would take longer to melt above the threshold.
cdef uint32_t HEAP = 256


@cython.final
cdef class Particles(Copies):
    """The pair contact process starts with every site occupied, or with one pair if `low`. A
    sandpile starts with a heap and its other grains on random sites, or with all of them spread
    evenly if `low`.

    Nothing moves in a copy that has died out. So RAT finds the absorbing configuration as it was
    left, and the absorbing move is the last one that has changed the copy.
    """

    cdef qs_particles particles
    cdef uint32_t grains
    cdef qs_triple last[QS_COPIES]

    cdef read(self, moves):
        Copies.read(self, moves)
        rule, self.grains, indptr, neighbours = moves.particles
        self.particles.rule = PARTICLE_RULES[rule]
        self.particles.stride = self.plane_rows(moves.sites)
        self.particles.indptr = <const uint32_t *>address(indptr)
        self.particles.neighbours = <const uint32_t *>address(neighbours)
        self.particles.depth = <uint32_t *>self.hold("depth", 1, np.uint32)
        self.particles.depth[0] = min(moves.planes, 4)  # the loop is fastest at this depth
        self.table.planes = 1  # of `shown`
        self.shown = <qs_row *>self.hold(None, padded(moves.sites) * QS_WORDS, np.uint64)

    cdef size_t plane_rows(self, size_t sites):
        """Eight spare rows keep the planes of one site out of each other's way in the cache."""
        return padded(sites) + 8

    def state(self):
        """Views of live memory, without the planes that have never been used."""
        words = self.particles.depth[0] * <size_t>self.particles.stride * QS_WORDS
        return self.arrays | {"rows": self.arrays["rows"][:words]}

    cdef load(self, state):
        depth = np.clip(state["depth"][0], self.particles.depth[0], self.owner.planes)
        self.particles.depth[0] = depth
        Copies.load(self, state)
        if depth != self.particles.depth[0] or (self.grains and np.any(self.held() != self.grains)):
            raise ValueError("the saved population does not fit this simulation")

    def held(self):
        """The number of particles in each copy."""
        cdef uint32_t[::1] found = np.empty(QS_COPIES, np.uint32)
        cdef size_t plane
        total = np.zeros(QS_COPIES, np.int64)
        for plane in range(self.particles.depth[0]):
            self.loop.count(&self.table, self.row_of(0, plane), 2, &found[0])
            total += np.asarray(found, np.int64) << plane * (self.particles.rule == QS_PILES)
        return total

    cdef place(self, bint low):
        cdef uint32_t copy
        if self.particles.rule == QS_PAIRS and not low:
            self.arrays["rows"].reshape(-1, QS_WORDS)[self.eligible] = ALL
        for copy in range(QS_COPIES if self.grains else 0):
            self.drop_grains(copy, low)
        self.count(0)
        for copy in range(QS_COPIES):
            if not self.n[copy]:
                self.activate(self.any_site(), copy)

    cdef void drop_grains(self, uint32_t copy, bint evenly) noexcept nogil:
        """Fewer than two layers of grains are dropped one by one, onto full layers of the rest.

        On a bipartite network, the Manna model conserves the parity of the grains on one side. The
        last grain therefore always falls at random, so that both starts have both parities.
        """
        cdef uint64_t sites = self.table.sites, site, grain, offset = self.any_site()
        cdef uint32_t layers = max(self.grains // sites, 1u) - 1
        cdef uint64_t loose = self.grains - layers * sites
        for site in range(sites if layers else 0):
            self.add(site, copy, layers)
        for grain in range(loose):
            site = self.eligible[grain // 2]
            if evenly:
                site = (offset + grain * sites // loose) % sites
            if grain == loose - 1 or (grain >= HEAP and not evenly):
                site = self.any_site()
            while self.particles.rule == QS_LOW_PILES and self.height(site, copy) == 2:
                site = self.any_site()
            self.add(site, copy, 1)

    cdef inline qs_row *row_of(self, size_t site, size_t plane) noexcept nogil:
        return self.rows + plane * self.particles.stride + site

    cdef inline uint32_t height(self, size_t site, uint32_t copy) noexcept nogil:
        """The particles on a site."""
        cdef uint32_t found = 0, binary = self.particles.rule == QS_PILES
        cdef size_t plane
        for plane in range(self.particles.depth[0]):
            found += qs_bit(self.row_of(site, plane), copy) << plane * binary
        return found

    cdef inline void add(self, size_t site, uint32_t copy, int particles) noexcept nogil:
        cdef uint32_t digits = self.height(site, copy) + particles
        cdef size_t plane
        if self.particles.rule == QS_LOW_PILES:
            digits |= digits >> 1
        while digits >> self.particles.depth[0]:
            self.particles.depth[0] += 1
        for plane in range(self.particles.depth[0]):
            qs_set_bit(self.row_of(site, plane), copy, digits >> plane & 1)

    cdef bint is_active(self, uint32_t site, uint32_t copy) noexcept nogil:
        cdef uint32_t at
        if self.particles.rule != QS_PAIRS or not self.height(site, copy):
            return self.height(site, copy) >= 2
        for at in range(self.particles.indptr[site], self.particles.indptr[site + 1]):
            if self.height(self.particles.neighbours[at], copy):
                return True
        return False

    cdef void count(self, uint32_t censuses) noexcept nogil:
        self.row_count = self.particles.depth[0] * <size_t>self.particles.stride
        self.loop.mark(&self.particles, self.table.sites, self.rows, self.shown)
        Copies.count(self, censuses)

    cdef void run(self, qs_row *rows, qs_row *masks, qs_generators *generators, uint64_t moves,
                  qs_watch *watch) noexcept nogil:
        self.loop.scatter(&self.table, &self.particles, rows, masks, generators, moves,
                          &self.last[0] if watch else NULL)

    cdef uint32_t revive(self, uint32_t copy) noexcept nogil:
        """RAT activates sites until as many are active as it wants. The last pair may overshoot."""
        cdef int rule = UNIFORM if self.scattering else self.rule
        cdef qs_triple move = self.last[copy]
        cdef uint32_t active = 0, wanted = self.wanted(self.history) if rule == RAT else 1, site
        if rule == RBC and self.particles.rule == QS_PAIRS:
            return self.occupy(move.a, copy) + self.occupy(move.b, copy)
        if rule == RBC:  # both grains have gone, or a neighbour would be active
            self.add(move.a, copy, 2)
            self.add(move.b, copy, -1)
            self.add(move.c, copy, -1)
            return 1
        while active < wanted:
            site = self.draw(self.history) if rule == RAT else self.any_site()
            if not self.is_active(site, copy):
                active += self.activate(site, copy)
        return active

    cdef uint32_t activate(self, uint32_t site, uint32_t copy) noexcept nogil:
        """Make an inactive site active, and return the number of sites that this has activated.

        A site of a sandpile takes the grains that it lacks from random inactive sites. A site of
        the pair contact process is occupied, and so is a random neighbour if none is yet.
        """
        cdef uint32_t first = self.particles.indptr[site], other, gained
        if self.particles.rule == QS_PAIRS:
            gained = self.occupy(site, copy)
            if gained:
                return gained
            other = first + qs_below(self.rng(), self.particles.indptr[site + 1] - first)
            return self.occupy(self.particles.neighbours[other], copy)
        while self.height(site, copy) < 2:
            other = self.any_site()
            if other != site and self.height(other, copy) == 1:
                self.add(other, copy, -1)
                self.add(site, copy, 1)
        return 1

    cdef uint32_t occupy(self, uint32_t site, uint32_t copy) noexcept nogil:
        """Return the number of sites that have become active."""
        cdef uint32_t at, other, gained = 0
        if self.height(site, copy):
            return 0
        for at in range(self.particles.indptr[site], self.particles.indptr[site + 1]):
            other = self.particles.neighbours[at]
            if self.height(other, copy) and not self.is_active(other, copy):
                gained += 1
        self.add(site, copy, 1)
        return gained + self.is_active(site, copy)
