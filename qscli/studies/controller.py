"""The controller of both engines: from what the chains have measured, their next round.

While the start still shows, each round discards the window and measures a later one. After that the
window grows until the errors meet the precision. Every choice follows from the records at the end
of a round, so the order in which chains end changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic

from qscli.analysis import two_starts
from qscli.analysis.verdict import Branch
from qscli.simulation.slices import DAMAGE, damaged
from qscli.studies.planner import P, Planner, R, States
from qscli.types.point_spec import PointSpec


@dataclass(frozen=True)
class Ending:
    branches: Sequence[Branch]  # the upper comes first
    limit: str  # the option whose limit has cut the last round short, if any
    needed: float  # events in all, to meet the precision
    too_brief: bool  # to tell whether the point is bistable
    gave_up: bool = False  # before reaching any limit


class Controller(Generic[P, R]):
    def __init__(self, spec: PointSpec, planner: Planner[P, R]) -> None:
        self._spec, self._planner = spec, planner

    def next_plan(self, plan: P, states: States) -> P | Ending:
        spec, planner = self._spec, self._planner
        try:
            ledger = {name: list(planner.work(name, state)) for name, state in states.items()}
            records = planner.records(plan, states)
        except DAMAGE as error:
            raise damaged(error) from error
        plan, high, low = replace(plan, ledger=plan.ledger | ledger), records[::2], records[1::2]
        sides = (high, low) if plan.divide else (records,)
        branches = [planner.judge(plan, own, states, self._precision(plan)) for own in sides]
        plan = planner.noting(plan, records, branches)
        branches = [replace(own, precision=self._precision(plan)) for own in branches]
        if preparing := planner.preparing(plan, branches, states):
            return preparing

        least = two_starts.LEAST_LIFETIMES / spec.recovery_rate
        fleeting = bool(plan.divide) and min(map(two_starts.lasted, sides)) < least
        biased = fleeting or any(own.is_biased for own in branches)
        relaxes = biased and spec.t_relax is None
        following = (planner.relaxing if relaxes else planner.averaging)(plan, branches)
        if fleeting:
            following = replace(following, divide=0, divisible=False)
        two = spec.may_be_bistable and any(own.low for own in records)
        young = two and biased and min(own.age for own in records) < least
        limit = planner.limit_met(plan, records)
        ending = Ending(branches, limit, plan.spent + following.needed, fleeting or young)
        if not (biased or any(own.shortfall > 1 for own in branches)) or limit == "--max-wall":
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
        """A search accepts less of a point that has turned out expensive: see Allowance."""
        spec = self._spec
        if not (allowance := spec.if_slow if plan.slow else spec.if_dear):
            return spec.precision
        expensive = plan.spent >= allowance.least_events
        return max(spec.precision, allowance.coarsest if expensive else allowance.finest)

    def _has_given_lengths(self, branches: Sequence[Branch], biased: bool, brief: bool) -> bool:
        """Whether the user has fixed the one length that would help."""
        spec = self._spec
        if not biased or spec.t_relax is None:
            return spec.fixed_length and not biased
        precise = all(own.longer(own.units) <= 1 for own in branches)
        return spec.fixed_length or (precise and not brief)

    def _on_branches(self, plan: P, high: Sequence[R], low: Sequence[R]) -> P | None:
        spec = self._spec
        possible = spec.may_be_bistable and plan.divisible and any(own.low for own in low)
        if not (possible and two_starts.are_apart(high, low, spec.recovery_rate)):
            return None
        plan = replace(plan, divide=two_starts.halfway(high, low))
        return self._planner.on_branches(plan, high, low)
