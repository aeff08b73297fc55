"""The rates that a search may ask for: rungs of a ladder and points between, with few digits."""

import math

import numpy as np

_RUNGS = 4  # per doubling of lambda
STEP = 2 ** (1 / _RUNGS)


def onwards(end: float, inner: float) -> list[float]:
    """Two rates past `end`, away from `inner`: on the ladder, or in steps that grow to reach it."""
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
    return rounded(STEP**index, 3)


def rung_below(rate: float) -> int:
    return math.floor(_RUNGS * math.log2(rate) - 0.01)


def between(first: float, second: float) -> float:
    return rounded((first + second) / 2, digits_for(first, abs(second - first)))


def digits_for(rate: float, step: float) -> int:
    """Enough to place a rate within a few hundredths of `step`."""
    return int(np.clip(math.floor(math.log10(rate)) - math.floor(math.log10(step / 20)) + 1, 3, 12))


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
