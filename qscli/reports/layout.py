"""What the report of a result shows, and in which order."""

from collections.abc import Iterator

from qscli.reports.blocks import Block, Grid, Heading, cell, grid_of, with_error
from qscli.reports.sides import SIDE_CRITICAL, SIDE_FITS, side_tables
from qscli.terminal import printable
from qscli.types.estimates import REPORTED
from qscli.types.models import MODELS
from qscli.types.outbreaks import OUTBREAK
from qscli.types.results import Point, Results, Row, census_columns, plain

_CURVE = ("method", "lambda", "mean_active", "rho", "chi", "lifespan", "ipr", "r_hat", "converged")
_OUTBREAK = ("runs", "t_max", "mean_duration", "survival", "mean_active", "endemic", "final_size")
_EFFORT = ("t_relax", "t_avg", "events", "seconds", "absorptions", "autocorrelation_time")
_MIXING = ("converged", "engine", "chains", "r_hat", "slow_time")
_FIT = ("method", "quantity", "form", "exponent", "lambda_c", "chi_square", "dof", "p_value")
_CRITICAL = ("method", "lambda_c", "nu", "beta_over_nu", "z", "moment_ratio", "collapse", "quality")
_SHOWN = {"fits": _FIT, "critical": (*_CRITICAL, "vertices")}
_FIRST = ("critical", SIDE_CRITICAL, "fits", SIDE_FITS, "bistable", "peaks")
_TITLES = dict.fromkeys((SIDE_CRITICAL, SIDE_FITS), "Exponents in terms of the lattice's side")
_FEW_POINTS = 20
_PARAMETERS = (
    *("lambda", "grains", "mu", "eta", "alpha"),
    *("theta", "group_gain", "group_lambda", "nu"),
)
_FIRST_LABELS = 5


def only_point(results: Results) -> Point | None:
    return results.points[0] if results.command == "run" and results.points else None


def layer_rows(point: Point) -> list[Row]:
    columns = (point.network.layer_names, point["layer_share"], point["layer_share_err"])
    names = ("layer", "share", "share_err")
    return [dict(zip(names, row, strict=True)) for row in zip(*plain(columns), strict=True)]


def report(results: Results, all_points: bool, how_to_see_all: str) -> Iterator[Block]:
    """A study was run for its peaks and fits, so its points come last, and only if they are few."""
    if point := only_point(results):
        yield from _point(point)
    elif results.command == OUTBREAK:
        yield from _outbreaks(results)
    else:
        yield from _heading(results)
        yield from _tables(results)
        if all_points or len(results.points) <= _FEW_POINTS:
            yield from _curve(results)
        else:
            yield f"\n{how_to_see_all} for the table of all {len(results.points)} points."
    if not results.finished:
        yield (
            f"Unfinished qsim {results.command}: {len(results.points)} finished, "
            f"{len(results.checkpoints)} in progress. The same command resumes it."
        )
        if results.checkpoints:
            yield grid_of(results.checkpoints)


def _outbreaks(results: Results) -> Iterator[Block]:
    yield from _heading(results)
    if results.peaks:
        yield Heading("Peaks of the mean duration")
        yield grid_of(results.peaks, [name for name in results.peaks[0] if name != "method"])
    if not (rows := results.rows):
        return
    yield Heading("Outbreaks, with the survival and the infected at the time t_max")
    for row in (row for row in rows if row["mean_duration_is_lower_bound"]):
        row["mean_duration"], row["mean_duration_err"] = f"over {row['mean_duration']:.3g}", None
    samples = ("sample",) if any(row["sample"] for row in rows) else ()
    yield grid_of(rows, (*_varied(results), *samples, "lambda", *_OUTBREAK))


def _tables(results: Results) -> Iterator[Block]:
    varied, side = _varied(results), side_tables(results)
    tables = results.tables | side
    for name in dict.fromkeys([*(own for own in _FIRST if own in tables), *tables]):
        rows = tables[name]
        yield Heading(
            f"{_TITLES.get(name, printable(name).capitalize())}" + ("" if rows else ": none")
        )
        if rows:
            yield grid_of(rows, (*varied, *_SHOWN[name]) if name in _SHOWN else None)
        if rows and name == "fits":
            yield Heading("Local slopes, between successive sizes")
            yield grid_of(rows, (*varied, "method", "quantity", "local_slopes"))
    if regions := [_region(peak, varied) for peak in results.peaks if peak.get("region")]:
        yield Heading("Regions that awaken")
        yield grid_of(regions)


