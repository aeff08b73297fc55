"""Every writer of networkx, igraph, SciPy, pandas, XGI and hypergraphx.

A file reads back as the object that wrote it, or stops with an offer that does, or is refused with
the advice that is listed here. The tests of a package that is not installed are skipped.
"""

import json
from itertools import combinations
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qscli.errors import InputError
from qscli.storage.network_loading import load_network
from qscli.types.network import Network
from tests.arcs import arcs_of
from tests.command import in_empty_folder  # noqa: F401
from tests.readers.advice import readings
from tests.test_group_networks import sets_of

pytestmark = pytest.mark.filterwarnings("ignore")
EXPORT = "export .*(edge list|node-link)"


def graph_of(kind, weights, labels, ending="é"):
    """A connected graph of 12 vertices, in which no arc has a reverse."""
    draw = np.random.default_rng(3)
    name = {"numbers": int, "words": lambda at: "abcdefghijkl"[at] * 2 + ending}[labels]
    graph = kind()
    graph.add_nodes_from(map(name, range(12)))
    edges = list(nx.connected_watts_strogatz_graph(12, 4, 0.4, seed=1).edges)
    for ends in edges + edges[:2] * graph.is_multigraph():
        weight = {"whole": int(draw.integers(1, 9)), "real": int(draw.integers(1, 40)) / 4}
        attributes = {"weight": weight[weights]} if weights else {}
        graph.add_edge(*map(name, ends[:: draw.choice([1, -1])]), **attributes)
    return graph


def arcs(graph, weighted, name=str):
    found = {}
    for u, v, weight in graph.edges(data="weight"):
        for ends in [(u, v)] if graph.is_directed() else [(u, v), (v, u)]:
            key = tuple(map(name, ends))
            found[key] = found.get(key, 0) + weight if weighted else 1
    return found


def check(right, refusal=None, view=arcs_of, path="file", **options):
    if refusal:
        with pytest.raises(InputError, match=refusal):
            load_network([path], **options)
        return
    found = readings(path, **options)
    seen = {key: view(own) if isinstance(own, Network) else own for key, own in found.items()}
    assert right in seen.values(), seen


def check_graph(graph, keeps, refusal=None):
    """`keeps` has w if the format holds weights, and names the first number if it drops labels."""
    first = next((int(own) for own in keeps if own.isdigit()), None)
    name = str if first is None else lambda own: str(list(graph).index(own) + first)
    for weighted in {False, "w" in keeps and nx.is_weighted(graph)}:
        check(arcs(graph, weighted, name), refusal, weighted=weighted, directed=graph.is_directed())


def as_json(convert):
    return lambda own, path: Path(path).write_text(json.dumps(convert(own)))


def graphs(test):
    for name, values in {
        "kind": [nx.Graph, nx.DiGraph, nx.MultiDiGraph],
        "weights": ["", "whole", "real"],
        "labels": ["numbers", "words"],
    }.items():
        test = pytest.mark.parametrize(name, values)(test)
    return test


