"""What other programs export is read as they meant it, or stops with advice that works."""

import io
import json
from itertools import combinations
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from qscli.errors import Doubt, InputError
from qscli.storage.network_loading import load_network
from tests.arcs import arcs_of, both_ways
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.readers.advice import keywords, readings
from tests.readers.samples import matlab_of
from tests.readers.test_groups import lines, spelled
from tests.reference import rows_of
from tests.test_group_networks import sets_of

GROUPS = [[1, 2, 3], [3, 4], [4, 5, 1]]
ROWS = [[1, 2, 2.5], [2, 3, 4.0], [3, 1, 0.5], [3, 4, 7.0]]
ARCS = {(str(u), str(v)): weight for u, v, weight in ROWS}
KEPT = {"weighted": True, "directed": True}


def written(content, name="network"):
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def load(content, **options):
    return load_network([written(content)], **options)


def test_the_shared_exports_follow_their_rules(shared):
    folder = shared / "networks" / "exports"
    for row in rows_of(folder / "expected.tsv"):
        command = f"network info {folder / row['file']} --json {row['options']}"
        outcome = qsim(command + " --quick" * ("eigenvalue" not in row["right"]))
        if row["rule"] in ("refused", "doubts"):
            assert outcome.status == 2, row
            continue
        outcomes = [outcome]
        if outcome.status and row["rule"] == "asks":
            offered = [line.strip() for line in outcome.err.splitlines()]
            outcomes = [qsim(line[5:]) for line in offered if line.startswith("qsim network")]
        right = {
            key: float(value) for key, value in (own.split("=") for own in row["right"].split())
        }
        found = [{key: own.json()[key] for key in right} for own in outcomes]
        assert pytest.approx(right, rel=1e-6) in found, row


XGI = {
    "hypergraph-data": {"name": "toy"},
    "node-data": {str(at): {"age": at} for at in range(1, 6)},
    "edge-data": {"0": {"weight": 2}},
    "edge-dict": dict(enumerate(GROUPS)),
}


def hypergraphx(kind, interactions):
    nodes = [{"type": "node", "idx": at, "metadata": {}} for at in range(1, 6)]
    edges = [{"type": "edge", "interaction": own, "metadata": {}} for own in interactions]
    return [{"hypergraph_type": kind, "hypergraph_metadata": {}}, *nodes, *edges]


def simplices(groups):
    pairs = [{"edge": at, "node": own} for at, group in enumerate(groups) for own in group]
    return {"network-type": "asc", "incidences": pairs}


@pytest.mark.parametrize(
    "document",
    [
        XGI,
        XGI | {"type": "hypergraph"},
        hypergraphx("Hypergraph", GROUPS),
        hypergraphx("DirectedHypergraph", [[own[:1], own[1:]] for own in GROUPS]),
    ],
)
@pytest.mark.parametrize("groups", [False, True])
def test_json_that_declares_groups(document, groups):
    assert sets_of(load(document, groups=groups)) == spelled(GROUPS)


def test_a_simplicial_complex_has_its_faces():
    faces = [face for size in (2, 3, 4) for face in combinations([1, 2, 3, 4], size)]
    assert sets_of(load(simplices([[1, 2, 3, 4], [4, 5], [2, 1]]))) == spelled([*faces, [4, 5]])
    with pytest.raises(InputError, match="more unlisted faces than the limit"):
        load(simplices([range(40)]))


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,1,2,3.0\n1,3,4,\n2,4,5,1.0\n",
        "0,1,2\n1,2,3.0\n3,4,\n4,5,1.0\n",
        'group,members\na,"1,2,3"\nb,"3,4"\nc,"4,5,1"\n',
        ',team,nodes\n0,a,"[1, 2, 3]"\n1,b,"[3, 4]"\n2,c,"[4, 5, 1]"\n',
        "members;group\n1 2 3;a\n3 4;b\n4 5 1;c\n",
    ],
)
@pytest.mark.parametrize("options", [{"format": "groups"}, {"groups": True}])
def test_tables_of_groups(text, options):
    found = readings(written(text), **options)
    assert sets_of(found.get("") or found["--format groups"]) == spelled(GROUPS)


