"""The replica engine's moves for the pair contact process and the sandpiles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.replicas import EMPTYING
from qscli.networks.contacts import contact_matrix
from qscli.simulation.alias_table import Family, FamilyRates
from qscli.simulation.site_order import site_order_of
from qscli.types.arrays import Sites
from qscli.types.densities import grains_at
from qscli.types.models import ParticleModel
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec


class ParticleTable(NamedTuple):
    """What the moves of particles need besides their first sites: see csrc/particles.h."""

    rule: str
    grains: int  # in each copy of a sandpile, and otherwise 0
    indptr: Sites
    neighbours: NDArray[np.int32]


def moves_of_particles(
    network: Network, model: ParticleModel, spec: PointSpec
) -> tuple[ParticleTable, dict[str, Family], list[FamilyRates]]:
    """Return the table of a process of particles, its families of moves and their rates.

    A pair creates a particle beside one of its ends, in proportion to the other edges at that end.
    """
    order, adjacency = site_order_of(network), (network.indptr, network.indices)
    if model.topples:
        rule, sites = "low piles" if model.capacity == 2 else "piles", np.arange(order.sites)
        table = ParticleTable(rule, grains_at(spec.infection_rate, order.sites), *adjacency)
        return table, {"sites": Family.of(sites, sites, 1.0)}, [[("sites", spec.healing_rate)]]
    a, b, others = order.owners, order.neighbours, network.degree[0] - 1.0
    families = {
        "edges": Family.of(a[a < b], b[a < b], 1.0),
        "ends": Family.of(a, b, others[a] / np.maximum(others[a] + others[b], 1)),
    }
    rates = [[("edges", EMPTYING * spec.healing_rate)], [("ends", spec.infection_rate)]]
    return ParticleTable("pairs", 0, *adjacency), families, rates


def eligible_sites(network: Network, model: ParticleModel) -> NDArray[np.intp]:
    """Return the sites that can be active. Those of a sandpile are in the order of their distance
    from the hub, so that the first ones can hold the heap of the high start."""
    from scipy.sparse.csgraph import breadth_first_order

    if not model.topples:
        return np.flatnonzero(network.degree[0])
    return np.asarray(breadth_first_order(contact_matrix(network), 0, return_predecessors=False))
