"""A point while it runs: its plan, the latest state of each chain, and its checkpoint."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from qscli.analysis.slow_states import REACTIVATION_STEPS
from qscli.errors import InputError
from qscli.simulation import probes
from qscli.simulation.chain import chain_record, infected_sites
from qscli.simulation.coupling import trials_record
from qscli.simulation.slices import DAMAGE, Job, Outcome, damaged
from qscli.studies import checkpoint_format_1
from qscli.studies.branch_controller import BranchController
from qscli.studies.controller import Controller, Ending
from qscli.studies.plan_of_round import (
    BRANCHES,
    CHAIN,
    CROSS_CHECK,
    EXTINCTION,
    HELD,
    PILOT,
    REACTIVATION,
    TRIALS,
    Plan,
    cross_check_spec,
    measuring_order,
    trials_order,
)
from qscli.studies.point_result import result_of
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array
from qscli.types.estimates import Outlook, PointResult, Progress
from qscli.types.orders import Extinguish, Order, Reactivate, Start
from qscli.types.point_spec import PointSpec
from qscli.types.records import PointRecords, SiteMap, TrialsRecord

_STARTS = "starts"  # the sites of the regions that forks enclose or hold
_EXTINCTION_STEPS = (5 * 10**5, 4000)  # at least, and for each infected site


class PointRun:
    """Run `job(name)` for each name in `pending`, in any order, and `receive` what comes of it.
    When none is pending, `decide` begins the next round or gives the result."""

    def __init__(
        self,
        site_map: SiteMap,
        spec: PointSpec,
        checkpoint: Arrays | None = None,
        start: Start | None = None,
    ):
        spec = replace(
            spec, healing_scale=site_map.healing_scale, largest_group=site_map.largest_group
        )
        if spec.t_avg is not None and spec.t_avg < 1e-9 * (spec.t_relax or 1 / spec.recovery_rate):
            raise InputError("--t-avg is too short to measure anything; raise it")
        # A blend of the neighbours could lie between two branches, and fall onto the lower.
        self._site_map, self._spec = site_map, spec
        self._start = None if spec.may_be_bistable else start
        kind = BranchController if spec.may_be_bistable else Controller
        self._controller = kind(spec, site_map.sites)
        self._plan = self._controller.first_plan()
        self._states: dict[str, Arrays] = {}
        self._progress: dict[str, Progress] = {}
        if checkpoint is not None:
            try:
                self._resume(checkpoint)
            except DAMAGE as error:
                raise damaged(error) from error

    def _resume(self, checkpoint: Arrays) -> None:
        if "plan" not in set(checkpoint):
            self._plan, self._states = checkpoint_format_1.upgrade(checkpoint, self._controller)
            return
        self._plan = Plan(**from_array(checkpoint["plan"]))
        rows = from_array(checkpoint["progress"])
        self._progress = {name: Progress(**row) for name, row in rows.items()}
        names = {name.partition("/")[0] for name in checkpoint if "/" in name}
        self._states = {name: Below(checkpoint, name) for name in sorted(names)}

    def checkpoint(self) -> Arrays:
        progress = {name: asdict(row) for name, row in self._progress.items()}
        own = {"plan": to_array(asdict(self._plan)), "progress": to_array(progress)}
        return Folders({"": own, **self._states})

    @property
    def pending(self) -> list[str]:
        return self._plan.pending

    @property
    def outlook(self) -> Outlook | None:
        """As of the last round that was judged as an ordinary point's."""
        return self._controller.outlook

    def job(self, name: str) -> Job:
        spec, plan, states = self._spec, self._plan, self._states
        if name == TRIALS:
            return Job(spec, trials_order(spec, plan), states.get(name))
        if name == REACTIVATION or name.startswith(EXTINCTION):
            return Job(spec, self._probe(name), None)
        order = measuring_order(spec, self._site_map.sites, plan, name, states.get(_STARTS, {}))
        if name == CROSS_CHECK:
            return Job(cross_check_spec(spec), order, states.get(name))
        parent = f"{CHAIN}0" if name.startswith(HELD) else PILOT
        state = states[name] if name in states else states.get(parent)
        return Job(spec, replace(order, start=self._start) if state is None else order, state)

    def _probe(self, name: str) -> Order:
        least, per_site = _EXTINCTION_STEPS
        if number := name.removeprefix(EXTINCTION).removeprefix(REACTIVATION):
            region = trials_record(self._states[TRIALS]).regions[int(number)]
            return Extinguish(region.sites, max(least, round(per_site * region.mean_active)), True)
        # The first held chain has its region off, and so is the likeliest to die out.
        source = next(n for n in (f"{HELD}0", f"{CHAIN}0", PILOT) if n in self._states)
        sites, level = infected_sites(self._states[source], self._spec), self._plan.level
        if name == REACTIVATION:
            return Reactivate(sites, level / 2, REACTIVATION_STEPS)
        attempt = (
            probes.extinction_record(self._states[name]).attempt + 1 if name in self._states else 0
        )
        return Extinguish(sites, max(least, round(per_site * level)), False, attempt)

    def report(self, name: str, progress: Progress | None) -> None:
        """From any thread."""
        if progress and name != CROSS_CHECK:
            self._progress = self._progress | {name: progress}

    def receive(self, name: str, outcome: Outcome) -> None:
        self._states[name] = outcome.state
        if outcome.progress:  # the chain that the start was for has taken it
            self._start = None
        self.report(name, outcome.progress)
        if outcome.done:
            self._plan = replace(self._plan, pending=[n for n in self.pending if n != name])
        if sum(other.startswith(CHAIN) for other in self._states) == self._plan.chains:
            self._states.pop(PILOT, None)

    def decide(self, label_of: Callable[[int, int], Any]) -> PointResult | None:
        """`label_of` names a vertex in a layer."""
        records = self._records()
        outcome = self._controller.next_plan(self._plan, records)
        if isinstance(outcome, Ending):
            result = result_of(outcome, self._plan, records, label_of)
            if self._spec.fixed_length or any(
                own.closed for own in (*records.chains, *records.held)
            ):
                return result
            self._plan = replace(self._plan, stage="average")
            return replace(result, chains=self.checkpoint())
        regions = records.trials.regions
        if self._plan.stage == BRANCHES != outcome.stage:
            self._states, self._progress = {}, {}
        if self._plan.stage == PILOT:
            self._states[_STARTS] = {str(n): regions[n].sites for n in outcome.enclosed}
        if outcome.held is not None and outcome.attempts > self._plan.attempts:
            held = {HELD: regions[outcome.held].sites}
            self._states[_STARTS] = {**self._states.get(_STARTS, {}), **held}
            for name in (*outcome.names(HELD), EXTINCTION):
                self._states.pop(name, None)
        self._plan = outcome
        return None

    def progress(self) -> Progress:
        plan, rows = self._plan, self._progress
        chains = [row for name, row in rows.items() if name.startswith(CHAIN)]
        events = sum(row.events for row in rows.values())
        fraction: float | None = None
        if self._spec.fixed_length and any(row.fraction for row in chains):
            fraction = sum(row.fraction or 0 for row in chains) / plan.chains
        elif plan.expected_events and not self._spec.fixed_length:
            fraction = events / plan.expected_events
        if fraction is not None:
            fraction = min(max(fraction, events / (self._spec.max_events or float("inf"))), 1.0)
        phase = "averaging" if any(row.phase == "averaging" for row in chains) else "relaxing"
        times = [row.time for row in rows.values()]
        return Progress(phase, fraction, max(times, default=0.0), events)

    def _records(self) -> PointRecords:
        plan, states = self._plan, self._states
        names = [PILOT] if plan.stage == PILOT else plan.names(CHAIN)
        numbers = {n: n.removeprefix(EXTINCTION) for n in states if n.startswith(EXTINCTION)}

        def optional(name: str, read: Callable[[Arrays], Any]) -> Any:
            return read(states[name]) if name in states else None

        try:
            return PointRecords(
                self._site_map,
                tuple(chain_record(states[name]) for name in names),
                optional(TRIALS, trials_record) or TrialsRecord(),
                {
                    int(number) if number else None: probes.extinction_record(states[name])
                    for name, number in numbers.items()
                },
                tuple(plan.enclosed),
                optional(REACTIVATION, probes.reactivation_record),
                optional(CROSS_CHECK, chain_record),
                tuple(chain_record(states[name]) for name in plan.names(HELD) if name in states),
                states[_STARTS][HELD] if plan.attempts else None,
            )
        except DAMAGE as error:
            raise damaged(error) from error
