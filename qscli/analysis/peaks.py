"""Which maxima of a susceptibility curve are real, and where exactly they lie.

Everything works on the logarithm of the values, whose errors are relative errors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

Floats = NDArray[np.float64]

AT_PEAK = ("chi", "rho", "lifespan")
FALSE_ALARM = 1e-3  # chance that a curve of pure noise shows any maximum

_UNCONVERGED = 2.0  # an unconverged run is too short to measure its own error in full
_LEAST_ERROR = 1e-6
_TOP = 0.4  # the top of a peak, which a polynomial describes, ends this far down in ln chi
# Spread of the coefficients of u^0 ... u^5, u being the distance from the peak in widths. Those
# beyond the parabola are what asymmetry and tails amount to in peaks of chi. Where the grid is too
# coarse to measure them, they pass into the errors.
_PEAK_SHAPE = np.array([1e4, 1e3, 1e3, 0.2, 0.1, 0.04])
_SMOOTH_SHAPE = np.array([1e4, 1e3, 0.5, 0.15, 0.05, 0.02])
_RESOLVED = 0.8  # widths between the points on either side of the maximum
_DRAWS = 600


@dataclass(frozen=True)
class Curve:
    """One method on one network, by rising rate. NaN marks what was not measured."""

    rate: Floats
    log: dict[str, Floats]  # of each quantity in AT_PEAK
    error: dict[str, Floats]  # of `log`; finite wherever `log` is
    converged: NDArray[np.bool_]

    @classmethod
    def of(cls, points: Sequence[Mapping[str, Any]]) -> "Curve":
        """From summaries of points. Those without a positive chi say nothing about peaks."""
        by_rate = {point["lambda"]: point for point in points if (point.get("chi") or 0) > 0}
        rows = [by_rate[rate] for rate in sorted(by_rate)]

        def column(name: str) -> Floats:
            values = np.array([row.get(name) for row in rows], dtype=float)
            return np.where(np.isfinite(values) & (values > 0), values, np.nan)

        rate = np.array(sorted(by_rate), dtype=float)
        converged = np.array([row.get("converged", True) for row in rows], dtype=bool)
        log = {name: np.log(column(name)) for name in AT_PEAK}
        error = {}
        for name in AT_PEAK:
            stated = column(f"{name}_err") / column(name) * np.where(converged, 1, _UNCONVERGED)
            error[name] = _credible_errors(rate, log[name], stated)
        return cls(rate, log, error, converged)


@dataclass(frozen=True)
class Summit:
    """A significant maximum, as indices into its curve."""

    top: int
    first: int  # the valleys or ends on either side
    last: int
    edge: str | None  # "lower" or "upper" where chi is not seen to fall on that side
    reach: int  # neighbours on either side that had to be averaged for it to show


@dataclass(frozen=True)
class Peak:
    summit: Summit
    values: dict[str, float | None]  # lambda and AT_PEAK, each with its `_err`
    width: float  # in lambda: about the standard deviation of a Gaussian peak; NaN at an edge
    resolved: bool  # the points are close enough to show the height

    @property
    def rate(self) -> float:
        return self.values["lambda"] or 0.0

    @property
    def chi(self) -> float:
        return self.values["chi"] or 0.0


def find_peaks(curve: Curve, false_alarm: float = FALSE_ALARM) -> list[Peak]:
    """Every significant maximum of chi, by rising rate."""
    return [_measure(curve, summit) for summit in find_summits(curve, false_alarm)]


def choose(peaks: Sequence[Peak], which: str) -> Peak | None:
    """The first, last or highest; None if that is a maximum at an edge, which has no position."""
    if not peaks:
        return None
    ends = {"first": peaks[0], "last": peaks[-1]}
    peak = ends.get(which) or max(peaks, key=lambda peak: peak.chi)
    return None if peak.summit.edge else peak


def find_summits(curve: Curve, false_alarm: float = FALSE_ALARM) -> list[Summit]:
    """The maxima that no curve within the errors can do without."""
    count = len(curve.rate)
    if count < 2:
        return []
    height, error = curve.log["chi"].copy(), curve.error["chi"]
    # A run that is stuck or still drifts can be off by any amount: it needs a neighbour's support.
    median = np.median([height[:-2], height[1:-1], height[2:]], axis=0)
    height[1:-1] = np.where(curve.converged[1:-1], height[1:-1], median)
    sigmas = -NormalDist().inv_cdf(false_alarm / (count * (count - 1)))

    # A low, broad peak on a fine grid stands out only once neighbours are averaged.
    found: list[tuple[int, int, str | None, int]] = []
    group = 1
    while group == 1 or count >= 4 * group:
        starts = np.arange(0, count, group)
        weight = np.add.reduceat(error**-2, starts)
        means = np.add.reduceat(height * error**-2, starts) / weight
        for below, above, edge in _rises_and_falls(means, weight**-0.5, sigmas):
            first, last = below * group, min(count, (above + 1) * group) - 1
            within = [old for old in found if old[0] < last and first < old[1]]
            if not within or (edge is None and all(old[2] for old in within)):
                found = [old for old in found if old not in within] + [(first, last, edge, group)]
        group *= 2

    summits = []
    for first, last, edge, group in sorted(found, key=lambda summit: summit[0]):
        start, stop = first + (edge != "lower"), last + (edge == "upper")
        assured = np.subtract(*_smoothed(curve, 0 if edge else group - 1))
        top = start + int(np.argmax(assured[start:stop]))
        summits.append(Summit(top, first, last, edge, group - 1))
    return summits


def _smoothed(curve: Curve, reach: int) -> tuple[Floats, Floats]:
    """ln chi and its error, averaged over `reach` points on either side."""
    weight, window = curve.error["chi"] ** -2, np.ones(2 * reach + 1)
    total = np.convolve(weight, window, "same")
    return np.convolve(weight * curve.log["chi"], window, "same") / total, total**-0.5


def _rises_and_falls(
    height: Floats, error: Floats, sigmas: float
) -> list[tuple[int, int, str | None]]:
    """The valleys on either side of each maximum, and the edge if it lacks one of them."""
    turns = []  # (where a significant slope was established, whether it rises), alternating
    start, rising = 0, None
    for i in range(1, len(height)):
        step = (height[i] - height[start:i]) / np.hypot(error[i], error[start:i])
        up, down = step.max() > sigmas, step.min() < -sigmas
        if (up and rising is not True) or (down and rising is not False):
            rising = bool(up) if rising is None else not rising
            turns.append((i, rising))
            start = i
    ceiling = height + error
    maxima: list[tuple[int, int, str | None]] = []
    bounds = [0, *(i for i, _ in turns), len(height)]

    def valley(turn: int) -> int:
        """The lowest point between the start of a fall and the next rise."""
        return bounds[turn] + int(np.argmin(ceiling[bounds[turn] : bounds[turn + 1]]))

    for turn, (_, rises) in enumerate(turns):
        if rises and turn + 1 < len(turns):
            maxima.append((valley(turn), valley(turn + 2), None))
        elif rises:
            maxima.append((valley(turn), len(height) - 1, "upper"))
        elif turn == 0:
            maxima.append((0, valley(1), "lower"))
    return maxima


def _measure(curve: Curve, summit: Summit) -> Peak:
    """Position and values, as mean and spread over the smooth curves that fit the top."""
    if summit.edge:
        return _at_edge(curve, summit)
    near = _top_of(curve, summit)
    rate, height, error = curve.rate[near], curve.log["chi"][near], curve.error["chi"][near]
    centre = curve.rate[summit.top]
    span = rate[-1] - rate[0]
    bend = -polynomial.polyfit((rate - centre) / span, height, 2, w=1 / np.hypot(error, 0.02))[2]
    # A low peak on a background leaves its parabola sooner, and is narrower than its top implies.
    smooth, _ = _smoothed(curve, summit.reach)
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

    values: dict[str, float | None] = {
        "lambda": float(centre + width * where.mean()),
        "lambda_err": float(width * np.hypot(where.std(), 0.2 * unseen * gap)),
    }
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
        value = float(np.exp(middle))
        values[name] = value
        values[f"{name}_err"] = value * float(np.hypot((high - low) / 2, unseen))
    return Peak(summit, values, float(width), resolved=bool(gap < _RESOLVED))


def _top_of(curve: Curve, summit: Summit) -> slice:
    """The highest point, its neighbours, and on outwards while chi may be near its maximum."""
    height, error = _smoothed(curve, summit.reach)
    floor = height[summit.top] - error[summit.top] - _TOP
    first, last = summit.top - 1, summit.top + 1
    # Close to a valley the curve bends the other way, towards the next peak.
    left = max(floor, (height[summit.top] + 2 * height[summit.first]) / 3)
    right = max(floor, (height[summit.top] + 2 * height[summit.last]) / 3)
    while first > summit.first and height[first - 1] + error[first - 1] > left:
        first -= 1
    while last < summit.last and height[last + 1] + error[last + 1] > right:
        last += 1
    return slice(first, last + 1)


def _draw_polynomials(
    u: Floats, y: Floats, error: Floats, prior: Floats, rng: np.random.Generator
) -> Floats:
    """Coefficients, one column per draw, from the posterior of a fit with a Gaussian prior."""
    design = np.vstack(
        [polynomial.polyvander(u, len(prior) - 1) / error[:, None], np.diag(1 / prior)]
    )
    target = np.concatenate([y / error, np.zeros(len(prior))])
    solver = np.linalg.pinv(design)
    misfit = np.sum((design @ solver @ target - target) ** 2) / max(len(u) - 3, 1)
    noise = rng.standard_normal((len(target), _DRAWS // 2)) * np.sqrt(max(misfit, 1))
    return solver @ (target[:, None] + np.hstack([noise, -noise]))


def _at_edge(curve: Curve, summit: Summit) -> Peak:
    """The highest point as it was measured. The peak itself may lie anywhere beyond."""
    values: dict[str, float | None] = {"lambda": float(curve.rate[summit.top]), "lambda_err": None}
    for name in AT_PEAK:
        value = float(np.exp(curve.log[name][summit.top]))
        known = np.isfinite(value)
        values[name] = value if known else None
        values[f"{name}_err"] = value * float(curve.error[name][summit.top]) if known else None
    return Peak(summit, values, np.nan, resolved=False)


def _credible_errors(rate: Floats, log: Floats, stated: Floats) -> Floats:
    """Stated errors, completed and, where the curve is plainly rougher, raised to its scatter."""
    known = np.isfinite(log)
    x, y, error = rate[known], log[known], stated[known]
    # The scatter is itself an estimate, the rougher the fewer the points.
    doubt = 1 + 10 / max(len(x), 1)
    missing = np.isnan(error)
    if missing.any():
        largest = error[~missing].max(initial=0.0)
        # Too few points to show their scatter: trust no more than a doubling.
        scatter = doubt * _scatter(x, y, np.ones(len(x))) if len(x) > 5 else 0.1
        error[missing] = max(largest, scatter)
    error = np.maximum(error, _LEAST_ERROR)
    # Noise turns at two points in three; a curve turns only at its peaks and valleys.
    turning = np.diff(np.sign(np.diff(y))) != 0
    if len(x) >= 10 and turning.mean() > 0.45:
        rough = _scatter(x, y, error)
        if rough > doubt:
            error *= rough * doubt
    full = np.full(len(log), np.nan)
    full[known] = error
    return full


def _scatter(x: Floats, y: Floats, error: Floats) -> float:
    """The typical distance of a point from the chord of its neighbours, in errors."""
    excess, spread = above_chord(x, y, error)
    return float(np.quantile(np.abs(excess / spread), 0.68))


def above_chord(x: Floats, y: Floats, error: Floats) -> tuple[Floats, Floats]:
    """How far each inner point lies above the line through its neighbours, and its error."""
    right = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    excess = y[1:-1] - (1 - right) * y[:-2] - right * y[2:]
    variance = error[1:-1] ** 2 + ((1 - right) * error[:-2]) ** 2 + (right * error[2:]) ** 2
    return excess, np.sqrt(variance)
