"""One population of the queue engine: independent copies that relax, and then measure a window.

The copies are looked at in equal steps of time. They give the same record as a population of the
replica engine, so the estimator and the planner serve both.

On a contact list, chi needs the variance of n at a fixed phase. The population then has two halves
that never exchange copies, and half the mean square difference between them is that variance.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import Queue
from qscli._core.replicas import WORDS
from qscli.simulation.methods import POPULATIONS, seed_words
from qscli.simulation.population import population_record
from qscli.simulation.queue_tables import queue_tables
from qscli.simulation.queue_weights import Weights
from qscli.types.arrays import Arrays, Below, Floats, Folders, from_array, to_array
from qscli.types.estimates import Progress
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec
from qscli.types.populations import HALF, MARKS, Evolve, PopulationRecord
from qscli.types.sums import PAST, SUM_N, SUM_N2, TIME

# These constants are choices, unless a reason is given.
BLOCKS = 16  # the blocks that each order adds to the window
_LOOKS_PER_LIFETIME = 2  # so that most copies are alive at each look, even with one infected site
# The looks of a period are a whole number plus this one, whose multiples spread most evenly.
_GOLDEN = (math.sqrt(5) - 1) / 2
_PHASES = (
    96  # the parts of a period whose means are reported, and the least whose weights are evened
)
_SITES_OF_COPIES, _MOST_COPIES = 1 << 14, 512


def copies_for(infected: float, periodic: bool) -> int:
    """Return the number of copies for so many infected sites each. Few copies relax sooner, and
    many are needed where copies die out often."""
    wanted = 2 ** math.floor(math.log2(_SITES_OF_COPIES / max(infected, 1)))
    return int(np.clip(wanted, 2 * WORDS * (1 + periodic), _MOST_COPIES))


def spacing_of(spec: PointSpec, period: float) -> float:
    """Return the time between looks. `period` is 0 without a contact list."""
    spacing = 1 / (_LOOKS_PER_LIFETIME * spec.recovery_rate)
    if period >= spacing:
        return period / (math.floor(period / spacing) + _GOLDEN)
    return period * (math.floor(spacing / period) - 1 + _GOLDEN) if period else spacing


@dataclass
class _Status:
    """How far a population has got. The names are those of the replica engine's population."""

    low: bool
    spacing: float
    copies: int
    offset: float  # the phase at the time 0
    looks: int = 0  # since the time 0; negative during the seeding
    time: float = 0.0  # at the end of the last block
    moves: int = 0  # the steps of all copies
    seconds: float = 0.0
    wandering: float = 0.0
    block: int = 0
    looks_left: int = 0
    window: float = -1.0
    opened: float = -1.0
    end: float = 0.0
    blocks_left: int = 0
    absorptions: int = 0
    moves_before: int = 0
    seconds_before: float = 0.0
    out_of_time: bool = False
    limit: str = ""


