"""Builds a study's networks on demand, and checks that all of them come from the same inputs.

A stored network is built again from the seed that it was stored with, whichever seed this release
would give it.
"""

import stat
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from qscli.config.rules import check_network
from qscli.config.sources import is_generated
from qscli.config.spec import is_file, source_text
from qscli.errors import InputError
from qscli.storage.network_loading import load_network
from qscli.storage.store import Store
from qscli.studies import plan
from qscli.terminal import storable, warn
from qscli.types.keys import NetworkKey
from qscli.types.network import Network


class _Built(NamedTuple):
    """A network that has just been built, with its seed and the messages from building it."""

    network: Network
    seed: int
    notices: list[str]
    warnings: list[str]


class NetworkSupply:
    """Hands out the networks of a study, and records each in the store.

    It keeps only the latest network in memory. `unbuildable` has the error of each that has failed.
    """

    def __init__(self, store: Store, notify: Callable[[str], None]) -> None:
        self.unbuildable: dict[NetworkKey, Exception] = {}
        self._store, self._spec, self._notify = store, store.spec, notify
        self._alive = weakref.WeakValueDictionary[NetworkKey, Network]()
        self._latest: Network | None = None  # keeps one network alive between batches
        self._noticed = False
        self._stamps = self._stamps_of_files()  # as of the last check of the stored networks

    def check_inputs(self) -> None:
        """Check that the sources still give every stored network. Call this before any writing."""
        spec, store = self._spec, self._store
        if not spec.sources:
            return
        first = plan.network_keys(spec)[0]
        # A generator with a known seed cannot have changed; a file or a graph can.
        generated = all(map(is_generated, spec.sources)) and spec.vertex_rates is None
        keys = [*([] if generated else store.networks), *store.orphans]
        # The first network is built last, so that it is still in memory when it is needed.
        built = self._compare(sorted(keys, key=lambda key: (key == first, key.order)))
        if built:
            self._latest = self._add(*built)
        del built
        for key in store.orphans:
            self.get(key)
        if not (store.points and generated):
            self.get(first)

    def get(self, key: NetworkKey) -> Network:
        """Return a network, and build it if it is not in memory."""
        if key in self.unbuildable:
            raise self.unbuildable[key]
        self._latest = self._alive.get(key)  # lets the last one go before the next is built
        if self._latest is None:
            try:
                self._latest = self._add(key, self._checked(key))
            except Exception as error:
                self.unbuildable[key] = error
                raise
        return self._latest

    def release(self) -> None:
        """Let go of the latest network, so that its memory can be freed."""
        self._latest = None

    def _checked(self, key: NetworkKey) -> _Built:
        """Build a network and compare it with the store. If an input file has been edited, compare
        all the other stored networks too."""
        built = self._build(key)
        if not self._store.is_same_network(key, built.network):
            self._store.network_changed(key, self._source(key))
            self._alive.clear()
            built = self._build(key)
        if (stamps := self._stamps_of_files()) != self._stamps:  # a file was edited meanwhile
            self._compare([other for other in self._store.networks if other != key])
            self._stamps = stamps
        return built

    def _compare(self, keys: list[NetworkKey]) -> tuple[NetworkKey, _Built] | None:
        """Build stored networks again, one at a time, until one differs from the store. Return the
        last one that was built, if the study can use it."""
        built = None
        for key in keys:
            built = None
            try:
                built = self._build(key)
            except InputError:
                if not self._spec.force or key in plan.network_keys(self._spec):
                    raise
            if not (built and self._store.is_same_network(key, built.network)):
                self._store.network_changed(key, self._source(key))
                planned = key in plan.network_keys(self._spec)
                if not (built and planned and built.seed == plan.network_seed(self._spec, key)):
                    return None
                break
        return (key, built) if built else None

    def _build(self, key: NetworkKey) -> _Built:
        if record := self._store.networks.get(key):
            return self._load(key, record.seed)
        seed, former = plan.network_seed(self._spec, key), plan.former_network_seed(self._spec, key)
        built = self._load(key, seed)
        if seed == former or self._store.is_same_network(key, built.network):
            return built
        return self._load(key, former)  # stored work may be from the former seed

    def _load(self, key: NetworkKey, seed: int) -> _Built:
        notices: list[str] = []
        warnings: list[str] = []
        spec = plan.network_spec(self._spec, key)
        network = load_network(
            spec.sources,
            **spec.loading,
            seed=seed,
            notify=notices.append,
            warn=warnings.append,
        )
        check_network(spec, network)
        return _Built(network, seed, notices, warnings)

    def _add(self, key: NetworkKey, built: _Built) -> Network:
        network, seed, notices, warnings = built
        reading = storable("; ".join(notices + warnings))
        self._store.add_network(key, network, self._source(key), seed, reading)
        self._alive[key] = network
        # Notices follow the checks, so that an error comes alone. They come once, not per sample.
        if not self._noticed:
            self._noticed = True
            for notice in notices:
                self._notify(notice)
            for warning in warnings:
                warn(warning)
        return network

    def _source(self, key: NetworkKey) -> str:
        return storable(" + ".join(map(source_text, plan.network_spec(self._spec, key).sources)))

    def _stamps_of_files(self) -> list[tuple[int, ...] | None]:
        paths = [*filter(is_file, self._spec.sources), self._spec.vertex_rates]
        return [_stamp(Path(path)) for path in paths if isinstance(path, str | Path)]


def _stamp(path: Path) -> tuple[int, ...] | None:
    """Return numbers that change when a regular file's content does, or None for anything else."""
    try:
        status = path.expanduser().stat()
    except (OSError, ValueError, RuntimeError):
        return None
    regular = stat.S_ISREG(status.st_mode)
    return (status.st_ino, status.st_size, status.st_ctime_ns) if regular else None
