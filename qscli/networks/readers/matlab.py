"""MATLAB's .mat files. SciPy's reader can crash on a damaged one, so it runs as a program."""

import struct
import subprocess
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path

from qscli.errors import InputError
from qscli.networks.readers import limits, matlab_child
from qscli.networks.readers.source import MATLAB_4, check_size
from qscli.networks.readers.sparse import numpy_file
from qscli.networks.readers.table import Table
from qscli.types.network import RawNetwork

SIGNATURE = rb"\A(MATLAB \d\.\d MAT-file|%s)" % MATLAB_4
_HEADER, _COMPRESSED = 128, 15
_DAMAGED = "it is no sound MATLAB file; save the matrix again, with save -v7"


def matlab(data: bytes, columns: Sequence[str]) -> RawNetwork | Table:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not read; save the matrix with save -v7")
    size = len(data) if 0 in data[:4] else _unpacked_size(data)  # format 4 has no compression
    # -I keeps the working folder off the child's path, even where PYTHONPATH names it.
    folders = [own for own in sys.path if not _is_working_folder(own)]
    command = [sys.executable, "-I", matlab_child.__file__, str(size), *folders]
    child = subprocess.run(command, input=data, capture_output=True)
    name, _, array = child.stdout.partition(b"\n")
    if child.returncode:
        raise InputError(name.decode() if child.returncode == matlab_child.REFUSED else _DAMAGED)
    return numpy_file(array, columns, f"MATLAB variable {name.decode()}")


def _is_working_folder(folder: str) -> bool:
    try:
        return Path(folder).samefile(".")
    except OSError:
        return False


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
