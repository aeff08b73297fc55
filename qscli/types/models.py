"""A model is a table of transitions between the states of a site. Nothing heavy is imported."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

PARAMETERS = ("lambda", "mu", "alpha")  # the rates that are options
MAX_STATES, MAX_TRANSITIONS = 16, 256
Values = Mapping[str, float]  # of the parameters


class Transition(NamedTuple):
    source: str
    target: str
    rate: float | str  # a number, or one of PARAMETERS
    by: str | None = None  # the rate is for each neighbour in this state

    def value(self, values: Values) -> float:
        return values[self.rate] if isinstance(self.rate, str) else self.rate


class GroupRule(NamedTuple):
    """A group of m + 1 members, i of them infected, infects each susceptible one at the rate
    lambda (1 + gain (m - 1)) i^nu, if i is at least 1 + (m - 1) theta."""

    gain: float = 0.0
    theta: float = 0.0
    nu: float = 0.0

    def least(self, size: int) -> int:
        """Theta counts as the decimal that it is written as."""
        return math.ceil(1 + (size - 2) * Fraction(repr(self.theta)))

    def is_cooperative(self, size: int) -> bool:
        """Whether infected members do more together than apart, as bistability needs."""
        return size > 2 and (self.theta > 0 or self.nu > 1)


@dataclass(frozen=True)
class Model:
    name: str = field(compare=False)
    states: tuple[str, ...]  # the first is the resting one
    active: tuple[str, ...]  # a run starts in the last
    transitions: tuple[Transition, ...]
    shares_rate: bool = False  # a site divides its rate among its neighbours
    tuned: bool = False  # the kernel has a loop of this name, for plain networks
    group_options: tuple[str, ...] = ()  # if it spreads in groups, those that set its GroupRule

    def __str__(self) -> str:
        return self.name

    def uses(self, parameter: str) -> bool:
        return any(own.rate == parameter for own in self.transitions)

    @property
    def numbered(self) -> tuple[str, ...]:
        """The states as the kernel numbers them: resting, active from the last, and the others."""
        resting, *rest = self.states
        return (resting, *self.active[::-1], *(own for own in rest if own not in self.active))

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
        """A site's on one neighbour before it recovers: over lambda, and at other rates."""
        stays, attempts = self.stays(values, self.active), [0.0, 0.0]
        for move in self.infections:
            fixed = move.rate != "lambda"
            rate = move.value(values) if fixed else 1
            attempts[fixed] += float(stays.get(move.by or "", 0)) * rate
        return attempts[0], attempts[1]

    def stays(self, values: Values, states: Collection[str]) -> dict[str, Fraction]:
        """The mean time that a newly infected site spends in each of these states before it leaves
        them. If it cannot leave alone, it has a neighbour in each inactive state. Empty if it
        cannot leave even so."""
        for helpers in ([None], [None, *(own for own in self.states if own not in self.active)]):
            moves = [t for t in self.transitions if t.by in helpers and t.source in states]
            if stays := _stays(moves, values, list(states), self.infections[0].target):
                return stays
        return {}

    def setting(self) -> str | dict[str, Any]:
        """The value of the option that gives this model."""
        if MODELS.get(self.name) == self:
            return self.name
        return {
            "name": self.name,
            "states": list(self.states),
            "active": list(self.active),
            "transitions": [
                {"from": t.source, "to": t.target, **({"by": t.by} if t.by else {}), "rate": t.rate}
                for t in self.transitions
            ],
        }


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


_INFECTION = Transition("S", "I", "lambda", by="I")
_SIS = ("S", "I"), ("I",), (_INFECTION, Transition("I", "S", "mu"))
_SIRS = (_INFECTION, Transition("I", "R", "mu"), Transition("R", "S", "alpha"))
MODELS = {
    model.name: model
    for model in (
        Model("sis", *_SIS, tuned=True),
        Model("cp", *_SIS, shares_rate=True, tuned=True),
        Model("sirs", ("S", "I", "R"), ("I",), _SIRS, tuned=True),
        Model("critical-mass", *_SIS, group_options=("group-gain", "theta")),
        Model("nonlinear", *_SIS, group_options=("nu",)),
    )
}
SIS = MODELS["sis"]
GROUP_OPTIONS = {key: name for name, model in MODELS.items() for key in model.group_options}
