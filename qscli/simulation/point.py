"""One point, advanced in chunks short enough for progress, signals and checkpoints."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.simulation import metastability
from qscli.simulation.course import Course
from qscli.simulation.methods import METHODS
from qscli.simulation.report import report
from qscli.simulation.site_order import site_order_of
from qscli.simulation.timeline import SEGMENTS
from qscli.types.estimates import PointResult, Progress
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec

_CHUNK_SECONDS = 0.05
_LONGEST_CHUNK = 1 << 26  # steps


def point_memory(network: Network, spec: PointSpec) -> int:
    """Bytes that a running point needs beyond its network, at most."""
    chain = 36 if spec.model == "sirs" else 16
    records = 12 + 2 * SEGMENTS
    rule = METHODS[spec.method].size(spec, network.sites)
    return (chain + records) * network.sites + rule + (8 << 20)


class PointRun:
    def __init__(
        self,
        network: Network,
        spec: PointSpec,
        checkpoint: Mapping[str, NDArray[Any]] | None = None,
    ) -> None:
        if spec.t_avg is not None and spec.t_avg < 1e-9 * (spec.t_relax or 1 / spec.healing_rate):
            raise InputError("--t-avg is too short to measure anything; raise it")
        self._network, self._spec, self._layout = network, spec, site_order_of(network)
        self._chunk = 1 << 10
        self._result: PointResult | None = None
        self._scout: PointRun | None = None  # cheap and repeatable, so never checkpointed
        try:
            self._course = Course(self._layout, spec, checkpoint)
        except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            if checkpoint is None or isinstance(error, InputError):
                raise
            raise InputError(f"the checkpoint is damaged ({error}); --force starts anew") from error
        self._progress = self._measure_progress()

    def advance(self) -> bool:
        """Work for some tens of milliseconds. True once the point has ended."""
        if self._result is None:
            self._simulate()
            self._progress = self._measure_progress()
            if self._course.ended:
                self._conclude()
        elif self._scout is not None and self._scout.advance():
            if warning := metastability.warning(self._result, self._scout.result()):
                summary = {**self._result.summary, "converged": False}
                warnings = (*self._result.warnings, warning)
                self._result = replace(self._result, summary=summary, warnings=warnings)
            self._scout = None
        return self._result is not None and self._scout is None

    def progress(self) -> Progress:
        return self._progress

    def checkpoint(self) -> dict[str, NDArray[Any]]:
        """Until the point has ended. Write it out before the next `advance`: the large arrays
        are views of live memory."""
        return self._course.state()

    def result(self) -> PointResult:
        assert self._result is not None and self._scout is None, "the point has not ended"
        return self._result

    def _simulate(self) -> None:
        began = mark = time.perf_counter()
        while not self._course.ended and mark - began < _CHUNK_SECONDS:
            whole = self._course.step(self._chunk)
            now = time.perf_counter()
            if now - mark > _CHUNK_SECONDS:
                self._chunk = max(self._chunk // 2, 1)
            elif whole and now - mark < _CHUNK_SECONDS / 4:
                self._chunk = min(2 * self._chunk, _LONGEST_CHUNK)
            self._course.status.seconds += now - mark
            mark = now

    def _measure_progress(self) -> Progress:
        course = self._course
        phase = "averaging" if course.status.phase in ("averaging", "ended") else "relaxing"
        return Progress(phase, course.fraction(), course.now, course.kernel.events)

    def _conclude(self) -> None:
        course = self._course
        verdict = course.verdict()
        if self._spec.method != "sqs":
            del course.kernel  # makes room for the result; SQS may still need a checkpoint
        self._result = report(course, verdict, self._layout)
        if metastability.needs_scout(self._result, self._layout):
            self._scout = PointRun(self._network, metastability.scout_spec(self._spec))
        else:
            del self._course
