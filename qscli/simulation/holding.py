"""A chain that is held in one state of a slow region, and measures the rate of leaving it.

The two states and the two rates give the same averages as waiting for the switches, which can
take thousands of times as long. The rates come from the kernel's Splitter.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import FARTHEST, Kernel, Splitter
from qscli.simulation.classes import Rates
from qscli.simulation.methods import COPIES, make_kernel
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Arrays, Below, Folders, Sites
from qscli.types.orders import Hold
from qscli.types.point_spec import PointSpec

_LEVELS = 48  # between the two states, at most
_ON = 0.9  # of a region's mean activity: it is on from here
_LOOKS = 20  # at each of the runs that show what is usual while it is off
_RUNS = 3
_PATIENCE = 20  # settling times, and at least this many parts of the time so far


def _falling_levels(on: float, off: int) -> NDArray[np.uint8]:
    """For Splitter: level 0 from `on` infected sites upwards, and the top at `off`."""
    on = max(math.ceil(on), off + 1)
    level = np.ceil((on - np.arange(-FARTHEST, on + 1)) / max((on - off) / _LEVELS, 1))
    level[: FARTHEST + off + 1] = level[FARTHEST + off + 1] + 1
    return level.astype(np.uint8)


def _rising_levels(usual: int, on: float) -> NDArray[np.uint8]:
    """Level 0 up to the coordinate `usual`, then one for each edge nearer, and the top at `on`."""
    off = max(usual, 0)
    coordinate = np.arange(-FARTHEST, max(math.ceil(on), off + 1) + 1)
    level = np.maximum(np.minimum(coordinate, -1) - usual, 0)
    level = level + np.ceil(np.maximum(coordinate - off, 0) / max((on - off) / _LEVELS, 1))
    level[-1] = level[-2] + 1
    return level.astype(np.uint8)


def switched(infected: Sites, region: Sites, on: bool) -> Sites:
    """The same configuration, with all of the region infected or none. It is never empty."""
    rest = infected[~np.isin(infected, region)]
    sites = np.sort(np.concatenate([rest, region]) if on else rest)
    return sites if len(sites) else infected[:1]


class Holder:
    def __init__(
        self,
        sites: SiteOrder,
        rates: Rates,
        spec: PointSpec,
        hold: Hold,
        kernel: Kernel,
        stream: int,
        state: Arrays | None = None,
    ) -> None:
        self._kernel, self._hold, self._settling = kernel, hold, hold.settling / rates.tick
        distance = kernel.distances(hold.sites, 1 if hold.on else FARTHEST)
        spec = replace(spec, method="rbc")  # a copy that dies out has ended
        if state is None:
            start = switched(kernel.infected_sites(), hold.sites, on=False)
            self.copy = make_kernel(sites, rates, spec, start=start, stream=(COPIES, stream))
            self._usual = min(self._usual_while_off(start, distance) for _ in range(_RUNS))
            self._put_back()
        else:
            self.copy = make_kernel(sites, rates, spec, Below(state, "copy"))
            self._usual = int(state["usual"])
        off = max(self._usual, 0)
        on = off + _ON * hold.mean_active
        levels = _falling_levels(on, off) if hold.on else _rising_levels(self._usual, on)
        saved = None if state is None else Below(state, "splitter")
        self.splitter = Splitter(kernel, self.copy, distance, levels, int(on + off) // 2, saved)
        if state is None:
            self.allow_for(0.0)

    def advance(self, steps: int, deadline: float) -> bool:
        self.splitter.advance(steps, deadline)
        return self._kernel.clock >= deadline

    def put_back_if_switched(self) -> None:
        if self.splitter.switched:
            self.splitter.switched = False
            self._put_back()

    def allow_for(self, ticks: float) -> None:
        """A chain that has lasted so long can afford copies that take longer."""
        self.splitter.patience = max(_PATIENCE * self._settling, ticks / _PATIENCE)

    def state(self) -> Arrays:
        own = {"usual": np.array(self._usual)}
        return Folders({"": own, "copy": self.copy.state(), "splitter": self.splitter.state()})

    def _put_back(self) -> None:
        hold, kernel = self._hold, self._kernel
        kernel.set_infected(switched(kernel.infected_sites(), hold.sites, hold.on))

    def _usual_while_off(self, start: Sites, distance: NDArray[np.uint8]) -> int:
        """The median coordinate. The region might ignite in one run, but hardly in all."""
        self.copy.set_infected(start)
        coordinates = []
        for _ in range(_LOOKS):
            self.copy.advance(1 << 62, self.copy.clock + self._settling / _LOOKS)
            distances = distance[self.copy.infected_sites()]
            coordinates.append(np.count_nonzero(distances == 0) or -int(distances.min()))
        return int(sorted(coordinates)[_LOOKS // 2])
