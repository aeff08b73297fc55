"""A point on whichever engine serves it, or under `auto` on the one that will end sooner.

Each engine forecasts what it still needs, counted in moves, and each round goes to the lower
forecast. An engine that is set aside keeps its state. The forecasts follow from the specification
and from what has been simulated, so the choice is the same on every machine.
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
from qscli.simulation.slices import DAMAGE, Job, Outcome, damaged
from qscli.studies.event_jobs import EventPlan
from qscli.studies.event_planner import FIRST_STEPS, EventPlanner
from qscli.studies.point_run import PointRun
from qscli.studies.replica_planner import ReplicaPlan, ReplicaPlanner, limit_of
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array
from qscli.types.estimates import Outlook, PointResult, Progress
from qscli.types.network import Network
from qscli.types.orders import Start
from qscli.types.point_spec import EVENTS, MOVES_PER_EVENT, REPLICAS, PointSpec, beyond_events

_CHOICE, _ASIDE = "choice", "aside"  # in a checkpoint, beside the running engine's own entries
_SCOUTING = 3  # an engine is tried once the other needs so many times its first round
# On a network with fewer moves in a lifetime, the replica engine ends within seconds, and it
# resolves the rival regions that such networks often have. The moves of groups cost too much.
_SMALL = 2500
_MOST_MEMORY = 1 << 30  # bytes of a population and its table, beyond which `auto` does not try them
_BEST_CONTROLS = 15  # what control variates gain at the threshold of a random network
_EFFECTIVE_COPIES = 100  # of a population, for chi, where copies that shared nothing would be 512
_MARGIN = 2  # on what that foresees, since the event loop's forecast can be twice too high
_PROVISIONAL = 10  # times what it has spent, at most, that counts of a forecast which is not final
_CHAIN_PER_RELAXATION = 40  # a chain averages for 100 time scales, and copies relax for 2.5
_RELAXATION = 40  # autocorrelation times, over all populations


@dataclass
class _Choice:
    engine: str
    needed: dict[str, float]  # by each engine that could still be chosen
    foreseen: float = 0.0  # the moves of the replica engine in all, by what the event loop has seen
    settled: bool = False  # its own forecast is better than that, as its copies have relaxed
    spent: dict[str, int] = field(default_factory=dict)  # events, by each that has run

    def forecast(self, engine: str) -> float:
        own = self.needed.get(engine, math.inf)
        if engine == EVENTS or self.settled:
            return own
        return max(own, self.foreseen - self.spent.get(REPLICAS, 0))


class EngineRun:
    """Used as a PointRun is."""

    def __init__(
        self,
        network: Network,
        spec: PointSpec,
        checkpoint: Arrays | None = None,
        start: Start | None = None,
    ) -> None:
        self._network, self._start = network, start
        self._site_map = site_map = site_order_of(network).site_map
        self._spec = replace(
            spec, healing_scale=site_map.healing_scale, largest_group=site_map.largest_group
        )
        self._aside: Arrays | None = None
        if checkpoint is None:
            self._choice = self._first_choice()
        elif _CHOICE not in set(checkpoint):
            self._choice = _Choice(EVENTS, {EVENTS: 0})
        else:
            try:
                self._choice = _Choice(**from_array(checkpoint[_CHOICE]))
            except DAMAGE as error:
                raise damaged(error) from error
            others = [name for name in checkpoint if name.startswith(f"{_ASIDE}/")]
            self._aside = Below(checkpoint, _ASIDE) if others else None
            checkpoint = Folders({"": checkpoint}).replacing(dict.fromkeys([_CHOICE, *others]))
        self._run = self._open(checkpoint)

    def checkpoint(self) -> Arrays:
        return self._with_choice(self._run.checkpoint(), self._choice, self._aside)

    @property
    def pending(self) -> list[str]:
        return self._run.pending

    def job(self, name: str) -> Job:
        return self._run.job(name)

    def report(self, name: str, progress: Progress | None) -> None:
        self._run.report(name, progress)

    def receive(self, name: str, outcome: Outcome) -> None:
        self._run.receive(name, outcome)

    def progress(self) -> Progress:
        own = self._run.progress()
        return replace(own, events=own.events + self._spent_elsewhere)

    def decide(self, label_of: LabelOf) -> PointResult | None:
        choice, run = self._choice, self._run
        result, other = run.decide(label_of), self._other
        if result is None and other in choice.needed:
            self._update_forecasts()
        left = self._user_limit - run.spent - self._spent_elsewhere
        counted = choice.forecast(other) / (MOVES_PER_EVENT if other == EVENTS else 1)
        viable = counted < (left if other == EVENTS else min(left, limit_of(self._spec)))
        if result is None:
            untried = choice.engine == REPLICAS and EVENTS not in choice.spent
            least = self._to_outlast(run.plan) if untried else 0.0
            if viable and max(choice.forecast(other), least) < choice.forecast(choice.engine):
                self._switch(run.checkpoint())
            return None
        if viable and not (result.summary.converged or self._spec.max_wall):
            del choice.needed[choice.engine]
            self._switch(None)
            return None
        if result.chains is None:
            return result
        return replace(result, chains=self._with_choice(result.chains, choice, None))

    @staticmethod
    def _with_choice(own: Arrays, choice: _Choice, aside: Arrays | None) -> Arrays:
        folders = Folders({"": own, _ASIDE: aside or {}})
        return folders.replacing({_CHOICE: to_array(asdict(choice))})

    @property
    def _other(self) -> str:
        return EVENTS if self._choice.engine == REPLICAS else REPLICAS

    @property
    def _spent_elsewhere(self) -> int:
        return self._choice.spent.get(self._other, 0)

    @property
    def _user_limit(self) -> float:
        """A search's own limits hold for each engine by itself."""
        spec = self._spec
        return math.inf if spec.limited_by_search else spec.max_events or math.inf

    @property
    def _rate(self) -> float:
        return move_table(self._network, self._spec).rate

    def _open(self, checkpoint: Arrays | None) -> PointRun[Any, Any]:
        spec = self._spec
        if math.isfinite(self._user_limit):
            spec = replace(spec, max_events=int(self._user_limit) - self._spent_elsewhere)
        sites = self._network.sites
        if self._choice.engine == EVENTS:
            return PointRun(
                self._site_map, spec, EventPlanner(spec, self._site_map, self._start), checkpoint
            )
        table = move_table(self._network, spec)
        planner = ReplicaPlanner(spec, sites, table.rate, table.cost)
        return PointRun(self._site_map, spec, planner, checkpoint)

    def _switch(self, state: Arrays | None) -> None:
        choice = self._choice
        choice.spent[choice.engine], choice.engine = math.ceil(self._run.spent), self._other
        resumed, self._aside = self._aside, state
        self._run = self._open(resumed)

    def _first_choice(self) -> _Choice:
        spec, network = self._spec, self._network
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
        # A site has two moves or more in a lifetime, which spares a large network the table.
        replicas = _SCOUTING * self._first_round(2 * network.sites * spec.recovery_rate)
        if replicas < events and not spec.may_be_bistable:
            replicas = _SCOUTING * self._first_round(self._rate) * self._move_cost
            if replicas < min(events, self._user_limit):
                return _Choice(REPLICAS, {EVENTS: events, REPLICAS: replicas})
        return _Choice(EVENTS, {EVENTS: events, REPLICAS: replicas})

    @property
    def _untried_events(self) -> float:
        if self._is_small:
            return limit_of(self._spec)
        return (
            _SCOUTING
            * MOVES_PER_EVENT
            * max(FIRST_STEPS, self._spec.least_steps(self._network.sites))
        )

    @property
    def _move_cost(self) -> float:
        return move_table(self._network, self._spec).cost

    @property
    def _is_small(self) -> bool:
        if self._network.sites >= _SMALL or self._spec.may_be_bistable:
            return False
        return self._rate < _SMALL * self._spec.recovery_rate

    def _first_round(self, rate: float) -> float:
        return ReplicaPlanner(self._spec, self._network.sites, rate).first().needed

    def _update_forecasts(self) -> None:
        choice, plan, spent = self._choice, self._run.plan, math.ceil(self._run.spent)
        if isinstance(plan, ReplicaPlan):
            # Copies that are still on their way differ, which passes for noise to be averaged.
            unsure = plan.averaging if choice.foreseen and not plan.settled else 0
            # And a relaxation that has not ended is as likely as not to take as long again.
            choice.needed[REPLICAS] = max(plan.needed - unsure, spent * bool(unsure)) * plan.effort
            choice.settled, choice.spent[REPLICAS] = plan.settled, spent
            if EVENTS not in choice.spent:
                choice.needed[EVENTS] = self._events_foreseen(plan)
        elif isinstance(plan, EventPlan) and plan.outlook:
            outlook = Outlook(*plan.outlook)
            events = outlook.events
            if not outlook.final:  # it may well need far less
                least = events / _BEST_CONTROLS if math.isfinite(events) else 0
                events = min(events, max(_PROVISIONAL * spent, least))
            choice.needed[EVENTS] = MOVES_PER_EVENT * events
            if REPLICAS not in choice.spent and self._is_small:
                choice.needed[EVENTS] = limit_of(self._spec)
                return
            choice.foreseen = _MARGIN * self._replicas_foreseen(outlook, choice.needed[EVENTS])
        else:  # its chains are finding out whether the point is bistable, or have yet to measure
            choice.needed[EVENTS] = 0

    def _events_foreseen(self, plan: ReplicaPlan) -> float:
        """The least that the event loop would need, by the activity that the copies have shown.
        Where that is far less than their average takes, it is tried at once."""
        events = 2 * plan.mean_active * self._spec.recovery_rate * _EFFECTIVE_COPIES / self._rate
        share = MOVES_PER_EVENT * events / _BEST_CONTROLS
        least = share * plan.averaging if math.isfinite(plan.averaging) else 0.0
        at_once = _SCOUTING * share < 1 and not self._is_small
        return least if at_once else max(least, self._untried_events)

    def _to_outlast(self, plan: ReplicaPlan) -> float:
        """The moves that the event loop is taken to need, beside a state that keeps the copies
        relaxing for so long."""
        if not plan.slow:
            return 0.0
        time = _CHAIN_PER_RELAXATION * plan.relaxed
        return _SCOUTING * MOVES_PER_EVENT * 2 * plan.mean_active * self._spec.recovery_rate * time

    def _replicas_foreseen(self, outlook: Outlook, rival: float) -> float:
        """The moves that the replica engine would need, by what the event loop has seen."""
        time = _RELAXATION * outlook.tau + outlook.plain_time / _EFFECTIVE_COPIES
        rate = 2 * self._network.sites * self._spec.recovery_rate
        if (least := max(rate * time, _SCOUTING * self._first_round(rate))) >= rival:
            return least
        rate = self._rate
        return max(rate * time, _SCOUTING * self._first_round(rate)) * self._move_cost
