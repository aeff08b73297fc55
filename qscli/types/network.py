"""The two shapes of a network: as a source gives it, and as the simulation needs it."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_SITES = 2**29
MAX_ADJACENCY = 2**32 - 2**20  # twice the edges, over all layers: row offsets have 32 bits

# Integers where every label is the plain spelling of one, else numpy.dtypes.StringDType.
Labels = NDArray[Any]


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

    def weighed(self, weights: NDArray[np.float64]) -> "RawNetwork":
        """Of one layer, with NaN for an edge that has no weight. A weight of 0 is no edge."""
        (edges,), kept = self.layers, weights != 0
        zeros = len(kept) - int(np.count_nonzero(kept))
        weighted = int(np.count_nonzero(~np.isnan(weights))) - zeros
        return replace(
            self, layers=[edges[kept] if zeros else edges], weighted=weighted, zeros=zeros
        )


class VertexRates(NamedTuple):
    """Factors by vertex, each None where it is 1 for all. Only `healing` cannot be 0."""

    healing: NDArray[np.float64] | None = None
    susceptibility: NDArray[np.float64] | None = None
    infectivity: NDArray[np.float64] | None = None


@dataclass(frozen=True, eq=False)
class Network:
    """Simple layers over one set of vertices, in compressed sparse rows.

    The form is canonical, so equal graphs give equal arrays and equal simulations: vertices
    are ordered by falling degree (summed over layers), then by label, and each row ascends.
    The kernel needs falling degrees, and so runs on a single layer without copying it.
    A row holds those whom its vertex can infect, so a directed network's degree is the out-degree.
    """

    indptr: NDArray[np.uint32]  # row of vertex v in layer l: l * vertices + v
    indices: NDArray[np.int32]  # neighbours, as vertices (not sites)
    labels: Labels
    layer_names: tuple[str, ...] = ("1",)
    weights: NDArray[np.float32] | None = None  # beside `indices`; positive
    directed: bool = False
    vertex_rates: VertexRates = VertexRates()

    @property
    def is_plain(self) -> bool:
        """Undirected, with every edge and every vertex alike."""
        alike = all(factors is None for factors in self.vertex_rates)
        return alike and self.weights is None and not self.directed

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
    def nbytes(self) -> int:
        return self.indptr.nbytes + self.indices.nbytes + self.labels.nbytes

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the structure, which is all that a simulation depends on."""
        digest = hashlib.sha256(f"{self.layers} {self.vertices}".encode())
        digest.update(self.indptr.data)
        digest.update(self.indices.data)
        return digest.hexdigest()
