"""From what the sources hold to the canonical network that is simulated."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency, stubs
from qscli.config.options import COMPONENTS
from qscli.errors import InputError
from qscli.networks.labels import label_order, match_labels, narrowed
from qscli.networks.limits import check_size
from qscli.networks.vertex_rates import RatesTable, of_vertices
from qscli.networks.weights import edge_named
from qscli.types.network import MAX_FACTOR, Labels, Network, RawNetwork, VertexRates

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Notify = Callable[[str], None]
_SMALL_SHARES = 0.1, 0.5  # of the rows and of the vertices that a file gave
_BYTES_PER_EDGE = 24, 80  # at the peak: plain, and with weights or directions


class Rows(NamedTuple):
    """One simple layer, in any order of the vertices."""

    indptr: NDArray[np.uint32]
    indices: NDArray[np.int32]


class _Incoming(NamedTuple):
    """One simple layer whose rows hold those who can infect each vertex."""

    rows: Rows
    weights: NDArray[np.float32] | None = None

    @staticmethod
    def of(matrix: "csr_array", weighted: bool) -> "_Incoming":
        rows = Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.int32, copy=False))
        return _Incoming(rows, matrix.data if weighted else None)


def silent(message: str) -> None:
    """Discard a notice."""


def build_network(
    raws: Sequence[RawNetwork],
    component: str = "largest",
    notify: Notify = silent,
    warn: Notify = silent,
    *,
    weighted: bool = False,
    directed: bool = False,
    rates: RatesTable | None = None,
) -> Network:
    """Match the layers by label, simplify them, and keep the chosen components of their union.

    One notice says how the sources were read and counts all that was dropped. If `weighted`, each
    source must have passed `check_weights`.
    """
    check_component(component)
    labels, positions = match_labels([raw.labels for raw in raws])
    readings = [raw.reading for raw in raws if raw.reading]
    given = sum(len(edges) for raw in raws for edges in raw.layers)
    sites = len(labels) * sum(len(raw.layers) for raw in raws)
    memory = _BYTES_PER_EDGE[weighted or directed] * given + 16 * sites + 32 * len(labels)
    check_size("the network", sites, given, memory)

    layers: list[_Incoming] = []
    tally: Counter[str] = Counter()
    for raw, position in zip(raws, positions, strict=True):
        placed = [position[edges] for edges in raw.layers] if len(raws) > 1 else raw.layers
        loops = tally["loops"]
        layers += _simple(replace(raw, labels=labels, layers=placed), weighted, directed, tally)
        if raw.directed and not directed:
            tally["directions"] += sum(map(len, placed)) - (tally["loops"] - loops)
        tally.update(weights=0 if weighted else raw.weighted, zeros=raw.zeros)
    if not any(len(own.rows.indices) for own in layers) and (component != "all" or not sites):
        raise _no_edges(readings, len(labels))

    losses = _losses(tally, weighted, directed)
    factors = rates.on(labels) if rates else VertexRates()
    network = _canonical(layers, labels, layer_names_of(raws), directed, factors, component, losses)
    added = f"added the weights of {counted(tally['repeats'], 'repeated edge')}"
    report(readings + [added] * bool(weighted and tally["repeats"]), losses, notify)
    for message in (message for raw in raws for message in raw.warnings):
        warn(message)
    if tally["opposites"]:
        _warn_of_opposites(tally, directed, warn)
    if readings:
        rows = given + tally["zeros"] - weighted * tally["repeats"]  # a counted row is not lost
        _check_shares(network, rows, len(labels), warn)
    return network


def _simple(
    raw: RawNetwork, weighted: bool, directed: bool, tally: Counter[str]
) -> Iterator[_Incoming]:
    vertices, start = len(raw.labels), 0
    for given in raw.layers:
        edges = np.ascontiguousarray(given, np.int32).reshape(-1, 2)
        own, start = slice(start, start + len(edges)), start + len(edges)
        mutual = raw.mutual if isinstance(raw.mutual, bool) else raw.mutual[own]
        if not weighted and (not directed or np.all(mutual)):
            indptr, indices, *counts = adjacency.simple_rows(edges.reshape(-1), vertices)
            tally.update(dict(zip(("loops", "repeats", "reverses"), counts, strict=True)))
            yield _Incoming(Rows(indptr, indices))
            continue
        from qscli.networks.merging import incoming_arcs

        weights = raw.weights[own] if weighted and raw.weights is not None else None
        matrix = incoming_arcs(edges, weights, mutual if directed else True, vertices, tally)
        if matrix.data.max(initial=0) > MAX_FACTOR:
            at = int(matrix.data.argmax())
            ends = matrix.indices[at], np.searchsorted(matrix.indptr, at, "right") - 1
            raise InputError(
                f"the weights of {edge_named(raw.labels, ends)} add up to more than "
                f"{MAX_FACTOR:g}; give them in a larger unit"
            )
        yield _Incoming.of(matrix, weighted)


def _losses(tally: Counter[str], weighted: bool, directed: bool) -> list[str]:
    kinds = {
        "loops": ("self-loop", ""),
        "repeats": ("repeated arc" if directed else "repeated edge", ""),
        "reverses": ("reverse duplicate", ""),
        "directions": ("edge direction", " (--directed keeps them)"),
        "weights": ("edge weight", " (--weighted keeps them)"),
        "zeros": ("zero-weight edge", ""),
    }
    return [
        counted(tally[kind], noun) + remedy
        for kind, (noun, remedy) in kinds.items()
        if tally[kind] and not (weighted and kind == "repeats")
    ]


def _warn_of_opposites(tally: Counter[str], directed: bool, warn: Notify) -> None:
    equal = f", but not of {tally['reverses']} with equal ones" * bool(tally["reverses"])
    remedy = "check the source" if directed else "--directed keeps the directions apart"
    warn(
        "the two directions of an edge differ in weight, so the weights of "
        f"{counted(tally['opposites'], 'pair')} listed both ways are added{equal}; {remedy}"
    )


def _check_shares(network: Network, rows: int, vertices: int, warn: Notify) -> None:
    edges, noun = _links(len(network.indices), network.directed)
    if edges < _SMALL_SHARES[0] * rows or network.vertices < _SMALL_SHARES[1] * vertices:
        warn(
            f"the network keeps only {edges:,} {noun}s of {rows:,} rows, and {network.vertices:,} "
            f"of {vertices:,} vertices; check that the file was read as you meant"
        )


def keep_component(network: Network, component: str, notify: Notify, reading: str = "") -> Network:
    """`build_network` for rows that are canonical already; copies only if it must."""
    check_component(component)
    losses: list[str] = []
    readings = [reading] if reading else []
    directed, rates = network.directed, of_vertices(network.vertex_rates, slice(None))
    network = replace(network, vertex_rates=rates)
    if component == "largest":
        if not len(network.indices):
            raise _no_edges(readings, network.vertices)
        if adjacency.components(network.indptr, network.indices, network.vertices, directed).any():
            layers = [_incoming(network, layer) for layer in range(network.layers)]
            labels, names = network.labels, network.layer_names
            network = _canonical(layers, labels, names, directed, rates, component, losses)
    report(readings, losses, notify)
    return network


def _incoming(network: Network, layer: int) -> _Incoming:
    if network.directed:
        return _Incoming.of(layer_matrix(network, layer).T.tocsr(), network.weights is not None)
    return _Incoming(layer_rows(network, layer), network.weights_of(layer))


def check_component(component: str) -> None:
    if component not in COMPONENTS:
        raise InputError(f"--component must be largest or all, not {component!r}")


def layer_rows(network: Network, layer: int) -> Rows:
    indptr = network.indptr[layer * network.vertices : (layer + 1) * network.vertices + 1]
    return Rows(indptr - indptr[0] if layer else indptr, network.indices[indptr[0] : indptr[-1]])


def layer_matrix(network: Network, layer: int) -> "csr_array":
    """The weights, or ones. It shares the network's arrays, and so must not be changed."""
    from scipy.sparse import csr_array

    assert network.groups is None, "its rows hold groups"
    (indptr, indices), weights = layer_rows(network, layer), network.weights_of(layer)
    values = np.ones(len(indices), np.float32) if weights is None else weights
    starts = indptr.astype(np.int32 if len(indices) < 2**31 else np.int64)
    return csr_array((values, indices, starts), (network.vertices,) * 2)


