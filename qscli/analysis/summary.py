"""From the chains of a point and their estimates to its numbers and arrays."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis import stored_blocks
from qscli.analysis.estimator import MANY_CHAINS, Estimate
from qscli.analysis.jackknife import widening
from qscli.analysis.localization import Participation, shares
from qscli.analysis.observables import variance_of
from qscli.analysis.r_hat import r_hat
from qscli.analysis.slow_states import SlowState
from qscli.analysis.usual_state import usual_chi_of_copies
from qscli.analysis.verdict import Branch
from qscli.types.censuses import censuses, state_columns, strain_columns
from qscli.types.counts import chunks
from qscli.types.estimates import Measurement, Summary, term_arrays
from qscli.types.models import Model
from qscli.types.point_spec import PointSpec
from qscli.types.populations import PopulationRecord
from qscli.types.records import SiteMap
from qscli.types.sums import ChainSums, Histogram, Work

_Arrays = dict[str, NDArray[Any]]
_FEW_ABSORPTIONS = 25  # of each chain, which can be shared evenly by chance


def summarize(branch: Branch, spec: PointSpec, site_map: SiteMap) -> tuple[Summary, _Arrays]:
    """`converged` is left for the caller to set."""
    chains, estimates = branch.chains, branch.estimates
    mean, work = estimates["mean_active"], reduce(Work.plus, (own.window_work for own in chains))
    measured = {name: _measurement(own) for name, own in estimates.items()}
    measured["rho"] = Measurement(mean.value / site_map.sites, mean.error / site_map.sites)
    measured["lifespan"] = _lifespan(chains, measured.pop("absorption_rate"))
    localization, arrays = _localization(branch, site_map)
    plain = {f"{name}_plain": _measurement(branch.plain[name]) for name in ("mean_active", "chi")}
    slow = [own.duration for own in branch.slow_states] + [branch.residual.duration]
    summary = Summary(
        sites=site_map.sites,
        t_relax=min(own.start for own in chains),
        t_avg=float(f"{branch.time:.13g}"),
        events=work.events,
        steps=work.steps,
        seconds=work.seconds,
        converged=False,
        absorptions=branch.absorptions,
        autocorrelation_time=branch.tau,
        memory_factor=_memory_factor(mean) if chains[0].copies == 1 else math.nan,
        chains=len(chains),
        r_hat=_r_hat(chains),
        slow_time=max(branch.tau, *slow),
        chi_noise=branch.chi_noise,
        observables=measured | localization | plain | _censuses(branch, spec.model),
    )
    histogram = reduce(Histogram.__add__, (own.histogram for own in chains))
    p_qs = np.trim_zeros(np.append(np.zeros(histogram.first), histogram.time), "b")
    arrays |= {
        "p_qs": p_qs / (p_qs.sum() or 1),
        "n_a/time": chains[0].trace[:, 0].copy(),
        "n_a/value": chains[0].trace[:, 1].copy(),
        **stored_blocks.arrays_of(chains, branch.controlled),
        **term_arrays(mean.terms, estimates["chi"].terms),
        **_slow_states(branch.slow_states, mean.value, site_map),
    }
    if spec.recovery_rate != spec.healing_rate:
        arrays["recovery_rate"] = np.array([spec.recovery_rate])
    copies = [own.by_copy for own in chains if isinstance(own, PopulationRecord)]
    if copies and (usual_chi := usual_chi_of_copies(np.array(copies))):
        arrays["usual_chi"] = np.array(usual_chi)
    return summary, arrays


def _measurement(estimate: Estimate) -> Measurement:
    return Measurement(estimate.value, estimate.error)


def _censuses(branch: Branch, model: Model) -> dict[str, Measurement]:
    """Each also shares in the allowances of <n> for slow states. A chain that an earlier release
    began has no censuses."""
    mean = branch.estimates["mean_active"]
    measured = {frozenset(model.active): _measurement(mean)}
    for states, own in zip(censuses(model), branch.censuses, strict=False):
        value, error = _measurement(own.estimates["mean_active"])
        value = max(value - 1, 0)
        allowance = value * math.hypot(branch.misplaced, mean.terms["unseen"] / mean.value)
        measured.setdefault(states, Measurement(value, math.hypot(error, allowance)))
    columns, unknown = state_columns(model) | strain_columns(model), Measurement(math.nan, math.nan)
    return {name: measured.get(states, unknown) for name, states in columns.items()}


def _memory_factor(own: Estimate) -> float:
    return math.hypot(1, own.terms["memory"] / (own.terms["noise"] or math.inf))


def _lifespan(chains: Sequence[ChainSums], rate: Measurement) -> Measurement:
    """What is left of a low start can die out where the true state hardly ever does."""
    absorptions, dying = (
        sum(own.absorptions for own in chains),
        [c for c in chains if c.absorptions],
    )
    usual = 2 * len(dying) > len(chains) or not any(own.low for own in chains)
    lifespan = 1 / rate.value if rate.value > 0 and usual else math.nan
    few = absorptions < _FEW_ABSORPTIONS * len(chains)
    relative = np.maximum(lifespan * rate.error, few / math.sqrt(max(absorptions, 1)))
    return Measurement(lifespan, lifespan * float(relative))


def _r_hat(chains: Sequence[ChainSums]) -> float:
    """Of populations, the standard deviation of n over all of them, over that within one."""
    if chains[0].copies == 1:
        count = min(len(own.draws) for own in chains)
        return r_hat(np.array([c.draws[np.arange(count) * len(c.draws) // count] for c in chains]))
    totals = np.array([own.sums.sum(axis=(0, 1)) for own in chains])
    with np.errstate(all="ignore"):
        return float(np.sqrt(variance_of(totals.sum(axis=0)) / variance_of(totals).mean()))


def _slow_states(states: Sequence[SlowState], mean: float, site_map: SiteMap) -> _Arrays:
    """While a lone site is on a trip, the whole activity is off."""

    def place(state: SlowState) -> int:
        """Of a region's busiest site, in the flattened `activity_time`."""
        if state.sites is None:
            return -1
        vertex, layer = site_map.vertex_and_layer(int(state.sites[0]))
        return layer * (site_map.sites // site_map.layers) + vertex

    columns = {
        "size": [mean if own.cause == "trip" else own.size for own in states],
        "duration": [own.duration for own in states],
        "share": [min(own.share + own.left, 1) for own in states],
        "site": [place(own) for own in states],
    }
    return {f"slow_states/{name}": np.array(own) for name, own in columns.items() if own}


def _localization(branch: Branch, site_map: SiteMap) -> tuple[dict[str, Measurement], _Arrays]:
    """The units are the chains, or their stretches where the estimator has cut them. The jackknife
    of a fourth power needs five units, so that of the stretches is a floor under a few chains."""
    chains, mean = branch.chains, branch.estimates["mean_active"]
    stretches = [read() for own in chains for read in own.activity]
    whole = branch.units == len(chains)
    lengths = [len(own.activity) for own in chains] if whole else [1] * len(stretches)
    floored = whole and len(chains) < MANY_CHAINS
    of_units, of_stretches = Participation(len(lengths)), Participation(len(stretches))
    activity, by_layer = np.empty(site_map.sites), np.zeros((len(lengths), site_map.layers))
    for part in chunks(site_map.sites):
        table = np.array([own[part] for own in stretches], np.float64) / (branch.time or 1)
        units = np.add.reduceat(table, np.cumsum(lengths) - lengths) if whole else table
        of_units.add(units)
        if floored:
            of_stretches.add(table)
        activity[part] = units.sum(axis=0)
        by_layer += [site_map.sum_by_layer(own, part) for own in units]
    # The sum of the activities is known without the noise of counting them.
    activity *= mean.value * branch.time / (activity.sum() or 1)
    share, share_error = shares(by_layer)
    # A bias that holds a part f of the activity moves each share by up to f.
    missed = branch.misplaced
    wider = widening(len(lengths)) * _memory_factor(branch.plain["mean_active"])
    ratios = {}
    for name, power in (("ipr", 2), ("ipr_nav", 4)):
        (value, error), (_, floor) = getattr(of_units, name), getattr(of_stretches, name)
        noise = wider * float(np.fmax(error, floor))
        ratios[name] = Measurement(value, math.hypot(noise, power * missed * value))
    return ratios, {
        "activity_time": site_map.by_layer(activity),
        "layer_share": share,
        "layer_share_err": np.hypot(share_error * wider, missed * (site_map.layers > 1)),
    }
