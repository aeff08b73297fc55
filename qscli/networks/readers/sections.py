"""Formats of labelled edges under headings: multinet's .mpx, LGL and multiline lists."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import WEIGHT_IN_DICTIONARY, Collector, as_labels, by_layer
from qscli.networks.readers.messages import NoEdges, broken, described, shown
from qscli.types.network import RawNetwork

MPX_HEADING = (
    r"#[ \t]*(TYPE|VERSION|LAYERS|ACTORS|VERTICES|NODES|EDGES"
    r"|(?:ACTOR|VERTEX|NODE|EDGE) ATTRIBUTES)"
    r"(?:[ \t]+(multiplex|multilayer|[0-9.]+))?[ \t,]*$"
)
MULTILINE = rb"\A([ \t]*(#.*)?\n)*(.+[ \t,;]0 *\n){0,1000}.+[ \t,;][1-9]\d* *\n.+[ \t,;]\{.*\} *$"


def _lines(data: bytes) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(data.decode().split("\n"), 1):
        if line.replace(",", "").strip():
            yield number, line.strip()


def mpx(data: bytes) -> RawNetwork:
    graph = Collector()
    graph.optional_weights = True
    layers: dict[str, int] = {}
    layer_of_edge = []
    directed: set[str] = set()
    attributes: dict[str | None, list[str]] = {}  # of the edges of a layer, or of all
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
            if "DIRECTED" in map(str.upper, row[1:]):
                graph.directed = True
                # A line for two layers is about the links between them.
                if row[1].upper() == "DIRECTED" or row[1] == row[0]:
                    directed.add(row[0])
        elif section == "EDGE ATTRIBUTES" and len(row) > 1:
            attributes.setdefault(row[0] if len(row) > 2 else None, []).append(row[-2].lower())
        elif section in ("ACTORS", "VERTICES", "NODES"):
            graph.vertex(row[0])
        elif section == "EDGES":
            needed = 4 if multilayer else 3
            if len(row) < needed or not all(row[:needed]):
                form = "actor,layer,actor,layer" if multilayer else "actor,actor,layer"
                raise broken(number, f"{shown(line)} is not `{form}`; correct it")
            source, target, layer = (row[0], row[2], row[1]) if multilayer else row[:3]
            if not multilayer or layer == row[3]:
                named = [*attributes.get(layer, ()), *attributes.get(None, ())]
                weight = dict(zip(named, row[needed:], strict=False)).get("weight")
                graph.edge(source, target, weight, number, layer not in directed)
                layer_of_edge.append(layers.setdefault(layer, len(layers)))
            elif source == target:
                couplings += 1
            else:
                raise broken(
                    number, "a multiplex joins no two actors in different layers; delete it"
                )
    if not layer_of_edge:
        raise NoEdges
    note = f"{couplings} couplings between layers left to --eta" if couplings else ""
    network = graph.network(described("multinet multiplex", note))
    return by_layer(network, as_labels(list(layers)), np.array(layer_of_edge))


def is_lgl(head: bytes, name: str) -> bool:
    """Whether the `# vertex` lines are more than one-word comments in an edge list."""
    rows = [line.split() for line in head.split(b"\n")[:-1] if line.strip()]
    headings = [row for row in rows if row[0].startswith(b"#")]
    if not rows or rows[0][0] != b"#" or any(len(row) > 2 for row in rows):
        return False
    if any(len(row) != 2 for row in headings) or len(headings) == len(rows):
        return False
    others = [row for row in rows if row[0] != b"#"]
    delimited = any(all(mark in row[0] for row in others) for mark in b",;|")
    if name.endswith(".lgl") or (all(len(row) == 1 for row in others) and not delimited):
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
            graph.edge(source, words[0], (*words, None)[1], number)
    return graph.network("LGL")


def multiline(data: bytes) -> RawNetwork:
    """networkx's: a line `vertex count`, then so many lines `neighbour {attributes}`."""
    graph, source, left = Collector(), "", 0
    for number, line in _lines(data):
        if line.startswith("#"):
            continue
        form = r"(.+?)(?:[ \t,;](\{.*\}))?" if left else r"(.+)[ \t,;](\d{1,9})"
        if not (match := re.fullmatch(form, line)) or (left and not match[2] and " " in line):
            wanted = "neighbour {attributes}" if left else "vertex count"
            raise broken(number, f"{shown(line)} is not `{wanted}`; correct it")
        if left:
            weight = WEIGHT_IN_DICTIONARY.search(match[2] or "")
            graph.edge(source, match[1], weight and weight["value"], number)
            graph.optional_weights |= bool(weight and weight["type"])
            left -= 1
        else:
            source, left = match[1], int(match[2])
            graph.vertex(source)
    if left:
        raise InputError(f"it ends before the last neighbours of {shown(source)}; get it whole")
    return graph.network("multiline adjacency list")
