"""Makes the summary, arrays and warnings of a point that has ended, on one branch or on two."""

from dataclasses import replace

from qscli.analysis.dominant_rate import LabelOf
from qscli.analysis.summary import summarize
from qscli.analysis.two_starts import lasted
from qscli.analysis.verdict import Branch
from qscli.studies.controller import Ending
from qscli.studies.point_warnings import warning_of
from qscli.types.arrays import Folders
from qscli.types.estimates import PointResult, Scalar
from qscli.types.point_spec import PointSpec
from qscli.types.records import SiteMap
from qscli.types.results import LOWER


def result_of(ending: Ending, spec: PointSpec, site_map: SiteMap, label_of: LabelOf) -> PointResult:
    """Return the result of a point from its ending. A branch has converged if it has no warning."""
    results = []
    for branch in ending.branches:
        summary, arrays = summarize(branch, spec, site_map)
        warning = warning_of(branch, ending, spec, site_map, label_of)
        warnings = (warning,) if warning else ()
        results.append(PointResult(replace(summary, converged=not warning), arrays, warnings))
    if not spec.model.group_options:
        return results[0]
    if len(results) == 1:
        return _on_one_branch(results[0], ending.branches[0], ending.too_brief, spec)
    return _on_two_branches(results[0], results[1], *(lasted(c.chains) for c in ending.branches))


def _on_one_branch(
    result: PointResult, branch: Branch, too_brief: bool, spec: PointSpec
) -> PointResult:
    """Add a group model's columns to the result of a point that was not found to be bistable.

    The column `bistable` is None if the point was not tested for it. The chains are on an upper
    branch if no trial has climbed to them from one site, and on a lower branch if the trials have
    found another above them.
    """
    tested = not too_brief and (len(branch.chains) > 1 or not spec.may_be_bistable)
    half = branch.estimates["mean_active"].value / 2
    unreached = any(state.size > half and not state.ended for state in branch.slow_states)
    name = "upper" if spec.may_be_bistable and unreached and not branch.absorptions else None
    name = "lower" if any(state.cause == "branch" for state in branch.slow_states) else name
    columns: dict[str, Scalar] = {"bistable": False if tested else None}
    columns |= {"branch": name, "lasted": lasted(branch.chains) if name else None}
    columns |= dict.fromkeys(LOWER + name for name in (*result.summary.row(), "lasted"))
    return replace(result, summary=result.summary.adding(columns))


def _on_two_branches(
    upper: PointResult, lower: PointResult, upper_time: float, lower_time: float
) -> PointResult:
    """Join the results of a bistable point's branches, which have lasted for the given times."""
    columns: dict[str, Scalar] = {"bistable": True, "branch": "upper", "lasted": upper_time}
    columns |= {LOWER + name: value for name, value in lower.summary.row().items()}
    columns[f"{LOWER}lasted"] = lower_time
    converged = upper.summary.converged and lower.summary.converged
    return PointResult(
        replace(upper.summary.adding(columns), converged=converged),
        Folders({"": upper.arrays, "lower": lower.arrays}),
        (
            *(f"on the upper branch, {warning}" for warning in upper.warnings),
            *(f"on the lower branch, {warning}" for warning in lower.warnings),
        ),
    )
