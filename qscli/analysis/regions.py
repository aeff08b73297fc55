"""Finds the sites that awaken at a peak of chi, from their activity on either side of the peak."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli._core import adjacency
from qscli.analysis.curve import is_stuck
from qscli.networks.build import layer_rows
from qscli.networks.contacts import contact_matrix, site_factors
from qscli.networks.groups import group_weights, sums_over_groups
from qscli.types.arrays import Floats
from qscli.types.network import Groups, Network
from qscli.types.results import Point, Row

# These constants are choices.
_FOOT = 0.5, 0.8  # the least and the greatest height of a peak's foot, as shares of its top
_GROWTH = 1.3  # a site awakens only if it grows this many times as much as the earlier region
# Activities are smoothed until their noise is below this share of a typical member's gain. The cut
# between members and other sites is at half of that gain.
_NOISE = 0.2
_MOST_SMOOTHINGS = 6


class Region(NamedTuple):
    """The sites that awaken at a peak, in the order of falling gain in activity."""

    vertex: NDArray[np.int32]
    layer: NDArray[np.int32]
    gain: NDArray[np.float32]  # the rise in the share of the time that the site is infected


def flanks(points: Sequence[Point], peaks: Sequence[Row], peak: Row) -> tuple[Point, Point] | None:
    """Return the points at the foot of a peak, below and above it, or None if a side has none.

    The foot is where chi has fallen to half of the peak, or else is lowest before the next peak. A
    peak on the flank of another ends on both sides at the height of the valley between them.
    """
    usable = [p for p in points if p["chi"] and p["t_avg"] and not is_stuck(p.summary)]
    if peak["edge"]:
        return None
    sides = []
    for side, bound in ((-1, "lambda_min"), (1, "lambda_max")):
        start = side * (peak.get(bound) or peak["lambda"])
        others = (side * other["lambda"] for other in peaks if not other["edge"])
        end = min((rate for rate in others if rate > side * peak["lambda"]), default=math.inf)
        beyond = [point for point in usable if side * point["lambda"] >= start]
        beyond.sort(key=lambda point: side * point["lambda"])
        flank = [point for point in beyond if side * point["lambda"] < end] or beyond[:1]
        if not flank:
            return None
        sides.append(flank)
    valleys, top = (
        [min(point["chi"] for point in flank) for flank in sides],
        peak["chi"] or math.inf,
    )
    foot = np.clip(max(valleys), _FOOT[0] * top, _FOOT[1] * top)
    below, above = (
        next(point for point in flank if point["chi"] <= max(foot, valley))
        for flank, valley in zip(sides, valleys, strict=True)
    )
    return below, above


def awakened(below: Point, above: Point, earlier: Region | None, network: Network | None) -> Region:
    """Return the region that awakens between the points `below` and `above` a peak.

    The region is the set of sites on which one constant best fits the new activity, in least
    squares. Its members are the sites whose new activity is over half of the members' mean. Sites
    that were awake before grow too, so the growth of the `earlier` peak's region is subtracted
    first. Noisy counts are averaged among neighbours if the network is given.
    """
    before, after = (point.activity_time / point["t_avg"] for point in (below, above))
    # Below its first peak, an epidemic that keeps dying out is active only by the restart rule.
    growth = 1.0 if earlier is None and below["absorptions"] else _GROWTH
    if earlier is not None and (was := before[earlier.layer, earlier.vertex].sum()):
        growth *= max(after[earlier.layer, earlier.vertex].sum() / was, 1)
    noise = _noise(below, before) * growth**2 * before.sum() / after.sum() + _noise(above, after)
    for left in reversed(range(_MOST_SMOOTHINGS + 1)):
        new = (after - growth * before).ravel()
        sites = _best_fit(new)
        if not (len(sites) and left and network):
            break
        if noise * after.ravel()[sites].mean() < (_NOISE * new[sites].mean()) ** 2:
            break
        before, after = _smoothed(before, network), _smoothed(after, network)
        noise /= 2  # no more, since neighbours are infected together
    gain = after.ravel()[sites] - before.ravel()[sites]
    order = np.argsort(-gain, kind="stable")
    layer, vertex = np.divmod(sites[order].astype(np.int32), np.int32(before.shape[1]))
    return Region(vertex, layer, gain[order].astype(np.float32))


def _best_fit(gain: Floats) -> NDArray[np.intp]:
    """Return the k sites of highest gain, with the k that maximizes (their total gain)^2 / k."""
    falling = np.sort(gain[gain > 0])[::-1]
    if not len(falling):
        return np.empty(0, np.intp)
    explained = np.cumsum(falling) ** 2 / np.arange(1, len(falling) + 1)
    return np.flatnonzero(gain >= falling[explained.argmax()])


def _noise(point: Point, activity: Floats) -> float:
    """Return the variance of a site's measured activity, per unit of activity. It follows from the
    excess of the squared activities over `ipr`, which is free of that noise."""
    total = float(activity.sum())
    return max(float(np.sum(activity**2)) / total - (point["ipr"] or 0) * total, 0.0)


def _smoothed(activity: Floats, network: Network) -> Floats:
    """Average the activity per edge over each site and its neighbours. An activity that is
    proportional to the degree is left unchanged."""
    if network.groups:
        return _by_groups(activity.ravel(), network, network.groups).reshape(activity.shape)
    if not network.is_plain:
        return np.array([_by_rates(row, network, layer) for layer, row in enumerate(activity)])
    layers = []
    for layer, (row, degree) in enumerate(zip(activity, network.degree, strict=True)):
        around = adjacency.neighbour_sums(*layer_rows(network, layer), row / np.maximum(degree, 1))
        layers.append((row + degree * around) / (1 + degree))
    return np.array(layers)


def _by_groups(activity: Floats, network: Network, groups: Groups) -> Floats:
    """Smooth as `_by_rates` does, with the mean of a group's other members as a neighbour."""
    healing, susceptibility, infectivity = site_factors(network)
    factors = group_weights(network) / (groups.sizes - 1.0)
    exposure = susceptibility * sums_over_groups(groups, factors, infectivity)
    degree = network.degree.ravel() * (exposure > 0)
    share = np.divide(activity * healing, exposure, out=np.zeros(len(degree)), where=degree > 0)
    around = susceptibility * sums_over_groups(groups, factors, infectivity * share)
    return (activity + degree * around / healing) / (1 + degree)


def _by_rates(activity: Floats, network: Network, layer: int) -> Floats:
    """Smooth one layer as `_smoothed` does, but over the sites that can infect each site, and with
    the site's total rate of being infected in place of its degree."""
    incoming = contact_matrix(network, layer=layer).T.tocsr()
    degree, exposure = np.diff(incoming.indptr), incoming.sum(axis=1)
    healing = 1 if network.vertex_rates.healing is None else network.vertex_rates.healing
    share = np.divide(activity * healing, exposure, out=np.zeros(len(degree)), where=degree > 0)
    return (activity + degree * (incoming @ share) / healing) / (1 + degree)
