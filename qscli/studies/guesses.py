"""Guesses where a search should look first, from the curves that were finished before it."""

import math
from collections.abc import Sequence

from qscli.analysis.branches import ends_of
from qscli.analysis.curve import Curve
from qscli.analysis.peaks import choose, find_peaks
from qscli.studies.scales import Scales
from qscli.studies.search import Guess
from qscli.types.keys import CurveKey
from qscli.types.results import Point

_Found = tuple[Scales, Guess]


class Guesses:
    """Remembers the peaks of finished curves, to predict those of a larger size or of the next
    value of --vary. `goal` is the peak that matters, as for a Search."""

    def __init__(self, goal: str | None) -> None:
        self._goal = goal
        self._over_sizes: dict[CurveKey, list[_Found]] = {}
        self._neighbours: dict[CurveKey, _Found] = {}  # at the last value of --vary

    def note(self, curve: CurveKey, scales: Scales, points: Sequence[Point]) -> None:
        """Remember the peak of a finished curve. For the next value of --vary, a bistable range
        takes the place of the peak."""
        if not (points and (self._goal or curve.variant)):
            return
        peaks = find_peaks(Curve.of_points(points))
        if self._goal and (peak := choose(peaks, self._goal)):
            trail = self._over_sizes.setdefault(curve._replace(size=None), [])
            trail.append((scales, Guess(peak.rate, peak.width)))
        neighbour = curve._replace(variant=None)
        self._neighbours.pop(neighbour, None)
        if ends := [end.rate for end in ends_of(points) or () if end]:
            middle, reach = (ends[-1] + ends[0]) / 2, (ends[-1] - ends[0]) / 2
            self._neighbours[neighbour] = scales, Guess(middle, reach)
        elif peak := choose(peaks, "last" if self._goal == "last" else "first"):
            self._neighbours[neighbour] = scales, Guess(peak.rate, peak.width)

    def of(self, curve: CurveKey, scales: Scales) -> Guess | None:
        """Return a guess for a curve, or None if nothing is known.

        The guess comes from smaller sizes if possible. Otherwise it is the peak at the last value
        of --vary, scaled by the ratio of the mean-field onsets.
        """
        trail = self._over_sizes.get(curve._replace(size=None), [])
        if guess := _from_smaller_sizes(trail, scales, self._goal):
            return guess
        if found := self._neighbours.get(curve._replace(variant=None)):
            ratio = scales.onset / found[0].onset
            return Guess(found[1].rate * ratio, found[1].width * ratio)
        return None


def _from_smaller_sizes(trail: list[_Found], scales: Scales, goal: str | None) -> Guess | None:
    """Predict a peak from where the same sample had it at the smaller sizes in `trail`.

    Relative to its mean-field estimate, a peak moves less with each larger size. So it is moved by
    0.4 of its last move in ln lambda, scaled to the step in ln N, and narrowed as N^(-1/4). Those
    numbers are choices. Which peak is the highest can change with the size, so that goal is never
    predicted.
    """
    if not trail or goal not in ("first", "last"):
        return None

    def unit(of: Scales) -> float:
        return of.onset if goal == "first" else of.bulk

    before, peak = trail[-1]
    growth = scales.sites / before.sites
    ratio, drift = peak.rate / unit(before), 0.0
    if len(trail) > 1 and trail[-2][0].sites < before.sites:
        earlier, earlier_peak = trail[-2]
        change = math.log(ratio * unit(earlier) / earlier_peak.rate)
        drift = 0.4 * change * min(math.log(growth) / math.log(before.sites / earlier.sites), 1.5)
    rate = ratio * math.exp(drift) * unit(scales)
    return Guess(rate, rate * max(peak.width / peak.rate * growth**-0.25, abs(drift) / 2))
