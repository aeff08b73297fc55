"""Values and errors from the sums of independent chains. It knows no engine, model or method.

An observable is a function of the sums, and one jackknife gives its noise. An error joins that with
a few named bounds on biases in quadrature: see TERMS in types/estimates.py.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qscli.analysis.relaxation import (
    SIGNIFICANT,
    Residual,
    by_start,
    lost_by_chance,
    residual,
    unseen,
)
from qscli.types.arrays import Floats
from qscli.types.populations import ABSORPTIONS, SUM_N, SUM_N2, TIME, PopulationRecord

_PARTS = 8  # of a window, in time


def _mean(sums: Floats) -> Floats:
    return sums[..., SUM_N] / sums[..., TIME]


def _variance(sums: Floats) -> Floats:
    return np.maximum(sums[..., SUM_N2] / sums[..., TIME] - _mean(sums) ** 2, 0)


OBSERVABLES: dict[str, Callable[[Floats], Floats]] = {
    "mean_active": _mean,
    "chi": lambda sums: _variance(sums) / _mean(sums),
    "moment_ratio": lambda sums: 1 + _variance(sums) / _mean(sums) ** 2,
    "absorption_rate": lambda sums: sums[..., ABSORPTIONS] / sums[..., TIME],
}


@dataclass(frozen=True)
class Estimate:
    value: float
    terms: Mapping[str, float]  # of its error; NaN where there is too little to tell
    scatter: float  # the noise before it is widened for the number of chains
    quick: float  # the part of that which shows between the parts of a chain's time
    unshared: float  # and that between its groups of copies

    @property
    def error(self) -> float:
        return math.hypot(*self.terms.values())

    @property
    def bias(self) -> float:
        """The part of the error that only a longer relaxation lowers."""
        return math.hypot(self.terms["start"], self.terms["memory"])


def widening(chains: int) -> float:
    """The standard deviation of Student's t. An error from the scatter of so many chains needs this
    factor for the misses to be one error in the root mean square."""
    return math.sqrt((chains - 1) / (chains - 3)) if chains > 3 else math.nan


def estimate(
    chains: Sequence[PopulationRecord], recovery_rate: float
) -> tuple[dict[str, Estimate], Residual]:
    cells = np.array([_in_parts(chain.sums) for chain in chains])
    shorter = np.array([chain.half_memory.sum(axis=(0, 1)) for chain in chains])
    starts = [np.flatnonzero([own.low == low for own in chains]) for low in (False, True)]
    starts = [places for places in starts if len(places)]
    values, noises, memory, of_starts = {}, {}, {}, {}
    with np.errstate(all="ignore"):
        for name, observe in OBSERVABLES.items():
            values[name], influence = _jackknife(observe, cells)
            each = influence.sum(axis=(1, 2))
            within = np.array([_within_chains(influence[own], cells[own]) for own in starts])
            quick, unshared = np.hypot.reduce(within, axis=0).tolist()
            pooled = max(quick, unshared) / math.sqrt(len(starts))  # twice the degrees of freedom
            of_starts[name] = [
                max(float(noise.max()), pooled) * len(chains) / len(own)
                for noise, own in zip(within, starts, strict=True)
            ]
            noises[name] = _noise(_scatter(each), quick, unshared), quick, unshared
            other, its_influence = _jackknife(observe, shorter)
            memory[name] = abs(values[name] - other), _scatter(each - its_influence)
        sides = by_start(chains)
        left = residual(sides, values, of_starts)
        missed = unseen(sides, values, recovery_rate)
    lost = lost_by_chance(left, max(own.wandering for own in chains), values)
    wider = widening(len(chains)) if min(len(own.sums) for own in chains) >= _PARTS else math.nan
    estimates = {}
    for name, value in values.items():
        change, its_error = memory[name]
        terms = {
            "noise": wider * noises[name][0],
            "start": left.shifts[name],
            "memory": max(change if change > SIGNIFICANT * its_error else 0.0, lost[name]),
            "unseen": missed[name],
        }
        estimates[name] = Estimate(value, terms, *noises[name])
    return estimates, left


def _in_parts(sums: Floats) -> Floats:
    """Blocks joined into _PARTS of about equal duration."""
    time = np.nan_to_num(sums[..., TIME].sum(axis=1))
    part = (_PARTS * (np.cumsum(time) - time / 2) / (time.sum() or 1)).astype(int)
    parts = np.zeros((_PARTS, *sums.shape[1:]))
    np.add.at(parts, np.minimum(part, _PARTS - 1), sums)
    return parts


def _jackknife(observe: Callable[[Floats], Floats], cells: Floats) -> tuple[float, Floats]:
    """The value from all cells, and how much it falls without each."""
    total = cells.reshape(-1, cells.shape[-1]).sum(axis=0)
    return float(observe(total)), observe(total) - observe(total - cells)


def _scatter(influence: Floats) -> float:
    return math.sqrt(len(influence) * influence.var(ddof=1))


def _noise(between_chains: float, *within_chains: float) -> float:
    """What shows within the chains misses some noise, but has many degrees of freedom. So it is a
    floor, which keeps a few chains from agreeing by chance."""
    return max(between_chains, *within_chains)


def _within_chains(influence: Floats, cells: Floats) -> list[float]:
    """The noise that shows within chains of one start: between the parts of their time, and between
    their groups of copies. What the chains have in common, such as a drift, is left out."""
    noises = []
    for other in (2, 1):
        own, time = influence.sum(axis=other), cells[..., TIME].sum(axis=other)
        for axis in (1, 0):
            share = np.nan_to_num(time / time.sum(axis=axis, keepdims=True))
            own = own - share * own.sum(axis=axis, keepdims=True)
        freedom = max((own.shape[0] - 1) * (own.shape[1] - 1), 1)
        noises.append(math.sqrt(float((own**2).sum()) * own.size / freedom))
    return noises
