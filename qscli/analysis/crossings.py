"""Finds the rates at which the moment ratios m = <n^2> / <n>^2 of successive sizes cross.

At a critical point the ratio does not depend on the size, so all the curves cross there.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from qscli.analysis.jackknife import join
from qscli.analysis.observables import OBSERVABLES
from qscli.analysis.stored_blocks import sums_of
from qscli.types.arrays import Floats
from qscli.types.results import Point
from qscli.types.sums import TIME, TIME_AT_ONE

# The columns of a size's data: the logarithms of m - 1, rho and the lifespan.
RATIO, RHO, LIFESPAN = range(3)
# These thresholds are choices.
_ROUGHEST = 0.35  # a value with a larger relative error is left out: its logarithm is not Gaussian
_LEAST_ERROR = 1e-4  # the least relative error that a value is given
_SIGNIFICANT = 2  # two ratios clearly differ if they are this many errors apart
_BATCHES = 32  # the units of the jackknife that gives the correlations of the columns
_DRAWS = 200  # the random curves from which the error of a crossing is taken


@dataclass(frozen=True)
class Size:
    """The points of one method on all networks of one size. NaN marks what was not measured."""

    vertices: float
    rate: Floats
    sample: Floats
    log: Floats  # points x columns
    error: Floats  # the error of `log`
    # For each point, the matrix that turns independent normal numbers into noise with the
    # correlations of the columns.
    mixing: Floats

    @classmethod
    def of(cls, points: Iterable[Point]) -> "Size":
        """Collect the points by rising rate, leaving out those without a usable ratio or rho."""
        points = sorted(points, key=lambda point: point["lambda"])
        vertices = float(np.mean([point.network.vertices for point in points]))
        names = ("moment_ratio", "rho", "lifespan")
        values, errors = (
            np.array([[point[name + suffix] for name in names] for point in points], float)
            for suffix in ("", "_err")
        )
        values[:, RATIO] -= 1
        with np.errstate(all="ignore"):
            error = np.maximum(errors / values, _LEAST_ERROR)
            log = np.where((values > 0) & (error < _ROUGHEST), np.log(values), np.nan)
        rate, sample = (
            np.array([point[name] for point in points]) for name in ("lambda", "sample")
        )
        mixing = np.array([_mixing(point) for point in points])
        whole = cls(vertices, rate, sample, log, error, mixing)
        return whole.only(np.isfinite(log[:, RATIO] + log[:, RHO]))

    def only(self, chosen: np.ndarray) -> "Size":
        """Return the points that the mask `chosen` selects."""
        columns = self.rate, self.sample, self.log, self.error, self.mixing
        return Size(self.vertices, *(column[chosen] for column in columns))

    def means(self, column: int) -> tuple[Floats, Floats, Floats]:
        """Return the distinct rates, and at each the column's mean over samples and its error."""
        rates, place, count = np.unique(self.rate, return_inverse=True, return_counts=True)
        mean = np.bincount(place, self.log[:, column]) / count
        scatter = np.bincount(place, (self.log[:, column] - mean[place]) ** 2)
        noise = np.bincount(place, self.error[:, column] ** 2) / count
        return rates, mean, np.sqrt(np.maximum(noise, scatter / np.maximum(count - 1, 1)) / count)

    def at(self, rates: Floats | float, column: int) -> Floats:
        """Return the column's mean at these rates, by monotone cubic interpolation."""
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(*self.means(column)[:2])(rates)

    def ratio_error(self, rates: Floats) -> Floats:
        """Return the error of ln(m - 1) at these rates, from noise and from interpolating."""
        known, log, error = self.means(RATIO)
        bend = self.at(rates, RATIO) - np.interp(rates, known, log)
        return np.hypot(np.interp(rates, known, error), bend)

    def gap(self, rate: float) -> tuple[float, float]:
        """Return the two simulated rates on either side of `rate`."""
        rates = np.unique(self.rate)
        above = int(np.clip(np.searchsorted(rates, rate), 1, len(rates) - 1))
        return float(rates[above - 1]), float(rates[above])

    def spans(self, rate: float) -> bool:
        """Whether there are points both below and above `rate`."""
        return len(self.rate) > 1 and bool(self.rate[0] < rate < self.rate[-1])

    def scale(self, rate: float) -> float:
        """Return the change in lambda over which rho grows by a factor of e near `rate`."""
        rates, log, _ = self.means(RHO)
        above = int(np.clip(np.searchsorted(rates, rate), 1, len(rates) - 1))
        first, last = above - 1, above
        while log[last] - log[first] < 0.3 and (first > 0 or last < len(rates) - 1):
            first, last = max(first - 1, 0), min(last + 1, len(rates) - 1)
        return float((rates[last] - rates[first]) / max(log[last] - log[first], 0.01))


