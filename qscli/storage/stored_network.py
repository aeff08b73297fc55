"""The network behind a result: kept in it, or made again from its source."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qscli.config.options import COMPONENTS
from qscli.config.resolve import stored_spec
from qscli.config.sources import is_generated
from qscli.config.spec import is_file
from qscli.errors import InputError
from qscli.storage.network_loading import load_network
from qscli.types.arrays import Arrays
from qscli.types.network import Network
from qscli.types.results import NetworkRecord, Results

_MOST_KEPT_EDGES = 10**6


def arrays_of(network: Network, sources: Sequence[Any]) -> Arrays:
    """What a result keeps. A file may be gone by the time that the result is drawn."""
    arrays = {"labels": network.labels, "degree": network.degree}
    if all(map(is_generated, sources)) or len(network.indices) > 2 * _MOST_KEPT_EDGES:
        return arrays
    return arrays | {"indptr": network.indptr, "indices": network.indices}


def network_of(record: NetworkRecord, results: Results, sources: Sequence[str] = ()) -> Network:
    """`sources` say where its files are now."""
    arrays, names = record.arrays, record.layer_names
    if "indices" in arrays:
        return Network(arrays["indptr"], arrays["indices"], record.labels, names)
    spec = stored_spec(results.command, results.config, str(results.path))
    if not sources:
        sources = spec.sources if len(spec.sources) == 1 and not spec.sizes else ()
        sources = sources or record.source.split(" + ")
    problem = f"{' + '.join(sources)} is not the network that was simulated"
    try:
        if not all(is_generated(source) or is_file(source) for source in sources):
            raise InputError("it came from standard input")
        # A fit of finished sweeps does not know which they kept.
        for component in COMPONENTS if spec.sweeps else [spec.component]:
            network = load_network(
                sources,
                format=spec.format,
                columns=spec.columns,
                component=component,
                seed=record.seed,
            )
            if network.checksum == record.checksum:
                return Network(network.indptr, network.indices, record.labels, names)
    except InputError as error:
        problem = str(error).split("; ")[0]
    raise InputError(
        f"{results.path or 'the result'} does not hold its network's edges, and {problem}; "
        "give the network with --network"
    )


def network_if_at_hand(record: NetworkRecord, results: Results) -> Network | None:
    with suppress(InputError):
        return network_of(record, results)
    return None
