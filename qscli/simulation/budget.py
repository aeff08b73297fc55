"""The limits on a point's work."""

import math
from dataclasses import dataclass

from qscli._core.kernel import Kernel
from qscli.types.point_spec import DEFAULT_MAX_EVENTS, PointSpec

_DEFAULT_EVENTS_PER_SITE = 500
_STEPS_PER_EVENT = 20  # a limit on events also ends a run whose steps almost all change nothing


@dataclass(frozen=True)
class Budget:
    """Counted from the start of the run."""

    events: float
    seconds: float

    @classmethod
    def of(cls, spec: PointSpec, sites: int, averaging: bool) -> "Budget":
        """A length that the user has fixed is not bounded by default, and relaxation may not
        spend everything, since something has to be measured."""
        if averaging:
            share, fixed = 1.0, spec.fixed_length
        else:
            share, fixed = (0.5, False) if spec.t_relax is None else (0.9, True)
        default = math.inf if fixed else max(DEFAULT_MAX_EVENTS, _DEFAULT_EVENTS_PER_SITE * sites)
        return cls(share * (spec.max_events or default), share * (spec.max_wall or math.inf))

    def steps_left(self, kernel: Kernel) -> float:
        """So many steps cannot overrun the limit on events."""
        return min(self.events - kernel.events, _STEPS_PER_EVENT * self.events - kernel.steps)

    def exhausted(self, kernel: Kernel, seconds: float) -> str:
        """The option whose limit has been reached, if any."""
        if self.steps_left(kernel) < 1:
            return "--max-events"
        return "--max-wall" if seconds >= self.seconds else ""

    def spent(self, kernel: Kernel, seconds: float) -> float:
        return max(kernel.events / self.events, seconds / self.seconds)
