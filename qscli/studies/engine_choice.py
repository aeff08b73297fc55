"""Runs a point on the engine that was asked for, or under `auto` on the one that will end sooner.

Each engine forecasts the work that it still needs, counted in moves, and each round goes to the
lower forecast. An engine that is set aside keeps its state. The forecasts follow from the
specification and from what has been simulated, so the choice is the same on every machine.

The constants here are choices that decide the cost of a point, and not whether its errors hold.
`python -m benchmarks.engines auto` compares `auto` with both engines.
"""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qscli.analysis.dominant_rate import LabelOf
from qscli.errors import InputError
from qscli.resources import installed_memory
from qscli.simulation.moves import move_table, table_memory
from qscli.simulation.population import population_memory
from qscli.simulation.site_order import site_order_of
from qscli.simulation.slices import Job, Outcome, reading_state
from qscli.studies.event_jobs import EventPlan
from qscli.studies.event_planner import FIRST_STEPS, EventPlanner
from qscli.studies.point_run import PointRun
from qscli.studies.queue_planner import QueuePlanner
from qscli.studies.replica_planner import ReplicaPlan, ReplicaPlanner, limit_of
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array
from qscli.types.estimates import Outlook, PointResult, Progress
from qscli.types.network import Network
from qscli.types.orders import Start
from qscli.types.point_spec import (
    EVENTS,
    MOVES_PER_EVENT,
    QUEUE,
    REPLICAS,
    PointSpec,
    beyond_events,
)

_CHOICE, _ASIDE = "choice", "aside"  # entries of a checkpoint, beside the running engine's
# The other engine is tried once the running one needs so many times that engine's first round.
_TRYING_FACTOR = 3
# A network is small if it has fewer moves than this in the lifetime of an infection. The replica
# engine then ends within seconds, and it resolves the rival regions that such networks often have.
# A point that may be bistable never counts as small, since the moves of groups cost too much.
_SMALL_NETWORK_MOVES = 2500
# `auto` does not try the replica engine if a population and its table take more bytes than this.
_MOST_MEMORY = 1 << 30
# The factor by which control variates lower the variance at the threshold of a random network.
_BEST_CONTROL_GAIN = 15
# The 512 copies of a population measure chi about as well as so many independent copies would.
_EFFECTIVE_COPIES = 100
# The factor on the replica engine's work as the event loop forecasts it. It allows for the event
# loop's forecast of its remaining events, which can be twice too high.
_FORECAST_MARGIN = 2
# A forecast of the event loop that is not final counts as at most so many times the work spent,
# unless even the best control variates could not lower it that far.
_PROVISIONAL_FACTOR = 10
# The time that the event loop averages for, over the time that copies relax for: 100 time scales of
# a slow state against 2.5.
_CHAIN_PER_RELAXATION = 40
_RELAXATION_TAUS = 40  # the autocorrelation times of relaxation, summed over the populations


@dataclass
class _Choice:
    """The engine that is running and the forecasts for both. A checkpoint stores these fields."""

    engine: str
    needed: dict[str, float]  # the moves still needed by each engine that could be chosen
    foreseen: float = 0.0  # the replica engine's moves in all, as the event loop forecasts them
    settled: bool = False  # the copies have relaxed, so `needed` is better than `foreseen`
    spent: dict[str, int] = field(default_factory=dict)  # the events of each engine that has run

    def forecast(self, engine: str) -> float:
        """Return the work that an engine still needs, in moves. It is infinite if ruled out."""
        needed = self.needed.get(engine, math.inf)
        if engine == EVENTS or self.settled:
            return needed
        return max(needed, self.foreseen - self.spent.get(REPLICAS, 0))


