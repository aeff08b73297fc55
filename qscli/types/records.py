"""What the chains and the probes of the event loop have measured, and what they know of sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.types.arrays import Floats, Sites
from qscli.types.sums import DEATHS, DURATION, ESCAPES, ChainSums, Histogram, past_of

# What a chain with control variates adds to each block (csrc/controls.h): phi at its two ends, the
# sites infected by restarts, and the martingale under hats with knots at phi + 1 = 1, 2, 4, ...
PHI_BEFORE, PHI_AFTER, RESTARTED = range(3)
HATS = slice(3, None)
WHOLE, HUB = "whole", "hub"  # what a probe of extinction begins with, if no region


@dataclass(frozen=True)
class ChainRecord(ChainSums):
    """Its blocks are of equal duration, and its activity counts healings. Where the last site's
    rate of recovery depends on which it is, TIME_AT_ONE is the time that would give the block's
    absorptions at the point's `recovery_rate`."""

    controls: Floats  # of each block, or of none
    activities: Floats  # n_a at the ends of blocks
    relaxing_steps: int  # before the window, a pilot's included
    unsettled: bool  # in the window, the restart rule could still replay the start
    relaxation_limit: str  # the option whose limit cut the relaxation short, if any
    closed: bool  # by a limit or a count of steps, so that its window cannot grow
    start_doubt: float  # see Measure.doubt

    def with_sums(self, sums: Floats) -> "ChainRecord":
        past = past_of(sums, self.window[:, DEATHS], self.past[0, DURATION])
        past[:, ESCAPES] = self.past[:, ESCAPES]
        return replace(self, sums=sums[:, None], past=past)


@dataclass(frozen=True)
class Waits:
    """The longer of the times for which a state was seen to last."""

    exposure: float  # their sum
    endings: int  # those that were seen to end

    @property
    def duration(self) -> float:
        """The mean of an exponential; without an ending, less."""
        return self.exposure / max(self.endings, 1)


def long_waits(waits: Sequence[Sequence[float]]) -> tuple[float, int]:
    """The fields of Waits, from each wait's time and whether it has ended. Waits that are far
    shorter than the longest can be of another kind, as when a chain began next to its goal. An
    exponential forgets its past, so leaving out the beginning of every wait biases nothing."""
    beginning = max(time for time, _ in waits) / 8
    long = [(time - beginning, ended) for time, ended in waits if time > beginning]
    return sum(time for time, _ in long), sum(bool(ended) for _, ended in long)


@dataclass(frozen=True)
class SlowRegion(Waits):
    """Sites that kept up an activity of their own in the upper chain of coupled trials. Its
    duration is 1 / (its rate of ignition + its rate of extinction)."""

    sites: Sites  # the busiest first
    mean_active: float  # while it is on


@dataclass(frozen=True)
class TrialsRecord:
    regions: Mapping[int, SlowRegion] = field(default_factory=dict)  # by a number that each keeps
    trials: int = 0  # ended


@dataclass(frozen=True)
class TripsRecord(Waits):
    """Of lone sites, from random places until they reach the busiest site of a point."""

    sums: Floats  # TIME to TIME_AT_ONE on their way


class ExtinctionRecord(NamedTuple):
    """Of a short chain that began with so many `sites` infected."""

    sites: int
    histogram: Histogram
    absorptions: int
    descent: float  # a bound on the chance that a dip of n ends in extinction


@dataclass(frozen=True)
class Probes:
    trials: TrialsRecord = TrialsRecord()
    trips: TripsRecord | None = None
    # By the number of a region, or under WHOLE or HUB.
    extinction: Mapping[str, ExtinctionRecord] = field(default_factory=dict)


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
