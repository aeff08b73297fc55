"""A point while it runs on the replica engine: its plan, and the state of each population."""

from dataclasses import asdict, replace

import numpy as np

from qscli.analysis.dominant_rate import LabelOf
from qscli.simulation.moves import MoveTable
from qscli.simulation.population import population_record
from qscli.simulation.slices import DAMAGE, Job, Outcome, damaged
from qscli.studies.replica_controller import ReplicaController, ReplicaEnding
from qscli.studies.replica_plan import ReplicaPlan
from qscli.studies.replica_result import replica_result
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array
from qscli.types.estimates import PointResult, Progress
from qscli.types.point_spec import REPLICAS, PointSpec
from qscli.types.records import SiteMap


class ReplicaRun:
    """Used as a PointRun is."""

    def __init__(
        self, site_map: SiteMap, spec: PointSpec, table: MoveTable, checkpoint: Arrays | None = None
    ) -> None:
        self._site_map, self._spec = site_map, spec
        self._controller = ReplicaController(spec, table)
        self._plan = self._controller.first_plan()
        self.mean_active = 0.0  # as of the last round
        self._states: dict[str, Arrays] = {}
        self._progress: dict[str, Progress] = {}
        if checkpoint is not None:
            try:
                self._plan = ReplicaPlan(**from_array(checkpoint["plan"]))
                rows = from_array(checkpoint["progress"])
                self._progress = {name: Progress(**row) for name, row in rows.items()}
            except DAMAGE as error:
                raise damaged(error) from error
            names = {name.partition("/")[0] for name in checkpoint} & set(self._plan.names)
            self._states = {name: Below(checkpoint, name) for name in names}

    def checkpoint(self) -> Arrays:
        progress = {name: asdict(row) for name, row in self._progress.items()}
        own = {"plan": to_array(asdict(self._plan)), "progress": to_array(progress)}
        return Folders({"": own, **self._states})

    @property
    def pending(self) -> list[str]:
        return self._plan.pending

    @property
    def plan(self) -> ReplicaPlan:
        return self._plan

    def job(self, name: str) -> Job:
        return Job(self._spec, self._controller.order(self._plan, name), self._states.get(name))

    def report(self, name: str, progress: Progress | None) -> None:
        """From any thread."""
        if progress:
            self._progress = self._progress | {name: progress}

    def receive(self, name: str, outcome: Outcome) -> None:
        self._states[name] = outcome.state
        self.report(name, outcome.progress)
        if outcome.done:
            self._plan = replace(self._plan, pending=[n for n in self.pending if n != name])

    def decide(self, label_of: LabelOf) -> PointResult | None:
        plan = self._plan
        try:
            records = [population_record(self._states[name]) for name in plan.names]
        except DAMAGE as error:
            raise damaged(error) from error
        outcome = self._controller.next_plan(plan, records)
        if isinstance(outcome, ReplicaEnding):
            result = replica_result(outcome, self._spec, self._site_map, label_of)
            goes_on = outcome.converged and not self._spec.fixed_length
            return replace(result, chains=self.checkpoint() if goes_on else None, engine=REPLICAS)
        if outcome.replaced and not plan.replaced:
            for name in outcome.pending:
                del self._states[name], self._progress[name]
        self._plan = outcome
        self.mean_active = float(np.mean([own.draws[-1] for own in records]))
        return None

    def progress(self) -> Progress:
        plan, rows = self._plan, self._progress.values()
        moves = plan.retired + sum(row.events for row in rows)
        known = plan.settled or (self._spec.fixed_length and self._spec.t_relax is not None)
        fraction = min(moves / (plan.spent + plan.needed), 1.0) if known else None
        averaging = known and any(row.phase == "averaging" for row in rows)
        time = sum(row.time for row in rows) / max(len(rows), 1)
        return Progress("averaging" if averaging else "relaxing", fraction, time, moves)
