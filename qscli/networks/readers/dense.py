"""Dense matrices in text, with or without names for their rows and columns."""

import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.readers.labels import as_labels, numbered, sides, two_sided
from qscli.networks.readers.messages import ambiguous, described, shown
from qscli.networks.readers.sparse import Entries, from_entries
from qscli.networks.readers.table import EMPTY, Table
from qscli.types.network import Labels, RawNetwork

MAX_TITLES = 20
INCIDENCE = "a row for each vertex and a column for each group"
WORDS = {"true": 1.0, "false": 0.0, "": 0.0, "-": 0.0, ".": 0.0, "na": 0.0, "nan": 0.0}
AUTOMATIC = re.compile(r"[VX]?[0-9]+")  # the column names that R and pandas make up


@dataclass(frozen=True)
class Grid:
    """The rows of a matrix, apart from its names."""

    table: Table
    rows: list[str]  # empty where the rows have no names, else their first cells
    columns: list[str]
    titles: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.table), len(self.columns) or self.table.width - bool(self.rows)

    def entries(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        """The row, column and value of each entry that is not zero; NaN for no number."""
        table = self.table
        wanted = table.cells != 0
        if self.rows:
            wanted[table.starts[:-1]] = False
        places = np.flatnonzero(wanted)
        values = table.numbers(table.cells[places])
        words = np.isnan(values)
        kinds, positions = table.distinct(table.cells[places[words]])
        meanings = np.array([WORDS.get(word.lower(), np.nan) for word in table.texts(kinds)])
        values[words] = meanings[positions]
        places, values = places[values != 0], values[values != 0]
        row = table.row_of(places)
        return row, places - table.starts[row] - bool(self.rows), values


def find_grid(table: Table) -> Grid:
    titles = 0
    while titles < min(MAX_TITLES, len(table) - 2):
        line = table[titles : titles + 1]
        short = np.count_nonzero(line.cells != EMPTY) < table.width - 1
        if not short or line.numeric(line.cells[:1])[0] or _heads_blanks(table[titles:]):
            break
        titles += 1
    table = table[titles:]
    first, below = table[:1], table[1:]
    top = first.row(0)
    if not below.ragged and below.width == len(below) + 1 > 2:
        last = below.column(len(below))
        if not below.numeric(last).any() and set(below.texts(last)) == set(top[: len(below)]):
            names_first = np.roll(below.cells.reshape(len(below), -1), 1, axis=1).reshape(-1)
            moved = replace(below, cells=names_first)
            return Grid(moved, below.texts(last), top[: len(below)], titles)
    numbers = _are_values(first, first.cells)
    serial = first.cells[0] in (0, 1) and bool((np.diff(first.cells) == 1).all())
    heads = below.texts(below.column(0)) if len(below) <= 100 * len(top) else []
    if len(below) and (
        first.cells[0] == EMPTY
        or not numbers[1:].any()
        or (serial and len(below) == len(top) == below.width)
        or (len(set(heads)) == len(below) > 2 and heads in (top, top[1:]) and 0 in below.cells)
    ):
        if first.cells[0] == EMPTY or below.width > len(top) or _named_rows(below, heads, top):
            heads = below.texts(below.column(0))
            return Grid(below, heads, top if below.width > len(top) else top[1:], titles)
        return Grid(below, [], top, titles)
    named = not _are_values(table, table.column(0)).any()
    return Grid(table, table.texts(table.column(0)) if named else [], [], titles)


def _heads_blanks(table: Table) -> bool:
    return bool(table.cells[0] == EMPTY and table.widths[0] == len(table))


def _named_rows(below: Table, heads: list[str], top: list[str]) -> bool:
    return set(heads) == set(top[1:]) or not _are_values(below, below.column(0)).any()


def _are_values(table: Table, cells: NDArray[np.int64]) -> NDArray[np.bool_]:
    numeric = table.numeric(cells)
    if not numeric.any() and {*map(str.lower, table.texts(cells[:1000]))} <= {"true", "false"}:
        return ~numeric
    return numeric


def is_matrix(table: Table) -> bool:
    """Whether the rows are a matrix and not edges; an error where they could be either."""
    widest = int(table.widths.max())
    if len(table) < 2 or widest < 3:
        return False
    if len(table) > 100 * widest and widest < 8:
        return False
    grid = find_grid(table)
    height, width = grid.shape
    if height < 2 or width < 2 or len(set(grid.rows)) < len(grid.rows):
        return False
    if grid.rows and set(grid.rows) == set(grid.columns):
        return bool(np.isfinite(grid.entries()[2]).any())
    if (grid.table.widths != grid.table.width).mean() > 0.2:
        return False
    row, column, values = grid.entries()
    if width < 3 or not len(values) or np.isnan(values).mean() > 0.1:
        return False
    zeros = 1 - len(values) / (height * width)
    binary = bool((values == 1).all())
    if height != width:
        if (binary and zeros and height > 2) or (width > 5 and zeros > 0.5):
            if grid.rows and grid.columns and not set(grid.rows) & set(grid.columns):
                return True
            raise ambiguous(
                f"it looks like a matrix, but has {height} rows and {width} columns (is a row "
                "missing?)",
                {
                    "biadjacency": "two kinds of vertex",
                    "incidence": INCIDENCE,
                    "edgelist": "edges in the first columns",
                },
            )
        return False
    if binary or grid.rows and zeros or width > 4 and (zeros > 1 / width or _fractional(values)):
        return True
    hollow = not (row == column).any()
    symmetric = np.array_equal(np.sort(row * width + column), np.sort(column * width + row))
    if hollow and (symmetric or width > 4) or _fractional(values[column < 2]):
        return True
    if hollow or (symmetric and zeros) or width > 4:
        raise ambiguous(
            f"it has {height} rows of {width} numbers",
            {"matrix": "an adjacency matrix", "edgelist": "edges in the first two columns"},
        )
    return False


def _fractional(values: NDArray[np.float64]) -> bool:
    return bool(len(values)) and (values != np.floor(values)).mean() > 0.7


def matrix(table: Table, *, bipartite: bool | None = False) -> RawNetwork:
    """With `bipartite` None, the shape and the names decide."""
    grid = find_grid(table)
    height, width = grid.shape
    rows = grid.table
    row, column, values = grid.entries()
    filled = width + bool(grid.rows)
    # A sheet that leaves zeros blank has short rows, but then its columns have names.
    blanks = bool(grid.columns) and bool((rows.cells == EMPTY).any())
    rows.refuse(
        rows.widths > filled if blanks else rows.widths != filled,
        f"does not have the {width} entries of the matrix; correct it",
    )
    if np.isnan(values).any():
        raise rows.broken(row[np.isnan(values)][0], "has an entry that is no number; correct it")
    for found in (grid.rows, grid.columns):
        if len(set(found)) < len(found):
            twice = sorted(found)
            name = next(a for a, b in zip(twice, twice[1:], strict=False) if a == b)
            raise InputError(f"the matrix has the name {shown(name)} twice; rename one")

    same = set(grid.rows) == set(grid.columns)
    if bipartite is None:
        bipartite = height != width
        if not (bipartite or same or not grid.rows or _are_alike(grid.rows, grid.columns)):
            raise ambiguous(
                "the rows and columns of the matrix have different names",
                {"matrix": "the same vertices in order", "biadjacency": "two kinds of vertex"},
            )
    if bipartite:
        labels = _sides(grid)
        column = column + height
    elif height != width:
        raise InputError(
            f"the matrix has {height} rows and {width} columns; complete it, "
            "or give --format biadjacency if they are two kinds of vertex"
        )
    else:
        names = grid.rows or grid.columns
        labels = as_labels(names) if names else numbered(height, 0)
        if same and names:
            position = {name: index for index, name in enumerate(grid.rows)}
            column = np.array([position[name] for name in grid.columns])[column]
    kind = f"dense {height} x {width} {'biadjacency' if bipartite else 'adjacency'} matrix"
    kind = table.described(kind) if table.dialect.name else kind
    title = f"title above line {table.lines[grid.titles]}" if grid.titles else ""
    entries = Entries(row, column, values, rows.lines[row])
    return from_entries(labels, entries, described(kind, title), not bipartite)


def _are_alike(rows: list[str], columns: list[str]) -> bool:
    """Whether the column names are made up, or the row names with other case or punctuation."""
    if all(map(AUTOMATIC.fullmatch, columns)):
        return True
    one, other = (
        [re.sub(r"\W", ".", name.casefold()) for name in side] for side in (rows, columns)
    )
    return one == other


def _sides(grid: Grid) -> Labels:
    height, width = grid.shape
    if grid.rows and grid.columns:
        return sides(as_labels(grid.rows), as_labels(grid.columns))
    return two_sided(
        as_labels(grid.rows) if grid.rows else numbered(height, 0),
        as_labels(grid.columns) if grid.columns else numbered(width, 0),
    )
