"""What a set of vertices is, in the terms of the network's undirected, unweighted edges."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency
from qscli.networks.build import Rows, edges_of, offsets
from qscli.networks.contacts import skeleton
from qscli.networks.groups import groups_in
from qscli.networks.igraph_bridge import import_igraph
from qscli.types.network import Groups, Network

Vertices = NDArray[np.int32]

_MOST = 0.8  # of the vertices, for the whole network; of a region's sites, for one layer
_ALIKE = 0.5  # Jaccard's index
_HUB = 3  # times the median degree of its region
_CORE_SEED = 2000  # vertices of highest degree, whose own core bounds the network's from below
_MOST_CORE_EDGES = 3 * 10**6  # igraph takes some 200 bytes for each


def induced(rows: Rows, vertices: NDArray[Any]) -> Rows:
    """Numbered in the order given."""
    place = np.full(len(rows.indptr) - 1, -1, np.int32)
    place[vertices] = np.arange(len(vertices))
    degree = np.diff(rows.indptr)[vertices].astype(np.int64)
    shift = np.repeat(rows.indptr[vertices] - (np.cumsum(degree) - degree), degree)
    ends = place[rows.indices[shift + np.arange(len(shift))]]
    owners = np.repeat(np.arange(len(vertices)), degree)[ends >= 0]
    return Rows(offsets([np.bincount(owners, minlength=len(vertices))]), ends[ends >= 0])


class Shapes:
    def __init__(self, network: Network) -> None:
        self.network = network
        self._graphs: dict[int | None, _Graph] = {}

    def of(self, vertex: Vertices, layer: Vertices) -> dict[str, Any]:
        """For a region's sites. The first kind that fits is taken."""
        network, sites = self.network, np.bincount(layer)
        within = int(sites.argmax()) if sites.max() >= _MOST * len(layer) else None
        members = np.unique(vertex if within is None else vertex[layer == within])
        if within not in self._graphs:
            rows, groups = skeleton(network, within), network.groups and groups_in(network, within)
            self._graphs[within] = (
                _GroupGraph(rows, groups) if groups and len(groups.members) else _Graph(rows)
            )
        shape = self._graphs[within].shape_of(members, network.labels)
        if network.layers == 1 or within is None:
            return shape | {"layer": None}
        name = shape["layer"] = network.layer_names[within]
        if shape["kind"] == "network":
            return shape | {"kind": "layer", "description": f"layer {name}"}
        kind = "hub" if shape["kind"] == "hub" else "layer"
        return shape | {"kind": kind, "description": f"layer {name}: {shape['description']}"}


class _Graph:
    ends = "edges' ends"

    def __init__(self, rows: Rows) -> None:
        self.rows, self.degree = rows, np.diff(rows.indptr).astype(np.int64)
        self.links = self.degree  # what the network calls degrees

    def around(self, vertex: int) -> NDArray[Any]:
        """Itself and its neighbours."""
        indptr, indices = self.rows
        return np.append(indices[indptr[vertex] : indptr[vertex + 1]], vertex)

    def shape_of(self, members: Vertices, labels: NDArray[Any]) -> dict[str, Any]:
        shape: dict[str, Any] = dict.fromkeys(("kind", "description", "hub", "core"))
        if len(members) >= _MOST * np.count_nonzero(self.degree):
            return shape | {"kind": "network", "description": "the whole network"}
        degree = self.links[members]
        hub = int(members[degree.argmax()])
        star = self.around(hub)
        if degree.max() >= _HUB * np.median(degree) and _overlap(members, star)[1] >= _ALIKE:
            (label,) = labels[hub : hub + 1].tolist()
            words = f"the hub {label} and its {len(star) - 1} neighbours"
            return shape | {"kind": "hub", "description": words, "hub": label}
        comparison = ""
        if self.core:
            k, core = self.core
            shared, likeness = _overlap(members, core)
            shape["core"] = {"k": k, "size": len(core), "shared": shared}
            held = f"{shared} of the {len(core)} vertices of the maximum k-core (k = {k})"
            if likeness >= _ALIKE:
                return shape | {"kind": "core", "description": held}
            comparison = f", with {held}" * bool(shared)
        inside = np.zeros(len(self.degree))
        inside[members], ends = 1, self.degree[members].sum()
        kept = adjacency.neighbour_sums(*self.rows, inside)[members].sum() / max(ends, 1)
        # Radicchi's weak community, and more closed than a random set with as many edges.
        if kept > max(0.5, ends / self.degree.sum() + 0.1):
            kind, words = "community", f"a community that keeps {kept:.0%} of its {self.ends}"
        elif self.core and shared >= _MOST * len(core):
            return shape | {
                "kind": "core",
                "description": f"{held}, and {len(members) - shared} more",
            }
        else:
            kind, words = "other", f"vertices of mean degree {degree.mean():.3g}"
        return shape | {"kind": kind, "description": words + comparison}

    @cached_property
    def core(self) -> tuple[int, NDArray[Any]] | None:
        """The maximum k and its vertices, unless that would take too much memory."""
        seed = np.argsort(-self.degree, kind="stable")[:_CORE_SEED]
        bound = self._core_among(seed)
        return bound and self._core_among(np.flatnonzero(self.degree >= bound[0]))

    def _core_among(self, vertices: NDArray[Any]) -> tuple[int, NDArray[Any]] | None:
        if self.degree[vertices].sum() > 10 * _MOST_CORE_EDGES:
            return None
        edges = edges_of(induced(self.rows, vertices))
        if len(edges) > _MOST_CORE_EDGES:
            return None
        cores = np.array(import_igraph().Graph(len(vertices), edges).coreness())
        return int(cores.max()), vertices[cores == cores.max()]


class _GroupGraph(_Graph):
    """The skeleton of groups. Its cores say nothing, since a large group is one by itself."""

    ends = "contacts"
    core = None

    def __init__(self, rows: Rows, groups: Groups) -> None:
        super().__init__(rows)
        self.groups = groups
        self.links = np.bincount(groups.members, minlength=len(self.degree))

    def _held(self, vertices: NDArray[Any]) -> NDArray[np.int64]:
        """How many of them each group has."""
        starts = self.groups.indptr[:-1].astype(np.intp)
        return np.add.reduceat(np.isin(self.groups.members, vertices), starts, dtype=np.int64)

    def around(self, vertex: int) -> NDArray[Any]:
        own = np.repeat(self._held(np.array([vertex])) > 0, self.groups.sizes)
        return np.union1d(self.groups.members[own], [vertex])

    def shape_of(self, members: Vertices, labels: NDArray[Any]) -> dict[str, Any]:
        shape, held, sizes = (
            super().shape_of(members, labels),
            self._held(members),
            self.groups.sizes,
        )
        likeness = held / (len(members) + sizes - held)
        if shape["kind"] == "network" or likeness[best := likeness.argmax()] < _ALIKE:
            return shape
        words = f"{held[best]} of the {sizes[best]} members of one group"
        return shape | {"kind": "group", "description": words, "hub": None}


def _overlap(first: NDArray[Any], second: NDArray[Any]) -> tuple[int, float]:
    """The number shared, and Jaccard's index."""
    shared = len(np.intersect1d(first, second, assume_unique=True))
    return shared, shared / (len(first) + len(second) - shared)
