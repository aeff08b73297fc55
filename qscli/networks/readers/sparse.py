"""Matrices stored by programs: Matrix Market, SciPy's .npz and NumPy's .npy."""

import io
import re
from collections.abc import Sequence
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.readers import limits
from qscli.networks.readers.labels import numbered, two_sided
from qscli.networks.readers.messages import NoEdges, described, shown
from qscli.networks.readers.source import DAMAGE, NPY, ZIP
from qscli.networks.readers.table import Table, split
from qscli.networks.weights import real_weights, weighed
from qscli.types.network import Labels, RawNetwork

BANNER = re.compile(rb"(?im)^[ \t%]*Matrix ?Market[ \t,]+matrix\b.*")


class Entries(NamedTuple):
    row: NDArray[Any]
    column: NDArray[Any]
    values: NDArray[Any]
    lines: NDArray[Any] | None = None
    unstated: NDArray[np.bool_] | bool = False  # the file gives no value, and 1 stands in


def from_entries(
    labels: Labels, entries: Entries, reading: str, oriented: bool = True
) -> RawNetwork:
    """Entry (i, j) leads from i to j, unless the matrix is a triangle or has two modes."""
    row, column, values, lines, unstated = entries
    kept = values != 0
    sizes = np.abs(values) if values.dtype.kind == "c" else values
    directed = oriented and is_asymmetric(row[kept], column[kept], sizes[kept])
    edges = np.column_stack([row, column]).astype(np.int32)
    network = RawNetwork(labels, [edges], directed=directed, reading=reading, mutual=not oriented)
    weights = np.where(unstated, np.nan, real_weights(values))
    only_ones = not (values[kept] != 1).any()
    return weighed(network, weights, None if lines is None else lines.item, only_ones)


def is_asymmetric(row: NDArray[Any], column: NDArray[Any], values: Any = None) -> bool:
    there, back = row.astype(np.int64) << 32 | column, column.astype(np.int64) << 32 | row
    one, other = np.argsort(there), np.argsort(back)
    if not np.array_equal(there[one], back[other]):
        return True
    return values is not None and not np.allclose(values[one], values[other])


def _numbered_matrix(
    shape: tuple[int, int], base: int, entries: Entries, kind: str, banner: bytes = b""
) -> RawNetwork:
    height, width = shape
    if b"skew" in banner:  # each entry stands for a negative one, or is one
        entries = entries._replace(values=-np.abs(entries.values))
    if height == width:
        whole = not re.search(rb"symmetric|hermitian", banner)
        return from_entries(numbered(height, base), entries, kind, whole)
    labels = two_sided(numbered(height, base), numbered(width, base))
    note = f"{height} x {width}, so bipartite, with rows labelled r... and columns c..."
    entries = entries._replace(column=entries.column + height)
    return from_entries(labels, entries, described(kind, note), False)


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
    limits.check_vertices(height + width * (height != width), data)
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
        values = _complex(values, np.nan_to_num(body.numbers(body.column(3))))
    entries = Entries(row, column, values, body.lines, body.widths < 3)
    return _numbered_matrix((height, width), base, entries, "Matrix Market", banner)


def _complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    return np.column_stack([real, imaginary]).view(np.complex128)[:, 0]


def _array(table: Table, banner: bytes) -> RawNetwork:
    """Entries go column by column; a symmetric matrix holds only its lower triangle."""
    sizes, body = table[:1].cells.tolist(), table[1:]
    if len(sizes) != 2 or min(sizes) < 1:
        raise table.broken(0, "is not the size line `rows columns`; correct it")
    height, width = sizes
    triangle = height == width and (b"symmetric" in banner or b"hermitian" in banner)
    skew = int(b"skew" in banner)
    count = (height - skew) * (height - skew + 1) // 2 if triangle else height * width
    values, lines = body.numbers(body.cells), body.one_per_row().lines
    if np.isnan(values).any():
        raise body.broken(body.row_of(np.isnan(values).argmax()), "is no number; correct it")
    if b"complex" in banner and len(values) == 2 * count:
        values, lines = _complex(values[::2], values[1::2]), lines[::2]
    if len(values) != count:
        raise InputError(f"the matrix needs {count} entries, not {len(values)}; get the whole file")
    column, row = np.triu_indices(height, skew) if triangle else divmod(np.arange(count), height)
    kept = values != 0
    entries = Entries(row[kept], column[kept], values[kept], lines[kept])
    return _numbered_matrix((height, width), 1, entries, "Matrix Market array", banner)


def numpy_file(data: bytes, columns: Sequence[str], kind: str = "") -> RawNetwork | Table:
    if not data.startswith((ZIP, NPY)):
        raise InputError("it is no .npz or .npy file; leave out --format")
    try:
        stored = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return from_array(stored, columns, kind or "NumPy array")
        with stored:
            if "format" in stored:
                return _from_scipy(data, stored["shape"].tolist(), kind or "SciPy sparse matrix")
            if len(stored) == 1:
                return from_array(stored[stored.files[0]], columns, "NumPy array")
    except InputError:
        raise
    except (*DAMAGE, KeyError, TypeError, IndexError, AttributeError, SyntaxError, TokenError) as e:
        raise InputError(
            f"it is no sound NumPy file ({shown(str(e))}); write it with scipy.sparse.save_npz"
        ) from None
    raise InputError("it holds several arrays; write one matrix with scipy.sparse.save_npz")


def _from_scipy(data: bytes, shape: list[int], kind: str) -> RawNetwork:
    import scipy.sparse

    height, width = shape
    limits.check_vertices(height + width * (height != width), data)
    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):  # compiled conversions trust the indices
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("row offsets must not fall")
    entries = matrix.tocoo()
    return _numbered_matrix(
        (height, width), 0, Entries(entries.row, entries.col, entries.data), kind
    )


def from_array(array: NDArray[Any], columns: Sequence[str], kind: str) -> RawNetwork | Table:
    if array.dtype.names and array.ndim == 1:
        return Table.of_rows([array.dtype.names, *array.tolist()], kind, headed=True)
    if array.ndim == 2 and array.dtype.kind == "U":
        return Table.of_rows(array.tolist(), kind)
    if array.ndim != 2 or array.dtype.kind not in "biuf" or np.isinf(array).any() or not array.size:
        raise InputError("the array is no table of numbers; save a matrix or rows of edges")
    height, width = array.shape
    array = array.astype(np.int8) if array.dtype.kind == "b" else array
    if columns or height != width:
        sideways = height < width and (height == 2 != width or height == 3 and array.max() > 1)
        return Table.of_array(array.T if sideways else array, kind)
    row, column = np.nonzero(array := np.nan_to_num(array))
    return from_entries(
        numbered(height, 0), Entries(row, column, array[row, column]), f"matrix in {kind}"
    )
