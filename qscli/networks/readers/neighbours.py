"""Read rows of a vertex and its neighbours."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qscli.networks.readers.evidence import nominations
from qscli.networks.readers.labels import MISSING, as_weight, label_cells, missing_labels
from qscli.networks.readers.messages import described
from qscli.networks.readers.table import EMPTY, Table
from qscli.networks.weights import weighed
from qscli.types.network import RawNetwork

MUTUAL_ARROWS = ("-", "--", "<->")
_WEIGHTED = re.compile(r"(\S+)[:,]([-+]?[\d.]+(?:[eE][-+]?\d+)?)")


def adjacency_list(
    table: Table, note: str = "", mutual: NDArray[np.bool_] | None = None
) -> RawNetwork:
    """`mutual` marks the rows whose edges are declared undirected."""
    if has_header(table):
        header = table.row(0)
        note, table = described(note, f"header on line {table.lines[0]}"), table[1:]
        if used := nominations(table, header):
            note += f"; vertices from column {used[0] + 1}, neighbours from {used[1] + 1} onwards"
            starts = np.arange(len(table) + 1) * len(used)
            table = replace(table, cells=table.columns(*used).ravel(), starts=starts)
    table.refuse(table.column(0) == EMPTY, "does not begin with a vertex; correct it")
    given = without_padding(table)
    table = without_weights(given)
    labels, found, spelling = label_cells(table, table.cells)
    pairs = table.head_pairs()
    reading = described(table.described("adjacency list"), note, spelling)
    network = RawNetwork(labels, [found[pairs]], reading=reading)
    if mutual is not None:
        network = replace(network, mutual=np.repeat(mutual[-len(table) :], table.widths - 1))
    if table is given:
        return network
    texts = given.texts(given.cells[pairs[:, 1]])
    weights = np.array([as_weight(re.split("[:,]", own)[-1]) for own in texts])
    return weighed(network, weights, lambda edge: table.lines[table.row_of(pairs[edge, 1])])


def interactions(table: Table) -> RawNetwork:
    """Cytoscape's SIF: rows of a vertex, a relation and its neighbours."""
    table.refuse(table.widths == 2, "has a relation and no neighbour; correct it")
    reading = "rows of a vertex, a relation and its neighbours (SIF)"
    rows = table.keeping(table.places() != 1)
    kinds, relation = table.distinct(table.column(1))
    mutual = np.isin(table.texts(kinds), MUTUAL_ARROWS)[relation]
    return replace(adjacency_list(rows, "", mutual), reading=reading)


def without_padding(table: Table) -> Table:
    """Less the empty and missing neighbours that fill short rows."""
    if table.cells.min() >= 0:
        return table
    kinds, positions = table.distinct(table.cells)
    texts = table.texts(kinds)
    absent = missing_labels(set(texts)) - set(table.texts(table.column(0)))
    return table.keeping(~np.array([text in absent for text in texts])[positions])


def without_weights(table: Table) -> Table:
    """The same table, unless every neighbour is written `vertex:weight`."""
    for part in (table[:20], table):
        texts = part.texts(part.cells[part.places() > 0])
        found = [_WEIGHTED.fullmatch(text) for text in texts]
        if not (found and all(found)):
            return table
    heads, others = table.texts(table.column(0)), [match[1] for match in found if match]
    if len(set(heads)) < len(heads) or 2 * len(set(others) & set(heads)) < len(set(others)):
        return table
    cells = np.empty(len(table.cells), object)
    cells[table.starts[:-1]], cells[table.places() > 0] = heads, others
    bare = Table.of_rows(np.split(cells, table.starts[1:-1]), table.dialect.name)
    return replace(bare, lines=table.lines, dialect=replace(table.dialect, quote='"'))


def has_header(table: Table) -> bool:
    """Whether the first row is as wide as any, and none of its words is met again."""
    first = table[:1]
    if table.dialect.headed is not None:
        return table.dialect.headed and len(table) > 1
    if len(table) < 3 or len(first.cells) < max(table.widths.max(), 3) or first.cells.max() >= 0:
        return False
    words = [word for word in first.row(0) if word not in MISSING]
    met = (
        table.matching(table.cells, cell).sum() > 1 for cell in first.cells[:20] if cell != EMPTY
    )
    return bool(words) and not first.numeric(first.cells).any() and not any(met)
