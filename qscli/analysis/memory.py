"""The error term `memory`: the noise that the memory of RAT or SQS hides from the jackknife.

On the event loop both methods restart from the chain's past, so a fluctuation returns for longer
than a part of a window lasts. Many independent chains show that in their scatter. A few chains, or
the forks of one pilot, need the linear response that is worked out here.

On the replica engine, the term covers the limited memory of the weights of SQS.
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

# A fluctuation in what the method remembers comes back multiplied by a gain. The gain is the
# autocorrelation time times the rate of absorptions, which is the share of the time that still
# feels the last restart. It is greatest where the restarted sites do not meet, as in a branching
# process.
LARGEST_GAIN = 0.5
# RAT's gain is larger by this factor, because RAT restarts at n_a, where the future depends on n
# more steeply than on average. This is the most that exactly solved stars and cliques give:
# `python -m verification.calibration`.
RAT_STEEPNESS = 1.35
_NUDGE = 1e-4  # the step of a numerical derivative, as a share of the averaging time
# A state may have been lost by chance if the variance of the log of SQS's weights grows by this
# much while the state fades. It is twice the variance that the memory of the weights covers.
_BY_CHANCE = 0.5


def feedback(
    spec: PointSpec, plain: Estimates, histogram: Histogram, chains: int, forked: bool
) -> dict[str, float]:
    """Return the term `memory` of each observable, for `chains` chains of the event loop that are
    cut into parts. `forked` says that they all began with the memory of one pilot."""
    time, rate = float(histogram.time.sum()), plain["absorption_rate"].value
    weight, lengths = histogram.time / time, (time / chains, parts_of(chains), chains**forked)
    shifts = {}
    for name, function in _functions_of_n(histogram, spec.recovery_rate).items():
        estimate, variance = plain[name], float((weight * function**2).sum())
        tau = time * estimate.quick**2 / (2 * variance) if variance else 0.0
        shifts[name] = estimate.scatter * math.sqrt(_added(spec, tau, rate, *lengths))
    following = _following(shifts["mean_active"], histogram, spec.recovery_rate)
    if spec.method == "rat":  # RAT remembers nothing of n but its mean
        return following
    return {name: max(shifts[name], following[name]) for name in shifts}


def stale_restarts(
    excess: float, tau: float, plain: Estimates, histogram: Histogram, recovery_rate: float
) -> dict[str, float]:
    """Return the bias of each observable when RAT restarts with an n_a that exceeds <n> by
    `excess`. With the gain g, the bias of <n> is |excess| g / (1 - g)."""
    gain = _gain_of_rat(tau * plain["absorption_rate"].value)
    return _following(abs(excess) * gain / (1 - gain), histogram, recovery_rate)


def _gain_of_rat(gain: float) -> float:
    return min(RAT_STEEPNESS * gain, LARGEST_GAIN)


def _following(shift: float, histogram: Histogram, recovery_rate: float) -> dict[str, float]:
    """Return how far each observable moves when larger restarts move <n> by `shift`.

    In a birth-death chain, larger restarts raise P(n) by one common factor above the restart.
    """
    functions = _functions_of_n(histogram, recovery_rate)
    weight = histogram.time * (functions["mean_active"] > 0)
    responses = {
        name: abs(float((weight * function).sum())) for name, function in functions.items()
    }
    scale = shift / (responses["mean_active"] or math.inf)
    return {name: scale * response for name, response in responses.items()}


def _functions_of_n(histogram: Histogram, recovery_rate: float) -> dict[str, Floats]:
    """Return for each observable the function of n whose time average is, to first order, the
    deviation of that observable."""
    n, time = histogram.n, histogram.time
    at_n = np.column_stack([np.ones(len(n)), n, n * n, n == 1, recovery_rate * (n == 1)])
    total = (time[:, None] * at_n).sum(axis=0)
    nudged = total + _NUDGE * time.sum() * at_n
    return {
        name: (observe(nudged) - observe(total)) / _NUDGE for name, observe in OBSERVABLES.items()
    }


def _added(
    spec: PointSpec, tau: float, absorption_rate: float, window: float, parts: int, sharing: int
) -> float:
    """Return the variance that the memory adds, divided by the variance that shows between the
    `parts` parts of each window. `sharing` chains began their windows with the same memory."""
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
    """Return 1 - (1 - exp(-span)) / span. This share of a mode's autocorrelation time shows in an
    average over `span` such times."""
    return 1 + math.expm1(-span) / span


def of_weights(
    chains: Sequence[PopulationRecord], estimates: Estimates, left: Residual
) -> dict[str, float]:
    """Return the term `memory` of each observable on the replica engine.

    The weights of SQS remember only a limited number of looks. The term is the change of the value
    when that memory is halved, if the change is significant. It is at least the effect of a slow
    state that the copies may have lost by chance.
    """
    lost = _lost_by_chance(left, max(chain.wandering for chain in chains), estimates)
    sums = np.array([chain.sums.sum(axis=(0, 1)) for chain in chains])
    shorter = np.array([chain.half_memory.sum(axis=(0, 1)) for chain in chains])
    shifts = {}
    with np.errstate(all="ignore"):
        for name, observe in OBSERVABLES.items():
            (value, influence), (other, other_influence) = (
                jackknife(observe, totals) for totals in (sums, shorter)
            )
            change = abs(value - other)
            shifts[name] = max(
                change * (change > SIGNIFICANT * scatter_of(influence - other_influence)),
                lost[name],
            )
    return shifts


def _lost_by_chance(left: Residual, wandering: float, estimates: Estimates) -> Mapping[str, float]:
    """Return the effect on each observable of a slow state that the copies may have lost.

    The copies descend from ever fewer ancestors, in about the time 1 / `wandering`. A state that
    has taken as long to fade may belong to the true QS distribution, and have been lost by chance.
    """
    state, mean = left.slowest, estimates["mean_active"].value
    size = state.size if state and state.duration * wandering > _BY_CHANCE else 0.0
    relative = {name: estimate.value * size / mean for name, estimate in estimates.items()}
    return relative | {"mean_active": size, "chi": size * (1 + size) / mean}
