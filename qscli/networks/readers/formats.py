"""The tables of formats: kinds of file, with their signatures, and the layouts of a table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from qscli.errors import InputError
from qscli.networks.readers import columns as roles
from qscli.networks.readers import (
    dense,
    group_lines,
    layouts,
    lists,
    matlab,
    neighbours,
    numbered,
    sections,
    sparse,
    weight_column,
)
from qscli.networks.readers.columns import Columns
from qscli.networks.readers.dialect import split_groups, split_table
from qscli.networks.readers.gml import gml
from qscli.networks.readers.json_forms import read_hif, read_json, read_json_groups
from qscli.networks.readers.markup import markup
from qscli.networks.readers.memberships import incidence_matrix, membership_table
from qscli.networks.readers.messages import NoEdges
from qscli.networks.readers.pajek import pajek
from qscli.networks.readers.preamble import Body, below_header, find_body
from qscli.networks.readers.table import Table
from qscli.networks.readers.ucinet import dl
from qscli.networks.readers.workbook import workbook
from qscli.types.network import RawNetwork

HEAD = 2**16  # the bytes in which a signature is sought


@dataclass(frozen=True)
class Format:
    read: Callable[..., RawNetwork | Table]
    signature: bytes | None = None  # sought without regard to letter case
    binary: bool = False
    tabular: bool = False  # it may hold a table, and its reader takes --columns too


# The first signature that is found decides. A file with none is a table in text.
FILES = {
    "xlsx": Format(workbook, rb"\APK\x03\x04(?![\s\S]{26}[^/]{1,80}?\.npy)", True, True),
    "npz": Format(sparse.numpy_file, rb"\A(PK\x03\x04|\x93NUMPY)", True, True),
    "mat": Format(matlab.matlab, matlab.SIGNATURE, True, True),
    "graphml": Format(markup, rb"\A\s*<(\?xml|!|(\w+:)?(graphml|gexf|graph|html)[\s>])"),
    "gexf": Format(markup),
    "json": Format(read_json, rb'\A\s*(//.*\n\s*)*(\{\s*["}]|\[\s*[\[{])', tabular=True),
    "hif": Format(read_hif),
    "mtx": Format(sparse.matrix_market, sparse.BANNER.pattern.removeprefix(b"(?im)")),
    "konect": Format(split_table, rb"\A\s*%[ \t]*(sym|asym|bip)([ \t]+\w+)?\s*$"),
    "pajek": Format(pajek, rb"^[ \t]*\*[ \t]*vertices\b"),
    "gml": Format(gml, rb"(^[ \t]*|\"[ \t]+)graph\s*\[\s*[a-z#\]]"),
    "mpx": Format(
        sections.mpx,
        rb"^#[ \t]*(TYPE\s+multi|(ACTOR|VERTEX|EDGE) ATTRIBUTES[ \t,]*$|ACTORS[ \t,]*$"
        rb"|LAYERS[ \t,]*\n.*DIRECTED|EDGES[ \t,]*\n[^,\n]+,[^,\n]+,[ \t]*[a-z_])",
    ),
    "dimacs": Format(numbered.dimacs, rb"\A\s*(c\b.*\n\s*)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s*$"),
    "dl": Format(dl, rb"\A\s*dl[\s,]+(n[rcm]?\s*=|n\s+\d+\s+(format|labels|data)|format)"),
    "leda": Format(numbered.leda, rb"^LEDA\.GRAPH\s*$"),
    "multiline-adjlist": Format(sections.multiline, sections.MULTILINE),
    "lgl": Format(sections.lgl),
    "metis": Format(numbered.metis),
}


@dataclass(frozen=True)
class Edges:
    """A layout with an edge in each row."""

    body: Callable[[Table], Body] | None = None  # by default, what lies below any header
    columns: Columns | None = None  # where neither --columns nor a header says
    read: Callable[[Body, Columns], RawNetwork] = lists.edge_list


LAYOUTS: dict[str, Edges | Callable[[Table], RawNetwork] | None] = {
    "csv": None,
    "tsv": None,
    "edgelist": Edges(),
    "edgelist-header": Edges(lambda table: below_header(table, 0)),
    "edgelist-noheader": Edges(Body),
    "ncol": Edges(Body, Columns((0, 1), 2)),
    "konect": Edges(Body, Columns((0, 1), 2), lists.konect),
    "bipartite": Edges(read=lists.bipartite),
    "temporal": Edges(columns=Columns((1, 2))),
    "multiplex": Edges(columns=Columns((1, 2), 3, (0,))),
    "multiplex-extended": Edges(columns=Columns((0, 2), 4, (1, 3))),
    "adjlist": neighbours.adjacency_list,
    "sif": neighbours.interactions,
    "matrix": dense.matrix,
    "biadjacency": lambda table: dense.matrix(table, bipartite=True),
    "groups": group_lines.group_lines,
    "memberships": membership_table,
    "incidence": incidence_matrix,
}

# Text that would otherwise pass for a list of labelled edges.
UNREAD = {
    rb"\A\s*((/\*.*\*/|//.*\n)\s*){0,20}"
    rb"(strict\s+)?(di)?graph\s+(\w+\s*|\"[^\"]*\"\s*)?\{": "Graphviz DOT",
    rb"\A\s*nodedef>": "GDF",
    rb"\A\s*\(tlp\b": "Tulip",
    rb"\A\s*\*node (data|properties)": "Netdraw VNA",
    rb"\A>>(graph|sparse|digraph)6<<": "graph6",
    rb"\A(.+\n)([ \d]+\n)[RCPI][SUHZR][AE]( +\d+){3}": "Harwell-Boeing",
    rb"\A\s*\\(documentclass|begin\{)": "LaTeX",
    rb"\A\s*<(table|div|svg|data)[\s>]": "HTML or other markup",
    rb"\A(\xe2\x95[\x99\x9f]\xe2\x94\x80|\+-- )": "a drawing in text",
}


def by_signature(data: bytes, *, binary: bool = False) -> str:
    head = data[:HEAD]
    for name, format_ in FILES.items():
        if format_.binary == binary and format_.signature and _found(format_.signature, head):
            return name
    return ""


def of_text(data: bytes, name: str, layout: str) -> str:
    """The kind of file that decoded text shows. Its name only breaks ties."""
    head, kind = data[:HEAD], by_signature(data)
    if layout:
        return kind if kind == "json" and b"'" not in head[:20] else ""
    for signature, unread in UNREAD.items():
        if _found(signature, head):
            raise InputError(f"{unread} is not read; export it as an edge list or GraphML")
    return kind or ("lgl" if sections.is_lgl(head, name) else "")


def read_file(data: bytes, kind: str, columns: Sequence[str]) -> RawNetwork | Table:
    format_ = FILES[kind] if kind else Format(split_table)
    return format_.read(data, columns) if format_.tabular else format_.read(data)


def read_group_file(data: bytes, kind: str, sure: bool) -> RawNetwork | Table:
    """`read_file`, where the rows of a table are groups: surely, or unless they show otherwise."""
    if kind == "json":
        return read_json_groups(data, sure)
    return read_file(data, kind, ()) if kind else split_groups(data)


def read_table(
    table: Table, layout: str, columns: Sequence[str], name: str, weighted: bool
) -> RawNetwork:
    if not len(table):
        raise NoEdges
    if layout == "memberships":
        return membership_table(table, columns)
    known = LAYOUTS.get(layout)
    if known is None and not columns:
        return layouts.guess(table, name, weighted)
    settled = partial(weight_column.settled, weighted=weighted)
    if known is None:
        body = find_body(table, columns)
        return lists.edge_list(body, settled(body, roles.given(body, columns)), skip=True)
    if not isinstance(known, Edges):
        if columns:
            raise InputError(f"--format {layout} has no columns to choose; leave one of them out")
        return known(table)
    body = known.body(table) if known.body else find_body(table, columns)
    usual = known.columns
    chosen = roles.given(body, columns) if columns else None
    if usual and usual.layers:
        chosen = chosen or (roles.assumed(body) if body.header else usual)
        if not chosen.layers:
            others = [at for at in range(5) if at not in (*chosen.ends, chosen.weight)]
            layers = tuple(others[: len(usual.layers)])
            chosen = replace(chosen, layers=layers) if columns else usual
        return lists.edge_list(body, settled(body, chosen), skip=bool(columns))
    chosen = settled(body, chosen or usual or roles.assumed(body))
    return known.read(body, replace(chosen, layers=()))


def _found(signature: bytes, head: bytes) -> bool:
    search = re.match if signature.startswith(rb"\A") else re.search
    return search(signature, head, re.IGNORECASE | re.MULTILINE) is not None
