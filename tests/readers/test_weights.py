"""Weights and directions, in every format that can carry them."""

import io
import json

import igraph
import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from qscli.errors import Doubt, InputError
from qscli.storage.network_loading import load_network
from tests.arcs import arcs_of, both_ways
from tests.readers.samples import matlab_of, workbook_of

ARCS = {("1", "2"): 2.5, ("2", "3"): 4.0, ("3", "1"): 0.5, ("3", "4"): 7.0}
ROWS = [[int(u), int(v), weight] for (u, v), weight in ARCS.items()]
MATRIX = np.array([[0, 2.5, 0, 0], [0, 0, 4, 0], [0.5, 0, 0, 7], [0, 0, 0, 0]])
MTX = "%%MatrixMarket matrix coordinate real"
LEDA = "LEDA.GRAPH\nvoid\ndouble\n{}\n4\n" + "|{{}}|\n" * 4 + "4\n"
MPX = "#LAYERS\nx,{}\n#EDGE ATTRIBUTES\nx,rank,NUMERIC\nx,weight,NUMERIC\n#EDGES\n"


def rows(form):
    return "".join(form.format(*row) + "\n" for row in ROWS)


def dense(matrix, gap=" "):
    return "".join(gap.join(f"{value:g}" for value in row) + "\n" for row in matrix)


def load(folder, content, warn=lambda _: None, **options):
    path = folder / "network"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_network([path], **{"weighted": True, "directed": True} | options, warn=warn)


AS_LISTED = {
    "blanks": rows("{} {} {}"),
    "named weight": "year,target,source,count\n" + rows("2008,{1},{0},{2}"),
    "any name": "from,to,passengers\n" + rows("{},{},{}"),
    "decimal commas": "from;to;weight\n" + rows("{};{};{}").replace(".", ","),
    "dictionaries": rows("{} {} {{'w': 9, 'weight': np.float64({})}}"),
    "konect": "% asym positive\n" + rows("{} {} {} 1999"),
    "neighbours": "1 2:2.5\n2 3:4\n3 1:0.5 4:7\n4\n",
    "matrix": "id,1,2,3,4\n" + dense(np.column_stack([[1, 2, 3, 4], MATRIX]), ","),
    "mtx": f"{MTX} general\n4 4 4\n" + rows("{} {} {}"),
    "mtx array": "%%MatrixMarket matrix array real general\n4 4\n" + dense(MATRIX.T.reshape(-1, 1)),
    "pajek": "*Vertices 4\n*Arcs\n" + rows("{} {} {} c Red"),
    "pajek matrix": "*Vertices 4\n*Matrix\n" + dense(MATRIX),
    "dl": "dl n=4\ndata:\n" + dense(MATRIX),
    "dl edges": "dl n=4 format=edgelist1\ndata:\n" + rows("{} {} {}"),
    "dimacs": "p sp 4 4\n" + rows("a {} {} {}"),
    "leda": LEDA.format(-1) + rows("{} {} 0 |{{{}}}|"),
    "lgl": "# 1\n2 2.5\n# 2\n3 4\n# 3\n1 0.5\n4 7\n",
    "mpx": MPX.format("DIRECTED") + rows("{},{},x,9,{}"),
    "xgmml": '<graph directed="1">'
    + rows('<edge source="{}" target="{}"><att name="weight" value="{}"/></edge>')
    + "</graph>",
    "json records": json.dumps([{"from": u, "to": v, "calls": w} for u, v, w in ROWS]),
    "json links": json.dumps(
        {"links": [{"source": u, "target": v, "value": w} for u, v, w in ROWS]}
    ),
    "json neighbours": '{"1": {"2": 2.5}, "2": {"3": {"weight": 4}}, "3": {"1": 0.5, "4": 7}}',
    "workbook": workbook_of(Edges=[["from", "to", "weight"], *ROWS]),
}
UNDIRECTED = {
    "gephi": "Source,Target,Type,Weight\n" + rows("{},{},Undirected,{}"),
    "snap": "# Undirected graph\n" + rows("{} {} {}"),
    "konect": "% sym positive\n" + rows("{} {} {}"),
    "mtx": f"{MTX} symmetric\n4 4 4\n2 1 2.5\n3 2 4\n3 1 .5\n4 3 7\n",
    "whole matrix": f"{MTX} general\n4 4 8\n" + rows("{} {} {}") + rows("{1} {0} {2}"),
    "pajek": "*Vertices 4\n*Edges\n" + rows("{} {} {}"),
    "dimacs": "p edge 4 4\n" + rows("e {} {} {}"),
    "leda": LEDA.format(-2) + rows("{} {} 0 |{{{}}}|"),
    "metis": "4 4 1\n2 2.5 3 0.5\n1 2.5 3 4\n1 0.5 2 4 4 7\n3 7\n",
    "mpx": MPX.format("UNDIRECTED") + rows("{},{},x,9,{}"),
    "json table": json.dumps(
        {"directed": False, "links": [{"u": u, "v": v, "w": w} for u, v, w in ROWS]}
    ),
}


