"""Which columns are the edges: never a wrong network, and advice that works."""

import io
import json
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import qscli
from qscli.errors import Doubt, InputError
from qscli.networks.readers import limits, read_network
from qscli.networks.readers.table import split
from qscli.storage.network_loading import load_network
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.readers.advice import keywords
from tests.readers.random_tables import random_table
from tests.readers.samples import NAMED, NUMBERED, edges_of, matlab_of, pairs, read, workbook_of
from tests.reference import rows_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
KARATE = nx.Graph(nx.karate_club_graph().edges)
EDGES = {tuple(sorted(map(str, edge))) for edge in KARATE.edges}


LIKE_LAYERS = [["carrier", 0, 1], ["weight", 0, 1]]  # the very form of `layer u v`


def counts(path, **options):
    network = load_network([path], **options)
    return network.vertices, len(network.indices) // 2, network.layers


def test_the_shared_tables_follow_their_rules(shared):
    for row in rows_of(shared / "networks/tables/expected.tsv"):
        path = shared / "networks" / "tables" / row["file"]
        if row["rule"] == "refused":
            with pytest.raises(InputError, match="different layers|a source or a target is"):
                counts(path)
            continue
        right = int(row["vertices"]), int(row["edges"]), 1
        try:
            assert counts(path) == right, row
        except Doubt as doubt:
            assert row["rule"] == "asks"
            advised = [counts(path, **keywords(options)) for options in doubt.readings]
            assert advised[0] == right, row
        if row["columns"]:
            assert counts(path, columns=row["columns"].split(",")) == right, row


def test_the_routes_of_openflights(shared):
    path = shared / "networks" / "weighted" / "routes.dat.gz"
    with pytest.raises(Doubt) as raised:
        counts(path)
    assert counts(path, **keywords(next(iter(raised.value.readings))))[0] == 3397


def test_random_tables_never_give_another_network(tmp_path):
    outcomes = Counter()
    for seed in range(800):
        table = random_table(seed)
        try:
            network = read(tmp_path, table.text)
        except Doubt as doubt:
            outcomes["asked"] += 1
            assert "--columns " + ",".join(table.columns) in doubt.readings, seed
            network = read(tmp_path, table.text, columns=table.columns)
        found = edges_of(network)
        if "taken as an edge" in network.reading:  # an unknown header, as a component of its own
            words = table.text.partition("\n")[0].replace(",", " ").replace(";", " ").split()
            found -= {tuple(sorted(words[int(at) - 1] for at in table.columns))} - table.edges
        assert found == table.edges, seed
        assert len(network.layers) == 1 or table.kinds[:3] in LIKE_LAYERS, seed
    assert outcomes["asked"] < 160


def test_the_printed_commands_work_and_the_result_says_how_it_was_read(tmp_path):
    rows = [f"Z{u % 3},{900 + u % 3},A{u},{u},A{v},{v}\n" for u, v in KARATE.edges]
    (tmp_path / "my routes.dat").write_text("".join(rows))
    stopped = qsim(
        "run --network 'my routes.dat' --lambda 0.3 --t-avg 50 -o out.h5"
    ).err.splitlines()
    assert stopped[1].split() == list("123456") and stopped[2].split()[:3] == ["Z0", "900", "A0"]
    commands = [own.removeprefix("    qsim ") for own in stopped if own.startswith("    qsim ")]
    assert [command[-3:] for command in commands] == ["3,5", "4,6"]
    assert "edges from columns 3 and 5" in qsim(commands[0]).err
    results = qscli.load("out.h5")
    assert results.networks[0].vertices == 34 and "columns 3 and 5" in results.networks[0].reading
    assert "columns 3 and 5" in qsim("show out.h5 --json").json()["reading"]
    (tmp_path / "again.yaml").write_text(results.config)
    assert qscli.run(config="again.yaml", quiet=True)["chi"] == results["chi"]


def test_a_small_share_gets_a_warning_even_if_quiet(tmp_path):
    (tmp_path / "pairs").write_text("".join(f"a{i} b{i // 2}\n" for i in range(20)))
    assert "3 of 30 vertices" in qsim("network info pairs --quiet").err


ROWS = [[u, v, 7 + at] for at, (u, v) in enumerate(sorted(NAMED))]
ROWS.append(["a", "d", 0])
HEADER = ["Who, first", "whom", "calls"]


