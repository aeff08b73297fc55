"""A population with its restart rule: advanced from look to look, read and restored.

A look counts the active sites of every copy, and restarts the copies that have died out. Looks are
a fixed number of moves apart. A restarted copy waits for a random part of the next interval, so
that the looks fall evenly on its life, and their average is the average over time.

Under SQS a dead copy becomes a copy of a living one (Fleming and Viot). The copies share their
moves, so that alone is biased, however many they are. Each look is therefore weighted by the shares
that survived the last `memory` looks, which is the chance of getting there without a restart.

A copy with strains counts as dead, with n = 0, as soon as it has lost one of them.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from rng cimport qs_below, qs_rng, qs_uniform

from population cimport (
    QS_ARCS,
    QS_COPIES,
    QS_EDGES,
    QS_GROUPS,
    QS_MASKS,
    QS_PLANES,
    QS_RARE,
    QS_WORDS,
    qs_bit,
    qs_column,
    qs_generators,
    qs_move,
    qs_move_table,
    qs_replica_loop,
    qs_replica_loop_for,
    qs_row,
    qs_set_bit,
    qs_set_state,
    qs_state_of,
    qs_transition,
    qs_watch,
)

from qscli._core.kernel import zeros


cdef enum:
    RAT, SQS, RBC, HUB, UNIFORM

cdef enum:
    LIVING, SUM_N, SUM_N2, AT_ONE, DEAD, SUMS

cdef enum:
    SHARES = 1024
    PATIENCE = 64  # draws in vain, for each site that RAT wants for a strain

FORMS = {"arcs": QS_ARCS, "edges": QS_EDGES, "groups": QS_GROUPS}
RULES = {"rat": RAT, "sqs": SQS, "rbc": RBC, "hub": HUB, "uniform": UNIFORM}
COPIES, WORDS, PLANES, LONGEST_MEMORY = QS_COPIES, QS_WORDS, QS_PLANES, SHARES
MASKS, RARE = QS_MASKS, QS_RARE
THINNING = 2  # a table's rates are those for copies that are in one mask out of so many
SEED_WORDS = sizeof(qs_generators) // 8
TRANSITION_WORDS = sizeof(qs_transition) // 8


def vector_widths():
    """In bytes, of the loops that this processor can run, the widest first."""
    return [width for width in (64, 32, 16) if qs_replica_loop_for(width) != NULL]


def alias_columns(const double[::1] rate, const uint32_t[:, ::1] runs):
    """The qs_column table for runs of these total rates (Vose, IEEE Trans. Softw. Eng. 17, 972)."""
    cdef Py_ssize_t size = len(rate), small = 0, large = size, run, other
    table = np.zeros(size * sizeof(qs_column) // 8, np.uint64)
    cdef qs_column *column = <qs_column *>address(table)
    cdef double[::1] height = np.asarray(rate) * (size / np.sum(rate))
    cdef Py_ssize_t[::1] waiting = np.empty(size, np.intp)
    for run in range(size):
        memcpy(&column[run].side[0], &runs[run, 0], 12)
        column[run].side[1] = column[run].side[0]
        if height[run] < 1:
            waiting[small], small = run, small + 1
        else:
            waiting[large - 1], large = run, large - 1
    while small and large < size:
        run, other = waiting[small - 1], waiting[large]
        small -= 1
        column[run].threshold = <uint64_t>(height[run] * 2.0**64)
        column[run].side[1] = column[other].side[0]
        height[other] = max(height[other] + height[run] - 1, 0)
        if height[other] < 1:
            waiting[small], small, large = other, small + 1, large + 1
    return table


cdef const void *address(array) except? NULL:
    if array is None or not array.size:
        return NULL
    cdef const uint8_t[::1] data = array.reshape(-1).view(np.uint8)
    return &data[0]


cdef inline void select(qs_row *masks, const qs_row *among, const qs_row *copies,
                        uint64_t invert) noexcept nogil:
    """The masks with only these copies, or with `invert` all the others."""
    cdef int mask, word
    for mask in range(QS_MASKS):
        for word in range(QS_WORDS):
            masks[mask].word[word] = among[mask].word[word] & (copies.word[word] ^ invert)


cdef inline bint has_any(const qs_row *row) noexcept nogil:
    cdef uint64_t found = 0
    cdef int word
    for word in range(QS_WORDS):
        found |= row.word[word]
    return found != 0


cdef uint64_t ALL = ~(<uint64_t>0)


cdef inline size_t padded(size_t sites) noexcept nogil:
    return sites + -sites % 16


cdef class Copies:
    """Starts with every site active, with one random site of each founder in each copy if `low`,
    or from `state`.

    `sums` has LIVING to DEAD for each word of copies, weighted with `memory` and with half of it.
    """

    cdef qs_move_table table
    cdef const qs_replica_loop *loop
    cdef object owner  # of what `table` points to
    cdef dict arrays  # the state, which owns what the pointers below point to
    cdef list scratch
    cdef int rule
    cdef size_t row_count
    cdef const uint32_t[::1] eligible  # the sites that may be active, the hub first
    cdef qs_row *rows
    cdef qs_row *shown  # the rows in which the active sites are counted
    cdef qs_row *before  # the rows at the last look, if absorbing moves have to be found
    cdef qs_row *masks
    cdef qs_row *chosen_masks
    cdef qs_row *waiting  # the copies that the last look has restarted
    cdef qs_generators *generators
    cdef qs_watch *watch
    cdef uint32_t n[QS_COPIES]
    cdef uint32_t active_states  # a bit for each; this and the next four as in StateTables
    cdef const uint32_t[::1] founders, censuses
    cdef uint32_t strains
    cdef const uint8_t[:, :, ::1] restored
    cdef uint32_t[:, ::1] counts  # of each census, in each copy
    cdef double *census_sums  # for each census, as SUM_N and SUM_N2 in `sums`
    cdef double *census_totals  # and as the three moments in `totals`
    cdef double *strain_history  # RAT's of one strain
    cdef uint64_t *looks
    cdef double *history  # RAT's: see qs_replica_loop.tally; then the living copies in it
    cdef double *shares  # SQS's: those that survived each of the last looks
    cdef double *weights
    cdef double *sums
    cdef double *totals
    cdef double *activity
    cdef double *histogram
    cdef double *by_copy  # LIVING to SUM_N2
    cdef public uint64_t interval  # moves between looks
    cdef public uint32_t memory  # in looks; see `remember`
    cdef public bint scattering  # restart at one random site, whatever the rule
    cdef public uint32_t least, most  # a living copy with n outside these is replaced by another

    def __init__(self, moves, method, const uint64_t[::1] seed, bint low=False, state=None,
                 int width=0):
        self.loop = qs_replica_loop_for(width or vector_widths()[0])
        if self.loop == NULL:
            raise ValueError(f"this processor has no vectors of {width} bytes")
        self.rule, self.arrays, self.scratch = RULES[method], {}, []
        self.read(moves)
        sites, active = self.table.sites, self.table.active
        self.row_count = self.plane_rows(sites) * moves.planes
        self.rows = <qs_row *>self.hold("rows", self.row_count * QS_WORDS, np.uint64)
        self.shown = self.shown if self.shown else self.rows
        self.masks = <qs_row *>self.hold("masks", QS_MASKS * QS_WORDS, np.uint64)
        self.waiting = <qs_row *>self.hold("waiting", QS_WORDS, np.uint64)
        self.generators = <qs_generators *>self.hold("generators", SEED_WORDS, np.uint64)
        self.looks = <uint64_t *>self.hold("looks", 1, np.uint64)
        self.weights = <double *>self.hold("weights", 2, np.float64)
        self.sums = <double *>self.hold("sums", 2 * QS_WORDS * SUMS, np.float64)
        self.totals = <double *>self.hold("totals", 7, np.float64)
        self.activity = <double *>self.hold("activity", 2 * sites, np.float64)
        self.histogram = <double *>self.hold("histogram", sites + 1, np.float64)
        self.by_copy = <double *>self.hold("by_copy", 3 * QS_COPIES, np.float64)
        if self.rule == RAT:
            self.history = <double *>self.hold("history", sites * active + 1, np.float64)
        if self.rule == SQS:
            self.shares = <double *>self.hold("shares", SHARES, np.float64)
        if censuses := len(self.censuses):
            self.census_sums = <double *>self.hold(
                "census_sums", censuses * 2 * QS_WORDS * 2, np.float64
            )
            self.census_totals = <double *>self.hold("census_totals", censuses * 3, np.float64)
        if self.strains and self.rule == RAT:
            self.strain_history = <double *>self.hold(None, sites * active, np.float64)
        self.chosen_masks = <qs_row *>self.hold(None, QS_MASKS * QS_WORDS, np.uint64)
        if moves.finds_absorbing_move(method):
            self.before = <qs_row *>self.hold(None, self.row_count * QS_WORDS, np.uint64)
            self.watch = <qs_watch *>self.hold(None, sizeof(qs_watch), np.uint8)
        self.least, self.most = 1, sites
        if state is None:
            self.arrays["generators"][:] = seed
            self.begin(low)
        else:
            self.load(state)
        self.count(self.strains)
        if max(self.n) > sites:
            raise ValueError("the saved population does not fit this simulation")

    cdef read(self, moves):
        self.owner, self.eligible = moves, moves.eligible
        self.table.form, self.table.two_runs = FORMS[moves.form], moves.two_runs
        self.table.sites, self.table.planes = moves.sites, moves.planes
        self.table.active = moves.active
        self.table.columns = moves.columns.nbytes // sizeof(qs_column)
        self.table.column = <const qs_column *>address(moves.columns)
        self.table.move = <const qs_move *>address(moves.moves)
        self.table.transition = <const qs_transition *>address(moves.transitions)
        tables, self.active_states = moves.state_tables, (2 << moves.active) - 2
        self.founders = np.array(tables.founders, np.uint32)
        self.censuses = np.array(tables.censuses, np.uint32)
        self.strains, self.restored = tables.strains, tables.restored
        self.counts = np.zeros((len(tables.censuses), QS_COPIES), np.uint32)
        self.table.vitals = max(tables.strains, 1)
        for at, states in enumerate(tables.censuses[:tables.strains] or [self.active_states]):
            self.table.vital[at] = states
        if groups := moves.groups:
            self.table.groups.indptr = <const uint32_t *>address(groups.indptr)
            self.table.groups.members = <const uint32_t *>address(groups.members)
            self.table.groups.first = <const uint32_t *>address(groups.first)
            self.table.groups.chance = <const double *>address(groups.chance)
            self.table.groups.infectivity = <const double *>address(groups.infectivity)

    cdef void *hold(self, name, count, dtype) except NULL:
        array = zeros(count, dtype)
        if name is None:
            self.scratch.append(array)
        else:
            self.arrays[name] = array
        return <void *>address(array)

    cdef size_t plane_rows(self, size_t sites):
        return padded(sites)

    cdef load(self, state):
        for name, array in self.state().items():
            array[:] = np.reshape(state[name], array.shape)

    cdef place(self, bint low):
        cdef uint32_t copy, site, planes = self.table.planes
        rows = self.arrays["rows"].reshape(-1, planes, QS_WORDS)
        for turn, state in enumerate(self.founders):
            for copy in range(QS_COPIES if low else 0):
                site = self.any_site()
                while self.state_of(site, copy):
                    site = self.any_site()
                self.put(site, copy, state)
            for plane in range(0 if low else planes):
                rows[self.eligible[turn::len(self.founders)], plane] = ALL * (state >> plane & 1)

    cdef begin(self, bint low):
        cdef qs_row everyone
        self.place(low)
        self.count(0)
        self.weights[0] = self.weights[1] = 1
        if self.shares:
            self.arrays["shares"][:] = 1
        if self.history:
            memset(&everyone, 255, sizeof(qs_row))
            self.tally(&everyone, QS_COPIES, 0)

    def deal_masks(self, uint32_t count):
        """Put each copy into so many of the masks, and so have it take that share of the moves."""
        cdef uint32_t copy, taken, mask
        memset(self.masks, 0, QS_MASKS * sizeof(qs_row))
        for copy in range(QS_COPIES):
            taken = 0
            while taken < min(count, QS_MASKS):
                mask = qs_below(self.rng(), QS_MASKS)
                taken += not qs_bit(self.masks + mask, copy)
                qs_set_bit(self.masks + mask, copy, 1)

    def state(self):
        """Views of live memory."""
        return self.arrays

    def remember(self, uint32_t memory):
        """Weight the coming looks by the last `memory` shares, at most LONGEST_MEMORY."""
        self.memory = memory
        self.weights[0] = self.weights[1] = 1
        for back, share in enumerate(self.recent_shares()[::-1][:memory].tolist()):
            self.weights[0] *= share
            self.weights[1] *= share if back < memory // 2 else 1

    def recent_shares(self):
        """The latest comes last."""
        return np.roll(self.arrays["shares"], -int(self.looks[0] % SHARES))

    def take(self):
        """The sums and the totals since the last call.

        The totals have no weights. They are the looks that found a living copy, and their sums of
        the mean, the variance and the mean square of n; then the living, the dead and the replaced
        copies.
        """
        sums = self.arrays["sums"].reshape(2, QS_WORDS, SUMS).copy()
        totals = self.arrays["totals"].tolist()
        self.arrays["sums"][:] = self.arrays["totals"][:] = 0
        return sums, totals

    def take_censuses(self):
        """The same for each census: SUM_N and SUM_N2, and the three moments."""
        if not len(self.censuses):
            return np.empty((0, 2, QS_WORDS, 2)), np.empty((0, 3))
        sums, totals = self.arrays["census_sums"], self.arrays["census_totals"]
        taken = sums.reshape(-1, 2, QS_WORDS, 2).copy(), totals.reshape(-1, 3).copy()
        sums[:] = totals[:] = 0
        return taken

    def advance(self, uint64_t looks):
        cdef uint64_t _look
        with nogil:
            for _look in range(looks):
                self.move()
                self.look()

    def spread(self, uint64_t moves, uint64_t[::1] living, seen, const uint32_t[::1] vertex_of):
        """Make so many moves in the `living` copies, without restarts. This needs the method rbc.

        A copy that is absorbed leaves `living`. `seen` is as in qs_watch, padded to a multiple of
        16 rows. Returns each copy's n, and the number of vertices that it has seen.
        """
        cdef qs_watch *watch = self.watch
        cdef qs_move_table vertices = self.table
        cdef uint32_t[::1] covered = np.empty(QS_COPIES, np.uint32)
        cdef uint32_t copy
        vertices.sites, vertices.planes = len(seen), 1
        watch.seen, watch.vertex_of, watch.left = <qs_row *>address(seen), &vertex_of[0], 0
        with nogil:
            self.count(self.strains)
            memcpy(watch.n, &self.counts[0, 0] if self.strains else &self.n[0],
                   self.table.vitals * sizeof(self.n))
            memcpy(&watch.copies, &living[0], sizeof(qs_row))
            for copy in range(QS_COPIES):
                watch.left += qs_bit(&watch.copies, copy)
            select(self.chosen_masks, self.masks, &watch.copies, 0)
            self.loop.advance(
                &self.table, self.rows, self.chosen_masks, self.generators, moves, watch
            )
            memcpy(&living[0], &watch.copies, sizeof(qs_row))
            self.count(self.strains)
            self.loop.count(&vertices, watch.seen, 2, &covered[0])
        watch.seen = NULL
        return np.array(self.n), np.asarray(covered)

    @cython.final
    cdef inline qs_rng *rng(self) noexcept nogil:
        return &self.generators.single

    @cython.final
    cdef inline uint32_t any_site(self) noexcept nogil:
        return self.eligible[qs_below(self.rng(), self.eligible.shape[0])]

    @cython.final
    cdef inline void put(self, size_t site, uint32_t copy, uint32_t state) noexcept nogil:
        qs_set_state(self.rows + site * self.table.planes, self.table.planes, copy, state)

    @cython.final
    cdef inline uint32_t state_of(self, size_t site, uint32_t copy) noexcept nogil:
        return qs_state_of(self.rows + site * self.table.planes, self.table.planes, copy)

    cdef void count(self, uint32_t censuses) noexcept nogil:
        """n, and the first so many censuses."""
        cdef uint32_t census, copy
        self.loop.count(&self.table, self.shown, self.active_states, self.n)
        for census in range(censuses):
            self.loop.count(&self.table, self.rows, self.censuses[census], &self.counts[census, 0])
            for copy in range(QS_COPIES if census < self.strains else 0):
                self.n[copy] *= self.counts[census, copy] != 0

    cdef void run(self, qs_row *rows, qs_row *masks, qs_generators *generators, uint64_t moves,
                  qs_watch *watch) noexcept nogil:
        self.loop.advance(&self.table, rows, masks, generators, moves, watch)

    cdef void move(self) noexcept nogil:
        """To the next look. Where the restart depends on the absorbing move, the copies that have
        died go through the same moves again, and each stops at that move."""
        cdef uint64_t wait = 1 + qs_below(self.rng(), self.interval) if has_any(self.waiting) else 0
        cdef qs_generators generators = self.generators[0]
        cdef qs_watch *watch = self.watch
        cdef qs_row dead
        cdef size_t copy, row, word
        if watch:
            memcpy(self.before, self.rows, self.row_count * sizeof(qs_row))
            memcpy(watch.n, &self.counts[0, 0] if self.strains else &self.n[0],
                   self.table.vitals * sizeof(self.n))
        if wait:
            select(self.chosen_masks, self.masks, self.waiting, ALL)
        self.run(self.rows, self.chosen_masks, self.generators, wait, NULL)
        self.run(self.rows, self.masks, self.generators, self.interval - wait, NULL)
        self.count(self.censuses.shape[0])
        if not watch:
            return
        watch.left = 0
        for copy in range(QS_COPIES):
            qs_set_bit(&watch.copies, copy, self.n[copy] == 0)
            watch.left += self.n[copy] == 0
        if not watch.left:
            return
        dead = watch.copies
        select(self.chosen_masks, self.masks, &dead, 0)
        select(self.chosen_masks, self.chosen_masks, self.waiting, ALL)
        self.run(self.before, self.chosen_masks, &generators, wait, watch)
        select(self.chosen_masks, self.masks, &watch.copies, 0)
        self.run(self.before, self.chosen_masks, &generators, self.interval - wait, watch)
        for row in range(self.row_count):
            for word in range(QS_WORDS):
                self.rows[row].word[word] &= ~dead.word[word]
                self.rows[row].word[word] |= self.before[row].word[word] & dead.word[word]

    cdef void look(self) noexcept nogil:
        cdef uint32_t[QS_COPIES] living, replaced
        cdef uint32_t alive = 0, lost = 0, copy, n
        cdef uint64_t[SUMS] own
        cdef double[SUMS] total
        cdef qs_row counted
        cdef int word, column, census
        memset(total, 0, sizeof(total))
        for word in range(QS_WORDS):
            memset(own, 0, sizeof(own))
            counted.word[word] = 0
            for copy in range(64 * word, 64 * word + 64):
                n = self.n[copy]
                if self.least <= n <= self.most:
                    counted.word[word] |= <uint64_t>1 << copy % 64
                    living[alive], alive = copy, alive + 1
                    self.histogram[n] += self.weights[0]
                    self.by_copy[3 * copy + LIVING] += self.weights[0]
                    self.by_copy[3 * copy + SUM_N] += self.weights[0] * n
                    self.by_copy[3 * copy + SUM_N2] += self.weights[0] * n * n
                    own[LIVING] += 1
                    own[SUM_N] += n
                    own[SUM_N2] += <uint64_t>n * n
                    own[AT_ONE] += n == 1
                else:
                    replaced[lost], lost = copy, lost + 1
                    own[DEAD] += n == 0
            for column in range(SUMS):
                total[column] += own[column]
                self.sums[word * SUMS + column] += self.weights[0] * own[column]
                self.sums[(QS_WORDS + word) * SUMS + column] += self.weights[1] * own[column]
        if alive:
            self.totals[0] += 1
            self.totals[1] += total[SUM_N] / alive
            self.totals[2] += (total[SUM_N2] - total[SUM_N] * total[SUM_N] / alive) / alive
            self.totals[3] += total[SUM_N2] / alive
        self.totals[4] += alive
        self.totals[5] += total[DEAD]
        self.totals[6] += lost - total[DEAD]
        for census in range(self.censuses.shape[0] if alive else 0):
            self.take_census(census, &counted, alive)
        self.tally(&counted, alive, self.weights[0])
        if self.shares:
            self.reweigh(max(alive, 0.5) / QS_COPIES)
        self.looks[0] += 1
        self.restart(replaced, lost, living, alive)

    cdef void take_census(self, int census, const qs_row *counted, uint32_t alive) noexcept nogil:
        cdef double *sums = self.census_sums + 4 * QS_WORDS * census
        cdef double *totals = self.census_totals + 3 * census
        cdef const uint32_t *counts = &self.counts[census, 0]
        cdef double first = 0, second = 0
        cdef uint64_t count, own, squares
        cdef int word, bit, half
        for word in range(QS_WORDS):
            own = squares = 0
            for bit in range(64):
                count = counts[64 * word + bit] * (counted.word[word] >> bit & 1)
                own, squares = own + count, squares + count * count
            first, second = first + own, second + squares
            for half in range(2):
                sums[2 * (half * QS_WORDS + word)] += self.weights[half] * own
                sums[2 * (half * QS_WORDS + word) + 1] += self.weights[half] * squares
        totals[0] += first / alive
        totals[1] += (second - first * first / alive) / alive
        totals[2] += second / alive

    cdef void tally(self, const qs_row *counted, uint32_t alive, double weight) noexcept nogil:
        """RAT remembers about the last sqrt(looks) looks. That is long enough for its noise to
        vanish, and short enough to forget the start faster than any power of the time (Polyak and
        Juditsky, SIAM J. Control Optim. 30, 838)."""
        cdef double keep = 1 - 1 / sqrt(self.looks[0] + 2)
        cdef size_t last = <size_t>self.table.sites * self.table.active
        self.loop.tally(&self.table, self.shown, counted, weight, self.activity, keep, self.history)
        if self.history:
            self.history[last] = keep * self.history[last] + alive

    cdef void reweigh(self, double share) noexcept nogil:
        cdef uint64_t now = self.looks[0] + SHARES
        if self.memory:
            self.weights[0] *= share / self.shares[(now - self.memory) % SHARES]
        if self.memory > 1:
            self.weights[1] *= share / self.shares[(now - self.memory // 2) % SHARES]
        self.shares[now % SHARES] = share

    cdef void restart(self, uint32_t *replaced, uint32_t lost, const uint32_t *living,
                      uint32_t alive) noexcept nogil:
        cdef uint32_t[QS_COPIES] parents
        cdef uint32_t at, copy, cloned = 0
        cdef bint clones = (self.rule == SQS and not self.scattering) or self.least > 1
        memset(self.waiting, 0, sizeof(qs_row))
        for at in range(lost):
            copy = replaced[at]
            if alive and (clones or self.n[copy]):
                replaced[cloned], parents[cloned] = copy, living[qs_below(self.rng(), alive)]
                self.n[copy] = self.n[parents[cloned]]
                cloned += 1
            elif not self.n[copy]:
                qs_set_bit(self.waiting, copy, 1)
                self.n[copy] = 0 if self.strains else self.revive(copy)
        if cloned:
            self.clone(replaced, parents, cloned)
        if self.strains and has_any(self.waiting):
            self.restore_strains()

    cdef void clone(self, const uint32_t *copies, const uint32_t *parents,
                    uint32_t count) noexcept nogil:
        cdef size_t row
        cdef uint32_t at
        for row in range(self.row_count):
            if count < 4 or has_any(self.rows + row):
                for at in range(count):
                    qs_set_bit(self.rows + row, copies[at], qs_bit(self.rows + row, parents[at]))

    cdef uint32_t revive(self, uint32_t copy) noexcept nogil:
        """Returns the sites that it has made active. SQS comes here only if no copy is left."""
        cdef int rule = UNIFORM if self.scattering else self.rule
        if rule == RAT:
            return self.draw_by_activity(copy)
        if rule == RBC:
            self.put(self.watch.last[copy].a, copy, self.watch.last[copy].b)
        else:
            self.put(self.eligible[0] if rule == HUB else self.any_site(), copy, 1)
        return 1

    @cython.final
    cdef inline uint32_t wanted(self, const double *history) noexcept nogil:
        """By a restart of RAT: the mean of what this history has counted, rounded at random."""
        cdef size_t size = <size_t>self.table.sites * self.table.active
        cdef double mean = history[size - 1] / self.history[size] * (1 - 1e-9)
        return <uint32_t>max(mean + qs_uniform(self.rng()), 1)

    @cython.final
    cdef inline size_t draw(self, const double *history) noexcept nogil:
        """One of its entries, each of which is a site in an active state."""
        cdef size_t low = 0, span = <size_t>self.table.sites * self.table.active, half
        cdef double value = qs_uniform(self.rng()) * history[span - 1]
        while span > 1:
            half = span // 2
            low += half * (history[low + half - 1] <= value)
            span -= half
        return low

    cdef uint32_t draw_by_activity(self, uint32_t copy) noexcept nogil:
        """No site is active in more than all copies, so those not yet drawn hold a share
        (n_a - drawn) / n_a of the history or more, and repeats cost about n_a ln n_a draws."""
        cdef uint32_t active = self.table.active, drawn = 0, wanted = self.wanted(self.history)
        cdef size_t entry
        while drawn < wanted:
            entry = self.draw(self.history)
            if not 1 <= self.state_of(entry // active, copy) <= active:
                self.put(entry // active, copy, 1 + entry % active)
                drawn += 1
        return drawn

    cdef void restore_strains(self) noexcept nogil:
        """In the waiting copies, which have stopped at the move that absorbed them."""
        cdef int rule = UNIFORM if self.scattering else self.rule
        cdef uint32_t strain, copy, at
        if rule == RBC:
            for copy in range(QS_COPIES):
                if qs_bit(self.waiting, copy):
                    self.put(self.watch.last[copy].a, copy, self.watch.last[copy].b)
        self.count(self.strains)
        for strain in range(self.strains):
            if rule == RAT:
                self.select_history(strain)
            for copy in range(QS_COPIES):
                if rule == RAT and not self.counts[strain, copy]:
                    self.draw_strain(strain, copy)
                at = 0
                while not self.counts[strain, copy]:
                    self.restore(strain, self.eligible[at] if rule == HUB else self.any_site(),
                                 copy, 0)
                    at += 1

    cdef bint restore(self, uint32_t strain, uint32_t site, uint32_t copy,
                      uint32_t drawn) noexcept nogil:
        """Give the strain to a site that lacks it, unless that takes another from its last site."""
        cdef uint32_t old = self.state_of(site, copy), new = self.restored[strain, old, drawn], own
        if self.censuses[strain] >> old & 1:
            return False
        for own in range(self.strains):
            if self.counts[own, copy] == 1 and self.change(own, old, new) < 0:
                return False
        for own in range(self.strains):
            self.counts[own, copy] += self.change(own, old, new)
        self.put(site, copy, new)
        return True

    @cython.final
    cdef inline int change(self, uint32_t census, uint32_t old, uint32_t new) noexcept nogil:
        return <int>(self.censuses[census] >> new & 1) - <int>(self.censuses[census] >> old & 1)

    cdef void select_history(self, uint32_t strain) noexcept nogil:
        cdef size_t _site, entry = 0
        cdef uint32_t state
        cdef double total = 0, before = 0
        for _site in range(self.table.sites):
            for state in range(1, self.table.active + 1):
                if self.censuses[strain] >> state & 1:
                    total += max(self.history[entry] - before, 0)
                self.strain_history[entry], before = total, self.history[entry]
                entry += 1

    cdef void draw_strain(self, uint32_t strain, uint32_t copy) noexcept nogil:
        """The last site of another strain may hold nearly all that is left of the history."""
        cdef uint32_t active = self.table.active, wanted = self.wanted(self.strain_history)
        cdef uint64_t refusals = 0
        cdef size_t entry
        while self.counts[strain, copy] < wanted and refusals < PATIENCE * wanted:
            entry = self.draw(self.strain_history)
            refusals += not self.restore(strain, entry // active, copy, 1 + entry % active)


include "particles.pxi"
