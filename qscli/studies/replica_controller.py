"""The controller of the replica engine: from what the populations have measured, their next round.

Every other population starts with all sites infected, and the rest with one site in each copy.
While the starts still show, each round discards the window and measures a later one. After that the
window grows, or more populations join, until the errors meet the precision.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis import population_branches as branching
from qscli.analysis.branches import LEAST_LIFETIMES
from qscli.analysis.estimator import estimate
from qscli.analysis.population_verdict import TOLERATED_BIAS, Branch
from qscli.analysis.relaxation import RESOLVED, closing_time
from qscli.simulation.methods import METHODS
from qscli.types.point_spec import DEFAULT_MAX_EVENTS, LEAST_POPULATIONS, MOVES_PER_EVENT, PointSpec
from qscli.types.populations import DENSE, HALF, SPARSE, Evolve, PopulationRecord

POPULATION = "population-"  # followed by a number, it names one

# These decide what a point costs. Its errors hold whatever they are.
_BLINK, _FIRST_LIFETIMES = 5 * 10**5, (8, 500)  # the first relaxation: moves, within these bounds
_POPULATIONS = (LEAST_POPULATIONS, 8, 16)  # more would narrow Student's t by under 7%
_WINDOW = 0.4  # of the relaxation, at least
_GROWTH = 1.15, 6.0  # of the window in a round: the least and the most
_REOPENING = 3.0  # a window that has to grow so many times may as well be discarded
_SHARED = 2.0  # noise over its unshared part, from which SPARSE masks are worth their moves
_QUIET = 0.5  # of the allowed error: with less noise, DENSE masks shorten the relaxation
_NOISE_POWER = 1.5  # of the density, with which the shared noise of a window roughly goes
_FAIR_TRY = 10**9  # moves, after which a point ends if its limit is out of reach
_SEARCH_PATIENCE = 10  # a search allows a slow point so many times the work of the event loop
_SECOND_STREAMS = 1 << 20  # those of the populations that replace the low ones


@dataclass(frozen=True)
class ReplicaPlan:
    """It holds only plain values, and is stored in a checkpoint as JSON."""

    populations: int
    pending: list[str]
    start: float = 0.0  # of the window
    end: float = 0.0
    density: float = HALF
    spent: int = 0  # moves before this round
    needed: float = 0.0  # the forecast of those that are still to make, this round included
    averaging: float = 0.0  # the same of those in the last window
    settled: bool = False  # no bias shows, so the forecast is worth showing
    slow: bool = False  # a bias has outlasted LEAST_LIFETIMES
    high_only: bool = False
    retired: int = 0  # the moves of the low populations, once they have been replaced
    # Of a bistable point: the n between its branches, and whether the upper is kept above it.
    divide: int = 0
    confined: bool = False

    @property
    def names(self) -> list[str]:
        return [f"{POPULATION}{index}" for index in range(self.populations)]

    def round(self, start: float, end: float) -> "ReplicaPlan":
        return replace(self, start=start, end=end, pending=self.names)


@dataclass(frozen=True)
class ReplicaEnding:
    branches: Sequence[Branch]  # the upper comes first
    limit: str  # the option whose limit has ended the point, or would have
    needed: float  # moves in all, to meet the precision
    too_brief: bool  # to tell whether the point is bistable

    @property
    def converged(self) -> bool:
        return not self.too_brief and all(own.shortfall <= 1 for own in self.branches)


def limit_of(spec: PointSpec) -> float:
    """On the moves of a point. The default allows as much time as the event loop's does."""
    if spec.limited_by_search and spec.if_slow:
        return _SEARCH_PATIENCE * MOVES_PER_EVENT * spec.if_slow.max_events
    fixed = spec.fixed_length and spec.t_relax is not None
    return spec.max_events or (math.inf if fixed else MOVES_PER_EVENT * DEFAULT_MAX_EVENTS)


