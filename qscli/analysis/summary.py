"""Turns the chains of a point and their estimates into the numbers and arrays that are stored."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis import lifespans, stored_blocks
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


def summarize(branch: Branch, spec: PointSpec, site_map: SiteMap) -> tuple[Summary, _Arrays]:
    """Return the summary and the arrays of a branch. `converged` is left for the caller to set."""
    chains, estimates = branch.chains, branch.estimates
    mean, work = (
        estimates["mean_active"],
        reduce(Work.plus, (chain.window_work for chain in chains)),
    )
    measured = {name: _measurement(estimate) for name, estimate in estimates.items()}
    measured["rho"] = Measurement(mean.value / site_map.sites, mean.error / site_map.sites)
    measured["lifespan"] = lifespan = lifespans.counted(chains, measured.pop("absorption_rate"))
    localization, arrays = _localization(branch, site_map)
    plain = {f"{name}_plain": _measurement(branch.plain[name]) for name in ("mean_active", "chi")}
    slow = [state.duration for state in branch.slow_states] + [branch.residual.duration]
    low, high = lifespans.counted_interval(chains, lifespan)
    is_qs = lifespans.is_quasistationary(spec.method, lifespan, max(branch.tau, *slow))
    summary = Summary(
        sites=site_map.sites,
        t_relax=min(chain.start for chain in chains),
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
        columns={"lifespan_low": low, "lifespan_high": high, "lifespan_is_qs": is_qs},
    )
    histogram = reduce(Histogram.__add__, (chain.histogram for chain in chains))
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
    copies = [chain.by_copy for chain in chains if isinstance(chain, PopulationRecord)]
    if copies and (usual_chi := usual_chi_of_copies(np.array(copies))):
        arrays["usual_chi"] = np.array(usual_chi)
    if phases := [
        c.by_phase for c in chains if isinstance(c, PopulationRecord) and c.by_phase is not None
    ]:
        time, area = np.sum(phases, axis=0).T
        arrays["period/phase"] = (np.arange(len(time)) + 0.5) / len(time)
        arrays["period/mean_active"] = area / np.where(time > 0, time, np.nan)
    return summary, arrays


def _measurement(estimate: Estimate) -> Measurement:
    return Measurement(estimate.value, estimate.error)


def _censuses(branch: Branch, model: Model) -> dict[str, Measurement]:
    """Return the mean number of sites in each state and strain.

    Each error includes the relative allowances of <n> for slow states. The values are NaN for
    chains from a checkpoint without censuses.
    """
    mean = branch.estimates["mean_active"]
    measured = {frozenset(model.active): _measurement(mean)}
    for states, census in zip(censuses(model), branch.censuses, strict=False):
        value, error = _measurement(census.estimates["mean_active"])
        value = max(value - 1, 0)
        allowance = value * math.hypot(branch.misplaced, mean.terms["unseen"] / mean.value)
        measured.setdefault(states, Measurement(value, math.hypot(error, allowance)))
    columns, unknown = state_columns(model) | strain_columns(model), Measurement(math.nan, math.nan)
    return {name: measured.get(states, unknown) for name, states in columns.items()}


def _memory_factor(estimate: Estimate) -> float:
    """Return the factor by which the term `memory` widens the noise."""
    return math.hypot(1, estimate.terms["memory"] / (estimate.terms["noise"] or math.inf))


def _r_hat(chains: Sequence[ChainSums]) -> float:
    """Return the R-hat of n. For populations, that is the standard deviation of n over all of them,
    divided by the standard deviation within one."""
    if chains[0].copies == 1:
        count = min(len(chain.draws) for chain in chains)
        return r_hat(np.array([c.draws[np.arange(count) * len(c.draws) // count] for c in chains]))
    totals = np.array([chain.sums.sum(axis=(0, 1)) for chain in chains])
    with np.errstate(all="ignore"):
        return float(np.sqrt(variance_of(totals.sum(axis=0)) / variance_of(totals).mean()))


def _slow_states(states: Sequence[SlowState], mean: float, site_map: SiteMap) -> _Arrays:
    """Return the arrays `slow_states/`. The size of a trip is <n>, because the whole activity is
    off while a lone site is on a trip."""

    def place(state: SlowState) -> int:
        """Return the index of a region's busiest site in the flat `activity_time`, or -1."""
        if state.sites is None:
            return -1
        vertex, layer = site_map.vertex_and_layer(int(state.sites[0]))
        return layer * (site_map.sites // site_map.layers) + vertex

    columns = {
        "size": [mean if state.cause == "trip" else state.size for state in states],
        "duration": [state.duration for state in states],
        "share": [min(state.share + state.left, 1) for state in states],
        "site": [place(state) for state in states],
    }
    return {f"slow_states/{name}": np.array(column) for name, column in columns.items() if column}


def _localization(branch: Branch, site_map: SiteMap) -> tuple[dict[str, Measurement], _Arrays]:
    """Return the participation ratios, and the arrays of each site's activity and each layer's
    share.

    The units of the jackknife are the chains, or stretches of them where the estimator has cut the
    chains. With few chains, the other of the two serves as a floor: the jackknife of a fourth power
    needs five units, and only whole chains show the feedback of the restarts. A single chain takes
    that feedback from n.
    """
    chains, mean = branch.chains, branch.estimates["mean_active"]
    stretches = [read() for chain in chains for read in chain.activity]
    whole = branch.units == len(chains)
    cuts = [len(chain.activity) for chain in chains], [1] * len(stretches)
    lengths, others = cuts if whole else cuts[::-1]
    floored = 1 < len(chains) < MANY_CHAINS
    of_units, of_others = Participation(len(lengths)), Participation(len(others))
    activity, by_layer = np.empty(site_map.sites), np.zeros((len(lengths), site_map.layers))
    for part in chunks(site_map.sites):
        table = np.array([stretch[part] for stretch in stretches], np.float64) / (branch.time or 1)
        units = np.add.reduceat(table, np.cumsum(lengths) - lengths)
        of_units.add(units)
        if floored:
            of_others.add(np.add.reduceat(table, np.cumsum(others) - others))
        activity[part] = units.sum(axis=0)
        by_layer += [site_map.sum_by_layer(unit, part) for unit in units]
    # The sum of the activities is known without the noise of counting them.
    activity *= mean.value * branch.time / (activity.sum() or 1)
    share, share_error = shares(by_layer)
    # A bias that holds a part f of the activity moves each share by up to f.
    missed = branch.misplaced
    wider, feedback = widening(len(lengths)), _memory_factor(branch.plain["mean_active"])
    ratios = {}
    for name, power in (("ipr", 2), ("ipr_nav", 4)):
        (value, error), (_, floor) = getattr(of_units, name), getattr(of_others, name)
        noise = wider * float(np.fmax(error, floor)) * (feedback if len(chains) == 1 else 1)
        ratios[name] = Measurement(value, math.hypot(noise, power * missed * value))
    return ratios, {
        "activity_time": site_map.by_layer(activity),
        "layer_share": share,
        "layer_share_err": np.hypot(share_error * wider * feedback, missed * (site_map.layers > 1)),
    }
