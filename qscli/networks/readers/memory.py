"""Lists, NumPy arrays, DataFrames and XGI hypergraphs. They are recognised by their methods, so
that neither pandas nor XGI need be installed. `networks/objects.py` converts graphs."""

import csv
from collections.abc import Collection, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.config.sources import Listed, is_table
from qscli.errors import Doubt
from qscli.networks.objects import from_object
from qscli.networks.readers import hif, sparse
from qscli.networks.readers.messages import NoEdges
from qscli.networks.readers.table import Dialect, Table, split
from qscli.types.network import RawNetwork

Found = tuple[RawNetwork | Table, str]  # a table comes with its layout, if that is known


def read(source: Any, layout: str, columns: Sequence[str], weighted: bool, groups: bool) -> Found:
    """If `groups`, the model has groups, and so a row without a header lists the members of one."""
    if hasattr(getattr(source, "edges", None), "members"):
        return _hypergraph(source), ""
    if not is_table(source):
        return from_object(source), ""
    if isinstance(source, Listed):
        found: RawNetwork | Table = Table.of_rows(map(_ordered, source.rows), "a list", False)
    elif hasattr(source, "itertuples"):
        if len(source) and source.index.equals(source.columns) and _is_matrix(source.to_numpy()):
            return _frame(source, index=True, header=True), layout or "matrix"
        found = _frame(source, index=False, header=source.columns.inferred_type != "integer")
    else:
        found = _array(np.asarray(source), layout, columns)
    if isinstance(found, Table) and not (layout or columns or found.dialect.headed):
        layout = _layout(found, weighted, groups, isinstance(source, Listed))
    return found, layout


def _ordered(row: Collection[Any]) -> Collection[Any]:
    """The order of a set differs between runs of Python, and would change a seed's numbers."""
    return sorted(row, key=str) if isinstance(row, Set) else row


def _layout(table: Table, weighted: bool, groups: bool, listed: bool) -> str:
    """Empty where the rows have to show what they are, as those of a file do."""
    if not len(table):
        raise NoEdges
    if not table.ragged and table.width == 2:
        return "edgelist-noheader"
    return "groups" if groups and (listed or not weighted) else ""


def _is_matrix(values: NDArray[Any]) -> bool:
    """Two pairs, or three edges with weights, are square too. They fill the diagonal."""
    return len(values) > 3 or not values.diagonal().any()


def _array(array: NDArray[Any], layout: str, columns: Sequence[str]) -> RawNetwork | Table:
    name = "a NumPy array"
    if array.ndim == 2 and array.dtype.kind in "OUT":
        return Table.of_rows(array.tolist(), name, headed=False)
    found = sparse.from_array(array, columns, name)
    if isinstance(found, Table):
        return replace(found, dialect=replace(found.dialect, headed=bool(array.dtype.names)))
    if layout not in ("", "matrix"):
        return Table.of_array(array, name)
    if not (layout or _is_matrix(array)):
        readings = {"--format matrix": "an adjacency matrix", "--format edgelist": "rows of edges"}
        raise Doubt("it is square, but so small that its rows may be edges", readings)
    return found


def _frame(frame: Any, index: bool, header: bool) -> Table:
    text = frame.to_csv(index=index, header=header, quoting=csv.QUOTE_ALL, lineterminator="\n")
    dialect = Dialect(",", name="a DataFrame", headed=header)
    return split(text.encode("utf-8", "replace") or b"\n", dialect)


def _hypergraph(hypergraph: Any) -> RawNetwork:
    """XGI lists every face of a simplicial complex as a group."""
    edges = hypergraph.edges
    members = {str(at): sorted(map(str, own)) for at, own in edges.members(dtype=dict).items()}
    network = hif.named_groups(members, map(str, hypergraph.nodes), "a hypergraph of XGI")
    network = replace(network, directed=hasattr(edges, "dimembers"))
    return hif.with_weights(network, members, {str(at): edges[at] for at in edges})
