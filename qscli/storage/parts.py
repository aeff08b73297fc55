"""The folder beside an output, OUTPUT.parts, that holds its unfinished work.

Every piece is a small HDF5 file that was renamed into place. Without `header.h5` the others
mean nothing, so it is written first and deleted first. Each repeats the header, and its network's
checksum, so that a damaged piece costs only its own work.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import h5py

from qscli.errors import Damaged
from qscli.storage import result_file
from qscli.storage.hdf5 import (
    GroupArrays,
    StoredArrays,
    read_through,
    reading,
    write_array,
    writing,
)
from qscli.storage.scratch import Scratch
from qscli.types.arrays import Arrays, from_array, to_array
from qscli.types.estimates import Progress
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.results import NetworkRecord, Point, Row, plain

# Pieces of format 1 do not say which qsim wrote them, and their header is rewritten on resuming.
_FORMAT_1_PIECES = "0.1"

T = TypeVar("T")


class Header(NamedTuple):
    command: str
    config: str
    replaces: bool  # the work will replace the output, rather than extend it


class Parts:
    def __init__(self, output: Path, thorough: bool = False) -> None:
        """If `thorough`, every array of a network or a point is read when it is listed."""
        # All names of one output must lead to one lock.
        self.output = Path(os.path.realpath(output)) if output.is_symlink() else output
        self.folder = self.output.parent / f"{self.output.name}.parts"
        self.aside = self.output.parent / f"{self.output.name}.damaged"
        self.output_draft = self.folder / "output.draft"
        self.damaged: set[Path] = set()  # found so, and not yet set aside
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
            file.attrs.update(replaces=self._header.replaces, checksum=checksum)
            yield file

    def _each(self, pattern: str, read: Callable[[h5py.File, Path], T]) -> Iterator[T]:
        for path in sorted(set(self.folder.glob(pattern)) - self.damaged):
            try:
                with reading(path) as file:
                    found = read(file, path)
            except Damaged:
                self.damaged.add(path)
            else:
                yield found

    def header(self) -> Header | None:
        def read(file: h5py.File, path: Path) -> tuple[int, Header | None]:
            if "replaces" not in file.attrs:  # a piece of format 1 or 2
                return 0, None
            header = Header(*result_file.read_header(file, path), bool(file.attrs["replaces"]))
            return path.stat().st_mtime_ns, header

        if not self._header_path.is_file():
            return None
        copies = list(self._each("header.h5", read)) or self._each("*.h5", read)
        if header := max(copies, key=lambda copy: copy[0], default=(0, None))[1]:
            return header
        raise Damaged(
            f"{self._header_path} is damaged, so the parameters of the work beside it are unknown; "
            "begin the same command with another --output, and copy its header.h5 over this one"
        )

    def save_header(self, header: Header) -> None:
        self._header = header
        with self._writing(self._header_path):
            pass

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

    def points(self, networks: Iterable[NetworkRecord]) -> list[Point]:
        """Those on `networks`. The others' networks are noted in `orphans`."""
        by_key = {network.key: network for network in networks}

        def read(file: h5py.File, path: Path) -> Point | None:
            if self._thorough:
                read_through(file)
            summary = result_file.completed(from_array(file["summary"][...]), _FORMAT_1_PIECES)
            key = NetworkKey(summary["sample"], summary.get("size"))
            if key not in by_key:
                self.orphans.setdefault(key, set()).add(file.attrs.get("checksum", ""))
                return None
            return result_file.read_point(file["point"], path, summary, by_key[key], "chains")

        self.orphans = {}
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

    def checkpoint(self, key: PointKey, checksum: str) -> Arrays | None:
        def read(file: h5py.File, path: Path) -> Arrays:
            if file.attrs.get("checksum", checksum) != checksum:
                raise Damaged
            return Scratch(GroupArrays(file["state"]), self.folder)

        return next(self._each(self._path("checkpoint", key).name, read), None)

    def distrust_checkpoint(self, key: PointKey) -> bool:
        """Whether there is one."""
        if found := (path := self._path("checkpoint", key)).exists():
            self.damaged.add(path)
        return found

    def save_checkpoint(
        self, key: PointKey, checksum: str, state: Arrays, progress: Progress
    ) -> None:
        row = {"method": key.method, "lambda": key.infection_rate, **key.network._asdict()}
        with self._writing(self._path("checkpoint", key), checksum) as file:
            file.attrs["progress"] = json.dumps(plain(row | asdict(progress)))
            group = file.create_group("state")
            for name, array in state.items():
                write_array(group, name, array, compress=False)

    def progress(self) -> list[Row]:
        """A row per checkpoint."""
        return list(
            self._each("checkpoint-*.h5", lambda file, _: json.loads(file.attrs["progress"]))
        )

    def set_aside(self) -> list[Path]:
        """Moves the damaged pieces out of the way. The header stays until it is replaced."""
        moved = sorted(path for path in self.damaged if path.exists())
        for path in moved:
            self.aside.mkdir(exist_ok=True)
            (shutil.copy if path == self._header_path else shutil.move)(
                path, self.aside / path.name
            )
        self.damaged.clear()
        return moved

    def work(self) -> tuple[int, int]:
        """The numbers of finished points and of checkpoints."""
        points, begun = (len(list(self.folder.glob(f"{k}-*.h5"))) for k in ("point", "checkpoint"))
        return points, begun

    def remove_drafts(self) -> None:
        for path in self.folder.glob("*.draft"):
            path.unlink()

    def clear(self) -> None:
        self._header_path.unlink(missing_ok=True)
        for pattern in ("checkpoint-*.h5", "point-*.h5", "network-*.h5", "*.draft"):
            for path in self.folder.glob(pattern):
                path.unlink()
        self.damaged.clear()
        self.orphans.clear()
