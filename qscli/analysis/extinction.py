"""Bounds on how often an activity dies out, where a chain is too short to see that."""

import math

import numpy as np

from qscli.types.records import ExtinctionRecord

# Where none of a kind of episode has been seen, so many are still expected once in ten runs.
MISSED_EPISODES = math.log(10)
# The least -ln P(1) for each standard deviation in <n>. Stars have the least, since a hub's
# activity collapses in one long pause of one site. `python -m verification.calibration` derives it.
HUB_SLOPE = 1.2
_UNIFORM_CHI = 1.0  # sites that fluctuate less than independent ones form no parts
_TAIL = 0.05  # of the time


def greatest_p_one(mean: float, variance: float) -> float:
    """About the most that any activity with these moments would give."""
    return math.exp(-HUB_SLOPE * mean / math.sqrt(variance)) if variance else 0.0


def greatest_rate(probe: ExtinctionRecord, recovery_rate: float) -> float:
    """The larger of two bounds, since each can fail alone.

    The descent follows the likeliest quick way down, and so finds the pause of a hub. It can miss a
    slow one, part by part, but that shows in the tail: the flux of healings, n P(n), is continued
    to n = 1 as an exponential, where the true one falls faster.
    """
    histogram = probe.histogram
    time = float(histogram.time.sum())
    unseen = (probe.absorptions + MISSED_EPISODES) / time
    if probe.absorptions:
        return unseen
    flux = recovery_rate * histogram.n * histogram.time / time
    quick, weight = float(flux.max()) * probe.descent, histogram.time / time
    mean = (weight * histogram.n).sum()
    if quick and (weight * (histogram.n - mean) ** 2).sum() < _UNIFORM_CHI * mean:
        return min(quick, unseen)
    end = 1 + int(np.searchsorted(np.cumsum(histogram.time), _TAIL * time))
    depth = float((flux[:end] * np.arange(end)[::-1]).sum() / flux[:end].sum())
    ratio = depth / (1 + depth)  # of the geometric distribution with that mean
    tail = float(flux[:end].sum()) * (1 - ratio) * math.pow(ratio, histogram.first + end - 2)
    return min(max(tail, quick), unseen)
