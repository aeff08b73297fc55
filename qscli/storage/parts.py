"""The folder beside an output, OUTPUT.parts, that holds its unfinished work.

Every piece is a small HDF5 file that was renamed into place. `header.h5` says which study the
folder belongs to, and is written first and deleted first. Each other piece repeats the header and
its network's checksum. So a damaged piece costs only its own work, and a piece of another study, or
of other inputs, is known for what it is. Pieces of formats 1 and 2 repeat nothing, and are trusted.
"""

import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import NamedTuple, TypeVar

import h5py

from qscli.config.resolve import stored_spec
from qscli.config.resuming import are_one_study
from qscli.config.spec import Spec
from qscli.errors import Damaged, InputError
from qscli.storage import result_file
from qscli.storage.hdf5 import (
    GroupArrays,
    StoredArrays,
    read_through,
    reading,
    write_array,
    writing,
)
from qscli.storage.packing import packed, unpacked
from qscli.storage.scratch import Scratch
from qscli.types.arrays import Arrays, from_array, to_array
from qscli.types.estimates import Progress
from qscli.types.keys import NetworkKey, PointKey, cell_of
from qscli.types.results import NetworkRecord, Point, Row, plain

# Pieces of format 1 do not say which qsim wrote them, and their header is rewritten on resuming.
_FORMAT_1_PIECES = "0.1"

_WORK = ("point-*.h5", "checkpoint-*.h5")

T = TypeVar("T")
_Networks = Mapping[NetworkKey, NetworkRecord]


class Header(NamedTuple):
    command: str
    config: str
    replaces: bool  # the work will replace the output, rather than extend it
    ended: bool = False  # the output is complete, and only checkpoints that it did not need remain


class Checkpoint(NamedTuple):
    key: PointKey
    progress: Row
    spec: Spec | None  # of the command that wrote it; None in formats 1 and 2


class _Foreign(Damaged):
    """A sound piece that belongs to another study."""


