# The rate of a rare switch, by forward flux sampling with branched growth (Allen, Frenkel and ten
# Wolde, J. Chem. Phys. 124, 024102, 2006).

cdef enum:
    FAR = 31  # edges from a region, beyond which distances are not told apart
    LEVELS = 128
    MOST_COPIES = 64  # at one level

# A tree stops branching after half as many steps as the main chain has taken, within these bounds.
cdef uint64_t SMALL_TREE = 1 << 20, LARGEST_TREE = 1 << 25
cdef double MOST_PLANTED = 4  # trees for one departure from level 0
cdef double EFFORT = 2  # steps in trees for each step of the main chain

FARTHEST = FAR

# A configuration that has reached a new level, and the copies that have yet to start from it.
cdef struct Branch:
    size_t offset  # in the buffer of its sites, which their states follow after `room` places
    uint32_t sites, room
    int level
    uint32_t copies
    double weight  # of each copy
    double age  # ticks since the main chain left level 0


cdef inline uint32_t stride_of(const qs_chain *chain) noexcept nogil:
    """Steps between two looks, each of which costs a pass over the infected sites. What happens
    in between biases nothing: the configurations that are looked at form a Markov chain too."""
    return 8 + chain.infected // 6


@cython.final
cdef class Splitter:
    """Advances `main` as Kernel.advance does, and measures how often it would switch a region.

    A configuration's coordinate is the number of infected sites in the region or, with none, minus
    the distance of the nearest. `level_of` maps coordinate + FARTHEST to a level, from 0 in the
    present state to the highest in the other. Each time that `main` leaves level 0, a tree of
    copies runs on the kernel `copy`. A copy ends back at level 0, and at each new level it splits,
    or risks being dropped, with its weight conserved on average. So the weight that reaches the
    top has the mean of the number of switches, whatever the levels and numbers of copies. These
    adapt until every level is reached about equally often, at a set cost.

    A copy at the top goes on for as long again. It counts if it is then beyond `middle`, or gets
    there before it is back at level 0.
    """

    cdef Kernel main, copy
    cdef const uint8_t[::1] distance, level_of
    cdef int top, middle
    cdef bint rising
    cdef public double patience  # ticks, after which a copy that is still under way is lost
    cdef public bint switched  # `main` itself has reached the top; the caller puts it back
    cdef uint32_t *buffer
    cdef size_t room
    cdef Branch[LEVELS] stack

    cdef uint64_t next_look, main_steps, trees
    cdef bint armed  # `main` has been at level 0 since its last tree
    cdef double planting  # arrivals wanted at each level, for each departure from level 0
    cdef double wanted  # its sum over the departures
    cdef double[LEVELS] started, advanced  # copies at each level, and those that got higher
    # Since `take`: the weight at the top, its product with the age, the weight lost, and the sum
    # of the squares of each tree's weight at the top.
    cdef double[4] sums

    def __init__(self, Kernel main, Kernel copy, distance, level_of, int middle, state=None):
        self.main, self.copy, self.distance, self.level_of = main, copy, distance, level_of
        self.top, self.rising = np.max(level_of), level_of[0] == 0
        require(0 < self.top < LEVELS and len(distance) == main.chain.sites, "levels")
        self.middle, self.patience, self.next_look = middle, INFINITY, main.taken
        if state is not None:
            self.next_look, self.main_steps, self.trees, self.armed = state["integers"].tolist()
            self.wanted, self.patience = state["reals"].tolist()
            self.started, self.advanced = state["started"].tolist(), state["advanced"].tolist()
            self.sums = state["sums"].tolist()

    def __dealloc__(self):
        free(self.buffer)

    def state(self):
        return {
            "integers": np.array([self.next_look, self.main_steps, self.trees, self.armed]),
            "reals": np.array([self.wanted, self.patience]),
            "started": np.array(self.started),
            "advanced": np.array(self.advanced),
            "sums": np.array(self.sums),
        }

    def take(self):
        taken = np.array(self.sums)
        memset(self.sums, 0, sizeof(self.sums))
        return taken

    def advance(self, uint64_t steps, double deadline):
        cdef bint succeeded
        with nogil:
            succeeded = self.run(self.main.taken + steps, deadline)
        if not succeeded:
            raise MemoryError
        return self.main.chain.clock >= deadline

    cdef int locate(self, const qs_chain *chain) noexcept nogil:
        cdef int inside = 0, index
        cdef uint8_t nearest = FAR, distance
        cdef uint32_t place
        for index in range(qs_lists(chain)):
            for place in range(chain.classes[index].count):
                if chain.states > 2 or chain.table:
                    if not qs_is_active_state(chain, qs_state_at(chain, index, place)):
                        continue
                distance = self.distance[chain.classes[index].first[place].site]
                inside += distance == 0
                nearest = min(nearest, distance)
        return inside if inside else -<int>nearest

    cdef inline int level(self, const qs_chain *chain) noexcept nogil:
        return self.level_of[min(self.locate(chain) + FAR, self.level_of.shape[0] - 1)]

    cdef bint run(self, uint64_t last_step, double deadline) noexcept nogil:
        cdef qs_chain *chain = self.main.chain
        cdef uint32_t stride
        cdef int level
        while self.main.taken < last_step and chain.clock < deadline and not self.switched:
            if not self.main.run(min(last_step, self.next_look), deadline):
                return False
            if self.main.taken < self.next_look:
                continue
            stride = stride_of(chain)
            self.next_look += stride
            self.main_steps += stride
            level = self.level(chain)
            if level and self.armed and not self.grow(level):
                return False
            self.armed, self.switched = level == 0, level == self.top
        return True

    cdef bint grow(self, int level) noexcept nogil:
        """One tree, depth first."""
        cdef uint64_t size = min(max(self.main_steps // 2, SMALL_TREE), LARGEST_TREE)
        cdef uint64_t limit = self.copy.taken + size, absorptions
        cdef qs_chain *chain = self.copy.chain
        cdef double born, gain = 0
        cdef Branch *parent
        cdef double guess = 32.0 * self.top * stride_of(self.main.chain)
        cdef double cost = (self.copy.taken + guess) / (self.wanted + 1)
        self.trees += 1
        self.planting = min(EFFORT * self.main_steps / self.trees / cost, MOST_PLANTED)
        self.wanted += self.planting
        cdef int depth = self.branch(0, self.main.chain, 0, level, 1, 0, limit)
        while depth > 0:
            parent = &self.stack[depth - 1]
            if parent.copies == 0:
                depth -= 1
                continue
            if self.copy.taken > limit:
                parent.weight, parent.copies = parent.weight * parent.copies, 1
            parent.copies -= 1
            self.load(parent)
            born, absorptions, level = chain.clock - parent.age, self.copy.absorptions, parent.level
            if level == self.top:
                if self.stays(born):
                    gain += parent.weight
                    self.sums[1] += parent.weight * parent.age
                continue
            while 0 < level <= parent.level and chain.clock - born < self.patience:
                self.copy.run(self.copy.taken + stride_of(chain), INFINITY)
                level = self.level(chain)
                if self.copy.absorptions > absorptions:
                    level = 0 if self.rising else self.top
            self.started[parent.level] += 1
            self.advanced[parent.level] += level > parent.level
            if level > parent.level:
                depth = self.branch(depth, chain, parent.level, level, parent.weight,
                                    chain.clock - born, limit)
            elif level:
                self.sums[2] += parent.weight
        self.sums[0] += gain
        self.sums[3] += gain * gain
        return depth == 0

    cdef bint stays(self, double born) noexcept nogil:
        cdef qs_chain *chain = self.copy.chain
        self.copy.run(self.copy.taken + LARGEST_TREE, 2 * chain.clock - born)
        # A passing dip is no return.
        while (self.locate(chain) > self.middle) != self.rising:
            if self.level(chain) == 0 or chain.clock - born > 3 * self.patience:
                return False
            self.copy.run(self.copy.taken + stride_of(chain), INFINITY)
        return True

    cdef int branch(self, int depth, const qs_chain *chain, int before, int level, double weight,
                    double age, uint64_t limit) noexcept nogil:
        """Count an arrival, and stack its copies. The new depth, or -1 if out of memory."""
        cdef int passed
        for passed in range(before + 1, level):
            self.started[passed] += 1
            self.advanced[passed] += 1
        cdef double copies = weight * self.planting
        for passed in range(1, min(level + 1, self.top)):
            copies *= (self.started[passed] + 2) / (self.advanced[passed] + 1)
        copies = min(copies, <double>MOST_COPIES)
        if 0.5 < copies < 2 or (copies > 1 and (level == self.top or self.copy.taken > limit)):
            copies = 1
        cdef Branch *new = &self.stack[depth]
        new.copies = <uint32_t>(copies + qs_uniform(&self.copy.chain.rng))
        if new.copies == 0:
            return depth
        new.level, new.age = level, age
        new.weight = weight / (copies if copies < 1 else new.copies)
        new.offset = 0
        if depth:
            new.offset = (new - 1).offset + 2 * (new - 1).room
        return depth + 1 if self.save(new, chain) else -1

    cdef bint save(self, Branch *branch, const qs_chain *chain) noexcept nogil:
        cdef void *larger
        branch.room = qs_count_members(chain)
        cdef size_t end = branch.offset + 2 * <size_t>branch.room
        if end > self.room:
            larger = realloc(self.buffer, 2 * end * sizeof(uint32_t))
            if larger == NULL:
                return False
            self.buffer, self.room = <uint32_t *>larger, 2 * end
        cdef uint32_t *sites = self.buffer + branch.offset
        branch.sites = qs_list_sites(chain, sites, sites + branch.room)
        return True

    cdef void load(self, const Branch *branch) noexcept nogil:
        cdef qs_chain *chain = self.copy.chain
        cdef const uint32_t *sites = self.buffer + branch.offset
        cdef uint32_t at
        qs_clear(chain, True)
        for at in range(branch.sites):
            qs_put(chain, sites[at], sites[branch.room + at])
        qs_settle(chain)
        self.copy.lowest = min(self.copy.lowest, chain.infected)
        self.copy.highest = max(self.copy.highest, chain.infected)
