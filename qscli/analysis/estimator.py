"""Values and their noise from the sums of chains. It knows no engine, model or method.

An observable is a function of the sums, and one jackknife gives its noise. The units of that
jackknife are whole chains, or parts of their windows where the chains are too few. An error joins
the noise with a few bounds on biases in quadrature: see TERMS in types/estimates.py.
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

MANY_CHAINS = 16  # more would narrow Student's t by under 7%
SIGNIFICANT = 4  # standard errors; a run looks many times, and a false alarm costs it its window
_LEAST_PARTS, _CELLS = 8, 32  # of a window in time, and of all the windows
_DISAGREEING = 2  # times the noise, which the scatter of four chains exceeds in one run of 130
# Where chi is at its top, its error is of second order, which a jackknife does not see. An <n> that
# is k errors off lowers Var n by k^2 squared errors, and three errors are to cover k = 3.
_CURVATURE = 3


@dataclass(frozen=True)
class Estimate:
    value: float
    terms: Mapping[str, float]  # of its error; NaN where there is too little to tell
    scatter: float  # the noise before it is widened for the number of units
    quick: float  # the noise that shows between the parts of a chain's time
    unshared: float  # and that between its groups of copies
    of_starts: tuple[float, ...]  # the noise of the mean over the chains of each start
    bias: float = 0.0  # the part of the error that only a later window lowers

    @property
    def error(self) -> float:
        return math.hypot(*self.terms.values())

    def allowing(self, term: str, shift: float, is_bias: bool = False) -> "Estimate":
        terms = {**self.terms, term: math.hypot(self.terms[term], shift)}
        return replace(self, terms=terms, bias=math.hypot(self.bias, shift * is_bias))


Estimates = Mapping[str, Estimate]


def allowing(
    estimates: Estimates, term: str, shifts: Mapping[str, float], is_bias: bool = False
) -> Estimates:
    return {name: own.allowing(term, shifts[name], is_bias) for name, own in estimates.items()}


def values_of(estimates: Estimates) -> dict[str, float]:
    return {name: own.value for name, own in estimates.items()}


def parts_of(chains: int) -> int:
    """Into which a window is cut."""
    return max(_LEAST_PARTS, math.ceil(_CELLS / chains))


def estimate(
    chains: Sequence[ChainSums], cut: bool = False, memory: Mapping[str, float] | None = None
) -> Estimates:
    """If the chains are `cut`, their parts are the units. `memory` is that term of each error."""
    parts = parts_of(len(chains)) if cut else _LEAST_PARTS
    cells = np.array([_in_parts(chain.sums, parts) for chain in chains])
    starts = [np.flatnonzero([own.low == low for own in chains]) for low in (False, True)]
    starts = [places for places in starts if len(places)]
    enough = min(len(own.sums) for own in chains) >= parts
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
    value, influence = jackknife(observe, cells)
    between = scatter_of(influence.sum(axis=(1, 2))) if len(cells) > 1 else 0.0
    within = np.array([_within_chains(influence[own], cells[own]) for own in starts])
    quick, unshared = np.hypot.reduce(within, axis=0).tolist()
    floor = max(quick, unshared)  # it misses some noise, but has many degrees of freedom
    scatter = scatter_of(influence.sum(axis=2).ravel()) if cut else between
    expected = floor * math.hypot(1, memory / (scatter or math.inf))  # a drift swells both alike
    if cut:
        scatter = max(scatter, between * (between > _DISAGREEING * expected))
    else:
        scatter = _noise(between, floor * (len(cells) < MANY_CHAINS))
    pooled = floor / math.sqrt(len(starts))  # twice the degrees of freedom
    of_starts = [
        max(float(noise.max()), pooled) * len(cells) / len(own)
        for noise, own in zip(within, starts, strict=True)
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
    """A few chains can agree by chance."""
    return max(between_chains, within_chains)


def _stuck(between: float, expected: float, chains: int) -> float:
    """Chains that differ by far more than their noise sit in different states. Their mean is then
    no better than one of them."""
    return between * math.sqrt(chains) if between > SIGNIFICANT * expected else 0.0


def _spread_ratio(cells: Floats) -> float:
    """The standard deviation of n, over that within the parts. Parts that last only g
    autocorrelation times understate a variance by 1 / g, and this factor more than makes up."""
    parts = cells.sum(axis=2).reshape(-1, cells.shape[-1])
    total = parts.sum(axis=0)
    within = np.nansum(variance_of(parts) * parts[:, TIME]) / total[TIME]
    return float(np.sqrt(variance_of(total) / within)) if variance_of(total) else 1.0


def _in_parts(sums: Floats, count: int) -> Floats:
    """Blocks joined into so many parts of about equal duration."""
    time = np.nan_to_num(sums[..., TIME].sum(axis=1))
    part = (count * (np.cumsum(time) - time / 2) / (time.sum() or 1)).astype(int)
    parts = np.zeros((count, *sums.shape[1:]))
    np.add.at(parts, np.minimum(part, count - 1), sums)
    return parts


def jackknife(observe: Callable[[Floats], Floats], cells: Floats) -> tuple[float, Floats]:
    """The value from all cells, and its influences: how much it falls without each."""
    total = cells.reshape(-1, cells.shape[-1]).sum(axis=0)
    return float(observe(total)), observe(total) - observe(total - cells)


def scatter_of(influence: Floats) -> float:
    return math.sqrt(len(influence) * influence.var(ddof=1))


def _within_chains(influence: Floats, cells: Floats) -> list[float]:
    """The noise that shows within chains of one start: between the parts of their time, and between
    their groups of copies. What the chains have in common, such as a drift, is left out. For a lone
    chain, the differences of successive parts do that (von Neumann)."""
    if len(influence) == 1:
        steps = np.diff(influence[0].sum(axis=1))
        return [math.sqrt(float((steps**2).mean()) * (len(steps) + 1) / 2), 0.0]
    noises = []
    for other in (2, 1):
        own, time = influence.sum(axis=other), cells[..., TIME].sum(axis=other)
        for axis in (1, 0):
            share = np.nan_to_num(time / time.sum(axis=axis, keepdims=True))
            own = own - share * own.sum(axis=axis, keepdims=True)
        freedom = max((own.shape[0] - 1) * (own.shape[1] - 1), 1)
        noises.append(math.sqrt(float((own**2).sum()) * own.size / freedom))
    return noises
