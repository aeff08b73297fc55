"""The means and errors of outbreaks, from the sums of independent jobs."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qscli.analysis.jackknife import widening
from qscli.types.arrays import Floats
from qscli.types.outbreaks import (
    ALIVE,
    DURATION,
    DURATION_SQUARED,
    ENDEMIC,
    RUNS,
    SIZE,
    SIZE_SQUARED,
    SUM_N,
    SUM_N2,
    Sums,
)


def means_of(jobs: Sequence[Sums], sharing: int) -> dict[str, tuple[Floats, Floats]]:
    """Return each quantity with its standard error. Survival and the mean of n are time series.

    The error is that of a mean of independent runs. If `sharing` runs of a job take each move
    together, it is no less than the scatter of the jobs implies. A share of 0 or 1 gets the error
    that one unseen move would cause, and so does a mean of n that no run contributes to.
    """
    totals, series = (np.array([getattr(job, name) for job in jobs]) for name in Sums._fields[:2])
    runs, alive, endemic = totals[:, RUNS], series[..., ALIVE], totals[:, ENDEMIC]
    mean = partial(_mean, shared=sharing > 1)
    counts = {
        "survival": mean(runs[:, None], alive, alive),
        "mean_active": mean(runs[:, None], series[..., SUM_N], series[..., SUM_N2]),
        "endemic": mean(runs, endemic, endemic),
    }
    unseen = sharing / max(runs.sum(), 1)
    found = {name: (value, np.maximum(error, unseen)) for name, (value, error) in counts.items()}
    return found | {
        "mean_duration": mean(runs - endemic, totals[:, DURATION], totals[:, DURATION_SQUARED]),
        "final_size": mean(runs - endemic, totals[:, SIZE], totals[:, SIZE_SQUARED]),
    }


def _mean(runs: Floats, first: Floats, second: Floats, shared: bool) -> tuple[Floats, Floats]:
    """The first axis is that of the jobs. `first` and `second` are sums of x and of x^2."""
    with np.errstate(all="ignore"):
        count = runs.sum(axis=0)
        mean = first.sum(axis=0) / count
        error = np.sqrt(np.maximum(second.sum(axis=0) / count - mean**2, 0) / (count - 1))
        if shared:
            jobs, spread = len(runs), ((first - mean * runs) ** 2).sum(axis=0)
            error = np.maximum(
                error, np.sqrt(spread * jobs / np.float64(jobs - 1)) / count * widening(jobs)
            )
    return mean, error
