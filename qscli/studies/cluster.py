"""Simulates points on a Dask cluster, whose workers need no disk and may be lost at any moment.

A point runs in slices. Each brings its checkpoint back to the client, which saves it and sends
the next slice, so a lost worker costs one slice and a lost client leaves nothing running for long.
"""

import asyncio
import logging
import time
import uuid
import warnings
import weakref
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from qscli import interrupts
from qscli._version import __version__
from qscli.errors import InputError, QsimError
from qscli.studies import worker
from qscli.studies.executor import Host, Task
from qscli.terminal import tell
from qscli.types.estimates import PointResult
from qscli.types.keys import NetworkKey
from qscli.types.network import Network
from qscli.types.results import Arrays

_CONNECT_TIMEOUT = 10  # seconds, as are the next five
_TICK = 0.02
_CENSUS_EVERY = 0.5
_FIRST_SLICE = 5.0  # slices double from here, so that progress shows early and costs little
_LONGEST_SLICE = 60.0  # where no output sets the time between checkpoints
_STOP_WAIT = 10.0
_LOSSES = 5  # in a row, after which the point itself is taken to be what kills its workers
# Whatever these would log, with tracebacks, is handled here or raised as one message.
_LOGS = ("distributed", "distributed.client", "tornado.application", "asyncio")


@dataclass
class _Job:
    task: Task
    state: Arrays | None = None
    seconds: float = _FIRST_SLICE
    losses: int = 0
    worker: str = ""


class DaskExecutor:
    """Keeps one slice on each thread of the cluster, which may grow and shrink meanwhile."""

    def __init__(self, address: str, quiet: bool = False) -> None:
        self._address, self._quiet = address, quiet
        self._name = uuid.uuid4().hex
        self._sent: dict[NetworkKey, tuple[Any, weakref.ref[Network]]] = {}
        self._workers: dict[str, int] = {}  # threads by address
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
    def threads(self) -> int:
        return sum(self._workers.values())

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

    def execute(self, tasks: Sequence[Task], host: Host) -> None:
        waiting = deque(_Job(task) for task in tasks)
        running: dict[Any, _Job] = {}
        try:
            while waiting or running:
                self._census()
                while waiting and (address := self._idle_worker(running)):
                    self._release(waiting, running)
                    self._submit(waiting, address, running, host)
                time.sleep(_TICK)
                for future in [future for future in running if future.done()]:
                    with interrupts.deferred():
                        if job := self._collect(future, running.pop(future), host):
                            waiting.appendleft(job)
                host.tick()
        except BaseException:
            self._stop(running, host)
            raise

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

    def _idle_worker(self, running: dict[Any, _Job]) -> str | None:
        free = Counter(self._workers)
        free.subtract(job.worker for job in running.values())
        return next((address for address, count in free.most_common(1) if count > 0), None)

    def _release(self, waiting: deque[_Job], running: dict[Any, _Job]) -> None:
        """Workers keep a network for as long as a point or this process has a use for it."""
        unheld = {key for key, (_, network) in self._sent.items() if network() is None}
        # Tasks are ordered by network, and only those that have run go back to the front.
        jobs = [*running.values(), *islice(waiting, self.threads + 1)]
        for key in unheld - {job.task.key.network for job in jobs}:
            del self._sent[key]

    def _submit(
        self, waiting: deque[_Job], address: str, running: dict[Any, _Job], host: Host
    ) -> None:
        job = waiting.popleft()
        key = job.task.key.network
        try:
            state = host.checkpoint(job.task) if job.state is None else job.state
            absent = key not in self._sent or self._sent[key][0].status != "finished"
            network = host.network(key) if absent else None
        except Exception as error:
            host.fail(job.task, error)
            return
        job.worker = address
        job.seconds = min(job.seconds, host.checkpoint_every or _LONGEST_SLICE)
        work = worker.Slice(self._name, __version__, job.task.spec, state, job.seconds)
        try:
            if network is not None:
                # Other workers fetch it from this one, once each, when they first need it.
                (sent,) = self._client.scatter([network], [address], hash=False, timeout=1)
                self._sent[key] = sent, weakref.ref(network)
            with warnings.catch_warnings(), interrupts.deferred():
                warnings.filterwarnings("ignore", "Sending large graph")  # a checkpoint
                future = self._client.submit(
                    worker.simulate,
                    self._sent[key][0],
                    work,
                    pure=False,
                    workers=[address],
                    allow_other_workers=True,
                )
                running[future] = job
        except Exception as error:  # whichever one Dask raises for a peer that has just gone
            self._workers.pop(address, None)
            if self._retry(job, error, host):
                waiting.appendleft(job)

    def _collect(self, future: Any, job: _Job, host: Host) -> _Job | None:
        """The job again, if its point goes on."""
        try:
            outcome = future.result()
        except Exception as error:
            self._counted = 0.0
            return self._retry(job, error, host)
        if isinstance(outcome, PointResult):
            host.complete(job.task, outcome)
        elif isinstance(outcome, Exception):
            host.fail(job.task, outcome)
        else:
            state, progress = outcome
            host.report(job.task, progress)
            host.save_checkpoint(job.task, state, progress)
            return _Job(job.task, state, 2 * job.seconds)
        return None

    def _retry(self, job: _Job, error: Exception, host: Host) -> _Job | None:
        job.losses += 1
        if job.losses < _LOSSES:
            return job
        reason = f"the cluster lost it {_LOSSES} times ({error!r}); give each thread more memory"
        host.fail(job.task, QsimError(reason))
        return None

    def _stop(self, running: dict[Any, _Job], host: Host) -> None:
        """Ends the slices early and saves what they bring back."""
        if not running or self._client.status != "running":
            return
        with suppress(OSError, CancelledError):
            self._client.run(worker.stop, self._name, on_error="ignore", callback_timeout=2)
        deadline = time.monotonic() + _STOP_WAIT
        while host.checkpoint_every and running and time.monotonic() < deadline:
            time.sleep(_TICK)
            for future in [future for future in running if future.done()]:
                job = running.pop(future)
                if future.status == "finished":
                    self._collect(future, job, host)
