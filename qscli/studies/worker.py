"""What runs on a Dask worker: one slice of a point."""

import time

from qscli._version import __version__
from qscli.errors import QsimError
from qscli.simulation.point import PointRun
from qscli.types.estimates import PointResult, Progress
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec
from qscli.types.results import Arrays

_stopped: set[str] = set()


class Slice:
    """A plain class, so that Dask passes it whole instead of searching it for tasks."""

    def __init__(
        self, study: str, version: str, spec: PointSpec, state: Arrays | None, seconds: float
    ) -> None:
        self.study, self.version, self.spec, self.seconds = study, version, spec, seconds
        self.state = None if state is None else dict(state)


def simulate(network: Network, work: Slice) -> PointResult | tuple[Arrays, Progress] | Exception:
    """A point's own error is returned, which tells it from the loss of a worker."""
    if work.version != __version__:
        return QsimError(f"a worker has qscli {__version__}; install {work.version} there")
    try:
        run = PointRun(network, work.spec, work.state)
        deadline = time.monotonic() + work.seconds
        while not run.advance():
            if time.monotonic() >= deadline or work.study in _stopped:
                state = {name: array.copy() for name, array in run.checkpoint().items()}
                return state, run.progress()
        return run.result()
    except Exception as error:
        return error.with_traceback(None)


def stop(study: str) -> None:
    _stopped.add(study)
