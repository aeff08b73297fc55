"""Chooses the rates of one curve, and how hard to work at each, from the points so far.

The search climbs a ladder of rates at low precision until no further peak is possible, halves the
steps round each maximum until its shape shows, and only then spends precision, on its top. Each
choice follows from this curve's own results, so the order in which points end changes nothing.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscli.analysis.curve import Curve, above_chord
from qscli.analysis.peaks import Peak, choose, find_peaks
from qscli.analysis.summits import find_summits
from qscli.config.spec import Spec
from qscli.errors import InputError
from qscli.networks.statistics import mean_field_thresholds
from qscli.types.network import Network
from qscli.types.results import Point

_RUNGS = 4  # per doubling of lambda
_STEP = 2 ** (1 / _RUNGS)
_SUSPICION = 0.2  # a maximum that noise gives this often is still worth a closer look
_BUMP = 0.04  # in ln chi above the neighbours' chord: a narrow peak may hide beside it
_ZOOMS = 12
_TOP = (-0.8, -0.3, 0.3, 0.8)  # in widths of the peak
_RELAXATION = 10  # events per site that any point costs, so that averaging less saves little
_DEARER = 3  # cost peaks with chi, and the short runs of scouting miss its slowest part
_IDLE = 0.1  # of the mean activity
_IDLE_SHARE = 0.03  # of the sites: fewer are not taken for a region that could still awaken


class Effort(NamedTuple):
    precision: float
    max_events: int


class _Budget(NamedTuple):
    """A point aims at the precision that these events buy, within the bounds."""

    events: float
    finest: float
    coarsest: float


_SCOUTING = _Budget(3e7, 0.02, 0.12)
_MEASURING = _Budget(3e8, 0.005, 0.06)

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
            _rounded(healing / eigenvalue), _rounded(bulk), 3 * spec.mu * immunity, network.sites
        )


class Guess(NamedTuple):
    rate: float
    width: float


class Search:
    """`goal` is the one peak that matters (first, last or highest), or None for all."""

    def __init__(self, scales: Scales, goal: str | None = None, guess: Guess | None = None) -> None:
        self.scales, self.goal, self.guess = scales, goal, guess
        self.points: dict[float, Point] = {}
        self._asked: set[float] = set()

    @property
    def curve(self) -> Curve:
        return Curve.of([point.summary for point in self.points.values()])

    def steps(self) -> Steps:
        yield from self._ask(self._opening(), _SCOUTING)
        yield from self._widen()
        yield from self._ask(self._round_bumps(), _SCOUTING)
        measured: list[tuple[float, float]] = []
        for _ in range(_ZOOMS):
            if rates := self._zoom():
                yield from self._ask(rates, _SCOUTING)
            elif rates := self._tops(measured):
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
        if budget is _SCOUTING:
            # A cost above that of a transition of the whole network comes from a small part that
            # switches on and off rarely. A coarse, short run would see no switch, and not know.
            cost = min(cost, _DEARER * self.scales.sites)
        events = max(budget.events, _RELAXATION * self.scales.sites)
        precision = float(np.clip(math.sqrt(cost / events), budget.finest, budget.coarsest))
        return Effort(_rounded(precision, 2), round(5 * budget.events + 300 * self.scales.sites))

    def _opening(self) -> list[float]:
        if self.guess is None:
            lowest = _rung_below(self.scales.onset)
            return [_rung(lowest + i) for i in range(4)]
        rate, width = self.guess
        step = min(1 + width / rate, _STEP)
        rates = [_rounded(rate * step**i, _digits(rate, width)) for i in (-1.5, -0.5, 0.5, 1.5)]
        if self.goal == "first":  # this network may have an earlier peak than the smaller ones
            rungs = range(_rung_below(self.scales.onset) + 1, _rung_below(rates[0]), 2)
            rates += map(_rung, rungs)
        return rates

    def _widen(self) -> Steps:
        while rates := self._beyond():
            yield from self._ask(rates, _SCOUTING)

    def _beyond(self) -> list[float]:
        """The next rates below or above all others, while a wanted peak may lie there."""
        curve, asked = self.curve, sorted(self._asked)
        if len(curve.rate) < 2:
            return []
        summits, height = find_summits(curve), curve.log["chi"]
        found = any(not summit.edge for summit in summits)
        falls_first = summits[0].edge == "lower" if summits else height[0] >= height[-1]
        if falls_first and not (found and self.goal == "last") and self._may_descend():
            return _onwards(asked[0], asked[1])
        # Past points that failed, higher rates would only fail at greater cost.
        if (found and self.goal == "first") or asked[-2] > curve.rate[-1]:
            return []
        if summits and summits[-1].edge != "upper" and height[-1] < height[-2]:
            top = self.points[curve.rate[-1]]
            if top["lambda"] > self.scales.chain or (
                top["lambda"] > self.scales.bulk and _is_active_throughout(top)
            ):
                return []
        return _onwards(asked[-1], asked[-2]) if asked[-1] < 10 * self.scales.chain else []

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
        return [_between(*pair) for pair in pairs if pair[1] / pair[0] > _STEP**0.75]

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
                    rates.append(_between(top, neighbour))
        return [rate for rate in rates if rate not in self._asked]

    def _tops(self, measured: list[tuple[float, float]]) -> list[float]:
        """Rates across each top that is not yet within a span of precise points; twice at most."""
        rates = []
        for peak in self._wanted(self.curve):
            rate, width = peak.rate, min(peak.width, peak.rate / 4)
            done = peak.resolved and any(low < rate < high for low, high in measured)
            tries = sum(abs(rate - (low + high) / 2) < high - low for low, high in measured)
            if not done and tries < 2:
                top = [_rounded(rate + u * width, _digits(rate, width)) for u in _TOP]
                rates += [new for new in top if not (peak.resolved and self._has(new, width / 3))]
                measured.append((top[0], top[-1]))
        return [rate for rate in rates if rate not in self._asked]

    def _has(self, rate: float, tolerance: float) -> bool:
        """Whether scouting has already measured, close by, as well as a precise point would."""
        precision = self._effort(rate, _MEASURING).precision
        return any(
            abs(known - rate) < tolerance
            and (point["chi_err"] or math.inf) < precision * point["chi"]
            for known, point in self.points.items()
            if point["chi"]
        )


def _is_active_throughout(point: Point) -> bool:
    """A further peak would need a region that is still dormant."""
    activity = point.activity_time[point.network.degree > 0]
    return bool(np.mean(activity < _IDLE * activity.mean(dtype=np.float64)) < _IDLE_SHARE)


def _onwards(end: float, inner: float) -> list[float]:
    """Two rates past `end`, away from `inner`: on the ladder, or in steps that grow to reach it."""
    rates = []
    for _ in range(2):
        stride = (end / inner) ** 2
        if abs(math.log(stride)) < math.log(_STEP):
            rate = _rounded(end * stride, _digits(end, abs(end - inner)))
        else:
            rate = _rung(round(_RUNGS * math.log2(end)) + (1 if stride > 1 else -1))
        rates.append(rate)
        end, inner = rate, end
    return rates


def _rung(index: int) -> float:
    return _rounded(_STEP**index, 3)


def _rung_below(rate: float) -> int:
    return math.floor(_RUNGS * math.log2(rate) - 0.01)


def _between(first: float, second: float) -> float:
    return _rounded((first + second) / 2, _digits(first, abs(second - first)))


def _digits(rate: float, step: float) -> int:
    """Enough to place a rate within a few hundredths of `step`."""
    return int(np.clip(math.floor(math.log10(rate)) - math.floor(math.log10(step / 20)) + 1, 3, 12))


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
