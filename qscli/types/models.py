"""Epidemic models, each of which is a table of transitions between the states of a site.

This module imports nothing that is slow to load.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple, TypeGuard

from qscli.types.laws import Law
from qscli.types.rates import Rate, Values

PARAMETERS = ("lambda", "mu", "alpha")  # the rates that have a command-line option
MAX_STATES, MAX_TRANSITIONS, MAX_STRAINS = 16, 256, 8
States = tuple[str, ...]


class Transition(NamedTuple):
    """A site's change from the state `source` to the state `target`."""

    source: str
    target: str
    rate: Rate
    by: str | None = None  # if set, the rate applies once for each neighbour in this state
    time: Law | None = None  # the law of the wait, whose mean is one over the rate

    def value(self, values: Values) -> float:
        """Return the rate as a number, given the values of the parameters."""
        return self.rate.value(values)

    @property
    def is_healing(self) -> bool:
        """Whether the transition needs no neighbour and its rate contains mu. A vertex's factor of
        healing scales such transitions."""
        return self.by is None and self.rate.power("mu") != 0


class GroupRule(NamedTuple):
    """The rate at which a group infects its members.

    A group of m + 1 members, i of them infected, infects each susceptible member at the rate lambda
    (1 + gain (m - 1)) i^nu, if i is at least 1 + (m - 1) theta. That rate has one more factor,
    which is `pairs` if m is 1 and `larger` otherwise.
    """

    gain: float = 0.0
    theta: float = 0.0
    nu: float = 0.0
    pairs: float = 1.0
    larger: float = 1.0

    def least(self, size: int) -> int:
        """Return the fewest infected members with which a group of `size` members infects.

        That is ceil(1 + (size - 2) theta). Theta is taken as the exact decimal that it is written
        as, so that no rounding error moves the result.
        """
        return math.ceil(1 + (size - 2) * Fraction(repr(self.theta)))

    def is_cooperative(self, size: int) -> bool:
        """Whether the infected members of a group of `size` infect more together than they would
        apart, which bistability needs."""
        return size > 2 and self.larger > 0 and (self.theta > 0 or self.nu > 1)


@dataclass(frozen=True)
class Model:
    """An epidemic model: the states of a site, and the transitions between them.

    The sites in an `active` state count as infected, and n is their number.
    """

    name: str = field(compare=False)
    states: States  # the first is the resting state, such as S
    active: States
    transitions: tuple[Transition, ...]  # their rates name only PARAMETERS, and none is 0
    shares_rate: bool = False  # a site divides its rate among its neighbours (contact process)
    tuned: bool = False  # the kernel has a special loop for this model on plain networks
    group_options: tuple[str, ...] = ()  # the options that set the GroupRule of a group model
    strains: tuple[tuple[str, States], ...] = ()  # each name, and the states that carry it
    # A model file's transitions as they are written, and the numbers that the file gives names to.
    written: tuple[Transition, ...] = field(default=(), compare=False)
    parameters: Values = field(default_factory=dict, compare=False)

    def __str__(self) -> str:
        return self.name

    def uses(self, parameter: str) -> bool:
        """Whether the rate of any transition contains the named parameter."""
        return any(move.rate.power(parameter) for move in self.written or self.transitions)

    @property
    def numbered(self) -> tuple[str, ...]:
        """The states in the kernel's order: the resting state, the active states from the last to
        the first, and then the others."""
        resting, *rest = self.states
        return (resting, *self.active[::-1], *(state for state in rest if state not in self.active))

    @property
    def founders(self) -> States:
        """The active states that a start must contain: the last active state, and any other that
        could not arise from those already chosen."""
        found: States = ()
        for state in self.active[::-1]:
            if not found or state not in self.reached([self.states[0], *found], found):
                found += (state,)
        return found

    def reached(self, first: Iterable[str], helpers: Collection[str]) -> set[str]:
        """Return the states that sites can reach from the states `first`.

        A site's neighbours may be in any state that has been reached, or in one of the `helpers`.
        """
        found, moves = set(first), self.written or self.transitions
        while True:
            beside = {None, *helpers, *found}
            more = {move.target for move in moves if move.source in found and move.by in beside}
            if more <= found:
                return found
            found |= more

    def leading_to(self, ends: Iterable[str], usable: Collection[Transition]) -> set[str]:
        """Return the states from which the `usable` transitions can lead to one of `ends`."""
        found = set(ends)
        while more := {move.source for move in usable if move.target in found} - found:
            found |= more
        return found

    @property
    def dead_ends(self) -> States:
        """The states from which a site never returns to the resting one, such as R in SIR."""
        returning = self.leading_to(self.states[:1], self.transitions)
        return tuple(state for state in self.states if state not in returning)

    @property
    def always_ends(self) -> bool:
        """Whether the epidemic runs out of sites, so that it has no quasistationary state."""
        return bool(self.dead_ends)

    @property
    def is_one_contagion(self) -> bool:
        """Whether the model has no strains, and one active site can lead to every active state."""
        return not self.strains and len(self.founders) == 1

    @property
    def state_bits(self) -> int:
        """The number of bits that it takes to number the active states."""
        return (len(self.active) - 1).bit_length()

    @property
    def infections(self) -> list[Transition]:
        """The transitions from an inactive state to an active one."""
        active = self.active
        return [t for t in self.transitions if t.source not in active and t.target in active]

    @property
    def spreads_like_sis(self) -> bool:
        """Whether the model behaves as SIS does while few sites are infected.

        That needs a single active state, no transition by a neighbour other than an infection, and
        no spontaneous transition out of the resting state.
        """
        resting, infections = self.states[0], self.infections
        return len(self.active) == 1 and all(
            move in infections if move.by else move.source != resting for move in self.transitions
        )

    def recovery_rate(self, values: Values) -> float:
        """Return one over the mean time for which an infected site stays active, or mu if the site
        can never recover."""
        stays = self.stays(values, self.active)
        return float(1 / sum(stays.values())) if stays else values["mu"]

    def attempts(self, values: Values) -> tuple[float, float]:
        """Return the mean number of attempts that a site makes to infect one neighbour before it
        recovers, as a pair (a, b) for which that number is a lambda + b.

        If an infection can begin in several states, the pair is that of the state with the largest
        a.
        """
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
        """Return the mean time that a newly infected site spends in each of the `states` before it
        leaves that set.

        The site begins in `first`, by default the target of the first infection. If it cannot leave
        by itself, it is given a neighbour in each inactive state. The result is empty if it cannot
        leave even then.
        """
        for helpers in (
            [None],
            [None, *(state for state in self.states if state not in self.active)],
        ):
            moves = [t for t in self.transitions if t.by in helpers and t.source in states]
            if stays := _stays(moves, values, list(states), first or self.infections[0].target):
                return stays
        return {}

    def setting(self) -> str | dict[str, Any]:
        """Return the value of --model for this model: a name, or the contents of a model file."""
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
                | {"rate": t.rate.setting(), **({"time": str(t.time)} if t.time else {})}
                for t in self.written
            ],
        }
        return {key: entry for key, entry in entries.items() if entry}


