import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qscli._core import adjacency
from qscli.errors import InputError
from qscli.networks.build import build_network, edges_of, layer_rows
from qscli.storage.network_loading import load_network
from qscli.types.network import RawNetwork


def raw(pairs, isolated=(), **fields):
    labels = list(dict.fromkeys([*(end for pair in pairs for end in pair), *isolated]))
    edges = np.array([[labels.index(end) for end in pair] for pair in pairs], np.int32)
    kind = np.dtypes.StringDType() if any(isinstance(x, str) for x in labels) else np.int64
    return RawNetwork(np.array(labels, kind), [edges.reshape(-1, 2)], **fields)


def labelled_edges(network, layer=0):
    return set(map(frozenset, network.labels[edges_of(layer_rows(network, layer))].tolist()))


PAIRS = st.lists(st.tuples(st.integers(-3, 14), st.integers(-3, 14)), min_size=1, max_size=14)


@settings(deadline=None, derandomize=True, database=None, max_examples=150)
@given(st.lists(PAIRS, min_size=1, max_size=3), st.sampled_from(["largest", "all"]))
def test_agrees_with_networkx_whatever_the_order(layers, component):
    layers[0].append((0, 1))
    union = nx.Graph([pair for pairs in layers for pair in pairs])
    simple = [{frozenset(pair) for pair in pairs if pair[0] != pair[1]} for pairs in layers]
    kept = set(union)
    if component == "largest":
        kept = max(
            nx.connected_components(union),
            key=lambda part: (len(part), sum(e <= part for s in simple for e in s), -min(part)),
        )
    network = build_network([raw(pairs) for pairs in layers], component)
    assert adjacency.find_flaw(network.indptr, network.indices, network.vertices) is None
    degree = {v: sum(v in edge for edges in simple for edge in edges) for v in kept}
    assert network.labels.tolist() == sorted(kept, key=lambda v: (-degree[v], v))
    for layer, edges in enumerate(simple):
        assert labelled_edges(network, layer) == {edge for edge in edges if edge <= kept}
    backwards = [raw([pair[::-1] for pair in reversed(pairs)]) for pairs in layers]
    assert build_network(backwards, component).checksum == network.checksum


def test_long_rows_are_sorted_and_simplified():
    edges = np.random.default_rng(1).integers(0, [5, 70000], (40000, 2), np.int32)
    network = build_network([RawNetwork(np.arange(70000), [edges])], "all")
    assert labelled_edges(network) == {frozenset(e) for e in edges.tolist() if e[0] != e[1]}


def test_one_notice_counts_all_that_is_dropped():
    pairs = [(1, 2), (2, 1), (1, 2), (1, 2), (2, 3), (3, 3), (7, 8)]
    notices = []
    source = raw(pairs, [9], directed=True, weighted=7, reading="a.txt as an edge list")
    build_network([source], notify=notices.append)
    assert notices == [
        "a.txt as an edge list; dropped 1 self-loop, 2 repeated edges, 1 reverse duplicate, "
        "6 edge directions (--directed keeps them), 7 edge weights (--weighted keeps them), "
        "2 smaller components (3 vertices, 1 edge; --component all keeps them)"
    ]


def test_integer_labels_match_their_plain_spelling_only():
    network = build_network([raw([(7, 8)]), raw([("7", "x"), ("x", "08")])])
    assert network.labels.tolist() == ["7", "x", "08", "8"]


def test_text_in_a_dropped_component_does_not_change_the_order():
    network = build_network([raw([("10", "9"), ("9", "2"), ("a", "b")])])
    assert network.labels.tolist() == [9, 2, 10]
    assert network.labels.dtype == np.int32
    assert build_network([raw([(2**40, 1)])]).labels.tolist() == [1, 2**40]


def test_layer_names_are_distinct():
    named = raw([(0, 1)], layer_names=["work"])
    numbered = raw([(0, 1)], layer_names=["1"])
    names = build_network([raw([(0, 1)]), numbered, named, named]).layer_names
    assert names == ("1", "2", "work", "work'")


def test_networks_without_edges():
    with pytest.raises(InputError, match="empty.*--component all"):
        build_network([raw([(1, 1)])])
    with pytest.raises(InputError, match="empty"):
        build_network([raw([])], "all")
    assert build_network([raw([(1, 1)], [2])], "all").degree.tolist() == [[0, 0]]


def test_graph_objects_give_one_network_and_keep_their_names():
    graph = nx.les_miserables_graph()
    expected = set(map(frozenset, graph.edges))
    for source in (graph, nx.MultiDiGraph(graph), igraph.Graph.TupleList(graph.edges)):
        assert labelled_edges(load_network([source])) == expected
    numbered = nx.convert_node_labels_to_integers(graph)
    matrix = nx.to_scipy_sparse_array(numbered)
    for source in (matrix, sparse.triu(matrix), matrix.todok(), igraph.Graph(list(numbered.edges))):
        assert load_network([source]).checksum == load_network([numbered]).checksum


def test_a_stored_zero_is_no_edge():
    matrix = sparse.coo_array(([1, 0], ([0, 1], [1, 2])), shape=(3, 3))
    assert load_network([matrix], component="all").degree.tolist() == [[1, 1, 0]]
    assert matrix.nnz == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [(sparse.eye_array(2, 3), "square"), (nx.Graph([(1, "1")]), "named '1'"), (3.5, "float")],
)
def test_unusable_objects(source, message):
    with pytest.raises(InputError, match=message):
        load_network([source])


@pytest.mark.parametrize(
    ("names", "n", "expected"),
    [
        ("abcd", 4, ["a", "b", "c", "d"]),
        ([1, 2, 3, 4], 4, [1, 2, 3, 4]),
        ([1, 2, 3, 4], 2, [1, 2]),
        ([1, 2, 4], 5, [0, 1, 2, 3, 4]),
        (["a", "0"], 3, ["0", "1", "a"]),
    ],
)
def test_a_generated_layer_lies_on_the_other_layers_vertices(names, n, expected):
    network = load_network([f"complete:n={n}", nx.path_graph(names)])
    assert network.vertices == max(n, len(names))
    assert sorted(network.labels[network.degree[0] > 0].tolist()) == expected
