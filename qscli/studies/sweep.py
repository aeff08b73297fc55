"""The study of `qsim sweep`: curves of chi against lambda, and the tables of their peaks."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qscli.analysis.branches import bistable_row, rising_curve
from qscli.analysis.curve import AT_PEAK, Curve
from qscli.analysis.fits import sample_mean
from qscli.analysis.jumps import JumpFinder
from qscli.analysis.peaks import Peak, find_peaks, is_overshadowed, plateau_of
from qscli.analysis.summits import rough_peaks
from qscli.config.spec import Spec
from qscli.studies.explore import exploring
from qscli.studies.regions import Regions
from qscli.types.keys import cell_of
from qscli.types.results import Point, Results, Row, by_variant

Tables = dict[str, list[Row]]

# A maximum accounts for the switch of a slow region only if it has over this share of the height
# that the switch would give. It is a choice.
_LEAST_HEIGHT = 0.5


def sweep(spec: Spec) -> Results:
    """Simulate the curves that `spec` describes, and find their peaks and bistable ranges."""
    with exploring(spec) as explorer:
        if finished := explorer.finished():
            return finished
        explorer.explore()
        regions, points = (
            Regions(lambda record: explorer.network(record.key)),
            explorer.results().points,
        )
        sampled = any(point["sample"] for point in points)
        tables = over_variants(points, lambda subset: _tables(subset, regions, sampled))
        return explorer.finish(regions.members, **{"peaks": [], **tables})


def over_variants(points: Iterable[Point], analyse: Callable[[list[Point]], Tables]) -> Tables:
    """Analyse the points of each value of --vary, and join the tables with a column for the
    value."""
    joined: Tables = {}
    for variant, subset in by_variant(points).items():
        for name, rows in analyse(subset).items():
            joined.setdefault(name, []).extend(cell_of(variant) | row for row in rows)
    return joined


def _tables(points: list[Point], regions: Regions, sampled: bool) -> Tables:
    curves: dict[tuple[str, int], list[Point]] = {}
    for point in points:
        curves.setdefault((point["method"], point["sample"]), []).append(point)
    each = []
    for (method, sample), curve in curves.items():
        peaks = peak_rows(curve)
        for peak in peaks:
            region = regions.of(rising_curve(curve), peaks, peak)
            each.append({"method": method, "sample": sample, **peak, "region": region})
    each.sort(key=lambda row: row["method"])
    tables = {"peaks": over_samples(each)} | ({"sample_peaks": each} if sampled else {})
    return tables | bistable_table(curves.values())


def bistable_table(curves: Iterable[Sequence[Point]]) -> dict[str, list[Row]]:
    """Return the table `bistable`, with a row for each bistable curve, or no table if none is."""
    names = ("method", "size", "sample", "vertices")
    rows = [
        {name: curve[0][name] for name in names if curve[0].summary.get(name) is not None} | row
        for curve in curves
        if (row := bistable_row(curve))
    ]
    return {"bistable": rows} if rows else {}


def peak_rows(points: Sequence[Point]) -> list[Row]:
    """Return a row for each peak of one curve, in the order of lambda.

    On a bistable curve only the resolved peaks count, because chi also grows towards the end of a
    branch, and that is no peak.
    """
    if any(point.lower_branch for point in points):
        rising = Curve.of_points(rising_curve(points))
        return [peak_row(rising, peak) for peak in find_peaks(rising) if peak.resolved]
    curve = Curve.of_points(points)
    peaks = find_peaks(curve)
    hidden = hidden_peak_rows(points, curve, peaks)

    def is_in_hidden_range(peak: Peak) -> bool:
        return any(row["lambda_min"] < peak.rate < row["lambda_max"] for row in hidden)

    shown = [replace(peak, resolved=False) if is_in_hidden_range(peak) else peak for peak in peaks]
    rows = [peak_row(curve, peak) for peak in shown] + hidden
    return sorted(rows, key=lambda row: row["lambda"])


def peak_row(curve: Curve, peak: Peak) -> Row:
    """Return the row of a peak. An unresolved peak that is not at an edge also gets the range of
    lambda in which it lies."""
    plateau = plateau_of(curve, peak)
    edge, (low, high) = peak.summit.edge, plateau or _beside(curve, peak)
    bounds = {"lambda_min": low, "lambda_max": high}
    resolved = peak.resolved and not (plateau or is_overshadowed(curve, peak))
    if resolved or edge:
        bounds = dict.fromkeys(bounds)
    return {**peak.values, "edge": edge, "resolved": resolved, **bounds}


def hidden_peak_rows(points: Sequence[Point], curve: Curve, peaks: Sequence[Peak]) -> list[Row]:
    """Return a row for each range of lambda that must hold a peak, although none of `peaks` does.

    Such a range is where a slow region switches on, or where rough points have a high chi. Its row
    has no height.
    """
    jumps = [jump for jump in JumpFinder().jumps(points) if jump.is_switch]
    ranges = [(jump.rates[0], jump.rates[-1], jump.height) for jump in jumps]
    taken, rows = [(*_beside(curve, peak), peak.chi) for peak in peaks], []
    for low, high, height in (*ranges, *((*ends, 0.0) for ends in rough_peaks(curve))):
        if not any(
            low < end and start < high and chi > _LEAST_HEIGHT * height for start, end, chi in taken
        ):
            taken.append((low, high, math.inf))
            unknown = {column: None for name in AT_PEAK for column in (name, f"{name}_err")}
            row = {"lambda": (low + high) / 2, "lambda_err": (high - low) / 2, **unknown}
            rows.append(
                row | {"edge": None, "resolved": False, "lambda_min": low, "lambda_max": high}
            )
    return rows


def _beside(curve: Curve, peak: Peak) -> tuple[Any, Any]:
    """Return the rates on either side of a peak's highest point."""
    places = np.clip([peak.summit.top - 1, peak.summit.top + 1], 0, len(curve.rate) - 1)
    low, high = curve.rate[places].tolist()
    return low, high


def over_samples(rows: Sequence[Row]) -> list[Row]:
    """Return a row for each peak of each method, with its means over the samples that show it.

    Averaging the curves first would smear a sharp peak over its positions in the samples.
    """
    means = []
    for method, edge in dict.fromkeys((row["method"], row["edge"]) for row in rows):
        alike = [row for row in rows if (row["method"], row["edge"]) == (method, edge)]
        for group in _matched(alike):
            mean: Row = {"method": method}
            for name in ("lambda", *AT_PEAK):
                mean[name], mean[f"{name}_err"] = _mean_of(group, name)
            resolved = all(row["resolved"] for row in group)
            mean |= {"edge": edge, "resolved": resolved, "samples": len(group)}
            for name, outermost in (("lambda_min", min), ("lambda_max", max)):
                bounds = [row.get(name) or row["lambda"] for row in group]
                mean[name] = None if resolved or edge else outermost(bounds)
            shown = sorted((row for row in group if row.get("region")), key=lambda r: r["sample"])
            means.append(mean | {"region": shown[0]["region"] if shown else None})
    return sorted(means, key=lambda row: (row["method"], row["lambda"]))


def _matched(rows: list[Row]) -> list[list[Row]]:
    """Group the peaks that correspond to each other, with at most one of each sample in a group.

    The sample with the most peaks founds the groups. The peaks of each other sample are assigned so
    that the sum of their squared distances in ln lambda is least.
    """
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
