"""Simulates the curves of a sweep or fss: at the given rates, or wherever their searches lead."""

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

_HELD_MEMORY = 0.25  # share of the available memory for networks that are searched side by side


class Explorer(Runner):
    """A runner whose points may each have an effort of their own."""

    def __init__(self, spec: Spec, executor: Executor) -> None:
        super().__init__(spec, executor)
        self._efforts: dict[PointKey, Effort] = {}
        self._searches: dict[CurveKey, Search] = {}

    def _task(self, key: PointKey) -> Task:
        """Lengths and limits that the user gave stand."""
        effort, spec = self._efforts.get(key), plan.point_spec(self.spec, key)
        if effort is None or not self.spec.chooses_precision:
            return Task(key, spec)
        spec = replace(
            spec, precision=effort.precision, if_slow=effort.if_slow, if_dear=effort.if_dear
        )
        if effort.p_rep and not self.spec.given("p-rep"):
            spec = replace(spec, p_rep=effort.p_rep)
        if spec.max_events:
            spec = replace(spec, if_slow=effort.if_slow._replace(max_events=0))
        elif spec.t_relax is None:  # a given one may need more events than any bound of ours
            spec = replace(spec, max_events=effort.max_events)
        search = self._searches.get(key.curve)
        return Task(key, spec, neighbours_of(spec.infection_rate, search.points if search else {}))

    def run_with(self, efforts: dict[PointKey, Effort]) -> dict[PointKey, Point]:
        self._efforts = efforts
        return self.run(efforts)

    def explore(self, goal: str | None = None) -> list[Point]:
        """Every point of the study; with a goal, only those needed to measure that peak."""
        if self.spec.lambdas:
            return list(self.run(plan.grid(self.spec)).values())
        points: dict[CurveKey, list[Point]] = {}
        guesses = Guesses(goal)
        for curves in self._groups():
            searches, scales = {}, self._scales(curves)
            for curve, own in scales.items():
                points[curve] = self._completed(curve)
                if not points[curve]:
                    kind = LoopSearch if own.may_be_bistable else Search
                    searches[curve] = kind(own, goal, guesses.of(curve, own))
            self._follow(searches)
            points |= {curve: list(own.points.values()) for curve, own in searches.items()}
            for curve, own in scales.items():
                guesses.note(curve, own, points[curve])
            # An earlier search at another precision may have gone another way.
            self.run(key for key in self._store.points if key.curve in searches)
        return [point for own in points.values() for point in own]

    def _scales(self, curves: dict[CurveKey, Network]) -> dict[CurveKey, Scales]:
        """A value of --vary without any threshold is left out, unless every one has been."""
        found: dict[NetworkKey, Scales] = {}
        for curve, network in {c._replace(method=""): own for c, own in curves.items()}.items():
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
        """Of a value that the output holds. Beside a new neighbour, its search would go another
        way and only repeat that work."""
        keys = [key for key in self._store.completed if key.curve == curve] if curve.variant else []
        return [] if any(map(self._is_needed, keys)) else [self._store.points[key] for key in keys]

    def _groups(self) -> Iterator[dict[CurveKey, Network]]:
        """Networks of one size, enough to keep the cores busy, held until their searches end."""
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
        """Runs the next batch of every search together, until none has another."""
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
                own = [point for key, point in points.items() if key.curve == curve]
                try:
                    batches[curve] = steps[curve].send(own)
                except StopIteration:
                    del batches[curve]


@contextmanager
def exploring(spec: Spec) -> Iterator[Explorer]:
    with executor_for(spec) as executor:
        explorer = Explorer(spec, executor)
        with explorer:
            yield explorer
