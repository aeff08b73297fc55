"""Plans the jobs that time one rare passage, and decides when its time can be trusted.

A pilot chooses the ladder. Independent repeats then estimate the rate, and their scatter gives the
error. Checks from compact configurations look for another way through that the repeats could miss.
"""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

from qscli.analysis.lifespans import Timing, log_advantage, timing
from qscli.simulation.ladder import ladder_of, looking_events
from qscli.simulation.passage import RELAXATION, estimate_of
from qscli.simulation.slices import Job, Outcome
from qscli.studies.planner import states_in
from qscli.types.arrays import Arrays, Folders, from_array, to_array
from qscli.types.passages import (
    LINGERS,
    LONGEST_LIFESPAN,
    TOO_RARE,
    Estimate,
    Ladder,
    Passage,
    Split,
)
from qscli.types.point_spec import PointSpec

_PILOT = "pilot"
# The error is trusted only with so many repeats, and if one repeat scatters by less than this share
# of the mean. A larger scatter is the sign of a long tail, which a few repeats underestimate.
_LEAST_REPEATS, _MOST_SCATTER = 24, 1.0
# A pool has to hold this many particles of the rarest way through that the checks have found.
_RARE_PARTICLES = 4
# The other constants are choices that decide only the cost.
_PILOT_EFFORT = 64
_VARIANCE = 3  # of a repeat, times the effort, over the sum of the levels' chances of failing
_CHECKED_DEPTHS, _CHECKS = 5, 2  # the depths that are checked, and the checks at each
_GROWTH = 4  # of the effort, if the repeats cannot be trusted
_MOST_EFFORT = 4096  # for the sake of the precision; beyond it, there are more repeats instead
_MOST_JOBS = 256  # in one round
_PILOT_SHARE = 1 / 4  # of the limit
BRIEF, SEVERAL_WAYS = "brief", "several ways"


@dataclass
class _Plan:
    """A checkpoint stores the fields by name."""

    depths: dict[
        str, int | None
    ]  # of this round's jobs, by their names, which end in their streams
    pending: list[str]
    streams: int = 1  # the streams of random numbers that have been handed out
    effort: int = _PILOT_EFFORT
    found: list[Estimate] = field(default_factory=list)  # at the present effort
    cost: float = 0.0  # the events of one repeat, divided by its effort
    events: float = 0.0
    seconds: float = 0.0
    failure: str = ""
    guess: float = math.nan  # the logarithm of a time that the passage probably exceeds


def least_events(passage: Passage, events_per_time: float) -> float:
    """Return the work that the repeats need just to relax and to watch their chains."""
    return _LEAST_REPEATS * 2 * RELAXATION * passage.time_scale * events_per_time


