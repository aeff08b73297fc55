"""From a point's records to its estimates, and whether they are within their errors."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from qscli.analysis.controls import control
from qscli.analysis.errors import (
    Estimate,
    between_chains,
    drift,
    estimate,
    fast_time,
    lone_exit_rate,
)
from qscli.analysis.feedback import Feedback, feedback_of
from qscli.analysis.mixture import Mixture, mix
from qscli.analysis.r_hat import r_hat
from qscli.analysis.slow_states import (
    Evidence,
    SlowState,
    branch_beside,
    episodes,
    slow_states,
    start_doubt,
    widened,
    with_missed_dips,
    with_start_doubt,
)
from qscli.types.arrays import Floats
from qscli.types.point_spec import CHI_FLOOR, PointSpec
from qscli.types.records import ABSORPTIONS, STEPS, TIME, ChainRecord, Histogram, PointRecords

# Twelve groups of eight. In a shorter average the autocorrelation time has not been seen to level
# off, and may be many times larger.
SHORTEST_TAUS = 100
LARGEST_R_HAT = 1.05
_LEAST_BLOCKS = 16  # of each chain
DEEP_VARIANCE = 1e-3  # of n, relative, below which a point is deep in the active phase
_SETTLING = 2  # durations of a slow region, which leave far less of a start than is allowed for
_NOTICEABLE = 0.3  # of an error: a smaller term adds under 5% to it
_LONGER = np.geomspace(1, 1e12, 1201)

# Drift, in standard errors. Dropping one more segment costs little, so the search is strict;
# a warning about fixed times must not be a false alarm, so that is lenient.
_SUSPECT_DRIFT = 2.5
_CERTAIN_DRIFT = 4.5
_NEGLIGIBLE_DRIFT = 0.1  # of the precision


@dataclass(frozen=True)
class Verdict:
    chains: tuple[ChainRecord, ...]  # without what counts as relaxation
    estimates: Mapping[str, Estimate]  # the best
    plain: Mapping[str, Estimate]  # the bare time averages
    feedback: Feedback
    may_drop: bool  # whether any measurements could count as relaxation
    drift: float = 0.0  # in standard errors; 0 if it is too small to matter
    unsettled: float = 0.0  # above 1, the chains must be so many times as long to shed their starts
    taus: float = 1.0  # the averaging time in autocorrelation times
    starved: float = 0.0  # above 1, the chains have simulated next to nothing: see _starved
    stranded: bool = False  # at a lone site, far below a state that can last
    r_hat: float = math.nan
    chi_noise: float = math.nan  # its error without the allowance for slow states
    shortfall: float = math.inf  # the larger of the two errors, over what the precision allows
    for_precision: float = math.inf  # how many times as long the chains must be to meet it
    deep: bool = False  # in the active phase, where the precision may take days
    slow_states: tuple[SlowState, ...] = ()  # the weightiest first
    unsampled: tuple[SlowState, ...] = ()  # those that miss the precision by themselves
    to_probe: tuple[SlowState, ...] = ()  # those that widen the errors, perhaps needlessly
    blamed: SlowState | None = None  # the one that the errors are largely due to
    mixture: Mixture | None = None  # of held chains
    start_doubt: float = 0.0  # relative, of what spreading adds
    gain: float = 1.0  # by which controls have shortened the way to the precision
    controlled: Floats | None = None  # the blocks behind the estimates, if controls have helped

    @property
    def weights(self) -> list[float]:
        """By which each chain's time counts."""
        return [self.mixture.weight(bool(c.held)) if self.mixture else 1.0 for c in self.chains]

    @property
    def measured(self) -> bool:
        """Whether there is enough to judge at all."""
        return math.isfinite(self.shortfall)

    @property
    def steady(self) -> bool:
        return self.drift < _SUSPECT_DRIFT and self.unsettled <= 1

    @property
    def drifts(self) -> bool:
        return self.drift >= (_SUSPECT_DRIFT if self.may_drop else _CERTAIN_DRIFT)

    @property
    def disagree(self) -> bool:
        return self.r_hat > LARGEST_R_HAT

    @property
    def remaining(self) -> float:
        """How many times as long the average has to be. R-hat^2 - 1 falls as 1 / length."""
        mixing = (self.r_hat**2 - 1) / (LARGEST_R_HAT**2 - 1) if self.disagree else 0
        rates = self.mixture.shortfall if self.mixture else 0
        length = max(SHORTEST_TAUS / self.taus, self.starved)
        return max(self.for_precision, length, mixing, self.unsettled, rates)

    @property
    def converged(self) -> bool:
        cut_short = any(chain.relaxation_limit for chain in self.chains)
        trapped = any(state.cause == "trap" for state in self.slow_states)
        return self.remaining <= 1 and not (self.drifts or cut_short or trapped or self.stranded)


