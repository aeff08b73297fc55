"""Matrices stored by programs: Matrix Market, SciPy's .npz and NumPy's .npy."""

import io
import re
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.readers import limits
from qscli.networks.readers.labels import numbered, two_sided
from qscli.networks.readers.messages import NoEdges, described, shown
from qscli.networks.readers.source import DAMAGE, NPY, ZIP
from qscli.networks.readers.table import Table, split
from qscli.types.network import Labels, RawNetwork

BANNER = re.compile(rb"(?im)^[ \t%]*Matrix ?Market[ \t,]+matrix\b.*")


def from_entries(
    labels: Labels, row: NDArray[Any], column: NDArray[Any], values: NDArray[Any], reading: str
) -> RawNetwork:
    """In a matrix a stored zero is no edge, and a one is no weight."""
    kept = values != 0
    edges = np.column_stack([row[kept], column[kept]]).astype(np.int32)
    note = "" if kept.all() else f"{len(kept) - len(edges)} stored zeros are not edges"
    weighted = len(edges) if (values[kept] != 1).any() else 0
    return RawNetwork(labels, [edges], weighted=weighted, reading=described(reading, note))


def _numbered_matrix(
    shape: tuple[int, int], base: int, entries: tuple[Any, Any, Any], kind: str
) -> RawNetwork:
    (height, width), (row, column, values) = shape, entries
    if height == width:
        return from_entries(numbered(height, base), row, column, values, kind)
    limits.check_vertices(height + width)
    labels = two_sided(numbered(height, base), numbered(width, base))
    note = f"{height} x {width}, so bipartite, with rows labelled r... and columns c..."
    return from_entries(labels, row, column + height, values, described(kind, note))


def matrix_market(data: bytes) -> RawNetwork:
    """SciPy's reader refuses the malformed banners that public collections are full of."""
    found = BANNER.search(data, 0, 2**16)
    banner = found[0].lower() if found else b""
    if found and b"%" not in banner:
        data = data[: found.start()] + data[found.end() :]
    table = split(data)
    if not len(table):
        raise NoEdges
    if b"array" in banner:
        return _array(table, banner)
    sizes, body = table[:1].cells.tolist(), table[1:]
    if len(sizes) != 3 or min(sizes) < 0:
        commented = re.search(rb"(?m)^%+ *(\d{1,18}) +(\d{1,18}) +(\d{1,18}) *$", data[: 2**16])
        if not commented:
            raise table.broken(
                0, "is not the size line `rows columns entries`; add it, or give --format edgelist"
            )
        sizes, body = [int(size) for size in commented.groups()], table
    height, width, count = sizes
    limits.check_vertices(max(height, width))
    body.refuse(body.widths < 2, "is not a row and a column; correct it")
    if count != len(body):
        raise InputError(
            f"the size line counts {count} entries, but {len(body)} follow; "
            "get the whole file, or correct the size line"
        )
    base = 0 if (body.columns(0, 1) == 0).any() and body.columns(0, 1).max() < height else 1
    row = body.vertex_numbers(body.column(0), height, base)
    column = body.vertex_numbers(body.column(1), width, base)
    values = np.where(body.widths > 2, body.numbers(body.column(2)), 1)
    body.refuse(np.isnan(values), "has a value that is no number; correct it")
    if b"complex" in banner:
        values = np.hypot(values, np.nan_to_num(body.numbers(body.column(3))))
    return _numbered_matrix((height, width), base, (row, column, values), "Matrix Market")


def _array(table: Table, banner: bytes) -> RawNetwork:
    """Entries go column by column; a symmetric matrix holds only its lower triangle."""
    sizes, body = table[:1].cells.tolist(), table[1:]
    if len(sizes) != 2 or min(sizes) < 1:
        raise table.broken(0, "is not the size line `rows columns`; correct it")
    height, width = sizes
    triangle = height == width and (b"symmetric" in banner or b"hermitian" in banner)
    skew = int(b"skew" in banner)
    count = (height - skew) * (height - skew + 1) // 2 if triangle else height * width
    values = body.numbers(body.cells)
    if np.isnan(values).any():
        raise body.broken(body.row_of(np.isnan(values).argmax()), "is no number; correct it")
    if b"complex" in banner and len(values) == 2 * count:
        values = np.hypot(values[::2], values[1::2])
    if len(values) != count:
        raise InputError(f"the matrix needs {count} entries, not {len(values)}; get the whole file")
    column, row = np.triu_indices(height, skew) if triangle else divmod(np.arange(count), height)
    kept = values != 0
    entries = (row[kept], column[kept], values[kept])
    return _numbered_matrix((height, width), 1, entries, "Matrix Market array")


def numpy_file(data: bytes) -> RawNetwork:
    if not data.startswith((ZIP, NPY)):
        raise InputError("it is no .npz or .npy file; leave out --format")
    try:
        stored = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return _from_array(stored)
        with stored:
            if "format" in stored:
                return _from_scipy(data, stored["shape"].tolist())
            if len(stored) == 1:
                return _from_array(stored[stored.files[0]])
    except InputError:
        raise
    except (*DAMAGE, KeyError, TypeError, IndexError, AttributeError, SyntaxError, TokenError) as e:
        raise InputError(
            f"it is no sound NumPy file ({shown(str(e))}); write it with scipy.sparse.save_npz"
        ) from None
    raise InputError("it holds several arrays; write one matrix with scipy.sparse.save_npz")


def _from_scipy(data: bytes, shape: list[int]) -> RawNetwork:
    import scipy.sparse

    height, width = shape
    limits.check_vertices(max(height, width))
    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):  # compiled conversions trust the indices
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("row offsets must not fall")
    entries = matrix.tocoo()
    return _numbered_matrix(
        (height, width), 0, (entries.row, entries.col, entries.data), "SciPy sparse matrix"
    )


def _from_array(array: NDArray[Any]) -> RawNetwork:
    if array.ndim != 2 or array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError("the array is no table of numbers; save a matrix or rows of edges")
    height, width = array.shape
    if height != width and 2 in array.shape and (array == np.floor(array)).all():
        pairs = (array if width == 2 else array.T).astype(np.int64)
        labels, edges = np.unique(pairs, return_inverse=True)
        reading = "NumPy array of edges"
        return RawNetwork(labels, [edges.astype(np.int32).reshape(-1, 2)], reading=reading)
    if height != width:
        raise InputError(
            f"the array is {height} x {width}; save a square matrix, or two columns of edges"
        )
    row, column = np.nonzero(array)
    return from_entries(numbered(height, 0), row, column, array[row, column], "NumPy matrix")
