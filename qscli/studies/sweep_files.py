"""Combines the points of finished sweeps into one study of finite-size scaling."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from qscli.analysis.fits import require_sizes
from qscli.analysis.pooling import pooled
from qscli.config.families import FAMILIES
from qscli.config.resolve import stored_spec
from qscli.config.sources import is_generated, parse_recipe
from qscli.config.spec import METHOD_OF, Spec
from qscli.errors import InputError
from qscli.storage.loading import is_unfinished, load
from qscli.storage.store import FileStore, Store
from qscli.storage.stored_network import network_if_at_hand
from qscli.studies import plan
from qscli.terminal import warn
from qscli.types.arrays import Arrays
from qscli.types.densities import densities_round
from qscli.types.keys import NetworkKey, PointKey
from qscli.types.models import GROUP_OPTIONS, MODELS, is_sandpile
from qscli.types.network import Network
from qscli.types.results import NetworkRecord, Point, Results, Row

# The options that define the process. Sweeps that differ in one cannot be fitted together.
_PHYSICS = (
    "model",
    "mu",
    "eta",
    "eta-ratio",
    "alpha",
    "rat-history",
    "weighted",
    "directed",
    "immunize",
    *GROUP_OPTIONS,
)
# A difference in one of these options gets only a warning.
_NUMERICS = ("n-conf", "p-rep", "component", "vertex-rates")
# Keys of generators that may change with the size, so that they too get only a warning.
_MAY_FOLLOW_SIZE = {"kmax", "hub", "er p", "er m"}


class Origins:
    """What the sweep files record beyond their points: their networks and the memory of SQS."""

    def __init__(self) -> None:
        self.files: dict[str, Results] = {}  # by the checksum of a network in them
        self.sources: list[str] = []
        self.memory = math.inf  # the shortest time that a store of SQS remembers

    def network_of(self, record: NetworkRecord) -> Network | None:
        """Return the network of a record, or None if its file no longer leads to it."""
        return network_if_at_hand(record, self.files[record.checksum])


def gather(spec: Spec) -> tuple[list[Point], Origins]:
    """Load the points that `spec` selects, with their networks numbered anew by size and sample.

    A network that several files share is one sample, whose curve has the points of all those files.
    Independent simulations of one point are pooled.
    """
    if spec.critical and spec.lambdas:
        raise InputError("--lambda does not apply to a collapse of finished sweeps; remove it")
    if len(spec.lambdas) > 1:
        raise InputError("--lambda takes one rate with finished sweeps; give one, or leave it out")
    networks: dict[str, NetworkRecord] = {}
    origins = Origins()
    samples: Counter[int] = Counter()
    runs: dict[PointKey, dict[int, Point]] = {}  # by their seeds
    first: dict[str, tuple[Path, object]] = {}
    paths = [
        Path(str(path).removesuffix(".parts")) if path.is_dir() else path for path in spec.sweeps
    ]
    for path in paths:
        results = load(path)
        if not results.finished or results.being_replaced:
            raise InputError(
                f"{path} has unfinished work in {path.name}.parts; give its qsim {results.command} "
                "command again, or leave the file out"
            )
        made = stored_spec(results.command, results.config, str(path))
        if made.vary:
            raise InputError(
                f"{path} varies {made.vary.name}, and a fit of sweeps takes one value; use qsim "
                "fss with --sizes and --vary"
            )
        _check_alike(first, path, made, spec)
        origins.sources += made.sources
        if "sqs" in made.methods:
            origins.memory = min(origins.memory, made.n_conf / made.p_rep)
        for point in _selected(results, spec, path):
            checksum = point.network.checksum
            if checksum not in networks:
                size = _nominal_size(point.network, made)
                networks[checksum] = replace(point.network, key=NetworkKey(samples[size], size))
                samples[size] += 1
                origins.files[checksum] = results
            network = networks[checksum]
            place = {"sample": network.key.sample, "size": network.key.size}
            point = replace(point, summary=point.summary | place, network=network)
            by_seed, seed = runs.setdefault(point.key, {}), point["point_seed"]
            by_seed[seed] = min(by_seed.get(seed, point), point, key=_uncertainty)
    require_sizes(list(samples), "the sweep files")
    _tell_of_unfinished(paths, spec)
    return [
        pooled([by_seed[seed] for seed in sorted(by_seed)]) for by_seed in runs.values()
    ], origins


def _tell_of_unfinished(paths: list[Path], spec: Spec) -> None:
    """Warn of unfinished outputs beside the files, which a pattern such as sweep*.h5 misses."""
    found = [path for folder in {path.parent for path in paths} for path in folder.glob("*.parts")]
    outputs = [parts.with_suffix("") for parts in found if is_unfinished(parts.with_suffix(""))]
    if others := sorted(str(output) for output in outputs if output != spec.output):
        listed = ", ".join(others[:5]) + ", ..." * (len(others) > 5)
        warn(f"the fit leaves out the unfinished work beside these files: {listed}")


def combined(
    spec: Spec, points: list[Point], tables: dict[str, list[Row]], regions: list[Arrays]
) -> Results:
    """Return one result that holds all the points and tables, and write it if there is an
    output."""
    with closing(FileStore(spec, spec.output) if spec.output else Store(spec)) as store:
        if _contents(store.points.values()) == _contents(points) and (finished := store.finished()):
            return finished
        store.points = {point.key: replace(point, chains=None) for point in points}
        store.networks = {point.network.key: point.network for point in points}
        return store.finish(tables, regions)


def _contents(points: Iterable[Point]) -> dict[PointKey, object]:
    return {point.key: (point.network.checksum, point["events"], point["chi"]) for point in points}


def _check_alike(first: dict[str, tuple[Path, object]], path: Path, made: Spec, spec: Spec) -> None:
    """Refuse, or warn of, a sweep whose options `made` differ from those of the earlier files.

    `first` gathers the first value that was seen of each option, with the file that had it.
    """
    settings = made.settings() | {"model": made.model}
    methods = set(made.methods) & set(spec.methods if spec.given("method") else made.methods)
    traits = {
        key: settings.get(key, "not given")
        for key in _PHYSICS + _NUMERICS
        if key not in METHOD_OF or METHOD_OF[key] in methods
    }
    lenient = {*_NUMERICS, "network from"}
    traits["network from"] = "a generator" if all(map(is_generated, made.sources)) else "a file"
    for layer, recipe in enumerate(map(parse_recipe, filter(is_generated, made.sources)), 1):
        place = f" in layer {layer}" * (layer > 1)
        traits[f"the generator{place}"] = recipe.family
        for key in sorted(FAMILIES[recipe.family].keys.keys() - {"n", "seed"}):
            traits[key + place] = recipe.settings.get(key, "not given")
            if {key, f"{recipe.family} {key}"} & _MAY_FOLLOW_SIZE:
                lenient.add(key + place)
    for key, value in traits.items():
        first_path, expected = first.setdefault(key, (path, value))
        if value != expected:
            problem = f"{path} has {key} {value} but {first_path} has {expected}"
            if key not in lenient:
                raise InputError(f"{problem}; fit sweeps of one process and family at a time")
            warn(f"{problem}; they are fitted together all the same")


def _selected(results: Results, spec: Spec, path: Path) -> list[Point]:
    """Return the points of one file that --method and --lambda select."""
    points = results.points
    if spec.given("method"):
        points = [point for point in points if point["method"] in spec.methods]
        if not points:
            raise InputError(f"{path} has no point of --method {','.join(spec.methods)}; drop it")
    if spec.lambdas:
        points = _at_rate(points, spec.lambdas[0])
        if not points:
            raise InputError(
                f"{path} has no point at --lambda {spec.lambdas[0]:.12g}; add it to that sweep"
            )
    return points


def _at_rate(points: list[Point], rate: float) -> list[Point]:
    """Return the points at a rate. A sandpile needs the densities on both sides of it."""
    keys = {point.key for point in points}

    def serves(point: Point) -> bool:
        model = MODELS.get(point["model"]) if "grains" in point.summary else None
        rates = (
            densities_round(model, rate, point["vertices"])
            if model and is_sandpile(model)
            else [rate]
        )
        needed = {plan.point_key(point.key.curve, each) for each in rates}
        return point.key in needed and needed <= keys

    return list(filter(serves, points))


def _nominal_size(network: NetworkRecord, made: Spec) -> int:
    """Return the n that the generator was given, or else the number of vertices. Samples whose
    largest components differ then still count as one size."""
    if network.key.size:
        return network.key.size
    if all(map(is_generated, made.sources)):
        return int(parse_recipe(made.sources[0]).settings["n"] or network.vertices)
    return network.vertices


def _uncertainty(point: Point) -> tuple[bool, float]:
    return not point["converged"], point["chi_err"] or float("inf")
