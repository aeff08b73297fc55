"""Turn the names that a file gives its vertices and layers into labels and positions."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.errors import InputError
from qscli.networks.readers import limits
from qscli.networks.readers.messages import described, shown
from qscli.networks.readers.table import Cells, Table
from qscli.networks.weights import LineOf, weighed
from qscli.types.network import Labels, RawNetwork

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
# How NumPy, pandas, R and Fortran print whole numbers. 1e3 and 007 are not among them.
FLOAT = re.compile(r"-?(0|[1-9][0-9]*)(\.0+|,0|([.,][0-9]+)?[eED]\+[0-9]+)")
SERIAL = re.compile(r"n?[0-9]+(\.0)?")
# As networkx writes it. A zero wrapped in NumPy's type removes its edge only under --weighted.
WEIGHT_IN_DICTIONARY = re.compile(r"""['"]weight['"]: (?P<type>np\.\w+\()?(?P<value>[-+.\de]+)""")
SHEET_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!")
MISSING = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "<NA>", "\\N"}
MISSING.update(SHEET_ERRORS)


def missing_labels(labels: set[str]) -> set[str]:
    """NA is plainly a label among codes such as US and EU."""
    absent = labels & MISSING
    if len(absent - {""}) > len(labels - absent):
        return absent & {""}
    if "NA" in absent:
        codes = [label for label in labels - absent if label.isalpha() and label.isupper()]
        if 2 * len(codes) > len(labels - absent) and any(len(code) == 2 for code in codes):
            absent.remove("NA")
    return absent


def as_labels(names: Sequence[str]) -> Labels:
    if all(INTEGER.fullmatch(name) and abs(int(name)) < 2**63 for name in names):
        return np.array([int(name) for name in names], np.int64)
    return np.array(names, np.dtypes.StringDType())


def numbered(count: int, base: int = 1) -> Labels:
    return np.arange(base, base + count, dtype=np.int64)


def two_sided(rows: Labels, columns: Labels) -> Labels:
    """Labels for a bipartite network whose two sides reuse the same ids."""
    text = np.dtypes.StringDType()
    return np.concatenate(
        [np.strings.add("r", rows.astype(text)), np.strings.add("c", columns.astype(text))]
    )


def sides(rows: Labels, columns: Labels) -> Labels:
    """The same, or the sides' own labels if they are all different."""
    names = [str(label) for side in (rows, columns) for label in side.tolist()]
    return as_labels(names) if len(set(names)) == len(names) else two_sided(rows, columns)


def displayed(ids: Sequence[str], names: dict[int, str]) -> tuple[Labels, str]:
    """Names replace ids only if they tell the vertices apart as well. Also returns a note."""
    merged = [names.get(position, "").strip() or id_ for position, id_ in enumerate(ids)]
    if len(set(merged)) == len(merged):
        return as_labels(merged), ""
    return as_labels(ids), "names repeat, so vertices are labelled by id"


def label_cells(table: Table, cells: Cells) -> tuple[Labels, NDArray[np.int32], str]:
    """The labels in cells of shape (rows, columns), each cell's position among them, a note.

    Cells of one dimension are all those of the table, whose rows may differ in length.
    """
    kinds, positions = table.distinct(cells)
    if (kinds >= 0).all():
        return kinds, positions, ""
    names = [name.strip() for name in table.texts(kinds)]
    note = ""
    if all(INTEGER.fullmatch(name) or FLOAT.fullmatch(name) for name in names):
        columns = table.places() if cells.ndim == 1 else np.arange(cells.shape[1])
        names, note = _whole_numbers(names, table.numbers(kinds), positions, columns)
    if len(set(names)) < len(names):
        index: dict[str, int] = {}
        merged = np.array([index.setdefault(name, len(index)) for name in names], np.int32)
        names, positions = list(index), merged[positions]
    return as_labels(names), positions, note


