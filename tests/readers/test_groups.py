"""Each form of groups gives the sets that it was written from, and no other file passes for one."""

import gzip
import json
import random
from pathlib import Path

import numpy as np
import pytest

from qscli.errors import InputError
from qscli.networks.groups import find_flaw, group_weights
from qscli.storage.network_loading import load_network
from qscli.types.network import MAX_GROUP
from tests.command import in_empty_folder  # noqa: F401
from tests.readers.samples import SAMPLES, workbook_of
from tests.readers.test_fuzz import ROUNDS, mutated
from tests.reference import rows_of
from tests.test_group_networks import rows, sets_of

GROUPS = [[1, 2, 3], [3, 4], [4, 5, 6, 7], [2, 7]]
PAIRS = [(vertex, f"g{at}") for at, group in enumerate(GROUPS) for vertex in group]
HIF = {"incidences": [{"edge": group, "node": vertex} for vertex, group in PAIRS]}


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def weighed_hif(weights):
    edges = [{"edge": f"g{at}", "weight": own} for at, own in enumerate(weights)]
    return json.dumps(HIF | {"edges": edges})


def padded(filler):
    return lines([[*group, *[filler] * (4 - len(group))] for group in GROUPS], ",")


def load(data, name="network", **options):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_network([name], **{"groups": True} | options)


def spelled(groups):
    return {frozenset(map(str, group)) for group in groups}


FORMS = {
    **{repr(mark): lines(GROUPS, mark) for mark in (" ", ",", "\t", ";", ", ", "  ")},
    "comments": "# my groups\n\n" + lines(GROUPS) + "% the end\n",
    "title": "Teams of the year\n" + lines(GROUPS, ","),
    "header": "member1,member2,member3,member4\n" + padded(""),
    "NA": padded("NA"),
    "floats": padded("").replace("7", "7.0"),
    "sets": "".join(f"{set(group)}\n" for group in GROUPS),
    "lists": "".join(f"{group}\n" for group in GROUPS),
    "lone members first": "1\n" * 1500 + lines(GROUPS, ","),
    "utf-16": lines(GROUPS).encode("utf-16"),
    "gzip": gzip.compress(lines(GROUPS).encode()),
    "workbook": workbook_of(Teams=GROUPS),
    "json": json.dumps(GROUPS),
    "hif": json.dumps(HIF),
    "xgi": json.dumps({"node-data": {"1": {}}, "edge-dict": dict(enumerate(GROUPS))}),
    "vertex,group": "vertex,group\n" + lines(PAIRS, ","),
    "edge first": "Hyperedge ID\tNode ID\n" + lines([pair[::-1] for pair in PAIRS], "\t"),
    "named in a comment": "# node edge\n" + lines(PAIRS),
    "records": json.dumps(HIF["incidences"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    assert sets_of(load(FORMS[form])) == spelled(GROUPS)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (lines(GROUPS), {"format": "groups"}),
        ("".join(f"g{at}: {lines([own])}" for at, own in enumerate(GROUPS)), {"format": "groups"}),
        (json.dumps(dict(zip("abcd", GROUPS, strict=True))), {"format": "groups"}),
        ("m1,m2,m3,m4,note\n" + padded("").replace("\n", ",seen\n"), {"format": "groups"}),
        (json.dumps(HIF), {}),
        (lines(PAIRS), {"format": "memberships"}),
        (lines((g, 9, v) for v, g in PAIRS), {"format": "memberships", "columns": ["3", "1"]}),
        ("who,club\n" + lines(PAIRS, ","), {"format": "memberships", "columns": ["who", "club"]}),
    ],
)
def test_forms_that_need_no_group_model(text, options):
    assert sets_of(load(text, groups=False, **options)) == spelled(GROUPS)


def test_a_table_of_memberships_is_edges_unless_groups_are_asked_for():
    assert load(FORMS["vertex,group"], groups=False).groups is None


def test_text_labels():
    groups = [["Ana María", "Bo", "Cy, Jr."], ["Bo", "007"], ["007", "7", "Di", "Bo"]]
    text = lines([[f'"{name}"' for name in group] for group in groups], ",")
    assert sets_of(load(text)) == spelled(groups)
    groups = [["v1", "v2", "v3"], ["v3", "v4", "v5"], ["v5", "v6", "v7"]]
    assert sets_of(load(lines(groups))) == spelled(groups)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n3 4\n",
        "source,target\n1,2\n2,3\n3,4\n",
        "time,source,target\n7,1,2\n8,2,3\n9,3,4\n",
        "node1 node2 weight\n1 2 14\n2 3 11\n3 4 12\n",
        "1 2 0.5\n2 3 1\n3 4 2.5\n",
        "1 2 {'weight': 2}\n2 3 {}\n3 4 {}\n",
        "*Vertices 4\n*Edges\n1 2\n2 3\n3 4\n",
        "%%MatrixMarket matrix coordinate integer symmetric\n4 4 3\n2 1 4\n3 2 1\n4 3 1\n",
    ],
)
def test_edges_are_groups_of_two(text):
    assert sets_of(load(text)) == spelled([[1, 2], [2, 3], [3, 4]])


