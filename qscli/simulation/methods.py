"""The quasistationary methods on the event loop: their restart rules, and the kernel for them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import (
    CLASSES,
    LISTS,
    SEED_WORDS,
    History,
    Hub,
    Kernel,
    Reflect,
    Rule,
    Store,
    Uniform,
)
from qscli.simulation.classes import Rates
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Arrays, Floats, Sites
from qscli.types.models import Model
from qscli.types.orders import Start
from qscli.types.point_spec import PointSpec

# The families of random streams, besides those of the measuring chains.
COUPLED, EXTINGUISHED, TRIPS, POPULATIONS, PASSAGES, OUTBREAKS = 0, 1, 2, 4, 5, 6


class Method:
    """A restart rule without memory. RAT and SQS, which remember the past, override the
    defaults."""

    def __init__(self, rule: type[Rule]) -> None:
        self._rule = rule

    def rule(self, spec: PointSpec, sites: int, tick: float) -> Rule:
        """Return a new restart rule for a kernel whose unit of time is `tick`."""
        return self._rule()

    def has_forgotten(self, rule: Any, spec: PointSpec, time: float) -> bool:
        """Whether the rule has had the least time that it needs to forget the all-infected
        start."""
        return True

    def replays_start(self, rule: Any, spec: PointSpec, time: float) -> bool:
        """Whether even a rare restart could still bring back much of the all-infected start."""
        return not self.has_forgotten(rule, spec, time)

    def prime(self, rule: Any, start: Start, rates: Rates, spec: PointSpec) -> None:
        """Make a new rule remember `start` as if it were the chain's past."""

    def start_low(self, rule: Any, sites: int, rates: Rates) -> None:
        """Give a new rule a past of lone infected sites, spread evenly over the network."""

    def size(self, spec: PointSpec, sites: int) -> int:
        """Return an upper bound on the bytes that the rule takes."""
        return 0


