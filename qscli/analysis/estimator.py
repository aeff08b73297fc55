"""Estimates the observables and their noise from the sums of independent chains.

An observable is a function of the sums, and one jackknife gives its noise (Künsch, Annals of
Statistics 17, 1217, 1989). The jackknife leaves out one unit at a time. The units are whole chains,
or parts of their windows where the chains are too few. An error is the square root of the sum of
the squared TERMS of types/estimates.py: the noise and three bounds on biases.

Nothing here depends on the engine, the model or the method. See docs/statistics.md.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis.jackknife import widening
from qscli.analysis.observables import OBSERVABLES, variance_of
from qscli.types.arrays import Floats
from qscli.types.estimates import TERMS
from qscli.types.sums import TIME, ChainSums

# With this many chains, whole chains are the units. More would narrow Student's t by under 7%.
MANY_CHAINS = 16
# The standard errors from which a deviation counts as real. The choice is high because a point is
# tested many times, and a false alarm discards its window.
SIGNIFICANT = 4
# The least number of parts in one window, and in all windows together. Both are choices.
_LEAST_PARTS, _CELLS = 8, 32
# Chains disagree if they scatter this many times as much as their parts explain. Four chains do so
# by chance in one run of 130.
_DISAGREEING = 2
# The noise of chi includes _CURVATURE * (noise of <n>)^2 / <n>. Where chi is at its top, its error
# is of second order, which a jackknife does not see. An <n> that is k errors off lowers Var n by
# k^2 squared errors, and three errors of chi are to cover k = 3.
_CURVATURE = 3


@dataclass(frozen=True)
class Estimate:
    """The value of one observable, with the terms of its error and other measures of its noise."""

    value: float
    terms: Mapping[str, float]  # the terms of the error; NaN where the data are too few to tell
    scatter: float  # the noise before it is widened for the number of units
    quick: float  # the noise that shows between the parts of a chain's time
    unshared: float  # the noise that shows between the groups of copies of a population
    of_starts: tuple[float, ...]  # the noise of the mean over the chains of each start
    bias: float = 0.0  # the part of the error that only a later window lowers

    @property
    def error(self) -> float:
        """The square root of the sum of the squared terms."""
        return math.hypot(*self.terms.values())

    def allowing(self, term: str, shift: float, is_bias: bool = False) -> "Estimate":
        """Return this estimate with `shift` added in quadrature to `term`, and also to `bias` if
        `is_bias`."""
        terms = {**self.terms, term: math.hypot(self.terms[term], shift)}
        return replace(self, terms=terms, bias=math.hypot(self.bias, shift * is_bias))


Estimates = Mapping[str, Estimate]


def allowing(
    estimates: Estimates, term: str, shifts: Mapping[str, float], is_bias: bool = False
) -> Estimates:
    """Return the estimates with each observable's shift added in quadrature to its `term`."""
    return {name: old.allowing(term, shifts[name], is_bias) for name, old in estimates.items()}


def values_of(estimates: Estimates) -> dict[str, float]:
    """Return the value of each observable, without its error."""
    return {name: observable.value for name, observable in estimates.items()}


def parts_of(chains: int) -> int:
    """Return the number of parts into which each window is cut, given the number of chains."""
    return max(_LEAST_PARTS, math.ceil(_CELLS / chains))


def estimate(
    chains: Sequence[ChainSums], cut: bool = False, memory: Mapping[str, float] | None = None
) -> Estimates:
    """Estimate every observable from the windows of the chains.

    If `cut` is true, the units of the jackknife are parts of the windows, and otherwise whole
    chains. `memory` gives the term of that name for each observable.
    """
    parts = parts_of(len(chains)) if cut else _LEAST_PARTS
    cells = np.array([_in_parts(chain.sums, parts) for chain in chains])
    starts = [np.flatnonzero([chain.low == low for chain in chains]) for low in (False, True)]
    starts = [places for places in starts if len(places)]
    enough = min(len(chain.sums) for chain in chains) >= parts
    with np.errstate(all="ignore"):
        wider = (
            widening(len(chains) * parts) * _spread_ratio(cells) if cut else widening(len(cells))
        )
        estimates = {
            name: _estimate(
                observe,
                cells,
                starts,
                cut,
                wider if enough else math.nan,
                (memory or {}).get(name, 0),
            )
            for name, observe in OBSERVABLES.items()
        }
    mean = estimates["mean_active"]
    curvature = _CURVATURE * mean.terms["noise"] ** 2 / mean.value
    return estimates | {"chi": estimates["chi"].allowing("noise", curvature)}


