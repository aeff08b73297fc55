"""Read rows of edges, once the part of each column is known."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qscli.errors import Doubt
from qscli.networks.readers import names
from qscli.networks.readers.columns import Columns, possible_ties
from qscli.networks.readers.dialect import leading_comments
from qscli.networks.readers.labels import (
    MISSING,
    WEIGHT_IN_DICTIONARY,
    as_weight,
    by_layer,
    label_cells,
    missing_labels,
    two_sided,
)
from qscli.networks.readers.messages import broken, described, shown
from qscli.networks.readers.preamble import Body
from qscli.networks.readers.table import EMPTY, GROUPED, Table
from qscli.networks.readers.times import times_in
from qscli.networks.weights import CountedRows, weighed
from qscli.types.network import RawNetwork

TIGHT_COMMENT = re.compile(rb"\n(#[^\s#].*)")


def edge_list(
    body: Body, columns: Columns, kind: str = "", *, strict: bool = False, skip: bool = False
) -> RawNetwork:
    """`strict` stops at odd labels. `skip` leaves out the rows with a missing end."""
    if len(columns.layers) == 2:
        body = _within_layers(body, columns)
    labels, edges, spelling = label_cells(body.table, body.table.columns(*columns.ends))
    warnings = []
    if labels.dtype != np.int64:
        texts = set(labels.tolist())
        absent = missing_labels(texts)
        if not (strict or skip) and absent - {""}:
            warnings.append(f"{shown(max(absent))} is taken for a vertex, not for a missing end")
            absent &= {""}
        if absent:
            marked = np.array([label in absent for label in labels.tolist()])
            gaps = marked[edges[:, 0]] | marked[edges[:, 1]]
            _check_gaps(body, columns, gaps, texts, skip)
            warnings.append(
                f"{gaps.sum():,} of {len(gaps):,} rows lack an end and are left out, the first "
                f"on line {body.table.lines[gaps.argmax()]}"
            )
            body = replace(body, table=body.table.where(~gaps))
            labels, edges, spelling = label_cells(body.table, body.table.columns(*columns.ends))
        if labels.dtype != np.int64:
            _check_text_labels(body.table, texts)
            if strict:
                _check_strays(body.table, columns)
    table, weights = body.table, _weights(body, columns)
    counted = columns.weighted and columns.weight is None
    if columns.time:
        kind = "contact list"
    elif counted:
        warnings += _counting_warnings(body, columns, edges)
    elif columns.weight is None and not strict and (ties := possible_ties(body, columns.ends)):
        warnings.append(
            f"rows with a 0 in {body.described(ties)} are taken as edges; "
            f"{replace(columns, weight=ties).option} leaves them out"
        )
    used = [f"edges from {body.described(*columns.ends)}"]
    if columns.weight is not None and columns.weight < table.widths.max():
        used.append(f"weights from {body.described(columns.weight)}")
    if columns.time:
        used.append(f"times from {body.described(*columns.time)}")
    if columns.layers:
        used.append(f"layers from {body.described(*columns.layers)}")
    kind = kind or ("multiplex edge list" if columns.layers else "edge list")
    wide = max(table.widths.max(), len(body.header)) > 2
    counts = "each edge weighs as much as it has rows" * counted
    reading = described(
        table.described(kind), body.note, ", ".join(used * int(wide)), counts, spelling
    )
    directed, mutual = _directions(body)
    form = CountedRows if counted else RawNetwork
    network = form(labels, [edges], [], directed, 0, reading, tuple(warnings), mutual=mutual)
    network = weighed(network, weights, table.lines.item)
    if columns.time:
        return replace(network, times=times_in(table, columns.time)[weights != 0])
    if not columns.layers:
        return network
    cells = table.columns(columns.layers[0])
    table.refuse(cells == EMPTY, "needs a layer and two vertices; correct or delete the line")
    layer_labels, layer, _ = label_cells(table, cells)
    return by_layer(network, layer_labels, layer[weights != 0, 0])


def _counting_warnings(body: Body, columns: Columns, edges: NDArray[np.int32]) -> list[str]:
    if (other := columns.passed_over) is not None:
        return [
            f"rows are counted, and {body.described(other)} is not taken for weights; "
            f"{replace(columns, weight=other).option} takes it"
        ]
    pairs = np.sort(np.sort(edges).astype(np.int64) @ [2**32, 1])
    lone = bool(np.diff(pairs).all())
    return ["it has no column of weights and no repeated rows, so every weight is 1"] * lone


def _within_layers(body: Body, columns: Columns) -> Body:
    table = body.table
    cells = table.columns(*columns.ends, *columns.layers)
    table.refuse(cells == EMPTY, "needs two vertices and the layer of each; correct it")
    _, ids = table.distinct(cells)
    within = ids[:, 2] == ids[:, 3]
    if (across := ~within & (ids[:, 0] != ids[:, 1])).any():
        problem = (
            "joins different vertices in different layers, and a multiplex has no such interlayer "
            "links; delete those lines"
        )
        merged = {} if body.header else {Columns(columns.ends).option: "merging all layers"}
        raise Doubt(str(table.broken(int(across.argmax()), problem)), merged)
    if not within.any():
        raise table.broken(0, "joins two layers, as all lines do; add the edges within layers")
    note = "" if within.all() else f"{(~within).sum()} couplings between layers left to --eta"
    return replace(body, table=table.where(within), note=described(body.note, note))


def bipartite(body: Body, columns: Columns, kind: str = "bipartite edge list") -> RawNetwork:
    """An edge list whose two columns number their vertices separately."""
    flat = edge_list(body, replace(columns, layers=()), kind)
    left, right = (np.unique(column, return_inverse=True) for column in flat.layers[0].T)
    return replace(
        flat,
        labels=two_sided(flat.labels[left[0]], flat.labels[right[0]]),
        layers=[np.column_stack([left[1], right[1] + len(left[0])]).astype(np.int32)],
        mutual=True,
        reading=described(flat.reading, "the two sides are labelled r... and c..."),
    )


def konect(body: Body, columns: Columns) -> RawNetwork:
    """The first comment says `sym`, `asym` or `bip`; the second may count the edges."""
    table = body.table
    structure, sizes = [*leading_comments(table.data), "", ""][:2]
    declared = re.match(r"[0-9]{1,18}", sizes)
    if declared and int(declared[0]) > len(table):
        note = f"only {len(table)} of the {declared[0]} edges that its header counts are there"
        body = replace(body, note=note)
    table.refuse(~table.numeric(table.columns(0, 1)), "is not two vertex numbers; correct it")
    if structure.lower().startswith("bip"):
        return bipartite(body, columns, "bipartite KONECT edge list")
    network = edge_list(body, columns, "KONECT edge list")
    directed, mutual = (structure.lower().startswith(word) for word in ("asym", "sym"))
    return replace(network, directed=directed, mutual=mutual)


def _check_gaps(
    body: Body, columns: Columns, gaps: NDArray[np.bool_], labels: set[str], skip: bool
) -> None:
    """Under a header, an empty end or an NA among numbers is plainly missing. Without one it may
    be damage, and among words NA may be a name."""
    table, absent = body.table, missing_labels(labels)
    numbered = all(label.lstrip("-").replace(".", "", 1).isdigit() for label in labels - absent)
    if not gaps.all() and (skip or body.header and (numbered or absent == {""})):
        return
    first = int(gaps.argmax())
    offers = {} if gaps.all() else {columns.option: "leaving out such rows"}
    if columns.layers and not body.header:
        offers = {f"--format multiplex {option}": meaning for option, meaning in offers.items()}
    if (table.columns(*columns.ends)[first] == EMPTY).any():
        problem = "lacks one end of an edge; correct or delete the line"
        if columns.ends == (0, 1) and (table.column(0) != EMPTY).all():
            offers["--format adjlist"] = "a vertex and its neighbours on each line"
    else:
        problem = "has a word that may stand for a missing end"
        if not columns.layers:
            offers[f"--format edgelist {columns.option}"] = "taking it for a vertex"
    raise Doubt(str(table.broken(first, problem)), offers, body.preview())


def _check_strays(table: Table, columns: Columns) -> None:
    """A rare word among numbered vertices is damage, a total or a missing value."""
    words = ~table.numeric(table.columns(*columns.ends))
    rows = words.any(axis=1)
    count = int(rows.sum())
    if 0 < count <= max(1, len(table) // 1000) and len(table) >= (3 if words[rows].all() else 4):
        problem = "has a word where the other lines have vertex numbers; correct or delete it"
        label = {columns.option: "taking it for a label"}
        raise Doubt(str(table.broken(int(rows.argmax()), problem)), label)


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


def _directions(body: Body) -> tuple[bool, NDArray[np.bool_] | bool]:
    """Whether Gephi's column or a comment declares any edge directed, and which are undirected."""
    table = body.table
    if table.dialect.mutual:
        return False, True
    for column in names.columns_named(body.header, re.compile("type")):
        kinds, positions = table.distinct(table.column(column))
        words = [word.lower() for word in table.texts(kinds[:100])]
        mutual = [at for at, word in enumerate(words) if word in ("undirected", "mutual")]
        return "directed" in words, np.isin(positions, mutual) if mutual else False
    comments = [line.lower() for line in leading_comments(table.data)]
    directed = any(line.startswith("directed") for line in comments)
    return directed, not directed and any(line.startswith("undirected") for line in comments)