class Rat(Method):
    """Reactivation per activity time (Costa and Ferreira, 2021).

    A restart infects about n_a sites, drawn in proportion to their past activity, where n_a is the
    mean of n over the remembered past. By default the rule remembers only its last two epochs,
    whose lengths csrc/history.pxi explains.
    """

    # The first epoch has this many healings per site, and at least SHORTEST_EPOCH. Both are
    # choices. A shorter one lets the first cluster that is found take over the whole window.
    FIRST_EPOCH_PER_SITE = 2
    SHORTEST_EPOCH = 1 << 14
    # Each epoch leaves half of the start's excess in n_a, or less. A pilot's window adds one more.
    LEAST_EPOCHS = 3
    PRIMED_EPOCHS = 2  # the epochs that a `Start` counts as, unless it is rough

    def rule(self, spec: PointSpec, sites: int, tick: float) -> Rule:
        """Return an empty history of the activity."""
        forgets = spec.rat_history == "window"
        return History(sites << spec.model.state_bits, self._first_epoch(sites), forgets)

    def _first_epoch(self, sites: int) -> int:
        return max(self.FIRST_EPOCH_PER_SITE * sites, self.SHORTEST_EPOCH)

    def has_forgotten(self, rule: Any, spec: PointSpec, time: float) -> bool:
        """Whether LEAST_EPOCHS have passed. A full history never forgets, so nothing waits for
        it."""
        return spec.rat_history == "full" or rule.epochs >= self.LEAST_EPOCHS

    def prime(self, rule: Any, start: Start, rates: Rates, spec: PointSpec) -> None:
        """Fill the previous epoch with healings in the proportions of `start`."""
        state = rule.state()
        sites = len(start.shares)
        # Far below the threshold, the noise of a short epoch would stay in the weights for good.
        first = max(self._first_epoch(sites), spec.least_steps(0) // 2)
        state["epoch_length"] = max(state["epoch_length"], first)
        healings = _spread(start.shares, first)
        state["previous"][:: 1 << rates.model.state_bits][: len(healings)] = healings
        area = -int(healings.sum()) * rates.lifetime
        past = {"starts": [area / start.mean_active, 0.0], "areas": [area, 0.0]}
        rule.restore(state | past | {"epochs": 0 if start.rough else self.PRIMED_EPOCHS})

    def start_low(self, rule: Any, sites: int, rates: Rates) -> None:
        """Fill the previous epoch with one healing for each site, as the all-infected start does,
        but one after another, so that n_a is 1."""
        state, before = rule.state(), [-sites * rates.lifetime, 0.0]
        state["previous"][:sites] = 1
        rule.restore(state | {"starts": before, "areas": before})

    def size(self, spec: PointSpec, sites: int) -> int:
        """Return an upper bound on the bytes that the history takes."""
        return 18 * sites << spec.model.state_bits


class Sqs(Method):
    """The standard QS method: restarts from one of `n_conf` stored configurations of the past (de
    Oliveira and Dickman, Physical Review E 71, 016129, 2005)."""

    # During the warm-up, the store remembers only the last (time + grace) / WARMTH: see Store in
    # csrc/store.pxi. This and the constants of the grace are choices.
    WARMTH = 3.0
    # At first the store has to outlast many replays of the start, or it would keep only the
    # region where the first outbreak happened to end. The replays cost N events each.
    REPLAYED_SITES = 3e7
    LEAST_GRACE = 30  # lifetimes, which outlast the decay of the start on any network
    GRACE_SHARE = 0.01  # the grace's largest share of the warm-up, whose rest forgets the replays

    def rule(self, spec: PointSpec, sites: int, tick: float) -> Rule:
        """Return a new store, which replaces its configurations faster during the warm-up."""
        until = self._warm_up(spec) if spec.t_relax is None else spec.t_relax
        grace = min(
            self.GRACE_SHARE * min(until, self._warm_up(spec)),
            max(self.REPLAYED_SITES / sites, self.LEAST_GRACE) / spec.recovery_rate,
        )
        grace = max(grace, 1 / spec.recovery_rate)
        shape = sites, len(spec.model.states), spec.n_conf
        return Store(*shape, spec.replacement_rate * tick, grace / tick, self.WARMTH, until / tick)

    def prime(self, rule: Any, start: Start, rates: Rates, spec: PointSpec) -> None:
        """Fill the store with lone infected sites, drawn in the proportions of `start`."""
        self._store_lone_sites(rule, lambda count: _drawn(start.shares, count))

    def start_low(self, rule: Any, sites: int, rates: Rates) -> None:
        """Fill the store with lone infected sites, spread evenly over the network."""
        self._store_lone_sites(rule, lambda count: np.linspace(0, sites, count, endpoint=False))

    @staticmethod
    def _store_lone_sites(rule: Any, choose: Callable[[int], NDArray[Any]]) -> None:
        state = rule.state()
        counts = np.minimum(state["counts"], 1)
        state |= {"counts": counts, "sets/0": choose(int(counts.sum())).astype(np.uint32)}
        rule.restore({name: np.asarray(value) for name, value in state.items()})

    def _warm_up(self, spec: PointSpec) -> float:
        """Return the time by which the faster replacement has slowed to `p_rep`."""
        return self.WARMTH * spec.n_conf / spec.replacement_rate

    def has_forgotten(self, rule: Any, spec: PointSpec, time: float) -> bool:
        """Whether the warm-up is over."""
        return time >= self._warm_up(spec)

    def replays_start(self, rule: Any, spec: PointSpec, time: float) -> bool:
        """Whether less than ten times the longest grace has passed. After that, only a thousandth
        of the store dates from the grace."""
        return time < 10 * self.GRACE_SHARE * self._warm_up(spec)

    def size(self, spec: PointSpec, sites: int) -> int:
        """Return an upper bound on the bytes that the store takes."""
        return spec.n_conf * (sites // 8 + 64) * (len(spec.model.states) - 1)


METHODS = {
    "rat": Rat(History),
    "sqs": Sqs(Store),
    "rbc": Method(Reflect),
    "hub": Method(Hub),
    "uniform": Method(Uniform),
}


def _spread(shares: Floats, total: float) -> NDArray[np.uint32]:
    """Return whole numbers in these proportions, each within one of its share of the total."""
    return np.diff(np.round(np.cumsum(shares) * total), prepend=0).astype(np.uint32)


def _drawn(shares: Floats, count: int) -> NDArray[np.intp]:
    """Return `count` sites in the proportions of `shares`, without random numbers."""
    return np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)


def configuration_of(start: Start) -> Sites:
    """Return about `mean_active` sites to infect, spread in the proportions of `start`."""
    return np.flatnonzero(_spread(start.shares, max(start.mean_active, 1))).astype(np.uint32)


def active_sites(state: Arrays, model: Model) -> Sites:
    """Return the active sites in a kernel's saved state. A tuned loop keeps any immune sites in its
    last class."""
    if "states/0" not in set(state):
        classes = range(CLASSES - (len(model.states) > 2))
        return np.concatenate([state[f"members/{index}"][:, 0] for index in classes])
    members, states = (
        np.concatenate([state[f"{name}/{index}"] for index in range(LISTS)])
        for name in ("members", "states")
    )
    return members[(states > 0) & (states <= len(model.active)), 0]


def seed_words(
    spec: PointSpec, stream: tuple[int, ...], count: int = SEED_WORDS
) -> NDArray[np.uint64]:
    """Return the words that seed one independent stream of a point's random numbers.

    `stream` is a measuring chain's number, or a family and a number within that family.
    """
    sequence = np.random.SeedSequence(spec.seed, spawn_key=() if stream == (0,) else stream)
    return sequence.generate_state(count, np.uint64).astype(np.uint64)


def make_kernel(
    sites: SiteOrder,
    rates: Rates,
    spec: PointSpec,
    state: Arrays | None = None,
    portable: bool = False,
    start: Sites | None = None,
    stream: tuple[int, ...] = (0,),
) -> Kernel:
    """Return a kernel with the point's restart rule. It resumes from `state` if that is given, and
    otherwise begins with the sites of `start`, or with all sites, infected."""
    rule = METHODS[spec.method].rule(spec, sites.sites, rates.tick)
    return Kernel(sites, rates, rule, seed_words(spec, stream), state, portable, start)
