"""The network behind a result: kept in it, or made again from its source."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qscli.config.options import COMPONENTS
from qscli.config.resolve import stored_spec
from qscli.config.sources import is_generated
from qscli.config.spec import is_file
from qscli.errors import InputError
from qscli.storage.network_loading import load_network
from qscli.types.arrays import Arrays
from qscli.types.network import Groups, Network, Schedule, VertexRates
from qscli.types.results import NetworkRecord, Results

_MOST_KEPT_EDGES = 10**6


def arrays_of(network: Network, sources: Sequence[Any]) -> Arrays:
    """What a result keeps. A file may be gone by the time that the result is drawn."""
    arrays = {"labels": network.labels, "degree": network.degree, **network.vertex_rates.given()}
    flags = {"weighted": network.weights is not None, "directed": network.directed}
    flags["groups"] = network.groups is not None
    arrays |= {flag: np.ones(1, np.uint8) for flag in flags if flags[flag]}
    contacts = len(network.schedule.pairs) if network.schedule else 0
    if (
        all(map(is_generated, sources))
        or max(len(network.indices) / 2, contacts) > _MOST_KEPT_EDGES
    ):
        return arrays
    if network.groups:
        arrays |= {"group_indptr": network.groups.indptr, "group_members": network.groups.members}
    return (
        arrays
        | {"indptr": network.indptr, "indices": network.indices}
        | network.factors
        | network.timed
    )


def network_of(record: NetworkRecord, results: Results, sources: Sequence[str] = ()) -> Network:
    """`sources` say where its files are now."""
    arrays, names = record.arrays, record.layer_names
    rates = VertexRates(*(arrays.get(name) for name in VertexRates._fields))
    weighted, directed, grouped = (flag in arrays for flag in ("weighted", "directed", "groups"))
    if "indices" in arrays:
        rows, weights = (
            (arrays["indptr"], arrays["indices"]),
            arrays["weights"] if weighted else None,
        )
        groups = Groups(arrays["group_indptr"], arrays["group_members"]) if grouped else None
        schedule = Schedule.of(arrays) if "schedule_times" in arrays else None
        return Network(*rows, record.labels, names, weights, directed, rates, groups, schedule)
    spec = stored_spec(results.command, results.config, str(results.path))
    if not sources:
        sources = spec.sources if len(spec.sources) == 1 and not (spec.sizes or spec.vary) else ()
        sources = sources or record.source.split(" + ")
    problem = f"{' + '.join(sources)} is not the network that was simulated"
    try:
        if not all(is_generated(source) or is_file(source) for source in sources):
            raise InputError("it came from standard input")
        # A fit of finished sweeps does not know which they kept.
        for component in COMPONENTS if spec.sweeps else [spec.component]:
            loading: dict[str, Any] = spec.loading | {"weighted": weighted, "directed": directed}
            loading |= {"vertex_rates": None, "immunize": None}  # the result has those
            loading["weighted"] = spec.weighted if spec.temporal else weighted
            loading["component"] = component
            loading["groups"] = grouped
            network = load_network(sources, **loading, seed=record.seed)
            network = replace(network, vertex_rates=rates)
            if network.checksum == record.checksum:
                return replace(network, labels=record.labels, layer_names=names)
    except InputError as error:
        problem = str(error).split("; ")[0]
    raise InputError(
        f"{results.name} does not hold its network's edges, and {problem}; "
        "give the network with --network"
    )


def network_if_at_hand(record: NetworkRecord, results: Results) -> Network | None:
    with suppress(InputError):
        return network_of(record, results)
    return None
