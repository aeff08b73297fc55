"""The table of formats: each one's name, its reader and the signature that gives it away."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from qscli.errors import InputError
from qscli.networks.readers import columns, dense, lists, numbered, sections, sparse
from qscli.networks.readers.dialect import split_table
from qscli.networks.readers.gml import gml
from qscli.networks.readers.markup import markup
from qscli.networks.readers.nodelink import node_link
from qscli.networks.readers.pajek import pajek
from qscli.networks.readers.preamble import Body, below_header, find_body
from qscli.networks.readers.ucinet import dl
from qscli.types.network import RawNetwork

HEAD = 2**16  # the bytes in which a signature is sought


@dataclass(frozen=True)
class Format:
    read: Callable[[bytes], RawNetwork]
    signature: bytes | None = None  # sought without regard to letter case
    binary: bool = False


def _body(data: bytes) -> Body:
    return find_body(split_table(data))


def _without_header(data: bytes) -> RawNetwork:
    return lists.edge_list(Body(split_table(data)))


# The first signature that is found decides. A file with none goes to `columns.guess`.
TABLE = {
    "npz": Format(sparse.numpy_file, rb"\A(PK\x03\x04|\x93NUMPY)", binary=True),
    "graphml": Format(markup, rb"\A\s*<(\?xml|!|(\w+:)?(graphml|gexf|graph|html)[\s>])"),
    "gexf": Format(markup),
    "json": Format(node_link, rb'\A\s*(\{\s*["}]|\[\s*[\[{])'),
    "mtx": Format(sparse.matrix_market, sparse.BANNER.pattern.removeprefix(b"(?im)")),
    "konect": Format(
        lambda data: lists.konect(split_table(data)), rb"\A\s*%[ \t]*(sym|asym|bip)([ \t]+\w+)?\s*$"
    ),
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
    "lgl": Format(sections.lgl),
    "metis": Format(numbered.metis),
    "csv": Format(columns.guess),
    "tsv": Format(columns.guess),
    "edgelist": Format(lambda data: lists.edge_list(_body(data))),
    "edgelist-header": Format(lambda data: lists.edge_list(below_header(split_table(data), 0))),
    "edgelist-noheader": Format(_without_header),
    "ncol": Format(_without_header),
    "bipartite": Format(lambda data: lists.bipartite(_body(data))),
    "temporal": Format(lambda data: lists.edge_list(replace(_body(data), ends=(1, 2)))),
    "multiplex": Format(lambda data: lists.multiplex(_body(data))),
    "multiplex-extended": Format(lambda data: lists.extended_multiplex(_body(data))),
    "adjlist": Format(lambda data: lists.adjacency_list(split_table(data))),
    "sif": Format(lambda data: lists.interactions(split_table(data))),
    "matrix": Format(lambda data: dense.matrix(split_table(data))),
    "biadjacency": Format(lambda data: dense.matrix(split_table(data), bipartite=True)),
}

# Text that would otherwise pass for a list of labelled edges.
UNREAD = {
    rb"\A\s*(strict\s+)?(di)?graph\s+(\w+\s*|\"[^\"]*\"\s*)?\{": "Graphviz DOT",
    rb"\A\s*nodedef>": "GDF",
    rb"\A\s*\(tlp\b": "Tulip",
    rb"\A\s*\*node (data|properties)": "Netdraw VNA",
}


def by_signature(data: bytes, *, binary: bool = False) -> Format | None:
    head = data[:HEAD]
    for signature, kind in UNREAD.items():
        if _found(signature, head):
            raise InputError(f"{kind} is not read; export it as an edge list or GraphML")
    for format_ in TABLE.values():
        if format_.binary == binary and format_.signature and _found(format_.signature, head):
            return format_
    return None


def read_text(data: bytes, name: str) -> RawNetwork:
    """Read decoded text in the format that it shows. Its name only breaks ties."""
    if format_ := by_signature(data):
        return format_.read(data)
    if sections.is_lgl(data[:HEAD], name):
        return sections.lgl(data)
    return columns.guess(data, name)


def _found(signature: bytes, head: bytes) -> bool:
    search = re.match if signature.startswith(rb"\A") else re.search
    return search(signature, head, re.IGNORECASE | re.MULTILINE) is not None