class PassageRun:
    """One passage while its jobs run. It is used as a PointRun is.

    `number` tells the passages of a point apart. `events` and `seconds` limit its work.
    """

    def __init__(
        self,
        spec: PointSpec,
        passage: Passage,
        number: int,
        limits: tuple[float, float],
        checkpoint: Arrays | None = None,
    ) -> None:
        self._spec, self._passage, self._number, self._limits = spec, passage, number, limits
        self.plan, self._states = _Plan({_PILOT: None}, [_PILOT]), dict[str, Arrays]()
        self._ladder: Ladder | None = None
        if checkpoint is not None:
            self.plan, self._states = _Plan(**from_array(checkpoint["plan"])), states_in(checkpoint)
            self.plan.found = [Estimate(*own) for own in self.plan.found]
            self._ladder = None if _PILOT in self.plan.depths else ladder_of(self._states[_PILOT])

    def checkpoint(self) -> Arrays:
        """Return all that is needed to resume the passage."""
        return Folders({"": {"plan": to_array(asdict(self.plan))}, **self._states})

    def job(self, name: str) -> Job:
        """Return the named job of this round, with its share of what the limits leave."""
        plan, stream = self.plan, 0 if name == _PILOT else int(name.rpartition("-")[2])
        share = _PILOT_SHARE if name == _PILOT else 1 / len(plan.depths)
        events, seconds = self._left
        what = self._passage, (self._number, stream), plan.effort, self._ladder, plan.depths[name]
        seconds /= len(plan.depths)
        return Job(self._spec, Split(*what, share * events, seconds), self._states.get(name))

    def receive(self, name: str, outcome: Outcome) -> None:
        """Keep the state in which a slice has left the named job."""
        self._states[name] = outcome.state
        if outcome.done:
            self.plan.pending.remove(name)

    @property
    def _left(self) -> tuple[float, float]:
        return self._limits[0] - self.plan.events, self._limits[1] - self.plan.seconds

    @property
    def timing(self) -> Timing | None:
        """The time from the repeats so far, or None if they cannot be trusted."""
        repeats = [own for own in self.plan.found if own.depth is None]
        return timing(repeats) if repeats else None

    def decide(self) -> bool:
        """End a round. Return whether the passage has ended, with a `timing` or a failure."""
        plan = self.plan
        found = [estimate_of(self._states[name], depth) for name, depth in plan.depths.items()]
        plan.events += sum(own.events for own in found)
        plan.seconds += sum(own.seconds for own in found)
        piloted, self._states = _PILOT in plan.depths, {_PILOT: self._states[_PILOT]}
        failures = {own.failure for own in found} - {""}
        if piloted and found[0].reaching:
            plan.guess = -found[0].reaching[-1]
        if LINGERS in failures:
            plan.failure, plan.found, plan.guess = LINGERS, [], math.nan
        elif failures:
            plan.failure = failures.pop()
        elif piloted:
            self._begin(found[0])
        else:
            plan.found += found
            repeats = [own.events for own in found if own.depth is None]
            plan.cost = sum(repeats) / len(repeats) / plan.effort
            self._judge()
        return not plan.pending

    def _begin(self, pilot: Estimate) -> None:
        self._ladder = ladder = ladder_of(self._states[_PILOT])
        failing = 1 + sum(1 - chance for chance in ladder.chances)
        self.plan.cost = (pilot.events - looking_events(self._states[_PILOT])) / _PILOT_EFFORT
        least = max(math.ceil(2 * _VARIANCE * failing / _MOST_SCATTER**2), _PILOT_EFFORT)
        wanted = _VARIANCE * failing / _LEAST_REPEATS / self._precision**2
        self._start_repeats(least, min(wanted, _MOST_EFFORT))

    @property
    def _precision(self) -> float:
        assert self._spec.lifespan_precision
        return self._spec.lifespan_precision

    def _start_repeats(self, least: float, wanted: float = 0.0) -> bool:
        """Discard the repeats, and plan new ones with more effort. Return False if the limit does
        not allow for the `least` effort."""
        assert self._ladder is not None
        plan, levels = self.plan, len(self._ladder.levels) - 1
        depths = sorted({levels * at // _CHECKED_DEPTHS for at in range(_CHECKED_DEPTHS)}) * _CHECKS
        # Each job gets an equal share of the limit, and should not need over half of it.
        affordable = self._left[0] / (_LEAST_REPEATS + len(depths)) / plan.cost / 2
        plan.found = []
        if least > affordable:
            plan.failure = "--max-events"
            return False
        plan.effort = math.ceil(max(least, min(wanted, affordable)))
        self._plan_round([*depths, *[None] * _LEAST_REPEATS])
        return True

    def _plan_round(self, depths: Iterable[int | None]) -> None:
        plan = self.plan
        plan.depths = {f"split-{plan.streams + at}": own for at, own in enumerate(depths)}
        plan.pending, plan.streams = list(plan.depths), plan.streams + len(plan.depths)

    def _judge(self) -> None:
        plan, found = self.plan, self.timing
        assert found is not None
        repeats = [own for own in plan.found if own.depth is None]
        checks = [own for own in plan.found if own.depth is not None]
        advantage = log_advantage(repeats, checks) if math.isfinite(found.scatter) else 0.0
        needed = _RARE_PARTICLES * math.exp(min(advantage, 100))
        if needed > plan.effort or found.scatter > _MOST_SCATTER:
            several_ways = needed > plan.effort
            if not self._start_repeats(max(2 * needed, _GROWTH * plan.effort)) and several_ways:
                plan.failure, plan.guess = SEVERAL_WAYS, math.nan
        elif found.log_time > math.log(LONGEST_LIFESPAN):
            plan.failure, plan.found, plan.guess = TOO_RARE, [], found.log_time
        elif found.error <= self._precision:
            return
        elif 2 * found.bias**2 > self._precision**2:
            plan.failure = BRIEF
        else:
            more = len(repeats) * (1.1 * found.noise**2 / (self._precision**2 - found.bias**2) - 1)
            affordable = self._left[0] / (plan.cost * plan.effort) / 2
            self._plan_round([None] * int(min(more + 2, _MOST_JOBS, affordable)))
            plan.failure = "" if plan.pending else "--max-events"
