"""The term `unseen`: one bound for the states that are too rare for a window to have seen."""

import math
from collections.abc import Mapping

import numpy as np

from qscli.analysis.observables import shifts_of
from qscli.analysis.relaxation import Sides, window_means
from qscli.types.arrays import Floats
from qscli.types.sums import DURATION, MEAN, VARIANCE

# Where none of a kind of episode has been seen, so many are still expected once in ten runs.
MISSED_EPISODES = math.log(10)
# The least -ln P(1) for each standard deviation in <n>. Stars have the least, since a hub's
# activity collapses in one long pause of one site. `python -m verification.calibration` derives it.
HUB_SLOPE = 1.2


def missed_share(duration: Floats | float, rate: Floats | float, time: float) -> Floats:
    """Of the time, that an average so long may have missed of a state. Its episodes last for this
    duration, and begin at no more than this rate."""
    return np.asarray(np.minimum(MISSED_EPISODES / time, rate) * duration)


def falling_rate(depth: Floats | float, variance: float, recovery_rate: float) -> Floats:
    """A bound on the rate at which n falls so far below its mean."""
    return np.asarray(recovery_rate * np.exp(-HUB_SLOPE * depth / (math.sqrt(variance) or 1e-300)))


def in_relaxation(
    sides: Sides, values: Mapping[str, float], recovery_rate: float
) -> dict[str, float]:
    """Of the states that populations have been through while they relaxed.

    A state that differs by D sites and lasts for a time T adds D T to the integral of the distance
    of the copies' mean from <n>, and D^2 T / 2 to that of their variance.
    """
    final, mean = window_means(sides), values["mean_active"]
    time = sum(own.copies * own.duration for side in sides for own in side)
    shift = spread = 0.0
    for side in sides:
        past = np.concatenate([own.past[: len(own.past) - len(own.sums)] for own in side])
        distance = np.abs(past[:, MEAN] - final[MEAN])
        excess = np.maximum(past[:, VARIANCE] - final[VARIANCE], 0)
        depth = np.fmin(distance + excess / distance, mean)
        falling = falling_rate(depth, mean * values["chi"], recovery_rate)
        rate = np.where(past[:, MEAN] < mean, falling, math.inf)
        share = missed_share(past[:, DURATION] / len(side), rate, time)
        shift += float((share * distance).sum())
        spread += 2 * float((share * excess).sum())
    return shifts_of(shift, spread, values)
