"""Combines independent runs of one point into a single result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qscli.types.arrays import Folders
from qscli.types.estimates import REPORTED
from qscli.types.results import Point, census_columns

_TOTALS = ("t_avg", "events", "steps", "absorptions", "seconds", "chains")
_DISAGREEMENT = 4  # runs disagree if one is this many of its errors from the mean; a choice


def pooled(runs: Sequence[Point]) -> Point:
    """Return the average of the runs, each weighted by its averaging time.

    Weights from the errors would favour a run that has missed the rare bursts. Whatever cannot be
    averaged or added up is taken from the longest run.
    """
    longest = max(runs, key=lambda run: run["t_avg"])
    # An average over two branches would be neither's.
    runs = [run for run in runs if run.summary.get("branch") == longest.summary.get("branch")]
    total = sum(run["t_avg"] for run in runs)
    if len(runs) == 1 or not total:
        return longest
    weights = np.array([run["t_avg"] for run in runs]) / total
    summary = longest.summary | {name: sum(run[name] for run in runs) for name in _TOTALS}
    warnings = [warning for run in runs for warning in run.warnings]
    summary["converged"] = all(run["converged"] for run in runs)
    for name in dict.fromkeys([*REPORTED, *census_columns(*(run.summary for run in runs))]):
        values, errors = (
            np.array([run[column] for run in runs], float) for column in (name, f"{name}_err")
        )
        mean, error = float((weights * values).sum()), math.hypot(*weights * errors)
        if name in ("mean_active", "chi") and np.any(abs(values - mean) > _DISAGREEMENT * errors):
            error = max(error, float(np.std(values)))
            summary["converged"] = False
            warnings.append(f"its independent runs disagree in {name}")
        summary[name], summary[f"{name}_err"] = (
            number if number == number else None for number in (mean, error)
        )
    noise = [run["chi_noise"] or run["chi_err"] or math.nan for run in runs]
    summary["chi_noise"] = math.hypot(*weights * noise) if np.isfinite(noise).all() else None
    p_qs = np.zeros(max(len(run.p_qs) for run in runs))
    for weight, run in zip(weights, runs, strict=True):
        p_qs[: len(run.p_qs)] += weight * run.p_qs
    activity = np.sum([run.activity_time for run in runs], axis=0)
    arrays = Folders({"": longest.arrays}).replacing({"p_qs": p_qs, "activity_time": activity})
    return replace(longest, summary=summary, arrays=arrays, warnings=tuple(dict.fromkeys(warnings)))
