"""Bounds on how often an activity dies out, where a chain is too short to see that."""

import math

import numpy as np

from qscli.analysis.unseen import MISSED_EPISODES
from qscli.types.records import ExtinctionRecord

_UNIFORM_CHI = 1.0  # sites that fluctuate less than independent ones form no parts
_TAIL = 0.05  # of the time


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
