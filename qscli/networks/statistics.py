"""The structure of a network in numbers: the paper's Table I, cores and mean-field thresholds."""

import math
from typing import Any, NamedTuple

import numpy as np

from qscli._core import adjacency
from qscli.errors import NotConverged
from qscli.networks.build import Notify, Rows, edges_of, layer_rows, silent
from qscli.networks.igraph_bridge import seeded_igraph
from qscli.networks.limits import check_size
from qscli.networks.spectrum import (
    leading_eigenvalue,
    nonbacktracking_threshold,
    pair_quenched_threshold,
)
from qscli.types.network import Network

_SOLVED = {
    "threshold_pqmf": pair_quenched_threshold,
    "threshold_nonbacktracking": nonbacktracking_threshold,
}


class Thresholds(NamedTuple):
    """The SIS threshold of one layer at mu = 1, infinite where it has no edge."""

    heterogeneous: float  # <k> / <k^2>
    quenched: float  # 1 / Lambda_1


def mean_field_thresholds(network: Network) -> list[Thresholds]:
    thresholds = []
    for layer in range(network.layers):
        rows = layer_rows(network, layer)
        if len(rows.indices):
            thresholds.append(
                Thresholds(len(rows.indices) / _sum_of_squares(rows), 1 / leading_eigenvalue(rows))
            )
        else:
            thresholds.append(Thresholds(math.inf, math.inf))
    return thresholds


def summarize(network: Network, slow: bool = True, warn: Notify = silent) -> dict[str, Any]:
    """The statistics of the union of the layers, and of each layer under `per_layer`.

    None stands for a value that is undefined, or that takes long while `slow` is false.
    """
    layers = [layer_rows(network, layer) for layer in range(network.layers)]
    each = [_statistics(rows, slow, warn) for rows in layers]
    whole = each[0] if len(layers) == 1 else _statistics(union_of(layers), slow, warn)
    root = adjacency.components(network.indptr, network.indices, network.vertices)
    return {
        "vertices": network.vertices,
        "layers": network.layers,
        "components": int(np.count_nonzero(root == np.arange(len(root), dtype=np.int32))),
        **whole,
        "per_layer": [
            {"name": name, **values} for name, values in zip(network.layer_names, each, strict=True)
        ],
    }


def _statistics(rows: Rows, slow: bool, warn: Notify) -> dict[str, Any]:
    degree = np.diff(rows.indptr)
    stubs, squares = len(rows.indices), _sum_of_squares(rows)
    eigenvalue = leading_eigenvalue(rows) if slow else None
    return {
        "edges": stubs // 2,
        "mean_degree": stubs / len(degree),
        "mean_square_degree": squares / len(degree),
        "min_degree": int(degree.min()),
        "max_degree": int(degree.max()),
        "assortativity": _assortativity(rows),
        **(
            _communities_and_core(rows)
            if slow
            else dict.fromkeys(["modularity", "max_core", "max_core_vertices"])
        ),
        "leading_eigenvalue": eigenvalue,
        "threshold_hmf": stubs / squares if stubs else None,
        "threshold_qmf": 1 / eigenvalue if eigenvalue else None,
        **{name: _solved(name, rows, warn) if slow else None for name in _SOLVED},
    }


def _solved(name: str, rows: Rows, warn: Notify) -> float | None:
    try:
        return _SOLVED[name](rows)
    except NotConverged as error:
        warn(f"no {name}: {error}")
        return None


def _sum_of_squares(rows: Rows) -> int:
    degree = np.diff(rows.indptr).astype(np.int64)
    return int(degree @ degree)


def _assortativity(rows: Rows) -> float | None:
    """Pearson's coefficient of the degrees at an edge's ends (Newman, PRL 89, 208701, 2002)."""
    if not len(rows.indices):
        return None
    degree = np.diff(rows.indptr)
    excess = degree - _sum_of_squares(rows) / len(rows.indices)
    variance = np.sum(degree * excess**2)
    covariance = np.sum(excess * adjacency.neighbour_sums(*rows, excess))
    return float(covariance / variance) if variance else None


def _communities_and_core(rows: Rows) -> dict[str, Any]:
    vertices, edges = len(rows.indptr) - 1, len(rows.indices) // 2
    check_size("without --quick, the modularity", vertices, edges, 200 * (edges + vertices))
    # A fixed seed, so that the modularity is a property of the network alone.
    with seeded_igraph(np.random.SeedSequence(0)) as igraph:
        graph = igraph.Graph(vertices, edges_of(rows))
        modularity = graph.community_leiden("modularity").modularity if edges else None
    cores = graph.coreness()
    deepest = max(cores)
    return {
        "modularity": modularity,
        "max_core": deepest,
        "max_core_vertices": cores.count(deepest),
    }


def union_of(layers: list[Rows]) -> Rows:
    ends = np.concatenate([edges_of(rows) for rows in layers]).reshape(-1)
    return Rows(*adjacency.simple_rows(ends, len(layers[0].indptr) - 1)[:2])
