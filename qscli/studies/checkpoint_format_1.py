"""A checkpoint of format 1 holds one chain and no plan. It goes on as a chain of today."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.studies.controller import Controller
from qscli.studies.plan_of_round import CHAIN, PILOT, Plan
from qscli.types.arrays import Arrays, Folders, from_array, to_array
from qscli.types.records import SUM_DN, SWITCH_COLUMNS, TIME

_PURPOSES = {"relaxing": "", "testing": PILOT, "averaging": "average", "ended": "average"}
_SHAPE = (12, 32)


def upgrade(checkpoint: Arrays, controller: Controller) -> tuple[Plan, dict[str, Arrays]]:
    """A chain that has begun to average stays the point's only one, so that nothing is lost."""
    old, spec = from_array(checkpoint["status"]), controller.spec
    status = {
        name: old[name]
        for name in ("seconds", "next_look", "first_step", "relaxation_limit", "samples")
    }
    status["purpose"] = _PURPOSES[old["phase"]]
    limit = old["averaging_limit"].removeprefix("deep")
    if limit or spec.steps:
        status |= {"end": old["end"], "limit": limit}
    changes: dict[str, NDArray[Any]] = {"status": to_array(status)}
    if status["purpose"]:
        # It has no draws of n. The blocks' means are the nearest thing.
        blocks, origin = checkpoint["timeline/blocks"], checkpoint["timeline/integers"][0]
        changes["timeline/draws"] = origin + blocks[:, SUM_DN] / blocks[:, TIME]
        changes["timeline/switches"] = np.zeros((len(blocks), len(SWITCH_COLUMNS)))
        changes["timeline/shape"] = np.array(_SHAPE)
    state = Folders({"": checkpoint}).replacing(changes)
    if status["purpose"] == "average":
        return controller.unpiloted_plan(1), {f"{CHAIN}0": state}
    plan = controller.first_plan()
    return plan, {plan.pending[0]: state}
