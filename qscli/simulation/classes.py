"""The classes from which the kernel draws a site. Each has one bound on its members' rates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.simulation.state_tables import StateTables, state_tables
from qscli.types.arrays import Floats
from qscli.types.models import Model


class RateClass(NamedTuple):
    """One class of sites, as qs_class in csrc/chain.h describes it.

    `weight` bounds each member's total rate. The last three fields are the spans of a random 64-bit
    word that select a healing, an attempt on another layer, and an attempt along one edge.
    """

    first: int
    weight: int = 0
    healing: int = 0
    crossing: int = 0
    per_edge: int = 0


@dataclass(frozen=True)
class Rates:
    """A model's rates on one network, as a loop of the kernel needs them."""

    model: Model
    loop: str  # the name of the kernel's loop
    tick: float  # the kernel's unit of time
    lifetime: float  # 1 / the recovery rate, in ticks
    classes: tuple[RateClass, ...]
    members: int  # the number of members that the classes have room for
    even_exits: bool  # the last active site always leaves at the recovery rate

    @property
    def state_tables(self) -> StateTables:
        """The tables that describe the model's states."""
        return state_tables(self.model)


def partition(bound: Floats, before: Floats, parts: int) -> NDArray[np.int64]:
    """Cut groups of sites with falling bounds into at most `parts` classes, and return the first
    group of each class.

    Dynamic programming finds the cuts with the fewest phantom steps, which are steps that change
    nothing. `before` is the cumulative sum, starting at 0, of how often each group's sites are
    expected to be in a class.
    """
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
