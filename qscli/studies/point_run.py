"""A point while it runs on one engine: its plan, the latest state of each job, its checkpoint."""

import math
from dataclasses import asdict, replace
from typing import Generic

from qscli.analysis.dominant_rate import LabelOf
from qscli.simulation.slices import Job, Outcome, reading_state
from qscli.studies.controller import Controller, Ending
from qscli.studies.planner import P, Planner, R
from qscli.studies.point_result import result_of
from qscli.types.arrays import Arrays, Folders, from_array, to_array
from qscli.types.estimates import PointResult, Progress
from qscli.types.point_spec import EVENTS, PointSpec
from qscli.types.records import SiteMap
from qscli.types.sums import Work

# Beyond this share of the forecast work, the remainder is within the forecast's error, so the time
# left is not known.
_SURE_BELOW = 0.5


class PointRun(Generic[P, R]):
    """The state of a point that is running on one engine.

    The caller runs `job(name)` for each name in `pending`, in any order, and passes each outcome to
    `receive`. When no job is pending, `decide` begins the next round or gives the result.
    """

    def __init__(
        self, site_map: SiteMap, spec: PointSpec, planner: Planner[P, R], checkpoint: Arrays | None
    ) -> None:
        self._site_map, self._spec, self._planner = site_map, spec, planner
        self._states: dict[str, Arrays] = {}
        self._progress: dict[str, Progress] = {}
        self.plan = planner.first()
        if checkpoint is not None:
            with reading_state():
                self.plan, self._states = planner.resumed(checkpoint)
                rows = from_array(checkpoint["progress"]) if "progress" in set(checkpoint) else {}
                self._progress = {n: Progress(**rows[n]) for n in self._states if n in rows}

    def checkpoint(self) -> Arrays:
        """Return all that is needed to resume the point: its plan and the state of each job."""
        progress = {name: asdict(row) for name, row in self._progress.items()}
        entries = {"plan": to_array(asdict(self.plan)), "progress": to_array(progress)}
        return Folders({"": entries, **self._states})

    @property
    def pending(self) -> list[str]:
        """The names of the jobs that have yet to finish this round."""
        return self.plan.pending

    def job(self, name: str) -> Job:
        """Return the named job of this round, ready to run."""
        return self._planner.job(self.plan, name, self._states)

    def report(self, name: str, progress: Progress | None) -> None:
        """Note the progress of a running job. Any thread may call this."""
        if progress:
            self._progress = self._progress | {name: progress}

    def receive(self, name: str, outcome: Outcome) -> None:
        """Keep the state in which a slice has left the named job, and note if the job is done."""
        self._states[name] = outcome.state
        self.report(name, outcome.progress)
        if outcome.done:
            self.plan = replace(self.plan, pending=[job for job in self.pending if job != name])
        for spare in self._planner.spare(self.plan, self._states):
            del self._states[spare]

    def decide(self, label_of: LabelOf) -> PointResult | None:
        """End a round. Return the point's result, or None if another round has been planned.

        `label_of` names a vertex in a layer, for the warnings.
        """
        outcome = Controller(self._spec, self._planner).next_plan(self.plan, self._states)
        if isinstance(outcome, Ending):
            result = result_of(outcome, self._spec, self._site_map, label_of)
            goes_on = not (outcome.limit or self._spec.fixed_length) and result.summary.converged
            chains = self.checkpoint() if goes_on else None
            return replace(result, chains=chains, engine=self._planner.engine)
        self.plan = outcome
        self._states = {
            name: state for name, state in self._states.items() if name in outcome.ledger
        }
        self._progress = {name: row for name, row in self._progress.items() if name in self._states}
        return None

    @property
    def spent(self) -> float:
        """The events so far, as --max-events counts them. This is exact at the end of a round."""
        work = {name: Work(*entry) for name, entry in self.plan.ledger.items()}
        work |= {name: self._planner.work(name, state) for name, state in self._states.items()}
        return sum(done.charged for done in work.values())

    def progress(self) -> Progress:
        """Return the progress of the whole point, from the reports of its jobs and the forecast."""
        plan, spec, rows = self.plan, self._spec, self._progress
        before = {name: Work(*entry).charged for name, entry in plan.ledger.items()}
        events = int(sum((before | {name: row.events for name, row in rows.items()}).values()))
        chains = [rows[name] for name in self._planner.names(plan) if name in rows]
        fraction, sure = None, True
        if any(row.fraction for row in chains):
            fraction = sum(row.fraction or 0 for row in chains) / plan.chains
        elif plan.settled or (spec.fixed_length and spec.t_relax is not None and plan.needed):
            fraction = events / min(plan.spent + plan.needed, self._planner.limit(plan))
            sure = spec.fixed_length or (fraction < _SURE_BELOW and not plan.slow)
        if fraction is not None:
            fraction = min(max(fraction, events / (spec.max_events or math.inf)), 1.0)
        # Populations relax in windows too, until the starts no longer show.
        for_good = fraction is not None or self._planner.engine == EVENTS
        averaging = for_good and any(row.phase == "averaging" for row in chains)
        time = sum(row.time for row in chains or rows.values()) / max(len(chains), 1)
        return Progress("averaging" if averaging else "relaxing", fraction, time, events, sure)
