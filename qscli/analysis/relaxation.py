"""The term `start`: what the way from their starts has left in the values of the chains.

Some populations begin with every site infected, and the others with one site in each copy. A region
that switches slowly is on in all copies of the first kind and off in some of the second. So it
shows as a deviation from the final values that fades over its own time scale, or does not fade.
The event loop records no past before a window, so there this is a test for drift.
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

RESOLVED = 2.5  # time scales, before which a fading deviation cannot be told from a lasting one
# A region that has yet to switch deviates only in the low copies that lack it. Its whole effect is
# taken as so many times that, which holds if a tenth of them do.
_UNRESOLVED = 10
# After a lone start, a bias that falls as one over the root of the time is 2.4 times the deviation
# of the window's first half.
_UNRESOLVED_ALONE = 3
_TIMES = 64  # at which a deviation is looked at
_ROUNDING = 1e-12


class Decay(NamedTuple):
    """A deviation of size * exp(-t / duration)."""

    size: float
    duration: float

    def mean(self, start: float, end: float) -> float:
        fading = math.exp(-start / self.duration) - math.exp(-end / self.duration)
        return self.size * self.duration * fading / (end - start)


class Residual(NamedTuple):
    shifts: Mapping[str, float]  # a bound on what the starts still add to each observable
    slowest: Decay | None  # in <n>
    duration: float  # of the slowest deviation in any observable
    resolved: bool  # every deviation has been seen to fade
    frozen: bool  # the copies differ by a state that no deviation shows


class _Course(NamedTuple):
    """The deviation of an observable over the lives of the chains of one start."""

    ends: list[Floats]  # of each chain's blocks, after a 0
    integrals: list[Floats]  # up to those
    variances: list[Floats]  # of those, as the time that would give them in the window
    noise: float  # of its mean over the window
    start: float
    end: float
    alone: bool  # no other start has a part in the final values

    def between(self, first: Floats, last: Floats) -> tuple[Floats, Floats]:
        """The size of its mean, and the greatest that noise would give."""
        total, variance = (
            sum(
                np.interp(last, ends, own) - np.interp(first, ends, own)
                for ends, own in zip(self.ends, integrals, strict=True)
            )
            / len(self.ends)
            for integrals in (self.integrals, self.variances)
        )
        noise = self.noise * np.sqrt((self.end - self.start) * variance)
        return np.abs(total) / (last - first), SIGNIFICANT * noise / (last - first)

    def decay(self) -> Decay | None:
        """The product of the time and an exponential is greatest at its time scale."""
        times = np.geomspace(
            min(self.ends[0][self.ends[0] > 0][0], self.end / 2), self.end * 2**-0.5, _TIMES
        )
        deviation, noise = self.between(times * 2**-0.5, times * 2**0.5)
        weight = np.where(deviation > noise, times * deviation, 0)
        at = int(weight.argmax())
        return Decay(math.e * float(deviation[at]), float(times[at])) if weight[at] else None

    def left(self, state: Decay | None) -> tuple[float, bool]:
        """In the window, and whether `state` explains all that shows there."""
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
    """The high start comes first. One that no chain has is left out."""
    sides = ([own for own in chains if own.low == low] for low in (False, True))
    return [side for side in sides if side]


def window_means(sides: Sides) -> Floats:
    rows = np.concatenate([chain.window for side in sides for chain in side])
    return (rows * rows[:, DURATION, None]).sum(axis=0) / rows[:, DURATION].sum()


def _variances(chain: ChainSums) -> Floats:
    """See _Course. Under denser masks than the window's, the copies have shared more noise."""
    usual = np.average(chain.window[:, DENSITY], weights=chain.window[:, DURATION])
    louder = np.maximum(chain.past[:, DENSITY] / usual, 1) ** (2 * NOISE_POWER)
    return np.append(0, np.cumsum(louder * chain.past[:, DURATION]))


def residual(sides: Sides, estimates: Estimates, frozen_at: Callable[[float], float]) -> Residual:
    """`frozen_at` gives the frozen spread, beside a slowest deviation of that duration."""
    values = values_of(estimates)
    final, mean, chi = window_means(sides), values["mean_active"], values["chi"]
    linear = {"mean_active": (1, 0), "chi": (-2 - chi / mean, 1 / mean)}  # in <n> and <n^2>
    shifts, states, resolved = dict.fromkeys(linear, 0.0), [], True
    for at, side in enumerate(sides):
        ends = [np.append(0, np.cumsum(chain.past[:, DURATION])) for chain in side]
        variances = [_variances(chain) for chain in side]
        opened = [float(own[-1 - len(chain.sums)]) for own, chain in zip(ends, side, strict=True)]
        span = max(opened), min(float(own[-1]) for own in ends)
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
    """The standard deviation between the copies of a part of n that has not changed in the window.

    Two starts can fill the states of a slow switch alike, and then show no deviation. But the
    copies still differ from each other in the same way early and late in the window, by more than a
    state of the time scale `slowest` explains.
    """
    if min(len(own.sums) for own in chains) <= MARKS[-1]:
        return 0.0
    sums = np.array([(own.marked[0], own.by_copy[:, :2] - own.marked[1]) for own in chains])
    means = sums[..., SUM_N] / sums[..., TIME]
    deviations = np.nan_to_num(means - np.nanmean(means, axis=2, keepdims=True), posinf=0, neginf=0)
    early, late = np.moveaxis(deviations, 1, 0)
    product = float((early * late).sum())
    correlation = product / (math.sqrt((early**2).sum() * (late**2).sum()) or math.inf)
    gap = min(own.window[slice(*MARKS), DURATION].sum() for own in chains)
    explained = math.exp(-gap / slowest) if slowest else 0.0
    significant = correlation > explained + SIGNIFICANT / math.sqrt(early.size)
    return math.sqrt(product / early.size) if significant else 0.0


def closing_time(sides: Sides) -> float:
    """In which the gap between the starts has lately shrunk by a factor e, or at least that. It is
    0 without a gap."""
    if len(sides) < 2:
        return 0.0
    age = min(chain.age for side in sides for chain in side)
    times = np.linspace(0.3, 1, 32).reshape(2, -1) * age
    high, low = (
        np.array(
            [np.interp(times, np.cumsum(own.past[:, DURATION]), own.past[:, MEAN]) for own in side]
        ).mean(axis=2)
        for side in sides
    )
    before, now = np.abs(high.mean(axis=0) - low.mean(axis=0)).tolist()
    noise = math.sqrt(sum(float(own.var(axis=0, ddof=1).mean()) / len(own) for own in (high, low)))
    if not now > SIGNIFICANT * noise:
        return 0.0
    shrinking = max(math.log(before / now) if before else 0, 2 * noise / now, 1e-9)
    return float(times[1, 0] - times[0, 0]) / shrinking
