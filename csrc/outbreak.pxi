# Outbreaks that run one after another, on the event loop or on the queue engine.

from libc.math cimport INFINITY, log
from rng cimport qs_below, qs_rng, qs_uniform

from chain cimport qs_change_to


cdef enum:
    # The columns of `totals`, as in qscli/types/outbreaks.py.
    RUNS, ENDEMIC, CUT_SHORT, DURATION, DURATION_SQUARED, SIZE, SIZE_SQUARED

cdef enum:
    ENDED, STOPPED_ENDEMIC, STOPPED_SHORT

cdef struct Run:
    double time  # at which the present configuration ends
    Py_ssize_t recorded  # the times of the grid that have passed
    Py_ssize_t covered  # the vertices that have been infected
    Py_ssize_t later_steps  # of all runs so far, after the grid's last time
    Py_ssize_t going


cdef class Stepper:
    """One history of an epidemic, which is followed step by step."""

    cdef qs_rng *rng
    cdef uint32_t infected
    cdef uint32_t entered  # the site that has become active last
    cdef readonly uint64_t taken, events

    cdef void start(self, const uint32_t *pairs, uint32_t count) noexcept nogil:
        """Begin at the time 0 with these pairs of a site and its state."""

    cdef double next_time(self, double time) noexcept nogil:
        """Return the time of the next step, given that of the last."""
        return INFINITY

    cdef bint step(self) noexcept nogil:
        """Take that step, and return whether the epidemic has died out."""
        return True

    cdef resume(self):
        """Called before a series of steps."""

    cdef suspend(self):
        """Called after a series of steps, so that the history can be saved."""


@cython.final
cdef class KernelStepper(Stepper):
    """A quasistationary average needs only the mean time between steps, but an outbreak needs the
    true one. So the kernel takes its steps singly, each after an exponential wait. It restarts
    itself after an absorption, which the next start undoes."""

    cdef Kernel kernel
    cdef uint8_t[::1] wanted
    cdef double tick

    def __init__(self, Kernel kernel, double tick):
        self.kernel, self.tick, self.wanted = kernel, tick, zeros(kernel.chain.sites, np.uint8)
        self.rng, self.infected = &kernel.chain.rng, kernel.chain.infected
        self.suspend()

    def state(self):
        return self.kernel.state()

    cdef void start(self, const uint32_t *pairs, uint32_t count) noexcept nogil:
        cdef qs_chain *chain = self.kernel.chain
        qs_change_to(chain, pairs, count, &self.wanted[0])
        qs_settle(chain)
        self.infected = chain.infected
        self.kernel.lowest = min(self.kernel.lowest, chain.infected)
        self.kernel.highest = max(self.kernel.highest, chain.infected)

    cdef double next_time(self, double time) noexcept nogil:
        cdef qs_chain *chain = self.kernel.chain
        cdef uint64_t total = chain.table.totals.total if chain.table else chain.sums.total
        return time - log(1 - qs_uniform(self.rng)) * self.tick / total

    cdef bint step(self) noexcept nogil:
        cdef qs_chain *chain = self.kernel.chain
        cdef uint64_t deaths = self.kernel.absorptions
        self.kernel.run(self.kernel.taken + 1, INFINITY)
        self.infected, self.entered = chain.infected, chain.entered
        return self.kernel.absorptions != deaths

    cdef suspend(self):
        self.taken, self.events = self.kernel.taken, self.kernel.events


