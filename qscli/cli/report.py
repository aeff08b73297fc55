"""Results for people and as JSON: the same from run, sweep, fss and show."""

import sys
from typing import Any

from qscli.cli.tables import print_strict_json
from qscli.reports.blocks import as_text
from qscli.reports.layout import layer_rows, only_point, report
from qscli.terminal import warn
from qscli.types.estimates import REPORTED
from qscli.types.results import Point, Results, Row, plain

_MAX_WARNINGS = 10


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
    if point := only_point(results):
        document = {**rows[0], "most_active": point.most_active(), "layers": layer_rows(point)}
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
    print(as_text(report(results, all_points, "Add --points")), flush=True)


def print_warnings(results: Results) -> None:
    warnings = results.warnings
    for warning in warnings[:_MAX_WARNINGS]:
        warn(warning)
    if len(warnings) > _MAX_WARNINGS:
        warn(f"and {len(warnings) - _MAX_WARNINGS} more, which --json lists by point")
