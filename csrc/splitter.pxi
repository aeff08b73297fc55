# The inner loops of multilevel splitting. qscli/simulation/splitting.py explains the algorithm.

from libc.math cimport INFINITY, fabs, fmin
from rng cimport qs_uniform

from chain cimport qs_change_to, qs_sum_by_state


cdef enum:
    WEIGHT, HEIGHT, AGE, DEATHS, COLUMNS  # of a particle: see Pool

cdef enum:
    # So many sites are summed, or compared with a saved configuration, in the time of one step.
    SUMMED_PER_STEP = 32
    COMPARED_PER_STEP = 6
    BATCH_PAIRS = 1 << 18


@cython.final
cdef class Splitter:
    """Follows the height of a kernel's configuration, which it looks at every `stride` steps.

    Each row of `factors` has a number for each state. It gives a sum over the sites of that number
    times the site's value, and the height is the least of those sums. The height is minus infinity
    once the passage has ended, which it does at n = `goal`. A passage that is not `rising` also
    ends with an absorption. An absorption during a rising passage, or n = `fence` during another
    one, makes the height infinite.
    """

    cdef Kernel kernel
    cdef const uint32_t[::1] values
    cdef const double[:, ::1] factors
    cdef uint8_t[::1] wanted
    cdef uint32_t stride, goal, fence
    cdef bint rising
    cdef double greatest_change  # of the height within one stride
    cdef public double height
    cdef public double overhead  # the work besides the kernel's steps, in steps

    def __init__(self, Kernel kernel, values, factors, stride, goal=0, fence=0, rising=False):
        self.kernel, self.values, self.factors = kernel, values, factors
        self.stride, self.goal, self.rising = stride, goal, rising
        self.fence = fence or kernel.chain.sites + 1
        self.wanted = zeros(kernel.chain.sites, np.uint8)
        self.greatest_change = stride * np.abs(factors).max() * int(values.max())
        self.measure()

    def look(self):
        """Update `height`, after the kernel has been advanced or changed by other means."""
        self.measure()

    cdef void measure(self) noexcept nogil:
        cdef const qs_chain *chain = self.kernel.chain
        cdef uint64_t[QS_STATES] sums
        cdef double total
        cdef Py_ssize_t row
        cdef uint32_t state
        self.height = INFINITY
        if chain.infected >= self.goal if self.rising else chain.infected <= self.goal:
            self.height = -INFINITY
        elif chain.infected < self.fence:
            qs_sum_by_state(chain, &self.values[0], sums)
            self.overhead += <double>qs_count_members(chain) / SUMMED_PER_STEP
            for row in range(self.factors.shape[0]):
                total = 0
                for state in range(1, chain.states):
                    total += self.factors[row, state] * sums[state]
                self.height = fmin(self.height, total)

    cdef bint stroll(self, double low, double high) noexcept nogil:
        """Take a stride, or as many as cannot reach `low` or `high`. False if out of memory."""
        cdef double room = fmin(fabs(self.height - low), fabs(high - self.height))
        cdef uint64_t strides = 1, deaths = self.kernel.absorptions
        if self.greatest_change < room < INFINITY:
            strides = <uint64_t>(room / self.greatest_change)
        if not self.kernel.run(self.kernel.taken + strides * self.stride, INFINITY):
            return False
        if self.kernel.absorptions == deaths:
            self.measure()
        else:
            self.height = INFINITY if self.rising else -INFINITY
        return True

    def wander(self, double low, double high, uint64_t steps, double deadline=INFINITY):
        """Go on until the height is at most `low` or at least `high`, and return True. Return False
        after about `steps` steps, or at the tick `deadline`. A bound of NaN is never reached."""
        cdef uint64_t last = self.kernel.taken + steps
        cdef bint sound = True
        with nogil:
            while sound and not (self.height <= low or self.height >= high):
                if self.kernel.taken >= last or self.kernel.chain.clock >= deadline:
                    break
                sound = self.stroll(low, high)
        if not sound:
            raise MemoryError
        return self.height <= low or self.height >= high

    def change_to(self, const uint32_t[:, ::1] pairs):
        """Give the kernel the configuration that these rows of a site and its state list."""
        self.load(&pairs[0, 0], pairs.shape[0])
        self.measure()

    cdef void load(self, const uint32_t *pairs, uint32_t count) noexcept nogil:
        cdef qs_chain *chain = self.kernel.chain
        qs_change_to(chain, pairs, count, &self.wanted[0])
        qs_settle(chain)
        self.kernel.lowest = min(self.kernel.lowest, chain.infected)
        self.kernel.highest = max(self.kernel.highest, chain.infected)
        self.overhead += 8 + <double>count / COMPARED_PER_STEP

    def tries(self, pool, const Py_ssize_t[::1] picks, const double[::1] levels,
              const double[::1] sparing, double top, uint64_t steps, double patience,
              double last_step):
        """Try to reach the last of `levels` from each picked particle in turn, until about `steps`
        steps have been taken.

        A try fails at the height `top`. One that climbs back above levels[k] goes on only with the
        chance sparing[k], and its weight is divided by that. The work stalls if a try lasts for
        over `patience` ticks, or is still under way after `last_step`.

        Returns the tries made, whether the work has stalled, and the fields of a Pool of the
        particles that have reached the level.
        """
        cdef const uint32_t[:, ::1] pairs = pool.pairs
        cdef const Py_ssize_t[::1] bounds = pool.bounds
        cdef const double[:, ::1] rows = pool.rows
        cdef qs_chain *chain = self.kernel.chain
        cdef uint32_t[:, ::1] kept = np.empty((BATCH_PAIRS + chain.sites, 2), np.uint32)
        cdef uint32_t[:, ::1] listed = np.empty((2, chain.member_room), np.uint32)
        cdef Py_ssize_t[::1] ends = np.zeros(picks.shape[0] + 1, np.intp)
        cdef double[:, ::1] reached = np.empty((picks.shape[0], COLUMNS))
        cdef double level = levels[levels.shape[0] - 1], weight, began
        cdef Py_ssize_t made = 0, found = 0, pick, count, at, above
        cdef double pause = self.kernel.taken + self.overhead + steps
        cdef uint64_t deaths
        cdef bint sound = True, stalled = False
        with nogil:
            while made < picks.shape[0] and ends[found] < BATCH_PAIRS and sound and not stalled:
                if made and self.kernel.taken + self.overhead >= pause:
                    break
                pick, made = picks[made], made + 1
                count = bounds[pick + 1] - bounds[pick]
                memcpy(&reached[found, 0], &rows[pick, 0], COLUMNS * sizeof(double))
                reached[found, WEIGHT] = 1
                if rows[pick, HEIGHT] <= level:
                    memcpy(&kept[ends[found], 0], &pairs[bounds[pick], 0], 8 * count)
                    ends[found + 1], found = ends[found] + count, found + 1
                    continue
                self.load(&pairs[bounds[pick], 0], count)
                self.height, weight, above = rows[pick, HEIGHT], 1, sparing.shape[0] - 1
                began, deaths = chain.clock, self.kernel.absorptions
                while weight and level < self.height < top and sound and not stalled:
                    sound = self.stroll(level, levels[above] if above >= 0 else top)
                    while weight and above >= 0 and self.height > levels[above]:
                        weight *= (qs_uniform(&chain.rng) < sparing[above]) / sparing[above]
                        above -= 1
                    stalled = chain.clock - began > patience or self.kernel.taken > last_step
                if weight and self.height <= level:
                    count = qs_list_sites(chain, &listed[0, 0], &listed[1, 0])
                    for at in range(count):
                        kept[ends[found] + at, 0] = listed[0, at]
                        kept[ends[found] + at, 1] = listed[1, at]
                    reached[found, WEIGHT], reached[found, HEIGHT] = weight, self.height
                    reached[found, AGE] += chain.clock - began
                    reached[found, DEATHS] = self.kernel.absorptions - deaths
                    ends[found + 1], found = ends[found] + count, found + 1
        if not sound:
            raise MemoryError
        fields = kept[:ends[found]], ends[:found + 1], reached[:found]
        return made, stalled, *map(np.array, fields)
