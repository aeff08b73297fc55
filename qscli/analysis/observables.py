"""The observables, as functions of arrays whose last axis holds the sums of types/sums.py."""

from collections.abc import Callable, Mapping

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.sums import ABSORPTIONS, SUM_N, SUM_N2, TIME


def mean_of(sums: Floats) -> Floats:
    """Return <n>, the time average of the number of infected sites."""
    return sums[..., SUM_N] / sums[..., TIME]


def variance_of(sums: Floats) -> Floats:
    """Return Var n = <n^2> - <n>^2."""
    return np.maximum(sums[..., SUM_N2] / sums[..., TIME] - mean_of(sums) ** 2, 0)


OBSERVABLES: dict[str, Callable[[Floats], Floats]] = {
    "mean_active": mean_of,
    "chi": lambda sums: variance_of(sums) / mean_of(sums),
    "moment_ratio": lambda sums: 1 + variance_of(sums) / mean_of(sums) ** 2,
    "absorption_rate": lambda sums: sums[..., ABSORPTIONS] / sums[..., TIME],
}


def shifts_of(in_mean: float, in_variance: float, values: Mapping[str, float]) -> dict[str, float]:
    """Return how far each observable moves when <n> changes by `in_mean` and Var n by
    `in_variance`. For chi and the moment ratio, only the change of the variance counts."""
    mean = values["mean_active"]
    shifts = {"chi": in_variance / mean, "moment_ratio": in_variance / mean**2}
    return shifts | {"mean_active": in_mean, "absorption_rate": 0.0}
