"""The degree sequences of the paper's families."""

import math

import numpy as np
from numpy.typing import NDArray

from qscli._core import stubs
from qscli.errors import InputError
from qscli.networks.build import Rows
from qscli.networks.generators.matching import check_matching_size, is_graphical, random_graph


def ucm(
    n: int,
    gamma: float,
    kmin: int,
    kmax: int | str,
    seed: np.random.SeedSequence,
    hub: int | str | None = None,
) -> Rows:
    """The uncorrelated configuration model (Catanzaro et al., Phys. Rev. E 71, 027103, 2005)."""
    cutoff = kmax if isinstance(kmax, int) else {"sqrt": math.isqrt(n), "none": n - 1}[kmax]
    _check_degrees(n, kmin=kmin, kmax=cutoff, hub=hub)
    if kmin > cutoff:
        raise InputError(f"kmin={kmin} exceeds the largest degree, {cutoff}; raise kmax or n")
    check_matching_size(n, n * power_law_mean(gamma, kmin, cutoff))
    stream = stubs.Stream(seed)
    if kmin == cutoff:
        return random_graph(_regular_degrees(n, kmin, hub), stream)

    planted = [] if hub is None else [hub if isinstance(hub, int) else math.isqrt(n)]
    values = np.arange(kmin, cutoff + 1)
    # Without a cutoff a draw may fit no simple graph. Small networks can afford more draws.
    for _ in range(max(2, min(100, 10**6 // n))):
        counts = draw_power_law(values, gamma, n - len(planted) - 1, stream)
        # The last vertex draws among the degrees that make the sum even.
        first = (int(counts @ values) + sum(planted) + kmin) % 2
        counts[first::2] += draw_power_law(values[first::2], gamma, 1, stream)
        degree = _falling(np.repeat(values[::-1].astype(np.int32), counts[::-1]), planted)
        if is_graphical(degree):
            return random_graph(degree, stream)
    raise InputError("no simple graph has the drawn degrees; lower kmax or hub, or raise gamma")


def rrn(n: int, degree: int, seed: np.random.SeedSequence, hub: int | str | None = None) -> Rows:
    """A random regular network, one of whose n vertices may be a hub."""
    _check_degrees(n, degree=degree, hub=hub)
    check_matching_size(n, n * degree)
    return random_graph(_regular_degrees(n, degree, hub), stubs.Stream(seed))


def _check_degrees(n: int, **degrees: int | str | None) -> None:
    for name, degree in degrees.items():
        if isinstance(degree, int) and degree >= n:
            raise InputError(
                f"{name}={degree} is impossible, as a vertex has at most n - 1 = {n - 1} "
                f"neighbours; lower {name} or raise n"
            )


def _regular_degrees(n: int, degree: int, hub: int | str | None) -> NDArray[np.int32]:
    if hub is None:
        hub, remedy = degree, "make n or the degree even"
    elif isinstance(hub, str):
        # Of the two integers round the root, one makes the sum even.
        hub, remedy = math.isqrt(n) + ((n - 1) * degree + math.isqrt(n)) % 2, ""
    else:
        remedy = f"use hub={hub - 1 if hub > 1 else hub + 1}"
    if ((n - 1) * degree + hub) % 2:
        raise InputError(f"the degrees have an odd sum, which is impossible; {remedy}")
    degrees = _falling(np.full(n - 1, degree, np.int32), [hub])
    if not is_graphical(degrees):
        raise InputError("no simple graph has these degrees; change the hub or the degree")
    return degrees


def _falling(bulk: NDArray[np.int32], planted: list[int]) -> NDArray[np.int32]:
    for hub in planted:
        bulk = np.insert(bulk, np.count_nonzero(bulk > hub), hub)
    return bulk


def draw_power_law(
    values: NDArray[np.int64], gamma: float, draws: int, stream: stubs.Stream
) -> NDArray[np.int64]:
    # Summed from the small end, so that rare degrees keep their precision.
    tail = np.cumsum((values[::-1] / values[0]) ** -float(gamma))[::-1]
    return stubs.draw_counts(np.ascontiguousarray(tail), draws, stream)


def power_law_mean(gamma: float, kmin: int, kmax: int) -> float:
    """Roughly, and at a cost that does not depend on kmax."""
    edges = np.unique(np.round(np.geomspace(float(kmin), float(kmax + 1), 2000)))
    if len(edges) < 2:
        return kmin
    weights = (edges[:-1] / kmin) ** -float(gamma) * np.diff(edges)
    return float(np.average(edges[:-1], weights=weights))
