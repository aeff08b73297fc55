"""The records of a result: its points, networks and tables. Arrays that live in a file are read on
each use. `api/results.py` adds what only Python users need."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.types.arrays import Arrays, Below
from qscli.types.keys import CurveKey, NetworkKey, PointKey, Variant
from qscli.types.network import Network
from qscli.types.outbreaks import OUTBREAK

Row = dict[str, Any]
LOWER = "lower_"  # before the columns of a lower branch
# The summary's columns since format 1, with their values for a point of that format. They come
# last, so that the others keep their places in a CSV file.
ADDED_COLUMNS = {
    "chains": 1,
    "r_hat": None,
    "slow_time": None,
    "chi_noise": None,
    "qsim_version": None,
    "mean_active_plain": None,
    "mean_active_plain_err": None,
    "chi_plain": None,
    "chi_plain_err": None,
    "ipr_nav": None,
    "ipr_nav_err": None,
    "engine": "events",
    "lifespan_low": None,
    "lifespan_high": None,
    "lifespan_is_qs": None,
}
# These columns come last too, but only some points have them.
_LIFESPAN_COLUMNS = re.compile(
    r"lower_lifespan_(low|high|is_qs)|lifespan_precision|time_to_ignite.*"
)


@dataclass(frozen=True, eq=False)
class NetworkRecord:
    """What a result knows about a network.

    Attributes:
        source: The file or generator that the network came from.
        seed: The seed that its generators were given.
        checksum: A hash of its structure.
        vertices: The number of vertices.
        layer_names: The name of each layer.
        reading: How its files were read, and what was dropped.
    """

    key: NetworkKey
    source: str
    seed: int
    checksum: str
    labels_checksum: str
    vertices: int
    layer_names: tuple[str, ...]
    arrays: Arrays = field(repr=False)
    reading: str = ""

    @property
    def labels(self) -> NDArray[Any]:
        """The user's name for each vertex."""
        return self.arrays["labels"]

    @property
    def degree(self) -> NDArray[Any]:
        """The degree of each site, with the shape (layers, vertices)."""
        return self.arrays["degree"]


@dataclass(frozen=True, eq=False)
class Point:
    """The result for one network, method and infection rate.

    `point["chi"]` is a value of the summary, and `point["n_a/time"]` is one of the arrays.

    Attributes:
        summary: The point's values and errors, by the names of their columns.
        arrays: The point's arrays, by name.
        network: The network that was simulated.
        warnings: The reasons for which the point has not converged, or needs care.
    """

    summary: Row
    arrays: Arrays = field(repr=False)
    network: NetworkRecord = field(repr=False)
    warnings: tuple[str, ...] = ()
    max_events: int | None = None  # the limits it ran under
    max_wall: float | None = None
    precision: float | None = None  # that was asked of it; None if a search chose it
    chains: Arrays | None = field(default=None, repr=False)  # for a finer precision to go on from
    variant: Variant | None = None  # under --vary

    def __getitem__(self, name: str) -> Any:
        return self.summary[name] if name in self.summary else self.arrays[name]

    @property
    def key(self) -> PointKey:
        sample, size, _ = self.network.key
        return PointKey(self.summary["method"], self.summary["lambda"], sample, size, self.variant)

    @property
    def lower_branch(self) -> "Point | None":
        """The lower branch of a bistable point, or else None. The point has the upper branch."""
        if not self.summary.get("bistable"):
            return None
        own = {
            name.removeprefix(LOWER): value
            for name, value in self.summary.items()
            if name.startswith(LOWER)
        }
        summary = self.summary | own | {"bistable": False, "branch": "lower"}
        return replace(self, summary=summary, arrays=Below(self.arrays, "lower"))

    @property
    def recovery_rate(self) -> float:
        """One over the time for which a typical site stays active."""
        own = "recovery_rate" in self.arrays
        return float(self.arrays["recovery_rate"][0] if own else self.summary["mu"])

    @property
    def p_qs(self) -> NDArray[Any]:
        """The probability that n sites are active, at index n."""
        return self.arrays["p_qs"]

    @property
    def activity_time(self) -> NDArray[Any]:
        """The time for which each site was active, with the shape (layers, vertices). The vertices
        are in the order of `network.labels`."""
        return self.arrays["activity_time"]

    def most_active(self, count: int = 10) -> list[Row]:
        """The vertices with the largest shares of the activity, summed over layers."""
        return most_active(self.activity_time, self.network, count)