@pytest.mark.parametrize("name", AS_LISTED)
def test_arcs_are_kept_as_listed(tmp_path, name):
    assert arcs_of(load(tmp_path, AS_LISTED[name])) == ARCS
    assert arcs_of(load(tmp_path, AS_LISTED[name], directed=False)) == both_ways(ARCS)
    assert arcs_of(load(tmp_path, AS_LISTED[name], weighted=False)) == dict.fromkeys(ARCS, 1)


@pytest.mark.parametrize("name", UNDIRECTED)
def test_edges_that_are_declared_undirected_give_both_arcs(tmp_path, name):
    for directed in (True, False):
        assert arcs_of(load(tmp_path, UNDIRECTED[name], directed=directed)) == both_ways(ARCS)
    assert (
        arcs_of(load(tmp_path, UNDIRECTED[name], weighted=False)).keys() == both_ways(ARCS).keys()
    )


def as_json(convert):
    return lambda graph, path: path.write_text(json.dumps(convert(graph)))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        nx.write_gexf,
        nx.write_pajek,
        as_json(nx.node_link_data),
        as_json(nx.adjacency_data),
        as_json(nx.cytoscape_data),
    ],
)
def test_what_networkx_writes(tmp_path, write, kind):
    graph = kind([(u, v, {"weight": weight}) for (u, v), weight in ARCS.items()])
    expected = ARCS if graph.is_directed() else both_ways(ARCS)
    if graph.is_multigraph():
        graph.add_edge("1", "2", weight=1.0)
        expected = expected | {("1", "2"): 3.5}
    write(graph, tmp_path / "graph")
    for source in (tmp_path / "graph", graph, igraph.Graph.from_networkx(graph)):
        assert arcs_of(load_network([source], weighted=True, directed=True)) == expected


def test_entry_i_j_leads_from_i_to_j(tmp_path):
    expected = {(str(int(u) - 1), str(int(v) - 1)): weight for (u, v), weight in ARCS.items()}
    matrix = scipy.sparse.csc_array(MATRIX)
    scipy.sparse.save_npz(packed := io.BytesIO(), matrix)
    np.save(array := io.BytesIO(), np.asfortranarray(MATRIX))
    for content in (packed.getvalue(), array.getvalue(), matlab_of(A=matrix), dense(MATRIX)):
        assert arcs_of(load(tmp_path, content)) == expected
    assert arcs_of(load_network([matrix], weighted=True, directed=True)) == expected
    for values in ([[0, 2], [3, 0]], [[0, 2], [2, 0]]):
        network = load_network([scipy.sparse.csr_array(values)], weighted=True, directed=True)
        assert arcs_of(network) == {("0", "1"): 2, ("1", "0"): values[1][0]}


