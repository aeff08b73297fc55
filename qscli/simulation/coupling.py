"""Coupled trials, which find the regions whose activity switches on and off slowly.

A trial runs two chains on the same random events: an upper one from every site infected, and a
lower one from a single site. Under SIS any other start lies between them (Propp and Wilson, Random
Structures and Algorithms 9, 223, 1996). So a place where they go on differing is a place where a
chain remembers its start. The difference is measured in windows of doubling length. A connected
part of the difference that keeps its size from one window to the next is a slow region, whereas the
decay of the start and a critical fluctuation shrink.
"""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from qscli._core.kernel import Kernel
from qscli.simulation.methods import COUPLED, make_kernel
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Arrays, Below, Folders, Sites, from_array, to_array
from qscli.types.orders import Couple
from qscli.types.point_spec import PointSpec
from qscli.types.records import SlowRegion, TrialsRecord, long_waits
from qscli.types.sums import Work

# These thresholds are choices, unless a reason is given.
_CORE = 0.05  # a site with less than this share of the busiest site's count connects no others
_CANDIDATES = 6  # this many of a window's busiest connected parts are followed into the next
_MOST_REGIONS = 64
_LARGE = 50  # infected sites; among larger regions, the longest-lived are the likeliest to matter
# A slow region keeps this share of its size from one window to the next. A critical decay as 1 / t
# keeps 0.5, and a critical decay on a plane keeps 0.73.
_PLATEAU = 0.8
_SMALLEST = 1.5  # a part with fewer infected sites on average is no region
_ALIKE = 0.6  # two sightings are of one region if their sites and their sizes agree this far
# A region that has been sighted goes on while it keeps this share of its size. If it has done so
# in the window up to t and not in the next, it has lasted 0.7 t to 1.4 t.
_GOES_ON = 0.4
# Every other trial begins in one of the _HOMES longest-lived regions, from its _SEEDS busiest
# sites.
_HOMES, _SEEDS = 2, 8
# Once this many trials in a row have met, every region counts as having ended. Under 1 in 250 such
# rows miss a start that 3 in 10 sites would give.
_MEETINGS = 32
_LONGEST_TRIAL = 0.25  # the share of the steps after which a trial makes way for another


@dataclass
class _Sightings:
    """What the trials have seen of one region. A checkpoint stores the fields by name."""

    mean_active: float
    longest: float  # the end of the window that the region's sites and size were taken from
    seen_until: float = 0.0  # the end of its last sighting in the present trial, or 0
    # How long the region lasted in each earlier trial, and whether it ended: see long_waits.
    waits: list[list[float]] = field(default_factory=list)

    def close_trial(self, window: list[float] | None) -> None:
        """Record how long the region lasted in the present trial, and whether it ended. `window` is
        the open window, or None if the chains have met."""
        if self.seen_until:
            self.waits.append([self.seen_until, not (window and self.seen_until == window[0])])
        self.seen_until = 0.0


@dataclass
class _Status:
    """How far the trials have got. A checkpoint stores the fields by name."""

    trials: int = 0
    steps: int = 0  # the steps of the trials that have ended
    all_steps: int = 0
    seconds: float = 0.0
    window: list[float] = field(default_factory=list)  # the start and the end of the open window
    candidates: list[float] = field(default_factory=list)  # their mean activity, a window ago
    next_region: int = 0
    meetings: int = 0  # the trials whose chains have met since the last trial that was given up


def first_window(sites: int) -> float:
    """Return the duration of a trial's first window, in lifetimes of an infection.

    On a large network a shorter window would hold most of the sites. No chain on such a network is
    so short that a region which lasts as briefly could matter.
    """
    return float(np.clip(sites / 1000, 2, 32))


