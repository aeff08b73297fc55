"""One round of a point, its ledger of work, and what the controller needs of an engine.

A planner's constants decide what a point costs. Its errors hold whatever they are.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Generic, TypeVar

from qscli.analysis.verdict import Branch
from qscli.simulation.slices import Job
from qscli.types.arrays import Arrays, Below
from qscli.types.sums import ChainSums, Work

States = Mapping[str, Arrays]  # by the name of the job
_RETIRED = "retired"  # in a ledger: the work of the jobs whose states were given up


@dataclass(frozen=True)
class Plan:
    """It holds only plain values, and is stored in a checkpoint as JSON."""

    chains: int
    pending: list[str]  # the jobs that have yet to carry out their orders
    ledger: dict[str, list[Any]] = field(default_factory=dict)  # each job's Work before this round
    needed: float = 0.0  # the forecast of the events that are still to come, this round included
    settled: bool = False  # no bias shows, so the forecast is worth showing
    slow: bool = False  # a slow state has been found to matter
    replaced: bool = False  # the first low chains, by those of a start that tells more
    divide: int = 0  # of a bistable point: the n between its branches
    divisible: bool = True  # until a branch has turned out not to last

    @property
    def work(self) -> Work:
        """All that the point has done before this round: relaxation, averages and probes."""
        return reduce(Work.plus, (Work(*own) for own in self.ledger.values()), Work())

    @property
    def spent(self) -> float:
        """The same, as --max-events counts it."""
        return sum(Work(*own).charged for own in self.ledger.values())


P = TypeVar("P", bound=Plan)
R = TypeVar("R", bound=ChainSums)


def states_in(checkpoint: Arrays) -> dict[str, Arrays]:
    folders: dict[str, list[str]] = {}
    for job, _, name in (own.partition("/") for own in checkpoint if "/" in own):
        folders.setdefault(job, []).append(name)
    return {job: Below(checkpoint, job, names) for job, names in folders.items()}


def beginning_anew(plan: P, names: Iterable[str]) -> P:
    """These jobs lose their states, since the ledger no longer lists them."""
    ledger, retired = dict(plan.ledger), Work(*plan.ledger.get(_RETIRED, ()))
    for name in names:
        retired = retired.plus(Work(*ledger.pop(name, ())))
    return replace(plan, ledger=ledger | {_RETIRED: list(retired)})


class Planner(ABC, Generic[P, R]):
    """The even chains begin with all sites infected. The odd ones may begin low."""

    engine: str

    @abstractmethod
    def first(self) -> P: ...

    @abstractmethod
    def resumed(self, checkpoint: Arrays) -> tuple[P, dict[str, Arrays]]: ...

    @abstractmethod
    def names(self, plan: P) -> list[str]:
        """Of the chains that measure."""

    @abstractmethod
    def job(self, plan: P, name: str, states: States) -> Job: ...

    def spare(self, plan: P, states: States) -> list[str]:
        """The jobs whose states are no longer needed."""
        return []

    @abstractmethod
    def work(self, name: str, state: Arrays) -> Work: ...

    @abstractmethod
    def records(self, plan: P, states: States) -> list[R]: ...

    @abstractmethod
    def judge(self, plan: P, chains: Sequence[R], states: States, precision: float) -> Branch: ...

    @abstractmethod
    def noting(self, plan: P, records: Sequence[R], branches: Sequence[Branch]) -> P:
        """With what the round has shown."""

    def preparing(self, plan: P, branches: Sequence[Branch], states: States) -> P | None:
        """A round that has to come before any verdict, such as one of probes."""
        return None

    @abstractmethod
    def relaxing(self, plan: P, branches: Sequence[Branch]) -> P:
        """A later window, in which less of the start is left."""

    @abstractmethod
    def averaging(self, plan: P, branches: Sequence[Branch]) -> P:
        """More measurements, which lower the noise."""

    @abstractmethod
    def on_branches(self, plan: P, high: Sequence[R], low: Sequence[R]) -> P:
        """The round after `divide` has been set."""

    @abstractmethod
    def other_start(self, plan: P, high: Sequence[R], low: Sequence[R]) -> P | None:
        """The same round again with other odd chains, if the low ones tell nothing."""

    @abstractmethod
    def limit(self, plan: P) -> float:
        """On the events of the point."""

    @abstractmethod
    def limit_met(self, plan: P, records: Sequence[R]) -> str:
        """The option whose limit has cut the round short, if any."""

    @abstractmethod
    def is_hopeless(self, plan: P, following: P, branches: Sequence[Branch]) -> bool:
        """Whether the point should end before it has reached a limit that the user did not set."""

    @abstractmethod
    def within_limit(self, plan: P, following: P, records: Sequence[R]) -> P | None:
        """The `following` round, or what the limit leaves after `plan` if that is worth a round."""
