"""The run controller where a model may be bistable.

Half of the chains begin with all sites infected and half with one, each with a restart rule of its
own. They go in rounds of a set number of steps, so that a chain which switches to the other branch
cannot make a round dear, and only the last round is averaged. A fixed length is a single round.
While they stay apart each branch is judged by itself. Once they do not, the point begins anew as an
ordinary one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from qscli.analysis.branches import LEAST_LIFETIMES, highest_of, lasted, mean_of, stay_apart
from qscli.analysis.verdict import Verdict, judge_branch
from qscli.studies.controller import DEEP_STEPS, Controller, Ending, total_work, work_of
from qscli.studies.plan_of_round import BRANCHES, CHAIN, Plan
from qscli.types.records import ChainRecord, PointRecords, Work

_FIRST_STEPS = 10**6  # of a round, over all chains
_GROWTH = 1.5, 12  # of a round over the one before: the least and the most
_SPARE = 1.4  # times the forecast, since a round that falls short is lost


class BranchController(Controller):
    def first_plan(self) -> Plan:
        plan = super().first_plan()
        if plan.chains < 2:
            return plan
        steps = 0 if self.spec.fixed_length else max(_FIRST_STEPS, 6 * self._sites) // plan.chains
        return Plan(BRANCHES, plan.chains, plan.names(CHAIN), round_steps=[steps, steps])

    def next_plan(self, plan: Plan, records: PointRecords) -> Plan | Ending:
        if plan.stage != BRANCHES:
            return super().next_plan(plan, records)
        sides = high, low = records.chains[::2], records.chains[1::2]
        level = max(plan.level, *map(mean_of, high))
        if not stay_apart(high, low, 1 / self.spec.recovery_rate):
            # Chains of the upper branch that have collapsed would restart from its history.
            return replace(super().first_plan(), low=highest_of(low) < level)

        spec = self._aim(plan, records)
        verdicts = upper, lower = [judge_branch(records, side, spec) for side in sides]
        least = LEAST_LIFETIMES / spec.recovery_rate
        times = [lasted(side) for side in sides]
        work, spent = work_of(plan, records), self._spent(plan, records)
        ending = Ending(upper, spec, upper.deep, spent, lower, too_brief=min(times) < least)
        limited = any(chain.limit for chain in records.chains)
        if spec.fixed_length or limited or self._is_stalled(work, upper):
            return ending
        steps = [
            self._steps(side, verdict, before, least - time, work)
            for side, verdict, before, time in zip(
                sides, verdicts, plan.round_steps, times, strict=True
            )
        ]
        steps = self._affordable(plan, sides, steps, work)
        if not any(steps):
            return ending
        pending = [name for at, name in enumerate(plan.names(CHAIN)) if steps[at % 2]]
        gone = [chain for at, chain in enumerate(records.chains) if steps[at % 2]]
        return replace(
            plan,
            pending=pending,
            rounds=plan.rounds + 1,
            round_steps=[
                own or before for own, before in zip(steps, plan.round_steps, strict=True)
            ],
            level=min(map(mean_of, high)),
            elsewhere=list(work),
            retired=list(Work(*plan.retired).plus(total_work(gone))),
        )

    def _steps(
        self, side: Sequence[ChainRecord], verdict: Verdict, before: int, wait: float, work: Work
    ) -> int:
        """For each chain in the next round, or 0 if this branch needs none."""
        duration = min(chain.end - chain.start for chain in side)
        growth = wait / duration if duration else _GROWTH[1]
        hopeless = verdict.deep and verdict.steady and self.spec.max_events is None
        if not verdict.converged:
            wanted = max(verdict.remaining if verdict.measured else 0, 1)
            if hopeless:
                wanted = min(wanted, (DEEP_STEPS - work.steps) / (before * len(side)) / _SPARE)
            growth = max(growth, wanted * (wanted >= 1))
        return round(before * min(max(_SPARE * growth, _GROWTH[0]), _GROWTH[1])) * (growth > 0)

    def _affordable(
        self, plan: Plan, sides: Sequence[Sequence[ChainRecord]], steps: list[int], work: Work
    ) -> list[int]:
        """Within the limit on events. A round that would gain too little is left out."""
        costs = [
            own * len(side) * max(side[0].events / max(side[0].steps, 1), 0.05)
            for own, side in zip(steps, sides, strict=True)
        ]
        share = min(0.9 * (self._limit(plan) - work.events) / (math.fsum(costs) or 1), 1)
        steps = [math.ceil(own * share) for own in steps]
        return [
            own * (own > 1.2 * before) for own, before in zip(steps, plan.round_steps, strict=True)
        ]
