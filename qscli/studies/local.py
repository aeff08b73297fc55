"""Simulates points in threads of this process, which share one copy of each network."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from qscli import interrupts
from qscli.simulation.point import PointRun, point_memory
from qscli.studies.executor import Host, Task
from qscli.studies.resources import available_cores, available_memory
from qscli.types.estimates import PointResult
from qscli.types.keys import NetworkKey
from qscli.types.network import Network

_TICK = 0.1  # seconds
_USABLE_MEMORY = 0.8  # of what is available: the estimates leave out Python's own needs
_BUILD_FACTOR = 4  # building a network takes up to this many times its final size


class _Claim(NamedTuple):
    """The bytes that a running point accounts for."""

    network: NetworkKey
    network_bytes: int
    point_bytes: int


class LocalExecutor:
    def __init__(self, jobs: int | None = None, memory: int | None = None) -> None:
        self.jobs = jobs or available_cores()
        self.memory = memory

    def execute(self, tasks: Sequence[Task], host: Host) -> None:
        budget = self.memory or _USABLE_MEMORY * available_memory()
        waiting = deque(tasks)
        running: dict[Future[None], _Claim] = {}
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.jobs, "qsim")
        try:
            while waiting or running:
                while waiting and len(running) < self.jobs:
                    if not _start(waiting[0], host, pool, stop, running, budget):
                        break
                    waiting.popleft()
                with interrupts.deferred():
                    for future in wait(running, _TICK, FIRST_COMPLETED).done:
                        del running[future]
                        future.result()
                host.tick()
        finally:
            stop.set()
            pool.shutdown()
            for future in running:
                future.result()  # a checkpoint that could not be written must not pass in silence


def _start(
    task: Task,
    host: Host,
    pool: ThreadPoolExecutor,
    stop: threading.Event,
    running: dict[Future[None], _Claim],
    budget: float,
) -> bool:
    """False if the task has to wait for memory. One point always runs."""
    key = task.key.network
    networks = {claim.network: claim.network_bytes for claim in running.values()}
    free = budget - sum(networks.values()) - sum(claim.point_bytes for claim in running.values())
    if running and key not in networks:
        expected = max(size * (key.size or 1) / (k.size or 1) for k, size in networks.items())
        if _BUILD_FACTOR * expected > free:
            return False
    try:
        network = host.network(key)
        claim = _Claim(key, network.nbytes, point_memory(network, task.spec))
    except Exception as error:
        host.fail(task, error)
        return True
    if running and claim.point_bytes + (0 if key in networks else claim.network_bytes) > free:
        return False
    with interrupts.deferred():
        running[pool.submit(_work, task, network, host, stop)] = claim
    return True


def _work(task: Task, network: Network, host: Host, stop: threading.Event) -> None:
    try:
        if result := _simulate(task, network, host, stop):
            host.complete(task, result)
    except Exception as error:
        host.fail(task, error)


def _simulate(
    task: Task, network: Network, host: Host, stop: threading.Event
) -> PointResult | None:
    """None if stopped. The kernel's memory is freed on return, before the result is written."""
    run = PointRun(network, task.spec, host.checkpoint(task))
    saved = time.monotonic()
    while not run.advance():
        progress = run.progress()
        host.report(task, progress)
        stopping, every = stop.is_set(), host.checkpoint_every
        if every is not None and (stopping or time.monotonic() - saved >= every):
            host.save_checkpoint(task, run.checkpoint(), progress)
            saved = time.monotonic()
        if stopping:
            return None
    return run.result()
