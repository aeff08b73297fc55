"""A point under --lifespan-precision. Once its chains have ended, it goes on for its lifespan.

Where absorptions are frequent, the chains average for longer and count them. Otherwise splitting
times the extinction. At a bistable point it also times the passages between the branches.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from qscli.analysis import lifespans
from qscli.analysis.dominant_rate import LabelOf
from qscli.simulation.slices import Job, Outcome, reading_state
from qscli.studies.engine_choice import EngineRun
from qscli.studies.passage_run import BRIEF, SEVERAL_WAYS, PassageRun, least_events
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array
from qscli.types.estimates import Measurement, PointResult, Progress, Scalar
from qscli.types.network import Network
from qscli.types.passages import LINGERS, LONGEST_LIFESPAN, TOO_RARE, Passage
from qscli.types.point_spec import (
    CHI_FLOOR,
    DEFAULT_MAX_EVENTS,
    MOVES_PER_EVENT,
    QUEUE,
    REPLICAS,
    PointSpec,
    beyond_events,
)
from qscli.types.results import LOWER

Summary = dict[str, Any]
_NOTES, _PASSAGE = "lifespan", "passage"  # entries of a checkpoint, beside the engine's
IGNITION = "time_to_ignite"
_NAMES = {
    "lifespan": "the lifespan",
    f"{LOWER}lifespan": "the lower branch's lifespan",
    IGNITION: "the time to ignite",
}
# These are choices that decide the cost. Absorptions are counted if that takes fewer events than
# the first number, or if the lifespan is under the second times slow_time / precision, where
# splitting would be biased.
_CHEAP_COUNTING, _BRIEF_SCALES = 2 * 10**8, 30
_TIGHTENING = 0.25, 0.9  # the least and the most factor on the chains' precision in one go
_REASONS = {
    LINGERS: "on its way the activity lingers in another long-lived state, as when regions die out "
    "in turn, and splitting cannot follow that",
    SEVERAL_WAYS: "there are several ways through, as when regions die out in turn, and splitting "
    "would miss some of them",
    TOO_RARE: f"it is beyond {LONGEST_LIFESPAN:g}",
    BRIEF: "it is too short for splitting to be so precise; raise --t-avg or --max-events",
}


@dataclass
class _Notes:
    """A checkpoint stores the fields by name."""

    precision: float = math.inf  # that the chains aim at, for the sake of counting absorptions
    timing: str = ""  # the name of the time whose passage is running
    timed: dict[str, list[float]] = field(default_factory=dict)  # values and errors, by name
    failures: dict[str, str] = field(default_factory=dict)  # the reasons, by name
    events: float = 0.0  # the work of the passages that have ended
    seconds: float = 0.0


def of_chains(checkpoint: Arrays) -> Arrays:
    """Return the part of a point's checkpoint that belongs to its chains."""
    others = [name for name in checkpoint if name.partition("/")[0] in (_NOTES, _PASSAGE)]
    return Folders({"": checkpoint}).replacing(dict.fromkeys(others))


