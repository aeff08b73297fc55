"""The run controller: from a point's records so far, it decides which chains run next.

A pilot relaxes from the all-infected start while coupled trials look for slow regions. Once it is
steady it is forked: half of the forks begin with those regions on, and half with them off. They
then average in rounds, each as long as the last verdict suggests. Where one region's switches
would make that dear, chains that are held in its two states are tried too, and each round goes to
the kind that promises to finish sooner. Every choice follows from the records at the end of a
round, so the order in which chains end changes nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from qscli.analysis.errors import fast_time
from qscli.analysis.slow_states import SlowState, activity, is_held
from qscli.analysis.verdict import Verdict, judge, judge_held
from qscli.studies.plan_of_round import (
    CHAIN,
    CROSS_CHECK,
    EXTINCTION,
    HELD,
    PILOT,
    REACTIVATION,
    TRIALS,
    TRIALS_SHARE,
    Plan,
    cross_check_spec,
    limits,
)
from qscli.types.estimates import Outlook
from qscli.types.orders import charged
from qscli.types.point_spec import DEFAULT_CHAINS, DEFAULT_MAX_EVENTS, Allowance, PointSpec
from qscli.types.records import ChainRecord, PointRecords, Work, pooled_blocks

_LEAST_EVENTS = 1000  # for each of the default chains
_LEAST_STEPS = 2 * 10**6  # of the average: a blink
# Where the precision is out of reach, a run ends after these steps, unless --max-events is given.
DEEP_STEPS = 2 * 10**8  # deep in the active phase, or where no length would help
SLOW_STEPS = 10**9  # where a slow state would need more than the limit: enough for a rough value
_SEARCH_REACH = 30  # a search spends its limit even on a point that needs so many times more

_TRIALS, _MOST_TRIALS = 16, 64  # the latter once a slow region matters or has not been seen to end
_LEAST_TRIAL_STEPS = 7 * 10**5
_QUIET_SHARE = 0.04  # of the chains' steps, for the trials while no slow region matters
_CLEARING_TRIALS, _CLEARING_SHARE = 32, 0.2  # before a point that never died out has converged
# The chains of a trial meet after about 2 tau ln <n>, in which one rises from a single site and the
# rest of their difference decays.
_LATE_MEETING, _LATE_SHARE = 3.5, 4
_PROBES_AT_ONCE = 3

_WORTH_HOLDING = 2 * 10**7  # events that free chains would still need, and five times their past
_HELD_STEPS = 4 * 10**6  # of a first attempt's main chains
_RETRY = 6  # times the steps at an attempt, after which the next may know the region better
_RESTARTS = 0.1  # absorptions in a region's time scale, from which held chains would die out
_RIVAL = 5  # a region that is so many times quicker than another is not the slow one
_SETTLING = (8, 1 / 50, 1000)  # lifetimes of an infection: least, share of the duration, most

_TRIED, _RARE = 500, 100  # autocorrelation times: of a pilot, and of a slow state
_CONTROLS_COST = 1.5  # times that of a plain step

_STEPS_PER_EVENT = 1.5  # near a threshold, where MOVES_PER_EVENT is measured

_CONFINED_SHARE = 0.5  # of the sites that SQS could have visited
_EVENTS_PER_VISIT = 20


@dataclass(frozen=True)
class Ending:
    verdict: Verdict
    spec: PointSpec  # with the precision that the verdict refers to
    gave_up: bool  # before reaching any limit
    spent: float  # of the limit on events: all of it, once a chain has used up its share
    lower: Verdict | None = None  # of a bistable point, whose `verdict` is of the upper branch
    too_brief: bool = False  # a limit came before the branches had lasted long enough to tell


def events_for(verdict: Verdict, times: float) -> float:
    """Of an average so many times as long."""
    return times * max(sum(chain.events for chain in verdict.chains), 1)


class Controller:
    def __init__(self, spec: PointSpec, sites: int) -> None:
        self.spec, self._sites = spec, sites
        self.outlook: Outlook | None = None

    def first_plan(self) -> Plan:
        spec = self.spec
        default = 1 if spec.fixed_length else DEFAULT_CHAINS
        affordable = max((spec.max_events or DEFAULT_MAX_EVENTS) // _LEAST_EVENTS, 1)
        chains = spec.chains or min(default, affordable)
        # A relaxation time that is given needs no pilot, and neither does a lone chain that can
        # drop its own start.
        if spec.t_relax is None and (chains > 1 or spec.fixed_length):
            return self._with_trials(Plan(PILOT, chains, [PILOT]), 0, None)
        return self.unpiloted_plan(chains)

    def unpiloted_plan(self, chains: int) -> Plan:
        plan = Plan("average", chains, [])
        return self._with_trials(replace(plan, pending=plan.names(CHAIN)), 0, None)

    def next_plan(self, plan: Plan, records: PointRecords) -> Plan | Ending:
        if plan.stage == CROSS_CHECK and (longer := self._longer_cross_check(plan, records)):
            return longer
        spec, work = self._aim(plan, records), work_of(plan, records)
        may_drop = spec.t_relax is None and (plan.stage == PILOT or not spec.fixed_length)
        free = judge(records, spec, may_drop)
        held = judge_held(records, spec) if records.held else None
        self.outlook = _outlook(plan, free, held) if free.measured else None
        for verdict in filter(None, (held, free)):
            if probing := self._probing(plan, records, verdict):
                return probing
        if not plan.slow and any(state.region is not None for state in free.unsampled):
            return self.next_plan(replace(plan, slow=True), records)
        if plan.stage == PILOT:
            return self._after_pilot(plan, records, free)

        verdict = min(filter(None, (free, held)), key=lambda own: (_cost(own), own.shortfall))
        limited = any(chain.closed for chain in (*records.chains, *records.held))
        gave_up = not limited and self._is_hopeless(plan, work, verdict)
        if plan.stage == "average":
            if spec.fixed_length:
                # The trials learn only now what their share is.
                checking = self._with_trials(plan, work.steps - records.trials.steps, records)
                if checking.pending:
                    return checking
            elif not (limited or gave_up or (verdict.steady and verdict.remaining <= 1)):
                attempt = (
                    self._attempt_to_hold(plan, records, free, held) if verdict is free else None
                )
                return attempt or self._longer(plan, records, verdict)
            if clearing := self._more_trials(plan, records, verdict):
                return clearing
            if self._may_be_trapped(records, verdict):
                return replace(plan, stage=CROSS_CHECK, pending=[CROSS_CHECK], duration=0.0)
        if not verdict.converged:
            verdict = min(filter(None, (free, held)), key=lambda own: own.shortfall)
        return Ending(verdict, spec, gave_up, self._spent(plan, records))

    def _spent(self, plan: Plan, records: PointRecords) -> float:
        work, chains = work_of(plan, records), (*records.chains, *records.held)
        reached = any(chain.limit == "--max-events" for chain in chains)
        return max(charged(work.events, work.steps), self._limit(plan) if reached else 0)

    def _is_stalled(self, work: Work, verdict: Verdict) -> bool:
        """Whether all the steps that a point out of reach gets have simulated next to nothing."""
        return verdict.starved > 1 and work.steps >= DEEP_STEPS and not self._has_users_limit

    @property
    def _has_users_limit(self) -> bool:
        spec = self.spec
        return bool(spec.max_events) and not (spec.if_slow and spec.if_slow.max_events)

    def _allowance(self, plan: Plan) -> Allowance | None:
        return self.spec.if_slow if plan.slow else self.spec.if_dear

    def _aim(self, plan: Plan, records: PointRecords) -> PointSpec:
        spec, allowance = self.spec, self._allowance(plan)
        if not allowance:
            return spec
        spent = work_of(plan, records).events >= allowance.least_events
        enough = allowance.coarsest if spent else allowance.finest
        return replace(spec, precision=max(spec.precision, enough))

    def _probing(self, plan: Plan, records: PointRecords, verdict: Verdict) -> Plan | None:
        """A round for whatever could show that a slow state does not matter."""
        names = [_probe_for(state) for state in verdict.to_probe if state.needs != "ending"]
        if names:
            pending = list(dict.fromkeys(names))[:_PROBES_AT_ONCE]
            return replace(plan, pending=pending, level=verdict.estimates["mean_active"].value)
        # An ending is worth a wait while the chains would take longer to make up for its lack.
        trials, events = records.trials, self._limit(plan, self.spec.fixed_length)
        steps = min(2 * trials.steps, DEEP_STEPS, 2 * TRIALS_SHARE * events)
        if self.spec.fixed_length:
            steps = min(steps, max(total_work(records.chains).steps / 2, _LEAST_STEPS))
        waits = any(state in verdict.unsampled for state in verdict.to_probe)
        if waits and steps > max(plan.trial_steps, trials.steps) and trials.trials < _MOST_TRIALS:
            return replace(plan, pending=[TRIALS], trials=_MOST_TRIALS, trial_steps=int(steps) + 1)
        return None

    def _limit(self, plan: Plan, fixed: bool = False) -> float:
        return limits(self.spec, self._sites, plan, fixed).events

    def _after_pilot(self, plan: Plan, records: PointRecords, verdict: Verdict) -> Plan:
        (pilot,), (kept,) = records.chains, verdict.chains
        # Where a slow region is what drifts, the forks are the better judges.
        switching = verdict.unsettled <= 1 and plan.slow and not self.spec.fixed_length
        if not (
            verdict.steady or switching or pilot.closed or self._is_stalled(pilot.work, verdict)
        ):
            growth = max(min(verdict.unsettled, 4), 1.25)
            return replace(plan, pending=[PILOT], duration=growth * (pilot.end - pilot.start))
        regions = sorted(verdict.unsampled, key=lambda state: state.size) if plan.chains > 1 else []
        steps, least = max(kept.steps, 1), max(_LEAST_STEPS, pilot.work.steps / 8)
        most = least + pilot.work.steps * (1 if plan.slow else 3)
        if (verdict.deep or verdict.starved > 1) and self.spec.max_events is None:
            most = min(most, max(DEEP_STEPS - pilot.work.steps, least))
        wanted = min(max(0.7 * verdict.remaining * steps, least), most)
        plan = replace(
            plan,
            stage="average",
            pending=plan.names(CHAIN),
            duration=(kept.end - kept.start) * wanted / steps / plan.chains,
            enclosed=[state.region for state in regions if state.region is not None],
            plain=_is_past_control(verdict, records.site_map.even),
            retired=list(pilot.work),
            elsewhere=list(pilot.work if self.spec.fixed_length else work_of(plan, records)),
            expected_events=self._expected(plan, records, verdict, already=0),
        )
        return self._with_trials(plan, pilot.work.steps + wanted, records)

    def _longer(self, plan: Plan, records: PointRecords, verdict: Verdict) -> Plan:
        """A forecast is noisy, the more so from few switches, so a round stops short of it."""
        spec, work = self.spec, work_of(plan, records)
        kind, chains = (HELD, records.held) if verdict.mixture else (CHAIN, records.chains)
        own, growth = (
            total_work(chains),
            _growth(verdict, 2.5 if plan.slow or verdict.disagree else 6),
        )
        allowance = self._allowance(plan)
        if allowance and (left := allowance.least_events - work.events) > 0:
            growth = min(growth, 1.1 + left / max(own.events, 1))
        elif (verdict.starved > 1 or (verdict.deep and not plan.slow)) and spec.max_events is None:
            growth = min(growth, max(1 + (DEEP_STEPS - work.steps) / own.steps, 1.06))
        plan = replace(
            plan,
            pending=plan.names(kind),
            duration=growth * max(chain.end - chain.start for chain in chains),
            elsewhere=list(work.plus(own, -1)),
            expected_events=self._expected(plan, records, verdict, already=1),
        )
        steps = work.steps - records.trials.steps + (growth - 1) * own.steps
        return self._with_trials(plan, steps, records)

    def _attempt_to_hold(
        self, plan: Plan, records: PointRecords, free: Verdict, held: Verdict | None
    ) -> Plan | None:
        work = work_of(plan, records)
        dear = _cost(free) > max(_WORTH_HOLDING, 5 * events_for(free, 1))
        if plan.chains < 2 or not dear or work.steps < _RETRY * plan.attempted_at:
            return None
        if free.blamed is None or free.blamed.region is None:
            return None
        absorptions = free.estimates["mean_active"].measured.absorption_rate * free.blamed.duration
        if absorptions > _RESTARTS:
            return None
        # Of two regions that take each other's place in the trials, the one that dies out switches.
        rivals = [
            state
            for state in free.unsampled
            if state.region is not None and _RIVAL * state.duration > free.blamed.duration
        ]
        state = max(rivals or [free.blamed], key=lambda state: state.extinction)
        assert state.region is not None
        if held and is_held(records, records.trials.regions[state.region]):
            return None
        least, share, most = _SETTLING
        mu, first = self.spec.recovery_rate, records.chains[0]
        settling = float(np.clip(share * state.duration, least / mu, most / mu))
        steps = max(_HELD_STEPS, work.steps / 10)
        duration = (first.end - first.start) * steps / max(first.steps, 1) / plan.chains
        return replace(
            plan,
            pending=plan.names(HELD),
            duration=max(duration, 8 * settling),
            elsewhere=list(work),
            retired=list(Work(*plan.retired).plus(total_work(records.held))),
            held=state.region,
            hold=[state.size, settling],
            attempts=plan.attempts + 1,
            attempted_at=work.steps,
        )

    def _with_trials(self, plan: Plan, steps: float, records: PointRecords | None) -> Plan:
        """They get a share of the chains' `steps`, and at least enough to see the start decay."""
        allowed = max(
            (TRIALS_SHARE if plan.slow else _QUIET_SHARE) * steps,
            _LEAST_TRIAL_STEPS + 1.5 * self._sites,
        )
        allowed = int(min(allowed, TRIALS_SHARE * self._limit(plan, self.spec.fixed_length))) + 1
        trials = _MOST_TRIALS if plan.slow else _TRIALS
        if allowed <= plan.trial_steps or (records and records.trials.trials >= trials):
            return plan
        return replace(plan, pending=[*plan.pending, TRIALS], trials=trials, trial_steps=allowed)

    def _more_trials(self, plan: Plan, records: PointRecords, verdict: Verdict) -> Plan | None:
        """A region near its own threshold shows in only some trials, so a few do not clear a point.
        It delays the others too, so they get most where they meet late."""
        trials, mean = records.trials, verdict.estimates["mean_active"]
        if plan.slow or not verdict.converged or mean.measured.absorption_rate:
            return None
        tau = min(fast_time(pooled_blocks(verdict.chains)), mean.measured.tau)
        late = trials.time > _LATE_MEETING * tau * math.log(mean.value + 1) * max(trials.trials, 1)
        share = _LATE_SHARE if late else _QUIET_SHARE if verdict.deep else _CLEARING_SHARE
        limit = TRIALS_SHARE * self._limit(plan, self.spec.fixed_length)
        steps = int(min(2 * trials.steps, share * total_work(records.chains).steps, limit))
        untried = plan.trials < _CLEARING_TRIALS or steps > plan.trial_steps
        if untried and trials.trials < _CLEARING_TRIALS and steps > 1.1 * trials.steps:
            return replace(plan, pending=[TRIALS], trials=_CLEARING_TRIALS, trial_steps=steps)
        return None

    def _expected(self, plan: Plan, records: PointRecords, verdict: Verdict, already: int) -> float:
        work = work_of(plan, records)
        events = work.events + events_for(verdict, max(verdict.remaining - already, 0.1))
        if self.spec.max_events is None and verdict.deep and not plan.slow:
            events = min(events, work.events * max(DEEP_STEPS / work.steps, 1.1))
        return min(events, self._limit(plan))

    def _is_hopeless(self, plan: Plan, work: Work, verdict: Verdict) -> bool:
        spec = self.spec
        if spec.fixed_length or self._has_users_limit or verdict.remaining <= 1:
            return False
        if self._is_stalled(work, verdict):
            return True
        needed = _cost(verdict)
        if verdict.blamed and needed > self._limit(plan) * (_SEARCH_REACH if spec.if_slow else 1):
            return work.steps >= (SLOW_STEPS if math.isfinite(needed) else DEEP_STEPS)
        deep = verdict.deep and verdict.steady and not (plan.slow or spec.if_slow)
        return deep and work.steps >= DEEP_STEPS

    def _may_be_trapped(self, records: PointRecords, verdict: Verdict) -> bool:
        """If SQS was confined to a small part of the network."""
        site_map, events = records.site_map, events_for(verdict, 1)
        if self.spec.method != "sqs" or self.spec.may_be_bistable or not verdict.measured:
            return False
        # With one degree, as on a lattice, no region is taken to be better than another.
        absorbed = verdict.estimates["mean_active"].measured.absorption_rate
        if site_map.alike or not absorbed:
            return False
        visited = np.count_nonzero(activity(verdict.chains, site_map.sites))
        return bool(visited < _CONFINED_SHARE * min(site_map.sites, events / _EVENTS_PER_VISIT))

    def _longer_cross_check(self, plan: Plan, records: PointRecords) -> Plan | None:
        chain = records.cross_check
        assert chain is not None
        verdict = judge(PointRecords(records.site_map, (chain,)), cross_check_spec(self.spec), True)
        if chain.closed or (verdict.steady and verdict.remaining <= 1):
            return None
        duration = _growth(verdict, 6) * (chain.end - chain.start)
        return replace(plan, pending=[CROSS_CHECK], duration=duration)


