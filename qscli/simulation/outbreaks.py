"""The jobs that simulate outbreaks, on any of the engines."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import KernelStepper, Queue, Runs, Stepper, zeros
from qscli._core.replicas import COPIES, MASKS, SEED_WORDS, THINNING, WORDS, Copies
from qscli.simulation.course import course_of
from qscli.simulation.methods import OUTBREAKS, make_kernel, seed_words
from qscli.simulation.moves import move_table
from qscli.simulation.queue_tables import queue_tables
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import site_order_of
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array
from qscli.types.estimates import Progress
from qscli.types.network import Network
from qscli.types.outbreaks import CUT_SHORT, DURATION, ENDEMIC, RUNS, SIZE, Spread, Sums
from qscli.types.point_spec import QUEUE, PointSpec
from qscli.types.populations import SPARSEST
from qscli.types.sums import Work

SHARING = round(SPARSEST * COPIES)  # the copies of a population that take each move
# These constants are choices.
_PIECE = 1 << 18  # the steps of one piece of work, between which a job can be stopped
# The copies are looked at so often in the lifetime of an infection, and later in that share of
# their age, to measure their durations.
_LOOKS = 8


@dataclass
class _Status:
    """How far a job has got. A checkpoint stores the fields by name."""

    events: int = 0
    steps: int = 0
    seconds: float = 0.0
    limit: str = ""  # the option whose limit has ended the job before all its runs
    # The rest concerns the population that is under way on the replica engine.
    populations: int = 0  # those that have been begun
    copies: int = 0  # those that are runs; 0 between two populations
    time: float = 0.0
    recorded: int = 0  # the times of the grid that have passed
    stretch: int = 0  # the number of the present stretch of time, which has one look
    later_moves: int = 0  # of all populations, after t_max


class _Job:
    """What the jobs of both engines share. Their pieces of work follow from the simulation, so an
    interruption changes no number."""

    def __init__(
        self, network: Network, spec: PointSpec, order: Spread, state: Arrays | None
    ) -> None:
        self._order, self._course = order, course_of(network, spec)
        self._status, self._sums = _Status(), self._course.no_sums()
        if state is not None:
            self._status, self._sums = _Status(**from_array(state["status"])), sums_of(state)

    @property
    def done(self) -> bool:
        """Whether all the runs have ended, or a limit is reached."""
        return bool(self._status.limit or self._sums.totals[RUNS] >= self._order.runs)

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the job's work."""
        self._status.seconds += seconds

    def progress(self) -> Progress:
        """Return the share of the runs that have ended."""
        share = float(self._sums.totals[RUNS] / self._order.runs)
        return Progress("running", share, 0.0, self._status.events)

    def state(self) -> Arrays:
        """Return the arrays from which the job can resume, or only its sums once it is done."""
        arrays = {"status": to_array(asdict(self._status)), **self._sums._asdict()}
        return Folders({"": arrays, **({} if self.done else self._under_way())})

    def _under_way(self) -> dict[str, Arrays]:
        raise NotImplementedError

    def _note_limits(self) -> None:
        status, order = self._status, self._order
        if not self.done and Work(status.events, status.steps).charged + 1 > order.events:
            status.limit = "--max-events"
        elif not self.done and status.seconds >= order.seconds:
            status.limit = "--max-wall"


class EventOutbreaks(_Job):
    """Independent runs, one after another: see csrc/outbreak.pxi."""

    def __init__(
        self, network: Network, spec: PointSpec, order: Spread, state: Arrays | None
    ) -> None:
        super().__init__(network, spec, order, state)
        course, stream = self._course, (OUTBREAKS, order.stream)
        saved = None if state is None else Below(state, "history")
        self._history: Stepper
        if spec.engine == QUEUE:
            self._history = Queue(queue_tables(network, spec), seed_words(spec, stream, 4), saved)
        else:
            sites, first = (
                site_order_of(network),
                course.sites_of[course.origins[: len(course.founders)], 0],
            )
            rates = rates_of(sites, spec)
            kernel = make_kernel(sites, rates, spec, saved, start=first, stream=stream)
            self._history = KernelStepper(kernel, rates.tick)
        self._runs = Runs(self._history, course, self._sums, int(order.later_events))
        _restore(self._runs.arrays, state)

    def step(self, steps: int) -> bool:
        """Do one piece of work, whose size does not depend on `steps`."""
        status, history = self._status, self._history
        self._runs.advance(
            int(max(min(_PIECE, self._order.events - status.events), 1)), self._order.runs
        )
        status.events, status.steps = history.events, history.taken
        self._note_limits()
        return False

    def _under_way(self) -> dict[str, Arrays]:
        return {"history": self._history.state(), "run": self._runs.arrays}


