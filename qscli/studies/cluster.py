"""Runs slices on a Dask cluster, whose workers need no disk and may be lost at any moment.

The client is this process. Each slice brings its chain's state back to the client, so a lost worker
costs one slice, and a lost client leaves nothing running for long.
"""

import logging
import time
import uuid
import warnings
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

from qscli import interrupts
from qscli.errors import InputError, QsimError
from qscli.simulation.slices import Outcome, chain_memory
from qscli.studies import worker
from qscli.studies.cluster_workers import SILENCE, UNANSWERED, Workers, within
from qscli.studies.executor import Executor, Host, OpenPoint, Returned
from qscli.types.keys import NetworkKey
from qscli.types.network import Network

_CONNECT_TIMEOUT = 10  # seconds, as are the next four
_TICK = 0.02
_FIRST_SLICE = 5.0  # slices double from this length, so that progress shows early and costs little
_LONGEST_SLICE = 60.0
_STOP_WAIT = 10.0  # for the running slices to return their states after a stop
_SLOWEST_LINK = 5e6  # bytes a second
_MOST_LOSSES = 5  # after so many lost slices in a row, the point is taken to kill its workers
_EXPECTED_THREADS = 16  # of a cluster whose workers are still queued
# Whatever these loggers would report, with tracebacks, is handled here or raised as one message.
_LOGS = ("distributed", "distributed.client", "tornado.application", "asyncio")


@dataclass
class _Pace:
    """The length of a point's next slice, and how many of its slices have been lost in a row."""

    seconds: float = _FIRST_SLICE
    losses: int = 0


class _Sent(NamedTuple):
    """A network that has been sent to the cluster.

    Workers fetch it from each other. This process sends a further copy only if a silent worker
    stands in the way.
    """

    copies: list[Any]  # futures
    network: weakref.ref[Network]


class _Slice(NamedTuple):
    """A slice that is running on a worker."""

    point: OpenPoint
    name: str
    worker: str
    copy: Any  # the future of the network that the slice uses
    due: float  # when the slice should be back, on the monotonic clock
    patience: float  # the seconds that its state may take to arrive


