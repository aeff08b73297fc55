"""How the populations from a high and from a low start approach each other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.populations import DURATION, MEAN, VARIANCE, PopulationRecord

_NOISE = 0.1  # of the standard deviation of n: over twice what chance leaves between 1,024 copies


class SlowestState(NamedTuple):
    """The gap between the two starts, as if it were size * exp(-t / duration)."""

    size: float
    duration: float


def _at(chains: Sequence[PopulationRecord], times: Floats, column: int) -> Floats:
    middles = [np.cumsum(own.past[:, DURATION]) - own.past[:, DURATION] / 2 for own in chains]
    each = [
        np.interp(times, at, own.past[:, column]) for at, own in zip(middles, chains, strict=True)
    ]
    return np.mean(each, axis=0)


def _gap(chains: Sequence[PopulationRecord], times: Floats) -> Floats:
    high, low = ([own for own in chains if own.low == side] for side in (False, True))
    if not (high and low):
        return np.zeros(len(times))
    return np.abs(_at(high, times, MEAN) - _at(low, times, MEAN))


def _age(chains: Sequence[PopulationRecord]) -> float:
    return min(float(own.past[:, DURATION].sum()) for own in chains)


def slowest_state(chains: Sequence[PopulationRecord]) -> SlowestState | None:
    """The product of the time and such a gap is greatest at its duration. None without a gap."""
    times = _age(chains) * np.geomspace(1e-4, 1, 81)
    gap = _gap(chains, times)
    clear = times * (gap - _NOISE * np.sqrt(_at(chains, times, VARIANCE)))
    clear[np.logical_or.accumulate(clear <= 0)] = 0  # once it has closed, a gap is only noise
    at = int(clear.argmax())
    if clear[at] <= 0:
        return None
    duration = max(float(times[at]), closing_time(chains) if at == len(times) - 1 else 0)
    return SlowestState(float(gap[at] * math.exp(times[at] / duration)), duration)


def closing_time(chains: Sequence[PopulationRecord]) -> float:
    """In which the gap has lately shrunk by a factor e; infinite if it has not shrunk."""
    age = _age(chains)
    spans = np.linspace(0.3, 1, 32).reshape(2, -1) * age
    before, now = (float(_gap(chains, span).mean()) for span in spans)
    if not now:
        return 0.0
    return float(spans[1, 0] - spans[0, 0]) / math.log(before / now) if before > now else math.inf
