"""The specification of one point: everything that defines it, besides the network."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from qscli.types.laws import Law
from qscli.types.models import SIS, GroupRule, Model, ParticleModel
from qscli.types.outbreaks import Outbreak
from qscli.types.rates import Values

if TYPE_CHECKING:
    from qscli.types.network import Network

ENGINES = AUTO, EVENTS, REPLICAS, QUEUE = ("auto", "events", "replicas", "queue")
METHODS = ("rat", "sqs", "rbc", "hub", "uniform")
REMEMBERING = ("rat", "sqs")  # the methods that restart from their own past
RAT_HISTORIES = ("window", "full")
ESTIMATORS = ("controlled", "plain")
DEFAULT_PRECISION = 0.01
# A smaller chi needs only the absolute error that would do for this one. It is a choice.
CHI_FLOOR = 0.01
DEFAULT_MAX_EVENTS = 2 * 10**10  # the limit on a point whose lengths are automatic; a choice
# The rate at which SQS replaces a stored configuration, over the recovery rate.
DEFAULT_P_REP = 0.01
MAX_CHAINS = 1024
# Student's t for k chains has the variance (k - 1) / (k - 3), which needs k to be at least 4.
LEAST_POPULATIONS = 4
# The moves that the replica engine makes in the computing time of one event of the event loop.
# `python -m benchmarks.engines` measures the speeds.
MOVES_PER_EVENT = 6


def default_p_rep(recovery_rate: float) -> float:
    """Return the default of --p-rep, rounded so that it equals the number in a stored
    configuration."""
    return float(f"{DEFAULT_P_REP * recovery_rate:.12g}")


def beyond_events(model: Model, network: "Network") -> str:
    """Name the feature of this model and network that only the replica engine can simulate, or
    return "" if the event loop can simulate them too."""
    if isinstance(model, ParticleModel):
        return f"--model {model}"
    if network.layers > 1 and model != SIS:
        return f"--model {model} on a multiplex"
    return (
        f"groups with {' and '.join(network.extras)}" if network.groups and network.extras else ""
    )


class Allowance(NamedTuple):
    """The looser precision that a search accepts of a point that turns out to be expensive."""

    finest: float  # the precision that is enough until the point has had `least_events`
    coarsest: float  # the precision that is enough after that
    least_events: int
    max_events: int  # replaces PointSpec.max_events, unless it is 0


@dataclass(frozen=True)
class PointSpec:
    """The validated options of one point.

    Together with the network, they fix every number of the result except `seconds`.
    """

    infection_rate: float  # lambda
    seed: int
    model: Model = SIS
    method: str = "rat"
    healing_rate: float = 1.0  # mu
    interlayer_rate: float = 0.0  # eta
    waning_rate: float = 0.0  # alpha
    n_conf: int = 100  # the number of configurations that SQS stores
    p_rep: float | None = None  # None: see `replacement_rate`
    rat_history: str = "window"
    t_relax: float | None = None  # None: until the start is forgotten
    t_avg: float | None = None  # None, and no `steps`: until `precision` is met
    steps: int | None = None  # average over this many steps of the paper's algorithm
    precision: float = DEFAULT_PRECISION
    lifespan_precision: float | None = None  # None: the lifespan has whatever error it gets
    max_events: int | None = None
    max_wall: float | None = None  # seconds; the one limit that is not reproducible
    chains: int | None = None  # None: the controller chooses
    if_slow: Allowance | None = None  # a search's allowance once a slow state is found to matter
    if_expensive: Allowance | None = None  # its allowance for any other point
    estimator: str = "controlled"
    group_rule: GroupRule = GroupRule()
    group_rate: float | None = None  # of groups of three or more, if it does not follow lambda
    recovery_law: Law | None = None  # this and the next apply to the built-in models
    transmission_law: Law | None = None
    outbreak: Outbreak | None = None  # if given, the point has outbreaks and no restarts
    engine: str = EVENTS
    needs_events: bool = False  # only the event loop takes these options, so `auto` keeps to it
    # The last two fields are copied from the network's SiteMap.
    healing_scale: float = 1.0
    largest_group: int = 2

    @property
    def may_be_bistable(self) -> bool:
        """Whether the largest group is cooperative, so that the point could have two branches."""
        return self.rule_in_groups.is_cooperative(self.largest_group)

    @property
    def contact_rate(self) -> float:
        """The unit of all rates of infection: the larger of lambda and `group_rate`."""
        return max(self.infection_rate, self.group_rate or 0.0)

    @property
    def rule_in_groups(self) -> GroupRule:
        """The rule of the groups, rescaled so that `contact_rate` takes the place of its lambda."""
        if self.group_rate is None or not (unit := self.contact_rate):
            return self.group_rule
        return self.group_rule._replace(
            pairs=self.infection_rate / unit, larger=self.group_rate / unit
        )

    @property
    def values(self) -> Values:
        """The values of the parameters that the rates of the model's transitions contain."""
        return {"lambda": self.contact_rate, "mu": self.healing_rate, "alpha": self.waning_rate}

    @cached_property
    def recovery_rate(self) -> float:
        """The rate at which a typical infected site recovers, which is mu in the built-in models.

        Its inverse is the lifetime of an infection, the scale of every automatic length. Each
        active site is counted at this rate to measure its activity, and the counts are called
        healings.
        """
        return self.model.recovery_rate(self._typical_values)

    @property
    def replacement_rate(self) -> float:
        """The rate at which SQS replaces a stored configuration with the present one."""
        return self.p_rep or default_p_rep(self.recovery_rate)

    @property
    def attempts(self) -> float:
        """The mean number of attempts that a typical site makes to infect one neighbour before it
        recovers. In SIS it is lambda / mu."""
        per_rate, fixed = self.model.attempts(self._typical_values)
        return self.contact_rate * per_rate + fixed

    @property
    def _typical_values(self) -> Values:
        return {**self.values, "mu": self.healing_rate * self.healing_scale}

    @property
    def fixed_length(self) -> bool:
        """Whether --t-avg or --steps fixes the length of the average."""
        return self.t_avg is not None or self.steps is not None

    @property
    def limited_by_search(self) -> bool:
        """Whether `max_events` was set by a search for peaks or bistable ranges, which leaves each
        engine a limit of its own. That of the user, or of `fss --critical`, is shared."""
        return bool(self.max_events and self.if_slow and self.if_slow.max_events)

    def least_steps(self, sites: int) -> int:
        """Return the fewest steps of a chain's automatic relaxation.

        That is the largest of 6 per site, 2e5, and 12 / precision^2 up to 6e6, because a finer
        precision makes a slower drift matter. The numbers are choices.
        """
        return max(6 * sites, round(min(12 / self.precision**2, 6e6)), 2 * 10**5)
