"""Any model's rates on any network, for the kernel's loop over a table: see csrc/table.h."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import BIN_SHIFT, LISTS
from qscli.errors import InputError
from qscli.simulation.classes import RateClass, Rates, partition
from qscli.simulation.contacts import Contacts
from qscli.simulation.group_rates import GroupRates, group_rates
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Floats
from qscli.types.counts import chunks
from qscli.types.point_spec import PointSpec

_TOTAL_WEIGHT = 2.0**52
_MOST_SITES = 2**27  # the sites times the states have to be numbered in 31 bits
_MOST_BINS = 200  # the bins of total rates are joined until there are no more than this
_EVENNESS = 0.1  # this share of the steps is spread evenly over the bins, in case of a bad guess


class StateRates(NamedTuple):
    """The rates of a site in one state: see qs_state in csrc/table.h.

    `fixed` and `healing` are indexed by the new state, and `chance` by the old and the new state of
    an attempt's target.
    """

    fixed: Floats
    healing: Floats
    crossing: float
    attempting: float
    chance: Floats
    least: float
    listed: bool
    infects: bool


@dataclass(frozen=True)
class TableRates(Rates):
    """The rates for the table loop. A site's total rate falls into a bin, and that into a class."""

    states: tuple[StateRates, ...]
    class_of_bin: NDArray[np.uint8]
    contacts: Contacts
    healing: Floats | None
    tracks_members: bool
    groups: GroupRates | None


def table_rates(order: SiteOrder, spec: PointSpec, coupled: bool) -> TableRates:
    """Build a point's rates for the table loop. `coupled` is true for coupled trials."""
    model, recovery, healing = spec.model, spec.recovery_rate, order.site_rates.healing
    if max(order.sites, 2 ** (order.target_bits - 1) + 1) > _MOST_SITES:
        raise InputError(
            "weights, directions, vertex rates, model files and groups take at most "
            f"{_MOST_SITES:,} sites, and as many groups"
        )
    groups = order.groups and group_rates(order.groups, spec.rule_in_groups, spec.contact_rate)
    groups = groups and groups._replace(on_all=coupled)
    contacts = order.contacts(spec.rule_in_groups if groups else model.shares_rate)
    states = [_state_rates(spec, name, contacts.scale, order.layers) for name in model.numbered]
    highest, count, presence = np.zeros((3, 1 << 63 - BIN_SHIFT))
    assert contacts.strength is not None
    sizes = np.broadcast_to(contacts.sizes, len(contacts.strength))
    strengths = contacts.strength
    if healing is not None or contacts.self_contact is not None:
        strengths, sizes = np.repeat(strengths, sizes), np.broadcast_to(1, order.sites)
    usual = np.sum(strengths.astype(np.float64) * sizes) / order.sites or 1
    for state in states:
        for part in chunks(len(strengths)) if state.listed else ():
            strength = strengths[part].astype(np.float64)
            leaving = state.fixed.sum() + state.healing.sum() * _factors(healing, part)
            total = leaving + state.crossing * _factors(contacts.self_contact, part)
            total = np.maximum(total + state.attempting * strength, state.least)
            bins = total.view(np.int64) >> BIN_SHIFT
            np.maximum.at(highest, bins, total)
            np.add.at(count, bins, size := sizes[part].astype(np.float64))
            # Guess the time in the state: strong sites are infected more, and slow ones stay.
            stay = 1 / np.where(leaving, leaving, recovery)
            np.add.at(presence, bins, size * (1 + strength / usual) * stay)
    of_groups = np.zeros(len(highest), bool)
    for total, number in groups.of_large(order.groups) if groups and order.groups else ():
        bins = total.view(np.int64) >> BIN_SHIFT
        np.maximum.at(highest, bins, total)
        np.add.at(presence, bins, number / (recovery * max(len(total), 1)))
        of_groups[bins] = True
    bound, class_of_bin = _classes(highest, presence)

    room = np.minimum(np.bincount(class_of_bin, count, len(bound)), order.sites).astype(np.int64)
    room[np.unique(class_of_bin[of_groups])] += groups.large if groups else 0
    tick = _TOTAL_WEIGHT / math.fsum(room * bound)
    if not recovery * tick >= 1:
        raise InputError(
            "the fastest rates, summed over the sites, are over 1e15 times the rate of recovery; "
            "lower --lambda, or narrow the range of the weights and rates"
        )
    first = np.cumsum(room) - room
    weights = [math.floor(rate * tick * (1 + 1e-12)) + 1 for rate in bound.tolist()]
    classes = [
        RateClass(int(start), weight, int(min(recovery * tick / weight, 1) * 2**63))
        for start, weight in zip(first, weights, strict=True)
    ]
    classes += [RateClass(int(room.sum()))] * (LISTS - len(classes))
    induced = {move.source for move in model.transitions if move.by}
    listed = {name for name, state in zip(model.numbered, states, strict=True) if state.listed}
    alike = healing is None or not states[1].healing.any()
    return TableRates(
        model,
        "table",
        tick,
        1 / (recovery * tick),
        tuple(classes),
        int(room.sum()),
        even_exits=len(model.active) == 1 and alike and model.active[0] not in induced,
        states=tuple(states),
        class_of_bin=class_of_bin,
        contacts=contacts,
        healing=healing,
        tracks_members=bool(
            listed & induced or listed - set(model.active) or groups or model.strains
        ),
        groups=groups,
    )


def _factors(factors: Floats | None, part: slice) -> Floats | float:
    return 1.0 if factors is None else factors[part]


def _state_rates(spec: PointSpec, name: str, scale: float, layers: int) -> StateRates:
    model = spec.model
    number = {state: at for at, state in enumerate(model.numbered)}
    fixed, healing = np.zeros((2, len(number)))
    induced = np.zeros((len(number), len(number)))
    for move in model.transitions:
        if move.by == name:
            induced[number[move.source], number[move.target]] += move.value(spec.values)
        elif move.by is None and move.source == name:
            (healing if move.is_healing else fixed)[number[move.target]] += move.value(spec.values)
    attempting = float(induced.sum(axis=1).max())
    chance = induced / (attempting or 1)
    infects = any(move.by == name for move in model.infections)
    crossing = spec.interlayer_rate * (layers - 1) * infects
    if crossing:
        chance[0, 1] = 1  # a multiplex takes only SIS, and lambda may be 0
    listed = bool(number[name] or attempting or fixed.any() or healing.any())
    # An active site has to act often enough to be logged, and any other only to be in a class.
    least = spec.recovery_rate * (1 if name in model.active else 1e-6)
    return StateRates(fixed, healing, crossing, attempting * scale, chance, least, listed, infects)


def _classes(highest: Floats, presence: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """Return the bound on the rates of each class, and the class of each bin."""
    used = np.flatnonzero(presence)[::-1]
    starts, coarser = np.arange(len(used)), 0
    while len(starts) > _MOST_BINS:
        coarser += 1
        starts = np.flatnonzero(np.diff(used >> coarser, prepend=-1))
    bound, guess = highest[used[starts]], np.add.reduceat(presence[used], starts)
    guess = guess / math.fsum(guess * bound) + _EVENNESS / (len(bound) * bound)
    leaders = partition(bound, np.concatenate([[0], np.cumsum(guess)]), LISTS)
    class_of_bin = np.zeros(len(highest), np.uint8)
    class_of_bin[used] = np.searchsorted(starts[leaders], np.arange(len(used)), side="right") - 1
    return bound[leaders], class_of_bin
