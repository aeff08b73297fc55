"""One chain: it relaxes, measures for as long as it is ordered to, and can be forked.

Every decision is taken at an instant that the simulation itself defines, a time or a count of
steps, so neither the ends of chunks nor interruptions can move a result.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from qscli.simulation.controls import controls_of
from qscli.simulation.holding import Holder, switched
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
from qscli.types.orders import DOUBT_HEALINGS, Budget, Measure
from qscli.types.point_spec import PointSpec
from qscli.types.records import SWITCH_COLUMNS, SWITCHING_TIME, ChainRecord, Work

_SAMPLES_PER_DECADE = 10  # of n_a(t)
_BASELINES = {"pilot": 1 / 3, "average": 1 / 2}  # of a test for drift, in lengths of the relaxation
_LEFT_INFECTED = 0.1  # a low start keeps this share, or the restart rule would undo it at once
# While the start dies down, in so many steps a site, a smaller fraction means nothing.
_STEPS_OF_START = 40
_LONGEST_FADING = 300  # steps a site, of a relaxation that brings a doubt within the precision
_UNFORESEEABLE = 0.02


@dataclass
class Status:
    """The fields that a ChainRecord has too are described there."""

    purpose: str = ""  # of the timeline; "" while the chain relaxes and has none
    seconds: float = 0.0
    next_look: int = 0  # the count of steps at which automatic relaxation may next end
    first_step: int = 0  # of the timeline
    end: float | None = None  # the time at which a last, short block has closed the timeline
    settled: float = 0.0
    relaxation_limit: str = ""
    limit: str = ""
    samples: list[list[float]] = field(default_factory=list)  # time, n_a, steps
    inherited: list[Any] = field(default_factory=list)  # the Work before a fork
    held: bool | None = None
    start_doubt: float = 0.0
    copy_events: int = 0  # at the end of the last block
    # As of the end of the last order.
    work: list[Any] = field(default_factory=lambda: list(Work()))


class Chain:
    def __init__(
        self, sites: SiteOrder, spec: PointSpec, order: Measure, state: Arrays | None = None
    ) -> None:
        rates = rates_of(sites, spec)
        self.spec, self.order, self.sites, self.tick = spec, order, sites.sites, rates.tick
        self._rates = rates
        self._controls = partial(controls_of, sites, spec, rates.tick)
        self.timeline: Timeline | None = None
        self._holder: Holder | None = None
        self.done = False
        if state is None:
            # What a pilot measures is relaxation too.
            share = 1 / (1 + _BASELINES[order.purpose]) if order.purpose == "pilot" else 1
            fading = 1.5 * DOUBT_HEALINGS * (order.doubt / spec.precision) ** 2
            least = max(spec.least_steps(self.sites), min(fading, _LONGEST_FADING) * self.sites)
            self.status = Status(next_look=round(share * least), start_doubt=order.doubt)
            first = None if order.start is None else configuration_of(order.start)
            first = np.array([sites.site_map.hub.site], np.uint32) if order.low else first
            self.kernel = make_kernel(sites, rates, spec, start=first, stream=(order.stream,))
            if order.low:
                METHODS[spec.method].start_low(self.kernel.rule, self.sites, rates)
            elif order.start:
                METHODS[spec.method].prime(self.kernel.rule, order.start, rates, spec)
        else:
            self.status = Status(**from_array(state["status"]))
            self.kernel = make_kernel(sites, rates, spec, Below(state, "kernel"))
            if self.status.purpose == order.purpose:
                self.timeline = Timeline.restore(Below(state, "timeline"), self.sites, self.tick)
                if self.timeline.is_controlled:
                    controls = self._controls(self.timeline.by_degree)
                    self.kernel.control(controls, Below(state, "kernel"))
            forks = self.timeline is None and bool(self.status.purpose)
            if forks:
                self._fork()
            if order.hold:
                saved = None if forks else Below(state, "holder")
                held = order.hold, self.kernel, order.stream, saved
                self._holder = Holder(sites, rates, spec, *held)
            if forks:
                self._begin(self.now)
        self._decide()

    def state(self) -> Arrays:
        """The large arrays are views of live memory."""
        timeline = {} if self.timeline is None else self.timeline.state()
        status = {"status": to_array(vars(self.status))}
        holder = self._holder.state() if self._holder else {}
        kernel = self.kernel.state()
        return Folders({"": status, "kernel": kernel, "timeline": timeline, "holder": holder})

    @property
    def now(self) -> float:
        return self.kernel.clock * self.tick

    def step(self, steps: int) -> bool:
        """Take at most so many steps, then do what is due. True if all of them were taken."""
        deadline = self._sample_time
        if self.timeline is not None:
            self.timeline.make_room()
            deadline = min(deadline, self.timeline.block_end)
        elif self.spec.t_relax is not None:
            deadline = min(deadline, self.spec.t_relax)
        allowed = int(max(min(steps, self._budget.steps_left(self._work), self._steps_due), 1))
        arrived = (self._holder or self.kernel).advance(allowed, deadline / self.tick)
        self._decide()
        return allowed == steps and not arrived

    def spend(self, seconds: float) -> None:
        self.status.seconds += seconds

    def progress(self) -> Progress:
        """Of this chain alone. Only an order of exact length has a fraction."""
        phase = "relaxing" if self.status.purpose in ("", "pilot") else "averaging"
        return Progress(phase, self._fraction(), self.now, self._work.events)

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
        work = Work(self.kernel.events, self.kernel.steps, self.status.seconds)
        if self._holder:
            work = work.plus(Work(self._holder.copy.events, self._holder.copy.steps))
        return work.plus(Work(*self.status.inherited), -1)

    @property
    def _budget(self) -> Budget:
        return self.order.relaxing if self.timeline is None else self.order.budget

    @property
    def _sample_time(self) -> float:
        return 10 ** (len(self.status.samples) / _SAMPLES_PER_DECADE - 1) / self.spec.recovery_rate

    @property
    def _step_rate(self) -> float:
        """Per unit of time, lately."""
        then, _, steps_then = ([[0.0] * 3] * 3 + self.status.samples[-3:])[-3]
        return max(self.kernel.steps - steps_then, 1) / (self.now - then)

    @property
    def _steps_due(self) -> float:
        """Until the next decision that goes by steps."""
        if self.timeline is not None and self.order.exact and self.order.steps:
            return self.status.first_step + self.order.steps - self.kernel.steps
        if self.timeline is None and self.spec.t_relax is None:
            return self.status.next_look - self.kernel.steps
        return math.inf

    @property
    def _least_steps(self) -> float:
        """Of the timeline. A drift must have had time to show, if relaxation is in doubt."""
        if self.spec.t_relax is not None or self.status.inherited:
            return self.order.steps
        return max(self.order.steps, self.status.first_step * _BASELINES[self.order.purpose])

    @property
    def _rule_is_ready(self) -> bool:
        """A rule that has never been used cannot have kept the start alive."""
        method, kernel = METHODS[self.spec.method], self.kernel
        return not kernel.absorptions or method.has_forgotten(kernel.rule, self.spec, self.now)

    def _reached(self, time: float) -> bool:
        return self.kernel.clock >= time / self.tick

    def _decide(self) -> None:
        status, kernel = self.status, self.kernel
        while self._reached(self._sample_time):
            status.samples.append([self._sample_time, kernel.mean_activity, kernel.steps])
            if self.timeline is None:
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
                if not self._rule_is_ready:
                    status.settled = timeline.end
        timeline.guard_counts(kernel)
        if self._holder:
            self._holder.put_back_if_switched()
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
        status, switches = self.status, [0.0] * len(SWITCH_COLUMNS)
        if holder := self._holder:
            switches = [*holder.splitter.take().tolist(), holder.copy.events - status.copy_events]
            switches[SWITCHING_TIME] *= self.tick
            status.copy_events = holder.copy.events
            holder.allow_for((until - timeline.start) / self.tick)
        lifetime = None if self._rates.even_exits else 1 / self.spec.recovery_rate
        timeline.close_block(self.kernel, until, status.seconds, switches, lifetime)

    def _end_relaxation_if_due(self) -> None:
        t_relax, status = self.spec.t_relax, self.status
        if t_relax is not None and self._reached(t_relax):
            self._begin(t_relax)
        elif self._steps_due <= 0 and self._rule_is_ready:
            self._begin(self.now)
        elif limit := self._budget.exhausted(self._work):
            status.relaxation_limit = limit
            self._begin(self.now)
        elif self._steps_due <= 0:
            status.next_look += status.next_look // 16

    def _has_enough(self, timeline: Timeline) -> bool:
        """It goes by closed blocks alone, and so does not depend on when it is asked."""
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
        order, status, kernel = self.order, self.status, self.kernel
        status.purpose, status.first_step = order.purpose, kernel.steps
        if order.exact and order.duration:
            span = order.duration
        else:
            # Half of the segments should be complete at the end of the order or at the limit.
            steps = order.steps if order.exact else self._least_steps
            steps = max(steps, order.duration * self._step_rate)
            steps = min(steps, order.budget.steps_left(self._work) / (3 if order.hold else 1))
            span = 2 * max(steps, 1) / self._step_rate
        shape = shape_for(order.chains, self.sites)
        controls = self._controls() if order.controlled else None
        self.timeline = Timeline.begin(
            kernel, self.tick, start, span, shape, status.seconds, controls
        )

    def _fork(self) -> None:
        """The restart rule keeps what the pilot has taught it."""
        order, status, kernel = self.order, self.status, self.kernel
        if order.exact:  # no test for drift will follow
            status.relaxation_limit = status.relaxation_limit or status.limit
        status.inherited = [kernel.events, kernel.steps, status.seconds]
        status.end, status.limit = None, ""
        if order.hold:
            status.held, status.settled = order.hold.on, self.now + order.hold.settling
        if order.stream:
            kernel.reseed(seed_words(self.spec, (order.stream,)))
        if order.infect or order.heal:
            infected = kernel.infected_sites()
            for region in order.infect:
                infected = switched(infected, region, on=True)
            least = max(_LEFT_INFECTED * len(infected), 1)
            for region in order.heal:
                rest = switched(infected, region, on=False)
                infected = rest if len(rest) > least else infected
            kernel.set_infected(infected)


def chain_record(state: Arrays) -> ChainRecord:
    """Of a chain that has carried out its order."""
    status = Status(**from_array(state["status"]))
    measured = measurements(Below(state, "timeline"))
    if status.end is not None:
        measured["end"] = status.end
    return ChainRecord(
        **measured,
        n_a=np.array(status.samples).reshape(-1, 3)[:, :2],
        work=Work(*status.work),
        forked=bool(status.inherited),
        held=status.held,
        start_doubt=status.start_doubt,
        settled=status.settled,
        relaxation_limit=status.relaxation_limit,
        limit=status.limit,
        closed=status.end is not None,
    )


def infected_sites(state: Arrays, spec: PointSpec) -> Sites:
    """In a chain's state."""
    return active_sites(Below(state, "kernel"), spec.model)