@dataclass(frozen=True)
class ParticleModel(Model):
    """A process of particles with infinitely many absorbing states.

    Its moves involve three sites, so they are no `transitions`. Whether a site is active follows
    from the particles on it and beside it.
    """

    # True for a sandpile, whose lambda is the density of grains. False for the pair contact
    # process.
    topples: bool = False
    capacity: float = 1  # the most particles on a site

    def uses(self, parameter: str) -> bool:
        """Whether the named parameter is lambda or mu, which are the only ones."""
        return parameter in ("lambda", "mu")

    def recovery_rate(self, values: Values) -> float:
        """Return mu, the rate at which a pair is emptied or a site topples."""
        return values["mu"]

    @property
    def dead_ends(self) -> States:
        """No state, since every site can become active again."""
        return ()

    @property
    def founders(self) -> States:
        """The one active state."""
        return self.active


def is_sandpile(model: Model) -> TypeGuard[ParticleModel]:
    """Whether lambda is a density of grains, and so moves in steps of one over the sites."""
    return isinstance(model, ParticleModel) and model.topples


def _stays(
    moves: list[Transition], values: Values, states: list[str], first: str
) -> dict[str, Fraction]:
    """Solve for the mean time t_s in each state s, for a site that begins in `first`.

    What flows into a state flows out: t_s sum_r rate(s -> r) = [s = first] + sum_r t_r rate(r ->
    s). Gauss-Jordan elimination in fractions gives the same answer on every machine. The result is
    empty if the equations are singular.
    """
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
        pivot_row = rows[state] = {key: entry / pivot for key, entry in rows[state].items()}
        for other, row in rows.items():
            if other != state and (factor := row[state]):
                rows[other] = {key: entry - factor * pivot_row[key] for key, entry in row.items()}
    return {state: row[""] for state, row in rows.items()}


_LAMBDA, _MU, _ALPHA = map(Rate.named, PARAMETERS)
_INFECTION = Transition("S", "I", _LAMBDA, by="I")
_SIS = ("S", "I"), ("I",), (_INFECTION, Transition("I", "S", _MU))
_SIRS = (_INFECTION, Transition("I", "R", _MU), Transition("R", "S", _ALPHA))
_PARTICLES = ("inactive", "active"), ("active",), ()
MODELS = {
    model.name: model
    for model in (
        Model("sis", *_SIS, tuned=True),
        Model("cp", *_SIS, shares_rate=True, tuned=True),
        Model("sirs", ("S", "I", "R"), ("I",), _SIRS, tuned=True),
        Model("sir", ("S", "I", "R"), ("I",), _SIRS[:2]),
        Model("critical-mass", *_SIS, group_options=("group-gain", "theta", "group-lambda")),
        Model("nonlinear", *_SIS, group_options=("nu", "group-lambda")),
        ParticleModel("pcp", *_PARTICLES),
        ParticleModel("manna", *_PARTICLES, topples=True, capacity=math.inf),
        ParticleModel("restricted-manna", *_PARTICLES, topples=True, capacity=2),
    )
}
SIS = MODELS["sis"]
GROUP_OPTIONS = {  # each option of a group model, with the names of the models that take it
    key: " or ".join(name for name, other in MODELS.items() if key in other.group_options)
    for model in MODELS.values()
    for key in model.group_options
}
