"""Which vertices a strategy immunizes.

Each strategy puts the vertices in an order, and the first ones are immunized. So with one seed, a
greater fraction holds the vertices of a smaller one.
"""

from dataclasses import replace

import numpy as np

from qscli.errors import InputError
from qscli.networks.groups import sums_over_groups
from qscli.networks.vertex_rates import of_vertices
from qscli.types.arrays import Floats
from qscli.types.network import Network

_STREAM = 0x1AA  # apart from those of the generators


def immunized(network: Network, strategy: str, fraction: float, seed: int) -> Network:
    """Those vertices get a susceptibility of 0."""
    count, rates = round(fraction * network.vertices), network.vertex_rates
    susceptibility = np.ones(network.vertices)
    susceptibility *= 1 if rates.susceptibility is None else rates.susceptibility
    susceptibility[_order(network, strategy, seed)[:count]] = 0
    if not susceptibility.any():
        raise InputError(
            f"--immunize {strategy}:{fraction:g} leaves none of the {network.vertices} vertices to "
            "be infected; lower the fraction"
        )
    rates = of_vertices(rates._replace(susceptibility=susceptibility), slice(None))
    return replace(network, vertex_rates=rates)


def _order(network: Network, strategy: str, seed: int) -> np.ndarray:
    """Asking random vertices to name a neighbour until enough have been named (Cohen, Havlin and
    ben-Avraham, PRL 91, 247901, 2003) gives the order of independent exponential waits."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM,)))
    waits = rng.standard_exponential(network.vertices)
    if strategy == "degree":
        return np.lexsort([waits, -network.degree.sum(axis=0)])
    if strategy == "acquaintance":
        with np.errstate(divide="ignore"):
            return np.lexsort([waits, waits / _chances_of_being_named(network)])
    return np.argsort(waits, kind="stable")


def _chances_of_being_named(network: Network) -> Floats:
    """A vertex picks one of its edges or groups in any layer, and then another member of that."""
    each = np.tile(1 / np.maximum(network.degree.sum(axis=0), 1), network.layers)
    if groups := network.groups:
        named = sums_over_groups(groups, 1 / (groups.sizes - 1), each)
        return np.maximum(named, 0).reshape(network.layers, -1).sum(axis=0)
    by_arc = np.repeat(each, network.degree.ravel())
    return np.bincount(network.indices, by_arc, network.vertices).astype(np.float64)
