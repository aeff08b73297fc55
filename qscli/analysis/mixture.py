"""Averages over a region's two states, from chains held in each and the rates between them.

The region is on for the share ignition / (ignition + extinction) of the time. That is exact if a
switch is brief beside the stay in either state, so the time that switches take enters the errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qscli.analysis.errors import Estimate, jackknife_error, join, with_curvature
from qscli.analysis.observables import observe
from qscli.analysis.slow_states import Evidence, SlowState, greatest_absorption_rate
from qscli.types.arrays import Floats
from qscli.types.records import (
    KINSHIP,
    LOST,
    SWITCHES,
    SWITCHES_SQUARED,
    SWITCHING_TIME,
    TIME,
)

_GROUPS = 24  # of each state's blocks
_ENOUGH_SWITCHES = 30  # effective ones; the mean of fewer is skewed, and their scatter too small
_LARGEST_DOUBT = 0.3  # relative, in the odds: beyond it there are no two distinct states


@dataclass(frozen=True)
class Mixture:
    ignition: float  # the rates
    extinction: float
    times: tuple[float, float]  # of the chains held off, and on
    size: float  # by which <n> differs
    shortfall: float  # how many times as many switches the rates need to be trusted

    @property
    def share_on(self) -> float:
        return self.ignition / (self.ignition + self.extinction)

    def autocorrelation_time(self, variance: float, within: float) -> float:
        """Of n in a free chain, given its variance and its time `within` a state."""
        slow = min(self.size**2 * self.share_on * (1 - self.share_on) / variance, 1)
        return slow / (self.ignition + self.extinction) + (1 - slow) * within

    def weight(self, on: bool) -> float:
        return (self.share_on if on else 1 - self.share_on) * sum(self.times) / self.times[on]


@dataclass(frozen=True)
class _State:
    groups: Floats  # of the blocks' columns, and then their switches
    switches: Floats  # the sums of SWITCH_COLUMNS

    @classmethod
    def of(cls, seen: Evidence, origin: int) -> "_State":
        switches = np.concatenate([chain.switches for chain in seen.chains])
        blocks = np.concatenate([chain.blocks_about(origin) for chain in seen.chains])
        groups = join(np.column_stack([blocks, switches[:, SWITCHES]]), min(_GROUPS, len(blocks)))
        return cls(groups, switches.sum(axis=0))

    @property
    def total(self) -> Floats:
        return self.groups.sum(axis=0)

    @property
    def rate(self) -> float:
        return float(self.switches[SWITCHES] / self.total[TIME])

    @property
    def effective_switches(self) -> float:
        switches, squares = self.switches[[SWITCHES, SWITCHES_SQUARED]]
        return float(switches**2 / squares) if squares else 0.0

    def mean_per_switch(self, column: int) -> float:
        return float(self.switches[column] / self.switches[SWITCHES])


def mix(
    off_seen: Evidence, on_seen: Evidence
) -> tuple[Mixture, dict[str, Estimate], list[SlowState]] | None:
    """With the estimates, and what their jackknife cannot show. None if the chains have died out,
    since a restart can switch the region too, or if there are no two distinct states."""
    origin = off_seen.chains[0].origin
    off, on = _State.of(off_seen, origin), _State.of(on_seen, origin)
    died = any(
        seen.estimates["mean_active"].measured.absorption_rate for seen in (off_seen, on_seen)
    )
    if died or not (off.rate and on.rate):
        return None
    size, duration = abs(on_seen.mean - off_seen.mean), 1 / (off.rate + on.rate)
    scarce = min(off, on, key=lambda state: state.effective_switches)
    fewest = scarce.effective_switches
    # Where a few trees carry all the weight, more work adds to their number only slowly, but never
    # more slowly than plain waiting would.
    waited = min(scarce.switches[SWITCHES], fewest)
    shortfall = _ENOUGH_SWITCHES / max(fewest - 1, float(waited), 0.1)
    mixture = Mixture(off.rate, on.rate, (off_seen.time, on_seen.time), size, shortfall)
    doubt = sum(
        state.mean_per_switch(LOST) + 2 * state.mean_per_switch(SWITCHING_TIME) / duration
        for state in (off, on)
    )
    if doubt > _LARGEST_DOUBT:
        return None

    values = _observe(off.total, on.total, origin)
    noises = (
        _observe(off.total - off.groups, on.total, origin),
        _observe(off.total, on.total - on.groups, origin),
    )
    # The groups' scatter can be small by luck. The trees alone give the odds so much noise.
    spread = math.hypot(*(max(state.effective_switches, 1) ** -0.5 for state in (off, on)))
    shifted = np.array([off.total, off.total])
    shifted[:, -1] *= np.exp([-spread, spread])
    least = _observe(shifted, on.total, origin)
    estimates = {}
    for name, own in (on_seen if mixture.share_on > 0.5 else off_seen).estimates.items():
        error = math.hypot(*(jackknife_error(noise[name]) for noise in noises))
        error = max(error, float(np.ptp(least[name])) / 2)
        measured = replace(own.measured, time=sum(mixture.times))
        estimates[name] = Estimate(float(values[name]), error, measured, 1.0)

    share = mixture.share_on
    absorptions, probed = greatest_absorption_rate(off_seen)
    restarted = _share(off.rate + absorptions, on.rate) - share
    doubts = [
        SlowState("held", size, doubt * share * (1 - share), duration),
        SlowState("held", size, restarted, duration, needs="" if probed else "extinction"),
    ]
    if shortfall > 1:
        # Half a dozen switches give the odds within a factor of three, and fewer hardly at all.
        factor = 3.0 if fewest > 6 else 1e9
        unsure = max(abs(_share(off.rate * f, on.rate) - share) for f in (factor, 1 / factor))
        doubts.append(SlowState("held", size, unsure, duration, fading=0.0))
    return mixture, with_curvature(estimates), doubts


def _share(ignition: float, extinction: float) -> float:
    return ignition / (ignition + extinction)


def _observe(off: Floats, on: Floats, origin: int) -> dict[str, Floats]:
    """From sums of each state's groups, along the last axis."""
    off, on = off / off[..., TIME, None], on / on[..., TIME, None]
    ignition, extinction = off[..., KINSHIP.stop :], on[..., KINSHIP.stop :]
    total = ignition + extinction
    share = np.divide(ignition, total, out=np.full(total.shape, 0.5), where=total > 0)
    return observe(share * on + (1 - share) * off, origin)
