"""The two forms of a network: as a source gives it, and as the simulation needs it."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_GROUP = 2**16 - 1  # the most members of one group
MAX_SITES = 2**29
MAX_ADJACENCY = 2**32 - 2**20  # twice the edges, over all layers: row offsets have 32 bits
MIN_FACTOR, MAX_FACTOR = 1e-30, 1e30  # of a weight or a vertex's rate, unless it is 0

# Integers where every label is the plain spelling of one, else numpy.dtypes.StringDType.
Labels = NDArray[Any]


class Memberships(NamedTuple):
    """Pairs of a vertex and a group that it belongs to, in any order and perhaps repeated."""

    vertices: NDArray[np.int32]
    groups: NDArray[np.int32]  # the group of each entry of `vertices`, numbered from 0


@dataclass(frozen=True)
class RawNetwork:
    """A network as a file or a generator gives it, with its loops, repeated edges and directions,
    in any order."""

    labels: Labels  # distinct, one per vertex, declared isolated vertices included
    layers: list[NDArray[np.int32]]  # per layer, shape (edges, 2): positions in `labels`
    layer_names: list[str] = field(default_factory=list)  # empty where the source has none
    directed: bool = False  # the source declares its edges directed
    weighted: int = 0  # the number of edges that carried a weight
    reading: str = ""  # how the source was understood, for the notice on stderr
    warnings: tuple[str, ...] = ()
    zeros: int = 0  # the number of edges that were left out for a weight of 0
    # `mutual` and `weights` run over the edges of all layers in turn, or with `memberships`,
    # `weights` runs over the groups. A mutual edge is declared undirected, and gives both arcs
    # under --directed.
    mutual: NDArray[np.bool_] | bool = False
    weights: NDArray[np.float64] | None = None
    weight_flaw: str = ""  # why the weights cannot be used, and where in the source
    memberships: Memberships | None = None  # of a source of groups, which has no layers
    times: NDArray[np.float64] | None = None  # of a contact list: that of each edge


class VertexRates(NamedTuple):
    """The factors by which each vertex's rates differ from the model's.

    A field is None if its factor is 1 for all vertices. A factor of `healing` cannot be 0.
    """

    healing: NDArray[np.float64] | None = None
    susceptibility: NDArray[np.float64] | None = None
    infectivity: NDArray[np.float64] | None = None

    def given(self) -> dict[str, NDArray[np.float64]]:
        """Return the factors that are not None, by name."""
        return {name: factors for name, factors in self._asdict().items() if factors is not None}

    @property
    def healing_scale(self) -> float:
        """The harmonic mean of the factors of healing, to six digits."""
        return 1.0 if self.healing is None else float(f"{1 / np.mean(1 / self.healing):.6g}")


class Groups(NamedTuple):
    """The groups of a network, in compressed sparse rows.

    They are distinct sets of two or more vertices, ordered by falling size and then by their
    members. In a multiplex each lies in one layer, and a member is numbered layer * vertices +
    vertex.
    """

    indptr: NDArray[np.uint32]
    members: NDArray[np.int32]  # ascending within each group

    @property
    def sizes(self) -> NDArray[np.int32]:
        """The number of members of each group."""
        return np.diff(self.indptr).view(np.int32)


class Timing(NamedTuple):
    """The options that say how to read the times of a contact list. None stands for the default."""

    column: str | None = None
    resolution: float | None = None
    period: float | None = None


class Schedule(NamedTuple):
    """The contacts of a contact list, in slots of time during which none begins or ends.

    The time 0 is that of the first contact. Slots without contacts are left out.
    """

    starts: NDArray[np.float64]
    lengths: NDArray[np.float64]
    indptr: NDArray[np.int64]  # where each slot's contacts begin
    pairs: NDArray[np.int32]  # two vertices in each row; in a directed list, from and to
    weights: NDArray[np.float32] | None
    resolution: float  # the duration of a contact
    period: float
    contacts: int  # as the list has them; one that overlaps others in time takes several slots

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the schedule as flat arrays, under their names in a file."""
        arrays: dict[str, NDArray[Any]] = {"starts": self.starts, "lengths": self.lengths}
        arrays |= {"indptr": self.indptr}
        arrays |= {"pairs": self.pairs.ravel(), "times": np.array(self[5:], np.float64)}
        arrays |= {} if self.weights is None else {"weights": self.weights}
        return {f"schedule_{name}": array for name, array in arrays.items()}

    @classmethod
    def of(cls, arrays: Mapping[str, NDArray[Any]]) -> "Schedule":
        """Return the schedule among these arrays, as `arrays` has named them."""
        starts, lengths, indptr, pairs = (arrays[f"schedule_{name}"] for name in cls._fields[:4])
        resolution, period, contacts = arrays["schedule_times"].tolist()
        weights = arrays.get("schedule_weights")
        return cls(
            starts,
            lengths,
            indptr,
            pairs.reshape(-1, 2),
            weights,
            resolution,
            period,
            int(contacts),
        )


