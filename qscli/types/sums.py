"""What a chain of either engine has measured, which is all that the estimator knows of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.counts import Counts

# The sums of a block. They are integrals over time of 1, n, n^2, [n = 1] and the absorption rate.
TIME, SUM_N, SUM_N2, TIME_AT_ONE, ABSORPTIONS = range(5)
# The columns of a chain's past, which has a row for each block and no weights. DURATION is the
# block's. MEAN, VARIANCE and SQUARE are its time averages of the mean, the variance and the mean
# square of n over the copies. DEATHS and ESCAPES count the copies that have died out or have left
# their branch, divided by the living copies. DENSITY is that of a population's masks.
PAST = DURATION, MEAN, VARIANCE, SQUARE, DEATHS, ESCAPES, DENSITY = range(7)
# So many steps count as one event, so that a limit on events also ends a run whose steps almost all
# change nothing. It is a choice.
STEPS_PER_EVENT = 20


class Work(NamedTuple):
    """An amount of simulation. A move of a population, or a step of a probe, counts as one event
    and one step."""

    events: int = 0
    steps: int = 0
    seconds: float = 0.0

    @property
    def charged(self) -> float:
        """The events that this work counts as against --max-events."""
        return max(self.events, self.steps / STEPS_PER_EVENT)

    def plus(self, other: "Work") -> "Work":
        """Return the sum of this work and another."""
        return Work(
            self.events + other.events, self.steps + other.steps, self.seconds + other.seconds
        )


@dataclass(frozen=True)
class Histogram:
    """The time spent at n = first, first + 1, ..."""

    first: int
    time: Floats

    @property
    def n(self) -> Floats:
        """The value of n for each entry of `time`."""
        return np.arange(self.first, self.first + len(self.time), dtype=np.float64)

    def __add__(self, other: "Histogram") -> "Histogram":
        first = min(self.first, other.first)
        offset, other_offset = self.first - first, other.first - first
        time = np.zeros(max(offset + len(self.time), other_offset + len(other.time)))
        time[offset : offset + len(self.time)] = self.time
        time[other_offset : other_offset + len(other.time)] += other.time
        return Histogram(first, time)

    def sums(self, origin: int = 0) -> list[float]:
        """Return the integrals over time of 1, n - origin, (n - origin)^2 and [n = 1]."""
        offset = self.n - origin
        first_moment = self.time * offset
        at_one = self.time[0] if self.first == 1 else 0.0
        return [self.time.sum(), first_moment.sum(), (first_moment * offset).sum(), at_one]

    def share_up_to(self, n: int) -> float:
        """Return the share of the time that was spent with at most `n` sites infected."""
        return float(self.time[: max(n + 1 - self.first, 0)].sum() / self.time.sum())


@dataclass(frozen=True)
class ChainSums:
    """What one chain has measured.

    A chain is one history on the event loop, or one population of copies on the replica engine. It
    relaxes, and then measures a window of time, which is divided into blocks.
    """

    low: bool  # the chain began with one active site in each copy, and not with all
    copies: int
    start: float  # the time at which the window begins
    duration: float  # of the window
    sums: Floats  # shape (blocks, groups of copies, sums); the times add up to the window's
    past: Floats  # rows of PAST that cover the chain's life; the last are the window's blocks
    draws: Floats  # n at the end of each block, or a population's mean of n in each block
    histogram: Histogram
    # Functions that read each site's activity, in any unit, for one stretch of the window each.
    activity: Sequence[Callable[[], Counts | Floats]]
    trace: Floats  # rows of a time and n_a, the mean size of RAT's restarts
    work: Floats  # the events and the steps of each block
    absorptions: int  # in the window
    seconds: float  # the computing time of the window
    limit: str  # the option whose limit has cut the window short, if any
    # For each census, the fields of this record that differ if the census takes the place of n. The
    # census is counted from 1, so that, like n, it is never 0.
    censuses: Sequence[Mapping[str, Floats]]

    @property
    def age(self) -> float:
        """The simulated time at the end of the window."""
        return self.start + self.duration

    @property
    def window(self) -> Floats:
        """The rows of `past` that belong to the window."""
        return self.past[len(self.past) - len(self.sums) :]

    @property
    def window_work(self) -> Work:
        """The work that the window has taken."""
        events, steps = self.work.sum(axis=0).round().tolist()
        return Work(int(events), int(steps), self.seconds)

    def rate_of(self, column: int) -> float:
        """Return the rate of DEATHS or ESCAPES in the window, per copy and unit of time."""
        return float(self.window[:, column].sum() / self.window[:, DURATION].sum())


def with_moments(sums: Floats, moments: Floats) -> Floats:
    """Return `sums` with c + 1 in place of n, for a census c (see ChainSums.censuses).

    The last axis of `moments` holds the integrals over time of c and c^2.
    """
    changed, (first, second) = sums.copy(), np.moveaxis(moments, -1, 0)
    changed[..., SUM_N], changed[..., SUM_N2] = (
        first + sums[..., TIME],
        second + 2 * first + sums[..., TIME],
    )
    return changed


def past_of(sums: Floats, deaths: Floats, start: float) -> Floats:
    """Return the `past` of a single copy, from the sums and the deaths of its window's blocks.

    The first row covers the time `start` before the window. It gets the means of the whole window,
    so that it shows no deviation.
    """
    rows = np.vstack([sums.sum(axis=0), sums])
    past = np.zeros((len(rows), len(PAST)))
    past[:, DURATION], past[1:, DEATHS], past[:, DENSITY] = rows[:, TIME], deaths, 1
    past[:, [MEAN, SQUARE]] = rows[:, [SUM_N, SUM_N2]] / np.maximum(rows[:, TIME, None], 1e-300)
    past[0, DURATION] = start
    return past
