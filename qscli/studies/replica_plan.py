"""One round of a point on the replica engine, and how long and how large the next should be.

The constants here decide what a point costs. Its errors hold whatever they are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis.branches import LEAST_LIFETIMES
from qscli.analysis.population_verdict import TOLERATED_BIAS, Branch
from qscli.analysis.relaxation import RESOLVED, closing_time
from qscli.types.point_spec import DEFAULT_MAX_EVENTS, LEAST_POPULATIONS, MOVES_PER_EVENT, PointSpec
from qscli.types.populations import DENSE, HALF, NOISE_POWER, SPARSE, SPARSEST, PopulationRecord

POPULATION = "population-"  # followed by a number, it names one

_BLINK, _FIRST_LIFETIMES = 5 * 10**5, (8, 500)  # the first relaxation: moves, within these bounds
_SEEDING = 50  # lifetimes, at most
_POPULATIONS = (LEAST_POPULATIONS, 8, 16)  # more would narrow Student's t by under 7%
_WINDOW = 0.4  # of the relaxation, at least
_GROWTH = 1.15, 6.0  # of the window in a round: the least and the most
_REOPENING = 3.0  # a window that has to grow so many times may as well be discarded
_UNFORESEEN = 3, 100  # times its age, that a bias without a time scale takes; and frozen copies
_SHARED = 2.0  # noise over its unshared part, from which SPARSE masks are worth their moves
_QUIET = 0.5  # of the allowed error: with less noise, DENSE masks shorten the relaxation
_LOOK = 1500  # moves that take as long as a look at a small network
_SEARCH_PATIENCE = 10  # a search allows a slow point so many times the work of the event loop


@dataclass(frozen=True)
class ReplicaPlan:
    """It holds only plain values, and is stored in a checkpoint as JSON."""

    populations: int
    pending: list[str]
    start: float = 0.0  # of the window
    end: float = 0.0
    wanted: float = HALF  # the density of the masks in the window
    # Where looks come so often that they take most of the time, thinner masks cost nothing.
    thinnest: float = HALF
    spent: int = 0  # moves before this round
    needed: float = 0.0  # the forecast of those that are still to make, this round included
    averaging: float = 0.0  # the same of those in the last window
    relaxed: float = 0.0  # and that of the time at which that window can begin
    effort: float = 1.0  # the time of a move with its share of the looks, over that of a plain one
    settled: bool = False  # no bias shows, so the forecast is worth showing
    slow: bool = False  # a bias has outlasted LEAST_LIFETIMES
    subtle: bool = False  # the last bias is of a kind that the event loop would not notice
    replaced: bool = False  # the first low populations, by those of a start that tells more
    retired: int = 0  # the moves of those
    # Of a bistable point: the n between its branches, and whether the upper is kept above it.
    divide: int = 0
    confined: bool = False
    divisible: bool = True  # until a branch has turned out not to last

    @property
    def names(self) -> list[str]:
        return [f"{POPULATION}{index}" for index in range(self.populations)]

    @property
    def density(self) -> float:
        return self.wanted if self.thinnest == HALF else self.thinnest

    @property
    def relaxing_density(self) -> float:
        return max(self.wanted, HALF) if self.thinnest == HALF else self.thinnest

    def round(self, start: float, end: float) -> "ReplicaPlan":
        return replace(self, start=start, end=end, pending=self.names)


def limit_of(spec: PointSpec) -> float:
    """On the moves of a point. The default allows as much time as the event loop's does."""
    if spec.limited_by_search and spec.if_slow:
        return _SEARCH_PATIENCE * MOVES_PER_EVENT * spec.if_slow.max_events
    fixed = spec.fixed_length and spec.t_relax is not None
    return spec.max_events or (math.inf if fixed else MOVES_PER_EVENT * DEFAULT_MAX_EVENTS)


