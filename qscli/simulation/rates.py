"""A model's rates as the kernel needs them: classes of sites with integer bounds."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import CLASSES
from qscli.errors import InputError
from qscli.simulation.site_order import SiteOrder
from qscli.types.point_spec import PointSpec

_TOTAL_WEIGHT = 2**31 - 1
_LEAST_WEIGHT = 1e-4  # weights are rounded up to 1, and the excess goes into phantom steps


class RateClass(NamedTuple):
    """See qs_class in chain.h. The last three are spans of 64-bit words."""

    first: int
    weight: int = 0
    healing: int = 0
    crossing: int = 0
    per_edge: int = 0


@dataclass(frozen=True)
class Rates:
    model: str  # the kernel's: SIS on several layers is "multiplex"
    tick: float  # the kernel's unit of time
    lifetime: float  # 1 / mu, in ticks
    classes: tuple[RateClass, ...]


def rates_of(order: SiteOrder, spec: PointSpec) -> Rates:
    model = spec.model
    if order.layers > 1:
        if model != "sis":
            raise InputError(f"--model {model} needs a single layer; a multiplex takes only sis")
        model = "multiplex"
    crossing = spec.interlayer_rate * (order.layers - 1)

    edges = np.minimum(order.run_degree, 1) if model == "cp" else order.run_degree
    rate = spec.healing_rate + crossing + spec.infection_rate * edges
    start = np.concatenate([[0], order.run_end[:-1]])
    size = order.run_size
    # A guess of how often a run's sites are infected: by degree, and hubs reinfect themselves.
    presence = size * (order.run_degree + 1.0) * (rate / rate[0])
    leaders = _partition(rate, presence, order.run_degree, CLASSES - (model == "sirs"))
    run_class = np.searchsorted(leaders, np.arange(len(rate)), side="right") - 1

    # The finest unit in which the weights of any configuration still sum to less than 2^31.
    bound = np.maximum(rate[leaders][run_class], spec.waning_rate)
    tick = (_TOTAL_WEIGHT - 2 * order.sites) / math.fsum(size * bound)
    if rate.max() * tick < _LEAST_WEIGHT:
        raise InputError(
            "--alpha is too large beside the other rates for a network of this size; immunity "
            "that brief is --model sis"
        )

    def bounded(first: int, total: float, *rates: float) -> RateClass:
        weight = math.floor(total * tick) + 1
        unit = Fraction(tick) / weight * (2**64 - 2**16)  # short of 2^64 by the rounding of `total`
        return RateClass(first, weight, *(min(int(Fraction(r) * unit), 2**64 - 1) for r in rates))

    classes = [
        bounded(int(start[run]), rate[run], spec.healing_rate, crossing, spec.infection_rate)
        for run in leaders
    ]
    classes += [RateClass(order.sites)] * (CLASSES - len(classes))
    if model == "sirs":
        classes[-1] = bounded(order.sites, spec.waning_rate, spec.waning_rate)
    return Rates(model, tick, 1 / (spec.healing_rate * tick), tuple(classes))


def _partition(
    rate: NDArray[np.float64], presence: NDArray[np.float64], degree: NDArray[np.int64], parts: int
) -> NDArray[np.int64]:
    """The first run of each class, chosen by dynamic programming for the fewest phantom steps."""
    # A class may begin wherever the degree's five leading bits change.
    mantissa, exponent = np.frexp(degree.astype(np.float64))
    changes = (np.diff(exponent * 32 + np.floor(mantissa * 32)) != 0) & (np.diff(rate) != 0)
    starts = np.concatenate([[0], np.flatnonzero(changes) + 1])
    if len(starts) <= parts:
        return starts
    before = np.concatenate([[0], np.cumsum(presence)])[np.append(starts, len(rate))]
    cost = rate[starts, None] * (before[None, :] - before[:-1, None])  # of a class [row, column)
    cost[np.tril_indices(len(starts), m=len(before))] = np.inf
    best, choices = cost[0], []
    for _ in range(parts - 1):
        options = best[:-1, None] + cost
        choices.append(options.argmin(axis=0))
        best = options.min(axis=0)
    cuts = [len(starts)]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    return starts[[0, *reversed(cuts[1:])]]
