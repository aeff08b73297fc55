"""The study of `qsim outbreak`: runs from a chosen start, without restarts, at each rate."""

from qscli.analysis.curve import Curve
from qscli.analysis.peaks import find_peaks
from qscli.config.spec import Spec
from qscli.studies.runner import Runner, executor_for
from qscli.studies.sweep import Tables, over_variants
from qscli.types.results import Point, Results, Row

_SERIES = ("time", "survival", "survival_err", "mean_active", "mean_active_err")


def outbreak(spec: Spec) -> Results:
    """Simulate the outbreaks that `spec` describes, unless the output already holds them."""
    with executor_for(spec) as executor, Runner(spec, executor) as runner:
        if finished := runner.finished():
            return finished
        runner.run(runner.grid())
        return runner.finish(**over_variants(runner.results().points, _tables))


def _tables(points: list[Point]) -> Tables:
    series = [
        {"sample": point["sample"], "lambda": point["lambda"]}
        | dict(zip(_SERIES, row, strict=True))
        for point in points
        for row in zip(*(point[f"time_series/{name}"] for name in _SERIES), strict=True)
    ]
    if not points[0]["coverage"]:
        return {"time_series": series}
    samples = sorted({point["sample"] for point in points})
    peaks = [
        {"method": points[0]["method"], "sample": sample} | peak
        for sample in samples
        for peak in _peaks([point for point in points if point["sample"] == sample])
    ]
    return {"peaks": peaks, "time_series": series}


def _peaks(points: list[Point]) -> list[Row]:
    """Return the peaks of the mean duration of the runs that are not endemic. They are found and
    fitted as those of chi are, and estimate the threshold (Boguñá, Castellano and Pastor-Satorras,
    Phys. Rev. Lett. 111, 068701, 2013)."""
    rows = [
        {"lambda": own["lambda"], "chi": own["mean_duration"], "chi_err": own["mean_duration_err"]}
        for own in points
        if own["converged"] and own["mean_duration_err"]
    ]
    return [
        {name: peak.values[name] for name in ("lambda", "lambda_err")}
        | {"mean_duration": peak.values["chi"], "mean_duration_err": peak.values["chi_err"]}
        | {"edge": peak.summit.edge, "resolved": peak.resolved, "region": None}
        for peak in (find_peaks(Curve.of(rows)) if rows else [])
    ]
