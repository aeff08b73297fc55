import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, combinations_with_replacement

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from qscli._core import adjacency, stubs
from qscli.errors import InputError
from qscli.networks.build import edges_of, layer_rows
from qscli.networks.generators.matching import is_graphical, random_graph
from qscli.storage.network_loading import load_network

RANDOM = [
    "ucm:n=3000,gamma=2.3",
    "rrn:n=300,degree=4,hub=sqrt",
    "er:n=300,degree=6",
    "ba:n=300,m=3",
    "ws:n=300,degree=4,p=0.2",
]


def make(*sources, seed=1):
    network = load_network(sources, component="all", seed=seed)
    assert adjacency.find_flaw(network.indptr, network.indices, network.vertices) is None
    return network


def stream(seed):
    return stubs.Stream(np.random.SeedSequence(seed))


def as_networkx(network):
    return nx.Graph(edges_of(layer_rows(network, 0)).tolist())


@pytest.mark.parametrize(
    ("source", "degrees"),
    [
        ("rrn:n=1e4,degree=4,hub=sqrt", {100: 1, 4: 9999}),
        ("rrn:n=1000,degree=4,hub=sqrt", {32: 1, 4: 999}),
        ("rrn:n=100,degree=3,hub=sqrt", {11: 1, 3: 99}),
        ("rrn:n=30000,degree=4,hub=1000", {1000: 1, 4: 29999}),
        ("rrn:n=5001,degree=4,hub=5000", {5000: 1, 4: 5000}),
        ("rrn:n=5001,degree=1,hub=5000", {5000: 1, 1: 5000}),
        ("rrn:n=100,degree=10,hub=2", {2: 1, 10: 99}),
        ("rrn:n=200,degree=99", {99: 200}),
        ("rrn:n=200,degree=190,hub=100", {190: 199, 100: 1}),
        ("rrn:n=50,degree=49", {49: 50}),
        ("rrn:n=2,degree=1", {1: 2}),
        ("ucm:n=10,gamma=2.5", {3: 10}),
        ("lattice:n=1000,dim=3", {6: 1000}),
        ("lattice:n=8,dim=3", {3: 8}),
        ("star:n=1e3", {999: 1, 1: 999}),
        ("complete:n=20", {19: 20}),
        ("ws:n=30,degree=4,p=0", {4: 30}),
        ("er:n=12,p=1", {11: 12}),
        ("er:n=12,m=0", {0: 12}),
    ],
)
def test_degrees_are_exact(source, degrees):
    assert Counter(make(source).degree[0].tolist()) == degrees


def test_square_root_hub_works_at_every_size():
    for n in range(6, 70):
        for degree in (3, 4):
            hub = make(f"rrn:n={n},degree={degree},hub=sqrt").degree.sum() - (n - 1) * degree
            assert abs(hub - n**0.5) <= 1


@pytest.mark.parametrize(
    "source",
    [
        "ucm:n=5000,gamma=2.1,kmax=none",
        "ucm:n=5000,gamma=2.5,hub=4999",
        "ucm:n=300,gamma=0,kmin=140,kmax=220",
        "ucm:n=1001,gamma=100,kmax=5",
    ],
)
def test_hard_sequences_end_in_simple_graphs(source):
    assert make(source).degree.min() >= 3


