"""Which engine runs a point, and what each refuses."""

import csv
import math
from pathlib import Path

import pytest

import qscli
from tests.command import ENGINES, RING, in_empty_folder, numbers, qsim  # noqa: F401
from tests.modular import two_cliques

ON_RING = f"run --network {RING} --lambda 1.6 --seed 1 --json"


@pytest.mark.parametrize(
    ("line", "engine"),
    [
        ("run --network lattice:n=320,dim=1 --lambda 1.6 --precision 0.03 --json", "replicas"),
        ("run --network ucm:n=1e5,gamma=2.3 --lambda 0.015 --precision 0.05 --json", "events"),
        (f"{ON_RING} --t-relax 10 --t-avg 1000", "events"),
        (f"{ON_RING} --method sqs --n-conf 50 --precision 0.05", "events"),
        (f"{ON_RING} --method sqs --p-rep 0.02 --precision 0.05", "events"),
        (f"{ON_RING} --rat-history full --precision 0.05", "events"),
        (f"{ON_RING} --chains 2 --precision 0.05", "events"),
        (f"{ON_RING} --t-relax 10 --t-avg 1000 --engine replicas", "replicas"),
    ],
)
def test_the_choice(line, engine):
    assert qsim(line + " --seed 1" * ("--seed" not in line)).json()["engine"] == engine


@pytest.mark.parametrize(
    "flags",
    ["--method sqs --n-conf 50", "--method sqs --p-rep 0.1", "--rat-history full", "--chains 3"],
)
def test_the_replica_engine_refuses_the_options_of_the_event_loop(flags):
    message = qsim(f"{ON_RING} --engine replicas {flags}").error()
    assert flags.split()[-2] in message and "--engine replicas" in message


def test_a_population_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("qscli.studies.engine_choice.installed_memory", lambda: 10**6)
    line = "run --network lattice:n=40000,dim=2 --lambda 0.5 --engine replicas --seed 1"
    assert "use --engine events" in qsim(line).error()


def test_both_engines_fill_the_same_columns_and_arrays():
    events, replicas = (
        qscli.run(RING, lambda_=1.6, precision=0.05, seed=1, engine=own).points[0]
        for own in ENGINES
    )
    assert list(events.summary) == list(replicas.summary)
    assert {own for own in events.arrays if "blocks/" not in own} <= set(replicas.arrays)


def test_the_number_of_jobs_changes_no_number():
    one, two = (qscli.run(RING, lambda_=1.6, precision=0.02, seed=1, jobs=own) for own in (1, 2))
    assert one["engine"] == "replicas" and numbers(one) == numbers(two)


def test_the_configuration_of_an_older_result_keeps_to_the_event_loop():
    old = Path(__file__).parent / "fixtures/format-5/result.h5"
    assert "engine" not in qscli.load(old).config
    assert qsim(f"show {old} --config").out.endswith("\nengine: events\n")


@pytest.mark.parametrize("engine", ENGINES)
def test_the_terms_of_an_error_add_up_to_it(engine):
    Path("cliques.txt").write_text("".join(f"{u} {v}\n" for u, v in two_cliques()))
    line = f"run --network cliques.txt --lambda 0.2 --max-events 1e7 --seed 1 --engine {engine}"
    summary = qsim(f"{line} --json -o out.h5").json()
    rows = list(csv.DictReader(qsim("show out.h5 --table errors --csv").out.splitlines()))
    for name in ("mean_active_err", "chi_err"):
        terms = {row["term"]: float(row[name]) for row in rows}
        assert terms.pop("total") == pytest.approx(summary[name])
        assert math.hypot(*terms.values()) == pytest.approx(summary[name])
    assert terms["noise"] > 0 and terms["unseen"] > 0  # the latter for the slow clique


@pytest.mark.parametrize("name", ["result.h5", "result-bistable.h5"])
def test_an_older_result_has_only_the_total_of_its_errors(name):
    old = Path(__file__).parent / "fixtures/format-5" / name
    *terms, total = csv.DictReader(qsim(f"show {old} --table errors --csv").out.splitlines())
    assert float(total["chi_err"]) == qscli.load(old)["chi_err"]
    assert not any(row["chi_err"] for row in terms)
