"""A network as the kernel sees it: sites numbered by falling degree, across all layers."""

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import SHORT_ROW, VALUE_BITS, add_row_values, row_sums, zeros
from qscli.networks.groups import sums_over_groups
from qscli.simulation.contacts import Contacts, contacts_of
from qscli.types.arrays import Floats
from qscli.types.models import GroupRule
from qscli.types.network import Groups, Network, VertexRates
from qscli.types.records import Hub, SiteMap, Spread

# A reproductive value stops growing at this many times the mean degree at the end of an edge, since
# a larger hub is mostly infected anyway. The factor is a choice.
SATURATION = 16
# Below this <k^2> / <k>^2, a site's degree says little about its reproductive value. It is a
# choice.
EVEN = 1.1
_CHUNK = 1 << 20  # sites handled at a time, so that no temporary is as large as the network

_KEPT_RULES = 3  # the number of earlier rules in groups whose contacts stay cached

T = TypeVar("T")


@dataclass(frozen=True)
class SiteOrder:
    """A network's rows of neighbours and its rates, with the sites in order of falling degree."""

    sites: int
    layers: int
    neighbours: NDArray[np.int32]  # sites, row after row
    # Runs of sites with one degree. The row of a site is origin + site * degree, modulo 2^32.
    run_end: NDArray[np.int64]
    run_origin: NDArray[np.int64]
    run_degree: NDArray[np.int64]
    site_of: NDArray[np.uint32]  # this and the next are described in SiteMap
    place_of: NDArray[np.uint32]
    is_plain: bool  # this and the next two as in Network, but by slot and by site
    weights: NDArray[np.float32] | None
    site_rates: VertexRates
    groups: Groups | None = None  # if given, `neighbours` holds each site's groups
    _memory: dict[object, Any] = field(default_factory=dict)

    def remembered(self, key: object, make: Callable[[], T]) -> T:
        """Return the result of `make`, which is called once for each key and shared by all
        chains."""
        with _lock:
            if key not in self._memory:
                self._memory[key] = make()
            made: T = self._memory[key]
            return made

    def contacts(self, rule: bool | GroupRule) -> Contacts:
        """Return the cached contacts for a model's `shares_rate`, or for its rule in groups.

        A rule in groups can change with lambda, so only the last few are kept.
        """
        with _lock:
            for old in [key for key in self._memory if isinstance(key, GroupRule)][:-_KEPT_RULES]:
                del self._memory[old]
        return self.remembered(rule, lambda: contacts_of(self, rule))

    @property
    def row_weights(self) -> Floats:
        """The total weight of each site's arcs, or 1 if it has none. A site that shares its rate
        among its arcs divides the rate by this."""
        whole = row_sums(self, Contacts(self.weights, None))
        return np.where(whole, whole, 1)

    def sending(self, shares_rate: bool) -> Floats | None:
        """Return each site's factor in the rates of the arcs from it, or None if all are 1."""
        infectivity = self.site_rates.infectivity
        return (
            (1 if infectivity is None else infectivity) / self.row_weights
            if shares_rate
            else infectivity
        )

    def strengths(self, shares_rate: bool = False) -> Floats:
        """Return each site's rate of attempts over lambda. In a group, each other member counts."""
        sending, susceptibility = self.sending(shares_rate), self.site_rates.susceptibility
        if self.groups:
            weights = np.ones(len(self.groups.sizes))
            weights[self.neighbours] = 1 if self.weights is None else self.weights
            each = np.ones(self.sites) if susceptibility is None else susceptibility
            sums = sums_over_groups(self.groups, weights, each)
        else:
            sums = row_sums(self, Contacts(self.weights, susceptibility))
        return sums if sending is None else sums * sending

    @property
    def target_bits(self) -> int:
        """The bits needed to number the sites, or else the groups and one value for no group."""
        return (self.sites - 1 if self.groups is None else len(self.groups.indptr) - 1).bit_length()

    @property
    def run_size(self) -> NDArray[np.int64]:
        """The number of sites in each run of one degree."""
        return np.diff(self.run_end, prepend=0)

    @property
    def owners(self) -> NDArray[np.int32]:
        """For each entry of `neighbours`, the site in whose row it lies."""
        degree = np.repeat(self.run_degree, self.run_size)
        return np.repeat(np.arange(self.sites, dtype=np.int32), degree)

    @property
    def neighbour_degree(self) -> float:
        """The mean degree at the end of an edge, <k^2> / <k>."""
        ends = self.run_size * self.run_degree
        return math.fsum(ends * self.run_degree.astype(np.float64)) / max(int(ends.sum()), 1)

    @property
    def is_even(self) -> bool:
        """Whether the network is one layer of short rows that are nearly all equally long. Control
        variates can then use the true rates."""
        most = min(SHORT_ROW, EVEN * len(self.neighbours) / self.sites)
        return self.layers == 1 and self.neighbour_degree <= most

    @property
    def reproductive_value_scale(self) -> tuple[int, float]:
        """The degree at which the reproductive value saturates, and the value per edge up to it."""
        hub = int(self.run_degree[0])
        cap = min(hub, math.ceil(SATURATION * self.neighbour_degree))
        return cap, min((1 << VALUE_BITS) - 1, ((1 << 32 - VALUE_BITS) - 1) // hub) / cap

    @cached_property
    def reproductive_values(self) -> NDArray[np.uint32]:
        """The table of csrc/controls.h, with reproductive values in proportion to the degree."""
        cap, per_edge = self.reproductive_value_scale
        each = np.rint(np.minimum(self.run_degree, cap) * per_edge).astype(np.uint32)
        values = zeros(self.sites, np.uint32)
        values[:] = np.repeat(each, self.run_size)
        add_row_values(values, self)
        return values

    @cached_property
    def site_map(self) -> SiteMap:
        """What the analysis needs to know of the sites."""
        degree = int(self.run_degree[0])
        bare_groups = self.groups and self.weights is None and not self.site_rates.given()
        hub = Hub(0, degree, 1.0) if self.is_plain or bare_groups else self._strongest()
        alike = self.is_plain and degree == self.run_degree[-1]
        scale = self.site_rates.healing_scale
        largest = int(self.groups.sizes[:1].max(initial=2)) if self.groups else 2
        likeness = bool(alike), self.is_plain and self.is_even
        places = self.site_of, self.place_of
        return SiteMap(
            self.sites, self.layers, hub, *likeness, scale, largest, *places, tuple(self._spreads())
        )

    def _spreads(self) -> Iterator[Spread]:
        for name, factors in self.site_rates.given().items():
            if len(sites := np.flatnonzero(factors)):
                yield _spread(name, factors[sites], sites[:, None].__getitem__)
        if self.weights is not None and len(self.weights):
            yield _spread("weight", self.weights, self._ends_of)

    def _ends_of(self, slot: int) -> tuple[int, int]:
        """Return the sites that an entry of `neighbours` joins, or two members of its group."""
        if self.groups:
            first = int(self.groups.indptr[self.neighbours[slot]])
            return self.groups.members[first], self.groups.members[first + 1]
        slots = np.cumsum(self.run_size * self.run_degree)
        run = np.searchsorted(slots, slot, side="right")
        return self.run_end[run] + (slot - slots[run]) // self.run_degree[run], self.neighbours[
            slot
        ]

    def _strongest(self) -> Hub:
        """Return the site that makes the most attempts before it heals, among those that another
        site can infect."""
        healing, susceptibility, _ = self.site_rates
        strength = self.strengths()
        strength /= 1 if healing is None else healing
        reached = np.zeros(self.sites, bool)
        reached[self.groups.members if self.groups else self.neighbours] = True
        strength *= reached if susceptibility is None else reached & (susceptibility > 0)
        site = int(strength.argmax())
        degree = int(self.run_degree[np.searchsorted(self.run_end, site, side="right")])
        return Hub(site, degree, float(strength[site]) / max(degree, 1))


