"""The rates that a search may ask for: the rungs of a geometric ladder, and rates between them.

Rung i is lambda = 2^(i / 4). Every rate is rounded to as few digits as its spacing needs.
"""

import math

import numpy as np

_RUNGS = 4  # per doubling of lambda
STEP = 2 ** (1 / _RUNGS)  # the ratio of neighbouring rungs


def onwards(end: float, inner: float) -> list[float]:
    """Return two further rates beyond `end`, on the side away from `inner`.

    Each step in ln lambda is twice the one before, until the steps reach those of the ladder.
    """
    rates = []
    for _ in range(2):
        stride = (end / inner) ** 2
        if abs(math.log(stride)) < math.log(STEP):
            rate = rounded(end * stride, digits_for(end, abs(end - inner)))
        else:
            rate = rung(round(_RUNGS * math.log2(end)) + (1 if stride > 1 else -1))
        rates.append(rate)
        end, inner = rate, end
    return rates


def rung(index: int) -> float:
    """Return the rate of a rung of the ladder, to three digits."""
    return rounded(STEP**index, 3)


def rung_below(rate: float) -> int:
    """Return the index of the highest rung that is clearly below `rate`."""
    return math.floor(_RUNGS * math.log2(rate) - 0.01)


def between(first: float, second: float) -> float:
    """Return the midpoint of two rates, rounded to suit their distance."""
    return rounded((first + second) / 2, digits_for(first, abs(second - first)))


def digits_for(rate: float, step: float) -> int:
    """Return enough significant digits to place `rate` within a few hundredths of `step`."""
    return int(np.clip(math.floor(math.log10(rate)) - math.floor(math.log10(step / 20)) + 1, 3, 12))


def rounded(value: float, digits: int = 4) -> float:
    """Round a number to so many significant digits."""
    return float(f"{value:.{digits}g}")
