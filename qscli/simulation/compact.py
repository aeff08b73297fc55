"""Compact configurations, in which the activity is gathered round one site."""

import numpy as np

from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Floats
from qscli.types.point_spec import PointSpec


def infection_times(
    sites: SiteOrder, spec: PointSpec, origin: int, rng: np.random.Generator
) -> Floats:
    """Return the time at which each site would be infected from `origin`, if nobody ever healed.

    That is first-passage percolation, with an exponential delay on each contact. It ignores
    directions, and takes a group for a vertex that is joined to its members.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    groups = len(sites.groups.sizes) if sites.groups else 0
    sources, targets = [sites.owners], [sites.neighbours + (sites.sites if groups else 0)]
    rates = [spec.contact_rate * np.ones(len(targets[0]))]
    if sites.weights is not None:
        rates[0] *= sites.weights
    if sites.layers > 1:
        of_vertex = sites.site_of.reshape(-1, sites.layers).astype(np.int32)
        first, second = np.triu_indices(sites.layers, 1)
        sources.append(of_vertex[:, first].ravel())
        targets.append(of_vertex[:, second].ravel())
        rates.append(np.full(len(sources[-1]), spec.interlayer_rate))
    rate = np.maximum(np.concatenate(rates), 1e-200)
    ends, size = (np.concatenate(sources), np.concatenate(targets)), sites.sites + groups
    delays = csr_array((rng.exponential(size=len(rate)) / rate, ends), shape=(size, size))
    times: Floats = dijkstra(delays, directed=False, indices=origin)
    return times[: sites.sites]
