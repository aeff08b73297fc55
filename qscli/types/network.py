"""The two shapes of a network: as a source gives it, and as the simulation needs it."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_GROUP = 2**16 - 1  # members
MAX_SITES = 2**29
MAX_ADJACENCY = 2**32 - 2**20  # twice the edges, over all layers: row offsets have 32 bits
MIN_FACTOR, MAX_FACTOR = 1e-30, 1e30  # of a weight or a vertex's rate, unless it is 0

# Integers where every label is the plain spelling of one, else numpy.dtypes.StringDType.
Labels = NDArray[Any]


class Memberships(NamedTuple):
    """Who is in which group, with any repeats, in any order."""

    vertices: NDArray[np.int32]
    groups: NDArray[np.int32]  # beside those, numbered from 0


@dataclass(frozen=True)
class RawNetwork:
    """What a source holds, with its loops, repeats and directions, in any order."""

    labels: Labels  # distinct, one per vertex, declared isolated vertices included
    layers: list[NDArray[np.int32]]  # per layer, shape (edges, 2): positions in `labels`
    layer_names: list[str] = field(default_factory=list)  # empty where the source has none
    directed: bool = False  # the source declares its edges directed
    weighted: int = 0  # edges that carried a weight
    reading: str = ""  # how the source was understood, for the notice on stderr
    warnings: tuple[str, ...] = ()
    zeros: int = 0  # edges that were left out for their weight
    # These two run over the edges of all layers in turn. With `memberships`, `weights` is by group.
    mutual: NDArray[np.bool_] | bool = False  # declared undirected: both arcs under --directed
    weights: NDArray[np.float64] | None = None
    weight_flaw: str = ""  # why the weights cannot be kept, with the place
    memberships: Memberships | None = None  # of a source of groups, which has no layers


class VertexRates(NamedTuple):
    """Factors by vertex, each None where it is 1 for all. Only `healing` cannot be 0."""

    healing: NDArray[np.float64] | None = None
    susceptibility: NDArray[np.float64] | None = None
    infectivity: NDArray[np.float64] | None = None

    def given(self) -> dict[str, NDArray[np.float64]]:
        return {name: own for name, own in self._asdict().items() if own is not None}

    @property
    def healing_scale(self) -> float:
        """The harmonic mean of the factors of healing."""
        return 1.0 if self.healing is None else float(f"{1 / np.mean(1 / self.healing):.6g}")


class Groups(NamedTuple):
    """Distinct sets of two or more vertices, by falling size and then by their members.

    In a multiplex each lies in one layer, and a member is numbered layer * vertices + vertex.
    """

    indptr: NDArray[np.uint32]
    members: NDArray[np.int32]  # ascending within each group

    @property
    def sizes(self) -> NDArray[np.int32]:
        return np.diff(self.indptr).view(np.int32)


@dataclass(frozen=True, eq=False)
class Network:
    """Simple layers over one set of vertices, in compressed sparse rows.

    The form is canonical, so equal graphs give equal arrays and equal simulations: vertices
    are ordered by falling degree (summed over layers), then by falling weight, then by label, and
    each row ascends. The kernel needs that order, and so runs on a single layer without copying it.
    A row holds those whom its vertex can infect, so a directed network's degree is the out-degree.
    """

    indptr: NDArray[np.uint32]  # row of vertex v in layer l: l * vertices + v
    indices: NDArray[np.int32]  # neighbours, as vertices (not sites)
    labels: Labels
    layer_names: tuple[str, ...] = ("1",)
    weights: NDArray[np.float32] | None = None  # beside `indices`, even for groups; positive
    directed: bool = False
    vertex_rates: VertexRates = VertexRates()
    groups: Groups | None = None  # if given, a vertex's row holds its groups, not its neighbours

    @property
    def is_plain(self) -> bool:
        """Undirected edges, with every edge and every vertex alike."""
        return not self.extras and self.groups is None

    @property
    def extras(self) -> list[str]:
        """What it has beyond a plain network, in words."""
        has = (self.weights is not None, self.directed, bool(self.vertex_rates.given()))
        return list(compress(("weights", "directions", "vertex rates"), has))

    @property
    def vertices(self) -> int:
        return len(self.labels)

    @property
    def layers(self) -> int:
        return len(self.layer_names)

    @property
    def sites(self) -> int:
        return self.layers * self.vertices

    @property
    def degree(self) -> NDArray[np.int32]:
        """Shape (layers, vertices)."""
        return np.diff(self.indptr).view(np.int32).reshape(self.layers, self.vertices)

    @property
    def factors(self) -> dict[str, NDArray[Any]]:
        """The weights and the vertex rates that it has, by name."""
        weights = {} if self.weights is None else {"weights": self.weights}
        return {**weights, **self.vertex_rates.given()}

    def weights_of(self, layer: int) -> NDArray[np.float32] | None:
        start, end = self.indptr[[layer * self.vertices, (layer + 1) * self.vertices]]
        return None if self.weights is None else self.weights[start:end]

    @property
    def nbytes(self) -> int:
        arrays = (
            self.indptr,
            self.indices,
            self.labels,
            *self.factors.values(),
            *(self.groups or ()),
        )
        return sum(array.nbytes for array in arrays)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the structure and the factors: all that a simulation depends on."""
        digest = hashlib.sha256(f"{self.layers} {self.vertices}".encode())
        digest.update(self.indptr.data)
        digest.update(self.indices.data)
        digest.update(b"directed" * self.directed)
        digest.update(b"groups" * (self.groups is not None))  # the rows say who is in each
        for name, factors in self.factors.items():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(factors).data)
        return digest.hexdigest()