def _whole_numbers(
    names: list[str], values: NDArray[np.float64], positions: NDArray[np.int32], columns: Cells
) -> tuple[list[str], str]:
    """Respell 3.0 as 3, unless some column uses both: then they are two labels."""
    example = next((name for name in names if FLOAT.fullmatch(name)), None)
    if example is None or not ((values == np.floor(values)) & (abs(values) < 2**53)).all():
        return names, ""
    if len(np.unique(values)) < len(values):
        column, used = divmod(np.unique(columns * len(names) + positions), len(names))
        if len(np.unique(np.column_stack([column, values[used]]), axis=0)) < len(used):
            return names, f"labels are text, so {shown(example)} is not the same as its number"
    return [str(int(value)) for value in values], f"ids like {shown(example)} taken as integers"


def by_layer(network: RawNetwork, names: Labels, layer: NDArray[Any]) -> RawNetwork:
    """Split edges by their position in `names`. Sorting makes the order of lines irrelevant."""
    if len(names) > limits.MAX_LAYERS:
        raise InputError(
            f"it has {len(names):,} layers, past the limit of {limits.MAX_LAYERS:,}; "
            "check which column holds the layer"
        )
    order = np.argsort(names)
    rank = np.argsort(order).astype(np.int16)[layer]
    moved, ends = np.argsort(rank, kind="stable"), np.cumsum(np.bincount(rank, None, len(names)))
    return replace(
        network,
        layers=np.split(network.layers[0][moved], ends[:-1]),
        layer_names=[str(names[index]) for index in order],
        mutual=network.mutual if isinstance(network.mutual, bool) else network.mutual[moved],
        weights=None if network.weights is None else network.weights[moved],
    )


class Collector:
    """Vertices and edges met one at a time, by id."""

    def __init__(self) -> None:
        self.positions: dict[str, int] = {}
        self.names: dict[int, str] = {}
        self.directed = False  # some edge is declared so
        self.mutual = False  # of the edges that do not say it themselves
        self.default_weight = math.nan
        self.optional_weights = False
        self._ends = array("i")
        self._weights = array("d")
        self._stated = array("b")
        self._own_mutual = array("b")  # -1 where the edge does not say
        self._places = array("q")

    def vertex(self, id_: str) -> int:
        return self.positions.setdefault(id_, len(self.positions))

    def edge(
        self,
        source: str,
        target: str,
        weight: object = None,
        place: int = 0,
        mutual: bool | None = None,
    ) -> None:
        """`place` is its line, or what the reader can find its line from."""
        self._ends.extend((self.vertex(source), self.vertex(target)))
        self._weights.append(as_weight(weight))
        self._stated.append(weight is not None)
        self._own_mutual.append(-1 if mutual is None else mutual)
        self._places.append(place)

    def weigh_last(self, weight: object) -> None:
        if self._weights:
            self._weights[-1], self._stated[-1] = as_weight(weight), True

    def network(self, kind: str, line_at: LineOf | None = int) -> RawNetwork:
        """Ids that are more than serial numbers are already the vertices' names."""
        ids, edges = list(self.positions), np.array(self._ends, np.int32).reshape(-1, 2)
        labels, note = displayed(ids, self.names if all(map(SERIAL.fullmatch, ids)) else {})
        own, reading = np.array(self._own_mutual), described(kind, note)
        mutual = np.where(own < 0, self.mutual, own > 0)
        network = RawNetwork(labels, [edges], [], self.directed, reading=reading, mutual=mutual)
        implied = np.array(self._stated) == 0
        weights = np.where(implied, self.default_weight or math.nan, self._weights)
        line_of = (lambda edge: line_at(self._places[edge])) if line_at else None
        return weighed(network, weights, line_of, implied, self.optional_weights)


def as_weight(given: Any) -> float:
    try:
        return math.nan if given is None else float(given)
    except (TypeError, ValueError):
        return math.nan


def json_id(id_: Any, place: str) -> str:
    """A list of ids is spelled as a tuple, which networkx uses for the vertices of a grid."""
    if isinstance(id_, list) and id_ and all(isinstance(own, str) for own in id_):
        parts = [own if math.isfinite(as_weight(own)) else repr(own) for own in id_]
        id_ = f"({', '.join(parts)}{',' * (len(parts) == 1)})"
    if not isinstance(id_, str) or not id_:
        raise InputError(f"{place} needs a number or a text for each id; correct it")
    return id_.encode("utf-8", "replace").decode()  # JSON can spell half a surrogate pair
