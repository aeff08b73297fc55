"""The order that the controller gives to a population of the replica engine, and the record of what
the population has measured."""

import math
from dataclasses import dataclass

from qscli.types.arrays import Floats
from qscli.types.sums import ChainSums

# The density of the masks is the share of the copies that take a move. With a higher density, time
# passes in fewer moves. With a lower one, the copies share less of their noise.
DENSE, HALF, SPARSE, SPARSEST = 0.75, 0.5, 0.25, 1 / 32
# Each copy's sums are noted after these numbers of blocks of a window, so that the early and the
# late part of the window can be compared.
MARKS = 5, 11
# The noise that the copies share grows roughly as this power of the density.
NOISE_POWER = 1.5


@dataclass(frozen=True)
class Evolve:
    """The order to relax a population until the time `start`, and to measure it until `end`.

    The measurements make up the population's window. An order with another `start` discards them.
    """

    stream: int  # the number of the population's stream of random numbers
    start: float
    end: float
    low: bool = False  # a new population begins with one active site in each copy, and not all
    # For this long before the time 0, a low copy that dies out gets another site anywhere, so that
    # each comes to hold a single region.
    seeding: float = 0.0
    density: float = HALF  # of the masks in the window
    relaxing_density: float = HALF  # of the masks before the window
    seconds: float = math.inf  # a limit on the population's work
    branch: tuple[int, int] | None = None  # the least and the most n, if the copies are confined
    copies: int = 0  # on the queue engine, the copies in a new window
    events: float = math.inf  # on the queue engine, a limit on the population's work


@dataclass(frozen=True)
class PopulationRecord(ChainSums):
    """What one population has measured.

    Its `sums` are kept for groups of 64 copies. Its `activity` has a stretch for each half of the
    copies, which holds the time for which each site was active.
    """

    # `sums` as they would be if SQS's weights remembered half as long
    half_memory: Floats
    by_copy: Floats  # the sums TIME, SUM_N and SUM_N2 of each copy, over the window
    # TIME and SUM_N of each copy, up to each of the MARKS that has been reached
    marked: Floats
    wandering: float  # the highest rate at which the variance of ln(SQS's weights) has grown
    spacing: float  # the time between looks
    # On a contact list, the sums TIME and SUM_N in each of some equal parts of the period.
    by_phase: Floats | None = None