NETWORKX = {
    "adjlist": (nx.write_adjlist, ""),
    "multiline": (nx.write_multiline_adjlist, "w"),
    "edgelist": (nx.write_edgelist, "w"),
    "edgelist, commas": (lambda g, path: nx.write_edgelist(g, path, delimiter=","), "w"),
    "edgelist, bare": (lambda g, path: nx.write_edgelist(g, path, data=False), ""),
    "weighted edgelist": (nx.write_weighted_edgelist, "w"),
    "gexf": (nx.write_gexf, "w"),
    "gexf 1.3": (lambda g, path: nx.write_gexf(g, path, version="1.3"), "w"),
    "gml": (nx.write_gml, "w"),
    "graphml": (nx.write_graphml, "w"),
    "graphml, named keys": (lambda g, path: nx.write_graphml_xml(g, path, named_key_ids=True), "w"),
    "pajek": (nx.write_pajek, "w"),
    "node-link": (as_json(nx.node_link_data), "w"),
    "node-link, names": (as_json(lambda g: nx.node_link_data(g, name="name", edges="links")), "w"),
    "node-link, other keys": (
        as_json(lambda g: nx.node_link_data(g, name="who", source="from", target="to")),
        "w",
    ),
    "adjacency": (as_json(nx.adjacency_data), "w"),
    "cytoscape": (as_json(nx.cytoscape_data), "w"),
    "dict of lists": (as_json(nx.to_dict_of_lists), ""),
    "dict of dicts": (
        as_json(lambda g: json.loads(json.dumps(nx.to_dict_of_dicts(g), default=dict))),
        "w",
    ),
    "list of edges": (as_json(lambda g: list(nx.to_edgelist(g))), "w"),
    "graph6": (lambda g, path: nx.write_graph6(nx.Graph(g), path), "", EXPORT),
    "sparse6": (lambda g, path: nx.write_sparse6(nx.Graph(g), path), "", EXPORT),
    "network text": (nx.write_network_text, "", EXPORT),
    "latex": (lambda g, path: nx.write_latex(nx.Graph(g), path), "", EXPORT),
    "tree": (
        as_json(lambda g: nx.tree_data(nx.bfs_tree(nx.Graph(g), root := min(g)), root)),
        "",
        EXPORT,
    ),
    "dot": (
        lambda g, path: pytest.importorskip("pydot") and nx.nx_pydot.write_dot(g, path),
        "",
        EXPORT,
    ),
}


@graphs
@pytest.mark.parametrize("writer", NETWORKX)
def test_networkx(writer, kind, weights, labels):
    write, *rest = NETWORKX[writer]
    write(graph := graph_of(kind, weights, labels), "file")
    check_graph(graph, *rest)


IGRAPH = {
    "edgelist": ("0",),
    "ncol": ("w",),
    "lgl": ("w",),
    "gml": ("w",),
    "graphml": ("w",),
    "graphmlz": ("w",),
    "pajek": ("w",),
    "leda": ("w",),
    "dimacs": ("w1",),
    "adjacency": ("0",),
    "dot": ("", EXPORT),
    "pickle": ("", EXPORT),
    "picklez": ("", EXPORT),
    "svg": ("", "not GraphML or GEXF"),
}


@graphs
@pytest.mark.parametrize("writer", IGRAPH)
def test_igraph(writer, kind, weights, labels):
    copy = igraph.Graph.from_networkx(graph := graph_of(kind, weights, labels, "e"))
    copy.vs["name"] = list(map(str, graph))
    del copy.vs["_nx_name"]
    weight = "weight" if weights else None
    options = {
        "dimacs": {"source": 0, "target": 1, "capacity": weight or [1] * copy.ecount()},
        "svg": {"layout": "circle"},
    } | dict.fromkeys(("ncol", "lgl", "leda"), {"weights": weight})
    getattr(copy, f"write_{writer}")("file", **options.get(writer, {}))
    check_graph(graph, *IGRAPH[writer])


def saved(save):
    def write(matrix):
        with Path("file").open("wb") as file:
            save(file, matrix)

    return write


SCIPY = {
    **{
        f"npz, {form}": (
            saved(lambda f, m, form=form: scipy.sparse.save_npz(f, m.asformat(form))),
            "w0",
        )
        for form in ("csr", "csc", "coo", "bsr", "dia")
    },
    **{
        f"mat {form}, {shape}": (
            saved(
                lambda f, m, form=form, shape=shape: scipy.io.savemat(
                    f, {"M": getattr(m, shape)()}, format=form, do_compression=True
                )
            ),
            "w0",
        )
        for form in "45"
        for shape in ("tocsc", "toarray")
    },
    "mtx": (saved(scipy.io.mmwrite), "w1"),
    "mtx, general": (saved(lambda f, m: scipy.io.mmwrite(f, m, symmetry="general")), "w1"),
    "mtx, pattern": (saved(lambda f, m: scipy.io.mmwrite(f, m, field="pattern")), "1"),
    "mtx, dense": (saved(lambda f, m: scipy.io.mmwrite(f, m.toarray())), "w1"),
    "npy": (saved(lambda f, m: np.save(f, m.toarray())), "w0"),
    "savetxt": (saved(lambda f, m: np.savetxt(f, m.toarray())), "w0"),
    "Harwell-Boeing": (lambda m: scipy.io.hb_write("file", m.tocsc().astype(float)), "", EXPORT),
}


