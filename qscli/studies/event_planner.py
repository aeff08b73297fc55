"""Decides how many chains a point gets on the event loop, and how long their rounds are.

One pilot chain relaxes until it shows no drift, which tells what relaxation costs. If that is
cheap, independent chains join the pilot, each from all sites infected and with a separate restart
memory. Otherwise the pilot is forked into chains that share its past.

The constants here are choices. They decide the cost of a point, and not whether its errors hold.
"""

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
from qscli.types.point_spec import EVENTS, PointSpec
from qscli.types.records import ChainRecord, Probes, SiteMap
from qscli.types.sums import ChainSums, Work

# The numbers of chains to choose from. A point gets the largest that can relax cheaply, or else the
# last.
_CHAINS = MANY_CHAINS, 8, 4
# The steps of all relaxations together that count as cheap, at the default precision.
_CHEAP_STEPS = 10**7
_LEAST_EVENTS = 1000  # the limit on events must leave so many for each chain
FIRST_STEPS = 2 * 10**6  # the least steps of the first window, over all chains
# The factor by which the window grows in a round: the least, the most with a slow state, and the
# most without one.
_GROWTH = 1.1, 3.0, 6.0
# Where the precision is out of reach, a run ends after these steps, unless --max-events is given.
DEEP_STEPS = 2 * 10**8  # deep in the active phase, or where no length would help
SLOW_STEPS = 10**9  # where a slow state would need more than the limit; gives a rough value
_SEARCH_REACH = 30  # a search gives up a point only if it needs over so many times the limit
_CONTROLS_TRIAL_TAUS = (
    500  # autocorrelation times, after which the gain of control variates is known
)
_CONTROLS_COST = 1.5  # the cost of a step with control variates, over that of a plain step
_STEPS_PER_EVENT = 1.5  # the usual ratio near a threshold, where MOVES_PER_EVENT is measured