@pytest.mark.parametrize("columns", [("Who, first", "WHOM", "calls"), ("1", "2", "3")])
@pytest.mark.parametrize(
    "data",
    [
        "Calls\n" + "".join(";".join(map(str, row)) + "\n" for row in [HEADER, *ROWS]),
        "# " + "".join("\t".join(map(str, row)) + "\n" for row in [HEADER, *ROWS]),
        json.dumps({"links": [dict(zip(HEADER, row, strict=True)) for row in ROWS]}),
        json.dumps(dict(zip(HEADER, zip(*ROWS, strict=True), strict=True))),
        workbook_of(
            Notes=[["none"]], Data=[[], [None, "Calls"], *([None, *r] for r in [HEADER, *ROWS])]
        ),
    ],
    ids=["title", "comment", "records", "columns", "workbook"],
)
def test_columns_settle_any_table(tmp_path, data, columns):
    assert edges_of(read(tmp_path, data, columns=columns)) == NAMED
    every = read(tmp_path, data, columns=columns[:2])
    assert edges_of(every) == NAMED | pairs("a-d")


@pytest.mark.parametrize(
    ("data", "columns", "message"),
    [
        ("from,to\na,b\n", ("from", "too"), "no column 'too'"),
        ("1 2\n2 3\n", ("1", "3"), "no column '3'"),
        ("1 2\n2 3\n", ("2", "2"), "one column twice"),
        ("x,x,y\n1,2,3\n", ("x", "y"), "several columns 'x'"),
        ("*Vertices 2\n*Edges\n1 2\n", ("1", "2"), "for tables, and this is Pajek"),
        ("u,v,w\n1,2,1\n2,3,heavy\n", ("u", "v", "w"), "line 3: .* weight that is no number"),
    ],
)
def test_wrong_columns_are_named(tmp_path, data, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data, columns=columns)


def all_pairs(row):
    return "".join(row.format(u, v, int(KARATE.has_edge(u, v))) for u in KARATE for v in KARATE)


def nominations(padding):
    rows = [["f", f"{u}", *map(str, KARATE[u]), *[padding] * 17][:19] for u in KARATE]
    header = ["sex", "id", *(f"friend {k}" for k in range(1, 18))]
    return "".join(",".join(row) + "\n" for row in [header, *rows])


@pytest.mark.parametrize(
    "text",
    [
        all_pairs("{} {} {}\n"),
        "i,j,age,knows\n" + all_pairs("{},{},30,{}\n"),
        "".join(f"{u} {v} {u % 3 + 0.5}\n" for u, v in KARATE.edges) + "0 33 0\n",
        "".join(f"{t},{u},{v},{u * v % 50}\n" for t in (1, 2, 3) for u, v in KARATE.edges),
        "".join(f"{t},{u},{v}\n" for t in (1, 2, 3) for u, v in KARATE.edges),
        "".join(f"{u} {v}\n" for u, v in KARATE.edges) + "7 NA\n",
        nominations("NA"),
        nominations(""),
    ],
    ids=[
        "ties",
        "named ties",
        "zero",
        "steps",
        "bare steps",
        "missing",
        "nominations",
        "blank nominations",
    ],
)
def test_the_first_advice_is_right(tmp_path, text):
    with pytest.raises(Doubt) as raised:
        read(tmp_path, text)
    found = [read(tmp_path, text, **keywords(options)) for options in raised.value.readings]
    assert (len(found[0].layers), edges_of(found[0])) == (1, EDGES)


def test_na_is_a_vertex_only_where_it_is_plainly_one_or_is_said_to_be(tmp_path):
    assert edges_of(read(tmp_path, "from,to\nZA,NA\nNA,BW\n")) == pairs("NA-ZA BW-NA")
    text = "from,to\nAna,Bo\nBo,NA\n"
    with pytest.raises(Doubt, match="missing end") as raised:
        read(tmp_path, text)
    without, within = (read(tmp_path, text, **keywords(own)) for own in raised.value.readings)
    assert (edges_of(without), edges_of(within)) == (pairs("Ana-Bo"), pairs("Ana-Bo Bo-NA"))
    assert "1 of 2 rows" in without.warnings[0] and "'NA' is taken" in within.warnings[0]


