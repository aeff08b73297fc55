"""Formats that declare a count of vertices and then use their numbers: DIMACS, METIS, LEDA."""

import re

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import displayed, numbered
from qscli.networks.readers.messages import NoEdges, broken, described
from qscli.networks.readers.table import Table, split
from qscli.types.network import RawNetwork


def dimacs(data: bytes) -> RawNetwork:
    table = split(re.sub(rb"(?im)^[ \t]*c\b.*", b"", data))
    if not len(table):
        raise NoEdges
    sizes = table[:1].cells[2:].tolist()
    if table.row(0)[0].lower() != "p" or len(sizes) != 2 or min(sizes) < 0:
        raise table.broken(0, "is not the line `p kind vertices edges`; correct it")
    labels, body = numbered(sizes[0]), table[1:]
    kinds, positions = body.distinct(body.column(0))
    letters = np.array([text[:2].lower() for text in body.texts(kinds)], str)[positions]
    body.refuse(~np.isin(letters, ["a", "e", "n"]), "is no arc, edge or node line; correct it")
    rows = body.where(letters != "n")
    if len(rows) not in (sizes[1], 2 * sizes[1], sizes[1] / 2):  # writers count both directions
        raise InputError(f"it declares {sizes[1]} edges, but has {len(rows)}; get the whole file")
    edges = rows.vertex_numbers(rows.columns(1, 2), len(labels))
    directed, weighted = bool((letters == "a").any()), int((rows.widths > 3).sum())
    return RawNetwork(labels, [edges], [], directed, weighted, "DIMACS")


def is_metis(table: Table) -> bool:
    """A size line, then twice as many numbers as edges, which are not simply pairs."""
    if table.widths[0] not in (2, 3) or len(table) < 3 or table[:1].cells[2:].any():
        return False
    vertices, edges = table.cells[:2].tolist()
    body = table[1:]
    if len(body.cells) != 2 * edges or len(body) > vertices or body.cells.min() < 1:
        return False
    row = np.repeat(body.lines - table.lines[0], body.widths)
    there, back = np.sort(row << 32 | body.cells), np.sort(body.cells << 32 | row)
    return np.array_equal(there, back) and not (row == body.cells).any()


def metis(data: bytes) -> RawNetwork:
    """Line k after the size line lists the neighbours of vertex k, and may be empty."""
    table = split(data)
    if not len(table):
        raise NoEdges
    top, body = table.row(0), table[1:]
    if len(top) < 2 or table.cells[:2].min() < 0 or any(flag.strip("0") for flag in top[2:]):
        raise table.broken(0, "is not `vertices edges` of an unweighted METIS graph; correct it")
    labels = numbered(int(table.cells[0]))
    comments = [n for n, line in enumerate(data.split(b"\n"), 1) if line.lstrip()[:1] == b"%"]
    lines = table.lines - np.searchsorted(comments, table.lines)
    vertex = lines[1:] - lines[0] - 1
    body.refuse(vertex >= len(labels), "comes after the last vertex; correct the size line")
    each = body.one_per_row()
    neighbours = each.vertex_numbers(each.cells, len(labels))
    edges = np.column_stack([np.repeat(vertex, body.widths), neighbours]).astype(np.int32)
    return RawNetwork(labels, [edges], reading="METIS")


def leda(data: bytes) -> RawNetwork:
    lines = [
        (number, text)
        for number, line in enumerate(data.decode().split("\n"), 1)
        if (text := line.strip()) and not text.startswith("#")
    ][3:]  # the signature and the types of vertices and edges
    directed = not lines or lines[0][1] != "-2"
    if lines and lines[0][1] in ("-1", "-2"):
        lines = lines[1:]
    vertices, lines = _counted(lines, "vertices")
    links, rest = _counted(lines, "edges")
    if rest:
        raise broken(rest[0][0], "this comes after the last edge; correct the count of edges")
    names = {i: text.removeprefix("|{").removesuffix("}|") for i, (_, text) in enumerate(vertices)}
    labels, note = displayed([str(i + 1) for i in names], names)
    edges = []
    for number, text in links:
        ends = re.match(r"([0-9]{1,10})\s+([0-9]{1,10})\b", text)
        if not ends or not all(1 <= int(end) <= len(labels) for end in ends.groups()):
            raise broken(number, f"an edge needs two vertices from 1 to {len(labels)}; correct it")
        edges.append((int(ends[1]) - 1, int(ends[2]) - 1))
    layer = np.array(edges, np.int32).reshape(-1, 2)
    return RawNetwork(labels, [layer], directed=directed, reading=described("LEDA", note))


Lines = list[tuple[int, str]]


def _counted(lines: Lines, what: str) -> tuple[Lines, Lines]:
    """Split off a count and that many lines."""
    if not lines:
        raise InputError(f"it ends before its {what}; get the whole file")
    number, text = lines[0]
    if not re.fullmatch("[0-9]{1,18}", text) or int(text) >= len(lines):
        raise broken(number, f"this must count the {what} that follow; get the whole file")
    return lines[1 : int(text) + 1], lines[int(text) + 1 :]
