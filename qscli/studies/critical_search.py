"""Chooses the rates from which `qsim fss --critical` fits a critical point.

The search finds where the moment ratios of each two successive sizes cross, and then measures every
size across its critical window. Each choice follows from the results alone.

Distances from a rate are given in units of ln rho: one unit is the change in lambda over which rho
grows by a factor of e at that size. The constants are choices.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qscli.analysis.collapse import NoCollapse, check_crossings
from qscli.analysis.crossings import Size, crossing, crossings, excess, turn
from qscli.config import varying
from qscli.studies import plan
from qscli.studies.explore import Explorer
from qscli.studies.rate_ladder import STEP, between, digits_for, rounded, rung, rung_below
from qscli.studies.scales import Scales
from qscli.studies.search_effort import Effort
from qscli.types.keys import CurveKey, PointKey, Variant
from qscli.types.point_spec import DEFAULT_P_REP, Allowance
from qscli.types.results import Point

# The two stages. A point aims at the first precision, and accepts the second once it has had the
# given events, which the samples share.
_SCANNING, _MEASURING = (0.01, 0.06, 5 * 10**7), (0.003, 0.04, 5 * 10**8)
_OVERRUN = 20  # the limit on a point, as a multiple of those events
_WINDOW = (-0.35, -0.23, -0.11, 0.0, 0.11, 0.23, 0.35)  # the places of the precise points
_LEAST_STEPS = 2  # a sandpile's window reaches at least so many grains to either side
_FIRST_PLACES = (-1.0, -0.4, 0.0, 0.4)  # the first places for the next size, from the last crossing
# If no crossing shows yet, these places are tried in turn. They lie below the rate from which the
# larger size has the lower moment ratio.
_FURTHER_PLACES = ((-1.5, -0.7), (-2.5, -2.0, -1.2), (-4.0, -3.0, -1.8, -1.0))
_WIDEST_GAP = 0.6  # between the rates on either side of a crossing
_MOST_RATES = 60  # of one size, after which the search for its crossing ends
_MEMORY_LIFESPANS = 10  # the lifespans for which the store of SQS should remember


class CriticalSearch:
    """The search for the critical point of one method, at one value of --vary."""

    def __init__(self, explorer: Explorer, method: str, variant: Variant | None) -> None:
        self._explorer, self._spec = explorer, varying.at(explorer.spec, variant)
        self._curve = CurveKey(method, variant=variant)
        self.points: dict[PointKey, Point] = {}
        self._asked: dict[int, set[float]] = {size: set() for size in self._spec.sizes}
        network = explorer.network(self._curve._replace(size=self._spec.sizes[1]).network)
        self._scales = Scales.of(network, self._spec)

    def run(self) -> None:
        """Find the crossings with rough points. If they suit a critical point, measure the window
        of every size with precise ones."""
        sizes = self._spec.sizes
        rates = [rung(rung_below(self._scales.onset) + step) for step in range(3)]
        for at in range(1, len(sizes)):
            rate = self._bracket(sizes[at - 1], sizes[at], rates)
            if self._explorer.failures:
                return
            if rate is None:
                rates = sorted(self._asked[sizes[at]])[-3:]
            elif at + 1 < len(sizes):
                # The window narrows as a power of the size.
                before, scale = (self._size(each).scale(rate) for each in sizes[at - 1 : at + 1])
                power = math.log(before / scale) / math.log(sizes[at] / sizes[at - 1])
                scale /= (sizes[at + 1] / sizes[at]) ** float(np.clip(power, 0.3, 1))
                rates = _spread(rate, scale, _FIRST_PLACES)
        scanned = [self._size(size) for size in sizes]
        try:
            centre = check_crossings(scanned, crossings(scanned))
        except NoCollapse:
            return
        for at, size in enumerate(sizes):
            # Precise points of the smaller sizes place the narrower windows.
            if at > 1 and (found := crossing(*map(self._size, sizes[at - 2 : at]))):
                centre = (
                    found.rate if abs(found.rate - centre) < _allowed_shift(scanned) else centre
                )
            least = _LEAST_STEPS * self._scales_of(size).step / _WINDOW[-1]
            rates = _spread(centre, max(self._size(size).scale(centre), least), _WINDOW)
            self._ask({size: rates}, _MEASURING, self._p_rep(size, centre))

    def _bracket(self, smaller: int, larger: int, rates: list[float]) -> float | None:
        """Simulate two sizes, first at `rates`, until rates lie closely on both sides of their
        crossing. Return the rate of the crossing, or None if none is found."""
        found, further = None, iter(_FURTHER_PLACES)
        while rates:
            self._ask(dict.fromkeys((smaller, larger), rates), _SCANNING)
            pair, asked = (self._size(smaller), self._size(larger)), sorted(self._asked[larger])
            common, sigmas = excess(*pair)
            if self._explorer.failures or not len(common) or len(asked) > _MOST_RATES:
                break
            if (place := turn(sigmas)) is None:
                rates = _higher(asked) if asked[-1] < 3 * self._scales.chain else []
                rates = rates if self._new(larger, rates) else []
                continue
            found = crossing(*pair)
            rate = found.rate if found else common[place] * (1 - 1e-9)
            gaps = [(size.gap(rate), size.scale(rate)) for size in pair if size.spans(rate)]
            rates = [between(*gap) for gap, scale in gaps if gap[1] - gap[0] > _WIDEST_GAP * scale]
            if not (rates or found):
                rates = _spread(rate, pair[1].scale(rate), next(further, ()))
            if not (self._new(smaller, rates) or self._new(larger, rates)):
                break
        return found.rate if found else None

    def _scales_of(self, size: int, sample: int = 0) -> Scales:
        """Return the scales with the sites of this network, if the steps of lambda depend on
        them."""
        if not self._scales.sandpile:
            return self._scales
        key = self._curve._replace(sample=sample, size=size).network
        return replace(self._scales, sites=self._explorer.sites(key))

    def _new(self, size: int, rates: list[float]) -> list[float]:
        """Return the nearest rates that a size can have, without those that it has been given."""
        return sorted(set(map(self._scales_of(size).nearest, rates)) - self._asked[size])

    def _size(self, size: int) -> Size:
        return Size.of(point for key, point in self.points.items() if key.size == size)

    def _p_rep(self, size: int, rate: float) -> float | None:
        """Return a --p-rep with which the store of SQS remembers for _MEMORY_LIFESPANS near `rate`.

        The store remembers for the time n_conf / p_rep. The result is never above the default, and
        is None if no lifespan is known.
        """
        known = [p for key, p in self.points.items() if key.size == size and p["lifespan"]]
        if not known:
            return None
        point = min(known, key=lambda point: abs(point["lambda"] - rate))
        lifetimes = point["lifespan"] * point.recovery_rate
        share = min(rounded(self._spec.n_conf / (_MEMORY_LIFESPANS * lifetimes), 1), DEFAULT_P_REP)
        return share * point.recovery_rate

    def _ask(
        self,
        rates: dict[int, list[float]],
        stage: tuple[float, float, int],
        p_rep: float | None = None,
    ) -> None:
        """Simulate every sample of each size at those of the size's `rates` that are new."""
        finest, coarsest, events = stage
        efforts = {}
        for size, wanted in rates.items():
            enough = Allowance(finest, coarsest, events // self._spec.samples + 100 * size, 0)
            effort = Effort(finest, _OVERRUN * events + 1000 * size, enough, enough, p_rep)
            for rate in self._new(size, wanted):
                self._asked[size].add(rate)
                for sample in range(self._spec.samples):
                    curve = self._curve._replace(sample=sample, size=size)
                    nearest = self._scales_of(size, sample).nearest(rate)
                    efforts[plan.point_key(curve, nearest)] = effort
        self.points |= self._explorer.run_with(efforts)


def _allowed_shift(sizes: list[Size]) -> float:
    """Return how far precise points may move the last crossing, which is twice its error."""
    last = crossing(*sizes[-2:])
    return 2 * last.rate_err if last else math.inf


def _spread(centre: float, scale: float, places: Iterable[float]) -> list[float]:
    """Return the rates at these `places` round `centre`, where `scale` is one unit of ln rho."""
    scale = min(scale, centre)
    digits = digits_for(centre, scale / 5)
    return [rounded(centre * math.exp(place * scale / centre), digits) for place in places]


def _higher(asked: list[float]) -> list[float]:
    """Return two rates above those asked, in steps that grow up to those of the ladder."""
    step = min((asked[-1] / asked[-2]) ** 2, STEP)
    digits = digits_for(asked[-1], asked[-1] * (step - 1))
    return [rounded(asked[-1] * step**power, digits) for power in (1, 2)]
