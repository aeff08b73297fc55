"""The term `memory`: what the memory of RAT or SQS hides from the scatter of the sums.

On the event loop both rules restart from their own past, so a fluctuation returns for longer than
a part of a window lasts. Many independent chains show that in their scatter. A few chains, or the
forks of one pilot, need the linear response that is worked out here.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qscli.analysis.estimator import SIGNIFICANT, Estimates, jackknife, parts_of, scatter_of
from qscli.analysis.observables import OBSERVABLES
from qscli.analysis.relaxation import Residual
from qscli.types.arrays import Floats
from qscli.types.point_spec import PointSpec
from qscli.types.populations import PopulationRecord
from qscli.types.sums import Histogram

# A fluctuation in what the rule remembers comes back times a gain. That is the autocorrelation time
# times the rate of absorptions: the share of the time that still feels the last restart. It is
# greatest where the restarted sites do not meet, as in a branching process.
LARGEST_GAIN = 0.5
# RAT restarts at n_a, where the future depends on n more steeply than on average. This is the most
# that exactly solved stars and cliques give: `python -m verification.calibration`.
RAT_STEEPNESS = 1.35
_NUDGE = 1e-4  # of the time, for a derivative
_BY_CHANCE = 0.5  # twice the variance of the log of the weights that their memory covers


def feedback(
    spec: PointSpec, plain: Estimates, histogram: Histogram, chains: int, forked: bool
) -> dict[str, float]:
    """Of so many chains that are cut into parts. `forked` ones began with one memory."""
    time, rate = float(histogram.time.sum()), plain["absorption_rate"].value
    weight, lengths = histogram.time / time, (time / chains, parts_of(chains), chains**forked)
    shifts = {}
    for name, function in _functions_of_n(histogram, spec.recovery_rate).items():
        own, variance = plain[name], float((weight * function**2).sum())
        tau = time * own.quick**2 / (2 * variance) if variance else 0.0
        shifts[name] = own.scatter * math.sqrt(_added(spec, tau, rate, *lengths))
    following = _following(shifts["mean_active"], histogram, spec.recovery_rate)
    if spec.method == "rat":  # it remembers nothing of n but its mean
        return following
    return {name: max(shifts[name], following[name]) for name in shifts}


def stale_restarts(
    excess: float, tau: float, plain: Estimates, histogram: Histogram, recovery_rate: float
) -> dict[str, float]:
    """The biases from RAT's restarting with n_a, where that exceeds <n> by so much."""
    gain = _gain_of_rat(tau * plain["absorption_rate"].value)
    return _following(abs(excess) * gain / (1 - gain), histogram, recovery_rate)


def _gain_of_rat(gain: float) -> float:
    return min(RAT_STEEPNESS * gain, LARGEST_GAIN)


def _following(shift: float, histogram: Histogram, recovery_rate: float) -> dict[str, float]:
    """What larger restarts do to each observable, where they shift <n> so far. In a birth-death
    chain, they raise P(n) in one proportion above the restart."""
    functions = _functions_of_n(histogram, recovery_rate)
    weight = histogram.time * (functions["mean_active"] > 0)
    responses = {name: abs(float((weight * own).sum())) for name, own in functions.items()}
    scale = shift / (responses["mean_active"] or math.inf)
    return {name: scale * own for name, own in responses.items()}


def _functions_of_n(histogram: Histogram, recovery_rate: float) -> dict[str, Floats]:
    """To first order, each observable's deviation is the time average of one."""
    n, time = histogram.n, histogram.time
    at_n = np.column_stack([np.ones(len(n)), n, n * n, n == 1, recovery_rate * (n == 1)])
    total = (time[:, None] * at_n).sum(axis=0)
    nudged = total + _NUDGE * time.sum() * at_n
    return {name: (own(nudged) - own(total)) / _NUDGE for name, own in OBSERVABLES.items()}


def _added(
    spec: PointSpec, tau: float, absorption_rate: float, window: float, parts: int, sharing: int
) -> float:
    """The variance that the memory adds, over the variance between so many parts of each window.
    `sharing` chains began their windows with one memory."""
    gain = tau * absorption_rate
    if spec.method == "rat":
        return 1 / (1 - _gain_of_rat(gain)) ** 2 - 1
    if spec.method != "sqs" or not gain > 0:
        return 0.0
    # The store is a sample of n_conf configurations. Its noise adds a slow mode to that of n.
    gain, rate = min(gain, LARGEST_GAIN), spec.replacement_rate
    fast = gain / absorption_rate
    slow = (fast + gain**2 / rate) / (1 - gain) ** 2 - fast
    span = window * (1 - gain) * rate / spec.n_conf  # in the time scale of that mode
    shared = (sharing - 1) * math.expm1(-span) ** 2 / (2 * span)
    return slow * (_averaged(span) + shared - _averaged(span / parts)) / tau


def _averaged(span: float) -> float:
    """The share of a mode's autocorrelation time that shows in averages over so many of them."""
    return 1 + math.expm1(-span) / span


def of_weights(
    chains: Sequence[PopulationRecord], estimates: Estimates, left: Residual
) -> dict[str, float]:
    """On the replica engine, the weights of SQS remember only so many looks."""
    lost = _lost_by_chance(left, max(own.wandering for own in chains), estimates)
    sums = np.array([own.sums.sum(axis=(0, 1)) for own in chains])
    shorter = np.array([own.half_memory.sum(axis=(0, 1)) for own in chains])
    shifts = {}
    with np.errstate(all="ignore"):
        for name, observe in OBSERVABLES.items():
            (value, influence), (other, its) = (jackknife(observe, own) for own in (sums, shorter))
            change = abs(value - other)
            shifts[name] = max(
                change * (change > SIGNIFICANT * scatter_of(influence - its)), lost[name]
            )
    return shifts


def _lost_by_chance(left: Residual, wandering: float, estimates: Estimates) -> Mapping[str, float]:
    """The copies descend from ever fewer ancestors, in about the time 1 / `wandering`. A state that
    has taken as long to fade may belong to the true one, and be lost by chance."""
    state, mean = left.slowest, estimates["mean_active"].value
    size = state.size if state and state.duration * wandering > _BY_CHANCE else 0.0
    relative = {name: own.value * size / mean for name, own in estimates.items()}
    return relative | {"mean_active": size, "chi": size * (1 + size) / mean}
