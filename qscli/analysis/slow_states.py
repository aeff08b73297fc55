"""The slow states that the event loop's probes show beside its chains.

A region can switch on and off beside the rest. A lone site can stay away from the activity for
long. Just above a threshold, n seldom dips towards 0 and then lingers. In each case the chains look
steady, and the other state would change the averages.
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

_FOR_EVER = 1e12  # lifetimes of an infection, which no run reaches
_MOST = 0.5  # of the time: with this share in each state, the variance is greatest
_BRIEF = 10  # autocorrelation times: a shorter state is a fluctuation like any other
_TAKING_OFF = 5  # brief times, within which a lone site grows to the whole of an ordinary epidemic
_WITNESSED = 30  # episodes, after which the noise itself covers a few more
_LEAST_BRANCH = 50  # infected sites; the barrier before a smaller one is a few chance infections
_ALIKE = 0.7  # two activities, if each is over this share of the other
# Autocorrelation times, of a dip to 0. It and the power of the depth are calibrated on the complete
# graph: verification/test_error_bars.py.
_DIP_TAUS = 4.5
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


@dataclass(frozen=True)
class SlowState:
    cause: Literal["region", "trap", "branch", "trip", "dip"]
    size: float  # the infected sites by which it differs
    spread: float  # what it adds to the squared deviation of n
    duration: float  # as far as it has been seen
    share: float  # of the time, that the window may have missed
    left: float = 0.0  # the share that the start may have added
    ended: bool = True  # it has been seen to end
    probe: str = ""  # the key of the probe of extinction that might clear it, if that has not run
    sites: Sites | None = None  # of a region, the busiest first

    def shifts(self, share: float, values: Mapping[str, float]) -> dict[str, float]:
        return shifts_of(share * self.size, share * self.spread, values)


@dataclass(frozen=True)
class Evidence:
    """What the chains have seen in their windows, and the probes beside them."""

    chains: Sequence[ChainRecord]
    plain: Estimates
    tau: float
    probes: Probes
    spec: PointSpec
    site_map: SiteMap

    @cached_property
    def values(self) -> dict[str, float]:
        return values_of(self.plain)

    @property
    def mean(self) -> float:
        return self.values["mean_active"]

    @property
    def variance(self) -> float:
        return self.mean * self.values["chi"]

    @cached_property
    def time(self) -> float:
        return sum(own.duration for own in self.chains)

    @cached_property
    def absorptions(self) -> int:
        return sum(own.absorptions for own in self.chains)

    @cached_property
    def histogram(self) -> Histogram:
        return reduce(Histogram.__add__, (own.histogram for own in self.chains))

    @cached_property
    def fast_time(self) -> float:
        """The autocorrelation time of n within one state. Medians keep rare switches out of it."""
        blocks = np.concatenate([own.sums[:, 0] for own in self.chains])
        parts = join(blocks, min(64, len(blocks)))
        between = np.median(np.diff(mean_of(parts)) ** 2) / (2 * _MEDIAN_SQUARE)
        variance = np.median(variance_of(parts)) + between
        fast = float(np.median(parts[:, TIME]) * between / (2 * variance)) if variance else 0.0
        return min(fast, self.tau)  # the medians mean nothing where n hardly ever changes


def dips(seen: Evidence) -> Iterator[SlowState]:
    """A run that has had few dips shows too small a variance, and too small an error with it. So
    more may be missing, which go beyond the deepest by as much as makes a dip e times rarer. They
    matter less once they have reached 0."""
    beyond = math.sqrt(seen.variance) / HUB_SLOPE
    depth = min(max(seen.mean - seen.histogram.first, 0) + beyond, seen.mean)
    duration = _DIP_TAUS * seen.tau * (depth / seen.mean) ** 3
    share = float(missed_share(duration, math.inf, seen.time))
    size, unwitnessed = 2 / 3 * depth, max(1 - seen.absorptions / _WITNESSED, 0)
    yield SlowState("dip", size, size**2, 0.0, min(share * unwitnessed, _MOST))


def regions(seen: Evidence) -> Iterator[SlowState]:
    """Of the coupled trials."""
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
        if min(episodes, seen.absorptions) >= _WITNESSED or _only_takes_off(seen, region, inside):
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
            windows = [Decay(1, duration).mean(own.start, own.age) for own in seen.chains]
            left = min(float(np.mean(windows)), rate * duration, _MOST)
        # Longer trials show more of a region's edge, which keeps it alive longer.
        unprobed = is_on and (probe is None or probe.sites < _ALIKE * len(region.sites))
        state = replace(state, share=share, left=left, ended=region.endings > 0)
        yield replace(state, probe=str(number) if unprobed else "")


def trips(seen: Evidence) -> Iterator[SlowState]:
    """What a lone site does on its way to the activity, where that differs from the chains."""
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
    """SQS's store can lose a hub for good, even where that outlives the rest by too little for the
    trials to show it. A probe that begins there tells whether the epidemic lives longer."""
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
    """An error above the estimate of the duration."""
    return waits.duration * (1 + max(waits.endings, 1) ** -0.5)


def _shares(seen: Evidence, waits: Waits, rate: float) -> tuple[float, float]:
    """That the window may have missed, and that the start may have added. A state that has not been
    seen to end may last for any time, and no longer window makes up for that."""
    if waits.endings:
        return min(float(missed_share(_longest(waits), rate, seen.time)), _MOST), 0.0
    return 0.0, min(rate * _FOR_EVER / seen.spec.recovery_rate, _MOST)


def _extinction_rate(seen: Evidence, size: float, key: str) -> float:
    """A bound, for so many of the infected sites of the chains."""
    rate, probe = seen.spec.recovery_rate, seen.probes.extinction.get(key)
    falling = float(falling_rate(min(size, seen.mean), seen.variance, rate))
    return min(falling, greatest_rate(probe, rate)) if probe else falling


def _is_upper_branch(seen: Evidence, size: float) -> bool:
    """Whether the chains lie below another branch, or below the slow passage that is left of one.
    The result then names its branch, and no error allows for the other."""
    highest = seen.histogram.first + len(seen.histogram.time) - 1
    return seen.spec.may_be_bistable and size > max(2 * highest, _LEAST_BRANCH)


def _only_takes_off(seen: Evidence, region: SlowRegion, inside: float) -> bool:
    """Whether it is just the epidemic itself, to which the lower chain of a trial has to grow."""
    whole = _ALIKE * region.mean_active < seen.mean and inside > _ALIKE * seen.mean
    soon = _TAKING_OFF * _BRIEF * seen.tau
    return whole and region.endings > 0 and region.duration < soon


def _outlives_the_chains(seen: Evidence, region: SlowRegion) -> bool:
    """RAT and SQS belong where the epidemic lives longest. The luckiest of the N sites of a trial's
    start also outlasts a lifespan by about ln N times, but not again and again."""
    luck = 1 + 2 * math.log(seen.site_map.sites) / max(region.endings, 1)
    lifespans = region.duration * seen.absorptions / seen.time
    return seen.spec.method in REMEMBERING and lifespans > luck


def _healings(seen: Evidence, places: Sequence[Sites]) -> Floats:
    """Of the chains, in each set of sites."""
    healings = np.zeros(len(places))
    for read in (read for own in seen.chains for read in own.activity) if places else ():
        counts = read()
        assert isinstance(counts, Counts)
        healings += [counts.sum(sites) for sites in places]
    return healings
