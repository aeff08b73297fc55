"""Panels of a whole study: an observable against lambda, and its scaling with the size."""

from collections.abc import Iterator, Mapping

import numpy as np

from qscli.analysis.branches import falling_curve, rising_curve
from qscli.analysis.fits import FINITE_THRESHOLD
from qscli.plots.marks import Marks, Panel, Role, column, measured_text
from qscli.plots.sources import Source
from qscli.types.results import Row, census_columns

SYMBOLS = {
    "chi": r"\chi",
    "rho": r"\langle\rho\rangle",
    "mean_active": r"\langle n\rangle",
    "lifespan": r"\tau",
    "moment_ratio": r"\langle n^2\rangle/\langle n\rangle^2",
    "ipr": r"\mathrm{IPR}",
    "ipr_nav": "Y_4",
}
_PEAK_RATE = r"\lambda_\mathrm{p}"


def curves(name: str, sources: Mapping[int, Source]) -> Panel:
    marks: list[Marks] = []
    for file, source in sources.items():
        begun = set()
        for key, points in source.curves().items():
            series = source.series(key, file)
            rows = [point.summary for point in rising_curve(points)]
            upper = [point.summary for point in falling_curve(points)]
            groups: list[tuple[Role, list[Row]]] = [("curve", rows), ("curve", upper)]
            groups.append(("unconverged", [row for row in rows + upper if not row["converged"]]))
            # The jumps that close a loop: down from the upper branch, and up from the lower.
            if upper and (before := [row for row in rows if row["lambda"] < upper[0]["lambda"]]):
                groups.append(("guide", [before[-1], upper[0]]))
            if upper and (after := [row for row in upper if row["lambda"] > rows[-1]["lambda"]]):
                groups.append(("guide", [rows[-1], after[0]]))
            peaks: dict[Role, list[Row]] = {}
            for peak in source.peaks(key) if name == "chi" else []:
                if peak["chi"] is None:  # only its range is known
                    inside = [
                        r["chi"] or 0
                        for r in rows
                        if peak["lambda_min"] <= r["lambda"] <= peak["lambda_max"]
                    ]
                    peak = peak | {"chi": max(inside)}
                peaks.setdefault(_role_of(peak), []).append(peak)
            marks += [
                Marks(
                    series,
                    role,
                    column(group, "lambda"),
                    column(group, name),
                    y_err=None
                    if role in ("unconverged", "guide")
                    else column(group, f"{name}_err"),
                    x_err=column(group, "lambda_err") if role in ("peak", "unresolved") else None,
                    faint=series in begun,
                )
                for role, group in (*groups, *peaks.items())
                if group
            ]
            begun.add(series)
    looped = any(each.role == "guide" for each in marks) and name in ("rho", "mean_active")
    scale = "linear" if looped else "auto"
    return Panel(r"$\lambda$", f"${SYMBOLS[name]}$", marks, "auto", scale)


def census_names(kind: str, source: Source) -> list[str]:
    """The columns of its states, or of its strains."""
    names = census_columns(*(point.summary for point in source.points)) if source.points else []
    return [name for name in names if name.startswith("strain_") == (kind == "strains")]


def censuses(kind: str, sources: Mapping[int, Source]) -> Panel:
    """The prevalence of each state, or of each strain."""
    marks = []
    for file, source in sources.items():
        for key, points in source.curves().items():
            rows = [point.summary for point in points]
            rate, sites = column(rows, "lambda"), column(rows, "sites")
            unconverged = column(rows, "converged") == 0
            for nth, name in enumerate(census_names(kind, source)):
                series = source.series(key, file)._replace(region=nth)
                y, error = (column(rows, own) / sites for own in (name, f"{name}_err"))
                words = f"{kind.removesuffix('s')} {name.partition('_')[2]}"
                marks.append(
                    Marks(series, "curve", rate, y, error, faint=key.sample > 0, remark=words)
                )
                if unconverged.any():
                    marks.append(Marks(series, "unconverged", rate[unconverged], y[unconverged]))
    return Panel(r"$\lambda$", f"${SYMBOLS['rho']}$", marks, "auto", "linear")


def bistable(sources: Mapping[int, Source]) -> Panel:
    """The two ends of the bistable range against the size."""
    marks = []
    for file, source in sources.items():
        for own, rows in source.by_series("bistable", file).items():
            for nth, (name, words) in enumerate(
                (("lambda_low", "lower end"), ("lambda_high", "upper end"))
            ):
                values = column(rows, "vertices"), column(rows, name), column(rows, f"{name}_err")
                marks.append(Marks(own._replace(nth_rate=nth), "symbols", *values, remark=words))
    return Panel("$N$", r"$\lambda$", marks, "log", "linear")


def _role_of(peak: Row) -> Role:
    if peak["edge"]:
        return "lower edge" if peak["edge"] == "lower" else "upper edge"
    return "peak" if peak["resolved"] else "unresolved"


def scaling(name: str, sources: Mapping[int, Source]) -> Panel:
    """`name` is a column of the table `scaling`: lambda, or an observable."""
    marks = [each for file, source in sources.items() for each in _scaling(name, file, source)]
    if name == "lambda":
        symbol = _PEAK_RATE
    else:
        at_peak = all(source.tables.get("peaks") for source in sources.values())
        symbol = SYMBOLS[name] + f"({_PEAK_RATE})" * at_peak
    return Panel("$N$", f"${symbol}$", marks, "log", "log")


def _scaling(name: str, file: int, source: Source) -> Iterator[Marks]:
    if name == "lambda" and not source.tables.get("peaks"):
        return  # the study was made at one rate
    quantity, fits = "lambda_peak" if name == "lambda" else name, source.by_series("fits", file)
    for series, table in source.by_series("scaling", file).items():
        if not (rows := [row for row in table if row.get(name) is not None]):
            continue
        sizes = column(rows, "vertices")
        yield Marks(series, "symbols", sizes, column(rows, name), column(rows, f"{name}_err"))
        for fit in (own for own in fits.get(series, []) if own["quantity"] == quantity):
            span = np.geomspace(sizes.min(), sizes.max(), 60)
            values = fit["amplitude"] * span ** fit["exponent"]
            remark = measured_text(fit["exponent"], fit["exponent_err"])
            if fit["form"] == FINITE_THRESHOLD:
                values += fit["lambda_c"]
                limit = measured_text(fit["lambda_c"], fit["lambda_c_err"])
                remark = f"exponent {remark},\nlimit {limit}"
            else:
                remark = f"slope {remark}"
            yield Marks(series, "guide", span, values, remark=remark)