def _spread(name: str, values: NDArray[Any], sites_of: Callable[[int], Iterable[int]]) -> Spread:
    sample = np.sort(values[:: len(values) // _CHUNK + 1])
    least, greatest = (
        (float(values[at]), tuple(map(int, sites_of(int(at)))))
        for at in (values.argmin(), values.argmax())
    )
    return Spread(name, float(sample[(len(sample) - 1) // 2]), least, greatest)


_orders: weakref.WeakKeyDictionary[Network, SiteOrder] = weakref.WeakKeyDictionary()
_lock = threading.RLock()


def site_order_of(network: Network) -> SiteOrder:
    """Return a network's SiteOrder, which is built once and shared by all its points."""
    with _lock:
        if network not in _orders:
            _orders[network] = _single(network) if network.layers == 1 else _multiplex(network)
        return _orders[network]


def _single(network: Network) -> SiteOrder:
    none = np.empty(0, np.uint32)
    layout = network.sites, 1, network.indices, *_runs(network.indptr), none, none
    return SiteOrder(
        *layout, network.is_plain, network.weights, network.vertex_rates, network.groups
    )


def _multiplex(network: Network) -> SiteOrder:
    degree = network.degree.ravel()
    rows = np.argsort(-degree, kind="stable")  # of the network, by site
    layer, vertex = np.divmod(rows, network.vertices)
    place_of = (vertex * network.layers + layer).astype(np.uint32)
    site_of = np.empty_like(place_of)
    site_of[place_of] = np.arange(network.sites)
    indptr = np.concatenate([[0], np.cumsum(degree[rows], dtype=np.int64)])
    neighbours = np.empty_like(network.indices)
    weights = None if network.weights is None else np.empty_like(network.weights)
    for first in range(0, network.sites, _CHUNK):
        part = slice(first, min(first + _CHUNK, network.sites))
        lengths = degree[rows[part]]
        slots = np.arange(indptr[part.start], indptr[part.stop])
        old_slots = slots + np.repeat(network.indptr[rows[part]] - indptr[part], lengths)
        ends = network.indices[old_slots]
        if network.groups is None:
            ends = site_of[ends * network.layers + np.repeat(layer[part], lengths)]
        neighbours[slots] = ends
        if weights is not None and network.weights is not None:
            weights[slots] = network.weights[old_slots]
    rates = VertexRates(
        *(factors if factors is None else factors[vertex] for factors in network.vertex_rates)
    )
    layout = network.sites, network.layers, neighbours, *_runs(indptr), site_of, place_of
    if groups := network.groups:
        groups = groups._replace(members=np.argsort(rows).astype(np.int32)[groups.members])
    return SiteOrder(*layout, network.is_plain, weights, rates, groups)


def _runs(indptr: NDArray[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    sites = len(indptr) - 1
    changes = [np.zeros(1, np.int64)]
    for first in range(0, sites, _CHUNK):
        changes.append(first + 1 + np.flatnonzero(np.diff(indptr[first : first + _CHUNK + 2], 2)))
    start = np.concatenate(changes)
    row = indptr[start].astype(np.int64)
    degree = indptr[start + 1] - row
    if np.any(np.diff(degree) > 0):
        raise ValueError("the vertices of a network must be ordered by falling degree")
    return np.append(start[1:], sites), (row - start * degree) % 2**32, degree
