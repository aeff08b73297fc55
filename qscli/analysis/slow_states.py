"""States that last long and begin rarely, so that chains may have seen too little of them.

A slow region switches on and off beside the rest. Under a rule that restarts from one site, the
whole epidemic can lie low for a long reactivation time. SQS's store can lose the region where the
epidemic lives longest. In each case the chains look steady, and the other state, which differs by
`size` infected sites, would decide the averages. So each gets a bound on the `share` of the time
that the chains may have missed, and the errors gain what that share would do.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from qscli.analysis.branches import highest_of, mean_of
from qscli.analysis.errors import Estimate, fast_time
from qscli.analysis.extinction import MISSED_EPISODES, greatest_p_one, greatest_rate
from qscli.analysis.localization import overlap
from qscli.types.arrays import Floats, Sites
from qscli.types.orders import DOUBT_HEALINGS
from qscli.types.point_spec import PointSpec
from qscli.types.records import ChainRecord, PointRecords, SiteMap, SlowRegion, pooled_blocks

_FOR_EVER = 1e12  # lifetimes of an infection, which no run reaches
_STAYS = 1e-3  # chance of dying out in the time that a region has been watched
_SOME_ABSORPTIONS, _SOME_TRIALS = 5, 4
_MANY = 30  # episodes
_SAME_SIZE, _MOST = 1.5, 0.75  # of a region's activity and that of the chains
_MEETING = 5  # brief times, within which the chains of a trial meet on an ordinary network
_BUSIEST = 10  # sites that stand for a region
_LARGE_REGION = 1000  # infected sites; the chains' own variance bounds that of such a region
_EVIDENT = 0.1  # of the time at n = 1: from here on the blocks show what absorptions do
_BRIEF = 10  # autocorrelation times: a shorter state is a fluctuation like any other
# Autocorrelation times, of a dip to 0. It and the power of the depth are calibrated on the complete
# graph: verification/test_error_bars.py.
_DIP_TAUS = 4.5
_FEW_SITES = 12_000  # on fewer, the noise of the first epochs is what a start leaves
REACTIVATION_STEPS = 4 * 10**6  # they bound the reactivation time, in lifetimes of an infection
_FROM_ONE_SITE = ("rbc", "hub", "uniform")
_SAME_REGION = 0.5  # least overlap of two patterns of activity
_OUT_OF_REACH = 2  # a factor in n
_MORE_ACTIVE = 1.05  # RAT and SQS differ by about this much anyway


@dataclass(frozen=True)
class SlowState:
    cause: Literal["region", "held", "absorptions", "hub", "trap"]
    size: float
    share: float
    duration: float = 0.0  # 0 if it is not known
    # A run x times as long would leave a share of this / x, or infinity if it would not help.
    fading: float = math.inf
    region: int | None = None
    extinction: float = 0.0  # a bound on a region's rate of dying out
    # What might show a smaller share: a probe, or the end of a coupled trial.
    needs: Literal["", "extinction", "reactivation", "ending"] = ""

    def bias(self, mean: float, longer: Floats | float = 0.0) -> dict[str, Floats]:
        """Of each estimate: now, or after runs so many times as long."""
        share = np.minimum(self.share, self.fading / longer) if np.any(longer) else self.share
        at_one = np.asarray(share * (self.cause in ("absorptions", "hub")))
        return {**_shifts(self.size, share, mean), "p_one": at_one}


def _shifts(size: float, share: Floats | float, mean: float) -> dict[str, Floats]:
    """What a `share` of the time at so many sites from the mean does to each estimate."""
    shift = np.asarray(share * size)
    return {
        "mean_active": shift,
        "chi": shift * size / mean,
        "moment_ratio": shift * size / mean**2,
    }


def with_missed_dips(
    estimates: Mapping[str, Estimate], lowest: int, tau: float
) -> dict[str, Estimate]:
    """Just above a threshold, n seldom dips towards 0 and then lingers there. A run that has had
    few such dips shows too small a variance, and too small an error with it. So the errors allow
    for more dips like the deepest, less so where that is shallow or absorptions have been seen."""
    mean, measured = estimates["mean_active"].value, estimates["mean_active"].measured
    depth = max(mean - lowest, 0)
    lingering = _DIP_TAUS * tau * (depth / mean) ** 3
    absorptions = measured.absorption_rate * measured.time
    share = MISSED_EPISODES * lingering / measured.time / (1 + absorptions / _SOME_ABSORPTIONS)
    return widened(estimates, _shifts(2 / 3 * depth, share, mean))  # as of a steady fall and rise


def start_doubt(chain: ChainRecord, spec: PointSpec, sites: int, mean: float) -> float:
    """What is left of it by the chain's end."""
    healings = max(mean * chain.end * spec.recovery_rate / DOUBT_HEALINGS, sites)
    return chain.start_doubt * math.sqrt(max(sites, _FEW_SITES) / healings)


