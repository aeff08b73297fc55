"""Where the activity is, from the healings of each site in consecutive stretches of time."""

import math
from collections.abc import Iterable

import numpy as np

from qscli.analysis.errors import jackknife_error
from qscli.types.arrays import Floats


def participation(parts: Iterable[Floats]) -> tuple[float, float]:
    """The inverse participation ratio, the sum of the squared shares of activity, and its error.

    Each part holds counts for some of the sites, with a row for each stretch of time. Squaring
    a noisy count overstates it, so only products of counts from different stretches are used.
    """
    products: Floats | float = 0.0
    totals: Floats | float = 0.0
    for counts in parts:
        totals = totals + counts.sum(axis=1)
        products = products + (counts * (counts.sum(axis=0) - counts)).sum(axis=1)
    products, pairs = np.asarray(products), totals * (np.sum(totals) - np.asarray(totals))
    if pairs.sum() == 0:
        return math.nan, math.nan
    value = float(products.sum() / pairs.sum())
    if np.count_nonzero(totals) < 3:
        return value, math.nan
    return value, jackknife_error((products.sum() - 2 * products) / (pairs.sum() - 2 * pairs))


def shares(totals: Floats) -> tuple[Floats, Floats]:
    """Each column's share of the whole, and its error. Rows are stretches of time."""
    whole = totals.sum(axis=0)
    with np.errstate(invalid="ignore"):
        without = (whole - totals) / (whole - totals).sum(axis=1, keepdims=True)
        return whole / whole.sum(), np.array([jackknife_error(column) for column in without.T])


def overlap(first: Floats, second: Floats) -> float:
    """The cosine of two patterns of activity: 1 if they are alike, 0 if they share no site."""
    return float((first * second).sum()) / math.sqrt((first**2).sum() * (second**2).sum())
