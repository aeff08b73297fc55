"""Trips, which find how long a lone site can stay away from where a point's activity is.

Under a rule that restarts from one site, that site can lie dormant for ages, or light a region that
the chains have never been in. A trip is a chain under that rule. It begins with one random site,
and ends once the busiest site of the point has been infected.
"""

import math
from dataclasses import asdict, dataclass, field

import numpy as np

from qscli.simulation.methods import TRIPS, make_kernel, seed_words
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Arrays, Below, Folders, Sites, from_array, to_array
from qscli.types.orders import Travel
from qscli.types.point_spec import PointSpec
from qscli.types.records import TripsRecord, long_waits
from qscli.types.sums import TIME, Histogram, Work

# The probe is done once this many trips have ended. All of them miss a given twentieth of the sites
# in one run of 25. A trip that takes over 1 / _TRIPS of the steps makes way for the next.
_TRIPS = 64
# Whether a trip has ended is checked whenever its steps have grown by a share 1 / _LOOKS.
_LOOKS = 4


@dataclass
class _Status:
    """How far the trips have got. A checkpoint stores the fields by name."""

    # The duration of each trip so far, and whether it ended: see long_waits.
    waits: list[list[float]] = field(default_factory=list)
    began: float = 0.0  # the time of the present trip's start
    first_step: int = 0  # the count of steps at that time
    next_look: int = 1
    # TIME to TIME_AT_ONE of all trips, up to the last check.
    sums: list[float] = field(default_factory=lambda: [0.0] * 4)
    work: list[float] = field(default_factory=lambda: list(Work()))

    def close_trip(self, ended: bool) -> None:
        self.waits.append([self.sums[TIME] - self.began, ended])
        self.began = self.sums[TIME]


class Trips:
    """The trips that carry out one `Travel` order, from scratch or from a saved `state`."""

    def __init__(
        self, sites: SiteOrder, spec: PointSpec, order: Travel, state: Arrays | None = None
    ) -> None:
        rates = rates_of(sites, spec)
        self._spec, self._sites, self._order, self._tick = spec, sites.sites, order, rates.tick
        self._status = _Status() if state is None else _Status(**from_array(state["status"]))
        saved = None if state is None else Below(state, "kernel")
        start = self._origin()
        self._kernel = make_kernel(sites, rates, spec, saved, start=start, stream=(TRIPS, 0))
        self._kernel.tallying = True

    @property
    def done(self) -> bool:
        """Whether enough trips have ended, or the steps or seconds of the order are used up."""
        (_, steps, seconds), order = self._status.work, self._order
        endings = sum(ended for _, ended in self._status.waits)
        return endings >= _TRIPS or steps >= order.steps or seconds >= order.seconds

    def step(self, steps: int) -> bool:
        """Take at most `steps` steps, then do what is due. Return whether all were taken."""
        status, kernel = self._status, self._kernel
        allowed = min(steps, min(status.next_look, self._order.steps) - kernel.steps)
        kernel.advance(allowed, math.inf)
        status.work[:2] = kernel.steps, kernel.steps
        if kernel.steps >= status.next_look:
            self._look()
        return allowed == steps

    def spend(self, seconds: float) -> None:
        """Add wall-clock time to the work of the trips."""
        self._status.work[2] += seconds

    def progress(self) -> None:
        """Return None, since a probe reports no progress."""

    def state(self) -> Arrays:
        """Return the arrays from which the trips can resume."""
        status = {"status": to_array(asdict(self._status))}
        return Folders({"": status, "kernel": self._kernel.state()})

    def _origin(self) -> Sites:
        words = seed_words(self._spec, (TRIPS, 1 + len(self._status.waits)), 1)
        return (words % self._sites).astype(np.uint32)

    def _look(self) -> None:
        status, kernel = self._status, self._kernel
        first, ticks = kernel.drain_histogram(kernel.clock)
        status.sums = np.add(status.sums, Histogram(first, ticks * self._tick).sums()).tolist()
        counts = kernel.healing_counts()
        home = self._order.home
        if counts[home] or _TRIPS * (kernel.steps - status.first_step) > self._order.steps:
            status.close_trip(ended=bool(counts[home]))
            status.first_step, counts[home] = kernel.steps, 0
            kernel.set_configuration(self._origin(), np.ones(1, np.uint32))
        status.next_look = kernel.steps + 1 + (kernel.steps - status.first_step) // _LOOKS


def trips_record(state: Arrays) -> TripsRecord | None:
    """Return the record of the trips in a saved state, or None if they have taken no time."""
    status = _Status(**from_array(state["status"]))
    status.close_trip(ended=False)
    sums = np.array(status.sums)
    return TripsRecord(*long_waits(status.waits), sums) if sums[TIME] else None
