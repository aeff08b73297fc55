"""Measures where the maxima of a susceptibility curve lie, and the values there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from qscli.analysis.curve import AT_PEAK, Curve
from qscli.analysis.summits import FALSE_ALARM, Summit, find_summits
from qscli.types.arrays import Floats

# The constants below are choices.
_TOP = 0.4  # the top of a peak, which a polynomial describes, ends this far down in ln chi
# The prior standard deviations of the coefficients of u^0 ... u^5 in ln chi, where u is the
# distance from the peak in widths. Those beyond the parabola are what asymmetry and tails amount to
# in peaks of chi. Where the grid is too coarse to measure them, they pass into the errors.
_PEAK_SHAPE = np.array([1e4, 1e3, 1e3, 0.2, 0.1, 0.04])
_SMOOTH_SHAPE = np.array([1e4, 1e3, 0.5, 0.15, 0.05, 0.02])  # the same for rho and the lifespan
_NEAR = 0.25  # each end of the top is at least this share as far from the maximum as the other
_RESOLVED = 0.8  # a resolved peak has points less than this many widths apart round its maximum
_VAGUE = 0.25  # a resolved peak has a smaller relative error of its height
_MUCH_HIGHER = 3  # a peak is overshadowed if chi could be this many times as high
_OVERSHOOT = 1.0  # the most that a logarithm at the peak may exceed those measured round it
# A plateau keeps _LEVEL of the peak's height up to _BROAD times the peak's rate, or down to that
# rate divided by _BROAD.
_LEVEL, _BROAD = 0.85, 1.5
_DRAWS = 600  # the random curves from which a peak's values and errors are taken


@dataclass(frozen=True)
class Peak:
    """A significant maximum of chi, with its position and the values there."""

    summit: Summit
    values: dict[str, float | None]  # lambda and AT_PEAK, each with its `_err`
    width: float  # in lambda: about the standard deviation of a Gaussian peak; NaN at an edge
    resolved: bool  # the points are close and precise enough to show the height

    @property
    def rate(self) -> float:
        """The value of lambda at the maximum."""
        return self.values["lambda"] or 0.0

    @property
    def chi(self) -> float:
        """The height of the maximum."""
        return self.values["chi"] or 0.0


def find_peaks(curve: Curve, false_alarm: float = FALSE_ALARM) -> list[Peak]:
    """Return every significant maximum of chi, by rising rate."""
    return [_measure(curve, summit) for summit in find_summits(curve, false_alarm)]


def choose(peaks: Sequence[Peak], which: str) -> Peak | None:
    """Return the "first" or "last" peak, or for any other `which` the highest. The result is None
    if there is no peak, or if the chosen one is at an edge of the curve and so has no position."""
    if not peaks:
        return None
    ends = {"first": peaks[0], "last": peaks[-1]}
    peak = ends.get(which) or max(peaks, key=lambda peak: peak.chi)
    return None if peak.summit.edge else peak


def is_overshadowed(curve: Curve, peak: Peak) -> bool:
    """Whether the error of the peak's top, or of a neighbouring point, leaves room for a much
    higher chi. The peak then shows only the state in which those runs happened to stay."""
    near = slice(max(peak.summit.top - 1, 0), peak.summit.top + 2)
    possible = np.exp(curve.log["chi"][near]) * (1 + curve.error["chi"][near])
    return bool(possible.max() > _MUCH_HIGHER * peak.chi)


def plateau_of(curve: Curve, peak: Peak) -> tuple[float, float] | None:
    """Return the rates between which chi stays near the peak's height, if they are too far apart
    for the peak to mark a threshold. Otherwise return None."""
    summit = peak.summit
    if summit.edge:
        return None
    between = slice(summit.first, summit.last + 1)
    rate, height = curve.rate[between], curve.log["chi"][between]
    grid = np.linspace(rate[0], rate[-1], _DRAWS)
    level = grid[np.interp(grid, rate, height) > math.log(_LEVEL * peak.chi)]
    if len(level) and max(level[-1] / peak.rate, peak.rate / (level[0] or peak.rate)) > _BROAD:
        return float(f"{level[0]:.3g}"), float(f"{level[-1]:.3g}")
    return None


def _measure(curve: Curve, summit: Summit) -> Peak:
    """Return the peak at a summit. Its values and errors are the centre and the spread over random
    smooth curves that fit the top."""
    if summit.edge:
        return _at_edge(curve, summit)
    near = _top_of(curve, summit)
    rate, whole = curve.rate[near], curve.error["chi"][near]
    height, error = (column[near] for column in curve.seen_from(summit.top))
    centre = curve.rate[summit.top]
    span = rate[-1] - rate[0]
    bend = -polynomial.polyfit((rate - centre) / span, height, 2, w=1 / np.hypot(error, 0.02))[2]
    # A low peak on a background leaves its parabola sooner, and is narrower than its top implies.
    smooth, _ = curve.smoothed(summit.reach)
    depth = float(np.clip(smooth[summit.top] - smooth[[summit.first, summit.last]].max(), 0.01, 1))
    width = span * np.sqrt(depth / (2 * max(bend, 0.02 * depth)))
    u = (rate - centre) / width
    rng = np.random.default_rng(0)

    shapes = _draw_polynomials(u, height, error, depth * _PEAK_SHAPE, rng)
    grid = np.linspace(u[0], u[-1], 161)
    best = grid[np.argmax(shapes.T @ polynomial.polyvander(grid, len(shapes) - 1).T, axis=1)]
    where = best + rng.uniform(-0.5, 0.5, _DRAWS) * (grid[1] - grid[0])

    # Between points far down its sides, a peak may be much sharper than they suggest.
    gaps = np.diff(u)
    gap = gaps[np.clip(np.searchsorted(u, np.median(where)) - 1, 0, len(gaps) - 1)]
    unseen = depth * float(np.interp(gap, [0.5, _RESOLVED, 1.5], [0, 0.05, 1]))

    # What other slow states may add is common to the points, so it does not average out. It can
    # also tilt the top, and so move the maximum within it.
    allowance = float(np.average(np.abs(whole**2 - error**2) ** 0.5, weights=whole**-2))
    tilt = min(allowance / depth, 1) / 2

    values: dict[str, float | None] = {
        "lambda": float(centre + width * where.mean()),
        "lambda_err": float(width * math.hypot(where.std(), 0.2 * unseen * gap, tilt)),
    }
    spreads = {"chi": math.inf}
    for name in AT_PEAK:
        known = np.isfinite(curve.log[name][near])
        values[name] = values[f"{name}_err"] = None
        if known.sum() < 2 or not u[known][0] <= where.mean() <= u[known][-1]:
            continue
        drawn = shapes
        if name != "chi":
            log, log_error = curve.log[name][near][known], curve.error[name][near][known]
            drawn = _draw_polynomials(u[known], log, log_error, _SMOOTH_SHAPE, rng)
        there = polynomial.polyval(np.clip(where, *u[known][[0, -1]]), drawn, tensor=False)
        low, middle, high = np.quantile(there, [0.16, 0.5, 0.84])
        # Steep flanks can carry a polynomial to any height.
        value = float(np.exp(min(middle, curve.log[name][near][known].max() + _OVERSHOOT)))
        values[name] = value
        spreads[name] = math.hypot((high - low) / 2, unseen)
        values[f"{name}_err"] = value * math.hypot(spreads[name], allowance * (name == "chi"))
    return Peak(
        summit, values, float(width), resolved=bool(gap < _RESOLVED and spreads["chi"] < _VAGUE)
    )


def _top_of(curve: Curve, summit: Summit) -> slice:
    """Return the points that are fitted: the highest one, its neighbours, and further ones for as
    long as chi may be near its maximum."""
    height, error = curve.smoothed(summit.reach)
    # Close to a valley the curve bends the other way, towards the next peak.
    valley = height[[summit.first, summit.last]].max()
    floor = max(
        height[summit.top] - error[summit.top] - _TOP, (height[summit.top] + 2 * valley) / 3
    )
    first, last = summit.top - 1, summit.top + 1
    while first > summit.first and height[first - 1] + error[first - 1] > floor:
        first -= 1
    while last < summit.last and height[last + 1] + error[last + 1] > floor:
        last += 1
    # An end that is too rough, or at nearly the top's own rate, does not show the fall on its side.
    rough, distance = (
        curve.seen_from(summit.top)[1] > _TOP,
        abs(curve.rate - curve.rate[summit.top]),
    )
    while first > summit.first and (rough[first] or distance[first] < _NEAR * distance[last]):
        first -= 1
    while last < summit.last and (rough[last] or distance[last] < _NEAR * distance[first]):
        last += 1
    return slice(first, last + 1)


def _draw_polynomials(
    u: Floats, y: Floats, error: Floats, prior: Floats, rng: np.random.Generator
) -> Floats:
    """Draw polynomials from the posterior of a fit to y(u), one in each column. `prior` holds the
    standard deviation of each coefficient's Gaussian prior."""
    design = np.vstack(
        [polynomial.polyvander(u, len(prior) - 1) / error[:, None], np.diag(1 / prior)]
    )
    target = np.concatenate([y / error, np.zeros(len(prior))])
    solver = np.linalg.pinv(design)
    misfit = np.sum((design @ solver @ target - target) ** 2) / max(len(u) - 3, 1)
    noise = rng.standard_normal((len(target), _DRAWS // 2)) * np.sqrt(max(misfit, 1))
    return solver @ (target[:, None] + np.hstack([noise, -noise]))


def _at_edge(curve: Curve, summit: Summit) -> Peak:
    """Return the highest point as it was measured. The true peak may lie anywhere beyond it."""
    values: dict[str, float | None] = {"lambda": float(curve.rate[summit.top]), "lambda_err": None}
    for name in AT_PEAK:
        value = float(np.exp(curve.log[name][summit.top]))
        known = np.isfinite(value)
        values[name] = value if known else None
        values[f"{name}_err"] = value * float(curve.error[name][summit.top]) if known else None
    return Peak(summit, values, np.nan, resolved=False)
