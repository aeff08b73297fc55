"""One chain of the event loop: it relaxes, measures for as long as ordered, and can be forked.

Every decision is taken at an instant that the simulation itself defines, either a time or a count
of steps. So the result does not depend on how the work is cut into chunks, or on interruptions.
"""

import math
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from qscli.simulation.controls import controls_of
from qscli.simulation.methods import (
    METHODS,
    active_sites,
    configuration_of,
    make_kernel,
    seed_words,
)
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.timeline import Timeline, measurements, shape_for
from qscli.types.arrays import Arrays, Below, Folders, Sites, from_array, to_array
from qscli.types.estimates import Progress
from qscli.types.orders import INITIAL_BIAS_HEALINGS, Budget, Measure
from qscli.types.point_spec import PointSpec
from qscli.types.records import ChainRecord
from qscli.types.sums import Work

_SAMPLES_PER_DECADE = 10  # how often n_a(t) is recorded in each decade of time
# The steps in a pilot's window, divided by the steps before it. The other chains relax for as long
# as both together. The ratio is a choice.
PILOT_WINDOW = 0.5
# The start dies down within this many steps per site. Until then, progress shows no fraction below
# _UNFORESEEABLE, because it would mean nothing.
_STEPS_OF_START = 40
# The most steps per site that a chain relaxes to bring RAT's initial bias within the precision.
_LONGEST_FADING = 300
_MANY_SITES = 10**4  # on more sites, the memory of the histogram is freed during the relaxation
_UNFORESEEABLE = 0.02


@dataclass
class Status:
    """What a checkpoint stores of a chain besides its kernel and its timeline.

    The fields are stored by name. Those that a ChainRecord has too are described there.
    """

    purpose: str = ""  # the name of the chain's window; "" while the chain relaxes and has none
    seconds: float = 0.0
    next_look: int = 0  # the count of steps at which automatic relaxation may next end
    first_step: int = 0  # the count of steps at which the window began
    end: float | None = None  # the time at which a last, short block has closed the timeline
    settled: float = 0.0  # until this time the restart rule could still replay the start
    relaxation_limit: str = ""
    limit: str = ""
    samples: list[list[float]] = field(default_factory=list)  # time, n_a, steps
    inherited: list[Any] = field(default_factory=list)  # the Work before a fork
    initial_bias: float = 0.0  # the bound on RAT's initial bias that the first order gave
    # The chain's Work at the end of the last order.
    work: list[Any] = field(default_factory=lambda: list(Work()))

    @classmethod
    def of(cls, state: Arrays) -> "Status":
        """Read the status from a chain's state, ignoring stored fields that are not known."""
        stored = from_array(state["status"])
        stored.setdefault("initial_bias", stored.get("start_doubt", 0.0))  # its name up to 0.2.0
        return cls(
            **{entry.name: stored[entry.name] for entry in fields(cls) if entry.name in stored}
        )


