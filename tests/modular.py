"""Networks with a region that switches slowly, and their exact stationary states.

Sites that play the same part are lumped, which leaves a master equation of some thousand states.
"""

import itertools
from functools import cache

import numpy as np
import scipy.linalg


def clique(vertices):
    return list(itertools.combinations(vertices, 2))


def path(vertices):
    return list(itertools.pairwise(vertices))


def two_cliques(large=28, small=19, between=3):
    """Joined by a path through so many vertices."""
    second = large + between
    return (
        clique(range(large))
        + path(range(large - 1, second + 1))
        + clique(range(second, second + small))
    )


@cache
def exact_two_cliques(rate, large=28, small=19, between=3):
    sizes = [large - 1, *[1] * (between + 2), small - 1]
    contact = np.eye(len(sizes), k=1) + np.eye(len(sizes), k=-1)
    contact[0, 0] = contact[-1, -1] = 1
    return lumped(sizes, rate * contact)


def lumped(sizes, contact, field=0.0):
    """<n> and chi of SIS with mu = 1, where the epidemic as good as never dies out.

    A site of class i infects each one of class j at the rate contact[i, j], and something outside
    infects each at the rate `field`.
    """
    shape = np.add(sizes, 1)
    counts = np.indices(shape).reshape(len(sizes), -1).T
    n = counts.sum(axis=1)
    strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    births = (counts @ contact + field) * (sizes - counts)
    deaths = counts * ((n > 1) | (field > 0))[:, None]
    births[0] += not field
    rates = np.hstack([births, deaths])
    source, move = np.nonzero(rates)
    target = source + np.append(strides, -strides)[move]
    # One step of inverse iteration, with a shift far below the slowest rate of switching.
    band = np.zeros((2 * strides[0] + 1, len(n)))
    band[strides[0]] = 1e-11 + rates.sum(axis=1)
    band[strides[0] + target - source, source] = -rates[source, move]
    p = scipy.linalg.solve_banded(
        (strides[0], strides[0]), band, np.ones(len(n)), check_finite=False
    )
    p /= p.sum()
    mean = p @ n
    return {"mean_active": mean, "chi": p @ (n - mean) ** 2 / mean}