def test_ucm_follows_its_power_law_without_correlations():
    network = make("ucm:n=1e5,gamma=2.3")
    degree = network.degree[0]
    values = np.arange(3, 317)
    expected = values**-2.3 / np.sum(values**-2.3) * len(degree)
    groups = np.flatnonzero(np.diff(np.log(values) // 0.25, prepend=-1))
    observed = np.add.reduceat(np.bincount(degree, minlength=317)[3:], groups)
    assert 3 <= degree.min() <= degree.max() <= 316
    assert stats.chisquare(observed, np.add.reduceat(expected, groups)).pvalue > 0.001
    own, neighbours = np.repeat(degree, degree), degree[network.indices]
    uncorrelated = np.mean(degree**2.0) / degree.mean()
    for low, high in [(3, 3), (4, 10), (11, 50), (51, 316)]:
        mean = neighbours[(own >= low) & (own <= high)].mean()
        assert mean == pytest.approx(uncorrelated, rel=0.03)


def test_ucm_plants_an_outlier():
    degree = make("ucm:n=1e4,gamma=3.5,hub=1837").degree[0]
    assert (len(degree), degree[0]) == (10000, 1837)
    assert degree[1] <= 100


def test_graphical_sequences_are_recognised_and_realised():
    for n in range(2, 8):
        for sequence in combinations_with_replacement(range(n, -1, -1), n):
            if sum(sequence) % 2 == 0:
                degree = np.array(sequence, np.int32)
                assert is_graphical(degree) == nx.is_graphical(sequence)
                if is_graphical(degree):
                    assert adjacency.find_flaw(*random_graph(degree, stream(0)), n) is None


@pytest.mark.parametrize("sequence", [(3, 3, 2, 2, 1, 1), (4, 4, 3, 3, 2, 2)])
@pytest.mark.long
def test_small_graphs_are_drawn_uniformly(sequence):
    possible = [
        edges
        for edges in combinations(combinations(range(6), 2), sum(sequence) // 2)
        if tuple(np.bincount(np.ravel(edges), minlength=6)) == sequence
    ]
    numbers, degree = stream(5), np.array(sequence, np.int32)
    drawn = Counter(
        tuple(map(tuple, edges_of(random_graph(degree, numbers)).tolist())) for _ in range(800)
    )
    assert set(drawn) == set(possible)
    assert stats.chisquare(list(drawn.values())).pvalue > 0.001


def test_lattices_are_periodic():
    assert nx.is_isomorphic(as_networkx(make("lattice:n=9,dim=1")), nx.cycle_graph(9))
    torus = nx.grid_2d_graph(5, 5, periodic=True)
    assert nx.is_isomorphic(as_networkx(make("lattice:n=25,dim=2")), torus)


def test_igraph_families_have_their_sizes():
    assert make("er:n=4000,degree=6").degree.mean() == pytest.approx(6, rel=0.03)
    assert make("er:n=100,m=321").degree.sum() == 642
    assert make("ws:n=500,degree=6,p=0.3").degree.sum() == 3000
    degree = make("ba:n=20000,m=3").degree
    assert degree.min() == 3
    assert np.mean(degree == 3) == pytest.approx(2 / 5, abs=0.015)


@pytest.mark.parametrize("source", RANDOM)
def test_seeds_decide_the_network_in_any_thread(source):
    state = random.getstate()
    alone = [make(source, seed=seed).checksum for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda seed: make(source, seed=seed).checksum, range(6))) == alone
    assert len(set(alone)) == 6
    assert random.getstate() == state
    assert make(f"{source},seed=4", seed=99).checksum == alone[4]


@pytest.mark.parametrize(
    "sources",
    [
        ["ucm:n=4000,gamma=2.3"] * 2,
        ["ucm:n=4000,gamma=2.3,seed=1", "ucm:n=4000,gamma=2.6,seed=1"],
        ["ba:n=4000,m=2"] * 2,
        ["star:n=4000"] * 2,
    ],
)
def test_layers_are_independent(sources):
    degree = make(*sources).degree
    assert degree.shape == (2, 4000)
    assert degree[0].argmax() != degree[1].argmax()
    assert abs(stats.spearmanr(*degree).statistic) < 0.06


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("rrn:n=11,degree=3", "odd sum"),
        ("rrn:n=100,degree=4,hub=11", "hub=10"),
        ("rrn:n=10,degree=10", "at most n - 1"),
        ("rrn:n=10,degree=9,hub=1", "no simple graph"),
        ("ucm:n=8,gamma=2.3", "raise kmax or n"),
        ("ucm:n=2000,gamma=1,kmin=1,kmax=none", "no simple graph"),
        ("ucm:n=1e12,gamma=2.3", "TB of memory"),
        ("ucm:n=1e100,gamma=0,kmax=none", "of memory"),
        ("ucm:n=1e30,gamma=3,kmin=1e20,kmax=1e20", "of memory"),
        ("complete:n=1e6", "TB of memory"),
        ("er:n=1e12,degree=3", "of memory"),
        ("er:n=10", "exactly one"),
        ("er:n=10,degree=10", "fewer"),
        ("ba:n=3,m=3", "less than n"),
        ("ws:n=10,degree=3,p=0", "even"),
        ("lattice:n=1000,dim=2", "n=961 or n=1024"),
        ("ucm:gamma=2.3", "needs n"),
    ],
)
def test_impossible_networks_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        make(source)