class ReplicaController:
    def __init__(self, spec: PointSpec, sites: int, rate: float) -> None:
        """`rate` is that of the moves, with HALF masks."""
        self._spec, self._sites, self._rate = spec, sites, rate
        self._limit, self._lifetime = limit_of(spec), 1 / spec.recovery_rate
        least, most = (lifetimes * self._lifetime for lifetimes in _FIRST_LIFETIMES)
        self._blink = float(np.clip(_BLINK / rate, least, most))

    def first_plan(self) -> ReplicaPlan:
        spec, plan = self._spec, ReplicaPlan(self._spec.chains or LEAST_POPULATIONS, [])
        window = self._given_window(plan.populations)
        start = max(self._blink, _WINDOW * window)
        if spec.may_be_bistable:
            start = max(start, LEAST_LIFETIMES * self._lifetime / 2)
        start = start if spec.t_relax is None else spec.t_relax
        plan = plan.round(start, start + (window or max(start, self._blink)))
        needed = self._cost(plan, [])
        shrink = min(self._limit / needed, 1)
        return replace(plan.round(shrink * start, shrink * plan.end), needed=needed)

    def order(self, plan: ReplicaPlan, name: str) -> Evolve:
        index = int(name.removeprefix(POPULATION))
        low, branch = index % 2 == 1, None
        if plan.divide and (low or plan.confined):
            branch = (1, plan.divide) if low else (plan.divide + 1, self._sites)
        if low and plan.high_only:
            low, index = False, index + _SECOND_STREAMS
        low_until = low * max(min(self._blink, plan.start) / 2, math.ulp(0))
        seconds = (self._spec.max_wall or math.inf) / plan.populations
        return Evolve(index, plan.start, plan.end, low_until, plan.density, seconds, branch)

    def next_plan(
        self, plan: ReplicaPlan, records: Sequence[PopulationRecord]
    ) -> ReplicaPlan | ReplicaEnding:
        spec, high, low = self._spec, records[::2], records[1::2]
        plan = replace(plan, spent=plan.retired + sum(own.all_moves for own in records))
        branches = [self._judge(plan, own) for own in ((high, low) if plan.divide else (records,))]
        biased = any(own.is_biased for own in branches)
        following = self._relaxing(plan, branches) if biased else self._averaging(plan, branches)
        least = LEAST_LIFETIMES * self._lifetime
        if plan.divide:
            brief = min(branching.lasted(high), branching.lasted(low)) < least
        else:
            brief = spec.may_be_bistable and biased and plan.end < least
        out_of_time = any(own.out_of_time for own in records)
        given = spec.fixed_length and plan.end - plan.start >= 0.99 * self._given_window(
            len(records)
        )
        limit = "--max-wall" if out_of_time else "" if given else "--max-events"
        ending = ReplicaEnding(branches, limit, plan.spent + following.needed, brief)
        if out_of_time or ending.converged:
            return ending
        if biased and not (plan.divide or plan.high_only or brief):
            other = self._on_branches(plan, high, low) or self._without_low(plan, high, low)
            if other and plan.spent + other.needed <= self._limit:
                return other
        waits = biased and spec.t_relax is None
        if (spec.fixed_length or biased) and not waits:
            return ending
        out_of_reach = plan.spent >= _FAIR_TRY and ending.needed > self._limit
        if (out_of_reach and self._limit != spec.max_events) or (
            brief and not biased and plan.end > least
        ):
            return ending
        if plan.spent + self._cost(following, records) <= self._limit:
            return following
        return self._last_round(plan, following, records) or ending

    def _judge(self, plan: ReplicaPlan, chains: Sequence[PopulationRecord]) -> Branch:
        """A search accepts less of a point that has turned out expensive: see Allowance."""
        spec, precision = self._spec, self._spec.precision
        if allowance := spec.if_slow if plan.slow else spec.if_dear:
            spent = plan.spent >= allowance.least_events
            precision = max(precision, allowance.coarsest if spent else allowance.finest)
        return Branch(chains, *estimate(chains, spec.recovery_rate), precision)

    def _given_window(self, populations: int) -> float:
        """Of each population, or 0 if its length is automatic."""
        spec = self._spec
        return (spec.t_avg or (spec.steps or 0) / self._rate) / populations

    def _cost(self, plan: ReplicaPlan, records: Sequence[PopulationRecord]) -> float:
        """The moves of a round, at most."""
        ages = [own.age for own in records] + [0.0] * (plan.populations - len(records))
        relaxing = sum(max(plan.start - age, 0) for age in ages) / max(plan.density, HALF)
        measuring = sum(plan.end - max(plan.start, age) for age in ages) / plan.density
        return (relaxing + measuring) * HALF * self._rate

    def _window(self, plan: ReplicaPlan, branches: Sequence[Branch], populations: int) -> float:
        """That each of so many populations needs."""
        longer = max(own.longer(populations // len(branches)) for own in branches)
        longer = longer if math.isfinite(longer) else _GROWTH[1]
        needed = longer * (plan.end - plan.start) * plan.populations / populations
        return self._given_window(populations) or needed

    def _relaxing(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """The next window, or a later one if that one could not show the bias to have faded."""
        worst = max(branches, key=lambda own: own.bias)
        residual, excess = worst.residual, math.log(min(worst.bias, 1e9) / TOLERATED_BIAS)
        relaxed = foreseen = plan.start + residual.duration * excess
        if not residual.resolved:
            sides = [[own for own in worst.chains if own.low == low] for low in (False, True)]
            foreseen = RESOLVED * closing_time([side for side in sides if side])
            relaxed = foreseen / RESOLVED
        start = float(np.clip(relaxed, plan.end, 3 * plan.end))
        window = self._given_window(plan.populations) or _WINDOW * start
        noise = max(own.within for own in branches) * (DENSE / plan.density) ** _NOISE_POWER
        quiet = noise < _QUIET and not self._spec.steps
        plan = replace(plan, density=DENSE if quiet else HALF, settled=False)
        rate = self._rate * HALF / plan.density
        start_needed, most = max(foreseen, start), _POPULATIONS[-1]
        averaging = max(
            plan.populations * _WINDOW * start_needed, most * self._window(plan, branches, most)
        )
        return replace(
            plan.round(start, start + window),
            needed=rate * (plan.populations * (start_needed - plan.end) + averaging),
            averaging=rate * averaging,
            slow=plan.slow or plan.end > LEAST_LIFETIMES * self._lifetime,
        )

    def _averaging(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """A longer window, or more populations, whichever costs less."""
        spec, window = self._spec, plan.end - plan.start
        records = [chain for own in branches for chain in own.chains]

        def finished(populations: int) -> ReplicaPlan:
            end = plan.start + max(self._window(plan, branches, populations), window)
            return replace(plan, populations=populations).round(plan.start, end)

        choices = [own for own in _POPULATIONS if own > plan.populations and not spec.chains]
        goal = min(
            map(finished, (plan.populations, *choices)), key=lambda own: self._cost(own, records)
        )
        growth = (goal.end - goal.start) / window
        following = replace(goal, density=min(plan.density, HALF))
        if growth * goal.populations > _REOPENING * plan.populations and any(
            own.sharing > _SHARED and own.scatter > own.term("unseen") for own in branches
        ):
            following = replace(following, density=SPARSE)
        growth *= (following.density / plan.density) ** _NOISE_POWER
        if growth > _REOPENING and spec.t_relax is None:
            count = goal.populations if growth <= _GROWTH[1] else plan.populations
            end = plan.end + min(growth, _GROWTH[1]) * window
            following = replace(following, populations=count).round(plan.end, end)
        else:
            least = _GROWTH[0] if goal.populations == plan.populations else 1
            following = following.round(
                plan.start, plan.start + min(max(growth, least), _GROWTH[1]) * window
            )
        needed = max(self._cost(goal, records), self._cost(following, records))
        return replace(following, needed=needed, averaging=needed, settled=True)

    def _last_round(
        self, plan: ReplicaPlan, following: ReplicaPlan, records: Sequence[PopulationRecord]
    ) -> ReplicaPlan | None:
        """What the limit leaves, if that is worth a round."""
        age, window = min(own.age for own in records), plan.end - plan.start
        end = age + (self._limit - plan.spent) / (plan.populations * self._rate)
        start = plan.end if end - plan.end > window and not following.settled else plan.start
        if end - start < _GROWTH[0] * window or self._spec.fixed_length:
            return None
        return replace(plan.round(start, end), density=HALF, needed=following.needed)

    def _on_branches(
        self, plan: ReplicaPlan, high: branching.Chains, low: branching.Chains
    ) -> ReplicaPlan | None:
        """From here on a copy that leaves its branch is replaced. But where the lower branch dies
        out at once, RAT and SQS bring a copy back to the upper, and the way down belongs to it."""
        spec = self._spec
        if not (spec.may_be_bistable and branching.are_apart(high, low, spec.recovery_rate)):
            return None
        plan = replace(
            plan,
            populations=max(plan.populations, 2 * LEAST_POPULATIONS),
            density=HALF,
            divide=branching.halfway(high, low),
            confined=branching.lives_long(low, spec.recovery_rate)
            or not METHODS[spec.method].remembers,
        )
        window = self._given_window(plan.populations) or _WINDOW * plan.end
        plan = plan.round(plan.end, plan.end + window)
        return replace(plan, needed=self._cost(plan, [*high, *low]))

    def _without_low(
        self, plan: ReplicaPlan, high: branching.Chains, low: branching.Chains
    ) -> ReplicaPlan | None:
        """The same round again, with populations from the high start in place of the low ones."""
        if not (METHODS[self._spec.method].remembers and branching.low_start_is_void(high, low)):
            return None
        retired = sum(own.all_moves for own in low)
        plan = replace(plan, high_only=True, retired=retired, pending=plan.names[1::2])
        return replace(plan, needed=self._cost(plan, high))
