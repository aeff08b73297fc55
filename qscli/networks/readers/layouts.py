"""Decide what a table is: edges, neighbours or a matrix."""

from functools import partial

import numpy as np

from qscli.errors import Doubt
from qscli.networks.readers import columns, dense, evidence, lists, names, neighbours, weight_column
from qscli.networks.readers.dialect import leading_comments
from qscli.networks.readers.labels import MISSING
from qscli.networks.readers.messages import ambiguous
from qscli.networks.readers.numbered import metis_if_sound
from qscli.networks.readers.preamble import Body, find_body, named_header
from qscli.networks.readers.table import EMPTY, Table
from qscli.types.network import RawNetwork

EDGES = "an edge in the first two columns of each line"
NEIGHBOURS = "a vertex and its neighbours on each line"
GROUPS = "the members of a group on each line"
RAGGED = {"adjlist": NEIGHBOURS, "edgelist": EDGES, "groups": GROUPS}
ARROWS = {*neighbours.MUTUAL_ARROWS, "->", "-->", "=>", "→"}


def guess(table: Table, name: str = "", weighted: bool = False) -> RawNetwork:
    """The file's name only breaks ties."""
    if name.endswith(".bipartite") and table.width == 2:
        readings = {"memberships": "a vertex and its group", "bipartite": "two kinds of vertex"}
        raise ambiguous(
            "its name says that the two columns hold different things",
            readings | {"edgelist": EDGES},
        )
    try:
        triples = weighted and _are_triples(table)
        if not (table.dialect.headed or triples) and (network := _without_edge_rows(table, name)):
            return network
    except Doubt as doubt:
        body = Body(table)
        readings = doubt.readings | columns.plausible(body)
        raise Doubt(doubt.problem, readings, body.preview()) from None
    body = find_body(table)
    settled = partial(weight_column.settled, weighted=weighted)
    if body.bipartite:
        return lists.bipartite(body, settled(body, columns.assumed(body)))
    rows = body.table
    triples = weighted and not body.header and _are_triples(rows)
    if not (body.header or triples) and len(rows) < len(table) and _lists_neighbours(rows, name):
        return neighbours.adjacency_list(rows, body.note)
    try:
        chosen = columns.chosen(body, name, weighted)
    except Doubt as doubt:
        if not (body.header or weighted) and _may_be_groups(rows):
            offers = doubt.readings | {"--format groups": GROUPS}
            raise Doubt(doubt.problem, offers, doubt.rows) from None
        if not triples or _begins_with_times(rows):
            raise
        chosen = columns.Columns((0, 1))
    if not body.header and chosen.ends == (0, 1):
        _check_widths(body)
    return lists.edge_list(body, settled(body, chosen), strict=True)


def other_than_groups(table: Table, name: str) -> dict[str, str]:
    """The option for lines of any width that show a layout of edges, if they do."""
    listed = table.dialect.listed or name.endswith((".adjlist", ".adj"))
    listed = listed or neighbours.without_weights(table) is not table
    if listed or _written_as_adjacency_list(table) or _lists_both_directions(table):
        return {"--format adjlist": NEIGHBOURS}
    if name.endswith(".sif") or set(table.texts(table.column(1)[:1000])) <= ARROWS:
        return {"--format sif": "rows of `u relation v`"}
    return {"--format metis": "the neighbours of 1, 2, ..."} if metis_if_sound(table) else {}


def _are_triples(table: Table) -> bool:
    """Whether the rows can go `u v weight`. No other reading of them would have weights."""
    if table.ragged or table.width != 3 or table.dialect.listed:
        return False
    return bool(table.numeric(table[:1000].column(2)).all()) and not dense.is_matrix(table)


def _begins_with_times(table: Table) -> bool:
    """Whether the rows go `time u v` at least as well as `u v weight`."""
    found = evidence.profile(table, [0, 1, 2])
    first, second = evidence.Pair(found, (0, 1)), evidence.Pair(found, (1, 2))
    likelier = second.alike and (not first.alike or first.loops > 0 == second.loops)
    return evidence.holds_clock_times(table, 0) or len(table) >= evidence.FEW and likelier


