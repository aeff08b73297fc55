"""What the way from their starts shows of the chains' slow states, and what those do to the values.

Some chains begin with every site infected, and the others with one site in each copy. A region that
switches slowly is on in all copies of the first kind and off in some of the second. So it shows as
a deviation from the final values that fades over the region's own time scale, or does not fade.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qscli.analysis.extinction import HUB_SLOPE, MISSED_EPISODES
from qscli.types.arrays import Floats
from qscli.types.populations import (
    DENSITY,
    DURATION,
    MARKS,
    MEAN,
    NOISE_POWER,
    SQUARE,
    SUM_N,
    TIME,
    VARIANCE,
    PopulationRecord,
)

Sides = Sequence[Sequence[PopulationRecord]]  # the chains of each start

SIGNIFICANT = 4  # standard errors; a run looks many times, and a false alarm costs it its window
RESOLVED = 2.5  # time scales, before which a fading deviation cannot be told from a lasting one
# A region that has yet to switch deviates only in the low copies that lack it. Its whole effect is
# taken as so many times that, which holds if a tenth of them do.
_UNRESOLVED = 10
_BY_CHANCE = 0.5  # twice the variance of the log of the weights that their memory covers
_TIMES = 64  # at which a deviation is looked at
_ROUNDING = 1e-12


class SlowState(NamedTuple):
    """A deviation of size * exp(-t / duration)."""

    size: float
    duration: float

    def mean(self, start: float, end: float) -> float:
        fading = math.exp(-start / self.duration) - math.exp(-end / self.duration)
        return self.size * self.duration * fading / (end - start)


class Residual(NamedTuple):
    shifts: Mapping[str, float]  # a bound on what the starts still add to each observable
    slowest: SlowState | None  # in <n>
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

    def slow_state(self) -> SlowState | None:
        """The product of the time and an exponential is greatest at its time scale."""
        times = np.geomspace(min(self.ends[0][1], self.end / 2), self.end * 2**-0.5, _TIMES)
        deviation, noise = self.between(times * 2**-0.5, times * 2**0.5)
        weight = np.where(deviation > noise, times * deviation, 0)
        at = int(weight.argmax())
        return SlowState(math.e * float(deviation[at]), float(times[at])) if weight[at] else None

    def left(self, state: SlowState | None) -> tuple[float, bool]:
        """In the window, and whether `state` explains all that shows there."""
        expected = state.mean(self.start, self.end) if state else 0.0
        middle = (self.start + self.end) / 2
        first, last = (
            np.array([self.start, middle, self.start]),
            np.array([middle, self.end, self.end]),
        )
        seen, noise = self.between(first, last)
        explained = [
            2 * state.mean(*span) if state else 0 for span in zip(first, last, strict=True)
        ]
        unexplained = float(np.max(seen * (seen > noise + explained)))
        if unexplained or (state and RESOLVED * state.duration > max(self.start, middle / 2)):
            return _UNRESOLVED * max(expected, unexplained), False
        return expected, True


def by_start(chains: Sequence[PopulationRecord]) -> Sides:
    """The high start comes first. One that no chain has is left out."""
    sides = ([own for own in chains if own.low == low] for low in (False, True))
    return [side for side in sides if side]


def _window_means(sides: Sides) -> Floats:
    rows = np.concatenate([chain.window for side in sides for chain in side])
    return (rows * rows[:, DURATION, None]).sum(axis=0) / rows[:, DURATION].sum()


def _variances(chain: PopulationRecord) -> Floats:
    """See _Course. Under denser masks than the window's, the copies have shared more noise."""
    usual = np.average(chain.window[:, DENSITY], weights=chain.window[:, DURATION])
    louder = np.maximum(chain.past[:, DENSITY] / usual, 1) ** (2 * NOISE_POWER)
    return np.append(0, np.cumsum(louder * chain.past[:, DURATION]))


def residual(
    sides: Sides, values: Mapping[str, float], noises: Mapping[str, Sequence[float]]
) -> Residual:
    """`noises` has those of each observable's mean over the chains of each start."""
    final, mean, chi = _window_means(sides), values["mean_active"], values["chi"]
    linear = {"mean_active": (1, 0), "chi": (-2 - chi / mean, 1 / mean)}  # in <n> and <n^2>
    shifts, states, resolved = dict.fromkeys(linear, 0.0), [], True
    for at, side in enumerate(sides):
        ends = [np.append(0, np.cumsum(chain.past[:, DURATION])) for chain in side]
        variances = [_variances(chain) for chain in side]
        span = max(chain.start for chain in side), min(chain.age for chain in side)
        for name, (first, second) in linear.items():
            integrals = []
            for chain in side:
                rows = chain.past - final
                deviation = first * rows[:, MEAN] + second * rows[:, SQUARE]
                integrals.append(np.append(0, np.cumsum(deviation * chain.past[:, DURATION])))
            noise = noises[name][at] + _ROUNDING * mean
            course = _Course(ends, integrals, variances, noise, *span)
            state = course.slow_state()
            shift, explained = course.left(state) if span[1] > span[0] else (math.nan, False)
            shifts[name], resolved = shifts[name] + shift, resolved and explained
            states += [(name, state)] if state else []
    duration = max((state.duration for _, state in states), default=0.0)
    if frozen := frozen_spread([chain for side in sides for chain in side], duration):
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


def lost_by_chance(
    left: Residual, wandering: float, values: Mapping[str, float]
) -> dict[str, float]:
    """Under SQS the copies descend from ever fewer ancestors, in about the time 1 / `wandering`. A
    state that has taken as long to fade may belong to the true one, and be lost by chance."""
    state, mean = left.slowest, values["mean_active"]
    size = state.size if state and state.duration * wandering > _BY_CHANCE else 0.0
    shifts = {"mean_active": size, "chi": size * (1 + size) / mean}
    relative = {name: value * size / mean for name, value in values.items()}
    return relative | shifts


def unseen(sides: Sides, values: Mapping[str, float], recovery_rate: float) -> dict[str, float]:
    """What MISSED_EPISODES more of each slow state would add.

    A state that differs by D sites and lasts for a time T adds D T to the integral of the distance
    of the copies' mean from <n> while they relax, and D^2 T / 2 to that of their variance. A state
    far below <n> counts less, since n seldom gets there: see HUB_SLOPE.
    """
    final, mean = _window_means(sides), values["mean_active"]
    deviation = math.sqrt(mean * values["chi"]) or 1e-300
    episodes = MISSED_EPISODES / sum(own.copies * own.duration for side in sides for own in side)
    shift = spread = 0.0
    for side in sides:
        past = np.concatenate([own.past[: len(own.past) - len(own.sums)] for own in side])
        distance = np.abs(past[:, MEAN] - final[MEAN])
        excess = np.maximum(past[:, VARIANCE] - final[VARIANCE], 0)
        depth = np.fmin(distance + excess / distance, mean)
        reached = np.minimum(recovery_rate * np.exp(-HUB_SLOPE * depth / deviation), episodes)
        time = np.where(past[:, MEAN] < mean, reached, episodes) * past[:, DURATION] / len(side)
        shift += float((time * distance).sum())
        spread += 2 * float((time * excess).sum())
    shifts = {"mean_active": shift, "chi": spread / mean, "moment_ratio": spread / mean**2}
    return shifts | {"absorption_rate": 0.0}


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
