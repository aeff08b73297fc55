"""Rows of fields, from text or from any other table. csrc/fields.pyx says what a cell is."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core import fields
from qscli.errors import InputError
from qscli.networks.readers.messages import broken, shown

Cells = NDArray[np.int64]
EMPTY = fields.EMPTY
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars"}  # ties: the earlier
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_SAMPLE = 10_000  # numbers that show how a column is written
_GROUPED = {  # by the mark between thousands
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+([{decimal}][0-9]+)?")
    for mark, decimal in (",.", ".,")
}
GROUPED = "may have a decimal mark or a thousands separator; remove it, or add a decimal"


@dataclass(frozen=True)
class Dialect:
    delimiter: str = ""  # none: runs of blanks
    quote: str = '"'
    merge: bool = False  # repeated delimiters only align the columns
    hashtags: bool = False  # labels may begin with "#"
    listed: bool = False  # marks set each row's first field apart from the others
    name: str = ""  # of a table that was no text
    headed: bool | None = None  # whether the first row is a header, where the source says
    mutual: bool = False  # the source declares the edges undirected


@dataclass(frozen=True, eq=False)
class Table:
    data: bytes
    dialect: Dialect
    cells: Cells
    starts: NDArray[np.int64]  # row r is cells[starts[r] : starts[r + 1]], and is never empty
    lines: NDArray[np.int64]

    @staticmethod
    def of_rows(rows: Iterable[Iterable[Any]], name: str, headed: bool | None = None) -> "Table":
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerows([_field(value) for value in row] for row in rows)
        data = text.getvalue().encode("utf-8", "replace") or b"\n"
        return split(data, Dialect(",", name=name, headed=headed))

    @staticmethod
    def of_array(array: NDArray[Any], name: str) -> "Table":
        plain = (array >= 0) & (array < 2**63) & (array == np.floor(array))
        others, places = np.unique(array[~plain], return_inverse=True)
        spelled = Table.of_rows(others[:, None].tolist(), name, headed=False)
        cells = np.where(plain, array, 0).astype(np.int64)
        cells[~plain] = spelled.cells[places]
        rows = np.arange(len(array) + 1)
        return replace(spelled, cells=cells.ravel(), starts=rows * array.shape[1], lines=rows[1:])

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice) -> "Table":
        first, last, _ = rows.indices(len(self))
        starts = self.starts[first : max(first, last) + 1]
        cells = self.cells[starts[0] : starts[-1]]
        return replace(self, cells=cells, starts=starts - starts[0], lines=self.lines[first:last])

    def where(self, keep: NDArray[np.bool_]) -> "Table":
        return replace(
            self,
            cells=self.cells[np.repeat(keep, self.widths)],
            starts=np.concatenate([[0], np.cumsum(self.widths[keep])]),
            lines=self.lines[keep],
        )

    def keeping(self, cells: NDArray[np.bool_]) -> "Table":
        """Only the cells that are marked, among which must be each row's first."""
        starts = np.concatenate([[0], np.cumsum(cells)])[self.starts]
        return replace(self, cells=self.cells[cells], starts=starts)

    def places(self) -> NDArray[np.int64]:
        """The column of each cell."""
        return np.arange(len(self.cells)) - np.repeat(self.starts[:-1], self.widths)

    def described(self, kind: str) -> str:
        name, delimiter = self.dialect.name, self.dialect.delimiter
        separator = DELIMITERS.get(delimiter, repr(delimiter) if delimiter else "blanks")
        return f"{kind} in {name}" if name else f"{kind} separated by {separator}"

    def one_per_row(self) -> "Table":
        """Each cell as a row of its own, on its own line number."""
        starts = np.arange(len(self.cells) + 1)
        return replace(self, starts=starts, lines=np.repeat(self.lines, self.widths))

    @cached_property
    def widths(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    @cached_property
    def ragged(self) -> bool:
        return bool((self.widths != self.widths[:1]).any())

    @cached_property
    def width(self) -> int:
        """The commonest width; on a tie, the greater."""
        if not self.ragged:
            return int(self.widths[0]) if len(self) else 0
        counts = np.bincount(self.widths)
        return len(counts) - 1 - int(counts[::-1].argmax())

    def column(self, index: int) -> Cells:
        """EMPTY in the rows that are too short."""
        if not self.ragged and index < self.width:
            return self.cells[index :: self.width]
        found = self.cells.take(self.starts[:-1] + index, mode="clip")
        return np.where(index < self.widths, found, EMPTY)

    def columns(self, *indices: int) -> Cells:
        """Shape (rows, columns)."""
        if not self.ragged and len(indices) == self.width and indices == tuple(range(self.width)):
            return self.cells.reshape(-1, self.width)
        return np.column_stack([self.column(index) for index in indices])

    def row(self, index: int) -> list[str]:
        return self.texts(self.cells[self.starts[index] : self.starts[index + 1]])

    def row_of(self, cell: Any) -> Any:
        """The row of each position in `cells`."""
        return np.searchsorted(self.starts, cell, side="right") - 1

    def head_pairs(self) -> NDArray[np.int64]:
        """Positions in `cells` that pair each row's first cell with each of its others."""
        others = np.ones(len(self.cells), bool)
        others[self.starts[:-1]] = False
        heads = np.repeat(self.starts[:-1], self.widths - 1)
        return np.column_stack([heads, np.flatnonzero(others)])

    def texts(self, cells: Cells) -> list[str]:
        return fields.texts(self.data, cells, self.dialect.quote)

    def numbers(self, cells: Cells) -> NDArray[np.float64]:
        """NaN where a cell is no number."""
        return fields.numbers(self.data, cells.reshape(-1)).reshape(cells.shape)

    def weights(self, cells: Cells) -> NDArray[np.float64]:
        """The same, with true and yes for 1, and false and no for 0."""
        values = self.numbers(cells)
        words = np.flatnonzero(np.isnan(values) & (cells != EMPTY))
        if any(word.lower() in _TRUTHS for word in self.texts(cells[words[:100]])):
            values[words] = [_TRUTHS.get(word.lower(), np.nan) for word in self.texts(cells[words])]
        return values

    def amounts(self, cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """`weights` that may have thousands separators, and which of them have two readings.

        1.234,5 or 1.234.567 shows that the column groups by points, and 0.5 that it does not. With
        neither, 1,234 is in doubt; so is 1.234 between semicolons or beside decimal commas.
        """
        values, doubtful = self.weights(cells), np.zeros(len(cells), bool)
        places = np.flatnonzero((cells < 0) & (cells != EMPTY))
        unread = np.flatnonzero(np.isnan(values))[:_SAMPLE]
        sample = self.texts(cells[np.union1d(places[:_SAMPLE], unread)])
        several = [text for text in sample if text.count(",") + text.count(".") > 1]
        proven = [mark for mark in _GROUPED if any(map(_GROUPED[mark].fullmatch, several))]
        suspect = self.dialect.delimiter == ";" or any("," in text for text in sample)
        for mark in proven[:1] or ",." * suspect:
            marked = [
                text for text in sample if mark in text and text.count(",") + text.count(".") == 1
            ]
            if (marked or proven) and all(map(_GROUPED[mark].fullmatch, marked)):
                for at, text in zip(places, self.texts(cells[places]), strict=True):
                    if not _GROUPED[mark].fullmatch(text):
                        continue
                    if proven:
                        values[at] = float(text.replace(mark, "").replace(",", "."))
                    doubtful[at] = not proven
        return values, doubtful

    def numeric(self, cells: Cells) -> NDArray[np.bool_]:
        plain = cells >= 0
        return plain if plain.all() else ~np.isnan(self.numbers(cells))

    def matching(self, cells: Cells, wanted: int) -> NDArray[np.bool_]:
        return fields.matching(self.data, cells, wanted)

    def distinct(self, cells: Cells) -> tuple[Cells, NDArray[np.int32]]:
        """One cell for each different text, and every cell's position among those."""
        if cells.size and cells.min() >= 0 and (top := int(cells.max())) < 4 * cells.size:
            present = np.zeros(top + 1, bool)  # direct look-up beats hashing for dense ids
            present[cells] = True
            return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[cells]
        kinds, positions = fields.distinct(self.data, cells.reshape(-1))
        return kinds, positions.reshape(cells.shape)

    def broken(self, row: int, problem: str) -> InputError:
        text = (self.dialect.delimiter or " ").join(self[row : row + 1].row(0)[:30])
        return broken(int(self.lines[row]), f"{shown(text)} {problem}")

    def refuse(self, rows: NDArray[Any], problem: str) -> None:
        """Report the first of the rows that are marked."""
        if rows.any():
            raise self.broken(int(np.argwhere(rows)[0, 0]), problem)

    def vertex_numbers(self, cells: Cells, count: int, base: int = 1) -> NDArray[np.int32]:
        """Positions from 0, for cells of shape (rows, ...) that number `count` vertices."""
        values = self.numbers(cells) - base
        valid = (values >= 0) & (values < count) & (values == np.floor(values))
        self.refuse(~valid, f"needs vertex numbers from {base} to {count + base - 1}; correct it")
        return values.astype(np.int32)


def _field(value: Any) -> str:
    if isinstance(value, dict) and "weight" in value:
        return f"{{'weight': {_field(value['weight'])}}}"
    if isinstance(value, dict | list):
        return "{...}" if value else "{}"
    text = "" if value is None else str(value)
    return text.replace("\0", "").replace(
        '\\"', '\\ "'
    )  # there, a backslash would escape the quote


def split(data: bytes, dialect: Dialect | None = None) -> Table:
    dialect = dialect or Dialect()
    delimiter = ord(dialect.delimiter or "\0")
    try:
        rows = fields.split(data, delimiter, ord(dialect.quote), dialect.merge, dialect.hashtags)
    except fields.BrokenLine as error:
        raise broken(*error.args) from None
    return Table(data, dialect, *rows)