def _is_past_control(pilot: Verdict, even: bool) -> bool:
    """Controls cost time at each step, and do nothing for the wait for a rare switch. Deep in the
    active phase a pilot is too short to try them, and they pay only on an even network."""
    tau = pilot.estimates["mean_active"].measured.tau
    tried = (pilot.deep and not even) or pilot.taus > _TRIED
    rare = any(state.duration > _RARE * tau for state in pilot.unsampled)
    return rare or (tried and pilot.gain < _CONTROLS_COST)


def _probe_for(state: SlowState) -> str:
    if state.needs == "reactivation":
        return REACTIVATION
    return EXTINCTION + ("" if state.region is None else str(state.region))


def total_work(chains: Sequence[ChainRecord]) -> Work:
    return reduce(Work.plus, (chain.work for chain in chains), Work())


def work_of(plan: Plan, records: PointRecords) -> Work:
    """Of the whole point. A trial's steps stand in for its events."""
    trials = Work(records.trials.steps, records.trials.steps)
    return total_work([*records.chains, *records.held]).plus(Work(*plan.retired)).plus(trials)


def _cost(verdict: Verdict) -> float:
    """The events that its chains still need."""
    return events_for(verdict, max(verdict.remaining - 1, 0 if verdict.steady else 0.25))


def _outlook(plan: Plan, free: Verdict, held: Verdict | None) -> Outlook:
    measured = free.estimates["mean_active"].measured
    tau = max([measured.tau, *(state.duration for state in free.unsampled)])
    cost = min(_cost(own) for own in (free, held) if own)
    steps = sum(chain.steps for chain in free.chains) / events_for(free, 1)
    plain_time = measured.time * free.gain * free.for_precision
    final = free.steady and not free.to_probe and plan.stage != PILOT
    return Outlook(cost * max(steps / _STEPS_PER_EVENT, 1), tau, plain_time, final)


def _growth(verdict: Verdict, most: float) -> float:
    least = 1.06 if verdict.steady and not verdict.mixture else 1.2
    return max(min(1 + 0.75 * (verdict.remaining - 1), most), least)
