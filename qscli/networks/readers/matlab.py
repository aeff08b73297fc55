"""MATLAB's .mat files. SciPy's reader can crash on a damaged one, so it runs as a program."""

import io
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qscli.errors import InputError
from qscli.networks.readers import limits
from qscli.networks.readers.messages import shown
from qscli.networks.readers.source import CHUNK, check_size
from qscli.networks.readers.sparse import numpy_file
from qscli.networks.readers.table import Table
from qscli.types.network import RawNetwork

_HEADER, _COMPRESSED = 128, 15
_USUAL_NAMES = ("a", "adj", "adjacency", "network", "problem.a")
_REFUSED = 2
_DAMAGED = "it is no sound MATLAB file; save the matrix again, with save -v7"


def matlab(data: bytes, columns: Sequence[str]) -> RawNetwork | Table:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not read; save the matrix with save -v7")
    command = [sys.executable, "-m", __name__, str(_unpacked_size(data))]
    child = subprocess.run(command, input=data, capture_output=True)
    name, _, array = child.stdout.partition(b"\n")
    if child.returncode:
        raise InputError(name.decode() if child.returncode == _REFUSED else _DAMAGED)
    return numpy_file(array, columns, f"MATLAB variable {name.decode()}")


def _unpacked_size(data: bytes) -> int:
    place, size, order = _HEADER, len(data), "<II" if data[126:128] == b"IM" else ">II"
    while place + 8 <= len(data):
        kind, length = struct.unpack_from(order, data, place)
        stream, place = zlib.decompressobj(), place + 8
        for start in range(place, place + length, 2**12) if kind == _COMPRESSED else ():
            if not (piece := data[start : min(start + 2**12, place + length)]):
                break
            try:
                size += len(stream.decompress(piece))
            except zlib.error:
                raise InputError(_DAMAGED) from None
            check_size(size, limits.allowed_bytes(len(data)))
        place += length
    return size


def _matrices(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _matrices(value, f"{prefix}{name}.")
        elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biuf" and min(value.shape) > 1:
            yield prefix + name, value


def _convert(size: int) -> int:
    """From standard input, write the network's name and its matrix in NumPy's format."""
    import resource

    import psutil
    import scipy.io
    import scipy.sparse

    if sys.platform == "linux":  # a damaged size must not take the machine's memory
        most = psutil.Process().memory_info().vms + 32 * size + 256 * CHUNK
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    found = dict(
        _matrices(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True))
    )
    names = [name for name, own in found.items() if own.shape[0] == own.shape[1]] or list(found)
    names = [name for name in names if name.lower() in _USUAL_NAMES] or names
    if len(names) != 1:
        listed = f"several matrices ({', '.join(map(shown, names[:6]))})" if names else "no matrix"
        sys.stdout.buffer.write(f"it holds {listed}; save the network's alone".encode())
        return _REFUSED
    matrix, stream = found[names[0]], io.BytesIO()
    if scipy.sparse.issparse(matrix):
        scipy.sparse.save_npz(stream, matrix, compressed=False)
    else:
        np.save(stream, matrix)
    sys.stdout.buffer.write(f"{shown(names[0])}\n".encode() + stream.getvalue())
    return 0


if __name__ == "__main__":
    sys.exit(_convert(int(sys.argv[1])))
