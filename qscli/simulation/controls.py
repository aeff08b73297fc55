"""What the kernel needs to record control variates: a worth for each site, and the rates."""

from typing import NamedTuple

import numpy as np

from qscli._core.kernel import SHORT_ROW, WORTH_BITS, row_sums
from qscli.simulation.contacts import Contacts
from qscli.simulation.rates import is_tuned
from qscli.simulation.site_order import EVEN, SATURATION, SiteOrder
from qscli.types.arrays import Floats, Sites
from qscli.types.point_spec import PointSpec

_CACHED = 1 << 18  # entries of a table that stays in the second-level cache


class Controls(NamedTuple):
    """See controls.h."""

    worths: Sites  # one entry if all sites are alike
    true_rates: bool
    deferred: bool
    worth_cap: int
    worth_per_edge: float
    edge_drift: float
    site_drift: float


class TableControls(NamedTuple):
    """See table_controls.h."""

    worths: Sites  # one entry if all sites are alike
    reach: Floats  # of the sites with long rows, which come first


def controls_of(
    order: SiteOrder, spec: PointSpec, tick: float, by_degree: bool = False
) -> Controls | TableControls | None:
    """None for groups and strains, where the worths would not fit, or where no edge carries any.

    A record that was begun with worths `by_degree` has to go on with them.
    """
    hub, least = int(order.run_degree[0]), int(order.run_degree[-1])
    if order.groups or spec.model.strains or not 0 < hub < 1 << (32 - WORTH_BITS):
        return None
    if not is_tuned(order, spec):
        shared = spec.model.shares_rate
        return order.remembered(("controls", shared), lambda: _table_controls(order, shared))
    edge_rate = spec.infection_rate
    # Below the heterogeneous threshold a few hubs may hold the activity, and the degree shows them.
    spread = not spec.model.shares_rate and edge_rate * order.neighbour_degree > spec.healing_rate
    # An immune site blocks attempts but makes none, so under SIRS a row does not show the rate.
    true_rates = order.is_even and len(spec.model.states) == 2
    true_rates &= hub == least or (spread and not by_degree)
    if hub == least or true_rates:
        worths = np.array([hub << WORTH_BITS | 1], np.uint32)
        edge_rate /= hub if spec.model.shares_rate else 1
    elif spec.model.shares_rate:  # every site attempts at one rate, so all are worth the same
        worths = np.array([1 << WORTH_BITS | 1], np.uint32)
        if not least:
            worths = (np.repeat(order.run_degree > 0, order.run_size) * worths).astype(np.uint32)
    else:
        worths = order.worths
    # An attempt across layers counts with the worth of the site that makes it.
    site_rate = spec.interlayer_rate * (order.layers - 1) - spec.healing_rate
    cap, slope = order.worth_scale if len(worths) > 1 and not spec.model.shares_rate else (1, 1.0)
    deferred = len(worths) > _CACHED
    return Controls(worths, true_rates, deferred, cap, slope, edge_rate * tick, site_rate * tick)


def _table_controls(order: SiteOrder, shares_rate: bool) -> TableControls | None:
    """A site is worth the attempts that it makes before it heals, which saturate at a hub."""
    healing, susceptibility, _ = order.site_rates
    attempts = order.strengths(shares_rate) / (1 if healing is None else healing)
    if not attempts.any():
        return None
    attempts /= attempts.max()
    usual = np.square(attempts).sum() / attempts.sum()  # at the end of an edge
    levels = 1 if usual <= EVEN * attempts.mean() else (1 << WORTH_BITS) - 1
    worths = np.ceil(levels * np.minimum(attempts / min(SATURATION * usual, 1), 1))
    worths = np.ones(order.sites) if levels == 1 else worths
    factors = worths if susceptibility is None else worths * susceptibility
    long_rows = int(order.run_size[order.run_degree > SHORT_ROW].sum())
    reach = row_sums(order, Contacts(order.weights, factors))[: max(long_rows, 1)].copy()
    return TableControls((worths[:1] if levels == 1 else worths).astype(np.uint32), reach)
