"""The probe of extinction, which bounds the chance that an activity dies out.

The probe first watches the activity, and then pushes n down to 0 by multilevel splitting, which is
called the descent. It runs in one go, without checkpoints.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qscli._core.kernel import Kernel
from qscli.simulation.methods import EXTINGUISHED, make_kernel
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Arrays, Sites, to_array
from qscli.types.orders import Extinguish
from qscli.types.point_spec import PointSpec
from qscli.types.records import ExtinctionRecord
from qscli.types.sums import Histogram, Work

# These constants are choices, unless a reason is given.
# The shares of the order's steps for relaxing and for watching. The descent comes on top.
_RELAXING, _WATCHING = 0.1, 0.5
_STEPS_PER_SEED = 1000  # a confined region begins with at most one infected site per so many steps
_LOOKS = 64  # the number of configurations that are saved while watching
_POOL = 16  # a descent begins from this many of them, whose n lies just below the median
_LEVELS = 40  # the most levels of n in a descent
_HUB_SHARE = 3  # a hub is next to at least one in so many of the sites
# For a descent without such a hub and with one: the tries that have to reach each level, and the
# limit on the steps as a multiple of the order's.
_EFFORT = {False: (8, 1), True: (64, 16)}
# The bound lies this many standard errors above the logarithm of the estimated chance. Common
# ancestors make the true standard error twice as large as the computed one.
_SAFETY = 5


class _Configuration(NamedTuple):
    """A saved configuration of the kernel, from which a try can begin."""

    infected: int
    sites: Sites
    states: Sites


def _configuration(kernel: Kernel) -> _Configuration:
    return _Configuration(kernel.infected, *kernel.configuration())


def extinguish(sites: SiteOrder, spec: PointSpec, order: Extinguish) -> Arrays:
    """Run a probe of extinction, and return the arrays that `extinction_record` reads."""
    rates, stream = rates_of(sites, spec), (EXTINGUISHED, int(order.sites[0]), 0)
    # Under RBC a region that has died out would lie dormant, and look like a smaller one.
    spec = replace(spec, method="rat")
    kernel = make_kernel(sites, rates, spec, start=order.sites, stream=stream)
    if order.confined:
        kernel.confine()
        # A large region would take all the steps to come down from being wholly infected.
        if len(order.sites) > (most := order.steps // _STEPS_PER_SEED):
            kernel.set_infected(order.sites[:most])
    kernel.advance(int(_RELAXING * order.steps), math.inf)
    kernel.forget_histogram(kernel.clock)
    looks = []
    for _ in range(_LOOKS):
        kernel.advance(int(_WATCHING * order.steps / _LOOKS), math.inf)
        looks.append(_configuration(kernel))
    first, ticks = kernel.drain_histogram(kernel.clock)
    absorptions = kernel.absorptions
    looks.sort(key=lambda look: look.infected)
    usual = looks[_LOOKS // 2].infected
    chance = 1.0
    if not absorptions:
        # Only a hub's activity can collapse at a stroke. Elsewhere a descent that does not get to
        # the end shows just that there is no quick way down.
        run = np.searchsorted(sites.run_end, order.sites.min(), side="right")
        hub = _HUB_SHARE * sites.run_degree[run] > len(order.sites)
        descendants, times = _EFFORT[bool(hub)]
        pool = looks[_LOOKS // 2 - _POOL : _LOOKS // 2]
        last_step = min(kernel.steps + times * order.steps, order.most_steps)
        chance, complete = _descend(kernel, pool, usual, descendants, last_step)
        chance *= bool(complete or hub)
    return {
        "status": to_array({"work": Work(kernel.steps, kernel.steps)}),
        "integers": np.array([len(order.sites), first, absorptions]),
        "time": ticks * rates.tick,
        "descent": np.array(chance),
    }


def _descend(
    kernel: Kernel, pool: list[_Configuration], usual: int, descendants: int, last_step: float
) -> tuple[float, bool]:
    """Return a bound on the chance that a dip from `pool` dies out before n is back at `usual`, and
    whether the descent reached n = 0.

    Each level is tried from the configurations that have reached the level above, and the chances
    of the levels are multiplied. If the steps run out, the bound is on the chance of getting so
    far.
    """
    log_chance = variance = 0.0
    for level in np.unique(np.linspace(0, usual, _LEVELS, endpoint=False, dtype=int))[::-1]:
        reached: list[_Configuration] = []
        tries = 0
        while len(reached) < descendants and kernel.steps < last_step:
            for start in pool:  # each equally often
                if (end := _fall(kernel, start, level, usual, last_step)) is not None:
                    reached.append(end)
            tries += len(pool)
        if len(reached) < descendants or any(end.infected > level for end in reached):
            break
        log_chance += math.log(len(reached) / tries)
        variance += 1 / len(reached) - 1 / tries
        pool = reached
    complete = not any(end.infected for end in pool)
    return min(math.exp(log_chance + _SAFETY * math.sqrt(variance)), 1.0), complete


def _fall(
    kernel: Kernel, start: _Configuration, level: int, usual: int, last_step: float
) -> _Configuration | None:
    """Run from `start`, and return the configuration in which n is down to `level` or the steps
    have run out. Return None if n gets above `usual` first."""
    if start.infected <= level:
        return start
    kernel.set_configuration(start.sites, start.states)
    before = kernel.absorptions
    while level < kernel.infected <= usual and kernel.absorptions == before:
        if (left := last_step - kernel.steps) < 1:
            break
        kernel.advance(int(min(2 + usual // 6, left)), math.inf)
    if kernel.absorptions > before:
        return start._replace(infected=0)
    return _configuration(kernel) if kernel.infected <= usual else None


def extinction_record(state: Arrays) -> ExtinctionRecord:
    """Return the record of a probe from the arrays that `extinguish` gave."""
    sites, first, absorptions = state["integers"].tolist()
    histogram = Histogram(first, state["time"])
    return ExtinctionRecord(sites, histogram, absorptions, float(state["descent"]))
