"""What the chains and the probes of the event loop have measured, and the facts about the network's
sites that the analysis needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.types.arrays import Floats, Sites
from qscli.types.sums import DEATHS, DURATION, ESCAPES, ChainSums, Histogram, past_of

# The columns that a chain with control variates adds to each block (csrc/controls.h). Phi is the
# sum of the reproductive values of the infected sites. The columns are phi at the block's two ends,
# the sites infected by restarts, and the martingale of phi, split by hat functions with knots at
# phi + 1 = 1, 2, 4, ...
PHI_BEFORE, PHI_AFTER, RESTARTED = range(3)
HATS = slice(3, None)
# The keys of the probes of extinction that begin with a chain's infected sites or with the hub, and
# not with a region.
WHOLE, HUB = "whole", "hub"


@dataclass(frozen=True)
class ChainRecord(ChainSums):
    """What one chain of the event loop has measured.

    Its blocks are of equal duration, and its `activity` counts healings. If the rate at which the
    last site recovers depends on which site it is, TIME_AT_ONE is the time that would give the
    block's absorptions at the point's `recovery_rate`.
    """

    controls: Floats  # a row for each block; empty without control variates
    activities: Floats  # n_a, the mean size of RAT's restarts, at the ends of the blocks
    relaxing_steps: int  # the steps before the window, those of a pilot included
    unsettled: bool  # in the window, the method could still restart from its memory of the start
    relaxation_limit: str  # the option whose limit cut the relaxation short, if any
    closed: bool  # a limit or a count of steps has ended the window, so it cannot grow
    initial_bias: float  # the bound on the bias from RAT's initial weights: see Measure

    def with_sums(self, sums: Floats) -> "ChainRecord":
        """Return the record with other sums for its blocks, and a `past` that matches them."""
        past = past_of(sums, self.window[:, DEATHS], self.past[0, DURATION])
        past[:, ESCAPES] = self.past[:, ESCAPES]
        return replace(self, sums=sums[:, None], past=past)


@dataclass(frozen=True)
class Waits:
    """The times for which a probe has seen a state last, without the short ones (`long_waits`)."""

    exposure: float  # the sum of the times
    endings: int  # how many of the waits were seen to end

    @property
    def duration(self) -> float:
        """The mean duration of the state, estimated for an exponential as exposure / endings.

        If no wait has ended, it is the exposure, which is likely to be too low.
        """
        return self.exposure / max(self.endings, 1)


def long_waits(waits: Sequence[Sequence[float]]) -> tuple[float, int]:
    """Return the `exposure` and `endings` of Waits, from pairs of a time and whether it has ended.

    Waits that are far shorter than the longest can be of another kind, as when a chain began next
    to its goal. So an eighth of the longest (a choice) is taken off every wait, and shorter waits
    are dropped. An exponential distribution has no memory, so that biases nothing.
    """
    beginning = max(time for time, _ in waits) / 8
    long = [(time - beginning, ended) for time, ended in waits if time > beginning]
    return sum(time for time, _ in long), sum(bool(ended) for _, ended in long)


@dataclass(frozen=True)
class SlowRegion(Waits):
    """Sites that stayed active in the upper chain of coupled trials while they were inactive in the
    lower. The region's `duration` is 1 / (rate of ignition + rate of extinction)."""

    sites: Sites  # the busiest first
    mean_active: float  # the mean number of its infected sites while it is on


@dataclass(frozen=True)
class TrialsRecord:
    """The slow regions that the coupled trials have found."""

    # By a number that never changes.
    regions: Mapping[int, SlowRegion] = field(default_factory=dict)
    trials: int = 0  # the number of trials that have ended


@dataclass(frozen=True)
class TripsRecord(Waits):
    """What the trips have measured. A trip is a chain that begins at one random site, and its wait
    lasts until it reaches the busiest site of the point."""

    sums: Floats  # the sums TIME to TIME_AT_ONE during the trips


class ExtinctionRecord(NamedTuple):
    """What a probe of extinction has measured, in a short chain that began with `sites` infected
    sites."""

    sites: int
    histogram: Histogram
    absorptions: int
    descent: float  # a bound on the chance that a dip of n ends in extinction


@dataclass(frozen=True)
class Probes:
    """The records of all the probes for slow states that have run for one point."""

    trials: TrialsRecord = TrialsRecord()
    trips: TripsRecord | None = None
    # The key is the number of a region, or WHOLE or HUB.
    extinction: Mapping[str, ExtinctionRecord] = field(default_factory=dict)


class Hub(NamedTuple):
    """The site that infects the most others before it heals."""

    site: int
    degree: int
    contact: float  # the mean factor of infection along its arcs, over its factor of healing


class Spread(NamedTuple):
    """The range of the positive values of the weights or of one vertex rate.

    Each extreme comes with its site, or with the two ends of its arc.
    """

    name: str  # "weight", or a field of VertexRates
    usual: float  # roughly the median
    least: tuple[float, tuple[int, ...]]
    greatest: tuple[float, tuple[int, ...]]


@dataclass(frozen=True)
class SiteMap:
    """What the analysis needs of a network: how its sites are numbered, and how they differ."""

    sites: int
    layers: int
    hub: Hub
    alike: bool  # all sites have the same degree and the same rates
    even: bool  # the degrees are small, and nearly all equal
    healing_scale: float  # the harmonic mean of the factors of healing
    largest_group: int  # 2 in a network of edges
    # A site's place is vertex * layers + layer, and these arrays convert between the two. They are
    # empty for one layer, where sites are vertices.
    site_of: Sites
    place_of: Sites
    spreads: tuple[Spread, ...] = ()  # one for the weights and for each vertex rate, if any

    def by_layer(self, values: NDArray[Any]) -> NDArray[Any]:
        """Rearrange an array with a value for each site into the shape (layers, vertices)."""
        if self.layers == 1:
            return values.reshape(1, -1)
        return values[self.site_of.reshape(-1, self.layers).T]

    def by_site(self, values: Floats) -> Floats:
        """Return a new array with a value for each site, from one of shape (layers, vertices)."""
        flat = np.array(values.T, np.float64).ravel()
        return flat if self.layers == 1 else flat[self.place_of]

    def sum_by_layer(self, values: Floats, sites: slice) -> Floats:
        """Return the sum in each layer of `values`, which belong to the given slice of sites."""
        if self.layers == 1:
            return values.sum(keepdims=True)
        layer = self.place_of[sites] % self.layers
        return np.bincount(layer, values, self.layers).astype(np.float64)

    def vertex_and_layer(self, site: int) -> tuple[int, int]:
        """Return the vertex and the layer of a site."""
        return (site, 0) if self.layers == 1 else divmod(int(self.place_of[site]), self.layers)
