"""Rows as aligned text, as CSV and as JSON."""

import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qscli.terminal import is_formula, printable, storable


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return " ".join(map(cell, value))
    if isinstance(value, dict):
        return cell(value.get("kind")) if "kind" in value else json.dumps(value)
    return printable(str(value))


def with_error(value: float | None, error: float | None) -> str:
    """Rounded to the error's second digit."""
    if value is None or not error:
        return cell(value)
    last = math.floor(math.log10(error)) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    last = max(last, first - 9)
    if -4 <= first < 7:
        decimals = max(0, -last)
        return f"{value:.{decimals}f} +/- {error:.{decimals}f}"
    return f"{value:.{first - last}e} +/- {error:.1e}"


def print_aligned(lines: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(text.ljust(w) for text, w in zip(line, widths, strict=True)).rstrip())


def print_table(rows: Sequence[Mapping[str, Any]], names: Iterable[str] | None = None) -> None:
    """Each `<name>_err` joins its value, and a column with nothing in it is left out."""
    names = dict.fromkeys(name for row in rows for name in row) if names is None else names
    filled = [name for name in names if any(row.get(name) not in (None, []) for row in rows)]
    shown = [name for name in filled if not (name.endswith("_err") and name[:-4] in filled)]
    print_aligned([shown, *([_joined(row, name) for name in shown] for row in rows)])


def _joined(row: Mapping[str, Any], name: str) -> str:
    value, error = row.get(name), row.get(f"{name}_err")
    if isinstance(value, list) and isinstance(error, list):
        return ", ".join(map(with_error, value, error))
    return with_error(value, error)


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