def _estimate(
    observe: Callable[[Floats], Floats],
    cells: Floats,
    starts: Sequence[np.ndarray],
    cut: bool,
    wider: float,
    memory: float,
) -> Estimate:
    """Estimate one observable. `cells` has the shape (chains, parts, groups of copies, sums),
    `starts` lists the chains of each start, and `wider` is the factor that widens the noise."""
    value, influence = jackknife(observe, cells)
    between = scatter_of(influence.sum(axis=(1, 2))) if len(cells) > 1 else 0.0
    within = np.array([_within_chains(influence[members], cells[members]) for members in starts])
    quick, unshared = np.hypot.reduce(within, axis=0).tolist()
    floor = max(quick, unshared)  # misses some noise, but has many degrees of freedom
    scatter = scatter_of(influence.sum(axis=2).ravel()) if cut else between
    expected = floor * math.hypot(1, memory / (scatter or math.inf))  # a drift swells both alike
    if cut:
        scatter = max(scatter, between * (between > _DISAGREEING * expected))
    else:
        scatter = _noise(between, floor * (len(cells) < MANY_CHAINS))
    pooled = floor / math.sqrt(len(starts))  # twice the degrees of freedom
    of_starts = [
        max(float(noise.max()), pooled) * len(cells) / len(members)
        for noise, members in zip(within, starts, strict=True)
    ]
    if len(starts) == 1:
        # Student's quantile for SIGNIFICANT, to first order (Fisher), over that of a known noise.
        freedom = max(len(cells) - 1, 2 / 3) * (cells.shape[1] - 1)
        noise = expected * wider if cut else max(expected, between)
        of_starts = [noise * (1 + (SIGNIFICANT**2 + 1) / (4 * freedom))]
    terms = dict.fromkeys(TERMS, 0.0) | {"noise": wider * scatter, "memory": memory}
    estimate = Estimate(value, terms, scatter, quick, unshared, tuple(of_starts))
    return estimate.allowing("start", _stuck(between, expected, len(cells)), is_bias=True)


def _noise(between_chains: float, within_chains: float) -> float:
    """Return the larger of the two noises, because a few chains can agree by chance."""
    return max(between_chains, within_chains)


def _stuck(between: float, expected: float, chains: int) -> float:
    """Return the standard deviation between the chains if they differ by far more than their noise,
    and otherwise 0. Such chains sit in different states, so their mean is no better than one of
    them."""
    return between * math.sqrt(chains) if between > SIGNIFICANT * expected else 0.0


def _spread_ratio(cells: Floats) -> float:
    """Return the standard deviation of n, divided by its standard deviation within the parts.

    Parts that last only g autocorrelation times understate a variance by a share 1 / g. Multiplying
    the noise by this ratio more than makes up for that.
    """
    parts = cells.sum(axis=2).reshape(-1, cells.shape[-1])
    total = parts.sum(axis=0)
    within = np.nansum(variance_of(parts) * parts[:, TIME]) / total[TIME]
    return float(np.sqrt(variance_of(total) / within)) if variance_of(total) else 1.0


def _in_parts(sums: Floats, count: int) -> Floats:
    """Join the blocks of one chain into `count` parts of about equal duration."""
    time = np.nan_to_num(sums[..., TIME].sum(axis=1))
    part = (count * (np.cumsum(time) - time / 2) / (time.sum() or 1)).astype(int)
    parts = np.zeros((count, *sums.shape[1:]))
    np.add.at(parts, np.minimum(part, count - 1), sums)
    return parts


def jackknife(observe: Callable[[Floats], Floats], cells: Floats) -> tuple[float, Floats]:
    """Return the observable's value from all cells, and each cell's influence, which is how much
    the value falls when that cell is left out."""
    total = cells.reshape(-1, cells.shape[-1]).sum(axis=0)
    return float(observe(total)), observe(total) - observe(total - cells)


def scatter_of(influence: Floats) -> float:
    """Return the jackknife error from the influences of k units: sqrt(k * their variance)."""
    return math.sqrt(len(influence) * influence.var(ddof=1))


def _within_chains(influence: Floats, cells: Floats) -> list[float]:
    """Return two measures of the noise within the chains of one start: that between the parts of
    their time, and that between their groups of copies.

    Whatever the chains have in common, such as a drift, is subtracted first. A single chain uses
    the differences of successive parts for that purpose (von Neumann).
    """
    if len(influence) == 1:
        steps = np.diff(influence[0].sum(axis=1))
        return [math.sqrt(float((steps**2).mean()) * (len(steps) + 1) / 2), 0.0]
    noises = []
    for other in (2, 1):
        residuals, time = influence.sum(axis=other), cells[..., TIME].sum(axis=other)
        for axis in (1, 0):
            share = np.nan_to_num(time / time.sum(axis=axis, keepdims=True))
            residuals = residuals - share * residuals.sum(axis=axis, keepdims=True)
        freedom = max((residuals.shape[0] - 1) * (residuals.shape[1] - 1), 1)
        noises.append(math.sqrt(float((residuals**2).sum()) * residuals.size / freedom))
    return noises
