"""One round of a point, and the order that it gives each chain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from qscli.types.arrays import Sites
from qscli.types.orders import Budget, Couple, Hold, Measure
from qscli.types.point_spec import DEFAULT_MAX_EVENTS, PointSpec
from qscli.types.records import Work

# The names of a point's chains. The last three are followed by a number, but for the probe of the
# whole epidemic's extinction.
PILOT, TRIALS, REACTIVATION, CROSS_CHECK = "pilot", "trials", "reactivation", "cross-check"
CHAIN, HELD, EXTINCTION = "chain-", "held-", "extinction-"
BRANCHES = "branches"  # a stage: see BranchController

_DEFAULT_EVENTS_PER_SITE = 500
_CROSS_CHECK_PRECISION = 0.05
_FORGETTING_EVENTS_PER_SITE = 80  # for RAT, from all sites infected
_CHEAP_EVENTS = 10**8
_SURVEY = 10**6  # the first stream of the stage BRANCHES
TRIALS_SHARE = 0.12  # of the chains' steps


@dataclass(frozen=True)
class Plan:
    """It holds only plain values, and is stored in a checkpoint as JSON."""

    stage: str  # BRANCHES, "pilot", "average" or "cross-check"
    chains: int
    pending: list[str]  # the names of the chains that have yet to carry out their orders
    duration: float = 0.0  # that each of the pending measuring chains is to reach
    elsewhere: list[Any] = field(default_factory=list)  # the Work of the point's other chains
    retired: list[Any] = field(default_factory=list)  # that of those whose states are gone
    trials: int = 0
    trial_steps: int = 0
    slow: bool = False  # a slow region has been found to matter
    enclosed: list[int] = field(default_factory=list)  # see PointRecords
    # The region that chains are held in, its mean activity and settling time, the number of such
    # attempts, and the point's steps at the last.
    held: int | None = None
    hold: list[float] = field(default_factory=list)
    attempts: int = 0
    attempted_at: int = 0
    plain: bool = False  # the pilot has shown that control variates would not help
    level: float = 0.0  # <n>, for the probes
    expected_events: float = 0.0  # at the end, by the last verdict; 0 if there is no telling
    # In the stage BRANCHES: those that have ended, and the steps of a high and of a low chain.
    rounds: int = 0
    round_steps: list[int] = field(default_factory=list)
    low: bool = False  # the upper branch has not lasted, so the point begins with one site infected

    def names(self, kind: str) -> list[str]:
        return [f"{kind}{index}" for index in range(self.chains)]


def limits(spec: PointSpec, sites: int, plan: Plan, fixed: bool = False) -> Budget:
    """Of the point. A length that the user has fixed is not bounded by default."""
    default = max(DEFAULT_MAX_EVENTS, _DEFAULT_EVENTS_PER_SITE * sites)
    events = spec.max_events or (math.inf if fixed else default)
    if plan.slow and spec.if_slow and spec.max_events:
        events = spec.if_slow.max_events or events
    return Budget(events, spec.max_wall or math.inf)


def cross_check_spec(spec: PointSpec) -> PointSpec:
    lengths = {"t_relax": None, "t_avg": None, "steps": None, "precision": _CROSS_CHECK_PRECISION}
    return replace(spec, method="rat", rat_history="window", **lengths)  # type: ignore[arg-type]


def trials_order(spec: PointSpec, plan: Plan) -> Couple:
    return Couple(plan.trials, plan.trial_steps, TRIALS_SHARE * (spec.max_wall or math.inf))


def measuring_order(
    spec: PointSpec, sites: int, plan: Plan, name: str, starts: Mapping[str, Sites]
) -> Measure:
    """`starts` has the sites of each enclosed region under its number, and of the held one."""
    if name == CROSS_CHECK:
        budget = limits(spec, sites, plan)
        dear = _FORGETTING_EVENTS_PER_SITE * sites > min(_CHEAP_EVENTS, budget.events)
        order = Measure("average", plan.duration, relaxing=budget.share(0.5), budget=budget)
        return replace(order, ranked=dear)
    # Relaxation may not spend everything, since something has to be measured.
    given, chains = spec.t_relax is not None, 1 if name == PILOT else plan.chains
    relaxing = limits(spec, sites, plan, given).share((0.9 if given else 0.5) / chains)
    controlled = spec.estimator == "controlled" and not plan.plain
    if name == PILOT:
        budget = relaxing if spec.fixed_length else relaxing.share(1.5)
        order = Measure(PILOT, plan.duration, relaxing=relaxing, budget=budget)
        return replace(order, controlled=controlled, low=plan.low)

    index = int(name.rpartition("-")[2])
    budget = limits(spec, sites, plan, spec.fixed_length).share(1 / chains, Work(*plan.elsewhere))
    order = Measure("average", plan.duration, 0, False, index, chains, relaxing, budget)
    if name.startswith(HELD):
        hold = Hold(starts[HELD], plan.hold[0], plan.hold[1], on=index % 2 == 1)
        return replace(order, purpose="held", stream=plan.attempts * chains + index, hold=hold)
    order = replace(order, controlled=controlled, low=plan.low)
    if plan.stage == BRANCHES:
        # A new purpose ends the last round's measurements, and a stream of 0 lets the own go on.
        order = replace(order, low=index % 2 == 1, stream=0 if plan.rounds else _SURVEY + index)
        order = replace(order, purpose=f"{PILOT}-{plan.rounds}" if plan.rounds else PILOT)
        if steps := plan.round_steps[index % 2]:  # the controller keeps them within the limit
            budget = budget if not plan.rounds else budget._replace(events=math.inf)
            return replace(order, steps=steps, exact=True, budget=budget)
    if spec.t_avg is not None:
        order = replace(order, duration=spec.t_avg / chains, exact=True)
    elif spec.steps is not None:
        order = replace(order, duration=0.0, steps=(spec.steps + index) // chains, exact=True)
    elif not plan.retired:
        order = replace(order, steps=spec.least_steps(sites) // chains)
    regions = tuple(starts[str(number)] for number in plan.enclosed)
    return replace(order, heal=regions) if index % 2 else replace(order, infect=regions)
