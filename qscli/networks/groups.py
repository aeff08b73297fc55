"""From who is in which group to the canonical network of groups.

Groups of one size are handled together as a block: an array with a group in each row.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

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
    layer_names_of,
    offsets,
    report,
    silent,
)
from qscli.networks.labels import label_order, match_labels, narrowed
from qscli.networks.limits import check_size
from qscli.networks.vertex_rates import RatesTable, of_vertices
from qscli.networks.weights import group_named
from qscli.types.arrays import Floats
from qscli.types.network import (
    MAX_FACTOR,
    MAX_GROUP,
    Groups,
    Labels,
    Memberships,
    Network,
    RawNetwork,
    VertexRates,
)

Block = NDArray[np.int32]
_BYTES_PER_MEMBERSHIP = 48  # at the peak
_SMALL_SHARE = 0.5  # of the vertices that a file gave


class _Weighed(NamedTuple):
    """A block, with the weight of each of its groups if weights are kept."""

    block: Block
    weights: Floats | None

    def taking(self, rows: NDArray[Any]) -> "_Weighed":
        return _Weighed(self.block[rows], None if self.weights is None else self.weights[rows])

    def merged(self) -> "_Weighed":
        """As `distinct_rows`. The weights of a group's repeats are added."""
        order, repeated = _lexical_order(self.block)
        block = self.block[order[~repeated]]
        if self.weights is None:
            return _Weighed(block, None)
        return _Weighed(block, np.add.reduceat(self.weights[order], np.flatnonzero(~repeated)))


def check_memberships(name: str, vertices: float, memberships: float) -> None:
    memory = _BYTES_PER_MEMBERSHIP * memberships + 60 * vertices
    check_size(name, vertices, memberships / 2, memory)


def build_groups(
    raws: Sequence[RawNetwork],
    component: str = "largest",
    notify: Notify = silent,
    warn: Notify = silent,
    *,
    weighted: bool = False,
    rates: RatesTable | None = None,
) -> Network:
    """As `build_network`, for groups. Edges are groups of two.

    If `weighted`, a group without a weight has 1, and the weights of its repeats are added.
    """
    check_component(component)
    labels, positions = match_labels([raw.labels for raw in raws])
    labels, names = narrowed(labels), layer_names_of(raws)
    readings = [raw.reading for raw in raws if raw.reading]
    source = f" ({'; '.join(readings)})" * bool(readings)
    if readings and not all(raw.memberships for raw in raws):
        readings.append("each edge is a group of two")
    given, weights = _of_all_layers(raws, positions, len(labels), weighted)
    zeros = 0 if weights is None else int(np.count_nonzero(weights == 0))
    if weights is not None and zeros:
        given = Memberships(*(own[weights[given.groups] > 0] for own in given))

    sizes, members = _without_repeats(given)
    parts = [part.merged() for part in _blocks(sizes, members, weights)]
    repeats = int(np.sum(sizes > 1)) - sum(len(part.block) for part in parts)
    dropped: dict[tuple[str, str], int] = {
        ("repeated member", ""): len(given.vertices) - len(members),
        ("group of one", "groups of one"): int(np.sum(sizes == 1)),
        ("repeated group", ""): 0 if weighted else repeats,
        ("direction", ""): sum(_count_groups(raw) for raw in raws if raw.directed),
        ("weight", ""): sum(_unused_weights(raw, weighted) for raw in raws),
        ("zero-weight edge", ""): sum(raw.zeros for raw in raws),
        ("zero-weight group", ""): zeros,
    }
    del given, sizes, members
    losses = [counted(count, *nouns) for nouns, count in dropped.items() if count]
    if not parts:
        raise InputError(f"the network is empty: no group has two members{source}; check it")
    _check_sums(parts, labels)

    factors = rates.on(labels) if rates else VertexRates()
    network = _canonical(parts, labels, names, factors, component, losses)
    added = f"added the weights of {counted(repeats, 'repeated group')}"
    report(readings + [added] * bool(weighted and repeats), losses, notify)
    for message in (message for raw in raws for message in raw.warnings):
        warn(message)
    if readings and network.vertices < _SMALL_SHARE * len(labels):
        warn(
            f"the network keeps only {network.vertices:,} of {len(labels):,} vertices; check that "
            "the file was read as you meant"
        )
    return network


def _count_groups(raw: RawNetwork) -> int:
    if raw.memberships is None:
        return sum(map(len, raw.layers))
    return int(raw.memberships.groups.max(initial=-1)) + 1


def _unused_weights(raw: RawNetwork, weighted: bool) -> int:
    """Even if `weighted`, those of single members and of vertices."""
    if not weighted or raw.weights is None:
        return raw.weighted
    return raw.weighted - int(np.count_nonzero(raw.weights != 1)) if raw.memberships else 0


