"""Results for people and as JSON: the same from run, sweep, fss and show."""

import sys
from typing import Any

from qscli.cli.sides import SIDE_CRITICAL, SIDE_FITS, side_tables
from qscli.cli.tables import cell, print_aligned, print_strict_json, print_table, with_error
from qscli.terminal import printable, warn
from qscli.types.estimates import REPORTED
from qscli.types.models import MODELS
from qscli.types.results import Point, Results, Row, census_columns, plain

_CURVE = ("method", "lambda", "mean_active", "rho", "chi", "lifespan", "ipr", "r_hat", "converged")
_EFFORT = ("t_relax", "t_avg", "events", "seconds", "absorptions", "autocorrelation_time")
_MIXING = ("converged", "engine", "chains", "r_hat", "slow_time")
_FIT = ("method", "quantity", "form", "exponent", "lambda_c", "chi_square", "dof", "p_value")
_CRITICAL = ("method", "lambda_c", "nu", "beta_over_nu", "z", "moment_ratio", "collapse", "quality")
_SHOWN = {"fits": _FIT, "critical": (*_CRITICAL, "vertices")}
_FIRST = ("critical", SIDE_CRITICAL, "fits", SIDE_FITS, "bistable", "peaks")
_TITLES = dict.fromkeys((SIDE_CRITICAL, SIDE_FITS), "Exponents in terms of the lattice's side")
_FEW_POINTS = 20
_PARAMETERS = ("lambda", "mu", "eta", "alpha", "theta", "group_gain", "group_lambda", "nu")
_MAX_WARNINGS = 10
_FIRST_LABELS = 5


def _only_point(results: Results) -> Point | None:
    return results.points[0] if results.command == "run" and results.points else None


def _layers(point: Point) -> list[Row]:
    columns = (point.network.layer_names, point["layer_share"], point["layer_share_err"])
    names = ("layer", "share", "share_err")
    return [dict(zip(names, row, strict=True)) for row in zip(*plain(columns), strict=True)]


def _branches(point: Point) -> list[Row]:
    """The lower and the upper, or none."""
    names = ["branch", *(name + end for name in REPORTED for end in ("", "_err"))]
    names += ["lasted", "t_avg", "r_hat"]
    both = [point.lower_branch, point] if point.lower_branch else []
    return [{name: own[name] for name in names} for own in filter(None, both)]


def print_json(results: Results) -> None:
    rows = [
        {
            **row,
            **({"branches": _branches(point)} if "bistable" in row else {}),
            "warnings": point.warnings,
        }
        for row, point in zip(results.rows, results.points, strict=True)
    ]
    document: dict[str, Any]
    if point := _only_point(results):
        document = {**rows[0], "most_active": point.most_active(), "layers": _layers(point)}
    else:
        document = {"points": rows, "peaks": [], **results.tables}
        if results.command == "fss":
            document.setdefault("fits", [])
        if results.critical:
            document["critical"] = results.critical
            document["critical_by_method"] = results.tables["critical"]
    document["reading"] = results.networks[0].reading if results.networks else ""
    document["finished"] = results.finished
    if not results.finished:
        document["checkpoints"] = results.checkpoints
    if results.failures:
        document["failures"] = results.failures
    print_strict_json(plain(document))
    sys.stdout.flush()


def print_report(results: Results, all_points: bool = False) -> None:
    """A study was run for its peaks and fits, so its points come last, and only if they are few."""
    if point := _only_point(results):
        _print_point(point)
    else:
        _print_heading(results)
        _print_tables(results)
        if all_points or len(results.points) <= _FEW_POINTS:
            _print_curve(results)
        else:
            print(f"\nAdd --points for the table of all {len(results.points)} points.")
    if not results.finished:
        print(
            f"Unfinished qsim {results.command}: {len(results.points)} finished, "
            f"{len(results.checkpoints)} in progress. The same command resumes it."
        )
        if results.checkpoints:
            print_table(results.checkpoints)
    sys.stdout.flush()


