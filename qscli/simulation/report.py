"""From a finished timeline to a point's result."""

import math
from collections.abc import Iterator

import numpy as np

from qscli.analysis.localization import participation, shares
from qscli.analysis.observables import ABSORPTIONS, COLUMNS, EVENTS, KINSHIP, STEPS, TIME, Floats
from qscli.simulation.course import Course, Status
from qscli.simulation.methods import METHODS
from qscli.simulation.site_order import SiteOrder
from qscli.simulation.stopping import SHORTEST_TAUS, Verdict
from qscli.simulation.timeline import BLOCKS
from qscli.types.counts import chunks
from qscli.types.estimates import PointResult, Scalar
from qscli.types.point_spec import PointSpec

_UNSEEN = {
    "absorptions": "the epidemic dies out too rarely for this run to see, then lies dormant",
    "hub": "the epidemic has lain dormant without reaching the site of highest degree",
}


def report(course: Course, verdict: Verdict, layout: SiteOrder) -> PointResult:
    timeline, status, spec = course.timeline, course.status, course.spec
    assert timeline is not None
    warnings = tuple(_warnings(verdict, status, spec, course.may_drop))
    blocks = timeline.blocks(verdict.dropped)
    total = blocks.sum(axis=0)
    start = timeline.time_at(verdict.dropped * BLOCKS)
    mean, p_one = verdict.estimates["mean_active"], verdict.estimates["p_one"]
    counts = timeline.counts(verdict.dropped)
    healings = np.empty(layout.sites)
    by_layer = np.zeros((len(counts), layout.layers))

    def gather() -> Iterator[Floats]:
        for part in chunks(layout.sites):
            table = np.array([segment[part] for segment in counts], np.float64)
            healings[part] = table.sum(axis=0)
            for row, segment in zip(by_layer, table, strict=True):
                row += layout.sum_by_layer(segment, part)
            yield table

    ipr, ipr_err = participation(gather())
    share, share_err = shares(by_layer)
    # Healings come at rate mu, so they measure activity; their sum is known without that noise.
    healings *= mean.value * total[TIME] / max(healings.sum(), 1)

    memory = METHODS[spec.method].memory(spec, start)
    widening = math.sqrt(memory.factor(mean.measured, len(counts))) if len(counts) > 2 else math.nan
    lifespan = 1 / (spec.healing_rate * p_one.value) if p_one.value else math.nan
    values = {
        name: (verdict.estimates[name].value, verdict.estimates[name].error)
        for name in ("mean_active", "chi", "moment_ratio")
    }
    values["rho"] = mean.value / layout.sites, mean.error / layout.sites
    values["lifespan"] = lifespan, lifespan**2 * spec.healing_rate * p_one.error
    values["ipr"] = ipr, ipr_err * widening

    summary: dict[str, Scalar] = {
        "model": spec.model,
        "method": spec.method,
        "lambda": spec.infection_rate,
        "mu": spec.healing_rate,
        "seed": spec.seed,
        "sites": layout.sites,
        "t_relax": start,
        "t_avg": spec.t_avg if status.end is None else status.end - start,
        "events": int(total[EVENTS]),
        "steps": int(total[STEPS]),
        "seconds": timeline.seconds(verdict.dropped),
        "converged": not warnings,
        "absorptions": int(total[ABSORPTIONS]),
        "autocorrelation_time": _finite(mean.measured.tau),
        "memory_factor": mean.memory_factor,
    }
    for name, (value, error) in values.items():
        summary[name], summary[f"{name}_err"] = _finite(value), _finite(error)

    histogram = timeline.histogram(verdict.dropped)
    p_qs = np.zeros(histogram.first + len(histogram.time))
    p_qs[histogram.first :] = histogram.time / histogram.time.sum()
    arrays = {
        "p_qs": p_qs,
        "activity_time": layout.by_layer(healings),
        "layer_share": share,
        "layer_share_err": share_err * widening,
        "n_a/time": np.array([sample[0] for sample in status.samples]),
        "n_a/value": np.array([sample[1] for sample in status.samples]),
        "blocks/origin": np.array([timeline.origin]),
        **{f"blocks/{name}": blocks[:, column].copy() for column, name in enumerate(COLUMNS)},
    }
    if blocks[:, KINSHIP].any():
        arrays["blocks/kinship"] = blocks[:, KINSHIP].reshape(-1, 4, 4)
    return PointResult(summary, arrays, warnings)


def _warnings(verdict: Verdict, status: Status, spec: PointSpec, may_drop: bool) -> Iterator[str]:
    limit = status.averaging_limit
    if status.relaxation_limit:
        yield f"the relaxation was cut short; raise {status.relaxation_limit}"
    elif verdict.drifts or (may_drop and not verdict.steady):
        remedy = f"raise {limit}" if may_drop else "raise --t-relax"
        if spec.method == "rat" and spec.rat_history == "full":
            remedy += ", or use --rat-history window"
        yield f"the averages still drift, by {min(verdict.drift, 999):.0f} errors; {remedy}"

    remedy = "raise " + (limit or ("--steps" if spec.steps else "--t-avg"))
    if limit == "deep":
        remedy = "this deep in the active phase a run ends early unless --max-events is given"
    if verdict.unseen:
        remedy = "give --max-events for a longer run" if limit == "deep" else remedy
        yield f"{_UNSEEN[verdict.unseen]}, so chi may be far too low; {remedy}, or use --method rat"
    elif verdict.taus < SHORTEST_TAUS:
        yield f"the average is too short for its errors to be trusted; {remedy}"
    elif verdict.shortfall > 1:
        yield (
            f"the relative error is {verdict.shortfall * spec.precision:.2g}, above the "
            f"precision of {spec.precision:g}; {remedy}"
        )
    elif limit and spec.fixed_length:
        yield f"the averaging was cut short; {remedy}"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
