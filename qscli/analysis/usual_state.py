"""Chi of a point without the few episodes of a slow state that it has happened to see."""

import math

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.jackknife import join, noise_of
from qscli.analysis.observables import OBSERVABLES
from qscli.analysis.stored_blocks import BLOCKS, sums_of
from qscli.types.arrays import Floats
from qscli.types.estimates import Measurement
from qscli.types.point_spec import REPLICAS
from qscli.types.results import Point
from qscli.types.sums import SUM_N, SUM_N2, TIME

_chi = OBSERVABLES["chi"]
_OUTLIER = 6  # median absolute deviations, which are four standard deviations
_RARE = 0.25  # share of the groups
_RARE_COPIES = 0.05
_SPILL = 0.25
_ESTABLISHED = 3  # errors


def usual_chi(point: Point) -> Measurement | None:
    """None unless its noise comes from episodes that are too few to show what they add."""
    arrays, noise = point.arrays, point.summary.get("chi_noise")
    if point.summary.get("engine") == REPLICAS:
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
    """From TIME to SUM_N2 by population and copy, without the few copies that are in another state
    for most of the window. None unless there are such copies, and they are few."""
    copies = by_copy.reshape(-1, by_copy.shape[-1])
    if not (copies[:, TIME] > 0).all():
        return None
    usual = _are_usual(copies)
    if not 1 - _RARE_COPIES <= usual.mean() < 1:
        return None
    kept = copies * usual[:, None]
    chi, every = (float(_chi(own.sum(axis=0))) for own in (kept, copies))
    error = max(noise_of(_chi, join(kept, groups)) for groups in (len(by_copy), BLOCKS))
    return Measurement(chi, error) if error and every - chi > error else None


def _are_usual(groups: Floats) -> NDArray[np.bool_]:
    means, squares = (groups[:, column] / groups[:, TIME] for column in (SUM_N, SUM_N2))
    centre = np.median(means)
    spread = np.sqrt(np.maximum(squares - 2 * centre * means + centre**2, 0))
    excess = spread - np.median(spread)
    return np.asarray(excess <= _OUTLIER * np.median(np.abs(excess)))
