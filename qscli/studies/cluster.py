"""Runs slices on a Dask cluster, whose workers need no disk and may be lost at any moment.

Each slice brings its chain's state back to the client, so a lost worker costs one slice and a lost
client leaves nothing running for long.
"""

import asyncio
import logging
import time
import uuid
import warnings
import weakref
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

from qscli import interrupts
from qscli._version import __version__
from qscli.errors import InputError, QsimError
from qscli.simulation.slices import Outcome
from qscli.studies import worker
from qscli.studies.executor import Executor, Host, OpenPoint, Returned
from qscli.terminal import tell
from qscli.types.keys import NetworkKey
from qscli.types.network import Network

_CONNECT_TIMEOUT = 10  # seconds, as are the next five
_TICK = 0.02
_CENSUS_EVERY = 0.5
_FIRST_SLICE = 5.0  # slices double from here, so that progress shows early and costs little
_LONGEST_SLICE = 60.0
_STOP_WAIT = 10.0
_LOSSES = 5  # in a row, after which the point itself is taken to be what kills its workers
_EXPECTED_THREADS = 16  # of a cluster whose workers are still queued
# Whatever these would log, with tracebacks, is handled here or raised as one message.
_LOGS = ("distributed", "distributed.client", "tornado.application", "asyncio")


@dataclass
class _Pace:
    """Of one point."""

    seconds: float = _FIRST_SLICE
    losses: int = 0


class DaskExecutor(Executor):
    """Keeps one slice on each thread of the cluster, which may grow and shrink meanwhile."""

    def __init__(self, address: str, quiet: bool = False) -> None:
        self._address, self._quiet = address, quiet
        self._name = uuid.uuid4().hex
        self._sent: dict[NetworkKey, tuple[Any, weakref.ref[Network]]] = {}
        self._workers: dict[str, int] = {}  # threads by address
        self._running: dict[Any, tuple[OpenPoint, str, str]] = {}  # with its chain and worker
        self._paces = weakref.WeakKeyDictionary[OpenPoint, _Pace]()
        self._counted = 0.0
        self._told_waiting = False

    def __enter__(self) -> "DaskExecutor":
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install it with: pip install 'qscli[dask]'"
            ) from None
        with ExitStack() as stack:
            for log in map(logging.getLogger, _LOGS):
                stack.callback(log.setLevel, log.level)
                log.setLevel(logging.CRITICAL + 1)
            try:
                self._client = Client(self._address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
            except Exception as error:
                raise InputError(
                    f"--scheduler {self._address}: no Dask scheduler answers ({error}); start one "
                    "with `dask scheduler` and give the address it prints, like tcp://HOST:8786"
                ) from None
            stack.callback(self._disconnect)
            self._check_installations()
            self._census()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _disconnect(self) -> None:
        self._sent.clear()
        with suppress(OSError, asyncio.TimeoutError):
            self._client.close(timeout=2)

    @property
    def slots(self) -> int:
        return max(sum(self._workers.values()), _EXPECTED_THREADS)

    def _check_installations(self) -> None:
        def installed() -> str | None:  # local, so that it is sent as code and needs no import
            try:
                from qscli._version import __version__ as version
            except ImportError:
                return None
            return version

        versions = {"the scheduler": self._client.run_on_scheduler(installed)}
        for address, version in self._client.run(installed, on_error="ignore").items():
            versions[f"the worker {address}"] = version
        for name, version in versions.items():
            if version != __version__:
                found = f"qscli {version}" if version else "no qscli"
                raise InputError(
                    f"--scheduler {self._address}: {name} has {found}; install {__version__} there"
                )

    def _census(self) -> None:
        if time.monotonic() - self._counted < _CENSUS_EVERY:
            return
        try:
            if self._client.status != "running":
                raise OSError
            self._workers = self._client.nthreads()
        except (OSError, CancelledError, RuntimeError):
            raise QsimError(
                f"lost the scheduler {self._address}; with -o, the same command resumes the study"
            ) from None
        self._counted = time.monotonic()
        if not (self._workers or self._told_waiting or self._quiet):
            tell(f"waiting for a worker; start one with `dask worker {self._address}`")
        self._told_waiting = not self._workers

    def _idle_worker(self) -> str | None:
        free = Counter(self._workers)
        free.subtract(address for _, _, address in self._running.values())
        return next((address for address, count in free.most_common(1) if count > 0), None)

    def _has_free_thread(self) -> bool:
        self._census()
        return self._idle_worker() is not None

    def _retain(self, networks: set[NetworkKey]) -> None:
        """Workers keep a network for as long as a point or this process has a use for it."""
        for key in {key for key, (_, held) in self._sent.items() if held() is None} - networks:
            del self._sent[key]

    def _submit(self, point: OpenPoint, name: str, host: Host) -> bool:
        key, address = point.task.key.network, self._idle_worker()
        assert address is not None
        absent = key not in self._sent or self._sent[key][0].status != "finished"
        network = host.network(key) if absent else None
        pace = self._paces.setdefault(point, _Pace())
        seconds = min(pace.seconds, point.due - time.monotonic())
        work = worker.Slice(self._name, __version__, point.run.job(name), seconds)
        try:
            if network is not None:
                # Other workers fetch it from this one, once each, when they first need it.
                (sent,) = self._client.scatter([network], [address], hash=False, timeout=1)
                self._sent[key] = sent, weakref.ref(network)
            with warnings.catch_warnings(), interrupts.deferred():
                warnings.filterwarnings("ignore", "Sending large graph")  # a chain's state
                future = self._client.submit(
                    worker.simulate,
                    self._sent[key][0],
                    work,
                    pure=False,
                    workers=[address],
                    allow_other_workers=True,
                )
                self._running[future] = point, name, address
                point.running.add(name)
        except Exception as error:  # whichever one Dask raises for a peer that has just gone
            self._workers.pop(address, None)
            if failure := self._lost(point, error):
                raise failure from None
        return True

    def _collect(self, host: Host, wait: bool) -> Iterator[Returned]:
        time.sleep(_TICK * wait)
        for future in [future for future in self._running if future.done()]:
            point, name, _ = self._running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                self._counted = 0.0
                yield point, name, self._lost(point, error)
                continue
            if isinstance(outcome, Outcome):
                pace = self._paces[point]
                pace.losses = 0
                pace.seconds = min(pace.seconds * (1 if outcome.done else 2), _LONGEST_SLICE)
                outcome = outcome._replace(state=host.keep(outcome.state))
            yield point, name, outcome

    def _lost(self, point: OpenPoint, error: Exception) -> QsimError | None:
        """The point's failure, unless it is worth another try."""
        pace = self._paces[point]
        pace.losses += 1
        # One worker may have held all of its chains.
        if pace.losses < _LOSSES * len(point.run.pending):
            return None
        return QsimError(
            f"the cluster lost it {_LOSSES} times ({error!r}); give each thread more memory"
        )

    def _stop(self, host: Host) -> Iterator[Returned]:
        if not self._running or self._client.status != "running":
            return
        with suppress(OSError, CancelledError):
            self._client.run(worker.stop, self._name, on_error="ignore", callback_timeout=2)
        deadline = time.monotonic() + _STOP_WAIT
        while host.checkpoint_every and self._running and time.monotonic() < deadline:
            yield from self._collect(host, wait=True)