class QueuePopulation:
    """A population that carries out one `Evolve` order, from its start or a saved `state`."""

    def __init__(
        self, network: Network, spec: PointSpec, order: Evolve, state: Arrays | None
    ) -> None:
        self._spec, self._order, self._tables = spec, order, queue_tables(network, spec)
        self._period = network.schedule.period if network.schedule else 0.0
        self._halves, spacing = 1 + bool(self._period), spacing_of(spec, self._period)
        self._bins = max(_PHASES, math.ceil(self._period / spacing)) if self._period else 1
        states = 1 << np.arange(len(spec.model.states))
        counted = [(2 << len(spec.model.active)) - 2, *self._tables.state_tables.censuses]
        self._counted = ((np.array(counted) & states[:, None]) > 0).astype(float)
        words = seed_words(spec, (POPULATIONS, order.stream), 4)
        self._queue = Queue(self._tables, words, None if state is None else Below(state, "queue"))
        self._weights = Weights(self._bins, None if state is None else Below(state, "weights"))
        self._lists: dict[str, list[Floats]] = {
            name: [] for name in ("past", "sums", "marked", "census_past", "census_sums")
        }
        if state is None:
            copies = order.copies if order.low else copies_for(network.sites, bool(self._period))
            self._status = _Status(order.low, spacing, copies, 0.0)
            self._start()
        else:
            self._status = _Status(**from_array(state["status"]))
            self._lists = {name: list(state[name]) for name in self._lists}
            self._sums = {name: np.array(own) for name, own in Below(state, "copies").items()}
        self.done, self._status.limit = False, ""
        if not self._status.looks_left:
            self._begin_block()

    def _random(self) -> np.random.Generator:
        key = (
            self._order.stream,
            abs(self._status.looks),
            self._status.looks < 0,
            self._status.copies,
        )
        return np.random.default_rng([self._spec.seed, *key])

    def _start(self) -> None:
        status, eligible, rng = self._status, self._tables.eligible, self._random()
        founders = np.array(self._tables.state_tables.founders, np.uint32)
        status.offset, status.looks = (
            rng.random() * self._period,
            -int(self._order.seeding / status.spacing),
        )
        starts = [np.column_stack([eligible, np.resize(founders, len(eligible))])] * status.copies
        if status.low:
            chosen = (rng.choice(eligible, len(founders), replace=False) for _ in starts)
            starts = [np.column_stack([sites, founders]) for sites in chosen]
        self._queue.populate(starts)
        self._clear_sums()

    def _clear_sums(self) -> None:
        """`block` and `moments` have a row for n and for each census. The others cover the
        window."""
        rows, sites = self._counted.shape[1], self._tables.sites
        self._sums = {
            "block": np.zeros((rows, 2, WORDS, 5)),
            "moments": np.zeros((rows, 3)),
            "totals": np.zeros(3),  # the looks with a living copy, the living copies and the deaths
            "activity": np.zeros((sites, 2)),
            "histogram": np.zeros(sites + 1),
            "by_copy": np.zeros((self._status.copies, 3)),
            "by_phase": np.zeros((_PHASES, 2)),
        }

    def state(self) -> Arrays:
        """Return the arrays from which the population can resume. Large ones view live memory."""
        censuses = self._counted.shape[1] - 1
        shapes = (
            [len(PAST)],
            [2, WORDS, 5],
            [self._status.copies, 2],
            [censuses, 3],
            [censuses, 2, WORDS, 2],
        )
        arrays: dict[str, NDArray[Any]] = {
            name: np.reshape(rows, (len(rows), *shape))
            for (name, rows), shape in zip(self._lists.items(), shapes, strict=True)
        }
        arrays["status"] = to_array(vars(self._status))
        parts = {
            "copies": self._sums,
            "queue": self._queue.state(),
            "weights": self._weights.arrays,
        }
        return Folders({"": arrays, **parts})

    def step(self, steps: int) -> bool:
        """Go on to the next look, and do what is due."""
        status = self._status
        self._look()
        status.looks, status.looks_left, status.moves = (
            status.looks + 1,
            status.looks_left - 1,
            self._queue.taken,
        )
        status.out_of_time = status.seconds >= self._order.seconds
        status.limit = "--max-events" * (status.moves >= self._order.events)
        if status.out_of_time or status.limit:
            status.block, status.looks_left = status.block - status.looks_left, 0
        if not status.looks_left:
            self._end_block()
            self._begin_block()
        return False

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the population's work."""
        self._status.seconds += seconds

    def progress(self) -> Progress:
        """Return this population's phase, its simulated time and its steps."""
        status = self._status
        phase = "relaxing" if status.opened < 0 else "averaging"
        return Progress(phase, None, max(status.looks, 0) * status.spacing, status.moves)

    def _looks_until(self, time: float) -> int:
        status = self._status
        return (
            0 if status.out_of_time or status.limit else round(time / status.spacing) - status.looks
        )

    def _run(self, looks: float) -> None:
        """Begin a block of about so many looks, which lasts for whole periods."""
        each = max(self._period / self._status.spacing, 1)
        self._status.block = self._status.looks_left = round(max(round(looks / each), 1) * each)

    def _begin_block(self) -> None:
        status, order = self._status, self._order
        if status.window != order.start:
            status.opened = -1
            if (seeding := self._looks_until(0)) > 0:
                status.block = status.looks_left = seeding
                return
            if status.looks < 0:  # a limit has cut the seeding short
                status.offset, status.looks = status.offset + status.looks * status.spacing, 0
            if status.copies != order.copies:
                self._multiply()
            if (left := self._looks_until(order.start)) > 0:
                self._run(min(left, max(status.looks / 2, 1)))
                return
            status.window = order.start
        if status.opened < 0:
            self._open_window()
        if status.end != order.end:
            status.end, status.blocks_left = order.end, BLOCKS
        left = self._looks_until(order.end + status.opened - order.start)
        self.done = bool(self._lists["sums"]) and 2 * left <= max(self._period / status.spacing, 1)
        if not self.done:
            self._run(left / max(status.blocks_left, 1))
            status.blocks_left -= 1

    def _multiply(self) -> None:
        """Clone the copies at the time 0. A high start has few until then, to save memory."""
        status, halves = self._status, np.arange(self._status.copies).reshape(self._halves, -1)
        kept = [np.sort(np.resize(half, self._order.copies // self._halves)) for half in halves]
        self._queue.select(np.concatenate(kept))
        status.copies = self._order.copies
        self._weights.forget()
        self._clear_sums()

    def _open_window(self) -> None:
        status = self._status
        if self._spec.method == "sqs":
            status.wandering = self._weights.remember() / status.spacing
        self._clear_sums()
        status.opened, status.moves_before, status.seconds_before = (
            status.time,
            status.moves,
            status.seconds,
        )
        status.absorptions, status.end = 0, -1
        self._lists |= {"sums": [], "marked": [], "census_sums": []}

    def _look(self) -> None:
        status, period = self._status, self._period
        method = "uniform" if status.looks < 0 and status.low else self._spec.method
        before = (status.offset + status.looks * status.spacing) % (period or 1)
        by_state, deaths = self._queue.advance(status.spacing, before, method)
        counts = (
            (by_state[:, :, None] * self._counted)
            .sum(axis=1)
            .T.reshape(self._counted.shape[1], self._halves, WORDS, -1)
        )
        living, phase = counts[0] > 0, (before + status.spacing) / (period or math.inf) % 1
        weights, rates = np.ones(2), deaths.reshape(living.shape).sum(axis=-1) / status.spacing
        if method == "sqs":
            shares, size = living.mean(axis=(1, 2)), living.shape[-1]
            weights, usual = self._weights.look(int(phase * self._bins), shares, living[0].size)
            # The rate is -ln(share) / spacing, made linear about the usual share so that it adds
            # up.
            rates = (size * usual * (1 - math.log(usual)) - living.sum(axis=-1)) / status.spacing
        self._measure(counts, rates, weights, int(phase * _PHASES))
        self._sums["totals"] += living.any(), living.sum(), deaths.sum()
        if not living.all():
            self._queue.select(self._with_clones(living.reshape(self._halves, -1)))

    def _measure(self, counts: Floats, rates: Floats, weights: Floats, phase: int) -> None:
        """Add one look to the sums. `counts` has the axes n and censuses, halves, groups,
        copies."""
        sums, n = self._sums, counts[0]
        alive, first, second = (n > 0).sum(axis=-1), counts.sum(axis=-1), (counts**2).sum(axis=-1)
        if not alive.any():
            return
        # A copy counts once for each living copy of its group in the other half.
        partners = alive[::-1] / n.shape[-1] if self._period else np.ones(alive.shape)
        look = np.empty((len(counts), WORDS, 5))
        for column, own in enumerate((alive, first, second, (n == 1).sum(axis=-1), rates)):
            look[..., column] = (own * partners).sum(axis=-2)
        mean, square = (own.sum(axis=(1, 2)) / alive.sum() for own in (first, second))
        if self._period:  # the variance at this phase takes the place of n^2
            look[0, :, SUM_N2] -= 2 * first[0, 0] * first[0, 1] / n.shape[-1]
        sums["block"] += weights[:, None, None] * look[:, None]
        sums["moments"] += np.column_stack([mean, square - mean**2, square])
        if self._status.opened < 0:
            return
        each = (weights[0] * partners[..., None] * (n > 0)).ravel()
        deviation = n.ravel() - (mean[0] if self._period else 0)
        sums["by_copy"] += each[:, None] * deviation[:, None] ** np.arange(3)
        sums["by_phase"][phase] += weights[0] * look[0, :, : SUM_N + 1].sum(axis=0)
        np.add.at(sums["histogram"], n.ravel().astype(np.intp), each)
        self._queue.tally(each, sums["activity"])

    def _with_clones(self, living: NDArray[np.bool_]) -> NDArray[np.intp]:
        """Return the copies to go on with. Each dead one gives way to a living one of its half."""
        copies, rng = np.arange(living.size).reshape(living.shape), self._random()
        for half, alive in zip(copies, living, strict=True):
            if len(parents := half[alive]):
                half[~alive] = parents[rng.integers(len(parents), size=len(half) - len(parents))]
        return copies.ravel()

    def _end_block(self) -> None:
        status, sums, lists = self._status, self._sums, self._lists
        (looks, living, dead), status.time = (
            sums["totals"].tolist(),
            max(status.looks, 0) * status.spacing,
        )
        moments = sums["moments"] / max(looks, 1)
        if self._period:
            moments[0, 2] = moments[0, 1] + moments[0, 0] ** 2
        if status.looks > 0:
            deaths = dead / max(living / status.block, 1)
            lists["past"].append(
                np.array([status.block * status.spacing, *moments[0], deaths, 0, HALF])
            )
            lists["census_past"].append(moments[1:])
        if status.opened >= 0:
            lists["sums"].append(sums["block"][0].copy())
            lists["census_sums"].append(sums["block"][1:, ..., SUM_N : SUM_N2 + 1].copy())
            status.absorptions += round(dead)
            if len(lists["sums"]) in MARKS:
                lists["marked"].append(sums["by_copy"][:, :2].copy())
        for name in ("block", "moments", "totals"):
            sums[name][:] = 0


def queue_record(state: Arrays, periodic: bool) -> PopulationRecord:
    """Return the record of a population that has carried out its order.

    On a contact list, the sums of n^2 are made those of a process with the same mean whose variance
    is the one at a fixed phase. The estimator then needs to know nothing of the period.
    """
    record = population_record(state)
    if not periodic:
        return record
    total = record.sums.sum(axis=(0, 1))
    with np.errstate(all="ignore"):
        mean = total[SUM_N] / total[TIME]
    for sums in (record.sums, record.half_memory):
        sums[..., SUM_N2] += mean * (2 * sums[..., SUM_N] - mean * sums[..., TIME])
    copies = record.by_copy
    copies[:, SUM_N2] += mean * (2 * copies[:, SUM_N] + mean * copies[:, TIME])
    for sums in (copies, record.marked):
        sums[..., SUM_N] += mean * sums[..., TIME]
    return replace(record, by_phase=np.array(state["copies/by_phase"]))