class ReplicaOutbreaks(_Job):
    """Populations of up to 512 runs, one after another.

    Copies that start alike would make the same early moves, so each move is offered to as few of
    them as the masks allow. The number of moves in a span of time is drawn from its Poisson law, so
    the copies are exact at any time. The time is cut into stretches, and the copies are looked at
    once in each, at a random moment. A copy that is then alive counts as alive for the whole
    stretch, which measures its duration without bias.
    """

    def __init__(
        self, network: Network, spec: PointSpec, order: Spread, state: Arrays | None
    ) -> None:
        super().__init__(network, spec, order, state)
        self._spec, self._table = spec, move_table(network, spec)
        words = seed_words(spec, (OUTBREAKS, order.stream), SEED_WORDS)
        saved = None if state is None else Below(state, "copies")
        self._copies = Copies(self._table, spec.method, words, False, saved)
        rows = network.vertices + -network.vertices % 16
        self._arrays: dict[str, NDArray[Any]] = {
            "seen": zeros(rows * WORDS, np.uint64).reshape(rows, WORDS),
            "living": np.zeros(WORDS, np.uint64),
            "endemic": np.zeros(COPIES, bool),
            "duration": np.zeros(COPIES),
            "series": np.zeros_like(self._sums.series),
        }
        _restore(self._arrays, state)

    def _under_way(self) -> dict[str, Arrays]:
        return {"copies": self._copies.state(), "run": self._arrays}

    def _random(self, *key: int) -> np.random.Generator:
        stream = OUTBREAKS, self._order.stream, self._status.populations, *key
        return np.random.default_rng(seed_words(self._spec, stream, 4))

    def _begin(self) -> None:
        status, course, arrays = self._status, self._course, self._arrays
        status.copies = min(self._order.runs - int(self._sums.totals[RUNS]), COPIES)
        status.populations, status.time, status.recorded = status.populations + 1, 0.0, 0
        status.stretch = 0
        rows = self._copies.state()["rows"].reshape(-1, self._table.planes, WORDS)
        for array in (rows, *arrays.values()):
            array[:] = 0
        self._copies.deal_masks(round(SPARSEST * MASKS))
        rng, everyone = self._random(), np.arange(COPIES) < status.copies
        for copies in np.eye(COPIES, dtype=bool)[: status.copies] if course.drawn else [everyone]:
            vertices = course.origins
            if course.drawn:
                vertices = rng.choice(vertices, len(course.founders), replace=False)
            sites, states = course.pairs(vertices).T
            for plane in range(self._table.planes):
                rows[sites[states >> plane & 1 == 1], plane] |= _words(copies)
            arrays["seen"][vertices] |= _words(copies)
        arrays["living"][:] = _words(everyone)

    def _stretch(self, number: int) -> tuple[float, float]:
        """Return the start and the end of a stretch of time."""
        ends = np.array([number, number + 1]) / _LOOKS
        start, end = np.where(ends > 1, np.exp(ends - 1), ends) / self._spec.recovery_rate
        return float(start), float(end)

    def step(self, steps: int) -> bool:
        """Go on to the next look or time of the grid, or by about a piece of work."""
        status, course, arrays = self._status, self._course, self._arrays
        if not status.copies:
            self._begin()
        start, end = self._stretch(status.stretch)
        look = start + (end - start) * self._random(0, status.stretch).random()
        on_grid = status.recorded < len(course.grid)
        due = course.grid[status.recorded] if on_grid else math.inf
        rate = self._table.rate / (THINNING * SPARSEST)
        until = min(look, due, status.time + 16 * _PIECE / rate)
        rng = self._random(1, status.stretch, status.recorded, status.events)
        moves = int(rng.poisson(rate * (until - status.time)))
        n, covered = self._copies.spread(moves, arrays["living"], arrays["seen"], course.vertex_of)
        status.time, status.events, status.steps = (
            until,
            status.events + moves,
            status.steps + moves,
        )
        status.later_moves += moves * (not on_grid)
        arrays["endemic"] |= covered >= course.endemic_size
        arrays["living"] &= ~_words(arrays["endemic"])
        alive = np.unpackbits(arrays["living"].view(np.uint8), bitorder="little").astype(bool)
        if until == look:
            arrays["duration"][alive], status.stretch = end, status.stretch + 1
        if until == due:
            n = n[alive].astype(float)
            arrays["series"][status.recorded] = (
                len(n) + arrays["endemic"].sum(),
                n.sum(),
                (n * n).sum(),
            )
            status.recorded += 1
        at_the_end = status.recorded == len(course.grid)
        if not alive.any() or (at_the_end and status.later_moves > self._order.later_events):
            self._end(alive, covered)
        self._note_limits()
        return False

    def _end(self, alive: NDArray[np.bool_], covered: NDArray[np.uint32]) -> None:
        status, arrays, (totals, series, durations) = self._status, self._arrays, self._sums
        arrays["series"][status.recorded :, 0] = arrays["endemic"].sum()
        series += arrays["series"]
        finite = ~arrays["endemic"] & (np.arange(COPIES) < status.copies)
        duration = np.where(alive, status.time, arrays["duration"])
        totals[[RUNS, ENDEMIC, CUT_SHORT]] += status.copies, arrays["endemic"].sum(), alive.sum()
        for column, values in ((DURATION, duration[finite]), (SIZE, covered[finite].astype(float))):
            totals[column : column + 2] += math.fsum(values), math.fsum(values**2)
        bins = np.searchsorted(self._course.edges, duration[finite & ~alive], "right")
        durations += np.bincount(bins, minlength=len(durations))
        status.copies = 0


def _restore(arrays: Arrays, state: Arrays | None) -> None:
    if state is not None:
        for name, array in arrays.items():
            array[:] = state[f"run/{name}"]


def _words(copies: NDArray[np.bool_]) -> NDArray[np.uint64]:
    return np.packbits(copies, bitorder="little").view(np.uint64)


def sums_of(state: Arrays) -> Sums:
    """Return the sums in a job's state."""
    return Sums(*(np.array(state[name]) for name in Sums._fields))


def work_of(state: Arrays) -> tuple[Work, str]:
    """Return the work of a job, and the option whose limit has ended it, if any."""
    status = _Status(**from_array(state["status"]))
    return Work(status.events, status.steps, status.seconds), status.limit
