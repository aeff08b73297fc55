"""The folder beside an output, OUTPUT.parts, that holds its unfinished work.

Every piece is a small HDF5 file that was renamed into place. Without `header.h5` the others
mean nothing, so it is written first and deleted first.
"""

import json
import os
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import h5py

from qscli.storage import result_file
from qscli.storage.hdf5 import (
    GroupArrays,
    StoredArrays,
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


class Header(NamedTuple):
    command: str
    config: str
    replaces: bool  # the work will replace the output, rather than extend it


class Parts:
    def __init__(self, output: Path) -> None:
        # All names of one output must lead to one lock.
        self.output = Path(os.path.realpath(output)) if output.is_symlink() else output
        self.folder = self.output.parent / f"{self.output.name}.parts"
        self.output_draft = self.folder / "output.draft"
        self._header = self.folder / "header.h5"

    def _path(self, kind: str, key: NetworkKey | PointKey) -> Path:
        return self.folder / f"{kind}-{key.name}.h5"

    def _writing(self, path: Path) -> AbstractContextManager[h5py.File]:
        return writing(path, path.with_suffix(".draft"))

    def header(self) -> Header | None:
        if not self._header.is_file():
            return None
        with reading(self._header) as file:
            return Header(
                *result_file.read_header(file, self._header), bool(file.attrs["replaces"])
            )

    def save_header(self, header: Header) -> None:
        with self._writing(self._header) as file:
            result_file.write_header(file, header.command, header.config)
            file.attrs["replaces"] = header.replaces

    def networks(self) -> list[NetworkRecord]:
        found = []
        for path in self.folder.glob("network-*.h5"):
            with reading(path) as file:
                found.append(result_file.read_network(file["network"], path))
        return found

    def save_network(self, network: NetworkRecord) -> NetworkRecord:
        """The same record, with its arrays on disk and no longer in memory."""
        path = self._path("network", network.key)
        with self._writing(path) as file:
            result_file.write_network(file, "network", network)
        return replace(network, arrays=StoredArrays(path, "network"))

    def points(self, networks: Iterable[NetworkRecord]) -> list[Point]:
        """Those on `networks`; others were extending an output that has since been deleted."""
        by_key = {network.key: network for network in networks}
        found = []
        for path in self.folder.glob("point-*.h5"):
            with reading(path) as file:
                summary = from_array(file["summary"][...])
                network = by_key.get(NetworkKey(summary["sample"], summary.get("size")))
                if network:
                    summary = result_file.completed(summary, _FORMAT_1_PIECES)
                    found.append(result_file.read_point(file["point"], path, summary, network))
        return found

    def save_point(self, point: Point) -> Point:
        """The same point, with its arrays on disk and no longer in memory."""
        path = self._path("point", point.key)
        with self._writing(path) as file:
            write_array(file, "summary", to_array(point.summary))
            result_file.write_point(file, "point", point)
        self.drop_checkpoint(point.key)
        return replace(point, arrays=StoredArrays(path, "point"))

    def has_checkpoint(self, key: PointKey) -> bool:
        return self._path("checkpoint", key).exists()

    def drop_checkpoint(self, key: PointKey) -> bool:
        """Whether there was one."""
        found = self.has_checkpoint(key)
        self._path("checkpoint", key).unlink(missing_ok=True)
        return found

    def checkpoint(self, key: PointKey) -> Arrays | None:
        if not self.has_checkpoint(key):
            return None
        with reading(self._path("checkpoint", key), "--force starts this point anew") as file:
            return Scratch(GroupArrays(file["state"]), self.folder)

    def save_checkpoint(self, key: PointKey, state: Arrays, progress: Progress) -> None:
        row = {"method": key.method, "lambda": key.infection_rate, **key.network._asdict()}
        with self._writing(self._path("checkpoint", key)) as file:
            file.attrs["progress"] = json.dumps(plain(row | asdict(progress)))
            group = file.create_group("state")
            for name, array in state.items():
                write_array(group, name, array, compress=False)

    def progress(self) -> list[Row]:
        """A row per checkpoint."""
        rows = []
        for path in sorted(self.folder.glob("checkpoint-*.h5")):
            with reading(path) as file:
                rows.append(json.loads(file.attrs["progress"]))
        return rows

    def hold_work(self) -> bool:
        """Whether anything here took simulating."""
        return any(self.folder.glob("point-*.h5")) or any(self.folder.glob("checkpoint-*.h5"))

    def remove_drafts(self) -> None:
        for path in self.folder.glob("*.draft"):
            path.unlink()

    def clear(self, keep: Collection[PointKey] = ()) -> None:
        """Deletes every piece, except the checkpoints of `keep` and the header they need."""
        kept = {self._path("checkpoint", key) for key in keep if self.has_checkpoint(key)}
        if not kept:
            self._header.unlink(missing_ok=True)
        for pattern in ("checkpoint-*.h5", "point-*.h5", "network-*.h5", "*.draft"):
            for path in set(self.folder.glob(pattern)) - kept:
                path.unlink()