class EngineRun:
    """A running point that may change its engine between rounds. It is used as a PointRun is."""

    def __init__(
        self,
        network: Network,
        spec: PointSpec,
        checkpoint: Arrays | None = None,
        start: Start | None = None,
    ) -> None:
        self._network, self._start = network, start
        self._site_map = site_map = site_order_of(network).site_map
        self.spec = replace(
            spec, healing_scale=site_map.healing_scale, largest_group=site_map.largest_group
        )
        self._aside: Arrays | None = None
        if checkpoint is None:
            self._choice = self._first_choice()
        elif _CHOICE not in set(checkpoint):
            self._choice = _Choice(EVENTS, {EVENTS: 0})
        else:
            with reading_state():
                self._choice = _Choice(**from_array(checkpoint[_CHOICE]))
            others = [name for name in checkpoint if name.startswith(f"{_ASIDE}/")]
            self._aside = Below(checkpoint, _ASIDE) if others else None
            checkpoint = Folders({"": checkpoint}).replacing(dict.fromkeys([_CHOICE, *others]))
        self._run = self._open(checkpoint)

    def checkpoint(self) -> Arrays:
        """Return all that is needed to resume the point, with any engine that is set aside."""
        return self._with_choice(self._run.checkpoint(), self._choice, self._aside)

    @property
    def pending(self) -> list[str]:
        """The names of the jobs that have yet to finish this round."""
        return self._run.pending

    @property
    def spent(self) -> float:
        """The events of both engines so far, as --max-events counts them."""
        return self._run.spent + self._spent_elsewhere

    def job(self, name: str) -> Job:
        """Return the named job of this round, ready to run."""
        return self._run.job(name)

    def report(self, name: str, progress: Progress | None) -> None:
        """Note the progress of a running job. Any thread may call this."""
        self._run.report(name, progress)

    def receive(self, name: str, outcome: Outcome) -> None:
        """Take in the outcome of a slice of the named job."""
        self._run.receive(name, outcome)

    def progress(self) -> Progress:
        """Return the progress of the running engine, with the events of both engines."""
        progress = self._run.progress()
        return replace(progress, events=progress.events + self._spent_elsewhere)

    def decide(self, label_of: LabelOf) -> PointResult | None:
        """End a round. Return the point's result, or None if another round has been planned.

        The other engine takes over if its forecast is lower, or if the running engine has ended
        without converging. In both cases its forecast must be within the limit on events.
        """
        choice, run = self._choice, self._run
        result, other = run.decide(label_of), self._other
        if result is None and other in choice.needed:
            self._update_forecasts()
        left = self._user_limit - self.spent
        counted = choice.forecast(other) / (MOVES_PER_EVENT if other == EVENTS else 1)
        viable = counted < (left if other == EVENTS else min(left, limit_of(self.spec)))
        if result is None:
            untried = choice.engine == REPLICAS and EVENTS not in choice.spent
            least = self._to_outlast(run.plan) if untried else 0.0
            if viable and max(choice.forecast(other), least) < choice.forecast(choice.engine):
                self._switch(run.checkpoint())
            return None
        if viable and not (result.summary.converged or self.spec.max_wall):
            del choice.needed[choice.engine]
            self._switch(None)
            return None
        if result.chains is None:
            return result
        return replace(result, chains=self._with_choice(result.chains, choice, None))

    @staticmethod
    def _with_choice(running: Arrays, choice: _Choice, aside: Arrays | None) -> Arrays:
        folders = Folders({"": running, _ASIDE: aside or {}})
        return folders.replacing({_CHOICE: to_array(asdict(choice))})

    @property
    def _other(self) -> str:
        return EVENTS if self._choice.engine == REPLICAS else REPLICAS

    @property
    def _spent_elsewhere(self) -> int:
        return self._choice.spent.get(self._other, 0)

    @property
    def _user_limit(self) -> float:
        """The user's limit on both engines together. A search's limit is for each separately."""
        spec = self.spec
        return math.inf if spec.limited_by_search else spec.max_events or math.inf

    @property
    def _rate(self) -> float:
        """The moves of the replica engine in a unit of simulated time."""
        return move_table(self._network, self.spec).rate

    def _open(self, checkpoint: Arrays | None) -> PointRun[Any, Any]:
        spec = self.spec
        if math.isfinite(self._user_limit):
            spec = replace(spec, max_events=int(self._user_limit) - self._spent_elsewhere)
        sites = self._network.sites
        if self._choice.engine == EVENTS:
            return PointRun(
                self._site_map, spec, EventPlanner(spec, self._site_map, self._start), checkpoint
            )
        if self._choice.engine == QUEUE:
            period = self._network.schedule.period if self._network.schedule else 0.0
            return PointRun(self._site_map, spec, QueuePlanner(spec, sites, period), checkpoint)
        table = move_table(self._network, spec)
        planner = ReplicaPlanner(spec, sites, table.rate, table.cost)
        return PointRun(self._site_map, spec, planner, checkpoint)

    def _switch(self, state: Arrays | None) -> None:
        """Go over to the other engine, and set `state` aside for the one that was running."""
        choice = self._choice
        choice.spent[choice.engine], choice.engine = math.ceil(self._run.spent), self._other
        resumed, self._aside = self._aside, state
        self._run = self._open(resumed)

    def _first_choice(self) -> _Choice:
        """Choose the engine of the first round, from the options and the size of the network."""
        spec, network = self.spec, self._network
        if spec.engine == QUEUE:
            return _Choice(QUEUE, {QUEUE: 0})
        memory = population_memory(network.sites, spec) + table_memory(network)
        beyond = beyond_events(spec.model, network)
        if spec.engine == REPLICAS or beyond:
            if memory + network.nbytes > (installed := installed_memory()):
                remedy = f"only it takes {beyond}" if beyond else "use --engine events"
                raise InputError(
                    f"the replica engine needs {memory / 1e9:.3g} GB for this network, and there "
                    f"are {installed / 1e9:.3g} GB; {remedy}"
                )
            return _Choice(REPLICAS, {REPLICAS: 0})
        if spec.engine == EVENTS or spec.needs_events or memory > _MOST_MEMORY:
            return _Choice(EVENTS, {EVENTS: 0})
        events = self._untried_events
        # A site has two moves or more in a lifetime, so this bound needs no table of moves.
        replicas = _TRYING_FACTOR * self._first_round(2 * network.sites * spec.recovery_rate)
        if replicas < events and not spec.may_be_bistable:
            replicas = _TRYING_FACTOR * self._first_round(self._rate) * self._move_cost
            if replicas < min(events, self._user_limit):
                return _Choice(REPLICAS, {EVENTS: events, REPLICAS: replicas})
        return _Choice(EVENTS, {EVENTS: events, REPLICAS: replicas})

    @property
    def _untried_events(self) -> float:
        """The forecast for the event loop before it has run, in moves."""
        if self._is_small:
            return limit_of(self.spec)
        return (
            _TRYING_FACTOR
            * MOVES_PER_EVENT
            * max(FIRST_STEPS, self.spec.least_steps(self._network.sites))
        )

    @property
    def _move_cost(self) -> float:
        return move_table(self._network, self.spec).cost

    @property
    def _is_small(self) -> bool:
        if self._network.sites >= _SMALL_NETWORK_MOVES or self.spec.may_be_bistable:
            return False
        return self._rate < _SMALL_NETWORK_MOVES * self.spec.recovery_rate

    def _first_round(self, rate: float) -> float:
        """Return the moves of the replica engine's first round, at `rate` moves per unit time."""
        return ReplicaPlanner(self.spec, self._network.sites, rate).first().needed

    def _update_forecasts(self) -> None:
        """Forecast both engines anew, from the plan that the running engine has just made."""
        choice, plan, spent = self._choice, self._run.plan, math.ceil(self._run.spent)
        if isinstance(plan, ReplicaPlan):
            # Copies that are still relaxing differ, which is mistaken for noise to be averaged.
            unsure = plan.averaging if choice.foreseen and not plan.settled else 0
            # A relaxation that has not ended is as likely as not to take as long again.
            choice.needed[REPLICAS] = max(plan.needed - unsure, spent * bool(unsure)) * plan.effort
            choice.settled, choice.spent[REPLICAS] = plan.settled, spent
            if EVENTS not in choice.spent:
                choice.needed[EVENTS] = self._events_foreseen(plan)
        elif isinstance(plan, EventPlan) and plan.outlook:
            outlook = Outlook(*plan.outlook)
            events = outlook.events
            if not outlook.final:  # the event loop may need far less than it forecasts
                least = events / _BEST_CONTROL_GAIN if math.isfinite(events) else 0
                events = min(events, max(_PROVISIONAL_FACTOR * spent, least))
            choice.needed[EVENTS] = MOVES_PER_EVENT * events
            if REPLICAS not in choice.spent and self._is_small:
                choice.needed[EVENTS] = limit_of(self.spec)
                return
            choice.foreseen = _FORECAST_MARGIN * self._replicas_foreseen(
                outlook, choice.needed[EVENTS]
            )
        else:  # the chains are finding out whether the point is bistable, or have yet to measure
            choice.needed[EVENTS] = 0

    def _events_foreseen(self, plan: ReplicaPlan) -> float:
        """Return the least work, in moves, that the event loop would need for the <n> that the
        copies show. One history has about 2 <n> events in the lifetime of an infection.

        If that is far less than the populations need for their average, the event loop is tried at
        once.
        """
        events = 2 * plan.mean_active * self.spec.recovery_rate * _EFFECTIVE_COPIES / self._rate
        share = MOVES_PER_EVENT * events / _BEST_CONTROL_GAIN
        least = share * plan.averaging if math.isfinite(plan.averaging) else 0.0
        at_once = _TRYING_FACTOR * share < 1 and not self._is_small
        return least if at_once else max(least, self._untried_events)

    def _to_outlast(self, plan: ReplicaPlan) -> float:
        """Return the work, in moves, that the event loop would need to average over a slow state
        that has kept the copies relaxing until `plan.relaxed`. It is 0 without a slow state."""
        if not plan.slow:
            return 0.0
        time = _CHAIN_PER_RELAXATION * plan.relaxed
        return (
            _TRYING_FACTOR * MOVES_PER_EVENT * 2 * plan.mean_active * self.spec.recovery_rate * time
        )

    def _replicas_foreseen(self, outlook: Outlook, rival: float) -> float:
        """Return the moves that the replica engine would need, by the event loop's `outlook`.

        If a lower bound already reaches `rival`, the event loop's forecast, then that bound is
        returned and the table of moves is not built.
        """
        time = _RELAXATION_TAUS * outlook.tau + outlook.plain_time / _EFFECTIVE_COPIES
        rate = 2 * self._network.sites * self.spec.recovery_rate
        if (least := max(rate * time, _TRYING_FACTOR * self._first_round(rate))) >= rival:
            return least
        rate = self._rate
        return max(rate * time, _TRYING_FACTOR * self._first_round(rate)) * self._move_cost
