"""Thresholds against dense linear algebra, and activities against the theories' own dynamics."""

import csv
import io

import igraph
import networkx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag
from scipy.optimize import brentq

import qscli
from qscli.analysis import fixed_point, theories
from qscli.networks import spectrum
from qscli.studies.theory import Predictions
from tests.arcs import matrix_of, random_network, rates_of
from tests.command import in_empty_folder, qsim  # noqa: F401

GRAPHS = {
    "karate": networkx.Graph(networkx.karate_club_graph().edges),
    "star": networkx.star_graph(20),
    "path": networkx.path_graph(130),
    "two vertices and a triangle": networkx.Graph([(0, 1), (2, 3), (3, 4), (4, 2)]),
    "lollipop": networkx.lollipop_graph(5, 120),
    "theta": networkx.Graph([*networkx.cycle_graph(140).edges, (0, 70)]),
    "preferential": networkx.barabasi_albert_graph(150, 2, seed=1),
    "forest and cycles": networkx.gnm_random_graph(200, 130, seed=2),
    "bipartite": networkx.complete_bipartite_graph(3, 110),
    # The hub leads where infection is weak, and the distant clique where it is strong.
    "hub and clique": networkx.Graph(
        [*networkx.lollipop_graph(4, 40).edges, *((43, 44 + leaf) for leaf in range(90))]
    ),
}


def predicted(graph, **options):
    """With the adjacency matrix in the order of the labels."""
    found = qscli.theory(graph, component="all", quiet=True, **options)
    return found, networkx.to_numpy_array(graph, found.labels.tolist())


def pair_threshold(matrix):
    def largest(rate):
        diagonal = 1 + rate**2 * matrix.sum(axis=1) / (2 * rate + 2)
        linear = rate * (2 + rate) / (2 * rate + 2) * matrix - np.diag(diagonal)
        return np.linalg.eigvalsh(linear)[-1]

    return brentq(largest, 1e-3, 100)


def walk_threshold(matrix):
    tail, head = np.nonzero(matrix)
    walks = (head[:, None] == tail) & (tail[:, None] != head)
    radius = np.abs(np.linalg.eigvals(walks.astype(float))).max()
    return 1 / radius if radius > 0.99 else None


@pytest.mark.parametrize("name", GRAPHS)
def test_thresholds_agree_with_dense_linear_algebra(name):
    found, matrix = predicted(GRAPHS[name], mu=2)
    degree, walks = matrix.sum(axis=1), walk_threshold(matrix)
    expected = {
        "hmf": 2 * degree.sum() / (degree**2).sum(),
        "qmf": 2 / np.linalg.eigvalsh(matrix)[-1],
        "pqmf": 2 * pair_threshold(matrix),
        "nonbacktracking": 2 * walks if walks else 0,
    }
    assert (found.thresholds["nonbacktracking"] is None) == networkx.is_forest(GRAPHS[name])
    given = {theory: value or 0 for theory, value in found.thresholds.items()}
    assert given == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("source", "degree"),
    [("rrn:n=3000,degree=4", 4), ("lattice:n=4096,dim=3", 6), ("lattice:n=5000,dim=1", 2)],
)
def test_regular_networks_have_one_over_k_less_one(source, degree):
    info = qsim(f"network info {source} --seed 1 --json").json()
    for name in ("threshold_pqmf", "threshold_nonbacktracking"):
        assert info[name] == info["per_layer"][0][name] == pytest.approx(1 / (degree - 1), rel=1e-6)


def test_a_small_core_is_found_on_a_long_cycle():
    graph = igraph.Graph.Ring(30_000) + igraph.Graph.Full(4) + [(0, 30_000)]
    small = networkx.lollipop_graph(4, 30)
    expected = walk_threshold(networkx.to_numpy_array(small))
    threshold = qscli.theory(graph, theory="nonbacktracking").thresholds["nonbacktracking"]
    assert expected == pytest.approx(0.5) and 0.49 < threshold <= 0.5


