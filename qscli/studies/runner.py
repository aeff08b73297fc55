"""The runner, which has batches of points simulated, reuses stored work and saves new work.

A study is a function from a specification to results: `single.run(spec)`, `sweep.sweep(spec)`
and `fss.fss(spec)` all have the signature `(spec: Spec) -> Results`, and this shape:

    with executor_for(spec) as executor, Runner(spec, executor) as runner:
        points = runner.run(runner.grid())  # as often as the study needs
        return runner.finish(peaks=[...], fits=[...])

The caller draws `--plot`, prints the report, and sets the exit status for `Results.failures`.
"""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from types import TracebackType

import numpy as np

from qscli import interrupts
from qscli._version import __version__
from qscli.config.resuming import is_redone, needs_work
from qscli.config.spec import Spec
from qscli.errors import OUT_OF_MEMORY, Damaged, QsimError
from qscli.storage.hdf5 import WriteError
from qscli.storage.interrupted import InteractiveStore
from qscli.storage.packing import unpacked
from qscli.storage.store import FileStore, Store
from qscli.studies import plan
from qscli.studies.executor import Executor, Task
from qscli.studies.local import LocalExecutor
from qscli.studies.network_supply import NetworkSupply
from qscli.studies.progress import ProgressDisplay
from qscli.terminal import tell, warn
from qscli.types.arrays import Arrays, Folders
from qscli.types.densities import grains_at
from qscli.types.estimates import AnyResult, Progress
from qscli.types.keys import NetworkKey, PointKey, cell_of, column_of
from qscli.types.models import is_sandpile
from qscli.types.network import Network
from qscli.types.results import Point, Results, Row, plain

_LIMITS = "limits"  # the entry that the runner adds to a checkpoint
_Limits = tuple[int | None, float | None]  # max_events, max_wall


