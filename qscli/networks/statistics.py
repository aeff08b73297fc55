"""The structure of a network in numbers: the paper's Table I, cores and mean-field thresholds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency
from qscli.errors import NotConverged
from qscli.networks.build import Notify, Rows, edge_weights, edges_of, layer_rows, silent
from qscli.networks.contacts import skeleton, spectral_radius, strong_components, union_matrix
from qscli.networks.groups import blocks_of, group_components, group_rows, groups_in
from qscli.networks.igraph_bridge import seeded_igraph
from qscli.networks.limits import check_size
from qscli.networks.spectrum import (
    nonbacktracking_threshold,
    pair_quenched_threshold,
)
from qscli.types.network import Network

_SOLVED = {
    "threshold_pqmf": pair_quenched_threshold,
    "threshold_nonbacktracking": nonbacktracking_threshold,
}


class Thresholds(NamedTuple):
    """The SIS threshold of one layer at mu = 1, infinite where no epidemic can last."""

    heterogeneous: float  # <k> / <k^2>, of the bare degrees
    quenched: float  # 1 / Lambda_1


def mean_field_thresholds(network: Network) -> list[Thresholds]:
    thresholds = []
    for layer in range(network.layers):
        rows = layer_rows(network, layer)
        eigenvalue = _eigenvalue(network, layer) if len(rows.indices) else 0
        if eigenvalue:
            thresholds.append(Thresholds(len(rows.indices) / _sum_of_squares(rows), 1 / eigenvalue))
        else:
            thresholds.append(Thresholds(math.inf, math.inf))
    return thresholds


def summarize(network: Network, slow: bool = True, warn: Notify = silent) -> dict[str, Any]:
    """The statistics of the union of the layers, and of each layer under `per_layer`.

    None stands for a value that is undefined, does not apply, or takes long while `slow` is false.
    """
    each = [_statistics(network, layer, slow, warn) for layer in range(network.layers)]
    whole = each[0] if network.layers == 1 else _statistics(_union(network), 0, slow, warn)
    if groups := network.groups:
        root = group_components(list(blocks_of(groups)), network.vertices)
    else:
        rows = network.indptr, network.indices
        root = adjacency.components(*rows, network.vertices, network.directed)
    strong = strong_components(network) if network.directed else None
    return {
        "vertices": network.vertices,
        "layers": network.layers,
        "components": int(np.count_nonzero(root == np.arange(len(root), dtype=np.int32))),
        "strong_components": None if strong is None else len(strong),
        "largest_strong_component": None if strong is None else int(strong.max()),
        "weighted": network.weights is not None,
        "directed": network.directed,
        "vertex_rates": list(network.vertex_rates.given()),
        "groups": len(groups.sizes) if groups else None,
        "largest_group": int(groups.sizes[0]) if groups else None,
        **whole,
        "per_layer": [
            {"name": name, **values} for name, values in zip(network.layer_names, each, strict=True)
        ],
    }


def _union(network: Network) -> Network:
    """As one layer, in the same order of the vertices. Weights add up."""
    if network.groups:
        groups = groups_in(network)
        return Network(*group_rows(groups, network.vertices), network.labels, groups=groups)
    rows, weights = None, None
    if network.directed or network.weights is not None:
        matrix = union_matrix(network)
        matrix.sort_indices()
        rows = Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.int32))
        weights = None if network.weights is None else matrix.data.astype(np.float32)
    indptr, indices = rows or skeleton(network)
    return replace(network, indptr=indptr, indices=indices, weights=weights, layer_names=("",))


def _eigenvalue(network: Network, layer: int) -> float:
    healing = network.vertex_rates.healing
    return spectral_radius(network, None if healing is None else 1 / healing, layer)


def _statistics(network: Network, layer: int, slow: bool, warn: Notify) -> dict[str, Any]:
    rows, plain, pairs = layer_rows(network, layer), network.is_plain, network.groups is None
    slow, mutual = slow and pairs, pairs and not network.directed
    degree = np.diff(rows.indptr)
    stubs, squares = len(rows.indices), _sum_of_squares(rows)
    solve = partial(_eigenvalue, network, layer)
    eigenvalue = _solved("leading_eigenvalue", solve, warn) if slow else None
    return {
        "edges": len(skeleton(network, layer).indices) // 2 if pairs else None,
        "arcs": stubs if pairs else None,
        "mean_degree": stubs / len(degree),
        "mean_square_degree": squares / len(degree),
        "min_degree": int(degree.min()),
        "max_degree": int(degree.max()),
        "assortativity": _assortativity(rows) if mutual else None,
        **(
            _communities_and_core(rows, edge_weights(network, layer))
            if slow and mutual
            else dict.fromkeys(["modularity", "max_core", "max_core_vertices"])
        ),
        "leading_eigenvalue": eigenvalue,
        "threshold_hmf": stubs / squares if stubs and plain else None,
        "threshold_qmf": 1 / eigenvalue if eigenvalue else None,
        **{
            name: _solved(name, partial(threshold, rows), warn) if slow and plain else None
            for name, threshold in _SOLVED.items()
        },
    }


def _solved(name: str, solve: Callable[[], float | None], warn: Notify) -> float | None:
    try:
        return solve()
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


def _communities_and_core(rows: Rows, weights: NDArray[np.float32] | None) -> dict[str, Any]:
    vertices, edges = len(rows.indptr) - 1, len(rows.indices) // 2
    check_size("without --quick, the modularity", vertices, edges, 200 * (edges + vertices))
    # A fixed seed, so that the modularity is a property of the network alone.
    with seeded_igraph(np.random.SeedSequence(0)) as igraph:
        graph = igraph.Graph(vertices, edges_of(rows))
        modularity = None
        if edges:
            given = None if weights is None else (weights / weights.mean(dtype=float)).tolist()
            partition = graph.community_leiden("modularity", weights=given)
            modularity = graph.modularity(partition.membership, given)
    cores = graph.coreness()
    deepest = max(cores)
    return {
        "modularity": modularity,
        "max_core": deepest,
        "max_core_vertices": cores.count(deepest),
    }
