"""The orders that the controller gives to the chains and probes of the event loop.

An order is carried out in slices of limited wall time, and gives the same numbers however it is cut
into slices.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qscli.types.arrays import Floats, Sites
from qscli.types.sums import STEPS_PER_EVENT, Work

INITIAL_BIAS_HEALINGS = 8  # the healings per site at which Measure.initial_bias is stated


class Budget(NamedTuple):
    """Limits on the work of a chain, counted from its start or from its fork."""

    events: float = math.inf
    seconds: float = math.inf

    def steps_left(self, work: Work) -> float:
        """Return how many more steps, after `work`, are sure to stay within the limit on events."""
        return min(self.events - work.events, STEPS_PER_EVENT * self.events - work.steps)

    def exhausted(self, work: Work) -> str:
        """Return the option whose limit `work` has reached, or "" if it has reached none."""
        if self.steps_left(work) < 1:
            return "--max-events"
        return "--max-wall" if work.seconds >= self.seconds else ""


@dataclass(frozen=True)
class Start:
    """A guess at the quasistationary state, from which a chain relaxes instead of from all sites
    infected."""

    shares: Floats  # each site's share of the activity
    mean_active: float
    rough: bool = False  # the guess comes from a theory, and not from simulated points


@dataclass(frozen=True)
class Measure:
    """The order to relax a chain if that is still to do, and then to measure a window of at least
    `duration` and at least `steps`."""

    window: str  # the window's name; an order with another name discards the measurements
    duration: float = 0.0
    steps: int = 0
    exact: bool = False  # measure for exactly that duration or those steps
    pilot: bool = False  # the window only tests for drift, and counts as relaxation
    relaxed: float = 0.0  # the least time of an automatic relaxation
    stream: int = 0  # the number of the chain's stream of random numbers
    fork: bool = False  # the given state is the pilot's, and goes on as a separate chain
    chains: int = 1  # the number of chains of the point, which share the memory for records
    relaxing: Budget = Budget()  # the limits on the relaxation
    budget: Budget = Budget()  # the limits on all of the chain's work
    controlled: bool = False  # record control variates; a window cannot begin to do so midway
    start: Start | None = None  # where a chain begins that has no state yet
    low: bool = False  # a new chain begins with only the hub infected
    # A bound on the relative bias that RAT's initial weights leave in <n> - 1 and chi, after
    # INITIAL_BIAS_HEALINGS healings per site. It falls as one over the square root of the time,
    # which is too slow for any test of drift. simulation/starts.py sets it.
    initial_bias: float = 0.0


@dataclass(frozen=True)
class Couple:
    """The order to run coupled trials, until `trials` of them have ended or the `steps` are spent.

    In a trial, a chain from all sites infected and a chain from one site share their random events
    until they meet (after Propp and Wilson, Random Struct. Algorithms 9, 223, 1996).
    """

    trials: int
    steps: int
    seconds: float = math.inf


@dataclass(frozen=True)
class Travel:
    """The order to run trips, until there are enough or the `steps` are spent.

    A trip is a chain that begins at one random site and runs until it infects the site `home`.
    """

    home: int
    steps: int
    seconds: float = math.inf


@dataclass(frozen=True)
class Extinguish:
    """The order to bound the rate at which the activity that `sites` start dies out.

    The probe first watches the activity. It then pushes n down level by level, by multilevel
    splitting, which is called the descent.
    """

    sites: Sites  # those of a region, the busiest first
    steps: int  # sets the length of the watch and the effort of the descent
    # Whether the activity is kept within `sites`. A region dies out no later alone than within the
    # network, so the bound still holds.
    confined: bool
    most_steps: float = math.inf  # the limit on the watch and the descent together


Order = Measure | Couple | Travel | Extinguish
