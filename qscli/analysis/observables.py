"""The observables, as functions of the sums of types/sums.py along the last axis."""

from collections.abc import Callable, Mapping

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.sums import ABSORPTIONS, SUM_N, SUM_N2, TIME


def mean_of(sums: Floats) -> Floats:
    return sums[..., SUM_N] / sums[..., TIME]


def variance_of(sums: Floats) -> Floats:
    return np.maximum(sums[..., SUM_N2] / sums[..., TIME] - mean_of(sums) ** 2, 0)


OBSERVABLES: dict[str, Callable[[Floats], Floats]] = {
    "mean_active": mean_of,
    "chi": lambda sums: variance_of(sums) / mean_of(sums),
    "moment_ratio": lambda sums: 1 + variance_of(sums) / mean_of(sums) ** 2,
    "absorption_rate": lambda sums: sums[..., ABSORPTIONS] / sums[..., TIME],
}


def shifts_of(in_mean: float, in_variance: float, values: Mapping[str, float]) -> dict[str, float]:
    """What these changes of <n> and of the variance of n do to the observables."""
    mean = values["mean_active"]
    shifts = {"chi": in_variance / mean, "moment_ratio": in_variance / mean**2}
    return shifts | {"mean_active": in_mean, "absorption_rate": 0.0}
