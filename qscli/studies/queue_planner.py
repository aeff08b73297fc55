"""Plans the rounds of a point on the queue engine.

The rounds are those of the replica engine. But the work goes with the infected sites, so it is
measured instead of known in advance, and the number of copies follows it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from qscli.analysis.verdict import Branch
from qscli.errors import InputError
from qscli.simulation.queue_population import BLOCKS, copies_for, queue_record, spacing_of
from qscli.simulation.slices import Job
from qscli.studies.planner import States, beginning_anew, states_in
from qscli.studies.replica_planner import ReplicaPlan, ReplicaPlanner
from qscli.types.arrays import Arrays, from_array
from qscli.types.point_spec import MOVES_PER_EVENT, QUEUE, PointSpec
from qscli.types.populations import SPARSE, Evolve, PopulationRecord
from qscli.types.sums import Work

# These constants are choices that decide the cost of a point.
_STEP_COST = 4 * MOVES_PER_EVENT  # the computing time of a step, in moves of the replica engine
_LONGEST_PERIOD = 1e4  # in lifetimes of an infection; a point takes dozens of periods
_FIRST_BLOCKS = 3  # the least relaxation, in the shortest blocks
_MORE_COPIES = 4  # the factor on the copies where SQS's weights remember too little


@dataclass(frozen=True)
class QueuePlan(ReplicaPlan):
    """One round of a point on the queue engine."""

    copies: int = 0  # of each population
    thinning: float = 0.0  # the time in which the few copies of a high start shed their infections


class QueuePlanner(ReplicaPlanner):
    """`period` is that of a contact list, or 0."""

    engine = QUEUE

    def __init__(self, spec: PointSpec, sites: int, period: float) -> None:
        if period * spec.recovery_rate > _LONGEST_PERIOD:
            raise InputError(
                f"the contact list lasts {period:.12g}, which is over {_LONGEST_PERIOD:,.0f} times "
                f"the {1 / spec.recovery_rate:g} of an infection; give --mu per unit of its time"
            )
        self._period, copies = period, copies_for(sites, bool(period))
        super().__init__(spec, sites, 2 * copies * sites * spec.recovery_rate, _STEP_COST)
        self._first = QueuePlan(self._first.chains, [], copies=copies)
        block = max(period, 2 * spacing_of(spec, period))
        self._first_relaxation = max(self._first_relaxation, _FIRST_BLOCKS * block)
        self._least_window = BLOCKS * block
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
        seeding = job.order.seeding if job.order.low else max(job.order.seeding, plan.thinning)
        order = replace(job.order, copies=plan.copies, events=events, seeding=seeding)
        return job._replace(order=order)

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
        """Return a round that begins anew with more copies, if far more would fit and are needed.

        The populations cannot simply go on with more. Under SQS the plain mean of few copies is
        biased, so the change would look like a slow state.
        """
        assert isinstance(plan, QueuePlan)
        more = _MORE_COPIES if plan.wanted == SPARSE else 1
        copies, branch = copies_for(plan.mean_active / more, bool(self._period)), branches[0]
        needed = branch.shortfall > 1 or (self._spec.method == "sqs" and branch.absorptions)
        if not needed or plan.divide or copies < _MORE_COPIES * plan.copies:
            return None
        following = replace(beginning_anew(plan, plan.names), copies=copies, thinning=plan.start)
        cost = self.cost(following, []) * copies / plan.copies
        return following.round(plan.start, plan.end) if plan.spent + cost < self._limit else None

    def _rate_at(self, density: float) -> float:
        return self._rate
