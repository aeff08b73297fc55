"""The course of an outbreak as either engine needs it: where it starts, and when it is recorded."""

import math
from typing import NamedTuple

import numpy as np

from qscli.simulation.site_order import site_order_of
from qscli.simulation.state_tables import state_tables
from qscli.types.arrays import Floats, Sites
from qscli.types.network import Network
from qscli.types.outbreaks import ALL, RANDOM, Sums
from qscli.types.point_spec import PointSpec

# The grid has so many even steps up to t_max, and ten times in each decade from the earliest share
# of t_max on, until they are as far apart as those steps.
_EVEN_STEPS, _EARLIEST = 50, 1e-4
_BINS_PER_DECADE, _DECADES = 5, (-3, 12)  # of the durations, in lifetimes of an infection


class Course(NamedTuple):
    """Everything about a point's outbreaks that follows from the network and the options."""

    grid: Floats  # the times at which n is recorded
    edges: Floats  # of the bins of the durations; the first and the last bin are open
    endemic_size: int  # the vertices that a run has to infect to count as endemic
    sites_of: Sites  # a row for each vertex
    vertex_of: Sites
    origins: Sites  # the vertices that are infected at the start, or those to draw from
    drawn: bool  # each run starts from one random vertex for each founder
    founders: Sites  # the states that the first vertices get in turn

    def pairs(self, vertices: Sites) -> Sites:
        """Return the start from these vertices, as rows of a site and its state."""
        states = np.repeat(np.resize(self.founders, len(vertices)), self.sites_of.shape[1])
        return np.column_stack([self.sites_of[vertices].ravel(), states])

    def no_sums(self) -> Sums:
        """Return the sums of no runs."""
        return Sums(np.zeros(7), np.zeros((len(self.grid), 3)), np.zeros(len(self.edges) + 1))


def course_of(network: Network, spec: PointSpec) -> Course:
    """Return the course of a point's outbreaks. A vertex starts infected in all its layers."""
    assert spec.outbreak
    (start, t_max, _, coverage), order = spec.outbreak, site_order_of(network)
    sites = np.arange(network.sites, dtype=np.uint32)
    sites_of = np.ascontiguousarray(order.site_map.by_layer(sites).T)
    vertex_of = order.place_of // np.uint32(order.layers) if order.layers > 1 else sites
    if start in (ALL, RANDOM):
        susceptibility = network.vertex_rates.susceptibility
        origins = np.flatnonzero(sites_of[:, 0] + 1 if susceptibility is None else susceptibility)
    else:
        origins = np.array(list(network.vertices_named(start).values()))
    early = _EARLIEST * 10 ** np.arange(0, math.log10(4 / _EVEN_STEPS / _EARLIEST), 0.1)
    shares = np.union1d(
        [float(f"{own:.2g}") for own in early], np.arange(_EVEN_STEPS + 1) / _EVEN_STEPS
    )
    first, last = (_BINS_PER_DECADE * decade for decade in _DECADES)
    return Course(
        np.array([float(f"{time:.12g}") for time in (t_max * shares)[:-1]] + [t_max]),
        10 ** (np.arange(first, last + 1) / _BINS_PER_DECADE) / spec.recovery_rate,
        math.ceil(coverage * network.vertices - 1e-9) if coverage else network.vertices + 1,
        sites_of,
        vertex_of,
        origins.astype(np.uint32),
        start == RANDOM,
        np.array(state_tables(spec.model).founders, np.uint32),
    )