def _of_all_layers(
    raws: Sequence[RawNetwork], positions: Sequence[NDArray[Any]], vertices: int, weighted: bool
) -> tuple[Memberships, Floats | None]:
    """The members numbered as in `Groups`, and the weights by group."""
    layers = [
        (own, position)
        for raw, position in zip(raws, positions, strict=True)
        for own in (
            [raw.memberships]
            if raw.memberships
            else [memberships_in([edges.reshape(-1, 2)]) for edges in raw.layers]
        )
    ]
    memberships = sum(len(own.vertices) for own, _ in layers)
    check_memberships("the network", len(layers) * vertices, memberships)
    weights = None
    if weighted:
        counts = [(raw.weights, _count_groups(raw)) for raw in raws]
        weights = np.concatenate([np.ones(n) if own is None else own[:n] for own, n in counts])
    if len(layers) == 1:
        return layers[0][0], weights
    members, numbers, first = [], [], 0
    for layer, (own, position) in enumerate(layers):
        members.append(position[own.vertices] + layer * vertices)
        numbers.append(own.groups + first)
        first += int(own.groups.max(initial=-1)) + 1
    return Memberships(
        *(np.concatenate(own, dtype=np.int32) for own in (members, numbers))
    ), weights


def _check_sums(parts: Sequence[_Weighed], labels: Labels) -> None:
    for block, weights in parts:
        if weights is not None and weights.max() > MAX_FACTOR:
            raise InputError(
                f"the weights of {group_named(labels, block[weights.argmax()] % len(labels))} add "
                f"up to more than {MAX_FACTOR:g}; give them in a larger unit"
            )


def network_of_groups(
    groups: Groups,
    weights: NDArray[np.float32] | None,
    labels: Labels,
    names: tuple[str, ...],
    rates: VertexRates,
) -> Network:
    """From canonical groups, and their weights by group."""
    indptr, indices = group_rows(groups, len(names) * len(labels))
    by_membership = None if weights is None else weights[indices]
    return Network(indptr, indices, labels, names, by_membership, False, rates, groups)


def group_weights(network: Network) -> NDArray[np.float32]:
    """By group; ones if it has no weights."""
    assert network.groups is not None
    weights = np.ones(len(network.groups.indptr) - 1, np.float32)
    if network.weights is not None:
        weights[network.indices] = network.weights
    return weights


def layer_of_groups(network: Network) -> NDArray[np.int32]:
    assert network.groups is not None
    return network.groups.members[network.groups.indptr[:-1]] // np.int32(network.vertices)