def with_start_doubt(
    estimates: Mapping[str, Estimate], doubt: float, even_exits: bool
) -> dict[str, Estimate]:
    """What spreading adds to each estimate is uncertain by that much. Where lone sites end at
    unequal rates, so is the whole rate of absorptions, which depends on where the weights are."""
    mean, chi, p_one = (estimates[name].value for name in ("mean_active", "chi", "p_one"))
    added = {"mean_active": mean - 1, "chi": chi, "moment_ratio": chi / mean}
    added["p_one"] = p_one * (1 - p_one) if even_exits else p_one
    return widened(estimates, {name: doubt * value for name, value in added.items()}, "start")


def widened(
    estimates: Mapping[str, Estimate], shifts: Mapping[str, Any], term: str = "unseen"
) -> dict[str, Estimate]:
    return {name: own.allowing(term, shifts.get(name, 0)) for name, own in estimates.items()}


@dataclass(frozen=True)
class Evidence:
    """What the chains have seen after their relaxation."""

    records: PointRecords
    spec: PointSpec
    chains: Sequence[ChainRecord]
    estimates: Mapping[str, Estimate]

    @property
    def mean(self) -> float:
        return self.estimates["mean_active"].value

    @property
    def variance(self) -> float:
        return self.mean * self.estimates["chi"].value

    @property
    def time(self) -> float:
        return self.estimates["mean_active"].measured.time


def episodes(seen: Evidence) -> Iterator[SlowState]:
    """The slow states that come and go in the chains themselves."""
    free, brief = seen.chains[0].held is None, _BRIEF * fast_time(pooled_blocks(seen.chains))
    # In a short run, the blocks that `fast_time` compares are shorter than the time that it seeks.
    meeting = _MEETING * max(brief, _BRIEF * seen.estimates["mean_active"].measured.tau)
    for number, region in seen.records.trials.regions.items():
        # Few endings leave the duration open, and with none it may be any.
        longest = region.duration * (1 + 2 / region.endings**0.5) if region.endings else math.inf
        # The lower chain of a trial stays apart for longer only if it has a home of its own.
        taking_off = region.duration < meeting and _is_everything(seen, region)
        # Most trials take off too soon to sight it, and so add no ending.
        ended = region.endings and seen.records.trials.trials >= _SOME_TRIALS
        if longest < (meeting if taking_off else brief) or (taking_off and ended):
            continue
        if _comes_and_goes(seen, region) or branch_beside(seen.spec, seen.chains, region):
            continue
        if free or not is_held(seen.records, region):
            state = _switching(seen, number, region)
            yield replace(state, needs="ending") if taking_off else state
    if seen.spec.method in _FROM_ONE_SITE and seen.estimates["p_one"].value < _EVIDENT:
        yield from _reactivation(seen)


def slow_states(seen: Evidence) -> Iterator[SlowState]:
    yield from episodes(seen)
    if seen.spec.method in _FROM_ONE_SITE:
        yield from (_straying if seen.estimates["p_one"].value < _EVIDENT else _bursts)(seen)
    if seen.records.cross_check:
        yield from _trap(seen, seen.records.cross_check)


def activity(chains: Sequence[ChainRecord], sites: int) -> Floats:
    """Each site's healings."""
    total = np.zeros(sites)
    for chain in chains:
        for read in chain.counts:
            read().add_to(total)
    return total


def branch_beside(spec: PointSpec, chains: Sequence[ChainRecord], region: SlowRegion) -> str:
    """The branch that the chains are on, if this region is the difference to another that they have
    never come near. The result then names that branch, and no error allows for the other."""
    if not spec.may_be_bistable:
        return ""
    if region.mean_active > _OUT_OF_REACH * highest_of(chains):
        return "lower"
    mean, least = mean_of(chains[0]), min(chain.histogram.first for chain in chains)
    return "upper" * (region.mean_active > _MOST * mean and _OUT_OF_REACH * least > mean)


def _is_everything(seen: Evidence, region: SlowRegion) -> bool:
    """Whether it is just the epidemic itself, whose end is a matter for the restart rule."""
    if not 1 / _SAME_SIZE < region.mean_active / seen.mean < _SAME_SIZE:
        return False
    inside, total = (_first_healings(seen, sites) for sites in (region.sites, None))
    return _is_restarted(seen, region) or inside > _MOST * total


def _is_restarted(seen: Evidence, region: SlowRegion) -> bool:
    """Whether the whole epidemic dies out on the region's own time scale."""
    rate = seen.estimates["mean_active"].measured.absorption_rate
    return rate * seen.time >= _SOME_ABSORPTIONS and rate * region.duration > 1 / _BRIEF


def _comes_and_goes(seen: Evidence, region: SlowRegion) -> bool:
    """Whether the chains have seen it on for many of its episodes, between absorptions. At a
    threshold, any swell of the epidemic that outlasts a few windows looks like a region."""
    if not _is_restarted(seen, region):
        return False
    episode = region.mean_active * region.duration * seen.spec.recovery_rate
    return _first_healings(seen, region.sites) * len(seen.chains[0].counts) > _MANY * episode


def _first_healings(seen: Evidence, sites: Sites | None) -> float:
    """In each chain's first segment, which is cheaper to read than all."""
    return sum(chain.counts[0]().sum(sites) for chain in seen.chains)