def test_non_breaking_spaces_separate_only_where_nothing_else_does():
    assert sets_of(load("a b c\nc\xa0d\xa0e\n", format="groups")) == spelled(["abc", "cde"])
    assert "New\xa0York" in load("New\xa0York Rome\nRome Oslo\n").labels.tolist()
    with pytest.raises(InputError, match="line 2: .* non-breaking space"):
        load("a b c\nc\xa0d e\n", format="groups")


@pytest.mark.parametrize(
    ("content", "name", "offer", "groups"),
    [
        ("1 2 3\n4 5 6\n1 4 7\n2 3 5 6 7 8\n", "a", "groups", None),
        ("1 2 3\n3 4\n4 5 1\n", "a", "groups", None),
        ("1 2 3 9\n3 4\n4 5 1\n7 8 9 5 2\n", "a", "groups", None),
        (dict(zip("abc", GROUPS, strict=True)), "a", "groups", GROUPS),
        ({"nodes": [1, 2, 3, 4, 5], "edges": GROUPS}, "a", "groups", GROUPS),
        (
            lines((v, at) for at, own in enumerate(GROUPS) for v in own),
            "a.bipartite",
            "memberships",
            GROUPS,
        ),
        ("1 0 1\n1 0 0\n1 1 0\n0 1 1\n", "a", "incidence", [[0, 1, 2], [2, 3], [0, 3]]),
    ],
)
def test_what_may_be_groups_is_offered_as_such(content, name, offer, groups):
    groups = groups or map(str.split, content.splitlines())
    assert sets_of(readings(written(content, name))[f"--format {offer}"]) == spelled(groups)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"nodes": [1, 2, 3], "hyperedges": [[1, 2], [2, 3]]}, "export it as node-link"),
        ({"settings": {"theme": "dark"}, "paths": {"home": "~"}}, "export it as node-link"),
        ({"ann": {"age": 31, "floor": 2}, "bo": {"age": 40, "floor": 1}}, "may not be vertices"),
        ({"a": {"a": 0, "b": 0}, "b": {"a": 1, "b": 0}}, "rows of a matrix, or the columns"),
        (hypergraphx("MultiplexHypergraph", GROUPS), "aggregated_hypergraph"),
        ({"type": "undirected", "nodes": {"1": {}}, "incidences": {}}, "save_hypergraph"),
        ("user,female\n10,0\n11,1\n12,0\n13,0\n14,1\n", "may be a property"),
        ("person,class\n" + lines([(at, at % 2) for at in range(12)], ","), "may be a property"),
        ("/* Created by igraph */\ngraph {\n  0 -- 1;\n}\n", "DOT is not read"),
        (simplices(GROUPS) | {"network-type": "complex"}, "write undirected, directed or asc"),
        (">>graph6<<Bw\n", "graph6 is not read"),
        ("Title 0\n 3 1 1 1\nRUA 2 2 2 0\n(40I2) (40I2) (3E25.16)\n 1 2 3\n", "Harwell-Boeing"),
    ],
)
def test_what_fits_no_form_is_not_taken_for_the_nearest(content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_lists_of_neighbours_with_two_kinds_of_vertex_open_when_asked_for():
    found = readings(written({"ann": ["x", "y"], "bo": ["y"]}), directed=True)["--format json"]
    assert set(arcs_of(found)) == {("ann", "x"), ("ann", "y"), ("bo", "y")}


@pytest.mark.parametrize("name", ["name", "who"])
@pytest.mark.parametrize("nodes", [[1, 2, 3, 4], [3, 0, 2, 1], [(0, 0), (0, 1), ("a", 1), (2,)]])
def test_links_name_nodes_by_any_field(name, nodes):
    graph = nx.path_graph(nodes)
    right = both_ways({(str(u), str(v)): 1 for u, v in graph.edges})
    assert arcs_of(load(nx.node_link_data(graph, name=name))) == right


def test_links_that_may_give_names_or_positions():
    links = [{"source": 0, "target": 1}, {"source": 1, "target": 2}]
    assert load({"nodes": [{"name": own} for own in "xyz"], "links": links}).labels[0] == "y"
    found = readings(written({"nodes": [{"name": own} for own in (1, 2, 0)], "links": links}))
    assert found["--columns 1,2"].labels[0] == 1


def merged_sheet():
    sheet = (book := openpyxl.Workbook()).active
    for row in [["source", "target", "weight"], *ROWS]:
        sheet.append(row)
    sheet.merge_cells("A4:A5")
    book.save(stream := io.BytesIO())
    return stream.getvalue()


GEXF = (
    '<gexf><graph defaultedgetype="directed"><attributes class="edge">'
    '<attribute id="0" title="{}"/></attributes><edges>{}</edges></graph></gexf>'
)
ATTVALUE = (
    '<edge source="{}" target="{}"><attvalues><attvalue for="0" value="{}"/></attvalues></edge>'
)
VALUED = nx.DiGraph((u, v, {"value": weight}) for u, v, weight in ROWS)
BOTH = nx.DiGraph((u, v, {"value": 9, "weight": weight}) for u, v, weight in ROWS)
NAMES = "source", "target", "weight"
WEIGHTED = {
    "attvalue": GEXF.format("Weight", "".join(ATTVALUE.format(*row) for row in ROWS)),
    "gexf, value": "\n".join(nx.generate_gexf(VALUED)),
    "gexf, both": "\n".join(nx.generate_gexf(BOTH)),
    "graphml, value": "\n".join(nx.generate_graphml(VALUED)),
    "graphml, both": "\n".join(nx.generate_graphml(BOTH)),
    "gephi's gml": "graph [\n"
    + "".join("edge [ source {} target {} value {} directed 1 ]\n".format(*row) for row in ROWS)
    + "]",
    "merged cells": merged_sheet(),
    "list of edges": list(BOTH.edges(data=True)),
    "parallel edges": {
        1: {2: {0: {"weight": 2}, 1: {"weight": 0.5}}},
        2: {3: 4},
        3: {1: 0.5, 4: 7},
    },
    "pandas, by index": {at: dict(zip(NAMES, row, strict=True)) for at, row in enumerate(ROWS)},
    "pandas, numbered": {at: dict(enumerate(row)) for at, row in enumerate(ROWS)},
    "pandas, numbered header": "0,1,2\n" + lines(ROWS, ","),
    "pandas, printed": "   source  target  weight\n"
    + lines([at, *row] for at, row in enumerate(ROWS)),
    "pandas, matrix": [{v: ARCS.get((u, v), 0) for v in "1234"} for u in "1234"],
}


@pytest.mark.parametrize("name", WEIGHTED)
def test_weights_and_directions(name):
    assert arcs_of(load(WEIGHTED[name], **KEPT)) == ARCS


def test_each_edge_of_gml_may_have_a_direction():
    text = "graph [ edge [ source 1 target 2 directed 1 ] edge [ source 2 target 3 directed 0 ] ]"
    assert set(arcs_of(load(text, directed=True))) == {("1", "2"), ("2", "3"), ("3", "2")}


def test_a_weight_that_changes_with_time_is_refused():
    edge = ATTVALUE.format(1, 2, 3).replace(
        "</attvalues>", '<attvalue for="0" value="4"/></attvalues>'
    )
    with pytest.raises(InputError, match="changes with time"):
        load(GEXF.format("weight", edge), **KEPT)
    assert load(GEXF.format("weight", edge)).vertices == 2


def test_formatted_empty_cells_do_not_count(monkeypatch):
    monkeypatch.setattr("qscli.networks.readers.workbook._MOST_CELLS", 1000)
    sheet = (book := openpyxl.Workbook()).active
    for row in range(1, 21):
        sheet.append([row, row + 1])
        sheet.cell(row, 16384).number_format = "0.00"
    book.save(stream := io.BytesIO())
    assert load(stream.getvalue()).vertices == 21


def test_matlab_4():
    matrix = scipy.sparse.csc_array([[0, 2.5], [4, 0]])
    scipy.io.savemat(stream := io.BytesIO(), {"A": matrix}, format="4")
    assert arcs_of(load(stream.getvalue(), **KEPT)) == {("0", "1"): 2.5, ("1", "0"): 4}


@pytest.mark.parametrize(
    "content",
    [
        matlab_of(A=scipy.sparse.csc_array(([1.0], ([0], [1])), (6 * 10**6, 3))),
        "%%MatrixMarket matrix coordinate pattern general\n6000000 6000000 1\n1 2\n",
        "*Vertices 6000000\n*Edges\n1 2\n",
        "p edge 6000000 1\ne 1 2\n",
        "dl n=6000000 format=edgelist1\ndata:\n1 2\n",
    ],
    ids=["mat", "mtx", "pajek", "dimacs", "dl"],
)
def test_a_few_bytes_cannot_declare_millions_of_vertices(content):
    with pytest.raises(InputError, match="declares 6,000,00. vertices"):
        load(content)


CONTACTS = [(1, 2), (2, 3), (2, 1), (3, 1), (3, 4), (1, 2)] * 2
COUNTS = both_ways({("1", "2"): 6, ("2", "3"): 2, ("3", "1"): 2, ("3", "4"): 2})


@pytest.mark.parametrize(
    ("head", "form", "options"),
    [
        ("", "{1} {2}", ""),
        ("", "{1} {2} {{}}", ""),
        ("from,to,kind\n", "{1},{2},call", ""),
        ("time,source,target\n", "{0},{1},{2}", ""),
        ("", "{0} {1} {2}", "--columns 2,3"),
        ("", "{0} {1} {2}", "--format temporal"),
    ],
)
def test_without_a_column_of_weights_rows_are_counted(head, form, options):
    text = head + "".join(form.format(20 * at, *own) + "\n" for at, own in enumerate(CONTACTS))
    assert arcs_of(load(text, weighted=True, **keywords(options))) == COUNTS
    arcs = arcs_of(load(text, **KEPT, **keywords(options)))
    assert (arcs["1", "2"], arcs["2", "1"]) == (4, 2)


def test_a_list_in_both_directions_is_counted_once_and_says_that_nothing_repeats():
    assert set(arcs_of(load("1 2\n2 1\n2 3\n3 2\n", weighted=True)).values()) == {1}
    warnings = []
    assert set(arcs_of(load("1 2\n2 3\n", weighted=True, warn=warnings.append)).values()) == {1}
    assert "every weight is 1" in warnings[0]


@pytest.mark.parametrize(
    ("head", "times"),
    [
        ("", 20 * np.arange(12)),
        ("", np.random.default_rng(0).permutation(12) * 20 + 5),
        ("from to when\n", 1_700_000_000 - np.arange(12)),
    ],
)
def test_times_are_never_weights_unasked(head, times):
    text = head + lines((*own, time) for own, time in zip(CONTACTS, times, strict=True))
    found = readings(written(text), weighted=True)
    assert list(found) == ["--columns 1,2", "--columns 1,2,3"]
    assert arcs_of(found["--columns 1,2"]) == COUNTS


def test_numbers_beside_times_are_not_taken_for_weights_either():
    text = "from to room when\n" + lines(
        (*own, 7 - at % 2, 20 * at) for at, own in enumerate(CONTACTS)
    )
    with pytest.raises(Doubt, match="several columns could be the weight"):
        load(text, weighted=True)


def test_times_in_the_first_column_are_no_vertices():
    text = lines((1_700_000_000 + at // 2, *own) for at, own in enumerate(CONTACTS[:6]))
    with pytest.raises(Doubt, match="--columns 2,3"):
        load(text, weighted=True)


@pytest.mark.parametrize(
    ("weights", "right"),
    [
        (["1,5", "1.200", "2.500,5"], [1.5, 1200, 2500.5]),
        (["1,250", "1.200", "2.500,5"], [1.25, 1200, 2500.5]),
        (["1.5", "1,200", "2,500.5"], [1.5, 1200, 2500.5]),
        (["7", "1.200", "2.500.000"], [7, 1200, 2.5e6]),
        (["0.5", "1.250", "3"], [0.5, 1.25, 3]),
        (["0,5", "1,250", "3"], [0.5, 1.25, 3]),
        (["1,5", "1.200", "3"], None),
    ],
)
@pytest.mark.parametrize("delimiter", ";\t")
def test_thousands_separators_need_proof(weights, right, delimiter):
    text = lines([NAMES, *zip("abc", "bcd", weights, strict=True)], delimiter)
    if right is None:
        with pytest.raises(InputError, match="line 3: .* thousands separator"):
            load(text, **KEPT)
    else:
        assert sorted(arcs_of(load(text, **KEPT)).values()) == right
