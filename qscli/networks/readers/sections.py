"""Formats of labelled edges under headings: multinet's .mpx, LGL and UCINET's DL."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from qscli.errors import InputError
from qscli.networks.graph import RawNetwork
from qscli.networks.readers.labels import Collector, as_labels, by_layer, numbered
from qscli.networks.readers.messages import NoEdges, broken, described, shown
from qscli.networks.readers.table import Dialect, Table, split

MPX_HEADING = (
    r"#[ \t]*(TYPE|VERSION|LAYERS|ACTORS|VERTICES|NODES|EDGES|(?:ACTOR|VERTEX|NODE|EDGE) ATTRIBUTES)"
    r"(?:[ \t]+(multiplex|multilayer|[0-9.]+))?[ \t,]*$"
)


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(data.decode().split("\n"), 1):
        if line.strip(" \t,"):
            yield number, line.strip()


def mpx(data: bytes) -> RawNetwork:
    graph = Collector()
    layers: dict[str, int] = {}
    layer_of_edge = []
    section, multilayer, couplings = "EDGES", False, 0
    heading = re.compile(MPX_HEADING, re.IGNORECASE)
    for number, line in _lines(data):
        if found := heading.match(line):
            section = found[1].upper()
            multilayer |= (found[2] or "").lower() == "multilayer"
            continue
        if line.startswith(("--", "# ")):
            continue
        try:
            row = [field.strip() for field in next(csv.reader([line], skipinitialspace=True))]
        except csv.Error as error:
            raise broken(number, f"{error}; correct it") from None
        if section == "TYPE":
            multilayer = row[0].lower() == "multilayer"
        elif section == "LAYERS":
            layers.setdefault(row[0], len(layers))
            graph.directed |= "DIRECTED" in map(str.upper, row[1:])
        elif section in ("ACTORS", "VERTICES", "NODES"):
            graph.vertex(row[0])
        elif section == "EDGES":
            needed = 4 if multilayer else 3
            if len(row) < needed or not all(row[:needed]):
                form = "actor,layer,actor,layer" if multilayer else "actor,actor,layer"
                raise broken(number, f"{shown(line)} is not `{form}`; correct it")
            source, target, layer = (row[0], row[2], row[1]) if multilayer else row[:3]
            if not multilayer or layer == row[3]:
                graph.edge(source, target)
                layer_of_edge.append(layers.setdefault(layer, len(layers)))
            elif source == target:
                couplings += 1
            else:
                raise broken(number, "a multiplex joins no two actors across layers; delete it")
    if not layer_of_edge:
        raise NoEdges
    parts, names = by_layer(graph.edges(), as_labels(list(layers)), np.array(layer_of_edge))
    note = f"{couplings} couplings between layers left to --eta" if couplings else ""
    reading = described("multinet multiplex", note)
    return RawNetwork(graph.labels()[0], parts, names, graph.directed, reading=reading)


def is_lgl(head: bytes, name: str) -> bool:
    """Whether the `# vertex` lines are more than one-word comments in an edge list."""
    rows = [line.split() for line in head.split(b"\n")[:-1] if line.strip()]
    headings = [row for row in rows if row[0].startswith(b"#")]
    if not rows or rows[0][0] != b"#" or any(len(row) > 2 for row in rows):
        return False
    if any(len(row) != 2 for row in headings) or len(headings) == len(rows):
        return False
    if name.endswith(".lgl") or all(len(row) == 1 for row in rows if row[0] != b"#"):
        return True
    neighbours = {row[0] for row in rows}
    return len(headings) > 1 and any(row[1] in neighbours for row in headings)


def lgl(data: bytes) -> RawNetwork:
    """A line `# vertex`, then a line `neighbour [weight]` for each of its edges."""
    graph = Collector()
    source = None
    for number, line in _lines(data):
        words = line.removeprefix("#").split()
        if line.startswith("#") and len(words) == 1:
            source = words[0]
            graph.vertex(source)
        elif source is None or line.startswith("#") or len(words) > 2:
            raise broken(number, f"{shown(line)} is not `# vertex` or `neighbour weight`; fix it")
        else:
            graph.edge(source, words[0])
            graph.weighted += len(words) == 2
    return RawNetwork(graph.labels()[0], [graph.edges()], weighted=graph.weighted, reading="LGL")


def dl(data: bytes) -> RawNetwork:
    """One-mode UCINET data as a full matrix, an edge list or a node list."""
    opening = re.search(rb"(?i)\bdata[ \t]*:", data)
    header = data[: opening.start()].decode() if opening else ""
    header, *listed = re.split(r"(?i)\b(?:(?:row|col|column) +)?labels *:", header)
    names = re.split(r"(?i)\b(?:labels +embedded|format *=)", listed[0])[0] if listed else ""
    header = " ".join([header, *listed]).replace(names, " ", bool(names)).lower()
    size = re.search(r"\bn\s*=?\s*([0-9]{1,18})\b", header)
    form = re.search(r"\bformat\s*=?\s*(\w+)", header)
    layout = DL_LAYOUTS.get(form[1] if form else "fullmatrix")
    if not opening or not size or not layout or re.search(r"\bnm\s*=?\s*(?!1\b)[0-9]", header):
        raise InputError(
            "DL is read with `n=`, one matrix in the format fullmatrix, edgelist1 or nodelist1, "
            "and `data:`; export it in such a form"
        )
    count, embedded = int(size[1]), "embedded" in header
    labels = numbered(count)
    skipped = b"\n" * data.count(b"\n", 0, opening.end())
    rows = split(skipped + data[opening.end() :].replace(b",", b" "), Dialect(hashtags=True))
    if layout == "matrix":
        return _dl_matrix(rows, count, names, embedded)

    if layout == "edges":
        rows.refuse(rows.widths < 2, "lacks one end of an edge; correct it")
    each = rows.one_per_row()
    pairs = rows.starts[:-1, None] + [0, 1] if layout == "edges" else rows.head_pairs()
    weighted = int((rows.widths > 2).sum()) if layout == "edges" else 0
    used = np.zeros(len(each), bool)
    used[pairs] = used[rows.starts[:-1]] = True
    positions, each = np.zeros(len(each), np.int32), each.where(used)
    if embedded:
        graph = Collector()
        positions[used] = [graph.vertex(name) for name in each.texts(each.cells)]
        for name in _dl_names(names):
            graph.vertex(name)
        labels = graph.labels()[0]
    else:
        positions[used] = each.vertex_numbers(each.cells, count)
        labels = _dl_labels(_dl_names(names), count)
    return RawNetwork(labels, [positions[pairs]], weighted=weighted, reading="UCINET DL")


DL_LAYOUTS = {
    "fullmatrix": "matrix",
    "fm": "matrix",
    "edgelist1": "edges",
    "el1": "edges",
    "nodelist1": "neighbours",
    "nl1": "neighbours",
}


def _dl_names(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,]+)', text)]


def _dl_labels(names: list[str], count: int) -> np.ndarray:
    if names and not len(set(names)) == len(names) == count:
        raise InputError(f"it needs {count} different labels, one for each vertex; correct them")
    return as_labels(names) if names else numbered(count)


def _dl_matrix(rows: Table, count: int, listed: str, embedded: bool) -> RawNetwork:
    each, names = rows.one_per_row(), _dl_names(listed)
    needed = count * (count + 2 * embedded)
    if len(each) != needed or not count:
        raise InputError(f"the matrix needs {needed} fields, not {len(each)}; get the whole file")
    if embedded:
        names, each = each.texts(each.cells[:count]), each[count:]
        each = each.where(np.arange(len(each)) % (count + 1) > 0)
    values = each.numbers(each.cells)
    each.refuse(np.isnan(values), "is no number; correct it")
    edges = np.argwhere(values.reshape(count, count)).astype(np.int32)
    weighted = len(edges) if (values[values != 0] != 1).any() else 0
    return RawNetwork(_dl_labels(names, count), [edges], weighted=weighted, reading="UCINET DL")
