"""Networks that are Python objects."""

import networkx
import numpy as np
import pandas
import pytest
import xgi

import qscli
from qscli.config.sources import with_lists_marked
from qscli.storage.network_loading import load_network

EDGES = [(0, 1, 2.0), (1, 2, 0.5), (2, 3, 1.0), (3, 4, 4.0), (1, 4, 3.0)]
PAIRS = [(u, v) for u, v, _ in EDGES]
GROUPS = [["a", "b", "c"], ["c", "d"], ["b", "d", "e", "f"]]
GRAPH = networkx.Graph()
GRAPH.add_weighted_edges_from(EDGES)
FRAME = pandas.DataFrame(EDGES, columns=["source", "target", "weight"])


def loaded(source, **options):
    marked = with_lists_marked(source)
    return load_network(marked if isinstance(marked, list) else [marked], **options)


def arcs(network):
    sources = np.repeat(np.arange(network.vertices), np.diff(network.indptr))
    weights = np.ones(len(sources)) if network.weights is None else network.weights
    rows = zip(network.labels[sources], network.labels[network.indices], weights, strict=True)
    return {(str(u), str(v), float(weight)) for u, v, weight in rows}


def both_ways(edges):
    return {(str(a), str(b), w) for u, v, w in edges for a, b in ((u, v), (v, u))}


def groups_of(network):
    members = np.split(network.labels[network.groups.members], network.groups.indptr[1:-1])
    return sorted(sorted(map(str, own)) for own in members)


UNWEIGHTED = {
    "tuples": PAIRS,
    "lists": [list(pair) for pair in PAIRS],
    "sets": [set(pair) for pair in PAIRS],
    "a set": set(PAIRS),
    "texts": [(str(u), str(v)) for u, v in PAIRS],
    "edge view": GRAPH.edges,
    "array": np.array(PAIRS),
    "array of floats": np.array(PAIRS, float),
    "array of texts": np.array(PAIRS, str),
    "two rows": np.array(PAIRS).T,
    "rows of an array": list(np.array(PAIRS)),
    "truth values": networkx.to_numpy_array(GRAPH) > 0,
    "frame without names": pandas.DataFrame(PAIRS),
    "frame with any names": pandas.DataFrame(PAIRS, columns=["who", "whom"]),
}
WEIGHTED = {
    "triples": EDGES,
    "edges with data": GRAPH.edges(data=True),
    "edges with one attribute": GRAPH.edges(data="weight"),
    "array of triples": np.array(EDGES),
    "matrix": networkx.to_numpy_array(GRAPH),
    "frame": FRAME,
    "frame in another order": FRAME[["weight", "target", "source"]].set_axis(list("vwxyz")),
    "frame of adjacency": networkx.to_pandas_adjacency(GRAPH),
}


@pytest.mark.parametrize("name", UNWEIGHTED | WEIGHTED)
def test_edges_in_any_form(name):
    if name in WEIGHTED:
        assert arcs(loaded(WEIGHTED[name], weighted=True)) == both_ways(EDGES)
    else:
        assert arcs(loaded(UNWEIGHTED[name])) == both_ways((u, v, 1.0) for u, v in PAIRS)


def test_directions_and_columns():
    frame = FRAME.set_axis(["a", "b", "c"], axis=1)
    found = loaded(frame, directed=True, weighted=True, columns=("b", "a", "c"))
    assert arcs(found) == {(str(v), str(u), weight) for u, v, weight in EDGES}
    assert qscli.theory(frame, columns=["a", "b"]).thresholds == qscli.theory(PAIRS).thresholds


def test_labels_stay_as_they_are():
    names = ["São Paulo", "a,b", 'say "x"', "#1", "=1+1", "two words", (0, 1)]
    pairs = list(zip(names, names[1:], strict=False))
    for source in (pairs, iter(pairs), pandas.DataFrame(pairs, columns=["from", "to"])):
        assert sorted(loaded(source).labels) == sorted(map(str, names))


@pytest.mark.parametrize(
    "source", [GROUPS, list(map(set, GROUPS)), list(map(tuple, GROUPS)), xgi.Hypergraph(GROUPS)]
)
def test_groups_in_any_form(source):
    assert groups_of(loaded(source, groups=True)) == sorted(GROUPS)


def test_xgi_keeps_weights_and_faces():
    hypergraph = xgi.Hypergraph()
    hypergraph.add_weighted_edges_from([("a", "b", "c", 3.0), ("c", "d", 0.5)])
    assert set(loaded(hypergraph, groups=True, weighted=True).weights) == {3.0, 0.5}
    faces = groups_of(loaded(xgi.SimplicialComplex([["a", "b", "c"]]), groups=True))
    assert faces == [["a", "b"], ["a", "b", "c"], ["a", "c"], ["b", "c"]]


def test_a_list_of_networks_is_a_multiplex():
    assert loaded([PAIRS, PAIRS[:3]]).layers == 2
    assert loaded([np.array(PAIRS), FRAME, GRAPH]).layers == 3
    assert loaded(list(networkx.grid_2d_graph(2, 3).edges)).layers == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.array([[0, 1], [1, 2]]), "--format matrix"),
        (np.arange(5), "no table of numbers"),
        (np.zeros((2, 2, 2)), "no table of numbers"),
        (GROUPS, "--format groups"),
        (pandas.DataFrame({"source": [], "target": []}), "no edges"),
        ([1, 2, 3], "cannot use a int"),
    ],
)
def test_what_is_not_clear_is_refused(source, message):
    with pytest.raises(qscli.InputError, match=message):
        loaded(source)


def test_the_format_settles_a_small_square_array():
    array = np.array([[0, 1], [1, 2]])
    assert loaded(array, format="matrix").vertices == 2
    assert loaded(array, format="edgelist").vertices == 3