class Parts:
    def __init__(self, output: Path, thorough: bool = False) -> None:
        """If `thorough`, every array of a network or a point is read when it is listed."""
        # All names of one output must lead to one lock.
        self.output = Path(os.path.realpath(output)) if output.is_symlink() else output
        self.folder = self.output.parent / f"{self.output.name}.parts"
        self.aside = self.output.parent / f"{self.output.name}.damaged"
        self.output_draft = self.folder / "output.draft"
        self.unusable: dict[Path, str] = {}  # with the reason, until they are set aside
        self.orphans: dict[NetworkKey, set[str]] = {}  # checksums, of work without its network
        self._thorough = thorough
        self._header_path = self.folder / "header.h5"
        self._header: Header | None = None

    def _path(self, kind: str, key: NetworkKey | PointKey) -> Path:
        return self.folder / f"{kind}-{key.name}.h5"

    @contextmanager
    def _writing(self, path: Path, checksum: str = "") -> Iterator[h5py.File]:
        assert self._header is not None
        with writing(path, path.with_suffix(".draft")) as file:
            result_file.write_header(file, self._header.command, self._header.config)
            file.attrs.update(
                replaces=self._header.replaces, ended=self._header.ended, checksum=checksum
            )
            yield file

    def _each(self, pattern: str, read: Callable[[h5py.File, Path], T]) -> Iterator[T]:
        """Of the sound pieces that belong to the header's study."""
        for path in sorted(set(self.folder.glob(pattern)) - set(self.unusable)):
            try:
                with reading(path) as file:
                    own = _header_of(file, path)
                    if own and self._header and not _are_one_study(own, self._header):
                        raise _Foreign
                    found = read(file, path)
            except _Foreign:
                self.unusable[path] = "belongs to another study"
            except Damaged:
                self.unusable[path] = "is damaged"
            else:
                yield found

    def header(self) -> Header | None:
        """A header that is damaged or lost is taken from the latest piece."""

        def read(file: h5py.File, path: Path) -> tuple[int, Header | None]:
            header = _header_of(file, path)
            return path.stat().st_mtime_ns if header else 0, header

        self._header = None
        if not (self._header_path.is_file() or self._has_newer_work()):
            return None
        copies = list(self._each("header.h5", read)) or self._each("*.h5", read)
        self._header = max(copies, key=lambda copy: copy[0], default=(0, None))[1]
        if self._header:
            return self._header
        raise Damaged(
            f"{self._header_path} is damaged, so the parameters of the work beside it are unknown; "
            "begin the same command with another --output, and copy its header.h5 over this one"
        )

    def _has_newer_work(self) -> bool:
        """Than the output. Older pieces without a header are what a kill during `clear` left."""
        written = _modified(self.output)
        return any(_modified(path) > written for kind in _WORK for path in self.folder.glob(kind))

    def save_header(self, header: Header) -> None:
        self._header = header
        with self._writing(self._header_path):
            pass

    def _is_on(self, file: h5py.File, key: NetworkKey, networks: _Networks) -> bool:
        """Whether the piece's network is among `networks`. If not, it is noted in `orphans`."""
        checksum = file.attrs.get("checksum", "")
        if key not in networks:
            self.orphans.setdefault(key, set()).add(checksum)
        elif checksum not in ("", networks[key].checksum):
            raise _Foreign
        return key in networks

    def networks(self) -> list[NetworkRecord]:
        def read(file: h5py.File, path: Path) -> NetworkRecord:
            if self._thorough:
                read_through(file)
            return result_file.read_network(file["network"], path)

        return list(self._each("network-*.h5", read))

    def save_network(self, network: NetworkRecord) -> NetworkRecord:
        """The same record, with its arrays on disk and no longer in memory."""
        path = self._path("network", network.key)
        with self._writing(path) as file:
            result_file.write_network(file, "network", network)
        return replace(network, arrays=StoredArrays(path, "network"))

    def points(self, networks: _Networks) -> list[Point]:
        """Those on `networks`."""

        def read(file: h5py.File, path: Path) -> Point | None:
            if self._thorough:
                read_through(file)
            summary = result_file.completed(from_array(file["summary"][...]), _FORMAT_1_PIECES)
            variant = result_file.variant_of(file["point"])
            key = NetworkKey.under(variant, summary["sample"], summary.get("size"))
            if not self._is_on(file, key, networks):
                return None
            return result_file.read_point(file["point"], path, summary, networks[key], "chains")

        return [point for point in self._each("point-*.h5", read) if point]

    def save_point(self, point: Point) -> Point:
        """The same point, with its arrays on disk and no longer in memory."""
        path = self._path("point", point.key)
        with self._writing(path, point.network.checksum) as file:
            write_array(file, "summary", to_array(point.summary))
            result_file.write_point(file, "point", point, "chains")
        self._path("checkpoint", point.key).unlink(missing_ok=True)
        chains = None if point.chains is None else StoredArrays(path, "chains")
        return replace(point, arrays=StoredArrays(path, "point"), chains=chains)

    def checkpoint(self, key: PointKey, networks: _Networks) -> Arrays | None:
        def read(file: h5py.File, path: Path) -> Arrays:
            self._is_on(file, key.network, networks)
            return Scratch(unpacked(GroupArrays(file["state"])), self.folder)

        return next(self._each(self._path("checkpoint", key).name, read), None)

    def distrust_checkpoint(self, key: PointKey) -> bool:
        """Whether there is one."""
        if found := (path := self._path("checkpoint", key)).exists():
            self.unusable[path] = "is damaged"
        return found

    def save_checkpoint(
        self, key: PointKey, checksum: str, state: Arrays, progress: Progress
    ) -> None:
        row = {"method": key.method, "lambda": key.infection_rate, **cell_of(key.variant)}
        row |= {"sample": key.sample, "size": key.size}
        with self._writing(self._path("checkpoint", key), checksum) as file:
            file.attrs["progress"] = json.dumps(plain(row | asdict(progress)))
            group = file.create_group("state")
            group.attrs.update(result_file.variant_attribute(key.variant))
            for name, array in packed(state):
                write_array(group, name, array, compress=False)

    def checkpoints(self, networks: _Networks) -> list[Checkpoint]:
        def read(file: h5py.File, path: Path) -> Checkpoint:
            row, header = json.loads(file.attrs["progress"]), _header_of(file, path)
            variant = result_file.variant_of(file["state"])
            key = PointKey(row["method"], row["lambda"], row["sample"], row["size"], variant)
            self._is_on(file, key.network, networks)
            return Checkpoint(key, row, header and _spec_of(header))

        return list(self._each("checkpoint-*.h5", read))

    def set_aside(self) -> dict[Path, str]:
        """Moves the unusable pieces out of the way. The header stays until it is replaced."""
        moved = {path: reason for path, reason in sorted(self.unusable.items()) if path.exists()}
        for path in moved:
            self.aside.mkdir(exist_ok=True)
            places = (self.aside / (path.name + f".{n}" * (n > 1)) for n in count(1))
            free = next(place for place in places if not place.exists())
            (shutil.copy if path == self._header_path else shutil.move)(path, free)
        self.unusable.clear()
        return moved

    def work(self) -> tuple[int, int]:
        """The numbers of finished points and of checkpoints."""
        points, begun = (len(list(self.folder.glob(kind))) for kind in _WORK)
        return points, begun

    def remove_drafts(self) -> None:
        for path in self.folder.glob("*.draft"):
            path.unlink()

    def clear(self, but: Collection[PointKey] = ()) -> None:
        """The checkpoints of `but` stay, and with them the header."""
        kept = {self._path("checkpoint", key) for key in but}
        if not kept:
            self._header_path.unlink(missing_ok=True)
        for pattern in (*_WORK, "network-*.h5", "*.draft"):
            for path in set(self.folder.glob(pattern)) - kept:
                path.unlink()
        self.unusable.clear()
        self.orphans.clear()


def _header_of(file: h5py.File, path: Path) -> Header | None:
    if "replaces" not in file.attrs:  # a piece of format 1 or 2
        return None
    flags = (bool(file.attrs.get(name)) for name in ("replaces", "ended"))
    return Header(*result_file.read_header(file, path), *flags)


@lru_cache(maxsize=16)  # thousands of pieces may repeat one header, with thousands of rates
def _spec_of(header: Header) -> Spec:
    return stored_spec(header.command, header.config, "the unfinished work")


@lru_cache(maxsize=16)
def _are_one_study(piece: Header, header: Header) -> bool:
    try:
        return piece == header or are_one_study(_spec_of(piece), _spec_of(header))
    except InputError:
        return False


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
