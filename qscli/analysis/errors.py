"""Standard errors from blocks, by the jackknife, and the test for drift."""

import math
from dataclasses import dataclass

import numpy as np

from qscli.analysis.memory import Fluctuation, Memory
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


def _errors(blocks: Floats, origin: int, groups: int) -> dict[str, float]:
    joined = _join(blocks, groups)
    without = observe(joined.sum(axis=0) - joined, origin)
    return {name: jackknife_error(values) for name, values in without.items()}


def estimate(
    blocks: Floats, origin: int, histogram: Histogram, memory: Memory
) -> dict[str, Estimate]:
    total = blocks.sum(axis=0)
    values = {name: float(value) for name, value in observe(total, origin).items()}
    time, rate = float(total[TIME]), float(total[ABSORPTIONS] / total[TIME])
    if len(blocks) < _GROUPS[0]:
        unknown = Fluctuation(time, rate, len(blocks), math.nan, math.nan)
        return {name: Estimate(value, math.nan, unknown, 1.0) for name, value in values.items()}
    influence = influences(values)
    spread = {name: influence[name].variance(histogram, values["mean_active"]) for name in values}

    def tau(name: str, variance_of_average: float) -> float:
        return time * variance_of_average / (2 * spread[name]) if spread[name] else 0.0

    for groups in reversed([count for count in _GROUPS if count <= len(blocks)]):
        errors = _errors(blocks, origin, groups)
        longest = max(tau(name, errors[name] ** 2) for name in ("mean_active", "chi"))
        if time / groups >= _GROUP_TAUS * longest:
            break
    estimates = {}
    for name, value in values.items():
        kinship = max(2 * influence[name].kinship(total, values) / time**2, 0)
        measured = Fluctuation(time, rate, groups, tau(name, errors[name] ** 2), tau(name, kinship))
        factor = math.sqrt(memory.factor(measured, groups))
        estimates[name] = Estimate(value, errors[name] * factor, measured, factor)
    return estimates


def drift(blocks: Floats, origin: int) -> dict[str, list[tuple[float, float]]]:
    """How the first sixth and the first half differ from the second half, with errors.

    The noise is judged from the second half alone, since a transient would inflate its own.
    """
    half = len(blocks) // 2
    late = blocks[half:].sum(axis=0)
    reference = observe(late, origin)
    noise = _errors(blocks[half:], origin, min(_GROUPS[1], len(blocks) - half))
    changes: dict[str, list[tuple[float, float]]] = {name: [] for name in reference}
    for count in (len(blocks) // 6, half):
        early = blocks[:count].sum(axis=0)
        scale = math.sqrt(1 + late[TIME] / early[TIME])
        for name, value in observe(early, origin).items():
            changes[name].append((float(reference[name] - value), noise[name] * scale))
    return changes
