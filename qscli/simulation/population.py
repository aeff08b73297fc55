"""One population of the replica engine: it relaxes, and then measures a window in blocks.

Every decision is taken at the end of a block, from this population's past alone. So the result does
not depend on how the work is cut into slices, or on interruptions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.replicas import (
    COPIES,
    LONGEST_MEMORY,
    MASKS,
    SEED_WORDS,
    THINNING,
    WORDS,
    Copies,
    Particles,
)
from qscli.simulation.methods import POPULATIONS, seed_words
from qscli.simulation.moves import MoveTable, planes_of
from qscli.types.arrays import Arrays, Below, Floats, Folders, from_array, to_array
from qscli.types.estimates import Progress
from qscli.types.point_spec import PointSpec
from qscli.types.populations import HALF, MARKS, Evolve, PopulationRecord
from qscli.types.sums import (
    ABSORPTIONS,
    DEATHS,
    DURATION,
    MEAN,
    PAST,
    SQUARE,
    SUM_N,
    TIME,
    VARIANCE,
    Histogram,
    Work,
    with_moments,
)

# These constants are choices, unless a reason is given.
_BLOCKS = 16  # the blocks that each order adds to the window
_LEAST_LOOKS = 32  # the least number of looks in a window
_LOOKS_PER_LIFESPAN = 3  # the least looks in a lifespan, so that most copies are alive at each
# With _INTERVAL_PER_SITE * sites + _INTERVAL moves between looks, looking takes a tenth of the
# computing time.
_INTERVAL_PER_SITE, _INTERVAL = 10, 8192
_WARM_UP = 5  # under SQS, one part in so many of a new window only fills the memory
# SQS's weights remember as many looks as give their logarithm this variance. A longer memory would
# cost over a quarter of the effective looks.
LOG_WEIGHT_VARIANCE = 0.25


@dataclass
class _Status:
    """How far a population has got. A checkpoint stores the fields by name."""

    low: bool
    density: float = 0.0  # the share of the copies that take each move
    time: float = 0.0  # at the end of the last block
    moves: int = 0
    seconds: float = 0.0
    interval: int = 0  # moves between looks
    spacing: float = 0.0  # the simulated time between looks
    memory: int = 0  # the looks that SQS's weights remember
    wandering: float = 0.0  # the greatest rate at which the variance of their logarithm has grown
    block: int = 0  # the number of looks in the current block
    looks_left: int = 0
    window: float = -1.0  # the `start` of the order that has opened the window, or is warming it up
    opened: float = -1.0  # the time at which the window opened; -1 while the population relaxes
    end: float = 0.0  # the `end` of the last order
    blocks_left: int = 0  # the blocks that the last order has yet to add
    absorptions: int = 0
    moves_before: int = 0
    seconds_before: float = 0.0
    out_of_time: bool = False


def population_memory(sites: int, spec: PointSpec) -> int:
    """Return an upper bound on the bytes of a population: its rows of bits and their copy, RAT's
    history, the activity and the histogram."""
    planes = planes_of(spec, sites)
    history = 8 * len(spec.model.active) * (2 if spec.model.strains else 1)
    return sites * (2 * planes * COPIES // 8 + history + 24)


class Population:
    """A population that carries out one `Evolve` order, from its start or a saved `state`."""

    def __init__(
        self, table: MoveTable, spec: PointSpec, order: Evolve, state: Arrays | None, width: int = 0
    ) -> None:
        self._spec, self._order, self._table = spec, order, table
        self._status = _Status(low=order.low, time=-order.seeding)
        self._past: list[Floats] = []
        self._sums: list[Floats] = []
        self._marked: list[Floats] = []
        self._census_past: list[Floats] = []  # MEAN to SQUARE of each census, by block
        self._census_sums: list[Floats] = []
        if state is not None:
            self._status = _Status(**from_array(state["status"]))
            self._past, self._sums = list(state["past"]), list(state["sums"])
            self._marked = list(state["marked"])
            if table.state_tables.censuses:
                self._census_past = list(state["census_past"])
                self._census_sums = list(state["census_sums"])
        words = seed_words(spec, (POPULATIONS, order.stream), SEED_WORDS)
        saved = None if state is None else Below(state, "copies")
        kind = Particles if table.particles else Copies
        self._copies = kind(table, spec.method, words, self._status.low, saved, width)
        self._copies.interval, self._copies.memory = self._status.interval, self._status.memory
        self._copies.scattering = self._status.time < 0
        if order.branch:
            self._copies.least, self._copies.most = order.branch
        self.done = False
        if not self._status.looks_left:
            self._begin_block()

    def state(self) -> Arrays:
        """Return the arrays from which the population can resume. Large ones view live memory."""
        arrays: dict[str, NDArray[Any]] = {
            "status": to_array(vars(self._status)),
            "past": np.reshape(self._past, (-1, len(PAST))),
        }
        arrays["sums"] = np.reshape(self._sums, (-1, 2, WORDS, 5))
        arrays["marked"] = np.reshape(self._marked, (-1, COPIES, 2))
        if censuses := len(self._table.state_tables.censuses):
            arrays["census_past"] = np.reshape(self._census_past, (-1, censuses, 3))
            arrays["census_sums"] = np.reshape(self._census_sums, (-1, censuses, 2, WORDS, 2))
        return Folders({"": arrays, "copies": self._copies.state()})

    def step(self, moves: int) -> bool:
        """Make about `moves` moves, then do what is due. Return whether all were made."""
        status = self._status
        wanted = max(moves // status.interval, 1)
        looks = min(wanted, status.looks_left)
        self._copies.advance(looks)
        status.moves += looks * status.interval
        status.looks_left -= looks
        status.out_of_time = status.seconds >= self._order.seconds
        if status.out_of_time:
            status.block, status.looks_left = status.block - status.looks_left, 0
        if not status.looks_left:
            self._end_block()
            self._begin_block()
        return looks == wanted

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the population's work."""
        self._status.seconds += seconds

    def progress(self) -> Progress:
        """Return this population's phase, its simulated time and its number of moves."""
        status = self._status
        phase = "relaxing" if status.opened < 0 else "averaging"
        in_block = (status.block - status.looks_left) * status.interval / self._rate
        return Progress(phase, None, max(status.time + in_block * (not self.done), 0), status.moves)

    @property
    def _rate(self) -> float:
        """The number of moves in a unit of simulated time."""
        return self._table.rate / (THINNING * self._status.density)

    def _moves_until(self, time: float) -> int:
        return 0 if self._status.out_of_time else int((time - self._status.time) * self._rate)

    def _begin_block(self) -> None:
        status, order = self._status, self._order
        if status.window != order.start:
            status.opened = -1
            self._deal_masks(order.relaxing_density)
            if self._relax():
                return
        self._deal_masks(order.density)
        if status.window != order.start:
            status.window = order.start
            self._space_looks(self._moves_until(order.end) // _LEAST_LOOKS)
            warm_up = self._moves_until(order.end) // status.interval // _WARM_UP
            if self._spec.method == "sqs" and warm_up > 0:
                self._run(min(warm_up, LONGEST_MEMORY))
                return
        if status.opened < 0:
            self._open_window()
        if status.end != order.end:
            status.end, status.blocks_left = order.end, _BLOCKS
        looks = self._moves_until(order.end) // status.interval
        self.done = bool(self._sums) and looks < 1
        if not self.done:
            self._run(max(math.ceil(looks / max(status.blocks_left, 1)), 1))
            status.blocks_left -= 1

    def _relax(self) -> bool:
        """Begin a block that seeds the copies or adds half to their age, if the relaxation is not
        over. Return whether a block was begun."""
        status = self._status
        self._copies.scattering = self._moves_until(0) > 0
        if not self._copies.scattering:
            status.time = max(status.time, 0)
        until = status.time + max(status.time / 2, 1 / self._spec.recovery_rate)
        moves = self._moves_until(0 if self._copies.scattering else min(until, self._order.start))
        if moves > 0:
            self._space_looks(moves)
            self._run(moves // status.interval)
        return moves > 0

    def _deal_masks(self, density: float) -> None:
        """Change the density of the masks, keeping the simulated time between looks as it is."""
        status = self._status
        if density != status.density:
            self._copies.deal_masks(round(density * MASKS))
            interval = max(round(status.interval * status.density / density), 1)
            status.density, status.interval, self._copies.interval = density, interval, interval

    def _run(self, looks: int) -> None:
        self._status.block = self._status.looks_left = looks

    def _space_looks(self, most: int) -> None:
        """Set the number of moves between looks, which is at most `most`.

        The looks keep up with the rate of deaths in the last third of the population's life. A new
        population assumes that each copy dies out within one lifetime of an infection.
        """
        status, deaths = self._status, self._spec.recovery_rate
        if self._past:
            latest = np.array(self._past[::-1])
            durations = np.cumsum(latest[:, DURATION])
            last = np.searchsorted(durations, durations[-1] / 3)
            deaths = latest[: last + 1, DEATHS].sum() / durations[last]
        usual = (
            (_INTERVAL_PER_SITE * self._table.rows_per_look + _INTERVAL)
            * HALF
            / min(status.density, HALF)
        )
        dying = self._rate / (_LOOKS_PER_LIFESPAN * deaths) if deaths else math.inf
        status.interval = self._copies.interval = max(int(min(usual, dying, most)), 1)
        status.memory = self._copies.memory = 0

    def _open_window(self) -> None:
        status, arrays = self._status, self._copies.state()
        if self._spec.method == "sqs":
            warmed = 0 if status.out_of_time else min(status.block, LONGEST_MEMORY)
            growth = wandering_of(self._copies.recent_shares()[LONGEST_MEMORY - warmed :])
            status.memory = int(min(warmed, LOG_WEIGHT_VARIANCE / (growth or math.ulp(1))))
            status.wandering = max(status.wandering, growth * self._rate / status.interval)
            self._copies.remember(status.memory)
        arrays["activity"][:] = arrays["histogram"][:] = arrays["by_copy"][:] = 0
        status.opened, status.moves_before = status.time, status.moves
        status.seconds_before = status.seconds
        status.absorptions, status.end, self._sums, self._marked = 0, -1, [], []
        self._census_sums = []

    def _end_block(self) -> None:
        status = self._status
        sums, (looks, *moments, living, dead, escaped) = self._copies.take()
        census_sums, census_moments = self._copies.take_censuses()
        status.spacing = status.interval / self._rate
        duration = status.block * status.spacing
        looks, copies = max(looks, 1), max(living / status.block, 1)
        status.time += duration
        row = duration, *(total / looks for total in moments), dead / copies, escaped / copies
        if not self._copies.scattering:
            self._past.append(np.array([*row, status.density]))
            self._census_past.append(census_moments / looks)
        if status.opened >= 0:
            for weighted in sums:
                weighted[:, ABSORPTIONS] *= self._rate_per_death(weighted)
            self._sums.append(sums)
            self._census_sums.append(census_sums)
            status.absorptions += round(dead)
            if len(self._sums) in MARKS:
                self._marked.append(
                    self._copies.state()["by_copy"].reshape(COPIES, -1)[:, :2].copy()
                )

    def _rate_per_death(self, sums: Floats) -> float:
        """Return the factor that turns the deaths per look into a rate of absorptions.

        The looks see each restarted copy for its whole life, and then its death once. Under SQS
        every copy is at risk in every move, which it survives with the chance 1 - (rate of
        absorptions) / (rate of moves).
        """
        status, living, dead = self._status, sums[:, TIME].sum(), sums[:, ABSORPTIONS].sum()
        if self._spec.method != "sqs" or not (living and dead):
            return self._rate / status.interval
        return (
            -self._rate * math.expm1(-math.log1p(dead / living) / status.interval) * living / dead
        )


def wandering_of(shares: Floats) -> float:
    """Return what each look adds to the variance of the logarithm of SQS's weights. It is estimated
    from 16 batches of `shares`, which are the shares of the copies that survived each look."""
    batch = max(len(shares) // 16, 1)
    if len(shares) < 2:
        return 0.0
    batches = shares[: len(shares) // batch * batch].reshape(-1, batch).sum(axis=1) / shares.mean()
    return float(batches.var(ddof=1)) / batch


def population_record(state: Arrays) -> PopulationRecord:
    """Return the record of a population of either engine that has carried out its order."""
    status, copies = SimpleNamespace(**from_array(state["status"])), Below(state, "copies")
    sums, count = state["sums"], copies["by_copy"].size // 3
    with np.errstate(all="ignore"):
        scale = (status.time - status.opened) / sums[..., TIME].sum(axis=(0, 2))
        full, half = (sums[:, at] * scale[at] for at in range(2))
        past, activity = state["past"], np.nan_to_num(copies["activity"] * scale[0]).reshape(-1, 2)
        durations = past[len(past) - len(sums) :, DURATION]
        moves = (status.moves - status.moves_before) * durations / durations.sum()
        return PopulationRecord(
            low=status.low,
            copies=count,
            start=status.opened,
            duration=float(full[..., TIME].sum()),
            sums=full,
            past=past,
            draws=full[..., SUM_N].sum(axis=1) / full[..., TIME].sum(axis=1),
            histogram=Histogram(0, np.nan_to_num(copies["histogram"] * scale[0])),
            activity=[partial(np.asarray, column) for column in activity.T],
            trace=np.column_stack([np.cumsum(past[:, DURATION]), past[:, MEAN]]),
            work=np.column_stack([moves, moves]),
            absorptions=status.absorptions,
            seconds=status.seconds - status.seconds_before,
            limit="--max-wall" * status.out_of_time or getattr(status, "limit", ""),
            censuses=list(_censuses(state, scale)),
            half_memory=half,
            by_copy=copies["by_copy"].reshape(count, -1) * scale[0],
            marked=state["marked"] * scale[0],
            wandering=status.wandering,
            spacing=status.spacing,
        )


def _censuses(state: Arrays, scale: Floats) -> Iterator[dict[str, Floats]]:
    """Yield the entries of ChainSums.censuses. `scale` turns the weights with the full and with
    half the memory into time."""
    for at in range(state["census_past"].shape[1]) if "census_past" in set(state) else ():
        sums = with_moments(state["sums"], state["census_sums"][:, at]) * scale[:, None, None]
        past, (mean, variance, square) = state["past"].copy(), state["census_past"][:, at].T
        past[:, MEAN], past[:, VARIANCE], past[:, SQUARE] = (
            mean + 1,
            variance,
            square + 2 * mean + 1,
        )
        yield {"sums": sums[:, 0], "half_memory": sums[:, 1], "past": past}


def population_work(state: Arrays) -> Work:
    """Return the work that a population in a saved state has done."""
    status = from_array(state["status"])
    return Work(status["moves"], status["moves"], status["seconds"])
