"""Finds the range of rates in which the points of a sweep are bistable."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscli.analysis.lifespans import equal_times
from qscli.types.estimates import Measurement
from qscli.types.results import Point, Row

# The grid of the fit in `_end`. All three constants are choices.
_PLACES = 4001  # the number of positions that are tried for an end of the range
_WIDTHS = np.geomspace(1e-4, 0.05, 25)  # the widths that are tried for the step, in ln lambda
_MARGIN = 0.15  # how far the positions reach beyond the points next to the end, in ln lambda


def _middle(points: Sequence[Point]) -> float:
    """Return the median rate of the bistable points, or infinity if there are none."""
    rates = sorted(point["lambda"] for point in points if point.lower_branch)
    return rates[len(rates) // 2] if rates else math.inf


def rising_curve(points: Sequence[Point]) -> list[Point]:
    """Return the points that a slowly rising lambda would follow, until the lower branch ends."""
    middle = _middle(points)
    return [
        point.lower_branch or point
        for point in points
        if point.lower_branch or point["lambda"] < middle
    ]


def falling_curve(points: Sequence[Point]) -> list[Point]:
    """Return the points that a slowly falling lambda would follow, until the upper branch ends. The
    list is empty if no point is bistable."""
    middle = _middle(points)
    return [point for point in points if point.lower_branch or point["lambda"] > middle]


class End(NamedTuple):
    """An end of the bistable range: the rate at which half of all runs find two branches."""

    rate: float
    error: float  # the relative error of that rate; more points would lower it
    # The relative width of the range of rates over which the chance of finding two branches
    # changes. Longer runs would move the end by about as much.
    width: float

    @property
    def measurement(self) -> Measurement:
        """The rate, with an error that includes the width."""
        return Measurement(self.rate, self.rate * math.hypot(self.error, self.width))


def ends_of(points: Sequence[Point]) -> tuple[End | None, End | None] | None:
    """Return the lower and the upper end of the bistable range, or None if no point is bistable. An
    end is None if no point lies beyond it."""
    place = np.log([point["lambda"] for point in points if point["lambda"]])
    apart = np.array([bool(point.lower_branch) for point in points if point["lambda"]])
    if not apart.any():
        return (None, None) if any(point.lower_branch for point in points) else None
    middle = np.log(_middle([point for point in points if point["lambda"]]))
    below, above = place <= middle, place >= middle
    return _end(place[below], apart[below], 1), _end(place[above], apart[above], -1)


def _end(place: np.ndarray, apart: np.ndarray, sign: int) -> End | None:
    """Fit a logistic step to the chance that the two starts stay `apart`, as a function of `place`,
    which is ln lambda.

    The result is the posterior mean, with flat priors on the logarithms of the step's rate and
    width. `sign` is 1 for the lower end and -1 for the upper.
    """
    if apart.all():
        return None
    place = sign * place
    nearest = place[~apart].max(), place[apart].min()
    low, high = max(min(nearest) - _MARGIN, place.min()), min(max(nearest) + _MARGIN, place.max())
    steps = np.linspace(low, high, _PLACES)
    logarithm = np.zeros((len(_WIDTHS), _PLACES))
    for position, side in zip(place, np.where(apart, 1, -1), strict=True):
        logarithm -= np.logaddexp(0, -side * (position - steps) / _WIDTHS[:, None])
    weight = np.exp(logarithm - logarithm.max())
    weight /= weight.sum()
    mean = float((weight * steps).sum())
    error = math.sqrt((weight * (steps - mean) ** 2).sum())
    return End(math.exp(sign * mean), error, float((weight * _WIDTHS[:, None]).sum()))


def bistable_row(points: Sequence[Point]) -> Row | None:
    """Return the table row that gives one curve's bistable range, or None if it has none."""
    if (ends := ends_of(points)) is None:
        return None
    row: Row = {}
    for name, end in zip(("lambda_low", "lambda_high"), ends, strict=True):
        row[name], row[f"{name}_err"] = end.measurement if end else (None, None)
    apart = [point for point in points if point.lower_branch]
    if any(not point["lambda"] for point in apart):
        row["lambda_low"] = row["lambda_low_err"] = 0.0
    # A point has lasted for 0 if one of its chains left its branch, and it then has not converged.
    times = [min(point["lasted"], point["lower_lasted"]) for point in apart]
    least = min(filter(None, times), default=0.0)
    row |= {"points": len(apart), "lasted": least}
    if any(point.summary.get("lifespan_precision") for point in apart):
        row["lambda_equal"], row["lambda_equal_err"] = lambda_equal(points) or (None, None)
    return row


def lambda_equal(points: Sequence[Point]) -> Measurement | None:
    """Return the rate at which the upper branch's lifespan equals the lower one's time to ignite.
    It is None unless points with both times lie on either side."""
    names = ("lifespan", "time_to_ignite")
    timed = [point for point in points if all(map(point.summary.get, names))]
    rows = []
    for point in sorted(timed, key=lambda point: point["lambda"]):
        lifespan, ignition = (Measurement(point[name], point[f"{name}_err"]) for name in names)
        rows.append((point["lambda"], lifespan, ignition))
    return equal_times(rows)
