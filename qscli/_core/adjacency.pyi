import numpy as np
from numpy.typing import NDArray

_Offsets = NDArray[np.uint32]
_Vertices = NDArray[np.int32]
_Weights = NDArray[np.float32]

def fill_rows(ends: _Vertices, indptr: _Offsets, directions: bool = False) -> _Vertices: ...
def simple_rows(ends: _Vertices, vertices: int) -> tuple[_Offsets, _Vertices, int, int, int]: ...
def components(
    indptr: _Offsets, indices: _Vertices, vertices: int, directed: bool = False
) -> _Vertices: ...
def renumber(
    indptr: _Offsets,
    indices: _Vertices,
    order: _Vertices,
    rank: _Vertices,
    cursor: _Offsets,
    renumbered: _Vertices,
    weights: _Weights | None = None,
    moved_weights: _Weights | None = None,
) -> None: ...
def find_flaw(
    indptr: _Offsets,
    indices: _Vertices,
    vertices: int,
    directed: bool = False,
    weight_bits: NDArray[np.uint32] | None = None,
) -> str | None: ...
def neighbour_sums(
    indptr: _Offsets,
    indices: _Vertices,
    value: NDArray[np.float64],
    weights: _Weights | None = None,
) -> NDArray[np.float64]: ...
