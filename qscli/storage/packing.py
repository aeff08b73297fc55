"""The states of chains as they are stored: few datasets, and counts in as few bytes as they need.

A dataset costs 0.3 ms and 3 kB, so the small arrays go into one. Most counts of a large network are
below 255, so such an array is stored in a narrower type, beside its few larger entries.
"""

import io
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.errors import Damaged
from qscli.types.arrays import Arrays, Below, Folders, from_array, to_array

_INDEX, _BUNDLE, _LARGE = "index", "bundle", "large/"
_SMALL = 1 << 16  # bytes of an array that goes into the bundle
_NARROWED = 1 << 12  # entries, from which a narrower type is tried
_EXCEPTIONS = 0.05  # of the entries, at most, that it may fail to hold


def packed(state: Arrays) -> Iterator[tuple[str, NDArray[Any]]]:
    """One array after another, so that a large state is never whole in memory."""
    bundle, places, types = io.BytesIO(), {}, {}
    for name, whole in state.items():
        parts = _narrowed(name, whole)
        types[name] = whole.dtype.str
        for part, array in parts.items():
            if array.nbytes >= _SMALL:
                yield _LARGE + part, array
            else:
                places[part] = bundle.tell(), array.dtype.str, array.shape
                bundle.write(array.tobytes())
    yield _BUNDLE, np.frombuffer(bundle.getbuffer(), np.uint8)
    yield _INDEX, to_array({"places": places, "types": types})


def _narrowed(name: str, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if array.dtype.kind == "u" and array.ndim == 1 and len(array) >= _NARROWED:
        for kind in (np.uint8, np.uint16):
            full, narrow = np.iinfo(kind).max, np.empty(len(array), kind)
            if narrow.itemsize < array.itemsize and np.mean(array[::16] >= full) < _EXCEPTIONS:
                np.minimum(array, full, out=narrow, casting="unsafe")
                return {name: narrow, f"{name}.over": array[narrow == full]}
    return {name: array}


class _Unpacked(Arrays):
    def __init__(self, stored: Arrays) -> None:
        index = from_array(stored[_INDEX])
        self._stored, self._bundle = stored, stored[_BUNDLE]
        self._places, self._types = index["places"], index["types"]

    def _part(self, name: str) -> NDArray[Any]:
        if name not in self._places:
            return self._stored[_LARGE + name]
        offset, kind, shape = self._places[name]
        return np.ndarray(shape, kind, self._bundle, offset).copy()

    def __getitem__(self, name: str) -> NDArray[Any]:
        kind, narrow = self._types[name], self._part(name)
        if narrow.dtype == kind:
            return narrow
        array = narrow.astype(kind)
        array[narrow == np.iinfo(narrow.dtype).max] = self._part(f"{name}.over")
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._types)

    def __len__(self) -> int:
        return len(self._types)


def unpacked(stored: Arrays) -> Arrays:
    """Up to release 0.2.0, a checkpoint had a dataset for each array, and the last states of a
    finished point had their small arrays in an NPZ file."""
    names = set(stored)
    try:
        if _INDEX in names:
            return _Unpacked(stored)
        if "small" not in names:
            return stored
        with np.load(io.BytesIO(stored["small"].tobytes()), allow_pickle=False) as bundle:
            return Folders({"": Below(stored, "large")}).replacing(dict(bundle))
    except (KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise Damaged(f"the stored chains are damaged ({error})") from None
