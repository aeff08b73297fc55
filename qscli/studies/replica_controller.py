"""The controller of the replica engine: from what the populations have measured, their next round.

Every other population starts with all sites infected, and the rest with one site in each copy.
While the starts still show, each round discards the window and measures a later one. After that the
window grows, or more populations join, until the errors meet the precision.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qscli.analysis import population_branches as branching
from qscli.analysis.branches import LEAST_LIFETIMES
from qscli.analysis.estimator import estimate
from qscli.analysis.population_verdict import Branch
from qscli.simulation.methods import METHODS
from qscli.simulation.moves import MoveTable
from qscli.studies.replica_plan import POPULATION, Planner, ReplicaPlan
from qscli.types.point_spec import LEAST_POPULATIONS, PointSpec
from qscli.types.populations import DEATHS, HALF, Evolve, PopulationRecord

_FAIR_TRY = 10**9  # moves, after which a point ends if its limit is out of reach
_SECOND_STREAMS = 1 << 20  # those of the populations that replace the low ones


@dataclass(frozen=True)
class ReplicaEnding:
    branches: Sequence[Branch]  # the upper comes first
    limit: str  # the option whose limit has ended the point, or would have
    needed: float  # moves in all, to meet the precision
    too_brief: bool  # to tell whether the point is bistable

    @property
    def converged(self) -> bool:
        return not self.too_brief and all(own.shortfall <= 1 for own in self.branches)


class ReplicaController:
    def __init__(self, spec: PointSpec, table: MoveTable) -> None:
        self._spec, self._sites = spec, table.sites
        self._planner = Planner(spec, table.rate, table.cost)

    def first_plan(self) -> ReplicaPlan:
        return self._planner.first()

    def order(self, plan: ReplicaPlan, name: str) -> Evolve:
        index = int(name.removeprefix(POPULATION))
        low, branch = index % 2 == 1, None
        if plan.divide and (low or plan.confined):
            branch = (1, plan.divide) if low else (plan.divide + 1, self._sites)
        seeded = not self._stays_in_place
        if low and plan.replaced:
            low, seeded, index = self._stays_in_place, True, index + _SECOND_STREAMS
        seconds = (self._spec.max_wall or math.inf) / plan.populations
        start = low, self._planner.seeding * (low and seeded)
        masks = plan.density, plan.relaxing_density
        return Evolve(index, plan.start, plan.end, *start, *masks, seconds, branch)

    @property
    def _stays_in_place(self) -> bool:
        """Under RBC a copy can linger for ages where nothing spreads well. Seeding would take the
        low copies out of just those places."""
        return self._spec.method == "rbc"

    def next_plan(
        self, plan: ReplicaPlan, records: Sequence[PopulationRecord]
    ) -> ReplicaPlan | ReplicaEnding:
        spec, planner, high, low = self._spec, self._planner, records[::2], records[1::2]
        plan = replace(plan, spent=plan.retired + sum(own.all_moves for own in records))
        plan = planner.thinned(plan, min(own.spacing for own in records))
        branches = [self._judge(plan, own) for own in ((high, low) if plan.divide else (records,))]
        least = LEAST_LIFETIMES / spec.recovery_rate
        fleeting = bool(plan.divide) and min(map(branching.lasted, (high, low))) < least
        biased = fleeting or any(own.is_biased for own in branches)
        following = (planner.relaxing if biased else planner.averaging)(plan, branches)
        if fleeting:
            following = replace(following, divide=0, divisible=False)
        too_brief = fleeting or (spec.may_be_bistable and biased and plan.end < least)
        limit = self._limit_met(plan, records)
        ending = ReplicaEnding(branches, limit, plan.spent + following.needed, too_brief)
        if ending.converged or limit == "--max-wall":
            return ending
        if biased and not (plan.divide or plan.replaced or too_brief):
            other = self._on_branches(plan, high, low) or self._other_start(plan, high, low)
            if other and plan.spent + other.needed <= planner.limit:
                return other
        given = spec.t_relax is not None if biased else spec.fixed_length
        if given or self._is_hopeless(plan, following):
            return ending
        return planner.within_limit(plan, following, records) or ending

    def _judge(self, plan: ReplicaPlan, chains: Sequence[PopulationRecord]) -> Branch:
        """A search accepts less of a point that has turned out expensive: see Allowance."""
        spec, precision = self._spec, self._spec.precision
        if allowance := spec.if_slow if plan.slow else spec.if_dear:
            spent = plan.spent >= allowance.least_events
            precision = max(precision, allowance.coarsest if spent else allowance.finest)
        return Branch(chains, *estimate(chains, spec.recovery_rate), precision)

    def _limit_met(self, plan: ReplicaPlan, records: Sequence[PopulationRecord]) -> str:
        if any(own.out_of_time for own in records):
            return "--max-wall"
        whole = plan.end - plan.start > 0.99 * self._planner.given_window(plan.populations)
        return "" if self._spec.fixed_length and whole else "--max-events"

    def _is_hopeless(self, plan: ReplicaPlan, following: ReplicaPlan) -> bool:
        """By two forecasts in a row, since one can be far too high by chance. Under a limit of the
        user's, a point always goes on."""
        spent, limit = plan.spent * plan.effort, self._planner.limit
        needed = min(plan.needed, following.needed) * plan.effort
        out_of_reach = spent >= _FAIR_TRY and spent + needed > limit
        return out_of_reach and limit != self._spec.max_events

    def _on_branches(
        self, plan: ReplicaPlan, high: branching.Chains, low: branching.Chains
    ) -> ReplicaPlan | None:
        """From here on a copy that leaves its branch is replaced. But where the lower branch dies
        out at once, RAT and SQS bring a copy back to the upper, and the way down belongs to it."""
        spec, rate = self._spec, self._spec.recovery_rate
        if not (spec.may_be_bistable and plan.divisible and branching.are_apart(high, low, rate)):
            return None
        plan = replace(
            plan,
            populations=max(plan.populations, 2 * LEAST_POPULATIONS),
            wanted=HALF,
            divide=branching.halfway(high, low),
            confined=branching.lives_long(low, rate) or not METHODS[spec.method].remembers,
        )
        plan = self._planner.later(plan)
        return replace(plan, needed=self._planner.cost(plan, [*high, *low]))

    def _other_start(
        self, plan: ReplicaPlan, high: branching.Chains, low: branching.Chains
    ) -> ReplicaPlan | None:
        """The same round again, if the low populations are held up where the true state never
        gets. Under RAT and SQS high ones take their place. Under RBC seeded ones do, since only a
        copy that has died out could linger as they have."""
        if self._stays_in_place:
            void = plan.slow and not branching.rate_of(high, DEATHS)
        else:
            void = METHODS[self._spec.method].remembers and branching.low_start_is_void(high, low)
        if not void:
            return None
        retired = sum(own.all_moves for own in low)
        plan = replace(plan, replaced=True, retired=retired, pending=plan.names[1::2])
        return replace(plan, needed=self._planner.cost(plan, high))
