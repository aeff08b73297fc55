"""The jackknife: the noise of a function of sums, from leaving out one unit of data at a time."""

import math
from collections.abc import Callable

import numpy as np

from qscli.types.arrays import Floats


def join(blocks: Floats, units: int) -> Floats:
    """Sum consecutive blocks into `units` units of nearly equal length."""
    return np.add.reduceat(blocks, np.arange(units) * len(blocks) // units)


def jackknife_error(leave_one_out: Floats) -> float:
    """Return sqrt((k - 1) * variance) of the k values that each leave out one unit."""
    return math.sqrt((len(leave_one_out) - 1) * float(np.var(leave_one_out)))


def noise_of(observe: Callable[[Floats], Floats], units: Floats) -> float:
    """Return the jackknife error of `observe`, where each row of `units` holds one unit's sums."""
    return jackknife_error(observe(units.sum(axis=0) - units))


def widening(units: int) -> float:
    """Return sqrt((k - 1) / (k - 3)) for k units, or NaN if k is below 4.

    This is the standard deviation of Student's t with k - 1 degrees of freedom. An error from the
    scatter of k units needs this factor for the values to miss the right answer by one error in the
    root mean square.
    """
    return math.sqrt((units - 1) / (units - 3)) if units > 3 else math.nan