@pytest.mark.parametrize("layer", ["{}", "l{}"])
def test_links_across_layers_are_refused_by_name(tmp_path, layer):
    rows = [(u, 1 + v % 2, v, 1 + v % 2) for u, v in KARATE.edges] + [(0, 1, 9, 2)]
    text = "".join(f"{u} {layer.format(a)} {v} {layer.format(b)} 1\n" for u, a, v, b in rows)
    with pytest.raises(Doubt, match="line 79: .* different vertices in different layers") as raised:
        read(tmp_path, text)
    (advice,) = raised.value.readings
    assert edges_of(read(tmp_path, text, **keywords(advice))) == EDGES | pairs("0-9")


@pytest.mark.parametrize(
    "text",
    [
        "0 1 0 0\n{} 0 1 1\n0 1 0 1\n0 1 1 0\n",
        "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 {}\n",
        "dl n=2\ndata:\n0 1\n{} 0\n",
        "*Vertices 2\n*Matrix\n0 1\n{} 0\n",
    ],
)
def test_an_asymmetric_matrix_is_directed(tmp_path, text):
    assert [read(tmp_path, text.format(entry)).directed for entry in (0, 1)] == [True, False]


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_a_weight_of_zero_is_no_edge_in_any_format(tmp_path, write):
    graph = nx.Graph([(1, 2, {"weight": 2.0}), (2, 3, {"weight": 0.0}), (1, 3, {"weight": 1.0})])
    write(graph, tmp_path / "network")
    assert edges_of(read_network(tmp_path / "network")) == pairs("1-2 1-3")
    assert counts(graph) == (3, 2, 1)


def test_what_networkx_writes_as_json_and_in_many_lines(tmp_path):
    forms = (nx.cytoscape_data, nx.adjacency_data, nx.to_dict_of_lists, nx.to_dict_of_dicts)
    texts = [json.dumps(form(nx.karate_club_graph())) for form in forms]
    for text in (*texts, "\n".join(nx.generate_multiline_adjlist(nx.karate_club_graph()))):
        assert edges_of(read(tmp_path, text)) == EDGES


def test_arrays_of_edges(tmp_path):
    rows = np.array([(u, v, 0.5) for u, v in KARATE.edges] + [(0, 9, 0)])
    for array, columns in ((rows[:-1], ()), (rows[:-1, :2].T.astype(int), ()), (rows, "123")):
        np.save(stream := io.BytesIO(), array)
        assert edges_of(read(tmp_path, stream.getvalue(), columns=columns)) == EDGES


def test_workbooks(tmp_path):
    edges = [["Source", "Target"], *([float(u), int(v)] for u, v in sorted(NUMBERED))]
    people = [["Id", "Label"], [1, "Ana"]]
    assert edges_of(read(tmp_path, workbook_of(People=people, Calls=edges))) == NUMBERED
    matrix = [[None, *"abcd"], *([u, *(int((u, v) in NAMED) for v in "abcd")] for u in "abcd")]
    assert edges_of(read(tmp_path, workbook_of(Sheet=matrix))) == NAMED
    with pytest.raises(InputError, match="several sheets .*'May', 'June'"):
        read(tmp_path, workbook_of(May=edges, June=edges))


def test_matlab_files(tmp_path):
    matrix = scipy.sparse.csc_array(nx.to_numpy_array(KARATE, range(34)))
    for variables in (
        {"compressed": True, "Problem": {"name": "x", "A": matrix}, "info": np.ones((34, 3))},
        {"edges": np.array(KARATE.edges, float)},
    ):
        assert edges_of(read(tmp_path, matlab_of(**variables))) == EDGES
    with pytest.raises(InputError, match="several matrices .*'x', 'y'"):
        read(tmp_path, matlab_of(x=matrix, y=matrix))
    with pytest.raises(InputError, match="no sound MATLAB"):
        read(tmp_path, matlab_of(x=matrix)[:-9])


def test_compressed_containers_have_the_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION", 2**20)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 5)
    for data in (matlab_of(True, A=np.zeros((999, 999))), workbook_of(Edges=[[1, 2]] * 20_000)):
        with pytest.raises(InputError, match="decompressed size"):
            read(tmp_path, data)


def test_decimals_are_rounded_as_python_rounds_them():
    draw = np.random.default_rng(1)
    words = [f"{draw.random() * 10.0 ** draw.integers(9):.{at % 14}f}" for at in range(5000)]
    words += ["5.", ".5", "00.0", "007"]
    table = split(" ".join([*words, ".", "1.2.3", "..\n"]).encode())
    values = table.numbers(table.cells)
    assert values[:-3].tolist() == list(map(float, words)) and np.isnan(values[-3:]).all()
