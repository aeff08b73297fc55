"""Merge the loops and repeats of one layer whose weights or directions are kept."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from qscli.types.network import MAX_FACTOR

_EQUAL = 1e-6  # relative; weights are kept to about seven digits


def incoming_arcs(
    edges: NDArray[np.int32],
    weights: NDArray[np.float64] | None,
    mutual: NDArray[np.bool_] | bool,
    vertices: int,
    tally: Counter[str],
) -> csr_array:
    """Entry (v, u) is the weight with which u infects v. A `mutual` edge gives both arcs.

    Without `weights`, an edge weighs as much as it has rows, whichever way round they name its
    ends, unless the whole list is given in both directions.

    `tally` counts the `loops`, the `repeats`, and the mutual edges that are listed both ways, as
    `reverses` where they are one edge and as `opposites` where their weights are added.
    """
    proper = edges[:, 0] != edges[:, 1]
    tally["loops"] += len(edges) - int(np.count_nonzero(proper))
    if weights is not None:
        tally["zeros"] += int(np.count_nonzero(proper & (weights == 0)))
        proper &= weights != 0
    parts = []
    for marked, merge in ((proper & mutual, _both_ways), (proper & np.logical_not(mutual), _arcs)):
        if marked.any():
            own = slice(None) if marked.all() else marked
            given = None if weights is None else weights[own]
            parts.append(merge(edges[own, 0], edges[own, 1], given, vertices, tally))
    if len(parts) < 2:
        return parts[0] if parts else csr_array((vertices, vertices), dtype=np.float32)
    whole = parts[0] + parts[1]
    tally["repeats"] += parts[0].nnz + parts[1].nnz - whole.nnz
    return whole


def _arcs(tails: Any, heads: Any, weights: Any, vertices: int, tally: Counter[str]) -> csr_array:
    values = np.ones(len(tails), np.float32) if weights is None else weights
    matrix = csr_array((values, (heads, tails)), (vertices, vertices))
    tally["repeats"] += len(tails) - matrix.nnz
    matrix.data = _narrowed(matrix.data)
    return matrix


def _both_ways(one: Any, other: Any, weights: Any, vertices: int, tally: Counter[str]) -> csr_array:
    # The two directions of a pair add up apart, as the real and the imaginary part of its entry.
    values = np.where(one < other, 1, 1j)
    values *= 1 if weights is None else weights
    upper = csr_array((values, (np.minimum(one, other), np.maximum(one, other))), (vertices,) * 2)
    del values
    there, back = upper.data.real, upper.data.imag
    same = twice = (there > 0) & (back > 0)
    if weights is not None:
        same = np.abs(there - back) <= _EQUAL * np.maximum(there, back)
    elif not np.array_equal(there, back):
        same = twice = np.zeros_like(twice)
    pairs, equal = int(np.count_nonzero(twice)), int(np.count_nonzero(same))
    if 2 * equal < pairs:  # these are flows in two directions, and some are equal by chance
        same, equal = np.zeros_like(same), 0
    tally.update(repeats=len(one) - upper.nnz - pairs, reverses=equal, opposites=pairs - equal)
    upper.data = _narrowed(np.where(same, np.maximum(there, back), there + back))
    del there, back
    return upper + upper.T


def _narrowed(weights: NDArray[Any]) -> NDArray[np.float32]:
    """A sum past the limit stays past it, and finite."""
    return np.minimum(weights, 2 * MAX_FACTOR, out=weights).astype(np.float32, copy=False)
