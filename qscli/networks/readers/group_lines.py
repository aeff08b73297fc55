"""A group on each line, and telling such a table from the others.

Two columns, a header that names two ends, and `u v weight` with fractions are edges. A title, a
header such as `member1,member2` and a size line are passed over, and cells that fill short rows are
no members. The user is asked about any other header, a matrix, lists of neighbours that name each
other, and a column unlike the others.
"""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qscli.errors import Doubt
from qscli.networks.readers import layouts, names
from qscli.networks.readers.dense import INCIDENCE
from qscli.networks.readers.dialect import leading_comments
from qscli.networks.readers.evidence import FEW
from qscli.networks.readers.labels import label_cells
from qscli.networks.readers.memberships import (
    TOO_LARGE,
    lists_members,
    membership_table,
    missing_among,
    named_body,
    named_weight,
    of_memberships,
)
from qscli.networks.readers.messages import NoEdges, described, shown
from qscli.networks.readers.preamble import (
    MAX_ROWS,
    Body,
    below_header,
    find_body,
    named_header,
    numbers_float_columns,
)
from qscli.networks.readers.table import EMPTY, Table
from qscli.networks.weights import weighed_groups
from qscli.types.arrays import Floats
from qscli.types.network import Memberships, RawNetwork

DECLARATION = "qsim groups: the members of one group on each line"
_GROUPS = {"--format groups": layouts.GROUPS}
_EDGES = {"--columns 1,2": layouts.EDGES}
_MEMBERSHIPS = {"--format memberships --columns 1,2": "a vertex and its group on each line"}
_HEADING = re.compile(r"(vertex|vertices|nodes?|members?|groups?|(hyper)?edges?|size)(ids?)?")
_SEVERAL_NUMBERS = re.compile(r"[0-9]+[\s,;][0-9\s,;]*")
_MOST_EDGE_COLUMNS = 5
_SAMPLE = 10_000  # rows


def declares_groups(data: bytes) -> bool:
    return DECLARATION in leading_comments(data)


def guess(table: Table, name: str, weighted: bool = False) -> RawNetwork:
    """Groups, unless the table shows that it is something else."""
    if named_body(table):
        return membership_table(table)
    if _holds_edges(table):
        return layouts.guess(table, name, weighted)
    body = _body(table)
    rows = _filled(body.table)
    if body.header and not _numbers_members(body.header):
        problem = f"line {body.header_line} heads columns that may not all hold members"
        raise Doubt(problem, _MEMBERSHIPS | _EDGES | _GROUPS, body.preview())
    if other := layouts.other_than_groups(rows, name):
        raise Doubt("its lines may not be groups", other | _GROUPS, body.preview())
    if _has_size_line(rows):
        note = described(body.note, f"line {rows.lines[0]} is a size line")
        body, rows = replace(body, table=rows[1:], note=note), rows[1:]
    if (
        weighted
        and not (body.header or rows.ragged)
        and rows.width == 3
        and rows.numeric(rows.column(2)).all()
    ):
        offers = {"--columns 1,2,3": "an edge and its weight on each line"} | _GROUPS
        raise Doubt("column 3 may hold members or weights", offers, body.preview())
    _check_columns(body, rows[:_SAMPLE])
    return _read(body, strict=True)


def group_lines(table: Table) -> RawNetwork:
    if declares_groups(table.data):
        return _read(Body(table), verbatim=True)
    body = _body(table)
    if named := named_body(table):
        if lists_members(named):
            return membership_table(table)
        problem = "its header names a column of vertices and one of groups"
        raise Doubt(problem, {"--format memberships": "a membership in each row"}, body.preview())
    rows = body.table
    unused = [at for at, word in enumerate(body.header) if names.is_measure(word)]
    if len(series := names.series(body.header)) > 2:
        unused += [at for at in range(len(body.header[:200])) if at not in series]
    unused += [0] * (body.header[:1] == [""] or _names_groups(body.header) or rows.dialect.listed)
    column = named_weight(body.header)
    weights = rows.weights(rows.column(column)) if column is not None and column in unused else None
    if unused:
        note = f"no members in {body.described(*sorted(set(unused)))}"
        rows = replace(rows, cells=np.where(np.isin(rows.places(), unused), EMPTY, rows.cells))
        body = replace(body, table=rows, note=described(body.note, note))
    return _read(body, weights=weights)


def _names_groups(header: list[str]) -> bool:
    first = re.compile(r"(group|(hyper)?edge)(id|name)?|id|index|size")
    return len(header) > 1 and bool(names.columns_named(header[:1], first))