def _print_tables(results: Results) -> None:
    varied, side = _varied(results), side_tables(results)
    tables = results.tables | side
    for name in dict.fromkeys([*(own for own in _FIRST if own in tables), *tables]):
        rows = tables[name]
        print(f"\n{_TITLES.get(name, printable(name).capitalize())}" + ("" if rows else ": none"))
        if rows:
            print_table(rows, (*varied, *_SHOWN[name]) if name in _SHOWN else None)
        if rows and name == "fits":
            print("\nLocal slopes, between successive sizes")
            print_table(rows, (*varied, "method", "quantity", "local_slopes"))
    if regions := [_region(peak, varied) for peak in results.peaks if peak.get("region")]:
        print("\nRegions that awaken")
        print_table(regions)


def _varied(results: Results) -> tuple[str, ...]:
    return (results.varied,) if results.varied else ()


def _region(peak: Row, varied: tuple[str, ...]) -> Row:
    region = peak["region"]
    labels = ", ".join(map(str, region["vertices"][:_FIRST_LABELS]))
    return {
        **{name: peak[name] for name in (*varied, "method", "lambda")},
        "vertices": region["size"],
        "what": region["description"],
        "strongest": labels + ", ..." * (region["size"] > _FIRST_LABELS),
    }


def _print_point(point: Point) -> None:
    row, network = point.summary, point.network
    rates = [f"{name} {row[name]:.12g}" for name in _PARAMETERS if name in row]
    observables = dict.fromkeys(("mean_active", "rho", *REPORTED, *census_columns(row)))
    layers = len(network.layer_names)
    size = f"{network.vertices} vertices" + (f" in {layers} layers" if layers > 1 else "")
    model = row["model"].upper() if row["model"] in MODELS else printable(row["model"])
    print(f"{model} on {printable(network.source)} ({size})")
    print(f"method {row['method']}, {', '.join(rates)}, seed {row['seed']}\n")
    rows = [row]
    if lower := point.lower_branch:
        print("Bistable: the chains from a high and a low start stayed apart.\n")
        rows = [lower.summary, row]
    told = ("branch", "lasted") if row.get("branch") else ()
    print_aligned(
        [
            *((name, *(cell(own[name]) for own in rows)) for name in told),
            *(
                (name, *(with_error(own[name], own[f"{name}_err"]) for own in rows))
                for name in observables
            ),
            ("",) * (1 + len(rows)),
            *((name, *(cell(own[name]) for own in rows)) for name in (*_MIXING, *_EFFORT)),
        ]
    )
    if layers > 1:
        print("\nActivity by layer")
        print_table(_layers(point))
    if vertices := point.most_active(5):
        print("\nMost active vertices")
        print_table(vertices)


def _print_heading(results: Results) -> None:
    for first in results.points[:1]:
        model = first["model"].upper() if first["model"] in MODELS else printable(first["model"])
        print(f"{model}, {len(results.points)} points, seed {first['seed']}")


def _print_curve(results: Results) -> None:
    if not (rows := results.rows):
        return
    print("\nPoints")
    samples = ("sample",) if any(row["sample"] for row in rows) else ()
    branch = ("branch", "lasted") if any(row.get("branch") for row in rows) else ()
    each = [own.summary for point in results.points for own in (point.lower_branch, point) if own]
    strains = [name for name in census_columns(*rows) if name.startswith("strain_")]
    place = (*_varied(results), "size", *samples, *_CURVE[:2], *branch)
    print_table(each, (*place, _CURVE[2], *strains, *_CURVE[3:]))


def print_warnings(results: Results) -> None:
    warnings = results.warnings
    for warning in warnings[:_MAX_WARNINGS]:
        warn(warning)
    if len(warnings) > _MAX_WARNINGS:
        warn(f"and {len(warnings) - _MAX_WARNINGS} more, which --json lists by point")
