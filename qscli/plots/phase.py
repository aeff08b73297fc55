"""The phase diagram: thresholds and bistable ranges against the value that --vary has varied."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qscli.analysis.fits import sample_mean
from qscli.plots.marks import Marks, Panel, Series, column, name_text
from qscli.plots.sources import Source
from qscli.types.arrays import Floats
from qscli.types.results import Row


class _Threshold(NamedTuple):
    value: float  # of --vary
    rate: float
    error: float
    resolved: bool = True


def has_diagram(source: Source) -> bool:
    marks = [own for own in _marks(source, 0) if own.role != "bistable"]
    return len({x for own in marks for x in own.x[np.isfinite(own.y)]}) > 1


def diagram(sources: Mapping[int, Source]) -> Panel:
    marks = [each for file, source in sources.items() for each in _marks(source, file)]
    variants = [point.variant for source in sources.values() for point in source.points]
    words = ", ".join(dict.fromkeys(name_text(own.name) for own in variants if own))
    values = np.unique([own.value for own in variants if own])
    return Panel(words, r"$\lambda$", marks, _scale(values), "auto", own_words=True)


def _scale(values: Floats) -> str:
    """That on which the values are the more evenly spaced."""
    if len(values) < 3 or values[0] <= 0:
        return "linear"
    linear, log = (np.ptp(np.diff(own)) / np.ptp(own) for own in (values, np.log(values)))
    return "log" if log < linear else "linear"


def _marks(source: Source, file: int) -> Iterator[Marks]:
    if not (source.results and source.results.varied):
        return
    lines: dict[Series, list[_Threshold]] = {}
    for series, threshold in _thresholds(source, file):
        lines.setdefault(series, []).append(threshold)
    ranges = _ranges(source, file)
    for series, ends in ranges.items():
        yield from _bistable(series, np.array(ends), lines.pop(series, []))
    for series, line in lines.items():
        x, y, error, resolved = np.array(line, float).T
        # Where the number of peaks changes, it is not known which go on into which.
        yield Marks(series, "curve" if len(set(x)) == len(x) else "symbols", x, y, error)
        if not resolved.all():
            yield Marks(series, "unresolved", x[resolved == 0], y[resolved == 0])


def _place(source: Source, row: Row, file: int) -> tuple[Series, float]:
    curve = source.curve_of(row)
    assert curve.variant is not None
    return source.series(curve._replace(variant=None), file), curve.variant.value


def _thresholds(source: Source, file: int) -> Iterator[tuple[Series, _Threshold]]:
    """Critical points if there are any, or else peaks, as means over the samples."""
    tables = source.tables
    name = "lambda_c" if "critical" in tables else "lambda"
    for row in tables.get("critical", tables.get("scaling", tables.get("peaks", []))):
        if row.get(f"{name}_err") is not None:  # a maximum at an edge has no position
            series, value = _place(source, row, file)
            yield (
                series,
                _Threshold(value, row[name], row[f"{name}_err"], row.get("resolved", True)),
            )


def _ranges(source: Source, file: int) -> dict[Series, list[list[float]]]:
    """Rows of a value, the lower end with its error, and the upper end with its error."""
    samples: dict[tuple[Series, float], list[Row]] = {}
    for row in source.tables.get("bistable", []):
        samples.setdefault(_place(source, row, file), []).append(row)
    found: dict[Series, list[list[float]]] = {}
    for (series, value), rows in samples.items():
        ends = [value]
        for name in ("lambda_low", "lambda_high"):
            rates, errors = column(rows, name), column(rows, f"{name}_err")
            ends += sample_mean(rates, errors) if np.isfinite(rates).all() else [np.nan] * 2
        found.setdefault(series, []).append(ends)
    return found


def _bistable(series: Series, ends: Floats, peaks: list[_Threshold]) -> Iterator[Marks]:
    """Where there is no bistable range, both its ends go on as the peak of chi."""
    alone = {own.value: own for own in peaks if own.value not in ends[:, 0]}
    rows = np.array([*ends, *([own.value, *[own.rate, own.error] * 2] for own in alone.values())])
    x, low, low_error, high, high_error = rows[np.argsort(rows[:, 0])].T
    yield Marks(series, "bistable", x, (high + low) / 2, (high - low) / 2)
    yield Marks(series, "curve", x, low, low_error)
    yield Marks(series, "curve", x, high, high_error)
