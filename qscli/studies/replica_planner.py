"""Decides how many populations a point gets on the replica engine, and how long their rounds are.

The even populations start with all sites infected, and the odd ones with one site in each copy. The
constants here are choices. They decide the cost of a point, and not whether its errors hold.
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
from qscli.types.models import is_sandpile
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

POPULATION = "population-"  # the name of a population's job, before its number

# The first relaxation takes so many moves, but lasts for between these numbers of lifetimes of an
# infection.
_FIRST_MOVES, _FIRST_LIFETIMES = 5 * 10**5, (8, 500)
_SEEDING_LIFETIMES = 50  # the longest seeding of the low copies: see Evolve.seeding
_POPULATIONS = (LEAST_POPULATIONS, 8, MANY_CHAINS)  # the numbers to choose from
_WINDOW_SHARE = 0.4  # the least length of a window, as a share of the relaxation before it
_GROWTH = 1.15, 6.0  # the least and the most factor by which the window grows in a round
_REOPENING = 3.0  # a window that has to grow by a larger factor is discarded for a new one
# A bias without a known time scale is forecast to last for the first multiple of the populations'
# age, or for the second if the copies are frozen in different states.
_UNFORESEEN = 3, 100
# SPARSE masks repay their extra moves if the noise is over so many times that of independent
# copies.
_SHARED_NOISE = 2.0
# If the noise would stay below this share of the allowed error, DENSE masks shorten the relaxation.
_LOW_NOISE = 0.5
_LOOK = 1500  # the moves that take as much computing time as one look at a small network
_SEARCH_PATIENCE = 10  # a search allows so many times the work that it allows the event loop
# A point makes so many moves even if its precision is out of reach.
_MOVES_BEFORE_GIVING_UP = 10**9
_SECOND_STREAMS = 1 << 20  # added to the stream of a population that replaces a low one


@dataclass(frozen=True)
class ReplicaPlan(Plan):
    """One round of a point on the replica engine."""

    start: float = 0.0  # the simulated times at which the window begins and ends
    end: float = 0.0
    wanted: float = HALF  # the density of the masks in the window, unless `thinnest` is below HALF
    # The density that is used throughout if it is below HALF. Where looks come so often that they
    # take most of the computing time, thinner masks cost nothing.
    thinnest: float = HALF
    averaging: float = 0.0  # the forecast of the moves in the final window
    relaxed: float = 0.0  # the forecast of the time at which the final window can begin
    effort: float = 1.0  # the computing time of a move with its share of the looks, in plain moves
    confined: bool = False  # the upper branch of a bistable point is kept above `divide`
    mean_active: float = 0.0  # the mean of n at the end of the last round

    @property
    def names(self) -> list[str]:
        """The names of the populations."""
        return [f"{POPULATION}{index}" for index in range(self.chains)]

    @property
    def density(self) -> float:
        """The share of the copies that take each move in the window."""
        return self.wanted if self.thinnest == HALF else self.thinnest

    @property
    def relaxing_density(self) -> float:
        """The share of the copies that take each move before the window."""
        return max(self.wanted, HALF) if self.thinnest == HALF else self.thinnest

    def round(self, start: float, end: float) -> "ReplicaPlan":
        """Return the plan of a round in which all populations measure from `start` to `end`."""
        return replace(self, start=start, end=end, pending=self.names)


def limit_of(spec: PointSpec) -> float:
    """Return the limit on the moves of a point on the replica engine.

    The default allows as much computing time as the event loop's default does. It does not apply if
    the user has fixed both the relaxation and the average.
    """
    if spec.limited_by_search and spec.if_slow:
        return _SEARCH_PATIENCE * MOVES_PER_EVENT * spec.if_slow.max_events
    fixed = spec.fixed_length and spec.t_relax is not None
    return spec.max_events or (math.inf if fixed else MOVES_PER_EVENT * DEFAULT_MAX_EVENTS)


class ReplicaPlanner(Planner[ReplicaPlan, PopulationRecord]):
    """Plans the rounds of one point on the replica engine."""

    engine = REPLICAS
    _least_window = 0.0  # of an automatic length

    def __init__(self, spec: PointSpec, sites: int, rate: float, move_cost: float = 1.0) -> None:
        """`rate` is the number of moves in a unit of simulated time at the density HALF, and
        `move_cost` the relative computing time of a move. Both come from the table of moves."""
        self._spec, self._sites, self._rate, self._move_cost = spec, sites, rate, move_cost
        self._limit, lifetime = limit_of(spec), 1 / spec.recovery_rate
        self._first = ReplicaPlan(spec.chains or LEAST_POPULATIONS, [], effort=move_cost)
        if spec.method == "sqs":  # copies that share their moves could all lose a region at once
            self._first = self.thinned(self._first, lifetime / 3)
        rate = self._rate_at(self._first.density)
        least, most = _FIRST_LIFETIMES
        self._first_relaxation = min(max(_FIRST_MOVES / rate, least * lifetime), most * lifetime)
        affordable = self._limit / rate / self._first.chains / 8
        self.seeding = min(self._first_relaxation / 2, _SEEDING_LIFETIMES * lifetime, affordable)

    def first(self) -> ReplicaPlan:
        """Return the first round: a short relaxation and a window, shrunk to fit the limit."""
        spec, plan = self._spec, self._first
        window = self.given_window(plan.chains)
        start = max(self._first_relaxation, _WINDOW_SHARE * window)
        if spec.may_be_bistable:
            start = max(start, LEAST_LIFETIMES / spec.recovery_rate / 2)
        start = start if spec.t_relax is None else spec.t_relax
        plan = plan.round(
            start, start + (window or max(start, self._first_relaxation, self._least_window))
        )
        needed, seeding = self.cost(plan, []), self.cost(plan.round(0, 0), [])
        shrink = min((self._limit - seeding) / (needed - seeding), 1)
        return replace(plan.round(shrink * start, shrink * plan.end), needed=needed)

    def resumed(self, checkpoint: Arrays) -> tuple[ReplicaPlan, dict[str, Arrays]]:
        """Return the plan and the states of the populations in a checkpoint."""
        return ReplicaPlan(**from_array(checkpoint["plan"])), states_in(checkpoint)

    def names(self, plan: ReplicaPlan) -> list[str]:
        """Return the names of the populations."""
        return plan.names

    def job(self, plan: ReplicaPlan, name: str, states: States) -> Job:
        """Return the named population's job, with its start and any branch that confines it."""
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
        """Whether the low copies go without seeding. Under RBC a copy can linger for a very long
        time where nothing spreads well, and seeding would take the copies out of those places."""
        return self._spec.method == "rbc"

    def work(self, name: str, state: Arrays) -> Work:
        """Return the work that a population has done."""
        return population_work(state)

    def records(self, plan: ReplicaPlan, states: States) -> list[PopulationRecord]:
        """Return what each population has measured."""
        return [population_record(states[name]) for name in plan.names]

    def judge(
        self,
        plan: ReplicaPlan,
        chains: Sequence[PopulationRecord],
        states: States,
        precision: float,
    ) -> Branch:
        """Return the estimates and errors from these populations."""
        return judge_populations(chains, self._spec, precision)

    def with_findings(
        self, plan: ReplicaPlan, records: Sequence[PopulationRecord], branches: Sequence[Branch]
    ) -> ReplicaPlan:
        """Note the latest mean of n, and adapt the masks to the time between looks."""
        plan = replace(plan, mean_active=float(np.mean([chain.draws[-1] for chain in records])))
        return self.thinned(plan, min(chain.spacing for chain in records))

    def on_branches(
        self, plan: ReplicaPlan, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord]
    ) -> ReplicaPlan:
        """Return a new window, in which a copy that leaves its branch is replaced.

        Each branch gets at least LEAST_POPULATIONS. The upper branch is not confined under RAT and
        SQS if the lower one dies out quickly. The method itself then brings a copy back, and the
        way down is part of the upper branch.
        """
        spec, chains = self._spec, max(plan.chains, 2 * LEAST_POPULATIONS)
        confined = two_starts.lives_long(low, spec.recovery_rate) or spec.method not in REMEMBERING
        plan = self.later(replace(plan, chains=chains, wanted=HALF, confined=confined))
        return replace(plan, needed=self.cost(plan, [*high, *low]))

    def other_start(
        self, plan: ReplicaPlan, high: Sequence[PopulationRecord], low: Sequence[PopulationRecord]
    ) -> ReplicaPlan | None:
        """Return a round that replaces the low populations, or None if they should stay.

        Low copies can be held up in a state that the true QS state never reaches. Under RAT and
        SQS, high populations then take their place. Under RBC, seeded ones do if no high copy has
        died out, since only a copy that has died out could linger as the low ones have.

        A sandpile keeps its low copies. The heap of its high start melts too slowly for a test of
        drift, so only the difference between the starts shows it.
        """
        if is_sandpile(self._spec.model):
            return None
        if self._stays_in_place:
            void = plan.slow and not two_starts.rate_of(high, DEATHS)
        else:
            void = self._spec.method in REMEMBERING and two_starts.low_start_is_void(high, low)
        if not void:
            return None
        plan = replace(beginning_anew(plan, plan.names[1::2]), pending=plan.names[1::2])
        return replace(plan, replaced=True, needed=self.cost(plan, high))

    def limit(self, plan: ReplicaPlan) -> float:
        """Return the limit on the moves of the point."""
        return self._limit

    def limit_met(self, plan: ReplicaPlan, records: Sequence[PopulationRecord]) -> str:
        """Return the option whose limit has stopped a population or has shortened a length that the
        user gave, or "" if none has."""
        whole = plan.end - plan.start > 0.99 * self.given_window(plan.chains)
        whole &= plan.start >= 0.99 * (self._spec.t_relax or 0)
        return max(chain.limit for chain in records) or "--max-events" * (not whole)

    def is_hopeless(
        self, plan: ReplicaPlan, following: ReplicaPlan, branches: Sequence[Branch]
    ) -> bool:
        """Whether two forecasts in a row are beyond the limit, after _MOVES_BEFORE_GIVING_UP.

        One forecast can be far too high by chance. A point always goes on under a --max-events of
        the user's.
        """
        spent, needed = plan.spent * plan.effort, min(plan.needed, following.needed) * plan.effort
        out_of_reach = spent >= _MOVES_BEFORE_GIVING_UP and spent + needed > self._limit
        return out_of_reach and self._limit != self._spec.max_events

    def given_window(self, populations: int) -> float:
        """Return each population's share of the averaging time that --t-avg or --steps fixes, or 0
        if the length is automatic."""
        return (self._spec.t_avg or (self._spec.steps or 0) / self._rate) / populations

    def cost(self, plan: ReplicaPlan, records: Sequence[ChainSums]) -> float:
        """Return an upper bound on the moves of a round. Populations without a record are new."""
        ages = [chain.age for chain in records] + [-self.seeding] * (plan.chains - len(records))
        relaxing = sum(max(plan.start - age, 0) for age in ages)
        measuring = sum(plan.end - max(plan.start, age) for age in ages)
        return relaxing * self._rate_at(plan.relaxing_density) + measuring * self._rate_at(
            plan.density
        )

    def thinned(self, plan: ReplicaPlan, spacing: float) -> ReplicaPlan:
        """Return the plan with masks so thin that the moves between two looks, which are `spacing`
        apart, take about as much computing time as one look."""
        halvings = math.frexp(_LOOK / (self._move_cost * self._rate * spacing))[1]
        thinnest = HALF if self._spec.steps else np.clip(HALF * 0.5**halvings, SPARSEST, HALF)
        plan = replace(plan, thinnest=float(thinnest))
        return replace(plan, effort=self._move_cost + _LOOK / spacing / self._rate_at(plan.density))

    def later(self, plan: ReplicaPlan) -> ReplicaPlan:
        """Return a round with a new window, which begins where the plan's window ends."""
        window = self.given_window(plan.chains) or max(_WINDOW_SHARE * plan.end, self._least_window)
        return plan.round(plan.end, plan.end + window)

    def relaxing(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """Return a round that discards the window and measures a later one.

        A bias that fades as exp(-t / duration) is tolerable duration * ln(bias / TOLERATED_BIAS)
        after the start of the present window. The new window begins then, but at between one and
        three times the age of the populations.
        """
        worst = max(branches, key=lambda branch: branch.bias).most_biased
        residual, slow = worst.residual, plan.end * self._spec.recovery_rate > LEAST_LIFETIMES
        excess = math.log(np.clip(worst.bias / TOLERATED_BIAS, 1, 1e9))
        relaxed = foreseen = plan.start + residual.duration * excess
        noise = max(branch.within for branch in branches) * (DENSE / plan.density) ** NOISE_POWER
        wanted = DENSE if noise < _LOW_NOISE and not self._spec.steps else HALF
        forgetful = worst.term("memory") > max(TOLERATED_BIAS, worst.term("start"))
        if forgetful:  # only copies that share fewer moves let SQS's weights remember longer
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
        time = max(
            plan.chains * _WINDOW_SHARE * foreseen, most * self._window(plan, branches, most)
        )
        needed = rate * (plan.chains * (foreseen - plan.end) + time)
        return replace(following, needed=needed, averaging=rate * time, relaxed=foreseen)

    def averaging(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """Return a round with a longer window or with more populations, whichever costs less."""
        window, records = (
            plan.end - plan.start,
            [chain for branch in branches for chain in branch.chains],
        )

        def finished(populations: int) -> ReplicaPlan:
            end = plan.start + max(self._window(plan, branches, populations), window)
            return replace(plan, chains=populations).round(plan.start, end)

        more = [count for count in _POPULATIONS if count > plan.chains and not self._spec.chains]
        goal = min(
            map(finished, (plan.chains, *more)), key=lambda option: self.cost(option, records)
        )
        growth = (goal.end - goal.start) / window
        shared = any(
            branch.sharing > _SHARED_NOISE and branch.scatter > branch.term("unseen")
            for branch in branches
        )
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
        """Return the round `following` if it fits the limit. Otherwise return one that spends what
        is left, or None if that is too little."""
        left = self._limit - plan.spent
        if self.cost(following, records) <= left:
            return following
        age, window = min(chain.age for chain in records), plan.end - plan.start
        end = age + left / (plan.chains * self._rate_at(plan.density))
        start = plan.end if end - plan.end > window and not following.settled else plan.start
        if end - start < _GROWTH[0] * window or self._spec.fixed_length:
            return None
        return replace(plan.round(start, end), needed=following.needed)

    def _rate_at(self, density: float) -> float:
        """Return the moves in a unit of simulated time, with masks of this density."""
        return self._rate * HALF / density

    def _window(self, plan: ReplicaPlan, branches: Sequence[Branch], populations: int) -> float:
        """Return the window that each of so many populations needs to meet the precision."""
        longer = max(
            branch.longer(populations // len(branches), not branch.is_biased) for branch in branches
        )
        longer = longer if math.isfinite(longer) else _GROWTH[1]
        needed = longer * (plan.end - plan.start) * plan.chains / populations
        return self.given_window(populations) or needed
