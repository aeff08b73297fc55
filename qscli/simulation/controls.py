"""What the kernel needs to record control variates: the reproductive values, and the rates.

A site's reproductive value is about the number of attempts that it makes before it heals. The
kernel reads the fields of these classes by name.
"""

from typing import NamedTuple

import numpy as np

from qscli._core.kernel import SHORT_ROW, VALUE_BITS, row_sums
from qscli.simulation.contacts import Contacts
from qscli.simulation.rates import is_tuned
from qscli.simulation.site_order import EVEN, SATURATION, SiteOrder
from qscli.types.arrays import Floats, Sites
from qscli.types.point_spec import PointSpec

_CACHED = 1 << 18  # the most entries of a table that stays in the second-level cache


class Controls(NamedTuple):
    """The settings of the control variates in a tuned loop: see csrc/controls.h."""

    values: Sites  # the table of reproductive values; one entry if all sites are alike
    true_rates: bool  # infections count as jumps of phi; otherwise all attempts do
    deferred: bool  # the steps are accounted in batches, since the table overflows the cache
    value_cap: int  # the degree at which the reproductive value saturates
    value_per_edge: float  # the reproductive value for each edge up to that degree
    edge_drift: float
    site_drift: float


class TableControls(NamedTuple):
    """The settings of the control variates in the table loop: see csrc/table_controls.h."""

    values: Sites  # the reproductive values; one entry if all sites are alike
    reach: Floats  # for each site with a long row, the weighted sum of its neighbours' values


def controls_of(
    order: SiteOrder, spec: PointSpec, tick: float, by_degree: bool = False
) -> Controls | TableControls | None:
    """Return the settings of a point's control variates, or None if it can have none.

    There are none for groups and strains, where the reproductive values would not fit into their
    bits, or where no site makes attempts. A window that began with values `by_degree` has to go on
    with them.
    """
    hub, least = int(order.run_degree[0]), int(order.run_degree[-1])
    if order.groups or spec.model.strains or not 0 < hub < 1 << (32 - VALUE_BITS):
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
        values = np.array([hub << VALUE_BITS | 1], np.uint32)
        edge_rate /= hub if spec.model.shares_rate else 1
    elif spec.model.shares_rate:  # every site attempts at one rate, so all have one value
        values = np.array([1 << VALUE_BITS | 1], np.uint32)
        if not least:
            values = (np.repeat(order.run_degree > 0, order.run_size) * values).astype(np.uint32)
    else:
        values = order.reproductive_values
    # An attempt across layers counts with the value of the site that makes it.
    site_rate = spec.interlayer_rate * (order.layers - 1) - spec.healing_rate
    cap, slope = (
        order.reproductive_value_scale
        if len(values) > 1 and not spec.model.shares_rate
        else (1, 1.0)
    )
    deferred = len(values) > _CACHED
    return Controls(values, true_rates, deferred, cap, slope, edge_rate * tick, site_rate * tick)


def _table_controls(order: SiteOrder, shares_rate: bool) -> TableControls | None:
    """Give each site a reproductive value in proportion to the attempts that it makes before it
    heals. The values saturate at hubs."""
    healing, susceptibility, _ = order.site_rates
    attempts = order.strengths(shares_rate) / (1 if healing is None else healing)
    if not attempts.any():
        return None
    attempts /= attempts.max()
    usual = np.square(attempts).sum() / attempts.sum()  # at the end of an edge
    levels = 1 if usual <= EVEN * attempts.mean() else (1 << VALUE_BITS) - 1
    values = np.ceil(levels * np.minimum(attempts / min(SATURATION * usual, 1), 1))
    values = np.ones(order.sites) if levels == 1 else values
    factors = values if susceptibility is None else values * susceptibility
    long_rows = int(order.run_size[order.run_degree > SHORT_ROW].sum())
    reach = row_sums(order, Contacts(order.weights, factors))[: max(long_rows, 1)].copy()
    return TableControls((values[:1] if levels == 1 else values).astype(np.uint32), reach)
