# The queue engine: exact histories in which each site keeps the time of its next event.
#
# A site that enters a state draws the time at which it will leave by itself. Its clock rings then,
# or before that for each attempt on a neighbour. If attempts are no Poisson process, each arc has a
# clock of its own instead. The clock of a site that a neighbour has changed is left in the heap,
# and is known by its old stamp.
#
# The copies of a population take turns in one array of sites. Between its turns a copy is a list of
# its clocks and sites, so its memory and its work go with its infected sites.

from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int64_t, uint16_t
from libc.stdlib cimport free, realloc
from rng cimport qs_below, qs_rng, qs_uniform

from chain cimport QS_DRAWN, QS_NOTHING, QS_STRAINS

include "laws.pxi"
include "heap.pxi"


cdef enum:
    CLONING, REFLECTING, AT_HUB, ANYWHERE  # what happens to a copy that has died out

cdef enum:
    MOST_EXITS = 256

cdef uint32_t OWN = 1u << 31
RESTARTS = {"sqs": CLONING, "rbc": REFLECTING, "hub": AT_HUB, "uniform": ANYWHERE}

cdef struct Site:
    double exit  # the time at which it leaves its state by itself
    uint32_t visit  # in a contact list, that of its next attempt
    uint16_t stamp
    uint8_t state, following

cdef struct Saved:
    Clock clock
    Site site

cdef struct Exit:
    Law law
    double mean
    uint8_t target, heals


cdef inline size_t first_above(const double *values, size_t low, size_t high,
                               double value) noexcept nogil:
    """In the rising values[low:high], or else the last."""
    cdef size_t span = high - low, half
    while span > 1:
        half = span // 2
        low += half * (values[low + half - 1] <= value)
        span -= half
    return low


