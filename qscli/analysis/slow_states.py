"""Finds the slow states of a point on the event loop, from its chains and its probes.

A region can switch on and off beside the rest of the network. A lone site can stay away from the
activity for a long time. Just above a threshold, n seldom dips towards 0 and then lingers. In each
case the chains look steady, although the other state would change the averages.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from qscli.analysis.estimator import SIGNIFICANT, Estimates, values_of
from qscli.analysis.extinction import greatest_rate
from qscli.analysis.jackknife import join
from qscli.analysis.observables import mean_of, shifts_of, variance_of
from qscli.analysis.relaxation import Decay
from qscli.analysis.unseen import HUB_SLOPE, falling_rate, missed_share
from qscli.types.arrays import Floats, Sites
from qscli.types.counts import Counts
from qscli.types.point_spec import REMEMBERING, PointSpec
from qscli.types.records import HUB, WHOLE, ChainRecord, Probes, SiteMap, SlowRegion, Waits
from qscli.types.sums import TIME, Histogram

# These thresholds are choices, unless a reason or a calibration is given.
_FOR_EVER = 1e12  # the lifetimes of an infection that count as for ever; no run reaches them
_MOST = 0.5  # the largest share of the time that a state is given; the variance is greatest there
_BRIEF = 10  # autocorrelation times: a shorter state is a fluctuation like any other
_TAKING_OFF = 5  # brief times, within which a lone site grows to the whole of an ordinary epidemic
_WITNESSED = 30  # after this many episodes of a state, the noise itself covers a few more
_LEAST_BRANCH = 50  # infected sites; the barrier before a smaller one is a few chance infections
_ALIKE = 0.7  # two quantities are alike if each is over this share of the other
# A dip of a depth d lasts for _DIP_TAUS * (d / <n>)^3 autocorrelation times. The factor and the
# power are calibrated on the complete graph: verification/test_error_bars.py.
_DIP_TAUS = 4.5
_MEDIAN_SQUARE = 0.455  # the median of the square of a standard normal variable


@dataclass(frozen=True)
class SlowState:
    """A state that lasts long or returns seldom, so that the window may misjudge its share."""

    cause: Literal["region", "trap", "branch", "trip", "dip"]
    size: float  # the infected sites by which it differs
    spread: float  # the state's addition to the squared deviation of n
    duration: float  # how long the state lasts, as far as that has been seen
    share: float  # the share of the time in this state that the window may have missed
    left: float = 0.0  # the share of the time in this state that the start may have added
    ended: bool = True  # the state has been seen to end
    probe: str = ""  # the key of a probe of extinction that has not run, and might clear it
    sites: Sites | None = None  # the sites of a region, the busiest first

    def shifts(self, share: float, values: Mapping[str, float]) -> dict[str, float]:
        """Return how far each observable moves if this state takes `share` of the time."""
        return shifts_of(share * self.size, share * self.spread, values)


@dataclass(frozen=True)
class Evidence:
    """What the chains have measured in their windows, and what the probes have found."""

    chains: Sequence[ChainRecord]
    plain: Estimates  # the estimates without control variates
    tau: float  # the autocorrelation time of n
    probes: Probes
    spec: PointSpec
    site_map: SiteMap

    @cached_property
    def values(self) -> dict[str, float]:
        """The value of each observable, without control variates."""
        return values_of(self.plain)

    @property
    def mean(self) -> float:
        """The mean number of infected sites, <n>."""
        return self.values["mean_active"]

    @property
    def variance(self) -> float:
        """The variance of n, which is <n> chi."""
        return self.mean * self.values["chi"]

    @cached_property
    def time(self) -> float:
        """The total duration of the windows."""
        return sum(chain.duration for chain in self.chains)

    @cached_property
    def absorptions(self) -> int:
        """The number of absorptions in all the windows."""
        return sum(chain.absorptions for chain in self.chains)

    @cached_property
    def histogram(self) -> Histogram:
        """The time that all the windows have spent at each n."""
        return reduce(Histogram.__add__, (chain.histogram for chain in self.chains))

    @cached_property
    def fast_time(self) -> float:
        """The autocorrelation time of n within one state. Medians keep rare switches out of it."""
        blocks = np.concatenate([chain.sums[:, 0] for chain in self.chains])
        parts = join(blocks, min(64, len(blocks)))
        between = np.median(np.diff(mean_of(parts)) ** 2) / (2 * _MEDIAN_SQUARE)
        variance = np.median(variance_of(parts)) + between
        fast = float(np.median(parts[:, TIME]) * between / (2 * variance)) if variance else 0.0
        return min(fast, self.tau)  # the medians mean nothing where n hardly ever changes


def dips(seen: Evidence) -> Iterator[SlowState]:
    """Yield the slow state that stands for the dips of n which the chains may have missed.

    A run with few dips shows too small a variance, and too small an error. The missing dips are
    taken to go beyond the deepest one seen, by the depth that makes a dip e times rarer. The
    allowance shrinks with each absorption, and is 0 after _WITNESSED of them.
    """
    beyond = math.sqrt(seen.variance) / HUB_SLOPE
    depth = min(max(seen.mean - seen.histogram.first, 0) + beyond, seen.mean)
    duration = _DIP_TAUS * seen.tau * (depth / seen.mean) ** 3
    share = float(missed_share(duration, math.inf, seen.time))
    size, unwitnessed = 2 / 3 * depth, max(1 - seen.absorptions / _WITNESSED, 0)
    yield SlowState("dip", size, size**2, 0.0, min(share * unwitnessed, _MOST))


def regions(seen: Evidence) -> Iterator[SlowState]:
    """Yield a slow state for each region of the coupled trials that the window may misjudge."""
    found = {
        number: region
        for number, region in seen.probes.trials.regions.items()
        if _longest(region) > _BRIEF * seen.fast_time or not region.endings
    }
    healings = _healings(seen, [region.sites for region in found.values()])
    infected = healings / (seen.time * seen.spec.recovery_rate)
    for (number, region), inside in zip(found.items(), infected, strict=True):
        size, duration = region.mean_active, _longest(region)
        on = min(inside / size, 1 - seen.histogram.share_up_to(int(size / 2)))  # of the time
        episodes = on * seen.time / region.duration
        # Only RAT's restarts light a region beside its rivals. Under the other methods, a region
        # that is often on alone may never have been on together with them.
        witnessed = seen.spec.method == "rat" and min(episodes, seen.absorptions) >= _WITNESSED
        if witnessed or _only_takes_off(seen, region, inside):
            continue
        state = SlowState("region", size, size**2, region.duration, 0.0, sites=region.sites)
        if _is_upper_branch(seen, size):
            yield replace(state, cause="branch")
            continue
        if episodes < 1 and _outlives_the_chains(seen, region):
            yield replace(state, cause="trap", left=1.0)
            continue
        # Only a region that is on in the chains can be cleared by showing that it stays.
        probe, is_on = seen.probes.extinction.get(str(number)), on > 0.5
        rate = _extinction_rate(seen, size, str(number)) if is_on else math.inf
        share, left = _shares(seen, region, rate)
        if region.endings:
            windows = [Decay(1, duration).mean(chain.start, chain.age) for chain in seen.chains]
            left = min(float(np.mean(windows)), rate * duration, _MOST)
        # Longer trials show more of a region's edge, which keeps it alive longer.
        unprobed = is_on and (probe is None or probe.sites < _ALIKE * len(region.sites))
        state = replace(state, share=share, left=left, ended=region.endings > 0)
        yield replace(state, probe=str(number) if unprobed else "")


def trips(seen: Evidence) -> Iterator[SlowState]:
    """Yield a slow state if a lone site, on its way to the activity, spends a long time in a state
    whose mean or variance of n differs from that of the chains."""
    record = seen.probes.trips
    if record is None or (record.endings and _longest(record) < _BRIEF * seen.fast_time):
        return
    size = abs(float(mean_of(record.sums)) - seen.mean)
    spread = abs(float(variance_of(record.sums)) + size**2 - seen.variance)
    noise = SIGNIFICANT * math.sqrt(1 + seen.time / record.sums[TIME])
    in_mean, in_chi = (seen.plain[name].scatter for name in ("mean_active", "chi"))
    if size > noise * in_mean or spread > noise * in_chi * seen.mean:
        rate = math.inf if seen.absorptions else _extinction_rate(seen, seen.mean, WHOLE)
        unprobed = not (seen.absorptions or WHOLE in seen.probes.extinction)
        known = *_shares(seen, record, rate), record.endings > 0
        yield SlowState("trip", size, spread, record.duration, *known, WHOLE * unprobed)


def hub(seen: Evidence) -> Iterator[SlowState]:
    """Yield a slow state if SQS's chains never infect the hub, and the epidemic may live longer
    there.

    SQS's store can lose a hub for good, even where the hub outlives the rest by too little for the
    trials to show it. A probe that begins at the hub measures the lifespan there.
    """
    site = np.array([seen.site_map.hub.site], np.uint32)
    if seen.spec.method != "sqs" or seen.site_map.alike or seen.spec.may_be_bistable:
        return
    if not seen.absorptions or _healings(seen, [site])[0]:
        return
    if not (probe := seen.probes.extinction.get(HUB)):
        yield SlowState("trap", seen.mean, seen.mean**2, 0.0, 0.0, 1.0, probe=HUB, sites=site)
        return
    sums = np.array(probe.histogram.sums())
    lifespan, size = sums[TIME] / max(probe.absorptions, 1), abs(float(mean_of(sums)) - seen.mean)
    if _ALIKE * lifespan > seen.time / seen.absorptions:
        spread = abs(float(variance_of(sums)) - seen.variance) + size**2
        yield SlowState("trap", size, spread, lifespan, 0.0, 1.0, sites=site)


def _longest(waits: Waits) -> float:
    """Return the estimated duration of a state, plus one standard error."""
    return waits.duration * (1 + max(waits.endings, 1) ** -0.5)


def _shares(seen: Evidence, waits: Waits, rate: float) -> tuple[float, float]:
    """Return the fields `share` and `left` of a SlowState that begins at no more than `rate`.

    A state that has not been seen to end may last for any time, and no longer window makes up for
    that.
    """
    if waits.endings:
        return min(float(missed_share(_longest(waits), rate, seen.time)), _MOST), 0.0
    return 0.0, min(rate * _FOR_EVER / seen.spec.recovery_rate, _MOST)


def _extinction_rate(seen: Evidence, size: float, key: str) -> float:
    """Return a bound on the rate at which `size` of the chains' infected sites die out together."""
    rate, probe = seen.spec.recovery_rate, seen.probes.extinction.get(key)
    falling = float(falling_rate(min(size, seen.mean), seen.variance, rate))
    return min(falling, greatest_rate(probe, rate)) if probe else falling