class Planner:
    def __init__(self, spec: PointSpec, rate: float, move_cost: float = 1.0) -> None:
        """`rate` and `move_cost` are those of the table of moves."""
        self._spec, self._rate, self._move_cost = spec, rate, move_cost
        self.limit, lifetime = limit_of(spec), 1 / spec.recovery_rate
        self._first = ReplicaPlan(spec.chains or LEAST_POPULATIONS, [], effort=move_cost)
        if spec.method == "sqs":  # copies that share their moves could all lose a region at once
            self._first = self.thinned(self._first, lifetime / 3)
        rate = self._rate_at(self._first.density)
        least, most = _FIRST_LIFETIMES
        self._blink = min(max(_BLINK / rate, least * lifetime), most * lifetime)
        affordable = self.limit / rate / self._first.populations / 8
        self.seeding = min(self._blink / 2, _SEEDING * lifetime, affordable)

    def first(self) -> ReplicaPlan:
        spec, plan = self._spec, self._first
        window = self.given_window(plan.populations)
        start = max(self._blink, _WINDOW * window)
        if spec.may_be_bistable:
            start = max(start, LEAST_LIFETIMES / spec.recovery_rate / 2)
        start = start if spec.t_relax is None else spec.t_relax
        plan = plan.round(start, start + (window or max(start, self._blink)))
        needed, seeding = self.cost(plan, []), self.cost(plan.round(0, 0), [])
        shrink = min((self.limit - seeding) / (needed - seeding), 1)
        return replace(plan.round(shrink * start, shrink * plan.end), needed=needed)

    def given_window(self, populations: int) -> float:
        """Of each population, or 0 if its length is automatic."""
        return (self._spec.t_avg or (self._spec.steps or 0) / self._rate) / populations

    def cost(self, plan: ReplicaPlan, records: Sequence[PopulationRecord]) -> float:
        """The moves of a round, at most."""
        ages = [own.age for own in records] + [-self.seeding] * (plan.populations - len(records))
        relaxing = sum(max(plan.start - age, 0) for age in ages)
        measuring = sum(plan.end - max(plan.start, age) for age in ages)
        return relaxing * self._rate_at(plan.relaxing_density) + measuring * self._rate_at(
            plan.density
        )

    def thinned(self, plan: ReplicaPlan, spacing: float) -> ReplicaPlan:
        """With masks at which the moves between looks so far apart take about as long as a look."""
        halvings = math.frexp(_LOOK / (self._move_cost * self._rate * spacing))[1]
        thinnest = HALF if self._spec.steps else np.clip(HALF * 0.5**halvings, SPARSEST, HALF)
        plan = replace(plan, thinnest=float(thinnest))
        return replace(plan, effort=self._move_cost + _LOOK / spacing / self._rate_at(plan.density))

    def later(self, plan: ReplicaPlan) -> ReplicaPlan:
        """The window after this one."""
        window = self.given_window(plan.populations) or _WINDOW * plan.end
        return plan.round(plan.end, plan.end + window)

    def relaxing(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """The next window, or a later one if that one could not show the bias to have faded."""
        worst = max(branches, key=lambda own: own.bias)
        residual, slow = worst.residual, plan.end * self._spec.recovery_rate > LEAST_LIFETIMES
        excess = math.log(np.clip(worst.bias / TOLERATED_BIAS, 1, 1e9))
        relaxed = foreseen = plan.start + residual.duration * excess
        noise = max(own.within for own in branches) * (DENSE / plan.density) ** NOISE_POWER
        wanted = DENSE if noise < _QUIET and not self._spec.steps else HALF
        forgetful = worst.term("memory") > max(TOLERATED_BIAS, worst.term("start"))
        if forgetful:  # copies that share less let SQS's weights remember longer, and nothing else
            foreseen, wanted = math.inf if plan.density <= SPARSE else foreseen, SPARSE
        elif not residual.resolved:
            relaxed = closing_time(worst.sides)
            foreseen = RESOLVED * relaxed or _UNFORESEEN[residual.frozen] * plan.end * slow
        plan = replace(plan, slow=plan.slow or slow, subtle=forgetful or residual.frozen)
        start = float(np.clip(relaxed, plan.end, 3 * plan.end))
        following = self.later(replace(plan, end=start, wanted=wanted, settled=False))
        foreseen, most, rate = (
            max(foreseen, start),
            _POPULATIONS[-1],
            self._rate_at(following.density),
        )
        time = max(plan.populations * _WINDOW * foreseen, most * self._window(plan, branches, most))
        needed = rate * (plan.populations * (foreseen - plan.end) + time)
        return replace(following, needed=needed, averaging=rate * time, relaxed=foreseen)

    def averaging(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """A longer window, or more populations, whichever costs less."""
        window, records = plan.end - plan.start, [chain for own in branches for chain in own.chains]

        def finished(populations: int) -> ReplicaPlan:
            end = plan.start + max(self._window(plan, branches, populations), window)
            return replace(plan, populations=populations).round(plan.start, end)

        more = [own for own in _POPULATIONS if own > plan.populations and not self._spec.chains]
        goal = min(
            map(finished, (plan.populations, *more)), key=lambda own: self.cost(own, records)
        )
        growth = (goal.end - goal.start) / window
        shared = any(own.sharing > _SHARED and own.scatter > own.term("unseen") for own in branches)
        sparse = shared and growth * goal.populations > _REOPENING * plan.populations
        following = replace(goal, wanted=SPARSE if sparse else min(plan.wanted, HALF))
        growth *= (following.density / plan.density) ** NOISE_POWER
        if growth > _REOPENING and self._spec.t_relax is None:
            if growth > _GROWTH[1]:
                following = replace(following, populations=plan.populations)
            following = following.round(plan.end, plan.end + min(growth, _GROWTH[1]) * window)
        else:
            growth = np.clip(
                growth, _GROWTH[0] if goal.populations == plan.populations else 1, _GROWTH[1]
            )
            following = following.round(plan.start, plan.start + float(growth) * window)
        needed = max(self.cost(goal, records), self.cost(following, records))
        return replace(following, needed=needed, averaging=needed, relaxed=plan.start, settled=True)

    def within_limit(
        self, plan: ReplicaPlan, following: ReplicaPlan, records: Sequence[PopulationRecord]
    ) -> ReplicaPlan | None:
        """The `following` round, or what the limit leaves after `plan` if that is worth a round."""
        left = self.limit - plan.spent
        if self.cost(following, records) <= left:
            return following
        age, window = min(own.age for own in records), plan.end - plan.start
        end = age + left / (plan.populations * self._rate_at(plan.density))
        start = plan.end if end - plan.end > window and not following.settled else plan.start
        if end - start < _GROWTH[0] * window or self._spec.fixed_length:
            return None
        return replace(plan.round(start, end), needed=following.needed)

    def _rate_at(self, density: float) -> float:
        return self._rate * HALF / density

    def _window(self, plan: ReplicaPlan, branches: Sequence[Branch], populations: int) -> float:
        """That each of so many populations needs."""
        longer = max(own.longer(populations // len(branches)) for own in branches)
        longer = longer if math.isfinite(longer) else _GROWTH[1]
        needed = longer * (plan.end - plan.start) * plan.populations / populations
        return self.given_window(populations) or needed
