"""The kernel draws a site from a few classes, each with one bound on its members' rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.simulation.state_tables import StateTables, state_tables
from qscli.types.arrays import Floats
from qscli.types.models import Model


class RateClass(NamedTuple):
    """See qs_class in chain.h. The last three are spans of random words."""

    first: int
    weight: int = 0
    healing: int = 0
    crossing: int = 0
    per_edge: int = 0


@dataclass(frozen=True)
class Rates:
    """A model's rates on one network, as a loop of the kernel needs them."""

    model: Model
    loop: str
    tick: float  # the kernel's unit of time
    lifetime: float  # 1 / the recovery rate, in ticks
    classes: tuple[RateClass, ...]
    members: int  # that the classes have room for
    even_exits: bool  # the last active site always leaves at the recovery rate

    @property
    def state_tables(self) -> StateTables:
        return state_tables(self.model)


def partition(bound: Floats, before: Floats, parts: int) -> NDArray[np.int64]:
    """Where each class begins among groups of sites with falling bounds, for the fewest phantom
    steps, by dynamic programming. `before` sums the presence of the groups, from 0 to all."""
    if len(bound) <= parts:
        return np.arange(len(bound))
    cost = bound[:, None] * (before[None, :] - before[:-1, None])  # of a class [row, column)
    cost[np.tril_indices(len(bound), m=len(before))] = np.inf
    best, choices = cost[0], []
    for _ in range(parts - 1):
        options = best[:-1, None] + cost
        choices.append(options.argmin(axis=0))
        best = options.min(axis=0)
    cuts = [len(bound)]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    return np.array([0, *reversed(cuts[1:])])
