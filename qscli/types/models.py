"""A model is a table of transitions between the states of a site. Nothing heavy is imported."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from qscli.types.rates import Rate, Values

PARAMETERS = ("lambda", "mu", "alpha")  # the rates that are options
MAX_STATES, MAX_TRANSITIONS, MAX_STRAINS = 16, 256, 8
States = tuple[str, ...]


class Transition(NamedTuple):
    source: str
    target: str
    rate: Rate
    by: str | None = None  # the rate is for each neighbour in this state

    def value(self, values: Values) -> float:
        return self.rate.value(values)

    @property
    def is_healing(self) -> bool:
        """Whether a vertex's factor of healing scales it."""
        return self.by is None and self.rate.power("mu") != 0


class GroupRule(NamedTuple):
    """A group of m + 1 members, i of them infected, infects each susceptible one at the rate
    lambda (1 + gain (m - 1)) i^nu, if i is at least 1 + (m - 1) theta. That rate has one more
    factor, which is `pairs` if m is 1 and `larger` otherwise."""

    gain: float = 0.0
    theta: float = 0.0
    nu: float = 0.0
    pairs: float = 1.0
    larger: float = 1.0

    def least(self, size: int) -> int:
        """Theta counts as the decimal that it is written as."""
        return math.ceil(1 + (size - 2) * Fraction(repr(self.theta)))

    def is_cooperative(self, size: int) -> bool:
        """Whether infected members do more together than apart, as bistability needs."""
        return size > 2 and self.larger > 0 and (self.theta > 0 or self.nu > 1)


@dataclass(frozen=True)
class Model:
    name: str = field(compare=False)
    states: States  # the first is the resting one
    active: States
    transitions: tuple[Transition, ...]  # their rates name only PARAMETERS, and none is 0
    shares_rate: bool = False  # a site divides its rate among its neighbours
    tuned: bool = False  # the kernel has a loop of this name, for plain networks
    group_options: tuple[str, ...] = ()  # if it spreads in groups, those that set its GroupRule
    strains: tuple[tuple[str, States], ...] = ()  # each name, and the states that carry it
    # Of a model file: its transitions as they are written, and the numbers that it names.
    written: tuple[Transition, ...] = field(default=(), compare=False)
    parameters: Values = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return self.name

    def uses(self, parameter: str) -> bool:
        return any(own.rate.power(parameter) for own in self.written or self.transitions)

    @property
    def numbered(self) -> tuple[str, ...]:
        """The states as the kernel numbers them: resting, active from the last, and the others."""
        resting, *rest = self.states
        return (resting, *self.active[::-1], *(own for own in rest if own not in self.active))

    @cached_property
    def founders(self) -> States:
        """The states of a start: the last active one, and any other that it could not lead to."""
        found: States = ()
        for state in self.active[::-1]:
            if not found or state not in self.reached([self.states[0], *found], found):
                found += (state,)
        return found

    def reached(self, first: Iterable[str], helpers: Collection[str]) -> set[str]:
        """The states that sites in the `first` can get to, beside each other and the `helpers`."""
        found, moves = set(first), self.written or self.transitions
        while True:
            beside = {None, *helpers, *found}
            more = {own.target for own in moves if own.source in found and own.by in beside}
            if more <= found:
                return found
            found |= more

    @property
    def is_one_contagion(self) -> bool:
        """Whether one active site is enough to start it."""
        return not self.strains and len(self.founders) == 1

    @property
    def state_bits(self) -> int:
        """Those that number an active state."""
        return (len(self.active) - 1).bit_length()

    @property
    def infections(self) -> list[Transition]:
        active = self.active
        return [t for t in self.transitions if t.source not in active and t.target in active]

    @property
    def spreads_like_sis(self) -> bool:
        """While few are infected: one active state, which ends of itself, among resting sites."""
        resting, infections = self.states[0], self.infections
        return len(self.active) == 1 and all(
            own in infections if own.by else own.source != resting for own in self.transitions
        )

    def recovery_rate(self, values: Values) -> float:
        """One over the mean time for which an infected site stays active."""
        stays = self.stays(values, self.active)
        return float(1 / sum(stays.values())) if stays else values["mu"]

    def attempts(self, values: Values) -> tuple[float, float]:
        """A site's on one neighbour before it recovers: over lambda, and at other rates. If an
        infection can begin in several states, they are of the one that lambda helps most."""
        found = []
        for first in dict.fromkeys(move.target for move in self.infections):
            stays, attempts = self.stays(values, self.active, first), [0.0, 0.0]
            for move in self.infections:
                fixed = not move.rate.power("lambda")
                rate = move.rate if fixed else move.rate.times(Rate.named("lambda", -1))
                attempts[fixed] += float(stays.get(move.by or "", 0)) * rate.value(values)
            found.append((attempts[0], attempts[1]))
        return max(found)

    def stays(
        self, values: Values, states: Collection[str], first: str | None = None
    ) -> dict[str, Fraction]:
        """The mean time that a newly infected site spends in each of these states before it leaves
        them. If it cannot leave alone, it has a neighbour in each inactive state. Empty if it
        cannot leave even so."""
        for helpers in ([None], [None, *(own for own in self.states if own not in self.active)]):
            moves = [t for t in self.transitions if t.by in helpers and t.source in states]
            if stays := _stays(moves, values, list(states), first or self.infections[0].target):
                return stays
        return {}

    def setting(self) -> str | dict[str, Any]:
        """The value of the option that gives this model."""
        if MODELS.get(self.name) == self:
            return self.name
        entries = {
            "name": self.name,
            "states": list(self.states),
            "active": list(self.active),
            "strains": {name: list(carriers) for name, carriers in self.strains},
            "parameters": dict(self.parameters),
            "transitions": [
                {"from": t.source, "to": t.target, **({"by": t.by} if t.by else {})}
                | {"rate": t.rate.setting()}
                for t in self.written
            ],
        }
        return {key: own for key, own in entries.items() if own}


