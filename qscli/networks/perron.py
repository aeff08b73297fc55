"""The largest eigenvalue of a sparse matrix without negative entries, which need not be symmetric.

It is the largest of those of the strong components. For any positive x, that of a component lies
between the least and the greatest (M x)_i / x_i (Collatz and Wielandt). No value is given that such
bounds, or the signs of pivots, have not confirmed.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components, laplacian, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, cg, eigs, splu, spsolve

from qscli.errors import NotConverged
from qscli.types.arrays import Floats

_TOLERANCE = 1e-11
_POWER_STEPS = 50
_LEAST_COMPONENT = 1e-150  # of a vector, so that products with it do not underflow
_CHEAP_ELIMINATION = 3e7, 200  # operations: in all, or else for each vertex
_DEAREST_ELIMINATION = 1e11
_FINE, _COARSE = (20, 1e-9), (40, 1e-6)  # ARPACK's vectors, and the distance between the bounds
_RESIDUAL_SHARE = 1e-3  # of that distance, for ARPACK
_RESTARTS, _ROUNDS = 150, 6
_EVENING_STEPS = 1000


def perron_root(matrix: csr_array) -> float:
    """0 if the entries form no cycle. None of them may be a stored zero."""
    matrix, starts = _strong_blocks(matrix)
    if not matrix.nnz:
        return 0.0
    scale = matrix.data.max()
    matrix.data /= scale
    sizes, vector = np.diff(starts, append=matrix.shape[0]), np.ones(matrix.shape[0])
    for _ in range(_POWER_STEPS):
        ratio = matrix @ vector / vector
        lower, upper = np.minimum.reduceat(ratio, starts), np.maximum.reduceat(ratio, starts)
        if upper.max() <= lower.max() * (1 + _TOLERANCE):
            break
        vector = _half_step(vector, ratio, starts)
    best = float(lower.max())
    for block in np.argsort(-upper):
        if upper[block] <= best * (1 + _TOLERANCE):
            break
        own = slice(starts[block], starts[block] + sizes[block])
        part = matrix[own, own] if len(starts) > 1 else matrix
        best = max(best, _of_component(part, vector[own], max(best, lower[block]), upper[block]))
    return float(best * scale)


def _half_step(vector: Floats, ratio: Floats, starts: np.ndarray) -> Floats:
    """Of the power method in each block, since whole steps go round a periodic component."""
    vector = vector * np.sqrt(ratio)
    vector /= np.repeat(np.maximum.reduceat(vector, starts), np.diff(starts, append=len(vector)))
    return np.maximum(vector, _LEAST_COMPONENT)


def _of_component(matrix: csr_array, guess: Floats, lower: float, upper: float) -> float:
    """Its root, or any number up to `lower` if the root is below that.

    Chains, rings and one-way lattices defeat Arnoldi's method, and are cheap to eliminate.
    """
    cost, (in_all, for_each) = _elimination_cost(matrix), _CHEAP_ELIMINATION
    if cost > max(in_all, for_each * len(guess)):
        starts = (
            partial(_similar, matrix, np.log(guess)),
            cache(partial(_evened, matrix, _by_iteration)),
        )
        for settings in [_FINE] if cost <= _DEAREST_ELIMINATION else [_FINE, _COARSE]:
            for start in starts:
                if root := _by_arnoldi(start(), lower, *settings):
                    return root
        if cost > _DEAREST_ELIMINATION:
            raise NotConverged(
                "the leading eigenvalue did not converge to a value that bounds confirm"
            )
    return _by_elimination(matrix, lower, upper)


def _strong_blocks(matrix: csr_array) -> tuple[csr_array, np.ndarray]:
    """A block for each strong component that has a cycle, and where each starts."""
    count, component = connected_components(matrix, connection="strong")
    inner = matrix.astype(np.float64)
    if count == 1:
        return inner, np.zeros(1, np.intp)
    inner.data[np.repeat(component, np.diff(inner.indptr)) != component[inner.indices]] = 0
    inner.eliminate_zeros()
    order = np.flatnonzero(np.diff(inner.indptr))
    order = order[np.argsort(component[order], kind="stable")]
    return inner[order][:, order], np.flatnonzero(np.diff(component[order], prepend=-1))


def _elimination_cost(matrix: csr_array) -> float:
    """An upper bound, from the envelope in Cuthill and McKee's order."""
    size, pattern = matrix.shape[0], matrix.astype(bool)
    pattern = pattern + pattern.T
    place = np.empty(size, np.int32)
    place[reverse_cuthill_mckee(pattern, symmetric_mode=True)] = np.arange(size)
    reach = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return float(np.sum(np.maximum(reach, 0.0) ** 2))


