"""JSON: groups, a graph with its nodes, a table, or a list of neighbours for each key.

Each form is taken only where the document shows it. Any other document is refused.
"""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from qscli.errors import Doubt, InputError
from qscli.networks.readers import names
from qscli.networks.readers.hif import declared_groups, hif, named_groups
from qscli.networks.readers.labels import Collector, as_weight, json_id
from qscli.networks.readers.messages import NoEdges, ambiguous, broken, shown
from qscli.networks.readers.table import Table
from qscli.types.network import RawNetwork

_LINKS = ("links", "edges")
_WRAPPERS = ("elements", "graph", "graphs", "network", "data", "records", "rows", "results")
_UNKNOWN = (
    'the JSON has no list of "links" or "edges", and is no table, HIF or lists of neighbours; '
    "export it as node-link data or HIF"
)
_LISTS = "its lists may hold members or neighbours"
_READINGS = {"groups": "a group in each list", "json": "a vertex's neighbours in each"}


def read_json(data: bytes, columns: Sequence[str], sure: bool = False) -> RawNetwork | Table:
    """If `sure`, what can be lists of neighbours is taken for them without a question."""
    return _read(_parsed(data), columns, sure)


def read_hif(data: bytes) -> RawNetwork:
    return hif(_parsed(data))


def read_json_groups(data: bytes, sure: bool) -> RawNetwork | Table:
    """Where groups are asked for, lists hold members. Unless `sure`, they may hold neighbours."""
    document = _unwrapped(outer := _parsed(data))
    if found := declared_groups(outer) or declared_groups(document):
        return found
    rows = _links(document) if sure and isinstance(document, dict) else document
    if isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        if not sure and any(len(row) != 2 for row in rows) and _are_neighbours(rows):
            raise ambiguous(_LISTS, _READINGS)
        return Table.of_rows(rows, "JSON")
    if (
        isinstance(document, dict)
        and document
        and not {*_LINKS, "adjacency", "columns"} & set(document)
    ):
        if sure:
            return named_groups(document)
        if not isinstance(table := _read(outer, ()), Table):
            raise ambiguous(_LISTS, _READINGS)
        return table
    return _read(outer, ())


def _read(outer: Any, columns: Sequence[str], sure: bool = False) -> RawNetwork | Table:
    document = _unwrapped(outer)
    if found := declared_groups(outer) or declared_groups(document):
        return found
    if isinstance(outer, dict) and _links(document) is not None and _is_mutual(outer):
        document = {"directed": False} | document  # networkx's Cytoscape data says it outside
    if isinstance(document, list):
        return _table(document)
    if not isinstance(document, dict) or not document:
        raise NoEdges
    if isinstance(document.get("adjacency"), list) or _links(document) is not None:
        return _node_link(document, columns)
    if isinstance(header := document.get("columns"), list) and "data" in document:
        rows = list(map(_listed, _listed(document["data"])))
        return _headed(header, rows, "JSON")
    return _keyed(document, columns, sure)


def _keyed(document: dict[str, Any], columns: Sequence[str], sure: bool) -> RawNetwork | Table:
    """Its keys may name the rows of a table, its columns, or vertices."""
    members = [_listed(own) for own in document.values()]
    met = {str(own) for value in document.values() for own in value}
    apart, inner = not met & set(document), _keys(next(iter(document.values())))
    if apart and (
        names.paired(inner)
        or set(names.plain(inner)) & set(names.plain(columns))
        and not _count_up(inner)
    ):
        return _table(list(document.values()))  # a record under each row's number
    alike = all(_keys(own) == inner for own in document.values())
    if alike and 1 < len(inner) != len(document) > 1 and _count_up(inner) and _count_up(document):
        # pandas has numbered both the rows and the columns, and the rows are more.
        return Table.of_rows(
            members if len(inner) < len(document) else zip(*members, strict=True), "JSON", False
        )
    long = names.paired(list(document)) or len(members[0]) > 3 * len(members)
    if len(set(map(len, members))) == 1 and (columns or (long and apart)):
        return Table.of_rows([list(document), *zip(*members, strict=True)], "JSON", True)
    return _neighbours(document, sure)