@graphs
@pytest.mark.parametrize("writer", SCIPY)
def test_scipy(writer, kind, weights, labels):
    if labels == "words":
        pytest.skip("a matrix has no labels")
    write, *rest = SCIPY[writer]
    write(nx.to_scipy_sparse_array(graph := graph_of(kind, weights, labels)))
    check_graph(graph, *rest)


def excel(frame, **options):
    with Path("file").open("wb") as file:
        frame.to_excel(file, engine="openpyxl", **options)


PANDAS = {
    "csv": lambda frame: frame.to_csv("file"),
    "csv, no index": lambda frame: frame.to_csv("file", index=False),
    "csv, bare": lambda frame: frame.to_csv("file", index=False, header=False),
    "csv, European": lambda frame: frame.to_csv("file", sep=";", decimal=",", encoding="cp1252"),
    "tsv": lambda frame: frame.to_csv("file", sep="\t", encoding="utf-16"),
    "string": lambda frame: frame.to_string("file"),
    "excel": excel,
    "excel, no index": lambda frame: excel(frame, index=False),
    **{
        f"json, {orient}": lambda frame, orient=orient: frame.to_json("file", orient=orient)
        for orient in ("columns", "index", "records", "split", "table", "values")
    },
    "json lines": lambda frame: frame.to_json("file", orient="records", lines=True),
}


@graphs
@pytest.mark.parametrize("form", ["edges", "unnamed", "grouped", "matrix"])
@pytest.mark.parametrize("writer", PANDAS)
def test_pandas(writer, form, kind, weights, labels):
    pytest.importorskip("pandas")
    graph, keeps = graph_of(kind, weights, labels), "w"
    frame = nx.to_pandas_adjacency(graph) if form == "matrix" else nx.to_pandas_edgelist(graph)
    if form == "unnamed":
        frame.columns = range(len(frame.columns))
    if form == "grouped":
        if not weights or writer not in ("csv", "tsv", "excel", "json, table"):
            pytest.skip("it needs a column of values, and a writer that keeps the index")
        frame = frame.groupby(["source", "target"]).sum()
    if form == "matrix" and writer in ("csv, bare", "json, values"):
        keeps = "w0"
    PANDAS[writer](frame)
    if (form, writer) == ("matrix", "json, columns") and graph.is_directed():
        check_graph(graph, keeps, "write it with to_csv")
    elif form == "unnamed" and labels == "numbers" and "no index" in writer:
        check_numbered_columns(graph)
    else:
        check_graph(graph, keeps)


def check_numbered_columns(graph):
    """The header 0,1 cannot be told from an edge, so the notice names the option for it."""
    notices = []
    try:
        load_network(["file"], notify=notices.append)
    except InputError as error:
        notices.append(str(error))
    assert "header on line 1" in notices[0] or "--format edgelist-header" in notices[0]
    options = {"weighted": nx.is_weighted(graph), "directed": graph.is_directed()}
    check(arcs(graph, options["weighted"]), format="edgelist-header", **options)


