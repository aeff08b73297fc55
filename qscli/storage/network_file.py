"""The saved network: the arrays of a Network in HDF5, stored plainly so they load at disk speed.

Attributes: `format`, `format_version` and `qsim_version`; from version 2 also `directed`, `groups`,
and `factors`, which lists those present. Each dataset has the attribute `crc32` of its bytes.

    indptr, indices               uint32, int32   the rows of `Network`
    group_indptr, group_members   uint32, int32   `Groups`, in place of those two
    weights                       float32         beside `indices`, or one for each group
    healing, susceptibility, infectivity   float64   beside `labels`
    labels                        int32 or int64; or UTF-8 end to end, cut at `labels_ends`
    layer_names, layer_names_ends the same for the layers
    origin                        the command that made it, in UTF-8
"""

import zlib
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from qscli._core import adjacency
from qscli._version import __version__
from qscli.errors import InputError
from qscli.networks import schedule as schedules
from qscli.networks.groups import check_memberships, find_flaw, group_weights, network_of_groups
from qscli.networks.limits import check_size
from qscli.networks.weights import in_range
from qscli.storage.atomic import replacing
from qscli.types.network import Groups, Labels, Network, Schedule, VertexRates

FORMAT = "qsim network"
FORMAT_VERSION = 2  # a plain network is written as version 1, which older releases read

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SCHEDULE = {
    **dict.fromkeys(("schedule_starts", "schedule_lengths", "schedule_times"), np.float64),
    **{"schedule_indptr": np.int64, "schedule_pairs": np.int32, "schedule_weights": np.float32},
}
_SLAB = 2**22  # items moved at a time, so that Ctrl-C is heard


class _Damaged(Exception):
    """The file claims to be a saved network, and is not a sound one."""


def is_hdf5(path: Path) -> bool:
    try:
        if not path.is_file():  # looking into a pipe would consume it
            return False
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except (OSError, ValueError):
        return False


def is_network_file(path: Path) -> bool:
    """Whether it claims to be a saved network, sound or not."""
    from qscli.storage.hdf5 import open_file

    if not is_hdf5(path):
        return False
    try:
        with open_file(path) as file:
            return _claims_format(file)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return False


def write_network_file(path: str | Path, network: Network, origin: str = "") -> None:
    """`origin` records how the network was made."""
    import h5py

    arrays: dict[str, NDArray[Any]] = {"indptr": network.indptr, "indices": network.indices}
    if network.groups:  # the rows follow from them
        arrays = {"group_indptr": network.groups.indptr, "group_members": network.groups.members}
    arrays |= network.factors | network.timed
    if network.groups and network.weights is not None:
        arrays["weights"] = group_weights(network)
    arrays |= _packed("layer_names", network.layer_names)
    if network.labels.dtype.kind == "i":
        arrays["labels"] = network.labels
    else:
        arrays |= _packed("labels", network.labels.tolist())
    arrays["origin"] = np.frombuffer(origin.encode(errors="replace"), np.uint8)
    # Through a Python file, a full disk is a plain OSError. From 1.8 on, HDF5 checksums its own
    # metadata, though not strings of variable length: hence there are none.
    with (
        replacing(path) as temporary,
        temporary.open("w+b") as stream,
        h5py.File(stream, "w", libver=("v108", "v108")) as file,
    ):
        file.attrs["format"] = np.bytes_(FORMAT)
        file.attrs["format_version"] = 1 if network.is_plain else FORMAT_VERSION
        if not network.is_plain:
            file.attrs["directed"] = int(network.directed)
            file.attrs["factors"] = np.bytes_(
                " ".join([*network.factors, *network.timed]) or "none"
            )
            file.attrs["groups"] = int(network.groups is not None)
        file.attrs["qsim_version"] = np.bytes_(__version__)
        for name, array in arrays.items():
            dataset = file.create_dataset(name, array.shape, array.dtype)
            checksum = 0
            for start in range(0, len(array), _SLAB):
                slab = np.ascontiguousarray(array[start : start + _SLAB])
                dataset[start : start + _SLAB] = slab
                checksum = zlib.crc32(slab.data, checksum)
            dataset.attrs["crc32"] = np.uint32(checksum)


def read_network_file(path: str | Path) -> Network:
    """Load a saved network, checking all that the kernel takes on trust."""
    from qscli.storage.hdf5 import open_file

    try:
        with open_file(path) as file:
            _check_format(file, path)
            return _read_network(file, path)
    except InputError:
        raise
    except (_Damaged, OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        reason = error if isinstance(error, _Damaged) else "it is cut short or unreadable"
        raise InputError(
            f"{path} is damaged: {reason}; copy it again, or remake it with qsim network save"
        ) from error


def _claims_format(file: Any) -> bool:
    return "format" in file.attrs and np.array_equal(file.attrs["format"], FORMAT.encode())


def _check_format(file: Any, path: str | Path) -> None:
    if not _claims_format(file):
        kind = "holds results" if "summary" in file else "is an HDF5 file"
        raise InputError(
            f"{path} {kind}, not a saved network; give a file written by qsim network save"
        )
    version = int(file.attrs["format_version"])
    if not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path} is a saved network of format version {version}, and this qsim reads "
            f"up to version {FORMAT_VERSION}; upgrade qsim"
        )