class Runner:
    """Connects a study to its executor, its networks and its output. Use it in a `with` block.

    The runner is also the `Host` of its executor.
    """

    def __init__(self, spec: Spec, executor: Executor | None = None) -> None:
        self.spec = spec  # inside the `with` block, it always has a seed
        self.failures: dict[PointKey, Exception] = {}
        self._executor = executor or LocalExecutor(spec.jobs)
        self._display = ProgressDisplay(spec.quiet, not spec.lambdas, alike=bool(spec.steps))
        self._resumed: dict[PointKey, _Limits] = {}  # with the limits that each began under
        self._continued: set[PointKey] = set()  # finished points whose chains go on
        self._anew: set[PointKey] = set()  # points whose stored chains are damaged

    def __enter__(self) -> "Runner":
        with ExitStack() as stack:
            stack.enter_context(interrupts.handled())
            drawn, output = self.spec.seed is None, self.spec.output
            self._store = _store_for(self.spec)
            stack.push(lambda _, error, __: self._store.close(isinstance(error, Exception)))
            stack.callback(self._display.close)
            self.spec = self._store.spec
            if isinstance(self._store, FileStore) and (weakness := self._store.weakness_of_lock):
                warn(f"{weakness}; run one process at a time on {output}")
            self._networks = NetworkSupply(self._store, self.notify)
            stack.callback(self._networks.release)
            self._networks.check_inputs()
            if drawn and self.spec.sources:
                self.notify(f"seed {self.spec.seed}")
            if stored := len(self._store.points):
                holder = output or "the interrupted call"
                self.notify(f"{holder} already holds {stored} finished point{'s' * (stored > 1)}")
            self._cleanup = stack.pop_all()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._cleanup.__exit__(kind, error, traceback)
        if kind is KeyboardInterrupt and isinstance(self._store, InteractiveStore):
            self._store.remember()
            self.notify("stopped; the same call resumes the work")

    def notify(self, message: str) -> None:
        """Tell the user something, unless --quiet is given."""
        if not self.spec.quiet:
            tell(message)

    def run(self, keys: Iterable[PointKey]) -> dict[PointKey, Point]:
        """Return the points for `keys`, and first simulate those that the output lacks or that need
        more work. A point that has failed is left out."""
        keys = list(dict.fromkeys(keys))
        # A point that began under lower limits may still be needed after it has ended.
        while needed := sorted(filter(self._is_needed, keys), key=lambda key: key.network.order):
            self._store.begin()
            self._display.plan(len(needed))
            self._executor.execute([self._task(key) for key in needed], self)
        return {key: self._store.points[key] for key in keys if key in self._store.points}

    def grid(self) -> list[PointKey]:
        """Return the points of every curve at the rates that the user has listed."""
        return plan.grid(self.spec, self.sites)

    def sites(self, key: NetworkKey) -> int:
        """Return the vertices of a network of one layer, which is built only if it is not known."""
        return (self._store.networks.get(key) or self.network(key)).vertices

    def _task(self, key: PointKey) -> Task:
        return Task(key, plan.point_spec(self.spec, key))

    def _is_needed(self, key: PointKey) -> bool:
        return key not in self.failures and needs_work(self.spec, self._store.points.get(key))

    @property
    def widened(self) -> Spec:
        """The specification, extended so that it also covers the points that the output holds."""
        return self._store.widened

    def finished(self) -> Results | None:
        """Return the stored results if they hold all that is asked, or else None.

        They are not analysed again, since another machine or release could choose other rates or
        give other last digits.
        """
        spec, points = self.spec, self._store.points
        curves = set(plan.curve_keys(spec))
        keys = self.grid() or [key for key in points if key.curve in curves]
        if curves - {key.curve for key in keys} or any(map(self._is_needed, keys)):
            return None
        return self._store.finished()

    def results(self) -> Results:
        """Return every finished point so far, with those that earlier commands left in the
        output."""
        return self._store.results()

    def finish(self, regions: Sequence[Arrays] = (), **tables: list[Row]) -> Results:
        """Write the output and return the results, with a table such as `peaks` for each keyword.

        If a point has failed, the work stays unfinished and the output is not written. If there is
        no finished point at all, the first failure is raised.
        """
        self._display.close()
        self._networks.release()
        failures = tuple(f"{key} failed: {_reason(e)}" for key, e in self.failures.items())
        if failures and not self._store.points:
            error = next(iter(self.failures.values()))
            raise error if isinstance(error, QsimError) else QsimError(failures[0])
        if failures:
            results = replace(self.results(), tables=plain(tables), regions=regions)
            return replace(results, finished=False, failures=failures)
        return self._store.finish(plain(tables), regions)

    @property
    def checkpoint_every(self) -> float | None:
        """The seconds between checkpoints. They are infinite if a checkpoint is made only on a
        stop, and None if there is nowhere to keep one."""
        if isinstance(self._store, InteractiveStore):
            return math.inf
        return self.spec.checkpoint_every if self.spec.output else None

    def network(self, key: NetworkKey) -> Network:
        """Return a network of the study, which is built on demand."""
        return self._networks.get(key)

    def labelling(self, key: NetworkKey) -> Callable[[int, int], str]:
        """Return a function that gives the user's name for a vertex in a layer of this network."""
        network = self._store.networks[key]

        def label_of(vertex: int, layer: int) -> str:
            names = network.layer_names
            return f"{network.labels[vertex]}" + f" (layer {names[layer]})" * (len(names) > 1)

        return label_of

    def keep(self, state: Arrays) -> Arrays:
        """Return a copy of a job's state, which is held on disk if it is large."""
        return self._store.keep(state)

    def tick(self) -> None:
        """Raise after a signal or if the output's lock is lost, and show the progress."""
        interrupts.check()
        self._store.check_hold()
        self._display.show()

    def checkpoint(self, task: Task) -> Arrays | None:
        """Return the point's checkpoint, or else the kept chains of its last result, or None."""
        state = self._store.checkpoint(task.key)
        if state is None:
            return self._last_chains(task.key)
        events, wall = state[_LIMITS].tolist()
        self._resumed[task.key] = (int(events) or None, wall or None)
        self.notify(f"resuming {task.key} from its checkpoint")
        return Folders({"": state}).replacing({_LIMITS: None})

    def _last_chains(self, key: PointKey) -> Arrays | None:
        """Return the kept chains of a finished point that is to be refined, or None. A point that a
        limit has ended has none."""
        point = self._store.points.get(key)
        if not point or point.chains is None or is_redone(self.spec, point) or key in self._anew:
            return None
        self._continued.add(key)
        self.notify(f"continuing the chains of {key}")
        return self._store.keep(unpacked(point.chains))

    def _limits(self, task: Task) -> _Limits:
        """Return the user's limits under which the point began. A search's limit is not among them,
        because it is no reason to redo a point."""
        return self._resumed.get(task.key, (self.spec.max_events, self.spec.max_wall))

    def report(self, task: Task, progress: Progress) -> None:
        """Note the progress of a point, for the display."""
        self._display.report(task.key, progress, task.key in self._resumed)

    def save_checkpoint(self, task: Task, state: Arrays, progress: Progress) -> None:
        """Store a point's state, with the limits under which the point began."""
        limits = np.array([limit or 0 for limit in self._limits(task)], dtype=np.float64)
        state = Folders({"": state}).replacing({_LIMITS: limits})
        self._store.save_checkpoint(task.key, state, progress)

    def complete(self, task: Task, result: AnyResult) -> None:
        """Store a point's result, with the columns that say which point it is."""
        key, spec = task.key, task.spec
        network = self._store.networks[key.network]
        summary = {
            "model": spec.model.name,
            "method": spec.method,
            "lambda": spec.infection_rate,
            "mu": spec.healing_rate,
            "seed": self.spec.seed,
            **result.summary.row(),
            "point_seed": spec.seed,
        }
        if len(network.layer_names) > 1:
            summary["eta"] = spec.interlayer_rate
        if is_sandpile(spec.model):
            summary["grains"] = grains_at(spec.infection_rate, network.vertices)
        if spec.model.uses("alpha"):
            summary["alpha"] = spec.waning_rate
        for name in map(column_of, spec.model.group_options):
            if (value := getattr(self.spec, name)) is not None:
                summary[name] = value
        laws = {"recovery_time": spec.recovery_law, "transmission_time": spec.transmission_law}
        summary |= {name: str(law) for name, law in laws.items() if law}
        summary |= cell_of(key.variant)
        if key.size:
            summary["size"] = key.size
        summary.update(sample=key.sample, vertices=network.vertices, qsim_version=__version__)
        summary["engine"] = result.engine
        point = Point(plain(summary), result.arrays, network, result.warnings, *self._limits(task))
        precision = None if self.spec.chooses_precision else self.spec.precision
        self._store.add_point(
            replace(point, precision=precision, variant=key.variant), result.chains
        )
        self._resumed.pop(key, None)
        self._display.end(key)

    def fail(self, task: Task, error: Exception) -> None:
        """Note a point's failure, or have the point start anew if its stored state was damaged.

        A failure to write concerns every point, and is raised.
        """
        if isinstance(error, WriteError):
            raise error
        self._store.check_hold()
        self._display.end(task.key)
        self._resumed.pop(task.key, None)
        if isinstance(error, Damaged) and task.key.network not in self._networks.unbuildable:
            if self._store.distrust_checkpoint(task.key):
                return  # `run` starts the point anew
            if task.key in self._continued - self._anew:
                warn(f"the stored chains of {task.key} are damaged; it starts anew")
                self._anew.add(task.key)
                return
        # The error's traceback would keep the kernel's arrays alive.
        self.failures[task.key] = error.with_traceback(None)
        if self.spec.command != "run":
            warn(f"{task.key} failed: {_reason(error)}")


def _store_for(spec: Spec) -> Store:
    if spec.output:
        return FileStore(spec, spec.output)
    is_interactive = hasattr(sys, "ps1")  # Python's prompt and IPython both set it
    return InteractiveStore(spec) if is_interactive else Store(spec)


def executor_for(spec: Spec) -> AbstractContextManager[Executor]:
    """Return an executor for the cluster that `spec` names, or else for this machine's cores."""
    if not spec.scheduler:
        return nullcontext(LocalExecutor(spec.jobs))
    from qscli.studies.cluster import DaskExecutor

    return DaskExecutor(spec.scheduler, spec.quiet)


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    return str(error) if isinstance(error, QsimError) else repr(error)
