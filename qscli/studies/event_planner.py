"""How many chains a point gets on the event loop, and how long their rounds are.

A pilot relaxes until it shows no drift, and so tells what relaxation costs. Where that is cheap,
independent chains join it, each from all sites infected and with a restart rule of its own.
Otherwise it is forked.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qscli.analysis.estimator import MANY_CHAINS
from qscli.analysis.judging import judge_chains
from qscli.analysis.two_starts import LEAST_LIFETIMES
from qscli.analysis.verdict import TOLERATED_BIAS, Branch
from qscli.errors import InputError
from qscli.simulation.chain import PILOT_WINDOW
from qscli.simulation.slices import Job
from qscli.studies import event_jobs, old_checkpoints
from qscli.studies.event_jobs import CHAIN, PILOT, EventPlan, limit_on, probes_of
from qscli.studies.planner import Planner, States, beginning_anew
from qscli.studies.probe_planner import probing, with_probes
from qscli.types.arrays import Arrays
from qscli.types.estimates import Outlook
from qscli.types.orders import Start
from qscli.types.point_spec import EVENTS, REMEMBERING, PointSpec
from qscli.types.records import ChainRecord, Probes, SiteMap
from qscli.types.sums import ChainSums, Work

_CHAINS = MANY_CHAINS, 8, 4  # as many as can relax cheaply; forks are as few as the last
_CHEAP_STEPS = 10**7  # of all relaxations, at the default precision; a blink
_RIVALRY = 10  # times that, where rival regions could trap a restart rule
_LEAST_EVENTS = 1000  # for each chain
FIRST_STEPS = 2 * 10**6  # of the first window
_GROWTH = (
    1.1,
    3.0,
    6.0,
)  # of the window in a round: the least, and the most with and without a slow state
# Where the precision is out of reach, a run ends after these steps, unless --max-events is given.
DEEP_STEPS = 2 * 10**8  # deep in the active phase, or where no length would help
SLOW_STEPS = 10**9  # where a slow state would need more than the limit: enough for a rough value
_SEARCH_REACH = 30  # a search spends its limit even on a point that needs so many times more
_TRIED = 500  # autocorrelation times, after which the gain of control variates is known
_CONTROLS_COST = 1.5  # times that of a plain step
_STEPS_PER_EVENT = 1.5  # near a threshold, where MOVES_PER_EVENT is measured


class EventPlanner(Planner[EventPlan, ChainRecord]):
    engine = EVENTS

    def __init__(self, spec: PointSpec, site_map: SiteMap, start: Start | None = None) -> None:
        if spec.t_avg is not None and spec.t_avg < 1e-9 * (spec.t_relax or 1 / spec.recovery_rate):
            raise InputError("--t-avg is too short to measure anything; raise it")
        # A blend of the neighbours could lie between two branches, and fall onto the lower.
        self._spec, self._site_map, self._sites = spec, site_map, site_map.sites
        self._start = None if spec.may_be_bistable else start
        self._guessed = self._start is not None

    def first(self) -> EventPlan:
        spec = self._spec
        if spec.t_relax is None:
            plan = EventPlan(1, [PILOT], piloting=True, window=PILOT)
        else:
            plan = self._with_chains(EventPlan(1, []), _CHAINS[-1])
        return with_probes(plan, spec, self._sites, 0)

    def resumed(self, checkpoint: Arrays) -> tuple[EventPlan, dict[str, Arrays]]:
        return old_checkpoints.event_plan(checkpoint, self._spec)

    def names(self, plan: EventPlan) -> list[str]:
        return plan.names

    def job(self, plan: EventPlan, name: str, states: States) -> Job:
        if states.keys() & {PILOT, f"{CHAIN}0"}:  # the chain that the start was for has taken it
            self._start = None
        return event_jobs.job_of(self._spec, self._site_map, plan, name, states, self._start)

    def spare(self, plan: EventPlan, states: States) -> list[str]:
        begun = not plan.piloting and all(name in states for name in plan.names)
        return [PILOT] if begun and PILOT in states else []

    def work(self, name: str, state: Arrays) -> Work:
        return event_jobs.work_of(name, state)

    def records(self, plan: EventPlan, states: States) -> list[ChainRecord]:
        probes_of(states)  # so that damage to any state shows here
        return event_jobs.records_of(self._spec, plan, states)

    def judge(
        self, plan: EventPlan, chains: Sequence[ChainRecord], states: States, precision: float
    ) -> Branch:
        """A branch is judged as if there were no other, and the two starts by themselves."""
        probes = Probes() if plan.divide else probes_of(states)
        forked = plan.forked and not all(own.low for own in chains)
        return judge_chains(chains, probes, self._spec, precision, self._site_map, forked)

    def noting(
        self, plan: EventPlan, records: Sequence[ChainRecord], branches: Sequence[Branch]
    ) -> EventPlan:
        branch = branches[0]
        slow = [own for own in branch.slow_states if branch.weight_of(own) > 1]
        plan = replace(plan, reserved=0, slow=plan.slow or any(not own.probe for own in slow))
        if len(branch.sides) > 1 or plan.divide or not math.isfinite(branch.shortfall):
            return replace(plan, outlook=[])
        tried = branch.time > _TRIED * branch.tau > 0 and branch.gain < _CONTROLS_COST
        # Deep in the active phase they pay only on an even network, and take long to try.
        tried |= branch.is_deep and not self._site_map.even
        work = _work_in(records)
        outlook = Outlook(
            self._forecast(branch) * max(work.steps / max(work.events, 1) / _STEPS_PER_EVENT, 1),
            max([branch.tau, *(own.duration for own in slow)]),
            branch.time * branch.gain * branch.longer(MANY_CHAINS),
            not (plan.piloting or branch.is_biased or any(own.probe for own in slow)),
        )
        return replace(plan, plain=plan.plain or tried, outlook=list(outlook))

    def preparing(
        self, plan: EventPlan, branches: Sequence[Branch], states: States
    ) -> EventPlan | None:
        branch, spec = branches[0], self._spec
        if plan.piloting:
            restarted = spec.method in REMEMBERING and branch.absorptions > 0
            rivals = restarted and _has_rivals(probes_of(states))
            return self._longer_pilot(plan, branch, rivals) or self._joining(plan, branch, rivals)
        if plan.divide or (len(branch.sides) > 1 and branch.residual.shifts["mean_active"]):
            return None
        plan = probing(plan, spec, self._sites, branch)
        if not plan.pending and (branch.shortfall <= 1 or spec.fixed_length):
            plan = with_probes(plan, spec, self._sites, self._chain_steps(plan), branch)
        return plan if plan.pending else None

    def relaxing(self, plan: EventPlan, branches: Sequence[Branch]) -> EventPlan:
        """Each window is the wait for the next."""
        durations = []
        for side in _sides(branches):
            age = min(own.age for own in side)
            wait = max(self._relaxed(own) for own in branches) - age
            durations.append(float(np.clip(wait, age / 2, 2 * age)))
        following = self._round(_later(plan), durations, branches)
        return replace(following, settled=False)

    def averaging(self, plan: EventPlan, branches: Sequence[Branch]) -> EventPlan:
        """A forecast is noisy, the more so from few switches, so a round stops short of it."""
        spec, durations = self._spec, []
        least, most = _GROWTH[0], _GROWTH[1 if plan.slow else 2]
        for side, branch in zip(_sides(branches), (branches[0], branches[-1]), strict=True):
            growth = min(1 + 0.8 * (branch.longer(branch.units) - 1), most)
            work = _work_in(branch.chains)
            if (
                allowance := spec.if_slow if plan.slow else spec.if_dear
            ) and plan.spent < allowance.least_events:
                growth = min(
                    growth, least + (allowance.least_events - plan.spent) / max(work.charged, 1)
                )
            elif self._ends_early(plan, branch):
                growth = min(growth, 1 + (DEEP_STEPS - plan.work.steps) / max(work.steps, 1))
            # Taking up a chain and putting it away costs about a step for each site.
            growth = max(
                growth, least, 1 + 2 * len(branch.chains) * self._sites / max(work.steps, 1)
            )
            enough = branch.shortfall <= 1 and not branch.is_biased
            durations.append(
                max(own.duration for own in side) * (1 if enough else min(growth, most))
            )
        return replace(self._round(plan, durations, branches), settled=True)

    def on_branches(
        self, plan: EventPlan, high: Sequence[ChainRecord], low: Sequence[ChainRecord]
    ) -> EventPlan:
        """Nothing confines the chains, so the windows that they have are judged again."""
        return replace(plan, needed=0)

    def other_start(
        self, plan: EventPlan, high: Sequence[ChainRecord], low: Sequence[ChainRecord]
    ) -> EventPlan | None:
        """Where the starts are not two branches, the point is an ordinary one."""
        if not plan.two_starts:
            return None
        odd, needed = plan.names[1::2], sum(plan.used(own).charged for own in plan.names[::2])
        plan = replace(plan, replaced=True, two_starts=False, needed=needed)
        return replace(beginning_anew(plan, odd), pending=odd, durations=[plan.durations[0]] * 2)

    def limit(self, plan: EventPlan) -> float:
        return limit_on(self._spec, self._sites, plan)

    def limit_met(self, plan: EventPlan, records: Sequence[ChainRecord]) -> str:
        return max(own.limit for own in records)

    def is_hopeless(
        self, plan: EventPlan, following: EventPlan, branches: Sequence[Branch]
    ) -> bool:
        spec, steps = self._spec, plan.work.steps
        if spec.max_events and not spec.limited_by_search:
            return False
        if all(self._ends_early(plan, own) or own.shortfall <= 1 for own in branches):
            return steps >= DEEP_STEPS
        reach = self.limit(plan) * (_SEARCH_REACH if spec.if_slow else 1)
        beyond = following.needed > reach and (plan.slow or not following.settled)
        return beyond and steps >= (SLOW_STEPS if math.isfinite(following.needed) else DEEP_STEPS)

    def within_limit(
        self, plan: EventPlan, following: EventPlan, records: Sequence[ChainRecord]
    ) -> EventPlan | None:
        if self._spec.fixed_length or any(own.closed for own in records):
            return None
        left = self.limit(plan) - plan.spent - following.reserved
        window = _work_in(records).charged
        same = following.window == plan.window
        growths = [following.durations[at % 2] / own.duration for at, own in enumerate(records)]
        cost = sum(
            (more - same) * own.window_work.charged
            for more, own in zip(growths, records, strict=True)
        )
        if cost <= left:
            return following
        if left < (_GROWTH[0] - 1) * window:
            return None
        if same or left > window:
            scale = left / cost
            durations = [
                own.duration * (same + (more - same) * scale)
                for more, own in zip(growths, records, strict=True)
            ]
            return replace(following, durations=(durations * 2)[:2])
        durations = [own.duration * (1 + left / window) for own in records]
        return replace(following, window=plan.window, durations=(durations * 2)[:2])

    def _longer_pilot(self, plan: EventPlan, branch: Branch, rivals: bool) -> EventPlan | None:
        """Where a slow region is what drifts, several chains are the better judges. Between rival
        regions RAT's weights settle by so little in an epoch that no drift shows."""
        (pilot,), steps = branch.chains, plan.used(PILOT).steps
        assert isinstance(pilot, ChainRecord)
        drift = max(own.weight(own.residual.shifts) for own in (branch, branch.most_biased))
        drifts = branch.unsettled or drift > TOLERATED_BIAS
        switching = any(20 * own.duration > pilot.duration for own in branch.slow_states)
        least = min(FIRST_STEPS, self.limit(plan) / 4 / MANY_CHAINS) / (1 + PILOT_WINDOW) ** 2
        least *= rivals and self._spec.method == "rat"
        if pilot.closed or (self._ends_early(plan, branch) and steps >= DEEP_STEPS / 2):
            return None
        if (switching or not drifts) and pilot.relaxing_steps >= least:
            return None
        duration = max(PILOT_WINDOW, least / steps - 1) * pilot.age
        return replace(_later(plan), pending=[PILOT], durations=[duration] * 2)

    def _joining(self, plan: EventPlan, branch: Branch, rivals: bool) -> EventPlan:
        """The chains that follow the pilot."""
        (pilot,), used = branch.chains, plan.used(PILOT)
        assert isinstance(pilot, ChainRecord)
        each = (1 + PILOT_WINDOW) * pilot.relaxing_steps + 2 * self._sites
        left = (self.limit(plan) - plan.spent) * used.steps / max(used.charged, 1)  # in steps
        cheap = _CHEAP_STEPS * max((0.01 / branch.precision) ** 2, _RIVALRY if rivals else 1)
        cheap = min(cheap, 0.4 * left)
        chains = next((own for own in _CHAINS if own * each <= cheap), _CHAINS[-1])
        plan = self._with_chains(replace(plan, piloting=False, window="average"), chains)
        forked = plan.chains > 1 and (plan.chains * each > cheap or self._guessed)
        if branch.starved:  # a new chain would never get through its relaxation
            plan, forked = replace(plan, two_starts=False), True
        relaxed = max((1 + PILOT_WINDOW) * pilot.start, plan.relaxed)

        work = pilot.window_work
        most = FIRST_STEPS + used.steps * _GROWTH[1 if plan.slow else 2]
        if self._ends_early(plan, branch):
            most = min(most, DEEP_STEPS - used.steps)
        steps = min(0.7 * branch.longer(MANY_CHAINS) * work.steps, most)
        steps = min(max(steps, FIRST_STEPS, work.steps), left / 2)
        duration = pilot.duration * steps / max(work.steps, 1) / plan.chains
        relaxing = (plan.chains - 1) * used.charged * (not forked)
        plan = replace(
            plan,
            forked=forked,
            relaxed=relaxed,
            durations=[duration, duration * (not plan.two_starts)],
            needed=self._forecast(branch) + work.charged + relaxing,
        )
        return with_probes(plan, self._spec, self._sites, used.steps + steps, branch)

    def _with_chains(self, plan: EventPlan, chains: int) -> EventPlan:
        spec = self._spec
        affordable = int(max(min(self.limit(plan) / _LEAST_EVENTS, chains), 1))
        chains = spec.chains or (1 if spec.fixed_length else affordable)
        plan = replace(plan, chains=chains, two_starts=spec.may_be_bistable and chains > 1)
        relaxed = plan.two_starts * LEAST_LIFETIMES / spec.recovery_rate / 2
        return replace(plan, pending=plan.names, relaxed=relaxed)

    def _round(
        self, plan: EventPlan, durations: list[float], branches: Sequence[Branch]
    ) -> EventPlan:
        needed = sum(self._forecast(own) for own in branches)
        plan = replace(plan, pending=plan.names, durations=durations, needed=needed)
        if plan.divide:
            return plan
        chain = branches[0].chains[0]
        steps = chain.window_work.steps * plan.chains * (durations[0] / chain.duration - 1)
        steps = self._chain_steps(plan) + max(steps, 0)
        return with_probes(plan, self._spec, self._sites, steps, branches[0])

    def _forecast(self, branch: Branch) -> float:
        """The events that its chains still need."""
        window, longer = _work_in(branch.chains).charged, branch.longer(branch.units)
        if not branch.is_biased:
            return window * max(longer - 1, (_GROWTH[0] - 1) * (branch.shortfall > 1))
        wait = max(self._relaxed(branch) - min(own.age for own in branch.chains), 0)
        return window * (longer + wait * len(branch.chains) / branch.time)

    @staticmethod
    def _relaxed(branch: Branch) -> float:
        """The time by which the bias should be tolerable, as far as its time scale is known."""
        branch = branch if branch.unsettled else branch.most_biased
        start = min(own.start for own in branch.chains)
        lasting = [
            own
            for own in branch.slow_states
            if branch.weight_of(replace(own, share=0)) > TOLERATED_BIAS / 2
        ]
        if any((own.cause == "trap" and not own.probe) or not own.ended for own in lasting):
            return math.inf
        age, left = min(own.age for own in branch.chains), branch.residual
        if not (lasting or branch.unsettled or branch.weight(left.shifts) > TOLERATED_BIAS / 2):
            return math.inf  # the chains sit in different states
        duration = max([left.duration, *(own.duration for own in lasting)])
        foreseen = start + duration * math.log(np.clip(branch.bias / TOLERATED_BIAS, 1, 1e9))
        return foreseen if left.resolved else max(foreseen, 2 * age)

    @staticmethod
    def _chain_steps(plan: EventPlan) -> int:
        return sum(plan.used(name).steps for name in {PILOT, *plan.names})

    def _ends_early(self, plan: EventPlan, branch: Branch) -> bool:
        """Whether it gets only DEEP_STEPS."""
        spec = self._spec
        if spec.max_events:
            return branch.starved and spec.limited_by_search
        return branch.starved or (branch.is_deep and not (plan.slow or branch.is_biased))


def _has_rivals(probes: Probes) -> bool:
    """Whether the trials have seen two regions, neither of which holds the other's busiest site."""
    pairs = itertools.combinations((own.sites for own in probes.trials.regions.values()), 2)
    return any(first[0] not in second and second[0] not in first for first, second in pairs)


def _later(plan: EventPlan) -> EventPlan:
    return replace(plan, window=f"window-{plan.windows + 1}", windows=plan.windows + 1)


def _sides(branches: Sequence[Branch]) -> list[Sequence[ChainSums]]:
    """The chains whose windows are like those of the even ones, and of the odd ones."""
    sides = [side for branch in branches for side in branch.sides]
    return [sides[0], sides[-1]]


def _work_in(chains: Sequence[ChainSums]) -> Work:
    return Work(*np.sum([own.window_work for own in chains], axis=0).tolist())
