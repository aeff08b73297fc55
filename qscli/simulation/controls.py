"""What the kernel needs to record control variates: a worth for each site, and the rates."""

import math
from typing import NamedTuple

import numpy as np

from qscli._core.kernel import WORTH_BITS
from qscli.simulation.site_order import SiteOrder
from qscli.types.arrays import Sites
from qscli.types.point_spec import PointSpec

_SHORT_ROWS = 8  # up to this degree, true rates gain more than the pass over a row costs
_CACHED = 1 << 18  # entries of a table that stays in the second-level cache


class Controls(NamedTuple):
    """See controls.h. The drifts are per unit of worth, and `unit` makes them rates per tick."""

    worths: Sites  # one entry if all sites are alike
    true_rates: bool
    noted: bool
    edge_drift: int
    site_drift: int
    unit: float


def controls_of(order: SiteOrder, spec: PointSpec, tick: float) -> Controls | None:
    """None where the worths would not fit, or no edge could carry any."""
    hub, least = int(order.run_degree[0]), int(order.run_degree[-1])
    if not 0 < hub < 1 << (32 - WORTH_BITS):
        return None
    edge_rate = spec.infection_rate
    if hub == least:
        worths = np.array([hub << WORTH_BITS | 1], np.uint32)
        edge_rate /= hub if spec.model == "cp" else 1
    elif spec.model == "cp":  # every site attempts at one rate, so all are worth the same
        worths = np.array([1 << WORTH_BITS | 1], np.uint32)
        if not least:
            worths = (np.repeat(order.run_degree > 0, order.run_size) * worths).astype(np.uint32)
    else:
        worths = order.worths
    # An attempt across layers counts with the worth of the site that makes it.
    site_rate = spec.interlayer_rate * (order.layers - 1) - spec.healing_rate
    largest = (1 << WORTH_BITS) if len(worths) > 1 else 1
    bound = largest * tick * (2 * edge_rate * len(order.neighbours) + abs(site_rate) * order.sites)
    unit = 2.0 ** (math.frexp(bound)[1] - 62)
    per_edge, per_site = (round(rate * tick / unit) for rate in (edge_rate, site_rate))
    # An immune site blocks attempts but makes none, so under SIRS a row does not show the rate.
    true_rates = hub == least <= _SHORT_ROWS and order.layers == 1 and spec.model != "sirs"
    return Controls(worths, true_rates, len(worths) > _CACHED, per_edge, per_site, unit)