def _read(
    body: Body, strict: bool = False, verbatim: bool = False, weights: Floats | None = None
) -> RawNetwork:
    """`weights` has one for each row."""
    table = _filled(body.table)
    weights = None if weights is None else weights[np.isin(body.table.lines, table.lines)]
    labels, members, note = label_cells(table, table.cells)
    groups = np.repeat(np.arange(len(table), dtype=np.int32), table.widths)
    if labels.dtype.kind != "i" and not verbatim:
        if (absent := missing_among(labels)[members]).any():  # as R and pandas fill short rows
            last = np.append(groups[1:] != groups[:-1], True)
            _refuse(table, absent & ~last & ~np.roll(absent, -1), "lacks a member; correct it")
            filled = replace(table, cells=np.where(absent, EMPTY, table.cells))
            note = f"{shown(str(labels[members[absent.argmax()]]))} fills short rows"
            body = replace(body, table=filled, note=described(body.note, note))
            return _read(body, strict, weights=weights)
        _check_members(table, labels.tolist(), members, strict)
    network = of_memberships(
        labels,
        Memberships(members, groups),
        described(table.described("groups"), body.note, note),
        lambda at: table.broken(int(groups[at]), f"is a group {TOO_LARGE}"),
    )
    return network if weights is None else weighed_groups(network, weights)


def _filled(table: Table) -> Table:
    """Without the empty cells, and the rows that have no other."""
    if not (table.cells == EMPTY).any():
        return table
    table = table.keeping(table.cells != EMPTY)
    if not len(table.cells):
        raise NoEdges
    return table.where(table.widths > 0)


def _refuse(table: Table, cells: NDArray[np.bool_], problem: str) -> None:
    if cells.any():
        raise table.broken(int(table.row_of(cells.argmax())), problem)


