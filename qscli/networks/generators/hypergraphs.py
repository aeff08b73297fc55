"""Random groups: uniform ones, and a configuration model with power laws."""

import math
from collections import Counter
from itertools import chain, combinations

import numpy as np
from numpy.typing import NDArray

from qscli._core import stubs
from qscli.errors import InputError
from qscli.networks.build import offsets
from qscli.networks.generators.configuration import draw_power_law, power_law_mean
from qscli.networks.groups import Block, check_memberships, distinct_rows, memberships_in
from qscli.types.network import MAX_GROUP, Memberships

_MOST_REPAIRS = 2000  # rounds
_MOST_SWEEPS = 50  # times that the repairs may go over all memberships, in a large network


def hyper(
    n: int, size: int, degree: float, seed: np.random.SeedSequence, pairs: float = 0
) -> Memberships:
    """n degree / size groups of that size and n pairs / 2 of two, each set equally likely.

    With size 3 it has the mean field of Iacopini et al., Nat. Commun. 10, 2485 (2019).
    """
    if size > n:
        raise InputError(f"size={size} exceeds the {n} vertices; lower it or raise n")
    check_memberships("it", n, n * (degree + pairs))
    counts = Counter({size: round(n * degree / size)}) + Counter({2: round(n * pairs / 2)})
    if not counts:
        raise InputError("it has no group; raise degree or n")
    bits = np.random.PCG64(seed)
    return memberships_in([_uniform_groups(n, *own, bits) for own in counts.items()])


def _below(limit: int, count: int, bits: np.random.PCG64) -> NDArray[np.int64]:
    """From the raw stream, which no version of NumPy changes."""
    return (bits.random_raw(count) % np.uint64(limit)).view(np.int64)


def _uniform_groups(n: int, size: int, count: int, bits: np.random.PCG64) -> Block:
    possible = math.comb(n, min(size, n - size, 64))  # exact wherever a count can come near
    if count > possible:
        raise InputError(
            f"it needs {count:,} groups of {size}, and {n} vertices make only {possible:,}; "
            "lower the mean degree or raise n"
        )
    if 2 * count > possible:
        members = chain.from_iterable(combinations(range(n), size))
        every = np.fromiter(members, np.int32).reshape(-1, size)
        return every[np.argsort(bits.random_raw(possible), kind="stable")[:count]]
    block = np.empty((0, size), np.int32)
    while len(block) < count:
        block = distinct_rows(np.vstack([block, _subsets(n, size, count - len(block), bits)]))
    return block


def _subsets(n: int, size: int, count: int, bits: np.random.PCG64) -> Block:
    """Independent and uniform, since drawing a repeated member again favours no vertex."""
    if 2 * size > n:
        shuffled = np.argsort(bits.random_raw((count, n)), axis=1, kind="stable")
        return np.sort(shuffled[:, :size].astype(np.int32), axis=1)
    block = _below(n, count * size, bits).astype(np.int32).reshape(count, size)
    unsettled = np.arange(count)
    while len(unsettled):
        rows = np.sort(block[unsettled], axis=1)
        repeated = rows[:, 1:] == rows[:, :-1]
        rows[:, 1:][repeated] = _below(n, int(repeated.sum()), bits)
        block[unsettled], unsettled = rows, unsettled[repeated.any(axis=1)]
    return block


def hyperpl(
    n: int,
    gamma: float,
    sigma: float,
    kmin: int,
    kmax: int | str,
    smin: int,
    smax: int | str,
    seed: np.random.SeedSequence,
) -> Memberships:
    """Vertices are in k groups with P(k) ~ k^-gamma, and groups have sizes with P(s) ~ s^-sigma."""
    most, largest = (own if isinstance(own, int) else math.isqrt(n) for own in (kmax, smax))
    for name, low, high in (("k", kmin, most), ("s", smin, largest)):
        if low > high:
            raise InputError(f"{name}min={low} exceeds {name}max={high}; raise {name}max or n")
        if high > n:
            raise InputError(f"{name}max={high} exceeds n; lower it or raise n")
    check_memberships("it", n, n * power_law_mean(gamma, kmin, most))
    stream, bits = stubs.Stream(seed), np.random.PCG64(seed.spawn(1)[0])
    degree = _power_law(gamma, kmin, most, n, stream)
    total, largest = int(degree.sum(dtype=np.int64)), min(largest, MAX_GROUP)
    sizes = _power_law(sigma, smin, largest, total // smin + 1, stream)
    sizes = sizes[: np.searchsorted(np.cumsum(sizes, dtype=np.int64), total, "right")]
    # The places left over make a last group. If they are too few, vertices or groups make up.
    left = total - int(sizes.sum(dtype=np.int64))
    if left >= smin or left and _raised(degree, most, smin - left):
        sizes = np.append(sizes, np.int32(max(left, smin)))
    elif left and not _raised(sizes, largest, left):
        raise InputError("the memberships fill no whole number of groups; change n or a limit")
    members = stubs.list_stubs(offsets([degree]))
    stubs.shuffle(members, stream)
    return _repaired(members, offsets([sizes]), stream, bits)


def _power_law(
    exponent: float, low: int, high: int, count: int, stream: stubs.Stream
) -> NDArray[np.int32]:
    values = np.arange(low, high + 1)
    drawn = np.repeat(values.astype(np.int32), draw_power_law(values, exponent, count, stream))
    stubs.shuffle(drawn, stream)
    return drawn


def _raised(values: NDArray[np.int32], limit: int, count: int) -> bool:
    """Add one to `count` of those below the limit, if there are so many."""
    room = np.flatnonzero(values < limit)[:count]
    values[room] += len(room) == count
    return len(room) == count


def _repaired(
    members: NDArray[np.int32],
    indptr: NDArray[np.uint32],
    stream: stubs.Stream,
    bits: np.random.PCG64,
) -> Memberships:
    """Shuffle the repeated members with as many random ones, which keeps degrees and sizes."""
    groups, sizes = stubs.list_stubs(indptr), np.diff(indptr).astype(np.int64)
    places, budget = np.arange(len(members)), _MOST_SWEEPS * len(members) + 10**6
    for _ in range(_MOST_REPAIRS):
        keys = groups[places].astype(np.int64) << 32 | members[places]
        keys.sort()
        members[places] = keys.astype(np.int32)
        faults = places[1:][keys[1:] == keys[:-1]]
        if not len(faults):
            return Memberships(members, groups)
        if (budget := budget - len(places)) < 0:
            break
        moved = np.union1d(faults, _below(len(members), len(faults), bits))
        mixed = members[moved]
        stubs.shuffle(mixed, stream)
        members[moved], touched = mixed, np.unique(groups[moved])
        own = sizes[touched]
        places = np.repeat(indptr[touched] - (np.cumsum(own) - own), own) + np.arange(own.sum())
    raise InputError(
        "its hubs cannot be kept from joining a group twice; lower kmax or smax, or raise n"
    )
