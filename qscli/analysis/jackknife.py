"""The noise of a function of sums, from its values without each of some independent units."""

import math
from collections.abc import Callable

import numpy as np

from qscli.types.arrays import Floats


def join(blocks: Floats, units: int) -> Floats:
    """Consecutive blocks, summed into so many units."""
    return np.add.reduceat(blocks, np.arange(units) * len(blocks) // units)


def jackknife_error(leave_one_out: Floats) -> float:
    return math.sqrt((len(leave_one_out) - 1) * float(np.var(leave_one_out)))


def noise_of(observe: Callable[[Floats], Floats], units: Floats) -> float:
    return jackknife_error(observe(units.sum(axis=0) - units))


def widening(units: int) -> float:
    """The standard deviation of Student's t. An error from the scatter of so many units needs this
    factor for the misses to be one error in the root mean square."""
    return math.sqrt((units - 1) / (units - 3)) if units > 3 else math.nan
