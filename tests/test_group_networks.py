"""Networks of groups: their canonical form, generators, statistics, files and regions."""

import json
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from qscli.analysis.regions import _smoothed
from qscli.config.sources import parse_recipe
from qscli.errors import InputError
from qscli.networks.build import edges_of
from qscli.networks.contacts import skeleton
from qscli.networks.generators import generate
from qscli.networks.groups import build_groups, group_components, groups_in
from qscli.networks.shapes import Shapes
from qscli.storage.network_file import write_network_file
from qscli.storage.network_loading import load_network
from qscli.storage.network_saving import save_network
from qscli.storage.stored_network import arrays_of, network_of
from qscli.types.network import Groups, Memberships, RawNetwork
from tests.command import in_empty_folder, qsim  # noqa: F401

FIXTURE = Path(__file__).parent / "fixtures" / "network-v2-groups.h5"
TEAMS = [["ana", "bo", "cy"], ["cy", "di"], ["bo", "cy", "di", "ed"]]


def rows(indptr, indices):
    return [indices[start:end].tolist() for start, end in pairwise(indptr)]


def sets_of(network):
    return {frozenset(map(str, network.labels[own].tolist())) for own in rows(*groups_in(network))}


def built(groups, component="all"):
    labels, vertices = np.unique([own for group in groups for own in group], return_inverse=True)
    numbers = np.repeat(np.arange(len(groups), dtype=np.int32), list(map(len, groups)))
    labels = labels.astype(np.dtypes.StringDType())
    given = Memberships(vertices.astype(np.int32), numbers)
    return build_groups([RawNetwork(labels, [], memberships=given)], component)


@pytest.mark.parametrize("seed", range(5))
def test_the_canonical_form(seed):
    draw = random.Random(seed)
    groups = [draw.choices(range(40), k=draw.randint(1, 4)) for _ in range(80)]
    # These differ only past the members that one sorting key holds.
    groups += [[*range(14), draw.randrange(40, 48)] for _ in range(12)]
    distinct = {frozenset(own) for own in groups if len(set(own)) > 1}
    degree = Counter(vertex for own in distinct for vertex in own)
    labels = sorted({vertex for own in groups for vertex in own}, key=lambda v: (-degree[v], v))
    wanted = sorted(
        (sorted(map(labels.index, own)) for own in distinct), key=lambda g: (-len(g), g)
    )
    network = built(groups)
    assert network.labels.tolist() == labels
    assert rows(*network.groups) == wanted
    assert rows(network.indptr, network.indices) == [
        [at for at, own in enumerate(wanted) if vertex in own] for vertex in range(len(labels))
    ]
    assert built([own[::-1] for own in groups[::-1]]).checksum == network.checksum


def test_a_generator_of_edges_gives_its_edges():
    plain, grouped = (load_network(["er:n=60,degree=2"], groups=own) for own in (False, True))
    assert grouped.labels.tolist() == plain.labels.tolist()
    assert rows(*grouped.groups) == edges_of(skeleton(plain)).tolist()
    assert grouped.checksum != plain.checksum


def test_uniform_groups():
    source = "hyper:n=3000,size=3,degree=5,pairs=4"
    network = load_network([source], component="all")
    assert Counter(network.groups.sizes.tolist()) == {3: 5000, 2: 6000}
    assert network.degree.var() == pytest.approx(9, rel=0.1)  # Poisson's
    same, other = (load_network([source], component="all", seed=seed) for seed in (0, 1))
    assert network.checksum == same.checksum != other.checksum


@pytest.mark.parametrize(("size", "degree"), [(3, 3), (3, 8), (4, 4)])
def test_all_sets_are_equally_likely(size, degree):
    recipe, counts = parse_recipe(f"hyper:n=6,size={size},degree={degree}"), Counter()
    for seed in range(150):
        drawn = set(map(frozenset, generate(recipe, seed).vertices.reshape(-1, size).tolist()))
        assert len(drawn) == 6 * degree // size
        counts.update(drawn)
    assert set(counts) == set(map(frozenset, combinations(range(6), size)))
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


def test_power_laws():
    given = generate(parse_recipe("hyperpl:n=2e4,gamma=2.3,sigma=2.6,kmin=2,smin=3"), 1)
    assert len(set(zip(*(own.tolist() for own in given), strict=True))) == len(given.groups)
    for own, exponent, least in ((given.vertices, 2.3, 2), (given.groups, 2.6, 3)):
        values, drawn = np.arange(least, 142), np.bincount(own)
        assert least == drawn.min() and 100 < drawn.max() <= 141
        law = np.cumsum(values**-exponent) / np.sum(values**-exponent)
        found = np.cumsum(np.bincount(drawn, minlength=142)[least:]) / len(drawn)
        assert abs(found - law).max() < 1.63 / len(drawn) ** 0.5  # Kolmogorov's, at 1%


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("hyper:n=5,size=3,degree=9", "make only 10"),
        ("hyper:n=5,size=6,degree=1", "exceeds"),
        ("hyper:n=1e8,size=3,degree=1e4", "would need"),
        ("hyperpl:n=7,gamma=2,sigma=2,kmin=1,kmax=1,smax=2", "no whole number"),
    ],
)
def test_impossible_groups(source, words):
    assert words in qsim(f"network info {source}").error()


