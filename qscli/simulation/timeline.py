"""What has been measured, in pieces of equal duration, at a fixed cost in memory.

A block holds the sums behind the errors. A segment, BLOCKS of them, also holds the histogram
and the healings of each site, so that leading segments can be dropped as relaxation after all.
When there are SEGMENTS of them, neighbours are joined and all pieces become twice as long.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import Kernel
from qscli.analysis.observables import KINSHIP, Floats, Histogram
from qscli.types.counts import Counts

BLOCKS = 32
SEGMENTS = 12
_TALLY_LIMIT = 1 << 31  # healings that the kernel's 32-bit counts may gather


@dataclass
class Segment:
    histogram: Histogram | None = None
    counts: Counts | None = None


class Timeline:
    def __init__(self, sites: int, tick: float, start: float, span: float, origin: int) -> None:
        self.sites, self.tick = sites, tick
        self.start = start
        self.span = span  # the duration of SEGMENTS segments
        self.origin = origin  # of the moments
        self.segments = [Segment()]  # the last is open
        self._rows: list[list[float]] = []  # a block, then its wall seconds
        self._marks: list[float] = []  # the running totals at the last block's end
        self._tallied = 0  # the kernel's healings when its counts were last cleared

    @classmethod
    def begin(
        cls, kernel: Kernel, tick: float, start: float, span: float, seconds: float
    ) -> "Timeline":
        kernel.forget_histogram(start / tick)
        kernel.rule.take_kinship()
        counts = kernel.healing_counts()
        if kernel.tallying:
            counts[:] = 0
        kernel.tallying = True
        timeline = cls(len(counts), tick, start, span, kernel.infected)
        timeline._marks = [kernel.absorptions, kernel.events, kernel.steps, seconds]
        timeline._tallied = kernel.healings
        return timeline

    def __len__(self) -> int:
        return len(self._rows)

    def time_at(self, block: int) -> float:
        return self.start + self.span * (block / (BLOCKS * SEGMENTS))

    @property
    def block_end(self) -> float:
        return self.time_at(len(self) + 1)

    def blocks(self, dropped: int) -> Floats:
        return np.array(self._rows[dropped * BLOCKS :])[:, : KINSHIP.stop]

    def seconds(self, dropped: int) -> float:
        return sum(row[-1] for row in self._rows[dropped * BLOCKS :])

    def histogram(self, dropped: int) -> Histogram:
        parts = [segment.histogram for segment in self.segments[dropped:] if segment.histogram]
        return reduce(Histogram.__add__, parts)

    def counts(self, dropped: int) -> list[Counts]:
        return [segment.counts for segment in self.segments[dropped:] if segment.counts]

    def close_block(self, kernel: Kernel, until: float, seconds: float, last: bool = False) -> None:
        first, ticks = kernel.drain_histogram(until / self.tick)
        histogram = Histogram(first, ticks * self.tick)
        marks = [kernel.absorptions, kernel.events, kernel.steps, seconds]
        *counts, wall = [now - before for now, before in zip(marks, self._marks, strict=True)]
        kinship = kernel.rule.take_kinship() * self.tick * self.tick
        self._rows.append([*histogram.sums(self.origin), *counts, *kinship.tolist(), wall])
        self._marks = marks
        segment = self.segments[-1]
        segment.histogram = segment.histogram + histogram if segment.histogram else histogram
        if last or len(self) % BLOCKS == 0:
            self._take_counts(kernel)
            self.segments.append(Segment())

    def guard_counts(self, kernel: Kernel) -> None:
        if kernel.healings - self._tallied >= _TALLY_LIMIT:
            self._take_counts(kernel)

    def _take_counts(self, kernel: Kernel) -> None:
        segment, fresh = self.segments[-1], kernel.healing_counts()
        segment.counts = Counts.total(self.sites, fresh, *filter(None, [segment.counts]))
        fresh[:] = 0
        self._tallied = kernel.healings

    def coarsen(self) -> None:
        """Once SEGMENTS segments are complete, make room for as much time again."""
        rows = np.array(self._rows)
        self._rows = (rows[::2] + rows[1::2]).tolist()
        for index in range(SEGMENTS // 2):
            first, second = self.segments[index : index + 2]
            assert first.histogram and second.histogram and first.counts and second.counts
            counts = Counts.total(self.sites, first.counts, second.counts)
            self.segments[index : index + 2] = [Segment(first.histogram + second.histogram, counts)]
        self.span *= 2

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {
            "times": [self.start, self.span],
            "integers": [self.origin, self._tallied, len(self.segments)],
            "marks": self._marks,
            "blocks": np.array(self._rows).reshape(-1, KINSHIP.stop + 1),
        }
        for index, segment in enumerate(self.segments):
            for part in filter(None, [segment.histogram, segment.counts]):
                state.update({f"{index}/{name}": value for name, value in vars(part).items()})
        return state

    @classmethod
    def restore(cls, state: Mapping[str, NDArray[Any]], sites: int, tick: float) -> "Timeline":
        start, span = state["times"].tolist()
        origin, tallied, segments = state["integers"].tolist()
        timeline = cls(sites, tick, start, span, origin)
        timeline._rows, timeline._marks = state["blocks"].tolist(), state["marks"].tolist()
        timeline._tallied = tallied
        timeline.segments = [Segment() for _ in range(segments)]
        for index, segment in enumerate(timeline.segments):
            if f"{index}/time" in state:
                segment.histogram = Histogram(int(state[f"{index}/first"]), state[f"{index}/time"])
            if f"{index}/small" in state:
                names = ("small", "large_site", "large")
                segment.counts = Counts(*(state[f"{index}/{name}"] for name in names))
        return timeline
