"""Restart feedback: how much a restart rule's memory adds to the variance that blocks show.

RAT and SQS restart from their own past, so a fluctuation returns for far longer than any block.
Both are treated here in linear response. A fluctuation in what the rule remembers comes back in
the chain multiplied by a gain. For a mode of the chain that relaxes in a time tau, the gain is
tau times the rate of absorption: the share of the time that is spent still under the influence
of the last restart.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qscli.types.point_spec import EPOCH_GROWTH, PointSpec

_LARGEST_GAIN = 0.9  # the estimate of the gain is itself noisy, and the response diverges at 1
_CELLS = 60
# RAT restarts at n_a, where the future depends on n more steeply than on average. The exponent
# for that is the largest that exactly solved stars and cliques give, rounded up:
# `python -m verification.calibration`. The gain is largest where the restarted sites do not meet.
# An excursion's area is then proportional to n_a and its duration grows like a harmonic number,
# for a gain of a half.
RAT_STEEPNESS = 1.35
_LARGEST_RAT_GAIN = 0.5


@dataclass(frozen=True)
class Fluctuation:
    """What a run has measured of one observable."""

    time: float  # of all chains together
    absorption_rate: float
    groups: int  # equal parts of the time, from whose scatter `tau` follows
    tau: float  # integrated autocorrelation time
    kinship_tau: float  # what the common starts of excursions add to it in the long run (SQS)
    # Its ties to <n>, through which RAT's n_a acts on it.
    mean_tau: float  # the `tau` of n
    correlation: float  # of its groups with those of n
    response: float  # to a larger restart, in its own errors for each error that <n> moves


class Feedback:
    """Of a rule without memory. Those with one override it."""

    restarts_at_mean = False  # of n, so that the controlled estimate can take the feedback out

    def factor(self, measured: Fluctuation, groups: int) -> float:
        """The true variance of the average, over that of a jackknife with so many groups."""
        return 1.0

    def controlled_factor(self, measured: Fluctuation, share: float) -> float:
        """The same, once controls have left this `share` of the jackknife's variance."""
        return share


@dataclass(frozen=True)
class HistoryFeedback(Feedback):
    """RAT: the rule at time t remembers evenly from `forgotten * t` to t."""

    restarts_at_mean = True

    start: float  # of the averaging
    forgotten: float
    chains: int = 1
    forked: bool = False  # the chains share their past up to `start`

    def factor(self, measured: Fluctuation, groups: int) -> float:
        gain = 1 - (1 - min(measured.mean_tau * measured.absorption_rate, 1)) ** RAT_STEEPNESS
        share = self.start / (self.start + measured.time / self.chains)
        within, during, before = _response(min(gain, _LARGEST_RAT_GAIN), share, self.forgotten)
        square = during + before * (self.chains if self.forked else 1)
        response = measured.response
        return 1 + 2 * response * measured.correlation * within + response**2 * square


@lru_cache(maxsize=8)
def _response(gain: float, share: float, forgotten: float) -> tuple[float, float, float]:
    """By how much noise in n moves its average from `share` to 1, through all the later times
    that remember it: the mean over that stretch, and the square summed over it and before it."""
    share = min(share, 1 - 1e-6)  # the cells of an average that was cut short need a width too
    inside = np.linspace(share, 1, _CELLS // 2 + 1)
    before = np.linspace(0, share, _CELLS // 2, endpoint=False) if share > 1e-12 else np.empty(0)
    edges = np.concatenate([before, inside])
    width = np.diff(edges)
    direct = (np.arange(len(width)) >= len(before)).astype(np.float64)
    effect = direct.copy()
    for cell in reversed(range(len(width))):
        now = (edges[cell] + edges[cell + 1]) / 2
        kept = np.diff(np.clip(edges[: cell + 2], forgotten * now, now))
        returned = gain * width[cell] * kept / (kept.sum() * width[: cell + 1])
        effect[cell] /= 1 - returned[cell]
        effect[:cell] += effect[cell] * returned[:cell]
    returned, weight = effect - direct, width / (1 - share)
    within, during, earlier = (
        float((weight * terms).sum())
        for terms in (returned * direct, returned**2 * direct, returned**2 * (1 - direct))
    )
    return within, during, earlier


@dataclass(frozen=True)
class StoreFeedback(Feedback):
    """SQS: the store is a small sample of the past, whose own noise is usually the larger part."""

    n_conf: int
    p_rep: float
    chains: int = 1
    forked: bool = False  # the chains began with one store

    def factor(self, measured: Fluctuation, groups: int) -> float:
        if measured.tau * measured.absorption_rate == 0:
            return 1.0
        bare = self._bare(measured)
        return self._whole(bare, measured) / self._seen(bare, measured, groups)

    def controlled_factor(self, measured: Fluctuation, share: float) -> float:
        """The store still returns all of the noise. What the controls take out is correlated with
        that return, the more so over a whole chain than within a group."""
        if measured.tau * measured.absorption_rate == 0:
            return share
        gain, groups = self._gain(self._bare(measured), measured), measured.groups
        chain, group = (
            1 + 2 * gain / (1 - gain) * (1 + math.expm1(-span) / span)
            for span in (self._span(gain, measured.time / parts) for parts in (self.chains, groups))
        )
        removed = (1 - share) * chain * (groups - 1) / (groups * group - chain)
        return max(self.factor(measured, groups) - removed, share)

    def _bare(self, measured: Fluctuation) -> float:
        """Long groups hold part of the memory already: the chain's own tau, by bisection."""
        low, high = measured.tau / 1000, measured.tau
        for _ in range(30):
            middle = (low + high) / 2
            too_small = self._seen(middle, measured, measured.groups) < measured.tau
            low, high = (middle, high) if too_small else (low, middle)
        return high

    def _whole(self, bare: float, measured: Fluctuation) -> float:
        others = (self.chains - 1) * self.forked
        return self._tau(bare, measured, measured.time / self.chains, others)

    def _seen(self, bare: float, measured: Fluctuation, groups: int) -> float:
        between = self._tau(bare, measured, measured.time / groups) * groups
        return (between - self._whole(bare, measured)) / (groups - 1)

    def _gain(self, bare: float, measured: Fluctuation) -> float:
        """Over several modes, tau gives the mean gain and kinship the mean square. The slowest
        mode makes most of the feedback, and their ratio comes closer to it."""
        gain = bare * measured.absorption_rate
        return min(
            max(gain, min(measured.kinship_tau * self.p_rep / gain, 2 * gain)), _LARGEST_GAIN
        )

    def _span(self, gain: float, time: float) -> float:
        """In units of the feedback's decay time."""
        return time * (1 - gain) * self.p_rep / self.n_conf

    def _tau(self, bare: float, measured: Fluctuation, time: float, others: int = 0) -> float:
        """The autocorrelation time that averages over `time` show, together with so many
        `others` that began with the same store."""
        gain = self._gain(bare, measured)
        slow = (bare + measured.kinship_tau) / (1 - gain) ** 2 - bare
        span = self._span(gain, time)
        faded = math.expm1(-span)
        return bare + slow * (1 + faded / span + others * faded**2 / (2 * span))


def feedback_of(spec: PointSpec, start: float, chains: int, forked: bool) -> Feedback:
    if spec.method == "sqs":
        return StoreFeedback(spec.n_conf, spec.replacement_rate, chains, forked)
    if spec.method == "rat":
        # The window reaches back between one epoch and two.
        forgotten = EPOCH_GROWTH**-1.5 if spec.rat_history == "window" else 0
        return HistoryFeedback(start, forgotten, chains, forked)
    return Feedback()
