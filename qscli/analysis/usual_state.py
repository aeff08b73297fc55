"""Chi of a point without the few episodes of a slow state that it has happened to see."""

import math

import numpy as np

from qscli.analysis.errors import jackknife_error, join
from qscli.analysis.observables import observe
from qscli.types.estimates import Measurement
from qscli.types.records import COLUMNS, SUM_DN, SUM_DN2, TIME, TIME_AT_ONE
from qscli.types.results import Point

_GROUPS = 96
_OUTLIER = 6  # median absolute deviations, which are four standard deviations
_RARE = 0.25  # share of the groups
_SPILL = 0.25
_ESTABLISHED = 3  # errors


def usual_chi(point: Point) -> Measurement | None:
    """None unless its noise comes from episodes that are too few to show what they add."""
    arrays, noise = point.arrays, point.summary.get("chi_noise")
    if not noise or "slow_states/size" not in arrays or "blocks/weight" in arrays:
        return None
    blocks = np.column_stack([arrays[f"blocks/{name}"] for name in COLUMNS[: TIME_AT_ONE + 1]])
    groups, origin = join(blocks, min(_GROUPS, len(blocks))), int(arrays["blocks/origin"][0])
    means, squares = (groups[:, column] / groups[:, TIME] for column in (SUM_DN, SUM_DN2))
    centre = np.median(means)
    spread = np.sqrt(np.maximum(squares - 2 * centre * means + centre**2, 0))
    excess = spread - np.median(spread)
    usual = groups[excess <= _OUTLIER * np.median(np.abs(excess))]
    if not 1 - _RARE <= len(usual) / len(groups) < 1:
        return None
    total = usual.sum(axis=0)
    chi = float(observe(total, origin)["chi"])
    error = jackknife_error(observe(total - usual, origin)["chi"])
    # The groups that are kept hold the beginnings and ends of episodes too.
    error = math.hypot(error, _SPILL * chi * (1 - len(usual) / len(groups)))
    rough = noise > 2 * error and point["chi"] - chi < _ESTABLISHED * noise
    return Measurement(chi, error) if rough and chi and error else None
