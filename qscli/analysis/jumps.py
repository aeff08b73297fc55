"""Where a region awakens between two rates, and chi may have a peak that neither of them shows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qscli.analysis.curve import is_stuck
from qscli.types.results import Point

_AWAKENING = 4  # factor in a site's activity
_UNCHANGED = 0.7  # ratio of a site's activities, above which it was on already
_LEAST_HEALINGS = 5  # a count that could as well have been none
_HIDDEN = 1.5  # a peak so much higher than its neighbours could lie between them
_ROUGH = 0.3  # relative error of chi, beyond which a point does not show which side it is on
_SLOW = 50  # lifetimes of an infection


@dataclass(frozen=True)
class Jump:
    points: tuple[Point, ...]  # by rate; those between the ends are too rough to tell
    size: float  # the infected sites that it adds

    @property
    def rates(self) -> list[float]:
        return [point["lambda"] for point in self.points]

    @property
    def height(self) -> float:
        """Of chi, where all of it is on for half of the time."""
        return _height(self.points[0], self.size)

    @property
    def steepest(self) -> tuple[Point, Point]:
        """The neighbours between which <n> rises most."""
        return max(
            pairwise(self.points), key=lambda two: two[1]["mean_active"] - two[0]["mean_active"]
        )

    @property
    def is_switch(self) -> bool:
        """Whether one slow region makes most of it, rather than many that awaken in turn."""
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
    """The infected sites of each slow state that lasts longer, and its busiest site or else -1."""
    if "slow_states/size" not in point.arrays:
        return []
    sizes = point["slow_states/size"]
    sites = point.arrays.get("slow_states/site", np.full(len(sizes), -1))  # from format 5
    lasting = point["slow_states/duration"] * point.recovery_rate > lifetimes
    return [*zip(sizes[lasting].tolist(), sites[lasting].tolist(), strict=True)]


class JumpFinder:
    """Remembers each pair of points, since their activities may be large and on disk."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[float, float], float] = {}

    def jumps(self, curve: Iterable[Point]) -> Iterator[Jump]:
        """A region of D infected sites that is on half of the time adds D^2 / 4 to Var n."""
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
    return size**2 / 4 / (lower["mean_active"] + size / 2)


def _awakened(lower: Point, upper: Point) -> float:
    before, after = (point.activity_time / point["t_avg"] for point in (lower, upper))
    unseen = _LEAST_HEALINGS / (lower.recovery_rate * min(lower["t_avg"], upper["t_avg"]))
    return float((after - before)[after > _AWAKENING * np.maximum(before, unseen)].sum())
