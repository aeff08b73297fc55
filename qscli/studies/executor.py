"""The contract between the runner and whatever simulates its points."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from qscli.types.estimates import PointResult, Progress
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec
from qscli.types.results import Arrays


class Task(NamedTuple):
    key: PointKey
    spec: PointSpec


class Host(Protocol):
    """The runner, as an executor sees it.

    `network` and `tick` belong to the thread that called `execute`; the rest to any thread.
    """

    @property
    def checkpoint_every(self) -> float | None:
        """Seconds; None where there is no output, and so no use for checkpoints."""

    def network(self, key: NetworkKey) -> Network:
        """Built on demand, and freed once nobody holds it and another has been asked for."""

    def tick(self) -> None:
        """To be called several times a second: shows progress, and raises after a signal."""

    def checkpoint(self, task: Task) -> Arrays | None:
        """The state to resume from, if there is one."""

    def report(self, task: Task, progress: Progress) -> None: ...

    def save_checkpoint(self, task: Task, state: Arrays, progress: Progress) -> None: ...

    def complete(self, task: Task, result: PointResult) -> None: ...

    def fail(self, task: Task, error: Exception) -> None:
        """Notes the failure, or raises it again if it concerns every point, as a full disk does."""


class Executor(Protocol):
    def execute(self, tasks: Sequence[Task], host: Host) -> None:
        """Ends each task, ordered by network, with `host.complete` or `host.fail`.

        On any exception, such as the one a signal raises, it saves the checkpoints of the
        running tasks and stops them before letting the exception through.
        """
