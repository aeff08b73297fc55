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
