"""What a chain has measured, in pieces of equal duration, at a fixed cost in memory.

A block holds the sums behind the errors. A segment of several blocks also holds the histogram
and the healings of each site, whose scatter gives the errors of the participation ratios.
When the segments are used up, neighbours are joined and all pieces become twice as long.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from qscli._core.kernel import Kernel
from qscli.simulation.controls import Controls, TableControls
from qscli.types.arrays import Arrays, Floats
from qscli.types.counts import Counts
from qscli.types.sums import (
    ABSORPTIONS,
    SUM_N,
    SUM_N2,
    TIME,
    TIME_AT_ONE,
    Histogram,
    past_of,
    with_moments,
)

_TALLY_LIMIT = 1 << 31  # healings that the kernel's 32-bit counts may gather
# A block's row holds the sums of types/sums.py, with the moments of n - origin and a count of
# absorptions, and then these columns. A checkpoint of release 0.2.0 has more before the last.
_EVENTS, _STEPS, _SECONDS = 5, 6, 7
_SEGMENTS, _BLOCKS = 16, 512  # the rough totals over all the chains of a point


class Shape(NamedTuple):
    """How many segments a timeline has room for, and how many blocks each segment has."""

    segments: int
    blocks: int


def shape_for(chains: int) -> Shape:
    """Return the shape of each timeline of a point that has this many chains."""
    segments = 2 * min(max(_SEGMENTS // chains // 2, 1), 6)
    return Shape(segments, max(_BLOCKS // max(chains, 2) // segments // 2 * 2, 16))


@dataclass
class Segment:
    """The histogram of n and the healings of each site, over some consecutive blocks."""

    histogram: Histogram | None = None
    counts: Counts | None = None


class Timeline:
    """The blocks and segments of one chain's window on the event loop."""

    def __init__(
        self, sites: int, tick: float, start: float, span: float, origin: int, shape: Shape
    ) -> None:
        self.sites, self.tick = sites, tick
        self.start = start
        self.span = span  # the duration of all its segments
        self.origin = origin  # the moments are those of n - origin
        self.shape, self._room = shape, shape.segments * shape.blocks
        self.segments = [Segment()]  # the last is open
        self._rows: list[list[float]] = []
        self._draws: list[float] = []  # n at the end of each block
        self._activities: list[float] = []  # n_a at the end of each block that has recorded it
        # What the kernel gave for its controls, at the start and then for each block, if any.
        self._controls: list[list[float]] = []
        self._censuses: list[Floats] = []  # their integrals, at the start and after each block
        self._marks: list[float] = []  # the running totals at the last block's end
        self._tallied = 0  # the kernel's healings when its counts were last cleared

    @classmethod
    def begin(
        cls,
        kernel: Kernel,
        tick: float,
        start: float,
        span: float,
        shape: Shape,
        seconds: float,
        controls: Controls | TableControls | None,
    ) -> "Timeline":
        """Open a window at the time `start`, and have the kernel begin to record."""
        kernel.forget_histogram(start / tick)
        kernel.control(controls)
        counts = kernel.healing_counts()
        if kernel.tallying:
            counts[:] = 0
        kernel.tallying = True
        timeline = cls(len(counts), tick, start, span, kernel.infected, shape)
        timeline._marks = [kernel.absorptions, kernel.events, kernel.steps, seconds]
        timeline._tallied = kernel.healings
        timeline._controls = [kernel.drain_controls()] if controls else []
        if len(integrals := kernel.census_integrals(start / tick)):
            timeline._censuses = [integrals * tick]
        return timeline

    @property
    def is_controlled(self) -> bool:
        """Whether the window records control variates."""
        return bool(self._controls)

    @property
    def by_degree(self) -> bool:
        """Whether the controls have reproductive values that differ. Otherwise phi is n."""
        return self._controls[0][0] != self.origin

    @property
    def is_full(self) -> bool:
        """Whether all the blocks that there is room for are closed."""
        return len(self._rows) == self._room

    @property
    def is_half_full(self) -> bool:
        """Whether at least half of the blocks that there is room for are closed."""
        return 2 * len(self._rows) >= self._room

    @property
    def end(self) -> float:
        """The time at which the last closed block ends."""
        return self.start + self.span * (len(self._rows) / self._room)

    @property
    def block_end(self) -> float:
        """The time at which the open block will end."""
        return self.start + self.span * ((len(self._rows) + 1) / self._room)

    @property
    def steps(self) -> float:
        """The kernel's count of steps at the time `end`."""
        return self._marks[2]

    def drop_controls(self) -> None:
        """Discard the control variates, and record no more of them."""
        self._controls = []

    def close_block(
        self, kernel: Kernel, until: float, seconds: float, lifetime: float | None
    ) -> None:
        """End the open block at the time `until`, and take its sums from the kernel.

        If a `lifetime` is given, the absorptions times that lifetime stand in for the time at n =
        1.
        """
        if self._controls:
            self._controls.append(kernel.drain_controls())
        if self._censuses:
            self._censuses.append(kernel.census_integrals(until / self.tick) * self.tick)
        first, ticks = kernel.drain_histogram(until / self.tick)
        histogram = Histogram(first, ticks * self.tick)
        marks = [kernel.absorptions, kernel.events, kernel.steps, seconds]
        counts = [now - before for now, before in zip(marks, self._marks, strict=True)]
        self._rows.append([*histogram.sums(self.origin), *counts])
        if lifetime:
            self._rows[-1][TIME_AT_ONE] = self._rows[-1][ABSORPTIONS] * lifetime
        self._draws.append(kernel.infected)
        self._activities.append(kernel.mean_activity)
        self._marks = marks
        segment = self.segments[-1]
        segment.histogram = segment.histogram + histogram if segment.histogram else histogram
        if len(self._rows) % self.shape.blocks == 0:
            self.take_counts(kernel)
            self.segments.append(Segment())

    def guard_counts(self, kernel: Kernel) -> None:
        """Take the kernel's counts of healings if they are in danger of overflowing."""
        if kernel.healings - self._tallied >= _TALLY_LIMIT:
            self.take_counts(kernel)

    def take_counts(self, kernel: Kernel) -> None:
        """Move the kernel's counts of healings into the open segment."""
        segment = self.segments[-1]
        if kernel.healings > self._tallied or (segment.histogram and not segment.counts):
            fresh = kernel.healing_counts()
            segment.counts = Counts.total(self.sites, fresh, *filter(None, [segment.counts]))
            fresh[:] = 0
            self._tallied = kernel.healings

    def make_room(self) -> None:
        """If the timeline is full, join neighbouring pieces to make room for as much time again."""
        if not self.is_full:
            return
        rows = np.array(self._rows)
        self._rows, self._draws = (rows[::2] + rows[1::2]).tolist(), self._draws[1::2]
        self._activities, self._censuses = self._activities[1::2], self._censuses[::2]
        if self._controls:
            controls = np.array(self._controls)
            controls[2::2, 1:] += controls[1::2, 1:]  # all but phi are sums
            self._controls = controls[::2].tolist()
        for index in range(self.shape.segments // 2):
            first, second = self.segments[index : index + 2]
            assert first.histogram and second.histogram and first.counts and second.counts
            counts = Counts.total(self.sites, first.counts, second.counts)
            self.segments[index : index + 2] = [Segment(first.histogram + second.histogram, counts)]
        self.span *= 2

    def state(self) -> dict[str, Any]:
        """Return the values from which `restore` rebuilds the timeline."""
        state: dict[str, Any] = {
            "times": [self.start, self.span],
            "integers": [self.origin, self._tallied, len(self.segments)],
            "shape": self.shape,
            "marks": self._marks,
            "blocks": np.array(self._rows).reshape(-1, _SECONDS + 1),
            "draws": np.array(self._draws, np.float64),
            "activities": np.array(self._activities, np.float64),
        }
        if self._controls:
            state["controls"] = np.array(self._controls, np.float64)
        if self._censuses:
            state["censuses"] = np.array(self._censuses)
        for index, segment in enumerate(self.segments):
            for part in filter(None, [segment.histogram, segment.counts]):
                state.update({f"{index}/{name}": value for name, value in vars(part).items()})
        return state

    @classmethod
    def restore(cls, state: Arrays, sites: int, tick: float) -> "Timeline":
        """Rebuild a timeline from its saved state."""
        start, span = state["times"].tolist()
        origin, tallied, segments = state["integers"].tolist()
        timeline = cls(sites, tick, start, span, origin, Shape(*state["shape"].tolist()))
        timeline._rows, timeline._draws = _rows(state).tolist(), state["draws"].tolist()
        timeline._marks, timeline._tallied = state["marks"].tolist(), tallied
        names = set(state)
        timeline._activities = state["activities"].tolist() if "activities" in names else []
        timeline._controls = state["controls"].tolist() if "controls" in names else []
        timeline._censuses = list(state["censuses"]) if "censuses" in names else []
        timeline.segments = [
            Segment(
                _histogram(state, index) if f"{index}/time" in names else None,
                _counts(state, index) if f"{index}/small" in names else None,
            )
            for index in range(segments)
        ]
        return timeline


def measurements(state: Arrays, recovery_rate: float, end: float | None) -> dict[str, Any]:
    """Return the fields of a ChainRecord that a timeline's state holds. `end` is the time at which
    a short last block ended, if there is one."""
    start, span = state["times"].tolist()
    shape, rows = Shape(*state["shape"].tolist()), _rows(state)
    room, segments = shape.segments * shape.blocks, range(-(-len(rows) // shape.blocks))
    controls = state["controls"] if "controls" in set(state) else np.empty((1, 1))
    sums, origin = rows[:, :_EVENTS].copy(), float(state["integers"][0])
    sums[:, SUM_N2] += origin * (2 * sums[:, SUM_N] + origin * sums[:, TIME])
    sums[:, SUM_N] += origin * sums[:, TIME]
    sums[:, ABSORPTIONS] = recovery_rate * sums[:, TIME_AT_ONE]  # less noisy than their count
    censuses = []
    for moments in (
        np.diff(state["censuses"], axis=0).swapaxes(0, 1) if "censuses" in set(state) else ()
    ):
        census = with_moments(sums, moments)
        censuses.append(
            {"sums": census[:, None], "past": past_of(census, rows[:, ABSORPTIONS], start)}
        )
    return {
        "censuses": censuses,
        "start": start,
        "duration": span * (len(rows) / room) if end is None else end - start,
        "sums": sums[:, None],
        "past": past_of(sums, rows[:, ABSORPTIONS], start),
        "draws": state["draws"],
        "histogram": reduce(Histogram.__add__, (_histogram(state, index) for index in segments)),
        "activity": [partial(_counts, state, index) for index in segments],
        "work": rows[:, [_EVENTS, _STEPS]],
        "absorptions": int(rows[:, ABSORPTIONS].sum()),
        "seconds": float(rows[:, _SECONDS].sum()),
        "activities": state["activities"] if "activities" in set(state) else np.empty(0),
        "controls": np.column_stack([controls[:-1, 0], controls[1:]]),
    }


def _rows(state: Arrays) -> Floats:
    return state["blocks"][:, [*range(_SECONDS), -1]]


def _histogram(state: Arrays, segment: int) -> Histogram:
    return Histogram(int(state[f"{segment}/first"]), state[f"{segment}/time"])


def _counts(state: Arrays, segment: int) -> Counts:
    return Counts(*(state[f"{segment}/{name}"] for name in ("small", "large_site", "large")))
