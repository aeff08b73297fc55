"""Leading eigenvalues of a network, and the epidemic thresholds that theories take from them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qscli._core import adjacency
from qscli.errors import NotConverged
from qscli.networks.build import Rows
from qscli.types.arrays import Floats

Product = Callable[[Floats], Floats]  # of a matrix with a vector

# Chains and open lattices converge slowest, and are within 1e-5 after this many steps.
_MOST_LANCZOS_STEPS = 300
_LANCZOS_RESIDUAL = 1e-7
_CONFIRMED = 1e-3  # what those steps can prove on any graph, by Chebyshev's polynomials
_RESIDUAL = 1e-6  # of an eigenvector; the threshold's error goes as its square
_BASES = (6, 24)  # ARPACK's vectors: few are quick where the gap is wide, and more where it is not
_LEAST_PRODUCTS, _ENTRIES_READ = 400, 3 * 10**9  # what one threshold may cost
_LAST_STEP = 1e-4  # relative; steps shrink quadratically
_MOST_STEPS = 60
_DENSE = 100  # vertices


def leading_eigenvalue(rows: Rows) -> float:
    """Lambda_1 of the adjacency matrix."""
    return largest_eigenvalue(lambda v: adjacency.neighbour_sums(*rows, v), len(rows.indptr) - 1)


def largest_eigenvalue(product: Product, size: int) -> float:
    """Of a symmetric matrix without negative entries, by Lanczos's recurrence.

    It holds three vectors where ARPACK holds twenty, and its steps are bounded on any graph.
    It raises NotConverged unless the value is confirmed.
    """
    previous, vector = np.zeros(size), np.full(size, 1 / math.sqrt(size))
    matrix = np.zeros((_MOST_LANCZOS_STEPS + 1,) * 2)  # eigh reads the lower triangle
    norm = 0.0
    for step in range(_MOST_LANCZOS_STEPS):
        image = product(vector)
        # numpy's own sums, unlike those of BLAS, do not depend on threads or processor.
        matrix[step, step] = np.sum(image * vector)
        image -= matrix[step, step] * vector
        image -= norm * previous
        matrix[step + 1, step] = norm = math.sqrt(np.sum(image * image))
        if step < 30 or step % 10 == 9 or norm < _LANCZOS_RESIDUAL:
            values, vectors = np.linalg.eigh(matrix[: step + 1, : step + 1])
            confirmed = _is_confirmed(values, matrix.diagonal(-1)[: step + 1], size)
            if confirmed and norm * abs(vectors[-1, -1]) <= _LANCZOS_RESIDUAL * values[-1]:
                break
        image /= norm
        previous, vector = vector, image
    if not confirmed:
        raise NotConverged("the leading eigenvalue did not converge to a value that bounds confirm")
    # The digits beyond depend on the LAPACK library, and would reach a sweep's rates.
    return float(f"{values[-1]:.9g}")


def _is_confirmed(values: Floats, norms: Floats, size: int) -> bool:
    """The largest of these Ritz values is a lower bound. The next vector of the recurrence is p(M)
    times the first, where p has those roots. It has length 1, and the even first vector has at
    least 1 / sqrt(size) along the leading eigenvector. So p is at most sqrt(size) at its value."""
    if not norms.all():
        return True
    distances = values[-1] * (1 + _CONFIRMED) - values
    return bool(distances.all() and np.sum(np.log(distances / norms)) > math.log(size) / 2)


class _Quadratic(NamedTuple):
    """The matrices r^2 + linear r + constant + per_degree D - (r + shift) A, with D the degrees.

    The threshold is 1/r at the largest r that makes one singular. So does `trivial`, on any graph.
    """

    linear: float
    constant: float
    per_degree: float
    shift: float
    trivial: float

    def diagonal(self, r: float, degree: Floats) -> Floats:
        return (r * (r + self.linear) + self.constant + self.per_degree * degree) / (r + self.shift)

    def root(self, neighbours: float, degree: float) -> float:
        """The larger r at which a unit vector with these forms of A and D gives zero, if any.
        It is a lower bound, and exact to second order in the vector."""
        half = (neighbours - self.linear) / 2
        square = half**2 - self.constant - self.per_degree * degree + self.shift * neighbours
        return half + math.sqrt(square) if square >= 0 else -math.inf


# By the Ihara-Bass identity, its roots are eigenvalues of the non-backtracking matrix.
_WALKS = _Quadratic(0, -1, 1, 0, trivial=1)


def pair_quenched_threshold(rows: Rows, immune: float = 0.0) -> float | None:
    """At mu = 1. None where no two edges meet.

    The matrices are the L of Mata and Ferreira, EPL 103, 48003 (2013), times -(1 + lambda) /
    lambda^2. Under SIRS, the end of an infected pair that heals first blocks the edge for longer,
    by the share `immune`, which is mu / (mu + alpha).
    """
    pairs = _Quadratic(1 + immune, 0, (1 + immune) / 2, (1 + immune) / 2, trivial=0)
    return _threshold(rows, pairs) if np.diff(rows.indptr).max() > 1 else None


def nonbacktracking_threshold(rows: Rows) -> float | None:
    """At mu = 1. None on a forest, and 1 if no component has two cycles."""
    degree = np.diff(rows.indptr)
    if len(rows.indices) <= 2 * len(degree):
        root = adjacency.components(*rows, len(degree))
        surplus = (np.bincount(root, degree) / 2 - np.bincount(root))[root].max()
        if surplus <= 0:
            return None if surplus else 1.0
    return _threshold(rows, _WALKS)


def _threshold(rows: Rows, problem: _Quadratic) -> float:
    """Each step takes the leading eigenvector at one r, and its root as the next r."""
    degree = np.diff(rows.indptr).astype(np.float64)
    solver = _Eigenvectors(rows)
    low = problem.trivial
    r = max(float(np.sum(degree**2) / degree.sum()) - 1, low + 0.5)
    for _ in range(_MOST_STEPS):
        vector = solver.leading(problem.diagonal(r, degree))
        form = np.sum(vector * adjacency.neighbour_sums(*rows, vector))
        root = problem.root(float(form), float(np.sum(degree * vector**2)))
        if abs(root - r) <= _LAST_STEP * (r - problem.trivial):
            return float(f"{1 / root:.7g}")
        # Never a leap down: close to the trivial root any smooth vector passes for an eigenvector.
        r, low = max(root, (low + r) / 2), max(low, root)
    raise NotConverged("the search for the threshold did not converge")


class _Eigenvectors:
    """Of A v = theta W v for diagonal matrices W, within one budget."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.size = rows, len(rows.indptr) - 1
        self.budget = max(_LEAST_PRODUCTS, _ENTRIES_READ // (len(rows.indices) + 20 * self.size))
        self.products, self.bases = 0, list(_BASES)

    def leading(self, diagonal: Floats) -> Floats:
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

        scale = np.where(np.diff(self.rows.indptr) > 0, np.abs(diagonal) + 1e-300, np.inf) ** -0.5

        def product(vector: Floats) -> Floats:
            self.products += 1
            if self.products > self.budget:
                raise NotConverged(f"the eigenvector did not converge in {self.budget:,} products")
            return scale * adjacency.neighbour_sums(*self.rows, scale * vector)

        if self.size <= _DENSE:
            vectors = np.linalg.eigh([product(unit) for unit in np.eye(self.size)])[1]
        else:
            operator = LinearOperator((self.size,) * 2, product, dtype=np.float64)
            # Never from the last vector, which may have no share in the region that now leads.
            start = np.sqrt(np.diff(self.rows.indptr), dtype=np.float64)
            while True:
                basis, restarts = self.bases[0], 10 if len(self.bases) > 1 else self.budget
                try:
                    _, vectors = eigsh(
                        operator,
                        1,
                        which="LA",
                        v0=start,
                        ncv=basis,
                        maxiter=restarts,
                        tol=_RESIDUAL,
                    )
                    break
                except ArpackNoConvergence:
                    self.bases.pop(0)
        vector = scale * vectors[:, -1]
        return vector / math.sqrt(np.sum(vector**2))
