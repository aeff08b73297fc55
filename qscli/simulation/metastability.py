"""Is SQS trapped? Its store can lose the region where the quasistationary state really lives.

Nothing in a trapped trajectory betrays that. So where SQS has kept to a small part of the
network, a short run of RAT, which keeps some weight on every region, gives a second opinion.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qscli.analysis.localization import overlap
from qscli.simulation.site_order import SiteOrder
from qscli.types.estimates import PointResult
from qscli.types.point_spec import PointSpec

_CONFINED_SHARE = 0.5  # of the sites that could have been visited
_EVENTS_PER_VISIT = 20
_SCOUT_PRECISION = 0.05
_SCOUT_EVENTS_PER_SITE = 80
_CHEAP_EVENTS = 10**8
_SAME_REGION = 0.5  # least overlap of the two patterns of activity
_MORE_ACTIVE = 1.05  # RAT and SQS differ by about this much anyway


def needs_scout(result: PointResult, layout: SiteOrder) -> bool:
    """If SQS was confined, and the check costs seconds or no more than the point did."""
    summary: dict[str, Any] = result.summary
    # With one degree, as on a lattice, no region is taken to be better than another.
    if summary["method"] != "sqs" or not summary["absorptions"] or len(layout.run_end) == 1:
        return False
    if _SCOUT_EVENTS_PER_SITE * layout.sites > max(summary["events"], _CHEAP_EVENTS):
        return False
    reachable = min(layout.sites, summary["events"] / _EVENTS_PER_VISIT)
    return int(np.count_nonzero(result.arrays["activity_time"])) < _CONFINED_SHARE * reachable


def scout_spec(spec: PointSpec) -> PointSpec:
    return replace(
        spec,
        method="rat",
        rat_history="window",
        precision=_SCOUT_PRECISION,
        t_relax=None,
        t_avg=None,
        steps=None,
    )


def warning(result: PointResult, scout: PointResult) -> str | None:
    here: Any = result.summary["mean_active"]
    there: Any = scout.summary["mean_active"]
    if not scout.summary["converged"] or there < _MORE_ACTIVE * here:
        return None
    if overlap(result.arrays["activity_time"], scout.arrays["activity_time"]) >= _SAME_REGION:
        return None
    return (
        f"SQS is trapped in a metastable region with mean_active {here:.3g}, while RAT finds "
        f"{there:.3g} elsewhere; raise --n-conf, or use --method rat"
    )