def is_held(records: PointRecords, region: SlowRegion) -> bool:
    """Trials may have seen the held region in several shapes, and parts of it."""
    held = records.held_sites
    return held is not None and bool(np.isin(region.sites[:_BUSIEST], held).mean() > 0.5)


def _switching(seen: Evidence, number: int, region: SlowRegion) -> SlowState:
    """Episodes of its rarer state last `duration`. It is off for a share of the time that is its
    rate of extinction times that, which clears a region that is slow to ignite and then stays."""
    size, mu = region.mean_active, seen.spec.recovery_rate
    # An error above the estimate. Without an ending, four times the wait is an even bet.
    duration = region.duration * (1 + region.endings**-0.5 if region.endings else 4)
    fading = MISSED_EPISODES * duration / seen.time
    probe = seen.records.extinction.get(number)
    large = _LARGE_REGION < size < 2 * seen.mean
    extinction = mu * (greatest_p_one(size, seen.variance) if large else 1)
    extinction = greatest_rate(probe, mu) if probe else extinction
    share = min(fading, extinction * duration) if region.endings else extinction * _FOR_EVER / mu
    state = SlowState("region", size, min(share, 0.5), region.duration, fading, number, extinction)
    # Longer windows show more of a region's edge, which keeps it alive longer.
    if probe is None or 1.3 * probe.sites < len(region.sites):
        return replace(state, needs="extinction")
    stays = not region.endings and extinction * region.duration < _STAYS
    return replace(state, needs="ending") if stays else state


def greatest_absorption_rate(seen: Evidence) -> tuple[float, bool]:
    """Of chains that have not died out, and whether no further probe could lower it.

    A slow region that switches during a probe spoils its bound, so it gets a second chance.
    """
    probe = seen.records.extinction.get(None)
    greatest = seen.spec.recovery_rate * greatest_p_one(seen.mean, seen.variance)
    if probe is None:
        return greatest, False
    final = bool(probe.attempt or probe.absorptions or not seen.records.trials.regions)
    return min(greatest_rate(probe, seen.spec.recovery_rate), greatest), final


def _bursts(seen: Evidence) -> Iterator[SlowState]:
    """If the hub has not been active, each visit to it would add a burst."""
    site_map = seen.records.site_map
    if any(read().small[site_map.hub.site] for chain in seen.chains for read in chain.counts):
        return
    size = site_map.hub.degree * _transmission(seen.spec, site_map)
    # A lone site that could be anywhere reaches the hub so often, in a lifetime.
    yield SlowState("hub", size, min(seen.estimates["p_one"].value * size / site_map.sites, 1))


def _reactivation(seen: Evidence) -> Iterator[SlowState]:
    """After an absorption, a lone site may take far longer than a run to find the active region."""
    mean, measured = seen.mean, seen.estimates["mean_active"].measured
    rate, probed = (math.inf, True) if measured.absorption_rate else greatest_absorption_rate(seen)
    trial = seen.records.reactivation
    # Free and held chains may differ in <n>, and only one of them can set the level.
    free = seen.chains[0].held is None
    if trial is None or (free and not 1 / 3 < trial.level / mean < 3 / 4):
        share = min(rate * REACTIVATION_STEPS / seen.spec.recovery_rate, 1)
        yield SlowState("absorptions", mean, share, needs="reactivation")
    elif trial.time >= _BRIEF * measured.tau:
        fading = MISSED_EPISODES * trial.time / seen.time
        odds = min(fading, rate * trial.time)
        state = SlowState("absorptions", mean, odds / (1 + odds), trial.time, fading)
        yield state if probed else replace(state, needs="extinction")


def _straying(seen: Evidence) -> Iterator[SlowState]:
    """A lone site that moves only by infection spends about equal times everywhere in the end.
    On a modular network it may leave its region too seldom for any trial to show that."""
    p_one, sites = seen.estimates["p_one"].value, seen.records.site_map.sites
    if seen.spec.method == "rbc" and p_one:
        visited = int(np.count_nonzero(activity(seen.chains, sites)))
        odds = p_one * (sites / max(visited, 1) - 1)
        yield SlowState("absorptions", seen.mean, odds / (1 + odds))


def _trap(seen: Evidence, rat: ChainRecord) -> Iterator[SlowState]:
    """RAT keeps some weight on every region, so it finds the one that SQS's store has lost."""
    rat = rat.without(len(rat.droppable))
    mean, sites = mean_of(rat), seen.records.site_map.sites
    if mean < _MORE_ACTIVE * seen.mean:
        return
    if overlap(activity(seen.chains, sites), activity([rat], sites)) < _SAME_REGION:
        yield SlowState("trap", mean - seen.mean, 1.0)


def _transmission(spec: PointSpec, site_map: SiteMap) -> float:
    """The chance that an edge of the hub transmits before the hub heals."""
    hub, rate = site_map.hub, max(move.value(spec.values) for move in spec.model.infections)
    rate *= 1 / max(hub.degree, 1) if spec.model.shares_rate else hub.contact * spec.healing_scale
    return rate / (rate + spec.recovery_rate)
