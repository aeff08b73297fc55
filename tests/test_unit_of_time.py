"""Multiplying all rates by one factor changes only the unit of time."""

from pathlib import Path

import pytest

import qscli
from qscli.types.point_spec import METHODS
from tests.birth_death import exact
from tests.command import in_empty_folder, numbers, qsim  # noqa: F401
from tests.modular import two_cliques
from tests.tiny import CASES, KITE, Case, network_of, simulate

FACTOR = 1e-12
TIMES = ("t_relax", "t_avg", "lifespan", "lifespan_err", "autocorrelation_time", "slow_time")
TIMES += ("lifespan_low", "lifespan_high")
SQS = "run --network complete:n=30 --method sqs --seed 1 --jobs 1 --precision 0.1"


def seis(unit):
    moves = [("E", "I", 2 * unit), ("I", "S", 0.7 * unit)]
    transitions = [{"from": "S", "to": "E", "by": "I", "rate": "lambda"}]
    transitions += [{"from": source, "to": to, "rate": rate} for source, to, rate in moves]
    return {"states": ["S", "E", "I"], "active": ["E", "I"], "transitions": transitions}


def built_in(case, method):
    def run(unit):
        options = {"healing_rate": 1.0} | case.options
        rates = {name: unit * own for name, own in options.items() if name.endswith("_rate")}
        rate = unit * case.infection_rate
        return simulate(case.network, rate, method=method, precision=0.1, **options | rates)

    return run


def from_a_model_file(unit):
    return simulate(CASES["sis"].network, unit, method="sqs", model=seis(unit), precision=0.1)


def by_vertex_rates(unit):
    network = Case(7, [KITE], 0, factors=[[unit] * 6 + [2 * unit], [1] * 7, [1] * 7]).network
    return simulate(network, 0.7 * unit, method="sqs", precision=0.1)


def with_a_slow_region(unit):
    network = network_of(50, two_cliques())
    return simulate(network, 0.085 * unit, healing_rate=unit, max_events=4 * 10**6)


RUNS = {method: built_in(CASES["sis"], method) for method in METHODS}
RUNS |= {name: built_in(CASES[name], "sqs") for name in ("cp", "sirs", "multiplex")}
RUNS |= {run.__name__: run for run in (from_a_model_file, with_a_slow_region)}


@pytest.mark.parametrize("name", RUNS)
def test_one_seed_gives_the_same_point_in_any_unit(name):
    """A power of two rounds nothing."""
    unit = 2.0**-40
    usual, scaled = (RUNS[name](own).summary for own in (1.0, unit))
    for key in usual.keys() - {"seconds"}:
        value = scaled[key] * unit if key in TIMES and scaled[key] else scaled[key]
        assert value == pytest.approx(usual[key], rel=1e-6), key


def test_the_unit_may_lie_in_the_vertex_rates():
    usual, scaled = (by_vertex_rates(unit).summary for unit in (1.0, 1e-3))
    assert abs(scaled["chi"] - usual["chi"]) < 4 * usual["chi_err"]
    assert scaled["memory_factor"] == pytest.approx(usual["memory_factor"], rel=0.2)


def test_sqs_is_right_at_a_slow_recovery():
    line = "run --network complete:n=200 --lambda 5e-6 --mu 1e-3 --method sqs --precision 0.03"
    result, right = qsim(f"{line} --seed 1 --json").json(), 200 * exact(200, 5e-3)["rho"]
    assert abs(result["mean_active"] - right) < 4 * result["mean_active_err"] < 0.08 * right


def test_the_bound_on_p_rep_follows_the_unit():
    assert qsim(f"{SQS} --lambda 3e-8 --mu 1e-6").status == 0
    options = {"lambda_": 1e6, "model": seis(1e6), "method": "sqs", "precision": 0.1, "seed": 1}
    assert qscli.run("star:n=5", p_rep=1e4, **options)["converged"]
    with pytest.raises(qscli.InputError, match="1000 times the rate of recovery"):
        qscli.run("star:n=5", p_rep=1e9, **options)


@pytest.mark.parametrize("options", ["--mu 0.5", "--vertex-rates r.csv"])
def test_stored_work_keeps_the_old_default_and_new_work_is_reproducible(options):
    Path("r.csv").write_text("label,healing\n1,0.1\n")
    line = f"{SQS.replace('run', 'sweep')} {options} --t-relax 10 --t-avg 2000"
    assert qsim(f"{line} --lambda 0.02 --p-rep 0.01 -o old.h5").status == 0
    assert qsim(f"{line} --lambda 0.02,0.03 -o old.h5").status == 0
    qsim(f"{line} --lambda 0.02,0.03 --p-rep 0.01 -o whole.h5")
    old = qscli.load("old.h5")
    assert "p-rep: 0.01\n" in old.config and numbers(old) == numbers(qscli.load("whole.h5"))

    qsim(f"{line} --lambda 0.02,0.03 -o new.h5")
    new = qscli.load("new.h5")
    Path("c.yaml").write_text(new.config)
    qsim("sweep --config c.yaml -o again.h5")
    assert numbers(qscli.load("again.h5")) == numbers(new) != numbers(old)
    assert "p-rep" in qsim(f"{line} --lambda 0.02 --p-rep 0.01 -o new.h5").error()


def test_theories_scale():
    usual, scaled = (qscli.theory("ucm:n=60,gamma=2.5", seed=1, mu=mu) for mu in (1, FACTOR))
    assert [rate / FACTOR for rate in scaled.rates] == pytest.approx(usual.rates)
    assert [row["rho"] for row in scaled.rows] == pytest.approx([row["rho"] for row in usual.rows])
