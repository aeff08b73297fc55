"""Where the states of waiting chains are kept, so that only running ones take much memory."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.storage.hdf5 import WriteError, remedy_for
from qscli.types.arrays import Arrays

_IN_MEMORY = 1 << 23  # bytes of one state
_SMALL = 1 << 14  # bytes of an array that stays in memory all the same
_SLAB = 1 << 22  # bytes moved at a time


class _Stored(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class Scratch(Arrays):
    """A copy of `arrays`. What is too large goes to a file without a name, in `folder` or the
    system's temporary one, which vanishes with this object or with the process."""

    def __init__(self, arrays: Arrays, folder: Path | None = None) -> None:
        self._items: dict[str, NDArray[Any] | _Stored] = {}
        self._file: Any = None
        held = 0
        for name, array in arrays.items():
            if array.nbytes <= _SMALL or held + array.nbytes <= _IN_MEMORY:
                self._items[name] = np.array(array)
                held += array.nbytes
                continue
            try:
                self._items[name] = self._write(array, folder)
            except OSError as error:
                remedy = remedy_for(error) if folder else "make room there, or set TMPDIR"
                raise WriteError(
                    f"cannot keep a chain's state in {folder or tempfile.gettempdir()}: "
                    f"{error.strerror}; {remedy}"
                ) from None

    def _write(self, array: NDArray[Any], folder: Path | None) -> _Stored:
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        stored, rows = _Stored(self._file.tell(), array.shape, array.dtype), _rows(array)
        for first in range(0, len(array), rows):
            rest = np.ascontiguousarray(array[first : first + rows]).data.cast("B")
            while rest:
                rest = rest[self._file.write(rest) :]
        return stored

    def __getitem__(self, name: str) -> NDArray[Any]:
        item = self._items[name]
        if not isinstance(item, _Stored):
            return item
        array = np.empty(item.shape, item.dtype)
        data = array.data.cast("B")
        for first in range(0, len(data), _SLAB):
            size = min(_SLAB, len(data) - first)
            data[first : first + size] = os.pread(self._file.fileno(), size, item.offset + first)
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


def _rows(array: NDArray[Any]) -> int:
    return max(_SLAB * len(array) // array.nbytes, 1)