def _read_network(file: Any, path: str | Path) -> Network:
    directed, groups, factors = False, False, []
    if int(file.attrs["format_version"]) > 1:
        directed = bool(int(file.attrs["directed"]))
        factors = [own for own in bytes(file.attrs["factors"]).decode().split() if own != "none"]
        groups = bool(int(file.attrs.get("groups", 0)))
    timed = [name for name in factors if name in _SCHEDULE]
    factors = [name for name in factors if name not in timed]
    if not set(factors) <= {"weights", *VertexRates._fields}:
        raise _Damaged("it lists factors of an unknown kind")
    if groups and directed:
        raise _Damaged("it has groups beside directions")
    if groups:
        return _read_groups(file, path, factors)
    memory = sum(file[name].nbytes for name in ("indptr", "indices", "labels", *factors))
    check_size(str(path), file["indptr"].size - 1, file["indices"].size / 2, memory)
    names = tuple(_unpacked(file, "layer_names"))
    labels = _read_labels(file)
    indptr = _read_array(file, "indptr", np.uint32)
    if len(indptr) < 2 or len(indptr) != len(names) * len(labels) + 1:
        raise _Damaged("its rows do not match its labels and layers")
    indices = _read_array(file, "indices", np.int32)
    weights = _read_array(file, "weights", np.float32) if "weights" in factors else None
    bits = None if weights is None else weights.view(np.uint32)
    if flaw := adjacency.find_flaw(indptr, indices, len(labels), directed, bits):
        raise _Damaged(flaw)
    _check_weights(weights)
    rates = _vertex_rates(file, factors, len(labels))
    schedule = None
    if timed:
        schedule = Schedule.of({name: _read_array(file, name, _SCHEDULE[name]) for name in timed})
        if flaw := schedules.find_flaw(schedule, len(labels)):
            raise _Damaged(flaw)
    return Network(indptr, indices, labels, names, weights, directed, rates, schedule=schedule)


def _check_weights(weights: NDArray[np.float32] | None) -> None:
    if weights is not None and not in_range(weights).all():
        raise _Damaged("a weight is out of range")


def _vertex_rates(file: Any, factors: list[str], vertices: int) -> VertexRates:
    names = (name for name in factors if name != "weights")
    return VertexRates(**{name: _read_rates(file, name, vertices) for name in names})


def _read_groups(file: Any, path: str | Path, factors: list[str]) -> Network:
    check_memberships(str(path), file["labels"].size, file["group_members"].size)
    names, labels = tuple(_unpacked(file, "layer_names")), _read_labels(file)
    check_memberships(str(path), len(names) * len(labels), file["group_members"].size)
    groups = Groups(
        _read_array(file, "group_indptr", np.uint32), _read_array(file, "group_members", np.int32)
    )
    if flaw := find_flaw(groups, len(labels), len(names)):
        raise _Damaged(flaw)
    weights = _read_array(file, "weights", np.float32) if "weights" in factors else None
    if weights is not None and len(weights) != len(groups.sizes):
        raise _Damaged("its weights do not match its groups")
    _check_weights(weights)
    rates = _vertex_rates(file, factors, len(labels))
    return network_of_groups(groups, weights, labels, names, rates)


def _read_labels(file: Any) -> Labels:
    if "labels_ends" in file:
        return np.array(_unpacked(file, "labels"), StringDType())
    return _read_array(file, "labels", np.int32, np.int64)


def _read_rates(file: Any, name: str, vertices: int) -> NDArray[np.float64]:
    factors = _read_array(file, name, np.float64)
    if len(factors) != vertices:
        raise _Damaged(f"{name} does not match its labels")
    if not (in_range(factors) | (factors == 0) & (name != "healing")).all():
        raise _Damaged(f"a factor of {name} is out of range")
    if name == "susceptibility" and not factors.any():
        raise _Damaged("every vertex is immunized")
    return factors


def _read_array(file: Any, name: str, *kinds: type) -> NDArray[Any]:
    dataset = file[name]
    if dataset.ndim != 1 or dataset.dtype not in kinds:
        raise _Damaged(f"{name} has the wrong type or shape")
    if dataset.external or dataset.nbytes > file.id.get_filesize():
        raise _Damaged(f"{name} is not stored in it in full")
    array = np.empty(dataset.shape, dataset.dtype)
    checksum = 0
    for start in range(0, len(array), _SLAB):
        slab = slice(start, min(start + _SLAB, len(array)))
        dataset.read_direct(array, slab, slab)
        checksum = zlib.crc32(array[slab].data, checksum)
    if checksum != int(dataset.attrs["crc32"]):
        raise _Damaged(f"{name} fails its checksum")
    return array


def _packed(name: str, texts: Sequence[str]) -> dict[str, NDArray[Any]]:
    encoded = [text.encode() for text in texts]
    return {
        name: np.frombuffer(b"".join(encoded), np.uint8),
        f"{name}_ends": np.cumsum([len(text) for text in encoded], dtype=np.int64),
    }


def _unpacked(file: Any, name: str) -> list[str]:
    joined = _read_array(file, name, np.uint8).tobytes()
    bounds = np.concatenate([[0], _read_array(file, f"{name}_ends", np.int64)])
    if np.any(np.diff(bounds) < 0) or bounds[-1] != len(joined):
        raise _Damaged(f"{name}_ends does not divide {name}")
    return [joined[start:end].decode() for start, end in pairwise(bounds.tolist())]
