"""The chain with its restart rule: advanced in bounded chunks, read and restored."""

import mmap

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint32_t, uint64_t

from chain cimport (
    QS_BARRED,
    QS_BATCH,
    QS_CLASSES,
    QS_CP,
    QS_GRAIN,
    QS_LANES,
    QS_LISTS,
    QS_MULTIPLEX,
    QS_SIS,
    QS_STATES,
    QS_TABLE,
    qs_cell,
    qs_count_members,
    qs_is_active_state,
    qs_list_sites,
    qs_loop,
    qs_loop_coupled,
    qs_member,
    qs_run,
    qs_seed_any_mark,
    qs_select_loop,
    qs_set_mark,
    qs_settle,
    qs_shape_class,
    qs_table_add,
)

include "restart.pxi"
include "store.pxi"
include "history.pxi"
include "searches.pxi"
include "controls.pxi"
include "table.pxi"
include "census.pxi"

LOOPS = {"sis": QS_SIS, "multiplex": QS_MULTIPLEX, "cp": QS_CP, "sirs": QS_SIRS, "table": QS_TABLE}
CLASSES, LISTS = QS_CLASSES, QS_LISTS
SEED_WORDS = 4 + 4 * QS_LANES
HUGE_PAGE = 1 << 21


cdef require(condition, what):
    if not condition:
        raise ValueError(f"the saved {what} does not fit this simulation")


cdef reserve(size):
    """Page-aligned zeros that take memory only where they are written."""
    huge = size >= HUGE_PAGE // 2 and hasattr(mmap, "MADV_HUGEPAGE")
    size = size + -size % HUGE_PAGE if huge else max(size, 1)
    pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    if huge:
        try:
            pages.madvise(mmap.MADV_HUGEPAGE)
        except OSError:  # a kernel without huge pages
            pass
    return pages


cpdef zeros(count, dtype):
    return np.frombuffer(reserve(count * np.dtype(dtype).itemsize), dtype, count)


cdef index_runs(const uint32_t[:, ::1] runs, uint32_t sites):
    cdef uint32_t[::1] index = np.empty(qs_cell(sites - 1) + 1, np.uint32)
    cdef Py_ssize_t run
    cdef uint32_t first
    for run in reversed(range(runs.shape[0])):
        first = runs[run - 1, 0] if run else 0
        index[qs_cell(first):qs_cell(runs[run, 0] - 1) + 1] = run
    return index