class Chain:
    """A chain that carries out one `Measure` order, from its start or from a saved `state`."""

    def __init__(
        self, sites: SiteOrder, spec: PointSpec, order: Measure, state: Arrays | None = None
    ) -> None:
        rates = rates_of(sites, spec)
        self.spec, self.order, self.sites, self.tick = spec, order, sites.sites, rates.tick
        self._rates = rates
        self._controls = partial(controls_of, sites, spec, rates.tick)
        self.timeline: Timeline | None = None
        self.done = False
        if state is None:
            fading = 1.5 * INITIAL_BIAS_HEALINGS * (order.initial_bias / spec.precision) ** 2
            least = max(spec.least_steps(self.sites), min(fading, _LONGEST_FADING) * self.sites)
            least /= 1 + PILOT_WINDOW * order.pilot
            self.status = Status(next_look=round(least), initial_bias=order.initial_bias)
            first = None if order.start is None else configuration_of(order.start)
            first = np.array([sites.site_map.hub.site], np.uint32) if order.low else first
            self.kernel = make_kernel(sites, rates, spec, start=first, stream=(order.stream,))
            if order.low:
                METHODS[spec.method].start_low(self.kernel.rule, self.sites, rates)
            elif order.start:
                METHODS[spec.method].prime(self.kernel.rule, order.start, rates, spec)
        else:
            self.status = Status.of(state)
            self.kernel = make_kernel(sites, rates, spec, Below(state, "kernel"))
            if order.fork:
                self._fork()
            if self.status.purpose == order.window and not order.fork:
                self._resume_window(state)
            elif self.status.purpose:
                self._begin(self.now)
        self._decide()

    def state(self) -> Arrays:
        """Return the arrays from which the chain can resume. Large ones view live memory."""
        timeline = {} if self.timeline is None else self.timeline.state()
        status = {"status": to_array(vars(self.status))}
        return Folders({"": status, "kernel": self.kernel.state(), "timeline": timeline})

    @property
    def now(self) -> float:
        """The simulated time since the chain began."""
        return self.kernel.clock * self.tick

    def step(self, steps: int) -> bool:
        """Take at most `steps` steps, then do what is due. Return whether all were taken."""
        deadline = self._sample_time
        if self.timeline is not None:
            self.timeline.make_room()
            deadline = min(deadline, self.timeline.block_end)
        elif self.spec.t_relax is not None:
            deadline = min(deadline, self.spec.t_relax)
        allowed = int(max(min(steps, self._budget.steps_left(self._work), self._steps_due), 1))
        arrived = self.kernel.advance(allowed, deadline / self.tick)
        self._decide()
        return allowed == steps and not arrived

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the chain's work."""
        self.status.seconds += seconds

    def progress(self) -> Progress:
        """Return this chain's progress. Only an order of exact length has a fraction done."""
        phase = "relaxing" if self.timeline is None or self.order.pilot else "averaging"
        return Progress(phase, self._fraction(), self.now, int(self._work.charged))

    def _fraction(self) -> float | None:
        order, steps = self.order, self.kernel.steps
        if not order.exact or (order.steps and self.timeline is None):
            return None
        if order.steps:
            return steps / (self.status.first_step + order.steps)
        start = (self.spec.t_relax or 0) if self.timeline is None else self.timeline.start
        # By steps, since simulated time passes slowly while many sites are infected.
        done = steps / (steps + max(start + order.duration - self.now, 0) * self._step_rate + 1)
        return None if done < _UNFORESEEABLE and steps < _STEPS_OF_START * self.sites else done

    @property
    def _work(self) -> Work:
        events, steps, seconds = self.status.inherited or (0, 0, 0.0)
        kernel = self.kernel
        return Work(kernel.events - events, kernel.steps - steps, self.status.seconds - seconds)

    @property
    def _budget(self) -> Budget:
        return self.order.relaxing if self.timeline is None else self.order.budget

    @property
    def _sample_time(self) -> float:
        return 10 ** (len(self.status.samples) / _SAMPLES_PER_DECADE - 1) / self.spec.recovery_rate

    @property
    def _step_rate(self) -> float:
        """The recent number of steps in a unit of simulated time."""
        then, _, steps_then = ([[0.0] * 3] * 3 + self.status.samples[-3:])[-3]
        return max(self.kernel.steps - steps_then, 1) / (self.now - then)

    @property
    def _steps_due(self) -> float:
        """The steps that remain until the next decision that is due at a count of steps."""
        if self.timeline is not None and self.order.exact and self.order.steps:
            return self.status.first_step + self.order.steps - self.kernel.steps
        if self.timeline is None and self.spec.t_relax is None:
            return self.status.next_look - self.kernel.steps
        return math.inf

    @property
    def _least_steps(self) -> float:
        """The least steps of the window. A pilot's must be long enough for a drift to show."""
        return max(self.order.steps, self.status.first_step * PILOT_WINDOW * self.order.pilot)

    @property
    def _rule_is_ready(self) -> bool:
        """Whether the restart rule has forgotten the start. A rule that has never been used cannot
        have kept the start alive, and so is ready too."""
        method, kernel = METHODS[self.spec.method], self.kernel
        return not kernel.absorptions or method.has_forgotten(kernel.rule, self.spec, self.now)

    def _reached(self, time: float) -> bool:
        return self.kernel.clock >= time / self.tick

    def _decide(self) -> None:
        """Do what is due: record n_a, end the relaxation, close blocks, and end the order."""
        status, kernel, method = self.status, self.kernel, METHODS[self.spec.method]
        while self._reached(self._sample_time):
            status.samples.append([self._sample_time, kernel.mean_activity, kernel.steps])
            if self.timeline is None and self.sites > _MANY_SITES:
                kernel.forget_histogram(kernel.clock)  # before the rule's memory has filled
        if self.timeline is None:
            self._end_relaxation_if_due()
        timeline = self.timeline
        if timeline is None:
            return
        while not self._has_enough(timeline) and self._reached(timeline.block_end):
            timeline.make_room()
            if self._reached(timeline.block_end):
                self._close_block(timeline, timeline.block_end)
                if kernel.absorptions and method.replays_start(kernel.rule, self.spec, self.now):
                    status.settled = timeline.end
        timeline.guard_counts(kernel)
        if not self._has_enough(timeline):
            limit = self._budget.exhausted(self._work)
            if not (limit or self._steps_due <= 0) or kernel.steps == status.first_step:
                return
            timeline.make_room()
            self._close_block(timeline, self.now)
            status.end, status.limit = self.now, "" if self._steps_due <= 0 else limit
        timeline.take_counts(kernel)
        status.work = list(self._work)
        self.done = True

    def _close_block(self, timeline: Timeline, until: float) -> None:
        lifetime = None if self._rates.even_exits else 1 / self.spec.recovery_rate
        timeline.close_block(self.kernel, until, self.status.seconds, lifetime)

    def _end_relaxation_if_due(self) -> None:
        t_relax, status = self.spec.t_relax, self.status
        if t_relax is not None and self._reached(t_relax):
            self._begin(t_relax)
        elif self._steps_due <= 0 and self._rule_is_ready and self.now >= self.order.relaxed:
            self._begin(self.now)
        elif limit := self._budget.exhausted(self._work):
            status.relaxation_limit = limit
            self._begin(self.now)
        elif self._steps_due <= 0:
            status.next_look += status.next_look // 16

    def _has_enough(self, timeline: Timeline) -> bool:
        """Whether the window is as long as the order asks. Only closed blocks count, so the answer
        does not depend on when the question is asked."""
        order = self.order
        if self.status.end is not None:
            return True
        if order.exact:
            return bool(order.duration) and timeline.is_full
        return (
            timeline.is_half_full
            and timeline.end - timeline.start >= order.duration
            and timeline.steps - self.status.first_step >= self._least_steps
        )

    def _begin(self, start: float) -> None:
        """Open a new window at the time `start`."""
        order, status, kernel = self.order, self.status, self.kernel
        status.purpose, status.first_step = order.window, kernel.steps
        status.end, status.limit = None, ""
        if order.exact and order.duration:
            span = order.duration
        else:
            # Half of the segments should be complete at the end of the order or at the limit.
            steps = order.steps if order.exact else self._least_steps
            steps = max(steps, order.duration * self._step_rate)
            steps = min(steps, order.budget.steps_left(self._work))
            span = 2 * max(steps, 1) / self._step_rate
        shape = shape_for(order.chains)
        controls = self._controls() if order.controlled else None
        self.timeline = Timeline.begin(
            kernel, self.tick, start, span, shape, status.seconds, controls
        )

    def _resume_window(self, state: Arrays) -> None:
        self.timeline = timeline = Timeline.restore(Below(state, "timeline"), self.sites, self.tick)
        if not self.order.controlled:
            timeline.drop_controls()
        if timeline.is_controlled:
            self.kernel.control(self._controls(timeline.by_degree), Below(state, "kernel"))

    def _fork(self) -> None:
        """Turn a copy of the pilot into a separate chain, which keeps the restart memory."""
        order, status, kernel = self.order, self.status, self.kernel
        if order.exact:  # no later window will follow
            status.relaxation_limit = status.relaxation_limit or status.limit
        status.inherited = [kernel.events, kernel.steps, status.seconds]
        if order.stream:
            kernel.reseed(seed_words(self.spec, (order.stream,)))


def chain_record(state: Arrays, spec: PointSpec, low: bool = False) -> ChainRecord:
    """Return the record of a chain that has carried out its order."""
    status = Status.of(state)
    measured = measurements(Below(state, "timeline"), spec.recovery_rate, status.end)
    return ChainRecord(
        **measured,
        low=low,
        copies=1,
        trace=np.array(status.samples).reshape(-1, 3)[:, :2],
        limit=status.limit,
        relaxing_steps=status.first_step,
        unsettled=status.settled > measured["start"],
        relaxation_limit=status.relaxation_limit,
        closed=status.end is not None,
        initial_bias=status.initial_bias,
    )


def infected_sites(state: Arrays, spec: PointSpec) -> Sites:
    """Return the active sites in a chain's saved state."""
    return active_sites(Below(state, "kernel"), spec.model)
