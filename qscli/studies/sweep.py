"""Curves of chi against lambda, and their peaks."""

from collections.abc import Sequence

import numpy as np

from qscli.analysis.curve import AT_PEAK, Curve
from qscli.analysis.fits import sample_mean
from qscli.analysis.peaks import Peak, find_peaks
from qscli.config.spec import Spec
from qscli.studies.explore import exploring
from qscli.types.results import Results, Row


def sweep(spec: Spec) -> Results:
    with exploring(spec) as explorer:
        explorer.explore()
        curves: dict[tuple[str, int], list[Row]] = {}
        for point in explorer.results().points:
            curves.setdefault((point["method"], point["sample"]), []).append(point.summary)
        each = [
            {"method": method, "sample": sample} | peak_row(peak)
            for method, sample in sorted(curves)
            for peak in find_peaks(Curve.of(curves[method, sample]))
        ]
        if not any(sample for _, sample in curves):
            return explorer.finish(peaks=over_samples(each))
        return explorer.finish(peaks=over_samples(each), sample_peaks=each)


def peak_row(peak: Peak) -> Row:
    return {**peak.values, "edge": peak.summit.edge, "resolved": peak.resolved}


def over_samples(rows: Sequence[Row]) -> list[Row]:
    """Each peak of each method, as a mean over the samples that show it.

    Averaging the curves first would smear a sharp peak over the samples' positions.
    """
    means = []
    for method, edge in dict.fromkeys((row["method"], row["edge"]) for row in rows):
        alike = [row for row in rows if (row["method"], row["edge"]) == (method, edge)]
        for group in _matched(alike):
            mean: Row = {"method": method}
            for name in ("lambda", *AT_PEAK):
                mean[name], mean[f"{name}_err"] = _mean_of(group, name)
            resolved = all(row["resolved"] for row in group)
            means.append(mean | {"edge": edge, "resolved": resolved, "samples": len(group)})
    return sorted(means, key=lambda row: (row["method"], row["lambda"]))


def _matched(rows: list[Row]) -> list[list[Row]]:
    """Groups with at most one peak of each sample, paired in order by nearness in lambda."""
    samples: dict[int, list[Row]] = {}
    for row in rows:
        samples.setdefault(row["sample"], []).append(row)
    richest, *others = sorted(samples.values(), key=len, reverse=True)
    groups = [[row] for row in richest]
    for peaks in others:
        from scipy.optimize import linear_sum_assignment

        centres = [np.mean([np.log(row["lambda"]) for row in group]) for group in groups]
        distance = np.subtract.outer(np.log([row["lambda"] for row in peaks]), centres) ** 2
        for peak, group in zip(*linear_sum_assignment(distance), strict=True):
            groups[group].append(peaks[peak])
    return groups


def _mean_of(rows: list[Row], name: str) -> tuple[float | None, float | None]:
    values, errors = ([row[column] for row in rows] for column in (name, f"{name}_err"))
    if None in values:
        return None, None
    return (float(np.mean(values)), None) if None in errors else sample_mean(values, errors)
