"""Chooses the kernel's loop for a point, and gives the tuned loops their rates."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from qscli._core.kernel import CLASSES
from qscli.errors import InputError
from qscli.simulation.classes import RateClass, Rates, partition
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.table_rates import table_rates
from qscli.types.models import SIS
from qscli.types.point_spec import PointSpec

_TOTAL_WEIGHT = 2**31 - 1
_LEAST_WEIGHT = 1e-4  # weights are rounded up to 1, and the excess goes into phantom steps


def is_tuned(order: SiteOrder, spec: PointSpec) -> bool:
    """Whether the point runs in a loop that is written for its model, and not in the table loop."""
    return spec.model.tuned and order.is_plain


def rates_of(order: SiteOrder, spec: PointSpec, coupled: bool = False) -> Rates:
    """Return a point's rates as the kernel needs them. `coupled` is true for coupled trials."""
    if order.layers > 1 and spec.model != SIS:
        raise ValueError("on a multiplex, the event loop takes only sis")
    if bool(spec.model.group_options) != (order.groups is not None):
        raise ValueError("a group model needs groups, and no other takes them")
    return _tuned_rates(order, spec) if is_tuned(order, spec) else table_rates(order, spec, coupled)


def _tuned_rates(order: SiteOrder, spec: PointSpec) -> Rates:
    model = "multiplex" if order.layers > 1 else spec.model.name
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
    lifetime, members = 1 / (spec.healing_rate * tick), order.sites * (len(spec.model.states) - 1)
    return Rates(spec.model, model, tick, lifetime, tuple(classes), members, even_exits=True)


def _partition(
    rate: NDArray[np.float64], presence: NDArray[np.float64], degree: NDArray[np.int64], parts: int
) -> NDArray[np.int64]:
    """Cut the runs of sites with one degree into classes, and return the first run of each."""
    # A class may begin wherever the degree's five leading bits change.
    mantissa, exponent = np.frexp(degree.astype(np.float64))
    changes = (np.diff(exponent * 32 + np.floor(mantissa * 32)) != 0) & (np.diff(rate) != 0)
    starts = np.concatenate([[0], np.flatnonzero(changes) + 1])
    before = np.concatenate([[0], np.cumsum(presence)])[np.append(starts, len(rate))]
    return starts[partition(rate[starts], before, parts)]
