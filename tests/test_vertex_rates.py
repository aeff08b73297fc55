import gzip

import networkx as nx
import numpy as np
import pytest

from qscli.config.values import nearest
from qscli.errors import InputError
from qscli.networks.labels import nearest_label
from qscli.storage.network_loading import load_network
from tests.readers.samples import workbook_of

GRAPH = nx.Graph([("ana", "bo"), ("bo", "çy"), ("çy", "di"), ("far", "away")])
EXPECTED = {"healing": {"ana": 2.5}, "susceptibility": {"bo": 0, "çy": 0.5}}
CSV = "label,healing,susceptibility\nana,2.5,\nbo,,0\nçy,1,0.5\nfar,3,3\n"
ROWS = [["label", "healing", "susceptibility"], ["ana", 2.5], ["bo", None, 0], ["çy", 1, 0.5]]


def load(folder, table, sources=(GRAPH,), **options):
    if not hasattr(table, "keys"):
        (folder / "rates").write_bytes(table if isinstance(table, bytes) else table.encode())
        table = folder / "rates"
    return load_network(sources, vertex_rates=table, **options)


def unusual(network):
    labels = network.labels.tolist()
    return {
        name: {label: own for label, own in zip(labels, factors, strict=True) if own != 1}
        for name, factors in network.vertex_rates.given().items()
    }


@pytest.mark.parametrize(
    "table",
    [
        CSV,
        CSV.replace(",", "\t"),
        CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        CSV.encode("utf-16"),
        gzip.compress(CSV.encode(), mtime=0),  # its bytes name the test
        "Rates of the ward,,\n\n" + CSV,
        "# label healing susceptibility\nana 2.5 NA\nbo 1 0\nçy 1 .5\n",
        ",Susceptibility,Label,Healing,infectivity\n0,,ana,2.5,1\n1,0,bo,,1\n2,0.5,çy,,1.0\n",
        '"label" "healing" "susceptibility"\n"1" "ana" 2.5 NA\n"2" "bo" NA 0\n"3" "çy" 1 0.5\n',
        "label,healing,note,susceptibility\nana,2.5,see ward 3,\nbo,,,0\nçy,,new,0.5\n",
        {"label": ["ana", "bo", "çy"], "healing": [2.5, 1, 1], "susceptibility": [1, 0, 0.5]}
        | {"remarks": ["old", None, "new"]},
        workbook_of(Notes=[["a", "b"]], Rates=ROWS),
        '[{"label": "ana", "healing": 2.5}, {"label": "bo", "susceptibility": 0},'
        '{"label": "çy", "susceptibility": 0.5}]',
        {
            "label": ["ana", "bo", "çy"],
            "healing": np.array([2.5, np.nan, 1]),
            "susceptibility": (None, 0, 0.5),
        },
    ],
    ids=lambda table: str(table)[:20],
)
def test_forms_of_one_table(tmp_path, table):
    assert unusual(load(tmp_path, table)) == EXPECTED


def test_factors_of_one_change_nothing_and_others_change_the_checksum(tmp_path):
    plain, ones = load_network([GRAPH]), load(tmp_path, "label,healing\nana,1\nfar,2\n")
    assert ones.is_plain and ones.checksum == plain.checksum
    others = [load(tmp_path, f"label,{name}\nana,2\n") for name in ("healing", "infectivity")]
    assert len({own.checksum for own in [plain, *others]}) == 3
    assert others[0].nbytes == plain.nbytes + 4 * 8


@pytest.mark.parametrize(
    "sources", [["rrn:n=10,degree=3"], ["star:n=10"], ["star:n=10", "rrn:n=10,degree=4"]]
)
def test_generators_and_multiplexes(tmp_path, sources):
    network = load(tmp_path, "label infectivity\n7.0 0\n0.0 3\n", sources)
    assert unusual(network) == {"infectivity": {7: 0, 0: 3}}


def test_factors_follow_their_vertices_when_components_are_dropped(tmp_path):
    table = {"label": range(60), "healing": np.arange(60) + 2}
    for source in ("er:n=60,m=40", "rrn:n=60,degree=2"):
        network = load(tmp_path, table, [source])
        assert network.vertices < 60
        assert np.array_equal(network.vertex_rates.healing, network.labels + 2)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("label,healing\nana,1\nbo,0\n", "line 3: the healing '0' is not a number from 1e-30"),
        ("label,infectivity\nana,-1\n", "line 2: the infectivity '-1' .* or 0"),
        ("label,infectivity\nana,1e31\n", "line 2"),
        ("label,healing\nana,nan\n", "line 2"),
        ("label,healing\nana,fast\n", "line 2: the healing 'fast'"),
        ('label,healing\nana,"1,500"\n', "line 2: .* thousands"),
        ("label,healing\nana,2\nbo,2\nana,2\n", "line 4: the label 'ana' is given a second time"),
        ("label,healing\nana,2\nAnna,2\n", r"line 3: .*'Anna' is not in .*did you mean 'ana'"),
        ("label,healing\n,2\n", "line 2: it has no label"),
        ("label,healing\nana,2,3\n", "line 2: it has 3 fields"),
        ("label healing infectivity\nana 2\n", "line 2: it has 2 fields"),
        ("label,suceptibility\nana,2\n", "'suceptibility' is unknown .*mean susceptibility"),
        ("label,healing,healing\nana,2,3\n", "twice"),
        ("healing,infectivity\n1,2\n", "lacks a column"),
        ("ana,2\nbo,3\n", "no header"),
        ("name,recovery\nana,2\n", r"its header \('name', 'recovery'\) lacks a column label"),
        ("node,healing\nana,2\n", "lacks a column label"),
        ("label,healing\nana,n/a\n", "line 2: the healing 'n/a' .* write 1"),
        ("label,healing\nana,2\nbo,NULL\n", "line 3: the healing 'NULL'"),
        ("label,healing,immunity\nana,2,0.5\n", "'immunity' is unknown"),
        ("label,healing\n", "a header and no rows"),
        ({"label": [], "healing": []}, "a header and no rows"),
        ("", "no table"),
        ("label,susceptibility\nana,0\nbo,0\nçy,0\ndi,0\n", "immunizes every vertex"),
        ({"label": ["ana", "bo"], "healing": [1, -1]}, "row 2: the healing '-1'"),
        ({"label": ["ana", "bo"], "healing": [1]}, "differ in length"),
        ({"label": {0: "ana"}, "healing": {0: 2}}, "no list"),
    ],
)
def test_bad_tables(tmp_path, table, message):
    with pytest.raises(InputError, match=f"^--vertex-rates.*{message}"):
        load(tmp_path, table, notify=pytest.fail)


def test_the_nearest_of_many_labels_is_found_among_few(monkeypatch):
    labels = np.strings.add("user", np.arange(200_000).astype(np.dtypes.StringDType()))
    compared = []

    def counting(word, choices):
        compared.append(len(choices))
        return nearest(word, choices)

    monkeypatch.setattr("qscli.networks.labels.nearest", counting)
    for typed in ("User123456", "usr123456", "user123456x"):
        assert nearest_label(typed, labels) == "user123456"
    assert max(compared) < len(labels) / 10
