"""Who can infect whom, and how strongly: the network as a matrix of rates.

SciPy is imported where it is needed, so that a plain network never waits for it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency
from qscli.networks.build import Rows, edges_of, layer_matrix, layer_rows
from qscli.networks.groups import Block, blocks_of, groups_in, sums_over_groups
from qscli.networks.spectrum import largest_eigenvalue, leading_eigenvalue
from qscli.types.arrays import Floats
from qscli.types.network import Groups, Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PAIRS_PER_MEMBERSHIP, _FREE_PAIRS = 3, 10**6  # in the skeleton of groups


def contact_matrix(network: Network, sending: Floats | None = None, layer: int = 0) -> "csr_array":
    """M_ij = sending_i infectivity_i w_ij susceptibility_j, without its zeros."""
    rates, matrix = network.vertex_rates, layer_matrix(network, layer).astype(np.float64)
    for factors in (sending, rates.infectivity):
        if factors is not None:
            matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
    if rates.susceptibility is not None:
        matrix.data *= rates.susceptibility[matrix.indices]
    matrix.eliminate_zeros()
    return matrix


def along_contacts(
    network: Network, sending: Floats | None = None, layer: int = 0
) -> Callable[[Floats], Floats]:
    """The product of a row vector with `contact_matrix`."""
    if network.directed:
        return contact_matrix(network, sending, layer).T.dot
    rows, rates = layer_rows(network, layer), network.vertex_rates

    def product(activity: Floats) -> Floats:
        for factors in (sending, rates.infectivity):
            activity = activity if factors is None else activity * factors
        sums = adjacency.neighbour_sums(
            *rows, np.ascontiguousarray(activity), network.weights_of(layer)
        )
        return sums if rates.susceptibility is None else sums * rates.susceptibility

    return product


def spectral_radius(network: Network, sending: Floats | None = None, layer: int = 0) -> float:
    """The Perron root of `contact_matrix`, to nine digits; 0 if it has no cycle.

    For a directed network it may raise NotConverged.
    """
    assert network.groups is None, "its rows hold groups"
    rows, rates = layer_rows(network, layer), network.vertex_rates
    if network.is_plain and sending is None:
        return leading_eigenvalue(rows)
    if network.directed:
        from qscli.networks.perron import perron_root

        return float(f"{perron_root(contact_matrix(network, sending, layer)):.9g}")
    # Wherever a vertex's factors stand, the eigenvalues are the same: so half go on each side.
    side = np.ones(network.vertices)
    for factors in (sending, rates.infectivity, rates.susceptibility):
        side *= 1 if factors is None else np.sqrt(factors)
    weights = network.weights_of(layer)
    return largest_eigenvalue(
        lambda vector: side * adjacency.neighbour_sums(*rows, side * vector, weights), len(side)
    )


def sustainable(network: Network) -> NDArray[np.bool_]:
    """Shape (layers, vertices): the sites on or downstream of a cycle of their own layer."""
    rates = network.vertex_rates
    if not network.directed and rates.susceptibility is None and rates.infectivity is None:
        return network.degree > 0
    if network.groups:
        return _sustainable_in_groups(network, network.groups)
    layers = range(network.layers)
    return np.array([fed_by_cycles(contact_matrix(network, layer=layer)) for layer in layers])


def site_factors(network: Network) -> list[Floats]:
    """Healing, susceptibility and infectivity, layer after layer; ones where it has none."""
    ones = np.ones(network.vertices)
    return [np.tile(ones if own is None else own, network.layers) for own in network.vertex_rates]


def _sustainable_in_groups(network: Network, groups: Groups) -> NDArray[np.bool_]:
    """Two members of a group that can both catch and pass on an infection are a cycle."""

    def beside(sites: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return sums_over_groups(groups, np.ones(len(groups.sizes)), sites.astype(np.float64)) > 0

    _, catches, passes = (own > 0 for own in site_factors(network))
    cyclic = catches & passes & beside(catches & passes)
    return (catches & beside(cyclic)).reshape(network.layers, -1)


def fed_by_cycles(matrix: "csr_array") -> NDArray[np.bool_]:
    """The vertices on or downstream of a cycle of entries (i, j), each leading from i to j."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    size, (_, component) = matrix.shape[0], connected_components(matrix, connection="strong")
    cyclic = np.flatnonzero(np.bincount(component)[component] > 1).astype(np.int32)
    # One search, from an added vertex that leads to all of those.
    indices = np.concatenate([matrix.indices, cyclic])
    indptr = np.append(matrix.indptr, matrix.indptr[-1:] + len(cyclic))
    widened = csr_array((np.ones(len(indices)), indices, indptr), (size + 1, size + 1))
    reached = np.zeros(size + 1, bool)
    reached[breadth_first_order(widened, size, return_predecessors=False)] = True
    return reached[:size]


def infectable_parts(network: Network) -> NDArray[np.int32]:
    """A label for each vertex, shared by those that a path without immunized vertices joins."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = edges_of(skeleton(network))
    if (susceptibility := network.vertex_rates.susceptibility) is not None:
        ends = ends[(susceptibility[ends] > 0).all(axis=1)]
    matrix = coo_array((np.ones(len(ends), bool), tuple(ends.T)), (network.vertices,) * 2)
    return connected_components(matrix, directed=False)[1]


def strong_components(network: Network) -> NDArray[Any]:
    """The sizes of those of the union of the layers."""
    from scipy.sparse.csgraph import connected_components

    _, component = connected_components(union_matrix(network), connection="strong")
    return np.bincount(component)


def union_matrix(network: Network) -> "csr_array":
    """The sum of the layers' weights."""
    first, *others = (layer_matrix(network, layer) for layer in range(network.layers))
    return sum(others, first.astype(np.float64))


def skeleton(network: Network, layer: int | None = None) -> Rows:
    """The undirected edges of one layer, or of all, wherever there is an arc either way.

    The members of a group are joined to each other, or in the largest groups to a few others.
    """
    if network.groups:
        ends = [np.empty(0, np.int32), *_pairs_within(groups_in(network, layer))]
        return Rows(*adjacency.simple_rows(np.concatenate(ends), network.vertices)[:2])
    layers = range(network.layers) if layer is None else [layer]
    if len(layers) == 1 and not network.directed:
        return layer_rows(network, layers[0])
    ends = [edges_of(layer_rows(network, own), network.directed) for own in layers]
    return Rows(*adjacency.simple_rows(np.concatenate(ends).reshape(-1), network.vertices)[:2])


def _pairs_within(groups: Groups) -> list[Block]:
    """Cliques, from the smallest up, while their edges stay linear in the memberships. Any larger
    group is a ring with two kinds of chord, which has short paths and makes no member a hub."""
    room, ends = _PAIRS_PER_MEMBERSHIP * len(groups.members) + _FREE_PAIRS, []
    for block in reversed(list(blocks_of(groups))):
        count, size = block.shape
        if (room := room - count * size * (size - 1) // 2) >= 0:
            first, second = np.triu_indices(size, 1)
        else:
            steps = np.round(size ** (np.arange(3) / 3)).astype(np.intp)
            first = np.repeat(np.arange(size), len(steps))
            second = (first + np.tile(steps, size)) % size
        ends.append(block[:, np.column_stack([first, second]).ravel()].ravel())
    return ends
