"""Networks with weights, directions and vertex rates: building, spectra and commands."""

import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from qscli._core import adjacency
from qscli.networks import perron
from qscli.networks.build import build_network
from qscli.networks.contacts import spectral_radius, sustainable
from qscli.networks.statistics import summarize
from qscli.storage.network_loading import load_network
from qscli.types.network import RawNetwork
from tests.arcs import arcs_of, matrix_of, random_network, rates_of
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.reference import rows_of

END = st.integers(0, 6)
ROWS = st.lists(st.tuples(END, END, st.integers(1, 3), st.booleans()), max_size=16)


def slowly_merged(rows, weighted, directed):
    listed, arcs = Counter(), Counter()
    for u, v, weight, mutual in rows:
        if u != v:
            (listed if mutual or not directed else arcs)[u, v] += weight
    equal = [listed[u, v] == listed[v, u] for u, v in listed if (v, u) in listed]
    for u, v in {tuple(sorted(pair)) for pair in listed}:
        once = listed[u, v] == listed[v, u] and 2 * sum(equal) >= len(equal)
        weight = listed[u, v] if once else listed[u, v] + listed[v, u]
        arcs.update({(u, v): weight, (v, u): weight})
    return {arc: weight if weighted else 1 for arc, weight in arcs.items()}


@settings(deadline=None, derandomize=True, database=None, max_examples=150)
@given(st.lists(ROWS, min_size=1, max_size=2), st.booleans(), st.booleans(), st.booleans())
def test_building_agrees_with_a_slow_twin(layers, weighted, directed, whole):
    layers = [[*layers[0], (0, 1, 1, False)], *layers[1:]]
    table = np.array([row for rows in layers for row in rows], int)
    edges = np.split(table[:, :2].astype(np.int32), np.cumsum([len(own) for own in layers])[:-1])
    raw = RawNetwork(np.arange(7), edges, mutual=table[:, 3] > 0, weights=table[:, 2] * 1.0)
    component = "all" if whole else "largest"
    network = build_network([raw], component, weighted=weighted, directed=directed)

    merged = [slowly_merged(rows, weighted, directed) for rows in layers]
    degree = Counter(u for arcs in merged for u, _ in arcs)
    kept = max(
        nx.connected_components(nx.Graph([arc for arcs in merged for arc in arcs])),
        key=lambda part: (len(part), sum(degree[v] for v in part), -min(part)),
    )
    kept = range(7) if whole else kept
    strength = [sum(w for arcs in merged for (u, _), w in arcs.items() if u == v) for v in range(7)]
    assert network.labels.tolist() == sorted(kept, key=lambda v: (-degree[v], -strength[v], v))
    assert adjacency.find_flaw(network.indptr, network.indices, len(kept), directed) is None
    for layer, arcs in enumerate(merged):
        expected = {(str(u), str(v)): weight for (u, v), weight in arcs.items() if u in kept}
        assert arcs_of(network, layer) == expected


def test_the_checksum_covers_weights_and_directions():
    graphs = [nx.Graph([(0, 1, {"weight": weight})]) for weight in (1, 2)]
    networks = [load_network([graph], weighted=True) for graph in graphs]
    networks += [load_network(graphs[:1], directed=directed) for directed in (False, True)]
    assert len({network.checksum for network in networks}) == 4


def test_notices_say_what_was_added_and_what_is_not_strongly_connected(tmp_path):
    (tmp_path / "n.txt").write_text("a b 1\nb a 2\nb c 1\nb c 1\n")
    err = qsim("network info n.txt --weighted").err
    assert "added the weights of 1 repeated edge" in err
    assert "warning: the two directions of an edge differ in weight" in err
    err = qsim("network info n.txt --weighted --directed").err
    assert "2 strong components, the largest with 2 of 3 vertices" in err and "differ" not in err
    assert "4 edge weights (--weighted keeps them)" in qsim("network info n.txt").err
    assert not qsim("network info star:n=4 --directed").err


def radius(matrix):
    graph = nx.from_numpy_array(matrix, create_using=nx.DiGraph)
    parts = map(list, nx.strongly_connected_components(graph))
    return max(np.abs(np.linalg.eigvals(matrix[np.ix_(own, own)])).max() for own in parts)


@pytest.mark.parametrize("eliminates", [True, False])
@pytest.mark.parametrize(
    ("degree", "decades", "directed"), [(1.6, 1, True), (2, 8, True), (5, 6, True), (1, 8, False)]
)
def test_spectral_radius_agrees_with_dense_algebra(
    monkeypatch, eliminates, degree, decades, directed
):
    if not eliminates:
        monkeypatch.setattr(perron, "_elimination_cost", lambda own: 1e12 * (own.shape[0] > 41))
    for seed in range(2):
        network = random_network(seed, 120, degree, decades, directed, layers=2)
        sending = np.linspace(0, 3, 120)
        expected = radius(sending[:, None] * rates_of(network, 1))
        assert spectral_radius(network, sending, 1) == pytest.approx(expected, rel=2e-8)


def test_elimination_takes_over_where_arnoldi_gives_up(monkeypatch):
    monkeypatch.setattr(perron, "_CHEAP_ELIMINATION", (0, 0))
    monkeypatch.setattr(perron, "_RESTARTS", 1)
    chain = sparse.diags_array([2.0, 0.5], offsets=[1, -1], shape=(30, 30))
    lattice = directed(sparse.kronsum(chain, chain))
    assert spectral_radius(lattice) == pytest.approx(4 * math.cos(math.pi / 31), rel=1e-8)
    monkeypatch.setattr(perron, "_DEAREST_ELIMINATION", 0)
    monkeypatch.setattr(perron, "_COARSE", perron._FINE)
    warnings = []
    assert summarize(lattice, warn=warnings.append)["leading_eigenvalue"] is None
    assert "did not converge" in warnings[0]