def _neighbours(document: dict[str, Any], sure: bool) -> RawNetwork:
    """Keys are vertices if they are met again as neighbours. Otherwise they may be sections of
    some other format, names of groups, or rows of attributes."""
    graph, keys = Collector(), set(document)
    try:
        met = {_neighbour(other, None)[0] for own in document.values() for other in own}
    except InputError:
        raise InputError(_UNKNOWN) from None
    if {"nodes", "vertices"} & (keys - met):
        raise InputError(_UNKNOWN)
    for key, own in document.items():
        graph.vertex(source := json_id(key, "a key"))
        for other in own:
            value: Any = own[other] if isinstance(own, dict) else None
            if isinstance(value, list) or isinstance(value, str) and math.isnan(as_weight(value)):
                raise InputError(_UNKNOWN)
            parts = _keys(value)  # networkx numbers the parallel edges of a multigraph
            parallel = parts and all(at.isdigit() and isinstance(value[at], dict) for at in parts)
            for weight in value.values() if parallel else [value]:
                _join(graph, source, other, weight)
    network = graph.network("JSON lists of neighbours", None)
    if sure:
        return network
    loops = any(key in own for key, own in document.items())
    if not met <= keys and (loops or 3 * len(met & keys) < len(met)):
        lists = all(isinstance(own, list) for own in document.values())
        readings = _READINGS if lists else {"json": "a vertex's neighbours under each key"}
        raise ambiguous(
            f"its keys, such as {shown(next(iter(document)))}, may not be vertices", readings
        )
    square = all(isinstance(own, dict) and len(own) == len(keys) for own in document.values())
    if square and any(
        own[to] != document[to].get(key) for key, own in document.items() for to in own
    ):
        raise ambiguous(
            "its outer keys may be the rows of a matrix, or the columns as pandas writes them "
            "(in which case, write it with to_csv)",
            {"json": "arcs from the outer keys to the inner ones"},
        )
    return network


def _parsed(data: bytes) -> Any:
    options: dict[str, Any] = {"parse_int": str, "parse_constant": str}
    options["parse_float"] = lambda text: text.removesuffix(".0")
    data = re.sub(rb"(?m)^[ \t]*//.*", b"", data) if b"//" in data else data
    try:
        try:
            return json.loads(data, **options)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = [line + b"," if line.strip() else line for line in data.split(b"\n")]
            return json.loads(b"[" + b"\n".join(lines) + b"0]", **options)[:-1]  # JSON Lines
    except json.JSONDecodeError as error:
        raise broken(error.lineno, f"the JSON is broken ({error.msg}); correct it") from None
    except (RecursionError, UnicodeError):
        raise InputError("the JSON is nested too deeply or damaged; export it again") from None


def _unwrapped(document: Any) -> Any:
    while isinstance(document, dict) and not {*_LINKS, "adjacency", "columns"} & set(document):
        inner = [document[key] for key in _WRAPPERS if _holds_parts(document.get(key))]
        if not inner:
            break
        document = inner[0]
    if not (isinstance(document, list) and document and _holds_parts(document)):
        return document
    if len(document) == 1 and _links(document[0]) is not None:
        return document[0]
    if all(isinstance(own, dict) and isinstance(own.get("data"), dict) for own in document):
        edges = [own for own in document if "source" in own["data"]]  # Cytoscape's elements
        return {"edges": edges, "nodes": [own for own in document if "source" not in own["data"]]}
    return document


def _holds_parts(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return any(isinstance(part, dict | list) and part for part in parts)


def _links(document: Any) -> list[Any] | None:
    found = [document.get(key) for key in _LINKS] if isinstance(document, dict) else []
    return next((own for own in found if isinstance(own, list)), None)


def _keys(value: Any) -> list[str]:
    return list(value) if isinstance(value, dict) else []


def _count_up(keys: Iterable[str]) -> bool:
    return all(key == str(at) for at, key in enumerate(keys))


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, dict | list):
        raise InputError(_UNKNOWN)
    return list(value.values()) if isinstance(value, dict) else value


def _record(value: Any) -> Any:
    """With what Cytoscape and others nest under one key."""
    if not isinstance(value, dict):
        return value
    nested = [value.get(key) for key in ("data", "attributes", "metadata")]
    return {k: v for own in nested if isinstance(own, dict) for k, v in own.items()} | value


def _table(rows: list[Any]) -> Table:
    if rows and all(isinstance(row, dict) for row in rows):
        records = [_record(row) for row in rows]
        header = list({key: None for record in records for key in record})
        header = header[: 200 if len(header) - len(rows) not in (0, 1) else None]
        return _headed(header, [list(map(own.get, header)) for own in records], "JSON records")
    if not all(isinstance(row, list) for row in rows):
        raise InputError("the JSON's list needs records, or lists, throughout; correct it")
    if _are_neighbours(rows):
        rows = [[at, *row] for at, row in enumerate(rows)]
    return Table.of_rows(rows, "JSON")


def _headed(header: list[Any], rows: list[list[Any]], name: str) -> Table:
    """A square of numbers with zeros is a matrix, whose rows pandas may not have named."""
    last, values = header[-len(rows) :], [row[-len(rows) :] for row in rows]
    indexed = header[:1] == ["index"] and [row[:1] for row in rows] == [[own] for own in last]
    if (
        len(rows) > 2
        and len(header) == len(rows) + indexed
        and not names.paired(list(map(str, header)))
    ):
        entries = [as_weight(own) for row in values for own in row]
        if 0 in entries and not any(map(math.isnan, entries)):
            named = ([own, *row] for own, row in zip(last, values, strict=True))
            return Table.of_rows([["", *last], *named], name)
    return Table.of_rows([header, *rows], name, True)


