"""Chooses the rates of a curve that may have a bistable range, which makes a hysteresis loop.

The search first finds that range, and then its ends. The constants are choices.
"""

import math
from itertools import pairwise

import numpy as np

from qscli.analysis.branches import ends_of
from qscli.studies.rate_ladder import between, rounded, rung, rung_below
from qscli.studies.search import Search, Steps
from qscli.studies.search_effort import LOOPING
from qscli.types.results import Point

_UPPER_RHO = 0.4  # a single branch with a higher prevalence is taken to be the upper one
# A bistable range may hide between two rates if rho rises by more than _JUMP there, and if their
# ratio is above _NARROWEST.
_JUMP, _NARROWEST = 0.08, 1.002
# The climb ends at this multiple of the first bistable rate. The key is whether a single infected
# site can infect others.
_BEYOND = {True: 16, False: 2}
# The most rounds of the search for the ends, and the relative error of an end that is enough.
_ROUNDS, _END_PRECISION = 8, 0.0015
_FURTHEST = 30  # the lower end is looked for down to the onset divided by this
_INSIDE = 6  # the range is divided into so many parts, for a picture of the loop


class LoopSearch(Search):
    """The search for the bistable range of one curve. If there is none, it searches for peaks."""

    def steps(self) -> Steps:
        """Yield each batch of rates in turn, until the range or the peaks have been measured."""
        yield from self._climb()
        if self.guess:
            rate, reach = self.guess
            yield from self._ask([rounded(rate + side * reach) for side in (-1, 0, 1)], LOOPING)
        yield from self._descend()
        while not self._bistable_rates and (rates := self._into_jump()):
            yield from self._ask(rates, LOOPING)
        if not self._bistable_rates:
            yield from super().steps()
            return
        for _ in range(_ROUNDS):
            if not (rates := self._at_ends()):
                break
            yield from self._ask(rates, LOOPING)
        yield from self._ask(self._inside(), LOOPING)

    @property
    def _points(self) -> list[Point]:
        return [self.points[rate] for rate in sorted(self.points)]

    @property
    def _bistable_rates(self) -> list[float]:
        """The rates at which a point has two branches, in ascending order."""
        return [point["lambda"] for point in self._points if point.lower_branch]

    def _climb(self) -> Steps:
        """Climb from the onset, two rates to a doubling, until only the upper branch is left."""
        index = rung_below(self.scales.onset)
        while rung(index) < 10 * self.scales.chain:
            yield from self._ask([rung(index)], LOOPING)
            if (top := self.points.get(rung(index))) is None:
                return
            bistable = self._bistable_rates
            if top.lower_branch:
                if top["lambda"] > _BEYOND[math.isfinite(self.scales.bulk)] * bistable[0]:
                    return
            elif bistable or top["rho"] > _UPPER_RHO:
                return
            index += 2

    def _descend(self) -> Steps:
        """Look for the lower end if the lowest rate is bistable. With --group-lambda, the groups
        alone can keep the upper branch alive down to lambda = 0."""
        if self._bistable_rates and self._bistable_rates[0] == min(self.points):
            lowest = self._bistable_rates[0]
            yield from self._ask([0.0], LOOPING)
            while self._bistable_rates[0] == lowest and lowest > self.scales.onset / _FURTHEST:
                yield from self._ask([lowest := rounded(lowest / 2, 3)], LOOPING)

    def _into_jump(self) -> list[float]:
        """Return the middle of the largest jump in rho, where a bistable range could hide."""
        steps = [
            (high["rho"] - low["rho"], between(low["lambda"], high["lambda"]))
            for low, high in pairwise(self._points)
            if high["lambda"] > _NARROWEST * low["lambda"] and high["rho"] > 2 * low["rho"]
        ]
        rise, rate = max(steps, default=(0, 0))
        return [rate] if rise > _JUMP and rate not in self._asked else []

    def _at_ends(self) -> list[float]:
        """Return the estimated rate of each end of the range that is not yet known well enough."""
        return [
            rounded(end.rate)
            for end in filter(None, ends_of(self._points) or ())
            if end.error > max(_END_PRECISION, end.width / 2)
            and rounded(end.rate) not in self._asked
        ]

    def _inside(self) -> list[float]:
        """Return rates where the range is still thinly covered, and one beyond each end."""
        bistable = self._bistable_rates
        step = (bistable[-1] - bistable[0]) / _INSIDE
        rates = bistable[0] + step * np.arange(-1, _INSIDE + 2)
        gaps = [min(abs(rate - known) for known in self._asked) for rate in rates]
        return [
            rounded(rate)
            for rate, gap in zip(rates, gaps, strict=True)
            if gap > step / 3 and rate > 0
        ]
