"""How often an epidemic dies out, judged from how low it dips in a run that is too short to see."""

import math

import numpy as np

from qscli.analysis.observables import Histogram

_DIPS = 30  # independent ones, in the part of the tail that is followed
_WIDEST_TAIL = 0.1
# A hub's activity collapses in one long pause of one site, so its tail is far heavier than its
# ordinary dips suggest. Both figures are from stars, which can be solved exactly.
_HUB_SLOPE = 1.2  # -ln P(1) for each standard deviation in <n>; stars show 1.1 to 1.8
_HUB_CAUTION = 10


def greatest_p_one(mean: float, variance: float) -> float:
    """About the most that a hub would give."""
    return math.exp(-_HUB_SLOPE * mean / math.sqrt(variance)) if variance else 0.0


def likely_p_one(histogram: Histogram, variance: float, taus: float, hub: bool) -> float:
    """To an order of magnitude, and rather too high, from so many autocorrelation times.

    The flux of healings, n P(n), is continued to n = 1: exponentially where a hub holds the
    activity, else with half the curvature of a Gaussian.
    """
    p = histogram.time / histogram.time.sum()
    end = 1 + int(np.searchsorted(np.cumsum(p), min(_DIPS / taus, _WIDEST_TAIL)))
    flux = (histogram.n * p)[:end]
    depth = float((flux * np.arange(end)[::-1]).sum() / flux.sum())
    ratio = depth / (1 + depth)  # of the geometric distribution with that mean
    distance = histogram.first + end - 2
    straight = float(flux.sum()) * (1 - ratio) * math.pow(ratio, distance)
    return straight * (_HUB_CAUTION if hub else math.exp(-(distance**2) / (4 * variance)))
