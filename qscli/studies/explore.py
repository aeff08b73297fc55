"""Simulates the curves of a sweep or fss: at the given rates, or wherever their searches lead."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from qscli.analysis.peaks import choose, find_peaks
from qscli.config.spec import Spec
from qscli.resources import available_memory
from qscli.studies import plan
from qscli.studies.executor import Executor, Task
from qscli.studies.loop_search import LoopSearch
from qscli.studies.runner import Runner, executor_for
from qscli.studies.scales import Scales
from qscli.studies.search import Guess, Search
from qscli.studies.search_effort import Effort, neighbours_of
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.network import Network
from qscli.types.results import Point

_HELD_MEMORY = 0.25  # share of the available memory for networks that are searched side by side


class Explorer(Runner):
    """A runner whose points may each have an effort of their own."""

    def __init__(self, spec: Spec, executor: Executor) -> None:
        super().__init__(spec, executor)
        self._efforts: dict[PointKey, Effort] = {}
        self._searches: dict[tuple[NetworkKey, str], Search] = {}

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
        search = self._searches.get((key.network, key.method))
        return Task(key, spec, neighbours_of(spec.infection_rate, search.points if search else {}))

    def run_with(self, efforts: dict[PointKey, Effort]) -> dict[PointKey, Point]:
        self._efforts = efforts
        return self.run(efforts)

    def explore(self, goal: str | None = None) -> list[Point]:
        """Every point of the study; with a goal, only those needed to measure that peak."""
        if self.spec.lambdas:
            return list(self.run(plan.grid(self.spec)).values())
        points: list[Point] = []
        trails: dict[tuple[int, str], list[tuple[Scales, Guess]]] = {}
        for networks in self._groups():
            searches = {}
            for key in networks:
                scales = Scales.of(networks[key], self.spec)
                for method in self.spec.methods:
                    trail = trails.setdefault((key.sample, method), [])
                    kind = LoopSearch if scales.may_be_bistable else Search
                    searches[key, method] = kind(scales, goal, _predict(trail, scales, goal))
            self._follow(searches)
            for (key, method), search in searches.items():
                points += search.points.values()
                if goal and (peak := choose(find_peaks(search.curve), goal)):
                    trails[key.sample, method].append((search.scales, Guess(peak.rate, peak.width)))
            # An earlier search at another precision may have gone another way.
            self.run(key for key in self._store.points if (key.network, key.method) in searches)
        return points

    def _groups(self) -> Iterator[dict[NetworkKey, Network]]:
        """Networks of one size, enough to keep the cores busy, held until their searches end."""
        group: dict[NetworkKey, Network] = {}
        for key in plan.network_keys(self.spec):
            if not group:
                room = _HELD_MEMORY * available_memory()
            group[key] = self.network(key)
            size = group[key].nbytes
            busy = len(group) * len(self.spec.methods) >= 2 * self._executor.slots
            if busy or (len(group) + 1) * size > room or key.sample == self.spec.samples - 1:
                yield group
                group.clear()

    def _follow(self, searches: dict[tuple[NetworkKey, str], Search]) -> None:
        """Runs the next batch of every search together, until none has another."""
        self._searches = searches
        steps = {curve: search.steps() for curve, search in searches.items()}
        batches = {curve: next(step) for curve, step in steps.items()}
        while batches:
            efforts = {
                plan.point_key(method, rate, *network): effort
                for (network, method), batch in batches.items()
                for rate, effort in batch.items()
            }
            points = self.run_with(efforts)
            for curve in list(batches):
                own = [point for key, point in points.items() if (key.network, key.method) == curve]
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


def _predict(trail: list[tuple[Scales, Guess]], scales: Scales, goal: str | None) -> Guess | None:
    """Where a peak lies, from where the same sample of smaller sizes had it.

    Relative to its mean-field estimate a peak moves little and ever less, and it narrows. Which
    peak is the highest can change with the size, so that one is never predicted.
    """
    if not trail or goal not in ("first", "last"):
        return None

    def unit(of: Scales) -> float:
        return of.onset if goal == "first" else of.bulk

    before, peak = trail[-1]
    growth = scales.sites / before.sites
    ratio, drift = peak.rate / unit(before), 0.0
    if len(trail) > 1 and trail[-2][0].sites < before.sites:
        earlier, earlier_peak = trail[-2]
        change = math.log(ratio * unit(earlier) / earlier_peak.rate)
        drift = 0.4 * change * min(math.log(growth) / math.log(before.sites / earlier.sites), 1.5)
    rate = ratio * math.exp(drift) * unit(scales)
    return Guess(rate, rate * max(peak.width / peak.rate * growth**-0.25, abs(drift) / 2))
