"""HDF5 files that appear whole or not at all, and arrays and tables that show damage."""

import errno
import io
import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from qscli import interrupts
from qscli.errors import Damaged, InputError, QsimError
from qscli.storage.atomic import put_in_place
from qscli.types.results import Row, columns_of

CHUNK = 2**17  # elements
_VERSIONS = "v110", "v110"  # from then on, HDF5 has checksums on all of its own structures


class WriteError(QsimError):
    """Nothing more can be saved: simulating on would be wasted."""


def remedy_for(error: OSError) -> str:
    """What to do after a write has failed."""
    if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE):
        return (
            "the folder was deleted or moved while qsim ran, so put it back to resume, "
            "or give an --output in a folder that exists to start anew"
        )
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    action = "make room" if full else "correct that"
    return f"what was saved is intact, so {action} and run the same command again"


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file cleanly after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def writing(path: Path, draft: Path) -> Iterator[h5py.File]:
    """Writes `draft`, then renames it to `path`."""
    try:
        with interrupts.deferred(), _Sink(draft, "w+") as sink:
            try:
                with h5py.File(sink, "w", libver=_VERSIONS) as file:
                    yield file
            finally:
                if sink.error:
                    raise sink.error
            put_in_place(draft, path)
    except OSError as error:
        raise WriteError(
            f"cannot write {path}: {error.strerror or error}; {remedy_for(error)}"
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def open_file(path: str | Path) -> h5py.File:
    """Without a lock: files are never changed in place, and many cluster file systems have none."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "already open for write" in str(error):
            raise InputError(
                f"{path} is marked as open for writing; close it in the program that has it open, "
                f"or, if that program was killed, run `h5clear -s {shlex.quote(str(path))}`"
            ) from None
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")  # this process has it open already, and HDF5 wants the same flags


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Whatever goes wrong inside the block is reported as damage to the file."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; give a result file")
        with path.open("rb") as stream:
            is_hdf5 = stream.read(4) == b"\x89HDF"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not is_hdf5:
        raise Damaged(f"{path} is not a qsim result (it is not an HDF5 file)")
    try:
        with interrupts.deferred(), open_file(path) as file:
            yield file
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError):
        raise Damaged(f"{path} is damaged or cut short; restore it or make it again") from None


def write_array(group: h5py.Group, name: str, array: NDArray[Any], compress: bool = True) -> None:
    array = np.asarray(array)
    if array.dtype.kind in "TUO":
        dataset = group.create_dataset(name, array.shape, h5py.string_dtype())
        for start in range(0, len(array), CHUNK):
            texts = array[start : start + CHUNK].tolist()
            dataset[start : start + CHUNK] = [text.replace("\0", "\ufffd") for text in texts]
    elif array.ndim == 0 or array.size == 0:
        group.create_dataset(name, data=array)
    else:
        room, chunks = CHUNK, []
        for length in reversed(array.shape):
            chunks.append(min(length, room))
            room //= chunks[-1]
        filters = {"compression": 1, "shuffle": True} if compress else {}
        group.create_dataset(
            name, data=array, chunks=tuple(reversed(chunks)), fletcher32=True, **filters
        )


def read_array(dataset: h5py.Dataset) -> NDArray[Any]:
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr()[...], dtype=np.dtypes.StringDType())
    return dataset[...]


def members(group: h5py.Group) -> list[str]:
    """HDF5 1.14 crashes if it meets damage while it sorts a large group's names, so they are first
    walked as they lie, which raises an error."""
    group.id.links.iterate(lambda name: None, order=h5py.h5.ITER_NATIVE)
    return list(group)


def array_names(group: h5py.Group) -> list[str]:
    names: list[str] = []
    for name in sorted(members(group)):
        if isinstance(member := group[name], h5py.Group):
            names += [f"{name}/{below}" for below in array_names(member)]
        else:
            names.append(name)
    return names


def read_through(group: h5py.Group) -> None:
    """So that the checksums show any damage."""
    for name in array_names(group):
        read_array(group[name])


class GroupArrays(Mapping[str, NDArray[Any]]):
    """The datasets below a group of an open file, read when asked for."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group

    def __getitem__(self, name: str) -> NDArray[Any]:
        return read_array(self._group[name])

    def __iter__(self) -> Iterator[str]:
        return iter(array_names(self._group))

    def __len__(self) -> int:
        return len(array_names(self._group))


class StoredArrays(Mapping[str, NDArray[Any]]):
    """The datasets below a group, read when asked for."""

    def __init__(self, path: Path, group: str) -> None:
        self.path = path.absolute()
        self.group = group
        self._stamp = self._current_stamp()

    def _current_stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    @contextmanager
    def opened(self) -> Iterator[h5py.Group]:
        if self._current_stamp() != self._stamp:
            raise InputError(f"{self.path} has changed since it was loaded; load it again")
        with reading(self.path) as file:
            yield file[self.group]

    def __getitem__(self, name: str) -> NDArray[Any]:
        with self.opened() as group:
            if name in group and isinstance(group[name], h5py.Dataset):
                return read_array(group[name])
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        with self.opened() as group:
            return iter(array_names(group))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def write_table(parent: h5py.Group, name: str, rows: list[Row]) -> None:
    """A dataset per column. None becomes NaN; the attribute `type` says how to undo that."""
    # A copy leaves out the room that HDF5 reserves in each header, which is half of a short table.
    with h5py.File(io.BytesIO(), "w", libver=_VERSIONS) as draft:
        _fill_table(draft.create_group(name, track_order=True), rows)
        parent.copy(draft[name], name)


def _fill_table(group: h5py.Group, rows: list[Row]) -> None:
    for title, column in columns_of(rows).items():
        types = {type(value) for value in column if value is not None}
        kind = None
        if types in ({str}, {int}, {bool}) and None not in column:
            array = np.array(column)
        elif types <= {float, int, bool}:
            array = np.array(column, dtype=np.float64)
            kind = "int" if types == {int} else "bool" if types == {bool} else None
        elif types == {str}:
            array, kind = np.array([value or "" for value in column]), "text"
        else:
            array, kind = np.array([json.dumps(value) for value in column]), "json"
        write_array(group, title, array, compress=False)
        if kind:
            group[title].attrs["type"] = kind


def read_table(group: h5py.Group) -> list[Row]:
    restore: dict[str, Any] = {"int": int, "bool": bool, "json": json.loads}
    restore["text"] = lambda text: text or None
    titles, columns = members(group), []
    for title in titles:
        convert = restore.get(group[title].attrs.get("type"), lambda value: value)
        columns.append([convert(v) if v == v else None for v in read_array(group[title]).tolist()])
    return [dict(zip(titles, row, strict=True)) for row in zip(*columns, strict=True)]
