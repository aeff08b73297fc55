"""The study of `qsim fss`: how one peak, the values at one rate, or a critical point scale with the
size of the network."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from qscli.analysis import fits
from qscli.analysis.curve import AT_PEAK, Curve
from qscli.analysis.peaks import choose, find_peaks
from qscli.config import varying
from qscli.config.sources import with_size
from qscli.config.spec import Spec
from qscli.errors import InputError, QsimError
from qscli.studies import sweep_files
from qscli.studies.critical import biases, critical_tables, short_memory
from qscli.studies.critical_search import CriticalSearch
from qscli.studies.explore import Explorer, exploring
from qscli.studies.regions import Regions
from qscli.studies.sweep import (
    Tables,
    bistable_table,
    hidden_peak_rows,
    over_variants,
    peak_row,
    peak_rows,
)
from qscli.terminal import warn
from qscli.types.keys import NetworkKey
from qscli.types.models import is_sandpile
from qscli.types.results import Point, Results, Row, by_variant, plain


def fss(spec: Spec) -> Results:
    """Simulate the sizes that `spec` describes, or load finished sweeps, and fit their scaling.

    It is an error if no fit at all can be made. Any other fit that is missing gets a warning.
    """
    if spec.sweeps:
        points, origins = sweep_files.gather(spec)
        _warn_of_biases({point["method"] for point in points}, origins.sources)
        regions = Regions(origins.network_of)
        tables, shortfalls = _analyse(points, spec, regions)
        if not (spec.critical or tables["fits"] or "bistable" in tables):
            raise InputError(shortfalls[0])
        memory = origins.memory
        results = sweep_files.combined(spec, points, plain(tables), regions.members)
    else:
        _check(spec)
        with exploring(spec) as explorer:
            _warn_of_biases(spec.methods, spec.sources)
            if (finished := explorer.finished()) and (
                finished.fits or finished.critical or finished.bistable
            ):
                return finished
            # The fits are those of the configuration that the file will hold.
            explorer.spec = explorer.widened
            _check(explorer.spec)
            regions = Regions(lambda record: explorer.network(record.key))
            tables, shortfalls = _analyse_each(_explore(explorer), explorer.spec, regions)
            chosen = spec.chooses_precision and not spec.given("p-rep")
            each = (varying.at(spec, variant) for variant in varying.variants_of(spec))
            memory = math.inf if chosen else min(varied.n_conf / varied.p_rep for varied in each)
            results = explorer.finish(regions.members, **tables)
        if not (spec.critical or results.fits or results.bistable or results.failures):
            raise QsimError(
                shortfalls[0] + (f" ({spec.output} keeps the points)" * bool(spec.output))
            )
    for variant, subset in by_variant(results.points).items():
        rows = [
            row for row in tables.get("critical", []) if results.curve_of(row).variant == variant
        ]
        shortfalls += short_memory(subset, rows, memory)
    for shortfall in shortfalls:
        warn(shortfall)
    return results


def _warn_of_biases(methods: Iterable[str], sources: Iterable[Any]) -> None:
    for message in biases(sorted(methods), sources):
        warn(message)


def _explore(explorer: Explorer) -> list[Point]:
    """Simulate the points that the fits need, and return them."""
    spec = explorer.spec
    if not spec.critical or spec.lambdas:
        return explorer.explore(spec.peak)
    for variant in varying.variants_of(spec):
        for method in spec.methods:
            CriticalSearch(explorer, method, variant).run()
    # Whatever else the output holds counts too.
    return list(explorer.run(point.key for point in explorer.results().points).values())


def _check(spec: Spec) -> None:
    """Refuse sizes or rates from which no fit could be made, before anything is simulated."""
    fits.require_sizes(spec.sizes, "--sizes")
    if spec.critical and 0 < len(spec.lambdas) < 3:
        raise InputError(
            "--lambda: a collapse needs three or more rates; add some, or leave it out"
        )
    if spec.critical and not spec.lambdas and is_sandpile(spec.model) and "rat" in spec.methods:
        raise InputError(
            "--critical cannot choose densities under rat, which gathers the grains into a heap; "
            "give --lambda round the threshold, or use --method sqs"
        )
    if len(spec.lambdas) == 2:
        raise InputError(
            "--lambda: two rates, counting any in the output, cannot show a peak; give one rate, "
            "or three or more"
        )
    for size in spec.sizes:  # an impossible size must not wait for the smaller ones
        for source in spec.sources:
            with_size(source, size)


def _analyse_each(points: list[Point], spec: Spec, regions: Regions) -> tuple[Tables, list[str]]:
    """Analyse each value of --vary as `_analyse` does, and join the tables and the warnings."""
    shortfalls: list[str] = []

    def analyse(subset: list[Point]) -> Tables:
        tables, missing = _analyse(subset, spec, regions)
        shortfalls.extend(
            f"at {subset[0].variant}, " * bool(spec.vary) + words for words in missing
        )
        return tables

    return over_variants(points, analyse), shortfalls


def _analyse(
    points: list[Point], spec: Spec, regions: Regions
) -> tuple[dict[str, list[Row]], list[str]]:
    """Return the tables for one value of --vary, and a warning for whatever they lack."""
    if spec.critical:
        return critical_tables(points), []
    which, rates = spec.peak, {point["lambda"] for point in points}
    if len(spec.lambdas) == 1 and "grains" in points[0].summary:
        rates = set(spec.lambdas)
    at_peak = len(rates) > 1
    names = ("lambda", *AT_PEAK) if at_peak else AT_PEAK
    tables: dict[str, list[Row]] = {"peaks": [], "scaling": [], "fits": []}
    shortfalls, unresolved = [], []
    for method in sorted({point["method"] for point in points}):
        curves: dict[NetworkKey, list[Point]] = {}
        for point in sorted(points, key=lambda point: point.key.order):
            if point["method"] == method:
                curves.setdefault(point.network.key, []).append(point)
        found, missed = [], []
        for key, curve in curves.items():
            if at_peak and (ranges := bistable_table([curve])):
                tables.setdefault("bistable", []).extend(ranges["bistable"])
                continue
            row = {"method": method, "size": key.size, "sample": key.sample}
            row["vertices"] = curve[0].network.vertices
            if not at_peak:
                found.append(_at_rate(curve, min(rates)) | row)
                continue
            chi = Curve.of_points(curve)
            peaks = find_peaks(chi)
            unresolved += [
                f"{method} at size {key.size} has an unresolved peak between lambda "
                f"{hidden['lambda_min']:.6g} and {hidden['lambda_max']:.6g}, which --peak ignores"
                for hidden in hidden_peak_rows(curve, chi, peaks)
            ]
            if peak := choose(peaks, which):
                values = peak_row(chi, peak)
                found.append(row | values | {"region": regions.of(curve, peak_rows(curve), values)})
            else:
                missed.append(str(key.size))
        if missed:
            shortfalls.append(
                f"the {which} peak of {method} is not seen within the range of {len(missed)} of "
                f"{len(curves)} curves (size {', '.join(dict.fromkeys(missed))}), which no fit "
                "can use; widen --lambda or lower --precision"
            )
        scaling = _over_samples(found, names, {} if at_peak else {"lambda": min(rates)})
        tables["peaks"] += found if at_peak else []
        tables["scaling"] += scaling
        for name in names:
            quantity = "lambda_peak" if name == "lambda" else name
            usable = [row for row in scaling if row[name] is not None]
            count = len({row["vertices"] for row in usable})
            if count >= fits.MIN_SIZES:
                tables["fits"].append({"method": method, "quantity": quantity} | _fit(usable, name))
            elif len(scaling) >= fits.MIN_SIZES or not (missed or "bistable" in tables):
                shortfalls.append(
                    f"no fit of {quantity} for {method}: it was measured at {count} sizes and a "
                    f"fit needs {fits.MIN_SIZES}; add sizes or lower --precision"
                )
    return tables, shortfalls + unresolved


def _at_rate(curve: list[Point], rate: float) -> Row:
    """Return the values at one rate. A sandpile has only whole numbers of grains, so its values are
    interpolated geometrically between the densities on either side."""
    if len(curve) == 1:
        return curve[0].summary
    below, above = curve
    share = (rate - below["lambda"]) / (above["lambda"] - below["lambda"])
    row: Row = {}
    for name in AT_PEAK:
        row[name] = row[f"{name}_err"] = None
        if all(point[name] and point[f"{name}_err"] is not None for point in curve):
            low, high = (point[f"{name}_err"] / point[name] for point in curve)
            row[name] = value = below[name] ** (1 - share) * above[name] ** share
            row[f"{name}_err"] = value * math.hypot((1 - share) * low, share * high)
    return row


def _over_samples(rows: list[Row], names: Sequence[str], fixed: Row) -> list[Row]:
    """Return a row for each size, with the means over its samples.

    A quantity that one sample lacks gets no mean, because the mean of the others would be biased.
    """
    sizes: dict[int, list[Row]] = {}
    for row in rows:
        sizes.setdefault(row["size"], []).append(row)
    means = {
        size: {
            "method": group[0]["method"],
            "size": size,
            "vertices": round(np.mean([row["vertices"] for row in group])),
            "samples": len(group),
            **fixed,
            **{column: None for name in names for column in (name, f"{name}_err")},
        }
        for size, group in sizes.items()
    }
    for name in names:
        complete = {
            size: ([row[name] for row in group], [row[f"{name}_err"] for row in group])
            for size, group in sizes.items()
            if all(row[name] and row[f"{name}_err"] is not None for row in group)
        }
        if complete:
            values, errors = fits.sample_means(list(complete.values()))
            for size, value, error in zip(complete, values, errors, strict=True):
                means[size] |= {name: float(value), f"{name}_err": float(error)}
    return list(means.values())


def _fit(rows: list[Row], name: str) -> Row:
    """Fit a quantity against the number of vertices that were simulated, which is below the
    generator's n if only the largest component was kept."""
    by_vertices = {row["vertices"]: row for row in rows}
    rows = [by_vertices[vertices] for vertices in sorted(by_vertices)]
    columns = ("vertices", name, f"{name}_err")
    data = [np.array([row[column] for row in rows], dtype=float) for column in columns]
    fit, other = (
        fits.fit_threshold(*data) if name == "lambda" else (fits.fit_power_law(*data), None)
    )
    slopes, slope_errors = fits.local_slopes(*data)
    return {
        **asdict(fit),
        "p_value": fit.p_value,
        "vertices": sorted(by_vertices),
        "local_slopes": slopes,
        "local_slopes_err": slope_errors,
        "alternative": other and asdict(other) | {"p_value": other.p_value},
    }
