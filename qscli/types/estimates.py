"""What a point gives back, while it runs and when it has ended."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np

from qscli.types.arrays import Arrays, Floats

Scalar = str | int | float | bool | None

# Each is in a summary, a result file and a report, with its standard error as `<name>_err`.
REPORTED = ("mean_active", "chi", "moment_ratio", "rho", "lifespan", "ipr", "ipr_nav")
# An error joins these in quadrature: see docs/statistics.md.
TERMS = (
    "noise",  # the scatter of the chains
    "start",  # what is left of the states in which the chains began
    "memory",  # what the memory of the restart rule hides from that scatter
    "unseen",  # episodes of states that are too rare for the average to have seen enough of
)


@dataclass(frozen=True)
class Progress:
    phase: str  # "relaxing" or "averaging"
    fraction: float | None  # of the whole work; None while it cannot be estimated
    time: float  # simulated since the start
    events: int  # since the start
    sure: bool = True  # what `fraction` leaves is known within a factor of two


class Outlook(NamedTuple):
    """What the event loop foresees of a point."""

    events: float  # that it still needs
    tau: float  # the longest time scale that matters
    plain_time: float  # of one chain, in which bare averages would meet the precision
    final: bool  # its chains have relaxed, and no slow state may yet be cleared


class Measurement(NamedTuple):
    """NaN where either could not be measured."""

    value: float
    error: float


def term_arrays(mean_active: Mapping[str, float], chi: Mapping[str, float]) -> dict[str, Floats]:
    """The TERMS of these two errors, under their names in the result file."""
    return {f"errors/{term}": np.array([mean_active[term], chi[term]]) for term in TERMS}


@dataclass(frozen=True)
class Summary:
    """The fields are those of docs/files.md."""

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
    branches: Mapping[str, Scalar] = field(default_factory=dict)  # more columns, for group models

    def row(self) -> dict[str, Scalar]:
        """Flat, with None for NaN."""
        row = asdict(self)
        for name, (value, error) in row.pop("observables").items():
            row[name], row[f"{name}_err"] = float(value), float(error)
        row |= row.pop("branches")
        return {name: value if value == value else None for name, value in row.items()}


@dataclass(frozen=True)
class PointResult:
    """`arrays` are under their names in the result file."""

    summary: Summary
    arrays: Arrays
    warnings: tuple[str, ...] = ()
    chains: Arrays | None = None  # a checkpoint, if they could go on
    engine: str = "events"
