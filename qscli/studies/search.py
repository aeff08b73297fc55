"""Chooses the rates of one curve, and how hard to work at each, from the points so far.

The search climbs a ladder of rates at low precision until no further peak is possible. It then
halves the steps round each maximum until its shape shows, and wherever the activity jumps. Only
then does it measure precise points, at the tops. Each choice follows from this curve's results
alone, so the order in which points end changes nothing.

The constants are choices. search_effort.py has the precision of each stage.
"""

import math
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qscli.analysis.curve import Curve, above_chord, is_stuck
from qscli.analysis.jumps import Jump, JumpFinder, lasting_states
from qscli.analysis.peaks import Peak, choose, find_peaks
from qscli.analysis.summits import FAINT, find_summits
from qscli.analysis.verdict import DEEP_VARIANCE
from qscli.studies.rate_ladder import STEP, between, digits_for, onwards, rounded, rung, rung_below
from qscli.studies.scales import Scales
from qscli.studies.search_effort import MEASURING, SCANNING, Effort, Stage, effort_at
from qscli.types.results import Point

_FALSE_ALARM = 0.2  # a maximum gets a closer look even if pure noise would give one this often
# A narrow peak may hide beside a point whose ln chi is so far above the chord between its
# neighbours.
_BUMP = 0.04
# A faint maximum that rises by less than this in ln chi gets precise points only if it has a slow
# state.
_RIPPLE = 0.1
_MOST_BATCHES = 24  # the most batches that refine the curve after the coarse scan
_SWITCH_TRIES = 2  # the most precise points for one switch of a slow region
_VERY_SLOW = 500  # a point is slow if a state lasts for over so many lifetimes of an infection
# Above a slow point, a step in lambda may be at most _GRADING times the step before it. A step
# below the share _FINE_STEP of the rate counts as that share.
_GRADING, _FINE_STEP = 2.1, 0.015
# A gap in a jump is halved until the ratio of its rates is down to the first number, or to the
# second if the jump contains points that are too rough to tell.
_NARROWEST = (1.002, 1.03)
_TOP = (-0.8, -0.3, 0.3, 0.8)  # the rates of precise points, in peak widths from the top
_SLOW_TOP = (-0.6, 0.0, 0.6)  # the same at a slow peak, where each point is expensive
# The two rates of each try at a faint maximum, on a scale from 0 at its foot to 1 at its top.
_VALLEY = ((0.1, 0.95), (-0.4, 1.15), (-0.2, 0.8))
# With more sites, or more infected sites, one rung of the ladder costs seconds.
_MANY_SITES, _MANY_ACTIVE = 10**5, 5000
_IDLE = 0.1  # a site is idle if its activity is below this share of the mean
_IDLE_SHARE = 0.03  # a smaller share of idle sites is not taken for a region that could awaken


Batch = dict[float, Effort]  # the rates to simulate next, each with its effort
# A search yields batches, and is sent the points of each batch that did not fail.
Steps = Generator[Batch, list[Point], None]


class Guess(NamedTuple):
    """The expected lambda and width of a peak."""

    rate: float
    width: float


