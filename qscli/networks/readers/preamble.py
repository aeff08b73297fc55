"""Tell the rows above the edges (titles, a header, a size line) from the edges themselves."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qscli.networks.readers import names
from qscli.networks.readers.dialect import leading_comments
from qscli.networks.readers.evidence import holds_measures
from qscli.networks.readers.labels import MISSING
from qscli.networks.readers.messages import NoEdges, ambiguous, described, shown
from qscli.networks.readers.table import EMPTY, Table

MAX_ROWS = 20
_PREVIEW = 3, 30, 18  # rows, columns, and characters of each


@dataclass(frozen=True)
class Body:
    """The rows of edges, with what the rows above them said."""

    table: Table
    header: list[str] = field(default_factory=list)
    note: str = ""
    header_line: int = 1
    bipartite: bool = False  # a size line gives two different counts of vertices
    doubted: bool = False  # the first row may be a header

    @property
    def sure(self) -> Table:
        return self.table[1:] if self.doubted else self.table

    def described(self, *columns: int) -> str:
        header = [*self.header, *[""] * (max(columns) + 1)]
        parts = [f"{at + 1} ({shown(header[at])})" if header[at] else f"{at + 1}" for at in columns]
        return f"column{'s' * (len(parts) > 1)} {' and '.join(parts)}"

    def preview(self) -> list[str]:
        """The first rows under the numbers of their columns."""
        height, width, length = _PREVIEW
        rows = [self.header, *map(self.table.row, range(min(height, len(self.table))))]
        count = min(max(map(len, rows)), width)
        rows = [[str(at + 1) for at in range(count)], *filter(None, rows)]
        rows = [[word[:length] for word in [*row, *[""] * count][:count]] for row in rows]
        sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  ".join(map(str.ljust, row, sizes)).rstrip() for row in rows]


def find_body(table: Table, wanted: Sequence[str] = ()) -> Body:
    """A row or a comment that has the `wanted` names is the header."""
    if table.dialect.headed is not None:
        return below_header(table, 0) if table.dialect.headed else Body(table)
    asked = set(names.plain([word for word in wanted if not word.isdigit()]))
    rows = (row for row in range(min(MAX_ROWS, len(table))) if asked)
    named = next((row for row in rows if asked <= set(names.plain(table.row(row)))), None)
    if named is not None or (named := named_header(table)) is not None:
        return below_header(table, named)
    titles = _titles(table)
    rest = table[titles:] if titles else table
    if _is_header(rest):
        return below_header(table, titles)
    note = _skipped(table, titles)
    if _is_size_line(rest):
        note = described(note, f"line {rest.lines[0]} is a size line")
        bipartite = bool(rest.widths[0] == 3 and rest.cells[0] != rest.cells[1])
        return Body(rest[1:], note=note, bipartite=bipartite)
    for header in _comments(rest):
        layered = names.columns_named(header, names.LAYER) == [0] and len(header) > 2
        if layered or names.paired(header) or (asked and asked <= set(names.plain(header))):
            return Body(rest, header, described(note, "columns named in a comment"))
    words = len(rest) > 2 and not rest[:1].numeric(rest[:1].columns(0, 1)).any()
    if (doubted := words and not _recurs(rest)) or _numbers_columns(rest):
        doubt = f"line {rest.lines[0]} taken as an edge (--format edgelist-header if it is not)"
        return Body(rest, note=described(note, doubt), doubted=doubted)
    return Body(rest, note=note)


def named_header(table: Table) -> int | None:
    """The row that names a source and a target, with nothing like an edge above it."""
    top = table[:MAX_ROWS]
    for row in range(len(top)):
        line = top[row : row + 1]
        if len(line.cells) > 1 and line.numeric(line.cells[:2]).all():
            break
        words = line.texts(line.cells[:200])
        if names.named_ends(words):
            # A title such as "Flights from Rome to Oslo" is wider than the rows below it.
            wider = not table.dialect.delimiter and len(words) > table[row + 1 :].width > 0
            if not wider and not any(_recurs(table[above:]) for above in range(row)):
                return row
    return None


def below_header(table: Table, row: int) -> Body:
    header, body = table.row(row), table[row + 1 :]
    if not len(body):
        raise NoEdges("it holds a header and no edges; check that it was written whole")
    if body.width == len(header) + 1 and (_counts_rows(body) or _heads_index(table[row:])):
        header = ["", *header]  # R and pandas leave the column of row names without a name
    named = [at for at, name in enumerate(header) if name]
    ends = next(iter(names.paired(header)), (*named, 0, 1)[:2])
    note = described(_skipped(table, row), f"header on line {table.lines[row]}")
    if table.dialect.headed:
        return Body(body, header)
    if len(body) > 1 and _is_units(body, ends):
        note, body = described(note, f"units on line {body.lines[0]}"), body[1:]
    repeats = _repeats(table, row, body, ends)
    if repeats.any() and not repeats.all():
        note, body = described(note, f"repeated {repeats.sum()} more times"), body.where(~repeats)
    return Body(body, header, note, int(table.lines[row]))


def _skipped(table: Table, rows: int) -> str:
    if not rows:
        return ""
    first, last = table.lines[0], table.lines[rows - 1]
    place = f"line {first}" if rows == 1 else f"lines {first} to {last}"
    return f"title on {place} ({shown(' '.join(table.row(0)))})"


def _counts_rows(table: Table) -> bool:
    first = table.column(0)
    return bool(first[0] == 1 and (np.diff(first) == 1).all())


def _heads_index(table: Table) -> bool:
    """Whether the first row is indented over a column of rising numbers, as pandas prints it."""
    if table.dialect.delimiter or table.widths[0] + 1 != table.width:
        return False
    top, first = table.data[: 2**16].split(b"\n")[table.lines[0] - 1 :][:2], table[1:].column(0)
    indented = [line.startswith(b" ") for line in top] == [True, False]
    return indented and bool(first[0] >= 0 and (np.diff(first) > 0).all())


def _repeats(table: Table, row: int, body: Table, ends: Sequence[int]) -> np.ndarray:
    """The copies of the header that concatenating files leaves."""
    source, target = table[row : row + 1].columns(*ends)[0]
    if source >= 0 or target >= 0:
        return np.zeros(len(body), bool)
    return body.matching(body.column(ends[0]), source) & body.matching(body.column(ends[1]), target)


def _is_units(body: Table, ends: Sequence[int]) -> bool:
    first = body[:1]
    if first.numeric(first.cells).any():
        return False
    cells = first.columns(*ends)
    if all(re.fullmatch(r"|-|\(.*\)|\[.*\]", text) for text in body.texts(cells[0])):
        return True
    return len(body) > 3 and bool(body.numeric(body.columns(*ends)[1:]).all())


def _recurs(table: Table) -> bool:
    """Whether a word of the first row is a vertex further down, in a row of the usual width."""
    first = table[:1].cells[:10]
    first = first[~table.numeric(first) & (first != EMPTY)]
    for word in first:
        for column in (0, 1):
            found = table.matching(table.column(column), word) & (table.widths == table.width)
            if found[1:].any():
                return True
    return False


def _titles(table: Table) -> int:
    """Count the leading rows of words that have another width than the rows below."""
    for row in range(min(MAX_ROWS, len(table) - 1)):
        line = table[row : row + 1]
        filled = np.count_nonzero(line.cells != EMPTY)
        if (
            2 * filled <= table.width > 3
            and _is_header(table[row + 1 :])
            and not _recurs(table[row:])
        ):
            continue  # it groups the names below
        if line.width == table.width or line.numeric(line.cells[:1])[0]:
            return row
        if table.dialect.delimiter and line.width > table.width and names.paired(line.row(0)):
            return row  # a header whose last columns are mostly empty
        rest = table[row:]
        if _recurs(rest) or (line.width > 1 and _heads_numbers(rest)):
            return row
        if line.width > 1 and line.numeric(line.cells[-1:])[0] and line.width == table.width + 1:
            return row  # an edge with a weight
        if 1 < line.width < table.width and not rest.numeric(rest[1:].column(0)).all():
            return row  # an edge without one, or a header over row names
    return 0


def _heads_numbers(table: Table) -> bool:
    """Whether the first row is a header of R or pandas, one name short."""
    return table.widths[0] + 1 == table.width and (_counts_rows(table[1:]) or _heads_index(table))


def _is_header(table: Table) -> bool:
    if len(table) < 2 or table.widths[0] < 2:
        return False
    first, below = table[:1], table[1:1000]
    if first.cells[0] == EMPTY:  # pandas, over its index
        named = not first.numeric(first.cells).any() or first.cells[1:3].tolist() == [0, 1]
        return bool(table.widths[0] > 2 and named)
    if _is_pandas_default(table) or numbers_float_columns(table) or _heads_index(table):
        return True
    if first.numeric(first.cells[:2]).any() or _recurs(table):
        return False
    words = first.texts(first.cells[:200])
    for index, word in enumerate(words):
        if word in MISSING or first.numeric(first.cells[index : index + 1])[0]:
            continue
        cells = below.column(index)
        if below.numeric(cells).mean() > 0.9 or (index < 50 and _stands_out(word, below, index)):
            return True
    ends = next(iter(names.paired(words)), None)
    if ends is None:
        return bool(names.columns_named(words[2:], names.LAYER))
    # node1 and node2 are an edge among vertices called node3 and node4; so are u and v among a, b.
    name = words[ends[0]].lower()
    others = [text.lower() for text in below.texts(below.columns(*ends).reshape(-1))]
    if len(name) == 1:
        return any(len(other) > 1 for other in others)
    return not any(other.startswith(name[:-1]) for other in others)


def _stands_out(word: str, below: Table, column: int) -> bool:
    """Whether a word heads dates, or a few other words that come again and again."""
    texts = below.texts(below.column(column))
    if len(texts) < 10 or "" in texts[:10] or word in texts or not word[:1].isalpha():
        return False
    return 5 * len(set(texts)) <= len(texts) or holds_measures(below, column)


def _is_pandas_default(table: Table) -> bool:
    """Whether columns called 0 and 1 stand over labels that are all words."""
    first = table[:1].cells
    if len(table) < 4 or not np.array_equal(first, np.arange(len(first))):
        return False
    below = table.columns(0, 1)[1:]
    return not table.numeric(below[:1]).any() and not table.numeric(below).any()


def _numbers_columns(table: Table) -> bool:
    """Whether the first row goes 0, 1, 2, as pandas heads columns that have no names."""
    first = table[:1].cells
    return (
        bool(table.dialect.delimiter)
        and len(table) > 1
        and np.array_equal(first, np.arange(len(first)))
    )


def numbers_float_columns(table: Table) -> bool:
    """Whether it does so over a column that would have spelled a value 2.0."""
    if not _numbers_columns(table):
        return False
    first, below = table[:1].cells, table[1:1000]
    for cells in map(below.column, range(min(len(first), 200))):
        texts = below.texts(cells[cells != EMPTY])
        if texts and all(re.fullmatch(r"\d+\.\d+(e-\d+)?", text) for text in texts):
            if any(text.endswith(".0") for text in texts):
                return True
            raise ambiguous(
                f"line {table.lines[0]} may number the columns, as pandas does",
                {"edgelist-header": "a header", "edgelist-noheader": "an edge"},
            )
    return False


def _comments(table: Table) -> list[list[str]]:
    """The last ones above the rows that have a word for each column."""
    above = table.data[: 2**16].split(b"\n")[: table.lines[0] - 1]
    delimiter, widths = table.dialect.delimiter, range(table.width, table.widths.max() + 1)
    return [
        [word.strip(' "') for word in words]
        for comment in reversed([text for line in above for text in leading_comments(line)][-3:])
        for words in (comment.rstrip(delimiter).split(delimiter or None), comment.split())
        if len(words) in widths
        or (delimiter and comment.count(delimiter) + 1 == len(words) > widths[0])
    ]


def _is_size_line(table: Table) -> bool:
    """Whether the first row is `vertices`, `vertices edges` or `vertices vertices edges`."""
    sizes = table[:1].cells[:4].tolist()
    rows = len(table) - 1
    if rows < 1 or len(sizes) > 3 or min(sizes) < 0:
        return False
    counts = {rows, rows / 2}  # edges may be listed in both directions
    if len(sizes) == 3 and sizes[2] not in counts:
        return False
    ends = table.columns(0, 1)[1:]
    top = int(ends.max())
    if len(sizes) == 2 and not counts & set(sizes) and sizes[1] <= 2 * top:
        return False
    vertices = len(table.distinct(ends)[0])
    orders = {vertices, top, top + 1}
    if len(sizes) == 1:
        return table.width > 1 and (sizes[0] in orders | counts or sizes[0] > top >= 0)
    if len(sizes) == 3:
        no_weight = sizes[2] == rows >= 10 and rows > 2 * np.max(table[1:].column(2))
        unlike_edge = sizes[0] == sizes[1] or table[1:].width == 2 or bool(no_weight)
        return unlike_edge and top > 0 and bool((ends <= sizes[:2]).all())
    for order, size in (sizes, sizes[::-1]):
        no_vertex = size > top + 1 or table.width > 2
        if size in counts and (order in orders or order > top) and no_vertex and rows > 1:
            return True
    if sizes[0] not in orders or rows < 3 or sizes[1] not in counts and rows < 10:
        return False
    if (ends == sizes).all(axis=1).any() or (ends == sizes[::-1]).all(axis=1).any():
        return False  # it repeats an edge, so both readings give one graph
    raise ambiguous(
        f"line {table.lines[0]} ({sizes[0]} {sizes[1]}) may count the vertices and edges",
        {"edgelist-header": "a size line", "edgelist-noheader": "an edge"},
    )
