"""Node-link JSON, as networkx and D3 write it, or a bare JSON list of edges."""

import json
from typing import Any

from qscli.errors import InputError
from qscli.networks.readers.labels import Collector
from qscli.networks.readers.messages import broken, described
from qscli.types.network import RawNetwork


def node_link(data: bytes) -> RawNetwork:
    try:
        document = json.loads(data, parse_int=str, parse_float=str)
    except json.JSONDecodeError as error:
        raise broken(error.lineno, f"the JSON is broken ({error.msg}); correct it") from None
    except (RecursionError, UnicodeError):
        raise InputError("the JSON is nested too deeply or damaged; export it again") from None
    if isinstance(document, list):
        document = {"links": document}
    links = document.get("links", document.get("edges")) if isinstance(document, dict) else None
    if not isinstance(links, list) or not isinstance(nodes := document.get("nodes", []), list):
        raise InputError('the JSON has no list of "links" or "edges"; export it as node-link data')
    graph = Collector()
    for index, node in enumerate(nodes):
        # Without ids, D3's links count positions in the list of nodes.
        id_ = node.get("id", str(index)) if isinstance(node, dict) else node
        position = graph.vertex(_text(id_, f"node {index + 1}"))
        if isinstance(node, dict) and "id" not in node and "name" in node:
            graph.names[position] = _text(node["name"], f"node {index + 1}")
    for index, link in enumerate(links, 1):
        ends = link[:2] if isinstance(link, list) and len(link) in (2, 3) else [None, None]
        if isinstance(link, dict):
            ends = [link.get("source", link.get("from")), link.get("target", link.get("to"))]
            graph.weighted += "weight" in link or "value" in link
        graph.edge(*(_text(end, f"link {index}") for end in ends))
        if nodes and len(graph.positions) > len(nodes):
            raise InputError(f"link {index} ends at something that is no node's id; correct it")
    labels, note = graph.labels()
    directed, reading = document.get("directed") is True, described("node-link JSON", note)
    return RawNetwork(labels, [graph.edges()], [], directed, graph.weighted, reading)


def _text(id_: Any, place: str) -> str:
    if not isinstance(id_, str) or not id_:
        raise InputError(f"{place} needs a number or a text for each id; correct it")
    return id_.encode("utf-8", "replace").decode()  # JSON can spell half a surrogate pair
