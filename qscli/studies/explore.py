"""Simulates the curves of a sweep or fss, at the given rates or at those that searches choose."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from qscli.config import varying
from qscli.config.spec import Spec
from qscli.resources import available_memory
from qscli.studies import plan
from qscli.studies.executor import Executor, Task
from qscli.studies.guesses import Guesses
from qscli.studies.loop_search import LoopSearch
from qscli.studies.runner import Runner, executor_for
from qscli.studies.scales import NoThreshold, Scales
from qscli.studies.search import Search
from qscli.studies.search_effort import Effort, neighbours_of
from qscli.terminal import warn
from qscli.types.keys import CurveKey, NetworkKey, PointKey
from qscli.types.network import Network
from qscli.types.results import Point

# The share of the available memory for the networks that are searched side by side.
_HELD_MEMORY = 0.25


class Explorer(Runner):
    """A runner that follows searches, and gives each point the effort that its search asks for."""

    def __init__(self, spec: Spec, executor: Executor) -> None:
        super().__init__(spec, executor)
        self._efforts: dict[PointKey, Effort] = {}
        self._searches: dict[CurveKey, Search] = {}

    def _task(self, key: PointKey) -> Task:
        """Return a point's task with its search's effort. The user's lengths and limits prevail."""
        effort, spec = self._efforts.get(key), plan.point_spec(self.spec, key)
        if effort is None or not self.spec.chooses_precision:
            return Task(key, spec)
        spec = replace(
            spec,
            precision=effort.precision,
            if_slow=effort.if_slow,
            if_expensive=effort.if_expensive,
        )
        if effort.p_rep and not self.spec.given("p-rep"):
            spec = replace(spec, p_rep=effort.p_rep)
        if spec.max_events:
            spec = replace(spec, if_slow=effort.if_slow._replace(max_events=0))
        elif spec.t_relax is None:  # a given relaxation may need more than the search's limit
            spec = replace(spec, max_events=effort.max_events)
        search = self._searches.get(key.curve)
        return Task(key, spec, neighbours_of(spec.infection_rate, search.points if search else {}))

    def run_with(self, efforts: dict[PointKey, Effort]) -> dict[PointKey, Point]:
        """Return the points for these keys, each simulated with its effort if need be."""
        self._efforts = efforts
        return self.run(efforts)

    def explore(self, goal: str | None = None) -> list[Point]:
        """Simulate the study and return its points. With a `goal` ("first", "last" or "highest"),
        the searches measure only that peak."""
        if self.spec.lambdas:
            return list(self.run(self.grid()).values())
        points: dict[CurveKey, list[Point]] = {}
        guesses = Guesses(goal)
        for curves in self._groups():
            searches, scales = {}, self._scales(curves)
            for curve, curve_scales in scales.items():
                points[curve] = self._completed(curve)
                if not points[curve]:
                    kind = LoopSearch if curve_scales.may_be_bistable else Search
                    searches[curve] = kind(curve_scales, goal, guesses.of(curve, curve_scales))
            self._follow(searches)
            points |= {curve: list(search.points.values()) for curve, search in searches.items()}
            for curve, curve_scales in scales.items():
                guesses.note(curve, curve_scales, points[curve])
            # An earlier search at another precision may have gone another way.
            self.run(key for key in self._store.points if key.curve in searches)
        return [point for curve_points in points.values() for point in curve_points]

    def _scales(self, curves: dict[CurveKey, Network]) -> dict[CurveKey, Scales]:
        """Return the mean-field scales of each curve.

        A value of --vary at which the network has no threshold is left out with a warning. If that
        would leave no value at all, it is an error.
        """
        found: dict[NetworkKey, Scales] = {}
        for curve, network in {c._replace(method=""): built for c, built in curves.items()}.items():
            try:
                found[curve.network] = Scales.of(network, varying.at(self.spec, curve.variant))
            except NoThreshold as error:
                if not (curve.variant and curve.variant.changes_network):
                    raise
                if curve[1:] == plan.curve_keys(self.spec)[-1][1:] and not self._store.points:
                    raise
                warn(f"{curve.variant} is left out: {str(error).partition(';')[0]}")
        return {curve: found[curve.network] for curve in curves if curve.network in found}

    def _completed(self, curve: CurveKey) -> list[Point]:
        """Return the stored points of a curve of --vary that is complete, or else nothing.

        Such a curve is not searched again. With a guess from a newly added value, its search would
        choose other rates and only repeat the work.
        """
        keys = [key for key in self._store.completed if key.curve == curve] if curve.variant else []
        return [] if any(map(self._is_needed, keys)) else [self._store.points[key] for key in keys]

    def _groups(self) -> Iterator[dict[CurveKey, Network]]:
        """Yield the curves in groups that are searched side by side, each curve with its network.

        A group has one size and one value of --vary. It is just large enough to keep the cores
        busy, as far as memory allows.
        """
        group: dict[CurveKey, Network] = {}
        for curve in plan.curve_keys(self.spec):
            if not group:
                room = _HELD_MEMORY * available_memory()
            group[curve] = self.network(curve.network)
            if curve.method != self.spec.methods[-1]:
                continue
            full = (len(group) / len(self.spec.methods) + 1) * group[curve].nbytes > room
            busy = len(group) >= 2 * self._executor.slots
            if busy or full or curve.sample == self.spec.samples - 1:
                yield group
                group.clear()

    def _follow(self, searches: dict[CurveKey, Search]) -> None:
        """Run the next batch of every search together, until no search has another batch."""
        self._searches = searches
        steps = {curve: search.steps() for curve, search in searches.items()}
        batches = {curve: next(step) for curve, step in steps.items()}
        while batches:
            efforts = {
                plan.point_key(curve, rate): effort
                for curve, batch in batches.items()
                for rate, effort in batch.items()
            }
            points = self.run_with(efforts)
            for curve in list(batches):
                finished = [point for key, point in points.items() if key.curve == curve]
                try:
                    batches[curve] = steps[curve].send(finished)
                except StopIteration:
                    del batches[curve]


@contextmanager
def exploring(spec: Spec) -> Iterator[Explorer]:
    """Open an Explorer, with the executor that `spec` asks for, for a `with` block."""
    with executor_for(spec) as executor:
        explorer = Explorer(spec, executor)
        with explorer:
            yield explorer
