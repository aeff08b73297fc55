"""Observables as functions of sums over time."""

from dataclasses import dataclass

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.records import KINSHIP, SUM_DN, SUM_DN2, TIME, TIME_AT_ONE, Histogram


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
