"""The outbreaks of one point while they run: a single round of independent jobs."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from qscli.analysis.dominant_rate import LabelOf
from qscli.analysis.outbreaks import means_of
from qscli.simulation.course import course_of
from qscli.simulation.outbreaks import SHARING, sums_of, work_of
from qscli.simulation.site_order import site_order_of
from qscli.simulation.slices import Job, Outcome, reading_state
from qscli.studies.planner import states_in
from qscli.types.arrays import Arrays, Folders, from_array, to_array
from qscli.types.estimates import Progress, Result
from qscli.types.network import Network
from qscli.types.outbreaks import CUT_SHORT, RUNS, OutbreakSummary, Spread
from qscli.types.point_spec import (
    DEFAULT_MAX_EVENTS,
    EVENTS,
    QUEUE,
    REPLICAS,
    PointSpec,
    beyond_events,
)
from qscli.types.sums import Work

_JOBS = 16  # as many as give the replica engine a reliable scatter
# Without --max-events, the runs go on after t_max for so many events in all, which take about half
# a minute. With it, they may use this share of it. Both are choices.
_LATER_EVENTS, _LATER_SHARE = 5 * 10**8, 0.5


class OutbreakRun:
    """A running point of `qsim outbreak`. It is used as an EngineRun is.

    `auto` takes the event loop where it can. Copies that start alike and share their moves also die
    out together, so the 512 of a population are worth far fewer independent runs.
    """

    def __init__(self, network: Network, spec: PointSpec, checkpoint: Arrays | None) -> None:
        assert spec.outbreak
        site_map, self._network, self._outbreak = (
            site_order_of(network).site_map,
            network,
            spec.outbreak,
        )
        # The engines need some rule. RBC's finds the move that ends a run, and remembers nothing.
        self._spec = replace(spec, method="rbc", healing_scale=site_map.healing_scale)
        self._replicas = spec.engine == REPLICAS or bool(beyond_events(spec.model, network))
        self._names = [f"runs-{number}" for number in range(min(_JOBS, spec.outbreak.runs))]
        self.pending, self._states = list(self._names), dict[str, Arrays]()
        self._progress: dict[str, Progress] = {}
        if checkpoint is not None:
            with reading_state():
                self.pending, self._states = (
                    from_array(checkpoint["pending"]),
                    states_in(checkpoint),
                )

    def checkpoint(self) -> Arrays:
        """Return all that is needed to resume the point."""
        return Folders({"": {"pending": to_array(self.pending)}, **self._states})

    def job(self, name: str) -> Job:
        """Return the named job, with its share of the runs and of the limits."""
        spec, number, jobs = self._spec, self._names.index(name), len(self._names)
        runs = len(range(number, self._outbreak.runs, jobs))
        events = spec.max_events or DEFAULT_MAX_EVENTS
        later = _LATER_SHARE * spec.max_events if spec.max_events else _LATER_EVENTS
        limits = events / jobs, later / jobs, (spec.max_wall or math.inf) / jobs
        return Job(spec, Spread(number, runs, self._replicas, *limits), self._states.get(name))

    def report(self, name: str, progress: Progress | None) -> None:
        """Note the progress of a running job. Any thread may call this."""
        if progress:
            self._progress = self._progress | {name: progress}

    def receive(self, name: str, outcome: Outcome) -> None:
        """Keep the state in which a slice has left the named job."""
        self._states[name] = outcome.state
        self.report(name, outcome.progress)
        if outcome.done:
            self.pending = [own for own in self.pending if own != name]

    def progress(self) -> Progress:
        """Return the share of the runs that have ended. The jobs are alike, so the time left is
        known once one of them is done."""
        rows, done = self._progress, len(self._names) - len(self.pending)
        begun = sum(rows[name].fraction or 0 for name in self.pending if name in rows)
        events = sum(row.events for row in rows.values())
        share = (done + begun) / len(self._names)
        return Progress("running", share, self._outbreak.t_max, events, sure=done > 0)

    def decide(self, label_of: LabelOf) -> Result[OutbreakSummary]:
        """Return the point's result."""
        with reading_state():
            jobs = [sums_of(self._states[name]) for name in self._names]
            works, limits = zip(*(work_of(self._states[name]) for name in self._names), strict=True)
        outbreak, course = self._outbreak, course_of(self._network, self._spec)
        means = means_of(jobs, SHARING if self._replicas else 1)
        unknown = ["mean_active", "final_size"] if outbreak.coverage else ["endemic"]
        for name in [*unknown, *["final_size"] * (not self._spec.model.always_ends)]:
            means[name] = means[name][0] * np.nan, means[name][1] * np.nan
        runs, cut = (int(sum(job.totals[column] for job in jobs)) for column in (RUNS, CUT_SHORT))
        columns: dict[str, Any] = {"sites": self._network.sites, "t_max": outbreak.t_max}
        columns |= {"runs": runs, "coverage": outbreak.coverage}
        arrays = {"time_series/time": course.grid}
        for name in ("mean_duration", "survival", "mean_active", "endemic", "final_size"):
            for column, values in zip((name, f"{name}_err"), means[name], strict=True):
                columns[column] = np.ravel(values)[-1]
                arrays |= {f"time_series/{column}": values} if np.ndim(values) else {}
        arrays["durations/edges"] = course.edges
        arrays["durations/runs"] = np.sum([job.durations for job in jobs], axis=0)
        columns |= {"cut_short": cut, "mean_duration_is_lower_bound": cut > 0}
        columns |= reduce(Work.plus, works)._asdict()
        warnings = self._warnings(runs, cut, max(limits))
        engine = REPLICAS if self._replicas else QUEUE if self._spec.engine == QUEUE else EVENTS
        return Result(OutbreakSummary(columns, not warnings), arrays, warnings, engine=engine)

    def _warnings(self, runs: int, cut: int, limit: str) -> tuple[str, ...]:
        if limit:
            return (
                f"only {runs} of {self._outbreak.runs} runs were finished, and the short ones are "
                f"overrepresented among them; raise {limit}, or lower --t-max",
            )
        bounded = (
            "and final_size are lower bounds"
            if self._spec.model.always_ends
            else "is a lower bound"
        )
        message = (
            f"{cut} of {runs} runs were cut short after --t-max, so mean_duration {bounded}; raise "
            "--max-events, or use qsim run --lifespan-precision for an epidemic that lasts"
        )
        return (message,) * (cut > 0)