def _check_members(
    table: Table, texts: list[str], members: NDArray[np.int32], strict: bool
) -> None:
    """Stop at fields that are weights, attributes, several members at once, or damage."""
    example = np.empty(len(texts), np.int64)
    example[members] = table.cells
    values, last = table.numbers(example), np.zeros(len(members), bool)
    last[table.starts[1:] - 1] = True
    fractions = (values != np.floor(values)) & ~np.isnan(values)
    weights = (fractions | [text.startswith("{") for text in texts])[members]
    if strict or not (weights & ~last).any():
        remedy = (
            "delete it, or head its column weight"
            if last[weights].all()
            else "give --format groups for labels"
        )
        _refuse(table, weights, f"has what looks like a weight among its members; {remedy}")
    joined = np.array([bool(_SEVERAL_NUMBERS.fullmatch(text)) for text in texts])
    _refuse(table, joined[members], "mixes separators; use one kind between all members")
    if not table.dialect.delimiter:
        known = set(texts)
        glued = np.array(
            [len(own := text.split("\xa0")) > 1 and bool(known & set(own)) for text in texts]
        )
        _refuse(
            table,
            glued[members],
            "has a non-breaking space; put a blank, or use commas between members",
        )
    words = np.isnan(values)[members]
    rows = len(np.unique(table.row_of(np.flatnonzero(words))))
    if strict and len(table) > 3 and rows <= max(1, len(table) // 1000):
        problem = "has a word where other lines have numbers; correct it, or give --format groups"
        _refuse(table, words, problem)


def _holds_edges(table: Table) -> bool:
    """By its header or a matrix's size line, by having two columns, or by going `u v weight`."""
    if named_header(table) is not None:
        return True
    if not table.ragged and table.width == 2 and not table.dialect.listed:
        return not (table.cells == EMPTY).any()
    top = table[:_SAMPLE]
    below = top[int((top.widths == top.width).argmax()) :]
    if not below.ragged and 2 * len(below) > len(top):
        if header := find_body(table).header:
            return bool(names.paired(header)) and len(names.series(header)) < 3
        sizes = top[:1].cells.tolist()
        if below.width == 2 and len(sizes) == 3 and sizes[1:] == [sizes[0], len(table) - 1]:
            return True
    if top.widths.min() < 2 or top.widths.max() != 3:
        return False
    values = top.numbers(top.columns(0, 1, 2))
    fractions = (values != np.floor(values)) & ~np.isnan(values)
    attributes = any(text.startswith("{") for text in top.texts(top.column(2)[:FEW]))
    return attributes or not top.ragged and fractions.any(axis=0).tolist() == [False, False, True]


def _body(table: Table) -> Body:
    """The rows below any titles and header."""
    if table.dialect.headed is not None:
        return find_body(table)
    if (row := named_header(table)) is not None:
        return below_header(table, row)
    if numbers_float_columns(table):
        return Body(table[1:], note=f"header on line {table.lines[0]}")
    top = table[: MAX_ROWS + _SAMPLE]
    if (
        len(top) == 1
        and not re.search(r"\d", top.row(0)[0])
        and all(_HEADING.fullmatch(stem) for stem in _stems(top.row(0)))
    ):
        raise NoEdges("it holds a header and no groups; check that it was written whole")
    words = np.add.reduceat(~top.numeric(top.cells) & (top.cells != EMPTY), top.starts[:-1])
    numbers = top.numeric(top.column(0))
    above = int(numbers.argmax())
    if not (0 < above <= min(MAX_ROWS, len(top) / 2) and numbers[above:].all()):
        above = next((row + 1 for row in range(len(top[:MAX_ROWS]) - 1) if _heads(top, row)), 0)
    elif words[above:].any() and not missing_among(label_cells(top, top.cells)[0]).any():
        above = int(_heads(top, 0))
    if not above:
        return Body(table)
    header, rest = table.row(above - 1), table[above:]
    if len(header) >= rest.widths.max() and (table.dialect.delimiter or not rest.ragged):
        return Body(rest, header, f"header on line {(line := table.lines[above - 1])}", int(line))
    return Body(rest, note=f"title above line {rest.lines[0]} ({shown(' '.join(table.row(0)))})")


def _heads(table: Table, row: int) -> bool:
    """Whether a row of words names columns, by words that no vertex below resembles."""
    words = [word for word in table[row : row + 1].row(0)[:200] if word]
    stems = _stems(words)
    known = all(_HEADING.fullmatch(stem) or names.is_measure(stem) for stem in stems)
    series = [words[at] for at in names.series(words)]
    if not (words and all(stems) and (known or len(series) > 2 and _count_from_one(series))):
        return False
    below = table[row + 1 : row + 1000]
    others = {re.sub(r"[\d\W_]", "", text.lower()) for text in below.texts(below.cells[:_SAMPLE])}
    return not others & set(stems)


def _stems(words: list[str]) -> list[str]:
    return [re.sub(r"\d+", "", word) for word in names.plain(words)]


def _count_from_one(words: list[str]) -> bool:
    numbers = [re.sub(r"\D", "", word) for word in words]
    return any(numbers == [str(at + base) for at in range(len(words))] for base in (0, 1))


def _numbers_members(header: list[str]) -> bool:
    """member1, member2, member3."""
    words = [word for word in header if word]
    plural = len(words) == 1 and bool(names.columns_named(words, _HEADING))
    return bool(header[0]) and (plural or len(names.series(words)) == len(words[:200]))


def _has_size_line(table: Table) -> bool:
    """Whether the first row counts the groups and the vertices, as in hMETIS."""
    sizes = set(table[:1].cells[:4].tolist())
    if len(table) <= FEW or table.widths[0] > 3 or len(sizes) != 2 or len(table) - 1 not in sizes:
        return False
    return sizes == {len(table) - 1, len(table.distinct(table[1:].cells)[0])}


def _check_columns(body: Body, table: Table) -> None:
    """Stop where one field of each line may be a weight, a time, a name or a matrix's entry."""
    place, odd = _odd_end(table[1:]), []
    if not table.ragged and table.width > 2:
        ids = table.distinct(table.cells.reshape(-1, table.width))[1]
        repeats = (np.diff(np.sort(ids, axis=1), axis=1) == 0).any(axis=1)
        if (
            len(table) > 2
            and repeats.mean() > 0.5
            and (table.width + 1 >= len(table) or ids.max() < 2)
        ):
            offers = {
                "--format matrix": "an adjacency matrix",
                "--format incidence": INCIDENCE,
            } | _GROUPS
            raise Doubt("most of its lines repeat a member", offers, body.preview())
        if table.width <= _MOST_EDGE_COLUMNS or repeats.mean() > 0.5:
            columns = range(min(table.width, _MOST_EDGE_COLUMNS))
            odd = [at for at in columns if _is_odd(ids, at, bool(repeats.any()))]
    if odd or place:
        first = odd[0] == 0 if odd else place == "first"
        edges = {"--columns 2,3": "an edge in those columns"} if first else _EDGES
        field = f"column {odd[0] + 1}" if odd else f"the {place} field of each line"
        problem = f"{field} is unlike the others, as weights, times or names of groups are"
        raise Doubt(problem, edges | _GROUPS, body.preview())


def _odd_end(table: Table) -> str:
    """The end of the lines, if any, that has words where all else is numbers, or the reverse."""
    if len(table) > 1 and table.widths.max() > 1:
        for place, cells in (("first", table.starts[:-1]), ("last", table.starts[1:] - 1)):
            for kind in (table.cells >= 0, table.numeric(table.cells)):
                own, others = kind[cells], np.delete(kind, cells)
                if (own == own[0]).all() and (others != own[0]).all():
                    return place
    return ""


def _is_odd(ids: NDArray[np.int32], column: int, repeats: bool) -> bool:
    """Whether it has far fewer values than the other columns, or none of theirs."""
    own, others = np.unique(ids[:, column]), np.unique(np.delete(ids, column, axis=1))
    few = 5 * len(own) <= len(others) or len(own) == 1 < len(ids) - 1
    return few and repeats or len(ids) >= FEW and (few or not np.isin(own, others).any())
