"""A curve of chi, rho and the lifespan against lambda, prepared for the search for peaks.

A curve holds the logarithms of the values, so its errors are relative errors. They are widened
where the stated ones cannot be believed.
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
# The constants below are choices, unless a reason is given.
# A height is assured up to this many errors below its value. One episode of a slow state raises chi
# by about one error.
ASSURED = 2
# A point's chi can be made of a slow state whose time scale is up to this many autocorrelation
# times: a state with a tenth of the variance gives n a tenth of the state's time scale.
_MADE_OF = 10
_UNCONVERGED = 2.0  # the factor on the errors of a run that is too short to measure them in full
_LEAST_ERROR = 1e-6
_STUCK_R_HAT = 1.1  # chains with a lower R-hat are not stuck
_SOUND_TAUS = 50  # the autocorrelation times that an unconverged point needs for sound errors
_FEW_SWITCHES = 5  # chains that have had time for this many switches each are not stuck


def is_stuck(point: Mapping[str, Any]) -> bool:
    """Whether a point's chains sit in different states, so that chi shows only how they began."""
    if point.get("converged", True) or (point.get("r_hat") or 1) < _STUCK_R_HAT:
        return False
    return (point["slow_time"] or 0) * _FEW_SWITCHES * point["chains"] > point["t_avg"]


def _is_sound(point: Mapping[str, Any]) -> bool:
    """Whether a point's errors can be believed, even if they are larger than was asked for. The
    errors of several chains cover their disagreement."""
    if point.get("converged", True):
        return True
    tau = point.get("autocorrelation_time") or math.inf
    return (point.get("chains") or 1) > 1 and point["t_avg"] > _SOUND_TAUS * tau


@dataclass(frozen=True)
class Curve:
    """The points of one method on one network, by rising rate. NaN marks what was not measured."""

    rate: Floats
    log: dict[str, Floats]  # the logarithm of each quantity in AT_PEAK
    error: dict[str, Floats]  # the error of `log`; finite wherever `log` is
    converged: NDArray[np.bool_]  # also true if the errors are sound but above the precision
    # The ln chi and its error by which maxima are judged. This error lacks the allowance for slow
    # states, which can only raise chi and does so alike at neighbouring rates. A point that has
    # seen a few episodes of a slow state is taken in its usual state, since the episodes would hide
    # the valley before a low peak.
    outline: Floats
    outline_noise: Floats
    tau: Floats  # the autocorrelation time of n, where the outline is the whole of chi
    slow_time: Floats

    @classmethod
    def of_points(cls, points: Iterable[Point]) -> "Curve":
        """Build a curve from whole points, whose arrays also give chi in the usual state."""
        usual = [(point.summary, usual_chi(point)) for point in points]
        return cls.of([summary | {"usual_chi": chi} for summary, chi in usual])

    @classmethod
    def of(cls, points: Sequence[Mapping[str, Any]]) -> "Curve":
        """Build a curve from summaries of points, leaving out those that are stuck or lack chi."""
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
        """Return the indices of the points that are low only because they have missed a slow state.

        Such a point lies between two higher ones, whose chi comes from switches as slow as the
        point's slow states. Its allowance for those states is real, and it makes no valley.
        """
        unlucky, assured = [], self.outline - ASSURED * self.outline_noise
        for at in np.flatnonzero(self.outline_noise < self.error["chi"]).tolist():
            has_seen = (assured > self.outline[at]) & (_MADE_OF * self.tau > self.slow_time[at])
            if has_seen[:at].any() and has_seen[at + 1 :].any():
                unlucky.append(at)
        return unlucky

    def seen_from(self, top: int) -> tuple[Floats, Floats]:
        """Return ln chi and its error as they bear on the maximum at the index `top`. A point's
        slow states count only if they are no slower than the switches that make that maximum."""
        alike = _MADE_OF * self.tau[top] > self.slow_time
        return (
            np.where(alike, self.log["chi"], self.outline),
            np.where(alike, self.error["chi"], self.outline_noise),
        )

    def smoothed(self, reach: int) -> tuple[Floats, Floats]:
        """Return the outline and its noise, averaged over `reach` points on either side."""
        weight, window = self.outline_noise**-2, np.ones(2 * reach + 1)
        total = np.convolve(weight, window, "same")
        return np.convolve(weight * self.outline, window, "same") / total, total**-0.5


def _credible_errors(rate: Floats, log: Floats, stated: Floats) -> Floats:
    """Return the stated errors, with missing ones filled in. Where the curve is plainly rougher
    than the errors explain, they are raised to its scatter."""
    known = np.isfinite(log)
    x, y, error = rate[known], log[known], stated[known]
    # The scatter is itself an estimate, the rougher the fewer the points.
    margin = 1 + 10 / max(len(x), 1)
    missing = np.isnan(error)
    if missing.any():
        largest = error[~missing].max(initial=0.0)
        # Too few points to show their scatter: trust no more than a doubling.
        scatter = margin * _scatter(x, y, np.ones(len(x))) if len(x) > 5 else 0.1
        error[missing] = max(largest, scatter)
    error = np.maximum(error, _LEAST_ERROR)
    # Noise turns at two points in three; a curve turns only at its peaks and valleys.
    turning = np.diff(np.sign(np.diff(y))) != 0
    if len(x) >= 10 and turning.mean() > 0.45:
        rough = _scatter(x, y, error)
        if rough > margin:
            error *= rough * margin
    full = np.full(len(log), np.nan)
    full[known] = error
    return full


def _scatter(x: Floats, y: Floats, error: Floats) -> float:
    """Return the typical distance of a point from the chord of its neighbours, in errors."""
    excess, spread = above_chord(x, y, error)
    return float(np.quantile(np.abs(excess / spread), 0.68))


def above_chord(x: Floats, y: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Return the height of each inner point above the chord of its neighbours, and its error."""
    right = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    excess = y[1:-1] - (1 - right) * y[:-2] - right * y[2:]
    variance = error[1:-1] ** 2 + ((1 - right) * error[:-2]) ** 2 + (right * error[2:]) ** 2
    return excess, np.sqrt(variance)
