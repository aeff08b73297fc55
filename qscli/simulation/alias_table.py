"""Builds the table from which the replica engine draws its moves, each at its rate."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.replicas import COPIES, RARE, THINNING, alias_columns
from qscli.errors import InputError
from qscli.types.arrays import Floats, Sites

_RARE_COST = 0.1  # the most that drawing the rarest moves for single copies may add to the work
_MOST_MOVES = 2**32 - 1
_SHORT_RUN, _LIKELY_RUN = 2**20, 2**-8  # see `two_runs` in csrc/population.h

FamilyRates = list[tuple[str, float]]  # the families that a transition acts in, each with its rate


class Family(NamedTuple):
    """Moves that differ only in a factor of their rate, in runs of one factor each."""

    moves: Sites
    counts: NDArray[np.int64]
    factors: Floats

    @classmethod
    def of(cls, a: NDArray[Any], b: NDArray[Any], factors: Floats | float) -> "Family":
        """Return the moves from the sites `a` and `b`, without those whose factor is 0."""
        moves = np.column_stack([a, b]).astype(np.uint32)
        each = np.broadcast_to(factors, len(moves))
        order = np.flatnonzero(each) if np.ndim(factors) == 0 else np.argsort(each, kind="stable")
        order = order[each[order] > 0]
        distinct, counts = np.unique(each[order], return_counts=True)
        return cls(moves[order], counts, distinct)


def alias_table(
    families: dict[str, Family], by_transition: list[FamilyRates]
) -> tuple[float, NDArray[np.uint64], bool]:
    """Return the fields `rate`, `columns` and `two_runs` of a MoveTable."""
    sizes = [len(family.moves) for family in families.values()]
    if sum(sizes) > _MOST_MOVES:
        raise InputError(f"the replica engine takes at most {_MOST_MOVES:,} sites and arcs")
    first = dict(zip(families, np.cumsum([0, *sizes]), strict=False))
    parts = []
    for number, by_family in enumerate(by_transition):
        for name, rate in by_family:
            _, counts, factors = families[name]
            starts = first[name] + np.cumsum(counts) - counts
            parts.append((starts, counts, np.full(len(counts), number), rate * factors))
    starts, counts, numbers, rates = (np.concatenate(column) for column in zip(*parts, strict=True))
    rare = _are_rare(rates, counts)
    totals = rates * counts * np.where(rare, COPIES, THINNING)
    runs = np.column_stack([starts, counts, numbers + RARE * rare])[totals > 0].astype(np.uint32)
    totals, total = totals[totals > 0], math.fsum(totals)
    if not math.isfinite(total):
        raise InputError("the rates are too large to be added up; use another unit of time")
    if len(runs) == 1:  # two runs are drawn a vector at a time
        runs, totals = runs[[0, 0]], totals[[0, 0]] / 2
    two_runs = len(runs) == 2 and counts.max() < _SHORT_RUN and totals.min() > _LIKELY_RUN * total
    columns = _one_column(totals, runs) if two_runs else alias_columns(totals, runs)
    return total, columns, bool(two_runs)


def _are_rare(rates: Floats, counts: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Mark the runs of the slowest moves as rare, as many as _RARE_COST allows."""
    order, totals = np.argsort(rates, kind="stable"), rates * counts
    rare = np.empty(len(rates), bool)
    rare[order] = COPIES * np.cumsum(totals[order]) <= _RARE_COST * THINNING * math.fsum(totals)
    return rare


def _one_column(totals: Floats, runs: Sites) -> NDArray[np.uint64]:
    threshold = np.array([totals[0] / totals.sum() * 2.0**64]).astype(np.uint64)
    return np.concatenate([threshold, runs.reshape(-1).view(np.uint64)])
