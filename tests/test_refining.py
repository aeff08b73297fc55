"""Look quickly, then refine: a finer precision, and more rates, on an existing output."""

import shutil
from pathlib import Path

import pytest

import qscli
from tests.birth_death import exact, exact_peak
from tests.command import ENGINES, files, in_empty_folder, numbers, qsim  # noqa: F401

POINT = "run --network complete:n=30 --lambda 0.05 --method sqs --seed 1 -o out.h5 --json"
SEARCH = "sweep --network complete:n=30 --method sqs --seed 1 -o out.h5 --json"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tiny_point_stores_little(engine):
    qsim(f"{POINT} --engine {engine}")
    assert Path("out.h5").stat().st_size < 30_000


@pytest.mark.parametrize("engine", ENGINES)
def test_a_finer_precision_continues_the_chains(engine, monkeypatch):
    monkeypatch.setattr("qscli.storage.kept_chains._LEAST_EVENTS", 0)
    monkeypatch.setattr("qscli.storage.kept_chains._EVENTS_PER_BYTE", 0.01)
    rough = qsim(f"{POINT} --precision 0.05 --engine {engine}").json()
    outcome = qsim(f"{POINT} --precision 0.002")
    fine = outcome.json()
    assert fine["engine"] == engine
    assert "continuing the chains" in outcome.err and fine["t_relax"] >= rough["t_relax"]
    assert fine["converged"] and fine["chi_err"] <= 0.002 * fine["chi"] < rough["chi_err"]
    assert abs(fine["chi"] - exact(30, 0.05)["chi"]) < 4 * fine["chi_err"]
    before = files()
    for precision in (0.002, 0.05):
        assert qsim(f"{POINT} --precision {precision}").json() == fine
    assert files() == before and "precision: 0.002" in qscli.load("out.h5").config


def test_the_chains_that_an_earlier_release_has_kept_are_continued():
    shutil.copytree(Path(__file__).parent / "fixtures/format-5", ".", dirs_exist_ok=True)
    rough = qscli.load("result-kept.h5")
    Path("c.yaml").write_text(rough.config)
    outcome = qsim("run --config c.yaml --precision 0.002 -o result-kept.h5 --json")
    fine = outcome.json()
    assert "continuing" in outcome.err and fine["chi_err"] <= 0.002 * fine["chi"]
    assert fine["t_relax"] == rough["t_relax"]
    assert abs(fine["chi"] - exact(12, 0.15)["chi"]) < 4 * fine["chi_err"]


def test_a_point_without_stored_chains_is_simulated_anew():
    rough = qsim(f"{POINT} --precision 0.05").json()
    outcome = qsim(f"{POINT} --precision 0.003")
    assert "continuing" not in outcome.err
    assert outcome.json()["chi_err"] <= 0.003 * rough["chi"] < rough["chi_err"]


def test_a_searched_sweep_takes_more_rates_and_then_a_finer_precision():
    qsim(SEARCH)
    searched = numbers(qscli.load("out.h5"))
    assert qsim(f"{SEARCH} --lambda 0.5").status == 0
    grown = numbers(qscli.load("out.h5"))
    assert grown[:-1] == searched and grown[-1][0]["lambda"] == 0.5
    fine = qsim(f"{SEARCH} --precision 0.01").json()
    assert {row["lambda"] for row, _ in grown} <= {row["lambda"] for row in fine["points"]}
    assert all(row["chi_err"] <= 0.01 * row["chi"] for row in fine["points"])
    (peak,) = fine["peaks"]
    assert abs(peak["lambda"] - exact_peak(30)["lambda"]) < 4 * peak["lambda_err"]


def test_growth_keeps_to_the_limit_on_rates():
    line = "sweep --network complete:n=5 --t-relax 1 --t-avg 10 -o out.h5 --lambda"
    qsim(f"{line} 5,6")
    before = files()
    assert "10,002 rates" in qsim(f"{line} 1:2:10000").error() and files() == before


@pytest.mark.parametrize("more", ["--sizes 20,40,80", "--lambda 0.25,0.45,0.65", "--method rbc"])
@pytest.mark.long
def test_the_configuration_of_a_grown_fss_gives_its_fits(more):
    line = "fss --network rrn:degree=4 --sizes 10,20,40 --lambda 0.2:1.2:6 --t-relax 50 --t-avg 2e3"
    line += " --seed 1 -o out.h5 --json"
    qsim(line).json()
    grown = qsim(f"{line} {more}").json()
    Path("c.yaml").write_text(qscli.load("out.h5").config)
    assert qsim("fss --config c.yaml --json").json()["fits"] == grown["fits"]