# These could as well be groups.
UNMARKED = {"weights", "adjacency, one way", "adjacency, padded"}


@pytest.mark.parametrize("name", sorted(set(SAMPLES) - UNMARKED))
def test_no_sample_of_edges_is_misread(name):
    text = SAMPLES[name][0]
    try:
        grouped, plain = load(text), load(text, groups=False)
    except InputError:
        return
    assert grouped.layer_names == plain.layer_names
    owners = np.repeat(np.arange(plain.sites) % plain.vertices, plain.degree.ravel())
    edges = zip(plain.labels[owners], plain.labels[plain.indices], strict=True)
    assert sets_of(grouped) == spelled(edges)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("1 2 3 0.5\n3 4 1.5\n", {}, "line 1.*weight"),
        ("1 2 1\n2 3 0.5\n", {"format": "groups"}, "line 2.*weight"),
        ("1 2 1\n2 3 1\n3 4 1\n", {}, "column 3 is unlike"),
        (lines((v, v + 1, 1 + v % 2) for v in range(5, 40)), {}, "column 3 is unlike"),
        (lines((1000 + v, v, v + 1) for v in range(40)), {}, "column 1 is unlike"),
        ("0 1 1\n1 0 1\n1 1 0\n", {}, "--format matrix"),
        ("1 2 3\n2 1\n3 1 4\n4 3\n", {}, "--format adjlist"),
        ("who,club,year\n1,2,3\n2,3,4\n", {}, "--format memberships"),
        ("red 1 2 3\nblue 3 4\ngreen 4 5 6\n", {}, "first field"),
        ("m1,m2,m3,note\na,b,c,seen\nc,d,,seen\n", {}, "line 1 heads columns"),
        ("vertex,group\n", {"format": "groups"}, "a header and no groups"),
        ("1,2,3\n3,4 5\n5,6\n", {}, "line 2.*mixes separators"),
        (lines(GROUPS) + "7 x 8\n", {}, "line 5.*a word"),
        ("1\n2\n2 2\n", {}, "no group has two members"),
        ("vertex,group\n1,a\n2,\n3,a\n", {}, "line 3.*lacks"),
        ('{"incidences": [{"edge": 1, "node": 2}, {"edge": 1}]}', {}, "incidence 2"),
        ('{"a": [1, 2], "b": [2, 3, 4]}', {}, "--format groups"),
        (lines(GROUPS), {"directed": True}, "--directed does not apply"),
        ("1 2 2\n2 3 5\n3 4 1\n", {"weighted": True}, "members or weights.*--columns 1,2,3"),
        (
            weighed_hif([1, -2, 1, 1]),
            {"weighted": True},
            "group of .3., .4. has the negative weight",
        ),
        (weighed_hif([1, "much", 1, 1]), {"weighted": True}, "no finite number"),
        (
            "vertex,group,weight\n1,a,2\n2,a,3\n2,b,1\n3,b,1\n",
            {"weighted": True},
            "several weights",
        ),
        (
            "vertex,group,weight\n1,a,1e30\n2,a,1e30\n1,b,1e30\n2,b,1e30\n",
            {"weighted": True},
            "add up",
        ),
        (json.dumps(HIF), {"groups": False, "directed": True}, "--directed does not apply"),
    ],
)
def test_refusals(text, options, words):
    with pytest.raises(InputError, match=f"(?s){words}"):
        load(text, **options)


