"""Automatic lengths: which part of a timeline is stationary, and whether it is enough."""

import math
from dataclasses import dataclass

from qscli.analysis.errors import Estimate, drift, estimate
from qscli.analysis.observables import ABSORPTIONS, STEPS, TIME
from qscli.simulation.methods import METHODS
from qscli.simulation.timeline import BLOCKS, Timeline
from qscli.types.point_spec import PointSpec

CHI_FLOOR = 0.01  # a smaller chi needs only the absolute error that would do for this one
# The fewest groups of the jackknife, each of its least length. In a shorter average the
# autocorrelation time has not been seen to level off, and may be many times larger.
SHORTEST_TAUS = 300
DEEP_STEPS = 2 * 10**8  # spent on chi deep in the active phase, where 1% could take days
_DEEP_VARIANCE = 1e-3  # of n, relative, below which a point is that deep

# Drift, in standard errors. Dropping one more segment costs little, so the search is strict;
# a warning about fixed times must not be a false alarm, so that is lenient.
_SUSPECT_DRIFT = 2.5
_CERTAIN_DRIFT = 4.5
_NEGLIGIBLE_DRIFT = 0.1  # of the precision


def least_steps(spec: PointSpec, sites: int) -> int:
    """Before any verdict. A slow drift shows only against a long baseline, and a finer
    precision makes a slower one matter. The floor takes a blink, and lets a small network show
    a cluster that is only rarely active."""
    return max(6 * sites, round(min(500 / spec.precision**2, 5e7)), 2 * 10**6)


@dataclass(frozen=True)
class Verdict:
    dropped: int  # leading segments that count as relaxation
    estimates: dict[str, Estimate]
    drift: float  # in standard errors; 0 if it is too small to matter
    shortfall: float  # the larger of the two errors, in units of what the precision allows
    taus: float  # the averaging time in autocorrelation times
    deep: bool  # the precision may take days, so the run ends at DEEP_STEPS unless told otherwise
    unseen: str = ""  # "absorptions" or "hub", if the precision is missed for want of those

    @property
    def steady(self) -> bool:
        return self.drift < _SUSPECT_DRIFT

    @property
    def drifts(self) -> bool:
        return self.drift >= _CERTAIN_DRIFT

    @property
    def remaining(self) -> float:
        """How many times as long the averaging has to be."""
        return max(self.shortfall**2, SHORTEST_TAUS / self.taus)


def judge(timeline: Timeline, spec: PointSpec, may_drop: bool) -> Verdict:
    """Drop the fewest segments, and at most half, that leave no sign of drift."""
    for dropped in range(len(timeline) // BLOCKS // 2 + 1 if may_drop else 1):
        verdict = _judge_rest(timeline, spec, dropped)
        if verdict.steady:
            break
    return verdict


def allowed_errors(estimates: dict[str, Estimate], spec: PointSpec) -> dict[str, float]:
    """The errors that meet the precision."""
    return {
        "mean_active": spec.precision * estimates["mean_active"].value,
        "chi": spec.precision * max(estimates["chi"].value, CHI_FLOOR),
    }


def shortfall_of(estimates: dict[str, Estimate], spec: PointSpec) -> float:
    allowed = allowed_errors(estimates, spec)
    return max(estimates[name].error / allowed[name] for name in allowed)


def _judge_rest(timeline: Timeline, spec: PointSpec, dropped: int) -> Verdict:
    blocks = timeline.blocks(dropped)
    memory = METHODS[spec.method].memory(spec, timeline.time_at(dropped * BLOCKS))
    estimates = estimate(blocks, timeline.origin, timeline.histogram(dropped), memory)
    if len(blocks) < BLOCKS or blocks[:, STEPS].sum() < len(blocks):
        return Verdict(dropped, estimates, 0.0, math.inf, 1.0, False)
    mean, chi = estimates["mean_active"], estimates["chi"]
    allowed = allowed_errors(estimates, spec)
    changes = drift(blocks, timeline.origin)
    significance = [
        abs(change) / (noise * estimates[name].memory_factor) if noise else math.inf
        for name in allowed
        for change, noise in changes[name]
        if abs(change) > _NEGLIGIBLE_DRIFT * allowed[name]
    ]
    tau = max(mean.measured.tau, chi.measured.tau)
    return Verdict(
        dropped,
        estimates,
        drift=max(significance, default=0.0),
        shortfall=shortfall_of(estimates, spec),
        taus=blocks[:, TIME].sum() / tau if tau else math.inf,
        deep=not blocks[:, ABSORPTIONS].any() and chi.value < _DEEP_VARIANCE * mean.value,
    )
