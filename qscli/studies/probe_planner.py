"""Decides which probes for slow states run beside the chains of the event loop, and for how long.

docs/statistics.md describes the three kinds: coupled trials, trips and probes of extinction. The
constants here are choices.
"""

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

_TRIALS = 32, 64  # the most coupled trials: at first, and once a slow state matters
# A probe gets at least the first number of steps plus the second for each site, which outlast the
# decay of the start.
_LEAST_STEPS = 7 * 10**5, 1.5
# The steps of a probe, as a share of the chains' steps. The first is for a point that keeps dying
# out or is deep in the active phase. Elsewhere a region near its threshold shows in only some of
# the trials, so they need more.
_SHARES = 0.04, 0.15
_MOST_SHARE = 0.15  # the largest share of the limit on events that the trials or the trips may take
_LONGEST_WAIT = 2 * 10**8  # the most steps for which a probe waits for a slow state to end
# A term below this share of an error adds under 5% to it, since sqrt(1 + 0.3^2) < 1.05.
_NOTICEABLE = 0.3
# The most probes of extinction in a round, and the most steps of one as a multiple of its
# `extinction_steps`.
_PROBES_PER_ROUND, _DESCENT_FACTOR = 3, 17


def with_probes(
    plan: EventPlan, spec: PointSpec, sites: int, steps: float, branch: Branch | None = None
) -> EventPlan:
    """Return the plan with more trials and trips, if their share of the chains' `steps` has grown.

    `branch` is what the chains have shown, or None before the first round.
    """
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
        rate = sum(chain.window_work.steps for chain in branch.chains) / (branch.time or math.inf)
        reach += rate * 4 * first_window(sites) / spec.recovery_rate
    if reach > (wanted if branch else least):
        return plan
    return _allowing(plan, spec, sites, TRIALS, wanted, _TRIALS[plan.slow])


def probing(plan: EventPlan, spec: PointSpec, sites: int, branch: Branch) -> EventPlan:
    """Return the plan with the probes that could show that a slow state does not matter.

    Probes of extinction come first. After them, the trials or trips that have not seen a state end
    get twice their steps.
    """
    states = [state for state in branch.slow_states if _is_noticeable(state, branch)]
    for state in [candidate for candidate in states if candidate.probe][:_PROBES_PER_ROUND]:
        name = EXTINCTION + state.probe
        size = {HUB: 0, WHOLE: 2 * _mean_active(branch)}.get(state.probe, state.size)
        steps = min(_DESCENT_FACTOR * extinction_steps(size), _events_left(plan, spec, sites) / 2)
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
    """Return the probes that have yet to see the end of a state that spoils the precision."""
    causes = {state.cause for state in states if not state.ended and branch.weight_of(state) > 1}
    return [name for name, cause in ((TRIALS, "region"), (TRIPS, "trip")) if cause in causes]


def _allowing(
    plan: EventPlan, spec: PointSpec, sites: int, name: str, steps: float, trials: int
) -> EventPlan:
    """Return the plan with the trials or the trips allowed up to `steps` in all.

    The probe goes on only if it has used its earlier steps or may now have more trials, and if its
    steps would grow by at least a quarter.
    """
    given, used = plan.allowed.get(name, 0), plan.used(name).steps
    steps = min(
        steps, _MOST_SHARE * limit_on(spec, sites, plan), used + _events_left(plan, spec, sites) / 2
    )
    more_trials = name == TRIALS and trials > plan.trials
    if name in plan.pending or not (used >= given or more_trials) or steps < 1.25 * used + 1:
        return plan
    return _with_job(replace(plan, trials=trials) if more_trials else plan, name, int(steps))


def _with_job(plan: EventPlan, name: str, steps: int) -> EventPlan:
    plan = replace(plan, pending=[*plan.pending, name], allowed=plan.allowed | {name: steps})
    return replace(plan, reserved=plan.reserved + steps - plan.used(name).steps)


def _events_left(plan: EventPlan, spec: PointSpec, sites: int) -> float:
    return limit_on(spec, sites, plan) - plan.spent - plan.reserved


def _mean_active(branch: Branch) -> float:
    return branch.estimates["mean_active"].value


def _is_noticeable(state: SlowState, branch: Branch) -> bool:
    """Whether a slow state could shift <n> or chi noticeably, beside the noise or the precision."""
    shifts = state.shifts(state.share + state.left, values_of(branch.estimates))
    in_noise = (
        shifts[name] > _NOTICEABLE * branch.estimates[name].scatter
        for name in ("mean_active", "chi")
    )
    return any(in_noise) or branch.weight(shifts) > _NOTICEABLE
