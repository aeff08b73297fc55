"""Reads the event loop's checkpoints, in the present format and in those of releases up to 0.2.0.

The pilot, the chains and the trials of an old checkpoint go on where they were. Its held chains,
its cross-check and its other probes served error terms that no longer exist, and are left out.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.simulation.chain import Status
from qscli.studies.event_jobs import CHAIN, PILOT, TRIALS, EventPlan, work_of
from qscli.studies.planner import states_in
from qscli.types.arrays import Arrays, Folders, from_array, to_array
from qscli.types.point_spec import PointSpec
from qscli.types.sums import SUM_N, TIME

# The name of the window for each phase of format 1.
_PURPOSES = {"relaxing": "", "testing": PILOT, "averaging": "average", "ended": "average"}
_SHAPE = (12, 32)


def event_plan(checkpoint: Arrays, spec: PointSpec) -> tuple[EventPlan, dict[str, Arrays]]:
    """Return the plan and the states of the jobs in a checkpoint of any format."""
    if "plan" not in set(checkpoint):
        return _of_format_1(checkpoint, spec)
    stored, states = from_array(checkpoint["plan"]), states_in(checkpoint)
    return _of_stages(stored, states, spec) if "stage" in stored else (EventPlan(**stored), states)


def _of_stages(
    old: dict[str, Any], states: dict[str, Arrays], spec: PointSpec
) -> tuple[EventPlan, dict[str, Arrays]]:
    """Convert a checkpoint of formats 2 to 5, whose plan has a `stage`.

    Those formats ran a bistable point in rounds of steps, so its chains take a new window.
    """
    stage, retired = old["stage"], old.get("retired") or []
    plan = EventPlan(old["chains"], [], ledger={"retired": retired}, slow=old.get("slow", False))
    plan = replace(plan, forked=bool(retired), plain=old.get("plain", False))
    if stage == PILOT:
        plan = replace(plan, chains=1, piloting=True, window=PILOT)
    elif stage == "branches":
        window = PILOT if spec.fixed_length else "average"
        plan = replace(plan, forked=False, two_starts=True, window=window, pending=plan.names)
    pending = plan.pending or [name for name in old["pending"] if name in (*plan.names, TRIALS)]
    duration = old["duration"] * (stage != "branches" and bool(set(pending) - {TRIALS}))
    states = {name: state for name, state in states.items() if name in (PILOT, *plan.names, TRIALS)}
    if PILOT in states and not plan.piloting:
        plan = replace(plan, ledger={PILOT: list(work_of(PILOT, states[PILOT]))})
    allowed, trials = {TRIALS: old.get("trial_steps", 0)}, old.get("trials", 0)
    plan = replace(plan, pending=pending, durations=[duration] * 2, allowed=allowed, trials=trials)
    return plan, states


def _of_format_1(checkpoint: Arrays, spec: PointSpec) -> tuple[EventPlan, dict[str, Arrays]]:
    """Convert a checkpoint of format 1, which holds one chain and no plan.

    A chain that has begun to average stays the point's only chain, so that no work is lost.
    """
    old = from_array(checkpoint["status"])
    names = "seconds", "next_look", "first_step", "relaxation_limit", "samples"
    status = Status(_PURPOSES[old["phase"]], **{name: old[name] for name in names})
    limit = old["averaging_limit"].removeprefix("deep")
    if limit or spec.steps:
        status.end, status.limit = old["end"], limit
    changes: dict[str, NDArray[Any]] = {"status": to_array(vars(status))}
    if status.purpose:
        # Format 1 has no draws of n, so the means of the blocks stand in for them.
        blocks, origin = checkpoint["timeline/blocks"], checkpoint["timeline/integers"][0]
        changes["timeline/draws"] = origin + blocks[:, SUM_N] / blocks[:, TIME]
        changes["timeline/shape"] = np.array(_SHAPE)
    state = Folders({"": checkpoint}).replacing(changes)
    if status.purpose == "average" or spec.t_relax is not None:
        return EventPlan(1, [f"{CHAIN}0"]), {f"{CHAIN}0": state}
    return EventPlan(1, [PILOT], piloting=True, window=PILOT), {PILOT: state}
