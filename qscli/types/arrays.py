"""Mappings of names to arrays, in which states and results are held.

A name such as "timeline/blocks" is a path, whose first part is called a folder. The views here move
between folders and flat names, and read an array only when it is asked for.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sites = NDArray[np.uint32]
Arrays = Mapping[str, NDArray[Any]]


class Below(Arrays):
    """A view of the arrays in one folder, named without the prefix `folder`/.

    A caller that knows the `names` in the folder can give them, which saves a search.
    """

    def __init__(self, arrays: Arrays, folder: str, names: Sequence[str] | None = None) -> None:
        self._arrays, self._prefix, self._names = arrays, f"{folder}/", names

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[self._prefix + name]

    def __iter__(self) -> Iterator[str]:
        prefix = self._prefix
        if self._names is not None:
            return iter(self._names)
        return (name.removeprefix(prefix) for name in self._arrays if name.startswith(prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Folders(Arrays):
    """A view that joins several mappings of arrays, each under the prefix `folder`/.

    It is the inverse of `Below`. The arrays of the folder "" get no prefix.
    """

    def __init__(self, folders: Mapping[str, Arrays]) -> None:
        self._places = {
            f"{folder}/{name}" if folder else name: (arrays, name)
            for folder, arrays in folders.items()
            for name in arrays
        }

    def __getitem__(self, name: str) -> NDArray[Any]:
        arrays, inner = self._places[name]
        return np.asarray(arrays[inner])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def replacing(self, changes: Mapping[str, NDArray[Any] | None]) -> "Folders":
        """Return a view in which `changes` add or replace arrays. A change to None removes one."""
        changed = Folders({"": {name: new for name, new in changes.items() if new is not None}})
        changed._places |= {name: at for name, at in self._places.items() if name not in changes}
        return changed


def to_array(document: Any) -> NDArray[np.uint8]:
    """Encode plain values and NumPy scalars as an array of the bytes of their JSON."""
    return np.frombuffer(json.dumps(document, default=np.generic.item).encode(), np.uint8)


def from_array(array: NDArray[Any]) -> Any:
    """Decode the JSON that `to_array` has encoded."""
    return json.loads(array.tobytes())
