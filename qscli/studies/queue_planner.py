"""Plans the rounds of a point on the queue engine.

The rounds are those of the replica engine. But the work goes with the infected sites, so it is
measured instead of known in advance, and the number of copies follows it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from qscli.analysis.verdict import Branch
from qscli.simulation.queue_population import BLOCKS, copies_for, queue_record, spacing_of
from qscli.simulation.slices import Job
from qscli.studies.planner import States, states_in
from qscli.studies.replica_planner import ReplicaPlan, ReplicaPlanner
from qscli.types.arrays import Arrays, from_array
from qscli.types.point_spec import MOVES_PER_EVENT, QUEUE, PointSpec
from qscli.types.populations import SPARSE, Evolve, PopulationRecord
from qscli.types.sums import Work

# These constants are choices that decide the cost of a point.
_STEP_COST = 4 * MOVES_PER_EVENT  # the computing time of a step, in moves of the replica engine
_MORE_COPIES = 4  # the factor on the copies where SQS's weights remember too little


@dataclass(frozen=True)
class QueuePlan(ReplicaPlan):
    """One round of a point on the queue engine."""

    copies: int = 0  # of each population, in this round's window


class QueuePlanner(ReplicaPlanner):
    """`period` is that of a contact list, or 0."""

    engine = QUEUE

    def __init__(self, spec: PointSpec, sites: int, period: float) -> None:
        self._period, copies = period, copies_for(sites, bool(period))
        super().__init__(spec, sites, 2 * copies * sites * spec.recovery_rate, _STEP_COST)
        self._first = QueuePlan(self._first.chains, [], copies=copies)
        least = BLOCKS * max(period, 2 * spacing_of(spec, period))
        self._first_relaxation = max(self._first_relaxation, least)
        if self._limit != spec.max_events:
            self._limit /= _STEP_COST

    def resumed(self, checkpoint: Arrays) -> tuple[ReplicaPlan, dict[str, Arrays]]:
        """Return the plan and the states of the populations in a checkpoint."""
        return QueuePlan(**from_array(checkpoint["plan"])), states_in(checkpoint)

    def job(self, plan: ReplicaPlan, name: str, states: States) -> Job:
        """Return the named population's job. Its limit holds where the forecast of its work
        fails."""
        job = super().job(plan, name, states)
        assert isinstance(plan, QueuePlan) and isinstance(job.order, Evolve)
        events = Work(*plan.ledger.get(name, ())).events + (self._limit - plan.spent) / plan.chains
        return job._replace(order=replace(job.order, copies=plan.copies, events=events))

    def records(self, plan: ReplicaPlan, states: States) -> list[PopulationRecord]:
        """Return what each population has measured."""
        return [queue_record(states[name], bool(self._period)) for name in plan.names]

    def with_findings(
        self, plan: ReplicaPlan, records: Sequence[PopulationRecord], branches: Sequence[Branch]
    ) -> ReplicaPlan:
        """Note the mean of n, and the steps that a unit of time takes."""
        self._rate = (
            max(chain.window_work.events / chain.duration for chain in records) or self._rate
        )
        return replace(plan, mean_active=max(float(chain.draws.mean()) for chain in records))

    def thinned(self, plan: ReplicaPlan, spacing: float) -> ReplicaPlan:
        """Return the plan as it is, since independent copies have no masks."""
        return plan

    def preparing(
        self, plan: ReplicaPlan, branches: Sequence[Branch], states: States
    ) -> ReplicaPlan | None:
        """Return a later window with more copies, if SQS has replaced some of far too few."""
        assert isinstance(plan, QueuePlan)
        replacing = self._spec.method == "sqs" and branches[0].absorptions
        if not replacing or self._copies(plan) < _MORE_COPIES * plan.copies:
            return None
        following = self._sized(self.later(plan))
        cost = self.cost(following, branches[0].chains) * self._copies(plan) / plan.copies
        return following if plan.spent + cost < self._limit and not branches[0].is_biased else None

    def relaxing(self, plan: ReplicaPlan, branches: Sequence[Branch]) -> ReplicaPlan:
        """Return a round that discards the window and measures a later one."""
        return self._sized(super().relaxing(plan, branches))

    def _copies(self, plan: ReplicaPlan) -> int:
        more = _MORE_COPIES if plan.wanted == SPARSE else 1
        return copies_for(plan.mean_active / more, bool(self._period))

    def _sized(self, following: ReplicaPlan) -> ReplicaPlan:
        """Return a round with a new window, with the copies that suit it."""
        assert isinstance(following, QueuePlan)
        return replace(following, copies=self._copies(following))

    def _rate_at(self, density: float) -> float:
        return self._rate