@dataclass(frozen=True, eq=False)
class Network:
    """A network ready for simulation: simple graphs, one for each layer, on one set of vertices.

    The layers are held in compressed sparse rows. A row lists the vertices that its vertex can
    infect, so the degree of a directed network is the out-degree.

    The form is canonical, so equal graphs give equal arrays and equal simulations. Vertices are
    ordered by falling degree (summed over layers), then by falling weight, then by label, and each
    row ascends. The kernel needs that order, and so runs on a single layer without copying it.
    """

    indptr: NDArray[np.uint32]  # row of vertex v in layer l: l * vertices + v
    indices: NDArray[np.int32]  # neighbours, as vertices (not sites)
    labels: Labels
    layer_names: tuple[str, ...] = ("1",)
    weights: NDArray[np.float32] | None = None  # positive; one for each entry of `indices`
    directed: bool = False
    vertex_rates: VertexRates = VertexRates()
    groups: Groups | None = None  # if given, a vertex's row holds its groups, not its neighbours
    # If given, the network is a contact list, and its weights are the averages over the period.
    schedule: Schedule | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the network has no weights, directions, vertex rates or groups."""
        return not self.extras and self.groups is None

    @property
    def extras(self) -> list[str]:
        """The names of those of "weights", "directions" and "vertex rates" that the network has."""
        has = (self.weights is not None, self.directed, bool(self.vertex_rates.given()))
        return list(compress(("weights", "directions", "vertex rates"), has))

    @property
    def vertices(self) -> int:
        """The number of vertices."""
        return len(self.labels)

    @property
    def layers(self) -> int:
        """The number of layers."""
        return len(self.layer_names)

    def vertices_named(self, names: Collection[str]) -> dict[str, int]:
        """Return the vertex for each of these labels that the network has, in their order."""
        labels = self.labels.astype(np.dtypes.StringDType())
        found = {str(labels[at]): int(at) for at in np.flatnonzero(np.isin(labels, list(names)))}
        return {name: found[name] for name in names if name in found}

    @property
    def sites(self) -> int:
        """The number of sites. A site is one vertex in one layer."""
        return self.layers * self.vertices

    @property
    def degree(self) -> NDArray[np.int32]:
        """The degree of each vertex in each layer, with the shape (layers, vertices)."""
        return np.diff(self.indptr).view(np.int32).reshape(self.layers, self.vertices)

    @property
    def factors(self) -> dict[str, NDArray[Any]]:
        """The arrays of weights and of vertex rates that the network has, by name."""
        weights = {} if self.weights is None else {"weights": self.weights}
        return {**weights, **self.vertex_rates.given()}

    @property
    def timed(self) -> dict[str, NDArray[Any]]:
        """The arrays of the schedule by name, if there is one."""
        return self.schedule.arrays() if self.schedule else {}

    def weights_of(self, layer: int) -> NDArray[np.float32] | None:
        """Return the weights of the arcs of one layer, or None if the network has no weights."""
        start, end = self.indptr[[layer * self.vertices, (layer + 1) * self.vertices]]
        return None if self.weights is None else self.weights[start:end]

    @property
    def nbytes(self) -> int:
        """The memory that the network's arrays take, in bytes."""
        arrays = (
            self.indptr,
            self.indices,
            self.labels,
            *self.factors.values(),
            *(self.groups or ()),
            *self.timed.values(),
        )
        return sum(array.nbytes for array in arrays)

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 hash of the structure and the factors, which are all that a simulation
        depends on."""
        digest = hashlib.sha256(f"{self.layers} {self.vertices}".encode())
        digest.update(self.indptr.data)
        digest.update(self.indices.data)
        digest.update(b"directed" * self.directed)
        digest.update(b"groups" * (self.groups is not None))  # the rows say who is in each
        for name, factors in (self.factors | self.timed).items():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(factors).data)
        return digest.hexdigest()
