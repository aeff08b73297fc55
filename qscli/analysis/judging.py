"""Turns the records of a point's chains into estimates, with all the terms of their errors.

The noise and the test of the start are the same for both engines. Slow states are found in
different ways: from the relaxation of the copies on the replica engine, and from the probes that
run beside the chains on the event loop. See docs/statistics.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qscli.analysis import memory, slow_states
from qscli.analysis.controls import control
from qscli.analysis.estimator import (
    MANY_CHAINS,
    SIGNIFICANT,
    Estimates,
    allowing,
    estimate,
    parts_of,
    values_of,
)
from qscli.analysis.jackknife import widening
from qscli.analysis.relaxation import Residual, by_start, frozen_spread, residual
from qscli.analysis.slow_states import Evidence, SlowState
from qscli.analysis.unseen import in_relaxation
from qscli.analysis.verdict import Branch
from qscli.types.orders import INITIAL_BIAS_HEALINGS
from qscli.types.point_spec import PointSpec
from qscli.types.populations import PopulationRecord
from qscli.types.records import ChainRecord, Probes, SiteMap
from qscli.types.sums import ChainSums

# Chains with fewer changes get no errors, because the scatter of their sums measures only what has
# happened. The number is a choice.
_LEAST_CHANGES = 100
# On fewer sites, the initial bias of RAT comes from the noise of its first epochs, so it falls with
# the total healings as on a network of this many sites.
_FEW_SITES = 12_000


def _with_start(
    chains: Sequence[ChainSums],
    estimates: Estimates,
    frozen: Callable[[float], float] = lambda _: 0.0,
) -> tuple[Estimates, Residual]:
    """Add the bound on what remains of the start to the term `start`, and also return that
    bound."""
    with np.errstate(all="ignore"):
        left = residual(by_start(chains), estimates, frozen)
    return allowing(estimates, "start", left.shifts, is_bias=True), left


def _autocorrelation_time(
    chains: Sequence[ChainSums], plain: Estimates, cut: bool = False
) -> float:
    """Return the autocorrelation time tau of n, from Var(mean over a time T) = 2 tau Var(n) / T.

    In a population, the groups of copies are taken to be independent.
    """
    mean, copies = plain["mean_active"], chains[0].copies
    variance, time = mean.value * plain["chi"].value, sum(chain.duration for chain in chains)
    noise = mean.unshared if copies > 1 else mean.quick
    if cut:  # short parts hide a long time from their differences
        noise = mean.terms["noise"] / widening(len(chains) * parts_of(len(chains)))
    return noise**2 * time * copies / (2 * variance) if variance and noise > 0 else 0.0


def judge_populations(
    chains: Sequence[PopulationRecord], spec: PointSpec, precision: float
) -> Branch:
    """Return the estimates and errors from the populations of the replica engine."""
    plain = estimate(chains)
    estimates, left = _with_start(chains, plain, lambda slowest: frozen_spread(chains, slowest))
    estimates = allowing(estimates, "memory", memory.of_weights(chains, plain, left), is_bias=True)
    chi_noise, tau = estimates["chi"].error, _autocorrelation_time(chains, plain)
    with np.errstate(all="ignore"):
        missed = in_relaxation(by_start(chains), values_of(plain), spec.recovery_rate)
    estimates = allowing(estimates, "unseen", missed)
    states = []
    if slowest := left.slowest:
        mean, (size, duration) = estimates["mean_active"], slowest
        shares = (min(error / size, 1) for error in (mean.terms["unseen"], mean.bias))
        states = [SlowState("region", size, size**2, duration, *shares)]  # type: ignore[arg-type]
    starved = chains[0].age * spec.recovery_rate < 1
    known = chains, estimates, estimates, left, tau, chi_noise, precision, len(chains), states
    mean = estimates["mean_active"]
    misplaced = math.hypot(mean.bias, mean.terms["unseen"]) / mean.value
    return _with_censuses(Branch(*known, misplaced, starved=starved), cut=False)


def judge_chains(
    chains: Sequence[ChainRecord],
    probes: Probes,
    spec: PointSpec,
    precision: float,
    site_map: SiteMap,
    forked: bool,
) -> Branch:
    """Return the estimates and errors from the chains and the probes of the event loop.

    `forked` says that the chains began as copies of one pilot, and so share its restart memory.
    """
    cut = forked or len(chains) < MANY_CHAINS
    plain, units = estimate(chains, cut), len(chains) * (parts_of(len(chains)) if cut else 1)
    seen = Evidence(
        chains, plain, _autocorrelation_time(chains, plain, cut), probes, spec, site_map
    )
    starved = any(_is_starved(side, spec) for side in by_start(chains))
    if starved or not math.isfinite(plain["chi"].error):
        plain, left = _with_start(chains, allowing(plain, "noise", dict.fromkeys(plain, math.nan)))
        known = chains, plain, plain, left, seen.tau, math.nan, precision, units
        return Branch(*known, starved=starved)

    rat = spec.method == "rat"
    hidden = memory.feedback(spec, plain, seen.histogram, len(chains), forked) if cut else None
    stale, is_stale = _stale_restarts(seen)
    plain, left = _with_start(chains, estimate(chains, cut, hidden))
    best = plain = allowing(plain, "start", stale, is_stale)
    if controlled := control(chains, seen.tau, rat):
        # The controls take RAT's feedback out with the noise, but not that of SQS's store.
        best = estimate(controlled.chains, cut, None if rat else hidden)
        best, left = _with_start(controlled.chains, best)
        stale = controlled.step_error
        best = allowing(best, "start", stale, is_stale)
    left = left._replace(
        shifts={name: left.shifts[name] + stale[name] * is_stale for name in stale}
    )
    initial_bias = _initial_bias(seen)
    best, plain = (allowing(estimates, "start", initial_bias) for estimates in (best, plain))
    branch = Branch(chains, best, plain, left, seen.tau, math.nan, precision, units)
    if controlled:
        branch = replace(branch, controlled=controlled.chains, gain=controlled.gain)

    branch = _allowing_for(list(slow_states.dips(seen)), branch)
    states = [*slow_states.regions(seen), *slow_states.trips(seen), *slow_states.hub(seen)]
    states.sort(key=lambda state: -branch.weight_of(state))
    misplaced = [(state.share + state.left) * state.size for state in states]
    automatic = spec.t_relax is None and not spec.fixed_length
    branch = replace(
        _allowing_for(states, branch),
        chi_noise=branch.estimates["chi"].error,
        slow_states=states,
        misplaced=math.hypot(initial_bias["mean_active"], *misplaced) / seen.mean,
        unsettled=automatic and any(chain.unsettled for chain in chains),
    )
    return _with_censuses(branch, cut)


def _with_censuses(branch: Branch, cut: bool) -> Branch:
    """Add the estimates of each census, which is the number of sites in a state or a strain.

    A census is tested in the same way as n, since strains can trade sites slowly while n stands
    still.
    """
    chains, mean, judged = branch.chains, branch.plain["mean_active"], []
    for at in range(min(len(chain.censuses) for chain in chains)):
        counted = [replace(chain, **chain.censuses[at]) for chain in chains]  # type: ignore[arg-type]
        plain = estimate(counted, cut)
        if cut:  # the memory of the restart rule widens the noise as it does that of n
            share = mean.terms["memory"] / (mean.terms["noise"] or math.inf)
            plain = estimate(
                counted, cut, {name: share * e.terms["noise"] for name, e in plain.items()}
            )
        estimates, left = _with_start(counted, plain)
        if copies := [chain for chain in counted if isinstance(chain, PopulationRecord)]:
            shifts = memory.of_weights(copies, plain, left)
            estimates = allowing(estimates, "memory", shifts, is_bias=True)
        judged.append(
            Branch(counted, estimates, plain, left, branch.tau, 0, branch.precision, branch.units)
        )
    return replace(branch, censuses=judged)


def _allowing_for(states: Sequence[SlowState], branch: Branch) -> Branch:
    """Add what the slow states may contribute to the terms `unseen` and `start` of the branch."""
    values, both = values_of(branch.estimates), [branch.estimates, branch.plain]
    for state in states:
        missed, left = (state.shifts(share, values) for share in (state.share, state.left))
        both = [
            allowing(allowing(estimates, "unseen", missed), "start", left, True)
            for estimates in both
        ]
    return replace(branch, estimates=both[0], plain=both[1])


def _stale_restarts(seen: Evidence) -> tuple[dict[str, float], bool]:
    """Return the bias of each observable from RAT's n_a, which lags behind n while the start fades.
    Also return whether the lag exceeds the noise, in which case a later window helps more than a
    longer one."""
    activities = np.concatenate([chain.activities for chain in seen.chains])
    known = seen.spec.method == "rat" and len(activities)
    excess = float(activities.mean()) - seen.mean if known else 0.0
    rate, noise = seen.spec.recovery_rate, seen.plain["mean_active"].quick
    shifts = memory.stale_restarts(excess, seen.tau, seen.plain, seen.histogram, rate)
    return shifts, abs(excess) > SIGNIFICANT * noise


def _is_starved(chains: Sequence[ChainSums], spec: PointSpec) -> bool:
    """Whether the chains have simulated too little to have errors: fewer than _LEAST_CHANGES
    changes, or less than one lifetime of an infection. Where n is constant, only restarts count as
    changes."""
    varied = any(np.count_nonzero(chain.histogram.time) > 1 for chain in chains)
    changes = sum(chain.window_work.events if varied else chain.absorptions for chain in chains)
    time = chains[0].start + sum(chain.duration for chain in chains)
    return changes < _LEAST_CHANGES or time * spec.recovery_rate < 1


def _initial_bias(seen: Evidence) -> dict[str, float]:
    """Return a bound on the bias of each observable that remains from RAT's initial weights.

    The relative bias falls as one over the square root of the healings per site. It applies only to
    what spreading adds to an observable, such as <n> - 1.
    """
    first, values, rate = seen.chains[0], seen.values, seen.spec.recovery_rate
    healings = max(seen.mean * first.age * rate / INITIAL_BIAS_HEALINGS, seen.site_map.sites)
    initial_bias = first.initial_bias * math.sqrt(max(seen.site_map.sites, _FEW_SITES) / healings)
    # Where lone sites end at unequal rates, the whole rate of absorptions depends on the weights.
    at_one = seen.histogram.share_up_to(1)
    even = math.isclose(at_one * rate, values["absorption_rate"], rel_tol=1e-6)
    added = {"mean_active": seen.mean - 1, "chi": values["chi"]}
    added["moment_ratio"] = values["chi"] / seen.mean
    added["absorption_rate"] = values["absorption_rate"] * (1 - at_one * even)
    return {name: initial_bias * value for name, value in added.items()}
