"""The pilot of a passage, which chooses the height of a configuration and the levels.

A site that is active with the probability rho has the value -ln(1 - rho), and the height adds up
the values of the active sites. SIS is self-dual: the chance that a set of infected sites dies out
is the chance that none of them is active in the long-lived state. If the sites were independent,
the height would thus be minus the logarithm of that chance, which is the best height for splitting.
Unlike n, it tells a star whose hub has healed from one that has lost a leaf.

The choices here decide the cost of an estimate. Any choice leaves it unbiased.
"""

import math

import numpy as np

from qscli.simulation.passage import Sampling
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.splitting import HEIGHT, Pool
from qscli.types.arrays import Arrays, Folders, from_array
from qscli.types.passages import LONGEST_LIFESPAN, TOO_RARE, Ladder, Split
from qscli.types.point_spec import PointSpec

# The least and the most looks at the chain, for the values and then for the usual height. More than
# the least are taken only within _LOOKING_STEPS.
_LOOKS = {"weigh": (200, 8000), "survey": (200, 1000)}
_LOOKING_STEPS = 3 * 10**7
_PRIOR_LOOKS = 5  # each site counts as seen active so often, at the mean activity
_VALUE_UNIT = 1 << 20  # the largest value
_FIRST_SHARE = 0.1  # of the time, for which the chain is below the first level
_WANTED_CHANCE = 0.4  # of reaching a level from the one before
_LEAST_CHANCE = 0.01  # a level that is harder to reach is moved closer, if there is room
# The descent may take this share of the pilot's limit, since each repeat will cost several times
# more.
_DESCENT_SHARE = 0.04