WEIGHTS = [2, 1, 3, 5]
BOTH = list(zip(GROUPS, WEIGHTS, strict=True))
ROWS = [(vertex, f"g{at}", weight) for at, (own, weight) in enumerate(BOTH) for vertex in own]
XGI = {
    "edge-dict": dict(enumerate(GROUPS)),
    "edge-data": {at: {"weight": own} for at, own in enumerate(WEIGHTS) if own != 1},
}
HYPERGRAPHX = [{"hypergraph_type": "Hypergraph"}] + [
    {"type": "edge", "interaction": own, "metadata": {"weight": weight}} for own, weight in BOTH
]
ATTRIBUTES = [{"edge": f"g{at}", "attrs": {"weight": own}} for at, own in enumerate(WEIGHTS)]
WEIGHED = {
    "HIF": (weighed_hif(WEIGHTS), {"groups": False}),
    "HIF's attributes": (json.dumps(HIF | {"edges": ATTRIBUTES[::-1]}), {}),
    "XGI": (json.dumps(XGI), {}),
    "hypergraphx": (json.dumps(HYPERGRAPHX), {}),
    "repeats": (lines(own[:: (-1) ** at] for own, count in BOTH for at in range(count)), {}),
    "memberships": ("vertex,group,weight\n" + lines(ROWS, ","), {}),
    "chosen columns": (lines(ROWS), {"format": "memberships", "columns": ["1", "2", "3"]}),
    "listed members": (
        "group,members,weight\n"
        + lines(((f"g{at}", " ".join(map(str, own)), w) for at, (own, w) in enumerate(BOTH)), ","),
        {},
    ),
    "a column of weights": (
        "weight,member1,member2,member3,member4\n"
        + lines(([weight, *own, *["NA"] * (4 - len(own))] for own, weight in BOTH), ","),
        {"format": "groups"},
    ),
    "incidence": (
        ",a,b,c,d\n" + lines(([v, *(w * (v in own) for own, w in BOTH)] for v in range(1, 8)), ","),
        {"format": "incidence"},
    ),
}


def weights_by_group(network):
    members = (frozenset(network.labels[own].tolist()) for own in rows(*network.groups))
    return dict(zip(members, group_weights(network).tolist(), strict=True))


@pytest.mark.parametrize("form", WEIGHED)
def test_weights(form):
    (text, options), notices = WEIGHED[form], []
    network = load(text, weighted=True, notify=notices.append, **options)
    assert weights_by_group(network) == {frozenset(own): weight for own, weight in BOTH}
    assert network.checksum == load(weighed_hif(WEIGHTS), weighted=True).checksum
    assert "dropped" not in notices[0]
    assert load(text, **options).checksum == load(lines(GROUPS)).checksum


def test_a_weight_of_zero_is_no_group_and_members_have_no_weights():
    document, notices = json.loads(weighed_hif([2, 1, 3, 0])), []
    document["incidences"][0]["weight"] = 7
    network = load(json.dumps(document), weighted=True, notify=notices.append)
    assert weights_by_group(network) == {frozenset(own): weight for own, weight in BOTH[:3]}
    assert notices[0].endswith("dropped 1 weight, 1 zero-weight group")


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0.5\n2 1 0.5\n2 3 2\n3 2 2\n",
        "source,target,weight\n1,2,0.25\n1,2,0.25\n2,3,2\n3,3,1\n3,4,0\n",
    ],
)
def test_groups_of_two_weigh_as_edges(text):
    assert weights_by_group(load(text, weighted=True)) == {
        frozenset([1, 2]): 0.5,
        frozenset([2, 3]): 2,
    }


