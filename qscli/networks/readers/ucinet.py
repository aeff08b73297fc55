"""UCINET's DL format."""

import re

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import Collector, as_labels, numbered
from qscli.networks.readers.table import Dialect, Table, split
from qscli.types.network import Labels, RawNetwork

LAYOUTS = {
    "fullmatrix": "matrix",
    "fm": "matrix",
    "edgelist1": "edges",
    "el1": "edges",
    "nodelist1": "neighbours",
    "nl1": "neighbours",
}


def dl(data: bytes) -> RawNetwork:
    """One-mode UCINET data as a full matrix, an edge list or a node list."""
    opening = re.search(rb"(?i)\bdata[ \t]*:", data)
    header = data[: opening.start()].decode() if opening else ""
    header, *listed = re.split(r"(?i)\b(?:(?:row|col|column) +)?labels *:", header)
    names = re.split(r"(?i)\b(?:labels +embedded|format *=)", listed[0])[0] if listed else ""
    header = " ".join([header, *listed]).replace(names, " ", bool(names)).lower()
    header = " ".join(header.split())
    size = re.search(r"\bn\s*=?\s*([0-9]{1,18})\b", header)
    form = re.search(r"\bformat\s*=?\s*(\w+)", header)
    layout = LAYOUTS.get(form[1] if form else "fullmatrix")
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
        return _matrix(rows, count, names, embedded)

    if layout == "edges":
        rows.refuse(rows.widths < 2, "lacks one end of an edge; correct it")
    each = rows.one_per_row()
    pairs = rows.starts[:-1, None] + np.arange(2) if layout == "edges" else rows.head_pairs()
    weighted = int((rows.widths > 2).sum()) if layout == "edges" else 0
    used = np.zeros(len(each), bool)
    used[pairs] = used[rows.starts[:-1]] = True
    positions, each = np.zeros(len(each), np.int32), each.where(used)
    if embedded:
        graph = Collector()
        positions[used] = [graph.vertex(name) for name in each.texts(each.cells)]
        for name in _names(names):
            graph.vertex(name)
        labels = graph.labels()[0]
    else:
        positions[used] = each.vertex_numbers(each.cells, count)
        labels = _labels(_names(names), count)
    return RawNetwork(labels, [positions[pairs]], weighted=weighted, reading="UCINET DL")


def _names(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,]+)', text)]


def _labels(names: list[str], count: int) -> Labels:
    if names and not len(set(names)) == len(names) == count:
        raise InputError(f"it needs {count} different labels, one for each vertex; correct them")
    return as_labels(names) if names else numbered(count)


def _matrix(rows: Table, count: int, listed: str, embedded: bool) -> RawNetwork:
    each, names = rows.one_per_row(), _names(listed)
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
    return RawNetwork(_labels(names, count), [edges], weighted=weighted, reading="UCINET DL")
