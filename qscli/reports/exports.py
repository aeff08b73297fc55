"""The tables that `qsim show --table` takes from results, as names and a stream of rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.config.values import choice, parsed
from qscli.errors import InputError
from qscli.studies.regions import with_regions
from qscli.types.estimates import TERMS
from qscli.types.keys import cell_of
from qscli.types.outbreaks import OUTBREAK
from qscli.types.results import LOWER, Point, Results, Row, columns_of, plain

Table = tuple[list[str], Iterable[Sequence[Any]]]
_ROWS_AT_ONCE = 2**16


def _p_qs(point: Point) -> dict[str, Any]:
    columns = {"p_qs": point.p_qs}
    if "bistable" in point.summary:
        lower = point.lower_branch.p_qs if point.lower_branch else np.full(len(point.p_qs), np.nan)
        columns["lower_p_qs"] = np.pad(lower, (0, max(len(point.p_qs) - len(lower), 0)))
    return {"n": range(len(point.p_qs)), **columns}


def _n_a(point: Point) -> dict[str, Any]:
    return {"time": point["n_a/time"], "n_a": point["n_a/value"]}


def _activity(point: Point) -> dict[str, Any]:
    network = point.network
    columns: dict[str, NDArray[Any]] = {"label": network.labels}
    layers = zip(network.degree, point.activity_time, strict=True)
    for number, (degree, time) in enumerate(layers, 1):
        suffix = f"_{number}" if len(network.layer_names) > 1 else ""
        columns[f"degree{suffix}"] = degree
        columns[f"activity_time{suffix}"] = time
        columns[f"activity{suffix}"] = time / (point["t_avg"] or float("nan"))
    return columns


def _errors(point: Point) -> dict[str, Any]:
    """Results up to 0.2.0 have only the total."""
    columns: dict[str, Any] = {"term": np.array([*TERMS, "total"])}
    branches: dict[str, Point | None] = {"": point}
    if "bistable" in point.summary:
        branches[LOWER] = point.lower_branch
    for prefix, branch in branches.items():
        values = np.full((len(TERMS) + 1, 2), np.nan)
        if branch and f"errors/{TERMS[0]}" in branch.arrays:
            values[:-1] = [branch[f"errors/{term}"] for term in TERMS]
        if branch:
            values[-1] = np.array([branch["mean_active_err"], branch["chi_err"]], float)
        columns[f"{prefix}mean_active_err"], columns[f"{prefix}chi_err"] = values.T
    return columns


_PER_POINT = {"p_qs": _p_qs, "activity": _activity, "n_a": _n_a, "errors": _errors}


def table(results: Results, name: str, position: int | None) -> Table:
    """`position` picks one point."""
    listed = {"peaks": [], "fits": [], **results.tables, "checkpoints": results.checkpoints}
    listed["regions"] = []
    per_point = () if results.command == OUTBREAK else _PER_POINT
    name = parsed("--table", choice(("summary", *per_point, *listed)), name.replace("-", "_"))
    positions = range(len(results.points))
    if position is not None:
        if name in listed:
            raise InputError(f"--point does not apply to --table {name}; remove it")
        if position not in positions:
            raise InputError(
                f"--point {position}: {results.name} has {len(positions)} finished points, "
                "numbered from 0"
            )
        positions = range(position, position + 1)
    if name == "summary":
        rows = results.rows
        return _from_rows([rows[index] for index in positions])
    if name == "regions" and "peaks" in results.tables and per_point:
        return _regions(with_regions(results))
    if name in listed:
        if not listed[name] and name not in results.tables:
            state = "" if results.finished else "unfinished "
            raise InputError(
                f"{results.name} is from {state}qsim {results.command}: it has no {name}"
            )
        return _from_rows(listed[name])
    if not positions:
        raise InputError(f"{results.name} has no finished point to take {name} from")
    first = results.points[positions[0]]
    names = [*_identity(results, positions[0]), *_PER_POINT[name](first)]
    return names, _point_rows(results, name, positions)


def _from_rows(rows: list[Row]) -> Table:
    columns = columns_of(rows)
    return list(columns), zip(*columns.values(), strict=True)


def _identity(results: Results, position: int) -> Row:
    if results.command == "run":
        return {}
    summary = results.points[position].summary
    names = (results.varied, "size", "sample", "method", "lambda")
    return {
        "point": position,
        **{name: summary[name] for name in names if name and name in summary},
    }


def _point_rows(results: Results, name: str, positions: range) -> Iterator[Sequence[Any]]:
    for position in positions:
        identity = tuple(_identity(results, position).values())
        yield from rows_of(identity, list(_PER_POINT[name](results.points[position]).values()))


def rows_of(shared: tuple[Any, ...], columns: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Each begins with `shared`."""
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        chunk = [plain(column[start : start + _ROWS_AT_ONCE]) for column in columns]
        yield from (shared + row for row in zip(*chunk, strict=True))


def _regions(results: Results) -> Table:
    networks = {network.key: network for network in results.networks}
    layered = any(len(network.layer_names) > 1 for network in results.networks)
    sized = results.command == "fss"

    def rows() -> Iterator[Sequence[Any]]:
        for peak in results.tables.get("sample_peaks", results.peaks):
            if region := peak["region"]:
                method, sample, size, variant = curve = results.curve_of(peak)
                network, members = networks[curve.network], results.regions[region["number"]]
                vertex, layer = members["vertex"], members["layer"]
                columns = [np.array(network.layer_names)[layer]] if layered else []
                columns += [network.labels[vertex], network.degree[layer, vertex]]
                columns.append(members["gain"].astype(np.float64).round(9))
                shared = (region["number"], *cell_of(variant).values(), *[size] * sized, sample)
                yield from rows_of((*shared, method, peak["lambda"], region["kind"]), columns)

    names = ["region", *filter(None, [results.varied]), *["size"] * sized, "sample"]
    names += ["method", "lambda", "kind"]
    return [*names, *["layer"] * layered, "label", "degree", "gain"], rows()
