import zlib
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pytest

from qscli.errors import InputError
from qscli.storage.network_loading import load_network
from qscli.storage.network_saving import save_network

FIXTURE = Path(__file__).parent / "fixtures" / "network-v1.h5"
FIXTURE_2 = FIXTURE.with_name("network-v2.h5")
ODD = ["a b", "#c", "%d", 'e"f', "g,h", "i\tj", "ü;", "007", "7", "source", "target", "k\\", "'l'"]
SOURCES = {
    "numbers": ["ucm:n=200,gamma=2.5"],
    "one edge": ["star:n=2"],
    "like a size line": [nx.star_graph([12, *range(1, 12)])],
    "large and negative": [nx.path_graph([-5, 2**62, 3])],
    "isolated": ["er:n=50,m=20"],
    "odd labels": [nx.cycle_graph(ODD)],
    "layers": ["star:n=6", "er:n=6,m=0", nx.path_graph("abc")],
    "many layers": ["rrn:n=6,degree=2"] * 11,
}


def content(network):
    return network.checksum, network.labels.tolist(), network.layer_names


@pytest.mark.parametrize("name", ["n.h5", "n.txt", "n.csv", "n.tsv.gz", "n.edges.xz", "n.bz2"])
@pytest.mark.parametrize("case", SOURCES)
def test_saved_networks_read_back(tmp_path, case, name):
    network = load_network(SOURCES[case], component="all")
    save_network(tmp_path / name, network, "made by a test")
    assert content(load_network([tmp_path / name], component="all")) == content(network)


def test_a_plain_edge_list_suits_other_programs(tmp_path):
    save_network(tmp_path / "n.txt", load_network([nx.karate_club_graph()]), "origin")
    copy = nx.read_edgelist(tmp_path / "n.txt", nodetype=int)
    assert set(map(frozenset, copy.edges)) == set(map(frozenset, nx.karate_club_graph().edges))


@pytest.mark.parametrize(("labels", "name"), [([" a", "a", ""], "n.txt"), (["=1+1", "b"], "n.csv")])
def test_labels_that_only_hdf5_keeps(tmp_path, labels, name):
    network = load_network([nx.path_graph(labels)])
    with pytest.raises(InputError, match=r"\.h5"):
        save_network(tmp_path / name, network)
    assert not list(tmp_path.iterdir())
    save_network(tmp_path / "n.h5", network)
    assert content(load_network([tmp_path / "n.h5"])) == content(network)


def test_a_saved_network_is_known_by_signature_and_is_a_source_like_any(tmp_path):
    save_network(tmp_path / "n.h5", load_network(["er:n=50,m=30"], component="all"))
    path = (tmp_path / "n.h5").rename(tmp_path / "n.txt")
    assert content(load_network([path])) == content(load_network(["er:n=50,m=30"]))
    doubled = load_network([path, path], component="all")
    assert doubled.degree.sum(axis=1).tolist() == [60, 60]


def test_version_1_still_loads():
    network = load_network([FIXTURE])
    assert network.labels.tolist() == ["b", "a", "ç"]
    assert network.indices.tolist() == [1, 2, 0, 0, 1, 0]
    assert network.layer_names == ("1", "2")


def test_damage_is_refused_or_harmless(tmp_path):
    sound, path = FIXTURE.read_bytes(), tmp_path / "n.h5"
    expected = content(load_network([FIXTURE]))
    damaged = [sound[:size] for size in range(8, len(sound), 499)]
    for place in range(8, len(sound), 13):
        damaged.append(sound[:place] + bytes([sound[place] ^ 0x55]) + sound[place + 1 :])
    refused = 0
    for data in damaged:
        path.write_bytes(data)
        try:
            assert content(load_network([path])) == expected
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("indices", [1, 3, 0, 0, 1, 0], "out of range"),
        ("indices", [-1, 2, 0, 0, 1, 0], "out of range"),
        ("indices", [0, 2, 0, 0, 1, 0], "out of range"),
        ("indices", [1, 2, 0, 1, 1, 0], "only one of its ends"),
        ("indptr", [0, 9, 3, 4, 5, 6, 6], "do not ascend"),
        ("indptr", [0, 2, 3, 4, 5, 6, 7], "do not span"),
        ("indptr", [0, 1, 3, 4, 5, 6, 6], "falling degree"),
        ("labels_ends", [2, 1, 4], "does not divide"),
    ],
)
def test_wrong_arrays_with_right_checksums(tmp_path, name, values, message):
    path = tmp_path / "n.h5"
    path.write_bytes(FIXTURE.read_bytes())
    with h5py.File(path, "r+") as file:
        file[name][:] = values
        file[name].attrs["crc32"] = zlib.crc32(np.array(values, file[name].dtype))
    with pytest.raises(InputError, match=message):
        load_network([path])


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({}, "not a saved network"),
        ({"format": [1, 2]}, "not a saved network"),
        ({"format": np.bytes_("qsim network"), "format_version": 3}, "upgrade"),
        ({"format": np.bytes_("qsim network"), "format_version": 1}, "damaged"),
    ],
)
def test_foreign_files(tmp_path, attributes, message):
    with h5py.File(tmp_path / "n.h5", "w") as file:
        file.attrs.update(attributes)
    with pytest.raises(InputError, match=message):
        load_network([tmp_path / "n.h5"])


