"""The progress of a command and its time left: a bar on a terminal or in a notebook, and
occasional lines in a log."""

import html
import math
import os
import sys
import threading
from importlib import import_module
from time import monotonic

from qscli.terminal import duration, tell
from qscli.types.estimates import Progress
from qscli.types.keys import PointKey

_FIRST_LINE = 2.0  # seconds; each later line waits twice as long, up to _LONGEST_PAUSE
_LONGEST_PAUSE = 300.0
_NOTEBOOK_PAUSE = 0.25  # Jupyter drops output that comes much faster


class ProgressDisplay:
    """Shows the progress of the points that this process has to simulate.

    A search plans its points batch by batch, so its time left is not known. Nor is that of several
    points, unless their costs are `alike`.
    """

    def __init__(self, quiet: bool, searching: bool = False, alike: bool = False) -> None:
        self._quiet, self._searching, self._alike = quiet, searching, alike
        self._lock = threading.Lock()
        self._planned = self._ended = 0
        self._running: dict[PointKey, Progress] = {}
        self._inherited = 0.0  # work that checkpoints brought, which says nothing about speed
        self._start = self._last_line = monotonic()
        self._pause = _FIRST_LINE
        self._bar: _TerminalBar | _NotebookBar | None = None

    def plan(self, points: int) -> None:
        if not self._planned:
            self._start = self._last_line = monotonic()
        self._planned += points

    def report(self, key: PointKey, progress: Progress, resumed: bool) -> None:
        with self._lock:
            if not (self._running or self._ended):  # building the network is no part of the pace
                self._start = monotonic()
            if resumed and key not in self._running:
                self._inherited += progress.fraction or 0.0
            self._running[key] = progress

    def end(self, key: PointKey) -> None:
        with self._lock:
            self._running.pop(key, None)
            self._ended += 1

    def show(self) -> None:
        if self._quiet or self._ended == self._planned:
            return
        now = monotonic()
        self._bar = self._bar or _bar()
        if self._bar:
            self._bar.draw(*self._status(now))
        elif now - self._last_line >= self._pause:
            tell(self._status(now)[1])
            self._last_line, self._pause = now, min(2 * self._pause, _LONGEST_PAUSE)

    def _status(self, now: float) -> tuple[float, str]:
        with self._lock:
            running, ended = list(self._running.values()), self._ended
        done = ended + sum(progress.fraction or 0.0 for progress in running)
        if self._planned > 1:
            text = f"{ended} of {self._planned} points"
        elif running:
            text = f"{running[0].phase}, t = {running[0].time:.3g}, {running[0].events:.3g} events"
        else:
            text = "starting"
        if self._searching:
            return done / self._planned, f"{text}, and the search may add more"
        sure = self._alike if self._planned > 1 else all(own.sure for own in running)
        if not (sure and self._inherited < done < self._planned):
            return done / self._planned, f"{text}, time left not known"
        left = (now - self._start) * (self._planned - done) / (done - self._inherited)
        return done / self._planned, f"{text}, {done / self._planned:.0%}, {duration(left)} left"

    def close(self) -> None:
        if self._bar is not None:
            bar, self._bar = self._bar, None
            bar.close()


class _TerminalBar:
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        self._progress = progress.Progress(
            progress.BarColumn(24),
            progress.TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("", total=1.0)
        self._progress.start()

    def draw(self, share: float, text: str) -> None:
        self._progress.update(self._task, completed=share, description=text, refresh=True)

    def close(self) -> None:
        self._progress.stop()


class _NotebookBar:
    """Plain HTML in the cell's output, so that the notebook needs no widgets."""

    def __init__(self) -> None:
        self._output = import_module("IPython.display").display(
            {"text/plain": ""}, raw=True, display_id=True
        )
        self._drawn = -math.inf

    def draw(self, share: float, text: str) -> None:
        if monotonic() - self._drawn >= _NOTEBOOK_PAUSE:
            self._drawn = monotonic()
            self._show(text, f'<progress value="{share:.3f}"></progress> {html.escape(text)}')

    def close(self) -> None:
        self._show("", "")

    def _show(self, text: str, markup: str) -> None:
        self._output.update({"text/plain": text, "text/html": markup}, raw=True)


def _bar() -> _TerminalBar | _NotebookBar | None:
    """None where the progress goes to a log."""
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _NotebookBar()
    on_terminal = sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    return _TerminalBar() if on_terminal else None
