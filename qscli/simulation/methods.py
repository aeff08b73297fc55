"""The quasistationary methods: for each, its restart rule and the kernel that runs it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import SEED_WORDS, History, Hub, Kernel, Reflect, Rule, Store, Uniform
from qscli.analysis.feedback import HistoryMemory, Memory, NoMemory, StoreMemory
from qscli.simulation.rates import Rates
from qscli.simulation.site_order import SiteOrder
from qscli.types.point_spec import PointSpec


class Method:
    """A method without memory. Those with one override the rest."""

    may_lie_dormant = True  # it restarts from one site, wherever the activity was

    def __init__(self, rule: type[Rule]) -> None:
        self._rule = rule

    def rule(self, spec: PointSpec, sites: int, tick: float) -> Rule:
        return self._rule()

    def has_forgotten(self, rule: Any, spec: PointSpec, time: float) -> bool:
        """Whether the rule has had its least time to shed the all-infected start."""
        return True

    def memory(self, spec: PointSpec, t_relax: float) -> Memory:
        return NoMemory()

    def size(self, spec: PointSpec, sites: int) -> int:
        """Of the rule, in bytes, at most."""
        return 0


class Rat(Method):
    may_lie_dormant = False
    # A shorter first epoch lets the first cluster that is found take over the whole window.
    FIRST_EPOCH_PER_SITE = 2
    SHORTEST_EPOCH = 1 << 14
    GROWTH = 1.3
    LEAST_EPOCHS = 6

    def rule(self, spec: PointSpec, sites: int, tick: float) -> Rule:
        first = max(self.FIRST_EPOCH_PER_SITE * sites, self.SHORTEST_EPOCH)
        return History(sites, first, self.GROWTH if spec.rat_history == "window" else 0)

    def has_forgotten(self, rule: Any, spec: PointSpec, time: float) -> bool:
        return spec.rat_history == "full" or rule.epochs >= self.LEAST_EPOCHS

    def memory(self, spec: PointSpec, t_relax: float) -> Memory:
        # The window reaches back between one epoch and two.
        return HistoryMemory(t_relax, self.GROWTH**-1.5 if spec.rat_history == "window" else 0)

    def size(self, spec: PointSpec, sites: int) -> int:
        return 18 * sites


class Sqs(Method):
    may_lie_dormant = False
    WARMTH = 3.0  # see Store
    # At first the store has to outlast many replays of the start, or it would keep only the
    # region where the first outbreak happened to end. The replays cost N events each.
    REPLAYED_SITES = 3e7
    GRACE_SHARE = 0.01  # of the warm-up, whose rest forgets those replays

    def rule(self, spec: PointSpec, sites: int, tick: float) -> Rule:
        until = self._warm_up(spec) if spec.t_relax is None else spec.t_relax
        grace = min(
            self.GRACE_SHARE * min(until, self._warm_up(spec)),
            self.REPLAYED_SITES / sites / spec.healing_rate,
        )
        grace = max(grace, 1 / spec.healing_rate)
        return Store(sites, spec.n_conf, spec.p_rep * tick, grace / tick, self.WARMTH, until / tick)

    def _warm_up(self, spec: PointSpec) -> float:
        """The time by which the faster replacement has slowed to `p_rep`."""
        return self.WARMTH * spec.n_conf / spec.p_rep

    def has_forgotten(self, rule: Any, spec: PointSpec, time: float) -> bool:
        return time >= self._warm_up(spec)

    def memory(self, spec: PointSpec, t_relax: float) -> Memory:
        return StoreMemory(spec.n_conf, spec.p_rep)

    def size(self, spec: PointSpec, sites: int) -> int:
        return spec.n_conf * (sites // 8 + 64) * (2 if spec.model == "sirs" else 1)


METHODS = {
    "rat": Rat(History),
    "sqs": Sqs(Store),
    "rbc": Method(Reflect),
    "hub": Method(Hub),
    "uniform": Method(Uniform),
}


def make_kernel(
    layout: SiteOrder,
    rates: Rates,
    spec: PointSpec,
    state: Mapping[str, NDArray[Any]] | None = None,
    portable: bool = False,
    alone: int | None = None,
) -> Kernel:
    rule = METHODS[spec.method].rule(spec, layout.sites, rates.tick)
    seed = np.random.SeedSequence(spec.seed).generate_state(SEED_WORDS, np.uint64)
    return Kernel(layout, rates, rule, seed, state, portable, alone)
