"""Chooses the rates of one curve, and how hard to work at each, from the points so far.

The search climbs a ladder of rates at low precision until no further peak is possible, halves the
steps round each maximum until its shape shows and wherever the activity jumps, and only then spends
precision, on the tops. Each choice follows from this curve's own results, so the order in which
points end changes nothing. search_effort.py has the precision of each stage.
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

_SUSPICION = 0.2  # a maximum that noise gives this often is still worth a closer look
_BUMP = 0.04  # in ln chi above the neighbours' chord: a narrow peak may hide beside it
_RIPPLE = 0.1  # in ln chi: a lower faint maximum is worth precise points only among slow ones
_ZOOMS = 24
_SWITCH_TRIES = 2
_VERY_SLOW = 500  # lifetimes of an infection
_GRADING, _FINE_STEP = 2.1, 0.015  # the most that a step may grow, beyond this share of the rate
_NARROWEST = (1.002, 1.03)  # ratios of rates: of a jump, and of a gap beside a point that is stuck
_TOP = (-0.8, -0.3, 0.3, 0.8)  # in widths of the peak
_SLOW_TOP = (-0.6, 0.0, 0.6)  # the same, where each point is dear
_VALLEY = ((0.1, 0.95), (-0.4, 1.15), (-0.2, 0.8))  # at each try: 0 is the foot, and 1 the top
_MANY_SITES, _MANY_ACTIVE = 10**5, 5000  # from here on, a rung of the ladder costs seconds
_IDLE = 0.1  # of the mean activity
_IDLE_SHARE = 0.03  # of the sites: fewer are not taken for a region that could still awaken


Batch = dict[float, Effort]
Steps = Generator[Batch, list[Point], None]  # is sent the points of each batch that succeeded


class Guess(NamedTuple):
    rate: float
    width: float


class Search:
    """`goal` is the one peak that matters (first, last or highest), or None for all."""

    def __init__(self, scales: Scales, goal: str | None = None, guess: Guess | None = None) -> None:
        self.scales, self.goal, self.guess = scales, goal, guess
        self.points: dict[float, Point] = {}
        self.curve = Curve.of([])
        self._jumps = JumpFinder()
        self._asked: set[float] = set()
        self._slow: set[float] = set()

    def steps(self) -> Steps:
        yield from self._ask(self._opening(), SCANNING)
        yield from self._widen()
        yield from self._ask(self._round_bumps(), SCANNING)
        measured: list[tuple[float, float]] = []
        doubted: list[float] = []
        tried: list[float] = []
        for _ in range(_ZOOMS):
            if rates := self._zoom() or self._across_jumps() or self._graded():
                yield from self._ask(rates, SCANNING)
            elif rates := (
                self._switches(tried)
                or self._valleys(doubted, slow_only=True)
                or self._tops(measured)
                or self._valleys(doubted, slow_only=False)
            ):
                yield from self._ask(rates, MEASURING)
            else:
                break
            # A maximum that ended the climb may have dissolved under the closer look.
            yield from self._widen()

    def _ask(self, rates: Iterable[float], stage: Stage) -> Steps:
        batch = {rate: self._effort(rate, stage) for rate in rates if rate not in self._asked}
        if batch:
            self._asked.update(batch)
            for point in (yield batch):
                self.points[point["lambda"]] = point
                if lasting_states(point, _VERY_SLOW):
                    self._slow.add(point["lambda"])
            self.curve = Curve.of_points(self.points.values())

    def _effort(self, rate: float, stage: Stage) -> Effort:
        return effort_at(rate, stage, self.points, self.scales.sites)

    def _opening(self) -> list[float]:
        if self.guess is None:
            lowest = rung_below(self.scales.onset)
            return [rung(lowest + i) for i in range(4)]
        rate, width = self.guess.rate, self.guess.width or self.guess.rate * _FINE_STEP
        step = min(1 + width / rate, STEP)
        rates = [rounded(rate * step**i, digits_for(rate, width)) for i in (-1.5, -0.5, 0.5, 1.5)]
        if self.goal != "last":  # this curve may have an earlier peak than the one of the guess
            rungs = range(rung_below(self.scales.onset) + 1, rung_below(rates[0]), 2)
            rates += map(rung, rungs)
        return rates

    def _widen(self) -> Steps:
        while rates := self._beyond():
            yield from self._ask(rates, SCANNING)

    def _beyond(self) -> list[float]:
        """The next rates below or above all others, while a wanted peak may lie there."""
        curve, asked = self.curve, sorted(self._asked)
        if len(curve.rate) < 2:
            return []
        summits, height = find_summits(curve), curve.log["chi"]
        found = any(not summit.edge for summit in summits)
        falls_first = summits[0].edge == "lower" if summits else height[0] >= height[-1]
        if falls_first and not (found and self.goal == "last") and self._may_descend():
            return onwards(asked[0], asked[1])[: 1 if self.scales.sites > _MANY_SITES else 2]
        # Past points that failed, higher rates would only fail at greater cost.
        if (found and self.goal == "first") or asked[-2] > curve.rate[-1]:
            return []
        top = self.points[curve.rate[-1]]
        dear = _is_dear(top)
        level = summits and summits[-1].edge != "upper" and (dear or height[-1] < height[-2])
        highest = [self.points[rate] for rate in curve.rate[-1 - dear :]]
        if level and (
            top["lambda"] > self.scales.chain
            or (top["lambda"] > self.scales.bulk and _is_active_throughout(highest, self.scales))
        ):
            return []
        rates = onwards(asked[-1], asked[-2]) if asked[-1] < 10 * self.scales.chain else []
        return rates[1:] if level and dear else rates

    def _may_descend(self) -> bool:
        return min(self._asked) > self.scales.onset / 30

    def _round_bumps(self) -> list[float]:
        curve = self.curve
        if len(curve.rate) < 3:
            return []
        excess, error = above_chord(np.log(curve.rate), curve.log["chi"], curve.error["chi"])
        sigmas = 2 + np.array([_is_dear(self.points[rate]) for rate in curve.rate[1:-1]])
        bumps = set(1 + np.flatnonzero(excess > np.maximum(_BUMP, sigmas * error)))
        for summit in find_summits(curve):
            bumps -= {summit.top + i for i in (-1, 0, 1)}
            if self.goal == "first" and not summit.edge:
                bumps = {i for i in bumps if i < summit.top}
        pairs = [curve.rate[i + side : i + side + 2] for i in sorted(bumps) for side in (-1, 0)]
        return [between(*pair) for pair in pairs if pair[1] / pair[0] > STEP**0.75]

    def _wanted(self, curve: Curve) -> list[Peak]:
        """The goal and whatever may yet turn out to be it."""
        certain = [summit.top for summit in find_summits(curve)]
        peaks = [
            peak
            for peak in find_peaks(curve, _SUSPICION)
            if not peak.summit.edge
            if peak.summit.top in certain or not _is_dear(self.points[curve.rate[peak.summit.top]])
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
        curve, rates = self.curve, []
        for peak in self._wanted(curve):
            top = curve.rate[peak.summit.top]
            for neighbour in curve.rate[[peak.summit.top - 1, peak.summit.top + 1]]:
                if abs(neighbour - top) > 1.1 * peak.width:
                    rates.append(between(top, neighbour))
        return [rate for rate in rates if rate not in self._asked]

    def _wanted_jumps(self) -> Iterator[Jump]:
        """Where a region awakens, as long as chi does not show its peak."""
        goal = self.goal in ("first", "last") and choose(find_peaks(self.curve), self.goal or "")
        for jump in self._jumps.jumps(self.points.values()):
            low, *_, high = jump.rates
            if not goal or (low < goal.rate if self.goal == "first" else high > goal.rate):
                yield jump

    def _across_jumps(self) -> list[float]:
        """Halved steps at the ends of each."""
        rates = []
        for jump in self._wanted_jumps():
            known = jump.rates
            gaps = {(known[0], known[1]), (known[-2], known[-1])}
            narrowest = _NARROWEST[len(known) > 2]
            rates += [between(*gap) for gap in sorted(gaps) if gap[1] > narrowest * gap[0]]
        return [rate for rate in rates if rate not in self._asked]

    def _switches(self, tried: list[float]) -> list[float]:
        """A precise point where a slow region is on for half of the time, among rough points that
        show no maximum. There chi depends least on the number of switches."""
        sure, rates = self.curve.rate[[summit.top for summit in find_summits(self.curve)]], []
        for jump in self._wanted_jumps():
            (low, *_, high), ends = jump.rates, jump.steepest
            known, tries = (sum(low < rate < high for rate in some) for some in (sure, tried))
            # A rough point may be stuck only because it is short.
            hopeless = any(is_stuck(point.summary) and point["lambda"] in tried for point in ends)
            if jump.is_switch and not hopeless and not known and tries < _SWITCH_TRIES:
                rates.append(between(*(point["lambda"] for point in ends)))
        tried += rates
        return [rate for rate in rates if rate not in self._asked]

    def _graded(self) -> list[float]:
        """The parts of a slow region awaken soon after it, with low peaks on the flank of its own.
        So there the steps may grow only gradually."""
        rates = sorted(self.points)
        steps = np.diff(rates)
        return [
            rate
            for at in range(1, len(steps))
            if self.goal != "first" and self._is_slow(rates[at])
            if steps[at] > _GRADING * max(steps[at - 1], rates[at] * _FINE_STEP)
            if (rate := between(rates[at], rates[at + 1])) not in self._asked
        ]

    def _is_slow(self, rate: float) -> bool:
        return rate in self._slow

    def _valleys(self, doubted: list[float], slow_only: bool) -> list[float]:
        """Precise points at the top or the higher foot of a faint maximum, whichever is noisy.
        A low peak needs its valley as much as its top."""
        curve, rates = self.curve, []
        sure = [summit.top for summit in find_summits(curve)]
        for summit in find_summits(curve, sigmas=FAINT):
            top, feet = curve.rate[summit.top], [summit.first, summit.last]
            known = any(summit.first <= place <= summit.last for place in sure)
            tries = sum(curve.rate[feet[0]] < rate < curve.rate[feet[1]] for rate in doubted)
            higher = max(feet, key=lambda place: curve.outline[place])
            rises = curve.outline[summit.top] - curve.outline[higher] > _RIPPLE
            plausible = self._is_slow(top) or (
                rises and not (slow_only or _is_dear(self.points[top]))
            )
            if summit.edge or known or tries >= len(_VALLEY) or self.goal or not plausible:
                continue
            doubted.append(top)
            foot, noise = curve.rate[higher], curve.outline_noise[[higher, summit.top]]
            way = math.copysign(max(abs(top - foot), _FINE_STEP * top), top - foot)
            rates += [
                rounded(foot + share * way, digits_for(top, abs(way) / 4))
                for share, own in zip(_VALLEY[tries], noise, strict=True)
                if 2 * own > noise.max()
            ]
        return [rate for rate in rates if rate not in self._asked]

    def _tops(self, measured: list[tuple[float, float]]) -> list[float]:
        """Rates across each top that is not yet within a span of precise points; twice at most."""
        curve, rates = self.curve, []
        for peak in self._wanted(curve):
            rate, width = peak.rate, min(peak.width, peak.rate / 4)
            done = peak.resolved and any(low < rate < high for low, high in measured)
            tries = sum(abs(rate - (low + high) / 2) < high - low for low, high in measured)
            if not done and tries < 2:
                places = _SLOW_TOP if self._is_slow(curve.rate[peak.summit.top]) else _TOP
                top = [rounded(rate + u * width, digits_for(rate, width)) for u in places]
                near = width / (3 if peak.resolved else 6)  # an unresolved one may be narrower
                rates += [new for new in top if not self._has(new, near)]
                measured.append((top[0], top[-1]))
        return [rate for rate in rates if rate not in self._asked]

    def _has(self, rate: float, tolerance: float) -> bool:
        """Whether the coarse scan has measured, close by, as well as a precise point would."""
        precision = self._effort(rate, MEASURING).precision
        return any(
            abs(known - rate) < tolerance
            and (point.summary.get("chi_noise") or point["chi_err"] or math.inf)
            < precision * point["chi"]
            for known, point in self.points.items()
            if point["chi"]
        )


def _is_dear(point: Point) -> bool:
    """Deep in the active phase of a large network. There chi is flat within its noise, and a region
    that is large enough to make a peak shows as a jump."""
    return bool(point["mean_active"] > max(_MANY_ACTIVE, point["chi"] / DEEP_VARIANCE))


def _is_active_throughout(points: list[Point], scales: Scales) -> bool:
    """A further peak would need a region that is still idle, as it then was at any lower rate.
    A site that a short run has missed by chance is seldom missed twice."""
    reached = scales.beside(points[-1].activity_time)
    activities = (point.activity_time[reached] for point in points)
    idle = np.all([own < _IDLE * own.mean(dtype=np.float64) for own in activities], axis=0)
    return bool(idle.sum() < _IDLE_SHARE * len(idle))
