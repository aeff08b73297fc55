"""From who is in which group to the canonical network of groups.

Groups of one size are handled together as a block: an array with a group in each row.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency, stubs
from qscli.errors import InputError
from qscli.networks.build import (
    Notify,
    Rows,
    check_component,
    counted,
    falling_order,
    largest_of,
    offsets,
    report,
    silent,
)
from qscli.networks.labels import label_order, narrowed
from qscli.networks.limits import check_size
from qscli.types.arrays import Floats
from qscli.types.network import MAX_GROUP, Groups, Labels, Memberships, Network, RawNetwork

Block = NDArray[np.int32]
_BYTES_PER_MEMBERSHIP = 48  # at the peak
_SMALL_SHARE = 0.5  # of the vertices that a file gave


def check_memberships(name: str, vertices: float, memberships: float) -> None:
    memory = _BYTES_PER_MEMBERSHIP * memberships + 60 * vertices
    check_size(name, vertices, memberships / 2, memory)


def build_groups(
    raw: RawNetwork, component: str = "largest", notify: Notify = silent, warn: Notify = silent
) -> Network:
    """Simplify the groups and keep the chosen components. Edges, of one layer, are groups of two.

    One notice says how the source was read and counts all that was dropped.
    """
    check_component(component)
    labels, readings = narrowed(raw.labels), [raw.reading] * bool(raw.reading)
    given = raw.memberships or memberships_in([raw.layers[0].reshape(-1, 2)])
    if raw.memberships is None and readings:
        readings.append("each edge is a group of two")
    check_memberships("the network", len(labels), len(given.vertices))

    sizes, members = _without_repeats(given)
    blocks = [distinct_rows(block) for block in _blocks(sizes, members)]
    dropped: dict[tuple[str, str], int] = {
        ("repeated member", ""): len(given.vertices) - len(members),
        ("group of one", "groups of one"): int(np.sum(sizes == 1)),
        ("repeated group", ""): int(np.sum(sizes > 1)) - sum(map(len, blocks)),
        ("direction", ""): len(sizes) * raw.directed,
        ("weight", ""): raw.weighted,
        ("zero-weight edge", ""): raw.zeros,
    }
    del given, sizes, members
    losses = [counted(count, *nouns) for nouns, count in dropped.items() if count]
    if not blocks:
        source = f" ({raw.reading})" * bool(raw.reading)
        raise InputError(f"the network is empty: no group has two members{source}; check it")

    network = _canonical(blocks, labels, component, losses)
    report(readings, losses, notify)
    for message in raw.warnings:
        warn(message)
    if readings and network.vertices < _SMALL_SHARE * len(labels):
        warn(
            f"the network keeps only {network.vertices:,} of {len(labels):,} vertices; check that "
            "the file was read as you meant"
        )
    return network


def memberships_in(blocks: Sequence[Block]) -> Memberships:
    return memberships_of(_joined(blocks))


def memberships_of(groups: Groups) -> Memberships:
    return Memberships(groups.members, stubs.list_stubs(groups.indptr))


def group_rows(groups: Groups, vertices: int) -> Rows:
    """The groups of each vertex, ascending."""
    keys = _sorted_pairs(*memberships_of(groups))
    return Rows(offsets([np.bincount(groups.members, minlength=vertices)]), keys.astype(np.int32))


def blocks_of(groups: Groups) -> Iterator[Block]:
    """Views of the members."""
    sizes = groups.sizes
    firsts = np.flatnonzero(np.diff(sizes, prepend=0))
    for size, members in zip(
        sizes[firsts], np.split(groups.members, groups.indptr[firsts[1:]]), strict=True
    ):
        yield members.reshape(-1, size)


def distinct_rows(block: Block) -> Block:
    """Each row once, in lexicographic order."""
    bits = max(int(block.max(initial=0)).bit_length(), 1)
    keys = np.zeros(len(block), np.int64)
    for column in block.T[: 63 // bits]:  # as many as one integer holds
        keys <<= bits
        keys |= column
    order = np.argsort(keys)
    block, repeated = block[order], np.diff(keys[order], prepend=-1) == 0
    if block.shape[1] > 63 // bits and repeated.any():
        tied = np.flatnonzero(repeated | np.roll(repeated, -1))
        texts = block[tied].astype(">u4").view(f"V{4 * block.shape[1]}").ravel()
        block[tied] = rows = block[tied[np.argsort(texts)]]
        repeated[tied[1:]] = (rows[1:] == rows[:-1]).all(axis=1)
    return block[~repeated] if repeated.any() else block


def group_components(blocks: Sequence[Block], vertices: int) -> NDArray[np.int32]:
    """For each vertex, the one that stands for its component."""
    stars = [
        np.column_stack([np.repeat(own[:, 0], own.shape[1] - 1), own[:, 1:].ravel()]).ravel()
        for own in blocks
    ]
    indptr, indices, *_ = adjacency.simple_rows(np.concatenate(stars), vertices)
    return adjacency.components(indptr, indices, vertices)


def find_flaw(groups: Groups, vertices: int) -> str | None:
    """Why untrusted arrays are not those of a canonical network."""
    indptr, members = groups
    sizes = np.diff(indptr.astype(np.int64))
    if not len(sizes) or indptr[0] or indptr[-1] != len(members):
        return "its groups do not match their members"
    if sizes[0] > MAX_GROUP or sizes[-1] < 2 or (np.diff(sizes) > 0).any():
        return "the sizes of its groups are out of range or of order"
    if members.min() < 0 or members.max() >= vertices:
        return "a member is no vertex"
    for block in blocks_of(groups):
        if (block[:, 1:] <= block[:, :-1]).any():
            return "the members of a group are repeated or out of order"
        if not np.array_equal(distinct_rows(block), block):
            return "its groups are repeated or out of order"
    if (np.diff(np.bincount(members, minlength=vertices)) > 0).any():
        return "its vertices are out of order"
    return None


def _sorted_pairs(first: NDArray[np.integer], second: NDArray[np.integer]) -> NDArray[np.int64]:
    """Each pair as one integer, whose low 32 bits are the second."""
    keys = first.astype(np.int64)
    keys <<= 32
    keys |= second
    keys.sort()
    return keys


def _without_repeats(given: Memberships) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The size of each group, and their ascending members end to end."""
    keys = _sorted_pairs(given.groups, given.vertices)
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return np.bincount(keys >> 32), keys.astype(np.int32)


