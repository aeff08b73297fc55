"""Formats that declare a count of vertices and then use their numbers: DIMACS, METIS, LEDA."""

import re

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import as_weight, displayed, numbered
from qscli.networks.readers.limits import check_vertices
from qscli.networks.readers.messages import NoEdges, broken, described
from qscli.networks.readers.sparse import is_asymmetric
from qscli.networks.readers.table import Table, split
from qscli.networks.weights import weighed
from qscli.types.network import RawNetwork


def dimacs(data: bytes) -> RawNetwork:
    table = split(re.sub(rb"(?im)^[ \t]*c\b.*", b"", data))
    if not len(table):
        raise NoEdges
    sizes = table[:1].cells[2:].tolist()
    if table.row(0)[0].lower() != "p" or len(sizes) != 2 or min(sizes) < 0:
        raise table.broken(0, "is not the line `p kind vertices edges`; correct it")
    check_vertices(sizes[0], data)
    labels, body = numbered(sizes[0]), table[1:]
    kinds, positions = body.distinct(body.column(0))
    letters = np.array([text[:2].lower() for text in body.texts(kinds)], str)[positions]
    body.refuse(~np.isin(letters, ["a", "e", "n"]), "is no arc, edge or node line; correct it")
    rows = body.where(letters != "n")
    if len(rows) not in (sizes[1], 2 * sizes[1], sizes[1] / 2):  # writers count both directions
        raise InputError(f"it declares {sizes[1]} edges, but has {len(rows)}; get the whole file")
    edges = rows.vertex_numbers(rows.columns(1, 2), len(labels))
    mutual = letters[letters != "n"] == "e"
    network = RawNetwork(labels, [edges], [], not mutual.all(), reading="DIMACS", mutual=mutual)
    return weighed(network, rows.numbers(rows.column(3)), rows.lines.item)


def metis_if_sound(table: Table) -> RawNetwork | None:
    """If a size line heads lists in which each edge stands twice, which is no accident."""
    sizes, rows = table[:1].cells[:2].tolist(), len(table) - 1
    if not 2 <= table.widths[0] <= 4 or not 2 <= rows <= sizes[0] <= 2 * table.lines[-1] + 100:
        return None
    if not 0 < 2 * sizes[1] <= len(table.cells) <= 4 * sizes[1] + 20 * sizes[0]:
        return None
    try:
        network = _metis(table)
    except InputError:
        return None
    one, other = network.layers[0].T
    sound = len(one) + network.zeros == 2 * sizes[1] and not (one == other).any()
    return network if sound and not is_asymmetric(one, other) else None


def metis(data: bytes) -> RawNetwork:
    if not len(table := split(data)):
        raise NoEdges
    return _metis(table)


def _metis(table: Table) -> RawNetwork:
    """Line k after the size line lists the neighbours of vertex k, and may be empty. Three flags
    say whether a size and weights of the vertex lead it, and whether a weight follows each."""
    top, body = table.row(0), table[1:]
    form = re.fullmatch(r"\d+ \d+(?: ([01]{1,3})(?: (\d{1,4}))?)?", " ".join(top), re.ASCII)
    if not form or table.cells[:2].min() < 0:
        raise table.broken(0, "is not `vertices edges [flags]` of a METIS graph; correct it")
    sized, heavy, weighted = map(int, (form[1] or "").zfill(3))
    check_vertices(int(table.cells[0]), table.data)
    labels = numbered(int(table.cells[0]))
    comments = [n for n, line in enumerate(table.data.split(b"\n"), 1) if line.lstrip()[:1] == b"%"]
    lines = table.lines - np.searchsorted(comments, table.lines)
    vertex = lines[1:] - lines[0] - 1
    body.refuse(vertex >= len(labels), "comes after the last vertex; correct the size line")
    leading = sized + heavy * int(form[2] or 1)
    counts, odd = divmod(body.widths - leading, 1 + weighted)
    body.refuse((counts < 0) | (odd > 0), "lacks a weight that the size line promises; correct it")
    places, each = body.places() - leading, body.one_per_row()
    ends = each.where((places >= 0) & (places % (1 + weighted) == 0))
    neighbours = ends.vertex_numbers(ends.cells, len(labels))
    edges = np.column_stack([np.repeat(vertex, counts), neighbours]).astype(np.int32)
    network = RawNetwork(labels, [edges], reading="METIS", mutual=True)
    weights = each.cells[(places >= 0) & (places % 2 == 1)]
    return weighed(network, each.numbers(weights), ends.lines.item) if weighted else network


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
    edges, weights = [], []
    for number, text in links:
        ends = re.match(r"([0-9]{1,10})\s+([0-9]{1,10})\b", text)
        if not ends or not all(1 <= int(end) <= len(labels) for end in ends.groups()):
            raise broken(number, f"an edge needs two vertices from 1 to {len(labels)}; correct it")
        edges.append((int(ends[1]) - 1, int(ends[2]) - 1))
        weights.append(as_weight(text.partition("|{")[2].removesuffix("}|")))
    layer = np.array(edges, np.int32).reshape(-1, 2)
    reading = described("LEDA", note)
    network = RawNetwork(labels, [layer], directed=directed, reading=reading, mutual=not directed)
    return weighed(network, np.array(weights), lambda edge: links[edge][0], optional=True)


Lines = list[tuple[int, str]]


def _counted(lines: Lines, what: str) -> tuple[Lines, Lines]:
    """Split off a count and that many lines."""
    if not lines:
        raise InputError(f"it ends before its {what}; get the whole file")
    number, text = lines[0]
    if not re.fullmatch("[0-9]{1,18}", text) or int(text) >= len(lines):
        raise broken(number, f"this must count the {what} that follow; get the whole file")
    return lines[1 : int(text) + 1], lines[int(text) + 1 :]
