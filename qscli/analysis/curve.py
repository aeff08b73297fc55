"""A curve of chi, rho and the lifespan against lambda, with errors that can be believed.

It holds the logarithms of the values, whose errors are relative errors.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.usual_state import usual_chi
from qscli.types.arrays import Floats
from qscli.types.results import Point

AT_PEAK = ("chi", "rho", "lifespan")
ASSURED = 2  # errors; one episode of a slow state raises chi by about its error
_MADE_OF = 10  # a state with a tenth of the variance gives n a tenth of its own time scale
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
    """Whether its errors can be believed, be they larger than was asked for. Those of several
    chains cover their disagreement."""
    if point.get("converged", True):
        return True
    tau = point.get("autocorrelation_time") or math.inf
    return (point.get("chains") or 1) > 1 and point["t_avg"] > _SOUND_TAUS * tau


@dataclass(frozen=True)
class Curve:
    """One method on one network, by rising rate. NaN marks what was not measured."""

    rate: Floats
    log: dict[str, Floats]  # of each quantity in AT_PEAK
    error: dict[str, Floats]  # of `log`; finite wherever `log` is
    converged: NDArray[np.bool_]  # or short only of its precision
    # What maxima are judged by. The error of ln chi lacks the allowance for slow states, which can
    # only raise chi and does so alike at neighbouring rates. A point that has seen a few episodes
    # of one is taken in its usual state, since they would hide the valley before a low peak.
    outline: Floats
    outline_noise: Floats
    tau: Floats  # the autocorrelation time of n, where the outline is the whole of chi
    slow_time: Floats

    @classmethod
    def of_points(cls, points: Iterable[Point]) -> "Curve":
        usual = [(point.summary, usual_chi(point)) for point in points]
        return cls.of([summary | {"usual_chi": chi} for summary, chi in usual])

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
        sound = np.array([_is_sound(row) for row in rows], dtype=bool)
        log = {name: np.log(column(name)) for name in AT_PEAK}
        error = {}
        for name in AT_PEAK:
            stated = column(f"{name}_err") / column(name) * np.where(sound, 1, _UNCONVERGED)
            error[name] = _credible_errors(rate, log[name], stated)
        share = np.where(sound, column("chi_noise") / column("chi_err"), np.nan)
        outline, outline_noise = log["chi"].copy(), error["chi"] * np.nan_to_num(share, nan=1.0)
        for at, row in enumerate(rows):
            if sound[at] and (usual := row.get("usual_chi")):
                outline[at], outline_noise[at] = math.log(usual.value), usual.error / usual.value
        tau = np.where(outline == log["chi"], column("autocorrelation_time"), np.nan)
        curve = cls(rate, log, error, sound, outline, outline_noise, tau, column("slow_time"))
        for at in curve._missed_by_luck():
            outline[at] = log["chi"][at]
            outline_noise[at] = error["chi"][at]
        return curve

    def _missed_by_luck(self) -> list[int]:
        """The points between two higher ones that are made of switches as slow as their own slow
        states. Their allowance is real, and they make no valley."""
        unlucky, assured = [], self.outline - ASSURED * self.outline_noise
        for at in np.flatnonzero(self.outline_noise < self.error["chi"]).tolist():
            has_seen = (assured > self.outline[at]) & (_MADE_OF * self.tau > self.slow_time[at])
            if has_seen[:at].any() and has_seen[at + 1 :].any():
                unlucky.append(at)
        return unlucky

    def seen_from(self, top: int) -> tuple[Floats, Floats]:
        """ln chi and its error, with those slow states alone that are like what makes the top."""
        alike = _MADE_OF * self.tau[top] > self.slow_time
        return (
            np.where(alike, self.log["chi"], self.outline),
            np.where(alike, self.error["chi"], self.outline_noise),
        )

    def smoothed(self, reach: int) -> tuple[Floats, Floats]:
        """The outline and its noise, averaged over `reach` points on either side."""
        weight, window = self.outline_noise**-2, np.ones(2 * reach + 1)
        total = np.convolve(weight, window, "same")
        return np.convolve(weight * self.outline, window, "same") / total, total**-0.5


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
