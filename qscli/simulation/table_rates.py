"""Any model's rates on any network, for the kernel's loop over a table: see csrc/table.h."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import LISTS
from qscli.errors import InputError
from qscli.simulation.classes import RateClass, Rates, partition
from qscli.simulation.contacts import Contacts
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Floats
from qscli.types.counts import chunks
from qscli.types.point_spec import PointSpec

_TOTAL_WEIGHT = 2.0**52
_MOST_ENTRIES = 2**31  # of sites times active states, rounded up to a power of two
_FINE = 48  # the bits that a rate drops for its bin, which leaves sixteen in an octave
_MOST_BINS = 200
_EVENNESS = 0.1  # of the steps are taken to fall evenly on the bins, in case the guess is wrong


class StateRates(NamedTuple):
    """See qs_state. The arrays go by the new state, and `chance` first by the target's."""

    fixed: Floats
    healing: Floats
    crossing: float
    attempting: float
    chance: Floats
    listed: bool
    infects: bool

    def per_tick(self, tick: float) -> "StateRates":
        names = ("fixed", "healing", "crossing", "attempting")
        return self._replace(**{name: getattr(self, name) * tick for name in names})


@dataclass(frozen=True)
class TableRates(Rates):
    states: tuple[StateRates, ...]
    class_of: NDArray[np.uint8]  # states x sites
    contacts: Contacts
    healing: Floats | None
    tracks_members: bool


def table_rates(order: SiteOrder, spec: PointSpec) -> TableRates:
    model, recovery, healing = spec.model, spec.recovery_rate, order.site_rates.healing
    if order.sites << model.state_bits > _MOST_ENTRIES:
        most = _MOST_ENTRIES >> model.state_bits
        raise InputError(
            f"a model with {len(model.active)} active states takes {most:,} sites at most"
        )
    contacts = order.contacts(model.shares_rate)
    states = [_state_rates(spec, name, contacts.scale, order.layers) for name in model.numbered]
    bins = np.zeros((len(states), order.sites), np.uint16)
    highest, count, presence = np.zeros((3, 1 << 63 - _FINE))
    assert contacts.strength is not None
    usual = contacts.strength.mean(dtype=np.float64) or 1
    for name, state, own_bins in zip(model.numbered, states, bins, strict=True):
        # An active site has to act often enough to be logged, and any other only to be in a class.
        least = recovery if name in model.active else recovery * 1e-6
        for part in chunks(order.sites) if state.listed else ():
            strength = contacts.strength[part].astype(np.float64)
            leaving = state.fixed.sum() + state.healing.sum() * _factors(healing, part)
            total = leaving + state.crossing * _factors(contacts.self_contact, part)
            total = np.maximum(total + state.attempting * strength, least)
            own = total.view(np.int64) >> _FINE
            own_bins[part] = own
            np.maximum.at(highest, own, total)
            np.add.at(count, own, 1.0)
            # A guess of its time in the state: strong sites are infected more, and slow ones stay.
            np.add.at(presence, own, (1 + strength / usual) / np.where(leaving, leaving, recovery))
    bound, class_of_bin = _classes(highest, presence)

    room = np.minimum(np.bincount(class_of_bin, count, len(bound)), order.sites).astype(np.int64)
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
    induced = {own.source for own in model.transitions if own.by}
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
        states=tuple(state.per_tick(tick) for state in states),
        class_of=class_of_bin[bins],
        contacts=contacts,
        healing=healing,
        tracks_members=bool(listed & induced or listed - set(model.active)),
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
            (healing if move.rate == "mu" else fixed)[number[move.target]] += move.value(
                spec.values
            )
    attempting = float(induced.sum(axis=1).max())
    chance = induced / (attempting or 1)
    infects = any(move.by == name for move in model.infections)
    crossing = spec.interlayer_rate * (layers - 1) * infects
    if crossing:
        chance[0, 1] = 1  # a multiplex takes only SIS, and lambda may be 0
    listed = bool(number[name] or attempting or fixed.any() or healing.any())
    return StateRates(fixed, healing, crossing, attempting * scale, chance, listed, infects)


def _classes(highest: Floats, presence: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """The bound of each class, and the class of each bin."""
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
