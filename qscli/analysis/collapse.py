"""Finds the critical point and its exponents, from one fit of three scaling forms to all sizes.

Let m be the moment ratio, tau the lifespan and x = (lambda - lambda_c) N^(1/nu). The logarithms of
m - 1, rho N^(beta/nu) and tau N^(-z) are fitted as polynomials in x, each with a correction to
scaling, (a + b x) N^(-omega). Given lambda_c and nu, the fit is linear in all other parameters.

The quality of a fit is its chi-square per degree of freedom, so a lower quality is better.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from qscli.analysis.crossings import LIFESPAN, RATIO, RHO, Crossing, Size
from qscli.analysis.fits import MIN_SIZES
from qscli.types.arrays import Floats

EXPONENTS = ("lambda_c", "nu", "beta_over_nu", "z", "moment_ratio")
# The constants below are choices, unless a reason is given.
# A size's points are fitted if ln rho is this close to its value at the crossing. The first
# distance that holds _LEAST_RATES rates is taken.
_REACHES = (0.45, 0.7, 1.0)
_LEAST_RATES = 3
_DEGREES = (2, 3, 4, 5)  # the degrees that are tried for the polynomials
_DRAWS = 200  # the number of draws of the bootstrap
# The exponent omega is that of mean-field theory. The errors include half of the change that a
# correction like 1/N would make.
_OMEGA, _OTHER_OMEGA = 0.5, 1.0
_GOOD = 2.0  # from this quality on, the smallest size is left out while enough sizes remain
# A fit is refused if its quality is above _POOR and the logarithms also miss their curves by more
# than _MISFIT.
_POOR, _MISFIT = 4.0, 0.05
# The most that the crossings may drift, as d ln(lambda) / d ln(N). A vanishing threshold has 0.15
# to 0.5.
_DRIFT = 0.1
_INVERSE_NU = (0.1, 3.0)  # the range of 1 / nu that is accepted


class NoCollapse(Exception):
    """Raised if the data show no critical point. The message says why."""


class _Fit(NamedTuple):
    """One least-squares fit of the scaling forms."""

    values: Floats  # in the order of EXPONENTS
    chi_square: float
    dof: int
    misfit: float

    @property
    def quality(self) -> float:
        return self.chi_square / max(self.dof, 1)


@dataclass(frozen=True)
class Collapse:
    """The fitted critical point and exponents, with measures of how well the curves collapse."""

    values: dict[str, float]  # EXPONENTS, each with its `_err`
    shifts: dict[str, float]  # the change of each value when the smallest size is left out
    quality: float  # chi-square per degree of freedom
    misfit: float  # the typical distance of a logarithm from its curve, without corrections
    windows: list[Size]  # the points that were fitted


def check_crossings(sizes: Sequence[Size], found: Sequence[Crossing | None]) -> float:
    """Return the rate at which the moment ratios of the two largest sizes cross.

    Raises NoCollapse if either of the last two pairs of sizes does not cross, or if the crossings
    drift with the size.
    """
    for smaller, larger, crossing in list(zip(sizes, sizes[1:], found, strict=False))[-2:]:
        if crossing is None:
            raise NoCollapse(
                f"the moment ratios of N = {smaller.vertices:.0f} and {larger.vertices:.0f} are "
                "not seen to cross: either the threshold vanishes, or it needs more precise rates "
                "on both sides"
            )
    before, last = found[-2:]
    assert before and last
    growth = math.log(last.smaller * last.larger / (before.smaller * before.larger)) / 2
    move = abs(math.log(last.rate / before.rate))
    noise = math.hypot(last.rate_err / last.rate, before.rate_err / before.rate)
    if move > max(_DRIFT * growth, 2 * noise):
        meaning = ", as where the threshold vanishes" * (last.rate < before.rate)
        raise NoCollapse(
            f"the crossings of the moment ratio move from lambda {before.rate:.4g} to "
            f"{last.rate:.4g} as N grows{meaning}"
        )
    return last.rate


def collapse(sizes: Sequence[Size], found: Sequence[Crossing | None]) -> Collapse:
    """Fit the scaling forms to the points near the crossing, or raise NoCollapse.

    `sizes` are in rising order, and `found` holds the crossing of each successive pair.
    """
    rate = check_crossings(sizes, found)
    windows = [_window(size, rate) for size in sizes]
    lacking = [size for size, window in zip(sizes, windows, strict=True) if window is None]
    usable = [window for window in windows if window]
    if len(usable) < MIN_SIZES:
        half = min(0.35 * lacking[-1].scale(rate), rate / 2)
        raise NoCollapse(
            f"N = {lacking[-1].vertices:.0f} has too few rates near the crossing; add "
            f"--lambda {rate - half:.4g}:{rate + half:.4g}:7"
        )
    ratio = usable[0].scale(rate) / usable[-1].scale(rate)
    slope = math.log(ratio) / math.log(usable[-1].vertices / usable[0].vertices)
    start = rate, 1 / float(np.clip(slope, 0.2, 2))
    while True:
        data = _Data.best(usable, start)
        fit = data.fit(start)
        if fit.quality < _GOOD * max(data.scatter, 1) or len(usable) <= MIN_SIZES + 1:
            break
        usable = usable[1:]
    # Corrections could hide that the curves as they are do not collapse.
    bare = _Data(usable, data.degree, 0).fit(start)
    _check_fit(bare, data)
    _check_fit(fit, data)
    errors, shifts = _errors(data, fit)
    values: dict[str, float] = {}
    for name, value, error in zip(EXPONENTS, fit.values.tolist(), errors.tolist(), strict=True):
        values |= {name: value, f"{name}_err": error}
    named = dict(zip(EXPONENTS, shifts.tolist(), strict=True))
    return Collapse(values, named, fit.quality, bare.misfit, usable)


def _window(size: Size, rate: float) -> Size | None:
    """Return the points of a size that lie near `rate`, or None if they are too few."""
    if not size.spans(rate):
        return None
    distance = np.abs(size.at(size.rate, RHO) - size.at(rate, RHO))
    for reach in _REACHES:
        window = size.only(distance <= reach)
        if window.spans(rate) and len(np.unique(window.rate)) >= _LEAST_RATES:
            return window
    return None


def _check_fit(fit: _Fit, data: "_Data") -> None:
    rate, nu = fit.values[:2]
    if fit.quality > _POOR * max(data.scatter, 1) and fit.misfit > _MISFIT:
        raise NoCollapse(
            f"the curves do not collapse: at best they miss by {fit.misfit:.0%}, with "
            f"{fit.quality:.3g} times the chi-square of noise"
        )
    if not (data.sizes[-1].spans(rate) and _INVERSE_NU[0] < 1 / nu < _INVERSE_NU[1]):
        raise NoCollapse("the curves collapse at no critical point within their rates")


def _errors(data: "_Data", fit: _Fit) -> tuple[Floats, Floats]:
    """Return the error of each value, and its shift when the smallest size is left out.

    The errors come from a bootstrap that leaves the smallest size out of half of its draws, and
    from the change with another omega. The part of the shift that is not noise is taken as the
    first term of a geometric series, as corrections like 1/N would give.
    """
    start, rng = tuple(fit.values[:2]), np.random.default_rng(0)
    larger = (data.vertices > data.sizes[0].vertices).astype(float)
    series = 1 / (1 - data.sizes[0].vertices / data.sizes[1].vertices)
    rest = data
    if len(data.sizes) == MIN_SIZES:  # two sizes show no correction, so their shift is all of it
        rest, series = _Data(data.sizes, data.degree, 0), 1
    shift = rest.fit(start, weight=larger).values - fit.values

    def variances(draws: list[tuple[Floats, Floats]]) -> Floats:
        whole = np.array([data.fit(start, log, weight).values for log, weight in draws])
        without = np.array([rest.fit(start, log, weight * larger).values for log, weight in draws])
        return np.array([whole.var(axis=0), (without - whole).var(axis=0)])

    ones = np.ones(len(larger))
    noise = variances([(data.noisy(rng), ones) for _ in range(_DRAWS)]) * max(fit.quality, 1)
    if data.scatter:
        noise = np.fmax(noise, variances([(data.log, data.resampled(rng)) for _ in range(_DRAWS)]))
    other = _Data(data.sizes, data.degree, _OTHER_OMEGA).fit(start).values - fit.values
    systematic = (series**2 - 1) * np.maximum(shift**2 - noise[1], 0) + (other / 2) ** 2
    return np.sqrt(noise[0] + (noise[1] + shift**2) / 2 + systematic), shift


class _Data:
    """The points of all sizes, to be fitted with one degree and one omega (0 for no correction)."""

    def __init__(self, sizes: Sequence[Size], degree: int, omega: float) -> None:
        self.sizes, self.degree, self.omega = sizes, degree, omega
        self.rate, self.log, self.error, self.mixing = (
            np.concatenate([getattr(size, name) for size in sizes])
            for name in ("rate", "log", "error", "mixing")
        )
        self.vertices = np.concatenate([np.full(len(size.rate), size.vertices) for size in sizes])
        self.log_size = np.log(self.vertices / sizes[-1].vertices)
        self.known = np.isfinite(self.log)
        if len(set(self.vertices[self.known[:, LIFESPAN]])) < MIN_SIZES:
            self.known[:, LIFESPAN] = False
        self.scatter = _between_samples(sizes)

    @classmethod
    def best(cls, sizes: Sequence[Size], start: tuple[float, float]) -> "_Data":
        """Return the data with the degree that Akaike's criterion prefers."""
        rates = sum(len(np.unique(size.rate)) for size in sizes)
        tried = [cls(sizes, degree, _OMEGA) for degree in _DEGREES if degree + 6 < rates]
        fits = [data.fit(start) for data in tried]
        unit = max(min(fit.quality for fit in fits), 1)
        return tried[int(np.argmin([fit.chi_square / unit - 2 * fit.dof for fit in fits]))]

    def noisy(self, rng: np.random.Generator) -> Floats:
        """Return the logarithms plus one draw of noise with their errors and correlations."""
        normal = rng.standard_normal(self.log.shape)
        return self.log + self.error * np.einsum("pij,pj->pi", self.mixing, normal)

    def resampled(self, rng: np.random.Generator) -> Floats:
        """Return the weights of one bootstrap draw over the networks. At each size, one network
        fewer is drawn than there are (McCarthy and Snowden)."""
        weights = []
        for size in self.sizes:
            samples, place = np.unique(size.sample, return_inverse=True)
            drawn = max(len(samples) - 1, 1)
            count = np.bincount(rng.integers(len(samples), size=drawn), minlength=len(samples))
            weights.append(count[place] * len(samples) / drawn)
        return np.concatenate(weights)

    def fit(
        self, start: Sequence[float], log: Floats | None = None, weight: Floats | None = None
    ) -> _Fit:
        """Fit from a `start` of (lambda_c, nu). A bootstrap passes its `log` or its `weight`."""
        from scipy.optimize import least_squares

        log = self.log if log is None else log
        root = (np.ones(len(log)) if weight is None else np.sqrt(weight))[:, None] / self.error
        columns = [column for column in (RATIO, RHO, LIFESPAN) if self.known[:, column].any()]
        unit, linear = np.ptp(self.sizes[-1].rate), {}

        def residuals(guess: Floats) -> Floats:
            offset, inverse_nu = guess
            x = ((self.rate - start[0]) / unit - offset) * np.exp(inverse_nu * self.log_size)
            design, parts = polynomial.polyvander(x, self.degree), []
            if self.omega:
                fading = np.exp(-self.omega * self.log_size)
                design = np.column_stack([design, fading, x * fading])
            for column in columns:
                rows = self.known[:, column]
                matrix = design if column == RATIO else np.column_stack([design, self.log_size])
                matrix, target = matrix[rows] * root[rows, column, None], (log * root)[rows, column]
                linear[column] = np.linalg.lstsq(matrix, target, rcond=None)[0]
                parts.append(target - matrix @ linear[column])
            return np.concatenate(parts)

        best = least_squares(residuals, [0, 1 / start[1]], bounds=([-5, 0.01], [5, 5]), xtol=1e-6).x
        left = residuals(best)
        values = [start[0] + unit * best[0], 1 / best[1], -linear[RHO][-1]]
        values += [linear[LIFESPAN][-1] if LIFESPAN in linear else math.nan]
        values += [1 + math.exp(min(linear[RATIO][0], 50))]
        chi_square = float(left @ left)
        dof = len(left) - 2 - sum(map(len, linear.values()))
        misfit = math.sqrt(chi_square / np.sum(root[self.known] ** 2))
        return _Fit(np.array(values), chi_square, dof, misfit)


def _between_samples(sizes: Sequence[Size]) -> float:
    """Return the chi-square per degree of freedom among the networks of one size and rate. The
    result is at least 1, or 0 if no size has several networks."""
    chi_square = dof = 0.0
    for size in sizes:
        for column in (RATIO, RHO):
            rates, mean, _ = size.means(column)
            miss = size.log[:, column] - mean[np.searchsorted(rates, size.rate)]
            chi_square += float(np.sum((miss / size.error[:, column]) ** 2))
            dof += len(size.rate) - len(rates)
    several = any(len(np.unique(size.sample)) > 1 for size in sizes)
    return max(chi_square / max(dof, 1), 1) if several else 0.0
