"""The Hypergraph Interchange Format, and other JSON that names its groups."""

from dataclasses import replace
from typing import Any

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers.labels import as_labels, as_weight, json_id
from qscli.networks.readers.memberships import TOO_LARGE, of_memberships
from qscli.networks.readers.messages import shown
from qscli.types.network import Memberships, RawNetwork


def hif(document: Any) -> RawNetwork:
    if not isinstance(document, dict) or "incidences" not in document:
        raise InputError('it is no HIF, which has a list of "incidences"; leave out --format')
    incidences, nodes, edges = (_records(document, key) for key in ("incidences", "nodes", "edges"))
    declared = [json_id(own.get("node"), f"node {at}") for at, own in enumerate(nodes, 1)]
    pairs = [
        (json_id(own.get("node"), f"incidence {at}"), json_id(own.get("edge"), f"incidence {at}"))
        for at, own in enumerate(incidences, 1)
    ]
    kind = document.get("network-type")
    reading = "HIF" + "; a simplicial complex, whose unlisted faces are not added" * (kind == "asc")
    weights = (own.get("weight") for records in (incidences, nodes, edges) for own in records)
    return replace(
        _of_pairs(pairs, declared, reading),
        directed=kind == "directed" or any(own.get("direction") for own in incidences),
        weighted=sum(weight is not None and as_weight(weight) != 1 for weight in weights),
    )


def named_groups(document: dict[str, Any], declared: Any = ()) -> RawNetwork:
    """A list of members under each group's name."""
    for name, members in document.items():
        if not isinstance(members, list):
            raise InputError(f"the group {shown(name)} needs a list of members; correct it")
    pairs = [
        (json_id(member, f"the group {shown(name)}"), name)
        for name, members in document.items()
        for member in members
    ]
    return _of_pairs(pairs, [json_id(own, "a node") for own in declared], "JSON lists of members")


def _records(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    records = document.get(key, [])
    if not (isinstance(records, list) and all(isinstance(own, dict) for own in records)):
        raise InputError(f'its "{key}" must be a list of records; correct it')
    return records


def _of_pairs(pairs: list[tuple[str, str]], declared: list[str], reading: str) -> RawNetwork:
    vertices = {name: at for at, name in enumerate(dict.fromkeys(declared))}
    groups: dict[str, int] = {}
    given = Memberships(
        np.array([vertices.setdefault(name, len(vertices)) for name, _ in pairs], np.int32),
        np.array([groups.setdefault(name, len(groups)) for _, name in pairs], np.int32),
    )
    return of_memberships(
        as_labels(list(vertices)),
        given,
        reading,
        lambda at: InputError(f"the group {shown(pairs[at][1])} is {TOO_LARGE}"),
    )