def edges_of(rows: Rows, directed: bool = False) -> NDArray[np.int32]:
    """Shape (edges, 2): each edge once, its smaller end first; or else each arc."""
    owners = stubs.list_stubs(rows.indptr)
    forward = slice(None) if directed else owners < rows.indices
    return np.column_stack([owners[forward], rows.indices[forward]])


def edge_weights(network: Network, layer: int) -> NDArray[np.float32] | None:
    """Beside the layer's `edges_of`."""
    rows, weights = layer_rows(network, layer), network.weights_of(layer)
    if weights is None or network.directed:
        return weights
    return weights[stubs.list_stubs(rows.indptr) < rows.indices]


def _canonical(
    layers: list[_Incoming],
    labels: Labels,
    names: tuple[str, ...],
    directed: bool,
    rates: VertexRates,
    component: str,
    losses: list[str],
) -> Network:
    def out_degree(rows: Rows) -> NDArray[np.integer]:
        return (
            np.bincount(rows.indices, minlength=len(labels)) if directed else np.diff(rows.indptr)
        )

    degree = np.zeros(len(labels), np.int64)
    for own in layers:
        degree += out_degree(own.rows)
    kept = np.arange(len(labels), dtype=np.int32)
    if component == "largest":
        kept = _largest_component([own.rows for own in layers], labels, degree, directed, losses)
    kept_labels = narrowed(labels[kept])
    by_label = label_order(kept_labels)
    if layers[0].weights is not None:
        strength = sum(np.bincount(own.rows.indices, own.weights, len(labels)) for own in layers)
        # Rounded, since the last digits of a sum depend on the order of the file's lines.
        strength = np.asarray(strength)[kept[by_label]].clip(max=MAX_FACTOR).astype(np.float32)
        by_label = by_label[np.argsort(-strength, kind="stable")]
    by_degree = by_label[falling_order(degree[kept[by_label]])]
    order = kept[by_degree]
    rank = np.empty(len(labels), np.int32)
    rank[order] = np.arange(len(order), dtype=np.int32)

    indptr = offsets([out_degree(own.rows)[order] for own in layers])
    indices = np.empty(indptr[-1], np.int32)
    weights = None if layers[0].weights is None else np.empty(indptr[-1], np.float32)
    for layer, own in enumerate(layers):
        starts = indptr[layer * len(order) : (layer + 1) * len(order)].copy()
        adjacency.renumber(*own.rows, order, rank, starts, indices, own.weights, weights)
    rates = of_vertices(rates, order)
    return Network(indptr, indices, kept_labels[by_degree], names, weights, directed, rates)


