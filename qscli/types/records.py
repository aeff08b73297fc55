"""What chains have measured. A point's estimates and verdict are a function of these alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.types.arrays import Floats, Sites
from qscli.types.counts import Counts

# What a block holds. The moments are integrals over time of n - origin and of its square:
# about zero, n^2 would swallow the variance when n is large.
COLUMNS = ("time", "sum_dn", "sum_dn2", "time_at_one", "absorptions", "events", "steps")
# Where the last site's rate of recovery depends on which it is, `time_at_one` is the time that
# would give the block's absorptions at the point's `recovery_rate`.
TIME, SUM_DN, SUM_DN2, TIME_AT_ONE, ABSORPTIONS, EVENTS, STEPS = range(len(COLUMNS))
# After them, for SQS: over the pairs of excursions that start from one stored configuration,
# the sum of the outer products of their integrals of 1, n, n^2 and [n = 1].
KINSHIP = slice(len(COLUMNS), len(COLUMNS) + 16)


@dataclass(frozen=True)
class Histogram:
    """The time spent at n = first, first + 1, ..."""

    first: int
    time: Floats

    @property
    def n(self) -> Floats:
        return np.arange(self.first, self.first + len(self.time), dtype=np.float64)

    def __add__(self, other: "Histogram") -> "Histogram":
        first = min(self.first, other.first)
        time = np.zeros(max(part.first + len(part.time) for part in (self, other)) - first)
        for part in (self, other):
            time[part.first - first :][: len(part.time)] += part.time
        return Histogram(first, time)

    def sums(self, origin: int) -> list[float]:
        """The columns of a block up to `time_at_one`."""
        offset = self.n - origin
        first_moment = self.time * offset
        at_one = self.time[0] if self.first == 1 else 0.0
        return [self.time.sum(), first_moment.sum(), (first_moment * offset).sum(), at_one]


class Work(NamedTuple):
    """What a chain has used, with the copies that it has sent out."""

    events: int = 0
    steps: int = 0
    seconds: float = 0.0

    def plus(self, other: "Work", sign: int = 1) -> "Work":
        return Work(*(own + sign * more for own, more in zip(self, other, strict=True)))  # type: ignore[arg-type]


# What a held chain adds to each block. The copies that have switched its region have a summed
# weight, a sum of weight times the time that they took, and a sum of squares by tree. Others were
# given up while under way.
SWITCH_COLUMNS = ("switches", "switching_time", "lost", "switches_squared", "copy_events")
SWITCHES, SWITCHING_TIME, LOST, SWITCHES_SQUARED, COPY_EVENTS = range(len(SWITCH_COLUMNS))

# What a chain with control variates adds to each block (csrc/controls.h): phi at its two ends, the
# sites infected by restarts, and the martingale under hats with knots at phi + 1 = 1, 2, 4, ...
PHI_BEFORE, PHI_AFTER, RESTARTED = range(3)
HATS = slice(3, None)


@dataclass(frozen=True)
class ChainRecord:
    """One chain's measurements: blocks of equal duration, and segments of several blocks."""

    start: float
    end: float
    origin: int  # of the moments
    blocks: Floats  # COLUMNS and KINSHIP
    seconds: Floats  # of each block
    draws: Floats  # n at the end of each block
    switches: Floats  # SWITCH_COLUMNS of each block
    controls: Floats  # of each block, or of none
    block_time: float
    segment_blocks: int
    histograms: tuple[Histogram, ...]  # of each segment
    counts: tuple[Callable[[], Counts], ...]  # the same: each site's healings, read on demand
    n_a: Floats  # rows of a time and RAT's n_a
    work: Work  # since its start or its fork
    forked: bool  # it shares its past with the point's other chains
    held: bool | None  # its region on, or off
    settled: float  # until this time the restart rule could still replay the start
    relaxation_limit: str  # the option whose limit cut the relaxation short, if any
    limit: str  # the same for the measuring
    closed: bool  # by a limit or a count of steps, so that it cannot go on
    start_doubt: float = 0.0  # see Start

    @property
    def events(self) -> float:
        return float(self.blocks[:, EVENTS].sum() + self.switches[:, COPY_EVENTS].sum())

    @property
    def steps(self) -> float:
        return float(self.blocks[:, STEPS].sum())

    @property
    def histogram(self) -> Histogram:
        return reduce(Histogram.__add__, self.histograms)

    @property
    def droppable(self) -> list[float]:
        """The times before which its measurements may count as relaxation: up to half of them."""
        segments = len(self.blocks) // self.segment_blocks // 2
        length = self.segment_blocks * self.block_time
        return [self.start + dropped * length for dropped in range(segments + 1)]

    def without(self, segments: int) -> "ChainRecord":
        """Less so many leading segments, or as many as may be dropped."""
        segments = min(segments, len(self.droppable) - 1)
        first = segments * self.segment_blocks
        return replace(
            self,
            start=self.droppable[segments],
            blocks=self.blocks[first:],
            seconds=self.seconds[first:],
            draws=self.draws[first:],
            switches=self.switches[first:],
            controls=self.controls[first:],
            histograms=self.histograms[segments:],
            counts=self.counts[segments:],
        )

    def blocks_about(self, origin: int) -> Floats:
        """The blocks, with their moments about another origin."""
        blocks, shift = self.blocks.copy(), float(self.origin - origin)
        blocks[:, SUM_DN2] += shift * (2 * blocks[:, SUM_DN] + shift * blocks[:, TIME])
        blocks[:, SUM_DN] += shift * blocks[:, TIME]
        return blocks


