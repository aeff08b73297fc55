"""Values and errors from the sums of independent chains. It knows no engine, model or method.

An observable is a function of the sums, and one jackknife gives its noise. An error joins that with
a few named bounds on biases in quadrature: see TERMS, and docs/statistics.md.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qscli.analysis.extinction import HUB_SLOPE, MISSED_EPISODES
from qscli.types.arrays import Floats
from qscli.types.populations import (
    ABSORPTIONS,
    DURATION,
    MEAN,
    SUM_N,
    SUM_N2,
    TIME,
    VARIANCE,
    PopulationRecord,
)

TERMS = (
    "noise",  # the scatter of the chains
    "start",  # how far the chains from a high and from a low start are from their mean
    "drift",  # the change from the first half of the window to the second, extrapolated
    "memory",  # the change in SQS's values when its weights remember half as long
    "unseen",  # episodes of the states that the relaxation has shown, too rare for the window
)
_PARTS = 4  # of a window, in time
# A difference counts as a bias beyond so many of its standard errors. Chance gives one in 2% of
# the looks at each observable, and it then costs only time.
_SIGNIFICANT = 2.33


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
_DECISIVE = ("mean_active", "chi")  # a bias that shows in one of these counts for all


@dataclass(frozen=True)
class Estimate:
    value: float
    terms: Mapping[str, float]  # of its error; NaN where there is too little to tell
    scatter: float  # the noise before it is widened for the number of chains

    @property
    def error(self) -> float:
        return math.hypot(*self.terms.values())

    @property
    def bias(self) -> float:
        """The part of the error that only a longer relaxation lowers."""
        return math.hypot(self.terms["start"], self.terms["drift"], self.terms["memory"])


def widening(chains: int) -> float:
    """The standard deviation of Student's t. An error from the scatter of so many chains needs this
    factor for the misses to be one error in the root mean square."""
    return math.sqrt((chains - 1) / (chains - 3)) if chains > 3 else math.nan


def estimate(chains: Sequence[PopulationRecord], recovery_rate: float) -> dict[str, Estimate]:
    cells = np.array([_in_parts(chain.sums) for chain in chains])
    low = np.array([chain.low for chain in chains])
    total = cells.sum(axis=(0, 1, 2))
    starts = [cells[side].sum(axis=(0, 1, 2)) for side in (low, ~low) if side.any()]
    halves = [half.sum(axis=(0, 1, 2)) for half in np.split(cells, 2, axis=1)]
    shorter = np.array([chain.half_memory.sum(axis=(0, 1)) for chain in chains])
    # A bias that falls as 1 / t or faster is at most the change between the halves, times this.
    ahead = 1 + 2 * chains[0].start / chains[0].duration

    values, noises, biases, shown = {}, {}, {}, set()
    with np.errstate(all="ignore"):
        for name, observe in OBSERVABLES.items():
            value = values[name] = float(observe(total))
            influence = value - observe(total - cells)
            each = influence.sum(axis=(1, 2))
            floor = _within_chains(influence, cells[..., TIME])
            noise = max(_scatter(each, low), floor)
            noises[name] = max(_scatter(each), floor), noise
            memory = value - float(observe(shorter.sum(axis=0)))
            of_memory = each - observe(shorter.sum(axis=0)) + observe(shorter.sum(axis=0) - shorter)
            found = {  # each with its standard error
                "start": (max(abs(float(observe(own)) - value) for own in starts), noise),
                "drift": (
                    ahead * abs(float(observe(halves[1]) - observe(halves[0]))),
                    2 * ahead * noise,
                ),
                "memory": (abs(memory), _scatter(of_memory) * widening(len(chains))),
            }
            biases[name] = {term: size for term, (size, _) in found.items()}
            if name in _DECISIVE:
                shown |= {
                    term for term, (size, error) in found.items() if size > _SIGNIFICANT * error
                }
        unseen = _unseen(chains, values, recovery_rate)
    if "start" in shown:  # it bounds what the starts still do, a drift included
        shown.discard("drift")
    estimates = {}
    for name, value in values.items():
        scatter = noises[name]["start" in shown]
        terms = {"noise": scatter * widening(len(chains))}
        terms |= {term: size * (term in shown) for term, size in biases[name].items()}
        if min(len(chain.sums) for chain in chains) < _PARTS:
            terms["noise"] = math.nan
        estimates[name] = Estimate(value, terms | {"unseen": unseen[name]}, scatter)
    return estimates


def _in_parts(sums: Floats) -> Floats:
    """Blocks joined into _PARTS of about equal duration."""
    time = np.nan_to_num(sums[..., TIME].sum(axis=1))
    part = (_PARTS * (np.cumsum(time) - time / 2) / (time.sum() or 1)).astype(int)
    return np.array([sums[np.minimum(part, _PARTS - 1) == at].sum(axis=0) for at in range(_PARTS)])


def _scatter(influence: Floats, low: Floats | None = None) -> float:
    """The jackknife error from the influence of each chain; with `low`, round the mean of its
    own start."""
    sides = [influence] if low is None else [influence[low == side] for side in set(low.tolist())]
    squares = sum(float(((own - own.mean()) ** 2).sum()) for own in sides)
    return math.sqrt(squares * len(influence) / max(len(influence) - len(sides), 1))


def _within_chains(influence: Floats, time: Floats) -> float:
    """The noise that shows within the chains: between the parts of their time, or between their
    groups of copies. Each misses some noise, but has many degrees of freedom, so it is a floor that
    keeps a few chains from agreeing by chance."""
    variances = []
    for other in (1, 2):
        own, share = influence.sum(axis=other), time.sum(axis=other)
        own = own - own.sum(axis=1, keepdims=True) * share / share.sum(axis=1, keepdims=True)
        variances.append(float((own**2).sum()) * own.shape[1] / (own.shape[1] - 1))
    return math.sqrt(max(variances))


def _unseen(
    chains: Sequence[PopulationRecord], values: Mapping[str, float], recovery_rate: float
) -> dict[str, float]:
    """What MISSED_EPISODES more of each slow state would add.

    A state that differs by D sites and lasts for a time T shows while the copies relax: it adds D T
    to the integral of their mean's distance from <n>, and D^2 T / 2 to that of their variance. A
    state far below <n> counts less, since n seldom gets there: see HUB_SLOPE.
    """
    mean, variance = values["mean_active"], values["mean_active"] * values["chi"]
    episodes = MISSED_EPISODES / sum(chain.copies * chain.duration for chain in chains)
    shift = spread = 0.0
    for chain in chains:
        past = chain.past[: len(chain.past) - len(chain.sums)]
        distance, excess = np.abs(past[:, MEAN] - mean), np.maximum(past[:, VARIANCE] - variance, 0)
        depth = np.minimum(distance + excess / distance, mean)
        reached = recovery_rate * np.exp(-HUB_SLOPE * depth / math.sqrt(variance or 1e-300))
        rate = np.where(past[:, MEAN] < mean, np.fmin(reached, episodes), episodes)
        alike = sum(other.low == chain.low for other in chains)
        shift += float((rate * past[:, DURATION] * distance).sum()) / alike
        spread += 2 * float((rate * past[:, DURATION] * excess).sum()) / alike
    shifts = {"mean_active": shift, "chi": spread / mean, "moment_ratio": spread / mean**2}
    return shifts | {"absorption_rate": 0.0}
