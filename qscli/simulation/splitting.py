"""Multilevel splitting, which measures the chance of an event that is too rare to wait for.

A configuration has a height, which falls on the way to the event. The way is cut at a series of
levels. A stage makes many tries from the configurations that have reached one level, and keeps
those that reach the next level before they are back at the usual height. The product of the
stages' shares of successes is an unbiased estimate of the whole chance, for any height and levels
that were fixed in advance (Allen, Warren and ten Wolde, Phys. Rev. Lett. 94, 018104, 2005).

Most of the work would go into tries that climb all the way back. A try that has climbed by a few
levels is therefore ended at random, and one that is spared counts for more, which adds no bias.
csrc/splitter.pxi has the inner loops.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import Kernel, Splitter
from qscli.types.arrays import Floats, Sites

# The columns of a particle. AGE is the ticks since the first level, and DEATHS counts the
# absorptions in the stride that has ended its passage.
WEIGHT, HEIGHT, AGE, DEATHS = range(4)


class Pool(NamedTuple):
    """The configurations that have reached a level, each of which is called a particle."""

    pairs: Sites  # rows of a site and its state, particle after particle
    bounds: NDArray[np.intp]  # where each particle's rows begin, and where the last one's end
    rows: Floats  # the columns of each particle

    @classmethod
    def of(cls, pairs: Sites, height: float, deaths: int = 0) -> "Pool":
        """Return a pool of one new particle."""
        return cls(pairs, np.array([0, len(pairs)]), np.array([[1.0, height, 0.0, deaths]]))

    @classmethod
    def joined(cls, pools: Sequence["Pool"]) -> "Pool":
        """Return a pool of all these particles."""
        sizes = [np.zeros(1, np.intp), *(np.diff(pool.bounds) for pool in pools)]
        return cls(
            np.concatenate([np.empty((0, 2), np.uint32), *(pool.pairs for pool in pools)]),
            np.cumsum(np.concatenate(sizes)),
            np.concatenate([np.empty((0, 4)), *(pool.rows for pool in pools)]),
        )

    @property
    def size(self) -> int:
        """The number of particles."""
        return len(self.rows)

    @property
    def weight(self) -> float:
        """The total weight of the particles."""
        return math.fsum(self.rows[:, WEIGHT])

    def mean(self, column: int) -> float:
        """Return the weighted mean of a column."""
        return math.fsum(self.rows[:, WEIGHT] * self.rows[:, column]) / self.weight

    def particle(self, index: int) -> Sites:
        """Return the rows of `pairs` that belong to one particle."""
        return self.pairs[self.bounds[index] : self.bounds[index + 1]]

    def picks(self, count: int, offset: float) -> NDArray[np.intp]:
        """Return `count` particles in proportion to their weights, by systematic resampling.
        `offset` is a random number between 0 and 1."""
        total = np.cumsum(self.rows[:, WEIGHT])
        places = np.searchsorted(total, (np.arange(count) + offset) * (total[-1] / count), "right")
        return np.minimum(places, self.size - 1)


class Stage(NamedTuple):
    """The way from one level to the next: see Splitter.tries."""

    levels: Sequence[float]  # the last is the one to reach
    top: float  # the usual height
    sparing: Sequence[float] = ()
    patience: float = math.inf
    last_step: float = math.inf

    def attempt(
        self, splitter: Splitter, pool: Pool, picks: NDArray[np.intp], steps: float = 2**62
    ) -> tuple[int, Pool | None]:
        """Make a try from each pick, or from as many as `steps` allow. Return the number of tries,
        and the particles that have reached the level, or None if the work has stalled."""
        ladder = np.array(self.levels, float), np.array(self.sparing, float), self.top
        limits = int(steps), self.patience, self.last_step
        made, stalled, pairs, bounds, rows = splitter.tries(pool, picks, *ladder, *limits)
        return made, None if stalled else Pool(pairs, bounds, rows)


def pairs_of(kernel: Kernel) -> Sites:
    """Return the kernel's configuration, as rows of a site and its state."""
    return np.column_stack(kernel.configuration())