@cython.final
cdef class Kernel:
    """Starts with every site infected, with the sites `start`, or from `state`.

    Times are in ticks (see chain.h). Where the calls of `advance` end changes nothing that follows.
    """

    cdef qs_chain *chain
    cdef const qs_loop *loop
    cdef readonly Rule rule
    cdef dict arrays  # owns what the chain points to
    cdef list member_pages  # of `members` and of the arrays beside it
    cdef uint32_t *tally  # healings of each site, from the start of the log up to `tallied`
    cdef uint64_t tallied
    cdef public bint tallying
    cdef uint32_t lowest, highest  # the histogram is zero outside this range
    cdef readonly uint64_t absorptions
    cdef uint64_t infections  # in a tuned loop
    cdef uint64_t restarted  # sites that the rule has infected since the controls were drained
    cdef readonly uint64_t taken  # steps, phantoms included

    def __init__(self, layout, rates, Rule rule, const uint64_t[::1] seed, state=None,
                 bint portable=False, const uint32_t[::1] start=None):
        self.rule, self.arrays, self.member_pages = rule, {}, []
        self.chain = <qs_chain *>self.hold("chain", zeros(sizeof(qs_chain), np.uint8))
        cdef qs_chain *chain = self.chain
        chain.model = LOOPS[rates.loop]
        self.loop = qs_select_loop(chain.model, portable)
        self.attach(layout, rates)
        if state is not None:
            self.restore(state)
            return
        self.reseed(seed)
        self.lowest = chain.sites
        cdef uint32_t site
        if chain.table and chain.table.states[0].listed:
            for site in range(chain.sites):
                qs_table_add(chain, site, 0)
        self.set_infected(start)
        self.loop.refill(chain)

    def reseed(self, const uint64_t[::1] seed):
        """From here on, share no random number with a copy of this chain."""
        memcpy(self.chain.rng.s, &seed[0], sizeof(self.chain.rng.s))
        memcpy(self.chain.lanes, &seed[4], sizeof(self.chain.lanes))
        self.chain.used = QS_BATCH

    def set_infected(self, const uint32_t[::1] sites):
        """These distinct sites, or all for None, and no others. Those that are active already keep
        their states, and so do the inactive ones that are not among them."""
        states = None
        if sites is not None and self.chain.active_states > 1:
            states, (others, theirs) = np.zeros(self.chain.sites, np.uint32), self.configuration()
            states[others] = np.where(theirs <= self.chain.active_states, theirs, 0)
            states = states[sites]
        self.arrange(sites, states, False)

    def set_configuration(self, sites, states):
        """As `configuration` gives it."""
        self.arrange(sites, states, True)

    cdef arrange(self, const uint32_t[::1] sites, const uint32_t[::1] states, bint whole):
        """The founders take turns where a state is 0. The rule learns nothing of it."""
        cdef qs_chain *chain = self.chain
        cdef bint every = sites is None, plain = states is None
        cdef uint32_t at, state, count = chain.sites if every else sites.shape[0]
        with nogil:
            qs_clear(chain, whole)
            for at in range(count):
                state = 0 if plain else states[at]
                if not state:
                    state = chain.founder[chain.infected % chain.founders]
                qs_put(chain, at if every else sites[at], state)
            restart_at_hubs(chain)  # if they were all immunized
            qs_settle(chain)
        self.lowest = min(self.lowest, chain.infected)
        self.highest = max(self.highest, chain.infected)

    def configuration(self):
        """The sites that do not rest, and their states."""
        cdef uint32_t[:, ::1] both = np.empty((2, qs_count_members(self.chain)), np.uint32)
        count = qs_list_sites(self.chain, &both[0, 0], &both[1, 0])
        return tuple(np.asarray(both)[:, :count])

    def infected_sites(self):
        sites, states = self.configuration()
        return sites[states <= self.chain.active_states]

    def control(self, controls, saved=None):
        """Record the noise of these Controls from now on, or for None no longer. `saved` is the
        `state` that the kernel was made from, to go on with its record."""
        cdef qs_chain *chain = self.chain
        chain.controls, self.restarted = QS_PLAIN, 0
        if controls is None:
            self.arrays.pop("parents", None)
            return
        chain.values = <uint32_t *>self.hold("values", controls.values)
        chain.value_mask = 0 if len(controls.values) == 1 else ~0u
        if chain.table:
            chain.controls = QS_ATTEMPTS
            chain.table.reach = <double *>self.hold("reach", controls.reach)
        else:
            attach_tuned_controls(self, controls, saved)
        self.noise()[:] = 0 if saved is None else saved["noise"]
        if saved is not None:
            self.restarted = saved["restarted"]
        with nogil:
            qs_set_mode(chain)

    cdef noise(self):
        return np.asarray(<double[:128]><double *>self.chain.noise)

    def drain_controls(self):
        """phi now; then, since the last call, the sites restarted and the sums of `drain_noise`."""
        restarted, self.restarted = self.restarted, 0
        return [self.chain.mode.phi, restarted, *drain_noise(self.chain)]

    def confine(self):
        """Let no site be infected from now on that is not infected now. `state` forgets this."""
        if self.chain.table and self.chain.table.states[0].listed:
            return  # resting sites have transitions of their own
        if "member_of" in self.arrays:
            blocked = np.unpackbits(self.arrays["blocked"].view(np.uint8), bitorder="little")
            resting = np.flatnonzero(blocked[:self.chain.sites] == 0)
            self.arrays["member_of"][resting], self.chain.table.confined = QS_BARRED, True
        self.arrays["blocked"][:] = ~(<uint64_t>0)

    def couple(self, sites=None):
        """Mark these infected sites, or else any one, and so begin a coupled trial (chain.h)."""
        self.hold_marks()
        if sites is not None:
            self.mark(sites)
        qs_seed_any_mark(self.chain)

    cdef hold_marks(self):
        cdef qs_chain *chain = self.chain
        chain.marked = <uint64_t *>self.hold("marked", zeros(chain.sites // 64 + 1, np.uint64))
        chain.difference = <uint32_t *>self.hold("difference", zeros(chain.sites, np.uint32))
        self.loop = &qs_loop_coupled

    @property
    def met(self):
        return self.chain.marks == self.chain.infected

    def difference_counts(self):
        """Of a coupled trial: each site's healings in the upper chain alone. Clear them at will."""
        return self.arrays["difference"]

    def clusters(self, const uint32_t[::1] counts, uint32_t least, bint across_layers):
        """A label from 1 for each connected set of sites with `least` counts or more, which its
        other neighbours get too. The remaining sites have 0."""
        cdef uint32_t[::1] labels = zeros(self.chain.sites, np.uint32)
        cdef uint32_t[::1] stack = zeros(self.chain.sites, np.uint32)
        cdef uint8_t[::1] entered = unentered(self.chain)
        with nogil:
            label_clusters(self.chain, &counts[0], least, across_layers, &labels[0], &stack[0],
                           &entered[0])
        return np.asarray(labels)

    cdef void *hold(self, name, array) except NULL:
        self.arrays[name] = array = np.ascontiguousarray(array)
        return <void *><size_t>array.ctypes.data

    cdef reserve_members(self, name, dtype, int columns):
        self.member_pages.append(reserve(self.chain.member_room * sizeof(qs_member)))
        pages, size = self.member_pages[len(self.member_pages) - 1], self.chain.member_room
        self.arrays[name] = np.frombuffer(pages, dtype, columns * size).reshape(-1, columns)
        return self.arrays[name]

    cdef attach(self, layout, rates):
        cdef qs_chain *chain = self.chain
        chain.sites, chain.layers = layout.sites, layout.layers
        chain.lifetime, chain.state_bits = rates.lifetime, rates.model.state_bits
        chain.states, chain.active_states = len(rates.model.states), len(rates.model.active)
        chain.slots, chain.run_count = len(layout.neighbours), len(layout.run_end)
        chain.log_room = self.rule.log_room + 2 * QS_BATCH
        chain.member_room = rates.members + QS_GRAIN
        runs = np.column_stack([layout.run_end, layout.run_origin, layout.run_degree])
        runs = runs.astype(np.uint32)
        run_index = index_runs(runs, chain.sites)
        chain.cell_count = len(run_index)
        chain.members = <qs_member *>address(self.reserve_members("members", np.uint32, 4))
        chain.neighbours = <int32_t *>self.hold("neighbours", layout.neighbours)
        chain.site_of = <uint32_t *>self.hold("site_of", layout.site_of)
        chain.place_of = <uint32_t *>self.hold("place_of", layout.place_of)
        chain.runs = <qs_run *>self.hold("runs", runs)
        chain.run_index = <uint32_t *>self.hold("run_index", run_index)
        chain.blocked = <uint64_t *>self.hold("blocked", zeros(chain.sites // 64 + 1, np.uint64))
        chain.immune_place = <uint32_t *>self.hold("immune_place", zeros(chain.sites, np.uint32))
        chain.histogram = <double *>self.hold("histogram", zeros(chain.sites + 1, np.float64))
        chain.log = <uint32_t *>self.hold("log", zeros(chain.log_room, np.uint32))
        self.tally = <uint32_t *>self.hold("tally", zeros(chain.sites, np.uint32))
        attach_states(self, rates.state_tables)
        if chain.model == QS_TABLE:
            attach_table(self, layout, rates)
            return
        for index, kind in enumerate(rates.classes):
            qs_shape_class(chain, index, kind.first, kind.weight)
            chain.classes[index].healing = kind.healing
            chain.classes[index].crossing = kind.crossing
            span = max(kind.per_edge, 1)
            shift = span.bit_length() - 1
            chain.classes[index].edge_shift = shift
            chain.classes[index].edge_scale = ((<object>2) ** (64 + shift) - 1) // span

    @property
    def clock(self):
        return self.chain.clock

    @property
    def infected(self):
        return self.chain.infected

    @property
    def healings(self):
        return self.chain.healings

    @property
    def events(self):
        if self.chain.table:
            return self.chain.changes
        return self.chain.healings + self.infections + self.chain.wanings

    @property
    def steps(self):
        """Events and attempts on sites that cannot be infected, as the paper counts steps."""
        return self.taken - self.chain.phantoms

    @property
    def mean_activity(self):
        return self.rule.mean_activity(self.chain)

    def advance(self, uint64_t steps, double deadline):
        """Take at most `steps` steps, phantoms included. True once `deadline` is reached."""
        cdef bint succeeded
        with nogil:
            succeeded = self.run(self.taken + steps, deadline)
        if not succeeded:
            raise MemoryError
        return self.chain.clock >= deadline

    cdef bint run(self, uint64_t last_step, double deadline) noexcept nogil:
        cdef qs_chain *chain = self.chain
        cdef uint32_t used, infected, steps
        cdef uint64_t logged
        while True:
            while self.rule.alarm <= chain.clock:
                if not self.rule.ring(chain):
                    return False
            if self.taken >= last_step or chain.clock >= deadline or chain.marks == chain.infected:
                return True
            if chain.used == QS_BATCH:
                if self.rule.release_log(chain):
                    self.count_log()
                    chain.logged = self.tallied = 0
                self.loop.refill(chain)

            used, infected, logged = chain.used, chain.infected, chain.logged
            self.loop.steps[chain.crowded + 2 * chain.controls](
                chain, min(<uint64_t>QS_BATCH, used + last_step - self.taken),
                min(deadline, self.rule.alarm),
            )
            steps = chain.used - used
            self.taken += steps
            if not chain.table:
                self.infections += chain.logged - logged + chain.infected - infected
            self.lowest = min(self.lowest, infected - min(infected, steps))
            self.highest = max(self.highest, infected + steps)
            if qs_is_absorbed(chain):
                self.absorptions += 1
                self.rule.restart(chain)
                qs_settle(chain)
                self.restarted += chain.infected
                self.highest = max(self.highest, chain.infected)

    cdef void count_log(self) noexcept nogil:
        if self.tallying:
            count_sites(self.tally, self.chain.log + self.tallied, self.chain.logged - self.tallied,
                        self.chain.state_bits)
        self.tallied = self.chain.logged

    def healing_counts(self):
        """Healings of each site while `tallying`. The caller clears them before they overflow."""
        with nogil:
            self.count_log()
        return self.arrays["tally"]

    def census_integrals(self, double until):
        """Of each census and of its square, over all ticks up to one in the present stay."""
        count, since, first, second = census_table(self.chain).T
        area = count * (until - since)
        return np.column_stack([first + area, second + area * count])

    def drain_histogram(self, double until):
        """The least n, and the ticks spent at each n from it, since the last call.

        `until` lies within the present configuration's stay, the rest of which is kept.
        """
        cdef qs_chain *chain = self.chain
        cdef double rest = chain.clock - until
        cdef uint32_t first = self.lowest, last = min(self.highest, chain.sites)
        chain.histogram[chain.infected] = max(chain.histogram[chain.infected] - rest, 0.0)
        while first < last and chain.histogram[first] == 0:
            first += 1
        while first < last and chain.histogram[last] == 0:
            last -= 1
        live = self.arrays["histogram"][first:last + 1]
        ticks = live.copy()
        live[:] = 0
        chain.histogram[chain.infected] = rest
        self.lowest = self.highest = chain.infected
        return first, ticks

    def forget_histogram(self, double until):
        """As `drain_histogram`, and give back the memory that the all-infected start has used."""
        cdef qs_chain *chain = self.chain
        chain.histogram = <double *>self.hold("histogram", zeros(chain.sites + 1, np.float64))
        chain.histogram[chain.infected] = chain.clock - until
        self.lowest = self.highest = chain.infected
        spans = sorted(self.spans()) + [(chain.member_room, 0)]
        for (_, vacant), (end, _) in zip(spans, spans[1:]):
            first = -(-vacant * <int>sizeof(qs_member) // mmap.PAGESIZE) * mmap.PAGESIZE
            last = end * sizeof(qs_member) // mmap.PAGESIZE * mmap.PAGESIZE
            if first < last:
                for pages in self.member_pages:
                    pages.madvise(mmap.MADV_DONTNEED, first, last - first)

    cdef list spans(self):
        """For each class, where its members begin and end."""
        cdef qs_class *classes = self.chain.classes
        firsts = [classes[at].first - self.chain.members for at in range(qs_lists(self.chain))]
        return [(first, first + classes[at].count) for at, first in enumerate(firsts)]

    def state(self):
        """All that the future depends on. The large arrays are views of live memory."""
        cdef qs_chain *chain = self.chain
        state = {
            "rng": np.array(<uint64_t[:4]>chain.rng.s),
            "lanes": np.array(<uint64_t[:4 * QS_LANES]>chain.lanes),
            "words": np.array(<uint64_t[:2 * QS_BATCH]>chain.words),
            "position": [chain.used, chain.crowded, chain.next.kind - chain.classes,
                         chain.next.member - chain.members],
            "clock": chain.clock,
            "counters": np.array([self.taken, self.infections, self.absorptions, chain.healings,
                                  chain.phantoms, chain.wanings], np.uint64),
            "tallying": self.tallying,
            "tally": self.healing_counts(),
            "log": self.arrays["log"][:chain.logged],
            "lowest": self.lowest,
            "histogram": self.arrays["histogram"][self.lowest:self.highest + 1],
        }
        for index, (first, end) in enumerate(self.spans()):
            state[f"members/{index}"] = self.arrays["members"][first:end, :2]
            if chain.table:
                busy = self.arrays["spans"][first:end, 1]
                state[f"states/{index}"] = busy.astype(np.uint8) % QS_STATES
            elif chain.controls:
                state[f"parents/{index}"] = self.arrays["parents"][first:end]
        if chain.table:
            state["changes"], state["area"] = np.uint64(chain.changes), chain.area
        if chain.censuses:
            state["census"] = census_table(chain)[:, 1:]
        if chain.controls:
            state["noise"], state["restarted"] = self.noise().copy(), self.restarted
        if chain.marked != NULL:
            state["marked"], state["difference"] = self.arrays["marked"], self.arrays["difference"]
        state.update({f"rule/{name}": value for name, value in self.rule.state().items()})
        return {name: np.asarray(value) for name, value in state.items()}

    cdef restore(self, state):
        cdef qs_chain *chain = self.chain
        if chain.table:
            restore_table(self, state)
        seen = np.zeros(chain.sites, np.uint8)
        for index in range(0 if chain.table else QS_CLASSES):
            members = np.asarray(state[f"members/{index}"], np.uint32)
            states = np.full(len(members), qs_state_at(chain, index, 0), np.uint8)
            self.restore_class(index, members, states, seen)
        require(not qs_is_absorbed(chain), "configuration")
        np.asarray(<uint64_t[:4]>chain.rng.s)[:] = state["rng"]
        np.asarray(<uint64_t[:4 * QS_LANES]>chain.lanes)[:] = state["lanes"]
        np.asarray(<uint64_t[:2 * QS_BATCH]>chain.words)[:] = state["words"]
        used, crowded, kind, place = state["position"].tolist()
        require(0 <= used <= QS_BATCH and crowded in (0, 1) and 0 <= kind, "batch")
        require(kind < qs_lists(chain) and place in range(*self.spans()[kind]), "next step")
        chain.used, chain.crowded, chain.clock = used, crowded, state["clock"]
        census_table(chain)[:, 1:] = state["census"] if "census" in state else (chain.clock, 0, 0)
        chain.next.kind, chain.next.member = &chain.classes[kind], &chain.members[place]
        # A state of release 0.2.0 has one more counter in the middle.
        (self.taken, self.infections, self.absorptions, chain.healings, *_,
         chain.phantoms, chain.wanings) = state["counters"].tolist()
        self.tallying = state["tallying"]
        self.arrays["tally"][:] = state["tally"]
        healed, histogram = state["log"], state["histogram"]
        require(np.all(healed >> chain.state_bits < chain.sites), "log")
        require(np.all(healed % (1 << chain.state_bits) < chain.active_states), "log")
        require(<uint64_t>len(healed) + QS_BATCH - chain.used <= chain.log_room, "log")
        self.arrays["log"][:len(healed)] = healed
        chain.logged = self.tallied = len(healed)
        self.lowest = state["lowest"]
        self.highest = self.lowest + len(histogram) - 1
        self.arrays["histogram"][self.lowest:self.highest + 1] = histogram
        self.rule.restore({name[5:]: state[name] for name in state if name.startswith("rule/")})
        if "marked" in state:
            self.hold_marks()
            self.arrays["difference"][:] = state["difference"]
            marked, sites = state["marked"].view(np.uint8), self.infected_sites()
            self.mark(sites[marked[sites >> 3] >> (sites & 7) & 1 == 1])
            require(chain.marks, "trial")

    cdef mark(self, const uint32_t[::1] sites):
        for at in range(sites.shape[0]):
            qs_set_mark(self.chain, sites[at], True)

    cdef restore_class(self, int index, const uint32_t[:, :] members, const uint8_t[:] states,
                       uint8_t[::1] seen):
        cdef qs_chain *chain = self.chain
        cdef qs_member *member
        cdef uint32_t at, site, state
        require(len(states) == len(members), "class")
        for at in range(members.shape[0]):
            site, state = members[at, 0], states[at]
            require(site < len(seen) and not seen[site] and state < chain.states, "site")
            seen[site] = True
            if site >= chain.sites:
                qs_place_group(chain, &chain.table.totals, site - chain.sites)
            elif chain.table:
                qs_table_add(chain, site, state)
            else:
                qs_put(chain, site, state)
            require(chain.classes[index].count == at + 1, "class")
            member = &chain.classes[index].first[at]
            member.slot = members[at, 1]
            if chain.table or state == 1:
                require(member.slot - member.row < max(member.degree, 1u), "target")

    def internals(self):
        """What `state` leaves out because it follows from the rest: for checking invariants."""
        return {
            "members": [self.arrays["members"][first:end] for first, end in self.spans()],
            "blocked": self.arrays["blocked"],
            "immune_place": self.arrays["immune_place"],
            "cumulative": [self.chain.sums.cumulative[index] for index in range(QS_CLASSES)],
            **{name: self.arrays.get(name) for name in ("member_of", "spans", "group_infected")},
            "total": self.chain.table.totals.total if self.chain.table else self.chain.sums.total,
            "mode": (self.chain.mode.phi, self.chain.mode.reach),
        }


include "splitter.pxi"
include "outbreak.pxi"
include "queue.pxi"