def pooled_blocks(chains: Sequence[ChainRecord]) -> Floats:
    """Of all chains, about the origin of the first."""
    return np.concatenate([chain.blocks_about(chains[0].origin) for chain in chains])


@dataclass(frozen=True)
class SlowRegion:
    """Sites that kept up an activity of their own in the upper chain of coupled trials."""

    sites: Sites  # the busiest first
    mean_active: float  # while it is on
    exposure: float  # how long the two chains differed there, summed over the trials
    squares: float  # of the terms of that sum
    endings: int  # the trials in which that was seen to end

    @property
    def duration(self) -> float:
        """1 / (its rate of ignition + its rate of extinction); without an ending, less.

        Both terms estimate the mean of an exponential. The second is not lowered by the trials in
        which the lower chain began nearby and had only to spread.
        """
        return max(self.exposure / max(self.endings, 1), self.squares / (2 * self.exposure))


@dataclass(frozen=True)
class TrialsRecord:
    regions: Mapping[int, SlowRegion] = field(default_factory=dict)  # by a number that each keeps
    trials: int = 0  # ended
    steps: int = 0
    time: float = 0.0  # for which their chains have differed


class ExtinctionRecord(NamedTuple):
    """Of a short chain that began with so many `sites` infected."""

    sites: int
    histogram: Histogram
    absorptions: int
    descent: float  # a bound on the chance that a dip of n ends in extinction
    attempt: int


class ReactivationRecord(NamedTuple):
    """The mean time that the restart rule needs from one infected site to `level` of them."""

    level: float
    time: float


class Hub(NamedTuple):
    """The site that infects the most others before it heals."""

    site: int
    degree: int
    contact: float  # the mean factor of its arcs, over its factor of healing


class Spread(NamedTuple):
    """Of the positive values of one factor. Each extreme has its site, or the ends of its arc."""

    name: str  # "weight", or a field of VertexRates
    usual: float  # about their median
    least: tuple[float, tuple[int, ...]]
    greatest: tuple[float, tuple[int, ...]]


@dataclass(frozen=True)
class SiteMap:
    """What the analysis needs of a network: how its sites are numbered, and how they differ."""

    sites: int
    layers: int
    hub: Hub
    alike: bool  # all have one degree, and the same rates
    even: bool  # their degrees are small, and nearly all equal
    healing_scale: float  # the harmonic mean of their factors of healing
    largest_group: int  # 2 in a network of edges
    # Between a site and vertex * layers + layer. Empty for one layer, where sites are vertices.
    site_of: Sites
    place_of: Sites
    spreads: tuple[Spread, ...] = ()  # of the weights and vertex rates that it has

    def by_layer(self, values: NDArray[Any]) -> NDArray[Any]:
        """Rearrange a value per site into layers x vertices."""
        if self.layers == 1:
            return values.reshape(1, -1)
        return values[self.site_of.reshape(-1, self.layers).T]

    def by_site(self, values: Floats) -> Floats:
        """The inverse of `by_layer`, as a copy."""
        flat = np.array(values.T, np.float64).ravel()
        return flat if self.layers == 1 else flat[self.place_of]

    def sum_by_layer(self, values: Floats, sites: slice) -> Floats:
        if self.layers == 1:
            return values.sum(keepdims=True)
        layer = self.place_of[sites] % self.layers
        return np.bincount(layer, values, self.layers).astype(np.float64)

    def vertex_and_layer(self, site: int) -> tuple[int, int]:
        return (site, 0) if self.layers == 1 else divmod(int(self.place_of[site]), self.layers)


@dataclass(frozen=True)
class PointRecords:
    site_map: SiteMap
    chains: tuple[ChainRecord, ...]
    trials: TrialsRecord = TrialsRecord()
    # By region, or under None for the whole epidemic.
    extinction: Mapping[int | None, ExtinctionRecord] = field(default_factory=dict)
    enclosed: tuple[int, ...] = ()  # the regions that some chains began with on, and some off
    reactivation: ReactivationRecord | None = None
    cross_check: ChainRecord | None = None  # of RAT, for a point of SQS
    held: tuple[ChainRecord, ...] = ()
    held_sites: Sites | None = None  # the region that they hold
