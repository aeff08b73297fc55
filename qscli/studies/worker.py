"""The code that runs on a Dask worker, which simulates one slice of a chain or a probe."""

import time

import numpy as np

from qscli.simulation.slices import Job, Outcome, run_slice
from qscli.types.arrays import Arrays
from qscli.types.network import Network

_stopped: set[str] = set()  # the studies whose slices should end at once


class Slice:
    """A job, the study that it belongs to, and the seconds for which it may run.

    It is a plain class, so that Dask passes it whole instead of searching it for tasks.
    """

    def __init__(self, study: str, job: Job, seconds: float) -> None:
        self.study, self.seconds = study, seconds
        self.job = job._replace(state=None if job.state is None else dict(job.state))


def simulate(network: Network, work: Slice) -> Outcome | Exception:
    """Run one slice. An error of the simulation is returned and not raised, so that the client can
    tell it from the loss of a worker."""
    deadline = time.monotonic() + work.seconds
    try:
        return run_slice(
            network,
            work.job,
            lambda _: time.monotonic() < deadline and work.study not in _stopped,
            _copied,
        )
    except Exception as error:
        return error.with_traceback(None)


def stop(study: str) -> None:
    """Make the slices of a study that run on this worker end early."""
    _stopped.add(study)


def _copied(state: Arrays) -> Arrays:
    return {name: np.array(array) for name, array in state.items()}