def _without_edge_rows(table: Table, name: str) -> RawNetwork | None:
    if table.dialect.listed or _written_as_adjacency_list(table):
        return neighbours.adjacency_list(table)
    if named_header(table) is not None:
        return None
    if _lists_both_directions(table):
        return neighbours.adjacency_list(table)
    if network := metis_if_sound(table):
        return network
    if dense.is_matrix(table):
        return dense.matrix(table, bipartite=None)
    if len(names.series(table.row(0)[:200])) > 1 and neighbours.has_header(table):
        return None
    if _lists_neighbours(table, name) or neighbours.without_weights(table) is not table:
        return neighbours.adjacency_list(table)
    return neighbours.interactions(table) if _has_relations(table, name) else None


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
    return all(len(table.distinct(own)[0]) == len(own) for own in (heads[:100], heads)) and bool(
        (heads != EMPTY).all()
    )


def _lists_both_directions(table: Table) -> bool:
    """Whether each neighbour's own line names the vertex in return, which is no accident."""
    if not _one_line_each(table):
        return False
    pairs = table.distinct(table.cells)[1][table.head_pairs()].astype(np.int64)
    return np.array_equal(np.sort(pairs @ [2**32, 1]), np.sort(pairs @ [1, 2**32]))


def _lists_neighbours(table: Table, name: str) -> bool:
    """Whether the rows are an adjacency list, even one that gives edges in one direction."""
    if not _one_line_each(table):
        return False
    table = neighbours.without_padding(table)
    heads, widest = table.column(0), table.widths.max()
    if _lists_both_directions(table):
        return True
    if widest < 2 or table.numeric(heads).all() != table.numeric(table.cells).all():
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
    if shapes > 2 and widest > 3 and closed:
        return True
    third = table.column(2)[table.widths > 2]
    if widest == 2 or not simple or len(third) > 1 and 2 * len(set(third)) <= len(third):
        return False
    if closed or shapes > 2 or (table.ragged and (table.widths == 1).any()):
        raise ambiguous("no two lines begin with the same vertex", RAGGED)
    return False


def _has_relations(table: Table, name: str) -> bool:
    """Whether the rows go `u relation v`."""
    top = table[:1000]
    if top.width < 3 or top.numeric(top.column(1)).mean() > 0.5:
        return False
    first, second, third = (set(top.texts(top.column(at))) for at in range(3))
    if second & (first | third):
        return False
    if name.endswith(".sif") or second <= ARROWS:
        return True
    words = top.numeric(top.column(2)).mean() < 0.5 and find_body(table).table is table
    if first & third - MISSING and 2 * len(second) <= len(top) and words and top.width == 3:
        raise ambiguous(
            "the second column is unlike the first and third",
            {"sif": "rows of `u relation v`", "edgelist": EDGES},
        )
    return False


def _check_widths(body: Body) -> None:
    """Extra fields on a few lines are a weight, or else a label with a blank or a lost line end."""
    table = body.table
    if table.width > 8 and len(table) < 2 * table.width:
        raise ambiguous(
            f"it has {table.width} columns and no header that names a source and a target",
            {"matrix": "an adjacency matrix"} | RAGGED,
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
    if odd.any():
        problem = f"has more than the {usual} fields of other lines; correct it or quote its labels"
        raise ambiguous(str(table.broken(int(odd.argmax()), problem)), RAGGED)
    if len(np.unique(table.widths[table.widths > 1])) > 1 and _may_be_groups(table):
        raise ambiguous("its lines differ in length, and every field may be a vertex", RAGGED)


def _may_be_groups(table: Table) -> bool:
    """Whether the fields after the second are like the ends: words that they share, or whole
    numbers of their range."""
    top = table[:10_000]
    ends = top.places() < 2
    kinds, ids = top.distinct(top.cells)
    if ends.all():
        return False
    if (kinds >= 0).all():
        return bool(top.cells[~ends].max() <= 2 * top.cells[ends].max())
    return not top.numeric(top.cells[~ends]).any() and bool(np.isin(ids[~ends], ids[ends]).any())
