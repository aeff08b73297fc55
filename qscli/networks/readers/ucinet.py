"""UCINET's DL format."""

import re

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import as_labels, label_cells, numbered, sides
from qscli.networks.readers.limits import check_vertices
from qscli.networks.readers.sparse import Entries, from_entries
from qscli.networks.readers.table import Dialect, Table, split
from qscli.networks.weights import weighed
from qscli.types.network import Labels, RawNetwork

LAYOUTS = {
    "fullmatrix|fm": "matrix",
    "(edgelist|el)[12]": "edges",
    "(nodelist|nl)[12]": "neighbours",
}
LABELS = r"(?i)\b(?:(row|col|column) +)?labels *:"


def dl(data: bytes) -> RawNetwork:
    """One matrix of one or two modes, in full or as an edge list or a node list."""
    opening = re.search(rb"(?i)\bdata[ \t]*:", data)
    header, *parts = re.split(LABELS, data[: opening.start()].decode() if opening else "")
    listed: dict[str, list[str]] = {}
    for side, text in zip(parts[::2], parts[1::2], strict=True):
        names = re.split(r"(?i)\b(?:(?:\w+ +)?labels +embedded|format *=)", text)[0]
        listed[(side or "row")[:3].lower()], header = (
            _names(names),
            f"{header} {text[len(names) :]}",
        )
    header = " ".join(header.lower().split())
    sizes = {k: int(v) for k, v in re.findall(r"\b(n[rcm]?)\s*=?\s*([0-9]{1,18})\b", header)}
    form = re.search(r"\bformat\s*=?\s*(\w+)", header)
    found = [own for key, own in LAYOUTS.items() if re.fullmatch(key, form[1] if form else "fm")]
    shape = sizes.get("nr", sizes.get("n", 0)), sizes.get("nc", sizes.get("n", 0))
    if not opening or not all(shape) or not found or sizes.get("nm", 1) != 1:
        raise InputError(
            "DL is read with `n=` or `nr=` and `nc=`, one matrix as a fullmatrix, an edgelist or "
            "a nodelist, and `data:`; export it in such a form"
        )
    two_modes = "n" not in sizes
    check_vertices(sum(shape) if two_modes else max(shape), data)
    embedded = re.findall(r"(row|col)?\w* ?labels embedded|embedded", header)
    inside = [bool({side, ""} & set(embedded)) for side in ("row", "col")]
    skipped = b"\n" * data.count(b"\n", 0, opening.end())
    rows = split(skipped + data[opening.end() :].replace(b",", b" "), Dialect(hashtags=True))
    known = [listed.get("row", []), listed.get("col", [])]
    if found[0] == "matrix":
        return _matrix(rows, shape, known, inside, two_modes)

    if found[0] == "edges":
        rows.refuse(rows.widths < 2, "lacks one end of an edge; correct it")
    each = rows.one_per_row()
    pairs = rows.starts[:-1, None] + np.arange(2) if found[0] == "edges" else rows.head_pairs()
    groups = [rows.starts[:-1], pairs[:, 1]]
    positions, labels = np.zeros(len(each), np.int32), []
    for side, used in enumerate(groups if two_modes else [np.union1d(*groups)]):
        own = each.where(np.isin(np.arange(len(each)), used))
        if inside[side]:
            met, places, _ = label_cells(own, own.cells[:, None])
            labels.append(as_labels(list(dict.fromkeys([*map(str, met.tolist()), *known[side]]))))
            positions[used] = places[:, 0] + side * len(labels[0])
        else:
            labels.append(_labels(known[side], shape[side]))
            positions[used] = own.vertex_numbers(own.cells, shape[side]) + side * len(labels[0])
    joined = sides(*labels) if two_modes else labels[0]
    network = RawNetwork(joined, [positions[pairs]], reading=_kind(two_modes), mutual=two_modes)
    if found[0] != "edges" or (implied := rows.widths < 3).all():
        return network
    weights = np.where(implied, 1, rows.numbers(rows.column(2)))
    return weighed(network, weights, rows.lines.item, implied)


def _kind(two_modes: bool) -> str:
    return "two-mode UCINET DL" if two_modes else "UCINET DL"


def _names(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,]+)', text)]


def _labels(names: list[str], count: int) -> Labels:
    if names and not len(set(names)) == len(names) == count:
        raise InputError(f"it needs {count} different labels, one for each vertex; correct them")
    return as_labels(names) if names else numbered(count)


def _matrix(
    rows: Table, shape: tuple[int, int], known: list[list[str]], inside: list[bool], two_modes: bool
) -> RawNetwork:
    each, (height, width) = rows.one_per_row(), shape
    needed = height * (width + inside[0]) + width * inside[1]
    if len(each) != needed:
        raise InputError(f"the matrix needs {needed} fields, not {len(each)}; get the whole file")
    if inside[1]:
        known[1], each = each.texts(each.cells[:width]), each[width:]
    if inside[0]:
        known[0] = each.texts(each.cells[:: width + 1])
        each = each.where(np.arange(len(each)) % (width + 1) > 0)
    values = each.numbers(each.cells)
    each.refuse(np.isnan(values), "is no number; correct it")
    row, column = divmod(np.flatnonzero(values), width)
    # UCINET itself writes one mode with nr, nc and the same labels twice.
    if two_modes and (known[0] != known[1] or not known[0]):
        labels, column = sides(*map(_labels, known, shape)), column + height
    else:
        labels, two_modes = _labels(known[0] or known[1], height), False
    entries = Entries(row, column, values[values != 0], each.lines[values != 0])
    return from_entries(labels, entries, _kind(two_modes), oriented=not two_modes)