GRAPHML = (
    '<graphml><key id="w" for="edge" attr.name="weight"><default>3</default></key>'
    '<graph edgedefault="undirected"><edge source="1" target="2" directed="true"/>'
    '<edge source="2" target="3"><data key="w">1</data></edge></graph></graphml>'
)


@pytest.mark.parametrize(
    "content",
    [
        "*Vertices 3\n*Arcs\n1 2 3\n1 3 0\n*Edges\n2 3\n",
        "Source,Target,Type,Weight\n1,3,Undirected,0\n1,2,Directed,3\n2,3,Undirected,1\n",
        "p x 3 2\na 1 2 3\ne 2 3 1\n",
        GRAPHML,
        '<gexf><graph defaultedgetype="directed"><edges><edge source="1" target="2" weight="3"/>'
        '<edge source="2" target="3" type="mutual"/></edges></graph></gexf>',
        '{"graph": {"directed": false, "edges": [{"source": 2, "target": 3, "weight": 1},'
        '{"source": 1, "target": 2, "directed": true, "metadata": {"weight": 3}}]}}',
    ],
)
def test_mixed_files_and_default_weights(tmp_path, content):
    assert arcs_of(load(tmp_path, content)) == {("1", "2"): 3, ("2", "3"): 1, ("3", "2"): 1}


def test_arrows_and_lists_of_neighbours(tmp_path):
    for content in ("a -> b\nb -- c\n", "a: b\nb: c\nc: b\n"):
        assert set(arcs_of(load(tmp_path, content, weighted=False))) == {
            ("a", "b"),
            ("b", "c"),
            ("c", "b"),
        }


@pytest.mark.parametrize(
    "content",
    [
        "% bip positive\n1 1 2\n1 2 3\n",
        f"{MTX} general\n1 2 2\n1 1 2\n1 2 3\n",
        "dl nr=1 nc=2\ndata:\n2 3\n",
        '*Vertices 3 1\n1 "r1"\n2 "c1"\n3 "c2"\n*Matrix\n2 3\n',
    ],
)
def test_two_modes_infect_each_other(tmp_path, content):
    assert arcs_of(load(tmp_path, content)) == both_ways({("r1", "c1"): 2, ("r1", "c2"): 3})


def test_each_layer_keeps_its_own(tmp_path):
    text = "layer,from,to,type,weight\ny,a,b,Directed,2\nx,b,c,Directed,0\nx,b,c,Undirected,3\n"
    network = load(tmp_path, text + "y,a,b,Directed,4\nx,a,b,Directed,5\n")
    assert arcs_of(network, 0) == {("b", "c"): 3, ("c", "b"): 3, ("a", "b"): 5}
    assert arcs_of(network, 1) == {("a", "b"): 6}
    numbered = load(tmp_path, "2 1 2 0.5\n1 2 3 4\n", format="multiplex")
    assert [arcs_of(numbered, layer) for layer in (0, 1)] == [{("2", "3"): 4}, {("1", "2"): 0.5}]


@pytest.mark.parametrize("name", ["blanks", "pajek", "leda", "mpx", "xgmml", "json records"])
def test_a_weight_of_zero_is_no_edge(tmp_path, name):
    network = load(tmp_path, AS_LISTED[name].replace("7.0", "0"))
    assert arcs_of(network) == {arc: weight for arc, weight in ARCS.items() if weight != 7}


def test_an_attribute_of_zero_is_an_edge_unless_weights_are_kept(tmp_path):
    network = load(tmp_path, LEDA.format(-1) + rows("{} {} 0 |{{0}}|"), weighted=False)
    assert arcs_of(network).keys() == ARCS.keys()


