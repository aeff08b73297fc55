"""Finite-size scaling: means over samples, power laws and the approach to a finite threshold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qscli.errors import InputError
from qscli.types.arrays import Floats

MIN_SIZES = 3  # two sizes fit any power law, and so test none
POWER_LAW = "power_law"  # a N^exponent
FINITE_THRESHOLD = "finite_threshold"  # lambda_c + a N^exponent

# These thresholds are choices.
_LEAST_ERROR = 1e-9  # the least relative error that a value is given
_POOLING = 4  # the scatter at all sizes counts as this many samples in the scatter at one size
_EVIDENCE = 9.0  # fall in chi-square that a third parameter must bring: three standard errors
# A finite threshold is accepted only within this factor of the largest size's peak. Corrections to
# a pure power law bend it too, and then fit a threshold far below every peak.
_NEAR_LIMIT = 0.75
_DECAYS = np.linspace(0.02, 3.0, 2981)  # the values of phi that fit_finite_threshold tries


@dataclass(frozen=True)
class Fit:
    """A fit of POWER_LAW or FINITE_THRESHOLD to values at several sizes N.

    The errors are widened by sqrt(chi_square / dof) where that exceeds 1.
    """

    form: str
    exponent: float
    exponent_err: float
    amplitude: float
    chi_square: float
    dof: int
    lambda_c: float | None = None
    lambda_c_err: float | None = None

    @property
    def p_value(self) -> float | None:
        """The chance of a worse fit if the form is right."""
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi_square)) if self.dof else None


def require_sizes(sizes: Sequence[int], source: str) -> None:
    """Raise an InputError that names `source` if there are too few different sizes for a fit."""
    distinct = sorted(set(sizes))
    if len(distinct) < MIN_SIZES:
        listed = ", ".join(map(str, distinct)) or "none"
        raise InputError(
            f"{source}: a scaling fit needs at least {MIN_SIZES} different sizes, and there "
            f"{'is' if len(distinct) == 1 else 'are'} {len(distinct)} ({listed}). Add more sizes."
        )


def sample_mean(values: ArrayLike, errors: ArrayLike) -> tuple[float, float]:
    """Return the mean over the networks of one size, and its error."""
    means, mean_errors = sample_means([(values, errors)])
    return float(means[0]), float(mean_errors[0])


def sample_means(groups: Sequence[tuple[ArrayLike, ArrayLike]]) -> tuple[Floats, Floats]:
    """Return the mean over the networks at each size, and its error. Each group holds the values
    and the errors of one size.

    The scatter between samples already includes their errors of measurement, so those serve only as
    a floor. A few samples can agree by luck and would then dominate a fit, so the relative scatter
    at each size is averaged with that at all sizes.
    """
    values = [np.asarray(group[0], dtype=float) for group in groups]
    counts = np.array([len(group) for group in values])
    means = np.array([group.mean() for group in values])
    squares = np.array([np.sum((group / group.mean() - 1) ** 2) for group in values])
    pooled = squares.sum() / max(np.sum(counts - 1), 1)
    scatter = means**2 * (squares + _POOLING * pooled) / (counts - 1 + _POOLING)
    measured = np.array([np.mean(np.square(group[1])) for group in groups])
    return means, np.sqrt(np.maximum(scatter, measured) / counts)


def local_slopes(sizes: Floats, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return d ln(value) / d ln(size) between successive sizes, and its error."""
    steps, relative = np.diff(np.log(sizes)), errors / values
    return np.diff(np.log(values)) / steps, np.hypot(relative[1:], relative[:-1]) / steps


def fit_power_law(sizes: Floats, values: Floats, errors: Floats) -> Fit:
    """Fit a N^exponent, by weighted least squares of the logarithms."""
    relative = np.maximum(errors / values, _LEAST_ERROR)
    line = _Line(np.log(sizes), np.log(values), relative)
    chi_square, dof = float(line.chi_square), len(sizes) - 2
    error = float(line.slope_err) * _widening(chi_square, dof)
    return Fit(POWER_LAW, float(line.slope), error, float(np.exp(line.level)), chi_square, dof)


def fit_finite_threshold(sizes: Floats, values: Floats, errors: Floats) -> Fit:
    """Fit lambda_c + a N^-phi. The fit is linear once phi is given, so a grid of phi is tried.

    The errors span the values of phi within one unit of the least chi-square, which stays right
    where few sizes leave the parameters far from Gaussian.
    """
    errors = np.maximum(errors, _LEAST_ERROR * values)
    dof = len(sizes) - 3
    decays = _DECAYS
    for _ in range(4):
        lines = _Line((sizes / sizes[0]) ** -decays[:, None], values, errors)
        chi_squares = lines.chi_square
        best = int(np.argmin(chi_squares))
        widening = _widening(chi_squares[best], dof)
        room = 1 - (chi_squares - chi_squares[best]) / widening**2
        allowed = np.flatnonzero(room >= 0)
        exponent = -decays[best]
        exponent_err = np.ptp(decays[allowed]) / 2
        if len(allowed) > 100:
            break
        ends = np.clip([allowed[0] - 1, allowed[-1] + 1], 0, len(decays) - 1)
        decays = np.linspace(decays[ends[0]], decays[ends[1]], 1001)
    limits = lines.level[allowed]
    reach = widening * np.sqrt(room[allowed]) * lines.level_err[allowed]
    return Fit(
        FINITE_THRESHOLD,
        float(exponent),
        float(exponent_err),
        float(lines.slope[best] * sizes[0] ** -exponent),
        float(chi_squares[best]),
        dof,
        float(lines.level[best]),
        float(np.max(limits + reach) - np.min(limits - reach)) / 2,
    )


def fit_threshold(sizes: Floats, values: Floats, errors: Floats) -> tuple[Fit, Fit]:
    """Fit both forms to the positions of a peak, and return the better supported one first."""
    power = fit_power_law(sizes, values, errors)
    finite = fit_finite_threshold(sizes, values, errors)
    gain = (power.chi_square - finite.chi_square) / _widening(finite.chi_square, finite.dof) ** 2
    near = _NEAR_LIMIT < (finite.lambda_c or 0) / values[-1] < 1 / _NEAR_LIMIT
    return (finite, power) if gain > _EVIDENCE and near else (power, finite)


class _Line:
    """Weighted least squares of y on x, or on each row of x."""

    def __init__(self, x: Floats, y: Floats, errors: Floats) -> None:
        weight = errors**-2
        total = weight.sum()
        mean_x, mean_y = x @ weight / total, y @ weight / total
        centred = x - np.expand_dims(mean_x, -1)
        spread = centred**2 @ weight
        self.slope = centred @ (weight * (y - mean_y)) / spread
        self.level = mean_y - self.slope * mean_x
        self.slope_err = spread**-0.5
        self.level_err = np.sqrt(1 / total + mean_x**2 / spread)
        self.chi_square = (y - mean_y - np.expand_dims(self.slope, -1) * centred) ** 2 @ weight


def _widening(chi_square: float, dof: int) -> float:
    return float(np.sqrt(max(1.0, chi_square / dof))) if dof else 1.0
