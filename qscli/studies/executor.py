"""Takes points through their rounds, with a slice of a chain on every free thread.

Threads and Dask differ only in how a slice gets to its thread and back. A slice ends with its
order, when a checkpoint is due, or on a stop, and returns its chain's state.
"""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from qscli import interrupts
from qscli.simulation.site_order import site_order_of
from qscli.simulation.slices import Outcome
from qscli.studies.engine_choice import EngineRun
from qscli.studies.neighbour_start import start_between
from qscli.types.arrays import Arrays
from qscli.types.estimates import PointResult, Progress
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec
from qscli.types.results import Point


class Task(NamedTuple):
    key: PointKey
    spec: PointSpec
    neighbours: Sequence[Point] = ()  # finished points that it may start between


class Host(Protocol):
    """The runner, as an executor sees it. Only `keep` may be called from other threads."""

    @property
    def checkpoint_every(self) -> float | None:
        """Seconds; None where there is no output, and so no use for checkpoints."""

    def network(self, key: NetworkKey) -> Network:
        """Built on demand, and freed once nobody holds it and another has been asked for."""

    def labelling(self, key: NetworkKey) -> Callable[[int, int], Any]:
        """What to call a vertex in a layer."""

    def tick(self) -> None:
        """To be called several times a second: shows progress, and raises after a signal."""

    def keep(self, state: Arrays) -> Arrays:
        """A copy of a chain's state, on disk if it is large."""

    def checkpoint(self, task: Task) -> Arrays | None:
        """The state to resume from, if there is one."""

    def report(self, task: Task, progress: Progress) -> None: ...

    def save_checkpoint(self, task: Task, state: Arrays, progress: Progress) -> None: ...

    def complete(self, task: Task, result: PointResult) -> None: ...

    def fail(self, task: Task, error: Exception) -> None:
        """Notes the failure, or raises it again if it concerns every point, as a full disk does."""


@dataclass(eq=False)
class OpenPoint:
    task: Task
    run: EngineRun
    due: float  # when its next checkpoint is, on the monotonic clock
    running: set[str] = field(default_factory=set)
    unsaved: bool = False
    failed: bool = False

    @property
    def ready(self) -> list[str]:
        """The chains that could run now. A checkpoint that is due waits for all of them."""
        if self.failed or (self.unsaved and time.monotonic() >= self.due):
            return []
        return [name for name in self.run.pending if name not in self.running]


# A slice that has ended. None stands for one that was lost, and is to be run again.
Returned = tuple[OpenPoint, str, Outcome | Exception | None]


class Executor(ABC):
    @property
    @abstractmethod
    def slots(self) -> int:
        """How many slices it can be expected to run at once."""

    def execute(self, tasks: Sequence[Task], host: Host) -> None:
        """Ends each task, ordered by network, with `host.complete` or `host.fail`.

        On any exception, such as the one a signal raises, it stops the running slices and saves
        the checkpoints before letting the exception through.
        """
        waiting, points = deque(tasks), list[OpenPoint]()
        self._begin()
        try:
            while waiting or points:
                self._fill(waiting, points, host)
                self._turn(points, host)
        except BaseException:
            for point, name, outcome in self._stop(host):
                if not isinstance(outcome, Exception):
                    self._receive(point, name, outcome, host)
            for point in points:
                self._save(point, host)
            raise
        finally:
            self._end()

    def _turn(self, points: list[OpenPoint], host: Host) -> None:
        """Attends to one point at a time, after the threads have been given whatever else there is.
        Once it returns, nothing holds a point that has ended, or its network."""
        idle = next((point for point in points if self._needs_host(point)), None)
        with interrupts.deferred():
            if idle and not self._attend(idle, host):
                points.remove(idle)
            for returned in self._collect(host, wait=idle is None):
                self._receive(*returned, host)
        for point in points:
            host.report(point.task, point.run.progress())
        host.tick()

    def _fill(self, waiting: deque[Task], points: list[OpenPoint], host: Host) -> None:
        """Points that are open go first, so that few are open at a time."""
        while self._has_free_thread():
            point = next((point for point in points if point.ready), None)
            if point:
                name = point.ready[0]
                try:
                    if not self._submit(point, name, host):
                        return
                except Exception as error:
                    self._receive(point, name, error, host)
                continue
            self._retain({point.task.key.network for point in points})
            if not waiting or any(map(self._needs_host, points)):
                return
            if points and not self._has_room_for(waiting[0]):
                return
            task = waiting.popleft()
            try:
                points.append(self._open(task, host))
            except Exception as error:
                host.fail(task, error)

    def _open(self, task: Task, host: Host) -> OpenPoint:
        network = host.network(task.key.network)
        start = start_between(task.neighbours, task.spec, site_order_of(network).site_map)
        run = EngineRun(network, task.spec, host.checkpoint(task), start)
        return OpenPoint(task, run, _due(host))

    @staticmethod
    def _needs_host(point: OpenPoint) -> bool:
        return not (point.running or point.ready)

    def _attend(self, point: OpenPoint, host: Host) -> bool:
        """Saves a checkpoint, or ends a round. False once the point has ended."""
        if point.failed:
            return False
        try:
            if point.unsaved and time.monotonic() >= point.due:
                self._save(point, host)
            label_of = host.labelling(point.task.key.network)
            if not point.run.pending and (result := point.run.decide(label_of)):
                host.complete(point.task, result)
                return False
        except Exception as error:
            host.fail(point.task, error)
            return False
        return True

    def _save(self, point: OpenPoint, host: Host) -> None:
        if host.checkpoint_every is not None and point.unsaved and not point.failed:
            point.unsaved = False
            host.save_checkpoint(point.task, point.run.checkpoint(), point.run.progress())
        point.due = _due(host)

    def _receive(
        self, point: OpenPoint, name: str, outcome: Outcome | Exception | None, host: Host
    ) -> None:
        point.running.discard(name)
        if isinstance(outcome, Outcome):
            point.run.receive(name, outcome)
            point.unsaved = True
        elif outcome is not None and not point.failed:
            point.failed = True
            host.fail(point.task, outcome)

    def _begin(self) -> None:  # noqa: B027
        """Before a batch."""

    def _end(self) -> None:  # noqa: B027
        """After a batch, with no slice running."""

    def _has_room_for(self, task: Task) -> bool:
        """Whether its network may be built beside those of the open points."""
        return True

    @abstractmethod
    def _retain(self, networks: set[NetworkKey]) -> None:
        """Only these are still needed by open points."""

    @abstractmethod
    def _has_free_thread(self) -> bool: ...

    @abstractmethod
    def _submit(self, point: OpenPoint, name: str, host: Host) -> bool:
        """Starts a slice that ends by `point.due` and adds it to `point.running`, or says no."""

    @abstractmethod
    def _collect(self, host: Host, wait: bool) -> Iterator[Returned]:
        """The slices that have ended, after waiting a moment for one."""

    @abstractmethod
    def _stop(self, host: Host) -> Iterator[Returned]:
        """Ends the running slices early."""


def _due(host: Host) -> float:
    return time.monotonic() + (host.checkpoint_every or math.inf)
