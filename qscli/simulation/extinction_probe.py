"""The probe of extinction, which bounds the chance that an activity dies out.

The probe first watches the activity, and then pushes n down to 0 by multilevel splitting, which is
called the descent. It runs in one go, without checkpoints.
"""

import math
from dataclasses import replace

import numpy as np

from qscli._core.kernel import Splitter
from qscli.simulation.methods import EXTINGUISHED, make_kernel
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.splitting import HEIGHT, Pool, Stage, pairs_of
from qscli.types.arrays import Arrays, to_array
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
        looks.append(Pool.of(pairs_of(kernel), kernel.infected))
    first, ticks = kernel.drain_histogram(kernel.clock)
    absorptions = kernel.absorptions
    looks.sort(key=lambda look: look.mean(HEIGHT))
    usual = int(looks[_LOOKS // 2].mean(HEIGHT))
    chance = 1.0
    if not absorptions:
        # Only a hub's activity can collapse at a stroke. Elsewhere a descent that does not get to
        # the end shows just that there is no quick way down.
        run = np.searchsorted(sites.run_end, order.sites.min(), side="right")
        hub = _HUB_SHARE * sites.run_degree[run] > len(order.sites)
        descendants, times = _EFFORT[bool(hub)]
        pool = Pool.joined(looks[_LOOKS // 2 - _POOL : _LOOKS // 2])
        last_step = min(kernel.steps + times * order.steps, order.most_steps)
        counted = np.array([[state in spec.model.active for state in spec.model.numbered]], float)
        splitter = Splitter(kernel, np.ones(sites.sites, np.uint32), counted, 2 + usual // 6)
        last_step += kernel.taken - kernel.steps
        chance, complete = _descend(splitter, pool, usual, descendants, last_step)
        chance *= bool(complete or hub)
    return {
        "status": to_array({"work": Work(kernel.steps, kernel.steps)}),
        "integers": np.array([len(order.sites), first, absorptions]),
        "time": ticks * rates.tick,
        "descent": np.array(chance),
    }


def _descend(
    splitter: Splitter, pool: Pool, usual: int, descendants: int, last_step: float
) -> tuple[float, bool]:
    """Return a bound on the chance that a dip from `pool` dies out before n is back at `usual`, and
    whether the descent reached n = 0.

    Each level is tried from the configurations that have reached the level above, and the chances
    of the levels are multiplied. If the steps run out, the bound is on the chance of getting so
    far.
    """
    log_chance = variance = 0.0
    for level in np.unique(np.linspace(0, usual, _LEVELS, endpoint=False, dtype=int))[::-1]:
        stage = Stage([level], usual + 1, last_step=last_step)
        reached, tries = _reaching(splitter, stage, pool, descendants)
        if reached is None:
            break
        log_chance += math.log(reached.size / tries)
        variance += 1 / reached.size - 1 / tries
        pool = reached
    complete = bool((pool.rows[:, HEIGHT] < 0).all())
    return min(math.exp(log_chance + _SAFETY * math.sqrt(variance)), 1.0), complete


def _reaching(splitter: Splitter, stage: Stage, pool: Pool, least: int) -> tuple[Pool | None, int]:
    """Try each particle equally often, until `least` have reached the level. Return those, or None
    if the steps have run out, and the number of tries."""
    found: list[Pool] = []
    tries = 0
    while sum(own.size for own in found) < least or tries % pool.size:
        made, reached = stage.attempt(splitter, pool, np.arange(tries % pool.size, pool.size))
        if reached is None:
            return None, tries
        found.append(reached)
        tries += made
    return Pool.joined(found), tries


def extinction_record(state: Arrays) -> ExtinctionRecord:
    """Return the record of a probe from the arrays that `extinguish` gave."""
    sites, first, absorptions = state["integers"].tolist()
    histogram = Histogram(first, state["time"])
    return ExtinctionRecord(sites, histogram, absorptions, float(state["descent"]))
