"""A point of a search may relax from a blend of the finished points on both sides of it.

RAT takes 50 events a site to forget the all-infected start, which on a large network is more than
a rough average. The blend comes from stored results alone, so a resumed search finds the same.
"""

from collections.abc import Sequence

from qscli.analysis.jumps import lasting_states
from qscli.analysis.localization import overlap
from qscli.studies.rate_ladder import rounded
from qscli.types.orders import Start
from qscli.types.point_spec import PointSpec
from qscli.types.records import SiteMap
from qscli.types.results import Point

_LEAST_SITES = 50_000  # below, the all-infected start is forgotten within any run's least length
_ALIKE = 0.8  # overlap of the neighbours' activities: with less, another region may lead between


def start_between(points: Sequence[Point], spec: PointSpec, site_map: SiteMap) -> Start | None:
    automatic = spec.t_relax is None and not spec.fixed_length and spec.model.is_one_contagion
    if not (automatic and spec.method == "rat" and spec.rat_history == "window"):
        return None
    if site_map.sites < _LEAST_SITES or len(points) < 2 or not all(map(_is_trusted, points)):
        return None
    lower, upper = points
    below, above = (site_map.by_site(point.activity_time) for point in points)
    if overlap(below, above) < _ALIKE:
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
