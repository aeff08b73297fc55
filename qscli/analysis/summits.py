"""Decides which maxima of a susceptibility curve are real and not noise."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from qscli.analysis.curve import ASSURED, Curve
from qscli.types.arrays import Floats

# These thresholds are choices.
FALSE_ALARM = 1e-3  # the chance that a curve of pure noise shows any maximum
FAINT = 1.5  # a maximum that stands out by this many errors deserves a closer look
_HIGH = 0.7  # a rough peak stands this far above points on both sides, in ln chi
_SWITCHING = 30  # a rough peak has this many times the curve's shortest autocorrelation time


@dataclass(frozen=True)
class Summit:
    """A significant maximum, as indices into its curve."""

    top: int
    first: int  # the valleys or ends on either side
    last: int
    edge: str | None  # "lower" or "upper" where chi is not seen to fall on that side
    reach: int  # neighbours on either side that had to be averaged for it to show


def find_summits(
    curve: Curve, false_alarm: float = FALSE_ALARM, sigmas: float = 0.0
) -> list[Summit]:
    """Return the maxima that every curve within the noise must have.

    A rise or a fall counts if it exceeds a number of errors that follows from `false_alarm`,
    divided among all ordered pairs of points. `sigmas` gives that number directly.
    """
    count = len(curve.rate)
    if count < 2:
        return []
    height, error = curve.outline.copy(), curve.outline_noise
    # A run that is stuck or still drifts can be off by any amount: it needs a neighbour's support.
    median = np.median([height[:-2], height[1:-1], height[2:]], axis=0)
    height[1:-1] = np.where(curve.converged[1:-1], height[1:-1], median)
    sigmas = sigmas or -NormalDist().inv_cdf(false_alarm / (count * (count - 1)))

    # A low, broad peak on a fine grid stands out only once neighbours are averaged.
    found: list[tuple[int, int, str | None, int]] = []
    group = 1
    while group == 1 or count >= 4 * group:
        starts = np.arange(0, count, group)
        weight = np.add.reduceat(error**-2, starts)
        means = np.add.reduceat(height * error**-2, starts) / weight
        for below, above, edge in _rises_and_falls(means, weight**-0.5, sigmas):
            first, last = below * group, min(count, (above + 1) * group) - 1
            within = [old for old in found if old[0] < last and first < old[1]]
            if not within or (edge is None and all(old[2] for old in within)):
                found = [old for old in found if old not in within] + [(first, last, edge, group)]
        group *= 2

    summits = []
    for first, last, edge, group in sorted(found, key=lambda summit: summit[0]):
        start, stop = first + (edge != "lower"), last + (edge == "upper")
        smooth, noise = curve.smoothed(0 if edge else group - 1)
        top = start + int(np.argmax((smooth - ASSURED * noise)[start:stop]))
        summits.append(Summit(top, first, last, edge, group - 1))
    return summits


def rough_peaks(curve: Curve) -> list[tuple[float, float]]:
    """Return the ranges of rates round points whose chi is high because of slow switches, but which
    have seen too few switches to make a significant maximum."""
    sure, ranges = [summit.top for summit in find_summits(curve)], []
    for summit in find_summits(curve, sigmas=FAINT):
        places = np.arange(summit.first, summit.last + 1)
        low = places[curve.outline[places] < curve.log["chi"][summit.top] - _HIGH]
        below, above = low[low < summit.top], low[low > summit.top]
        known = any(summit.first < place < summit.last for place in sure)
        switches = curve.tau[summit.top] > _SWITCHING * np.fmin.reduce(curve.tau)
        if switches and len(below) and len(above) and not known:
            ranges.append((float(curve.rate[below[-1]]), float(curve.rate[above[0]])))
    return ranges


def _rises_and_falls(
    height: Floats, error: Floats, sigmas: float
) -> list[tuple[int, int, str | None]]:
    """Return for each maximum the valleys on either side, and the edge if it lacks one of them."""
    turns = []  # (where a significant slope was established, whether it rises), alternating
    start, rising = 0, None
    for i in range(1, len(height)):
        step = (height[i] - height[start:i]) / np.hypot(error[i], error[start:i])
        up, down = step.max() > sigmas, step.min() < -sigmas
        if (up and rising is not True) or (down and rising is not False):
            rising = bool(up) if rising is None else not rising
            turns.append((i, rising))
            start = i
    ceiling = height + error
    maxima: list[tuple[int, int, str | None]] = []
    bounds = [0, *(i for i, _ in turns), len(height)]

    def valley(turn: int) -> int:
        """The lowest point between the start of a fall and the next rise."""
        return bounds[turn] + int(np.argmin(ceiling[bounds[turn] : bounds[turn + 1]]))

    for turn, (_, rises) in enumerate(turns):
        if rises and turn + 1 < len(turns):
            maxima.append((valley(turn), valley(turn + 2), None))
        elif rises:
            maxima.append((valley(turn), len(height) - 1, "upper"))
        elif turn == 0:
            maxima.append((0, valley(1), "lower"))
    return maxima
