"""Bounds the rate at which an activity dies out, where a chain is too short to see it do so."""

import math

import numpy as np

from qscli.analysis.unseen import MISSED_EPISODES
from qscli.types.records import ExtinctionRecord

# Below this chi, sites fluctuate less than independent ones, so they form no parts that could die
# out in turn.
_UNIFORM_CHI = 1.0
_TAIL = 0.05  # the share of the time, at the lowest n, that is the tail; a choice


def greatest_rate(probe: ExtinctionRecord, recovery_rate: float) -> float:
    """Return an upper bound on the rate of extinction, from a probe of extinction.

    If the probe has seen absorptions, their count gives the bound. Otherwise it is the larger of
    two bounds, since each can fail alone. The descent by multilevel splitting follows the likeliest
    quick way down, and so finds the pause of a hub. It can miss a slow way, on which the region
    dies out part by part, but that way shows in the lower tail of P(n). So the flux of healings, n
    P(n), is continued to n = 1 as an exponential, whereas the true flux falls faster.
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
