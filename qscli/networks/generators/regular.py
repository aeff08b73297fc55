"""Families without randomness.

Their edges are index arithmetic, which spares the Python tuple per edge that igraph hands over.
"""

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.limits import check_size


def lattice(n: int, dim: int) -> NDArray[np.int32]:
    """A periodic hypercubic lattice of n vertices in all."""
    _check_size(n, n * dim)
    side = round(n ** (1 / dim))
    if side**dim != n:
        below = max(2, side - (side**dim > n))
        raise InputError(
            f"n counts all vertices, so it must be a side to the power {dim}; "
            f"use n={below**dim} or n={(below + 1) ** dim}"
        )
    grid = np.arange(n, dtype=np.int32).reshape((side,) * dim)
    steps = [np.roll(grid, -1, axis).ravel() for axis in range(dim)]
    edges = np.column_stack([np.tile(grid.ravel(), dim), np.concatenate(steps)])
    # On a side of 2, both ways round are the same edge.
    return edges[edges[:, 0] < edges[:, 1]] if side == 2 else edges


def star(n: int) -> NDArray[np.int32]:
    _check_size(n, n - 1)
    return np.column_stack([np.zeros(n - 1, np.int32), np.arange(1, n, dtype=np.int32)])


def complete(n: int) -> NDArray[np.int32]:
    _check_size(n, n * (n - 1) // 2)
    return np.stack(np.triu_indices(n, 1), axis=1, dtype=np.int32)


def _check_size(vertices: int, edges: int) -> None:
    check_size("it", vertices, edges, 24 * edges + 60 * vertices)
