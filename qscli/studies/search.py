"""Chooses the rates of one curve, and how hard to work at each, from the points so far.

The search climbs a ladder of rates at low precision until no further peak is possible, halves the
steps round each maximum until its shape shows and wherever the activity jumps, and only then spends
precision, on the tops. Each choice follows from this curve's own results, so the order in which
points end changes nothing.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscli.analysis.curve import Curve, above_chord
from qscli.analysis.jumps import JumpFinder, switches_slowly
from qscli.analysis.peaks import Peak, choose, find_peaks
from qscli.analysis.summits import find_summits
from qscli.config.spec import Spec
from qscli.errors import InputError
from qscli.networks.statistics import mean_field_thresholds
from qscli.studies.rate_ladder import STEP, between, digits_for, onwards, rounded, rung, rung_below
from qscli.types.network import Network
from qscli.types.point_spec import SlowEffort
from qscli.types.results import Point

_SUSPICION = 0.2  # a maximum that noise gives this often is still worth a closer look
_BUMP = 0.04  # in ln chi above the neighbours' chord: a narrow peak may hide beside it
_ZOOMS = 24
_FAINT = 1.5  # errors
_VERY_SLOW = 500  # lifetimes of an infection
_GRADING, _FINE_STEP = 2.1, 0.015  # the most that a step may grow, beyond this share of the rate
_NARROWEST = (1.002, 1.03)  # ratios of rates: of a jump, and of a gap beside a point that is stuck
_TOP = (-0.8, -0.3, 0.3, 0.8)  # in widths of the peak
_SLOW_TOP = (-0.6, 0.0, 0.6)  # the same, where each point is dear
_RELAXATION = 10  # events per site that any point costs, so that averaging less saves little
_DEARER = 3  # cost peaks with chi, and the short runs of the coarse scan miss its slowest part
_IDLE = 0.1  # of the mean activity
_IDLE_SHARE = 0.03  # of the sites: fewer are not taken for a region that could still awaken


class Effort(NamedTuple):
    precision: float
    max_events: int
    if_slow: SlowEffort


class _Budget(NamedTuple):
    """A point aims at the precision that these events buy, within the bounds."""

    events: float
    finest: float
    coarsest: float
    if_slow: SlowEffort


_SCANNING = _Budget(3e7, 0.02, 0.12, SlowEffort(0.03, 0.25, 10**8, 4 * 10**8))
_MEASURING = _Budget(3e8, 0.005, 0.06, SlowEffort(0.02, 0.15, 3 * 10**8, 10**9))

Batch = dict[float, Effort]
Steps = Generator[Batch, list[Point], None]  # is sent the points of each batch that succeeded


@dataclass(frozen=True)
class Scales:
    """What mean-field theory says about where peaks can lie."""

    onset: float  # no part of the network sustains activity below this
    bulk: float  # every layer as a whole is active, at the earliest
    chain: float  # well above the threshold of a ring, the hardest network to infect
    sites: int

    @classmethod
    def of(cls, network: Network, spec: Spec) -> "Scales":
        if not len(network.indices):
            raise InputError("the network has no edge, and so no threshold; give --lambda")
        if spec.model == "cp":
            return cls(spec.mu, spec.mu, 6 * spec.mu, network.sites)
        layers = [t for t in mean_field_thresholds(network) if math.isfinite(t.quenched)]
        others = network.layers - 1
        # Infection across layers adds to the leading eigenvalue, or offsets healing.
        eigenvalue = 1 / min(layer.quenched for layer in layers) + others * (spec.eta_ratio or 0)
        healing = max(spec.mu - others * (spec.eta or 0), spec.mu / 4)
        immunity = 1 + spec.mu / spec.alpha if spec.alpha else 1
        bulk = spec.mu * max(layer.heterogeneous for layer in layers)
        # Rounded, because the last digits of an eigenvalue depend on the machine.
        return cls(
            rounded(healing / eigenvalue), rounded(bulk), 3 * spec.mu * immunity, network.sites
        )


class Guess(NamedTuple):
    rate: float
    width: float


class Search:
    """`goal` is the one peak that matters (first, last or highest), or None for all."""

    def __init__(self, scales: Scales, goal: str | None = None, guess: Guess | None = None) -> None:
        self.scales, self.goal, self.guess = scales, goal, guess
        self.points: dict[float, Point] = {}
        self._jumps = JumpFinder()
        self._asked: set[float] = set()

    @property
    def curve(self) -> Curve:
        return Curve.of([point.summary for point in self.points.values()])

    def steps(self) -> Steps:
        yield from self._ask(self._opening(), _SCANNING)
        yield from self._widen()
        yield from self._ask(self._round_bumps(), _SCANNING)
        measured: list[tuple[float, float]] = []
        doubted: list[float] = []
        for _ in range(_ZOOMS):
            if rates := self._zoom() or self._across_jumps() or self._graded():
                yield from self._ask(rates, _SCANNING)
            elif rates := self._valleys(doubted) or self._tops(measured):
                yield from self._ask(rates, _MEASURING)
            else:
                break
            # A maximum that ended the climb may have dissolved under the closer look.
            yield from self._widen()

    def _ask(self, rates: Iterable[float], budget: _Budget) -> Steps:
        batch = {rate: self._effort(rate, budget) for rate in rates if rate not in self._asked}
        if batch:
            self._asked.update(batch)
            for point in (yield batch):
                self.points[point["lambda"]] = point

    def _effort(self, rate: float, budget: _Budget) -> Effort:
        """The cost of a point goes as 1 / precision^2, with a factor that its neighbours show."""
        below = max((known for known in self.points if known < rate), default=None)
        above = min((known for known in self.points if known > rate), default=None)
        costs = [
            point["events"] * (point["chi_err"] / point["chi"]) ** 2
            for point in (self.points[known] for known in (below, above) if known is not None)
            if point["chi"] and point["chi_err"]
        ]
        cost = _DEARER * max(costs, default=0.0)
        if above is None:  # it may be that of a network that is active throughout
            cost = max(cost, self.scales.sites)
        if budget is _SCANNING:
            # A cost above that of a transition of the whole network comes from a small part that
            # switches on and off rarely, for which `if_slow` provides.
            cost = min(cost, _DEARER * self.scales.sites)
        events = max(budget.events, _RELAXATION * self.scales.sites)
        precision = float(np.clip(math.sqrt(cost / events), budget.finest, budget.coarsest))
        relaxation = 300 * self.scales.sites
        most = budget.if_slow.max_events + relaxation
        if_slow = budget.if_slow._replace(max_events=most)
        return Effort(rounded(precision, 2), round(5 * budget.events + relaxation), if_slow)

    def _opening(self) -> list[float]:
        if self.guess is None:
            lowest = rung_below(self.scales.onset)
            return [rung(lowest + i) for i in range(4)]
        rate, width = self.guess
        step = min(1 + width / rate, STEP)
        rates = [rounded(rate * step**i, digits_for(rate, width)) for i in (-1.5, -0.5, 0.5, 1.5)]
        if self.goal == "first":  # this network may have an earlier peak than the smaller ones
            rungs = range(rung_below(self.scales.onset) + 1, rung_below(rates[0]), 2)
            rates += map(rung, rungs)
        return rates

    def _widen(self) -> Steps:
        while rates := self._beyond():
            yield from self._ask(rates, _SCANNING)

    def _beyond(self) -> list[float]:
        """The next rates below or above all others, while a wanted peak may lie there."""
        curve, asked = self.curve, sorted(self._asked)
        if len(curve.rate) < 2:
            return []
        summits, height = find_summits(curve), curve.log["chi"]
        found = any(not summit.edge for summit in summits)
        falls_first = summits[0].edge == "lower" if summits else height[0] >= height[-1]
        if falls_first and not (found and self.goal == "last") and self._may_descend():
            return onwards(asked[0], asked[1])
        # Past points that failed, higher rates would only fail at greater cost.
        if (found and self.goal == "first") or asked[-2] > curve.rate[-1]:
            return []
        if summits and summits[-1].edge != "upper" and height[-1] < height[-2]:
            top = self.points[curve.rate[-1]]
            if top["lambda"] > self.scales.chain or (
                top["lambda"] > self.scales.bulk and _is_active_throughout(top)
            ):
                return []
        return onwards(asked[-1], asked[-2]) if asked[-1] < 10 * self.scales.chain else []

    def _may_descend(self) -> bool:
        return min(self._asked) > self.scales.onset / 30

    def _round_bumps(self) -> list[float]:
        curve = self.curve
        if len(curve.rate) < 3:
            return []
        excess, error = above_chord(np.log(curve.rate), curve.log["chi"], curve.error["chi"])
        bumps = set(1 + np.flatnonzero(excess > np.maximum(_BUMP, 2 * error)))
        for summit in find_summits(curve):
            bumps -= {summit.top + i for i in (-1, 0, 1)}
            if self.goal == "first" and not summit.edge:
                bumps = {i for i in bumps if i < summit.top}
        pairs = [curve.rate[i + side : i + side + 2] for i in sorted(bumps) for side in (-1, 0)]
        return [between(*pair) for pair in pairs if pair[1] / pair[0] > STEP**0.75]

    def _wanted(self, curve: Curve) -> list[Peak]:
        """The goal and whatever may yet turn out to be it."""
        peaks = [peak for peak in find_peaks(curve, _SUSPICION) if not peak.summit.edge]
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

    def _across_jumps(self) -> list[float]:
        """Halved steps where a region awakens, as long as chi does not show its peak."""
        goal = self.goal in ("first", "last") and choose(find_peaks(self.curve), self.goal or "")
        rates = []
        for jump in self._jumps.jumps(self.points.values()):
            known = jump.rates
            if goal and (known[0] >= goal.rate if self.goal == "first" else known[-1] <= goal.rate):
                continue
            gaps = {(known[0], known[1]), (known[-2], known[-1])}
            narrowest = _NARROWEST[len(known) > 2]
            rates += [between(*gap) for gap in sorted(gaps) if gap[1] > narrowest * gap[0]]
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
        return switches_slowly(self.points[rate], lifetimes=_VERY_SLOW)

    def _valleys(self, doubted: list[float]) -> list[float]:
        """Precise points at the top and the feet of a faint maximum among slow points; twice at
        most. Slow points are coarse, and a low peak needs its valley as much as its top."""
        curve, rates = self.curve, []
        sure = [summit.top for summit in find_summits(curve)]
        for summit in find_summits(curve, sigmas=_FAINT):
            top, feet = curve.rate[summit.top], curve.rate[[summit.first, summit.last]]
            known = any(summit.first <= place <= summit.last for place in sure)
            tries = sum(feet[0] < rate < feet[1] for rate in doubted)
            if summit.edge or known or tries >= 2 or self.goal or not self._is_slow(top):
                continue
            doubted.append(top)
            foot = feet[np.argmax(curve.log["chi"][[summit.first, summit.last]])]
            shares = (0.07 + 0.1 * tries, 0.95 + 0.15 * tries)
            rates += [
                rounded(foot + share * (top - foot), digits_for(top, abs(top - foot) / 4))
                for share in shares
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
                rates += [new for new in top if not (peak.resolved and self._has(new, width / 3))]
                measured.append((top[0], top[-1]))
        return [rate for rate in rates if rate not in self._asked]

    def _has(self, rate: float, tolerance: float) -> bool:
        """Whether the coarse scan has measured, close by, as well as a precise point would."""
        precision = self._effort(rate, _MEASURING).precision
        return any(
            abs(known - rate) < tolerance
            and (point["chi_err"] or math.inf) < precision * point["chi"]
            for known, point in self.points.items()
            if point["chi"]
        )


def _is_active_throughout(point: Point) -> bool:
    """A further peak would need a region that is still idle."""
    activity = point.activity_time[point.network.degree > 0]
    return bool(np.mean(activity < _IDLE * activity.mean(dtype=np.float64)) < _IDLE_SHARE)