def groups_in(network: Network, layer: int | None = None) -> Groups:
    """Those of one layer, in their order, or the distinct ones of all. Members are vertices."""
    groups, vertices = network.groups, np.int32(network.vertices)
    assert groups is not None
    if network.layers == 1:
        return groups
    if layer is None:
        return _joined([distinct_rows(own % vertices) for own in blocks_of(groups)])
    return _joined([own[own[:, 0] // vertices == layer] % vertices for own in blocks_of(groups)])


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
    if not len(sizes := groups.sizes):
        return
    firsts = np.flatnonzero(np.diff(sizes, prepend=0))
    for size, members in zip(
        sizes[firsts], np.split(groups.members, groups.indptr[firsts[1:]]), strict=True
    ):
        yield members.reshape(-1, size)


def distinct_rows(block: Block) -> Block:
    """Each row once, in lexicographic order."""
    order, repeated = _lexical_order(block)
    return block[order[~repeated]]


def _lexical_order(block: Block) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Of the rows; and, in that order, which of them repeat the one before."""
    bits = max(int(block.max(initial=0)).bit_length(), 1)
    keys = np.zeros(len(block), np.int64)
    for column in block.T[: 63 // bits]:  # as many as one integer holds
        keys <<= bits
        keys |= column
    order = np.argsort(keys)
    repeated = np.diff(keys[order], prepend=-1) == 0
    if block.shape[1] > 63 // bits and repeated.any():
        tied = np.flatnonzero(repeated | np.roll(repeated, -1))
        texts = block[order[tied]].astype(">u4").view(f"V{4 * block.shape[1]}").ravel()
        order[tied] = order[tied[np.argsort(texts)]]
        rows = block[order[tied]]
        repeated[tied[1:]] = (rows[1:] == rows[:-1]).all(axis=1)
    return order, repeated


def group_components(blocks: Sequence[Block], vertices: int) -> NDArray[np.int32]:
    """For each vertex, the one that stands for its component."""
    stars = [
        np.column_stack([np.repeat(own[:, 0], own.shape[1] - 1), own[:, 1:].ravel()]).ravel()
        for own in blocks
    ]
    ends = np.concatenate(stars) % np.int32(vertices)  # of whichever layer
    indptr, indices, *_ = adjacency.simple_rows(ends, vertices)
    return adjacency.components(indptr, indices, vertices)


def find_flaw(groups: Groups, vertices: int, layers: int = 1) -> str | None:
    """Why untrusted arrays are not those of a canonical network."""
    indptr, members = groups
    sizes = np.diff(indptr.astype(np.int64))
    if not len(sizes) or indptr[0] or indptr[-1] != len(members):
        return "its groups do not match their members"
    if sizes[0] > MAX_GROUP or sizes[-1] < 2 or (np.diff(sizes) > 0).any():
        return "the sizes of its groups are out of range or of order"
    if members.min() < 0 or members.max() >= layers * vertices:
        return "a member is no vertex"
    for block in blocks_of(groups):
        if (block[:, 1:] <= block[:, :-1]).any():
            return "the members of a group are repeated or out of order"
        if (block[:, 0] // vertices != block[:, -1] // vertices).any():
            return "a group lies in several layers"
        if not np.array_equal(distinct_rows(block), block):
            return "its groups are repeated or out of order"
    if (np.diff(np.bincount(members % vertices, minlength=vertices)) > 0).any():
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


def _blocks(
    sizes: NDArray[np.intp], members: NDArray[np.int32], weights: Floats | None
) -> Iterator[_Weighed]:
    """Those of two or more members, by falling size."""
    if not len(sizes):
        return
    order = falling_order(sizes)
    starts, sizes = np.cumsum(sizes) - sizes, sizes[order]
    firsts = np.flatnonzero(np.diff(sizes, prepend=-1))
    for size, own in zip(sizes[firsts], np.split(order, firsts[1:]), strict=True):
        if size > 1:
            block = np.lib.stride_tricks.sliding_window_view(members, size)[starts[own]]
            yield _Weighed(block, None if weights is None else weights[own])


def _joined(blocks: Sequence[Block]) -> Groups:
    indptr = offsets([np.full(len(own), own.shape[1], np.uint32) for own in blocks])
    return Groups(indptr, np.concatenate([own.ravel() for own in blocks], dtype=np.int32))


def _canonical(
    parts: list[_Weighed],
    labels: Labels,
    names: tuple[str, ...],
    rates: VertexRates,
    component: str,
    losses: list[str],
) -> Network:
    def by_vertex(values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(len(names), -1).sum(axis=0)

    kept, sites = np.arange(len(labels)), len(names) * len(labels)
    degree = by_vertex(
        np.bincount(np.concatenate([own.block.ravel() for own in parts]), minlength=sites)
    )
    if component == "largest":
        root = group_components([own.block for own in parts], len(labels))
        inside, others = largest_of(root, labels, degree)
        if others:
            kept, before = kept[inside], sum(len(own.block) for own in parts)
            parts = [own.taking(inside[own.block[:, 0] % len(labels)]) for own in parts]
            parts = [own for own in parts if len(own.block)]
            vertices = counted(len(labels) - len(kept), "vertex", "vertices")
            groups = counted(before - sum(len(own.block) for own in parts), "group")
            losses.append(
                f"{counted(others, 'smaller component')} "
                f"({vertices}, {groups}; --component all keeps them)"
            )
    kept_labels = narrowed(labels[kept])
    by_label = label_order(kept_labels)
    if (weights := _weights_of(parts)) is not None:
        members, numbers = memberships_in([own.block for own in parts])
        strength = by_vertex(np.bincount(members, weights[numbers], sites))[kept[by_label]]
        # Rounded, since the last digits of a sum depend on the order of the file's lines.
        strength = strength.clip(max=MAX_FACTOR).astype(np.float32)
        by_label = by_label[np.argsort(-strength, kind="stable")]
    order = by_label[falling_order(degree[kept[by_label]])]
    rank = np.empty((len(names), len(labels)), np.int32)
    rank[:, kept[order]] = np.arange(len(names) * len(order), dtype=np.int32).reshape(
        -1, len(order)
    )
    parts = [_Weighed(np.sort(rank.ravel()[block], axis=1), own).merged() for block, own in parts]
    joined, rates = _joined([own.block for own in parts]), of_vertices(rates, kept[order])
    return network_of_groups(joined, _weights_of(parts), kept_labels[order], names, rates)


def _weights_of(parts: Sequence[_Weighed]) -> NDArray[np.float32] | None:
    weights = [own.weights for own in parts if own.weights is not None]
    return np.concatenate(weights, dtype=np.float32) if weights else None


def sums_over_groups(groups: Groups, factors: Floats, values: Floats) -> Floats:
    """For each site: over its groups, their factors times the others' values."""
    of_members, sizes = values[groups.members], groups.sizes
    others = np.repeat(np.add.reduceat(of_members, groups.indptr[:-1]), sizes) - of_members
    sums = np.bincount(groups.members, np.repeat(factors, sizes) * others, len(values))
    return sums.astype(np.float64, copy=False)