class Search:
    """The search for the peaks of one curve.

    `goal` is the one peak that matters ("first", "last" or "highest"), or None for all peaks. The
    search begins round `guess`, or without one at the mean-field onset.
    """

    def __init__(self, scales: Scales, goal: str | None = None, guess: Guess | None = None) -> None:
        self.scales, self.goal, self.guess = scales, goal, guess
        self.points: dict[float, Point] = {}
        self.curve = Curve.of([])
        self._jumps = JumpFinder()
        self._asked: set[float] = set()
        self._slow: set[float] = set()

    def steps(self) -> Steps:
        """Yield each batch of rates in turn, until the wanted peaks have been measured."""
        yield from self._ask(self._opening(), SCANNING)
        yield from self._widen()
        yield from self._ask(self._round_bumps(), SCANNING)
        measured: list[tuple[float, float]] = []
        examined: list[float] = []
        tried: list[float] = []
        for _ in range(_MOST_BATCHES):
            if rates := self._zoom() or self._across_jumps() or self._graded():
                yield from self._ask(rates, SCANNING)
            elif rates := (
                self._switches(tried)
                or self._valleys(examined, slow_only=True)
                or self._tops(measured)
                or self._valleys(examined, slow_only=False)
            ):
                yield from self._ask(rates, MEASURING)
            else:
                break
            # A maximum that ended the climb may have dissolved under the closer look.
            yield from self._widen()

    def _ask(self, rates: Iterable[float], stage: Stage) -> Steps:
        """Yield the rates that are new as one batch, and add the points that come back."""
        batch = {rate: self._effort(rate, stage) for rate in self._new(rates)}
        if batch:
            self._asked.update(batch)
            for point in (yield batch):
                self.points[point["lambda"]] = point
                if lasting_states(point, _VERY_SLOW):
                    self._slow.add(point["lambda"])
            self.curve = Curve.of_points(self.points.values())

    def _new(self, rates: Iterable[float]) -> list[float]:
        """Return the nearest rates that can be simulated, without those that have been."""
        return [rate for rate in map(self.scales.nearest, rates) if rate not in self._asked]

    def _effort(self, rate: float, stage: Stage) -> Effort:
        return effort_at(rate, stage, self.points, self.scales.sites)

    def _opening(self) -> list[float]:
        """Return the first rates: four round the guess, or four rungs from the onset upwards."""
        if self.guess is None:
            lowest = rung_below(self.scales.onset)
            return [rung(lowest + i) for i in range(4)]
        rate, width = self.guess.rate, self.guess.width or self.guess.rate * _FINE_STEP
        step = min(1 + max(width, self.scales.step) / rate, STEP)
        rates = [rounded(rate * step**i, digits_for(rate, width)) for i in (-1.5, -0.5, 0.5, 1.5)]
        if self.goal != "last":  # this curve may have an earlier peak than the one of the guess
            rungs = range(rung_below(self.scales.onset) + 1, rung_below(rates[0]), 2)
            rates += map(rung, rungs)
        return rates

    def _widen(self) -> Steps:
        while rates := self._new(self._beyond()):
            yield from self._ask(rates, SCANNING)

    def _beyond(self) -> list[float]:
        """Return the next rates below or above all others, while a wanted peak may lie there."""
        curve, asked = self.curve, sorted(self._asked)
        if len(curve.rate) < 2:
            return []
        summits, height = find_summits(curve), curve.log["chi"]
        found = any(not summit.edge for summit in summits)
        falls_first = summits[0].edge == "lower" if summits else height[0] >= height[-1]
        # Above its threshold a sandpile's chi can be flat, because a hub takes every further grain.
        falls_first |= bool(self.scales.sandpile) and not self.points[curve.rate[0]]["absorptions"]
        if falls_first and not (found and self.goal == "last") and self._may_descend():
            return onwards(asked[0], asked[1])[: 1 if self.scales.sites > _MANY_SITES else 2]
        # Past points that failed, higher rates would only fail at greater cost.
        if (found and self.goal == "first") or asked[-2] > curve.rate[-1]:
            return []
        top = self.points[curve.rate[-1]]
        expensive = _is_expensive(top)
        level = summits and summits[-1].edge != "upper" and (expensive or height[-1] < height[-2])
        highest = [self.points[rate] for rate in curve.rate[-1 - expensive :]]
        if level and (
            top["lambda"] > self.scales.chain
            or (top["lambda"] > self.scales.bulk and _is_active_throughout(highest, self.scales))
        ):
            return []
        rates = onwards(asked[-1], asked[-2]) if asked[-1] < 10 * self.scales.chain else []
        return rates[1:] if level and expensive else rates

    def _may_descend(self) -> bool:
        return min(self._asked) > self.scales.onset / 30

    def _round_bumps(self) -> list[float]:
        """Return rates on both sides of each point that stands out above its neighbours' chord."""
        curve = self.curve
        if len(curve.rate) < 3:
            return []
        excess, error = above_chord(np.log(curve.rate), curve.log["chi"], curve.error["chi"])
        sigmas = 2 + np.array([_is_expensive(self.points[rate]) for rate in curve.rate[1:-1]])
        bumps = set(1 + np.flatnonzero(excess > np.maximum(_BUMP, sigmas * error)))
        for summit in find_summits(curve):
            bumps -= {summit.top + i for i in (-1, 0, 1)}
            if self.goal == "first" and not summit.edge:
                bumps = {i for i in bumps if i < summit.top}
        pairs = [curve.rate[i + side : i + side + 2] for i in sorted(bumps) for side in (-1, 0)]
        return [between(*pair) for pair in pairs if pair[1] / pair[0] > STEP**0.75]

    def _wanted(self, curve: Curve) -> list[Peak]:
        """Return the peaks to refine: the goal and any that may turn out to be it, or else all."""
        certain = [summit.top for summit in find_summits(curve)]
        peaks = [
            peak
            for peak in find_peaks(curve, _FALSE_ALARM)
            if not peak.summit.edge
            if peak.summit.top in certain
            or not _is_expensive(self.points[curve.rate[peak.summit.top]])
        ]
        if self.goal is None or not (sure := choose(find_peaks(curve), self.goal)):
            return peaks
        if self.goal == "first":
            return [peak for peak in peaks if peak.summit.first < sure.summit.top]
        if self.goal == "last":
            return [peak for peak in peaks if peak.summit.last > sure.summit.top]
        # An unresolved peak may be far higher than it looks.
        return [peak for peak in peaks if not peak.resolved or peak.chi > 0.7 * sure.chi]

    def _zoom(self) -> list[float]:
        """Return rates that halve the steps beside each top, until they match the peak's width."""
        curve, rates = self.curve, []
        for peak in self._wanted(curve):
            top = curve.rate[peak.summit.top]
            for neighbour in curve.rate[[peak.summit.top - 1, peak.summit.top + 1]]:
                if abs(neighbour - top) > 1.1 * peak.width:
                    rates.append(between(top, neighbour))
        return self._new(rates)

    def _wanted_jumps(self) -> Iterator[Jump]:
        """Yield the jumps in the activity that may hide a wanted peak, as a region awakens
        there."""
        goal = self.goal in ("first", "last") and choose(find_peaks(self.curve), self.goal or "")
        for jump in self._jumps.jumps(self.points.values()):
            low, *_, high = jump.rates
            if not goal or (low < goal.rate if self.goal == "first" else high > goal.rate):
                yield jump

    def _across_jumps(self) -> list[float]:
        """Return rates that halve the first and the last step of each wanted jump."""
        rates = []
        for jump in self._wanted_jumps():
            known = jump.rates
            gaps = {(known[0], known[1]), (known[-2], known[-1])}
            narrowest = _NARROWEST[len(known) > 2]
            rates += [between(*gap) for gap in sorted(gaps) if gap[1] > narrowest * gap[0]]
        return self._new(rates)

    def _switches(self, tried: list[float]) -> list[float]:
        """Return a rate for a precise point in each switch of a slow region that shows no maximum.

        The rate is where the region should be on for half of the time, since there chi depends
        least on the number of switches. It is added to `tried`.
        """
        sure, rates = self.curve.rate[[summit.top for summit in find_summits(self.curve)]], []
        for jump in self._wanted_jumps():
            (low, *_, high), ends = jump.rates, jump.steepest
            known, tries = (sum(low < rate < high for rate in some) for some in (sure, tried))
            # A rough point may be stuck only because it is short.
            hopeless = any(is_stuck(point.summary) and point["lambda"] in tried for point in ends)
            if jump.is_switch and not hopeless and not known and tries < _SWITCH_TRIES:
                rates.append(between(*(point["lambda"] for point in ends)))
        tried += rates
        return self._new(rates)

    def _graded(self) -> list[float]:
        """Return rates that keep the steps from growing quickly above a slow point.

        The parts of a slow region awaken soon after the region does, and make low peaks on the
        flank of the region's peak.
        """
        rates = sorted(self.points)
        steps = np.diff(rates)
        return self._new(
            between(rates[at], rates[at + 1])
            for at in range(1, len(steps))
            if self.goal != "first" and self._is_slow(rates[at])
            if steps[at] > _GRADING * max(steps[at - 1], rates[at] * _FINE_STEP)
        )

    def _is_slow(self, rate: float) -> bool:
        return rate in self._slow

    def _valleys(self, examined: list[float], slow_only: bool) -> list[float]:
        """Return rates for precise points at the top or the higher foot of each faint maximum,
        whichever is noisy. Whether a low peak is real depends on its valley as much as on its top.

        The rate of each such top is added to `examined`.
        """
        curve, rates = self.curve, []
        sure = [summit.top for summit in find_summits(curve)]
        for summit in find_summits(curve, sigmas=FAINT):
            top, feet = curve.rate[summit.top], [summit.first, summit.last]
            known = any(summit.first <= place <= summit.last for place in sure)
            tries = sum(curve.rate[feet[0]] < rate < curve.rate[feet[1]] for rate in examined)
            higher = max(feet, key=lambda place: curve.outline[place])
            rises = curve.outline[summit.top] - curve.outline[higher] > _RIPPLE
            plausible = self._is_slow(top) or (
                rises and not (slow_only or _is_expensive(self.points[top]))
            )
            if summit.edge or known or tries >= len(_VALLEY) or self.goal or not plausible:
                continue
            examined.append(top)
            foot, noise = curve.rate[higher], curve.outline_noise[[higher, summit.top]]
            way = math.copysign(max(abs(top - foot), _FINE_STEP * top), top - foot)
            rates += [
                rounded(foot + share * way, digits_for(top, abs(way) / 4))
                for share, error in zip(_VALLEY[tries], noise, strict=True)
                if 2 * error > noise.max()
            ]
        return self._new(rates)

    def _tops(self, measured: list[tuple[float, float]]) -> list[float]:
        """Return rates for precise points across each wanted top, unless it is resolved and has
        them. A top gets two tries at most. The span of each try is added to `measured`."""
        curve, rates = self.curve, []
        for peak in self._wanted(curve):
            rate, width = peak.rate, min(peak.width, peak.rate / 4)
            done = peak.resolved and any(low < rate < high for low, high in measured)
            tries = sum(abs(rate - (low + high) / 2) < high - low for low, high in measured)
            if not done and tries < 2:
                places = _SLOW_TOP if self._is_slow(curve.rate[peak.summit.top]) else _TOP
                top = [rounded(rate + u * width, digits_for(rate, width)) for u in places]
                near = width / (3 if peak.resolved else 6)  # an unresolved one may be narrower
                rates += [new for new in top if not self._has_precise_point(new, near)]
                measured.append((top[0], top[-1]))
        return self._new(rates)

    def _has_precise_point(self, rate: float, tolerance: float) -> bool:
        """Whether a point within `tolerance` of `rate` is as precise as a new one would be."""
        precision = self._effort(rate, MEASURING).precision
        return any(
            abs(known - rate) < tolerance
            and (point.summary.get("chi_noise") or point["chi_err"] or math.inf)
            < precision * point["chi"]
            for known, point in self.points.items()
            if point["chi"]
        )


def _is_expensive(point: Point) -> bool:
    """Whether the point is deep in the active phase of a large network.

    There chi is flat within its noise, and a region that is large enough to make a peak shows as a
    jump in the activity.
    """
    return bool(point["mean_active"] > max(_MANY_ACTIVE, point["chi"] / DEEP_VARIANCE))


def _is_active_throughout(points: list[Point], scales: Scales) -> bool:
    """Whether almost no reachable site is idle in all of these points, so that no peak can follow.

    A further peak would need a region that is still idle, and that was therefore idle at every
    lower rate. A site that a short run has missed by chance is seldom missed twice.
    """
    reached = scales.beside(points[-1].activity_time)
    activities = (point.activity_time[reached] for point in points)
    idle = np.all(
        [activity < _IDLE * activity.mean(dtype=np.float64) for activity in activities], axis=0
    )
    return bool(idle.sum() < _IDLE_SHARE * len(idle))