@pytest.mark.parametrize("bad", ["-1", "1e999", "nan", "1e31", "1e-31", "heavy"])
@pytest.mark.parametrize(
    "name", ["any name", "konect", "mtx", "dl edges", "dimacs", "leda", "mpx", "xgmml"]
)
def test_a_bad_weight_is_reported_with_its_line(tmp_path, name, bad):
    line = AS_LISTED[name].split("7.0")[0].count("\n") + 1
    with pytest.raises(InputError, match=f"network: line {line}: .*(weight|value)"):
        load(tmp_path, AS_LISTED[name].replace("7.0", bad))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b 1\nb c\nc a 2\nc d 1\n", "line 2: the edge from 'b' to 'c' .* missing"),
        ("from,to,weight\na,b,1\nb,c,NA\nc,a,0\n", "line 3: .* missing"),
        ("graph [\nedge [ source 1 target 2 value 2 ]\nedge [ source 2 target 3 ] ]", "line 3"),
        ("0 1 1\n1 0 -2\n1 1 0\n", "line 2: .* negative weight -2"),
        ('{"links": [[1, 2, 3], [2, 3, -1]]}', "the edge from 2 to 3 has the negative"),
        (f"{MTX} skew-symmetric\n2 2 1\n2 1 3\n", "line 3: .* negative"),
        (
            "%%MatrixMarket matrix coordinate complex\n2 2 2\n1 2 1 0\n2 1 3 4\n",
            "line 4: .* no finite",
        ),
        ("from,to,weight\na,b,9e29\na,b,9e29\n", "from 'a' to 'b' add up to more than"),
        ('from,to,weight\na,b,12\nb,c,"1,234"\n', "line 3: .* thousands separator"),
        ("from;to;weight\na;b;12\nb;c;1.234\n", "line 3: .* thousands separator"),
        ("from,to,weight\na,b,\nb,c,\n", "--weighted needs weights, and it has none"),
        ("1 2 {'cost': 2}\n2 3 {'cost': 3}\n", "has none"),
        ("*Vertices 2\n*Arcs\n1 2\n", "has none"),
        ("%%MatrixMarket matrix coordinate pattern\n2 2 1\n2 1\n", "has none"),
    ],
)
def test_weights_that_cannot_be_kept(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)
    assert load(tmp_path, content, weighted=False, directed=False).is_plain


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("star:n=5", "the generator star:n=5 gives none"),
        (nx.path_graph(3), "<networkx Graph>: --weighted needs weights"),
        (nx.Graph([(1, 2, {"weight": 1}), (2, 3, {})]), "from '2' to '3' .* missing"),
        (nx.Graph([(1, 2, {"weight": np.inf})]), "infinite"),
        (scipy.sparse.csr_array([[0, -1], [1, 0]]), "from 0 to 1 .* negative"),
    ],
)
def test_objects_without_sound_weights(source, message):
    with pytest.raises(InputError, match=message):
        load_network([source], weighted=True)


@pytest.mark.parametrize(
    ("header", "offers"),
    [
        ("", ["1,2,3", "1,2,4"]),
        ("from,to,seats,flights\n", ["1,2,3", "1,2,4"]),
        ("from,to,count,value\n", ["1,2,3", "1,2,4"]),
        ("from,to,year,timestamp\n", ["1,2", "1,2,3", "1,2,4"]),
    ],
)
def test_a_doubtful_column_of_weights_is_asked_for(tmp_path, header, offers):
    text = header + rows("{},{},{},0.25")
    with pytest.raises(Doubt) as doubt:
        load(tmp_path, text)
    assert list(doubt.value.readings) == [f"--columns {own}" for own in offers]
    assert arcs_of(load(tmp_path, text, columns=("1", "2", "3"))) == ARCS


def test_whole_weights_are_not_taken_for_vertices(tmp_path):
    draw = np.random.default_rng(0)
    for size in [*range(4, 9)] * 8:
        pairs = draw.permutation([(u, v) for u in range(1, 6) for v in range(1, 6) if u != v])
        arcs = {(str(u), str(v)): int(draw.integers(1, 6)) for u, v in pairs[:size]}
        text = "".join(f"{u} {v} {weight}\n" for (u, v), weight in arcs.items())
        assert arcs_of(load(tmp_path, text, component="all")) == arcs, text
