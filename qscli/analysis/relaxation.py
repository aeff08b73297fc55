"""The error term `start`: a bound on what remains of the chains' starts in their averages.

Some populations begin with every site infected (the high start), and the others with one site in
each copy (the low start). A region that switches slowly is on in all copies of the first kind and
off in some of the second. The region therefore shows as a deviation from the final values, which
fades over the time that the region takes to switch, or does not fade.

The event loop records nothing before a window, so there the same code is a test for drift.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qscli.analysis.estimator import SIGNIFICANT, Estimates, values_of
from qscli.types.arrays import Floats
from qscli.types.populations import MARKS, NOISE_POWER, PopulationRecord
from qscli.types.sums import DENSITY, DURATION, MEAN, SQUARE, SUM_N, TIME, ChainSums

Sides = Sequence[Sequence[ChainSums]]  # the chains of each start

# Until this many of its time scales have passed, a fading deviation cannot be told from a lasting
# one. The number is a choice.
RESOLVED = 2.5
# The factor on a deviation that has not been seen to fade. A region that has yet to switch deviates
# only in those copies of the low start that lack it. The factor is enough if a tenth of the copies
# do.
_UNRESOLVED = 10
# The same factor where all chains have one start. A bias that falls as one over the square root of
# the time is 2.4 times the deviation of the window's first half.
_UNRESOLVED_ALONE = 3
_TIMES = 64  # the number of times, evenly spaced in ln t, at which a deviation is tested
_ROUNDING = 1e-12  # the least noise, relative to <n>, so that rounding never counts as a deviation


class Decay(NamedTuple):
    """A deviation of size * exp(-t / duration)."""

    size: float
    duration: float

    def mean(self, start: float, end: float) -> float:
        """Return the mean of the deviation between the times `start` and `end`."""
        fading = math.exp(-start / self.duration) - math.exp(-end / self.duration)
        return self.size * self.duration * fading / (end - start)


class Residual(NamedTuple):
    """What remains of the chains' starts in their windows."""

    shifts: Mapping[str, float]  # a bound on what the starts still add to each observable
    slowest: Decay | None  # the slowest deviation of <n>, if any is significant
    duration: float  # the time scale of the slowest deviation of <n> or chi
    resolved: bool  # every deviation has been seen to fade
    frozen: bool  # the copies differ by a state that no deviation shows


class _Course(NamedTuple):
    """How one observable has deviated from its final value in the chains of one start."""

    ends: list[Floats]  # for each chain, 0 and then the times at which its blocks end
    integrals: list[Floats]  # the integral of the deviation up to each of those times
    # The variance of each integral, as the time in the window that would give the same variance.
    variances: list[Floats]
    noise: float  # the noise of the mean deviation over the window
    start: float  # the time at which the window begins
    end: float
    alone: bool  # no other start has a part in the final values

    def between(self, first: Floats, last: Floats) -> tuple[Floats, Floats]:
        """Return the size of the mean deviation from the times `first` to the times `last`, and the
        greatest size that noise would give."""
        total, variance = (
            sum(
                np.interp(last, ends, integral) - np.interp(first, ends, integral)
                for ends, integral in zip(self.ends, integrals, strict=True)
            )
            / len(self.ends)
            for integrals in (self.integrals, self.variances)
        )
        noise = self.noise * np.sqrt((self.end - self.start) * variance)
        return np.abs(total) / (last - first), SIGNIFICANT * noise / (last - first)

    def decay(self) -> Decay | None:
        """Describe the significant deviations by one exponential, or return None if there are none.

        t * size * exp(-t / duration) is greatest at t = duration, where the deviation is size / e.
        """
        times = np.geomspace(
            min(self.ends[0][self.ends[0] > 0][0], self.end / 2), self.end * 2**-0.5, _TIMES
        )
        deviation, noise = self.between(times * 2**-0.5, times * 2**0.5)
        weight = np.where(deviation > noise, times * deviation, 0)
        at = int(weight.argmax())
        return Decay(math.e * float(deviation[at]), float(times[at])) if weight[at] else None

    def left(self, state: Decay | None) -> tuple[float, bool]:
        """Return a bound on the mean deviation in the window, and whether the exponential `state`
        has been seen to fade and explains all that shows there."""
        expected = state.mean(self.start, self.end) if state else 0.0
        middle = (self.start + self.end) / 2
        first, last = (
            np.array([self.start, middle, self.start]),
            np.array([middle, self.end, self.end]),
        )
        seen, noise = self.between(first, last)
        if self.alone:  # each half is half of the mean that it is compared with
            noise[:2] /= math.sqrt(2)
        explained = [
            2 * state.mean(*span) if state else 0 for span in zip(first, last, strict=True)
        ]
        unexplained = float(np.max(seen * (seen > noise + explained)))
        if unexplained or (state and RESOLVED * state.duration > max(self.start, middle / 2)):
            factor = _UNRESOLVED_ALONE if self.alone else _UNRESOLVED
            return factor * max(expected, unexplained), False
        return expected, True


def by_start(chains: Sequence[ChainSums]) -> Sides:
    """Group the chains by their start, the high start first. An empty group is left out."""
    sides = ([chain for chain in chains if chain.low == low] for low in (False, True))
    return [side for side in sides if side]


def window_means(sides: Sides) -> Floats:
    """Return the time average of each column of `past` over the windows of all the chains."""
    rows = np.concatenate([chain.window for side in sides for chain in side])
    return (rows * rows[:, DURATION, None]).sum(axis=0) / rows[:, DURATION].sum()


