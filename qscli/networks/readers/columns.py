"""Decide what a table with no format of its own is: edges, neighbours, layers or a matrix."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qscli.networks.readers import dense, lists, names
from qscli.networks.readers.dialect import leading_comments, sets_neighbours_apart, split_table
from qscli.networks.readers.messages import ambiguous
from qscli.networks.readers.numbered import is_metis, metis
from qscli.networks.readers.preamble import MISSING, Body, find_body, named_header
from qscli.networks.readers.table import EMPTY, Table
from qscli.types.network import RawNetwork

EDGES = "an edge in the first two columns of each line"
NEIGHBOURS = "a vertex and its neighbours on each line"
ARROWS = {"-", "--", "->", "-->", "<->", "=>", "→"}


def guess(data: bytes, name: str = "") -> RawNetwork:
    table = split_table(data)
    if sets_neighbours_apart(data) or _written_as_adjacency_list(table):
        return lists.adjacency_list(table)
    if named_header(table) is None:
        if _lists_both_directions(table):
            return lists.adjacency_list(table)
        if is_metis(table):
            return metis(data)
        if dense.is_matrix(table):
            return dense.matrix(table, bipartite=None)
        if _lists_neighbours(table, name):
            return lists.adjacency_list(table)
    body = find_body(table)
    if body.ends:
        if [word.startswith("layer") for word in names.plain(body.header[:4])] == [0, 1, 0, 1]:
            return lists.extended_multiplex(body)
        _check_strays(body)
        layer = names.column_named(body.header, names.LAYER)
        return lists.edge_list(body) if layer in (None, *body.ends) else lists.multiplex(body)
    if body.bipartite:
        return lists.bipartite(body)
    rows = body.table
    if len(rows) < len(table) and (_lists_both_directions(rows) or _lists_neighbours(rows, name)):
        return lists.adjacency_list(rows, body.note)
    if body.table.width > 2 and (network := _with_other_ends(body, name)):
        return network
    _check_widths(body.table)
    _check_strays(body)
    return lists.edge_list(body)


def _written_as_adjacency_list(table: Table) -> bool:
    """networkx stamps the time on adjacency lists, and on no edge list."""
    stamped = any(line.startswith("GMT ") for line in leading_comments(table.data)[:3])
    return stamped and b"{" not in table.data


def _one_line_each(table: Table) -> bool:
    """An adjacency list gives each vertex one line, which an edge list seldom does."""
    widest = table.widths.max()
    if widest == 2 and not table.ragged or widest < 2:
        return False
    heads = table.column(0)
    return len(table.distinct(heads)[0]) == len(table) and not (heads == EMPTY).any()


def _lists_both_directions(table: Table) -> bool:
    """Whether each neighbour's own line names the vertex in return, which is no accident."""
    if not _one_line_each(table):
        return False
    pairs = table.distinct(table.cells)[1][table.head_pairs()].astype(np.int64)
    return np.array_equal(np.sort(pairs @ [2**32, 1]), np.sort(pairs @ [1, 2**32]))


def _lists_neighbours(table: Table, name: str) -> bool:
    """Whether the rows are an adjacency list that gives edges in one direction."""
    heads, widest = table.column(0), table.widths.max()
    if not _one_line_each(table) or table.numeric(heads).all() != table.numeric(table.cells).all():
        return False
    kinds, ids = table.distinct(table.cells)
    pairs = ids[table.head_pairs()].astype(np.int64)
    closed, extras = len(kinds) == len(table), kinds[pairs[:, 1]]
    if (heads >= 0).all() and (extras < 0).any():
        return False  # decimal weights
    if not table.numeric(heads).any() and table.numeric(extras).any():
        return False
    if name.endswith((".adjlist", ".adj")) or closed and widest > 2 and table.widths.min() == 1:
        return True
    simple = (pairs[:, 0] != pairs[:, 1]).all() and np.diff(np.sort(pairs @ [2**32, 1])).all()
    shapes = np.count_nonzero(np.bincount(table.widths))
    if shapes > 2 and widest > 3 and (closed or simple and (heads >= 0).all()):
        return True
    third = table.column(2)[table.widths > 2]
    if widest == 2 or not simple or len(third) > 1 and 2 * len(set(third)) <= len(third):
        return False
    if closed or shapes > 2 or (table.ragged and (table.widths == 1).any()):
        raise ambiguous(
            "no two lines begin with the same vertex", {"adjlist": NEIGHBOURS, "edgelist": EDGES}
        )
    return False


