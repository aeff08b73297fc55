"""Sources that say who is in which group: a table of both, a matrix, and nverts with simplices."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from qscli.errors import Doubt, InputError
from qscli.networks.readers import columns as roles
from qscli.networks.readers import dense, names
from qscli.networks.readers.dialect import leading_comments, split_groups, split_table
from qscli.networks.readers.labels import as_labels, label_cells, missing_labels, numbered
from qscli.networks.readers.messages import described
from qscli.networks.readers.preamble import MAX_ROWS, Body, below_header, find_body
from qscli.networks.readers.source import load
from qscli.networks.readers.table import Table
from qscli.networks.readers.text import decode
from qscli.networks.weights import weighed_by_members
from qscli.types.network import MAX_GROUP, Labels, Memberships, RawNetwork

TOO_LARGE = f"past the limit of {MAX_GROUP:,} members; correct, split or delete it"
_VERTEX = re.compile(r"(vertex|vertices|nodes?|members?|person|individual|actor|user)(id|name)?")
_GROUP = re.compile(r"(groups?|(hyper)?edges?|hyperlink|simplex|team)(id|name)?")
_HALF = re.compile(r"(?i)(.*)(nverts|simplices)((?:\.txt)?)(?:\.gz|\.bz2|\.xz)?")


def of_memberships(
    labels: Labels, given: Memberships, reading: str, too_large: Callable[[int], InputError]
) -> RawNetwork:
    """`too_large` makes the error from the position of such a group's first membership."""
    places = np.flatnonzero((np.bincount(given.groups) > MAX_GROUP)[given.groups])
    keys = np.sort(given.groups[places].astype(np.int64) << 32 | given.vertices[places])
    sizes = np.bincount(keys[np.diff(keys, prepend=-1) != 0] >> 32)
    if len(past := places[sizes[given.groups[places]] > MAX_GROUP]):
        raise too_large(int(past[0]))
    return RawNetwork(labels, [], reading=reading, memberships=given)


def missing_among(labels: Labels) -> np.ndarray:
    """Which labels stand for no value."""
    if labels.dtype.kind == "i":
        return np.zeros(len(labels), bool)
    absent = missing_labels(set(texts := labels.tolist()))
    return np.array([text in absent for text in texts], bool)


def named_body(table: Table) -> Body | None:
    """The rows below a header, or a comment, that names a vertex and a group."""
    for row in range(min(MAX_ROWS, len(table) - 1)):
        line = table[row : row + 1]
        if line.numeric(line.cells[:2]).all():
            break
        if _named(line.row(0)) and line.width >= table[row + 1 :].width - 1:
            return below_header(table, row)
    for comment in leading_comments(table.data)[-1:]:
        words = comment.split(table.dialect.delimiter or None)
        if _named(words) and len(words) == table.width and not table.ragged:
            return Body(table, words, "columns named in a comment")
    return None


def _named(header: Sequence[str]) -> tuple[int, int] | None:
    vertex, group = (names.columns_named(header, kind) for kind in (_VERTEX, _GROUP))
    sure = len(vertex) == len(group) == 1 and not names.named_ends(header)
    return (vertex[0], group[0]) if sure else None


def lists_members(body: Body, chosen: tuple[int, int] | None = None) -> bool:
    """Whether each group has one row, so that a field holds all of its members."""
    rows, (members, group) = body.table, chosen or _named(body.header) or (0, 1)
    if len(rows.distinct(rows.column(group))[0]) < len(rows):
        return False
    return any(re.search(r"[\s,;|]", text) for text in rows.texts(rows.column(members)))


def named_weight(header: Sequence[str]) -> int | None:
    """The one that is named like a weight."""
    plain = names.plain(header)
    named = (
        [plain.index("weight")] if "weight" in plain else names.columns_named(header, names.WEIGHT)
    )
    return named[0] if len(named) == 1 else None


def _listed_members(body: Body, column: int) -> RawNetwork:
    rows = body.table
    texts = [text.replace("\n", ",") for text in rows.texts(rows.column(column))]
    rows.refuse(np.array([not text for text in texts]), "lacks its members; correct or delete it")
    members = split_groups("\n".join([*texts, ""]).encode())
    if len(members) != len(rows):
        raise InputError(
            f"{body.described(column)} holds no list of members in some row; correct it"
        )
    labels, vertices, note = label_cells(members, members.cells)
    groups = np.repeat(np.arange(len(rows), dtype=np.int32), members.widths)
    gaps = np.bincount(groups, missing_among(labels)[vertices]) > 0
    rows.refuse(gaps, "lacks a member; correct it")
    parts = members.described(f"members in {body.described(column)},")
    return of_memberships(
        labels,
        Memberships(vertices, groups),
        described(rows.described("groups"), body.note, parts, note),
        lambda at: rows.broken(int(groups[at]), f"is a group {TOO_LARGE}"),
    )


