"""From the populations of a point and their estimates to its numbers and arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.estimator import OBSERVABLES, Estimate, widening
from qscli.analysis.localization import Participation, shares
from qscli.analysis.population_verdict import Branch
from qscli.analysis.usual_state import usual_chi_of_copies
from qscli.types.counts import chunks
from qscli.types.estimates import Measurement, Summary, term_arrays
from qscli.types.point_spec import PointSpec
from qscli.types.populations import (
    ABSORPTIONS,
    DURATION,
    MEAN,
    SUM_N,
    SUM_N2,
    TIME,
    TIME_AT_ONE,
    PopulationRecord,
)
from qscli.types.records import SiteMap

_Arrays = dict[str, NDArray[Any]]


def summarize_populations(
    branch: Branch,
    spec: PointSpec,
    site_map: SiteMap,
) -> tuple[Summary, _Arrays]:
    """`converged` is left for the caller to set."""
    chains, estimates, slowest = branch.chains, branch.estimates, branch.residual.slowest
    measured = {name: Measurement(own.value, own.error) for name, own in estimates.items()}
    mean, chi, (rate, rate_error) = (
        measured.pop(name) for name in OBSERVABLES if name != "moment_ratio"
    )
    absorptions = sum(own.absorptions for own in chains)
    # What is left of the low start can die out where the true state hardly ever does.
    usual = 2 * sum(own.absorptions > 0 for own in chains) > len(chains)
    lifespan = 1 / rate if rate and usual else math.nan
    # A few absorptions can be shared evenly among the populations by chance.
    lifespan_error = lifespan * max(lifespan * rate_error, 1 / math.sqrt(max(absorptions, 1)))
    localization, arrays = _localization(chains, estimates["mean_active"], site_map)
    tau = _autocorrelation_time(chains, mean.value * chi.value)
    moves = sum(own.moves for own in chains)
    summary = Summary(
        sites=site_map.sites,
        t_relax=min(own.start for own in chains),
        t_avg=sum(own.duration for own in chains),
        events=moves,
        steps=moves,
        seconds=sum(own.seconds for own in chains),
        converged=False,
        absorptions=absorptions,
        autocorrelation_time=tau,
        memory_factor=math.nan,
        chains=len(chains),
        r_hat=_r_hat(chains, mean.value * chi.value),
        slow_time=float(np.fmax(tau, branch.residual.duration or math.nan)),
        chi_noise=math.hypot(estimates["chi"].terms["noise"], estimates["chi"].bias),
        observables={
            "mean_active": mean,
            "chi": chi,
            "moment_ratio": measured["moment_ratio"],
            "rho": Measurement(*(part / site_map.sites for part in mean)),
            "lifespan": Measurement(lifespan, lifespan_error),
            **localization,
            "mean_active_plain": mean,
            "chi_plain": chi,
        },
    )
    histogram = np.trim_zeros(np.nan_to_num(sum(own.histogram for own in chains)), "b")
    past = chains[0].past
    time = np.cumsum(past[:, DURATION])
    arrays |= {
        "p_qs": histogram / (histogram.sum() or 1),
        "n_a/time": time,
        "n_a/value": past[:, MEAN].copy(),
        **_blocks(chains),
        **term_arrays(estimates["mean_active"].terms, estimates["chi"].terms),
    }
    if spec.recovery_rate != spec.healing_rate:
        arrays["recovery_rate"] = np.array([spec.recovery_rate])
    if usual_chi := usual_chi_of_copies(np.array([own.by_copy for own in chains])):
        arrays["usual_chi"] = np.array(usual_chi)
    if slowest:
        share = (
            estimates["mean_active"].terms["unseen"] + estimates["mean_active"].bias
        ) / slowest.size
        values = {
            "size": slowest.size,
            "duration": slowest.duration,
            "share": min(share, 1),
            "site": -1,
        }
        arrays |= {f"slow_states/{name}": np.array([value]) for name, value in values.items()}
    return summary, arrays


def _blocks(chains: Sequence[PopulationRecord]) -> _Arrays:
    """As the event loop's, for the mean copy of each population."""
    sums = np.concatenate([own.sums.sum(axis=1) for own in chains])
    lengths = [len(own.sums) for own in chains]
    durations = [own.window[:, DURATION] for own in chains]
    moves = np.concatenate(
        [own.moves * part / part.sum() for own, part in zip(chains, durations, strict=True)]
    )
    columns = {"time": TIME, "sum_dn": SUM_N, "sum_dn2": SUM_N2, "time_at_one": TIME_AT_ONE}
    return {
        "blocks/origin": np.array([0]),
        "blocks/chain": np.repeat(range(len(chains)), lengths),
        "blocks/n": np.concatenate([own.draws for own in chains]),
        **{f"blocks/{name}": sums[:, at].copy() for name, at in columns.items()},
        "blocks/absorptions": sums[:, ABSORPTIONS].copy(),
        "blocks/events": moves.round(),
        "blocks/steps": moves.round(),
    }


def _autocorrelation_time(chains: Sequence[PopulationRecord], variance: float) -> float:
    """From the scatter between the groups of copies, as if these were independent. It is at least
    half of the time between looks, and at most half of the window."""
    spreads = []
    for own in chains:
        with np.errstate(all="ignore"):
            means = OBSERVABLES["mean_active"](own.sums.sum(axis=0))
        spreads.append(float(means.var(ddof=1)) * own.duration * own.copies / len(means))
    return sum(spreads) / len(spreads) / (2 * variance) if variance else math.nan


def _r_hat(chains: Sequence[PopulationRecord], variance: float) -> float:
    """The standard deviation of n over all populations, over that within one (Gelman and Rubin)."""
    with np.errstate(all="ignore"):
        totals = np.array([own.sums.sum(axis=(0, 1)) for own in chains])
        within = np.mean(OBSERVABLES["chi"](totals) * OBSERVABLES["mean_active"](totals))
        return float(np.sqrt(variance / within))


def _localization(
    chains: Sequence[PopulationRecord], mean: Estimate, site_map: SiteMap
) -> tuple[dict[str, Measurement], _Arrays]:
    """The populations take the place of independent stretches of time. The jackknife of a fourth
    power needs five, so that of their halves is a floor under the errors."""
    halves = np.nan_to_num(np.array([own.activity for own in chains]))
    whole, in_halves = Participation(len(chains)), Participation(2 * len(chains))
    by_layer, duration = np.zeros((len(chains), site_map.layers)), chains[0].duration or 1
    for part in chunks(site_map.sites):
        activity = halves[..., part] / duration
        whole.add(activity.sum(axis=1))
        in_halves.add(np.concatenate(activity))
        by_layer += [site_map.sum_by_layer(own, part) for own in activity.sum(axis=1)]
    share, share_error = shares(by_layer)
    # A bias that holds a part f of the activity moves each share by up to f.
    missed, wider = math.hypot(mean.bias, mean.terms["unseen"]) / mean.value, widening(len(chains))
    ratios = {}
    for name, power in (("ipr", 2), ("ipr_nav", 4)):
        (value, error), (_, floor) = getattr(whole, name), getattr(in_halves, name)
        noise = wider * float(np.fmax(error, floor))
        ratios[name] = Measurement(value, math.hypot(noise, power * missed * value))
    return ratios, {
        "activity_time": site_map.by_layer(halves.sum(axis=(0, 1))),
        "layer_share": share,
        "layer_share_err": np.hypot(share_error * wider, missed * (site_map.layers > 1)),
    }