def _are_neighbours(rows: list[list[Any]]) -> bool:
    """Whether they are those of 0, 1, ..., each naming the other in return."""
    pairs = {(str(at), str(other)) for at, row in enumerate(rows) for other in row}
    return len(rows) > 2 and all((other, at) in pairs and other != at for at, other in pairs)


def _node_link(document: dict[str, Any], columns: Sequence[str]) -> RawNetwork | Table:
    links, graph = [_record(link) for link in _links(document) or []], Collector()
    nodes = document.get("nodes", [])
    keys = _keys(links[0]) if links else []
    ends = names.named_ends(keys)
    if columns or (keys and not ends):
        table = _table(links)
        return replace(table, dialect=replace(table.dialect, mutual=bool(_is_mutual(document))))
    source, target = (keys[at] for at in ends) if ends else ("source", "target")
    widths = {len(link) for link in links if isinstance(link, list)}
    if len(widths) > 1 or max(widths, default=0) > 3:
        problem = (
            "its links are lists that do not all go `source, target` or `source, target, weight`"
        )
        raise ambiguous(f"{problem}; correct them", {"groups": _READINGS["groups"]})
    edges: list[tuple[Any, ...]] = []
    for index, link in enumerate(links, 1):
        if isinstance(link, dict):
            link = [link.get(source, link.get("from")), link.get(target, link.get("to")), link]
        if not (isinstance(link, list) and len(link) > 1):
            raise InputError(f"link {index} needs a source and a target; correct it")
        edges.append((*(json_id(end, f"link {index}") for end in link[:2]), (*link, None)[2]))
    nodes = [_record(node) for node in _keys(nodes) or _listed(nodes)]
    used, places = {end for edge in edges for end in edge[:2]}, ends or (0, 1)
    field = _id_field(nodes, used, "multigraph" in document, f"{places[0] + 1},{places[1] + 1}")
    for index, node in enumerate(nodes):
        id_ = node.get(field, str(index)) if isinstance(node, dict) else node
        position = graph.vertex(json_id(id_, f"node {index + 1}"))
        if isinstance(node, dict) and "id" not in node and "name" in node:
            graph.names[position] = json_id(node["name"], f"node {index + 1}")
    ids = list(graph.positions)
    for index, (one, other, weight) in enumerate(edges, 1):
        _join(graph, one, other, weight)
        if ids and len(graph.positions) > len(ids):
            raise InputError(f"link {index} ends at something that is no node's id; correct it")
    if not links:
        adjacency = _listed(document.get("adjacency", [[]] * len(ids)))
        if len(adjacency) != len(ids):
            raise InputError('"adjacency" needs one list for each of the "nodes"; correct it')
        for id_, others in zip(ids, adjacency, strict=True):
            for other in _listed(others):
                _join(graph, id_, other, None)
    graph.directed = document.get("directed") is True
    graph.mutual = _is_mutual(document) or False
    return graph.network("node-link JSON", None)


def _id_field(nodes: list[Any], ends: set[str], from_networkx: bool, columns: str) -> str | None:
    """The field of the nodes by which all links name them; None for their positions, as in D3."""
    fields = _keys(nodes[0]) if nodes else []
    if "id" in fields:
        return "id"
    positions = [str(at) for at in range(len(nodes))]
    for field in sorted(fields, key=lambda own: own not in ("key", "name")):
        given = [node.get(field) if isinstance(node, dict) else None for node in nodes]
        try:
            ids = [json_id(own, "a node") for own in given]
        except InputError:
            continue
        if len(set(ids)) < len(ids) or not ends <= set(ids):
            continue
        if field == "key" or from_networkx or ids == positions or not ends <= set(positions):
            return field
        if field == "name":
            raise Doubt(
                'its links may give the names of nodes or their positions; give each node an "id"',
                {f"--columns {columns}": "labelling the vertices as the links do"},
            )
    return None


def _is_mutual(record: dict[str, Any]) -> bool | None:
    """What a graph or a link says of itself, in the words of networkx, JSON Graph or graphology."""
    options = record.get("options")
    kind = options.get("type") if isinstance(options, dict) else None
    if record.get("undirected") is True or kind == "undirected":
        return True
    return not record["directed"] if isinstance(record.get("directed"), bool) else None


def _neighbour(other: Any, weight: Any) -> tuple[str, Any]:
    """A neighbour is an id, an id and a weight, or a record; so may its weight be."""
    if isinstance(other, dict):
        other, weight = other.get("id", other.get("target")), other
    elif isinstance(other, list):
        other, weight = other if len(other) == 2 else (None, None)
    return json_id(other, "a list of neighbours"), weight


def _join(graph: Collector, source: str, other: Any, weight: Any) -> None:
    target, weight = _neighbour(other, weight)
    mutual = _is_mutual(weight) if isinstance(weight, dict) else None
    if isinstance(weight, dict):
        weight = weight.get("weight", weight.get("value"))
    graph.edge(source, target, weight, 0, mutual)