def incidence_matrix(table: Table) -> RawNetwork:
    """A row for each vertex and a column for each group."""
    two_modes, grid = dense.matrix(table, bipartite=True), dense.find_grid(table)
    height, width = grid.shape
    vertices, groups = two_modes.layers[0].T
    network = of_memberships(
        as_labels(grid.rows) if grid.rows else numbered(height, 0),
        Memberships(vertices, groups - height),
        f"incidence matrix of {height} vertices and {width} groups",
        lambda at: InputError(f"column {groups[at] - height + 1} is a group {TOO_LARGE}"),
    )
    return network if two_modes.weights is None else weighed_by_members(network, two_modes.weights)


def membership_table(table: Table, columns: Sequence[str] = ()) -> RawNetwork:
    """A vertex and one of its groups in each row, and perhaps the weight of that group."""
    by_name = not all(map(str.isdigit, columns))
    body = (None if by_name else named_body(table)) or find_body(table, columns)
    if not body.header and table.widths[0] == body.table.width:
        body = Body(table)  # what would be a size line above edges
    rows = body.table
    chosen = roles.given(body, columns).ends if columns else _named(body.header)
    if chosen is None and rows.width > 2:
        problem = "it has more than two columns; give --columns VERTEX,GROUP from below"
        raise Doubt(problem, {}, body.preview())
    if not columns:
        rows.refuse(
            rows.widths > max(len(body.header), 2),
            "has more fields than a vertex and a group; correct it or quote its labels",
        )
    chosen = chosen or (0, 1)
    listed = lists_members(body, chosen)
    network = _listed_members(body, chosen[0]) if listed else _paired_members(body, chosen)
    column = roles.given(body, columns).weight if len(columns) > 2 else named_weight(body.header)
    if column is None or column in chosen:
        return network
    assert network.memberships is not None
    weights = rows.weights(rows.column(column))
    return weighed_by_members(network, weights[network.memberships.groups] if listed else weights)


def _paired_members(body: Body, chosen: tuple[int, int]) -> RawNetwork:
    rows = body.table
    (labels, vertices, note), (groups, places, _) = (
        label_cells(rows, rows.columns(at)) for at in chosen
    )
    given = Memberships(vertices[:, 0], places[:, 0])
    rows.refuse(
        missing_among(labels)[given.vertices] | missing_among(groups)[given.groups],
        "lacks a vertex or a group; correct or delete the line",
    )
    parts = f"vertices in {body.described(chosen[0])}, groups in {body.described(chosen[1])}"
    reading = described(rows.described("memberships"), body.note, parts, note)
    return of_memberships(
        labels, given, reading, lambda row: rows.broken(row, f"is in a group {TOO_LARGE}")
    )


def simplex_pair(path: Path, table: Table) -> RawNetwork | None:
    """If `table`, read from `path`, is the sizes or the members of such a pair of files."""
    half = _HALF.fullmatch(path.name)
    if not half or table.width > 1:
        return None
    has_sizes = half[2].lower() == "nverts"
    wanted = f"{half[1]}{'simplices' if has_sizes else 'nverts'}{half[3]}"
    endings = path.name[half.end(3) :], "", ".gz", ".bz2", ".xz"
    other = next((own for end in endings if (own := path.with_name(wanted + end)).exists()), None)
    if other is None:
        lacking = "members" if has_sizes else "sizes"
        raise InputError(f"the {lacking} of its groups are in {wanted}; put that file beside it")
    _check_half(table, has_sizes)
    try:
        _check_half(beside := split_table(decode(load(other).data)[0]), not has_sizes)
    except InputError as error:
        raise InputError(f"{other.name} beside it: {error}") from None
    counts, members = (table, beside) if has_sizes else (beside, table)
    sizes = counts.numbers(counts.cells).astype(np.int64)
    if sizes.sum() != len(members):
        raise InputError(
            f"it does not match {other.name}: the sizes add up to {sizes.sum():,}, and "
            f"{len(members):,} members are listed; get fresh copies of both"
        )
    labels, vertices, note = label_cells(members, members.columns(0))
    given = Memberships(vertices[:, 0], np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
    reading = described(f"sizes and members of groups, with {other.name}", note)
    return RawNetwork(labels, [], reading=reading, memberships=given)


def _check_half(table: Table, has_sizes: bool) -> None:
    table.refuse(table.widths > 1, "has more than one field; correct it")
    if has_sizes:
        sizes = table.numbers(table.cells)
        table.refuse(~((sizes >= 0) & (sizes == np.floor(sizes))), "is no size; correct it")
        table.refuse(sizes > MAX_GROUP, f"is the size of a group {TOO_LARGE}")
