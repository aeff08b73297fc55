"""Which probes run beside the chains of the event loop, and for how many steps."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qscli.analysis.estimator import values_of
from qscli.analysis.slow_states import SlowState
from qscli.analysis.verdict import Branch
from qscli.simulation.coupling import first_window
from qscli.studies.event_jobs import (
    EXTINCTION,
    TRIALS,
    TRIPS,
    EventPlan,
    extinction_steps,
    limit_on,
)
from qscli.studies.planner import beginning_anew
from qscli.types.point_spec import REMEMBERING, PointSpec
from qscli.types.records import HUB, WHOLE

_TRIALS = 32, 64  # the latter once a slow state matters
_LEAST_STEPS = 7 * 10**5, 1.5  # in all and for each site, which outlast the decay of the start
# Of the chains' steps. The first is for a point that keeps dying out or is deep in the active
# phase. Elsewhere a region near its own threshold shows in only some of the trials.
_SHARES = 0.04, 0.15
_MOST = 0.15  # of the limit on events, for each kind of probe
_LONGEST_WAIT = 2 * 10**8  # steps, for the end of a slow state
_NOTICEABLE = 0.3  # of an error: a smaller term adds under 5% to it
_AT_ONCE, _DESCENT = 3, 17  # probes of extinction in a round; the most steps of one, in its watches


def with_probes(
    plan: EventPlan, spec: PointSpec, sites: int, steps: float, branch: Branch | None = None
) -> EventPlan:
    """With more trials and trips, if their share of the chains' `steps` has grown."""
    quiet = branch is None or (not plan.slow and (branch.absorptions or branch.is_deep))
    least, per_site = _LEAST_STEPS
    wanted = max(_SHARES[not quiet] * steps, least + per_site * sites)
    if branch and plan.home < 0 and spec.method not in REMEMBERING and not spec.model.strains:
        healings = sum(read()[0:sites] for read in branch.chains[0].activity)
        plan = replace(plan, home=int(np.argmax(healings)))
    if plan.home >= 0:
        plan = _allowing(plan, spec, sites, TRIPS, wanted, 0)
    # A trial shows nothing before its third window. On a large network that may be out of reach,
    # which only the chains can tell.
    reach: float = per_site * sites
    if branch:
        rate = sum(own.window_work.steps for own in branch.chains) / (branch.time or math.inf)
        reach += rate * 4 * first_window(sites) / spec.recovery_rate
    if reach > (wanted if branch else least):
        return plan
    return _allowing(plan, spec, sites, TRIALS, wanted, _TRIALS[plan.slow])


def probing(plan: EventPlan, spec: PointSpec, sites: int, branch: Branch) -> EventPlan:
    """With whatever could show that a slow state does not matter."""
    states = [own for own in branch.slow_states if _is_noticeable(own, branch)]
    for state in [own for own in states if own.probe][:_AT_ONCE]:
        name = EXTINCTION + state.probe
        size = {HUB: 0, WHOLE: 2 * _mean(branch)}.get(state.probe, state.size)
        steps = min(_DESCENT * extinction_steps(size), _left(plan, spec, sites) / 2)
        if steps > extinction_steps(size):
            plan = _with_job(beginning_anew(plan, [name]), name, int(steps))
    if plan.pending:
        return plan
    for name in _unended(states, branch):
        longest = max(plan.work.steps / 3, 2e6) if spec.fixed_length else _LONGEST_WAIT
        more = plan.trials + _TRIALS[0]
        plan = _allowing(plan, spec, sites, name, min(2 * plan.used(name).steps, longest), more)
    return plan


def _unended(states: Sequence[SlowState], branch: Branch) -> list[str]:
    """The probes that have not yet seen the end of a state that misses the precision."""
    causes = {own.cause for own in states if not own.ended and branch.weight_of(own) > 1}
    return [name for name, cause in ((TRIALS, "region"), (TRIPS, "trip")) if cause in causes]


def _allowing(
    plan: EventPlan, spec: PointSpec, sites: int, name: str, steps: float, trials: int
) -> EventPlan:
    """A probe goes on only if it has used its steps, or may now have more trials."""
    given, used = plan.allowed.get(name, 0), plan.used(name).steps
    steps = min(steps, _MOST * limit_on(spec, sites, plan), used + _left(plan, spec, sites) / 2)
    more_trials = name == TRIALS and trials > plan.trials
    if name in plan.pending or not (used >= given or more_trials) or steps < 1.25 * used + 1:
        return plan
    return _with_job(replace(plan, trials=trials) if more_trials else plan, name, int(steps))


def _with_job(plan: EventPlan, name: str, steps: int) -> EventPlan:
    plan = replace(plan, pending=[*plan.pending, name], allowed=plan.allowed | {name: steps})
    return replace(plan, reserved=plan.reserved + steps - plan.used(name).steps)


def _left(plan: EventPlan, spec: PointSpec, sites: int) -> float:
    return limit_on(spec, sites, plan) - plan.spent - plan.reserved


def _mean(branch: Branch) -> float:
    return branch.estimates["mean_active"].value


def _is_noticeable(state: SlowState, branch: Branch) -> bool:
    shifts = state.shifts(state.share + state.left, values_of(branch.estimates))
    in_noise = (
        shifts[name] > _NOTICEABLE * branch.estimates[name].scatter
        for name in ("mean_active", "chi")
    )
    return any(in_noise) or branch.weight(shifts) > _NOTICEABLE
