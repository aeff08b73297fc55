"""Rows as aligned text, as CSV and as JSON."""

import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qscli.reports.blocks import Grid, as_text, grid_of
from qscli.terminal import is_formula, storable


def print_aligned(lines: Sequence[Sequence[str]]) -> None:
    print(as_text([Grid(lines)]))


def print_table(rows: Sequence[Mapping[str, Any]], names: Iterable[str] | None = None) -> None:
    print(as_text([grid_of(rows, names)]))


def print_csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_csv_cell, names))
    writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return ("'" if is_formula(value) else "") + storable(value)
    return json.dumps(value) if isinstance(value, bool | list | dict) else value


def print_strict_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_rows(
    names: Sequence[str], rows: Iterable[Sequence[Any]], as_csv: bool = False, as_json: bool = False
) -> None:
    if as_csv:
        print_csv(names, rows)
    else:
        records = [dict(zip(names, row, strict=True)) for row in rows]
        (print_strict_json if as_json else print_table)(records)
