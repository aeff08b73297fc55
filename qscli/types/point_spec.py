"""Everything, besides the network, that defines one point."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from qscli.types.models import SIS, GroupRule, Model
from qscli.types.rates import Values

if TYPE_CHECKING:
    from qscli.types.network import Network

ENGINES = AUTO, EVENTS, REPLICAS = ("auto", "events", "replicas")
METHODS = ("rat", "sqs", "rbc", "hub", "uniform")
REMEMBERING = ("rat", "sqs")  # the methods that restart from their own past
RAT_HISTORIES = ("window", "full")
ESTIMATORS = ("controlled", "plain")
EPOCH_GROWTH = 1.3  # of RAT's window
DEFAULT_PRECISION = 0.01
CHI_FLOOR = 0.01  # a smaller chi needs only the absolute error that would do for this one
DEFAULT_MAX_EVENTS = 2 * 10**10  # where a length is automatic
DEFAULT_P_REP = 0.01  # times the rate of recovery
MAX_CHAINS = 1024
LEAST_POPULATIONS = 4  # with fewer, Student's t has no variance
MOVES_PER_EVENT = 6  # of the replica engine, in the time of an event: python -m benchmarks.engines


def default_p_rep(recovery_rate: float) -> float:
    """Rounded, so that it equals the number that a stored configuration spells out."""
    return float(f"{DEFAULT_P_REP * recovery_rate:.12g}")


def beyond_events(model: Model, network: "Network") -> str:
    """What only the replica engine serves in this combination, in words; empty if nothing."""
    if network.layers > 1 and model != SIS:
        return f"--model {model} on a multiplex"
    return (
        f"groups with {' and '.join(network.extras)}" if network.groups and network.extras else ""
    )


class Allowance(NamedTuple):
    """What a search allows a point that turns out dearer than its neighbours suggested."""

    finest: float  # a precision that is enough
    coarsest: float  # the same, once the point has had `least_events`
    least_events: int
    max_events: int  # in place of the point's own, unless it is 0


@dataclass(frozen=True)
class PointSpec:
    """Validated values. With the network, they fix every number of the result but `seconds`."""

    infection_rate: float  # lambda
    seed: int
    model: Model = SIS
    method: str = "rat"
    healing_rate: float = 1.0  # mu
    interlayer_rate: float = 0.0  # eta
    waning_rate: float = 0.0  # alpha
    n_conf: int = 100
    p_rep: float | None = None  # None: see `replacement_rate`
    rat_history: str = "window"
    t_relax: float | None = None  # None: until the start is forgotten
    t_avg: float | None = None  # None, and no `steps`: until `precision` is met
    steps: int | None = None  # average over this many steps of the paper's algorithm
    precision: float = DEFAULT_PRECISION
    max_events: int | None = None
    max_wall: float | None = None  # seconds; the one limit that is not reproducible
    chains: int | None = None  # None: the controller chooses
    if_slow: Allowance | None = None  # once a slow region is found to matter
    if_dear: Allowance | None = None  # otherwise
    estimator: str = "controlled"
    group_rule: GroupRule = GroupRule()
    group_rate: float | None = None  # of groups of three or more, if it does not follow lambda
    engine: str = EVENTS
    needs_events: bool = False  # the options are those of the event loop, so `auto` keeps to it
    # The network's: see SiteMap.
    healing_scale: float = 1.0
    largest_group: int = 2

    @property
    def may_be_bistable(self) -> bool:
        return self.rule_in_groups.is_cooperative(self.largest_group)

    @property
    def contact_rate(self) -> float:
        """What the rates of contacts are multiples of: lambda, unless groups have a higher one."""
        return max(self.infection_rate, self.group_rate or 0.0)

    @property
    def rule_in_groups(self) -> GroupRule:
        """With `contact_rate` for its lambda."""
        if self.group_rate is None or not (unit := self.contact_rate):
            return self.group_rule
        return self.group_rule._replace(
            pairs=self.infection_rate / unit, larger=self.group_rate / unit
        )

    @property
    def values(self) -> Values:
        return {"lambda": self.contact_rate, "mu": self.healing_rate, "alpha": self.waning_rate}

    @cached_property
    def recovery_rate(self) -> float:
        """Of a typical site: mu in the built-in models. Its inverse is a lifetime of an infection,
        the scale of every automatic length. Each active site is counted at this rate, and the
        counts are called healings."""
        return self.model.recovery_rate(self._typical_values)

    @property
    def replacement_rate(self) -> float:
        """Of the configurations that SQS stores."""
        return self.p_rep or default_p_rep(self.recovery_rate)

    @property
    def attempts(self) -> float:
        """Of a typical site on one neighbour, before it recovers."""
        per_rate, fixed = self.model.attempts(self._typical_values)
        return self.contact_rate * per_rate + fixed

    @property
    def _typical_values(self) -> Values:
        return {**self.values, "mu": self.healing_rate * self.healing_scale}

    @property
    def fixed_length(self) -> bool:
        return self.t_avg is not None or self.steps is not None

    @property
    def limited_by_search(self) -> bool:
        """Whether `max_events` is a search's, and not the user's."""
        return bool(self.max_events and self.if_slow and self.if_slow.max_events)

    def least_steps(self, sites: int) -> int:
        """Of each chain's automatic relaxation. A finer precision makes a slower drift matter."""
        return max(6 * sites, round(min(12 / self.precision**2, 6e6)), 2 * 10**5)