def most_active(by_layer: NDArray[Any], network: NetworkRecord | Network, count: int) -> list[Row]:
    activity = by_layer.sum(axis=0, dtype=np.float64)
    count = min(count, int(np.count_nonzero(activity)))
    if count < 1:
        return []
    top = np.flatnonzero(activity >= np.partition(activity, -count)[-count])
    top = top[np.argsort(-activity[top], kind="stable")[:count]]
    columns = (
        network.labels[top],
        network.degree[:, top].sum(axis=0),
        activity[top] / activity.sum(),
    )
    return [
        {"label": label, "degree": degree, "share": share}
        for label, degree, share in zip(*(column.tolist() for column in columns), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Results:
    """The points of a command, ordered by the value of --vary, size, sample, method and lambda.

    The fields are described in `api/results.py`.
    """

    command: str
    config: str = field(repr=False)
    points: list[Point] = field(default_factory=list, repr=False)
    networks: list[NetworkRecord] = field(default_factory=list, repr=False)
    tables: dict[str, list[Row]] = field(default_factory=dict, repr=False)
    path: Path | None = None
    finished: bool = True
    being_replaced: bool = False  # by a command with --force that has not ended
    checkpoints: list[Row] = field(default_factory=list, repr=False)
    failures: tuple[str, ...] = ()
    damaged: tuple[Path, ...] = ()  # pieces of unfinished work that were passed over
    regions: Sequence[Arrays] = field(default=(), repr=False)

    @property
    def name(self) -> str:
        """What messages call these results."""
        return str(self.path or "the result")

    @property
    def rows(self) -> list[Row]:
        """Each point's summary; `network` is a position in `networks`."""
        position = {network.key: index for index, network in enumerate(self.networks)}
        rows = []
        for point in self.points:
            summary = point.summary
            if self.command == OUTBREAK:
                rows.append(summary | {"network": position[point.network.key]})
                continue
            censuses = [name + end for name in census_columns(summary) for end in ("", "_err")]
            later = filter(_LIFESPAN_COLUMNS.fullmatch, summary)
            last = {name: summary.get(name) for name in (*ADDED_COLUMNS, *censuses, *later)}
            first = {name: value for name, value in summary.items() if name not in last}
            rows.append(first | {"network": position[point.network.key]} | last)
        return rows

    @property
    def summary(self) -> dict[str, NDArray[Any]]:
        """An array per column and an element per point, NaN where nothing was measured."""
        return {
            name: np.array([np.nan if value is None else value for value in column])
            for name, column in columns_of(self.rows).items()
        }

    @property
    def varied(self) -> str | None:
        """The column that --vary has added."""
        return next((point.variant.column for point in self.points if point.variant), None)

    def curve_of(self, row: Row) -> CurveKey:
        """Return the curve that a row of the peaks, or a point's summary, belongs to."""
        first = self.points[0].variant if self.points else None
        variant = first and first._replace(value=row[first.column])
        return CurveKey(row["method"], row.get("sample", 0), row.get("size"), variant)

    @property
    def warnings(self) -> list[str]:
        """The warnings, each of which names its point. Several unconverged points share one."""
        hidden = [
            f"{self._about(peak)}: a region switches on between lambda {peak['lambda_min']:.6g} "
            f"and {peak['lambda_max']:.6g}, where chi has a peak that is not resolved; give "
            "--lambda in that range, with a high --max-events"
            for peak in self.peaks
            if peak.get("lambda_min") and peak["chi"] is None
        ]
        damaged = [
            f"{path} is damaged or belongs to another study; the same command redoes its work"
            for path in self.damaged
        ]
        uncollapsed = [
            f"{self._about(row)}: no critical point is given, since {row['reason']}"
            for row in self.tables.get("critical", [])
            if not row["collapse"]
        ]
        return [*damaged, *uncollapsed, *self._point_warnings(), *hidden]

    def _about(self, row: Row) -> str:
        variant = self.curve_of(row).variant
        return f"{row['method']} at {variant}" if variant else row["method"]

    def _point_warnings(self) -> list[str]:
        unconverged = [point for point in self.points if not point["converged"]]
        if len(unconverged) < 2:
            return _warnings_of(self.points)
        rates = [point["lambda"] for point in unconverged]
        summary = (
            f"{len(unconverged)} of {len(self.points)} points did not converge (lambda "
            f"{min(rates):.6g} to {max(rates):.6g}); --json has the reason for each. "
            + " ".join(_warnings_of(unconverged[:1]))
        )
        return [summary, *_warnings_of([point for point in self.points if point["converged"]])]

    @property
    def peaks(self) -> list[Row]:
        """A row for each peak of chi."""
        return self.tables.get("peaks", [])

    @property
    def fits(self) -> list[Row]:
        """A row for each power law that `fss` has fitted."""
        return self.tables.get("fits", [])

    @property
    def bistable(self) -> list[Row]:
        """The ends of the bistable range of each curve that has one."""
        return self.tables.get("bistable", [])

    @property
    def critical(self) -> Row | None:
        """The critical point and exponents of the first method. `tables["critical"]` has all."""
        return next(iter(self.tables.get("critical", [])), None)

    def __getitem__(self, name: str) -> Any:
        """A value of a run's one point, or a column of a study."""
        if self.command == "run" and self.points:
            return self.points[0][name]
        return self.summary[name]


def by_variant(points: Iterable[Point]) -> dict[Variant | None, list[Point]]:
    """In the order of the points."""
    found: dict[Variant | None, list[Point]] = {}
    for point in points:
        found.setdefault(point.variant, []).append(point)
    return found


def census_columns(*rows: Row) -> list[str]:
    """The `mean_<state>` and `strain_<name>` that all these summaries have."""
    return [
        name
        for name in rows[0]
        if name.startswith(("mean_", "strain_"))
        and name not in ("mean_active", "mean_active_plain", "mean_duration")
        if all(f"{name}_err" in row for row in rows)
    ]


def _warnings_of(points: list[Point]) -> list[str]:
    return [f"{point.key}: {warning}" for point in points for warning in point.warnings]


def columns_of(rows: list[Row]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def plain(value: Any) -> Any:
    """With Python's own types throughout, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [plain(member) for member in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