class EventPlanner(Planner[EventPlan, ChainRecord]):
    """Plans the rounds of one point on the event loop. `start` is a guess at its QS state."""

    engine = EVENTS

    def __init__(self, spec: PointSpec, site_map: SiteMap, start: Start | None = None) -> None:
        if spec.t_avg is not None and spec.t_avg < 1e-9 * (spec.t_relax or 1 / spec.recovery_rate):
            raise InputError("--t-avg is too short to measure anything; raise it")
        self._spec, self._site_map, self._sites = spec, site_map, site_map.sites
        # A blend of neighbouring points could lie between two branches, and fall onto the lower.
        self._start = None if spec.may_be_bistable else start
        self._guessed = self._start is not None

    def first(self) -> EventPlan:
        """Return the first round, which runs the pilot unless --t-relax fixes the relaxation."""
        spec = self._spec
        if spec.t_relax is None:
            plan = EventPlan(1, [PILOT], piloting=True, window=PILOT)
        else:
            plan = self._with_chains(EventPlan(1, []), _CHAINS[-1])
        return with_probes(plan, spec, self._sites, 0)

    def resumed(self, checkpoint: Arrays) -> tuple[EventPlan, dict[str, Arrays]]:
        """Return the plan and the states in a checkpoint of this or an earlier release."""
        return old_checkpoints.event_plan(checkpoint, self._spec)

    def names(self, plan: EventPlan) -> list[str]:
        """Return the names of the chains, or only that of the pilot while it runs alone."""
        return plan.names

    def job(self, plan: EventPlan, name: str, states: States) -> Job:
        """Return the named chain or probe of this round, with its order and its state."""
        if states.keys() & {PILOT, f"{CHAIN}0"}:  # the first chain has already used the guess
            self._start = None
        return event_jobs.job_of(self._spec, self._site_map, plan, name, states, self._start)

    def spare(self, plan: EventPlan, states: States) -> list[str]:
        """Return the pilot's name once every chain has a state, and so no longer needs the
        pilot's."""
        begun = not plan.piloting and all(name in states for name in plan.names)
        return [PILOT] if begun and PILOT in states else []

    def work(self, name: str, state: Arrays) -> Work:
        """Return the work that the named chain or probe has done."""
        return event_jobs.work_of(name, state)

    def records(self, plan: EventPlan, states: States) -> list[ChainRecord]:
        """Return what each chain has measured."""
        probes_of(states)  # so that damage to any state shows here
        return event_jobs.records_of(self._spec, plan, states)

    def judge(
        self, plan: EventPlan, chains: Sequence[ChainRecord], states: States, precision: float
    ) -> Branch:
        """Return the estimates and errors from these chains and from the probes.

        The probes are left out at a bistable point, where each branch is judged as if there were no
        other.
        """
        probes = Probes() if plan.divide else probes_of(states)
        forked = plan.forked and not all(chain.low for chain in chains)
        return judge_chains(chains, probes, self._spec, precision, self._site_map, forked)

    def with_findings(
        self, plan: EventPlan, records: Sequence[ChainRecord], branches: Sequence[Branch]
    ) -> EventPlan:
        """Note whether a slow state matters, whether control variates help, and the Outlook."""
        branch = branches[0]
        slow = [state for state in branch.slow_states if branch.weight_of(state) > 1]
        plan = replace(plan, reserved=0, slow=plan.slow or any(not state.probe for state in slow))
        if len(branch.sides) > 1 or plan.divide or not math.isfinite(branch.shortfall):
            return replace(plan, outlook=[])
        controls_useless = (
            branch.time > _CONTROLS_TRIAL_TAUS * branch.tau > 0 and branch.gain < _CONTROLS_COST
        )
        # Deep in the active phase, controls pay only on an even network, and take long to try.
        controls_useless |= branch.is_deep and not self._site_map.even
        work = _work_in(records)
        outlook = Outlook(
            self._forecast(branch) * max(work.steps / max(work.events, 1) / _STEPS_PER_EVENT, 1),
            max([branch.tau, *(state.duration for state in slow)]),
            branch.time * branch.gain * branch.longer(MANY_CHAINS),
            not (plan.piloting or branch.is_biased or any(state.probe for state in slow)),
        )
        return replace(plan, plain=plan.plain or controls_useless, outlook=list(outlook))

    def preparing(
        self, plan: EventPlan, branches: Sequence[Branch], states: States
    ) -> EventPlan | None:
        """Return the round that follows one of the pilot, or a round of probes if any are due."""
        branch, spec = branches[0], self._spec
        if plan.piloting:
            return self._longer_pilot(plan, branch) or self._joining(plan, branch)
        if plan.divide or (len(branch.sides) > 1 and branch.residual.shifts["mean_active"]):
            return None
        plan = probing(plan, spec, self._sites, branch)
        if not plan.pending and (branch.shortfall <= 1 or spec.fixed_length):
            plan = with_probes(plan, spec, self._sites, self._chain_steps(plan), branch)
        return plan if plan.pending else None

    def relaxing(self, plan: EventPlan, branches: Sequence[Branch]) -> EventPlan:
        """Return a round that discards the window and measures the next.

        The new window lasts until the bias should have faded, but for between a half and twice the
        age of the chains. If the bias still shows in it, it will have served as relaxation.
        """
        durations = []
        for side in _sides(branches):
            age = min(chain.age for chain in side)
            wait = max(self._relaxation_time(branch) for branch in branches) - age
            durations.append(float(np.clip(wait, age / 2, 2 * age)))
        following = self._round(_with_next_window(plan), durations, branches)
        return replace(following, settled=False)

    def averaging(self, plan: EventPlan, branches: Sequence[Branch]) -> EventPlan:
        """Return a round that lengthens the window.

        A forecast is noisy, especially after few switches of a slow state, so the window grows by
        only 80% of what the forecast asks for.
        """
        spec, durations = self._spec, []
        least, most = _GROWTH[0], _GROWTH[1 if plan.slow else 2]
        for side, branch in zip(_sides(branches), (branches[0], branches[-1]), strict=True):
            growth = min(1 + 0.8 * (branch.longer(branch.units) - 1), most)
            work = _work_in(branch.chains)
            if (
                allowance := spec.if_slow if plan.slow else spec.if_expensive
            ) and plan.spent < allowance.least_events:
                growth = min(
                    growth, least + (allowance.least_events - plan.spent) / max(work.charged, 1)
                )
            elif self._ends_early(plan, branch):
                growth = min(growth, 1 + (DEEP_STEPS - plan.work.steps) / max(work.steps, 1))
            # Restoring a chain and saving it again each cost about a step for each site.
            growth = max(
                growth, least, 1 + 2 * len(branch.chains) * self._sites / max(work.steps, 1)
            )
            enough = branch.shortfall <= 1 and not branch.is_biased
            durations.append(
                max(chain.duration for chain in side) * (1 if enough else min(growth, most))
            )
        return replace(self._round(plan, durations, branches), settled=True)

    def on_branches(
        self, plan: EventPlan, high: Sequence[ChainRecord], low: Sequence[ChainRecord]
    ) -> EventPlan:
        """Return a round without work. The event loop does not confine chains to a branch, so their
        present windows only have to be judged again, branch by branch."""
        return replace(plan, needed=0)

    def other_start(
        self, plan: EventPlan, high: Sequence[ChainRecord], low: Sequence[ChainRecord]
    ) -> EventPlan | None:
        """Return a round that replaces the low chains with high ones, or None if none is low.

        The two starts have not turned out to be two branches, so the point is an ordinary one.
        """
        if not plan.two_starts:
            return None
        odd, needed = plan.names[1::2], sum(plan.used(name).charged for name in plan.names[::2])
        plan = replace(plan, replaced=True, two_starts=False, needed=needed)
        return replace(beginning_anew(plan, odd), pending=odd, durations=[plan.durations[0]] * 2)

    def limit(self, plan: EventPlan) -> float:
        """Return the limit on the events of the point."""
        return limit_on(self._spec, self._sites, plan)

    def limit_met(self, plan: EventPlan, records: Sequence[ChainRecord]) -> str:
        """Return the option whose limit has cut any chain short, or "" if none has."""
        return max(chain.limit for chain in records)

    def is_hopeless(
        self, plan: EventPlan, following: EventPlan, branches: Sequence[Branch]
    ) -> bool:
        """Whether the precision is out of reach, and the point has had its DEEP_STEPS or
        SLOW_STEPS. A point always goes on under a --max-events of the user's."""
        spec, steps = self._spec, plan.work.steps
        if spec.max_events and not spec.limited_by_search:
            return False
        if all(self._ends_early(plan, branch) or branch.shortfall <= 1 for branch in branches):
            return steps >= DEEP_STEPS
        reach = self.limit(plan) * (_SEARCH_REACH if spec.if_slow else 1)
        beyond = following.needed > reach and (plan.slow or not following.settled)
        return beyond and steps >= (SLOW_STEPS if math.isfinite(following.needed) else DEEP_STEPS)

    def within_limit(
        self, plan: EventPlan, following: EventPlan, records: Sequence[ChainRecord]
    ) -> EventPlan | None:
        """Return the round `following`, shortened to fit the limit, or None if too little is left.

        If what is left could not pay for a new window as long as the present one, the present
        window is lengthened instead.
        """
        if self._spec.fixed_length or any(chain.closed for chain in records):
            return None
        left = self.limit(plan) - plan.spent - following.reserved
        window = _work_in(records).charged
        same = following.window == plan.window
        growths = [following.durations[at % 2] / chain.duration for at, chain in enumerate(records)]
        cost = sum(
            (growth - same) * chain.window_work.charged
            for growth, chain in zip(growths, records, strict=True)
        )
        if cost <= left:
            return following
        if left < (_GROWTH[0] - 1) * window:
            return None
        if same or left > window:
            scale = left / cost
            durations = [
                chain.duration * (same + (growth - same) * scale)
                for growth, chain in zip(growths, records, strict=True)
            ]
            return replace(following, durations=(durations * 2)[:2])
        durations = [chain.duration * (1 + left / window) for chain in records]
        return replace(following, window=plan.window, durations=(durations * 2)[:2])

    def _longer_pilot(self, plan: EventPlan, branch: Branch) -> EventPlan | None:
        """Return another round of the pilot if it has to relax further, or else None.

        If the drift comes from a slow region, the pilot ends, because several chains judge that
        better. Between rival regions RAT's weights settle so slowly that no drift shows, so a
        pilot that RAT has restarted gets a least number of steps.
        """
        (pilot,), steps = branch.chains, plan.used(PILOT).steps
        assert isinstance(pilot, ChainRecord)
        drift = max(each.weight(each.residual.shifts) for each in (branch, branch.most_biased))
        drifts = branch.unsettled or drift > TOLERATED_BIAS
        switching = any(20 * state.duration > pilot.duration for state in branch.slow_states)
        least = min(FIRST_STEPS, self.limit(plan) / 4 / MANY_CHAINS) / (1 + PILOT_WINDOW) ** 2
        least *= self._spec.method == "rat" and branch.absorptions > 0
        if pilot.closed or (self._ends_early(plan, branch) and steps >= DEEP_STEPS / 2):
            return None
        if (switching or not drifts) and pilot.relaxing_steps >= least:
            return None
        duration = max(PILOT_WINDOW, least / steps - 1) * pilot.age
        return replace(_with_next_window(plan), pending=[PILOT], durations=[duration] * 2)

    def _joining(self, plan: EventPlan, branch: Branch) -> EventPlan:
        """Return the first round after the pilot, with independent chains or with forks."""
        (pilot,), used = branch.chains, plan.used(PILOT)
        assert isinstance(pilot, ChainRecord)
        steps_each = (1 + PILOT_WINDOW) * pilot.relaxing_steps + 2 * self._sites
        left = (self.limit(plan) - plan.spent) * used.steps / max(used.charged, 1)  # in steps
        cheap = _CHEAP_STEPS * max((0.01 / branch.precision) ** 2, 1)
        cheap = min(cheap, 0.4 * left)
        chains = next((count for count in _CHAINS if count * steps_each <= cheap), _CHAINS[-1])
        plan = self._with_chains(replace(plan, piloting=False, window="average"), chains)
        forked = plan.chains > 1 and (plan.chains * steps_each > cheap or self._guessed)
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
        """Return the plan with so many chains, unless the options or the limit say otherwise."""
        spec = self._spec
        affordable = int(max(min(self.limit(plan) / _LEAST_EVENTS, chains), 1))
        chains = spec.chains or (1 if spec.fixed_length else affordable)
        plan = replace(plan, chains=chains, two_starts=spec.may_be_bistable and chains > 1)
        relaxed = plan.two_starts * LEAST_LIFETIMES / spec.recovery_rate / 2
        return replace(plan, pending=plan.names, relaxed=relaxed)

    def _round(
        self, plan: EventPlan, durations: list[float], branches: Sequence[Branch]
    ) -> EventPlan:
        """Return a round in which all chains measure these durations, with probes to match."""
        needed = sum(self._forecast(branch) for branch in branches)
        plan = replace(plan, pending=plan.names, durations=durations, needed=needed)
        if plan.divide:
            return plan
        chain = branches[0].chains[0]
        steps = chain.window_work.steps * plan.chains * (durations[0] / chain.duration - 1)
        steps = self._chain_steps(plan) + max(steps, 0)
        return with_probes(plan, self._spec, self._sites, steps, branches[0])

    def _forecast(self, branch: Branch) -> float:
        """Return the events that the chains of a branch still need, with any further relaxation."""
        window, longer = _work_in(branch.chains).charged, branch.longer(branch.units)
        if not branch.is_biased:
            return window * max(longer - 1, (_GROWTH[0] - 1) * (branch.shortfall > 1))
        wait = max(self._relaxation_time(branch) - min(chain.age for chain in branch.chains), 0)
        return window * (longer + wait * len(branch.chains) / branch.time)

    @staticmethod
    def _relaxation_time(branch: Branch) -> float:
        """Return the simulated time by which the bias should be tolerable.

        A bias that fades as exp(-t / duration) needs duration * ln(bias / TOLERATED_BIAS) after the
        start of the window. The time is infinite if the bias is not known to fade.
        """
        branch = branch if branch.unsettled else branch.most_biased
        start = min(chain.start for chain in branch.chains)
        lasting = [
            state
            for state in branch.slow_states
            if branch.weight_of(replace(state, share=0)) > TOLERATED_BIAS / 2
        ]
        if any((state.cause == "trap" and not state.probe) or not state.ended for state in lasting):
            return math.inf
        age, left = min(chain.age for chain in branch.chains), branch.residual
        if not (lasting or branch.unsettled or branch.weight(left.shifts) > TOLERATED_BIAS / 2):
            return math.inf  # the chains sit in different states
        duration = max([left.duration, *(state.duration for state in lasting)])
        foreseen = start + duration * math.log(np.clip(branch.bias / TOLERATED_BIAS, 1, 1e9))
        return foreseen if left.resolved else max(foreseen, 2 * age)

    @staticmethod
    def _chain_steps(plan: EventPlan) -> int:
        return sum(plan.used(name).steps for name in {PILOT, *plan.names})

    def _ends_early(self, plan: EventPlan, branch: Branch) -> bool:
        """Whether the branch gets only DEEP_STEPS, because it is deep in the active phase or its
        chains have simulated next to nothing."""
        spec = self._spec
        if spec.max_events:
            return branch.starved and spec.limited_by_search
        return branch.starved or (branch.is_deep and not (plan.slow or branch.is_biased))


def _with_next_window(plan: EventPlan) -> EventPlan:
    """Return the plan with a new name for its window, so that the chains discard the old window."""
    return replace(plan, window=f"window-{plan.windows + 1}", windows=plan.windows + 1)


def _sides(branches: Sequence[Branch]) -> list[Sequence[ChainSums]]:
    """Return the chains that stand for the even chains, and those that stand for the odd ones."""
    sides = [side for branch in branches for side in branch.sides]
    return [sides[0], sides[-1]]


def _work_in(chains: Sequence[ChainSums]) -> Work:
    """Return the total work in the windows of these chains."""
    return Work(*np.sum([chain.window_work for chain in chains], axis=0).tolist())
