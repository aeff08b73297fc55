"""What the controller asks of a population of copies, and what the population has measured."""

import math
from dataclasses import dataclass

from qscli.types.arrays import Floats
from qscli.types.sums import ChainSums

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
class PopulationRecord(ChainSums):
    """Its groups have 64 copies, and its activity is the time of each half of the copies."""

    half_memory: Floats  # `sums`, had SQS's weights remembered half as long
    by_copy: Floats  # TIME to SUM_N2 of each copy, over the window
    marked: Floats  # TIME and SUM_N of each, up to each of the MARKS that has been reached
    wandering: float  # the growth in time of the variance of the log of SQS's weights, at most
    spacing: float  # the time between looks
