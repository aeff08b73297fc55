"""Where a command keeps its points: in memory, or in an output that it alone may write."""

import hashlib
import json
import os
import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qscli.config.resolve import stored_spec
from qscli.config.resuming import (
    asks_the_same,
    check_growth,
    covering,
    differences,
    needs_work,
    precision_reached,
)
from qscli.config.spec import Spec
from qscli.errors import InputError
from qscli.storage import kept_chains
from qscli.storage.hdf5 import CHUNK, WriteError
from qscli.storage.loading import with_parts
from qscli.storage.lock import Lock
from qscli.storage.parts import Header, Parts
from qscli.storage.result_file import read_results, write_results
from qscli.storage.scratch import Scratch
from qscli.storage.stored_network import arrays_of
from qscli.terminal import warn
from qscli.types.arrays import Arrays
from qscli.types.estimates import Progress
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.network import Labels, Network
from qscli.types.results import NetworkRecord, Point, Results, Row

_ONE_PRECISION = ("0.1", "0.1.0", "0.1.1", "0.1.2")


class Store:
    """Keeps everything in memory. `spec` has the seed: given, stored or drawn."""

    def __init__(self, spec: Spec, stored_seed: int | None = None) -> None:
        if spec.seed is None:
            # Below 2^53, so that it survives any JSON reader.
            spec = spec.updated(
                {"seed": secrets.randbits(53) if stored_seed is None else stored_seed}
            )
        self.spec = spec
        self.networks: dict[NetworkKey, NetworkRecord] = {}
        self.points: dict[PointKey, Point] = {}

    def checksums(self, key: NetworkKey) -> set[str]:
        """Of the networks under this key on which work has been stored."""
        return {self.networks[key].checksum} if key in self.networks else set()

    def is_same_network(self, key: NetworkKey, network: Network) -> bool:
        """Whether it is the one behind whatever has been stored under this key."""
        known = self.networks.get(key)
        if known and known.labels_checksum != _labels_checksum(network.labels):
            return False
        return not self.checksums(key) or network.checksum in self.checksums(key)

    def network_changed(self, key: NetworkKey, source: str) -> None:
        """Forgets all stored work where that is allowed, and otherwise refuses to go on."""
        raise InputError(f"the network {source} changed while in use; run the command again")

    def add_network(
        self, key: NetworkKey, network: Network, source: str, seed: int, reading: str = ""
    ) -> None:
        if key not in self.networks:
            self._keep_network(
                NetworkRecord(
                    key,
                    source,
                    seed,
                    network.checksum,
                    _labels_checksum(network.labels),
                    network.vertices,
                    network.layer_names,
                    arrays_of(network, self.spec.sources),
                    reading,
                )
            )

    def _keep_network(self, network: NetworkRecord) -> None:
        self.networks[network.key] = network

    def begin(self) -> None:
        """Called before anything is simulated."""

    def check_hold(self) -> None:
        """Raises WriteError if the place of the work is no longer this process's."""

    @property
    def orphans(self) -> list[NetworkKey]:
        """Networks to add again, so that the work on them counts."""
        return []

    def add_point(self, point: Point, chains: Arrays | None = None) -> None:
        self.points[point.key] = point

    def keep(self, state: Arrays) -> Arrays:
        return Scratch(state)

    def checkpoint(self, key: PointKey) -> Arrays | None:
        return None

    def save_checkpoint(self, key: PointKey, state: Arrays, progress: Progress) -> None:
        """Without an output there is nowhere to resume from."""

    def distrust_checkpoint(self, key: PointKey) -> bool:
        """Whether there was one."""
        return False

    def finished(self) -> Results | None:
        """The output, if it is complete as it stands and nothing has been added to it."""
        return None

    @property
    def completed(self) -> list[PointKey]:
        """The points of a finished output that was asked for the same analysis."""
        return []

    def results(self) -> Results:
        return Results(
            self.spec.command,
            self.widened.to_yaml(),
            sorted(self.points.values(), key=lambda point: point.key.order),
            sorted(self.networks.values(), key=lambda network: network.key.order),
        )

    @property
    def widened(self) -> Spec:
        """`spec`, with whatever else makes the stored points."""
        return self.spec

    def finish(self, tables: dict[str, list[Row]], regions: Sequence[Arrays] = ()) -> Results:
        return replace(self.results(), tables=tables, regions=regions)

    def close(self, failed: bool = False) -> None:
        """Leaves unfinished work as it is."""


