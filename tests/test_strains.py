"""Strains, and the mean of each state, against master equations."""

import json

import numpy as np
import pytest
import yaml

import qscli
from qscli.config import model_file
from qscli.storage.network_loading import load_network
from qscli.types.point_spec import METHODS
from tests.command import ENGINES, in_empty_folder, qsim  # noqa: F401
from tests.manual import ROOT
from tests.strains import Strains, model, on_a_clique
from tests.tiny import (
    CASES,
    Case,
    finish,
    in_pieces,
    network_of,
    numbers,
    simulate,
    spec_of,
)

EDGES = [(0, 1), (0, 2), (0, 3), (1, 2)]


def check(summary, exact):
    assert summary["converged"]
    for name, right in exact.items():
        assert abs(summary[name] - right) < 4 * summary[f"{name}_err"], name


def reference_cases(shared):
    entries = json.loads((shared / "reference" / "exact-beyond.json").read_text())
    return [entry for entry in entries if entry["kind"] == "strains"]


def test_the_oracle_reproduces_the_reference(shared):
    entry = reference_cases(shared)[0]
    equation = Strains(6, entry["edges"], entry["lambda"], 0.721, together=False)
    found = equation.solve("rbc")
    assert {name: found[name] for name in entry["expected"]["rbc"]} == pytest.approx(
        entry["expected"]["rbc"]
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("method", ["sqs", "rbc"])
@pytest.mark.parametrize("index", [0, 1])
def test_the_reference_cases(shared, index, method, engine):
    entry = reference_cases(shared)[index]
    network = network_of(entry["vertices"], entry["edges"])
    found = simulate(network, entry["lambda"], model=entry["model"], method=method, engine=engine)
    check(found.summary, entry["expected"][method])


@pytest.mark.parametrize("together", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.parametrize("method", ["rat", "hub", "uniform"])
def test_a_restart_brings_back_the_lost_strain(method, together):
    exact = Strains(4, EDGES, 1.3, 0.6, together).solve(method)
    for engine in ENGINES:
        options = {"model": model(0.6, together), "method": method, "engine": engine}
        check(simulate(network_of(4, EDGES), 1.3, **options).summary, exact)


@pytest.mark.parametrize("engine", ENGINES)
def test_strains_that_trade_sites_slowly_are_waited_for(engine):
    """n is steady within a few lifetimes, while A takes hundreds to gain its share."""
    exact, network = on_a_clique(120, 0.04, 0.97), load_network(["complete:n=120"])
    assert exact["mean_A"] > 1.5 * exact["mean_B"]
    options = {"model": model(0.97, False), "method": "sqs", "engine": engine, "precision": 0.03}
    found = simulate(network, 0.04, **options).summary
    check(found, exact)
    assert found["mean_B_err"] < 0.1 * found["mean_B"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["sirs", "seis"])
def test_each_state_has_its_mean(name, engine):
    table = yaml.safe_load((ROOT / "configs/seis.yaml").read_text())
    case = CASES["sirs"] if name == "sirs" else Case(4, [EDGES], 1.5, {"model": table})
    states, chances = np.array(case.equation.states), case.equation._quasistationary()
    exact = {
        f"mean_{own}": chances @ (states == own).sum(axis=1) for own in set(states.flat) - {"S"}
    }
    assert len(exact) == 2
    check(case.simulate("sqs", engine=engine).summary, exact)


@pytest.mark.parametrize("method", METHODS)
def test_interruptions_change_nothing(method):
    network = network_of(4, EDGES)
    spec = spec_of(1.3, 1, model(0.6, True), method=method, t_relax=50, t_avg=400)
    assert numbers(in_pieces(network, spec)).keys() >= {"mean_AB", "strain_B_err"}
    np.testing.assert_equal(numbers(in_pieces(network, spec)), numbers(finish(network, spec)))


def test_without_strains_the_stronger_state_takes_over():
    rivals = {key: own for key, own in model(2, False).items() if key != "strains"}
    for ratio, winner, loser in ((2, "mean_B", "mean_A"), (0.5, "mean_A", "mean_B")):
        options = {"model": rivals, "set": {"ratio": ratio}, "engine": "events", "precision": 0.05}
        found = qscli.run("complete:n=200", lambda_=0.03, seed=1, quiet=True, **options)
        assert found[loser] == 0
        assert found[winner] == pytest.approx(200 - 1 / (0.03 * max(ratio, 1)), rel=0.01)


def test_the_examples_keep_the_names_of_their_strains():
    for name in ("competing", "cooperating"):
        line = f"run --network complete:n=6 --lambda 0.5 --model {ROOT}/configs/{name}.yaml"
        found = qsim(f"{line} --precision 0.1 --seed 1 -o {name}.h5 --json").json()
        assert found["strain_A"] > found["strain_B"] >= 1
        assert "strain_B" in qsim(f"show {name}.h5").out
        with open("again.yaml", "w") as file:  # noqa: PTH123
            file.write(qsim(f"show {name}.h5 --config").out)
        assert qsim("run --config again.yaml --json").json()["strain_A"] == found["strain_A"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"strains": {"A": ["S"]}}, "names S, which is not active"),
        ({"strains": {"A": ["X"]}}, "the strain A names the unknown state X"),
        ({"strains": ["A"]}, "strains must list the states of each"),
        ({"transitions": [{"from": "A", "to": "B", "rate": 1}]}, "the strain B cannot die out"),
    ],
)
def test_bad_strains_are_refused(changes, words):
    table = model(0.5, False)
    table |= changes | {"transitions": table["transitions"] + changes.get("transitions", [])}
    with pytest.raises(ValueError, match=words):
        model_file.model(table)


def test_a_state_named_like_a_column_gets_another():
    moves = [("S", "x/y", "active", "lambda"), ("x/y", "active", None, 2), ("active", "S", None, 1)]
    table = {"states": ["S", "x/y", "active"], "active": ["x/y", "active"]}
    table["transitions"] = [dict(zip(("from", "to", "by", "rate"), m, strict=True)) for m in moves]
    found = qscli.run("complete:n=8", model=table, lambda_=0.5, precision=0.1, output="a.h5")
    assert found["mean_x_y"] + found["mean_active_state"] == pytest.approx(
        found["mean_active"], 0.05
    )
