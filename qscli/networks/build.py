"""From what the sources hold to the canonical network that is simulated."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency, stubs
from qscli.config.options import COMPONENTS
from qscli.errors import InputError
from qscli.networks.labels import label_order, match_labels, narrowed
from qscli.networks.limits import check_size
from qscli.types.network import Labels, Network, RawNetwork

Notify = Callable[[str], None]
_SMALL_SHARES = 0.1, 0.5  # of the rows and of the vertices that a file gave


class Rows(NamedTuple):
    """One simple layer, in any order of the vertices."""

    indptr: NDArray[np.uint32]
    indices: NDArray[np.int32]


def silent(message: str) -> None:
    """Discard a notice."""


def build_network(
    raws: Sequence[RawNetwork],
    component: str = "largest",
    notify: Notify = silent,
    warn: Notify = silent,
) -> Network:
    """Match the layers by label, simplify them, and keep the chosen components of their union.

    One notice says how the sources were read and counts all that was dropped.
    """
    check_component(component)
    labels, positions = match_labels([raw.labels for raw in raws])
    readings = [raw.reading for raw in raws if raw.reading]
    given = sum(len(edges) for raw in raws for edges in raw.layers)
    sites = len(labels) * sum(len(raw.layers) for raw in raws)
    check_size("the network", sites, given, 24 * given + 16 * sites + 32 * len(labels))

    layers: list[Rows] = []
    dropped: Counter[str] = Counter()
    for raw, position in zip(raws, positions, strict=True):
        for edges in raw.layers:
            ends = np.ascontiguousarray(edges, np.int32).reshape(-1)
            indptr, indices, loops, repeats, reverses = adjacency.simple_rows(
                position[ends] if len(raws) > 1 else ends, len(labels)
            )
            layers.append(Rows(indptr, indices))
            dropped["self-loop"] += loops
            dropped["repeated edge"] += repeats
            dropped["reverse duplicate"] += reverses
            dropped["edge direction"] += len(edges) - loops if raw.directed else 0
        dropped["edge weight"] += raw.weighted
        dropped["zero-weight edge"] += raw.zeros
    if not any(len(rows.indices) for rows in layers) and (component != "all" or not sites):
        raise _no_edges(readings, len(labels))

    losses = [_counted(count, noun) for noun, count in dropped.items() if count]
    network = _canonical(layers, labels, _layer_names(raws), component, losses)
    _report(readings, losses, notify)
    for message in (message for raw in raws for message in raw.warnings):
        warn(message)
    if readings:
        _check_shares(network, given + dropped["zero-weight edge"], len(labels), warn)
    return network


def _check_shares(network: Network, rows: int, vertices: int, warn: Notify) -> None:
    edges = len(network.indices) // 2
    if edges < _SMALL_SHARES[0] * rows or network.vertices < _SMALL_SHARES[1] * vertices:
        warn(
            f"the network keeps only {edges:,} edges of {rows:,} rows, and {network.vertices:,} of "
            f"{vertices:,} vertices; check that the file was read as you meant"
        )


def keep_component(network: Network, component: str, notify: Notify, reading: str = "") -> Network:
    """`build_network` for a network that is canonical already; copies only if it must."""
    check_component(component)
    losses: list[str] = []
    readings = [reading] if reading else []
    if component == "largest":
        if not len(network.indices):
            raise _no_edges(readings, network.vertices)
        if adjacency.components(network.indptr, network.indices, network.vertices).any():
            layers = [layer_rows(network, layer) for layer in range(network.layers)]
            network = _canonical(layers, network.labels, network.layer_names, component, losses)
    _report(readings, losses, notify)
    return network


def check_component(component: str) -> None:
    if component not in COMPONENTS:
        raise InputError(f"--component must be largest or all, not {component!r}")


def layer_rows(network: Network, layer: int) -> Rows:
    indptr = network.indptr[layer * network.vertices : (layer + 1) * network.vertices + 1]
    return Rows(indptr - indptr[0] if layer else indptr, network.indices[indptr[0] : indptr[-1]])


def edges_of(rows: Rows) -> NDArray[np.int32]:
    """Shape (edges, 2): each edge once, its smaller end first."""
    owners = stubs.list_stubs(rows.indptr)
    forward = owners < rows.indices
    return np.column_stack([owners[forward], rows.indices[forward]])


def _canonical(
    layers: list[Rows], labels: Labels, names: tuple[str, ...], component: str, losses: list[str]
) -> Network:
    degree = np.zeros(len(labels), np.int64)
    for rows in layers:
        degree += np.diff(rows.indptr)
    kept = np.arange(len(labels), dtype=np.int32)
    if component == "largest":
        kept = _largest_component(layers, labels, degree, losses)
    kept_labels = narrowed(labels[kept])
    by_label = label_order(kept_labels)
    by_degree = by_label[_falling_order(degree[kept[by_label]])]
    order = kept[by_degree]
    rank = np.empty(len(labels), np.int32)
    rank[order] = np.arange(len(order), dtype=np.int32)

    indptr = offsets([np.diff(rows.indptr)[order] for rows in layers])
    indices = np.empty(indptr[-1], np.int32)
    for layer, rows in enumerate(layers):
        starts = indptr[layer * len(order) : (layer + 1) * len(order)].copy()
        adjacency.renumber(*rows, order, rank, starts, indices)
    return Network(indptr, indices, kept_labels[by_degree], names)


def offsets(degrees: Sequence[NDArray[np.integer]]) -> NDArray[np.uint32]:
    """The row offsets of layers with these degrees."""
    indptr = np.concatenate([[0], *degrees], dtype=np.uint32, casting="unsafe")
    return np.cumsum(indptr, out=indptr)


def _falling_order(degree: NDArray[np.int64]) -> NDArray[np.intp]:
    shortfall = degree.max() - degree
    # numpy's stable sort takes linear time on keys of 16 bits.
    return np.argsort(shortfall.astype(np.min_scalar_type(degree.max())), kind="stable")


def _largest_component(
    layers: list[Rows], labels: Labels, degree: NDArray[np.int64], losses: list[str]
) -> NDArray[np.int32]:
    """The vertices of the component with most vertices, then most edges, then the first label."""
    union = layers[0]
    if len(layers) > 1:
        indptr = offsets([np.diff(rows.indptr) for rows in layers])
        union = Rows(indptr, np.concatenate([rows.indices for rows in layers]))
    root = adjacency.components(*union, len(labels))
    size = np.bincount(root)
    volume = np.bincount(root, degree)
    best = size == size.max()
    best &= volume == volume[best].max()
    winner = best.argmax()
    if best.sum() > 1:
        tied = np.flatnonzero(best[root])
        winner = root[tied[label_order(labels[tied])[0]]]
    if others := int(np.count_nonzero(size)) - 1:
        vertices = _counted(len(labels) - size[winner], "vertex", "vertices")
        edges = _counted(int(volume.sum() - volume[winner]) // 2, "edge")
        losses.append(
            f"{_counted(others, 'smaller component')} "
            f"({vertices}, {edges}; --component all keeps them)"
        )
    return np.flatnonzero(root == winner).astype(np.int32)


def _layer_names(raws: Sequence[RawNetwork]) -> tuple[str, ...]:
    """The sources' names where they have them, else positions; no name twice."""
    names: dict[str, None] = {}
    for raw in raws:
        for given in raw.layer_names or [""] * len(raw.layers):
            position = len(names) + 1
            name = given or str(position)
            while name in names:
                name = str(position) if name.isdigit() and name != str(position) else f"{name}'"
            names[name] = None
    return tuple(names)


def _no_edges(readings: list[str], vertices: int) -> InputError:
    source = f" ({'; '.join(readings)})" if readings else ""
    remedy = ", or keep isolated vertices with --component all" if vertices else ""
    return InputError(
        f"the network is empty: no edge joins two vertices{source}; check the source{remedy}"
    )


def _report(readings: list[str], losses: list[str], notify: Notify) -> None:
    parts = [*readings, f"dropped {', '.join(losses)}"] if losses else readings
    if parts:
        notify("; ".join(parts))


def _counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"