@cython.final
cdef class Runs:
    """Runs the outbreaks of a `Course` one after another, and adds them up in `sums`."""

    cdef Stepper history
    cdef readonly dict arrays  # the state of the run that is under way
    cdef Run *run
    cdef const double[::1] grid, edges
    cdef const uint32_t[:, ::1] sites_of
    cdef const uint32_t[::1] vertex_of, origins, founders
    cdef uint32_t[:, ::1] start
    cdef uint8_t[::1] seen
    cdef uint32_t[::1] visited, course
    cdef double[::1] totals, durations
    cdef double[:, ::1] series
    cdef Py_ssize_t enough, patience
    cdef bint drawn

    def __init__(self, Stepper history, course, sums, Py_ssize_t patience):
        """The runs together take at most `patience` steps after the last time of the grid."""
        self.history, self.patience = history, patience
        self.grid, self.edges, self.enough = course.grid, course.edges, course.endemic_size
        self.sites_of, self.vertex_of = course.sites_of, course.vertex_of
        self.origins, self.founders, self.drawn = course.origins, course.founders, course.drawn
        self.start = course.pairs(course.origins[:len(course.founders) if course.drawn else None])
        self.totals, self.series, self.durations = sums
        vertices = len(course.sites_of)
        self.arrays = {
            "run": np.zeros(sizeof(Run), np.uint8), "course": np.zeros(len(course.grid), np.uint32),
            "seen": zeros(vertices, np.uint8), "visited": zeros(vertices, np.uint32),
        }
        self.run = <Run *><size_t>self.arrays["run"].ctypes.data
        self.seen, self.visited = self.arrays["seen"], self.arrays["visited"]
        self.course = self.arrays["course"]

    def advance(self, uint64_t steps, double runs):
        """Take about `steps` steps, or fewer once `runs` runs have ended."""
        cdef Stepper history = self.history
        cdef Run *run = self.run
        cdef uint64_t _turn
        cdef uint32_t before
        cdef Py_ssize_t times = self.grid.shape[0]
        history.resume()
        with nogil:
            for _turn in range(steps):
                if self.totals[RUNS] >= runs:
                    break
                if not run.going:
                    self.begin()
                if run.covered >= self.enough:
                    self.end(STOPPED_ENDEMIC)
                    continue
                run.time = history.next_time(run.time)
                while run.recorded < times and self.grid[run.recorded] < run.time:
                    self.course[run.recorded] = history.infected
                    run.recorded += 1
                if run.recorded == times:
                    run.later_steps += 1
                    if run.later_steps > self.patience:
                        self.end(STOPPED_SHORT)
                        continue
                before = history.infected
                if history.step():
                    self.end(ENDED)
                elif history.infected > before:
                    self.visit(self.vertex_of[history.entered])
        history.suspend()

    cdef inline void visit(self, uint32_t vertex) noexcept nogil:
        if not self.seen[vertex]:
            self.seen[vertex], self.visited[self.run.covered] = True, vertex
            self.run.covered += 1

    cdef void begin(self) noexcept nogil:
        cdef Py_ssize_t at, layers = self.sites_of.shape[1]
        cdef uint32_t vertex
        for at in range(self.run.covered):
            self.seen[self.visited[at]] = False
        self.run.time, self.run.recorded, self.run.covered, self.run.going = 0, 0, 0, True
        while self.drawn and self.run.covered < self.founders.shape[0]:
            vertex = self.origins[qs_below(self.history.rng, self.origins.shape[0])]
            for at in range(0 if self.seen[vertex] else layers):
                self.start[self.run.covered * layers + at, 0] = self.sites_of[vertex, at]
            self.visit(vertex)
        for at in range(self.start.shape[0]):
            self.visit(self.vertex_of[self.start[at, 0]])
        self.history.start(&self.start[0, 0], self.start.shape[0])

    cdef void end(self, int outcome) noexcept nogil:
        cdef Run *run = self.run
        cdef Py_ssize_t at, low = 0, high = self.edges.shape[0]
        cdef double n
        for at in range(self.grid.shape[0] if outcome == STOPPED_ENDEMIC else run.recorded):
            n = self.course[at] if at < run.recorded else 0
            self.series[at, 0] += 1
            self.series[at, 1] += n
            self.series[at, 2] += n * n
        self.totals[RUNS] += 1
        self.totals[ENDEMIC] += outcome == STOPPED_ENDEMIC
        self.totals[CUT_SHORT] += outcome == STOPPED_SHORT
        if outcome != STOPPED_ENDEMIC:
            self.totals[DURATION] += run.time
            self.totals[DURATION_SQUARED] += run.time * run.time
            self.totals[SIZE] += run.covered
            self.totals[SIZE_SQUARED] += <double>run.covered * run.covered
        while low < high:
            at = (low + high) // 2
            low, high = (at + 1, high) if self.edges[at] <= run.time else (low, at)
        self.durations[low] += outcome == ENDED
        run.going = False