def _stays(
    moves: list[Transition], values: Values, states: list[str], first: str
) -> dict[str, Fraction]:
    """What flows into each state flows out: Gauss-Jordan in fractions, alike on every machine."""
    rows = {
        state: dict.fromkeys(states, Fraction()) | {"": Fraction(state == first)}
        for state in states
    }
    for move in moves:
        rate = Fraction(move.value(values))
        rows[move.source][move.source] += rate
        if move.target in rows:
            rows[move.target][move.source] -= rate
    for state in states:
        if not (pivot := rows[state][state]):
            return {}
        own = rows[state] = {key: entry / pivot for key, entry in rows[state].items()}
        for other, row in rows.items():
            if other != state and (factor := row[state]):
                rows[other] = {key: entry - factor * own[key] for key, entry in row.items()}
    return {state: row[""] for state, row in rows.items()}


_LAMBDA, _MU, _ALPHA = map(Rate.named, PARAMETERS)
_INFECTION = Transition("S", "I", _LAMBDA, by="I")
_SIS = ("S", "I"), ("I",), (_INFECTION, Transition("I", "S", _MU))
_SIRS = (_INFECTION, Transition("I", "R", _MU), Transition("R", "S", _ALPHA))
MODELS = {
    model.name: model
    for model in (
        Model("sis", *_SIS, tuned=True),
        Model("cp", *_SIS, shares_rate=True, tuned=True),
        Model("sirs", ("S", "I", "R"), ("I",), _SIRS, tuned=True),
        Model("critical-mass", *_SIS, group_options=("group-gain", "theta", "group-lambda")),
        Model("nonlinear", *_SIS, group_options=("nu", "group-lambda")),
    )
}
SIS = MODELS["sis"]
GROUP_OPTIONS = {  # with the models that take each
    key: " or ".join(name for name, own in MODELS.items() if key in own.group_options)
    for model in MODELS.values()
    for key in model.group_options
}
