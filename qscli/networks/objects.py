"""Graphs that are in memory already: igraph, networkx and SciPy sparse matrices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.igraph_bridge import edge_array
from qscli.networks.limits import check_size
from qscli.networks.weights import real_weights, weighed
from qscli.types.network import Labels, RawNetwork


def from_object(graph: Any) -> RawNetwork:
    """Recognised by their methods, so that none of the libraries need be imported."""
    if hasattr(graph, "get_edgelist"):
        return _from_igraph(graph)
    if hasattr(graph, "is_multigraph"):
        return _from_networkx(graph)
    if hasattr(graph, "tocoo"):
        return _from_sparse(graph)
    raise InputError(
        f"cannot use a {type(graph).__name__} as a network; give a path, a generator such as "
        "ucm:n=1e5,gamma=2.3, a graph of igraph or networkx, a hypergraph of XGI, a matrix, a "
        "DataFrame of edges, or a list of pairs or groups"
    )


def _from_igraph(graph: Any) -> RawNetwork:
    # Graph.from_networkx keeps the names under the second attribute.
    named = [key for key in ("name", "_nx_name") if key in graph.vs.attributes()]
    labels = _labels(graph.vs[named[0]]) if named else np.arange(graph.vcount())
    weights = graph.es["weight"] if graph.is_weighted() else [None] * graph.ecount()
    return _graph(labels, edge_array(graph), graph.is_directed(), weights)


def _from_networkx(graph: Any) -> RawNetwork:
    position = {node: place for place, node in enumerate(graph)}
    ends = np.fromiter((position[end] for edge in graph.edges() for end in edge), np.int32)
    weights = (weight for _, _, weight in graph.edges(data="weight"))
    return _graph(_labels(graph), ends.reshape(-1, 2), graph.is_directed(), weights)


def _graph(
    labels: Labels, edges: NDArray[np.int32], directed: bool, weights: Iterable[Any]
) -> RawNetwork:
    network = RawNetwork(labels, [edges], directed=directed, mutual=not directed)
    return weighed(network, np.fromiter(map(_number, weights), np.float64))


def _number(weight: Any) -> float:
    try:
        return np.nan if weight is None or isinstance(weight, str | bytes) else float(weight)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _from_sparse(matrix: Any) -> RawNetwork:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, and this one is {matrix.shape}")
    vertices = matrix.shape[0]
    check_size("the matrix", vertices, matrix.nnz / 2, 48 * matrix.nnz + 48 * vertices)
    values = matrix.tocoo(copy=True).tocsr()
    values.eliminate_zeros()
    directed = bool((values != values.T).nnz)
    entries = values.tocoo()
    listed = slice(None) if directed else entries.row <= entries.col
    edges = np.stack([entries.row[listed], entries.col[listed]], axis=1, dtype=np.int32)
    network = RawNetwork(np.arange(vertices), [edges], directed=directed, mutual=not directed)
    return weighed(
        network, real_weights(entries.data[listed]), implied=not (entries.data != 1).any()
    )


def _labels(names: Iterable[Any]) -> Labels:
    labels: dict[str, None] = {}
    for name in map(str, names):
        if name in labels:
            raise InputError(f"two vertices of the graph are named {name!r}; rename one")
        labels[name] = None
    return np.array(list(labels), StringDType())
