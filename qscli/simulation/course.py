"""The course of a run: when to relax, to measure and to stop.

Every decision is taken at an instant that the simulation itself defines, a time or a count of
steps, so neither the ends of chunks nor interruptions can move a result.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.simulation import stopping
from qscli.simulation.budget import Budget
from qscli.simulation.dormancy import Dormancy
from qscli.simulation.methods import METHODS, make_kernel
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.timeline import BLOCKS, SEGMENTS, Timeline
from qscli.types.point_spec import PointSpec

_SAMPLES_PER_DECADE = 10  # of n_a(t)
# While the start dies down, in so many steps a site, a smaller fraction means nothing.
_STEPS_OF_START = 40
_UNFORESEEABLE = 0.02


@dataclass
class Status:
    # "relaxing" measures nothing; "testing" measures only to see when the drift has ended,
    # before an average of fixed length; then "averaging" and "ended".
    phase: str = "relaxing"
    seconds: float = 0.0
    next_look: int = 0  # the count of steps at which automatic relaxation may next end
    first_step: int = 0  # of the timeline
    expected_steps: float = 0.0  # at the end of the run, by the last verdict
    relaxation_limit: str = ""  # the option whose limit cut the relaxation short
    averaging_limit: str = ""  # the same for the averaging, or "deep"
    end: float | None = None  # the time, unless the averaging lasted exactly `t_avg`
    samples: list[list[float]] = field(default_factory=list)  # time, n_a, steps


class Course:
    def __init__(
        self, layout: SiteOrder, spec: PointSpec, state: Mapping[str, NDArray[Any]] | None = None
    ) -> None:
        rates = rates_of(layout, spec)
        self.spec, self.sites, self.tick = spec, layout.sites, rates.tick
        self._dormancy = Dormancy(layout, rates, spec)
        self._least_steps = stopping.least_steps(spec, layout.sites)
        self.timeline: Timeline | None = None
        if state is None:
            self.status = Status(next_look=self._least_steps)
            self.kernel = make_kernel(layout, rates, spec)
            self._decide()
            return
        self.status = Status(**json.loads(bytes(state["status"])))
        self.kernel = make_kernel(layout, rates, spec, _part(state, "kernel/"))
        if self.status.phase != "relaxing":
            self.timeline = Timeline.restore(_part(state, "timeline/"), self.sites, self.tick)

    def state(self) -> dict[str, NDArray[Any]]:
        state = {"status": np.frombuffer(json.dumps(asdict(self.status)).encode(), np.uint8)}
        for prefix, part in (("kernel/", self.kernel), ("timeline/", self.timeline)):
            if part is not None:
                state.update({prefix + key: np.asarray(item) for key, item in part.state().items()})
        return state

    @property
    def now(self) -> float:
        return self.kernel.clock * self.tick

    @property
    def ended(self) -> bool:
        return self.status.phase == "ended"

    @property
    def may_drop(self) -> bool:
        """Whether the start of the timeline can still be reckoned as relaxation."""
        fixed = self.spec.fixed_length and self.status.phase != "testing"
        return self.spec.t_relax is None and not fixed

    def step(self, steps: int) -> bool:
        """Take at most so many steps, then do what is due. True if all of them were taken."""
        deadline = self._sample_time
        if self.timeline is not None:
            deadline = min(deadline, self.timeline.block_end)
        elif self.spec.t_relax is not None:
            deadline = min(deadline, self.spec.t_relax)
        allowed = int(max(min(steps, self._budget.steps_left(self.kernel), self._steps_due), 1))
        arrived = self.kernel.advance(allowed, deadline / self.tick)
        self._decide()
        return allowed == steps and not arrived

    def verdict(self) -> stopping.Verdict:
        timeline, spec = self.timeline, self.spec
        assert timeline is not None
        verdict = stopping.judge(timeline, spec, self.may_drop)
        # Measuring the dormancy takes a moment, and changes nothing while the run goes on anyway.
        if METHODS[spec.method].may_lie_dormant and (self.ended or verdict.remaining <= 1):
            return self._dormancy.allow_for(verdict, timeline, self.kernel)
        return verdict

    def fraction(self) -> float | None:
        """Of the run's work, as far as it can be foreseen."""
        spec, status = self.spec, self.status
        averaging = status.phase == "averaging"
        if self.ended:
            return 1.0
        if spec.t_avg is not None and (averaging or spec.t_relax is not None):
            start = (spec.t_relax or 0) if self.timeline is None else self.timeline.start
            # By steps, since simulated time passes slowly while many sites are infected.
            steps_left = max(start + spec.t_avg - self.now, 0) * self._step_rate
            done = self.kernel.steps / (self.kernel.steps + steps_left + 1)
            if done < _UNFORESEEABLE and self.kernel.steps < _STEPS_OF_START * self.sites:
                return None
        elif averaging and (spec.steps or status.expected_steps):
            last = status.first_step + spec.steps if spec.steps else status.expected_steps
            done = self.kernel.steps / last
        else:
            return None
        return min(max(done, self._budget.spent(self.kernel, status.seconds)), 1.0)

    @property
    def _budget(self) -> Budget:
        return Budget.of(self.spec, self.sites, self.status.phase == "averaging")

    @property
    def _sample_time(self) -> float:
        return 10 ** (len(self.status.samples) / _SAMPLES_PER_DECADE - 1) / self.spec.healing_rate

    @property
    def _step_rate(self) -> float:
        """Per unit of time, lately."""
        then, _, steps_then = ([[0.0] * 3] * 3 + self.status.samples[-3:])[-3]
        return max(self.kernel.steps - steps_then, 1) / (self.now - then)

    @property
    def _steps_due(self) -> float:
        """Until the next decision that goes by steps."""
        if self.status.phase == "averaging" and self.spec.steps:
            return self.status.first_step + self.spec.steps - self.kernel.steps
        if self.status.phase == "relaxing" and self.spec.t_relax is None:
            return self.status.next_look - self.kernel.steps
        return math.inf

    @property
    def _rule_is_ready(self) -> bool:
        """A rule that has never been used cannot have kept the start alive."""
        method, kernel = METHODS[self.spec.method], self.kernel
        return not kernel.absorptions or method.has_forgotten(kernel.rule, self.spec, self.now)

    def _reached(self, time: float) -> bool:
        return self.kernel.clock >= time / self.tick

    def _decide(self) -> None:
        spec, status, kernel = self.spec, self.status, self.kernel
        while self._reached(self._sample_time):
            status.samples.append([self._sample_time, kernel.mean_activity, kernel.steps])
        if status.phase == "relaxing":
            if spec.t_relax is not None and self._reached(spec.t_relax):
                self._begin("averaging", spec.t_relax)
            elif self._steps_due <= 0 and self._rule_is_ready:
                self._begin("testing" if spec.fixed_length else "averaging", self.now)
            elif self._steps_due <= 0:
                status.next_look += status.next_look // 16
        while self.timeline is not None and self._reached(self.timeline.block_end):
            self.timeline.close_block(kernel, self.timeline.block_end, status.seconds)
            if len(self.timeline) % BLOCKS == 0:
                self._review(self.timeline)
            if self.ended:
                return
        if self.timeline is not None:
            self.timeline.guard_counts(kernel)

        limit = self._budget.exhausted(kernel, status.seconds)
        if status.phase != "averaging":
            if limit:
                status.relaxation_limit = limit
                self._begin("averaging", self.now)
        elif (limit or self._steps_due <= 0) and kernel.steps > status.first_step:
            assert self.timeline is not None
            self.timeline.close_block(kernel, self.now, status.seconds, last=True)
            self._end(self.now, "" if self._steps_due <= 0 else limit)

    def _begin(self, phase: str, start: float) -> None:
        spec, status, kernel = self.spec, self.status, self.kernel
        status.phase, status.first_step = phase, kernel.steps
        if phase == "averaging" and spec.t_avg is not None:
            span = spec.t_avg
        else:
            # Half of the segments should be complete by the first verdict or at the limit.
            steps = spec.steps if phase == "averaging" and spec.steps else self._first_verdict
            steps = max(min(steps, self._budget.steps_left(kernel)), 1)
            span = 2 * steps / self._step_rate
        self.timeline = Timeline.begin(kernel, self.tick, start, span, status.seconds)

    @property
    def _first_verdict(self) -> float:
        """Steps of the timeline. A drift must have had time to show, if relaxation is in doubt."""
        baseline = self.status.first_step / 2 if self.spec.t_relax is None else 0
        return max(self._least_steps, baseline)

    def _review(self, timeline: Timeline) -> None:
        """At the end of each segment."""
        spec, status, kernel = self.spec, self.status, self.kernel
        full = len(timeline) == SEGMENTS * BLOCKS
        if status.phase == "averaging" and spec.fixed_length:
            if full and spec.t_avg is not None:
                self._end(None)
        elif self.may_drop and not (status.relaxation_limit or self._rule_is_ready):
            # The first absorption came late, and has made the restart rule matter after all.
            status.phase, status.next_look, self.timeline = "relaxing", kernel.steps + 1, None
        elif len(timeline) >= SEGMENTS * BLOCKS // 2 and (
            kernel.steps - status.first_step >= self._first_verdict
        ):
            self._follow(self.verdict(), timeline)
        if full and not self.ended:
            timeline.coarsen()

    def _follow(self, verdict: stopping.Verdict, timeline: Timeline) -> None:
        status, steps = self.status, self.kernel.steps
        status.expected_steps = steps + (steps - status.first_step) * max(
            verdict.remaining - 1, 0.1
        )
        bounded = verdict.deep and self.spec.max_events is None
        if bounded:
            status.expected_steps = min(status.expected_steps, max(stopping.DEEP_STEPS, steps))
        if self.may_drop and not verdict.steady:
            return
        if status.phase == "testing":
            self._begin("averaging", self.now)
        elif verdict.remaining <= 1:
            self._end(timeline.time_at(len(timeline)))
        elif bounded and steps >= stopping.DEEP_STEPS:
            self._end(timeline.time_at(len(timeline)), "deep")

    def _end(self, time: float | None, limit: str = "") -> None:
        self.status.phase, self.status.end, self.status.averaging_limit = "ended", time, limit


def _part(state: Mapping[str, NDArray[Any]], prefix: str) -> dict[str, NDArray[Any]]:
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}
