"""The orders and records of the jobs that time a rare passage, such as an extinction."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qscli.types.arrays import Floats, Sites


class Passage(NamedTuple):
    """A rare change from a long-lived state to another value of n."""

    time_scale: float  # the longest time for which the state remembers its past
    goal: int = 0  # the n at which the passage ends
    rising: bool = False  # the goal lies above the state
    low: bool = False  # the state is a lower branch, and is reached from one infected site
    fence: int = 0  # if not 0, the n at which a chain has left a lower branch the other way


class Ladder(NamedTuple):
    """The height and the levels that a pilot has chosen: see simulation/splitting.py."""

    values: Sites  # this and the next two define the height, as csrc/splitter.pxi describes
    factors: Floats
    stride: int
    top: float  # the usual height
    levels: list[float]
    chances: list[float]  # of reaching each level from the one before; 1 for the first level
    flux: float  # the rate at which the first level is reached from the usual height


@dataclass(frozen=True)
class Split:
    """The order to estimate the rate of a passage once, by multilevel splitting.

    Without a ladder, the job is the pilot, which chooses one. With a `depth`, it is a check: it
    starts from compact configurations at that level, and estimates only their chance of passing.
    """

    passage: Passage
    stream: tuple[int, ...]
    effort: int  # the particles that should reach each level
    ladder: Ladder | None = None
    depth: int | None = None
    events: float = math.inf  # the limits on the job
    seconds: float = math.inf


class Estimate(NamedTuple):
    """What one job has found."""

    depth: int | None  # as in its order
    # The logarithm of the rate at which each level is reached, or for a check that of the chance of
    # reaching each level from its depth on. The last level is the end of the passage.
    reaching: list[float]
    duration: float  # the mean time of a passage, from the first level until the usual height again
    absorptions: float  # the mean number that one passage leads to
    events: float
    seconds: float
    failure: str  # LINGERS, TOO_RARE or the option whose limit has ended the job; "" if none


LINGERS, TOO_RARE = "lingers", "too rare"
LONGEST_LIFESPAN = 1e300
