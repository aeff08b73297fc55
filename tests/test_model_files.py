"""--model FILE and the rates of vertices, as commands use them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import qscli
from qscli.config import model_file
from qscli.config.resolve import resolve
from qscli.errors import InputError
from qscli.studies.scales import Scales
from tests.command import qsim
from tests.test_general import SEIS, model
from tests.tiny import KITE, Case, network_from

CONFIGS = Path(__file__).parents[1] / "configs"
SHORT = "--network star:n=8 --lambda 0.9 --t-relax 10 --t-avg 1e3 --seed 1"
INFECTION, HEALING = ("S", "I", "lambda", "I"), ("I", "S", "mu")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            model("SI", "I", ("S", "i", "lambda", "I")),
            "transition 1: to .* state i; did you mean I",
        ),
        (model("SI", "J", INFECTION, HEALING), "active names the unknown state J"),
        (model("SI", "SI", INFECTION, HEALING), "resting one"),
        (model("SII", "I", INFECTION, HEALING), "none twice"),
        (model("SIR", "I", INFECTION, HEALING, ("R", "S", 1)), "R is unreachable"),
        (model("SI", "I", INFECTION), "cannot die out: the last site in I"),
        (model("SI", "I", INFECTION, ("I", "S", 0)), "cannot die out"),
        (model("SI", "I", INFECTION, ("I", "S", 1, "I")), "cannot die out"),
        (
            model("SI", "I", INFECTION, HEALING, ("S", "I", 0.1)),
            "cannot die out, since S becomes I",
        ),
        (SEIS | {"active": ["I"]}, "list E as active"),
        (model("SIR", "I", INFECTION, ("I", "R", "mu")), "never restarts: a site in I"),
        (model("SI", "I", HEALING), "never restarts: no transition"),
        (model("SI", "I", ("S", "I", 1, "I"), HEALING), "rate lambda"),
        (model("SI", "I", INFECTION, ("I", "S", "2*muu")), "no parameter; did you mean mu"),
        (model("SI", "I", INFECTION, ("I", "S", "__import__('os')")), "not a product"),
        (model("SI", "I", INFECTION, ("I", "S", -1)), "transition 2: a rate is 0 or from"),
        (model("SI", "I", INFECTION, ("I", "S", ".inf")), "not a product"),
        (model("SI", "I", INFECTION, ("I", "I", 1)), "to itself"),
        (model("SI", "I", INFECTION, HEALING, HEALING), "repeats"),
        (model("SI", "I", INFECTION, ("I", "S")), "rate is missing"),
        (model("ABCDEFGHIJKLMNOPQ", "I"), "from 2 to 16 states"),
        (model("SI", "I", *(("I", "S", k + 1) for k in range(300))), "at most 256"),
        (SEIS | {"transitons": []}, "did you mean transitions"),
        (SEIS | {"transitions": "S -> I"}, "must be a list"),
        (SEIS | {"parameters": {"mu": 2}}, "give it as --mu"),
        (SEIS | {"name": "SIS"}, "built-in"),
    ],
)
def test_a_faulty_model_gets_one_error_that_names_its_file(tmp_path, given, message):
    (path := tmp_path / "model.yaml").write_text(yaml.safe_dump(given))
    with pytest.raises(InputError, match=f"--model: .*model.yaml.*{message}"):
        resolve("run", {"network": "star:n=5", "lambda": 1, "model": path})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "seis"}, "not one of sis, cp, sirs.*nor a file"),
        ({"model": "absent.yaml"}, "cannot read absent.yaml"),
        ({"model": SEIS, "alpha": 1}, "applies only"),
        ({"model": model("SI", "I", INFECTION, ("I", "S", "alpha"))}, "needs --alpha"),
        ({"model": model("SI", "I", INFECTION, ("I", "S", 1)), "mu": 2}, "no rate mu"),
        ({"model": CONFIGS / "seis.yaml", "output": CONFIGS / "seis.yaml"}, "another file"),
        (
            {"model": SEIS, "network": ["star:n=5"] * 2, "eta": 1, "engine": "events"},
            "on a multiplex",
        ),
        (
            {
                "model": model("SI", "I", INFECTION, ("I", "S", 1)),
                "vertex_rates": {"label": [0], "healing": [2]},
            },
            "healing scales the rates named mu",
        ),
    ],
)
def test_options_must_suit_the_model(options, message):
    with pytest.raises(InputError, match=message):
        qscli.run(**{"network": "star:n=5", "lambda": 1} | options)


def test_a_result_holds_its_model_and_resumes_only_with_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(CONFIGS / "seirs.yaml", "mine.yaml")
    first = qsim(f"run {SHORT} --model mine.yaml -o out.h5 --json").json()
    assert first["model"] == "mine.yaml"
    Path("again.yaml").write_text(qsim("show out.h5 --config").out)
    Path("mine.yaml").rename("moved.yaml")
    assert qsim("run --config again.yaml --json").json()["chi"] == first["chi"]
    assert qsim(f"run {SHORT} --model moved.yaml -o out.h5 --json").json() == first
    Path("moved.yaml").write_text(Path("moved.yaml").read_text().replace("0.5}", "0.6}"))
    with pytest.raises(InputError, match="waning 0.5.*now.*waning 0.6"):
        qscli.run(config="again.yaml", model="moved.yaml", output="out.h5")


def test_edited_vertex_rates_do_not_resume_the_work_on_a_generated_network(tmp_path):
    options = {"lambda_": 0.9, "t_avg": 1e3, "seed": 1, "output": tmp_path / "out.h5"}
    (rates := tmp_path / "rates.csv").write_text("label,healing\n0,2\n")
    qscli.run("star:n=8", vertex_rates=rates, precision=0.5, **options)
    rates.write_text("label,healing\n0,3\n")
    for given, message in ((rates, "another network"), (None, "vertex-rates")):
        with pytest.raises(InputError, match=message):
            qscli.run("star:n=8", vertex_rates=given, precision=0.5, **options)


def test_files_and_flags_give_the_exact_values(tmp_path):
    arcs = [(0, 1, 400), (1, 2, 2500), (2, 3, 900), (3, 0, 1600), (0, 2, 1200), (2, 1, 700)]
    factors = [[2.5, 0.6, 1, 1], [1, 0.7, 1, 2], [0.5, 1, 1, 0.9]]
    rows = ["from,to,weight", *(f"v{u},v{v},{w}" for u, v, w in arcs)]
    (tmp_path / "arcs.csv").write_text("\n".join(rows))
    rows = [f"v{at}\t{h}\t{s}\t{i}" for at, (h, s, i) in enumerate(zip(*factors, strict=True))]
    (tmp_path / "rates.tsv").write_text(
        "\n".join(["label\thealing\tsusceptibility\tinfectivity", *rows])
    )
    options = {
        "network": "arcs.csv",
        "weighted": True,
        "directed": True,
        "vertex-rates": "rates.tsv",
    }
    (tmp_path / "model.yaml").write_text(yaml.safe_dump(SEIS))
    (config := tmp_path / "run.yaml").write_text(yaml.safe_dump(options | {"model": "model.yaml"}))
    found = qsim(f"run --config {config} --lambda 0.001 --seed 1 --precision 0.005 --json").json()
    exact = Case(4, [arcs], 0.001, {"model": SEIS}, True, factors).exact("rat")
    for name in ("mean_active", "chi", "lifespan"):
        assert (
            abs(found[name] - getattr(exact, name)) < 3 * found[f"{name}_err"] < 0.03 * found[name]
        )


def test_the_lifetime_of_an_infection_adds_up_its_stages():
    values = {"lambda": 1.0, "mu": 3.0, "alpha": 0.0}
    lifetimes = {"seis": 1 / 2 + 1 / 3, "seirs": 1 / 2 + 1 / 3, "staged": 1, "rumour": 1 / 3}
    for name, lifetime in lifetimes.items():
        assert 1 / model_file.model(CONFIGS / f"{name}.yaml").recovery_rate(
            values
        ) == pytest.approx(lifetime)


@pytest.mark.parametrize("name", ["sis", "seis.yaml", "staged.yaml"])
def test_a_search_begins_at_the_quenched_threshold(name):
    rng = np.random.default_rng(1)
    matrix = Case(7, [KITE], 1).matrices[0] * rng.lognormal(7, 1, (7, 7))
    healing, susceptibility, infectivity = factors = rng.lognormal(0, 1, (3, 7))
    given = CONFIGS / name if "." in name else name
    spec = resolve("sweep", {"network": "star:n=5", "model": given, "mu": 2})
    periods = (3 if "staged" in name else 1) / (2 * healing)
    offspring = matrix * np.outer(periods * infectivity, susceptibility)
    scales = Scales.of(network_from([matrix], factors, directed=True), spec)
    assert scales.onset == pytest.approx(1 / np.linalg.eigvals(offspring).real.max(), rel=1e-3)


def test_the_peak_follows_the_unit_of_the_weights():
    from scipy.sparse import csr_array

    matrix = csr_array(1 - np.eye(20))
    options = {"seed": 1, "precision": 0.03, "quiet": True}
    (plain,) = qscli.sweep(matrix, **options).peaks
    (heavy,) = qscli.sweep(5000 * matrix, weighted=True, **options).peaks
    assert 5000 * heavy["lambda"] == pytest.approx(plain["lambda"], rel=0.03)
    with pytest.raises(InputError, match="no threshold"):
        qscli.sweep(csr_array(np.tri(5, k=-1)), directed=True, **options)


@pytest.mark.parametrize("names", ["Null null NULL", "yes no Null", "Off On true"])
def test_words_that_yaml_would_convert_are_names(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = """
name: null
states: [{0}, {1}, {2}]
active: {1}
parameters: {{null: 2}}
transitions:
  - {{from: {0}, to: {1}, by: {1}, rate: lambda}}
  - {{from: {1}, to: {2}, rate: mu}}
  - {{from: {2}, to: {0}, rate: null, by: NuLL}}
"""
    line = "run --network star:n=5 --lambda 1 --t-relax 1 --t-avg 100 --seed 1"
    Path("plain.yaml").write_text(text.format(*"SIR").replace("null", "w").replace("NuLL", "~"))
    expected = qsim(f"{line} --model plain.yaml --json").json()["chi"]
    Path("m.yaml").write_text(text := text.format(*names.split()))
    Path("inline.yaml").write_text("plot: null\nmodel:" + text.replace("\n", "\n  "))
    assert qsim(f"{line} --model m.yaml -o out.h5 --json").json()["chi"] == expected
    Path("stored.yaml").write_text(qsim("show out.h5 --config").out)
    for name in ("inline", "stored"):
        assert qsim(f"{line} --config {name}.yaml --json").json()["chi"] == expected
