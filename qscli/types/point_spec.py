"""Everything, besides the network, that defines one point."""

from dataclasses import dataclass

MODELS = ("sis", "cp", "sirs")
METHODS = ("rat", "sqs", "rbc", "hub", "uniform")
RAT_HISTORIES = ("window", "full")
DEFAULT_PRECISION = 0.01
DEFAULT_MAX_EVENTS = 2 * 10**10  # where a length is automatic


@dataclass(frozen=True)
class PointSpec:
    """Validated values. With the network, they fix every number of the result but `seconds`."""

    infection_rate: float  # lambda
    seed: int
    model: str = "sis"
    method: str = "rat"
    healing_rate: float = 1.0  # mu
    interlayer_rate: float = 0.0  # eta
    waning_rate: float = 0.0  # alpha
    n_conf: int = 100
    p_rep: float = 0.01
    rat_history: str = "window"
    t_relax: float | None = None  # None: until the start is forgotten
    t_avg: float | None = None  # None, and no `steps`: until `precision` is met
    steps: int | None = None  # average over this many steps of the paper's algorithm
    precision: float = DEFAULT_PRECISION
    max_events: int | None = None
    max_wall: float | None = None  # seconds; the one limit that is not reproducible

    @property
    def fixed_length(self) -> bool:
        return self.t_avg is not None or self.steps is not None
