"""How often an epidemic dies out, where a run is too short to see that."""

import math

import numpy as np

from qscli.analysis.observables import Histogram

_DIPS = 30  # independent ones, in the part of the tail that is followed
_WIDEST_TAIL = 0.1
# A hub's activity collapses in one long pause of one site, far more often than its ordinary dips
# suggest. Both figures are from stars, which can be solved exactly, and from lone hubs.
_HUB_SLOPE = 1.2  # the least -ln P(1) for each standard deviation in <n>
_PAUSE_FACTOR = 5
_LEAST_HUB_SHARE = 0.1  # of <n>; a hub that keeps fewer infected does not hold the activity


def greatest_p_one(mean: float, variance: float) -> float:
    """About the most that any region would give."""
    return math.exp(-_HUB_SLOPE * mean / math.sqrt(variance)) if variance else 0.0


def hub_p_one(degree: int, transmission: float, mean: float) -> float:
    """A hub's neighbour is infected with the chance `transmission` that an edge transmits before
    a healing, and with that chance again it ends the hub's pause. Activity beyond the neighbours
    helps to end it too."""
    share = min(degree * transmission / mean, 1)
    if share < _LEAST_HUB_SHARE:
        return 0.0
    return _PAUSE_FACTOR * share**2 * math.pow(1 - transmission**2, degree)


def diffuse_p_one(histogram: Histogram, variance: float, taus: float) -> float:
    """Of a region without a hub, and rather too high, from so many autocorrelation times.

    The flux of healings, n P(n), is continued to n = 1 with half the curvature of a Gaussian.
    """
    p = histogram.time / histogram.time.sum()
    end = 1 + int(np.searchsorted(np.cumsum(p), min(_DIPS / taus, _WIDEST_TAIL)))
    flux = (histogram.n * p)[:end]
    depth = float((flux * np.arange(end)[::-1]).sum() / flux.sum())
    ratio = depth / (1 + depth)  # of the geometric distribution with that mean
    distance = histogram.first + end - 2
    straight = float(flux.sum()) * (1 - ratio) * math.pow(ratio, distance)
    return straight * math.exp(-(distance**2) / (4 * variance))