def _with_other_ends(body: Body, name: str) -> RawNetwork | None:
    """Read the layouts whose edges are not in the first two columns.

    The two ends of edges draw on one set of labels and are seldom equal. A column of layers
    or times, taken for an end, draws on another set, or makes loops and repeats.
    """
    table = body.table
    cells = table.columns(0, 1, 2)
    numeric = table.numeric(cells[:1000]).mean(axis=0) > 0.5
    if (cells[:, :2] >= 0).all() and (cells[:, 2] < 0).mean() > 0.5:
        return None
    kinds, ids = table.distinct(cells)
    first, second, third = (np.bincount(column, minlength=len(kinds)) > 0 for column in ids.T)

    between = not (second & (first | third)).any() and not numeric[1]
    if between and (name.endswith(".sif") or set(table.texts(kinds[second][:10])) <= ARROWS):
        return lists.interactions(table)
    if between and (first & third).any() and 2 * second.sum() <= len(table) and not numeric[2]:
        raise ambiguous(
            "the second column is unlike the first and third",
            {"sif": "rows of `u relation v`", "edgelist": EDGES},
        )
    if table.width in (4, 5) and _overlap(first, third) > 0.3 and third.sum() > 2:
        layers = table.distinct(table.columns(1, 3))[1]
        same = layers[:, 0] == layers[:, 1]
        if same.any() and (same | (ids[:, 0] == ids[:, 2])).all():
            return lists.extended_multiplex(body)

    if numeric[1] != numeric[2] or third.sum() < 2 or (table.widths < 3).mean() > 0.1:
        return None
    loops_before, loops_after = (int((ids[:, i] == ids[:, i + 1]).sum()) for i in (0, 1))
    before, after = _overlap(first, second), _overlap(second, third)
    vertices, layer_count = int((second | third).sum()), int(first.sum())
    # Where edges run from many vertices to a few hubs, the two ends overlap little.
    hubs = after > 0 and min(second.sum(), third.sum()) >= 5 * layer_count
    if (after < 0.15 and not hubs) or loops_after > len(table) / (5 if hubs else 100):
        return None
    pairs = np.sort(ids[:, 0].astype(np.int64) * len(kinds) + ids[:, 1])
    repeats = float((np.diff(pairs) == 0).mean()) if len(pairs) > 1 else 0.0
    values = table.numbers(kinds[first])
    counted = values.min() in (0, 1) and values.max() - values.min() == layer_count - 1
    apart = not (first & (second | third)).any()

    if table.width < 5 and (counted or apart and not numeric[0]) and layer_count < len(table):
        few = 2 * layer_count <= vertices
        if "multiplex" in name or (apart and (numeric[0] != numeric[1] or repeats)):
            return lists.multiplex(body)
        no_star = repeats > 0 or (layer_count > 1 and after > 0.5 and not loops_after)
        if few and no_star and (len(table) >= 20 or table.width == 4 and loops_before):
            return lists.multiplex(body)
        crowded = loops_before and not loops_after and (few or repeats > 0.2)
        if (apart and layer_count > 1) or crowded or (few and no_star):
            raise ambiguous(
                "the first column has few values",
                {"multiplex": "rows of `layer u v`", "edgelist": EDGES},
            )
    serial = layer_count == len(table) >= 10 and counted and before < after
    if not loops_after and (serial or after > 0.4 and before < after / 3 and layer_count > 1):
        whole = bool((values == np.floor(values)).all())
        if len(table) >= 3 * vertices or not whole and numeric[1]:
            return lists.edge_list(replace(body, ends=(1, 2)))
        raise ambiguous(
            "the second and third columns are alike, and unlike the first",
            {"temporal": "rows of `time u v` or `index u v`", "edgelist": EDGES},
        )
    return None


def _overlap(one: NDArray[np.bool_], other: NDArray[np.bool_]) -> float:
    return float((one & other).sum() / (one | other).sum())


def _check_widths(table: Table) -> None:
    """Extra fields on a few lines are a weight, or else a label with a blank or a lost line end."""
    if table.width > 8 and len(table) < 2 * table.width:
        raise ambiguous(
            f"it has {table.width} columns and no header that names a source and a target",
            {"matrix": "an adjacency matrix", "adjlist": NEIGHBOURS, "edgelist": EDGES},
        )
    if not table.ragged or table.width < 2:
        return
    usual = min(table.width, int(np.median(table.widths)))
    extra = table.widths - max(usual, 2)
    last = table.cells[table.starts[1:] - 1]
    odd = (extra > 1) | ((extra == 1) & ~table.numeric(last))
    if table.numeric(table.columns(0, 1)).all():
        odd &= table.numeric(last)  # words after two numbers are a remark
    elif table.dialect.delimiter and usual > 2:
        return
    odd[odd] = [not text.startswith("{") for text in table.texts(last[odd])]
    table.refuse(
        odd,
        f"has more than the {usual} fields of other lines; correct it or quote its labels, "
        f"or give --format edgelist for {EDGES}, or --format adjlist for {NEIGHBOURS}",
    )


def _check_strays(body: Body) -> None:
    """A rare word among numbered vertices is damage, a total or a missing value."""
    table = body.table
    cells = table.columns(*body.ends or (0, 1))
    words = ~table.numeric(cells) & (cells != EMPTY)
    if not words.any():
        return
    rows = words.any(axis=1)
    count = int(rows.sum())
    missing = count < len(table) / 2 and {*map(str.lower, table.texts(cells[words]))} <= MISSING
    rare = count <= max(1, len(table) // 1000) and len(table) >= (3 if words[rows].all() else 4)
    if missing or rare:
        table.refuse(
            rows,
            "has a word where the other lines have vertex numbers; correct or delete the line, "
            "or give --format edgelist if it is a label",
        )
