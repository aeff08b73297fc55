"""Keeps track of which workers of a Dask cluster can take a slice.

A worker can if it is running, answers, and has this version of qscli. Dask itself waits minutes for
a frozen worker, so nothing here waits for a worker that is silent.
"""

import asyncio
import time
import weakref
from concurrent import futures
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from qscli._version import __version__
from qscli.errors import InputError, QsimError
from qscli.terminal import tell
from qscli.types.network import Network

# What a call raises if its peer has gone or frozen. Before Python 3.11, asyncio.TimeoutError is not
# an OSError.
UNANSWERED = (OSError, CancelledError, RuntimeError, asyncio.TimeoutError, asyncio.CancelledError)
SILENCE = 10.0  # seconds without a heartbeat, which comes every half second in a small cluster
_THIS_VERSION = f"qscli {__version__}"
_COUNT_EVERY = 0.5  # seconds between two listings of the workers
_SCHEDULER_PATIENCE = 120.0  # seconds to wait for the scheduler


class _Seen(NamedTuple):
    """What the scheduler last reported of one worker."""

    threads: int
    status: str
    silence: float  # seconds since its last heartbeat
    holds: list[str]  # the keys of the networks that it has a copy of


def _remote_functions() -> tuple[Any, Any]:
    """Return two functions to run on the cluster: one reports the installed version of qscli, and
    the other lists the workers. They are local, so that they are sent as code and need no import.
    """

    def installed() -> str:
        try:
            from qscli._version import __version__ as version
            from qscli.studies import worker  # noqa: F401
        except ImportError:
            return "no qscli"
        return f"qscli {version}"

    def workers(keys: list[str], dask_scheduler: Any) -> dict[str, tuple[Any, ...]]:
        from distributed.metrics import time

        tasks = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
        return {
            address: (
                state.nthreads,
                state.status.name,
                time() - state.last_seen,
                [task.key for task in tasks if task in state.has_what],
            )
            for address, state in dask_scheduler.workers.items()
        }

    return installed, workers


