"""The theories of model files, against their differential equations."""

import networkx as nx
import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import qscli
from tests import strains
from tests.command import qsim
from tests.manual import ROOT
from tests.oracle import SIRS, SIS

GRAPH = nx.karate_club_graph()
MATRIX = nx.to_numpy_array(GRAPH, weight=None)
VACCINATED = {
    "states": ["S", "V", "I"],
    "active": ["I"],
    "transitions": [
        *SIS["transitions"],
        {"from": "S", "to": "V", "rate": "0.5*lambda"},
        {"from": "V", "to": "S", "rate": 1},
        {"from": "I", "to": "S", "by": "V", "rate": 0.05},
    ],
}
TABLES = {
    name: yaml.safe_load((ROOT / f"configs/{name}.yaml").read_text())
    for name in ("seirs", "staged", "rumour", "competing", "cooperating")
} | {"vaccinated": VACCINATED, "close": strains.model(1.02, False)}


def equations(table, rate):
    number = {state: at for at, state in enumerate(table["states"])}
    values = {"lambda": rate, "mu": 1, **table.get("parameters", {})}

    def change(_, flat):
        chances, result = flat.reshape(len(number), -1), np.zeros((len(number), len(MATRIX)))
        for move in table["transitions"]:
            flow = np.prod([float(values.get(own, own)) for own in str(move["rate"]).split("*")])
            if by := move.get("by"):
                flow = flow * MATRIX @ sum(chances[number[own]] for own in np.atleast_1d(by))
            flow = flow * chances[number[move["from"]]]
            result[number[move["from"]]] -= flow
            result[number[move["to"]]] += flow
        return result.ravel()

    return change


def settled(table, rate, states):
    start = np.repeat(np.isin(table["states"], states) / len(states), len(MATRIX))
    return solve_ivp(equations(table, rate), (0, 3e3), start, "LSODA", rtol=1e-9, atol=1e-12).y[
        :, -1
    ]


@pytest.mark.parametrize("name", TABLES)
def test_a_model_file_gets_the_theory_of_its_own_equations(name):
    table = TABLES[name]
    active = np.repeat(np.isin(table["states"], table["active"]), len(MATRIX))

    def growth(rate):
        quiet, change = (
            settled(table, rate, ["S", "ignorant"][name == "rumour" :][:1]),
            equations(table, rate),
        )
        steps = 1e-7 * np.eye(len(active))[active]
        jacobian = (
            np.array([change(0, quiet + own) - change(0, quiet - own) for own in steps]) / 2e-7
        )
        return np.linalg.eigvals(jacobian[:, active]).real.max()

    found = qscli.theory(GRAPH, model=table, quiet=True)
    threshold = found.thresholds["qmf"]
    assert threshold == pytest.approx(brentq(growth, 0.01, 1, xtol=1e-8), rel=1e-5)
    assert set(found.notes) == {"hmf", "pqmf", "nonbacktracking"}
    for rate in (0.8 * threshold, 1.5 * threshold):
        right = settled(table, rate, table["active"])[active].reshape(-1, len(MATRIX)).sum(axis=0)
        assert found.activity("qmf", rate)[0] == pytest.approx(right[found.labels], abs=1e-6)


def test_a_file_that_spells_out_a_built_in_model_gets_its_theories():
    for name, table, options in (("sis", SIS, {}), ("sirs", SIRS, {"alpha": 0.3})):
        built_in = qscli.theory(GRAPH, model=name, lambda_=0.5, quiet=True, **options)
        spelled = qscli.theory(GRAPH, model=table, lambda_=0.5, quiet=True, **options)
        assert spelled.thresholds == built_in.thresholds and spelled.rows == built_in.rows
    moves = [
        {"from": "a", "to": "b", "by": "b", "rate": "4*lambda"},
        {"from": "b", "to": "a", "rate": 2},
    ]
    table = {"states": ["a", "b"], "active": ["b"], "transitions": moves}
    scaled, plain = (qscli.theory(GRAPH, quiet=True, **own) for own in ({"model": table}, {}))
    assert scaled.thresholds == pytest.approx({k: v / 2 for k, v in plain.thresholds.items()})
    assert scaled.activity("pqmf", 0.2) == pytest.approx(plain.activity("pqmf", 0.4))


def test_a_multiplex_with_vertex_rates_agrees_with_the_built_in_theory():
    """Its immunity has two stages, so it is not SIRS. In the mean field only their sum counts."""
    stages = [{"from": "R", "to": "Q", "rate": 1}, {"from": "Q", "to": "S", "rate": 1}]
    table = SIRS | {"states": ["S", "I", "R", "Q"], "transitions": SIRS["transitions"][:2] + stages}
    rates = {"label": [0, 1, 33], "healing": [2, 0.5, 3], "susceptibility": [1, 0, 2]}
    options = {"eta": 0.1, "vertex_rates": rates, "theory": "qmf", "quiet": True}
    layers = [GRAPH, nx.cycle_graph(34)]
    own, known = (
        qscli.theory(layers, **options, **model)
        for model in ({"model": table}, {"model": "sirs", "alpha": 0.5})
    )
    assert own.thresholds == pytest.approx(known.thresholds, rel=1e-6)
    assert own.activity("qmf", 0.4) == pytest.approx(known.activity("qmf", 0.4), abs=1e-7)


def test_the_pair_threshold_of_sirs_is_that_of_joo_and_lebowitz():
    """Phys. Rev. E 70, 036114 (2004), on a regular network."""
    line = "theory --network rrn:n=200,degree=6 --model sirs --mu 2 --vary alpha=0.1,5 --json"
    rows = qsim(line).json()["thresholds"]
    assert [row["alpha"] for row in rows] == [0.1, 5]
    for row in rows:
        assert row["pqmf"] == pytest.approx(
            2 * (2 + row["alpha"]) / (5 * row["alpha"] + 8), rel=1e-6
        )


def test_sizes_and_samples_are_the_networks_of_fss(tmp_path):
    from qscli.plots.plan import Request, plan
    from qscli.plots.sources import Source

    options = {"sizes": [30, 40, 60], "samples": 2, "seed": 5, "quiet": True}
    rows = qscli.theory("ba:m=2", theory="qmf", **options).thresholds
    results = qscli.fss("ba:m=2", lambda_="0.15:0.5:7", precision=0.05, **options)
    source, exact = Source.of(results), []
    for record in results.networks:
        network = source.network_of(record)
        ends = zip(
            np.repeat(range(record.vertices), record.degree[0]), network.indices, strict=True
        )
        exact.append(1 / nx.adjacency_spectrum(nx.Graph(ends)).real.max())
    assert [row["qmf"] for row in rows] == pytest.approx(exact, rel=1e-6)
    ((line,),) = (own.overlays for own in plan([source], [Request("lambda_fit")], theories=["qmf"]))
    assert line.x.tolist() == [30, 40, 60]
    assert line.y == pytest.approx(np.reshape(exact, (3, 2)).mean(axis=1), rel=1e-6)
