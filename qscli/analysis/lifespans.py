"""The lifespan with its error and interval, from counted absorptions or from splitting."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qscli.analysis.jackknife import widening
from qscli.types.estimates import Measurement, Scalar
from qscli.types.passages import Estimate
from qscli.types.sums import ChainSums

_TAIL = 0.025  # the chance on either side of the interval
# With fewer absorptions in each chain, the chains can agree by chance, so the relative error of the
# lifespan is at least 1 / sqrt(absorptions). The number is a choice.
_FEW_ABSORPTIONS = 25
# RAT's lifespan exceeds the quasistationary one by about the time that a restart takes to forget
# its scattered sites. On the exactly solved shapes that is under so many of the slowest time scale.
_RESTART_SCALES = 5


def counted(chains: Sequence[ChainSums], rate: Measurement) -> Measurement:
    """Return one over the rate of absorptions, with its error.

    If some chains had a low start, the lifespan is NaN unless most chains have seen an absorption.
    What is left of a low start can die out where the true state hardly ever does.
    """
    absorptions = sum(chain.absorptions for chain in chains)
    dying = sum(chain.absorptions > 0 for chain in chains)
    usual = 2 * dying > len(chains) or not any(chain.low for chain in chains)
    lifespan = 1 / rate.value if rate.value > 0 and usual else math.nan
    few = absorptions < _FEW_ABSORPTIONS * len(chains)
    relative = np.maximum(lifespan * rate.error, few / math.sqrt(max(absorptions, 1)))
    return Measurement(lifespan, lifespan * float(relative))


def interval(lifespan: Measurement) -> tuple[float, float]:
    """Return the 95% interval of a lifespan.

    It is the exact interval for a Poisson count (Garwood, Biometrika 28, 437, 1936), for the count
    that would give the same relative error. Absorptions that come in bursts thus count for less.
    """
    from scipy.special import gammaincinv

    value, error = lifespan
    if not error > 0:
        return value + error, value + error  # exact, or not known
    count = (value / error) ** 2
    least, most = gammaincinv([count, count + 1], [_TAIL, 1 - _TAIL]).tolist()
    return value * (count / most), value * (count / least) if least else math.nan


def counted_interval(chains: Sequence[ChainSums], lifespan: Measurement) -> tuple[float, float]:
    """Return the 95% interval of a counted lifespan. If that is unknown, return a lower bound from
    the time for which the copies have been watched."""
    from scipy.special import gammaincinv

    if lifespan.error >= 0:
        return interval(lifespan)
    watched = sum(chain.duration * chain.copies for chain in chains)
    absorptions = sum(chain.absorptions for chain in chains)
    return watched / float(gammaincinv(absorptions + 1, 1 - _TAIL)), math.nan


def is_quasistationary(method: str, lifespan: Measurement, slow_time: float) -> bool | None:
    """Whether the method's mean time between absorptions is the quasistationary lifespan, within
    its error. It is None if RAT's lifespan is not known."""
    if method != "rat":
        return method == "sqs"
    return _RESTART_SCALES * slow_time < lifespan.error if lifespan.error >= 0 else None


def columns(name: str, value: Measurement) -> dict[str, Scalar]:
    """Return the columns of a time that splitting has measured: its value, error and interval."""
    ends = ("", "_err", "_low", "_high")
    return {name + end: own for end, own in zip(ends, (*value, *interval(value)), strict=True)}


class Timing(NamedTuple):
    """The mean time of a passage, from independent estimates of its rate. Errors are relative."""

    log_time: float
    scatter: float  # of a single estimate
    noise: float
    # Splitting takes the passage itself to be instantaneous, so its duration bounds a bias.
    bias: float

    @property
    def error(self) -> float:
        """The relative error of the time."""
        return math.hypot(self.noise, self.bias)


def timing(repeats: Sequence[Estimate]) -> Timing:
    """Return the mean time between the absorptions or arrivals of a passage.

    One over a noisy rate is too large by the square of the noise, which is taken out.
    """
    logs = np.array([repeat.reaching[-1] for repeat in repeats])
    if not np.isfinite(largest := logs.max()):
        return Timing(math.nan, math.inf, math.inf, 0.0)
    passages = np.exp(logs - largest)
    rates = passages * [repeat.absorptions for repeat in repeats]
    scatter = float(rates.std(ddof=1) / rates.mean())
    noise = scatter / math.sqrt(len(rates)) * widening(len(rates))
    bias = math.exp(largest) * float(np.mean(passages * [repeat.duration for repeat in repeats]))
    return Timing(-largest - math.log(rates.mean() * (1 + noise**2)), scatter, noise, bias)


def log_advantage(repeats: Sequence[Estimate], checks: Sequence[Estimate]) -> float:
    """Return the logarithm of how much likelier compact configurations are to pass than the
    particles of the same height, at the depth where that ratio is largest.

    Splitting follows the configurations that most often reach a height. Another way through can
    matter as much although it is R times rarer, if its chance of passing is R times greater. That
    happens when regions die out in turn, and it goes unnoticed unless a pool has over R particles.
    """

    def log_mean(estimates: Sequence[Estimate], level: int) -> float:
        logs = [own.reaching[min(level, len(own.reaching) - 1)] for own in estimates]
        return float(np.logaddexp.reduce(logs)) - math.log(len(logs))

    end, found = max(len(repeat.reaching) for repeat in repeats), [-math.inf]
    for depth in {check.depth or 0 for check in checks}:
        compact = log_mean([check for check in checks if check.depth == depth], end)
        found.append(compact - log_mean(repeats, end) + log_mean(repeats, depth))
    return max(found)


def equal_times(points: Sequence[tuple[float, Measurement, Measurement]]) -> Measurement | None:
    """Return the lambda at which two times are equal, from rows of a rate and the two times.

    The logarithm of their ratio is interpolated linearly between the rates on either side. The
    error includes the shift that a parabola through one more rate would give. The result is None if
    the ratio does not cross 1.
    """
    rates = np.array([rate for rate, _, _ in points])
    ratios = np.array([math.log(one.value / other.value) for _, one, other in points])
    errors = [math.hypot(*(own.error / own.value for own in both)) for _, *both in points]
    crossings = np.flatnonzero((ratios[:-1] <= 0) & (ratios[1:] > 0))
    if not len(crossings):
        return None
    at = int(crossings[0])
    slopes = np.diff(ratios) / np.diff(rates)
    share, width = -ratios[at] / (ratios[at + 1] - ratios[at]), rates[at + 1] - rates[at]
    noise = math.hypot((1 - share) * errors[at], share * errors[at + 1])
    bends = np.abs(np.diff(slopes) / (rates[2:] - rates[:-2]))[max(at - 1, 0) : at + 1]
    bend = bends.max() * width**2 if len(bends) else slopes[at] * width
    error = math.hypot(noise, bend * share * (1 - share)) / slopes[at]
    return Measurement(float(rates[at] + share * width), float(error))