def judge(records: PointRecords, spec: PointSpec, may_drop: bool) -> Verdict:
    """Of the chains that run freely."""
    regions = records.trials.regions
    longest = max((regions[n].duration for n in records.enclosed if n in regions), default=0)
    verdict = _steady_part(records, records.chains, spec, may_drop, _SETTLING * longest)
    if not verdict.measured:
        return verdict
    # Restarts that are all but alike say nothing about a state that only infections can reach.
    if verdict.estimates["chi"].value < _allowed_errors(verdict.estimates, spec)["chi"]:
        branches = [branch_beside(spec, verdict.chains, own) for own in regions.values()]
        verdict = replace(verdict, stranded="lower" in branches)
    states = slow_states(Evidence(records, spec, verdict.chains, verdict.estimates))
    return _allow_for(states, verdict, spec)


def judge_branch(records: PointRecords, chains: Sequence[ChainRecord], spec: PointSpec) -> Verdict:
    """Of the chains on one branch of a bistable point, as if there were no other."""
    verdict = _steady_part(records, chains, spec, spec.t_relax is None and not spec.fixed_length, 0)
    return _allow_for([], verdict, spec) if verdict.measured else verdict


def judge_held(records: PointRecords, spec: PointSpec) -> Verdict | None:
    """Of the held chains, or None if they do not show two states that mix at two rates."""
    off, on = (
        _steady_part(
            records, [chain for chain in records.held if chain.held == side], spec, True, 0.0
        )
        for side in (False, True)
    )
    if not (off.measured and on.measured):
        return None
    mixed = mix(*(Evidence(records, spec, side.chains, side.estimates) for side in (off, on)))
    if mixed is None:
        return None
    mixture, estimates, doubts = mixed
    allowed = _allowed_errors(estimates, spec)
    verdict = Verdict(
        off.chains + on.chains,
        estimates,
        estimates,
        Feedback(),
        may_drop=True,
        drift=max(off.drift, on.drift),
        unsettled=max(off.unsettled, on.unsettled),
        taus=min(off.taus, on.taus),
        starved=max(off.starved, on.starved),
        r_hat=float(np.fmax(off.r_hat, on.r_hat)),
        shortfall=_shortfall(estimates, allowed),
        mixture=mixture,
    )
    others = slow_states(Evidence(records, spec, verdict.chains, estimates))
    return _allow_for([*doubts, *others], verdict, spec)


def _steady_part(
    records: PointRecords,
    chains: Sequence[ChainRecord],
    spec: PointSpec,
    may_drop: bool,
    burn_in: float,
) -> Verdict:
    """Drop the fewest segments, and at most half, that leave no sign of the start or of drift."""
    first = chains[0]
    burn_in = max(burn_in, *(chain.settled - chain.start for chain in chains)) * may_drop
    starts = np.array(first.droppable if may_drop else [first.start]) - first.start
    fewest = min(int(np.searchsorted(starts, burn_in)), len(starts) - 1)
    tried = []
    for dropped in range(fewest, len(starts)):
        tried.append(_pool(records, [chain.without(dropped) for chain in chains], spec, may_drop))
        if tried[-1].steady:
            break
    verdict = tried[-1]
    if len(tried) > 1 and first.forked and first.held is None and verdict.measured:
        verdict = _no_surer(verdict, tried[0], spec)
    verdict = replace(verdict, starved=_starved(verdict.chains, spec))
    if starts[dropped] < burn_in:
        return replace(verdict, unsettled=max(2 * burn_in / (first.end - first.start), 1.1))
    return verdict


