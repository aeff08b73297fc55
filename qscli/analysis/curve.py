"""A curve of chi, rho and the lifespan against lambda, with errors that can be believed.

It holds the logarithms of the values, whose errors are relative errors.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.types.arrays import Floats

AT_PEAK = ("chi", "rho", "lifespan")
_UNCONVERGED = 2.0  # an unconverged run is too short to measure its own error in full
_LEAST_ERROR = 1e-6
_STUCK_R_HAT = 1.1
_SOUND_TAUS = 50
_FEW_SWITCHES = 5  # of each chain


def is_stuck(point: Mapping[str, Any]) -> bool:
    """Whether its chains sit in different states, so that chi reflects only how they began."""
    if point.get("converged", True) or (point.get("r_hat") or 1) < _STUCK_R_HAT:
        return False
    return (point["slow_time"] or 0) * _FEW_SWITCHES * point["chains"] > point["t_avg"]


def _is_sound(point: Mapping[str, Any]) -> bool:
    """Whether its errors can be believed, be they larger than was asked for."""
    if point.get("converged", True):
        return True
    mixed = (point.get("chains") or 1) > 1 and (point["r_hat"] or 1) < _STUCK_R_HAT
    return mixed and point["t_avg"] > _SOUND_TAUS * (point["autocorrelation_time"] or math.inf)


@dataclass(frozen=True)
class Curve:
    """One method on one network, by rising rate. NaN marks what was not measured."""

    rate: Floats
    log: dict[str, Floats]  # of each quantity in AT_PEAK
    error: dict[str, Floats]  # of `log`; finite wherever `log` is
    converged: NDArray[np.bool_]  # or short only of its precision
    # The error of ln chi without a modest allowance for slow states. That can only raise chi, and
    # does so alike at neighbouring rates, so it makes no maximum.
    noise: Floats

    @classmethod
    def of(cls, points: Sequence[Mapping[str, Any]]) -> "Curve":
        """From summaries of points. One that is stuck or has no chi says nothing about peaks."""
        by_rate = {
            point["lambda"]: point
            for point in points
            if (point.get("chi") or 0) > 0 and not is_stuck(point)
        }
        rows = [by_rate[rate] for rate in sorted(by_rate)]

        def column(name: str) -> Floats:
            values = np.array([row.get(name) for row in rows], dtype=float)
            return np.where(np.isfinite(values) & (values > 0), values, np.nan)

        rate = np.array(sorted(by_rate), dtype=float)
        converged = np.array([_is_sound(row) for row in rows], dtype=bool)
        log = {name: np.log(column(name)) for name in AT_PEAK}
        error = {}
        for name in AT_PEAK:
            stated = column(f"{name}_err") / column(name) * np.where(converged, 1, _UNCONVERGED)
            error[name] = _credible_errors(rate, log[name], stated)
        share = np.where(converged, column("chi_noise") / column("chi_err"), np.nan)
        return cls(rate, log, error, converged, error["chi"] * np.nan_to_num(share, nan=1.0))

    def smoothed(self, reach: int) -> tuple[Floats, Floats]:
        """ln chi and its error, averaged over `reach` points on either side."""
        weight, window = self.error["chi"] ** -2, np.ones(2 * reach + 1)
        total = np.convolve(weight, window, "same")
        return np.convolve(weight * self.log["chi"], window, "same") / total, total**-0.5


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
