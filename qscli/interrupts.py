"""Turns the signals that ask a process to end into exceptions, at moments that are safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from qscli.errors import QsimError

# A calling program's own handlers stay, and so does nohup. A script's `&` ignores SIGINT
# without anyone having asked for that.
_REPLACEABLE = {
    signal.SIGINT: (signal.SIG_DFL, signal.SIG_IGN, signal.default_int_handler),
    signal.SIGTERM: (signal.SIG_DFL,),
    signal.SIGHUP: (signal.SIG_DFL,),
}


class _State(threading.local):
    """Per thread, because only the main one receives signals."""

    handling = False
    deferring = 0
    received: int | None = None


_state = _State()


class Terminated(SystemExit):
    """What KeyboardInterrupt is for SIGINT, for the other signals."""


def check() -> None:
    """Raises if a signal has come, also one whose exception a destructor swallowed."""
    if _state.received == signal.SIGINT:
        raise KeyboardInterrupt
    if _state.received is not None:
        raise Terminated(128 + _state.received)


def _receive(number: int, frame: FrameType | None) -> None:
    # `timeout` and `make` deliver a signal twice; the second must not cut the checkpoint short.
    if _state.received is None:
        _state.received = number
        if not _state.deferring:
            check()


@contextmanager
def handled() -> Iterator[None]:
    if _state.handling or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {
        number: signal.signal(number, _receive)
        for number, handlers in _REPLACEABLE.items()
        if signal.getsignal(number) in handlers
    }
    _state.handling = True
    try:
        yield
    except Exception as error:
        # A library may wrap the signal's exception in its own, as an interrupted import does.
        if not isinstance(error, QsimError):
            check()
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        _state.handling, _state.received = False, None


@contextmanager
def deferred() -> Iterator[None]:
    """Holds a signal back until the next `check`, or the end of the block."""
    _state.deferring += 1
    try:
        yield
    finally:
        _state.deferring -= 1
    if not _state.deferring:
        check()