@cython.final
cdef class Queue(Stepper):
    """The copies of one population, for the `tables` of simulation/queue_tables.py."""

    cdef qs_rng generator
    cdef Site *sites
    cdef Clock *heap
    cdef Saved *saved[2]  # the copies' lists, and the room for their next ones
    cdef size_t size, room
    cdef size_t saved_room[2]
    cdef Py_ssize_t[:, ::1] spans  # of each copy in saved[0]
    cdef object owner
    cdef bint failed  # for want of memory
    cdef double now, phase

    cdef uint32_t states, active, strains, vitals, site_count
    cdef uint32_t count[QS_STATES]
    cdef uint32_t vital[QS_STRAINS]
    cdef uint32_t exit_first[QS_STATES + 1]
    cdef Exit exits[MOST_EXITS]
    cdef Law transmission
    cdef bint renewing, weighted, scheduled, heals_evenly
    cdef double period
    cdef size_t slot  # the last that was looked up
    cdef const uint8_t[::1] listed
    cdef const uint8_t[:, :, ::1] restored
    cdef const int8_t[:, ::1] effect
    cdef const double[:, :, ::1] chance
    cdef const uint32_t[::1] eligible, first, visit_first, visit_slot, guide
    cdef const int32_t[::1] targets
    cdef const double[::1] attempting, healing, strength, shares, factors, masses, starts, lengths

    def __init__(self, tables, const uint64_t[::1] seed, state=None):
        self.owner, self.site_count = zeros(tables.sites * sizeof(Site), np.uint8), tables.sites
        self.sites, self.rng = <Site *><size_t>self.owner.ctypes.data, &self.generator
        self.read(tables)
        self.reserve(0)
        memcpy(self.generator.s, &seed[0], sizeof(self.generator.s))
        self.spans = np.zeros((0, 2), np.intp)
        if state is not None:
            self.restore(state)

    def __dealloc__(self):
        free(self.heap)
        free(self.saved[0])
        free(self.saved[1])

    cdef read(self, tables):
        arcs, state_tables = tables.arcs, tables.state_tables
        self.states, self.active = len(tables.listed), tables.active
        self.listed, self.effect, self.chance = tables.listed, tables.effect, tables.chance
        self.attempting, self.eligible = tables.attempting, tables.eligible
        self.strains, self.restored = state_tables.strains, state_tables.restored
        vitals = state_tables.censuses[:self.strains] or [(2 << tables.active) - 2]
        self.vitals = len(vitals)
        for at, states in enumerate(vitals):
            self.vital[at] = states
        for at, (_, target, mean, heals, kind, parameter) in enumerate(tables.exits):
            self.exits[at] = Exit(law_of(kind, parameter), mean, target, heals)
        for state in range(self.states + 1):
            self.exit_first[state] = len([own for own in tables.exits if own[0] < state])
        self.transmission = law_of(tables.transmission[0], tables.transmission[1])
        self.renewing = self.transmission.kind != EXPONENTIAL
        self.heals_evenly, self.healing = not len(tables.healing), tables.healing
        self.first, self.targets, self.strength = arcs.first, arcs.targets, arcs.strength
        self.weighted, self.shares, self.factors = len(arcs.shares), arcs.shares, arcs.factors
        if visits := arcs.visits:
            self.scheduled, self.period = True, visits.period
            self.visit_first, self.visit_slot = visits.first, visits.slot
            self.masses, self.guide = visits.masses, visits.guide
            self.starts, self.lengths = visits.starts, visits.lengths

    def state(self):
        """All that the future depends on."""
        cdef size_t end = np.max(self.spans, initial=0) * sizeof(Saved)
        return {
            "rng": np.array(<uint64_t[:4]>self.generator.s),
            "counters": np.array([self.taken, self.events], np.uint64),
            "spans": np.array(self.spans),
            "lists": np.frombuffer((<char *>self.saved[0])[:end] if end else b"", np.uint8),
        }

    cdef restore(self, state):
        cdef const uint8_t[::1] lists = np.ascontiguousarray(state["lists"], np.uint8)
        cdef size_t count = len(lists) // sizeof(Saved), at
        cdef Saved *entry
        np.asarray(<uint64_t[:4]>self.generator.s)[:] = state["rng"]
        self.taken, self.events = state["counters"].tolist()
        self.spans = spans = np.array(state["spans"], np.intp).reshape(-1, 2)
        require(np.all((0 <= spans[:, 0]) & (spans[:, 0] <= spans[:, 1])), "copy")
        require(np.all(spans[:, 1] <= <Py_ssize_t>count), "copy")
        if not self.reserve_saved(0, count):
            raise MemoryError
        if count:
            memcpy(self.saved[0], &lists[0], count * sizeof(Saved))
        visits = self.visit_slot.shape[0] if self.scheduled else 1
        for at in range(count):
            entry = self.saved[0] + at
            if not (entry.clock.site < self.site_count and entry.site.visit < visits
                    and max(entry.site.state, entry.site.following) < self.states
                    and (entry.clock.tag >= OWN or entry.clock.tag < self.targets.shape[0])):
                require(False, "clock")

    cdef bint reserve(self, size_t size) noexcept nogil:
        """Make room in the heap for so many clocks, and for the infinite ones after them."""
        cdef size_t room = 2 * size + 64, at
        cdef Clock *heap
        if size + 4 > self.room:
            heap = <Clock *>realloc(self.heap, room * sizeof(Clock))
            if heap == NULL:
                self.failed = True
                return False
            for at in range(self.room, room):
                heap[at].time = INFINITY
            self.heap, self.room = heap, room
        return True

    cdef bint reserve_saved(self, int which, size_t size) noexcept nogil:
        cdef Saved *saved
        if size > self.saved_room[which]:
            saved = <Saved *>realloc(self.saved[which], (size + size // 2) * sizeof(Saved))
            if saved == NULL:
                self.failed = True
                return False
            self.saved[which], self.saved_room[which] = saved, size + size // 2
        return True

    cdef inline void push(self, double time, uint32_t site, uint32_t tag) noexcept nogil:
        if self.reserve(self.size + 1):
            sift_up(self.heap, self.size, Clock(time, site, tag))
            self.size += 1

    cdef inline void pop(self) noexcept nogil:
        cdef Clock last = self.heap[self.size - 1]
        self.size -= 1
        self.heap[self.size].time = INFINITY
        if self.size:
            replace_top(self.heap, self.size, last)

    cdef inline double first_attempt(self, uint32_t site) noexcept nogil:
        """After now, where the attempts are a Poisson process."""
        cdef double rate = self.attempting[self.sites[site].state] * self.strength[site]
        if not rate or self.renewing:
            return INFINITY
        if self.scheduled:
            return self.scheduled_attempt(site, exponential(self.rng) / rate)
        return self.now + exponential(self.rng) / rate

    cdef inline size_t last_visit(self, uint32_t site, double time) noexcept nogil:
        """The site's last visit that has begun by this phase, or else its first one."""
        cdef size_t visit = self.sites[site].visit, low = self.first[site], half
        cdef size_t span = self.first[site + 1] - low, slots = self.starts.shape[0]
        if not 0 <= time - self.starts[self.slot] < self.lengths[self.slot]:
            self.slot = first_above(&self.starts[0] + 1, 0, slots, time)
        if visit - low < span and self.visit_slot[visit] == self.slot:
            return visit
        while span > 1:
            half = span // 2
            low += half * (self.visit_slot[low + half] <= self.slot)
            span -= half
        return low

    cdef double scheduled_attempt(self, uint32_t site, double wait) noexcept nogil:
        """The time by which the site has had the share `wait` of a period's contacts. `masses` has
        the share that it has had before each visit, counted from `first[site]` on."""
        cdef size_t low = self.first[site], high = self.first[site + 1]
        cdef double time = self.phase + self.now, turns = <int64_t>min(time / self.period, 1e18)
        cdef const double *masses = &self.masses[0]
        time -= turns * self.period
        cdef size_t visit = self.last_visit(site, time), slot = self.visit_slot[visit]
        cdef double part = min(max((time - self.starts[slot]) / self.lengths[slot], 0), 1)
        cdef double whole = masses[high] - masses[low]
        wait += (masses[visit] - masses[low] + part * (masses[visit + 1] - masses[visit])) / whole
        wait = min(wait, 1e18)
        turns += <int64_t>wait
        wait -= <int64_t>wait
        cdef double mass = masses[low] + wait * whole
        visit = self.guide[min(low + <size_t>(wait * (high - low)), high - 1)]
        while visit + 1 < high and masses[visit + 1] <= mass:
            visit += 1
        self.sites[site].visit, slot = visit, self.visit_slot[visit]
        part = min(max(0, (mass - masses[visit]) / (masses[visit + 1] - masses[visit])), 1)
        time = turns * self.period + self.starts[slot] + part * self.lengths[slot]
        return max(time - self.phase, self.now)

    cdef inline uint32_t any_target(self, uint32_t site) noexcept nogil:
        cdef const uint32_t *ends = &self.first[site]
        if self.scheduled:
            ends = &self.visit_first[self.sites[site].visit]
            self.slot = self.visit_slot[self.sites[site].visit]
        if not self.weighted:
            return self.targets[ends[0] + qs_below(self.rng, ends[1] - ends[0])]
        cdef double low = self.shares[ends[0]]
        cdef double value = low + qs_uniform(self.rng) * (self.shares[ends[1]] - low)
        return self.targets[first_above(&self.shares[1], ends[0], ends[1], value)]

    cdef inline double renewal(self, uint32_t state, uint32_t arc) noexcept nogil:
        cdef double rate = self.attempting[state] * (self.factors[arc] if self.weighted else 1)
        return waiting_time(self.rng, &self.transmission, False) / rate if rate else INFINITY

    cdef inline void enter(self, uint32_t site, uint32_t state, bint aged) noexcept nogil:
        """Give a site this state and its clocks. If `aged`, it has been in the state for some time,
        as a site that is found there in a stationary epidemic has."""
        cdef Site *own = self.sites + site
        cdef const Exit *way
        cdef double wait, share, age = 0
        cdef uint32_t at
        self.count[own.state] -= 1
        self.count[state] += 1
        self.infected += (state - 1 < self.active) - (own.state - 1u < self.active)
        own.state, own.stamp, own.exit = state, own.stamp + 1, INFINITY
        if not self.listed[state]:
            return
        if state - 1 < self.active:
            self.entered = site
        for at in range(self.exit_first[state], self.exit_first[state + 1]):
            way = self.exits + at
            wait = way.mean * waiting_time(self.rng, &way.law, aged)
            if way.heals and not self.heals_evenly:
                wait /= self.healing[site]
            share = qs_uniform(self.rng) if aged else 0
            if self.now + wait * (1 - share) < own.exit:
                own.exit, own.following = self.now + wait * (1 - share), way.target
                age = wait * share
        self.push(min(own.exit, self.first_attempt(site)), site, OWN | own.stamp)
        if self.renewing and self.attempting[state]:
            for at in range(self.first[site], self.first[site + 1]):
                wait = self.renewal(state, at) - age
                while wait < 0:
                    wait += self.renewal(state, at)
                if self.now + wait < own.exit:
                    self.push(self.now + wait, site, at)

    cdef inline uint32_t sites_in(self, uint32_t states) noexcept nogil:
        cdef uint32_t state, total = 0
        for state in range(1, self.active + 1):
            total += self.count[state] * (states >> state & 1)
        return total

    cdef inline int lost(self) noexcept nogil:
        """The first strain that no site carries, 0 for the end of an epidemic without strains, and
        otherwise -1."""
        cdef uint32_t strain
        for strain in range(self.strains):
            if not self.sites_in(self.vital[strain]):
                return strain
        return -1 if self.infected else 0

    cdef inline bint ring(self, int rule) noexcept nogil:
        """Carry out the earliest clock. Return whether the epidemic has died out."""
        cdef Clock top = self.heap[0]
        cdef Site *own = self.sites + top.site
        cdef uint32_t site = top.site, acting = own.state
        cdef int new
        if top.tag >= OWN and <uint16_t>top.tag != own.stamp:
            self.pop()
            return False
        self.now, self.taken = top.time, self.taken + 1
        if top.time >= own.exit:
            self.pop()
            new = own.following
        else:
            if top.tag >= OWN:
                site = self.any_target(site)
                top.time = min(own.exit, self.first_attempt(top.site))
            else:
                site = self.targets[top.tag]
                top.time += self.renewal(acting, top.tag)
            if top.tag < OWN and top.time >= own.exit:
                self.pop()
            else:
                replace_top(self.heap, self.size, top)
            new = self.effect[acting, self.sites[site].state]
            if new == QS_DRAWN:
                new = self.drawn_effect(&self.chance[acting, self.sites[site].state, 0])
            if new == QS_NOTHING:
                return False
        cdef uint32_t old = self.sites[site].state
        self.enter(site, new, False)
        self.events += 1
        if (self.infected and not self.strains) or self.lost() < 0:
            return False
        if rule == REFLECTING:
            self.enter(site, old, False)
        elif rule != CLONING:
            self.revive(rule)
        return True

    cdef int drawn_effect(self, const double *chance) noexcept nogil:
        cdef double left = qs_uniform(self.rng)
        cdef uint32_t state
        for state in range(self.states):
            left -= chance[state]
            if left < 0:
                return state
        return QS_NOTHING

    cdef void revive(self, int rule) noexcept nogil:
        """Bring back each lost strain at a site that is not the last one of another."""
        cdef uint32_t place = 0, site, old, new, other
        cdef int strain = self.lost()
        cdef bint spare
        while strain >= 0:
            site = place if rule == AT_HUB else qs_below(self.rng, self.eligible.shape[0])
            site = self.eligible[site]
            old = self.sites[site].state
            new, spare = self.restored[strain, old, 0] if self.strains else 1, True
            for other in range(self.strains):
                if (self.vital[other] >> old) & ~(self.vital[other] >> new) & 1:
                    spare &= self.sites_in(self.vital[other]) > 1
            if spare:
                self.enter(site, new, False)
            place, strain = 0 if spare else place + 1, self.lost()

    cdef void clear(self) noexcept nogil:
        cdef size_t at
        for at in range(self.size):
            self.sites[self.heap[at].site].state = 0
            self.heap[at].time = INFINITY
        self.size, self.infected, self.now = 0, 0, 0
        memset(self.count, 0, sizeof(self.count))

    cdef void begin(self, const uint32_t *pairs, uint32_t count, bint aged) noexcept nogil:
        cdef uint32_t at
        self.clear()
        for at in range(count):
            self.enter(pairs[2 * at], pairs[2 * at + 1], aged)
        for at in range(self.site_count if self.listed[0] else 0):
            if not self.sites[at].state:
                self.enter(at, 0, aged)

    cdef void load(self, Py_ssize_t copy) noexcept nogil:
        cdef const Saved *entry = self.saved[0] + self.spans[copy, 0]
        cdef size_t at, size = self.spans[copy, 1] - self.spans[copy, 0]
        self.clear()
        for at in range(size if self.reserve(size) else 0):
            sift_up(self.heap, at, entry[at].clock)
            if entry[at].clock.tag >= OWN:
                self.sites[entry[at].clock.site] = entry[at].site
                self.count[entry[at].site.state] += 1
            self.size += 1
        self.infected = self.sites_in(~0u)

    cdef size_t save(self, Py_ssize_t copy, size_t end, double origin) noexcept nogil:
        """List the clocks that count from saved[1][end] on, with times after `origin`. Return the
        end of the list."""
        cdef size_t at
        cdef Saved *entry
        self.spans[copy, 0] = end
        for at in range(self.size if self.reserve_saved(1, end + self.size) else 0):
            entry = self.saved[1] + end
            entry.clock, entry.site = self.heap[at], self.sites[self.heap[at].site]
            entry.clock.time -= origin
            entry.site.exit -= origin
            end += entry.clock.tag < OWN or <uint16_t>entry.clock.tag == entry.site.stamp
        self.spans[copy, 1] = end
        return end

    cdef void turn(self) noexcept nogil:
        self.saved[0], self.saved[1] = self.saved[1], self.saved[0]
        self.saved_room[0], self.saved_room[1] = self.saved_room[1], self.saved_room[0]

    def populate(self, starts):
        """Make a copy from each of these arrays of rows of a site and its state."""
        cdef const uint32_t[:, ::1] pairs
        cdef size_t end = 0
        self.spans = np.zeros((len(starts), 2), np.intp)
        for copy, pairs in enumerate(starts):
            with nogil:
                self.begin(&pairs[0, 0], pairs.shape[0], True)
            end = self.save(copy, end, 0)
        self.turn()
        if self.failed:
            raise MemoryError

    def select(self, copies):
        """Go on with these copies. One that is named several times is cloned."""
        self.spans = np.asarray(self.spans)[copies]

    def advance(self, double span, double phase, method):
        """Advance each copy by the time `span`, from this phase of a contact list.

        Return the sites of each copy in each state, and its absorptions. Under SQS a copy that has
        died out stays without sites. One that had none before starts from a random site.
        """
        cdef uint32_t[:, ::1] counts = np.zeros((self.spans.shape[0], self.states), np.uint32)
        cdef double[::1] deaths = np.zeros(self.spans.shape[0])
        cdef int rule = RESTARTS[method]
        cdef size_t end = 0
        cdef Py_ssize_t copy
        self.phase = phase
        with nogil:
            for copy in range(self.spans.shape[0]):
                self.load(copy)
                if not self.size:
                    self.begin(NULL, 0, True)
                    self.revive(ANYWHERE)
                while self.heap[0].time <= span and not self.failed:
                    if self.ring(rule):
                        deaths[copy] += 1
                        if rule == CLONING:
                            self.clear()
                memcpy(&counts[copy, 1], self.count + 1, (self.states - 1) * sizeof(uint32_t))
                end = self.save(copy, end, span)
            self.turn()
        if self.failed:
            raise MemoryError
        return np.asarray(counts), np.asarray(deaths)

    def tally(self, const double[::1] weights, double[:, ::1] activity):
        """Add each copy's weight to its active sites, in the column for its half of the copies."""
        cdef Py_ssize_t copy, at, copies = self.spans.shape[0]
        cdef const Saved *entry
        with nogil:
            for copy in range(copies):
                for at in range(self.spans[copy, 0], self.spans[copy, 1]):
                    entry = self.saved[0] + at
                    if entry.clock.tag >= OWN and entry.site.state - 1u < self.active:
                        activity[entry.clock.site, 2 * copy // copies] += weights[copy]

    cdef void start(self, const uint32_t *pairs, uint32_t count) noexcept nogil:
        self.begin(pairs, count, False)

    cdef double next_time(self, double time) noexcept nogil:
        return self.heap[0].time

    cdef bint step(self) noexcept nogil:
        return self.ring(CLONING)

    cdef resume(self):
        if len(self.spans):
            self.load(0)

    cdef suspend(self):
        self.spans = np.zeros((1, 2), np.intp)
        self.save(0, 0, 0)
        self.turn()
        if self.failed:
            raise MemoryError
