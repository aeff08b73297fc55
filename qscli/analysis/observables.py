"""Observables as functions of sums over time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# What a block holds. The moments are integrals over time of n - origin and of its square:
# about zero, n^2 would swallow the variance when n is large.
COLUMNS = ("time", "sum_dn", "sum_dn2", "time_at_one", "absorptions", "events", "steps")
TIME, SUM_DN, SUM_DN2, TIME_AT_ONE, ABSORPTIONS, EVENTS, STEPS = range(len(COLUMNS))
# After them, for SQS: over the pairs of excursions that start from one stored configuration,
# the sum of the outer products of their integrals of 1, n, n^2 and [n = 1].
KINSHIP = slice(len(COLUMNS), len(COLUMNS) + 16)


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


@dataclass(frozen=True)
class Influence:
    """The function of n whose time average has an observable's error, to first order:
    linear * (n - mean) + square * (n - mean)^2 + at_one * [n = 1], less its average."""

    linear: float = 0.0
    square: float = 0.0
    at_one: float = 0.0

    def moments(self, histogram: Histogram, mean: float) -> tuple[float, float]:
        """Its variance, and its response to a larger restart, up to a factor common to all.

        If n were a birth-death chain, restarting from one site more would raise P(n) in one
        proportion for all n above the restart.
        """
        offset, weight = histogram.n - mean, histogram.time / histogram.time.sum()
        values = (self.linear + self.square * offset) * offset + self.at_one * (histogram.n == 1)
        values -= (weight * values).sum()
        return float((weight * values**2).sum()), float((weight * values)[offset > 0].sum())

    def kinship(self, sums: Floats, values: dict[str, float]) -> float:
        """The products of its integrals, summed over pairs of excursions with a common start."""
        mean = values["mean_active"]
        constant = self.square * mean * (mean - values["chi"]) - self.linear * mean
        constant -= self.at_one * values["p_one"]
        weights = [constant, self.linear - 2 * self.square * mean, self.square, self.at_one]
        return float((np.outer(weights, weights).ravel() * sums[KINSHIP]).sum())


def influences(values: dict[str, float]) -> dict[str, Influence]:
    mean, chi = values["mean_active"], values["chi"]
    return {
        "mean_active": Influence(linear=1),
        "chi": Influence(-chi / mean, 1 / mean),
        "moment_ratio": Influence(-2 * chi / mean**2, 1 / mean**2),
        "p_one": Influence(at_one=1),
    }
