"""Keeps the work of an interrupted call that has no output, in a notebook or at Python's prompt."""

from typing import ClassVar

from qscli.config.spec import Spec
from qscli.storage.scratch import Scratch
from qscli.storage.store import Store
from qscli.types.arrays import Arrays
from qscli.types.estimates import Progress
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.results import Point


class InteractiveStore(Store):
    """If a call is interrupted, the same call takes over its seed, points and checkpoints.

    Only the latest interrupted call is remembered, and only until Python ends.
    """

    _interrupted: ClassVar["InteractiveStore | None"] = None

    def __init__(self, spec: Spec) -> None:
        self._call = spec.command, spec.settings()
        self._checkpoints: dict[PointKey, Arrays] = {}
        self._begun = False
        earlier = InteractiveStore._interrupted
        if earlier is None or earlier._call != self._call or spec.force:
            super().__init__(spec)
            return
        InteractiveStore._interrupted = None
        super().__init__(spec, earlier.spec.seed)
        self.networks, self.points = earlier.networks, earlier.points
        self._checkpoints = earlier._checkpoints

    def remember(self) -> None:
        InteractiveStore._interrupted = self

    def begin(self) -> None:
        self._begun = True

    def network_changed(self, key: NetworkKey, source: str) -> None:
        """The call has another graph than the interrupted one, whose work is then of no use."""
        if self._begun:
            super().network_changed(key, source)
        self.networks, self.points, self._checkpoints = {}, {}, {}

    def add_point(self, point: Point, chains: Arrays | None = None) -> None:
        super().add_point(point, chains)
        self._checkpoints.pop(point.key, None)

    def checkpoint(self, key: PointKey) -> Arrays | None:
        return self._checkpoints.get(key)

    def save_checkpoint(self, key: PointKey, state: Arrays, progress: Progress) -> None:
        self._checkpoints[key] = Scratch(state)
