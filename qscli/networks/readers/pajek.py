"""Pajek networks (.net), and the network of a Pajek project (.paj)."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.readers.labels import displayed, numbered
from qscli.networks.readers.limits import check_vertices
from qscli.networks.readers.messages import described
from qscli.networks.readers.sparse import is_asymmetric
from qscli.networks.readers.table import Table, split
from qscli.networks.weights import weighed
from qscli.types.network import Labels, RawNetwork

# Each of these is followed by a *Vertices section of its own, which holds no network.
ANNOTATIONS = {"partition", "vector", "permutation", "cluster", "hierarchy"}
DESCRIPTION = re.compile(rb"(?im)^[ \t]*\*(description|info|date|author)\b.*")
RELATION = re.compile(rb"(?m)^[ \t]*([0-9]{1,9})[ \t]*:")  # before an edge


class _Links(NamedTuple):
    """Of one section. A weight that it does not state is 1."""

    edges: NDArray[np.int32]
    lines: NDArray[np.int64]
    weights: NDArray[np.float64]
    stated: NDArray[np.bool_]


def pajek(data: bytes) -> RawNetwork:
    labels: Labels | None = None
    parts = [_unweighted(np.empty((0, 2), np.int32), np.empty(0, np.int64))]
    relations: set[str] = set()
    mutual = [False]  # of each part
    note, base, first_mode = "", 1, 0
    directed = annotation = matrices = False
    data = DESCRIPTION.sub(b"", re.sub(rb"\*[ \t]+(?=[A-Za-z])", b"*", data))
    inline = {f":{int(number)}" for number in RELATION.findall(data)} if b":" in data else set()
    for name, heading, rows in _sections(split(RELATION.sub(b"", data) if inline else data)):
        if name == "network" or name in ANNOTATIONS:
            annotation = name != "network"
        elif annotation:
            continue
        elif name == "vertices":
            if labels is not None:
                raise heading.broken(0, "begins a second network; keep one in each file")
            sizes = heading.cells[1:3].tolist()
            if not sizes or sizes[0] < 0:
                raise heading.broken(0, "needs the number of vertices; add it")
            check_vertices(sizes[0], data)
            first_mode = sizes[1] if len(sizes) > 1 and 0 < sizes[1] < sizes[0] else 0
            base = 0 if (rows.column(0) == 0).any() else 1
            labels, note = _vertices(rows, sizes[0], base)
        elif name not in ("arcs", "edges", "arcslist", "edgeslist", "matrix"):
            raise heading.broken(0, "is no known section of a Pajek network; correct it")
        elif labels is None:
            raise heading.broken(0, "comes before *Vertices; add that line above it")
        elif len(rows):
            directed |= name.startswith("arcs")
            relations.update(heading.row(0)[1:2])
            mutual.append(name.startswith("edges") or (name == "matrix" and first_mode > 0))
            if name == "matrix":
                matrices = True
                parts.append(_matrix(heading, rows, len(labels), first_mode))
                directed |= not first_mode and is_asymmetric(*parts[-1].edges.T)
            else:
                read = _lists if name.endswith("list") else _pairs
                parts.append(read(rows, len(labels), base))
    if labels is None:
        raise InputError("it has no *Vertices line; add one, or leave out --format")
    relations |= inline
    merged = f"{len(relations)} relations merged" if len(relations) > 1 else ""
    reading = described("Pajek", note, merged)
    edges, lines, weights, stated = map(np.concatenate, zip(*parts, strict=True))
    marks = np.repeat(mutual, [len(part.edges) for part in parts])
    network = RawNetwork(labels, [edges], [], directed, reading=reading, mutual=marks)
    if not stated.any():
        return network
    return weighed(network, weights, lines.item, ~stated | (matrices and (weights == 1).all()))


def _unweighted(edges: NDArray[np.int32], lines: NDArray[np.int64]) -> _Links:
    return _Links(edges, lines, np.ones(len(edges)), np.zeros(len(edges), bool))


def _lists(rows: Table, count: int, base: int) -> _Links:
    each, pairs = rows.one_per_row(), rows.head_pairs()
    return _unweighted(each.vertex_numbers(each.cells, count, base)[pairs], each.lines[pairs[:, 1]])


def _pairs(rows: Table, count: int, base: int) -> _Links:
    edges, weights = (
        rows.vertex_numbers(rows.columns(0, 1), count, base),
        rows.numbers(rows.column(2)),
    )
    # Drawing options, such as `c Red`, come as a word and its value.
    stated = ~np.isnan(weights) | (rows.widths == 3)
    return _Links(edges, rows.lines, np.where(stated, weights, 1), stated)


def _sections(table: Table) -> Iterator[tuple[str, Table, Table]]:
    words = np.flatnonzero(table.column(0) < 0)
    texts = table.texts(table.column(0)[words])
    found = [(row, text) for row, text in zip(words, texts, strict=True) if text.startswith("*")]
    ends = [row for row, _ in found[1:]] + [len(table)]
    for (row, text), end in zip(found, ends, strict=False):
        yield text[1:].lower(), table[row : row + 1], table[row + 1 : end]


def _vertices(rows: Table, count: int, base: int) -> tuple[Labels, str]:
    numbers = numbered(count, base)
    if not len(rows):
        return numbers, ""
    positions = rows.vertex_numbers(rows.column(0), count, base)
    repeated = np.ones(len(rows), bool)
    repeated[np.unique(positions, return_index=True)[1]] = False
    rows.refuse(repeated, "repeats a vertex number; correct it, or put *Edges above the edges")
    names = dict(zip(positions.tolist(), rows.texts(rows.column(1)), strict=True))
    return displayed([str(number) for number in numbers.tolist()], names)


def _matrix(heading: Table, rows: Table, count: int, first_mode: int) -> _Links:
    """A two-mode network has a row for each vertex of one mode and a column for the other's."""
    each = rows.one_per_row()
    values = each.numbers(each.cells)
    each.refuse(np.isnan(values), "is no number; correct it")
    height, width = first_mode or count, count - first_mode
    if len(values) != height * width:
        raise heading.broken(0, f"needs {height} x {width} entries, not {len(values)}; correct it")
    kept = np.flatnonzero(values)
    row, column = divmod(kept, width)
    edges = np.column_stack([row, column + first_mode]).astype(np.int32)
    return _Links(edges, each.lines[kept], values[kept], np.ones(len(kept), bool))
