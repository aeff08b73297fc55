"""The plan of one round of a point, and the interface through which the controller plans it.

A job is a chain or a probe, and a round gives an order to some of the jobs. A planner's constants
decide only what a point costs. The errors hold whatever those constants are.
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

States = Mapping[str, Arrays]  # the state of each job, by its name
_RETIRED = "retired"  # the ledger's entry for the work of jobs whose states were discarded


@dataclass(frozen=True)
class Plan:
    """One round of a point, with the ledger of the work before it. Each engine adds fields.

    A plan holds only plain values, because a checkpoint stores it as JSON.
    """

    chains: int  # the number of chains
    pending: list[str]  # the jobs that have yet to carry out their orders
    ledger: dict[str, list[Any]] = field(default_factory=dict)  # each job's Work before this round
    needed: float = 0.0  # the forecast of the events that are still to come, this round included
    settled: bool = False  # no bias shows, so the forecast is reliable enough to display
    slow: bool = False  # a slow state has been found to matter
    replaced: bool = False  # the first low chains have been replaced by chains with another start
    divide: int = 0  # the value of n between the branches of a bistable point, or else 0
    divisible: bool = True  # false once a branch has turned out not to last

    @property
    def work(self) -> Work:
        """All the work of the point before this round: relaxation, averages and probes."""
        return reduce(Work.plus, (Work(*entry) for entry in self.ledger.values()), Work())

    @property
    def spent(self) -> float:
        """The events of the point before this round, as --max-events counts them."""
        return sum(Work(*entry).charged for entry in self.ledger.values())


P = TypeVar("P", bound=Plan)
R = TypeVar("R", bound=ChainSums)


def states_in(checkpoint: Arrays) -> dict[str, Arrays]:
    """Split a checkpoint into the states of its jobs, each of which is one folder."""
    folders: dict[str, list[str]] = {}
    for job, _, name in (path.partition("/") for path in checkpoint if "/" in path):
        folders.setdefault(job, []).append(name)
    return {job: Below(checkpoint, job, names) for job, names in folders.items()}


def beginning_anew(plan: P, names: Iterable[str]) -> P:
    """Return the plan with the named jobs starting again from nothing.

    The ledger no longer lists them, so their states are discarded. Their work still counts.
    """
    ledger, retired = dict(plan.ledger), Work(*plan.ledger.get(_RETIRED, ()))
    for name in names:
        retired = retired.plus(Work(*ledger.pop(name, ())))
    return replace(plan, ledger=ledger | {_RETIRED: list(retired)})


class Planner(ABC, Generic[P, R]):
    """What the controller needs of an engine: its jobs, their records and the size of a round.

    The even chains begin with all sites infected, and are called high. The odd chains may begin
    with one site infected, and are then called low.
    """

    engine: str

    @abstractmethod
    def first(self) -> P:
        """Return the plan of the first round."""

    @abstractmethod
    def resumed(self, checkpoint: Arrays) -> tuple[P, dict[str, Arrays]]:
        """Return the plan and the states of the jobs that a checkpoint holds."""

    @abstractmethod
    def names(self, plan: P) -> list[str]:
        """Return the names of the jobs that are chains, and not probes."""

    @abstractmethod
    def job(self, plan: P, name: str, states: States) -> Job:
        """Return the named job of this round, with its order and the state that it goes on from."""

    def spare(self, plan: P, states: States) -> list[str]:
        """Return the names of the jobs whose states are no longer needed."""
        return []

    @abstractmethod
    def work(self, name: str, state: Arrays) -> Work:
        """Return the work that the named job has done so far, as its state records it."""

    @abstractmethod
    def records(self, plan: P, states: States) -> list[R]:
        """Return what each chain has measured, in the order of `names`."""

    @abstractmethod
    def judge(self, plan: P, chains: Sequence[R], states: States, precision: float) -> Branch:
        """Return the estimates and errors from these chains, to be compared with `precision`."""

    @abstractmethod
    def with_findings(self, plan: P, records: Sequence[R], branches: Sequence[Branch]) -> P:
        """Return the plan, updated with what the round has shown about the point."""

    def preparing(self, plan: P, branches: Sequence[Branch], states: States) -> P | None:
        """Return a round that must come before any verdict, such as one of probes, or None."""
        return None

    @abstractmethod
    def relaxing(self, plan: P, branches: Sequence[Branch]) -> P:
        """Return a round that measures a later window, in which the start leaves less bias."""

    @abstractmethod
    def averaging(self, plan: P, branches: Sequence[Branch]) -> P:
        """Return a round that measures more, to lower the noise."""

    @abstractmethod
    def on_branches(self, plan: P, high: Sequence[R], low: Sequence[R]) -> P:
        """Return the first round after the point was found bistable and `divide` was set."""

    @abstractmethod
    def other_start(self, plan: P, high: Sequence[R], low: Sequence[R]) -> P | None:
        """Return the same round with the odd chains begun from another start, or None if the low
        chains should stay."""

    @abstractmethod
    def limit(self, plan: P) -> float:
        """Return the limit on the events of the point."""

    @abstractmethod
    def limit_met(self, plan: P, records: Sequence[R]) -> str:
        """Return the option whose limit has cut the round short, or "" if none has."""

    @abstractmethod
    def is_hopeless(self, plan: P, following: P, branches: Sequence[Branch]) -> bool:
        """Whether the precision is so far out of reach that the point should end now, instead of
        running on to a limit that the user did not set."""

    @abstractmethod
    def within_limit(self, plan: P, following: P, records: Sequence[R]) -> P | None:
        """Return the round `following`, shortened if need be to what the limit leaves after `plan`.
        Return None if too little is left for a useful round."""
