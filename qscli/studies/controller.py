"""The controller of both engines, which decides a point's next round from what its chains have
measured.

While the bias from the start still shows, each round discards the window and measures a later one.
After that the window grows until the errors meet the precision. Every choice follows from the
records at the end of a round, so the order in which chains end changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

from qscli.analysis import two_starts
from qscli.analysis.verdict import Branch
from qscli.simulation.slices import reading_state
from qscli.studies.planner import P, Planner, R, States
from qscli.types.point_spec import PointSpec


@dataclass(frozen=True)
class Ending:
    """The controller's decision that a point is over, with the last estimates and the reasons."""

    branches: Sequence[Branch]  # one, or for a bistable point the upper and the lower
    limit: str  # the option whose limit has cut the last round short, if any
    needed: float  # the forecast of the events in all that would meet the precision
    too_brief: bool  # the chains were too short to tell whether the point is bistable
    # The point ended before any limit, because the precision was out of reach.
    gave_up: bool = False


class Controller(Generic[P, R]):
    """Decides whether a point ends, relaxes further or averages further. The engine's planner then
    decides how large the round is."""

    def __init__(self, spec: PointSpec, planner: Planner[P, R]) -> None:
        self._spec, self._planner = spec, planner

    def next_plan(self, plan: P, states: States) -> P | Ending:
        """Judge the round that has just ended, and return the next round's plan or the ending.

        `states` holds the state of each job after that round. A round that the planner needs first,
        such as one of probes, goes before any verdict. Otherwise the point ends if it has
        converged, if the user has fixed the length that would help, or if the limits do not allow
        for more.
        """
        spec, planner = self._spec, self._planner
        with reading_state():
            ledger = {name: list(planner.work(name, state)) for name, state in states.items()}
            records = planner.records(plan, states)
        plan, high, low = replace(plan, ledger=plan.ledger | ledger), records[::2], records[1::2]
        sides = (high, low) if plan.divide else (records,)
        branches = [planner.judge(plan, side, states, self._precision(plan)) for side in sides]
        plan = planner.with_findings(plan, records, branches)
        branches = [replace(branch, precision=self._precision(plan)) for branch in branches]
        if preparing := planner.preparing(plan, branches, states):
            return preparing

        least_time = two_starts.LEAST_LIFETIMES / spec.recovery_rate
        fleeting = bool(plan.divide) and min(map(two_starts.lasted, sides)) < least_time
        biased = fleeting or any(branch.is_biased for branch in branches)
        relaxes = biased and spec.t_relax is None
        following = (planner.relaxing if relaxes else planner.averaging)(plan, branches)
        if fleeting:
            following = replace(following, divide=0, divisible=False)
        has_two_starts = spec.may_be_bistable and any(record.low for record in records)
        young = has_two_starts and biased and min(record.age for record in records) < least_time
        limit = planner.limit_met(plan, records)
        ending = Ending(branches, limit, plan.spent + following.needed, fleeting or young)
        if (
            not (biased or any(branch.shortfall > 1 for branch in branches))
            or limit == "--max-wall"
        ):
            return ending
        if biased and not (plan.divide or plan.replaced or young):
            other = self._on_branches(plan, high, low) or planner.other_start(plan, high, low)
            if other and plan.spent + other.needed <= planner.limit(plan):
                return other
        if self._has_given_lengths(branches, biased, young or fleeting):
            return ending
        if planner.is_hopeless(plan, following, branches):
            return replace(ending, gave_up=True)
        return planner.within_limit(plan, following, records) or ending

    def _precision(self, plan: P) -> float:
        """Return the precision to aim at, which a search loosens for an expensive point."""
        spec = self._spec
        if not (allowance := spec.if_slow if plan.slow else spec.if_expensive):
            return spec.precision
        expensive = plan.spent >= allowance.least_events
        return max(spec.precision, allowance.coarsest if expensive else allowance.finest)

    def _has_given_lengths(self, branches: Sequence[Branch], biased: bool, brief: bool) -> bool:
        """Whether the user has fixed the length, of relaxation or of averaging, that would have to
        grow."""
        spec = self._spec
        if not biased or spec.t_relax is None:
            return spec.fixed_length and not biased
        precise = all(branch.longer(branch.units) <= 1 for branch in branches)
        return spec.fixed_length or (precise and not brief)

    def _on_branches(self, plan: P, high: Sequence[R], low: Sequence[R]) -> P | None:
        """Return a round that treats the two starts as two branches, if they have stayed apart."""
        spec = self._spec
        possible = spec.may_be_bistable and plan.divisible and any(chain.low for chain in low)
        if not (possible and two_starts.are_apart(high, low, spec.recovery_rate)):
            return None
        plan = replace(plan, divide=two_starts.halfway(high, low))
        return self._planner.on_branches(plan, high, low)