def _weights(body: Body, columns: Columns) -> NDArray[np.float64]:
    """NaN where a row has none. A column that merely follows the ends is counted, as ones."""
    table = body.table
    column = max(columns.ends) + 1 if columns.weight is None else columns.weight
    unused = columns.weight is None and (body.header or columns.weighted)
    if column >= table.widths.max() or unused:
        return np.broadcast_to(np.nan, len(table))
    cells = table.column(column)
    if table.texts(cells[:1])[0].startswith("{"):
        found = map(WEIGHT_IN_DICTIONARY.search, table.texts(cells))
        taken = (own if own and (columns.weighted or not own["type"]) else None for own in found)
        return np.array([as_weight(own and own["value"]) for own in taken])
    if columns.weight is None:
        return np.where(np.isnan(table.weights(cells)), np.nan, 1.0)
    values, doubtful = table.amounts(cells)
    if columns.weighted:
        table.refuse(doubtful, f"has a weight that {GROUPED}")
    absent = np.flatnonzero(np.isnan(values))
    words = [text not in MISSING for text in table.texts(cells[absent])]
    if any(words) and (columns.asked or columns.weighted):
        raise table.broken(absent[words][0], "has a weight that is no number; correct it")
    if (
        not columns.weighted
        and (values == 0).any()
        and np.isin(np.delete(values, absent), (0, 1)).all()
    ):
        values[absent[np.logical_not(words)]] = 0  # a tie that is not known is no edge
    return values
