"""The executor, which takes points through their rounds and keeps every free thread busy.

A slice is one stretch of work on a chain or a probe. It ends when its order is carried out, when a
checkpoint is due, or on a stop, and returns the job's state. The executors for local threads and
for Dask differ only in how a slice gets to its thread and back.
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
from qscli.studies.lifespan_run import LifespanRun, of_chains
from qscli.studies.neighbour_start import start_between
from qscli.studies.outbreak_run import OutbreakRun
from qscli.types.arrays import Arrays
from qscli.types.estimates import AnyResult, Progress
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.network import Network
from qscli.types.orders import Start
from qscli.types.point_spec import PointSpec
from qscli.types.results import Point


class Task(NamedTuple):
    """A point that is to be simulated."""

    key: PointKey
    spec: PointSpec
    neighbours: Sequence[Point] = ()  # finished points on either side, which can give its start


class Host(Protocol):
    """What an executor needs of the runner. Only `keep` may be called from other threads."""

    @property
    def checkpoint_every(self) -> float | None:
        """The seconds between checkpoints, or None if there is no output to keep them in."""

    def network(self, key: NetworkKey) -> Network:
        """Return a network, which is built on demand. It is freed once nobody holds it and another
        has been asked for."""

    def labelling(self, key: NetworkKey) -> Callable[[int, int], Any]:
        """Return a function that gives the user's name for a vertex in a layer of this network."""

    def tick(self) -> None:
        """Show the progress, and raise after a signal. Call this several times a second."""

    def keep(self, state: Arrays) -> Arrays:
        """Return a copy of a job's state, which is held on disk if it is large."""

    def checkpoint(self, task: Task) -> Arrays | None:
        """Return the state from which the point resumes, or None if it starts anew."""

    def report(self, task: Task, progress: Progress) -> None:
        """Note the progress of a point, for the display."""

    def save_checkpoint(self, task: Task, state: Arrays, progress: Progress) -> None:
        """Store the state from which a later command can resume the point."""

    def complete(self, task: Task, result: AnyResult) -> None:
        """Store the result of a point that has ended."""

    def fail(self, task: Task, error: Exception) -> None:
        """Note a point's failure, or raise it if it concerns every point, as a full disk does."""


@dataclass(eq=False)
class OpenPoint:
    """A point that an executor has begun and has not yet ended."""

    task: Task
    run: EngineRun | LifespanRun | OutbreakRun
    due: float  # the time of the next checkpoint, on the monotonic clock
    running: set[str] = field(default_factory=set)  # the jobs that have a slice on a thread
    unsaved: bool = False  # a slice has returned since the last checkpoint
    failed: bool = False

    @property
    def ready(self) -> list[str]:
        """The jobs that could start a slice now. There are none while a checkpoint is due, since it
        needs all the jobs at rest."""
        if self.failed or (self.unsaved and time.monotonic() >= self.due):
            return []
        return [name for name in self.run.pending if name not in self.running]


# A slice that has ended: its point, its job's name and its outcome. The outcome None stands for a
# slice that was lost, and is to be run again.
Returned = tuple[OpenPoint, str, Outcome | Exception | None]


class Executor(ABC):
    """Runs batches of points. A subclass says how a slice gets to a thread and back."""

    @property
    @abstractmethod
    def slots(self) -> int:
        """The number of slices that can be expected to run at once."""

    def execute(self, tasks: Sequence[Task], host: Host) -> None:
        """Run the tasks, which should be ordered by network, and end each with `host.complete` or
        `host.fail`.

        On any exception, such as the one that a signal raises, the running slices are stopped and
        the checkpoints are saved before the exception goes on.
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
        """Attend to one point that has nothing to run, and collect the slices that have ended.

        One point at a time is enough, so that the threads get new work in between. Once this
        returns, nothing holds a point that has ended, or its network.
        """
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
        """Give each free thread a slice. Open points go first, so that few are open at a time."""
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
        run = run_of(network, task.spec, host.checkpoint(task), start)
        return OpenPoint(task, run, _due(host))

    @staticmethod
    def _needs_host(point: OpenPoint) -> bool:
        return not (point.running or point.ready)

    def _attend(self, point: OpenPoint, host: Host) -> bool:
        """Save a checkpoint that is due, and end a finished round. Return False if the point has
        ended."""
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
        """Prepare for a batch of tasks."""

    def _end(self) -> None:  # noqa: B027
        """Clean up after a batch, when no slice is running."""

    def _has_room_for(self, task: Task) -> bool:
        """Whether the task's network fits in memory beside those of the open points."""
        return True

    @abstractmethod
    def _retain(self, networks: set[NetworkKey]) -> None:
        """Release all networks but these, which the open points still need."""

    @abstractmethod
    def _has_free_thread(self) -> bool: ...

    @abstractmethod
    def _submit(self, point: OpenPoint, name: str, host: Host) -> bool:
        """Start a slice that ends by `point.due`, and add its job to `point.running`. Return False
        if the slice cannot start now."""

    @abstractmethod
    def _collect(self, host: Host, wait: bool) -> Iterator[Returned]:
        """Return the slices that have ended. With `wait`, first wait a moment for one."""

    @abstractmethod
    def _stop(self, host: Host) -> Iterator[Returned]:
        """End the running slices early, and return them."""


def run_of(
    network: Network, spec: PointSpec, checkpoint: Arrays | None = None, start: Start | None = None
) -> EngineRun | LifespanRun | OutbreakRun:
    """Return a point that is ready to run, from scratch or from its checkpoint."""

    def chains(spec: PointSpec, checkpoint: Arrays | None) -> EngineRun:
        return EngineRun(network, spec, checkpoint, start)

    if spec.outbreak:
        return OutbreakRun(network, spec, checkpoint)
    if spec.lifespan_precision:
        return LifespanRun(network, spec, checkpoint, chains)
    return chains(spec, checkpoint and of_chains(checkpoint))


def _due(host: Host) -> float:
    return time.monotonic() + (host.checkpoint_every or math.inf)