def drifting_lattice(side):
    chain = sparse.diags_array([1.0, 0.001], offsets=[1, -1], shape=(side, side))
    return sparse.kronsum(sparse.kronsum(chain, chain), chain)


def test_a_small_residual_is_not_taken_for_the_eigenvalue():
    exact = 6 * math.sqrt(0.001) * math.cos(math.pi / 19)
    assert round(exact, 5) == 0.18715
    assert spectral_radius(directed(drifting_lattice(18))) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("is_directed", [True, False])
def test_every_command_copes_with_an_eigenvalue_that_is_not_confirmed(monkeypatch, is_directed):
    def flat(matrix, *_, **__):
        return [0.5], np.ones((matrix.shape[0], 1))

    monkeypatch.setattr(perron, "eigs", flat)
    monkeypatch.setattr(perron, "_elimination_cost", lambda _: math.inf)
    monkeypatch.setattr(perron, "_POWER_STEPS", 2)
    monkeypatch.setattr("qscli.networks.spectrum._MOST_LANCZOS_STEPS", 2)
    arcs = sparse.coo_array(drifting_lattice(5))
    np.savetxt("n.txt", np.column_stack([arcs.row, arcs.col, arcs.data]), "%d %d %g")
    source = "n.txt --weighted --directed" if is_directed else "ba:n=200,m=2 --seed 1"
    info = qsim(f"network info {source} --json")
    assert info.json()["leading_eigenvalue"] is info.json()["threshold_qmf"] is None
    assert "bounds confirm" in info.err
    theory = qsim(f"theory --network {source} --theory qmf --json").json()
    assert theory["thresholds"]["qmf"] is None and "bounds confirm" in theory["notes"]["qmf"]
    assert "give --lambda" in qsim(f"sweep --network {source} --quiet").err


def directed(matrix):
    return load_network([matrix], weighted=True, directed=True)


def test_spectral_radius_where_eigensolvers_fail():
    size, steps = 2000, np.arange(2000)
    weights = np.repeat([2.0**-20, 2.0**24], size // 2)
    ring = sparse.csr_array((weights, (steps, (steps + 1) % size)))
    assert spectral_radius(directed(ring)) == pytest.approx(4, rel=1e-8)
    biased = sparse.diags_array([8.0, 0.5], offsets=[1, -1], shape=(size, size))
    expected = 4 * math.cos(math.pi / (size + 1))
    assert spectral_radius(directed(biased)) == pytest.approx(expected, rel=1e-8)
    assert spectral_radius(directed(sparse.eye_array(size, k=1))) == 0
    for weight in (1e-30, 1e30):
        cycle = sparse.csr_array(weight * np.roll(np.eye(3), 1, axis=1))
        assert spectral_radius(directed(cycle)) == pytest.approx(weight, rel=1e-6, abs=0)


@pytest.mark.parametrize("is_directed", [True, False])
def test_sustainable_sites_lie_on_or_below_a_cycle(is_directed):
    network = random_network(3, 80, 1.8, 1, is_directed, layers=2)
    for layer, found in enumerate(sustainable(network)):
        graph = nx.from_numpy_array(rates_of(network, layer), create_using=nx.DiGraph)
        cyclic = [min(own) for own in nx.strongly_connected_components(graph) if len(own) > 1]
        expected = set(cyclic).union(*(nx.descendants(graph, vertex) for vertex in cyclic))
        assert 0 < len(expected) < 80 and set(np.flatnonzero(found)) == expected


def test_statistics_are_those_of_what_is_simulated_or_null():
    network = random_network(1, 40, 3, 2, layers=2)
    summary, healing = summarize(network), network.vertex_rates.healing[:, None]
    rates = [rates_of(network, layer) / healing for layer in (0, 1)]
    for found, matrix in zip([summary, *summary["per_layer"]], [sum(rates), *rates], strict=True):
        assert found["leading_eigenvalue"] == pytest.approx(radius(matrix), rel=1e-6)
    union = nx.from_numpy_array(matrix_of(network) + matrix_of(network, 1), create_using=nx.DiGraph)
    assert (summary["arcs"], summary["edges"]) == (len(union.edges), len(nx.Graph(union).edges))
    assert summary["strong_components"] == nx.number_strongly_connected_components(union)
    for name in ("assortativity", "max_core", "threshold_hmf", "threshold_pqmf"):
        assert summary[name] is None


def test_the_modularity_takes_the_weights():
    graph = nx.cycle_graph(4)
    nx.set_edge_attributes(graph, {(0, 1): 9, (2, 3): 9, (1, 2): 1, (0, 3): 1}, "weight")
    summary = summarize(load_network([graph], weighted=True))
    assert summary["modularity"] == pytest.approx(nx.community.modularity(graph, [{0, 1}, {2, 3}]))
    assert (summary["arcs"], summary["leading_eigenvalue"]) == (8, 10)


def test_public_networks(shared):
    folder = shared / "networks" / "weighted"
    for case in rows_of(folder / "expected.tsv"):
        found = qsim(f"network info {folder / case['file']} {case['options']} --json").json()
        for name in ("vertices", "arcs", "leading_eigenvalue"):
            assert f"{found[name]:.6g}" == case[name]
