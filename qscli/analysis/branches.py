"""The range of rates in which the points of a sweep are bistable."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscli.types.estimates import Measurement
from qscli.types.results import Point, Row

_PLACES = 4001  # of an end, between the nearest rates that surely lie on either side
_WIDTHS = np.geomspace(1e-4, 0.05, 25)  # of the fall in the chance of staying apart, in ln lambda
_MARGIN = 0.15  # in ln lambda: points so far beyond the doubtful ones say nothing more


def _middle(points: Sequence[Point]) -> float:
    """A rate within the bistable range; infinite if there is none."""
    rates = sorted(point["lambda"] for point in points if point.lower_branch)
    return rates[len(rates) // 2] if rates else math.inf


def rising_curve(points: Sequence[Point]) -> list[Point]:
    """What a slowly rising lambda would follow, until the lower branch ends."""
    middle = _middle(points)
    return [own.lower_branch or own for own in points if own.lower_branch or own["lambda"] < middle]


def falling_curve(points: Sequence[Point]) -> list[Point]:
    """The same from above. Empty without bistability."""
    middle = _middle(points)
    return [own for own in points if own.lower_branch or own["lambda"] > middle]


class End(NamedTuple):
    """Where chains stay apart in half of the runs."""

    rate: float
    doubt: float  # of that rate, relative; more points would lower it
    width: float  # relative, over which that chance changes; a longer wait moves the end so far

    @property
    def measurement(self) -> Measurement:
        return Measurement(self.rate, self.rate * math.hypot(self.doubt, self.width))


def ends_of(points: Sequence[Point]) -> tuple[End | None, End | None] | None:
    """The lower and the upper, each None if no point lies beyond it. None without bistability."""
    place = np.log([point["lambda"] for point in points if point["lambda"]])
    apart = np.array([bool(point.lower_branch) for point in points if point["lambda"]])
    if not apart.any():
        return (None, None) if any(point.lower_branch for point in points) else None
    middle = np.log(_middle([point for point in points if point["lambda"]]))
    below, above = place <= middle, place >= middle
    return _end(place[below], apart[below], 1), _end(place[above], apart[above], -1)


def _end(place: np.ndarray, apart: np.ndarray, sign: int) -> End | None:
    """The posterior of a logistic step in the chance of staying apart, with flat priors on the
    logarithms of its place and its width."""
    if apart.all():
        return None
    place = sign * place
    nearest = place[~apart].max(), place[apart].min()
    low, high = max(min(nearest) - _MARGIN, place.min()), min(max(nearest) + _MARGIN, place.max())
    steps = np.linspace(low, high, _PLACES)
    logarithm = np.zeros((len(_WIDTHS), _PLACES))
    for own, side in zip(place, np.where(apart, 1, -1), strict=True):
        logarithm -= np.logaddexp(0, -side * (own - steps) / _WIDTHS[:, None])
    weight = np.exp(logarithm - logarithm.max())
    weight /= weight.sum()
    mean = float((weight * steps).sum())
    doubt = math.sqrt((weight * (steps - mean) ** 2).sum())
    return End(math.exp(sign * mean), doubt, float((weight * _WIDTHS[:, None]).sum()))


def bistable_row(points: Sequence[Point]) -> Row | None:
    """Of one curve."""
    if (ends := ends_of(points)) is None:
        return None
    row: Row = {}
    for name, end in zip(("lambda_low", "lambda_high"), ends, strict=True):
        row[name], row[f"{name}_err"] = end.measurement if end else (None, None)
    apart = [point for point in points if point.lower_branch]
    if any(not point["lambda"] for point in apart):
        row["lambda_low"] = row["lambda_low_err"] = 0.0
    least = min(min(point["lasted"], point["lower_lasted"]) for point in apart)
    return row | {"points": len(apart), "lasted": least}
