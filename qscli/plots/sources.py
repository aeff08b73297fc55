"""What is drawn from: a result or a network, narrowed to the chosen methods and sample."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.plots.marks import Series
from qscli.storage.loading import load
from qscli.storage.network_file import is_hdf5, is_network_file, read_network_file
from qscli.storage.stored_network import network_of
from qscli.studies.regions import with_regions
from qscli.terminal import tell
from qscli.types.arrays import Arrays
from qscli.types.keys import CurveKey
from qscli.types.network import Network
from qscli.types.results import NetworkRecord, Point, Results, Row


class Degrees(Protocol):
    @property
    def vertices(self) -> int: ...
    @property
    def layer_names(self) -> tuple[str, ...]: ...
    @property
    def degree(self) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # for messages
    command: str  # "run", "sweep", "fss" or "network"
    networks: Sequence[Degrees]  # one of each size
    points: Sequence[Point] = ()
    tables: dict[str, list[Row]] = field(default_factory=dict)
    finished: bool = True
    label: str = ""
    labelled: bool = False  # by the user, rather than after its file
    rates: tuple[float, ...] = ()  # of the points that are drawn one by one
    results: Results | None = None
    network_sources: tuple[str, ...] = ()  # where its network's files are now
    _rebuilt: dict[str, Network] = field(default_factory=dict)

    @classmethod
    def of(
        cls, results: Results, methods: Collection[str] = (), sample: int | None = None
    ) -> "Source":
        def wanted(row: Row) -> bool:
            in_sample = sample is None or row.get("sample", sample) == sample
            return in_sample and (not methods or "method" not in row or row["method"] in methods)

        by_size = {
            network.key.size: network
            for network in reversed(results.networks)
            if sample in (None, network.key.sample)
        }
        return cls(
            name=results.name,
            command=results.command,
            networks=list(reversed(by_size.values())),
            points=[point for point in results.points if wanted(point.summary)],
            tables={name: list(filter(wanted, rows)) for name, rows in results.tables.items()},
            finished=results.finished,
            results=results,
        )

    @property
    def regions(self) -> Sequence[Arrays]:
        return self.results.regions if self.results else ()

    def network_of(self, record: NetworkRecord) -> Network:
        assert self.results is not None
        if record.checksum not in self._rebuilt:
            self._rebuilt.clear()
            self._rebuilt[record.checksum] = network_of(record, self.results, self.network_sources)
        return self._rebuilt[record.checksum]

    def curves(self) -> dict[CurveKey, list[Point]]:
        """Each by rising rate."""
        found: dict[CurveKey, list[Point]] = {}
        for point in sorted(self.points, key=lambda point: point.key.order):
            found.setdefault(point.key.curve, []).append(point)
        return found

    def peaks(self, curve: CurveKey) -> list[Row]:
        """The curve's own: a mean over samples would lie on none of their curves."""
        rows = self.tables.get("sample_peaks", self.tables.get("peaks", []))
        return [row for row in rows if self.curve_of({"sample": curve.sample} | row) == curve]

    def curve_of(self, row: Row) -> CurveKey:
        assert self.results is not None
        return self.results.curve_of(row)

    def series(self, key: CurveKey, file: int) -> Series:
        return Series(key.method, file, self.label, key.size, variant=key.variant)

    def by_series(self, table: str, file: int) -> dict[Series, list[Row]]:
        """The rows of a table, for each method and each value of --vary."""
        found: dict[Series, list[Row]] = {}
        for row in self.tables.get(table, []):
            series = self.series(self.curve_of(row)._replace(size=None), file)
            found.setdefault(series, []).append(row)
        return found

    def chosen_points(self) -> list[Point]:
        """For each method and size, those of one sample nearest to `rates`, or to its peak."""
        chosen: dict[CurveKey, list[Point]] = {}
        for key, curve in self.curves().items():
            peaks = self.peaks(key) or [point.summary for point in curve]
            rates = self.rates or [max(peaks, key=lambda row: row["chi"] or 0)["lambda"]]
            chosen.setdefault(key._replace(sample=0), [_nearest(curve, rate) for rate in rates])
        return list(dict.fromkeys(point for points in chosen.values() for point in points))


def _nearest(curve: list[Point], rate: float) -> Point:
    return min(curve, key=lambda point: abs(point["lambda"] - rate))


def read_sources(
    paths: Sequence[Path],
    labels: Sequence[str] = (),
    methods: Collection[str] = (),
    sample: int | None = None,
    rates: tuple[float, ...] = (),
    any_network: bool = False,
) -> list[Source]:
    """With `any_network`, a file that is not HDF5 is read as a network."""
    if labels and len(labels) != len(paths):
        raise InputError(f"--label: give one for each of the {len(paths)} files, not {len(labels)}")
    labelled = bool(labels)
    if not labelled:
        distinct = len({path.stem for path in paths}) == len(paths)
        names = [path.stem if distinct else str(path) for path in paths]
        labels = names if len(paths) > 1 else [""]
    sources = [
        replace(
            _read(path, methods, sample, any_network), label=label, labelled=labelled, rates=rates
        )
        for path, label in zip(paths, labels, strict=True)
    ]
    check_chosen(sources, methods, sample)
    return sources


def check_chosen(sources: Sequence[Source], methods: Collection[str], sample: int | None) -> None:
    points = [point for source in sources for point in source.points]
    if sample is not None and not any(s.networks for s in sources if s.command != "network"):
        raise InputError(f"--sample {sample}: no file has that sample; they are numbered from 0")
    for method in methods:
        if all(point["method"] != method for point in points):
            raise InputError(f"--method {method}: no file has a finished point of it; remove it")


def _read(path: Path, methods: Collection[str], sample: int | None, any_network: bool) -> Source:
    if any_network and path.is_file() and not is_hdf5(path):
        from qscli.storage.network_loading import load_network

        return Source(str(path), "network", [load_network([path], notify=tell)])
    if is_network_file(path):
        return Source(str(path), "network", [read_network_file(path)])
    return Source.of(with_regions(load(path)), methods, sample)
