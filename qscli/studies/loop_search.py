"""Chooses the rates of a curve that may have a bistable range: first that range, then its ends."""

import math
from itertools import pairwise

import numpy as np

from qscli.analysis.branches import ends_of
from qscli.studies.rate_ladder import between, rounded, rung, rung_below
from qscli.studies.search import Search, Steps
from qscli.studies.search_effort import LOOPING
from qscli.types.results import Point

_PREVALENT = 0.4  # a single branch with this prevalence is the upper one
_JUMP, _NARROWEST = 0.08, 1.002  # in rho between two rates; and the ratio of rates that may hide it
_BEYOND = {True: 16, False: 2}  # times the first bistable rate, by whether one site can infect
_ROUNDS, _DOUBT = 8, 0.0015  # of the search for an end
_FURTHEST = 30  # times below the onset, that a lower end is looked for
_INSIDE = 6  # parts of the range, for a picture of the loop


class LoopSearch(Search):
    def steps(self) -> Steps:
        yield from self._climb()
        if self.guess:
            rate, reach = self.guess
            yield from self._ask([rounded(rate + side * reach) for side in (-1, 0, 1)], LOOPING)
        yield from self._descend()
        while not self._apart and (rates := self._into_jump()):
            yield from self._ask(rates, LOOPING)
        if not self._apart:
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
    def _apart(self) -> list[float]:
        """The rates that are bistable."""
        return [point["lambda"] for point in self._points if point.lower_branch]

    def _climb(self) -> Steps:
        """Two rates to a doubling, until the upper branch is alone."""
        index = rung_below(self.scales.onset)
        while rung(index) < 10 * self.scales.chain:
            yield from self._ask([rung(index)], LOOPING)
            if (top := self.points.get(rung(index))) is None:
                return
            apart = self._apart
            if top.lower_branch:
                if top["lambda"] > _BEYOND[math.isfinite(self.scales.bulk)] * apart[0]:
                    return
            elif apart or top["rho"] > _PREVALENT:
                return
            index += 2

    def _descend(self) -> Steps:
        """Groups with a rate of their own can keep the upper branch alive down to lambda = 0."""
        if self._apart and self._apart[0] == min(self.points):
            lowest = self._apart[0]
            yield from self._ask([0.0], LOOPING)
            while self._apart[0] == lowest and lowest > self.scales.onset / _FURTHEST:
                yield from self._ask([lowest := rounded(lowest / 2, 3)], LOOPING)

    def _into_jump(self) -> list[float]:
        """A bistable range between two rates would show as a jump."""
        steps = [
            (high["rho"] - low["rho"], between(low["lambda"], high["lambda"]))
            for low, high in pairwise(self._points)
            if high["lambda"] > _NARROWEST * low["lambda"] and high["rho"] > 2 * low["rho"]
        ]
        rise, rate = max(steps, default=(0, 0))
        return [rate] if rise > _JUMP and rate not in self._asked else []

    def _at_ends(self) -> list[float]:
        return [
            rounded(end.rate)
            for end in filter(None, ends_of(self._points) or ())
            if end.doubt > max(_DOUBT, end.width / 2) and rounded(end.rate) not in self._asked
        ]

    def _inside(self) -> list[float]:
        """Wherever the range is still thinly covered, and a rate beyond each end."""
        apart = self._apart
        step = (apart[-1] - apart[0]) / _INSIDE
        rates = apart[0] + step * np.arange(-1, _INSIDE + 2)
        gaps = [min(abs(rate - known) for known in self._asked) for rate in rates]
        return [
            rounded(own) for own, gap in zip(rates, gaps, strict=True) if gap > step / 3 and own > 0
        ]
