"""Finished sweeps as the points of one finite-size study."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from qscli.analysis.fits import require_sizes
from qscli.config.resolve import stored_spec
from qscli.config.sources import is_generated, parse_recipe
from qscli.config.spec import Spec
from qscli.errors import InputError
from qscli.storage.loading import load
from qscli.storage.store import FileStore, Store
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.results import NetworkRecord, Point, Results, Row

_PHYSICS = ("model", "mu", "eta", "eta-ratio", "alpha")


def gather(spec: Spec) -> list[Point]:
    """The points that `spec` selects, with their networks numbered anew by size and sample.

    A network that several files share is one sample, whose curve has the points of them all.
    """
    if len(spec.lambdas) > 1:
        raise InputError("--lambda takes one rate with finished sweeps; give one, or leave it out")
    networks: dict[str, NetworkRecord] = {}
    samples: Counter[int] = Counter()
    points: dict[PointKey, Point] = {}
    first: tuple[Path, Spec] | None = None
    for path in spec.sweeps:
        results = load(path)
        if not results.finished:
            raise InputError(f"{path} is unfinished; give its qsim {results.command} command again")
        made = stored_spec(results.command, results.config, str(path))
        first = first or (path, made)
        _check_alike(*first, path, made)
        for point in _selected(results, spec, path):
            checksum = point.network.checksum
            if checksum not in networks:
                size = _nominal_size(point.network, made)
                networks[checksum] = replace(point.network, key=NetworkKey(samples[size], size))
                samples[size] += 1
            network = networks[checksum]
            point = replace(point, summary=point.summary | network.key._asdict(), network=network)
            points[point.key] = min(points.get(point.key, point), point, key=_uncertainty)
    require_sizes(list(samples), "the sweep files")
    return list(points.values())


def combined(spec: Spec, points: list[Point], tables: dict[str, list[Row]]) -> Results:
    """One result that stands alone, written if `spec` has an output."""
    with closing(FileStore(spec, spec.output) if spec.output else Store(spec)) as store:
        if _contents(store.points.values()) != _contents(points):
            store.begin()
        store.points = {point.key: point for point in points}
        store.networks = {point.network.key: point.network for point in points}
        return store.finish(tables, ())


def _contents(points: Iterable[Point]) -> dict[PointKey, object]:
    return {point.key: (point.network.checksum, point["events"], point["chi"]) for point in points}


def _check_alike(first_path: Path, first: Spec, path: Path, made: Spec) -> None:
    expected, found = first.settings(), made.settings()
    for key in _PHYSICS:
        if expected.get(key) != found.get(key):
            raise InputError(
                f"{path} has {key} {found.get(key, 'not given')} but {first_path} has "
                f"{expected.get(key, 'not given')}; fit sweeps of one process at a time"
            )


def _selected(results: Results, spec: Spec, path: Path) -> list[Point]:
    points = results.points
    if spec.given("method"):
        points = [point for point in points if point["method"] in spec.methods]
        if not points:
            raise InputError(f"{path} has no point of --method {','.join(spec.methods)}; drop it")
    if spec.lambdas:
        points = [point for point in points if point["lambda"] == spec.lambdas[0]]
        if not points:
            raise InputError(
                f"{path} has no point at --lambda {spec.lambdas[0]:.12g}; add it to that sweep"
            )
    return points


def _nominal_size(network: NetworkRecord, made: Spec) -> int:
    """The n given to a generator, so that samples whose largest components differ stay one size."""
    if network.key.size:
        return network.key.size
    if all(map(is_generated, made.sources)):
        return int(parse_recipe(made.sources[0]).settings["n"] or network.vertices)
    return network.vertices


def _uncertainty(point: Point) -> tuple[bool, float]:
    return not point["converged"], point["chi_err"] or float("inf")
