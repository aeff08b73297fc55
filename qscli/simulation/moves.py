"""Builds the replica engine's table of moves for any model and network: see csrc/population.h."""

import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.replicas import (
    PLANES,
    TRANSITION_WORDS,
)
from qscli.simulation.alias_table import Family, alias_table
from qscli.simulation.group_rates import group_rates
from qscli.simulation.particle_moves import ParticleTable, eligible_sites, moves_of_particles
from qscli.simulation.site_order import SiteOrder, site_order_of
from qscli.simulation.state_tables import StateTables, state_tables
from qscli.types.arrays import Floats, Sites
from qscli.types.densities import grains_at
from qscli.types.models import SIS, ParticleModel, Transition, is_sandpile
from qscli.types.network import Groups, Network
from qscli.types.point_spec import PointSpec

# On more sites than this, a move waits for memory, and slows down _UNCACHED_COST times more than an
# event does.
_UNCACHED_SITES, _UNCACHED_COST = 2**16, 2
_KEPT_TABLES = 4  # the tables cached for a network: one for each point that runs side by side


class GroupTable(NamedTuple):
    """The members of the groups, and the chances that their moves fire: see qs_group_table."""

    indptr: Sites
    members: NDArray[np.int32]
    first: Sites
    chance: Floats
    infectivity: Floats | None


@dataclass(frozen=True)
class MoveTable:
    """All the moves of one point, with the alias table that draws them: see qs_move_table."""

    form: str
    sites: int
    states: int
    planes: int  # the rows of bits that a site has
    active: int
    rate: float  # moves in a unit of time
    cost: float  # the computing time of a move, over that along an edge of a small network
    moves: Sites
    columns: NDArray[np.uint64]
    two_runs: bool
    transitions: NDArray[np.uint64]
    groups: GroupTable | None
    eligible: Sites  # the sites that may be active, the hub first
    state_tables: StateTables
    particles: ParticleTable | None

    @property
    def rows_per_look(self) -> int:
        """The work of counting the active sites, in sites. A pair takes a pass over the edges."""
        pairs = self.particles and self.particles.rule == "pairs"
        return self.sites + len(self.moves) // 8 * bool(pairs)

    def finds_absorbing_move(self, method: str) -> bool:
        """Whether a restart under this method needs to know the move by which a copy died out.

        RBC undoes that move. Every method but SQS keeps the inactive states and the other strains
        that the move leaves.
        """
        leaves_some = self.states > self.active + 1 or self.state_tables.strains > 0
        return method == "rbc" or (method != "sqs" and leaves_some)


