"""Finds where a region awakens between two rates, so that chi may have a peak between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qscli.analysis.curve import is_stuck
from qscli.types.results import Point

# These thresholds are choices.
_AWAKENING = 4  # a site awakens if its activity grows by this factor
_UNCHANGED = 0.7  # a site was on already if it had this share of its later activity
_LEAST_HEALINGS = 5  # so few healings of a site could as well have been none
_HIDDEN = 1.5  # a jump counts if its peak could be this many times as high as its neighbours
_ROUGH = 0.3  # with this relative error of chi, a point does not show which side it is on
_SLOW = 50  # a state is slow if it lasts for this many lifetimes of an infection


@dataclass(frozen=True)
class Jump:
    """A range of rates over which some sites awaken, and which may hide a peak of chi."""

    points: tuple[Point, ...]  # by rate; those between the ends are too rough to tell
    size: float  # the number of infected sites that the awakening adds

    @property
    def rates(self) -> list[float]:
        """The rates of the points, in rising order."""
        return [point["lambda"] for point in self.points]

    @property
    def height(self) -> float:
        """The chi that the awakening sites would give if they were all on for half of the time."""
        return _height(self.points[0], self.size)

    @property
    def steepest(self) -> tuple[Point, Point]:
        """The two neighbouring points between which <n> rises most."""
        return max(
            pairwise(self.points), key=lambda two: two[1]["mean_active"] - two[0]["mean_active"]
        )

    @property
    def is_switch(self) -> bool:
        """Whether one slow region makes most of the jump, rather than many that awaken in turn."""
        return any(
            size > self.size / 2 and self._awakens(site, np.isclose(size, point["mean_active"]))
            for point in self.points
            for size, site in lasting_states(point)
        )

    def _awakens(self, site: int, whole: bool) -> bool:
        """Whether a slow state differs between the ends. A hub that is on at both is slow too."""
        lower, upper = self.points[0], self.points[-1]
        if whole:
            return bool((lower.summary.get("lifespan") or np.inf) * lower.recovery_rate < _SLOW)
        if site < 0:
            return True
        before, after = (
            point.activity_time.flat[site] / point["t_avg"] for point in (lower, upper)
        )
        return bool(before < _UNCHANGED * after)


def lasting_states(point: Point, lifetimes: float = _SLOW) -> list[tuple[float, int]]:
    """Return the size and the busiest site of each slow state that lasts for over `lifetimes`
    lifetimes of an infection. The site is -1 if it is not known."""
    if "slow_states/size" not in point.arrays:
        return []
    sizes = point["slow_states/size"]
    sites = point.arrays.get("slow_states/site", np.full(len(sizes), -1))  # from format 5
    lasting = point["slow_states/duration"] * point.recovery_rate > lifetimes
    return [*zip(sizes[lasting].tolist(), sites[lasting].tolist(), strict=True)]


class JumpFinder:
    """Finds the jumps of a curve. It caches the result for each pair of points, since their
    activities may be large and on disk."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[float, float], float] = {}

    def jumps(self, curve: Iterable[Point]) -> Iterator[Jump]:
        """Yield the jumps that could hide a peak well above the points on either side."""
        points = sorted((point for point in curve if point["chi"]), key=lambda p: p["lambda"])
        ends = [at for at, p in enumerate(points) if _is_sharp(p) or at in (0, len(points) - 1)]
        for first, last in pairwise(ends):
            lower, upper = points[first], points[last]
            shown = max((point["chi"] for point in (lower, upper) if _is_sharp(point)), default=0)
            # No more can awaken than are infected at the upper rate.
            if _height(lower, upper["mean_active"]) <= _HIDDEN * shown:
                continue
            pair = lower["lambda"], upper["lambda"]
            if pair not in self._sizes:
                self._sizes[pair] = _awakened(lower, upper)
            jump = Jump(tuple(points[first : last + 1]), self._sizes[pair])
            if jump.height > _HIDDEN * shown:
                yield jump


def _is_sharp(point: Point) -> bool:
    error = point["chi_err"]
    return not is_stuck(point.summary) and error is not None and error < _ROUGH * point["chi"]


def _height(lower: Point, size: float) -> float:
    """Return the chi of a region of D = `size` infected sites that is on for half of the time. The
    region adds D^2 / 4 to Var n, and D / 2 to <n>."""
    return size**2 / 4 / (lower["mean_active"] + size / 2)


def _awakened(lower: Point, upper: Point) -> float:
    """Return the activity gained between two points by the sites that awaken."""
    before, after = (point.activity_time / point["t_avg"] for point in (lower, upper))
    unseen = _LEAST_HEALINGS / (lower.recovery_rate * min(lower["t_avg"], upper["t_avg"]))
    return float((after - before)[after > _AWAKENING * np.maximum(before, unseen)].sum())
