"""Lets a point of a search relax from a blend of the finished points on both sides of it.

RAT takes about 50 events per site to forget a start with all sites infected. On a large network
that is more than a rough average costs. The blend comes from stored results alone, so a resumed
search finds the same one.
"""

from collections.abc import Sequence

from qscli.analysis.jumps import lasting_states
from qscli.analysis.localization import overlap
from qscli.studies.rate_ladder import rounded
from qscli.types.orders import Start
from qscli.types.point_spec import PointSpec
from qscli.types.records import SiteMap
from qscli.types.results import Point

# On a smaller network, even the shortest relaxation forgets the start with all sites infected.
_LEAST_SITES = 50_000
# If the neighbours' activities overlap less, another region may lead at a rate between them. It is
# a choice.
_LEAST_OVERLAP = 0.8


def start_between(points: Sequence[Point], spec: PointSpec, site_map: SiteMap) -> Start | None:
    """Return a start between the lower and the upper of two `points`, or None if none is suitable.

    The shares of the activity are interpolated linearly in lambda, and <n> geometrically. Only RAT
    with its window and with automatic lengths uses such a start.
    """
    automatic = spec.t_relax is None and not spec.fixed_length and spec.model.is_one_contagion
    if not (automatic and spec.method == "rat" and spec.rat_history == "window"):
        return None
    if site_map.sites < _LEAST_SITES or len(points) < 2 or not all(map(_is_trusted, points)):
        return None
    lower, upper = points
    below, above = (site_map.by_site(point.activity_time) for point in points)
    if overlap(below, above) < _LEAST_OVERLAP:
        return None
    way = (spec.infection_rate - lower["lambda"]) / (upper["lambda"] - lower["lambda"])
    below *= (1 - way) / below.sum()
    above *= way / above.sum()
    below += above
    # Rounded, because the last digits of a power depend on the machine.
    mean = lower["mean_active"] * (upper["mean_active"] / lower["mean_active"]) ** way
    return Start(below, rounded(mean))


def _is_trusted(point: Point) -> bool:
    return bool(point["converged"]) and not lasting_states(point)