ARCS = nx.DiGraph()
ARCS.add_weighted_edges_from(
    [("a", "b", 0.1), ("b", "a", 1e30), ("b", "ç", 1e-30), ("d", "b", 1234), ("x", "y", 1.125)]
)
ARCS.add_node("alone")
RATES = {"label": ["a", "d", "x"], "healing": [2, 1, 3], "susceptibility": [1, 0, 1]}
FLAGS = [{"weighted": True}, {"directed": True}, {"weighted": True, "directed": True}]


@pytest.mark.parametrize("name", ["n.h5", "n.txt", "n.csv.gz"])
@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("layers", [1, 2])
def test_weights_and_directions_read_back(tmp_path, name, flags, layers):
    sources = [ARCS, nx.DiGraph([("y", "x", {"weight": 7.038531e-26})])][:layers]
    save_network(tmp_path / name, load_network(sources, component="all", **flags), "origin")
    for component in ("all", "largest"):
        expected = content(load_network(sources, component=component, **flags))
        assert content(load_network([tmp_path / name], component=component, **flags)) == expected
        if name == "n.h5":
            assert content(load_network([tmp_path / name], component=component)) == expected


def test_version_2_is_simulated_as_it_was_saved(tmp_path):
    expected = load_network([ARCS], vertex_rates=RATES, **FLAGS[2])
    for options in ({}, {"vertex_rates": RATES, **FLAGS[2]}):
        assert content(load_network([FIXTURE_2], **options)) == content(expected)
    doubled = load_network([ARCS, ARCS], vertex_rates=RATES, **FLAGS[2])
    assert content(load_network([FIXTURE_2] * 2)) == content(doubled)
    other = load_network([FIXTURE_2], vertex_rates={"label": ["b"], "infectivity": [2]})
    assert list(other.factors) == ["weights", "infectivity"]
    with pytest.raises(InputError, match="saved with --weighted"):
        load_network([FIXTURE_2, ARCS])
    with pytest.raises(InputError, match="saved without weights"):
        load_network([FIXTURE], weighted=True)
    with pytest.raises(InputError, match=r"vertex rates.*\.h5"):
        save_network(tmp_path / "n.csv", expected)


def test_only_a_network_that_needs_it_is_saved_as_version_2(tmp_path):
    for directed, version in ((False, 1), (True, 2)):
        save_network(tmp_path / "n.h5", load_network(["star:n=3"], directed=directed))
        with h5py.File(tmp_path / "n.h5") as file:
            assert file.attrs["format_version"] == version


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("weights", [1, 1, 1], "do not match"),
        ("weights", [1, 1, 1, np.nan], "out of range"),
        ("weights", [1, 1, 1, 0], "out of range"),
        ("weights", [1, 1, 2, 1, 1, 1], "two weights"),
        ("indices", [1, 4, 0, 0], "out of range"),
        ("healing", [1, 1, 1, 0], "out of range"),
        ("healing", [1, 1, 1], "does not match"),
        ("susceptibility", [1, 1, -1, 1], "out of range"),
        ("susceptibility", [0, 0, 0, 0], "immunized"),
    ],
)
def test_wrong_factors_with_right_checksums(tmp_path, name, values, message):
    path, directed = tmp_path / "n.h5", message != "two weights"
    save_network(path, load_network([ARCS], vertex_rates=RATES, weighted=True, directed=directed))
    with h5py.File(path, "r+") as file:
        array = np.array(values, file[name].dtype)
        del file[name]
        file.create_dataset(name, data=array).attrs["crc32"] = zlib.crc32(array)
    with pytest.raises(InputError, match=message):
        load_network([path])