def _variances(chain: ChainSums) -> Floats:
    """Return one chain's entry of _Course.variances. A block with denser masks than the window's
    counts for more, because the copies have shared more noise in it."""
    usual = np.average(chain.window[:, DENSITY], weights=chain.window[:, DURATION])
    louder = np.maximum(chain.past[:, DENSITY] / usual, 1) ** (2 * NOISE_POWER)
    return np.append(0, np.cumsum(louder * chain.past[:, DURATION]))


def residual(sides: Sides, estimates: Estimates, frozen_at: Callable[[float], float]) -> Residual:
    """Bound what the starts still add to each observable in the window.

    Given the time scale of the slowest deviation, `frozen_at` returns the `frozen_spread` of the
    copies.
    """
    values = values_of(estimates)
    final, mean, chi = window_means(sides), values["mean_active"], values["chi"]
    linear = {"mean_active": (1, 0), "chi": (-2 - chi / mean, 1 / mean)}  # in <n> and <n^2>
    shifts, states, resolved = dict.fromkeys(linear, 0.0), [], True
    for at, side in enumerate(sides):
        ends = [np.append(0, np.cumsum(chain.past[:, DURATION])) for chain in side]
        variances = [_variances(chain) for chain in side]
        opened = [
            float(times[-1 - len(chain.sums)]) for times, chain in zip(ends, side, strict=True)
        ]
        span = max(opened), min(float(times[-1]) for times in ends)
        for name, (first, second) in linear.items():
            integrals = []
            for chain in side:
                rows = chain.past - final
                deviation = first * rows[:, MEAN] + second * rows[:, SQUARE]
                integrals.append(np.append(0, np.cumsum(deviation * chain.past[:, DURATION])))
            noise = estimates[name].of_starts[at] + _ROUNDING * mean
            course = _Course(ends, integrals, variances, noise, *span, len(sides) == 1)
            state = course.decay()
            shift, explained = course.left(state) if span[1] > span[0] else (math.nan, False)
            shifts[name], resolved = shifts[name] + shift, resolved and explained
            states += [(name, state)] if state else []
    duration = max((state.duration for _, state in states), default=0.0)
    if frozen := frozen_at(duration):
        shifts = {
            "mean_active": shifts["mean_active"] + frozen,
            "chi": shifts["chi"] + frozen**2 / mean,
        }
        resolved = False
    highest = max(float(chain.past[:, MEAN].max()) for side in sides for chain in side)
    shifts["mean_active"] = float(np.minimum(shifts["mean_active"], highest))
    relative = shifts["mean_active"] / mean
    shifts["chi"] += relative**2 * mean * resolved  # where chi is at its top, this is all
    shifts["moment_ratio"] = (shifts["chi"] + chi * relative) / mean
    shifts["absorption_rate"] = values["absorption_rate"] * relative
    in_mean = [state for name, state in states if name == "mean_active"]
    slowest = max(in_mean, key=lambda state: state.duration, default=None)
    return Residual(shifts, slowest, duration, resolved, bool(frozen))


def frozen_spread(chains: Sequence[PopulationRecord], slowest: float) -> float:
    """Return the standard deviation between the copies of any part of n that has not changed during
    the window, or 0 if there is no such part.

    Two starts can fill the states of a slow switch alike, and then show no deviation. But the
    copies still differ from each other in the same way early and late in the window, by more than a
    state of the time scale `slowest` explains.
    """
    if min(len(chain.sums) for chain in chains) <= MARKS[-1]:
        return 0.0
    sums = np.array([(chain.marked[0], chain.by_copy[:, :2] - chain.marked[1]) for chain in chains])
    means = sums[..., SUM_N] / sums[..., TIME]
    deviations = np.nan_to_num(means - np.nanmean(means, axis=2, keepdims=True), posinf=0, neginf=0)
    early, late = np.moveaxis(deviations, 1, 0)
    product = float((early * late).sum())
    correlation = product / (math.sqrt((early**2).sum() * (late**2).sum()) or math.inf)
    gap = min(chain.window[slice(*MARKS), DURATION].sum() for chain in chains)
    explained = math.exp(-gap / slowest) if slowest else 0.0
    significant = correlation > explained + SIGNIFICANT / math.sqrt(early.size)
    return math.sqrt(product / early.size) if significant else 0.0


def closing_time(sides: Sides) -> float:
    """Return the time in which the gap in <n> between the two starts has lately shrunk by a factor
    of e. This is a lower bound if the gap is not seen to shrink, and 0 if there is no gap."""
    if len(sides) < 2:
        return 0.0
    age = min(chain.age for side in sides for chain in side)
    times = np.linspace(0.3, 1, 32).reshape(2, -1) * age
    high, low = (
        np.array(
            [
                np.interp(times, np.cumsum(chain.past[:, DURATION]), chain.past[:, MEAN])
                for chain in side
            ]
        ).mean(axis=2)
        for side in sides
    )
    before, now = np.abs(high.mean(axis=0) - low.mean(axis=0)).tolist()
    noise = math.sqrt(
        sum(float(means.var(axis=0, ddof=1).mean()) / len(means) for means in (high, low))
    )
    if not now > SIGNIFICANT * noise:
        return 0.0
    shrinking = max(math.log(before / now) if before else 0, 2 * noise / now, 1e-9)
    return float(times[1, 0] - times[0, 0]) / shrinking