class Trials:
    """The coupled trials that carry out one `Couple` order, from scratch or a saved `state`."""

    def __init__(
        self, sites: SiteOrder, spec: PointSpec, order: Couple, state: Arrays | None = None
    ) -> None:
        self._sites, self._order = sites, order
        self._spec = replace(spec, method="rbc")  # a trial has ended before any rule is needed
        self._rates = rates_of(sites, spec, coupled=True)
        self._kernel: Kernel | None = None
        self._status = _Status()
        self._candidates: list[Sites] = []
        self._regions: dict[int, tuple[Sites, _Sightings]] = {}
        if state is not None:
            self._status, self._regions = _read(state)
            count = len(self._status.candidates)
            self._candidates = [state[f"candidates/{index}"] for index in range(count)]
            if self._status.window:
                self._kernel = make_kernel(sites, self._rates, self._spec, Below(state, "kernel"))

    @property
    def done(self) -> bool:
        """Whether the trials, the steps or the seconds of the order are used up."""
        status, order = self._status, self._order
        return (
            status.trials >= order.trials
            or status.all_steps >= order.steps
            or status.seconds >= order.seconds
        )

    def step(self, steps: int) -> bool:
        """Take at most `steps` steps, then do what is due. Return whether all were taken."""
        status, kernel = self._status, self._kernel or self._begin()
        allowed = min(steps, self._order.steps - status.all_steps)
        arrived = kernel.advance(allowed, status.window[1] / self._rates.tick)
        status.all_steps = status.steps + kernel.steps
        if kernel.met:
            self._end(met=True)
        elif arrived:
            self._close_window(kernel)
            # A region that stays for good must not hide what other seeds would show. But until
            # one has been seen, a new trial would only repeat the start.
            seen = any(sightings.seen_until for _, sightings in self._regions.values())
            if seen and kernel.steps >= _LONGEST_TRIAL * self._order.steps:
                self._end(met=False)
        return allowed == steps and not (arrived or kernel.met)

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the work of the trials."""
        self._status.seconds += seconds

    def progress(self) -> None:
        """Return None, since a probe reports no progress."""

    def state(self) -> Arrays:
        """Return the arrays from which the trials can resume."""
        sightings = {number: asdict(seen) for number, (_, seen) in self._regions.items()}
        return Folders(
            {
                "": {"status": to_array(asdict(self._status)), "sightings": to_array(sightings)},
                "regions": {str(number): sites for number, (sites, _) in self._regions.items()},
                "candidates": {str(index): sites for index, sites in enumerate(self._candidates)},
                "kernel": self._kernel.state() if self._kernel else {},
            }
        )

    def _begin(self) -> Kernel:
        stream = (COUPLED, self._status.trials)
        self._kernel = make_kernel(self._sites, self._rates, self._spec, stream=stream)
        # A random site mostly lies in the largest region, which would then never be the difference.
        # So every other trial begins in one of the longest-lived regions so far.
        lasting = sorted(self._regions.values(), key=lambda region: -region[1].longest)[:_HOMES]
        turn, odd = divmod(self._status.trials, 2)
        self._kernel.couple(lasting[turn % len(lasting)][0][:_SEEDS] if odd and lasting else None)
        self._status.window = [0.0, first_window(self._sites.sites) / self._spec.recovery_rate]
        return self._kernel

    def _end(self, met: bool) -> None:
        status = self._status
        status.meetings = status.meetings + 1 if met else 0
        for _, seen in self._regions.values():
            seen.close_trial(None if met else status.window)
            if status.meetings == _MEETINGS:  # whatever outlasted an earlier trial, it does end
                max(seen.waits)[1] = True
        status.trials, status.steps = status.trials + 1, status.all_steps
        status.window, status.candidates = [], []
        self._kernel, self._candidates = None, []

    def _close_window(self, kernel: Kernel) -> None:
        status, counts = self._status, kernel.difference_counts()
        start, end = status.window
        if start:  # the first window holds the healing of every site
            self._look(kernel, counts, start, end)
        else:
            kernel.forget_histogram(kernel.clock)
        status.window = [end, 2 * end]
        counts[:] = 0

    def _look(self, kernel: Kernel, counts: Sites, start: float, end: float) -> None:
        """Update the known regions and the candidates from the difference `counts` of a window."""
        status, lifetimes = self._status, (end - start) * self._spec.recovery_rate
        # The sites of a vertex belong together if they infect each other as neighbours do.
        across = 2 * self._spec.interlayer_rate >= self._spec.infection_rate
        labels = kernel.clusters(counts, max(int(_CORE * counts.max()), 2), across)
        labelled = np.flatnonzero(labels).astype(np.uint32)
        totals = np.bincount(labels[labelled], counts[labelled], minlength=1)

        def is_piece(sites: Sites) -> bool:
            """Whether the sites are only a piece of a larger connected part. A short window cuts a
            large active area into pieces, which longer windows join."""
            return bool(_ALIKE * totals[labels[sites[0]]] > counts[sites].sum())

        for number, (sites, seen) in list(self._regions.items()):
            least = _GOES_ON * seen.mean_active * lifetimes
            if seen.seen_until == start and counts[sites].sum() > least:
                seen.seen_until = 0.0 if is_piece(sites) else end
                if not (seen.seen_until or seen.waits):
                    del self._regions[number]
        for sites, before in zip(self._candidates, status.candidates, strict=True):
            sites = sites[np.argsort(-counts[sites].astype(np.int64), kind="stable")]
            mean_active = int(counts[sites].sum()) / lifetimes
            if mean_active >= max(_PLATEAU * before, _SMALLEST) and not is_piece(sites):
                self._sight(sites, counts[sites], mean_active, end)
        busiest = [n for n in np.argsort(-totals, kind="stable")[:_CANDIDATES] if totals[n]]
        self._candidates = [labelled[labels[labelled] == label] for label in busiest]
        status.candidates = (totals[busiest] / lifetimes).tolist()

    def _sight(self, sites: Sites, counts: Sites, mean_active: float, until: float) -> None:
        """Record a sighting, of a known region if one is alike, and otherwise of a new region."""
        for number, (known, seen) in self._regions.items():
            alike = _ALIKE < mean_active / seen.mean_active < 1 / _ALIKE
            if alike and counts[np.isin(sites, known)].sum() > _ALIKE * counts.sum():
                seen.seen_until = until
                if until > seen.longest:
                    seen.mean_active, seen.longest = mean_active, until
                    self._regions[number] = sites, seen
                return
        self._regions[self._status.next_region] = (
            sites,
            _Sightings(mean_active, until, seen_until=until),
        )
        self._status.next_region += 1
        if len(self._regions) > _MOST_REGIONS:
            weights = {
                n: min(s.mean_active, _LARGE) ** 2 * s.longest
                for n, (_, s) in self._regions.items()
            }
            del self._regions[min(weights, key=weights.__getitem__)]


def trials_record(state: Arrays) -> TrialsRecord:
    """Return the slow regions that the trials in a saved state have found."""
    status, regions = _read(state)
    found = {}
    for number, (sites, seen) in regions.items():
        seen.close_trial(status.window)
        found[number] = SlowRegion(*long_waits(seen.waits), sites, seen.mean_active)
    return TrialsRecord(found, status.trials)


def trials_work(state: Arrays) -> Work:
    """Return the work that the trials in a saved state have done."""
    status = from_array(state["status"])
    return Work(status["all_steps"], status["all_steps"], status["seconds"])


def _sightings(stored: dict[str, Any]) -> _Sightings:
    """Read stored sightings. A checkpoint of release 0.2.0 has only the sum of the waits, and the
    number of them that ended."""
    if "waits" not in stored:
        count, exposure = max(stored["endings"], 1), stored["exposure"]
        stored["waits"] = [[exposure / count, stored["endings"] > 0]] * count * (exposure > 0)
    return _Sightings(*(stored[entry.name] for entry in fields(_Sightings)))


def _read(state: Arrays) -> tuple[_Status, dict[int, tuple[Sites, _Sightings]]]:
    regions = {
        int(number): (state[f"regions/{number}"], _sightings(seen))
        for number, seen in from_array(state["sightings"]).items()
    }
    status = from_array(state["status"])
    status.pop("time", None)  # of release 0.2.0
    return _Status(**status), regions
