"""What a point reports: its progress while it runs, and its result when it has ended."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qscli.types.arrays import Arrays, Floats
from qscli.types.outbreaks import OutbreakSummary

Scalar = str | int | float | bool | None

# The observables of a summary, a result file and a report. The standard error of each is in the
# column `<name>_err`.
REPORTED = ("mean_active", "chi", "moment_ratio", "rho", "lifespan", "ipr", "ipr_nav")
# An error is the square root of the sum of the squares of these terms: see docs/statistics.md.
TERMS = (
    "noise",  # the scatter of the chains
    "start",  # the bias that remains from the states in which the chains began
    "memory",  # the noise and bias that the method's memory hides from that scatter
    "unseen",  # episodes of states that are too rare for the average to have seen enough of
)


@dataclass(frozen=True)
class Progress:
    """How far a chain or a point has got, for the progress display."""

    phase: str  # "relaxing" or "averaging"
    fraction: float | None  # the share of the work that is done; None while that is unknown
    time: float  # simulated since the start
    events: int  # since the start
    sure: bool = True  # whether the remaining work is known within a factor of two


class Outlook(NamedTuple):
    """The event loop's forecast for a point, from which `auto` chooses the engine."""

    events: float  # the events that the point still needs
    tau: float  # the longest time scale that matters
    # The averaging time, summed over the chains, that would meet the precision without control
    # variates.
    plain_time: float
    final: bool  # whether the chains have relaxed, and no probe could still clear a slow state


class Measurement(NamedTuple):
    """A value and its standard error. Either is NaN if it could not be measured."""

    value: float
    error: float


def term_arrays(mean_active: Mapping[str, float], chi: Mapping[str, float]) -> dict[str, Floats]:
    """Return the terms of the errors of <n> and chi, under their names in the result file."""
    return {f"errors/{term}": np.array([mean_active[term], chi[term]]) for term in TERMS}


@dataclass(frozen=True)
class Summary:
    """The numbers that describe a finished point. docs/files.md explains each field."""

    sites: int
    t_relax: float
    t_avg: float
    events: int
    steps: int
    seconds: float
    converged: bool
    absorptions: int
    autocorrelation_time: float
    memory_factor: float
    chains: int
    r_hat: float
    slow_time: float
    chi_noise: float
    observables: Mapping[str, Measurement]
    # More columns, such as those of a lower branch. They take the place of any of the same name.
    columns: Mapping[str, Scalar] = field(default_factory=dict)

    def row(self) -> dict[str, Scalar]:
        """Return the summary as one flat row of a table, with None in place of NaN."""
        row = asdict(self)
        for name, (value, error) in row.pop("observables").items():
            row[name], row[f"{name}_err"] = float(value), float(error)
        row |= row.pop("columns")
        return {name: value if value == value else None for name, value in row.items()}

    def adding(self, columns: Mapping[str, Scalar]) -> "Summary":
        """Return the summary with these further columns."""
        return replace(self, columns={**self.columns, **columns})


S = TypeVar("S", Summary, OutbreakSummary)


@dataclass(frozen=True)
class Result(Generic[S]):
    """The outcome of a finished point. The `arrays` have their names in the result file."""

    summary: S
    arrays: Arrays
    warnings: tuple[str, ...] = ()
    chains: Arrays | None = None  # a checkpoint, if the chains could go on to a finer precision
    engine: str = "events"


PointResult = Result[Summary]
AnyResult = PointResult | Result[OutbreakSummary]
