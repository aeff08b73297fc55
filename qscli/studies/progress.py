"""Overall progress with the time left: a bar on a terminal, occasional lines in a log."""

import os
import sys
import threading
from time import monotonic
from typing import Any

from qscli.terminal import duration, tell
from qscli.types.estimates import Progress
from qscli.types.keys import PointKey

_FIRST_LINE = 2.0  # seconds; each later line waits twice as long, up to _LONGEST_PAUSE
_LONGEST_PAUSE = 300.0


class ProgressDisplay:
    """Counts only the points that this process has to simulate. A search plans them batch by batch,
    so it shows no time left. Nor do several points, unless their costs are `alike`."""

    def __init__(self, quiet: bool, searching: bool = False, alike: bool = False) -> None:
        self._quiet, self._searching, self._alike = quiet, searching, alike
        self._lock = threading.Lock()
        self._planned = self._ended = 0
        self._running: dict[PointKey, Progress] = {}
        self._inherited = 0.0  # work that checkpoints brought, which says nothing about speed
        self._start = self._last_line = monotonic()
        self._pause = _FIRST_LINE
        self._bar: Any = None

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
        if sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._draw(*self._status(now))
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

    def _draw(self, share: float, text: str) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.BarColumn(24),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=1.0)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share, description=text, refresh=True)

    def close(self) -> None:
        if self._bar is not None:
            bar, self._bar = self._bar, None
            bar.stop()