def _varied(results: Results) -> tuple[str, ...]:
    return (results.varied,) if results.varied else ()


def _region(peak: Row, varied: tuple[str, ...]) -> Row:
    region = peak["region"]
    labels = ", ".join(map(str, region["vertices"][:_FIRST_LABELS]))
    return {
        **{name: peak[name] for name in (*varied, "method", "lambda")},
        "vertices": region["size"],
        "what": region["description"],
        "strongest": labels + ", ..." * (region["size"] > _FIRST_LABELS),
    }


def _point(point: Point) -> Iterator[Block]:
    row, network = point.summary, point.network
    rates = [f"{name} {row[name]:.12g}" for name in _PARAMETERS if name in row]
    observables = dict.fromkeys(("mean_active", "rho", *REPORTED, *census_columns(row)))
    layers = len(network.layer_names)
    size = f"{network.vertices} vertices" + (f" in {layers} layers" if layers > 1 else "")
    model = row["model"].upper() if row["model"] in MODELS else printable(row["model"])
    yield (f"{model} on {printable(network.source)} ({size})")
    yield (f"method {row['method']}, {', '.join(rates)}, seed {row['seed']}\n")
    rows = [row]
    if lower := point.lower_branch:
        yield ("Bistable: the chains from a high and a low start stayed apart.\n")
        rows = [lower.summary, row]
    told = ("branch", "lasted") if row.get("branch") else ()
    yield Grid(
        [
            *((name, *(cell(own[name]) for own in rows)) for name in told),
            *(
                (name, *(with_error(own[name], own[f"{name}_err"]) for own in rows))
                for name in observables
            ),
            ("",) * (1 + len(rows)),
            *((name, *(cell(own[name]) for own in rows)) for name in (*_MIXING, *_EFFORT)),
        ]
    )
    yield from _about_lifespan(point)
    if layers > 1:
        yield Heading("Activity by layer")
        yield grid_of(layer_rows(point))
    if vertices := point.most_active(5):
        yield Heading("Most active vertices")
        yield grid_of(vertices)


def _about_lifespan(point: Point) -> Iterator[Block]:
    row = point.summary
    if time := row.get("time_to_ignite"):
        yield f"\nThe lower branch ignites after {with_error(time, row['time_to_ignite_err'])}."
    if row["lifespan_high"]:
        ends = f"{row['lifespan_low']:.4g} and {row['lifespan_high']:.4g}"
        yield f"\nThe lifespan lies between {ends}, with 95% confidence."
    elif row["lifespan_low"]:
        advice = "" if row.get("lifespan_precision") else " --lifespan-precision measures it."
        yield f"\nThe lifespan is over {row['lifespan_low']:.3g}, with 95% confidence.{advice}"
    yield from _about_restarts([row])


def _about_restarts(rows: list[Row]) -> Iterator[Block]:
    differing = [row for row in rows if row["lifespan"] and row["lifespan_is_qs"] is False]
    if methods := " and ".join(dict.fromkeys(row["method"] for row in differing)):
        yield (
            f"The lifespan under {methods} is the time between restarts. It differs from the "
            f"quasistationary lifespan{' at some rates' * (len(differing) < len(rows))}, which "
            "--method sqs gives."
        )


def _heading(results: Results) -> Iterator[Block]:
    for first in results.points[:1]:
        model = first["model"].upper() if first["model"] in MODELS else printable(first["model"])
        yield (f"{model}, {len(results.points)} points, seed {first['seed']}")


def _curve(results: Results) -> Iterator[Block]:
    if not (rows := results.rows):
        return
    yield Heading("Points")
    samples = ("sample",) if any(row["sample"] for row in rows) else ()
    branch = ("branch", "lasted") if any(row.get("branch") for row in rows) else ()
    each = [own.summary for point in results.points for own in (point.lower_branch, point) if own]
    strains = [name for name in census_columns(*rows) if name.startswith("strain_")]
    place = (*_varied(results), "size", *samples, *_CURVE[:2], *branch)
    yield grid_of(each, (*place, _CURVE[2], *strains, *_CURVE[3:6], "time_to_ignite", *_CURVE[6:]))
    yield from _about_restarts(rows)
