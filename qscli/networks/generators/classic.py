"""The textbook random graphs, from igraph."""

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.igraph_bridge import edge_array, seeded_igraph
from qscli.networks.limits import check_size


def er(
    n: int,
    seed: np.random.SeedSequence,
    degree: float | None = None,
    p: float | None = None,
    m: int | None = None,
) -> NDArray[np.int32]:
    """Erdős and Rényi's G(n, p), where a mean degree may stand for p, or G(n, m)."""
    if [degree, p, m].count(None) != 2:
        raise InputError("give exactly one of degree (the mean), p and m (the number of edges)")
    pairs = n * (n - 1) // 2
    if degree is not None:
        p = degree / (n - 1)
    edges = (m or 0) if p is None else p * pairs
    if edges > pairs:
        raise InputError(f"n vertices allow a degree of {n - 1} and {pairs} edges; ask for fewer")
    _check_size(n, edges)
    with seeded_igraph(seed) as igraph:
        density = {"m": m} if p is None else {"p": p}
        return edge_array(igraph.Graph.Erdos_Renyi(n, **density))


def ba(n: int, m: int, seed: np.random.SeedSequence) -> NDArray[np.int32]:
    """Barabási and Albert's attachment in proportion to degree, from a clique of m + 1."""
    if m >= n:
        raise InputError("m must be less than n; lower m or raise n")
    _check_size(n, n * m)
    with seeded_igraph(seed) as igraph:
        clique = igraph.Graph.Full(m + 1)
        return edge_array(igraph.Graph.Barabasi(n, m, zero_appeal=0, start_from=clique))


def ws(n: int, degree: int, p: float, seed: np.random.SeedSequence) -> NDArray[np.int32]:
    """Watts and Strogatz's ring, each end of each edge being rewired with probability p."""
    if degree % 2 or degree >= n:
        raise InputError("degree counts the neighbours on both sides; make it even and below n")
    _check_size(n, n * degree // 2)
    with seeded_igraph(seed) as igraph:
        return edge_array(igraph.Graph.Watts_Strogatz(1, n, degree // 2, p))


def _check_size(vertices: int, edges: float) -> None:
    check_size("it", vertices, edges, 180 * edges + 60 * vertices)
