"""What a point gives back, while it runs and when it has ended."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

# Each of these is in a summary together with its standard error, `<name>_err`.
OBSERVABLES = ("mean_active", "rho", "chi", "moment_ratio", "lifespan", "ipr")

Scalar = str | int | float | bool | None


@dataclass(frozen=True)
class Progress:
    phase: str  # "relaxing" or "averaging"
    fraction: float | None  # of the whole point's work; None while it cannot be estimated
    time: float  # simulated since the start
    events: int  # since the start


@dataclass(frozen=True)
class PointResult:
    """`summary` has model, method, lambda, mu, seed, sites, t_relax, t_avg, events, steps,
    seconds, converged, absorptions, autocorrelation_time, memory_factor and the OBSERVABLES
    with their errors. A value that could not be measured is None, never NaN.

    `arrays` has, under their names in the result file: p_qs, activity_time (layers x vertices),
    layer_share and layer_share_err (per layer), n_a/time and n_a/value, and blocks/NAME.
    """

    summary: dict[str, Scalar]
    arrays: dict[str, NDArray[Any]]
    warnings: tuple[str, ...] = ()
