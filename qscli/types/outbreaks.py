"""The specification, orders and sums of outbreaks, which run from a start without restarts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from qscli.types.arrays import Floats

OUTBREAK = "outbreak"  # the command, and what its points have in place of a method
ALL, RANDOM = ("all",), ("random",)
DEFAULT_RUNS = 1000
DEFAULT_LIFETIMES = 100  # the default of --t-max, in lifetimes of an infection
# The columns of the totals. The durations and the sizes are those of the runs that are not endemic.
RUNS, ENDEMIC, CUT_SHORT, DURATION, DURATION_SQUARED, SIZE, SIZE_SQUARED = range(7)
# The columns of the series: the runs that are alive at a time, and their sums of n and of n^2.
ALIVE, SUM_N, SUM_N2 = range(3)


class Outbreak(NamedTuple):
    """The options that the outbreaks of a point have besides those of the process."""

    start: tuple[str, ...]  # ALL, RANDOM, or the labels of vertices
    t_max: float
    runs: int
    coverage: float | None  # the share of the vertices at which a run counts as endemic


@dataclass(frozen=True)
class Spread:
    """The order to simulate some of a point's outbreaks."""

    stream: int
    runs: int
    replicas: bool  # whether they run on the replica engine
    events: float  # the limit on all the work
    later_events: float  # the limit on the work after t_max, at which runs are cut short
    seconds: float = math.inf


class Sums(NamedTuple):
    """What a number of runs have added up to."""

    totals: "Floats"
    series: "Floats"  # a row for each time of the grid
    durations: "Floats"  # the runs that have ended in each bin of time


@dataclass(frozen=True)
class OutbreakSummary:
    """The numbers that describe the outbreaks of a point. docs/outbreaks.md explains each."""

    columns: Mapping[str, Any]
    converged: bool

    def row(self) -> dict[str, Any]:
        """Return the summary as one flat row of a table, with None in place of NaN."""
        known = {name: value if value == value else None for name, value in self.columns.items()}
        return known | {"converged": self.converged}
