"""The tables of `qsim fss --critical`, and warnings about methods that bias the exponents."""

from collections.abc import Iterable, Iterator

from qscli.analysis.collapse import EXPONENTS, NoCollapse, collapse
from qscli.analysis.crossings import Size, crossings
from qscli.analysis.fits import MIN_SIZES
from qscli.config.sources import is_generated, parse_recipe
from qscli.types.point_spec import EVENTS
from qscli.types.results import Point, Row

# The generators whose networks have no spatial structure.
_WITHOUT_SPACE = ("ucm", "rrn", "er", "ba", "star", "complete", "hyper", "hyperpl")


def critical_tables(points: list[Point]) -> dict[str, list[Row]]:
    """Return the tables `crossings` and `critical`, for the points of one value of --vary.

    `crossings` has a row for each two successive sizes whose moment ratios cross. `critical` has a
    row for each method, with its data collapse or the reason why there is none.
    """
    tables: dict[str, list[Row]] = {"crossings": [], "critical": []}
    # SQS comes first, since the first is the answer where only one is given.
    for method in sorted({point["method"] for point in points}, key=lambda m: (m != "sqs", m)):
        groups: dict[int, list[Point]] = {}
        for point in points:
            if point["method"] == method:
                groups.setdefault(point["size"], []).append(point)
        sizes = [Size.of(groups[size]) for size in sorted(groups)]
        found = crossings(sizes)
        tables["crossings"] += [
            {
                "method": method,
                "smaller": round(crossing.smaller),
                "larger": round(crossing.larger),
                "lambda": crossing.rate,
                "lambda_err": crossing.rate_err,
                "moment_ratio": crossing.moment_ratio,
            }
            for crossing in filter(None, found)
        ]
        row: Row = {"method": method}
        row |= {column: None for name in EXPONENTS for column in (name, f"{name}_err")}
        row |= dict.fromkeys(("collapse", "quality", "misfit", "vertices", "shifts", "windows"))
        try:
            if len(sizes) < MIN_SIZES:
                raise NoCollapse(f"it has {len(sizes)} sizes, and needs {MIN_SIZES}")
            fit = collapse(sizes, found)
        except NoCollapse as reason:
            tables["critical"].append(row | {"collapse": False, "reason": str(reason)})
            continue
        row |= fit.values | {"collapse": True, "quality": fit.quality, "misfit": fit.misfit}
        row["vertices"] = [round(size.vertices) for size in fit.windows]
        row["windows"] = [size.rate[[0, -1]] for size in fit.windows]
        tables["critical"].append(row | {"shifts": fit.shifts, "reason": None})
    return tables


def biases(methods: Iterable[str], sources: Iterable[str]) -> Iterator[str]:
    """Yield a warning for each method that biases the exponents on the networks of these sources.
    docs/models.md has the reasons."""
    remedy = "use --method sqs for exponents"
    spatial = not all(
        is_generated(source) and parse_recipe(source).family in _WITHOUT_SPACE for source in sources
    )
    for method in methods:
        if method == "rat" and spatial:
            yield (
                "rat scatters its restarts, which on a lattice or another spatial network biases "
                f"the exponents of rho and the lifespan by several per cent or more; {remedy}"
            )
        elif method not in ("rat", "sqs"):
            yield (
                f"{method} restarts from one site, so its rho and lifespan scale with other "
                f"exponents than the quasistationary ones; {remedy}"
            )


def short_memory(points: list[Point], fits: list[Row], memory: float) -> Iterator[str]:
    """Yield a warning if the store of SQS, which remembers for the time `memory`, forgets within
    one lifespan of the largest size at the critical point."""
    known = [point for point in points if point["method"] == "sqs" and point["lifespan"]]
    for fit in fits:
        if fit["method"] == "sqs" and fit["collapse"] and known:
            point = min(known, key=lambda p: (-p["size"], abs(p["lambda"] - fit["lambda_c"])))
            if point["engine"] == EVENTS and point["lifespan"] > memory:
                yield (
                    f"at size {point['size']} the lifespan, {point['lifespan']:.2g}, exceeds the "
                    f"{memory:.2g} time units that the store of sqs remembers, which lowers rho "
                    f"and the lifespan; give --p-rep 10 times lower, or more"
                )
