"""Control variates: the time averages, less the noise that the chains have recorded.

For an observable f, let F be its expected future excess. Over any stretch, the integral of f - <f>
is then the martingale of F, less the change in F. Near a threshold F depends mostly on one slow
variable, phi (csrc/controls.h). So the blocks are regressed on phi's martingale under functions of
phi, and on the changes in such functions. All of these have mean zero whatever their coefficients.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis.errors import Estimate, errors_by_groups, with_curvature
from qscli.analysis.feedback import Feedback
from qscli.analysis.observables import observe
from qscli.types.arrays import Floats
from qscli.types.records import (
    ABSORPTIONS,
    HATS,
    PHI_AFTER,
    PHI_BEFORE,
    RESTARTED,
    SUM_DN,
    TIME,
    TIME_AT_ONE,
    ChainRecord,
)

_INTEGRALS = slice(SUM_DN, TIME_AT_ONE + 1)
_POWERS = 3  # of x / (1 + x), x being phi over its mean
_FOLDS = 12  # each gets its coefficients from the others, so that they bias nothing
_ROW_TAUS, _LEAST_ROWS = 8, 96  # of the regression
LEAST_TAUS = 50
_RIDGE = 1e-9
_WORTHWHILE, _HARMLESS = 1.25, 0.95  # gains in variance: the mean of <n> and chi, and the lesser
_LEAST_ABSORPTIONS = 200  # for the time at n = 1 to be nearly normal
_LARGEST_GAIN = 0.7  # of RAT's feedback
_STEP_DOUBT = 0.4  # relative error of the step to the fixed point: verification/test_error_bars.py


@dataclass(frozen=True)
class Controlled:
    blocks: list[Floats]  # of each chain, with the noise taken from their integrals
    estimates: dict[str, Estimate]


def control(
    chains: Sequence[ChainRecord],
    blocks: Floats,
    plain: Mapping[str, Estimate],
    feedback: Feedback,
) -> Controlled | None:
    """Of all chains' `blocks`. None without controls, or if they do not help."""
    mean, origin = plain["mean_active"], chains[0].origin
    time, tau, groups = mean.measured.time, mean.measured.tau, mean.measured.groups
    if not all(len(chain.controls) for chain in chains) or not 0 < LEAST_TAUS * tau < time:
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
    if feedback.restarts_at_mean:
        # What one more site at a restart adds to each integral: the slope of F there.
        slopes = _weights(np.ones(1))[0, :, None] * coefficients.mean(axis=0)[: _POWERS + 2]
        added = slopes.sum(axis=0) * phi / mean.value
        _step_to_fixed_point(controlled, controls[:, RESTARTED], origin, added)

    noise = errors_by_groups(blocks, origin, groups)
    left = errors_by_groups(controlled, origin, groups)
    values, before = observe(controlled.sum(axis=0), origin), observe(before_step, origin)
    # The folds' errors of fit are correlated, which their scatter does not show (Bates, Hastie and
    # Tibshirani, J. Am. Stat. Assoc. 119, 1434, 2024); and so are the ends of the groups.
    hidden = 1 + design.shape[1] / min(rows, time / tau / 2) + min(groups * tau / time, 0.25)
    estimates = {}
    for name, own in plain.items():
        share = (left[name] / noise[name]) ** 2 if noise[name] else 1.0
        factor = feedback.controlled_factor(own.measured, share)
        step = _STEP_DOUBT * float(values[name] - before[name])
        error = math.hypot(noise[name] * math.sqrt(factor * hidden), step)
        widening = math.sqrt(factor / share) if share else 1.0
        estimates[name] = replace(
            own, value=float(values[name]), error=error, memory_factor=widening
        )
    estimates = with_curvature(estimates)

    def gain(name: str) -> float:
        own = estimates[name]
        return (plain[name].error / own.error) ** 2 if own.value > 0 and own.error else 0.0

    gains = gain("mean_active"), gain("chi")
    if not (math.sqrt(math.prod(gains)) > _WORTHWHILE and min(gains) > _HARMLESS):
        return None
    if gain("p_one") < _WORTHWHILE or blocks[:, ABSORPTIONS].sum() < _LEAST_ABSORPTIONS:
        controlled[:, TIME_AT_ONE], estimates["p_one"] = blocks[:, TIME_AT_ONE], plain["p_one"]
    ends = np.cumsum([len(chain.blocks) for chain in chains])
    return Controlled(np.split(controlled, ends[:-1]), estimates)


def _shapes(x: Floats) -> list[Floats]:
    """Smooth functions that span the F's of a threshold, and of the active phase."""
    centred = x / (1 + x) - 0.5
    return [x - 1, *np.cumprod([centred] * _POWERS, axis=0)]


def _weights(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), *_shapes(x)])


def _design(controls: Floats, phi: float) -> Floats:
    hats = controls[:, HATS]
    weights = _weights((2.0 ** np.arange(hats.shape[1]) - 1) / phi)
    before, after = (np.array(_shapes(controls[:, end] / phi)) for end in (PHI_BEFORE, PHI_AFTER))
    return np.column_stack([(hats[:, :, None] * weights).sum(axis=1), *(after - before)])


def _cross_fit(design: Floats, blocks: Floats, rows: int) -> Floats:
    """For each block, the coefficients of each control in each integral."""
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
    """Normal equations, with their right sides appended. LAPACK's bits depend on the processor."""
    count = equations.shape[1]
    equations[:, range(1, count), range(1, count)] += _RIDGE
    for at in range(count):
        pivot = equations[:, at] / equations[:, at, at, None]
        equations -= equations[:, :, at, None] * pivot[:, None]
        equations[:, at] = pivot
    return equations[:, :, count:]


def _step_to_fixed_point(blocks: Floats, restarted: Floats, origin: int, added: Floats) -> None:
    """RAT restarts from its own noisy mean of n. Move the blocks, in linear response, to where
    it would have restarted from the controlled mean. Both have the same limit."""
    time, absorptions = blocks[:, TIME], blocks[:, ABSORPTIONS]
    rate, offset = absorptions.sum() / time.sum(), blocks[:, SUM_DN].sum() / time.sum()
    gain = added[0] * rate
    if gain <= 0:
        return
    added, gain = added * min(_LARGEST_GAIN / gain, 1), min(gain, _LARGEST_GAIN)
    excess = restarted - absorptions * (origin + offset)
    shift = (blocks[:, SUM_DN] - offset * time - added[0] * excess) / (1 - gain)
    blocks[:, _INTEGRALS] -= (excess - rate * shift)[:, None] * added