def _blocks(sizes: NDArray[np.intp], members: NDArray[np.int32]) -> Iterator[Block]:
    """Those of two or more members, by falling size."""
    if not len(sizes):
        return
    order = falling_order(sizes)
    starts, sizes = (np.cumsum(sizes) - sizes)[order], sizes[order]
    firsts = np.flatnonzero(np.diff(sizes, prepend=-1))
    for size, own in zip(sizes[firsts], np.split(starts, firsts[1:]), strict=True):
        if size > 1:
            yield np.lib.stride_tricks.sliding_window_view(members, size)[own]


def _joined(blocks: Sequence[Block]) -> Groups:
    indptr = offsets([np.full(len(own), own.shape[1], np.uint32) for own in blocks])
    return Groups(indptr, np.concatenate([own.ravel() for own in blocks], dtype=np.int32))


def _canonical(blocks: list[Block], labels: Labels, component: str, losses: list[str]) -> Network:
    degree = np.bincount(np.concatenate([own.ravel() for own in blocks]), minlength=len(labels))
    kept = np.arange(len(labels))
    if component == "largest":
        inside, others = largest_of(group_components(blocks, len(labels)), labels, degree)
        if others:
            kept, before = kept[inside], sum(map(len, blocks))
            blocks = [left for own in blocks if len(left := own[inside[own[:, 0]]])]
            vertices = counted(len(labels) - len(kept), "vertex", "vertices")
            groups = counted(before - sum(map(len, blocks)), "group")
            losses.append(
                f"{counted(others, 'smaller component')} "
                f"({vertices}, {groups}; --component all keeps them)"
            )
    kept_labels = narrowed(labels[kept])
    by_label = label_order(kept_labels)
    order = by_label[falling_order(degree[kept[by_label]])]
    rank = np.empty(len(labels), np.int32)
    rank[kept[order]] = np.arange(len(order), dtype=np.int32)
    joined = _joined([distinct_rows(np.sort(rank[own], axis=1)) for own in blocks])
    return Network(*group_rows(joined, len(order)), kept_labels[order], groups=joined)


def sums_over_groups(groups: Groups, factors: Floats, values: Floats) -> Floats:
    """For each vertex: over its groups, their factors times the others' values."""
    of_members, sizes = values[groups.members], groups.sizes
    others = np.repeat(np.add.reduceat(of_members, groups.indptr[:-1]), sizes) - of_members
    sums = np.bincount(groups.members, np.repeat(factors, sizes) * others, len(values))
    return sums.astype(np.float64, copy=False)