class Workers:
    """The client's view of the workers of a cluster, with calls that a frozen one cannot block."""

    def __init__(self, client: Any, address: str, quiet: bool) -> None:
        self._client, self._address, self._quiet = client, address, quiet
        self._installed, self._listing = _remote_functions()
        self._seen: dict[str, _Seen] = {}
        self._asked: dict[str, Any] = {}  # by worker, the future of its installed version
        self._found: dict[str, str] = {}  # by worker, the installed version
        self._told: set[str] = set()
        self._counted = 0.0
        self._copies = weakref.WeakValueDictionary[str, Any]()  # futures of networks, by key
        self._cut_off: set[str] = set()  # workers that have waited for a silent peer

    def check_installations(self) -> None:
        """Raise InputError if the scheduler lacks this version of qscli, or if all the workers that
        are there at the start lack it."""
        found = {"the scheduler": self._on_scheduler(self._installed)}
        self.count()
        deadline = time.monotonic() + SILENCE
        while self._asked and not self.threads and time.monotonic() < deadline:
            time.sleep(0.05)
            self._vet(tell_of_others=False)
        if self._found and not self._asked and _THIS_VERSION not in self._found.values():
            found |= {
                f"the worker {address}": installed for address, installed in self._found.items()
            }
        for name, installed in found.items():
            if installed != _THIS_VERSION:
                raise InputError(
                    f"--scheduler {self._address}: {name} has {installed}; "
                    f"install {__version__} there"
                )

    @property
    def threads(self) -> dict[str, int]:
        """The number of threads of each worker that can take a slice now, by its address."""
        return {
            address: seen.threads
            for address, seen in self._seen.items()
            if seen.status == "running" and self.answers(address)
            if self._found.get(address) == _THIS_VERSION
        }

    def __contains__(self, address: str) -> bool:
        return address in self._seen

    def answers(self, address: str) -> bool:
        """Whether the worker has sent a heartbeat lately. A larger cluster sends them less
        often."""
        return (
            address in self._seen and self._seen[address].silence < SILENCE + len(self._seen) / 50
        )

    def send(self, network: Network, address: str, patience: float) -> Any:
        """Send the network to a worker, and return the future of the copy that the worker holds."""
        options = {"hash": False, "timeout": 1}
        (copy,) = self.ask(address, patience, "scatter", [network], [address], **options)
        self._copies[copy.key], self._counted = copy, 0.0
        self.count()
        return copy

    def holders(self, copy: Any) -> list[str]:
        """Return the addresses of the workers that hold this copy of a network."""
        return [address for address, seen in self._seen.items() if copy.key in seen.holds]

    def reaches(self, address: str, copy: Any) -> bool:
        """Whether the worker has the copy or can fetch it. Dask may fetch from any holder, so all
        of the holders must answer."""
        holders = self.holders(copy)
        fetches = bool(holders) and address not in self._cut_off and all(map(self.answers, holders))
        return fetches or address in holders

    def cut_off(self, address: str) -> None:
        """Stop relying on this worker to fetch networks from others. Its fetch from a silent peer
        cannot be cancelled, and may hold up any other fetch."""
        self._cut_off.add(address)

    def ask(
        self, address: str, patience: float, method: str, *arguments: Any, **options: Any
    ) -> Any:
        """Call a method of the client, and wait for up to `patience` seconds, but only for as long
        as the worker at `address` answers."""
        call = _call(self._client, method, arguments, options)
        answer = asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)
        deadline = time.monotonic() + patience
        try:
            while not (futures.wait([answer], _COUNT_EVERY).done or answer.cancelled()):
                self.count()
                if not self.answers(address) or time.monotonic() > deadline:
                    raise TimeoutError(f"the worker {address} does not answer")
            return answer.result()
        finally:
            answer.cancel()

    def distrust(self, address: str) -> None:
        """Note that a call to the worker has failed, so that it gets no work until the workers have
        been listed again."""
        self._counted = 0.0
        if address in self._seen:
            self._seen[address] = self._seen[address]._replace(status="distrusted")

    def count(self) -> None:
        """List the workers anew unless that was just done, and ask new ones for their version."""
        if time.monotonic() - self._counted < _COUNT_EVERY:
            return
        first = not self._counted and not self._seen
        listing = self._on_scheduler(self._listing, list(self._copies))
        self._seen = {at: _Seen(*row) for at, row in listing.items()}
        self._counted = time.monotonic()
        self._found = {at: version for at, version in self._found.items() if at in self._seen}
        self._asked = {at: future for at, future in self._asked.items() if at in self._seen}
        for address in self._seen.keys() - self._found.keys() - self._asked.keys():
            self._asked[address] = self._client.submit(
                self._installed, pure=False, workers=[address], priority=1
            )
        self._vet(tell_of_others=not first)

    def _vet(self, tell_of_others: bool) -> None:
        """Collect the versions that the workers have reported."""
        for address in [
            at for at, asked in self._asked.items() if asked.done() and self.answers(at)
        ]:
            future = self._asked.pop(address)
            try:
                self._found[address] = future.result(SILENCE)
            except Exception as error:
                if future.status == "error" and type(error).__name__ != "KilledWorker":
                    self._found[address] = f"a Python that cannot run qscli ({error!r})"
        if tell_of_others or not self._seen:
            self._tell()

    def _tell(self) -> None:
        """Tell the user of workers that get no work, once for as long as each message holds."""
        messages = {
            f"warning: the worker {address} has {found} and is left out; "
            f"install {__version__} there"
            for address, found in self._found.items()
            if found != _THIS_VERSION
        }
        for address, seen in self._seen.items():
            if not self.answers(address):
                messages.add(f"warning: the worker {address} does not answer, and gets no work")
            elif seen.status == "paused":
                messages.add(
                    f"warning: the worker {address} is paused for memory, and gets no work"
                )
        if not (self.threads or self._quiet or (self._asked and not messages)):
            messages.add(f"waiting for a worker; start one with `dask worker {self._address}`")
        for message in sorted(messages - self._told, reverse=True):
            tell(message)
        self._told = messages

    def _on_scheduler(self, function: Any, *arguments: Any) -> Any:
        try:
            if self._client.status != "running":
                raise OSError
            return within(
                self._client, _SCHEDULER_PATIENCE, "run_on_scheduler", function, *arguments
            )
        except UNANSWERED:
            raise QsimError(
                f"lost the scheduler {self._address}; with -o, the same command resumes the study"
            ) from None


def within(client: Any, seconds: float, method: str, *arguments: Any, **options: Any) -> Any:
    """Call a method of the client with a time limit, since it could wait for ever for a peer."""
    return client.sync(_call, client, method, arguments, options, callback_timeout=seconds)


async def _call(client: Any, method: str, arguments: Any, options: dict[str, Any]) -> Any:
    """Call a method of the client on the client's event loop, where it returns an awaitable."""
    return await getattr(client, method)(*arguments, **options)
