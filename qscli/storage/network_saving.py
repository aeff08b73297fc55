"""Write a network as HDF5 or as text, whichever the file's name asks for."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.build import build_network, edge_weights, edges_of, layer_rows
from qscli.networks.groups import build_groups, group_weights
from qscli.networks.labels import label_order, narrowed
from qscli.networks.readers import read_network
from qscli.storage.atomic import check_writable, replacing
from qscli.storage.group_texts import group_lines, hif_lines
from qscli.storage.network_file import write_network_file
from qscli.terminal import is_formula
from qscli.types.network import Network

_HDF5 = (".h5", ".hdf5", ".hdf")
_HIF = (".json", ".hif")
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_OTHER_FORMATS = re.compile(
    r"\.(adj(list)?|dl|dot|gexf|gml|graphml|lgl|mpx|mtx|net|np[yz]|paj|sif|tar|xlsx?|xml|zip|zst)"
)
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    # Without a name or a time in its header, one network gives one file.
    ".gz": lambda file: gzip.GzipFile("", "wb", 4, file, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb", preset=1),
}
_BARE = re.compile(r"[\w.+-]+")
_LINES_AT_ONCE = 2**16
_SURELY_EDGES = 10**6  # so many lines of two integers cannot pass for anything else


def check_destination(path: Path, force: bool) -> None:
    suffix, compression = _suffixes(path)
    if _OTHER_FORMATS.fullmatch(suffix) or (compression and suffix in _HDF5):
        raise InputError(
            f"cannot write {suffix}{compression} files; end the name in .h5, or for an edge list "
            "or groups in .txt, .csv or .tsv, to which .gz, .bz2 or .xz may be added"
        )
    check_writable(path)
    if path.exists() and not force:
        raise InputError(f"{path} exists; give --force to replace it, or name another file")


def save_network(path: Path, network: Network, origin: str = "") -> None:
    """The file reads back as the same network, or is not written. `origin` is one line."""
    suffix, compression = _suffixes(path)
    if suffix in _HDF5:
        write_network_file(path, network, origin)
        return
    if suffix == ".json" and not network.groups:
        raise InputError(
            "cannot write .json files of edges, only HIF for groups; end the name in .h5, or for "
            "an edge list in .txt, .csv or .tsv"
        )
    if network.vertex_rates.given():
        raise InputError(f"a text file such as {path} cannot hold vertex rates; save them as .h5")
    if network.groups and network.layers > 1:
        raise InputError(f"a text file such as {path} holds one layer of groups; save them as .h5")
    if network.groups and network.weights is not None and suffix not in _HIF:
        raise InputError(f"{path} cannot hold the weights of groups; save them as .json or .h5")
    if suffix in _DELIMITERS:
        _refuse_formulas(path, network)
    with replacing(path) as temporary:
        for text in _spellings(network, suffix, origin):
            with (
                temporary.open("wb") as file,
                _COMPRESSORS[compression](file) if compression else file as stream,
            ):
                stream.writelines(part.encode() for part in text)
            if _reads_back(temporary, network):
                return
        raise InputError(
            f"{path} would not read back with the same labels (as with empty ones, line ends, "
            "blanks round them, or 1.0 beside 2); save the network as .h5"
        )


def _suffixes(path: Path) -> tuple[str, str]:
    last = path.suffix.lower()
    return (Path(path.stem).suffix.lower(), last) if last in _COMPRESSORS else (last, "")


def _refuse_formulas(path: Path, network: Network) -> None:
    """An escape would change the label, so such a table is not written at all."""
    texts = [] if network.labels.dtype.kind == "i" else network.labels.tolist()
    for text in filter(is_formula, [*texts, *network.layer_names]):
        raise InputError(
            f"a spreadsheet opening {path} would run the label {text[:40]!r} as a formula; "
            "save the network as .txt or .h5"
        )


def _spellings(network: Network, suffix: str, origin: str) -> Iterator[Iterator[str]]:
    """The text in the form that most programs read, then in less ambiguous ones."""
    delimiter = _DELIMITERS.get(suffix)
    if network.groups and suffix in _HIF:
        weights = None if network.weights is None else _spelled(group_weights(network))
        yield hif_lines(network.groups, network.labels, weights, origin)
        return
    if network.groups:
        for own in [delimiter] if delimiter else " \t":
            yield group_lines(
                network.groups, _quoted_labels(network), own, origin * (not delimiter)
            )
        return
    comment = f"# {origin}\n" if origin and not delimiter else ""
    comment += "# Directed\n" * (network.directed and not delimiter)
    weight = ["weight"] * (network.weights is not None)
    if not delimiter and network.layers == 1:
        yield _lines(network, f"{comment}{' '.join(['# source target', *weight])}\n", " ")
    delimiter = delimiter or "\t"
    # An edge between vertices called source and target would pass for a repeated header.
    for ends in (["source", "target"], ["from", "to"]):
        header = delimiter.join(ends + weight + ["layer"] * (network.layers > 1))
        yield _lines(network, f"{comment}{header}\n", delimiter)


def _lines(network: Network, head: str, delimiter: str) -> Iterator[str]:
    yield head
    labels = _quoted_labels(network)
    # A self-loop declares a vertex or a layer that has no edge, and is dropped on reading.
    joined = network.degree.sum(axis=0) > 0
    if network.directed:
        joined[network.indices] = True
    isolated = np.flatnonzero(~joined)
    for layer, name in enumerate(_layer_labels(network)):
        edges = edges_of(layer_rows(network, layer), network.directed)
        weights = edge_weights(network, layer)
        loops = isolated if layer == 0 else isolated[:0]
        if not len(edges) + len(loops):
            loops = np.arange(1)
        ending = delimiter + _quoted(name).replace("%", "%%") if network.layers > 1 else ""
        line = delimiter.join(["%s"] * (2 if weights is None else 3)) + f"{ending}\n"
        ones = None if weights is None else np.ones(len(loops), np.float32)
        for pairs, values in ((edges, weights), (np.column_stack([loops, loops]), ones)):
            for start in range(0, len(pairs), _LINES_AT_ONCE):
                own = slice(start, start + _LINES_AT_ONCE)
                batch = labels[pairs[own]]
                if values is not None:
                    batch = np.column_stack([batch.astype(object), _spelled(values[own])])
                yield line * len(batch) % tuple(batch.ravel().tolist())


def _spelled(weights: NDArray[np.float32]) -> NDArray[Any]:
    """With the fewest digits, unless rounding those twice on reading would give another weight."""
    texts = weights.astype(StringDType())
    lost = texts.astype(np.float64).astype(np.float32) != weights
    texts[lost] = weights[lost].astype(np.float64).astype(StringDType())
    return texts.astype(object)


def _layer_labels(network: Network) -> list[str]:
    """Layers are read in the order of their names, so names in another order give way."""
    order = label_order(narrowed(np.array(network.layer_names, StringDType())))
    if np.array_equal(order, np.arange(network.layers)):
        return list(network.layer_names)
    return [str(layer + 1) for layer in range(network.layers)]


def _quoted_labels(network: Network) -> NDArray[Any]:
    if network.labels.dtype.kind == "i":
        return network.labels
    return np.array([_quoted(label) for label in network.labels.tolist()], object)


def _quoted(text: str) -> str:
    return text if _BARE.fullmatch(text) else '"' + text.replace('"', '""') + '"'


def _reads_back(path: Path, network: Network) -> bool:
    if network.labels.dtype.kind == "i" and len(network.indices) > 2 * _SURELY_EDGES:
        return True
    try:
        weighted = network.weights is not None
        raw = read_network(path, weighted=weighted)
        if raw.memberships:
            copy = build_groups([raw], "all", weighted=weighted)
        else:
            copy = build_network([raw], "all", weighted=weighted, directed=network.directed)
    except InputError:
        return False
    return copy.checksum == network.checksum and copy.labels.tolist() == network.labels.tolist()
