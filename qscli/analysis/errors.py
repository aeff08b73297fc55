"""Standard errors from blocks, by the jackknife, and the test for drift."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis.feedback import Fluctuation, Memory
from qscli.analysis.observables import (
    ABSORPTIONS,
    TIME,
    Floats,
    Histogram,
    influences,
    observe,
)

# Blocks are joined into the largest of these numbers of groups that leaves each group
# _GROUP_TAUS autocorrelation times long, which understates a variance by at most 1 / _GROUP_TAUS.
_GROUPS = (12, 24, 48, 96)
_GROUP_TAUS = 25


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float  # NaN with too few blocks
    measured: Fluctuation
    memory_factor: float  # by which the restart rule's memory has multiplied the error


def jackknife_error(leave_one_out: Floats) -> float:
    count = len(leave_one_out)
    return math.sqrt((count - 1) * float(np.var(leave_one_out)))


def _join(blocks: Floats, groups: int) -> Floats:
    return np.add.reduceat(blocks, np.arange(groups) * len(blocks) // groups)


def _leave_one_out(blocks: Floats, origin: int, groups: int) -> dict[str, Floats]:
    joined = _join(blocks, groups)
    return observe(joined.sum(axis=0) - joined, origin)


def _ratio(numerator: float, denominator: float) -> float:
    return float(numerator / denominator) if denominator else 0.0


def estimate(
    blocks: Floats, origin: int, histogram: Histogram, memory: Memory
) -> dict[str, Estimate]:
    total = blocks.sum(axis=0)
    values = {name: float(value) for name, value in observe(total, origin).items()}
    time, rate = float(total[TIME]), float(total[ABSORPTIONS] / total[TIME])
    if len(blocks) < _GROUPS[0]:
        unknown = Fluctuation(time, rate, len(blocks), *[math.nan] * 5)
        return {name: Estimate(value, math.nan, unknown, 1.0) for name, value in values.items()}
    influence = influences(values)
    spread, shift = {}, {}
    for name in values:
        spread[name], shift[name] = influence[name].moments(histogram, values["mean_active"])

    for groups in reversed([count for count in _GROUPS if count <= len(blocks)]):
        without = _leave_one_out(blocks, origin, groups)
        errors = {name: jackknife_error(without[name]) for name in values}
        taus = {name: _ratio(time * errors[name] ** 2, 2 * spread[name]) for name in values}
        if time / groups >= _GROUP_TAUS * max(taus["mean_active"], taus["chi"]):
            break

    estimates = {}
    deviation = {name: without[name] - without[name].mean() for name in values}
    for name, value in values.items():
        covariance = (groups - 1) * float(np.mean(deviation[name] * deviation["mean_active"]))
        kinship = max(influence[name].kinship(total, values), 0)
        measured = Fluctuation(
            time,
            rate,
            groups,
            taus[name],
            kinship_tau=_ratio(kinship, time * spread[name]),
            mean_tau=taus["mean_active"],
            correlation=_ratio(covariance, errors[name] * errors["mean_active"]),
            response=_ratio(
                shift[name] * errors["mean_active"], shift["mean_active"] * errors[name]
            ),
        )
        factor = math.sqrt(memory.factor(measured, groups))
        estimates[name] = Estimate(value, errors[name] * factor, measured, factor)
    # Where activity comes in rare bursts, chi peaks as a function of their number. There its
    # error is of second order, which a jackknife does not see.
    mean, chi = estimates["mean_active"], estimates["chi"]
    curvature = math.sqrt(2) * mean.error**2 / mean.value
    estimates["chi"] = replace(chi, error=math.hypot(chi.error, curvature))
    return estimates


def drift(blocks: Floats, origin: int) -> dict[str, list[tuple[float, float]]]:
    """How the first sixth and the first half differ from the second half, with errors.

    The noise is judged from the second half alone, since a transient would inflate its own.
    """
    half = len(blocks) // 2
    late = blocks[half:].sum(axis=0)
    reference = observe(late, origin)
    without = _leave_one_out(blocks[half:], origin, min(_GROUPS[1], len(blocks) - half))
    changes: dict[str, list[tuple[float, float]]] = {name: [] for name in reference}
    for count in (len(blocks) // 6, half):
        early = blocks[:count].sum(axis=0)
        scale = math.sqrt(1 + late[TIME] / early[TIME])
        for name, value in observe(early, origin).items():
            changes[name].append(
                (float(reference[name] - value), jackknife_error(without[name]) * scale)
            )
    return changes
