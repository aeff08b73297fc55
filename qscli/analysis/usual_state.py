"""Estimates chi in a point's usual state, leaving out the few episodes of a slow state.

The search for peaks uses this value, since a few chance episodes can hide a valley of chi.
"""

import math

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.jackknife import join, noise_of
from qscli.analysis.observables import OBSERVABLES
from qscli.analysis.stored_blocks import BLOCKS, sums_of
from qscli.types.arrays import Floats
from qscli.types.estimates import Measurement
from qscli.types.point_spec import QUEUE, REPLICAS
from qscli.types.results import Point
from qscli.types.sums import SUM_N, SUM_N2, TIME

_chi = OBSERVABLES["chi"]
# These thresholds are choices.
_OUTLIER = 6  # an outlier is this many median absolute deviations high: four standard deviations
_RARE = 0.25  # the largest share of the groups of blocks that may be left out
_RARE_COPIES = 0.05  # the largest share of the copies that may be left out
_SPILL = 0.25  # times the share of the groups left out, this adds to the relative error of chi
_ESTABLISHED = 3  # episodes that raise chi by this many times its noise are kept


def usual_chi(point: Point) -> Measurement | None:
    """Return chi without the episodes of a slow state. The result is None unless the noise of chi
    comes from episodes that are too few to show what they add."""
    arrays, noise = point.arrays, point.summary.get("chi_noise")
    if point.summary.get("engine") in (REPLICAS, QUEUE):
        return Measurement(*arrays["usual_chi"].tolist()) if "usual_chi" in arrays else None
    if not noise or "slow_states/size" not in arrays or "blocks/weight" in arrays:
        return None
    blocks = sums_of(arrays)
    groups = join(blocks, min(BLOCKS, len(blocks)))
    usual = groups[_are_usual(groups)]
    if not 1 - _RARE <= len(usual) / len(groups) < 1:
        return None
    chi, error = float(_chi(usual.sum(axis=0))), noise_of(_chi, usual)
    # The groups that are kept hold the beginnings and ends of episodes too.
    error = math.hypot(error, _SPILL * chi * (1 - len(usual) / len(groups)))
    rough = noise > 2 * error and point["chi"] - chi < _ESTABLISHED * noise
    return Measurement(chi, error) if rough and chi and error else None


def usual_chi_of_copies(by_copy: Floats) -> Measurement | None:
    """Return chi without the few copies that are in another state for most of the window, or None
    if there are no such copies or too many.

    `by_copy` holds the sums TIME to SUM_N2 for each population and copy.
    """
    copies = by_copy.reshape(-1, by_copy.shape[-1])
    if not (copies[:, TIME] > 0).all():
        return None
    usual = _are_usual(copies)
    if not 1 - _RARE_COPIES <= usual.mean() < 1:
        return None
    kept = copies * usual[:, None]
    chi, every = (float(_chi(sums.sum(axis=0))) for sums in (kept, copies))
    error = max(noise_of(_chi, join(kept, groups)) for groups in (len(by_copy), BLOCKS))
    return Measurement(chi, error) if error and every - chi > error else None


def _are_usual(groups: Floats) -> NDArray[np.bool_]:
    """Mark the groups in which n is not unusually far from its median, in the root mean square."""
    means, squares = (groups[:, column] / groups[:, TIME] for column in (SUM_N, SUM_N2))
    centre = np.median(means)
    spread = np.sqrt(np.maximum(squares - 2 * centre * means + centre**2, 0))
    excess = spread - np.median(spread)
    return np.asarray(excess <= _OUTLIER * np.median(np.abs(excess)))