def _is_upper_branch(seen: Evidence, size: float) -> bool:
    """Whether the chains lie below another branch, or below the slow passage that is left of one.
    The result then names its branch, and no error allows for the other."""
    highest = seen.histogram.first + len(seen.histogram.time) - 1
    return seen.spec.may_be_bistable and size > max(2 * highest, _LEAST_BRANCH)


def _only_takes_off(seen: Evidence, region: SlowRegion, inside: float) -> bool:
    """Whether the region is just the epidemic itself, which differs between the two chains of a
    trial only until the lower one has grown."""
    whole = _ALIKE * region.mean_active < seen.mean and inside > _ALIKE * seen.mean
    soon = _TAKING_OFF * _BRIEF * seen.tau
    return whole and region.endings > 0 and region.duration < soon


def _outlives_the_chains(seen: Evidence, region: SlowRegion) -> bool:
    """Whether the epidemic lives longer in the region than in the chains.

    RAT and SQS belong where the epidemic lives longest. The luckiest of the N sites of a trial's
    start also outlasts a lifespan by about ln N times, but not again and again.
    """
    luck = 1 + 2 * math.log(seen.site_map.sites) / max(region.endings, 1)
    lifespans = region.duration * seen.absorptions / seen.time
    return seen.spec.method in REMEMBERING and lifespans > luck


def _healings(seen: Evidence, places: Sequence[Sites]) -> Floats:
    """Return the number of healings that the chains have counted in each set of sites."""
    healings = np.zeros(len(places))
    for read in (read for chain in seen.chains for read in chain.activity) if places else ():
        counts = read()
        assert isinstance(counts, Counts)
        healings += [counts.sum(sites) for sites in places]
    return healings