def _mixing(point: Point) -> Floats:
    """Return the Cholesky factor of the correlations between the noise of a point's columns."""
    if len(point.arrays.get("blocks/time", ())) < _BATCHES:
        return np.eye(3)
    batches = join(sums_of(point.arrays, controlled=True), _BATCHES)
    rest = batches.sum(axis=0) - batches
    moments = [OBSERVABLES[name](rest) for name in ("moment_ratio", "mean_active")]
    series = np.array([*moments, -rest[:, TIME_AT_ONE] / rest[:, TIME]])
    series -= series.mean(axis=1, keepdims=True)
    series /= np.maximum(np.linalg.norm(series, axis=1, keepdims=True), 1e-300)
    correlation = 0.98 * series @ series.T
    np.fill_diagonal(correlation, 1)
    return np.linalg.cholesky(correlation).astype(np.float64)


class Crossing(NamedTuple):
    """The rate and the moment ratio at which the curves of two sizes cross."""

    smaller: float  # this and the next are numbers of vertices
    larger: float
    rate: float
    rate_err: float
    moment_ratio: float


def excess(smaller: Size, larger: Size) -> tuple[Floats, Floats]:
    """Return the rates that both sizes span, and at each the number of errors by which the ratio of
    the larger size exceeds that of the smaller."""
    if min(len(np.unique(size.rate)) for size in (smaller, larger)) < 2:
        return np.empty(0), np.empty(0)
    rates = np.union1d(smaller.rate, larger.rate)
    rates = rates[rates >= max(smaller.rate[0], larger.rate[0])]
    rates = rates[rates <= min(smaller.rate[-1], larger.rate[-1])]
    errors = smaller.ratio_error(rates), larger.ratio_error(rates)
    return rates, (larger.at(rates, RATIO) - smaller.at(rates, RATIO)) / np.hypot(*errors)


def turn(sigmas: Floats) -> int | None:
    """Return the index from which the `excess` stays negative, or None if it never clearly is."""
    if not len(below := np.flatnonzero(sigmas < -_SIGNIFICANT)):
        return None
    sums = np.cumsum(np.clip(sigmas[below[-1] :: -1], -_SIGNIFICANT, 2 * _SIGNIFICANT))
    return int(below[-1] - np.argmin(sums))


def crossing(smaller: Size, larger: Size) -> Crossing | None:
    """Return the last crossing at which the larger size's ratio falls from clearly above that of
    the smaller size to clearly below it, or None if there is no such crossing."""
    rates, sigmas = excess(smaller, larger)
    if not (place := turn(sigmas)):
        return None
    # In mean-field theory the excess is slight, and shows only in several points together.
    if np.max(np.cumsum(sigmas[place - 1 :: -1]) / np.sqrt(np.arange(place) + 1)) < _SIGNIFICANT:
        return None
    low, high = rates[place - 1 : place + 1]
    grid, rng = np.linspace(low, high, 201), np.random.default_rng(0)
    rough = grid[np.argmin(np.cumsum(smaller.at(grid, RATIO) - larger.at(grid, RATIO)))]
    reach = max(high - low, larger.scale(rough) / 2)
    grid = np.linspace(max(rough - reach, rates[0]), min(rough + reach, rates[-1]), 401)
    first, second = (_drawn_ratios(size, grid, rng) for size in (smaller, larger))
    places = np.argmin(np.cumsum(first - second, axis=1), axis=1)
    rate, spacing = float(np.median(grid[places])), grid[1] - grid[0]
    ratio = 1 + math.exp(np.interp(rate, grid, second.mean(axis=0)))
    # Between distant rates the curves are not known as well as their fits suggest.
    widths = [(np.ptp(size.gap(rate)), size.scale(rate)) for size in (smaller, larger)]
    coarse = max(width / 2 * min(width / scale / 2, 1) ** 2 for width, scale in widths)
    error = math.hypot(grid[places].std(), spacing, coarse)
    return Crossing(smaller.vertices, larger.vertices, rate, error, ratio)


def _drawn_ratios(size: Size, grid: Floats, rng: np.random.Generator) -> Floats:
    """Return random smooth curves of ln(m - 1) on the grid, one in each row. Each is fitted to the
    points in and just round the grid, with noise added. Where the points lie too far apart for such
    a curve to fit them, the noise is widened to match."""
    rates, log, error = size.means(RATIO)
    first, last = np.searchsorted(rates, grid[[0, -1]])
    near = slice(max(first - 2, 0), last + 2)
    centre, unit = grid.mean(), np.ptp(rates[near])
    u, log, error = (rates[near] - centre) / unit, log[near], error[near]
    degree = min(len(u) - 1, 2 + (len(u) > 4))
    misfit = (polynomial.polyval(u, polynomial.polyfit(u, log, degree, w=1 / error)) - log) / error
    error = error * math.sqrt(max(misfit @ misfit / max(len(u) - degree - 1, 1), 1))
    draws = log[:, None] + error[:, None] * rng.standard_normal((len(u), _DRAWS))
    shapes = polynomial.polyfit(u, draws, degree, w=1 / error)
    return polynomial.polyval((grid - centre) / unit, shapes)


def crossings(sizes: list[Size]) -> list[Crossing | None]:
    """Return the crossing of each successive pair of sizes."""
    return [crossing(*pair) for pair in pairwise(sizes)]