class Pilot(Sampling):
    """The job that carries out a `Split` order without a ladder."""

    def __init__(
        self, sites: SiteOrder, spec: PointSpec, order: Split, state: Arrays | None = None
    ) -> None:
        super().__init__(sites, spec, order, state)
        if state is not None:
            self.use(ladder_of(state))
            self._seen = np.array(state["seen"])
            return
        model, self._seen = spec.model, np.zeros(sites.sites, np.uint32)
        carriers = [states for _, states in model.strains] * (not self.passage.rising)
        factors = [[own in row for own in model.numbered] for row in carriers or [model.active]]
        signed = np.array(factors) * (-1.0 if self.passage.rising else 1.0)
        self.use(Ladder(np.ones(sites.sites, np.uint32), signed, 1, 0.0, [], [1.0], 0.0))
        self.status.phase = "weigh"
        self.status.pilot = {"looks": [], "by_state": [0] * len(model.states), "since": 0}

    def state(self) -> Arrays:
        """Return the arrays from which the pilot can resume, and from which `ladder_of` reads."""
        ladder = self.ladder._asdict()
        arrays = {name: ladder.pop(name) for name in ("values", "factors")}
        self.status.pilot["ladder"] = ladder
        return Folders({"": {**super().state(), **arrays, "seen": self._seen}})

    def _has_looked(self) -> bool:
        """Advance by one lifetime of an infection, or by longer if the chain is slow."""
        notes, lifetime = self.status.pilot, 1 / self.spec.recovery_rate / self.tick
        due = notes.setdefault("due", self.kernel.clock + max(lifetime, self.scale / 10))
        if arrived := self.advance(due):
            self.splitter.look()
        if arrived or self.status.relaxed is not None:
            del notes["due"]
        return arrived

    def _enough_looks(self) -> list[float] | None:
        """Return the looks of this phase and forget them, if there are enough."""
        notes, (least, most) = self.status.pilot, _LOOKS[self.status.phase]
        costly = self.status.events - notes["since"] > _LOOKING_STEPS
        if len(looks := notes["looks"]) < (least if costly else most):
            return None
        notes["looks"], notes["since"] = [], self.status.events
        return list(looks)

    def _weigh(self) -> None:
        """Find the values of the sites. The stride is a fraction of the chi^2 steps in which n
        diffuses by chi, the distance over which the chance of a passage changes by about e."""
        if not self._has_looked():
            return
        notes, (sites, states) = self.status.pilot, self.kernel.configuration()
        self._seen[sites[states <= len(self.spec.model.active)]] += 1
        by_state = notes["by_state"] + np.bincount(states, minlength=len(notes["by_state"]))
        notes["by_state"] = by_state.tolist()
        notes["looks"].append(self.kernel.infected)
        if looks := self._enough_looks():
            mean, chi = float(np.mean(looks)), float(np.var(looks) / np.mean(looks))
            prior = _PRIOR_LOOKS * self.sites.sites / mean + 1
            values = -np.log(1 - (self._seen + _PRIOR_LOOKS) / (len(looks) + prior))
            values = np.ceil(values * (_VALUE_UNIT / values.max())).astype(np.uint32)
            factors = self.ladder.factors  # each strain counts in proportion to its mean
            factors = factors * (sum(looks) / np.abs((factors * by_state).sum(1, keepdims=True)))
            stride = max(int(min(chi**2 / 2, mean / 8)), 1)
            notes["unit"] = math.fsum(values * (self._seen / sum(looks)))
            self.status.overhead = self.splitter.overhead
            self.use(self.ladder._replace(values=values, factors=factors, stride=stride))
            self.status.phase = "survey"

    def _survey(self) -> None:
        """Find the usual height, which is the median, and the first level."""
        if not self._has_looked():
            return
        notes = self.status.pilot
        notes["looks"].append(self.splitter.height)
        if looks := self._enough_looks():
            first, top = np.quantile(looks, [_FIRST_SHARE, 0.5], method="lower").tolist()
            first = min(first, top - notes["unit"] / 2)
            notes["gap"] = top - first
            self.ladder = self.ladder._replace(top=top, levels=[first])
            self.status.phase = "watch"

    def _watch(self) -> None:
        status = self.status
        self.follow(math.inf, 1)
        if status.crossings >= self.order.effort:
            flux = status.crossings / (status.watched * self.tick)
            self.ladder = self.ladder._replace(flux=flux)
            self.close_stage(flux)

    def _descend(self) -> None:
        """Double the tries at the next level until enough have reached it. Then widen or narrow
        the gap to the level after it, so as to meet the wanted chance."""
        status, notes, ladder = self.status, self.status.pilot, self.ladder
        if status.events - notes["since"] > _DESCENT_SHARE * self.order.events:
            self.fail("--max-events")
            return
        heights = np.sort(self.pool.rows[:, HEIGHT])
        if heights[-1] == -math.inf and len(ladder.levels) > 1:
            ladder.levels[-1], status.phase = -math.inf, "done"
            return
        under_way = heights[np.isfinite(heights)].tolist() or ladder.levels
        level = min(ladder.levels[-1], under_way[len(under_way) // 2]) - notes["gap"]
        made = notes.setdefault("made", 0)
        if not self.attempt([*ladder.levels, level], made or self.order.effort):
            return
        notes["made"] += status.tries
        status.tries, reached, least_gap = 0, Pool.joined(self.reached), notes["unit"] / 2
        if reached.size >= self.order.effort:
            chance = min(reached.weight / notes.pop("made"), 1.0)
            ladder.levels.append(level)
            ladder.chances.append(chance)
            widening = math.log(_WANTED_CHANCE) / min(math.log(chance), -1e-9)
            notes["gap"] = max(notes["gap"] * float(np.clip(widening, 0.5, 2)), least_gap)
            self.close_stage(chance)
            if status.reaching[-1] < -math.log(LONGEST_LIFESPAN) - math.sqrt(len(ladder.levels)):
                self.fail(TOO_RARE)
        elif notes["made"] * _LEAST_CHANCE > self.order.effort and notes["gap"] > least_gap:
            notes["gap"], notes["made"], self.reached = max(notes["gap"] / 2, least_gap), 0, []


def ladder_of(state: Arrays) -> Ladder:
    """Return the ladder in a pilot's state."""
    fields = from_array(state["status"])["pilot"]["ladder"]
    return Ladder(np.array(state["values"]), np.array(state["factors"]), **fields)


def looking_events(state: Arrays) -> float:
    """Return the work that a pilot has done before its watch, which a repeat does not need."""
    return float(from_array(state["status"])["pilot"]["since"])