class FileStore(Store):
    """Saves each piece at once beside the output, and merges them into it in `finish`.

    Nothing on disk changes before `begin`, so a refused command harms nothing. Without --force, a
    piece is deleted only when the output holds its work.
    """

    def __init__(self, spec: Spec, output: Path) -> None:
        self._name = output
        self._lock: Lock | None = None
        self._unwritable: str | None = None
        self._begun = False
        self._base: Results | None = None  # the output that is being extended
        self._base_spec: Spec | None = None
        self._stored: Spec | None = None  # of the latest command, whether it ended or not
        self._precision: float | None = None  # that the stored points have reached
        self._resuming = False  # the parts hold work that is ours
        self._ended = False  # and that is only checkpoints which the output did not need
        self._replaces = spec.force
        try:
            self._take(output)
            found = self._find_work(spec)
            if self._unwritable and not found:
                self.begin()
            spec = spec.continuing(self._stored) if self._stored else spec
            super().__init__(spec, self._stored.seed if self._stored else None)
            if found and self._stored:
                self.networks = {network.key: network for network in found.networks}
                self._adopt(found.points)
                points = self.points.values()
                self._precision = precision_reached(self._base_spec, self._stored, points)
                check_growth(self.widened, output)
        except BaseException:
            self.close()
            raise

    def _adopt(self, points: list[Point]) -> None:
        """Before format 3, a file had one precision."""
        first = self._base_spec or self._stored
        assert first is not None
        usual = None if first.chooses_precision else first.precision
        for point in points:
            older = point["qsim_version"] in _ONE_PRECISION and not point.precision
            self.points[point.key] = replace(point, precision=usual) if older else point

    @property
    def weakness_of_lock(self) -> str:
        return self._lock.weakness if self._lock else ""

    @property
    def orphans(self) -> list[NetworkKey]:
        return sorted(self._parts.orphans, key=lambda key: key.order) if self._resuming else []

    def checksums(self, key: NetworkKey) -> set[str]:
        orphaned = self._parts.orphans.get(key, set()) if self._resuming else set()
        return super().checksums(key) or orphaned - {""}

    @property
    def _remedy(self) -> str:
        points, begun = self._parts.work()
        lost = [f"{points} finished point{'s' * (points > 1)}"] * bool(points)
        lost += [f"{begun} checkpoint{'s' * (begun > 1)}"] * bool(begun)
        effects = [f"replace {self._name}"] * self._name.exists()
        effects += [f"discard the {' and '.join(lost)} in {self._parts.folder}"] * bool(lost)
        return f"choose another --output, or add --force to {' and '.join(effects) or 'start anew'}"

    def _take(self, output: Path) -> None:
        # A finished result in a read-only place can still be reported, so this only takes note.
        try:
            self._parts = Parts(output, thorough=True)
            if output.exists() and not output.is_file():
                raise InputError(f"--output {output} is not a regular file; give a file name")
            if output.exists() and not os.access(output, os.W_OK):
                self._unwritable = "it is read-only"
            self._lock = Lock(self._parts.folder, output)
        except FileNotFoundError:
            raise InputError(
                f"cannot write --output {output}: its folder does not exist; create it first"
            ) from None
        except OSError as error:
            self._unwritable = error.strerror
            if not os.path.isfile(output):  # noqa: PTH113 (Path.is_file raises on a long name)
                self.begin()

    def _find_work(self, spec: Spec) -> Results | None:
        """What `spec` may reuse. With --force that is only its own unfinished work."""
        try:
            try:
                header = self._parts.header()
                if header and not (header.ended and spec.force):
                    return self._resume(spec, header)
            except InputError:
                self._base = self._base_spec = self._stored = None
                if any(self._parts.work()):
                    raise
            if not spec.force:
                self._extend(spec)
        except InputError as error:
            if not spec.force:
                advises = "; " in str(error)
                raise InputError(f"{error}; {'otherwise ' * advises}{self._remedy}") from None
        return self._base

    def _resume(self, spec: Spec, header: Header) -> Results:
        stored = stored_spec(header.command, header.config, str(self._parts.folder))
        if not header.replaces:
            self._extend(spec.updated({"seed": stored.seed}))
        found = with_parts(self._base, self._parts, header)
        _require_same(stored, spec, found, f"the unfinished work in {self._parts.folder}")
        self._stored, self._resuming, self._replaces = stored, True, header.replaces
        self._ended = header.ended
        return found

    def _extend(self, spec: Spec) -> None:
        if self._name.exists():
            base = read_results(self._name)
            stored = stored_spec(base.command, base.config, str(self._name))
            _require_same(stored, spec, base, str(self._name))
            self._base, self._base_spec, self._stored = base, stored, stored

    def network_changed(self, key: NetworkKey, source: str) -> None:
        nothing_to_lose = self._base is None and not any(self._parts.work())
        if self._begun or not (self.spec.force or nothing_to_lose):
            stored = self.networks[key].source if key in self.networks else "network"
            rates = " with its --vertex-rates" * (self.spec.vertex_rates is not None)
            raise InputError(
                f"{self._name} was made with another network (the checksum of {source}{rates} is "
                f"not that of the stored {stored}); {self._remedy}"
            )
        self._base = self._base_spec = self._stored = self._precision = None
        self._resuming, self._ended, self._replaces = False, False, self.spec.force
        self.networks, self.points = {}, {}

    def check_hold(self) -> None:
        if self._lock and not self._lock.is_held():
            raise WriteError(
                f"{self._parts.folder} was deleted or moved while qsim ran, and with it the "
                "unfinished work; put it back to resume, or give an --output in a folder that "
                "exists to start anew"
            )

    def begin(self) -> None:
        if self._unwritable:
            raise InputError(
                f"cannot write --output {self._name}: {self._unwritable}; choose another place"
            )
        self.check_hold()
        if not self._begun:
            self._parts.remove_drafts()
            if not self._resuming:
                self._parts.clear()
            self._set_aside()
            self._parts.save_header(
                Header(self.spec.command, self.widened.to_yaml(), self._replaces)
            )
            self._begun = True

    def _set_aside(self) -> None:
        for path, reason in self._parts.set_aside().items():
            warn(
                f"{path} {reason}, and has been set aside in {self._parts.aside}; "
                "only its own work is done again"
            )

    def _keep_network(self, network: NetworkRecord) -> None:
        self.begin()
        super()._keep_network(self._parts.save_network(network))
        if network.key in self.orphans:
            del self._parts.orphans[network.key]
            found = self._parts.points(self.networks)
            self._adopt([point for point in found if point.key not in self.points])
            self._set_aside()

    def add_point(self, point: Point, chains: Arrays | None = None) -> None:
        self.check_hold()
        kept = None if chains is None else kept_chains.kept(chains, point)
        super().add_point(self._parts.save_point(replace(point, chains=kept)))

    def keep(self, state: Arrays) -> Arrays:
        return Scratch(state, self._parts.folder)

    def checkpoint(self, key: PointKey) -> Arrays | None:
        self.check_hold()
        state = self._parts.checkpoint(key, self.networks)
        self._set_aside()
        return state

    def save_checkpoint(self, key: PointKey, state: Arrays, progress: Progress) -> None:
        self.check_hold()
        self._parts.save_checkpoint(key, self.networks[key.network].checksum, state, progress)

    def distrust_checkpoint(self, key: PointKey) -> bool:
        found = self._parts.distrust_checkpoint(key)
        self._set_aside()
        return found

    @property
    def widened(self) -> Spec:
        return covering(self.spec, self._stored, self.points, self._precision)

    @property
    def completed(self) -> list[PointKey]:
        same = self._base_spec and asks_the_same(self._base_spec, self.spec)
        return [point.key for point in self._base.points] if self._base and same else []

    def finished(self) -> Results | None:
        unfinished = self._begun or (self._resuming and not self._ended)
        if unfinished or not (self._base and self._stored):
            return None
        if not asks_the_same(self._stored, self.spec):
            return None
        if self._lock:
            self._tidy(self._base)  # a kill may have cut the last tidying short
        return self._base

    def finish(self, tables: dict[str, list[Row]], regions: Sequence[Arrays] = ()) -> Results:
        self.begin()
        results = super().finish(tables, regions)
        write_results(self._parts.output, self._parts.output_draft, results)
        self._tidy(results)
        return read_results(self._name)

    def _tidy(self, output: Results) -> None:
        """Deletes the pieces whose work `output` holds. Other checkpoints wait for the commands
        that began them."""
        self.check_hold()
        waiting = []
        if self._resuming and not self.spec.force:
            for key, _, spec in self._parts.checkpoints(self.networks):
                if needs_work(spec or self.spec, self.points.get(key)):
                    waiting.append(key)
            self._set_aside()
        if waiting:
            if self._begun:
                self._parts.save_header(Header(output.command, output.config, False, ended=True))
            more = f" and {len(waiting) - 1} more" * (len(waiting) > 1)
            warn(
                f"{self._parts.folder} keeps unfinished work that this command did not need "
                f"({waiting[0]}{more}); the command that began it resumes it, or delete the folder "
                "to give it up"
            )
        self._parts.clear(but=waiting)

    def close(self, failed: bool = False) -> None:
        if self._lock:
            if failed and self._begun and self._lock.is_held() and not any(self._parts.work()):
                self._parts.clear()
            self._lock.release()
            self._lock = None


def _require_same(stored: Spec, wanted: Spec, work: Results, name: str) -> None:
    if changed := differences(stored, wanted.continuing(stored), work):
        raise InputError(f"{name} was made with other parameters ({', '.join(changed)})")


def _labels_checksum(labels: Labels) -> str:
    digest = hashlib.sha256()
    for start in range(0, len(labels), CHUNK):
        chunk = labels[start : start + CHUNK]
        numeric = chunk.dtype.kind in "iu"
        digest.update(
            chunk.astype(np.int64).data if numeric else json.dumps(chunk.tolist()).encode()
        )
    return digest.hexdigest()
