"""What a point's controller asks of a chain. An order is the same however it is cut into slices."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qscli.types.arrays import Floats, Sites
from qscli.types.records import Work

STEPS_PER_EVENT = 20  # a limit on events also ends a run whose steps almost all change nothing

DOUBT_HEALINGS = 8  # see Measure.doubt


def charged(events: float, steps: float) -> float:
    """What so much work counts as, against a limit on events."""
    return max(events, steps / STEPS_PER_EVENT)


class Budget(NamedTuple):
    """Limits on a chain's work, counted from its start or its fork."""

    events: float = math.inf
    seconds: float = math.inf

    def steps_left(self, work: Work) -> float:
        """So many steps cannot overrun the limit on events."""
        return min(self.events - work.events, STEPS_PER_EVENT * self.events - work.steps)

    def exhausted(self, work: Work) -> str:
        """The option whose limit has been reached, if any."""
        if self.steps_left(work) < 1:
            return "--max-events"
        return "--max-wall" if work.seconds >= self.seconds else ""

    def share(self, fraction: float, spent: Work | None = None) -> "Budget":
        """This fraction of what is left."""
        work = spent or Work()
        events = self.events - charged(work.events, work.steps)
        return Budget(fraction * max(events, 0), fraction * max(self.seconds - work.seconds, 0))


@dataclass(frozen=True)
class Hold:
    """Keep a slow region on, or off."""

    sites: Sites
    mean_active: float  # while it is on
    settling: float  # a time that is long for the region's own fluctuations, and short for a switch
    on: bool


@dataclass(frozen=True)
class Start:
    """A guess at the quasistationary state, to relax from in place of all sites infected."""

    shares: Floats  # of the activity, by site
    mean_active: float


@dataclass(frozen=True)
class Measure:
    """Relax if that is still to do, then measure for at least `duration` and `steps`.

    A state that has measured for another purpose becomes a fork: a chain of its own.
    """

    purpose: str  # "pilot", "average" or "held"
    duration: float = 0.0
    steps: int = 0
    exact: bool = False  # measure for just that duration or those steps
    stream: int = 0  # of random numbers
    chains: int = 1  # of the point, which share its memory for records
    relaxing: Budget = Budget()
    budget: Budget = Budget()
    infect: tuple[Sites, ...] = ()  # at a fork
    heal: tuple[Sites, ...] = ()  # the same, in turn, but never nearly all that are infected
    hold: Hold | None = None
    controlled: bool = False  # record control variates, if the measuring has yet to begin
    start: Start | None = None  # of a chain that has no state yet
    low: bool = False  # such a chain begins with the hub alone infected
    ranked: bool = False  # or, without a `start`, mostly on high degrees
    # The relative error that RAT's early weights leave in what spreading adds to n, after
    # DOUBT_HEALINGS a site. It fades as the root of the time, too slowly for any test of drift.
    doubt: float = 0.0


@dataclass(frozen=True)
class Couple:
    """Run coupled trials until so many have ended or the steps are spent."""

    trials: int
    steps: int
    seconds: float = math.inf


@dataclass(frozen=True)
class Extinguish:
    """Bound the rate at which the activity dies out that these sites start."""

    sites: Sites  # of a region, the busiest first
    steps: int
    confined: bool  # to them; a region dies out no later alone than within the network
    attempt: int = 0


@dataclass(frozen=True)
class Reactivate:
    """Run a chain from one of these sites until `level` are infected, again and again."""

    sites: Sites
    level: float
    steps: int  # for all of them together


Order = Measure | Couple | Extinguish | Reactivate
