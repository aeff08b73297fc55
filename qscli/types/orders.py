"""What a controller asks of the event loop. An order is the same however it is cut into slices."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qscli.types.arrays import Floats, Sites
from qscli.types.sums import STEPS_PER_EVENT, Work

DOUBT_HEALINGS = 8  # see Measure.doubt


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


@dataclass(frozen=True)
class Start:
    """A guess at the quasistationary state, to relax from in place of all sites infected."""

    shares: Floats  # of the activity, by site
    mean_active: float
    rough: bool = False  # it comes from a theory, and not from simulated neighbours


@dataclass(frozen=True)
class Measure:
    """Relax if that is still to do, then measure a window of at least `duration` and `steps`."""

    window: str  # its name; an order with another one discards the measurements
    duration: float = 0.0
    steps: int = 0
    exact: bool = False  # measure for just that duration or those steps
    pilot: bool = False  # the window only tests for drift, and counts as relaxation
    relaxed: float = 0.0  # the least time of an automatic relaxation
    stream: int = 0  # of random numbers
    fork: bool = False  # the state is the pilot's, and becomes a chain of its own
    chains: int = 1  # of the point, which share its memory for records
    relaxing: Budget = Budget()
    budget: Budget = Budget()
    controlled: bool = False  # record control variates; a window cannot begin to do so midway
    start: Start | None = None  # of a chain that has no state yet
    low: bool = False  # such a chain begins with the hub alone infected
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
class Travel:
    """Run trips from random sites to the site `home`, until they are enough or the steps are
    spent."""

    home: int
    steps: int
    seconds: float = math.inf


@dataclass(frozen=True)
class Extinguish:
    """Bound the rate at which the activity dies out that these sites start."""

    sites: Sites  # of a region, the busiest first
    steps: int  # that watch the activity, and set the effort of the descent
    confined: bool  # to them; a region dies out no later alone than within the network
    most_steps: float = math.inf  # in all


Order = Measure | Couple | Travel | Extinguish