@pytest.mark.parametrize(
    "writer", ["html", "xml", "latex", "pickle", "stata", "parquet", "feather", "markdown"]
)
def test_pandas_in_formats_that_are_not_read(writer):
    pytest.importorskip("pandas")
    frame = nx.to_pandas_edgelist(graph_of(nx.Graph, "real", "numbers"))
    try:
        getattr(frame, f"to_{writer}")("file")
    except ImportError as error:
        pytest.skip(str(error))
    if writer == "markdown":
        check_graph(graph_of(nx.Graph, "real", "numbers"), "w")
    else:
        check(None, EXPORT)


GROUPS = {
    "mixed": [[1, 2, 3], [3, 4], [4, 5, 6, 7], [2, 7], [1, 6, 8], [8, 9]],
    "small": [[1, 2, 3], [3, 4], [4, 5, 1]],
    "words": [["ann", "bo", "cy"], ["cy", "di"], ["di", "ed", "flo", "ann"], ["bo", "flo"]],
}


def check_groups(groups, refusal=None, models=(False, True), path="file"):
    """For a model of groups, and for any other."""
    right = {frozenset(map(str, group)) for group in groups}
    for model in models:
        check(right, refusal, lambda own: own.groups and sets_of(own), path, groups=model)


@pytest.mark.parametrize("sample", GROUPS)
@pytest.mark.parametrize("kind", ["Hypergraph", "SimplicialComplex", "DiHypergraph"])
@pytest.mark.parametrize(
    "writer", ["hif", "json", "edgelist", "bipartite_edgelist", "incidence_matrix"]
)
def test_xgi(writer, kind, sample):
    xgi, groups = pytest.importorskip("xgi"), GROUPS[sample]
    if kind == "DiHypergraph" and writer != "hif":
        pytest.skip("XGI writes directions only as HIF")
    given = [(own[:1], own[1:]) for own in groups] if kind == "DiHypergraph" else groups
    written = getattr(xgi, kind)(given)
    written.set_edge_attributes(2.5, "weight")
    # Only its name tells a list of vertices and groups from a list of edges.
    path = "file.bipartite" if writer == "bipartite_edgelist" else "file"
    write = xgi.readwrite.json.write_json if writer == "json" else getattr(xgi, f"write_{writer}")
    write(written, path)
    if kind == "SimplicialComplex":
        groups = [face for own in groups for k in (2, 3, 4) for face in combinations(own, k)]
    if writer == "incidence_matrix":
        groups = [[list(written.nodes).index(one) for one in own] for own in groups]
    check_groups(groups, path=path)


def test_a_collection_of_xgi_names_its_files():
    xgi = pytest.importorskip("xgi")
    xgi.write_hif_collection([xgi.Hypergraph(GROUPS["small"])], ".", "all")
    check_groups([], EXPORT, path="all_collection_information.json")
    check_groups(GROUPS["small"], path="all_0.json")


@pytest.mark.parametrize("sample", GROUPS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["", "Directed", "Temporal", "Multiplex"])
def test_hypergraphx(kind, weighted, sample):
    hgx, groups = pytest.importorskip("hypergraphx"), list(map(tuple, GROUPS[sample]))
    from hypergraphx.readwrite import save_hypergraph

    written = getattr(hgx, f"{kind}Hypergraph")(weighted=weighted)
    for at, own in enumerate(groups):
        place = {"Temporal": [at], "Multiplex": ["xy"[at % 2]]}.get(kind, [])
        edge = (own[:1], own[1:]) if kind == "Directed" else own
        written.add_edge(edge, *place, weight=at + 2 if weighted else None)
    save_hypergraph(written, "file", fmt="pickle")
    check_groups([], "pickle")
    save_hypergraph(written, "file")
    if kind == "Multiplex":
        check_groups([], "aggregated_hypergraph")
        save_hypergraph(written.aggregated_hypergraph(), "file")
    check_groups(groups)


def test_the_hif_of_hypergraphx():
    hgx = pytest.importorskip("hypergraphx")
    from hypergraphx.readwrite import write_hif

    write_hif(hgx.Hypergraph(GROUPS["small"]), "file")
    check_groups([], "save_hypergraph")