def _similar(matrix: csr_array, logarithms: Floats) -> csr_array:
    """D^-1 M D for the diagonal matrix D with these logarithms."""
    shift = logarithms[matrix.indices] - np.repeat(logarithms, np.diff(matrix.indptr))
    return csr_array((matrix.data * np.exp(shift), matrix.indices, matrix.indptr), matrix.shape)


def _evened(matrix: csr_array, solve: Callable[[Any, Floats], Floats]) -> csr_array:
    """A similar matrix, with entries as even as least squares can make their logarithms. No long
    product of them overflows, and a lattice with a drift becomes symmetric."""
    arcs = csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    logs = csr_array((np.log(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    grounded = laplacian(arcs + arcs.T) + diags_array(np.eye(1, matrix.shape[0])[0])
    return _similar(matrix, solve(grounded.tocsc(), logs.sum(axis=1) - logs.sum(axis=0)))


def _by_iteration(system: Any, right: Floats) -> Floats:
    """A rough solution will do, since any gives a similar matrix."""
    return cg(system, right, maxiter=_EVENING_STEPS, M=diags_array(1 / system.diagonal()))[0]


def _by_elimination(matrix: csr_array, lower: float, upper: float) -> float:
    """The root, or `lower` if that is more. r is above the root if r - M has positive pivots."""
    matrix = _evened(matrix, spsolve)
    sums, identity = matrix.sum(axis=1), eye_array(matrix.shape[0], format="csr")

    def is_above(r: float) -> bool:
        try:
            factors = splu((identity - matrix / r).tocsc(), diag_pivot_thresh=0)
        except RuntimeError:  # a pivot is zero
            return False
        return bool((factors.U.diagonal() > 0).all())

    lower, upper = max(lower, sums.min()), min(upper, sums.max())
    if upper <= lower or is_above(lower):
        return lower
    while upper > lower * (1 + _TOLERANCE):
        middle = math.sqrt(lower) * math.sqrt(upper)
        lower, upper = (lower, middle) if is_above(middle) else (middle, upper)
    return upper


def _by_arnoldi(matrix: csr_array, lower: float, basis: int, tolerance: float) -> float | None:
    """The root within this tolerance, any number up to `lower` if it is below that, or None.

    ARPACK only proposes vectors: where the matrix is far from symmetric, a small residual leaves
    its eigenvalue wrong by any factor. Each vector is divided out of the matrix, whose row sums are
    then the bounds, and the next round finds the components that were too small for this one.
    """
    start = np.ones(matrix.shape[0])
    for _ in range(_ROUNDS):
        try:
            _, vectors = eigs(
                matrix / matrix.sum(axis=1).max(),
                1,
                which="LR",
                v0=start,
                ncv=basis,
                maxiter=_RESTARTS,
                tol=tolerance * _RESIDUAL_SHARE,
            )
        except ArpackError:
            return None
        vector = np.abs(vectors[:, 0])
        vector = np.maximum(vector / vector.max(), tolerance * _RESIDUAL_SHARE)
        for _ in range(_POWER_STEPS):
            vector = _half_step(vector, matrix @ vector / vector, np.zeros(1, np.intp))
        matrix = _similar(matrix, np.log(vector))
        upper = float(matrix.sum(axis=1).max())
        if upper <= lower or _is_below(matrix, upper / (1 + tolerance)):
            return upper
    return None


def _is_below(matrix: csr_array, r: float) -> bool:
    """Whether the rows of some set of vertices sum to r or more within it: the root is no less."""
    kept = np.ones(matrix.shape[0], bool)
    for _ in range(_POWER_STEPS):
        short = kept & (matrix @ kept.astype(np.float64) < r)
        if not short.any():
            return bool(kept.any())
        kept &= ~short
    return False
