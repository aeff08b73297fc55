"""Why a point has not converged, and what would help, in words."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, Context

from qscli.analysis.dominant_rate import LabelOf, dominant_rate
from qscli.analysis.verdict import SHORTEST_TAUS
from qscli.studies.controller import Ending, events_for
from qscli.types.orders import STEPS_PER_EVENT, charged
from qscli.types.records import PointRecords

_NAMED_SITES = 3
_UNSEEN = {
    "absorptions": "the epidemic dies out too rarely for this run to see, then lies dormant",
    "hub": "the epidemic has lain dormant without reaching the site of highest degree",
}


def warnings_of(ending: Ending, records: PointRecords, label_of: LabelOf) -> tuple[str, ...]:
    if blame := _about_the_rates(ending, records, label_of):
        return (blame,)
    return (*_about_the_start(ending), *_about_the_average(ending, records, label_of))


def _limit(ending: Ending) -> str:
    return max(chain.limit for chain in ending.verdict.chains)


def _longer_run(ending: Ending) -> str:
    spec, limit = ending.spec, _limit(ending)
    if not (limit or spec.fixed_length):
        return "give --max-events for a longer run"
    return "raise " + (limit or ("--steps" if spec.steps else "--t-avg"))


def _about_the_rates(ending: Ending, records: PointRecords, label_of: LabelOf) -> str | None:
    """If so little has happened because of the rates, and not because the run was short."""
    verdict, spec = ending.verdict, ending.spec
    steps, mean = sum(chain.steps for chain in verdict.chains), verdict.estimates["mean_active"]
    lifetimes = mean.measured.time * spec.recovery_rate
    if verdict.stranded:
        what = "a lone site hardly ever infects another, yet a more active state can last"
        remedy = ", or start from all sites infected with --chains 1" * (len(verdict.chains) > 1)
    elif verdict.starved > 1 and steps > STEPS_PER_EVENT * max(
        mean.value * lifetimes, SHORTEST_TAUS
    ):
        what = f"{steps:.2g} steps cover only {lifetimes:.2g} lifetimes of an infection"
        remedy = f", or {_longer_run(ending)}"
    else:
        return None
    cause = dominant_rate(spec, records.site_map, label_of)
    return (
        f"next to nothing was simulated: {what}, because {cause}; bring the rates closer "
        f"together{remedy}"
    )


def _about_the_start(ending: Ending) -> Iterator[str]:
    verdict, spec = ending.verdict, ending.spec
    if limit := max(chain.relaxation_limit for chain in verdict.chains):
        yield f"the relaxation was cut short; raise {limit}"
    elif verdict.drifts and not (verdict.blamed and verdict.remaining > 1):
        remedy = (
            f"raise {_limit(ending) or '--max-events'}" if verdict.may_drop else "raise --t-relax"
        )
        if spec.method == "rat" and spec.rat_history == "full":
            remedy += ", or use --rat-history window"
        yield f"the averages still drift, by {min(verdict.drift, 999):.0f} errors; {remedy}"


def _about_the_average(ending: Ending, records: PointRecords, label_of: LabelOf) -> Iterator[str]:
    verdict, spec, limit = ending.verdict, ending.spec, _limit(ending)
    remedy = _longer_run(ending)
    mean, blamed = verdict.estimates["mean_active"].value, verdict.blamed
    if trap := next((state for state in verdict.slow_states if state.cause == "trap"), None):
        yield (
            f"SQS is trapped in a metastable region with mean_active {mean:.3g}, while RAT finds "
            f"{mean + trap.size:.3g} elsewhere; raise --n-conf, or use --method rat"
        )
    elif verdict.remaining > 1 and (switching := _switching(ending, records, label_of)):
        yield f"{switching}; {remedy}"
    elif blamed and blamed.cause in _UNSEEN and blamed in verdict.unsampled:
        lasting = f" for about {blamed.duration:.2g} time units" if blamed.duration else ""
        yield (
            f"{_UNSEEN[blamed.cause]}{lasting}, so chi may be far too low; {remedy}, "
            "or use --method rat"
        )
    elif verdict.deep and ending.gave_up:
        yield (
            f"the relative error is {verdict.shortfall * spec.precision:.2g}; this deep in the "
            "active phase a run ends early unless --max-events is given"
        )
    elif verdict.taus < SHORTEST_TAUS or max(verdict.unsettled, verdict.starved) > 1:
        yield f"the average is too short for its errors to be trusted; {remedy}"
    elif verdict.disagree:
        parts = "chains" if len(verdict.chains) > 1 else "halves of the average"
        yield f"the {parts} disagree, with R-hat {verdict.r_hat:.2f}; {remedy}"
    elif verdict.shortfall > 1:
        yield (
            f"the relative error is {verdict.shortfall * spec.precision:.2g}, above the "
            f"precision of {spec.precision:g}; {remedy}"
        )
    elif limit and spec.fixed_length:
        yield f"the averaging was cut short; {remedy}"


def _switching(ending: Ending, records: PointRecords, label_of: LabelOf) -> str | None:
    """The slow region that the errors are due to, its time scale, and the cost of sampling it."""
    verdict, blamed = ending.verdict, ending.verdict.blamed
    if blamed and blamed.region is not None:
        region = records.trials.regions[blamed.region]
        sites, size, duration, known = region.sites, blamed.size, blamed.duration, region.endings
    elif verdict.mixture and records.held_sites is not None:
        sites, size, known = records.held_sites, verdict.mixture.size, 1
        duration = 1 / (verdict.mixture.ignition + verdict.mixture.extinction)
    else:
        return None
    places = [records.site_map.vertex_and_layer(site) for site in sites[:_NAMED_SITES].tolist()]
    cost = f"no run of a practical length would reach a precision of {ending.spec.precision:g}"
    if math.isfinite(times := verdict.remaining):
        # As --max-events counts them: with the relaxation, the trials and the steps in vain.
        steps = (times - 1) * sum(chain.steps for chain in verdict.chains)
        events = ending.spent + charged(events_for(verdict, times - 1), steps)
        cost = (
            f"a precision of {ending.spec.precision:g} would take {'about' if known else 'over'} "
            f"{float(Context(2, ROUND_CEILING).create_decimal(events)):.1e} events in all, for an "
            f"average {times:.2g} times as long"
        )
    return (
        f"a region of {len(sites)} sites round {', '.join(str(label_of(*at)) for at in places)}, "
        f"with {size:.3g} infected when on, takes {'about' if known else 'over'} {duration:.2g} "
        f"time units to switch on or off, and has not been sampled well enough; {cost}"
    )