def test_info():
    Path("teams").write_text("a b c\nc d\nb c d e\nx y\n")
    info = json.loads(qsim("network info teams --format groups --component all --json").out)
    numbers = {name: own for name, own in info.items() if type(own) in (int, float)}
    assert numbers == {
        **{"vertices": 7, "layers": 1, "components": 2, "groups": 4, "largest_group": 4},
        **{"mean_degree": 11 / 7, "mean_square_degree": 3, "min_degree": 1, "max_degree": 3},
    }
    assert "largest group" in qsim("network info teams --format groups").out
    plain = json.loads(qsim("network info star:n=5 --json --quick").out)
    assert plain["groups"] is plain["largest_group"] is None


def test_no_theory_applies():
    from qscli.analysis.process import Process
    from qscli.analysis.theories import THEORIES

    objections = {theory(built(TEAMS), Process()).objection for theory in THEORIES.values()}
    assert objections == {"does not apply to groups"}


@pytest.mark.parametrize("name", ["a.h5", "a.txt", "a.csv", "a.tsv.gz", "a.json"])
@pytest.mark.parametrize(
    "groups",
    [
        [[1, 2], [2, 3], [9]],
        [["source", "target"], ["NA", "0.5", "a b", "source"], ["#x", 'é,"', "a b"], ["alone"]],
    ],
)
def test_saving(name, groups):
    network = built(groups)
    save_network(Path(name), network, "qsim network save")
    copy = load_network([name], component="all")
    assert sets_of(copy) == {frozenset(map(str, own)) for own in groups[:-1]}
    assert (copy.checksum, copy.labels.tolist()) == (network.checksum, network.labels.tolist())
    assert load_network([name]).vertices == network.vertices - 1


def test_text_that_would_not_read_back_is_refused():
    with pytest.raises(InputError, match=r"save the network as \.h5"):
        save_network(Path("a.txt"), built([["a", " a", "b"]]))
    assert not list(Path().iterdir())


def test_the_stored_format_stays_readable():
    assert sets_of(load_network([FIXTURE])) == set(map(frozenset, TEAMS))


@pytest.mark.parametrize(
    ("indptr", "members", "words"),
    [
        ([0, 3, 6], [0, 1, 2, 0, 1], "do not match"),
        ([0, 2, 5], [0, 1, 0, 1, 2], "sizes"),
        ([0, 3, 4], [0, 1, 2, 0], "sizes"),
        ([0, 3, 5], [0, 1, 3, 0, 1], "no vertex"),
        ([0, 3, 5], [-1, 1, 2, 0, 1], "no vertex"),
        ([0, 3, 5], [0, 1, 1, 0, 1], "members of a group"),
        ([0, 2, 4], [0, 1, 0, 1], "groups are repeated"),
        ([0, 2, 4], [0, 2, 0, 1], "groups are repeated"),
        ([0, 3, 5], [0, 1, 2, 1, 2], "vertices are out of order"),
    ],
)
def test_unsound_saved_groups(indptr, members, words):
    groups = Groups(np.array(indptr, np.uint32), np.array(members, np.int32))
    write_network_file("a.h5", replace(built([[1, 2, 3]]), groups=groups))
    with pytest.raises(InputError, match=words):
        load_network(["a.h5"])


def test_a_result_keeps_the_groups_of_a_file():
    network = built(TEAMS)
    arrays = arrays_of(network, ["teams.txt"])
    record = SimpleNamespace(arrays=arrays, labels=network.labels, layer_names=("1",))
    assert sets_of(network_of(record, None)) == set(map(frozenset, TEAMS))


def test_the_skeleton():
    network = built(TEAMS)
    edges = {frozenset(network.labels[own].tolist()) for own in edges_of(skeleton(network))}
    assert edges == {frozenset(pair) for team in TEAMS for pair in combinations(team, 2)}
    edges = edges_of(skeleton(built([range(20_000), [0, 20_000]])))
    assert len(edges) < 4 * 20_000
    assert not group_components([edges], 20_001).any()


def test_smoothing_over_groups_of_two_is_that_over_edges():
    plain, grouped = (load_network(["ba:n=50,m=2"], groups=own) for own in (False, True))
    activity = np.random.default_rng(1).random((1, 50))
    assert _smoothed(activity, grouped) == pytest.approx(_smoothed(activity, plain))


def test_the_shapes_of_regions():
    chain = [[at, at + 1] for at in range(199)]
    network = built([*chain, range(20), *([100, at, at + 1] for at in range(150, 170, 2))])

    def described(labels):
        vertices = np.flatnonzero(np.isin(network.labels, labels)).astype(np.int32)
        return Shapes(network).of(vertices, 0 * vertices)["description"]

    assert described(range(2, 22)) == "18 of the 20 members of one group"
    assert described([100, *range(150, 170)]) == "the hub 100 and its 22 neighbours"
