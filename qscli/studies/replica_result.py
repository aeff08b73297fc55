"""From the ending of a point on the replica engine to its summary, arrays and warnings."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qscli.analysis.branches import LEAST_LIFETIMES
from qscli.analysis.dominant_rate import LabelOf, dominant_rate
from qscli.analysis.population_branches import lasted
from qscli.analysis.population_summary import summarize_populations
from qscli.analysis.population_verdict import Branch
from qscli.analysis.relaxation import closing_time
from qscli.studies.point_result import on_one_branch, on_two_branches
from qscli.studies.replica_controller import ReplicaEnding
from qscli.types.estimates import TERMS, PointResult
from qscli.types.point_spec import PointSpec
from qscli.types.records import SiteMap

_NAMED_SITES = 3
_LARGEST_TERM = {
    "memory": "the values still depend on how long SQS's weights remember",
    "unseen": "a state that has shown while relaxing is too rare for this average to have seen",
}


def replica_result(
    ending: ReplicaEnding,
    spec: PointSpec,
    site_map: SiteMap,
    label_of: LabelOf,
) -> PointResult:
    results = []
    for branch in ending.branches:
        summary, arrays = summarize_populations(branch, spec, site_map)
        warnings = tuple(_warnings(branch, ending, spec, site_map, label_of))
        results.append(PointResult(replace(summary, converged=not warnings), arrays, warnings))
    if not spec.model.group_options:
        return results[0]
    if len(results) == 1:
        return on_one_branch(results[0], not ending.too_brief)
    return on_two_branches(results[0], results[1], *(lasted(own.chains) for own in ending.branches))


def _warnings(
    branch: Branch, ending: ReplicaEnding, spec: PointSpec, site_map: SiteMap, label_of: LabelOf
) -> Iterator[str]:
    first = branch.chains[0]
    remedy = f"raise {ending.limit or ('--steps' if spec.steps else '--t-avg')}"
    if spec.t_relax is not None and branch.bias > 1:
        remedy = f"raise {ending.limit if first.start < 0.99 * spec.t_relax else '--t-relax'}"
    lifetimes = first.age * spec.recovery_rate
    if lifetimes < 1 and branch.shortfall > 1:
        moves = sum(own.moves for own in branch.chains)
        if moves > 100 * len(branch.chains) * site_map.sites:
            remedy = f"that is because {dominant_rate(spec, site_map, label_of)}; bring the rates "
            remedy += f"closer together, or raise {ending.limit or '--t-avg'}"
        yield f"next to nothing was simulated, only {lifetimes:.2g} lifetimes; {remedy}"
    elif ending.too_brief:
        yield (
            f"the two branches have lasted for under {LEAST_LIFETIMES} lifetimes of an infection, "
            f"and may yet meet; {remedy}"
        )
    elif not math.isfinite(branch.shortfall):
        yield f"the average is too short for its errors to be trusted; {remedy}"
    elif branch.shortfall > 1:
        largest = max(TERMS, key=branch.term)
        cause = _LARGEST_TERM.get(largest, "")
        if largest == "start":
            cause = _apart(branch, site_map, label_of)
        error = (
            f"the relative error is {branch.shortfall * branch.precision:.2g}, above the precision "
            f"of {branch.precision:g}"
        )
        if ending.limit == "--max-events" and remedy.endswith(ending.limit):
            reachable = math.isfinite(ending.needed)
            remedy += f" to over {ending.needed:.1e}" if reachable else ", though that may not help"
        yield f"{cause}, so {error}; {remedy}" if cause else f"{error}; {remedy}"


def _apart(branch: Branch, site_map: SiteMap, label_of: LabelOf) -> str:
    """Where the two starts differ, and for how long."""
    sides = branch.sides
    if not (time := closing_time(sides)):
        return "the averages still drift"
    high, low = (
        np.mean([own.activity.sum(axis=0) / own.duration for own in side], axis=0) for side in sides
    )
    sites = np.argsort(-np.abs(high - low), kind="stable")[:_NAMED_SITES].tolist()
    labels = ", ".join(str(label_of(*site_map.vertex_and_layer(site))) for site in sites)
    gap = abs(high.sum() - low.sum())
    return (
        f"a region round {labels} takes {time:.2g} time units or more to switch on or off, and the "
        f"populations from a high and a low start still differ by {gap:.3g} infected"
    )
