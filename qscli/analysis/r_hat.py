"""Rank-normalized split R-hat (Vehtari et al., Bayesian Analysis 16, 667, 2021)."""

import math
from statistics import NormalDist

import numpy as np

from qscli.types.arrays import Floats

_LEAST_DRAWS = 4  # each half of a chain needs two draws to have a variance
# SciPy has these functions, but takes longer to import than a short point takes to run.
_quantile = np.vectorize(NormalDist().inv_cdf, otypes=[np.float64])


def r_hat(draws: Floats) -> float:
    """Return R-hat for an array of the shape (chains, draws). It is near 1 if the chains agree.

    The result is the larger of the values for the location and for the spread. It is NaN if the
    draws are too few or all equal.
    """
    if draws.shape[1] < _LEAST_DRAWS:
        return math.nan
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    folded = np.abs(split - np.median(split))
    return float(np.fmax(_ratio(_normal_scores(split)), _ratio(_normal_scores(folded))))


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Equal draws share their mean rank."""
    _, index, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    rank = np.cumsum(counts) - (counts - 1) / 2
    return _quantile((rank - 3 / 8) / (draws.size + 1 / 4))[index].reshape(draws.shape)


def _ratio(scores: Floats) -> float:
    """Return the square root of the pooled variance over the variance within the chains."""
    if not np.ptp(scores):
        return math.nan
    length = scores.shape[1]
    within, between = scores.var(axis=1, ddof=1).mean(), scores.mean(axis=1).var(ddof=1)
    # Constant chains count as if one draw had moved to the next value, since JSON has no infinity.
    within = max(within, np.diff(np.unique(scores)).min() ** 2 / scores.size)
    return math.sqrt((length - 1) / length + between / within)
