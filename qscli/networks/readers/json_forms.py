"""JSON: a graph with its nodes, a list of neighbours for each key, or a table."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qscli.errors import InputError
from qscli.networks.readers import names
from qscli.networks.readers.hif import hif, named_groups
from qscli.networks.readers.labels import Collector, json_id
from qscli.networks.readers.messages import NoEdges, ambiguous, broken
from qscli.networks.readers.table import Table
from qscli.types.network import RawNetwork

_LINKS = ("links", "edges")
_WRAPPERS = ("elements", "graph", "graphs", "network", "data", "records", "rows", "results")


def read_json(data: bytes, columns: Sequence[str]) -> RawNetwork | Table:
    return _read(_parsed(data), columns)


def read_hif(data: bytes) -> RawNetwork:
    return hif(_parsed(data))


def read_json_groups(data: bytes, sure: bool) -> RawNetwork | Table:
    """Where groups are asked for, lists hold members. Unless `sure`, they may hold neighbours."""
    document = _unwrapped(outer := _parsed(data))
    readings = {"groups": "a group in each list", "json": "a vertex's neighbours in each"}
    doubt = ambiguous("its lists may hold members or neighbours", readings)
    if isinstance(document, list) and all(isinstance(row, list) for row in document):
        if not sure and any(len(row) != 2 for row in document) and _are_neighbours(document):
            raise doubt
        return Table.of_rows(document, "JSON")
    if isinstance(document, dict) and isinstance(groups := document.get("edge-dict"), dict):
        return named_groups(groups, _keys(document.get("node-data")))  # XGI's own
    known = {*_LINKS, "adjacency", "columns", "incidences"}
    if isinstance(document, dict) and document and not known & set(document):
        if sure:
            return named_groups(document)
        if not isinstance(found := _read(outer, ()), Table):
            raise doubt
        return found
    return _read(outer, ())


def _read(outer: Any, columns: Sequence[str]) -> RawNetwork | Table:
    document = _unwrapped(outer)
    if isinstance(outer, dict) and _links(document) is not None and _is_mutual(outer):
        document = {"directed": False} | document  # networkx's Cytoscape data says it outside
    if isinstance(document, list):
        return _table(document)
    if not isinstance(document, dict) or not document:
        raise NoEdges
    if "incidences" in document:
        return hif(document)
    if isinstance(document.get("adjacency"), list) or _links(document) is not None:
        return _node_link(document, columns)
    if isinstance(header := document.get("columns"), list) and "data" in document:
        return Table.of_rows([header, *map(_listed, _listed(document["data"]))], "JSON", True)
    members = [_listed(own) for own in document.values()]
    met = {str(own) for value in document.values() for own in value}
    long = names.paired(list(document)) or len(members[0]) > 3 * len(members)
    if len(set(map(len, members))) == 1 and (columns or (long and not met & set(document))):
        return Table.of_rows([list(document), *zip(*members, strict=True)], "JSON", True)
    graph = Collector()
    for key, own in document.items():
        graph.vertex(source := json_id(key, "a key"))
        for other in own:
            _join(graph, source, other, own[other] if isinstance(own, dict) else None)
    return graph.network("JSON lists of neighbours", None)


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


def _listed(value: Any) -> list[Any]:
    if not isinstance(value, dict | list):
        raise InputError('the JSON has no list of "links" or "edges"; export it as node-link data')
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
        header = list({key: None for record in records for key in record})[:200]
        rows = [header, *([record.get(key) for key in header] for record in records)]
        return Table.of_rows(rows, "JSON records", True)
    if not all(isinstance(row, list) for row in rows):
        raise InputError("the JSON's list needs records, or lists, throughout; correct it")
    if _are_neighbours(rows):
        rows = [[at, *row] for at, row in enumerate(rows)]
    return Table.of_rows(rows, "JSON")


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
    for index, node in enumerate(map(_record, _keys(nodes) or _listed(nodes))):
        # Without ids, D3's links count positions in the list of nodes.
        id_ = node.get("id", node.get("key", str(index))) if isinstance(node, dict) else node
        position = graph.vertex(json_id(id_, f"node {index + 1}"))
        if isinstance(node, dict) and "id" not in node and "name" in node:
            graph.names[position] = json_id(node["name"], f"node {index + 1}")
    ids = list(graph.positions)
    by_name = {name: ids[position] for position, name in graph.names.items()}
    source, target = (keys[at] for at in ends) if ends else ("source", "target")
    for index, link in enumerate(links, 1):
        if isinstance(link, dict):
            link = [link.get(source, link.get("from")), link.get(target, link.get("to")), link]
        if not (isinstance(link, list) and len(link) in (2, 3)):
            raise InputError(f"link {index} needs a source and a target; correct it")
        pair = [json_id(end, f"link {index}") for end in link[:2]]
        one, other = (end if end in graph.positions else by_name.get(end, end) for end in pair)
        _join(graph, one, other, (*link, None)[2])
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


def _is_mutual(record: dict[str, Any]) -> bool | None:
    """What a graph or a link says of itself, in the words of networkx, JSON Graph or graphology."""
    options = record.get("options")
    kind = options.get("type") if isinstance(options, dict) else None
    if record.get("undirected") is True or kind == "undirected":
        return True
    return not record["directed"] if isinstance(record.get("directed"), bool) else None


def _join(graph: Collector, source: str, other: Any, weight: Any) -> None:
    """A neighbour is an id, an id and a weight, or a record; so may its weight be."""
    if isinstance(other, dict):
        other, weight = other.get("id", other.get("target")), other
    elif isinstance(other, list) and len(other) == 2:
        other, weight = other
    mutual = _is_mutual(weight) if isinstance(weight, dict) else None
    if isinstance(weight, dict):
        weight = weight.get("weight", weight.get("value"))
    graph.edge(source, json_id(other, f"a neighbour of {source[:60]!r}"), weight, 0, mutual)
