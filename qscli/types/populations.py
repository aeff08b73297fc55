"""What the controller asks of a population of copies, and what the population has measured."""

import math
from dataclasses import dataclass

from qscli.types.arrays import Floats

# The sums of a block, for each group of 64 copies. They are integrals over time of 1, n, n^2,
# [n = 1] and the rate of absorptions.
TIME, SUM_N, SUM_N2, TIME_AT_ONE, ABSORPTIONS = range(5)
# A row of a population's past, without weights: a block's duration; its means of the copies' mean,
# variance and mean square of n; the copies that have died out or have left their branch, over the
# living ones; and the density of its masks.
PAST = DURATION, MEAN, VARIANCE, SQUARE, DEATHS, ESCAPES, DENSITY = range(7)
# The share of the copies that take a move. With a higher one, time passes in fewer moves. With a
# lower one, the copies share less of their noise.
DENSE, HALF, SPARSE, SPARSEST = 0.75, 0.5, 0.25, 1 / 32
MARKS = 5, 11  # of the first blocks of a window, after which each copy's sums are noted
NOISE_POWER = 1.5  # of the density, with which the noise that the copies share roughly goes


@dataclass(frozen=True)
class Evolve:
    """Relax until the time `start`, and measure until `end`.

    The measurements make up the population's window. An order with another `start` discards them.
    """

    stream: int  # of random numbers
    start: float
    end: float
    low: bool = False  # a new population has one active site in each copy, in place of all
    # For this long before the time 0, a low copy that dies out gets another site anywhere, so that
    # each comes to hold a single region.
    seeding: float = 0.0
    density: float = HALF  # in the window
    relaxing_density: float = HALF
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
    by_copy: Floats  # TIME to SUM_N2 of each copy, over the window
    marked: Floats  # TIME and SUM_N of each, up to each of the MARKS that has been reached
    histogram: Floats  # the time at each n
    activity: Floats  # the time for which each site was active, in each half of the copies
    wandering: float  # the growth in time of the variance of the log of SQS's weights, at most
    spacing: float  # the time between looks
    all_moves: int
    moves: int  # in the window
    absorptions: int  # the same
    seconds: float  # the same
    out_of_time: bool

    @property
    def duration(self) -> float:
        return float(self.sums[..., TIME].sum())

    @property
    def age(self) -> float:
        return self.start + self.duration

    @property
    def window(self) -> Floats:
        """The rows of `past` that belong to it."""
        return self.past[len(self.past) - len(self.sums) :]

    def rate_of(self, column: int) -> float:
        """Of DEATHS or ESCAPES, for one copy in the window."""
        return float(self.window[:, column].sum() / self.window[:, DURATION].sum())
