"""What the controller asks of a population of copies, and what the population has measured."""

import math
from dataclasses import dataclass

from qscli.types.arrays import Floats

# The sums of a block, for each group of 64 copies. They are integrals over time of 1, n, n^2,
# [n = 1] and the rate of absorptions.
TIME, SUM_N, SUM_N2, TIME_AT_ONE, ABSORPTIONS = range(5)
# A row of a population's past: a block's duration, its means of the copies' mean and variance of n,
# and the numbers of copies that have died out or have left their branch, over the living ones.
DURATION, MEAN, VARIANCE, DEATHS, ESCAPES = range(5)


@dataclass(frozen=True)
class Evolve:
    """Relax until `start` and measure until `end`, both counted in moves since the beginning.

    The measurements make up the population's window. An order with another `start` discards them.
    """

    stream: int  # of random numbers
    low: bool  # a new population has one active site in each copy, in place of all
    start: int
    end: int
    seconds: float = math.inf  # a limit on the population's work
    branch: tuple[int, int] | None = None  # the least and the most n, if the copies are confined


@dataclass(frozen=True)
class PopulationRecord:
    low: bool
    copies: int
    start: float  # the time at which its window begins
    sums: Floats  # blocks x groups of copies x sums; the times add up to the window's
    half_memory: Floats  # the same, had SQS's weights remembered half as long
    draws: Floats  # the mean n of each block
    past: Floats  # a row for each block since the beginning, those of the window included
    histogram: Floats  # the time at each n
    activity: Floats  # the time for which each site was active, in each half of the copies
    moves: int  # in the window
    absorptions: int  # the same
    seconds: float  # the same
    out_of_time: bool

    @property
    def duration(self) -> float:
        return float(self.sums[..., TIME].sum())

    def rate_of(self, column: int) -> float:
        """Of DEATHS or ESCAPES, for one copy in the window."""
        window = self.past[len(self.past) - len(self.sums) :]
        return float(window[:, column].sum() / window[:, DURATION].sum())
