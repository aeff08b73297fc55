"""The table of --vertex-rates, from a file or from columns in memory."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from qscli.config.values import suggestion
from qscli.errors import InputError
from qscli.networks.readers import formats, names
from qscli.networks.readers.dialect import leading_comments
from qscli.networks.readers.labels import MISSING, as_weight, label_cells
from qscli.networks.readers.messages import NoEdges, shown
from qscli.networks.readers.preamble import MAX_ROWS
from qscli.networks.readers.source import load
from qscli.networks.readers.table import EMPTY, GROUPED, Table, split
from qscli.networks.readers.text import decode
from qscli.networks.vertex_rates import RatesTable
from qscli.networks.weights import RANGE, in_range
from qscli.types.arrays import Floats
from qscli.types.network import VertexRates

_COLUMNS = ("label", *VertexRates._fields)
_WANTED = "label and any of healing, susceptibility and infectivity"
_ABSENT = ("", "NA")  # any other word may stand for a factor that is unknown, and not for 1


def read_rates(source: Any) -> RatesTable:
    """`source` is a path, or has the names of its columns as `keys()`."""
    in_memory = hasattr(source, "keys")
    name = "--vertex-rates" if in_memory else f"--vertex-rates {source}"
    try:
        table = _of_columns(source) if in_memory else _of_file(source)
        return _rates(table, name, "row" if table.dialect.headed else "line")
    except NoEdges:
        raise InputError(f"{name}: it holds no table; give the columns {_WANTED}") from None
    except _BadRow as error:
        raise InputError(str(error)) from None
    except InputError as error:
        problem = str(error).replace("a network file", "a table")
        raise InputError(f"{name}: {problem}") from None


class _BadRow(Exception):
    """Its message names the table already."""


def _of_file(path: Any) -> Table:
    data = load(path).data
    if not (kind := formats.by_signature(data, binary=True)):
        data, _ = decode(data)
        kind = formats.of_text(data, "", "csv")
    table = formats.read_file(data, kind, _COLUMNS[:1])
    if not isinstance(table, Table):
        raise NoEdges
    if table.dialect.merge:  # tabs only align the columns if every row is then full
        exact = split(table.data, replace(table.dialect, merge=False))
        return exact if table.ragged and exact.widths.max() == table.widths.max() else table
    return table


def _of_columns(source: Any) -> Table:
    keys = list(source.keys())
    columns = [source[key] for key in keys]
    for key, column in zip(keys, columns, strict=True):
        if isinstance(column, str | Mapping) or not hasattr(column, "__len__"):
            raise InputError(f"the column {key} is no list; give a value for each label")
    if len({len(column) for column in columns}) > 1:
        raise InputError("its columns differ in length; give a value for each label")
    cells = ([None if str(own) == "nan" != own else own for own in column] for column in columns)
    return Table.of_rows([keys, *zip(*cells, strict=True)], "memory", headed=True)


def _rates(table: Table, name: str, unit: str) -> RatesTable:
    header, body = _below_header(table)
    lines = body.lines - (unit == "row")

    def place(row: int) -> str:
        return f"{name}: {unit} {lines[row]}"

    def refuse(rows: np.ndarray, problem: Callable[[int], str]) -> None:
        if rows.any():
            raise _BadRow(f"{place(row := int(rows.argmax()))}: {problem(row)}")

    # Where blanks separate the fields, nothing says which one a short row lacks.
    unmarked = body.dialect.merge or not body.dialect.delimiter
    refuse(
        body.widths != len(header) if unmarked else body.widths > len(header),
        lambda row: (
            f"it has {body.widths[row]} fields under a header of {len(header)}; "
            "correct it, quote its label, or write NA for an absent factor"
        ),
    )
    cells = body.column(header.index("label"))
    refuse(cells == EMPTY, lambda _: "it has no label; correct or delete it")
    labels = numbers = cells
    if (cells < 0).any():
        labels = np.array([text.strip() for text in body.texts(cells)], StringDType())
        distinct, positions, _ = label_cells(body, cells[:, None])
        numbers = distinct[positions[:, 0]]
    factors = {own: _factors(body, header, own, refuse) for own in _COLUMNS[1:] if own in header}
    return RatesTable(labels, numbers, VertexRates(**factors), place)


def _factors(
    body: Table,
    header: list[str],
    name: str,
    refuse: Callable[[np.ndarray, Callable[[int], str]], None],
) -> Floats:
    cells = body.column(header.index(name))
    values, doubtful = body.amounts(cells)
    values += 0.0  # -0 would change the checksum
    words = np.flatnonzero(np.isnan(values))
    values[words[np.array([text in _ABSENT for text in body.texts(cells[words])], bool)]] = 1
    wanted = f"a number {RANGE}" + ", or 0" * (name != "healing")

    def cell(row: int) -> str:
        return f"the {name} {shown(body.texts(cells[row : row + 1])[0])}"

    sound = in_range(values) | (values == 0) & (name != "healing")
    refuse(
        ~sound,
        lambda row: f"{cell(row)} is not {wanted}; correct it, or write 1 for the usual rate",
    )
    refuse(doubtful, lambda row: f"{cell(row)} {GROUPED}")
    return values


def _below_header(table: Table) -> tuple[list[str], Table]:
    """The header is the row, or the comment, that has most of the names."""
    rows = [(table.row(row), row + 1) for row in range(min(MAX_ROWS, len(table)))]
    comments = leading_comments(table.data)[-1:]
    rows += [(comment.split(table.dialect.delimiter or None), 0) for comment in comments]
    if not rows:
        raise NoEdges
    words, start = max(rows, key=lambda row: _likeness(names.plain(row[0])))
    body = table[start:]
    if body.width == len(words) + 1 and b'\n"1"' in table.data[: 2**16]:
        words = ["", *words]  # R leaves its column of quoted row numbers without a name
    _check_header(words, body)
    if not len(body):
        raise InputError("it holds a header and no rows; check that it was written whole")
    return names.plain(words), body


def _likeness(words: list[str]) -> tuple[int, int]:
    known = sum(word in _COLUMNS for word in words)
    return (2 * known >= len(words)) * known, known


def _check_header(words: list[str], body: Table) -> None:
    """Other columns are passed over if they hold remarks, which cannot be a misnamed factor."""
    header = names.plain(words)
    if not set(header) & set(_COLUMNS) and any(
        np.isfinite(as_weight(own.replace(",", "."))) for own in words
    ):
        raise InputError(f"it has no header; name the columns {_WANTED}")
    if "label" not in header:
        listed = ", ".join(map(shown, words[:6]))
        raise InputError(f"its header ({listed}) lacks a column label; give {_WANTED}")
    for at, (word, name) in enumerate(zip(words, header, strict=False)):
        if at == 0 and name in ("", "unnamed0"):  # the index that pandas and R write
            continue
        if name in _COLUMNS and name in header[:at]:
            raise InputError(f"it has the column {name} twice; keep one")
        if name not in _COLUMNS and not _holds_remarks(body, at):
            hint = suggestion(name, _COLUMNS)
            raise InputError(f"the column {shown(word)} is unknown{hint}; give only {_WANTED}")
    if len(set(header) & set(_COLUMNS)) < 2:
        raise InputError(f"it lacks a column of factors; give {_WANTED}")


def _holds_remarks(body: Table, column: int) -> bool:
    """Whether it has no numbers, or more words than numbers."""
    cells = body.column(column) if len(body) else body.cells
    words = np.isnan(body.weights(cells))
    said = sum(text not in MISSING for text in body.texts(cells[words]))
    return bool(words.all() or said > np.count_nonzero(~words))
