"""The precision that a search aims at for each rate, and the work that it allows.

The constants are choices. They decide the cost and the precision of a point, and not whether its
errors hold.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qscli.studies.rate_ladder import rounded
from qscli.types.point_spec import Allowance
from qscli.types.results import Point

_LEAST_EVENTS_PER_SITE = 10  # any point costs this much, so a shorter average saves little
# A point is taken to cost so many times what its neighbours suggest, because the cost peaks with
# chi and the short runs of the coarse scan miss the slowest fluctuations.
_COST_MARGIN = 3
_OVERRUN = 1.3  # a point is expensive once it has averaged for so many times its stage's events
# On a network with more sites, no point aims at a finer precision than this. The far side of a peak
# stays rough there, so a finer near side would not help.
_LARGE, _FINEST_IF_LARGE = 3 * 10**5, 0.01


class Effort(NamedTuple):
    """The precision and the limits that a search gives to one point: see PointSpec."""

    precision: float
    max_events: int
    if_slow: Allowance
    if_expensive: Allowance
    p_rep: float | None = None  # replaces the default of --p-rep


class Stage(NamedTuple):
    """A stage of a search. A point aims at the precision that `events` are expected to buy, but
    between `finest` and `coarsest`."""

    events: float
    finest: float
    coarsest: float
    if_expensive: float  # the precision that is enough once a point has overrun those events
    if_slow: Allowance  # for a point at which a slow state matters
    relaxation: int = 300  # the events per site that are added to the limits, for relaxation


# The coarse scan of a curve, and the precise points at its peaks.
SCANNING = Stage(1.5e7, 0.02, 0.12, 0.2, Allowance(0.03, 0.25, 10**8, 4 * 10**8))
MEASURING = Stage(1.5e8, 0.005, 0.06, 0.06, Allowance(0.02, 0.15, 3 * 10**8, 10**9))
# The search for a bistable range. It needs only the branches' rho, which is far more precise than
# chi.
LOOPING = Stage(5e6, 0.1, 0.2, 0.3, Allowance(0.1, 0.3, 3 * 10**7, 10**8), 1500)


def neighbours_of(rate: float, points: Mapping[float, Point]) -> list[Point]:
    """Return the nearest point below `rate` and the nearest above it, where they exist."""
    below = max((known for known in points if known < rate), default=None)
    above = min((known for known in points if known > rate), default=None)
    return [points[known] for known in (below, above) if known is not None]


def effort_at(rate: float, stage: Stage, points: Mapping[float, Point], sites: int) -> Effort:
    """Return the effort for a new point at `rate`, given the finished `points` of its curve.

    A point takes cost / precision^2 events. Its neighbours give an estimate of the cost, as their
    events times the square of the relative error of chi.
    """
    costs = [
        point["events"] * (point["chi_err"] / point["chi"]) ** 2
        for point in neighbours_of(rate, points)
        if point["chi"] and point["chi_err"]
    ]
    cost = _COST_MARGIN * max(costs, default=0.0)
    if rate >= max(points, default=0):  # the whole network may be active at this rate
        cost = max(cost, sites)
    if stage is not MEASURING:
        # A cost above that of a transition of the whole network comes from a small part that
        # switches on and off rarely, for which `if_slow` provides.
        cost = min(cost, _COST_MARGIN * sites)
    events = max(stage.events, _LEAST_EVENTS_PER_SITE * sites)
    finest = max(stage.finest, _FINEST_IF_LARGE * (sites > _LARGE))
    precision = float(np.clip(math.sqrt(cost / events), finest, stage.coarsest))
    relaxation = stage.relaxation * sites
    most = stage.if_slow.max_events + relaxation
    precision = rounded(precision, 2)
    return Effort(
        precision,
        round(10 * stage.events + relaxation),
        stage.if_slow._replace(max_events=most),
        Allowance(
            precision,
            stage.if_expensive,
            round(_OVERRUN * events + _LEAST_EVENTS_PER_SITE * sites),
            0,
        ),
    )
