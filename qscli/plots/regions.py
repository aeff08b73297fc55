"""Panels of the regions that awaken at the peaks: their activity, and a drawing of the network."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency
from qscli.networks.build import Rows, edges_of
from qscli.networks.contacts import skeleton
from qscli.networks.igraph_bridge import seeded_igraph
from qscli.networks.shapes import induced
from qscli.plots.marks import Drawing, Marks, Panel, Series
from qscli.plots.sources import Source
from qscli.types.arrays import Arrays, Floats
from qscli.types.results import Point

_WHOLE = 6000, 20_000  # vertices and edges of a network that is drawn whole
_PART = 1500  # vertices drawn of a larger one
_PIVOTS = 50


def _regions_of(source: Source) -> tuple[list[Point], list[tuple[Series, str, Arrays]]]:
    """The first curve that has any, and its regions with their words."""
    for key, curve in source.curves().items():
        found: list[tuple[Series, str, Arrays]] = []
        for peak in source.peaks(key):
            if region := peak.get("region"):
                kind = region["kind"] if region["kind"] not in (None, "other") else "region"
                kind = f"layer {region['layer']}" if kind == "layer" else kind
                words = f"λ = {peak['lambda']:.3g}: {kind} ({region['size']:,})"
                series = Series(key.method, 0, "", region=len(found))
                found.append((series, words, source.regions[region["number"]]))
        if found:
            return curve, found
    return [], []


def regions(sources: Mapping[int, Source]) -> Panel:
    marks = [each for file, source in sources.items() for each in _activity(file, source)]
    return Panel(r"$\lambda$", r"$\rho_\mathrm{region}$", marks, y_scale="linear")


def _activity(file: int, source: Source) -> Iterator[Marks]:
    curve, found = _regions_of(source)
    places = [(members["layer"], members["vertex"]) for _, _, members in found]
    rates, table = np.array([point["lambda"] for point in curve]), []
    for point in curve:
        activity = point.activity_time / (point["t_avg"] or np.nan)
        table.append([activity[place].mean() for place in places])
    unconverged = np.array([not point["converged"] for point in curve])
    for (series, words, _), values in zip(found, np.array(table).T, strict=True):
        series = series._replace(file=file, label=source.label)
        yield Marks(series, "curve", rates, values, remark=words)
        if unconverged.any():
            yield Marks(series, "unconverged", rates[unconverged], values[unconverged])


def network(sources: Mapping[int, Source]) -> Panel:
    """Of the first file. A vertex has the colour of the first peak at which it awakens."""
    source = next(iter(sources.values()))
    curve, found = _regions_of(source)
    if not found:
        return Panel("", "", [])
    rows = skeleton(source.network_of(curve[0].network))
    members = [own["vertex"] for _, _, own in found]
    first = np.full(len(rows.indptr) - 1, len(found))
    for number, vertices in reversed(list(enumerate(members))):
        first[vertices] = number
    shown = _shown(rows, members)
    edges = edges_of(induced(rows, shown))
    x, y = _layout(len(shown), edges).T
    named = [(series, words) for series, words, _ in found]
    named.append((Series(None, 0, ""), "in no region"))
    marks = [
        Marks(series, "vertices", x[own], y[own], remark=words)
        for number, (series, words) in enumerate(named)
        if (own := first[shown] == number).any()
    ]
    part = f"{len(shown):,} of {len(first):,} vertices" * (len(shown) < len(first))
    return Panel(part, "", marks, drawing=Drawing(np.column_stack([x, y])[edges], len(shown)))


def _shown(rows: Rows, members: list[NDArray[np.int32]]) -> NDArray[np.intp]:
    """All vertices; or each region's strongest, and then those with most edges to the chosen."""
    vertices = len(rows.indptr) - 1
    if vertices <= _WHOLE[0] and len(rows.indices) <= 2 * _WHOLE[1]:
        return np.arange(vertices)
    chosen = np.zeros(vertices)
    share = 2 * _PART // (3 * len(members))
    # A part of a large region would hold together only by chance; the surroundings of one do.
    for own in [own for own in members if len(own) < 5 * share] or [members[0][:1]]:
        chosen[own[:share]] = 1
    while (room := _PART - int(chosen.sum())) > 0:
        links = adjacency.neighbour_sums(*rows, chosen) * (1 - chosen)
        if not len(beside := np.flatnonzero(links)):
            break
        chosen[beside[np.argsort(-links[beside], kind="stable")[:room]]] = 1
    shown = np.flatnonzero(chosen)
    while len(induced(rows, shown).indices) > 10 * _WHOLE[1]:
        shown = shown[::2]
    return shown


def _layout(vertices: int, edges: NDArray[np.int32]) -> Floats:
    """Forces alone fold a large sparse network, so they start from a projection of its distances
    (Brandes and Pich's pivot MDS)."""
    with seeded_igraph(np.random.SeedSequence(0)) as igraph:
        graph, rng = igraph.Graph(vertices, edges), np.random.default_rng(0)
        pivots = rng.choice(vertices, min(vertices, _PIVOTS), replace=False)
        distances = np.array(graph.distances(pivots.tolist()), float).T
        squares = np.minimum(distances, distances[np.isfinite(distances)].max() + 1) ** 2
        squares -= squares.mean(axis=0)
        squares -= squares.mean(axis=1, keepdims=True)
        axes, lengths, _ = np.linalg.svd(squares, full_matrices=False)
        start = axes[:, :2] * np.sqrt(lengths[:2])
        start = start / (start.std() or 1) + rng.normal(0, 0.01, start.shape)
        seed = (start * vertices**0.5 / 2).tolist()
        if vertices <= _PART and graph.is_connected():
            layout = graph.layout_kamada_kawai(seed=seed, maxiter=20 * vertices)
        else:
            layout = graph.layout_fruchterman_reingold(
                seed=seed, niter=300, start_temp=vertices**0.5 / 20
            )
    return np.array(layout.coords)
