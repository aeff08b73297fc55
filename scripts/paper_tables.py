"""Prints one of the paper's tables as CSV, from the JSON files that paper.mk has made.

python -m scripts.paper_tables table1|table2 FILE.json ...
"""

import csv
import json
import sys
from pathlib import Path
from typing import Any

import yaml

import qscli
from scripts.download_networks import CATALOGUE

_PAPER_STEPS = 10**9


def table1_row(path: Path, info: dict[str, Any]) -> dict[str, Any]:
    """`path` is named table1-KEY.json and holds what `qsim network info` printed."""
    catalogue = yaml.safe_load(CATALOGUE.read_text(encoding="utf-8"))
    entry = catalogue[path.stem.removeprefix("table1-")]
    row = {"network": entry["name"]}
    for name, printed in entry["paper"].items():
        row |= {name: info[name], f"{name}_paper": printed}
    return row


def table2_row(path: Path, usage: dict[str, Any]) -> dict[str, Any]:
    """`path` holds what measure.py printed, and lies beside the result of that command."""
    point = qscli.load(path.with_suffix(".h5")).points[0]
    return {
        **{name: point[name] for name in ("vertices", "method", "lambda", "steps", "events")},
        "seconds_per_1e9_steps": round(point["seconds"] * _PAPER_STEPS / point["steps"], 2),
        **usage,
    }


def main() -> None:
    table, *files = sys.argv[1:]
    row_of = {"table1": table1_row, "table2": table2_row}[table]
    rows = [row_of(path, json.loads(path.read_bytes())) for path in map(Path, files)]
    writer = csv.DictWriter(sys.stdout, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


if __name__ == "__main__":
    main()
