"""The layout of a result file, as docs/files.md describes it."""

import json
from collections.abc import Mapping
from pathlib import Path

import h5py

from qscli import interrupts
from qscli._version import __version__
from qscli.errors import InputError
from qscli.storage.hdf5 import (
    StoredArrays,
    members,
    read_table,
    reading,
    write_array,
    write_table,
    writing,
)
from qscli.types.arrays import Arrays
from qscli.types.keys import NetworkKey, Variant
from qscli.types.outbreaks import OUTBREAK
from qscli.types.results import ADDED_COLUMNS, NetworkRecord, Point, Results, Row

FORMAT_VERSION = 5
_NOT_TABLES = ("summary", "networks", "points", "chains", "regions")


def write_header(file: h5py.File, command: str, config: str) -> None:
    file.attrs.update(
        format_version=FORMAT_VERSION, qsim_version=__version__, command=command, config=config
    )


def read_header(file: h5py.File, path: Path) -> tuple[str, str]:
    """The command and its configuration."""
    attributes = file.attrs
    if "qsim_version" in attributes and attributes.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{path} is from a newer qsim ({attributes['qsim_version']}, "
            f"format {attributes['format_version']}); upgrade qsim to read it"
        )
    if any(name not in attributes for name in ("format_version", "command", "config")):
        raise InputError(f"{path} is an HDF5 file but not a qsim result")
    return str(attributes["command"]), str(attributes["config"])


def completed(summary: Row, version: str) -> Row:
    """An older summary gets the columns of today. `version` is that of its writer."""
    if summary["method"] == OUTBREAK:
        return summary
    added = ADDED_COLUMNS | {"qsim_version": version}
    # Before format 3 every estimate was plain.
    added |= {name: summary[name.replace("_plain", "")] for name in added if "_plain" in name}
    return summary | {name: value for name, value in added.items() if name not in summary}


def _write_arrays(parent: h5py.Group, name: str, arrays: Arrays) -> h5py.Group:
    if isinstance(arrays, StoredArrays):
        with arrays.opened() as source:
            parent.copy(source, name, without_attrs=True)  # chunks stay compressed
        return parent[name]
    group = parent.create_group(name)
    for title, array in arrays.items():
        write_array(group, title, array)
    return group


def variant_attribute(variant: Variant | None) -> dict[str, str]:
    return {"variant": json.dumps(variant)} if variant else {}


def variant_of(group: h5py.Group) -> Variant | None:
    """Of a network, a point or a checkpoint."""
    return Variant.of(json.loads(group.attrs.get("variant", "null")))


def write_network(parent: h5py.Group, name: str, network: NetworkRecord) -> None:
    _write_arrays(parent, name, network.arrays).attrs.update(
        source=network.source,
        reading=network.reading,
        sample=network.key.sample,
        size=network.key.size or 0,
        seed=network.seed,
        checksum=network.checksum,
        labels_checksum=network.labels_checksum,
        layer_names=json.dumps(network.layer_names),
        **variant_attribute(network.key.variant),
    )


def read_network(group: h5py.Group, path: Path) -> NetworkRecord:
    attributes = group.attrs
    return NetworkRecord(
        key=NetworkKey(
            int(attributes["sample"]), int(attributes["size"]) or None, variant_of(group)
        ),
        source=attributes["source"],
        seed=int(attributes["seed"]),
        checksum=attributes["checksum"],
        labels_checksum=attributes["labels_checksum"],
        vertices=len(group["labels"]),
        layer_names=tuple(json.loads(attributes["layer_names"])),
        arrays=StoredArrays(path, group.name),
        reading=attributes.get("reading", ""),
    )


def write_point(file: h5py.File, name: str, point: Point, chains: str) -> None:
    _write_arrays(file, name, point.arrays).attrs.update(
        warnings="\n".join(point.warnings),
        max_events=point.max_events or 0,
        max_wall=point.max_wall or 0.0,
        precision=point.precision or 0.0,
        **variant_attribute(point.variant),
    )
    if point.chains is not None:
        _write_arrays(file, chains, point.chains)


def read_point(
    group: h5py.Group, path: Path, summary: Row, network: NetworkRecord, chains: str
) -> Point:
    return Point(
        summary=summary,
        arrays=StoredArrays(path, group.name),
        network=network,
        warnings=tuple(group.attrs["warnings"].splitlines()),
        max_events=int(group.attrs["max_events"]) or None,
        max_wall=float(group.attrs["max_wall"]) or None,
        precision=float(group.attrs.get("precision", 0)) or None,
        chains=StoredArrays(path, chains) if chains in group.file else None,
        variant=variant_of(group),
    )


def write_results(path: Path, draft: Path, results: Results) -> None:
    with writing(path, draft) as file:
        write_header(file, results.command, results.config)
        tables: Mapping[str, list[Row]] = {"summary": results.rows, **results.tables}
        for name, rows in tables.items():
            write_table(file, name, rows)
        networks, _ = file.create_group("networks"), file.create_group("points")
        for index, network in enumerate(results.networks):
            write_network(networks, str(index), network)
        for index, point in enumerate(results.points):
            interrupts.check()
            write_point(file, f"points/{index}", point, f"chains/{index}")
        for index, region in enumerate(results.regions):
            _write_arrays(file, f"regions/{index}", region)


def read_results(path: Path) -> Results:
    with reading(path) as file:
        command, config = read_header(file, path)
        networks = [
            read_network(file[f"networks/{index}"], path) for index in range(len(file["networks"]))
        ]
        points = []
        for index, row in enumerate(read_table(file["summary"])):
            network = networks[row.pop("network")]
            row = completed(row, str(file.attrs["qsim_version"]))
            points.append(
                read_point(file[f"points/{index}"], path, row, network, f"chains/{index}")
            )
        if len({point.key for point in points}) != len(file["points"]):
            raise ValueError("the summary does not match the points")
        tables = {name: read_table(file[name]) for name in members(file) if name not in _NOT_TABLES}
        count = len(file["regions"]) if "regions" in file else 0
    regions = [StoredArrays(path, f"regions/{index}") for index in range(count)]
    return Results(command, config, points, networks, tables, path, regions=regions)
