# Outbreaks on the event loop. A quasistationary average needs only the mean time between steps, but
# the course of an outbreak needs the true one. So the steps are taken singly, each after an
# exponential wait.

from libc.math cimport INFINITY, log
from rng cimport qs_below, qs_uniform

from chain cimport qs_change_to, qs_is_active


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


@cython.final
cdef class Runs:
    """Runs the outbreaks of a `Course` one after another, and adds them up in `sums`.

    The kernel restarts itself after an absorption, which is undone by the next run's start.
    """

    cdef Kernel kernel
    cdef readonly dict arrays  # the state of the run that is under way
    cdef Run *run
    cdef const double[::1] grid, edges
    cdef const uint32_t[:, ::1] sites_of
    cdef const uint32_t[::1] vertex_of, origins, founders
    cdef uint32_t[:, ::1] start
    cdef uint8_t[::1] wanted, seen
    cdef uint32_t[::1] visited, course
    cdef double[::1] totals, durations
    cdef double[:, ::1] series
    cdef double tick
    cdef Py_ssize_t enough, patience
    cdef bint drawn

    def __init__(self, Kernel kernel, course, sums, double tick, Py_ssize_t patience):
        """The runs together take at most `patience` steps after the last time of the grid."""
        self.kernel, self.tick, self.patience = kernel, tick, patience
        self.grid, self.edges, self.enough = course.grid, course.edges, course.endemic_size
        self.sites_of, self.vertex_of = course.sites_of, course.vertex_of
        self.origins, self.founders, self.drawn = course.origins, course.founders, course.drawn
        self.start = course.pairs(course.origins[:len(course.founders) if course.drawn else None])
        self.totals, self.series, self.durations = sums
        self.wanted, vertices = zeros(kernel.chain.sites, np.uint8), len(course.sites_of)
        self.arrays = {
            "run": np.zeros(sizeof(Run), np.uint8), "course": np.zeros(len(course.grid), np.uint32),
            "seen": zeros(vertices, np.uint8), "visited": zeros(vertices, np.uint32),
        }
        self.run = <Run *><size_t>self.arrays["run"].ctypes.data
        self.seen, self.visited = self.arrays["seen"], self.arrays["visited"]
        self.course = self.arrays["course"]

    def advance(self, uint64_t steps, double runs):
        """Take about `steps` steps, or fewer once `runs` runs have ended."""
        cdef Kernel kernel = self.kernel
        cdef qs_chain *chain = kernel.chain
        cdef Run *run = self.run
        cdef uint64_t last = kernel.taken + steps, deaths, total
        cdef Py_ssize_t times = self.grid.shape[0]
        with nogil:
            while kernel.taken < last and self.totals[RUNS] < runs:
                if not run.going:
                    self.begin()
                if run.covered >= self.enough:
                    self.end(STOPPED_ENDEMIC)
                    continue
                total = chain.table.totals.total if chain.table else chain.sums.total
                run.time -= log(1 - qs_uniform(&chain.rng)) * self.tick / total
                while run.recorded < times and self.grid[run.recorded] < run.time:
                    self.course[run.recorded] = chain.infected
                    run.recorded += 1
                if run.recorded == times:
                    run.later_steps += 1
                    if run.later_steps > self.patience:
                        self.end(STOPPED_SHORT)
                        continue
                deaths = kernel.absorptions
                kernel.run(kernel.taken + 1, INFINITY)
                if not self.seen[self.vertex_of[chain.entered]]:
                    if qs_is_active(chain, chain.entered):
                        self.visit(self.vertex_of[chain.entered])
                if kernel.absorptions != deaths:
                    self.end(ENDED)

    cdef inline void visit(self, uint32_t vertex) noexcept nogil:
        if not self.seen[vertex]:
            self.seen[vertex], self.visited[self.run.covered] = True, vertex
            self.run.covered += 1

    cdef void begin(self) noexcept nogil:
        cdef qs_chain *chain = self.kernel.chain
        cdef Py_ssize_t at, layers = self.sites_of.shape[1]
        cdef uint32_t vertex
        for at in range(self.run.covered):
            self.seen[self.visited[at]] = False
        self.run.time, self.run.recorded, self.run.covered, self.run.going = 0, 0, 0, True
        while self.drawn and self.run.covered < self.founders.shape[0]:
            vertex = self.origins[qs_below(&chain.rng, self.origins.shape[0])]
            for at in range(0 if self.seen[vertex] else layers):
                self.start[self.run.covered * layers + at, 0] = self.sites_of[vertex, at]
            self.visit(vertex)
        for at in range(self.start.shape[0]):
            self.visit(self.vertex_of[self.start[at, 0]])
        qs_change_to(chain, &self.start[0, 0], self.start.shape[0], &self.wanted[0])
        qs_settle(chain)
        chain.entered = self.start[0, 0]
        self.kernel.lowest = min(self.kernel.lowest, chain.infected)
        self.kernel.highest = max(self.kernel.highest, chain.infected)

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