def _starved(chains: Sequence[ChainRecord], spec: PointSpec) -> float:
    """How many times as long the chains must be to have simulated anything at all.

    The scatter of the blocks measures only what has happened. So the chains must have outlasted one
    infection, and they hold no more autocorrelation times than changes. Where n is constant, only
    the restarts count as changes.
    """
    events = sum(chain.events for chain in chains)
    restarts = sum(float(chain.blocks[:, ABSORPTIONS].sum()) for chain in chains)
    varied = any(np.count_nonzero(chain.histogram.time) > 1 for chain in chains)
    changes = events if varied else restarts
    time = chains[0].start + sum(chain.end - chain.start for chain in chains)
    return max(SHORTEST_TAUS / max(changes, 1), 1 / (time * spec.recovery_rate))


def _no_surer(rest: Verdict, whole: Verdict, spec: PointSpec) -> Verdict:
    """The forks of a steady pilot seem to drift mostly where they began with a rare excursion.
    Dropping it must not narrow the errors."""
    estimates, plain = (
        {name: replace(own, error=max(own.error, before[name].error)) for name, own in now.items()}
        for now, before in ((rest.estimates, whole.estimates), (rest.plain, whole.plain))
    )
    shortfall = _shortfall(estimates, _allowed_errors(estimates, spec))
    return replace(rest, estimates=estimates, plain=plain, shortfall=shortfall)


def _allowed_errors(estimates: Mapping[str, Estimate], spec: PointSpec) -> dict[str, float]:
    """The errors that meet the precision."""
    return {
        "mean_active": spec.precision * estimates["mean_active"].value,
        "chi": spec.precision * max(estimates["chi"].value, CHI_FLOOR),
    }


def _shortfall(estimates: Mapping[str, Estimate], allowed: Mapping[str, float]) -> float:
    return max(estimates[name].error / allowed[name] for name in allowed)


def _pool(
    records: PointRecords, chains: Sequence[ChainRecord], spec: PointSpec, may_drop: bool
) -> Verdict:
    """The verdict on what the chains have seen."""
    first = chains[0]
    each = [chain.blocks_about(first.origin) for chain in chains]
    blocks = np.concatenate(each)
    histogram = reduce(Histogram.__add__, (chain.histogram for chain in chains))
    feedback = feedback_of(spec, first.start, len(chains), first.forked)
    plain = estimate(blocks, first.origin, histogram, feedback)
    verdict = Verdict(tuple(chains), plain, plain, feedback, may_drop)
    if min(map(len, each)) < _LEAST_BLOCKS or blocks[:, STEPS].sum() < len(blocks):
        return verdict
    estimates, best = plain, each
    if controlled := control(chains, blocks, plain, feedback):
        estimates, best = controlled.estimates, controlled.blocks
        verdict = replace(verdict, controlled=np.concatenate(best))
    # A run without dips is just one whose few groups show too short a time.
    surer = max(plain["mean_active"].measured.tau, fast_time(blocks))
    doubt = start_doubt(first, spec, records.site_map.sites, plain["mean_active"].value)
    even_exits = lone_exit_rate(histogram, plain["p_one"].value) == 1
    estimates, plain = (
        with_start_doubt(with_missed_dips(own, histogram.first, surer), doubt, even_exits)
        for own in (estimates, plain)
    )
    verdict = replace(verdict, estimates=estimates, plain=plain, start_doubt=doubt)
    mean, chi = estimates["mean_active"], estimates["chi"]
    allowed = _allowed_errors(estimates, spec)
    # An episode is no drift. Dropping it as one would bias the rest against such episodes.
    states = episodes(Evidence(records, spec, chains, estimates))
    biases = [state.bias(mean.value) for state in states if state.duration]
    episode = {name: math.hypot(*(bias[name] for bias in biases)) for name in allowed}
    changes = drift(best, first.origin, episode)
    significance = [
        abs(change) / (noise * estimates[name].memory_factor) if noise else math.inf
        for name in allowed
        for change, noise in changes[name]
        if abs(change) > _NEGLIGIBLE_DRIFT * allowed[name]
    ]
    draws = min(len(chain.draws) for chain in chains)
    tau = max(mean.measured.tau, chi.measured.tau)
    verdict = replace(
        verdict,
        drift=max(significance, default=0.0),
        taus=blocks[:, TIME].sum() / tau if tau else math.inf,
        r_hat=r_hat(np.array([_thinned(chain.draws, draws) for chain in chains])),
        shortfall=_shortfall(estimates, allowed),
        gain=(_shortfall(plain, allowed) / (_shortfall(estimates, allowed) or 1)) ** 2,
        deep=not blocks[:, ABSORPTIONS].any() and chi.value < DEEP_VARIANCE * mean.value,
    )
    if len(chains) == 1:
        return verdict
    return replace(
        verdict,
        estimates=_covering(verdict, estimates, between_chains(best, first.origin)),
        plain=_covering(verdict, plain, between_chains(each, first.origin)),
    )


