"""The largest eigenvalue of a sparse matrix without negative entries, which need not be symmetric.

It is the largest of those of the strong components. For any positive x, that of a component lies
between the least and the greatest (M x)_i / x_i (Collatz and Wielandt).
"""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components, laplacian, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, eigs, splu, spsolve

from qscli.errors import NotConverged
from qscli.types.arrays import Floats

_TOLERANCE = 1e-11
_POWER_STEPS = 50
_LEAST_COMPONENT = 1e-150  # of a vector, so that products with it do not underflow
_CHEAP_ELIMINATION = 3e7, 200  # operations: in all, or else for each vertex
_DEAREST_ELIMINATION = 1e11
_FINE, _COARSE = (20, _TOLERANCE), (40, 1e-6)  # ARPACK's vectors and residual
_RESTARTS = 150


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
        vector *= np.sqrt(ratio)  # half a step, since whole ones go round a periodic component
        vector /= np.repeat(np.maximum.reduceat(vector, starts), sizes)
        np.maximum(vector, _LEAST_COMPONENT, out=vector)
    best = float(lower.max())
    for block in np.argsort(-upper):
        if upper[block] <= best * (1 + _TOLERANCE):
            break
        own = slice(starts[block], starts[block] + sizes[block])
        part = matrix[own, own] if len(starts) > 1 else matrix
        best = max(best, _of_component(part, vector[own], max(best, lower[block]), upper[block]))
    return float(best * scale)


def _of_component(matrix: csr_array, guess: Floats, lower: float, upper: float) -> float:
    """Its root, or any number up to `lower` if the root is below that.

    Chains, rings and one-way lattices defeat Arnoldi's method, and are cheap to eliminate.
    """
    cost, (in_all, for_each) = _elimination_cost(matrix), _CHEAP_ELIMINATION
    if cost > max(in_all, for_each * len(guess)):
        for settings in [_FINE] if cost <= _DEAREST_ELIMINATION else [_FINE, _COARSE]:
            if root := _by_arnoldi(matrix, guess, upper, *settings):
                return root
        if cost > _DEAREST_ELIMINATION:
            raise NotConverged("the leading eigenvalue did not converge")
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


def _by_elimination(matrix: csr_array, lower: float, upper: float) -> float:
    """The root, or `lower` if that is more. r is above the root if r - M has positive pivots."""
    # Entries as even as least squares can make their logarithms: no long product overflows.
    arcs = csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    logs = csr_array((np.log(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    grounded = laplacian(arcs + arcs.T) + diags_array(np.eye(1, matrix.shape[0])[0])
    matrix = _similar(matrix, spsolve(grounded.tocsc(), logs.sum(axis=1) - logs.sum(axis=0)))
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


def _by_arnoldi(
    matrix: csr_array, guess: Floats, upper: float, basis: int, residual: float
) -> float | None:
    balanced = _similar(matrix, np.log(guess))
    balanced.data /= upper
    start = np.ones(len(guess))
    try:
        (value,), _ = eigs(
            balanced, 1, which="LR", v0=start, ncv=basis, maxiter=_RESTARTS, tol=residual
        )
    except ArpackError:
        return None
    least = balanced.sum(axis=1).min()
    sound = abs(value.imag) <= residual and least - residual <= value.real <= 1 + residual
    return float(value.real * upper) if sound else None
