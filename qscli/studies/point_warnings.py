"""The warning of a point that has not converged, which says why and what would help."""

import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, Context

import numpy as np

from qscli.analysis.dominant_rate import LabelOf, dominant_rate
from qscli.analysis.relaxation import closing_time
from qscli.analysis.slow_states import SlowState
from qscli.analysis.two_starts import LEAST_LIFETIMES, start_outweighs_the_run
from qscli.analysis.verdict import Branch
from qscli.studies.controller import Ending
from qscli.types.estimates import TERMS
from qscli.types.models import is_sandpile
from qscli.types.point_spec import DEFAULT_PRECISION, PointSpec
from qscli.types.records import HUB, ChainRecord, SiteMap

_NAMED_SITES = 3  # the sites of a region that a warning names
# With ordinary rates, so many steps per site would simulate a lifetime of an infection.
_LIFETIME_STEPS = 100


def warning_of(
    branch: Branch, ending: Ending, spec: PointSpec, site_map: SiteMap, label_of: LabelOf
) -> str:
    """Return the warning for one branch of a point, or "" if the branch has converged."""
    remedy = f"raise {ending.limit or '--max-events'}"
    if spec.fixed_length and not ending.limit:
        remedy = f"raise {'--steps' if spec.steps else '--t-avg'}"
    elif ending.gave_up:
        remedy = "give --max-events for a longer run"
    unrelaxed = (
        chain.relaxation_limit for chain in branch.chains if isinstance(chain, ChainRecord)
    )
    if branch.starved and branch.shortfall > 1:
        return _about_the_rates(branch, spec, site_map, label_of, remedy)
    if (
        is_sandpile(spec.model)
        and spec.method == "sqs"
        and start_outweighs_the_run(branch.sides[0])
    ):
        return (
            "so far below the threshold, the grains would live much longer in a heap that is too "
            "rare for the copies to find, and the values describe only scattered grains; raise "
            "--lambda, or use --method rbc"
        )
    if ending.too_brief:
        return (
            f"the two branches have lasted for under {LEAST_LIFETIMES} lifetimes of an infection, "
            f"and may yet meet; {remedy}"
        )
    if limit := max(unrelaxed, default="") or branch.unsettled * (ending.limit or "--max-events"):
        return f"the relaxation was cut short; raise {limit}"
    if not math.isfinite(branch.shortfall):
        return f"the average is too short for its errors to be trusted; {remedy}"
    if branch.shortfall <= 1 and (bias := _bias_of_the_store(branch, spec)):
        return (
            f"n varies so widely that a store of {spec.n_conf} configurations can bias it by "
            f"{bias:.0%} or more; raise --n-conf, or use --engine replicas"
        )
    if branch.shortfall <= 1:
        cut_short = spec.fixed_length and ending.limit
        return f"the averaging was cut short; {remedy}" if cut_short else ""

    cause = _cause(branch, ending, spec, site_map, label_of)
    if branch.bias > 1 and (spec.t_relax is not None or spec.fixed_length) and not ending.limit:
        remedy = "raise --t-relax"
    elif "--max-events" in remedy and math.isfinite(ending.needed):
        needed = Context(2, ROUND_CEILING).create_decimal(ending.needed)
        remedy += f", which would take over {float(needed):.1e} events"
    elif "--max-events" in remedy:
        remedy += ", though that may not help"
    if branch.bias > 1 and spec.method == "rat" and spec.rat_history == "full":
        remedy += ", or use --rat-history window"
    state = _blamed_state(branch)
    trapped = state.cause == "trap" if state else math.isinf(ending.needed) and branch.absorptions
    if trapped and spec.method == "sqs" and branch.chains[0].copies == 1:
        remedy = "raise --n-conf, or use --method rat or --engine replicas"
    elif state and state.cause == "trip":
        remedy += ", or use --method rat"
    error = (
        f"the relative error is {branch.shortfall * branch.precision:.2g}, above the precision "
        f"of {branch.precision:g}"
    )
    return f"{cause}, so {error}; {remedy}" if cause else f"{error}; {remedy}"