def _thinned(draws: Floats, count: int) -> Floats:
    return draws[np.arange(count) * len(draws) // count]


def _covering(
    verdict: Verdict, seen: Mapping[str, Estimate], scatter: Mapping[str, float]
) -> dict[str, Estimate]:
    """Where whole chains scatter more than their blocks explain, the scatter is the error. Where
    they sit in different states, their mean is no better than one of them."""
    freedom = len(verdict.chains) - 1
    # The 99% point of a chi-square over its degrees of freedom (Wilson and Hilferty).
    spread = 2 / (9 * freedom)
    chance = (1 - spread + 2.326 * math.sqrt(spread)) ** 3
    estimates = dict(seen)
    for name, own in seen.items():
        if verdict.disagree:
            estimates[name] = replace(own, error=max(own.error, scatter[name] * freedom**0.5))
        elif scatter[name] ** 2 > chance * own.error**2:
            estimates[name] = replace(own, error=scatter[name])
    return estimates


def _allow_for(found: Iterable[SlowState], verdict: Verdict, spec: PointSpec) -> Verdict:
    seen, mean = verdict.estimates, verdict.estimates["mean_active"].value
    allowed = _allowed_errors(seen, spec)

    def weight(state: SlowState, errors: Mapping[str, float], longer: float = 0.0) -> float:
        bias = state.bias(mean, longer)
        return max(float(bias[name]) / max(errors[name], 1e-9 * allowed[name]) for name in allowed)

    states = sorted(found, key=lambda state: -weight(state, allowed))
    biases = [state.bias(mean) for state in states]
    estimates, plain = (reduce(widened, biases, dict(own)) for own in (seen, verdict.plain))
    shortfall = _shortfall(estimates, allowed)

    # Noise falls as the root of the length, and what may have been missed as the length itself.
    noise = {name: seen[name].error for name in allowed}
    later = [state.bias(mean, _LONGER) for state in states]
    enough = np.ones(len(_LONGER), bool)
    for name in allowed:
        square = noise[name] ** 2 / _LONGER + sum(bias[name] ** 2 for bias in later)
        enough &= square <= allowed[name] ** 2
    longer = max(_LONGER[np.argmax(enough)], 1.01) if enough.any() else math.inf

    for_noise = max(verdict.shortfall**2, 1)
    final_noise = {name: error / math.sqrt(for_noise) for name, error in noise.items()}
    errors = {name: estimates[name].error for name in allowed}
    return replace(
        verdict,
        estimates=estimates,
        plain=plain,
        chi_noise=noise["chi"],
        shortfall=shortfall,
        for_precision=shortfall**2 if shortfall <= 1 else float(longer),
        slow_states=tuple(states),
        unsampled=tuple(state for state in states if weight(state, allowed) > 1),
        to_probe=tuple(
            state
            for state in states
            if state.needs
            and max(weight(state, final_noise, for_noise) / _NOTICEABLE, weight(state, allowed)) > 1
        ),
        blamed=next((state for state in states if weight(state, errors) > _NOTICEABLE / 3), None),
    )
