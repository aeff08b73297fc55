"""Panels of outbreaks: their course in time, and their outcome against lambda."""

from collections.abc import Iterator, Mapping

import numpy as np

from qscli.plots.marks import Marks, Panel, Role, Series, column
from qscli.plots.sources import Source
from qscli.types.arrays import Floats
from qscli.types.outbreaks import OUTBREAK
from qscli.types.results import Point

_MOST_COURSES = 7  # of more rates than this, an even selection is drawn against time
_SYMBOLS = {
    "mean_duration": r"$\langle T\rangle$",
    "endemic": "endemic share",
    "final_size": "final size",
}


def suitable(source: Source) -> tuple[str, ...]:
    first, several = source.points[0], len({point["lambda"] for point in source.points}) > 1
    outcomes = [name for name in ("endemic", "final_size") if several and first[name] is not None]
    return ("survival", *["prevalence"] * (not first["coverage"]), "duration", *outcomes)


def _courses(sources: Mapping[int, Source]) -> Iterator[tuple[Series, Point]]:
    """The points of the first sample of each curve, at the chosen rates or at some of all."""
    for file, source in sources.items():
        curves = source.curves().items() if source.command == OUTBREAK else ()
        for key, points in ((k, p) for k, p in curves if k.sample == source.points[0]["sample"]):
            rates = column((point.summary for point in points), "lambda")
            chosen = np.linspace(0, len(points) - 1, _MOST_COURSES).round().astype(int).tolist()
            chosen = [int(np.abs(rates - rate).argmin()) for rate in source.rates] or chosen
            for nth, at in enumerate(dict.fromkeys(chosen)):
                series = source.series(key, file)._replace(method=None, rate=float(rates[at]))
                yield series._replace(nth_rate=nth, region=nth), points[at]


def _against_time(name: str, scale: str, sources: Mapping[int, Source]) -> list[Marks]:
    marks = []
    for series, point in _courses(sources):
        time, value, error = (point[f"time_series/{own}"] for own in ("time", name, f"{name}_err"))
        shown, unit = np.where(value > 0, value, np.nan), point[scale] if scale else 1
        band = np.minimum(error, 0.9 * shown) / unit
        marks += [
            Marks(series, "line", time, shown / unit),
            Marks(series, "band", time, shown / unit, band),
        ]
    return marks


def survival(sources: Mapping[int, Source]) -> Panel:
    return Panel("$t$", r"$P_\mathrm{s}(t)$", _against_time("survival", "", sources), "linear")


def prevalence(sources: Mapping[int, Source]) -> Panel:
    marks = _against_time("mean_active", "sites", sources)
    return Panel("$t$", r"$\langle\rho(t)\rangle$", marks, "linear")


def duration(sources: Mapping[int, Source]) -> Panel:
    """The mean duration against lambda, or at a single rate the distribution of the durations."""
    if len({point["lambda"] for source in sources.values() for point in source.points}) > 1:
        return _against_rate("mean_duration", sources)
    marks = [Marks(series, "curve", *_density(point)) for series, point in _courses(sources)]
    return Panel("$T$", "$P(T)$", marks, "log", "log")


def _density(point: Point) -> tuple[Floats, Floats, Floats]:
    edges, runs = point["durations/edges"], point["durations/runs"][1:-1]
    seen, unit = runs > 0, np.diff(edges) * point["runs"]
    return np.sqrt(edges[1:] * edges[:-1])[seen], (runs / unit)[seen], (np.sqrt(runs) / unit)[seen]


def endemic(sources: Mapping[int, Source]) -> Panel:
    return _against_rate("endemic", sources)


def final_size(sources: Mapping[int, Source]) -> Panel:
    return _against_rate("final_size", sources)


def _against_rate(name: str, sources: Mapping[int, Source]) -> Panel:
    marks = []
    for file, source in sources.items():
        for key, points in source.curves().items():
            series, rows = (
                source.series(key, file)._replace(method=None),
                [p.summary for p in points],
            )
            peaks = [own for own in source.peaks(key) if name in own and not own["edge"]]
            groups: dict[Role, list[dict[str, float]]] = {
                "curve": rows,
                "unconverged": [row for row in rows if not row["converged"]],
                "peak": [own for own in peaks if own["resolved"]],
                "unresolved": [own for own in peaks if not own["resolved"]],
            }
            for role, group in ((role, group) for role, group in groups.items() if group):
                values = (column(group, own) for own in ("lambda", name, f"{name}_err"))
                x, y, error = values
                marks.append(Marks(series, role, x, y, error, faint=key.sample > 0))
    return Panel(
        r"$\lambda$", _SYMBOLS[name], marks, "auto", "linear" if name == "endemic" else "auto"
    )