def test_counted_contacts_are_not_taken_for_lost_rows():
    text, warnings = lines([[1, 2], [2, 3], [3, 4], [4, 1]] * 15), []
    edges = load(text, groups=False, weighted=True, warn=warnings.append)
    pairs = load(text, weighted=True, warn=warnings.append)
    assert (edges.weights.tolist(), pairs.weights.tolist(), warnings) == ([15] * 8, [15] * 8, [])
    load(text, groups=False, warn=warnings.append)
    assert "keeps only 4 edges of 60 rows" in warnings[0]


def test_the_largest_group():
    largest = list(range(MAX_GROUP))
    assert load(lines([[1, 2], [*largest, 0]])).groups.sizes.tolist() == [MAX_GROUP, 2]
    with pytest.raises(InputError, match="line 2.*65,535"):
        load(lines([[1, 2], [*largest, MAX_GROUP]]))


def test_one_notice_counts_what_is_dropped():
    notices = []
    text = lines([*GROUPS, [3, 2, 1], [4, 3, 3], [5], [8, 9]])
    assert sets_of(load(text, notify=notices.append)) == spelled(GROUPS)
    assert notices == [
        "read network: groups separated by blanks; dropped 1 repeated member, 1 group of one, 2 "
        "repeated groups, 1 smaller component (2 vertices, 1 group; --component all keeps them)"
    ]


def test_what_hif_declares():
    notices = []
    document = HIF | {"network-type": "directed", "nodes": [{"node": "alone", "weight": 2}]}
    network = load(json.dumps(document), component="all", notify=notices.append)
    assert (network.labels[-1], network.degree[0, -1]) == ("alone", 0)
    assert notices[0].endswith("dropped 4 directions, 1 weight")


def test_sizes_and_members_in_two_files():
    sizes, members = lines([len(own)] for own in GROUPS), lines([own] for own, _ in PAIRS)
    with pytest.raises(InputError, match="a-simplices.txt; put"):
        load(sizes, "a-nverts.txt", groups=False)
    packed = load(gzip.compress(members.encode()), "a-simplices.txt.gz", groups=False)
    assert sets_of(packed) == sets_of(load(sizes, "a-nverts.txt")) == spelled(GROUPS)
    with pytest.raises(InputError, match="add up to 13, and 11 members"):
        load(sizes + "2\n", "a-nverts.txt")
    with pytest.raises(InputError, match="line 5.*no size"):
        load(sizes + "-2\n", "a-nverts.txt")


def test_public_files(shared):
    folder = shared / "networks" / "groups"
    for row in rows_of(folder / "expected.tsv"):
        network = load_network([folder / row["file"]], groups=True)
        found = network.vertices, len(network.groups.sizes), network.groups.sizes.max()
        assert found == tuple(int(row[key]) for key in ("vertices", "groups", "largest_group"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_groups():
    draw, opened = random.Random(ROUNDS), 0
    samples = [own.encode() for own in FORMS.values() if isinstance(own, str) and len(own) < 999]
    samples += [text.encode() for text, _ in WEIGHED.values()]
    for _ in range(ROUNDS // 5):
        data, format = mutated(draw, samples), draw.choice([None, None, "groups", "memberships"])
        try:
            network = load(data, format=format, weighted=draw.random() < 0.3)
        except InputError:
            continue
        except Exception as error:
            raise AssertionError(f"{data!r} as {format}") from error
        opened += 1
        assert find_flaw(network.groups, network.vertices, network.layers) is None, data
    assert opened > ROUNDS / 25
