"""What a chain of either engine has measured. The estimator sees nothing else of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qscli.types.arrays import Floats
from qscli.types.counts import Counts

# The sums of a block. They are integrals over time of 1, n, n^2, [n = 1] and the absorption rate.
TIME, SUM_N, SUM_N2, TIME_AT_ONE, ABSORPTIONS = range(5)
# A row of a chain's past, without weights: a block's duration; its means of the copies' mean,
# variance and mean square of n; the copies that have died out or have left their branch, over the
# living ones; and the density of a population's masks.
PAST = DURATION, MEAN, VARIANCE, SQUARE, DEATHS, ESCAPES, DENSITY = range(7)
STEPS_PER_EVENT = 20  # a limit on events also ends a run whose steps almost all change nothing


class Work(NamedTuple):
    """A move of a population, or a step of a probe, is one event and one step."""

    events: int = 0
    steps: int = 0
    seconds: float = 0.0

    @property
    def charged(self) -> float:
        """What it counts as, against a limit on events."""
        return max(self.events, self.steps / STEPS_PER_EVENT)

    def plus(self, other: "Work") -> "Work":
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
        return np.arange(self.first, self.first + len(self.time), dtype=np.float64)

    def __add__(self, other: "Histogram") -> "Histogram":
        first = min(self.first, other.first)
        own, others = self.first - first, other.first - first
        time = np.zeros(max(own + len(self.time), others + len(other.time)))
        time[own : own + len(self.time)] = self.time
        time[others : others + len(other.time)] += other.time
        return Histogram(first, time)

    def sums(self, origin: int = 0) -> list[float]:
        """TIME to TIME_AT_ONE, with the moments of n - origin."""
        offset = self.n - origin
        first_moment = self.time * offset
        at_one = self.time[0] if self.first == 1 else 0.0
        return [self.time.sum(), first_moment.sum(), (first_moment * offset).sum(), at_one]

    def share_up_to(self, n: int) -> float:
        return float(self.time[: max(n + 1 - self.first, 0)].sum() / self.time.sum())


@dataclass(frozen=True)
class ChainSums:
    """A chain is one copy of the process on the event loop, or a population of copies. It relaxes,
    and then measures a window of time in blocks."""

    low: bool  # it began with one active site in each copy, in place of all
    copies: int
    start: float  # the time at which its window begins
    duration: float  # of the window
    sums: Floats  # blocks x groups of copies x sums; the times add up to the window's
    past: Floats  # rows that cover its life, and end with one for each block of the window
    draws: Floats  # n at the end of each block, or a population's mean in it
    histogram: Histogram
    # Each site's activity in some stretches of the window, in any unit. They are read on demand.
    activity: Sequence[Callable[[], Counts | Floats]]
    trace: Floats  # rows of a time and n_a
    work: Floats  # the events and the steps of each block
    absorptions: int  # in the window
    seconds: float  # the same
    limit: str  # the option whose limit has cut the window short, if any
    # For each census, the fields that differ if it takes the place of n. It is counted from 1, so
    # that it cannot be 0 any more than n can.
    censuses: Sequence[Mapping[str, Floats]]

    @property
    def age(self) -> float:
        return self.start + self.duration

    @property
    def window(self) -> Floats:
        """The rows of `past` that belong to it."""
        return self.past[len(self.past) - len(self.sums) :]

    @property
    def window_work(self) -> Work:
        events, steps = self.work.sum(axis=0).round().tolist()
        return Work(int(events), int(steps), self.seconds)

    def rate_of(self, column: int) -> float:
        """Of DEATHS or ESCAPES, for one copy in the window."""
        return float(self.window[:, column].sum() / self.window[:, DURATION].sum())


def with_moments(sums: Floats, moments: Floats) -> Floats:
    """For ChainSums.censuses, from the integrals of a census and of its square."""
    own, (first, second) = sums.copy(), np.moveaxis(moments, -1, 0)
    own[..., SUM_N], own[..., SUM_N2] = (
        first + sums[..., TIME],
        second + 2 * first + sums[..., TIME],
    )
    return own


def past_of(sums: Floats, deaths: Floats, start: float) -> Floats:
    """Of a single copy, from its blocks. The time before them gets the window's own means, so that
    it shows no deviation."""
    rows = np.vstack([sums.sum(axis=0), sums])
    past = np.zeros((len(rows), len(PAST)))
    past[:, DURATION], past[1:, DEATHS], past[:, DENSITY] = rows[:, TIME], deaths, 1
    past[:, [MEAN, SQUARE]] = rows[:, [SUM_N, SUM_N2]] / np.maximum(rows[:, TIME, None], 1e-300)
    past[0, DURATION] = start
    return past