class DaskExecutor(Executor):
    """An executor that keeps one slice on each thread of a cluster, which may grow and shrink."""

    def __init__(self, address: str, quiet: bool = False) -> None:
        self._address, self._quiet = address, quiet
        self._name = uuid.uuid4().hex
        self._sent: dict[NetworkKey, _Sent] = {}
        self._running: dict[Any, _Slice] = {}
        self._state_bytes: dict[NetworkKey, int] = {}
        self._paces = weakref.WeakKeyDictionary[OpenPoint, _Pace]()

    def __enter__(self) -> "DaskExecutor":
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install it with `pip install distributed`, or in a clone "
                "of qsim with `pip install '.[dask]'`"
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
            self._workers = Workers(self._client, self._address, self._quiet)
            self._workers.check_installations()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def _disconnect(self) -> None:
        self._sent.clear()
        with suppress(*UNANSWERED):
            self._client.close(timeout=2)

    @property
    def slots(self) -> int:
        """The threads of the cluster, or as many as are expected while workers are still queued."""
        return max(sum(self._workers.threads.values()), _EXPECTED_THREADS)

    def _idle_worker(self) -> str | None:
        free = Counter(self._workers.threads)
        free.subtract(running.worker for running in self._running.values())
        return next((address for address, count in free.most_common(1) if count > 0), None)

    def _has_free_thread(self) -> bool:
        self._workers.count()
        return self._idle_worker() is not None

    def _retain(self, networks: set[NetworkKey]) -> None:
        """Let the workers drop the networks that no open point needs and this process has freed."""
        for key in {key for key, sent in self._sent.items() if sent.network() is None} - networks:
            del self._sent[key]

    def _submit(self, point: OpenPoint, name: str, host: Host) -> bool:
        key, address = point.task.key.network, self._idle_worker()
        assert address is not None
        job, pace = point.run.job(name), self._paces.setdefault(point, _Pace())
        if (copy := self._copy_for(address, key)) is None:
            network = host.network(key)
            try:
                copy = self._workers.send(network, address, _patience(network.nbytes))
            except Exception as error:  # whichever one Dask raises for a peer that has just gone
                self._workers.distrust(address)
                self._workers.count()
                if address not in self._workers and (failure := self._lost(point, error)):
                    raise failure from None
                return False
            others = self._sent[key].copies if key in self._sent else []
            self._sent[key] = _Sent([*others, copy], weakref.ref(network))
            self._state_bytes[key] = chain_memory(network, job)
        seconds = min(pace.seconds, point.due - time.monotonic())
        work = worker.Slice(self._name, job, seconds)
        with warnings.catch_warnings(), interrupts.deferred():
            warnings.filterwarnings("ignore", "Sending large graph")  # a chain's state
            # The slice is pinned, since Dask could move it to a worker that has been left out.
            future = self._client.submit(worker.simulate, copy, work, pure=False, workers=[address])
            patience = _patience(self._state_bytes[key])
            due = time.monotonic() + seconds + patience
            self._running[future] = _Slice(point, name, address, copy, due, patience)
            point.running.add(name)
        return True

    def _copy_for(self, address: str, key: NetworkKey) -> Any:
        """Return a copy of the network that the worker has or can fetch, or None. Copies that no
        worker can use are released."""
        workers, copies = self._workers, self._sent[key].copies if key in self._sent else []
        copies[:] = [
            copy
            for copy in copies
            if copy.status == "finished" and any(map(workers.answers, workers.holders(copy)))
        ]
        held = (copy for copy in copies if address in workers.holders(copy))
        return next(chain(held, (copy for copy in copies if workers.reaches(address, copy))), None)

    def _collect(self, host: Host, wait: bool) -> Iterator[Returned]:
        time.sleep(_TICK * wait)
        for future, running in list(self._running.items()):
            if running.worker not in self._workers:
                yield self._give_up(future, QsimError(f"the worker {running.worker} has gone"))
            elif not self._workers.answers(running.worker):
                yield self._give_up(future, None)
            elif future.done():
                yield self._returned(future, host)
            elif not self._workers.reaches(running.worker, running.copy):
                if self._workers.holders(running.copy):  # the holders are silent, not gone
                    self._workers.cut_off(running.worker)
                yield self._give_up(future, None)
            elif running.worker not in self._workers.threads and time.monotonic() > running.due:
                yield self._give_up(future, None)  # a paused worker may never start it

    def _returned(self, future: Any, host: Host) -> Returned:
        """Fetch the outcome of a slice that has ended, and lengthen the point's next slice."""
        running = self._running[future]
        try:
            outcome = self._workers.ask(running.worker, running.patience, "gather", future)
        except Exception as error:
            self._workers.distrust(running.worker)
            return self._give_up(future, error if future.status == "error" else None)
        del self._running[future]
        if isinstance(outcome, Outcome):
            pace = self._paces[running.point]
            pace.losses = 0
            pace.seconds = min(pace.seconds * (1 if outcome.done else 2), _LONGEST_SLICE)
            outcome = outcome._replace(state=host.keep(outcome.state))
        return running.point, running.name, outcome

    def _give_up(self, future: Any, loss: Exception | None) -> Returned:
        """Abandon a slice, which gives the same numbers wherever it is run again. A `loss` counts
        against its point."""
        running = self._running.pop(future)
        future.release()
        return running.point, running.name, loss and self._lost(running.point, loss)

    def _lost(self, point: OpenPoint, error: Exception) -> QsimError | None:
        """Count a lost slice. Return the point's failure, or None if it gets another try."""
        pace = self._paces[point]
        pace.losses += 1
        # One worker may have held all of the point's chains, each of which counts as a loss.
        if pace.losses < _MOST_LOSSES * len(point.run.pending):
            return None
        return QsimError(
            f"the cluster lost it {_MOST_LOSSES} times ({error!r}); give each thread more memory"
        )

    def _stop(self, host: Host) -> Iterator[Returned]:
        if not self._running or self._client.status != "running":
            return
        busy = [
            each.worker for each in self._running.values() if self._workers.answers(each.worker)
        ]
        with suppress(*UNANSWERED):
            options = {"workers": sorted(set(busy)), "on_error": "ignore"}
            within(self._client, 2, "run", worker.stop, self._name, **options)
        deadline = time.monotonic() + _STOP_WAIT
        while host.checkpoint_every and self._running and time.monotonic() < deadline:
            yield from self._collect(host, wait=True)


def _patience(size: int) -> float:
    """Return the seconds to wait for `size` bytes to arrive."""
    return SILENCE + size / _SLOWEST_LINK
