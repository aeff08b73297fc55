"""Which workers of a Dask cluster can take a slice: those that run, answer and have this qscli."""

import asyncio
import time
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from qscli._version import __version__
from qscli.errors import InputError, QsimError
from qscli.terminal import tell

# What a peer that has gone or frozen raises. Before Python 3.11 the last two are no OSError.
UNANSWERED = (OSError, CancelledError, RuntimeError, asyncio.TimeoutError, asyncio.CancelledError)
SILENCE = 10.0  # seconds without a heartbeat, which comes every half second in a small cluster
_RIGHT = f"qscli {__version__}"
_CENSUS_EVERY = 0.5
_SCHEDULER_PATIENCE = 120.0


class _Seen(NamedTuple):
    threads: int
    status: str
    silence: float


def _probes() -> tuple[Any, Any]:
    """Local functions, so that they are sent as code and need no import."""

    def installed() -> str:
        try:
            from qscli._version import __version__ as version
            from qscli.studies import worker  # noqa: F401
        except ImportError:
            return "no qscli"
        return f"qscli {version}"

    def workers(dask_scheduler: Any) -> dict[str, tuple[int, str, float]]:
        from distributed.metrics import time

        return {
            address: (own.nthreads, own.status.name, time() - own.last_seen)
            for address, own in dask_scheduler.workers.items()
        }

    return installed, workers


class Workers:
    def __init__(self, client: Any, address: str, quiet: bool) -> None:
        self._client, self._address, self._quiet = client, address, quiet
        self._installed, self._listing = _probes()
        self._seen: dict[str, _Seen] = {}
        self._asked: dict[str, Any] = {}  # futures of what each has installed
        self._found: dict[str, str] = {}
        self._told: set[str] = set()
        self._counted = 0.0

    def check_installations(self) -> None:
        """Of the scheduler, and of the workers if all that are there at the start are wrong."""
        found = {"the scheduler": self._on_scheduler(self._installed)}
        self.count()
        deadline = time.monotonic() + SILENCE
        while self._asked and not self.threads and time.monotonic() < deadline:
            time.sleep(0.05)
            self._vet(tell_of_others=False)
        if self._found and not self._asked and _RIGHT not in self._found.values():
            found |= {f"the worker {address}": own for address, own in self._found.items()}
        for name, own in found.items():
            if own != _RIGHT:
                raise InputError(
                    f"--scheduler {self._address}: {name} has {own}; install {__version__} there"
                )

    @property
    def threads(self) -> dict[str, int]:
        """Of each worker that can take a slice now."""
        return {
            address: own.threads
            for address, own in self._seen.items()
            if own.status == "running" and self.answers(address)
            if self._found.get(address) == _RIGHT
        }

    def __contains__(self, address: str) -> bool:
        return address in self._seen

    def answers(self, address: str) -> bool:
        return (
            address in self._seen and self._seen[address].silence < SILENCE + len(self._seen) / 50
        )

    def doubt(self, address: str) -> None:
        """It has failed to answer: count again before it is used."""
        self._counted = 0.0
        if address in self._seen:
            self._seen[address] = self._seen[address]._replace(status="doubted")

    def count(self) -> None:
        if time.monotonic() - self._counted < _CENSUS_EVERY:
            return
        first = not self._counted and not self._seen
        self._seen = {at: _Seen(*own) for at, own in self._on_scheduler(self._listing).items()}
        self._counted = time.monotonic()
        self._found = {at: own for at, own in self._found.items() if at in self._seen}
        self._asked = {at: own for at, own in self._asked.items() if at in self._seen}
        for address in self._seen.keys() - self._found.keys() - self._asked.keys():
            self._asked[address] = self._client.submit(
                self._installed, pure=False, workers=[address], priority=1
            )
        self._vet(tell_of_others=not first)

    def _vet(self, tell_of_others: bool) -> None:
        for address in [at for at, own in self._asked.items() if own.done() and self.answers(at)]:
            future = self._asked.pop(address)
            try:
                self._found[address] = future.result(SILENCE)
            except Exception as error:
                if future.status == "error" and type(error).__name__ != "KilledWorker":
                    self._found[address] = f"a Python that cannot run qscli ({error!r})"
        if tell_of_others or not self._seen:
            self._tell()

    def _tell(self) -> None:
        """Each message comes once for as long as it holds."""
        messages = {
            f"warning: the worker {address} has {found} and is left out; "
            f"install {__version__} there"
            for address, found in self._found.items()
            if found != _RIGHT
        }
        for address, own in self._seen.items():
            if not self.answers(address):
                messages.add(f"warning: the worker {address} does not answer, and gets no work")
            elif own.status == "paused":
                messages.add(
                    f"warning: the worker {address} is paused for memory, and gets no work"
                )
        if not (self.threads or self._quiet or (self._asked and not messages)):
            messages.add(f"waiting for a worker; start one with `dask worker {self._address}`")
        for message in sorted(messages - self._told, reverse=True):
            tell(message)
        self._told = messages

    def _on_scheduler(self, function: Any) -> Any:
        try:
            if self._client.status != "running":
                raise OSError
            return within(self._client, _SCHEDULER_PATIENCE, "run_on_scheduler", function)
        except UNANSWERED:
            raise QsimError(
                f"lost the scheduler {self._address}; with -o, the same command resumes the study"
            ) from None


def within(client: Any, seconds: float, method: str, *arguments: Any, **options: Any) -> Any:
    """Calls a method of the client that would otherwise wait for a frozen peer for ever."""

    async def call() -> Any:  # on the client's event loop, its methods give awaitables
        return await getattr(client, method)(*arguments, **options)

    return client.sync(call, callback_timeout=seconds)