def _bias_of_the_store(branch: Branch, spec: PointSpec) -> float:
    """Return the order of the relative bias from SQS's finite store, or 0 if it can be ignored.

    The bias is of second order in the noise of the store's mean, and so goes as Var n / (n_conf
    <n>^2). That is only an order of magnitude, so it never counts below the default precision. A
    user who has set the store or the lengths has asked for the finite store itself.
    """
    if spec.method != "sqs" or spec.needs_events or branch.chains[0].copies > 1:
        return 0.0
    bias = (branch.estimates["moment_ratio"].value - 1) / spec.n_conf * bool(branch.absorptions)
    return bias if bias > max(branch.precision, DEFAULT_PRECISION) else 0.0


def _about_the_rates(
    branch: Branch, spec: PointSpec, site_map: SiteMap, label_of: LabelOf, remedy: str
) -> str:
    """Return the warning for chains that have simulated next to nothing. If they have had many
    steps, it names the rate that is furthest out of scale."""
    steps = sum(chain.window_work.steps for chain in branch.chains)
    if steps > _LIFETIME_STEPS * len(branch.chains) * site_map.sites:
        cause = dominant_rate(spec, site_map, label_of)
        remedy = f"that is because {cause}; bring the rates closer together, or {remedy}"
    lifetimes = (
        min(sum(chain.duration for chain in side) for side in branch.sides) * spec.recovery_rate
    )
    return f"next to nothing was simulated, only {lifetimes:.2g} lifetimes; {remedy}"


def _blamed_state(branch: Branch) -> SlowState | None:
    """Return a slow state that a probe has found and that alone spoils the precision, if any."""
    probed = (
        state for state in branch.slow_states if state.cause == "trip" or state.sites is not None
    )
    probed = (state for state in probed if state.probe != HUB)
    return next((state for state in probed if branch.weight_of(state) > 1), None)


def _cause(
    branch: Branch, ending: Ending, spec: PointSpec, site_map: SiteMap, label_of: LabelOf
) -> str:
    """Describe the cause of the largest term of the errors, or return "" for plain noise."""

    def labels(sites: Iterable[int]) -> str:
        return ", ".join(str(label_of(*site_map.vertex_and_layer(int(site)))) for site in sites)

    if state := _blamed_state(branch):
        time = f"{'about' if state.ended else 'over'} {state.duration:.2g} time units"
        if state.sites is None:
            return (
                f"a lone site can stay away from the activity for {time}, too rarely for this run"
            )
        if state.cause == "trap":
            place = labels(state.sites[:_NAMED_SITES])
            return f"{spec.method.upper()} is trapped away from {place}, where it would live longer"
        region = (
            f"a region of {len(state.sites)} sites round {labels(state.sites[:_NAMED_SITES])}, "
            f"with {state.size:.3g} infected when on,"
        )
        return f"{region} takes {time} to switch on or off"
    if branch.most_biased is not branch and branch.bias > 1:
        return "the sites still drift from some states to others"
    largest = max(TERMS, key=branch.term)
    if largest == "start" and (closing := closing_time(branch.sides)):
        sites, gap = _difference(branch, site_map.sites)
        return (
            f"a region round {labels(sites)} takes {closing:.2g} time units or more to switch on "
            f"or off, and the chains from a high and a low start still differ by {gap:.3g} infected"
        )
    return {
        "start": "the averages still drift, or the chains sit in different states",
        "memory": "the values still depend on what the restart rule remembers",
        "unseen": "a state that has shown is too rare for this average to have seen enough of",
        "noise": "deep in the active phase a run ends early" * (ending.gave_up and branch.is_deep),
    }[largest]


def _difference(branch: Branch, sites: int) -> tuple[list[int], float]:
    """Return the sites whose activity differs most between the two starts, and the gap in <n>."""
    shares = []
    for side in branch.sides:
        activity = sum(read()[0:sites].astype(float) for chain in side for read in chain.activity)
        mean = np.mean([chain.draws.mean() for chain in side])
        shares.append(activity * mean / max(np.sum(activity), 1e-300))
    high, low = shares
    most = np.argsort(-np.abs(high - low), kind="stable")[:_NAMED_SITES]
    return most.tolist(), abs(high.sum() - low.sum())
