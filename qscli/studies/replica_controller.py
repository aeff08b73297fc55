"""The controller of the replica engine: from what the populations have measured, their next round.

Half of the populations start with every site infected, and half with one site in each copy. Any
other start lies between those, so a region that is too slow to have switched keeps them apart.
While a bias shows, each round discards the window and measures a later one. After that the window
grows, or more populations join, until the errors meet the precision.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis.branches import LEAST_LIFETIMES
from qscli.analysis.estimator import Estimate, estimate, widening
from qscli.analysis.relaxation import closing_time
from qscli.simulation.methods import METHODS
from qscli.types.point_spec import (
    CHI_FLOOR,
    DEFAULT_MAX_EVENTS,
    LEAST_POPULATIONS,
    MOVES_PER_EVENT,
    PointSpec,
)
from qscli.types.populations import DEATHS, ESCAPES, Evolve, PopulationRecord

POPULATION = "population-"  # followed by a number, it names one

# The first relaxation takes a blink, as far as that lies within so many lifetimes.
_BLINK, _FIRST_LIFETIMES = 5 * 10**5, (8, 500)
_POPULATIONS = (LEAST_POPULATIONS, 8, 16)  # more would narrow Student's t by under 7%
_WINDOW = 0.5  # of the relaxation, at least; as long as it where restarts can make the values creep
_BIAS = 0.5  # of the allowed error: a larger bias is waited out
_GROWTH = 1.15, 6.0  # of the window in a round: the least and the most
_REOPENING = 3.0  # a window that has to grow so many times may as well be discarded
_FAIR_TRY = 10**9  # moves, after which a point ends if its limit is out of reach
_SEARCH_PATIENCE = 5  # a search allows a slow point so many times the work of an event chain
_CROSSED = 0.1  # share of the copies, beyond which two branches do not count as apart
_SECOND_STREAMS = 1 << 20  # those of the populations that replace the low ones


@dataclass(frozen=True)
class ReplicaPlan:
    """It holds only plain values, and is stored in a checkpoint as JSON. Lengths are in moves."""

    populations: int
    start: int
    end: int
    pending: list[str]
    needed: float  # the forecast of the moves that are still to make, this round included
    expected: float = 0.0  # the moves in all, by the same forecast
    settled: bool = False  # no bias shows, so the forecast is worth showing
    slow: bool = False  # a bias has outlasted LEAST_LIFETIMES
    retired: int = 0  # the moves of populations that have been replaced
    high_only: bool = False
    # Of a bistable point: the n between its branches, and whether the upper is kept above it.
    divide: int = 0
    confined: bool = False

    @property
    def names(self) -> list[str]:
        return [f"{POPULATION}{index}" for index in range(self.populations)]

    @property
    def moves(self) -> int:
        """Once the round has ended."""
        return self.retired + self.populations * self.end


@dataclass(frozen=True)
class Branch:
    """The verdict on the populations of a point, or on those of one of its two branches."""

    chains: Sequence[PopulationRecord]
    estimates: Mapping[str, Estimate]
    precision: float

    def share(self, part: Callable[[Estimate], float]) -> float:
        """Of the error that the precision allows, that this part of an error takes at most."""
        scales = {"mean_active": 1.0, "chi": CHI_FLOOR}
        shares = [
            part(self.estimates[name]) / (self.precision * max(self.estimates[name].value, least))
            for name, least in scales.items()
        ]
        return max(shares) if all(map(math.isfinite, shares)) else math.inf

    @property
    def shortfall(self) -> float:
        return self.share(lambda own: own.error)

    @property
    def bias(self) -> float:
        return self.share(lambda own: own.bias)

    def longer(self, populations: int) -> float:
        """How many times as much the populations have to measure in all. Noise falls as the root
        of that, and the allowance for unseen states as that itself."""
        noise = (self.share(lambda own: own.scatter) * widening(populations)) ** 2
        unseen, room = self.share(lambda own: own.terms["unseen"]), 1 - min(self.bias, _BIAS) ** 2
        return (noise + math.sqrt(noise**2 + 4 * room * unseen**2)) / (2 * room)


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
    """On the moves of a point. A limit that the user has not set allows the same time as it does
    the event loop."""
    if spec.if_slow and spec.if_slow.max_events and spec.max_events:
        return _SEARCH_PATIENCE * MOVES_PER_EVENT * spec.if_slow.max_events
    fixed = spec.fixed_length and spec.t_relax is not None
    return spec.max_events or (math.inf if fixed else MOVES_PER_EVENT * DEFAULT_MAX_EVENTS)


class ReplicaController:
    def __init__(self, spec: PointSpec, sites: int, rate: float) -> None:
        """`rate` is that of the moves."""
        self._spec, self._sites, self._rate = spec, sites, rate
        self._lifetime = rate / spec.recovery_rate  # in moves
        self._limit = limit_of(spec)

    def first_plan(self) -> ReplicaPlan:
        spec = self._spec
        start = blink = float(np.clip(_BLINK / self._lifetime, *_FIRST_LIFETIMES)) * self._lifetime
        if spec.may_be_bistable:
            start = max(start, LEAST_LIFETIMES * self._lifetime / 2)
        plan = ReplicaPlan(spec.chains or LEAST_POPULATIONS, 0, 0, [], 0)
        if spec.t_relax is not None:
            start = spec.t_relax * self._rate
        window = self._given_window(plan.populations)
        if window and spec.t_relax is None:
            start = max(start, _WINDOW * window)
        end = start + (window or max(start, blink))
        shrink = min(self._limit / (plan.populations * end), 1)
        plan = self._round(plan, shrink * start, shrink * end)
        return replace(plan, needed=plan.populations * end, expected=plan.moves)

    def order(self, plan: ReplicaPlan, name: str) -> Evolve:
        index = int(name.removeprefix(POPULATION))
        low, branch = index % 2 == 1, None
        if plan.divide and (low or plan.confined):
            branch = (1, plan.divide) if low else (plan.divide + 1, self._sites)
        if low and plan.high_only:
            low, index = False, index + _SECOND_STREAMS
        seconds = (self._spec.max_wall or math.inf) / plan.populations
        return Evolve(index, low, plan.start, plan.end, seconds, branch)

    def next_plan(
        self, plan: ReplicaPlan, records: Sequence[PopulationRecord]
    ) -> ReplicaPlan | ReplicaEnding:
        spec, high, low = self._spec, records[::2], records[1::2]
        age, waits = plan.end / self._lifetime, spec.t_relax is None
        branches = [self._judge(plan, own) for own in ((high, low) if plan.divide else (records,))]
        apart = branches[0].bias > _BIAS and not plan.high_only
        undecided = spec.may_be_bistable and apart and age < LEAST_LIFETIMES
        needed, following = self._forecast(plan, branches)
        if apart and not plan.divide and self._is_bistable(high, low, age):
            return self._within_limit(self._on_branches(plan, high, low)) or self._ending(
                plan, branches, needed
            )
        if apart and not plan.divide and self._low_start_is_void(high, low, age):
            again = replace(plan, high_only=True, retired=plan.retired + len(low) * plan.end)
            if again.moves <= self._limit:
                return replace(again, pending=plan.names[1::2], needed=len(low) * plan.end)
        if (
            plan.divide
            and min(map(self.lasted, (high, low))) * spec.recovery_rate < LEAST_LIFETIMES
        ):
            undecided = True
        ending = self._ending(plan, branches, needed, undecided)
        biased = any(own.bias > _BIAS for own in branches)
        out_of_time = any(own.out_of_time for own in records)
        if ending.converged or out_of_time or (spec.fixed_length and not (biased and waits)):
            return ending
        hopeless = plan.moves >= _FAIR_TRY and plan.moves + needed > self._limit
        if hopeless and self._limit != spec.max_events:
            return ending
        return (
            self._within_limit(
                replace(following, needed=needed, expected=min(ending.needed, self._limit)), plan
            )
            or ending
        )

    def lasted(self, chains: Sequence[PopulationRecord]) -> float:
        """The time for which a copy has stayed on the branch of these populations. A restart keeps
        it on the lower branch, but what only restarts keep up is no upper one."""
        columns = (ESCAPES,) if chains[0].low else (ESCAPES, DEATHS)
        leaving = sum(_rate_of(chains, column) for column in columns)
        return min(chains[0].start + chains[0].duration, 1 / leaving if leaving else math.inf)

    def _judge(self, plan: ReplicaPlan, chains: Sequence[PopulationRecord]) -> Branch:
        """A search accepts less of a point that has turned out expensive: see Allowance."""
        spec, precision = self._spec, self._spec.precision
        if allowance := spec.if_slow if plan.slow else spec.if_dear:
            spent = plan.moves >= allowance.least_events
            precision = max(precision, allowance.coarsest if spent else allowance.finest)
        return Branch(chains, estimate(chains, spec.recovery_rate), precision)

    def _ending(
        self, plan: ReplicaPlan, branches: Sequence[Branch], needed: float, too_brief: bool = False
    ) -> ReplicaEnding:
        limit = ""
        if any(chain.out_of_time for own in branches for chain in own.chains):
            limit = "--max-wall"
        elif not self._spec.fixed_length or plan.moves + plan.populations > self._limit:
            limit = "--max-events"
        return ReplicaEnding(branches, limit, plan.moves + needed, too_brief)

    def _forecast(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> tuple[float, ReplicaPlan]:
        """The moves that the point still needs, and the next round towards them."""
        spec, count, window = self._spec, plan.populations, plan.end - plan.start
        chains = [chain for own in branches for chain in own.chains]
        creeping = METHODS[spec.method].remembers and any(own.absorptions for own in chains)
        least = 1.0 if creeping else _WINDOW

        def window_for(populations: int) -> float:
            longer = max(own.longer(populations // len(branches)) for own in branches)
            return self._given_window(populations) or longer * window * count / populations

        bias = max(own.bias for own in branches)
        if bias > _BIAS and spec.t_relax is None:
            closing = (
                closing_time(chains) * self._rate if bias < math.inf and not plan.divide else 0
            )
            if branches[0].share(lambda own: own.terms["start"]) <= _BIAS:
                closing = 0
            relaxed = plan.end + closing * max(math.log(min(bias, 1e300) / _BIAS) - 1, 0)
            slow = plan.slow or plan.start > LEAST_LIFETIMES * self._lifetime
            ahead = min(plan.end + (relaxed - plan.end) / 2, 3 * plan.end)
            needed = count * (relaxed + max(least * relaxed, window_for(count)) - plan.end)
            end = ahead + (self._given_window(count) or least * ahead)
            return needed, replace(self._round(plan, ahead, end), settled=False, slow=slow)

        def cost(populations: int) -> float:
            return populations * (plan.start + max(window_for(populations), window))

        choices = [count] if spec.chains else [own for own in _POPULATIONS if own >= count]
        best = min(choices, key=cost)
        needed, growth = cost(best) - count * plan.end, window_for(best) / window
        if growth > _REOPENING and spec.t_relax is None:
            end = plan.end + min(growth, _GROWTH[1]) * window
            joining = best if growth <= _GROWTH[1] else count
            following = self._round(replace(plan, populations=joining), plan.end, end)
        else:
            growth = min(max(growth, _GROWTH[0] if best == count else 1), _GROWTH[1])
            following = self._round(
                replace(plan, populations=best), plan.start, plan.start + growth * window
            )
        needed = max(needed, following.moves - plan.moves)
        return needed, replace(following, settled=math.isfinite(needed))

    def _given_window(self, populations: int) -> float:
        """Of each population, or 0 if its length is automatic."""
        total = self._spec.steps or (self._spec.t_avg or 0) * self._rate
        return max(total / populations, 1) if self._spec.fixed_length else 0

    @staticmethod
    def _round(plan: ReplicaPlan, start: float, end: float) -> ReplicaPlan:
        return replace(
            plan, start=int(start), end=max(int(end), int(start) + 1), pending=plan.names
        )

    def _within_limit(
        self, plan: ReplicaPlan, last: ReplicaPlan | None = None
    ) -> ReplicaPlan | None:
        """The round as it is, a shorter one that extends the `last` window, or none."""
        if plan.moves <= self._limit:
            return plan
        if last is None:
            return None
        end = int((self._limit - last.retired) / last.populations)
        start = (
            last.end if end - last.end > last.end - last.start and not plan.settled else last.start
        )
        if end - start < _GROWTH[0] * (last.end - last.start) or self._spec.fixed_length:
            return None
        return replace(self._round(last, start, end), needed=plan.needed, expected=self._limit)

    def _is_bistable(
        self, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord], age: float
    ) -> bool:
        if not self._spec.may_be_bistable or age < LEAST_LIFETIMES:
            return False
        divide = _halfway(high, low)
        crossed = 1 - _share_up_to(low, divide), _share_up_to(high, divide)
        return max(crossed) < _CROSSED and self._lives_long(high)

    def _on_branches(
        self, plan: ReplicaPlan, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord]
    ) -> ReplicaPlan:
        """From here on a copy that leaves its branch is replaced. But where the lower branch dies
        out at once, RAT and SQS bring a copy back to the upper, and the way down belongs to it."""
        spec = self._spec
        confined = self._lives_long(low) or not METHODS[spec.method].remembers
        count = max(plan.populations, 2 * LEAST_POPULATIONS)
        plan = replace(plan, populations=count, divide=_halfway(high, low), confined=confined)
        window = self._given_window(count) or (plan.end - plan.start) / 2
        following = self._round(plan, plan.end, plan.end + window)
        return replace(following, needed=count * following.end)

    def _lives_long(self, chains: Sequence[PopulationRecord]) -> bool:
        return _rate_of(chains, DEATHS) * LEAST_LIFETIMES <= self._spec.recovery_rate

    def _low_start_is_void(
        self, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord], age: float
    ) -> bool:
        """RAT and SQS can keep themselves in a state that dies out sooner than their true one. Once
        every copy of the high start has died out too, no region is left that has never switched."""
        deaths = _rate_of(high, DEATHS)
        all_died = deaths * age / self._spec.recovery_rate > math.log(len(high) * high[0].copies)
        remembers = METHODS[self._spec.method].remembers
        return remembers and all_died and _rate_of(low, DEATHS) > 2 * deaths


def _rate_of(chains: Sequence[PopulationRecord], column: int) -> float:
    return sum(own.rate_of(column) for own in chains) / len(chains)


def _halfway(high: Sequence[PopulationRecord], low: Sequence[PopulationRecord]) -> int:
    return int(sum(float(np.mean([own.draws.mean() for own in side])) for side in (high, low)) / 2)


def _share_up_to(chains: Sequence[PopulationRecord], n: int) -> float:
    return float(np.mean([own.histogram[: n + 1].sum() / own.histogram.sum() for own in chains]))
