"""From the ending of a point to its summary, arrays and warnings, for one branch or for two."""

from dataclasses import replace

from qscli.analysis.branches import LEAST_LIFETIMES, lasted
from qscli.analysis.dominant_rate import LabelOf
from qscli.analysis.slow_states import branch_beside
from qscli.analysis.summary import summarize
from qscli.studies.controller import Ending
from qscli.studies.plan_of_round import Plan
from qscli.studies.point_warnings import warnings_of
from qscli.types.arrays import Folders
from qscli.types.estimates import PointResult, Scalar
from qscli.types.records import PointRecords
from qscli.types.results import LOWER


def result_of(ending: Ending, plan: Plan, records: PointRecords, label_of: LabelOf) -> PointResult:
    result = _of_branch(ending, plan, records, label_of)
    spec, chains = ending.spec, ending.verdict.chains
    if not spec.model.group_options:
        return result
    if ending.lower is None:
        regions = records.trials.regions.values()
        branch = max((branch_beside(spec, chains, own) for own in regions), default="")
        branch = branch or "lower" * plan.low
        tested = plan.chains > 1 or not spec.may_be_bistable
        return on_one_branch(result, tested, branch, lasted(chains))

    lower = _of_branch(
        replace(ending, verdict=ending.lower, gave_up=False), plan, records, label_of
    )
    result = on_two_branches(result, lower, lasted(chains, upper=True), lasted(ending.lower.chains))
    if not ending.too_brief:
        return result
    brief = f"the two branches were watched for under {LEAST_LIFETIMES} lifetimes of an infection"
    remedy = "lengthen the run" if spec.fixed_length else "raise --max-events or --max-wall"
    warnings = (f"{brief}, and may yet meet; {remedy}", *result.warnings)
    return replace(result, summary=replace(result.summary, converged=False), warnings=warnings)


def on_one_branch(
    result: PointResult, tested: bool, branch: str = "", time: float | None = None
) -> PointResult:
    """With the columns of a group model that is not bistable, or has not been `tested` for that.
    Its values may still be conditional on a `branch` that has lasted for this `time`."""
    columns: dict[str, Scalar] = {"bistable": False if tested else None}
    columns |= {"branch": branch or None, "lasted": time if branch else None}
    columns |= dict.fromkeys(LOWER + name for name in (*result.summary.row(), "lasted"))
    return replace(result, summary=replace(result.summary, branches=columns))


def on_two_branches(
    upper: PointResult, lower: PointResult, upper_time: float, lower_time: float
) -> PointResult:
    """Of a bistable point, whose branches have lasted for these times."""
    columns: dict[str, Scalar] = {"bistable": True, "branch": "upper", "lasted": upper_time}
    columns |= {LOWER + name: value for name, value in lower.summary.row().items()}
    columns[f"{LOWER}lasted"] = lower_time
    converged = upper.summary.converged and lower.summary.converged
    return PointResult(
        replace(upper.summary, converged=converged, branches=columns),
        Folders({"": upper.arrays, "lower": lower.arrays}),
        (
            *(f"on the upper branch, {warning}" for warning in upper.warnings),
            *(f"on the lower branch, {warning}" for warning in lower.warnings),
        ),
    )


def _of_branch(ending: Ending, plan: Plan, records: PointRecords, label_of: LabelOf) -> PointResult:
    spec = ending.spec
    if ending.lower and spec.t_avg:
        spec = replace(spec, t_avg=spec.t_avg * len(ending.verdict.chains) / plan.chains)
    summary, arrays = summarize(ending.verdict, spec, records)
    warnings = () if summary.converged else warnings_of(ending, records, label_of)
    return PointResult(summary, arrays, warnings)