class LifespanRun:
    """A running point that is used as an EngineRun is. `chains` makes that of its chains."""

    def __init__(
        self,
        network: Network,
        spec: PointSpec,
        checkpoint: Arrays | None,
        chains: Callable[[PointSpec, Arrays | None], EngineRun],
    ) -> None:
        assert spec.lifespan_precision
        self._spec, self._precision, self._open = spec, spec.lifespan_precision, chains
        self._beyond, self._notes = beyond_events(spec.model, network), _Notes()
        self._beyond = self._beyond or "contact lists and laws" * (spec.engine == QUEUE)
        self._result: PointResult | None = None
        self._passage: PassageRun | None = None
        self._saved_passage: Arrays | None = None
        if checkpoint is not None and _NOTES in set(checkpoint):
            with reading_state():
                self._notes = _Notes(**from_array(checkpoint[_NOTES]))
            self._saved_passage = Below(checkpoint, _PASSAGE) if self._notes.timing else None
        self._chains = self._reopened(checkpoint and of_chains(checkpoint))

    def _reopened(self, checkpoint: Arrays | None) -> EngineRun:
        spec = self._spec
        if math.isfinite(precision := self._notes.precision):
            spec = replace(spec, precision=min(precision, spec.precision), if_expensive=None)
            spec = replace(spec, if_slow=None, max_events=self._user_limit)
        return self._open(spec, checkpoint)

    @property
    def _user_limit(self) -> int | None:
        return None if self._spec.limited_by_search else self._spec.max_events

    def checkpoint(self) -> Arrays:
        """Return all that is needed to resume the point. The chains' result is worked out again."""
        passage = self._passage.checkpoint() if self._passage else self._saved_passage
        folders = Folders({"": self._chains.checkpoint(), _PASSAGE: passage or {}})
        return folders.replacing({_NOTES: to_array(asdict(self._notes))})

    @property
    def pending(self) -> list[str]:
        """The names of the jobs that have yet to finish this round."""
        return self._passage.plan.pending if self._passage else self._chains.pending

    def job(self, name: str) -> Job:
        """Return the named job of this round, ready to run."""
        return (self._passage or self._chains).job(name)

    def report(self, name: str, progress: Progress | None) -> None:
        """Note the progress of a running job. Any thread may call this."""
        self._chains.report(name, progress)

    def receive(self, name: str, outcome: Outcome) -> None:
        """Take in the outcome of a slice of the named job."""
        (self._passage or self._chains).receive(name, outcome)

    def progress(self) -> Progress:
        """Return the progress of the point, whose time left is not known."""
        progress = replace(self._chains.progress(), fraction=None, sure=False)
        if not self._passage:
            return progress
        events = progress.events + int(self._notes.events + self._passage.plan.events)
        return replace(progress, phase="splitting", events=events)

    def decide(self, label_of: LabelOf) -> PointResult | None:
        """End a round. Return the point's result, or None if another round has been planned."""
        if self._passage and not self._passage.decide():
            return None
        if self._passage:
            self._close_passage(self._passage)
        result = self._result = self._result or self._chains.decide(label_of)
        if result is None:
            return None
        summary = result.summary.row()
        for name, passage in self._passages(summary).items():
            if self._is_known(name, summary, passage):
                continue
            if self._counts_further(name, result, passage):
                return None
            if name not in self._notes.timed | self._notes.failures and self._split(
                name, passage, summary
            ):
                return None
        return self._finished(result)

    def _passages(self, summary: Summary) -> dict[str, Passage]:
        """Return the passages to be timed, by the names of their columns."""
        spec = self._chains.spec

        def scale(prefix: str) -> float:
            return max(summary[f"{prefix}slow_time"] or 0, 1 / spec.recovery_rate)

        if not summary.get("bistable"):
            return {"lifespan": Passage(scale(""), low=summary.get("branch") == "lower")}
        upper, lower = round(summary["mean_active"]), round(summary[f"{LOWER}mean_active"])
        return {
            f"{LOWER}lifespan": Passage(scale(LOWER), low=True, fence=(upper + lower) // 2),
            "lifespan": Passage(scale(""), goal=lower),
            IGNITION: Passage(scale(LOWER), goal=upper, rising=True, low=True),
        }

    @staticmethod
    def _counted_error(name: str, summary: Summary, passage: Passage) -> float:
        """Return the relative error of a time that the chains have counted. They do not count the
        passages between two branches."""
        known = not passage.goal and summary[name] and summary[f"{name}_err"] is not None
        return summary[f"{name}_err"] / summary[name] if known else math.inf

    def _is_known(self, name: str, summary: Summary, passage: Passage) -> bool:
        """Whether the chains have counted enough absorptions."""
        return self._counted_error(name, summary, passage) <= self._precision

    def _counts_further(self, name: str, result: PointResult, passage: Passage) -> bool:
        """Have the chains average for longer, if that is the best way to a lifespan."""
        summary: Summary = result.summary.row()
        notes = self._notes
        excess = self._counted_error(name, summary, passage) / self._precision
        if result.chains is None or notes.timing or math.isinf(excess):
            return False
        if name in notes.timed and name not in notes.failures:
            return False
        counted = summary["events"] * excess**2
        events = counted / (MOVES_PER_EVENT if result.engine == REPLICAS else 1)
        brief = summary[name] * self._precision < _BRIEF_SCALES * passage.time_scale
        no_other_way = brief or self._beyond or name in notes.failures
        if events > (self._user_limit or DEFAULT_MAX_EVENTS if no_other_way else _CHEAP_COUNTING):
            return False
        reached = max(
            summary[f"{prefix}{own}_err"] / max(summary[prefix + own], CHI_FLOOR)
            for own in ("mean_active", "chi")
            for prefix in ("", LOWER)[: 1 + bool(summary.get("bistable"))]
        )
        factor = min(max(_TIGHTENING[1] / excess, _TIGHTENING[0]), _TIGHTENING[1])
        notes.precision = factor * min(reached, notes.precision)
        self._chains, self._result = self._reopened(self._chains.checkpoint()), None
        return True

    def _split(self, name: str, passage: Passage, summary: Summary) -> bool:
        """Begin or resume the splitting of a passage. Return False if that cannot be done."""
        spec, notes = self._spec, self._notes
        if self._beyond:
            notes.failures[name] = f"splitting runs on the event loop, which lacks {self._beyond}"
            return False
        limit = self._user_limit - self._chains.spent if self._user_limit else DEFAULT_MAX_EVENTS
        events = limit - notes.events
        mean = (passage.low and summary[f"{LOWER}mean_active"]) or summary["mean_active"] or 1
        if least_events(passage, 2 * mean * self._chains.spec.recovery_rate) > events:
            notes.failures[name] = (
                f"each repeat of the splitting must outlast the time scale {passage.time_scale:.2g}"
                " of the point; raise --max-events"
            )
            return False
        seconds = (spec.max_wall or math.inf) - notes.seconds
        what = self._chains.spec, passage, list(_NAMES).index(name), (events, seconds)
        with reading_state():
            self._passage = PassageRun(*what, self._saved_passage)
        notes.timing, self._saved_passage = name, None
        return True

    def _close_passage(self, passage: PassageRun) -> None:
        notes, plan = self._notes, passage.plan
        if found := passage.timing:
            time = math.exp(found.log_time)
            notes.timed[notes.timing] = [time, time * found.error]
        if plan.failure in _REASONS:
            notes.failures[notes.timing] = _REASONS[plan.failure]
        elif plan.failure:
            guessed = not found and math.isfinite(plan.guess)
            guess = f", and it is probably 1e{plan.guess / math.log(10):.0f} or more" * guessed
            notes.failures[notes.timing] = f"it needs more work{guess}; raise {plan.failure}"
        notes.events, notes.seconds = notes.events + plan.events, notes.seconds + plan.seconds
        notes.timing, self._passage = "", None

    def _finished(self, result: PointResult) -> PointResult:
        """Put the times that splitting has found in place of the counted ones."""
        summary, warnings = result.summary.row(), list(result.warnings)
        columns: dict[str, Scalar] = {"lifespan_precision": self._precision}
        if "bistable" in summary:
            columns |= lifespans.columns(IGNITION, Measurement(math.nan, math.nan))
        for name, passage in self._passages(summary).items():
            if self._is_known(name, summary, passage):
                continue
            value, error = self._notes.timed.get(name, (math.nan, math.nan))
            if error / value < self._counted_error(name, summary, passage):
                columns |= lifespans.columns(name, Measurement(value, error))
                if name != IGNITION:
                    method, timed = self._spec.method, Measurement(value, error)
                    is_qs = lifespans.is_quasistationary(method, timed, passage.time_scale)
                    columns[f"{name}_is_qs"] = is_qs or bool(passage.goal)
            if failure := self._notes.failures.get(name):
                warnings.append(f"{_NAMES[name]} has not reached {self._precision:g}: {failure}")
        changed = replace(result.summary.adding(columns), converged=not warnings)
        return replace(result, summary=changed, warnings=tuple(warnings))
