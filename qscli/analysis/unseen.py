"""The error term `unseen`: a bound on the effect of states too rare for a window to have seen."""

import math
from collections.abc import Mapping

import numpy as np

from qscli.analysis.observables import shifts_of
from qscli.analysis.relaxation import Sides, window_means
from qscli.types.arrays import Floats
from qscli.types.sums import DURATION, MEAN, VARIANCE

# If ln 10 = 2.3 episodes of a state are expected in a window, one run in ten sees none.
MISSED_EPISODES = math.log(10)
# A lower bound on -ln P(n = 1), divided by <n> / (the standard deviation of n). Stars have the
# lowest ratio, since a hub's activity collapses in one long pause of one site.
# `python -m verification.calibration` derives it.
HUB_SLOPE = 1.2


def missed_share(duration: Floats | float, rate: Floats | float, time: float) -> Floats:
    """Return the share of the time that an average over `time` may have missed of a state.

    The state's episodes last for `duration` and begin at no more than `rate`, so the share is
    min(MISSED_EPISODES / time, rate) * duration.
    """
    return np.asarray(np.minimum(MISSED_EPISODES / time, rate) * duration)


def falling_rate(depth: Floats | float, variance: float, recovery_rate: float) -> Floats:
    """Return a bound on the rate at which n falls `depth` sites below its mean. The bound is
    recovery_rate * exp(-HUB_SLOPE * depth / sqrt(variance))."""
    return np.asarray(recovery_rate * np.exp(-HUB_SLOPE * depth / (math.sqrt(variance) or 1e-300)))


def in_relaxation(
    sides: Sides, values: Mapping[str, float], recovery_rate: float
) -> dict[str, float]:
    """Return the term `unseen` of each observable, from the states that the populations went
    through while they relaxed.

    A state that differs by D sites and lasts for a time T adds D T to the integral of the distance
    of the copies' mean from <n>, and D^2 T / 2 to the integral of their variance.
    """
    final, mean = window_means(sides), values["mean_active"]
    time = sum(chain.copies * chain.duration for side in sides for chain in side)
    shift = spread = 0.0
    for side in sides:
        past = np.concatenate([chain.past[: len(chain.past) - len(chain.sums)] for chain in side])
        distance = np.abs(past[:, MEAN] - final[MEAN])
        excess = np.maximum(past[:, VARIANCE] - final[VARIANCE], 0)
        depth = np.fmin(distance + excess / distance, mean)
        falling = falling_rate(depth, mean * values["chi"], recovery_rate)
        rate = np.where(past[:, MEAN] < mean, falling, math.inf)
        share = missed_share(past[:, DURATION] / len(side), rate, time)
        shift += float((share * distance).sum())
        spread += 2 * float((share * excess).sum())
    return shifts_of(shift, spread, values)
