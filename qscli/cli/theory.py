"""qsim theory."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any

import click

from qscli.cli.simulating import options, spec_of
from qscli.config.options import THEORIES
from qscli.terminal import warn

if TYPE_CHECKING:
    from qscli.reports.exports import Table
    from qscli.studies.theory import Predictions, Survey

_PREVALENCE = ["theory", "lambda", "rho", "mean_active", "ipr_nav"]


@click.command(
    epilog="""\b
Examples:
  qsim theory --network edges.txt
  qsim theory --network ucm:n=1e5,gamma=2.3 --seed 1 --lambda 0.02:0.06:21 --csv > rho.csv
  qsim theory --network ucm:gamma=2.7 --sizes 1e3,1e4,1e5 --samples 5 --theory qmf,pqmf
  qsim theory --network edges.txt --lambda 0.3 --table activity --csv > activity.csv"""
)
@options("theory")
def theory(**flags: Any) -> None:
    """Solve mean-field theories: their thresholds, prevalence and each vertex's activity.

    They are the heterogeneous (hmf), quenched (qmf) and pair-quenched (pqmf) mean field, and the
    non-backtracking threshold. Nothing is simulated.
    """
    from qscli.cli import tables
    from qscli.studies.theory import Survey, predict

    spec = spec_of("theory", flags)
    found = predict(spec)
    if spec.table or spec.as_csv:
        usual = "thresholds" if isinstance(found, Survey) and not spec.lambdas else "prevalence"
        tables.print_rows(*_table(found, spec.table or usual), spec.as_csv, spec.as_json)
        for name, note in _notes(found):
            if (spec.table or usual) != "thresholds" and note.startswith("does not apply"):
                warn(f"{name} {note}")
    elif spec.as_json:
        document = {"thresholds": found.thresholds, "notes": found.notes, "points": found.rows}
        tables.print_strict_json({"model": spec.model.name, **document, "seed": found.seed})
    elif isinstance(found, Survey):
        _report_survey(found)
    else:
        _report(found)
    for message in found.warnings:
        warn(message)


def _notes(found: "Predictions | Survey") -> list[tuple[str, str]]:
    rows = found.notes if isinstance(found.notes, list) else [found.notes]
    pairs = (pair for row in rows for pair in row.items() if pair[0] in THEORIES)
    return list(dict.fromkeys(pairs))


def _table(found: "Predictions | Survey", name: str) -> "Table":
    """That of a survey begins with the columns of each case."""
    from qscli.studies.theory import Survey

    if not isinstance(found, Survey):
        return _TABLES[name](found)
    if name == "thresholds":
        places = [key for key in found.thresholds[0] if key not in THEORIES]
        return [*places, "theory", "threshold", "note"], [
            (*map(row.get, places), theory, row[theory], notes.get(theory))
            for row, notes in zip(found.thresholds, found.notes, strict=True)
            for theory in row
            if theory in THEORIES
        ]
    tables = ((place, *_TABLES[name](own)) for place, own in found.cases())
    first = next(tables)
    rows = ((*place.values(), *row) for place, _, own in chain([first], tables) for row in own)
    return [*first[0], *first[1]], rows


def _report_survey(found: "Survey") -> None:
    from qscli.cli import tables

    print("Thresholds")
    tables.print_table(found.thresholds)
    for name, note in _notes(found):
        print(f"{name} {note}")
    if found.rows:
        print("\nPrevalence")
        tables.print_table(found.rows, [name for name in found.rows[0] if name != "most_active"])


def _report(found: "Predictions") -> None:
    from qscli.cli import tables

    tables.print_rows(*_thresholds(found))
    if not found.rows:
        return
    print("\nPrevalence rho")
    rho = {(row["theory"], row["lambda"]): row["rho"] for row in found.rows}
    rows = ([rate, *(rho[name, rate] for name in found.solvable)] for rate in found.rates)
    tables.print_rows(["lambda", *found.solvable], rows)
    for row in found.rows:
        if len(found.rates) == 1 and row["most_active"]:
            print(f"\nMost active vertices, {row['theory']}")
            tables.print_table(row["most_active"][:5])


def _thresholds(found: "Predictions") -> "Table":
    rows = [(name, value, found.notes.get(name)) for name, value in found.thresholds.items()]
    return ["theory", "threshold", "note"], rows


def _prevalence(found: "Predictions") -> "Table":
    return _PREVALENCE, [[row[name] for name in _PREVALENCE] for row in found.rows]


def _activity(found: "Predictions") -> "Table":
    from qscli.reports.exports import rows_of

    layered = len(found.layer_names) > 1

    def rows() -> Iterator[Sequence[Any]]:
        for rate in found.rates:
            solved = [found.activity(name, rate) for name in found.solvable]
            for at, layer in enumerate(found.layer_names):
                none = [None] * len(found.labels)
                columns = [none if own is None else own[at] for own in solved]
                shared = (rate, layer) if layered else (rate,)
                yield from rows_of(shared, [found.labels, found.degree[at], *columns])

    return ["lambda", *["layer"] * layered, "label", "degree", *found.solvable], rows()


_TABLES = {"thresholds": _thresholds, "prevalence": _prevalence, "activity": _activity}
