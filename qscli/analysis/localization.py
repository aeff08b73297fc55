"""Measures where the activity is, from the healings of each site in stretches of time."""

import math

import numpy as np

from qscli.analysis.jackknife import jackknife_error
from qscli.types.arrays import Floats
from qscli.types.estimates import Measurement


class Participation:
    """The inverse participation ratios of the sites' shares p of the activity.

    A power of a noisy count overstates it, so only products of counts from different stretches
    of time are used: the elementary symmetric polynomials of a site's counts.
    """

    def __init__(self, stretches: int) -> None:
        self._totals = np.zeros(stretches)
        self._products = {power: np.zeros(stretches) for power in (2, 4)}

    def add(self, counts: Floats) -> None:
        """Add the counts of some of the sites, with a row for each stretch and a column per
        site."""
        self._totals += counts.sum(axis=1)
        for power, products in self._products.items():
            counts = counts[:, np.count_nonzero(counts, axis=0) >= power]
            products += _products(counts, power)

    @property
    def ipr(self) -> Measurement:
        """The inverse participation ratio, which is the sum of p^2 over the sites."""
        return self._measured(self._sum_of_powers(2), 2)

    @property
    def ipr_nav(self) -> Measurement:
        """The sum of p^4, over the square of the sum of p^2."""
        with np.errstate(all="ignore"):
            ratio = self._sum_of_powers(4) / self._sum_of_powers(2) ** 2
        return self._measured(np.where(ratio > 0, ratio, np.nan), 4)

    def _sum_of_powers(self, power: int) -> Floats:
        """Return the sum of p^power from all the stretches, and then without each of them."""
        sums = self._products[power], _products(self._totals[:, None], power)
        of_sites, of_totals = (products.sum() / power - np.append(0, products) for products in sums)
        with np.errstate(all="ignore"):
            return of_sites / of_totals

    def _measured(self, values: Floats, power: int) -> Measurement:
        stretches = np.count_nonzero(self._totals)
        value = float(values[0]) if stretches >= power else math.nan
        return Measurement(value, jackknife_error(values[1:]) if stretches > power else math.nan)


def _products(counts: Floats, power: int) -> Floats:
    """Return for each row the sum of all products of `power` counts that come from one column and
    from different rows, this row among them."""
    with_row = counts
    for order in range(1, power):
        with_row = with_row.sum(axis=0) / order - with_row
        with_row *= counts
    return with_row.sum(axis=1)


def shares(totals: Floats) -> tuple[Floats, Floats]:
    """Return each column's share of the whole, and its jackknife error. Rows are the units."""
    whole = totals.sum(axis=0)
    with np.errstate(invalid="ignore"):
        without = (whole - totals) / (whole - totals).sum(axis=1, keepdims=True)
        return whole / whole.sum(), np.array([jackknife_error(column) for column in without.T])


def overlap(first: Floats, second: Floats) -> float:
    """Return the cosine between two patterns of activity: 1 if alike, 0 if they share no site."""
    return float((first * second).sum()) / math.sqrt((first**2).sum() * (second**2).sum())
