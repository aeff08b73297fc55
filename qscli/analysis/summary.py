"""From a verdict to the numbers and arrays of a point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.analysis.localization import Participation, shares
from qscli.analysis.slow_states import SlowState
from qscli.analysis.verdict import Verdict
from qscli.types.arrays import Floats
from qscli.types.counts import chunks
from qscli.types.estimates import Measurement, Summary, term_arrays
from qscli.types.point_spec import PointSpec
from qscli.types.records import (
    ABSORPTIONS,
    COLUMNS,
    KINSHIP,
    STEPS,
    SUM_DN,
    SWITCH_COLUMNS,
    TIME_AT_ONE,
    Histogram,
    PointRecords,
    SiteMap,
    pooled_blocks,
)

_FAR_SLOWER = 30


@dataclass(frozen=True)
class _Measured:
    verdict: Verdict
    spec: PointSpec
    sites: int
    localization: dict[str, Measurement]

    def __getitem__(self, name: str) -> Measurement:
        estimate = self.verdict.estimates[name]
        return Measurement(estimate.value, estimate.error)

    def plain(self, name: str) -> Measurement:
        estimate = self.verdict.plain[name]
        return Measurement(estimate.value, estimate.error)


def _lifespan(point: _Measured) -> Measurement:
    (p_one, error), mu = point["p_one"], point.spec.recovery_rate
    lifespan = 1 / (mu * p_one) if p_one else math.nan
    return Measurement(lifespan, lifespan**2 * mu * error)


# Each is in a summary, a result file and a report, with its standard error as `<name>_err`.
OBSERVABLES: dict[str, Callable[[_Measured], Measurement]] = {
    "mean_active": lambda point: point["mean_active"],
    "chi": lambda point: point["chi"],
    "moment_ratio": lambda point: point["moment_ratio"],
    "rho": lambda point: Measurement(*(part / point.sites for part in point["mean_active"])),
    "lifespan": _lifespan,
    "ipr": lambda point: point.localization["ipr"],
    "ipr_nav": lambda point: point.localization["ipr_nav"],
}


def summarize(
    verdict: Verdict, spec: PointSpec, records: PointRecords
) -> tuple[Summary, dict[str, NDArray[Any]]]:
    site_map = records.site_map
    chains, mean = verdict.chains, verdict.estimates["mean_active"]
    first = chains[0]
    blocks = pooled_blocks(chains)
    total = blocks.sum(axis=0)
    lengths = [len(chain.blocks) for chain in chains]
    blocks[:, : TIME_AT_ONE + 1] *= np.repeat(verdict.weights, lengths)[:, None]
    localization, arrays = _localization(verdict, site_map)
    measured = _Measured(verdict, spec, site_map.sites, localization)
    cut_short = any(chain.limit for chain in chains)
    exact = spec.t_avg is not None and not cut_short
    tau = mean.measured.tau
    if verdict.mixture:
        tau = verdict.mixture.autocorrelation_time(mean.value * verdict.estimates["chi"].value, tau)
    summary = Summary(
        sites=site_map.sites,
        t_relax=min(chain.start for chain in chains),
        t_avg=(exact and spec.t_avg) or sum(chain.end - chain.start for chain in chains),
        events=int(sum(chain.events for chain in chains)),
        steps=int(total[STEPS]),
        seconds=float(sum(chain.seconds.sum() for chain in chains)),
        converged=bool(verdict.converged and not (cut_short and spec.fixed_length)),
        absorptions=int(total[ABSORPTIONS]),
        autocorrelation_time=tau,
        memory_factor=mean.memory_factor,
        chains=len(chains),
        r_hat=verdict.r_hat,
        slow_time=max([tau, *(state.duration for state in verdict.slow_states)]),
        chi_noise=verdict.chi_noise,
        observables={name: observe(measured) for name, observe in OBSERVABLES.items()}
        | {f"{name}_plain": measured.plain(name) for name in ("mean_active", "chi")},
    )

    histogram = reduce(
        Histogram.__add__,
        (
            replace(chain.histogram, time=weight * chain.histogram.time)
            for chain, weight in zip(chains, verdict.weights, strict=True)
        ),
    )
    p_qs = np.zeros(histogram.first + len(histogram.time))
    p_qs[histogram.first :] = histogram.time / histogram.time.sum()
    arrays |= {
        "p_qs": p_qs,
        **term_arrays(mean.terms, verdict.estimates["chi"].terms),
        "n_a/time": first.n_a[:, 0].copy(),
        "n_a/value": first.n_a[:, 1].copy(),
        "blocks/origin": np.array([first.origin]),
        "blocks/chain": np.repeat(range(len(chains)), lengths),
        "blocks/n": np.concatenate([chain.draws for chain in chains]),
        **{f"blocks/{name}": blocks[:, column].copy() for column, name in enumerate(COLUMNS)},
    }
    if spec.recovery_rate != spec.healing_rate:
        arrays["recovery_rate"] = np.array([spec.recovery_rate])
    if blocks[:, KINSHIP].any():
        arrays["blocks/kinship"] = blocks[:, KINSHIP].reshape(-1, 4, 4)
    if verdict.controlled is not None:
        arrays["blocks/controlled"] = verdict.controlled[:, SUM_DN : TIME_AT_ONE + 1].copy()
    if mixture := verdict.mixture:
        switches = np.concatenate([chain.switches for chain in chains])
        arrays["blocks/weight"] = np.repeat(verdict.weights, lengths)
        arrays["blocks/held_on"] = np.repeat([bool(chain.held) for chain in chains], lengths)
        arrays |= {
            f"blocks/{name}": switches[:, at].copy() for at, name in enumerate(SWITCH_COLUMNS)
        }
        arrays["switching_rates"] = np.array([mixture.ignition, mixture.extinction])
    if states := verdict.slow_states:
        for name in ("size", "duration", "share"):
            arrays[f"slow_states/{name}"] = np.array([getattr(state, name) for state in states])
        arrays["slow_states/site"] = np.array([_busiest(state, records) for state in states])
    return summary, arrays


def _busiest(state: SlowState, records: PointRecords) -> int:
    """The place of a region's busiest site in the flattened `activity_time`, or -1."""
    if state.region is None:
        return -1
    site_map = records.site_map
    vertex, layer = site_map.vertex_and_layer(int(records.trials.regions[state.region].sites[0]))
    return layer * (site_map.sites // site_map.layers) + vertex


def _localization(
    verdict: Verdict, site_map: SiteMap
) -> tuple[dict[str, Measurement], dict[str, NDArray[Any]]]:
    mean = verdict.estimates["mean_active"]
    counts = [read() for chain in verdict.chains for read in chain.counts]
    healings, grouping = np.empty(site_map.sites), _grouping(verdict)
    groups = len(counts if grouping is None else grouping)
    by_layer = np.zeros((groups, site_map.layers))
    participation = Participation(groups)
    for part in chunks(site_map.sites):
        table = np.array([segment[part] for segment in counts], np.float64)
        if grouping is not None:
            table = np.array([(row[:, None] * table).sum(axis=0) for row in grouping])
        healings[part] = table.sum(axis=0)
        for row, segment in zip(by_layer, table, strict=True):
            row += site_map.sum_by_layer(segment, part)
        participation.add(table)
    share, share_err = shares(by_layer)
    # Healings come at one rate, so they measure activity; their sum is known without that noise.
    healings *= mean.value * mean.measured.time / max(healings.sum(), 1)
    widening = math.sqrt(verdict.feedback.factor(mean.measured, groups)) if groups > 2 else math.nan
    # A slow state that holds a part f of the activity moves each share by up to f. One that is not
    # far slower than n is either well sampled, or just a swell of the activity as it is.
    slow = [
        state
        for state in verdict.slow_states
        if state in verdict.unsampled or state.duration > _FAR_SLOWER * mean.measured.tau
    ]
    missed = math.hypot(*(state.share * state.size for state in slow))
    missed = (mean.error if verdict.mixture else missed) / mean.value
    missed = math.hypot(missed, verdict.start_doubt)

    def widened(ratio: Measurement, power: int) -> Measurement:
        error = math.hypot(ratio.error * widening, power * missed * ratio.value)
        return Measurement(ratio.value, error)

    return {"ipr": widened(participation.ipr, 2), "ipr_nav": widened(participation.ipr_nav, 4)}, {
        "activity_time": site_map.by_layer(healings),
        "layer_share": share,
        "layer_share_err": np.hypot(share_err * widening, missed * (site_map.layers > 1)),
    }


def _grouping(verdict: Verdict) -> Floats | None:
    """For held chains, weights that join their segments into groups like the mixture."""
    if verdict.mixture is None:
        return None
    lengths = [len(chain.counts) for chain in verdict.chains]
    on = np.repeat([bool(chain.held) for chain in verdict.chains], lengths)
    groups = min(int(on.sum()), int((~on).sum()))
    place = np.where(on, np.cumsum(on), np.cumsum(~on)) % groups
    return (place == np.arange(groups)[:, None]) * np.repeat(verdict.weights, lengths)
