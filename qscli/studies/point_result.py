"""From the ending of a point to its summary, arrays and warnings, for one branch or for two."""

from dataclasses import replace

from qscli.analysis.branches import LEAST_LIFETIMES, lasted
from qscli.analysis.dominant_rate import LabelOf
from qscli.analysis.slow_states import branch_beside
from qscli.analysis.summary import summarize
from qscli.studies.controller import Ending
from qscli.studies.plan_of_round import Plan
from qscli.studies.point_warnings import warnings_of
from qscli.types.arrays import Arrays, Folders
from qscli.types.estimates import Scalar, Summary
from qscli.types.records import PointRecords
from qscli.types.results import LOWER

_Result = tuple[Summary, Arrays, tuple[str, ...]]


def result_of(ending: Ending, plan: Plan, records: PointRecords, label_of: LabelOf) -> _Result:
    summary, arrays, warnings = _of_branch(ending, plan, records, label_of)
    spec, chains = ending.spec, ending.verdict.chains
    if not spec.model.group_options:
        return summary, arrays, warnings
    columns: dict[str, Scalar] = dict.fromkeys(LOWER + name for name in (*summary.row(), "lasted"))
    if ending.lower is None:
        regions = records.trials.regions.values()
        branch = max((branch_beside(spec, chains, own) for own in regions), default="")
        branch = branch or "lower" * plan.low
        tested = plan.chains > 1 or not spec.may_be_bistable
        head: dict[str, Scalar] = {
            "bistable": False if tested else None,
            "branch": None,
            "lasted": None,
        }
        head |= {"branch": branch, "lasted": lasted(chains)} if branch else {}
        return replace(summary, branches=head | columns), arrays, warnings

    lower = replace(ending, verdict=ending.lower, gave_up=False)
    lower_summary, lower_arrays, lower_warnings = _of_branch(lower, plan, records, label_of)
    columns |= {LOWER + name: value for name, value in lower_summary.row().items()}
    columns[f"{LOWER}lasted"] = lasted(lower.verdict.chains)
    head = {"bistable": True, "branch": "upper", "lasted": lasted(chains, upper=True)}
    warnings = (
        *(f"on the upper branch, {warning}" for warning in warnings),
        *(f"on the lower branch, {warning}" for warning in lower_warnings),
    )
    if ending.too_brief:
        brief = (
            f"the two branches were watched for under {LEAST_LIFETIMES} lifetimes of an infection"
        )
        remedy = "lengthen the run" if spec.fixed_length else "raise --max-events or --max-wall"
        warnings = (f"{brief}, and may yet meet; {remedy}", *warnings)
    converged = summary.converged and lower_summary.converged and not ending.too_brief
    summary = replace(summary, converged=converged, branches=head | columns)
    return summary, Folders({"": arrays, "lower": lower_arrays}), warnings


def _of_branch(ending: Ending, plan: Plan, records: PointRecords, label_of: LabelOf) -> _Result:
    spec = ending.spec
    if ending.lower and spec.t_avg:
        spec = replace(spec, t_avg=spec.t_avg * len(ending.verdict.chains) / plan.chains)
    summary, arrays = summarize(ending.verdict, spec, records)
    return summary, arrays, () if summary.converged else warnings_of(ending, records, label_of)
