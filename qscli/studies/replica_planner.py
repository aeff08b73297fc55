"""How many populations a point gets on the replica engine, and how long their rounds are.

Every other population starts with all sites infected, and the rest with one site in each copy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis import two_starts
from qscli.analysis.estimator import MANY_CHAINS
from qscli.analysis.judging import judge_populations
from qscli.analysis.relaxation import RESOLVED, closing_time
from qscli.analysis.two_starts import LEAST_LIFETIMES
from qscli.analysis.verdict import TOLERATED_BIAS, Branch
from qscli.simulation.population import population_record, population_work
from qscli.simulation.slices import Job
from qscli.studies.planner import Plan, Planner, States, beginning_anew, states_in
from qscli.types.arrays import Arrays, from_array
from qscli.types.point_spec import (
    DEFAULT_MAX_EVENTS,
    LEAST_POPULATIONS,
    MOVES_PER_EVENT,
    REMEMBERING,
    REPLICAS,
    PointSpec,
)
from qscli.types.populations import (
    DENSE,
    HALF,
    NOISE_POWER,
    SPARSE,
    SPARSEST,
    Evolve,
    PopulationRecord,
)
from qscli.types.sums import DEATHS, ChainSums, Work

POPULATION = "population-"  # followed by a number, it names one

_BLINK, _FIRST_LIFETIMES = 5 * 10**5, (8, 500)  # the first relaxation: moves, within these bounds
_SEEDING = 50  # lifetimes, at most
_POPULATIONS = (LEAST_POPULATIONS, 8, MANY_CHAINS)
_WINDOW = 0.4  # of the relaxation, at least
_GROWTH = 1.15, 6.0  # of the window in a round: the least and the most
_REOPENING = 3.0  # a window that has to grow so many times may as well be discarded
_UNFORESEEN = 3, 100  # times its age, that a bias without a time scale takes; and frozen copies
_SHARED = 2.0  # noise over its unshared part, from which SPARSE masks are worth their moves
_QUIET = 0.5  # of the allowed error: with less noise, DENSE masks shorten the relaxation
_LOOK = 1500  # moves that take as long as a look at a small network
_SEARCH_PATIENCE = 10  # a search allows a slow point so many times the work of the event loop
_FAIR_TRY = 10**9  # moves, after which a point ends if its limit is out of reach
_SECOND_STREAMS = 1 << 20  # those of the populations that replace the low ones


@dataclass(frozen=True)
class ReplicaPlan(Plan):
    start: float = 0.0  # of the window
    end: float = 0.0
    wanted: float = HALF  # the density of the masks in the window
    # Where looks come so often that they take most of the time, thinner masks cost nothing.
    thinnest: float = HALF
    averaging: float = 0.0  # the forecast of the moves in the last window
    relaxed: float = 0.0  # and that of the time at which that window can begin
    effort: float = 1.0  # the time of a move with its share of the looks, over that of a plain one
    confined: bool = False  # the upper branch of a bistable point is kept above `divide`
    mean_active: float = 0.0  # as of the last round

    @property
    def names(self) -> list[str]:
        return [f"{POPULATION}{index}" for index in range(self.chains)]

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


class ReplicaPlanner(Planner[ReplicaPlan, PopulationRecord]):
    engine = REPLICAS

    def __init__(self, spec: PointSpec, sites: int, rate: float, move_cost: float = 1.0) -> None:
        """`rate` and `move_cost` are those of the table of moves."""
        self._spec, self._sites, self._rate, self._move_cost = spec, sites, rate, move_cost
        self._limit, lifetime = limit_of(spec), 1 / spec.recovery_rate
        self._first = ReplicaPlan(spec.chains or LEAST_POPULATIONS, [], effort=move_cost)
        if spec.method == "sqs":  # copies that share their moves could all lose a region at once
            self._first = self.thinned(self._first, lifetime / 3)
        rate = self._rate_at(self._first.density)
        least, most = _FIRST_LIFETIMES
        self._blink = min(max(_BLINK / rate, least * lifetime), most * lifetime)
        affordable = self._limit / rate / self._first.chains / 8
        self.seeding = min(self._blink / 2, _SEEDING * lifetime, affordable)

    def first(self) -> ReplicaPlan:
        spec, plan = self._spec, self._first
        window = self.given_window(plan.chains)
        start = max(self._blink, _WINDOW * window)
        if spec.may_be_bistable:
            start = max(start, LEAST_LIFETIMES / spec.recovery_rate / 2)
        start = start if spec.t_relax is None else spec.t_relax
        plan = plan.round(start, start + (window or max(start, self._blink)))
        needed, seeding = self.cost(plan, []), self.cost(plan.round(0, 0), [])
        shrink = min((self._limit - seeding) / (needed - seeding), 1)
        return replace(plan.round(shrink * start, shrink * plan.end), needed=needed)

    def resumed(self, checkpoint: Arrays) -> tuple[ReplicaPlan, dict[str, Arrays]]:
        return ReplicaPlan(**from_array(checkpoint["plan"])), states_in(checkpoint)

    def names(self, plan: ReplicaPlan) -> list[str]:
        return plan.names

    def job(self, plan: ReplicaPlan, name: str, states: States) -> Job:
        index = int(name.removeprefix(POPULATION))
        low, branch = index % 2 == 1, None
        if plan.divide and (low or plan.confined):
            branch = (1, plan.divide) if low else (plan.divide + 1, self._sites)
        seeded = not self._stays_in_place
        if low and plan.replaced:
            low, seeded, index = self._stays_in_place, True, index + _SECOND_STREAMS
        seconds = (self._spec.max_wall or math.inf) / plan.chains
        start, masks = (low, self.seeding * (low and seeded)), (plan.density, plan.relaxing_density)
        order = Evolve(index, plan.start, plan.end, *start, *masks, seconds, branch)
        return Job(self._spec, order, states.get(name))

    @property
    def _stays_in_place(self) -> bool:
        """Under RBC a copy can linger for ages where nothing spreads well. Seeding would take the
        low copies out of just those places."""
        return self._spec.method == "rbc"

    def work(self, name: str, state: Arrays) -> Work:
        return population_work(state)

    def records(self, plan: ReplicaPlan, states: States) -> list[PopulationRecord]:
        return [population_record(states[name]) for name in plan.names]

    def judge(
        self,
        plan: ReplicaPlan,
        chains: Sequence[PopulationRecord],
        states: States,
        precision: float,
    ) -> Branch:
        return judge_populations(chains, self._spec, precision)

    def noting(
        self, plan: ReplicaPlan, records: Sequence[PopulationRecord], branches: Sequence[Branch]
    ) -> ReplicaPlan:
        plan = replace(plan, mean_active=float(np.mean([own.draws[-1] for own in records])))
        return self.thinned(plan, min(own.spacing for own in records))

    def on_branches(
        self, plan: ReplicaPlan, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord]
    ) -> ReplicaPlan:
        """From here on a copy that leaves its branch is replaced. But where the lower branch dies
        out at once, RAT and SQS bring a copy back to the upper, and the way down belongs to it."""
        spec, chains = self._spec, max(plan.chains, 2 * LEAST_POPULATIONS)
        confined = two_starts.lives_long(low, spec.recovery_rate) or spec.method not in REMEMBERING
        plan = self.later(replace(plan, chains=chains, wanted=HALF, confined=confined))
        return replace(plan, needed=self.cost(plan, [*high, *low]))

    def other_start(
        self, plan: ReplicaPlan, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord]
    ) -> ReplicaPlan | None:
        """The low populations can be held up where the true state never gets. Under RAT and SQS
        high ones take their place. Under RBC seeded ones do, since only a copy that has died out
        could linger as they have."""
        if self._stays_in_place:
            void = plan.slow and not two_starts.rate_of(high, DEATHS)
        else:
            void = self._spec.method in REMEMBERING and two_starts.low_start_is_void(high, low)
        if not void:
            return None
        plan = replace(beginning_anew(plan, plan.names[1::2]), pending=plan.names[1::2])
        return replace(plan, replaced=True, needed=self.cost(plan, high))

    def limit(self, plan: ReplicaPlan) -> float:
        return self._limit

    def limit_met(self, plan: ReplicaPlan, records: Sequence[PopulationRecord]) -> str:
        whole = plan.end - plan.start > 0.99 * self.given_window(plan.chains)
        whole &= plan.start >= 0.99 * (self._spec.t_relax or 0)
        return max(own.limit for own in records) or "--max-events" * (not whole)

    def is_hopeless(
        self, plan: ReplicaPlan, following: ReplicaPlan, branches: Sequence[Branch]
    ) -> bool:
        """By two forecasts in a row, since one can be far too high by chance. Under a limit of the
        user's, a point always goes on."""
        spent, needed = plan.spent * plan.effort, min(plan.needed, following.needed) * plan.effort
        out_of_reach = spent >= _FAIR_TRY and spent + needed > self._limit
        return out_of_reach and self._limit != self._spec.max_events

    def given_window(self, populations: int) -> float:
        """Of each population, or 0 if its length is automatic."""
        return (self._spec.t_avg or (self._spec.steps or 0) / self._rate) / populations

    def cost(self, plan: ReplicaPlan, records: Sequence[ChainSums]) -> float:
        """The moves of a round, at most."""
        ages = [own.age for own in records] + [-self.seeding] * (plan.chains - len(records))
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
        window = self.given_window(plan.chains) or _WINDOW * plan.end
        return plan.round(plan.end, plan.end + window)

    def relaxing(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """The next window, or a later one if that one could not show the bias to have faded."""
        worst = max(branches, key=lambda own: own.bias).most_biased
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
        plan = replace(plan, slow=plan.slow or slow)
        start = float(np.clip(relaxed, plan.end, 3 * plan.end))
        following = self.later(replace(plan, end=start, wanted=wanted, settled=False))
        foreseen, most, rate = (
            max(foreseen, start),
            _POPULATIONS[-1],
            self._rate_at(following.density),
        )
        time = max(plan.chains * _WINDOW * foreseen, most * self._window(plan, branches, most))
        needed = rate * (plan.chains * (foreseen - plan.end) + time)
        return replace(following, needed=needed, averaging=rate * time, relaxed=foreseen)

    def averaging(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """A longer window, or more populations, whichever costs less."""
        window, records = plan.end - plan.start, [chain for own in branches for chain in own.chains]

        def finished(populations: int) -> ReplicaPlan:
            end = plan.start + max(self._window(plan, branches, populations), window)
            return replace(plan, chains=populations).round(plan.start, end)

        more = [own for own in _POPULATIONS if own > plan.chains and not self._spec.chains]
        goal = min(map(finished, (plan.chains, *more)), key=lambda own: self.cost(own, records))
        growth = (goal.end - goal.start) / window
        shared = any(own.sharing > _SHARED and own.scatter > own.term("unseen") for own in branches)
        sparse = shared and growth * goal.chains > _REOPENING * plan.chains
        following = replace(goal, wanted=SPARSE if sparse else min(plan.wanted, HALF))
        growth *= (following.density / plan.density) ** NOISE_POWER
        if growth > _REOPENING and self._spec.t_relax is None:
            if growth > _GROWTH[1]:
                following = replace(following, chains=plan.chains)
            following = following.round(plan.end, plan.end + min(growth, _GROWTH[1]) * window)
        else:
            growth = np.clip(growth, _GROWTH[0] if goal.chains == plan.chains else 1, _GROWTH[1])
            following = following.round(plan.start, plan.start + float(growth) * window)
        needed = max(self.cost(goal, records), self.cost(following, records))
        return replace(following, needed=needed, averaging=needed, relaxed=plan.start, settled=True)

    def within_limit(
        self, plan: ReplicaPlan, following: ReplicaPlan, records: Sequence[PopulationRecord]
    ) -> ReplicaPlan | None:
        left = self._limit - plan.spent
        if self.cost(following, records) <= left:
            return following
        age, window = min(own.age for own in records), plan.end - plan.start
        end = age + left / (plan.chains * self._rate_at(plan.density))
        start = plan.end if end - plan.end > window and not following.settled else plan.start
        if end - start < _GROWTH[0] * window or self._spec.fixed_length:
            return None
        return replace(plan.round(start, end), needed=following.needed)

    def _rate_at(self, density: float) -> float:
        return self._rate * HALF / density

    def _window(self, plan: ReplicaPlan, branches: Sequence[Branch], populations: int) -> float:
        """That each of so many populations needs."""
        longer = max(
            own.longer(populations // len(branches), not own.is_biased) for own in branches
        )
        longer = longer if math.isfinite(longer) else _GROWTH[1]
        needed = longer * (plan.end - plan.start) * plan.chains / populations
        return self.given_window(populations) or needed