_tables: weakref.WeakKeyDictionary[Network, dict[object, MoveTable]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def move_table(network: Network, spec: PointSpec) -> MoveTable:
    """Return a point's table of moves, which is built once and shared by its populations."""
    key = spec.model, *spec.values.values(), spec.interlayer_rate, spec.rule_in_groups
    with _lock:
        kept = _tables.setdefault(network, {})
        if key not in kept:
            if len(kept) >= _KEPT_TABLES:
                del kept[next(iter(kept))]
            kept[key] = _build(network, spec)
        return kept[key]


def table_memory(network: Network) -> int:
    """Return an upper bound on the bytes that building a table takes."""
    moves = len(network.indices) + network.sites * (network.layers + 1)
    return moves * (64 if network.is_plain else 160)


def planes_of(spec: PointSpec, sites: int) -> int:
    """Return the binary digits of a site's state. A pile has enough to count all the grains."""
    model, highest = spec.model, len(spec.model.states) - 1
    if is_sandpile(model):
        highest = int(min(model.capacity, grains_at(spec.infection_rate, sites)))
    return highest.bit_length()


def _build(network: Network, spec: PointSpec) -> MoveTable:
    order, model = site_order_of(network), spec.model
    symmetric = model == SIS and not network.directed and _sends_as_it_receives(order)
    transitions = sorted(model.transitions, key=lambda move: move.by is not None)
    groups, particles, families = None, None, dict(_alone(order, transitions))
    rates = [list(_rates_by_family(move, spec, order.layers)) for move in transitions]
    susceptibility = order.site_rates.susceptibility
    eligible = np.flatnonzero(np.ones(order.sites) if susceptibility is None else susceptibility)
    if isinstance(model, ParticleModel):
        particles, families, rates = moves_of_particles(network, model, spec)
        eligible = eligible_sites(network, model)
    elif order.groups:
        groups, contacts = _in_groups(order, spec)
        families |= contacts
    else:
        families["contact"] = _along_arcs(order, model.shares_rate, symmetric)
        if order.layers > 1:
            families["layers"] = _across_layers(order, symmetric)
    total, columns, two_runs = alias_table(families, rates)
    return MoveTable(
        "groups" if groups else "edges" if symmetric else "arcs",
        order.sites,
        len(model.states),
        planes_of(spec, order.sites),
        len(model.active),
        total,
        _cost(network, len(model.states)),
        np.concatenate([family.moves for family in families.values()]),
        columns,
        two_runs,
        _digits(transitions, model.numbered),
        groups,
        eligible.astype(np.uint32),
        state_tables(model),
        particles,
    )


def _sends_as_it_receives(order: SiteOrder) -> bool:
    return order.site_rates.susceptibility is None and order.site_rates.infectivity is None


def _rates_by_family(move: Transition, spec: PointSpec, layers: int) -> Iterator[tuple[str, float]]:
    if move.by is None:
        yield "healing" if move.is_healing else "alone", move.value(spec.values)
        return
    yield "contact", move.value(spec.values)
    if layers > 1:
        yield "layers", move.value({**spec.values, "lambda": spec.interlayer_rate})


def _alone(order: SiteOrder, transitions: list[Transition]) -> Iterator[tuple[str, Family]]:
    sites, healing = np.arange(order.sites), order.site_rates.healing
    heals = {move.is_healing for move in transitions if move.by is None}
    if True in heals:
        yield "healing", Family.of(sites, sites, 1.0 if healing is None else healing)
    if False in heals:
        yield "alone", Family.of(sites, sites, 1.0)


def _factor(factors: Floats | None, sites: NDArray[Any]) -> Floats | float:
    return 1.0 if factors is None else factors[sites]


def _between(
    order: SiteOrder, target: NDArray[Any], source: NDArray[Any], factors: Any, symmetric: bool
) -> Family:
    if symmetric:
        once = target < source
        return Family.of(target[once], source[once], factors[once] if np.ndim(factors) else factors)
    return Family.of(target, source, factors * _factor(order.site_rates.susceptibility, target))


def _along_arcs(order: SiteOrder, shares_rate: bool, symmetric: bool) -> Family:
    source = order.owners
    factors = _factor(order.sending(shares_rate), source)
    if order.weights is not None:
        factors = factors * order.weights.astype(np.float64)
    return _between(order, order.neighbours, source, factors, symmetric)


def _across_layers(order: SiteOrder, symmetric: bool) -> Family:
    of_vertex = order.site_of.reshape(-1, order.layers)
    to, by = np.nonzero(1 - np.eye(order.layers))
    target, source = of_vertex[:, to].ravel(), of_vertex[:, by].ravel()
    return _between(order, target, source, _factor(order.site_rates.infectivity, source), symmetric)


def _in_groups(order: SiteOrder, spec: PointSpec) -> tuple[GroupTable, dict[str, Family]]:
    """Return the table of the groups, and the families of their moves.

    A group's move is drawn at the group's greatest rate, and fires with the ratio of the true rate
    to that. With infectivities, the true rate is a sum over the infected members. So a move picks a
    member, and fires only if that one is infected. Any two sites of a vertex are one more group,
    whose rate under either rule is that of an edge.
    """
    groups, (_, susceptibility, infectivity) = order.groups, order.site_rates
    assert groups is not None
    given, pairs = len(groups.sizes), _pairs_across_layers(order)
    if len(pairs):
        ends = groups.indptr[-1] + np.arange(2, len(pairs) + 1, 2, dtype=np.uint32)
        groups = Groups(np.append(groups.indptr, ends), np.append(groups.members, pairs))
    rates, sizes = group_rates(groups, spec.group_rule), groups.sizes
    largest = int(sizes.max(initial=2))
    first, greatest, chances = np.zeros(largest + 1, np.uint32), np.zeros(largest + 1), [[0.0]]
    for size in np.unique(sizes).tolist():
        by_infected = (
            rates.of_size(size)[1:size] if infectivity is None else size * rates.share(size)
        )
        first[size], greatest[size] = sum(map(len, chances)), by_infected.max()
        chances.append([0.0, *(by_infected / by_infected.max())])
    of_group = greatest[sizes]
    if infectivity is not None and len(sizes):
        of_group *= np.maximum.reduceat(infectivity[groups.members], groups.indptr[:-1])
    target, group = order.owners, order.neighbours
    rule = spec.rule_in_groups
    factors = (of_group * np.where(sizes > 2, rule.larger, rule.pairs))[group]
    factors *= _factor(susceptibility, target)
    factors *= 1.0 if order.weights is None else order.weights
    table = GroupTable(groups.indptr, groups.members, first, np.concatenate(chances), infectivity)
    pair = given + np.arange(len(pairs)) // 2
    across = Family.of(pairs, pair, of_group[pair] * _factor(susceptibility, pairs))
    return table, {"contact": Family.of(target, group, factors), "layers": across}


def _pairs_across_layers(order: SiteOrder) -> NDArray[np.int32]:
    """Return every pair of sites of each vertex, as one flat array."""
    layers = np.column_stack(np.triu_indices(order.layers, 1)).ravel()
    return order.site_of.reshape(-1, order.layers)[:, layers].ravel().astype(np.int32)


def _digits(transitions: list[Transition], states: tuple[str, ...]) -> NDArray[np.uint64]:
    """Return the table of qs_transition. A change that needs no neighbour is `by` the site
    itself."""
    table = np.zeros((len(transitions), TRANSITION_WORDS), np.int64)
    for row, move in zip(table, transitions, strict=True):
        numbers = [
            states.index(name) for name in (move.source, move.by or move.source, move.target)
        ]
        row[: 3 * PLANES] = [
            -(number >> plane & 1) for number in numbers for plane in range(PLANES)
        ]
        row[3 * PLANES] = numbers[0]
    return table.view(np.uint64)


def _cost(network: Network, states: int) -> float:
    waiting = _UNCACHED_COST if network.sites > _UNCACHED_SITES else 1
    if network.groups is None or not len(network.indices):
        return waiting * (states - 1).bit_length()
    sizes = network.groups.sizes.astype(np.float64)
    return waiting * (2 + float((sizes**2).sum() / sizes.sum()) / 2)
