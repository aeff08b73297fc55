"""The tables that the queue engine reads: see csrc/queue.pxi. Its sites are the vertices."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.schedule import arc_factors, slots_of
from qscli.simulation.site_order import site_order_of
from qscli.simulation.state_tables import StateTables, state_tables
from qscli.types.arrays import Floats, Sites
from qscli.types.laws import LAWS, Law
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec

_NOTHING, _DRAWN = -1, -2  # in place of the new state of an attempt's target, as in csrc/table.h
_MOST_ARCS = 2**31 - 1


class Visits(NamedTuple):
    """The times of a contact list by site. A visit is a slot in which a site has contacts."""

    first: Sites  # the first arc of each visit
    slot: Sites
    masses: Floats  # the running total of each visit's share of its site's contacts
    guide: Sites  # for each of a site's even shares, one to a visit, the visit in which it begins
    starts: Floats  # this and the next two as in Schedule
    lengths: Floats
    period: float


class Arcs(NamedTuple):
    """The arcs along which the sites make their attempts."""

    first: Sites  # the first arc of each site, or in a contact list its first visit
    targets: NDArray[np.int32]
    strength: Floats  # the sum of a site's factors, or their integral over a list's period
    factors: Floats  # of each arc; this and the next are empty if all are 1
    shares: Floats  # the running total of each arc's share of its site or visit
    visits: Visits | None = None


class QueueTables(NamedTuple):
    """A model with its rates on a network. The states are numbered as Model.numbered does."""

    sites: int
    active: int
    arcs: Arcs
    listed: NDArray[np.uint8]  # whether a site in each state has a clock
    attempting: Floats  # the rate of a state's attempts along an arc whose factor is 1
    chance: Floats  # by the state that attempts, and by the target's old and new state
    effect: NDArray[np.int8]  # the new state, where that is certain
    # Each spontaneous transition: its two states, mean time, whether it is healing, and its law.
    exits: list[tuple[Any, ...]]
    transmission: tuple[int, float]
    healing: Floats  # the factors; empty if all are 1
    eligible: Sites  # the sites that may be active, the hub first
    state_tables: StateTables


def queue_tables(network: Network, spec: PointSpec) -> QueueTables:
    """Return the tables of a point. Its arcs are built once for the network."""
    model, (healing, susceptibility, _) = spec.model, network.vertex_rates
    number = {state: at for at, state in enumerate(model.numbered)}
    rates, exits = np.zeros((len(number),) * 3), []
    for move in model.transitions:
        source, target, rate = number[move.source], number[move.target], move.value(spec.values)
        if move.by:
            rates[number[move.by], source, target] += rate
        elif rate:
            law = spec.recovery_law if move.is_healing and spec.recovery_law else move.time
            exits.append((source, target, 1 / rate, move.is_healing, *_numbers(law)))
    attempting = rates.sum(axis=2).max(axis=1)
    chance = rates / np.where(attempting, attempting, 1)[:, None, None]
    effect = np.where(chance.max(axis=2) == 1, chance.argmax(axis=2), _DRAWN)
    listed = np.ones(len(number), np.uint8)
    listed[0] = bool(attempting[0]) or any(source == 0 for source, *_ in exits)
    build = _scheduled if network.schedule else _static
    arcs = site_order_of(network).remembered(
        ("queue", model.shares_rate), lambda: build(network, model.shares_rate)
    )
    return QueueTables(
        network.sites,
        len(model.active),
        arcs,
        listed,
        attempting,
        chance,
        np.where(chance.any(axis=2), effect, _NOTHING).astype(np.int8),
        sorted(exits),
        _numbers(spec.transmission_law),
        np.empty(0) if healing is None else healing,
        np.flatnonzero(np.ones(network.sites) if susceptibility is None else susceptibility).astype(
            np.uint32
        ),
        state_tables(model),
    )


def _numbers(law: Law | None) -> tuple[int, float]:
    law = law or Law()
    return list(LAWS).index(law.kind), law.parameter or 1.0


def _static(network: Network, shares_rate: bool) -> Arcs:
    order, degree = site_order_of(network), network.degree[0]
    _check_count(len(network.indices))
    if network.is_plain and not shares_rate:
        return Arcs(network.indptr, network.indices, degree.astype(float), np.empty(0), np.empty(0))
    factors = (
        np.ones(len(network.indices)) if network.weights is None else network.weights.astype(float)
    )
    if (sending := order.sending(shares_rate)) is not None:
        factors *= np.repeat(sending, degree)
    if (susceptibility := network.vertex_rates.susceptibility) is not None:
        factors *= susceptibility[network.indices]
    strength, shares = _running_shares(factors, degree)
    return Arcs(network.indptr, network.indices, strength, factors, shares)


def _scheduled(network: Network, shares_rate: bool) -> Arcs:
    schedule, ways = network.schedule, 1 if network.directed else 2
    assert schedule is not None
    _check_count(ways * len(schedule.pairs))
    sources = schedule.pairs[:, :ways].ravel()
    order = np.argsort(sources.astype(np.min_scalar_type(network.sites)), kind="stable").astype(
        np.uint32
    )
    factors = np.empty(0)
    if shares_rate or schedule.weights is not None or network.vertex_rates.given():
        factors = np.column_stack(arc_factors(network, shares_rate)[:ways]).ravel()[order]
        order, factors = order[factors > 0], factors[factors > 0]
    sources, slots = sources[order], slots_of(schedule)[order // ways]
    targets = schedule.pairs[:, ::-1][:, :ways].ravel()[order]
    del order
    changes = np.append(True, (sources[1:] != sources[:-1]) | (slots[1:] != slots[:-1]))[
        : len(slots)
    ]
    first = np.flatnonzero(np.append(changes, True)).astype(np.uint32)
    counts, slots = np.bincount(sources[changes], minlength=network.sites), slots[changes]
    totals, shares = (
        _running_shares(factors, np.diff(first)) if len(factors) else (np.diff(first), factors)
    )
    strength, masses = _running_shares(totals * schedule.lengths[slots], counts)
    del sources, changes, totals
    times = schedule.starts, schedule.lengths, schedule.period
    visits = Visits(first, slots.view(np.uint32), masses, _guide(masses, counts), *times)
    return Arcs(
        np.append(0, np.cumsum(counts)).astype(np.uint32),
        targets,
        strength,
        np.empty(0),
        shares,
        visits,
    )


def _guide(masses: Floats, counts: NDArray[np.intp]) -> Sites:
    """Return a guide table (Chen and Asau, 1974), with which a search takes a step or two."""
    counts = counts[counts > 0]
    ends = np.cumsum(counts)
    knots = np.append(0, ends)
    even = np.interp(np.arange(knots[-1]), knots, masses[knots])
    guide = (np.searchsorted(masses, even, "right") - 1).astype(np.uint32)
    return np.minimum(guide, np.repeat((ends - 1).astype(np.uint32), counts))


def _running_shares(values: Floats, counts: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return the total of each run of `counts` values, and the running total of the values' shares
    of their runs, from 0. Shares keep their precision where the runs differ greatly in size."""
    totals = np.zeros(len(counts))
    totals[counts > 0] = np.add.reduceat(
        values, (np.cumsum(counts, dtype=np.intp) - counts)[counts > 0]
    )
    running = np.zeros(len(values) + 1)
    np.divide(values, np.repeat(np.where(totals, totals, 1), counts), out=running[1:])
    return totals, np.cumsum(running, out=running)


def _check_count(arcs: int) -> None:
    if arcs > _MOST_ARCS:
        raise InputError(f"the queue engine takes at most {_MOST_ARCS:,} arcs")
