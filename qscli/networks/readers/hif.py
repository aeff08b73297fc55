"""Groups in JSON: the Hypergraph Interchange Format, and the files of XGI and hypergraphx."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import as_labels, as_weight, json_id
from qscli.networks.readers.limits import MAX_FACES
from qscli.networks.readers.memberships import TOO_LARGE, of_memberships
from qscli.networks.readers.messages import described, shown
from qscli.networks.weights import weighed_groups
from qscli.types.network import Memberships, RawNetwork

Members = dict[str, list[Any]]  # by the name of their group


def declared_groups(document: Any) -> RawNetwork | None:
    """The groups of a document that has the marks of one of these formats."""
    if isinstance(document, dict) and "incidences" in document:
        return hif(document)
    if isinstance(document, dict) and isinstance(document.get("edge-dict"), dict):
        return _xgi(document)
    first = document[0] if isinstance(document, list) and document else None
    if isinstance(first, dict) and ("hypergraph_type" in first or {"type", "idx"} <= set(first)):
        return _hypergraphx(_records({"items": document}, "items"))
    return None


def hif(document: Any) -> RawNetwork:
    if not isinstance(document, dict) or "incidences" not in document:
        raise InputError('it is no HIF, which has a list of "incidences"; leave out --format')
    if document["incidences"] == {}:
        raise InputError(
            "it lists no members, as with write_hif of hypergraphx; write it with save_hypergraph"
        )
    incidences, nodes, edges = (_records(document, key) for key in ("incidences", "nodes", "edges"))
    declared = [json_id(own.get("node"), f"node {at}") for at, own in enumerate(nodes, 1)]
    groups: Members = {}
    for at, own in enumerate(incidences, 1):
        name, member = (json_id(own.get(key), f"incidence {at}") for key in ("edge", "node"))
        groups.setdefault(name, []).append(member)
    kind = str(document.get("network-type") or "undirected").strip().lower()
    if kind not in ("undirected", "directed", "asc"):
        raise InputError(f'its "network-type" is {shown(kind)}; write undirected, directed or asc')
    network = replace(
        named_groups(groups, declared, "HIF", simplicial=kind == "asc"),
        directed=kind == "directed" or any(own.get("direction") for own in incidences),
        weighted=sum(_weight(own) != 1 for own in (*incidences, *nodes)),
    )
    weighed = ((at, own) for at, own in enumerate(edges, 1) if _weight(own) != 1)
    return with_weights(
        network, groups, {json_id(own.get("edge"), f"edge {at}"): own for at, own in weighed}
    )


def _xgi(document: dict[str, Any]) -> RawNetwork:
    nodes, edges = (
        own if isinstance(own := document.get(key), dict) else {}
        for key in ("node-data", "edge-data")
    )
    simplicial = "simplicial" in str(document.get("type"))
    network = named_groups(document["edge-dict"], nodes, "XGI's JSON", simplicial)
    return with_weights(network, document["edge-dict"], edges)


def _hypergraphx(items: list[dict[str, Any]]) -> RawNetwork:
    kind = str(items[0].get("hypergraph_type", "Hypergraph")).removesuffix("Hypergraph")
    nodes, edges = ([own for own in items if own.get("type") == key] for key in ("node", "edge"))
    if kind not in ("", "Directed", "Temporal"):
        raise InputError(
            "it is not one layer, as a file of groups must be; save each layer as a Hypergraph, "
            "and give --network once for each, or save its aggregated_hypergraph()"
        )
    for at, own in enumerate(items[1:], 2):
        if own.get("type") not in ("node", "edge"):
            raise InputError(f'item {at} needs the "type" node or edge; correct it')
    groups: Members = {}
    for at, own in enumerate(edges, 1):
        members: Any = own.get("interaction")
        if kind == "Directed" and isinstance(members, list):  # the sources, and the targets
            members = [one for side in members for one in (side if type(side) is list else [None])]
        groups[str(at)] = members
    reading = described("hypergraphx's JSON", "all times merged" * (kind == "Temporal"))
    network = named_groups(groups, [own.get("idx") for own in nodes], reading)
    network = replace(network, directed=kind == "Directed")
    return with_weights(network, groups, dict(zip(groups, edges, strict=True)))


def named_groups(
    groups: Members,
    declared: Iterable[Any] = (),
    reading: str = "JSON lists of members",
    simplicial: bool = False,
) -> RawNetwork:
    """If `simplicial`, any two or more members of a group are a group too."""
    ids = dict.fromkeys(json_id(own, "a node") for own in declared)
    vertices, rows = {name: at for at, name in enumerate(ids)}, []
    for name, members in groups.items():
        place = f"the group {shown(name)}"
        if not isinstance(members, list):
            raise InputError(f"{place} needs a list of members; correct it")
        rows.append([vertices.setdefault(json_id(own, place), len(vertices)) for own in members])
    if simplicial:
        rows += (faces := _unlisted_faces(rows))
        reading = described(reading, f"a simplicial complex, with {len(faces):,} faces added")
    given = Memberships(
        np.array([member for row in rows for member in row], np.int32),
        np.repeat(np.arange(len(rows), dtype=np.int32), [len(row) for row in rows]),
    )
    return of_memberships(
        as_labels(list(vertices)),
        given,
        reading,
        lambda at: InputError(f"the group {shown(list(groups)[given.groups[at]])} is {TOO_LARGE}"),
    )


def _unlisted_faces(simplices: list[list[int]]) -> list[list[int]]:
    known = {tuple(sorted(set(own))) for own in simplices}
    added: list[list[int]] = []
    largest = max(map(len, known), default=0)
    for simplex in (waiting := sorted(known, key=len)):
        if 2 ** min(largest, 64) > MAX_FACES + len(simplices) or len(added) > MAX_FACES:
            raise InputError(
                f"its simplices have more unlisted faces than the limit of {MAX_FACES:,}; to take "
                'only the listed ones as groups, delete its "network-type" or "type"'
            )
        for face in combinations(simplex, len(simplex) - 1) if len(simplex) > 2 else ():
            if face not in known:
                known.add(face)
                waiting.append(face)
                added.append(list(face))
    return added


def with_weights(network: RawNetwork, groups: Members, records: dict[str, Any]) -> RawNetwork:
    """`records` describe the groups, by name. The faces that were added have the weight 1."""
    assert network.memberships is not None
    weights = np.ones(max(len(groups), network.memberships.groups.max(initial=-1) + 1))
    weights[: len(groups)] = [_weight(records.get(name)) for name in groups]
    return weighed_groups(network, weights)


def _weight(record: Any) -> float:
    """The first other than 1 that a record holds, itself or among its attributes; or else 1."""
    holders = (
        [record, record.get("attrs"), record.get("metadata")] if isinstance(record, dict) else []
    )
    given = (own.get("weight") for own in holders if isinstance(own, dict))
    weights = (as_weight(own) for own in given if own is not None)
    return next((weight for weight in weights if weight != 1), 1.0)


def _records(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    records = document.get(key, [])
    if not (isinstance(records, list) and all(isinstance(own, dict) for own in records)):
        raise InputError(f'its "{key}" must be a list of records; correct it')
    return records
