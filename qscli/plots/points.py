"""Panels of single points and of networks. Arrays of any length become a few thousand marks."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.plots.marks import Marks, Panel, Series
from qscli.plots.sources import Degrees, Source
from qscli.types.arrays import Floats
from qscli.types.results import Point

_MOST_BINS = 1000
_OUTLIER = 2.5  # times the next degree


def p_qs(sources: Mapping[int, Source]) -> Panel:
    marks = [
        Marks(series, "line", *_binned(point.p_qs), remark=_remark(point))
        for series, point in _points(sources)
    ]
    return Panel("$n$", r"$P_\mathrm{qs}(n)$", marks)


def _binned(probability: NDArray[Any]) -> tuple[Floats, Floats]:
    """Means over bins that widen with n, over the range of n that was seen."""
    seen = np.flatnonzero(probability)
    if not len(seen):
        return np.empty(0), np.empty(0)
    first, end = max(seen[0], 1), seen[-1] + 1
    if end - first <= _MOST_BINS:
        edges = np.arange(first, end + 1)
    else:
        edges = np.unique(np.geomspace(first, end, _MOST_BINS + 1).round().astype(np.int64))
    means = np.add.reduceat(probability[:end], edges[:-1]) / np.diff(edges)
    return (edges[:-1] + edges[1:] - 1) / 2, np.where(means > 0, means, np.nan)


def activity(sources: Mapping[int, Source]) -> Panel:
    marks = []
    for series, point in _points(sources):
        times = point.activity_time
        for (layer, degree), time in zip(_layers(point.network), times, strict=True):
            count, total = np.bincount(degree), np.bincount(degree, weights=time)
            active = np.flatnonzero(total)
            share = total[active] / count[active] / (point["t_avg"] or np.nan)
            own = series._replace(layer=layer)
            marks.append(Marks(own, "symbols", active.astype(float), share, remark=_remark(point)))
    return Panel("$k$", r"$\rho_k$", marks)


def period(sources: Mapping[int, Source]) -> Panel:
    marks = [
        Marks(
            series,
            "line",
            point["period/phase"],
            point["period/mean_active"] / point["sites"],
            remark=_remark(point),
        )
        for series, point in _points(sources)
        if "period/phase" in point.arrays
    ]
    return Panel("time / period", r"$\langle\rho\rangle$", marks, "linear", "linear")


def n_a(sources: Mapping[int, Source]) -> Panel:
    marks = []
    for series, point in _points(sources):
        time = point["n_a/time"]
        marks.append(Marks(series, "line", time, point["n_a/value"], remark=_remark(point)))
        if len(time):
            marks.append(_level(series, time, point["mean_active"]))
    return Panel("$t$", r"$n_\mathrm{a}(t)$", marks, x_scale="log")


def n_a_difference(sources: Mapping[int, Source]) -> Panel:
    """The limit is the measured <n>, so differences below its error say nothing."""
    marks = []
    for series, point in _points(sources):
        time = point["n_a/time"]
        difference = np.abs(point["n_a/value"] - (point["mean_active"] or np.nan))
        marks.append(Marks(series, "line", time, difference, remark=_remark(point)))
        if len(time) and point["mean_active_err"]:
            marks.append(_level(series, time, point["mean_active_err"]))
    return Panel("$t$", r"$|n_\mathrm{a}(t)-n_\mathrm{a}(\infty)|$", marks, x_scale="log")


def degree(sources: Mapping[int, Source]) -> Panel:
    marks, callouts = [], []
    for file, source in sources.items():
        for network in source.networks:
            size = network.vertices if len(source.networks) > 1 else None
            for layer, degrees in _layers(network):
                count = np.bincount(degrees)
                present = np.flatnonzero(count)
                share = count[present] / network.vertices
                series = Series(None, file, source.label, size, layer)
                marks.append(Marks(series, "symbols", present.astype(float), share))
                if len(present) > 1 and present[-1] > _OUTLIER * max(present[-2], 1):
                    callouts.append((float(present[-1]), share[-1], f"k = {present[-1]}"))
    return Panel("$k$", "$P(k)$", marks, callouts=callouts)


def _points(sources: Mapping[int, Source]) -> Iterator[tuple[Series, Point]]:
    for file, source in sources.items():
        drawn: Counter[Series] = Counter()
        for point in filter(
            None, (own for p in source.chosen_points() for own in (p.lower_branch, p))
        ):
            series = source.series(point.key.curve, file)
            yield series._replace(rate=point["lambda"], nth_rate=drawn[series]), point
            drawn[series] += 1


def _layers(network: Degrees) -> Iterator[tuple[str | None, NDArray[Any]]]:
    names = network.layer_names
    return zip(names if len(names) > 1 else [None], network.degree, strict=True)


def _level(series: Series, time: Floats, value: float | None) -> Marks:
    return Marks(series, "guide", time[[0, -1]], np.array([value, value], dtype=float))


def _remark(point: Point) -> str:
    branch = point.summary.get("branch")
    return ", ".join(
        [f"{branch} branch"] * bool(branch) + ["not converged"] * (not point["converged"])
    )
