"""Observables as functions of sums over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# What a block holds. The moments are integrals over time of n - origin and of its square:
# about zero, n^2 would swallow the variance when n is large.
COLUMNS = ("time", "sum_dn", "sum_dn2", "time_at_one", "absorptions", "events", "steps")
TIME, SUM_DN, SUM_DN2, TIME_AT_ONE, ABSORPTIONS, EVENTS, STEPS = range(len(COLUMNS))


@dataclass(frozen=True)
class Histogram:
    """The time spent at n = first, first + 1, ..."""

    first: int
    time: Floats

    @property
    def n(self) -> Floats:
        return np.arange(self.first, self.first + len(self.time), dtype=np.float64)

    def __add__(self, other: "Histogram") -> "Histogram":
        first = min(self.first, other.first)
        time = np.zeros(max(part.first + len(part.time) for part in (self, other)) - first)
        for part in (self, other):
            time[part.first - first :][: len(part.time)] += part.time
        return Histogram(first, time)

    def sums(self, origin: int) -> list[float]:
        """The columns of a block up to `time_at_one`."""
        offset = self.n - origin
        first_moment = self.time * offset
        at_one = self.time[0] if self.first == 1 else 0.0
        return [self.time.sum(), first_moment.sum(), (first_moment * offset).sum(), at_one]

    def variance(self, values: Floats) -> float:
        weight = self.time / self.time.sum()
        return float((weight * (values - (weight * values).sum()) ** 2).sum())


def observe(sums: Floats, origin: int) -> dict[str, Floats]:
    """From sums of blocks, with COLUMNS along the last axis."""
    time = sums[..., TIME]
    offset = sums[..., SUM_DN] / time
    mean = origin + offset
    variance = np.maximum(sums[..., SUM_DN2] / time - offset**2, 0)
    return {
        "mean_active": mean,
        "chi": variance / mean,
        "moment_ratio": 1 + variance / mean**2,
        "p_one": sums[..., TIME_AT_ONE] / time,
    }


def influence(n: Floats, mean: float, chi: float) -> dict[str, Floats]:
    """For each observable, the function of n whose time average has its error, to first order."""
    offset = n - mean
    return {
        "mean_active": offset,
        "chi": (offset**2 - chi * offset) / mean,
        "moment_ratio": (offset**2 - 2 * chi * offset) / mean**2,
        "p_one": (n == 1).astype(np.float64),
    }
