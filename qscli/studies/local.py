"""Runs slices in threads of this process, which share one copy of each network."""

import threading
import time
from collections.abc import Iterator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from qscli import interrupts
from qscli.resources import available_cores, available_memory, release_memory
from qscli.simulation.slices import Outcome, chain_memory, run_slice
from qscli.studies.executor import Executor, Host, OpenPoint, Returned, Task
from qscli.types.estimates import Progress
from qscli.types.keys import NetworkKey
from qscli.types.network import Network

_TICK = 0.1  # seconds
_USABLE_MEMORY = 0.8  # the share of the available memory; the estimates leave out Python itself
_LARGE_CHAIN = 1 << 27  # bytes; before a larger chain, freed memory is given back to the system
_BUILD_FACTOR = 4  # building a network takes up to this many times its final size


class _Slice(NamedTuple):
    """A slice that is running, with the bytes of memory that its job needs."""

    point: OpenPoint
    name: str
    memory: int


class LocalExecutor(Executor):
    """An executor with `jobs` threads, which stays within `memory` bytes.

    By default it uses all the available cores and most of the available memory.
    """

    def __init__(self, jobs: int | None = None, memory: int | None = None) -> None:
        self.jobs = jobs or available_cores()
        self.memory = memory
        self._running: dict[Future[Outcome], _Slice] = {}
        self._networks: dict[NetworkKey, Network] = {}

    @property
    def slots(self) -> int:
        """The number of threads."""
        return self.jobs

    def _begin(self) -> None:
        self._budget = self.memory or _USABLE_MEMORY * available_memory()
        self._stopping = threading.Event()
        self._pool = ThreadPoolExecutor(self.jobs, "qsim")

    def _end(self) -> None:
        self._stopping.set()
        self._pool.shutdown()
        self._running.clear()
        self._networks.clear()

    @property
    def _free_memory(self) -> float:
        networks = sum(network.nbytes for network in self._networks.values())
        return self._budget - networks - sum(each.memory for each in self._running.values())

    def _has_room_for(self, task: Task) -> bool:
        key = task.key.network
        if key in self._networks:
            return True
        sizes = [n.nbytes * (key.size or 1) / (k.size or 1) for k, n in self._networks.items()]
        return _BUILD_FACTOR * max(sizes, default=0) <= self._free_memory

    def _retain(self, networks: set[NetworkKey]) -> None:
        self._networks = {key: self._networks[key] for key in networks & set(self._networks)}

    def _has_free_thread(self) -> bool:
        return len(self._running) < self.jobs

    def _submit(self, point: OpenPoint, name: str, host: Host) -> bool:
        """Start a slice if it fits in memory. If no other is running, it starts regardless."""
        key = point.task.key.network
        if key not in self._networks:
            self._networks[key] = host.network(key)
        network, job, due = self._networks[key], point.run.job(name), point.due
        memory = chain_memory(network, job)
        if self._running and memory > self._free_memory:
            return False
        if memory > _LARGE_CHAIN:
            release_memory()

        def go_on(progress: Progress | None) -> bool:
            point.run.report(name, progress)
            return not (self._stopping.is_set() or point.failed) and time.monotonic() < due

        with interrupts.deferred():
            future = self._pool.submit(run_slice, network, job, go_on, host.keep)
            self._running[future] = _Slice(point, name, memory)
            point.running.add(name)
        return True

    def _collect(self, host: Host, wait: bool) -> Iterator[Returned]:
        done = futures.wait(self._running, _TICK * wait, futures.FIRST_COMPLETED).done
        return map(self._returned, done)

    def _stop(self, host: Host) -> Iterator[Returned]:
        self._stopping.set()
        return map(self._returned, futures.wait(self._running).done)

    def _returned(self, future: Future[Outcome]) -> Returned:
        point, name, _ = self._running.pop(future)
        try:
            return point, name, future.result()
        except Exception as error:
            return point, name, error
