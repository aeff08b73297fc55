"""Runs that simulate next to nothing, because one rate dwarfs the others."""

from itertools import combinations
from pathlib import Path

import pytest

from tests.command import in_empty_folder, qsim  # noqa: F401

PAW = "--network paw.txt --lambda 1"
GROUPS = "--network groups.txt --model critical-mass"
EXCHANGE = """
states: [S, I, J]
active: [J, I]
transitions:
  - {from: S, to: I, by: [I, J], rate: lambda}
  - {from: I, to: J, rate: 2e9}
  - {from: J, to: I, rate: 1e9}
  - {from: I, to: S, rate: 3}
"""


@pytest.fixture(autouse=True)
def inputs(in_empty_folder, monkeypatch):  # noqa: F811
    monkeypatch.setattr("qscli.studies.event_planner.DEEP_STEPS", 4 * 10**6)
    Path("paw.txt").write_text("b c 1\nc a 1\nc d 1\na b 1e7\n")
    Path("exchange.yaml").write_text(EXCHANGE)
    for name in ("susceptibility", "infectivity"):
        Path(f"{name}.csv").write_text(f"label,{name}\nb,1e9\n")
    Path("healing.csv").write_text("label,healing\na,1e-9\ne,2e-9\n")
    groups = (*combinations(range(24), 2), *combinations(range(24), 3))
    Path("groups.txt").write_text("".join(" ".join(map(str, own)) + "\n" for own in groups))


def run(options):
    return qsim(f"run {options} --seed 1 --jobs 1 --json").json()


@pytest.mark.parametrize(
    ("options", "blame"),
    [
        (f"{PAW} --weighted --engine events", "weight of the edge from a to b is 1e+07 times"),
        (f"{PAW} --weighted --method sqs --steps 1e5", "weight of the edge from a to b"),
        (f"{PAW} --weighted --max-events 1e6", "weight of the edge from a to b"),
        (f"{PAW} --vertex-rates susceptibility.csv", "susceptibility of vertex b is 1e+09"),
        (f"{PAW} --vertex-rates infectivity.csv --chains 1", "infectivity of vertex b is 1e+09"),
        (f"{PAW} --network paw.txt --eta 1e9", "--eta is 1e+09 times"),
        (f"{PAW} --model exchange.yaml", "the rate from I to J in exchange.yaml is 2e+09"),
        ("--network paw.txt --lambda 1e6 --mu 1e-3", "--lambda is 1e+09 times"),
        (f"{GROUPS} --lambda 1 --group-gain 1e9", "--group-gain makes a group of 3 infect 1e+09"),
        (
            f"{GROUPS} --lambda 1e-12 --theta 1 --group-gain 1e21 --engine events",
            "--group-gain makes",
        ),
    ],
)
def test_it_is_unconverged_and_names_the_rate(options, blame):
    result = run(options)
    assert not result["converged"]
    assert any("next to nothing" in own and blame in own for own in result["warnings"])


def test_a_vertex_that_hardly_heals_is_named():
    Path("path.txt").write_text("a b\nb c\nc d\nd e\n")
    result = run("--network path.txt --lambda 1 --vertex-rates healing.csv")
    assert not result["converged"] and "healing of vertex a is 1e-09" in result["warnings"][0]


@pytest.mark.parametrize("method", ["sqs", "rat"])
def test_a_lone_site_below_a_lasting_state_is_not_the_answer(method):
    """The master equation gives 18.202 under SQS, and 18.208 under RAT."""
    options = f"{GROUPS} --lambda 2.4e-8 --theta 1 --group-gain 1e6 --method {method}"
    result = run(f"{options} --precision 0.05")
    assert result["converged"] and result["mean_active"] == pytest.approx(18.2, rel=0.01)


def test_a_rate_that_leaves_enough_events_gives_the_right_answer():
    """For an infinite weight, the master equation gives 3.077 and 0.173."""
    Path("paw.txt").write_text("b c 1\nc a 1\nc d 1\na b 1e3\n")
    result = run(f"{PAW} --weighted --method sqs --precision 0.05")
    assert result["converged"]
    for name, exact in (("mean_active", 3.077), ("chi", 0.173)):
        assert abs(result[name] - exact) < 4 * result[f"{name}_err"] < 0.2 * exact