def settled(change, start):
    end = solve_ivp(change, (0, 3000), start, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
    assert np.abs(change(0, end)).max() < 1e-8
    return end


@pytest.mark.parametrize("rate", [0.1, 0.25, 3])
def test_pair_quenched_activity_is_where_the_pair_equations_settle(rate):
    found, matrix = predicted(GRAPHS["karate"])
    own, other = np.nonzero(matrix)
    back = np.lexsort((own, other))

    def change(_, state):
        """`pairs` is the chance that an arc's own end is susceptible and its other end infected."""
        rho, pairs = state[:34], state[34:]
        total = np.bincount(own, pairs)
        from_others = rate * (total[own] - pairs) / (1 - rho[own])
        neither, both = 1 - rho[own] - pairs, rho[other] - pairs
        gain = both + neither * from_others[back] - pairs * (1 + rate + from_others)
        return np.concatenate([rate * total - rho, gain])

    expected = settled(change, np.repeat([0.5, 0.25], [34, len(own)]))[:34]
    assert found.activity("pqmf", rate)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("theory", ["hmf", "qmf"])
@pytest.mark.parametrize(
    ("model", "rate", "alpha"), [("sis", 0.5, None), ("cp", 3, None), ("sirs", 0.9, 0.4)]
)
def test_mean_field_activity_is_where_its_equations_settle(theory, model, rate, alpha):
    found, matrix = predicted(GRAPHS["karate"], model=model, alpha=alpha, mu=2)
    degree = matrix.sum(axis=1)
    contact = np.outer(degree, degree) / degree.sum() if theory == "hmf" else matrix
    contact = rate * contact / (degree if model == "cp" else 1)

    def change(_, state):
        rho, immune = state.reshape(2, -1)
        waning = 2 * rho - alpha * immune if alpha else 0 * rho
        return np.concatenate([(1 - rho - immune) * (contact @ rho) - 2 * rho, waning])

    expected = settled(change, np.repeat([0.5, 0], 34))[:34]
    assert found.activity(theory, rate)[0] == pytest.approx(expected, abs=1e-7)
    threshold = found.thresholds[theory]
    assert threshold == pytest.approx(2 * rate / np.abs(np.linalg.eigvals(contact)).max())
    assert not found.activity(theory, threshold).any()
    assert 0 < found.activity(theory, 1.0001 * threshold).max() < 1e-3


@pytest.mark.parametrize("coupling", [{"eta": 0.2}, {"eta_ratio": 1.5}])
def test_a_multiplex_has_the_quenched_theory_of_its_supra_adjacency(coupling):
    layers = [networkx.gnm_random_graph(30, edges, seed=edges) for edges in (40, 70, 90)]
    found = qscli.theory(layers, component="all", quiet=True, **coupling)
    within = np.zeros((90, 90))
    for at, layer in enumerate(layers):
        block = slice(30 * at, 30 * at + 30)
        within[block, block] = networkx.to_numpy_array(layer, found.labels.tolist())

    def contact(rate):
        eta = coupling.get("eta") or coupling["eta_ratio"] * rate
        return rate * within + eta * np.kron(1 - np.eye(3), np.eye(30))

    threshold = brentq(lambda rate: np.linalg.eigvalsh(contact(rate))[-1] - 1, 1e-3, 1)
    assert found.thresholds["qmf"] == pytest.approx(threshold, rel=1e-6)
    expected = settled(lambda _, rho: (1 - rho) * (contact(0.3) @ rho) - rho, np.ones(90))
    assert found.activity("qmf", 0.3).ravel() == pytest.approx(expected, abs=1e-7)
    assert found.notes == dict.fromkeys(
        ("hmf", "pqmf", "nonbacktracking"), "does not apply to a multiplex"
    )


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize(
    ("process", "layers"),
    [
        (theories.Process(mu=2), 1),
        (theories.Process("cp", mu=2), 1),
        (theories.Process("sirs", mu=2, alpha=0.7), 1),
        (theories.Process(mu=2, eta=0.1), 3),
        (theories.Process(mu=2, eta_ratio=5), 2),
    ],
)
def test_quenched_theory_with_weights_directions_and_vertex_rates(process, layers, directed):
    network = random_network(2, 25, 2.5, 2, directed, layers)
    found, (healing, susceptibility, infectivity) = (
        Predictions(network, process),
        network.vertex_rates,
    )
    healing = np.tile(process.mu * healing, layers)
    within = block_diag(*(rates_of(network, layer) for layer in range(layers)))
    if process.model == "cp":
        within /= np.maximum(matrix_of(network).sum(axis=1, keepdims=True), 1)
    across = np.kron(1 - np.eye(layers), np.diag(susceptibility * infectivity))

    def contact(rate):
        return rate * within + (process.eta + process.eta_ratio * rate) * across

    def growth(rate):
        return np.linalg.eigvals(contact(rate) - np.diag(healing)).real.max()

    def change(_, state):
        rho, immune = state.reshape(2, -1)
        waning = healing * rho - process.alpha * immune if process.alpha else 0 * rho
        return np.concatenate([(1 - rho - immune) * (rho @ strong) - healing * rho, waning])

    threshold = brentq(growth, 1e-6, 100)
    assert found.thresholds["qmf"] == pytest.approx(threshold, rel=1e-6)
    strong = contact(3 * threshold)
    expected = settled(change, np.repeat([0.5, 0], 25 * layers))[: 25 * layers]
    assert found.activity("qmf", 3 * threshold).ravel() == pytest.approx(expected, abs=1e-7)
    assert list(found.solvable) == ["qmf"] and found.thresholds["hmf"] is None


def test_the_command_takes_the_flags(tmp_path):
    (tmp_path / "n.txt").write_text("a b 2\nb c 4\nc a 8\n")
    (tmp_path / "r.csv").write_text("label,healing\na,8\n")
    line = "theory --network n.txt --weighted --directed --json --vertex-rates r.csv"
    document = qsim(line).json()
    assert document["thresholds"]["qmf"] == pytest.approx(0.5)
    assert document["notes"]["pqmf"] == "does not apply to weights or directions or vertex rates"
    (tmp_path / "n.txt").write_text("a b 2\nb c 4\n")
    assert qsim(line).json()["notes"]["qmf"] == "predicts no lasting activity on this network"


@pytest.mark.parametrize("name", GRAPHS)
def test_activities_rise_from_the_threshold_and_pairs_lower_them(name):
    found, _ = predicted(GRAPHS[name])
    rates = found.thresholds["pqmf"] * np.array([1.001, 1.1, 2, 30, 1e3])
    pairs, sites = (np.array([found.activity(t, r) for r in rates]) for t in ("pqmf", "qmf"))
    assert 0 < pairs[0].max() < 0.02 and (np.diff(pairs, axis=0) >= -1e-12).all()
    assert (pairs <= sites + 1e-9).all() and pairs[-1].max() > 0.99


def test_the_command_prints_text_json_and_csv():
    line = "theory --network rrn:n=200,degree=4 --seed 1 --lambda 0.2,0.5"
    document = qsim(f"{line} --json").json()
    rho = {(row["theory"], row["lambda"]): row["rho"] for row in document["points"]}
    # The pair approximation on a regular network: k (lambda (k - 1) - 1) / (k lambda (k - 1) - 1).
    expected = {("hmf", 0.5): 0.5, ("qmf", 0.5): 0.5, ("pqmf", 0.5): 0.4}
    assert rho == pytest.approx(expected | {(name, 0.2): 0 for name, _ in expected})
    assert "0.333333" in qsim(line).out
    assert len(list(csv.DictReader(io.StringIO(qsim(f"{line} --csv").out)))) == 6
    rows = qsim(f"{line} --table activity --theory pqmf --json").json()
    assert len(rows) == 400 and list(rows[0]) == ["lambda", "label", "degree", "pqmf"]
    assert rows[-1]["pqmf"] == pytest.approx(0.4)
    assert "exclude each other" in qsim(f"{line} --csv --json").error()
    assert "--eta applies only to a multiplex" in qsim(f"{line} --eta 1").error()


def test_a_theory_that_does_not_apply_gives_no_number():
    document = qsim("theory --network star:n=9 --model cp --lambda 2 --json").json()
    assert document["thresholds"] == {"hmf": 1, "qmf": 1, "pqmf": None, "nonbacktracking": None}
    assert document["notes"]["pqmf"] == "does not apply to cp"
    assert {row["theory"] for row in document["points"]} == {"hmf", "qmf"}
    assert qsim("network info star:n=9 --json").json()["threshold_nonbacktracking"] is None


def test_a_solver_that_does_not_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(spectrum, "_LEAST_PRODUCTS", 5)
    monkeypatch.setattr(spectrum, "_ENTRIES_READ", 0)
    monkeypatch.setattr(fixed_point, "_MOST_NEWTON_STEPS", 1)
    outcome = qsim("theory --network ba:n=500,m=2 --seed 1 --lambda 0.3 --json")
    document = outcome.json()
    assert document["thresholds"]["pqmf"] is None and "converge" in document["notes"]["pqmf"]
    assert [row["rho"] is None for row in document["points"]] == [False, True]
    assert "qmf gives no number at lambda 0.3" in outcome.err
    outcome = qsim("network info ba:n=500,m=2 --seed 1 --json")
    assert outcome.json()["threshold_pqmf"] is None and "no threshold_pqmf" in outcome.err


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rates", ["--lambda 1e20", "--lambda 1e100", "--lambda 1e100 --mu 1e-100"])
def test_extreme_rates_infect_every_site_without_warnings(rates):
    outcome = qsim(f"theory --network ucm:n=60,gamma=2.5 --seed 1 {rates} --json --quiet")
    assert [row["rho"] for row in outcome.json()["points"]] == pytest.approx([1, 1, 1])
    assert not outcome.err