def offsets(degrees: Sequence[NDArray[np.integer]]) -> NDArray[np.uint32]:
    """The row offsets of layers with these degrees."""
    indptr = np.concatenate([[0], *degrees], dtype=np.uint32, casting="unsafe")
    return np.cumsum(indptr, out=indptr)


def falling_order(degree: NDArray[np.int64]) -> NDArray[np.intp]:
    shortfall = degree.max() - degree
    # numpy's stable sort takes linear time on keys of 16 bits.
    return np.argsort(shortfall.astype(np.min_scalar_type(degree.max())), kind="stable")


def _largest_component(
    layers: list[Rows], labels: Labels, degree: NDArray[np.int64], directed: bool, losses: list[str]
) -> NDArray[np.int32]:
    union = layers[0]
    if len(layers) > 1:
        indptr = offsets([np.diff(rows.indptr) for rows in layers])
        union = Rows(indptr, np.concatenate([rows.indices for rows in layers]))
    root = adjacency.components(*union, len(labels), directed)
    inside, others = largest_of(root, labels, degree)
    if others:
        vertices = counted(len(labels) - int(inside.sum()), "vertex", "vertices")
        edges = counted(*_links(int(degree[~inside].sum()), directed))
        losses.append(
            f"{counted(others, 'smaller component')} "
            f"({vertices}, {edges}; --component all keeps them)"
        )
    return np.flatnonzero(inside).astype(np.int32)


def largest_of(
    root: NDArray[np.int32], labels: Labels, degree: NDArray[np.int64]
) -> tuple[NDArray[np.bool_], int]:
    """Who is in the component with most vertices, then most edges, then the first label; and how
    many other components there are."""
    size = np.bincount(root)
    volume = np.bincount(root, degree)
    best = size == size.max()
    best &= volume == volume[best].max()
    winner = best.argmax()
    if best.sum() > 1:
        tied = np.flatnonzero(best[root])
        winner = root[tied[label_order(labels[tied])[0]]]
    return root == winner, int(np.count_nonzero(size)) - 1


def layer_names_of(raws: Sequence[RawNetwork]) -> tuple[str, ...]:
    """The sources' names where they have them, else positions; no name twice."""
    names: dict[str, None] = {}
    for raw in raws:
        for given in raw.layer_names or [""] * (1 if raw.memberships else len(raw.layers)):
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


def report(readings: list[str], losses: list[str], notify: Notify) -> None:
    parts = [*readings, f"dropped {', '.join(losses)}"] if losses else readings
    if parts:
        notify("; ".join(parts))


def _links(arcs: int, directed: bool) -> tuple[int, str]:
    return (arcs, "arc") if directed else (arcs // 2, "edge")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"
