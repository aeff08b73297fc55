"""Control variates: subtracts from the time averages the noise that the chains have recorded.

For an observable f, let F be the expected integral of f - <f> over the future of a state. Over any
stretch of time, the integral of f - <f> is then the martingale of F, less the change in F. Near a
threshold F depends mostly on one slow variable, phi, which is the sum of the reproductive values of
the infected sites (csrc/controls.h). So the blocks are regressed on phi's martingale, weighted by
functions of phi, and on the changes in such functions. All of these have mean zero, whatever their
coefficients (Henderson and Glynn, Mathematics of Operations Research 27, 253, 2002).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscli.analysis.jackknife import join, noise_of
from qscli.analysis.observables import OBSERVABLES, mean_of
from qscli.types.arrays import Floats
from qscli.types.records import HATS, PHI_AFTER, PHI_BEFORE, RESTARTED, ChainRecord
from qscli.types.sums import ABSORPTIONS, DEATHS, SUM_N, TIME, TIME_AT_ONE

_INTEGRALS = slice(SUM_N, ABSORPTIONS + 1)
# These constants are choices, unless a calibration is given.
_POWERS = 3  # the number of powers of x / (1 + x) that are fitted, where x = phi / <phi>
_FOLDS = 12  # each fold of the data gets its coefficients from the others, to avoid a bias
# The autocorrelation times in a row of the regression, and the least number of rows.
_ROW_TAUS, _LEAST_ROWS = 8, 96
_LEAST_TAUS = 50  # a window of fewer autocorrelation times gets no controls
# Added to the diagonal of the normal equations, whose columns have length 1. Where phi varies
# little, the controls are nearly collinear, and without this one fold's fit can fail badly on
# another.
_RIDGE = 1e-4
_USEFUL_GAIN = 1.25  # the controls are used only if they lower the variance by this factor
_LEAST_ABSORPTIONS = 200  # with fewer, the time at n = 1 is too far from normal to be controlled
_LARGEST_GAIN = 0.7  # the most that RAT's fitted feedback may be; the response diverges at 1


class Controlled(NamedTuple):
    """The chains after the control variates have been subtracted, and what that has gained."""

    chains: list[ChainRecord]  # with the noise taken from their sums
    gain: float  # the factor by which the variance has fallen: the geometric mean for <n> and chi
    step_error: dict[str, float]  # each observable's error from the step to RAT's fixed point, or 0


def control(chains: Sequence[ChainRecord], tau: float, restarts_at_mean: bool) -> Controlled | None:
    """Subtract the control variates from the sums of the chains.

    Returns None if the chains have recorded no controls, are too short, or gain too little. `tau`
    is the autocorrelation time of n, and `restarts_at_mean` is true under RAT.
    """
    blocks = np.concatenate([chain.sums[:, 0] for chain in chains])
    time, mean = blocks[:, TIME].sum(), float(mean_of(blocks.sum(axis=0)))
    if not all(len(chain.controls) for chain in chains) or not 0 < _LEAST_TAUS * tau < time:
        return None
    controls = np.concatenate([chain.controls for chain in chains])
    phi = float(controls[:, PHI_AFTER].mean())
    if len(blocks) < _LEAST_ROWS or not phi:
        return None
    design = _design(controls, phi)
    rows = int(np.clip(time / tau / _ROW_TAUS, _LEAST_ROWS, len(blocks)))
    coefficients = _cross_fit(design, blocks, rows)
    controlled = blocks.copy()
    controlled[:, _INTEGRALS] -= (design[:, :, None] * coefficients).sum(axis=1)
    before_step = controlled.sum(axis=0)
    absorptions = np.concatenate([chain.window[:, DEATHS] for chain in chains])
    if restarts_at_mean:
        # What one more site at a restart adds to each integral: the slope of F there.
        slopes = _weights(np.ones(1))[0, :, None] * coefficients.mean(axis=0)[: _POWERS + 2]
        added = slopes.sum(axis=0) * phi / mean
        _step_to_fixed_point(controlled, controls[:, RESTARTED], absorptions, added)

    gains = _gains(blocks, controlled)
    gain = math.sqrt(gains["mean_active"] * gains["chi"])
    if not (gain > _USEFUL_GAIN and min(gains["mean_active"], gains["chi"]) > 1):
        return None
    if gains["absorption_rate"] < _USEFUL_GAIN or absorptions.sum() < _LEAST_ABSORPTIONS:
        controlled[:, TIME_AT_ONE:] = blocks[:, TIME_AT_ONE:]
        before_step[TIME_AT_ONE:] = blocks[:, TIME_AT_ONE:].sum(axis=0)
    step_error = _step_error(before_step, controlled.sum(axis=0))
    each = np.split(controlled, np.cumsum([len(chain.sums) for chain in chains])[:-1])
    chains = [chain.with_sums(sums) for chain, sums in zip(chains, each, strict=True)]
    return Controlled(chains, gain, step_error)


def _step_error(before: Floats, after: Floats) -> dict[str, float]:
    """Return each observable's error from the step to RAT's fixed point, given the totals.

    The step corrects only the size of RAT's restarts. Their weights are equally old, and leave a
    bias of the same order, which all chains share. So the whole step counts as an error.
    """
    return {name: abs(float(of(after) - of(before))) for name, of in OBSERVABLES.items()}


def _gains(plain: Floats, controlled: Floats) -> dict[str, float]:
    """Return the factor by which the controls lower the variance of each observable. The factor is
    0 where they leave no positive value."""
    gains = {}
    with np.errstate(all="ignore"):
        for name, observe in OBSERVABLES.items():
            before, after = (
                noise_of(observe, join(blocks, _LEAST_ROWS)) for blocks in (plain, controlled)
            )
            sound = after > 0 and observe(controlled.sum(axis=0)) > 0
            gains[name] = (before / after) ** 2 if sound else 0.0
    return gains


def _shapes(x: Floats) -> list[Floats]:
    """Return smooth functions of x = phi / <phi> whose combinations approximate F, both at a
    threshold and in the active phase."""
    centred = x / (1 + x) - 0.5
    return [x - 1, *np.cumprod([centred] * _POWERS, axis=0)]


def _weights(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), *_shapes(x)])


def _design(controls: Floats, phi: float) -> Floats:
    """Return the controls of each block: the weighted martingales, and the changes of `_shapes`."""
    hats = controls[:, HATS]
    weights = _weights((2.0 ** np.arange(hats.shape[1]) - 1) / phi)
    before, after = (np.array(_shapes(controls[:, end] / phi)) for end in (PHI_BEFORE, PHI_AFTER))
    return np.column_stack([(hats[:, :, None] * weights).sum(axis=1), *(after - before)])


def _cross_fit(design: Floats, blocks: Floats, rows: int) -> Floats:
    """Return for each block the coefficient of each control in each integral, fitted to the folds
    that do not hold the block."""
    starts = np.arange(rows) * len(blocks) // rows
    table = np.add.reduceat(np.column_stack([design, blocks[:, _INTEGRALS]]), starts)
    time, count = np.add.reduceat(blocks[:, TIME], starts), design.shape[1]
    folds = np.arange(_FOLDS) * rows // _FOLDS
    table -= time[:, None] * table.sum(axis=0) / time.sum()
    scale = np.sqrt((table**2).sum(axis=0))
    table = np.column_stack([time, table / np.where(scale, scale, 1)])
    products = np.add.reduceat(table[:, : count + 1, None] * table[:, None, :], folds)
    solved = _solve(products.sum(axis=0) - products)[:, 1:]
    solved *= scale[count:] / np.where(scale[:count], scale[:count], np.inf)[:, None]
    return np.repeat(solved, np.diff([*starts[folds], len(blocks)]), axis=0)


def _solve(equations: Floats) -> Floats:
    """Solve normal equations that have their right sides appended, by Gauss-Jordan elimination.
    LAPACK is avoided because its last bits depend on the processor."""
    count = equations.shape[1]
    equations[:, range(1, count), range(1, count)] += _RIDGE
    for at in range(count):
        pivot = equations[:, at] / equations[:, at, at, None]
        equations -= equations[:, :, at, None] * pivot[:, None]
        equations[:, at] = pivot
    return equations[:, :, count:]


def _step_to_fixed_point(
    blocks: Floats, restarted: Floats, absorptions: Floats, added: Floats
) -> None:
    """Correct the blocks in place for the noise in RAT's restarts.

    RAT restarts from the chain's noisy mean of n. The blocks are moved, in linear response, to
    where they would be had RAT restarted from the controlled mean. Both means have the same limit.
    """
    time = blocks[:, TIME]
    rate, mean = absorptions.sum() / time.sum(), blocks[:, SUM_N].sum() / time.sum()
    gain = added[0] * rate
    if gain <= 0:
        return
    added, gain = added * min(_LARGEST_GAIN / gain, 1), min(gain, _LARGEST_GAIN)
    excess = restarted - absorptions * mean
    shift = (blocks[:, SUM_N] - mean * time - added[0] * excess) / (1 - gain)
    blocks[:, _INTEGRALS] -= (excess - rate * shift)[:, None] * added
