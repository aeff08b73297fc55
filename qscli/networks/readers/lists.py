"""Read rows of edges or of neighbours, once the part of each column is known."""

import re
from dataclasses import replace

import numpy as np

from qscli.networks.readers import names
from qscli.networks.readers.dialect import leading_comments, separator_name
from qscli.networks.readers.labels import by_layer, label_cells, two_sided
from qscli.networks.readers.messages import broken, described, shown
from qscli.networks.readers.preamble import Body
from qscli.networks.readers.table import EMPTY, Table
from qscli.types.network import RawNetwork

TIGHT_COMMENT = re.compile(rb"\n(#[^\s#].*)")


def edge_list(body: Body, kind: str = "edge list") -> RawNetwork:
    table, ends = body.table, body.ends or (0, 1)
    cells = table.columns(*ends)
    table.refuse(
        cells == EMPTY,
        "lacks one end of an edge; correct or delete the line "
        "(or give --format adjlist if each line is a vertex and its neighbours)",
    )
    labels, edges, spelling = label_cells(table, cells)
    if labels.dtype != np.int64:
        _check_text_labels(table, set(labels.tolist()))
    used = f"columns {ends[0] + 1} and {ends[1] + 1}"
    if max(ends) < len(body.header):
        used = f"columns {shown(body.header[ends[0]])} and {shown(body.header[ends[1]])}"
    reading = described(
        f"{kind} separated by {separator_name(table)}",
        body.note,
        f"edges from {used}" if table.widths.max() > 2 else "",
        spelling,
    )
    return RawNetwork(labels, [edges], [], _directed(body), _weighted(body, ends), reading)


def multiplex(body: Body) -> RawNetwork:
    """Rows of `layer u v [weight]`, or of the columns that a header names."""
    layer = names.column_named(body.header, names.LAYER)
    if layer is None or body.ends is None or layer in body.ends:
        layer, body = 0, replace(body, ends=(1, 2))
    table = body.table
    table.refuse(
        table.columns(layer, *body.ends or ()) == EMPTY,
        "needs a layer and two vertices; correct or delete the line",
    )
    flat = edge_list(body, f"multiplex edge list (layers in column {layer + 1})")
    return _layered(flat, table, layer)


def extended_multiplex(body: Body) -> RawNetwork:
    """Rows of `u layer v layer [weight]`."""
    table = body.table
    cells = table.columns(0, 1, 2, 3)
    table.refuse(cells == EMPTY, "needs a vertex, a layer, a vertex and a layer; correct it")
    _, ids = table.distinct(cells)
    within = ids[:, 1] == ids[:, 3]
    table.refuse(
        ~within & (ids[:, 0] != ids[:, 2]),
        "joins different vertices across layers, which a multiplex cannot; delete the line",
    )
    if not within.any():
        raise table.broken(0, "joins two layers, as all lines do; add the edges within layers")
    note = "" if within.all() else f"{(~within).sum()} couplings between layers left to --eta"
    table = table.where(within)
    flat = edge_list(Body(table, [], (0, 2), described(body.note, note)), "extended multiplex")
    return _layered(replace(flat, weighted=int((table.widths > 4).sum())), table, 1)


def _layered(flat: RawNetwork, table: Table, column: int) -> RawNetwork:
    layer_labels, layer, _ = label_cells(table, table.columns(column))
    layers, layer_names = by_layer(flat.layers[0], layer_labels, layer[:, 0])
    return replace(flat, layers=layers, layer_names=layer_names)


def bipartite(body: Body, kind: str = "bipartite edge list") -> RawNetwork:
    """An edge list whose two columns number their vertices separately."""
    flat = edge_list(body, kind)
    left, right = (np.unique(column, return_inverse=True) for column in flat.layers[0].T)
    return replace(
        flat,
        labels=two_sided(flat.labels[left[0]], flat.labels[right[0]]),
        layers=[np.column_stack([left[1], right[1] + len(left[0])]).astype(np.int32)],
        reading=described(flat.reading, "the two sides are labelled r... and c..."),
    )


def konect(table: Table) -> RawNetwork:
    """The first comment says `sym`, `asym` or `bip`; the second may count the edges."""
    structure, sizes = [*leading_comments(table.data), "", ""][:2]
    declared = re.match(r"[0-9]{1,18}", sizes)
    note = ""
    if declared and int(declared[0]) > len(table):
        note = f"only {len(table)} of the {declared[0]} edges that its header counts are there"
    table.refuse(~table.numeric(table.columns(0, 1)), "is not two vertex numbers; correct it")
    body = Body(table, note=note)
    if structure.lower().startswith("bip"):
        return bipartite(body, "bipartite KONECT edge list")
    network = edge_list(body, "KONECT edge list")
    return replace(network, directed=structure.lower().startswith("asym"))


def adjacency_list(table: Table, note: str = "") -> RawNetwork:
    """Rows of a vertex and its neighbours."""
    table.refuse(table.column(0) == EMPTY, "does not begin with a vertex; correct it")
    pairs = table.head_pairs()
    filled = table.cells != EMPTY
    labels, found, spelling = label_cells(table, table.cells[filled, None])
    positions = np.zeros(len(filled), np.int32)
    positions[filled] = found[:, 0]
    reading = described(f"adjacency list separated by {separator_name(table)}", note, spelling)
    return RawNetwork(labels, [positions[pairs[filled[pairs[:, 1]]]]], reading=reading)


def interactions(table: Table) -> RawNetwork:
    """Cytoscape's SIF: rows of a vertex, a relation and its neighbours."""
    table.refuse(table.widths == 2, "has a relation and no neighbour; correct it")
    keep = np.ones(len(table.cells), bool)
    keep[table.starts[:-1][table.widths > 1] + 1] = False
    starts = np.concatenate([[0], np.cumsum(keep)])[table.starts]
    network = adjacency_list(replace(table, cells=table.cells[keep], starts=starts))
    return replace(network, reading="rows of a vertex, a relation and its neighbours (SIF)")


def _check_text_labels(table: Table, labels: set[str]) -> None:
    """A line like `#tag alice`, where alice is a vertex, may be an edge or a comment."""
    if table.dialect.hashtags or b"#" not in table.data:
        return
    for match in TIGHT_COMMENT.finditer(b"\n" + table.data):
        words = [word.strip() for word in match[1].decode().split(table.dialect.delimiter or None)]
        if len(words) == table.width > 1 and words[1] in labels and words[0][1:] not in labels:
            raise broken(
                table.data.count(b"\n", 0, match.start()) + 1,
                f"{shown(words[0])} may be a label or open a comment; "
                'put the label in quotes, or a space after the "#" of a comment',
            )


def _directed(body: Body) -> bool:
    table = body.table
    column = names.column_named(body.header, re.compile("type"))
    if column is not None:
        kinds, _ = table.distinct(table.column(column))
        return "directed" in map(str.lower, table.texts(kinds[:100]))
    return any(line.lower().startswith("directed") for line in leading_comments(table.data))


def _weighted(body: Body, ends: tuple[int, int]) -> int:
    table = body.table
    column = names.column_named(body.header, names.WEIGHT) if body.header else max(ends) + 1
    if column is None or column >= table.widths.max():
        return 0
    cells = table.column(column)
    if table.texts(cells[:1])[0].startswith("{"):
        return table.data.count(b"'weight':")
    return int(table.numeric(cells).sum())
