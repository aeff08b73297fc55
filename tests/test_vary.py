"""--vary, --set and --immunize, and what is printed and drawn of such studies."""

import csv
import io
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import qscli
from qscli.analysis.curve import Curve
from qscli.analysis.peaks import find_peaks
from qscli.config import model_file
from qscli.config.assignments import Immunization
from qscli.config.options import STRATEGIES
from qscli.plots import figure
from qscli.plots.plan import plan
from qscli.plots.sources import Source
from qscli.storage.network_loading import load_network
from qscli.studies.runner import Runner
from qscli.studies.sweep import peak_row
from qscli.types.keys import Variant
from qscli.types.results import Point, Results
from tests import birth_death
from tests.command import in_empty_folder, numbers, qsim  # noqa: F401
from tests.manual import ROOT
from tests.test_plots import drawn, legend, network

CLIQUE = "--network complete:n=30 --seed 1 --jobs 1 --quiet"
SEARCH = f"sweep {CLIQUE} --precision 0.05 --method sqs"
SEIRS = f"--model {ROOT}/configs/seirs.yaml"


def exact_peak(size):
    rates = np.linspace(0.9, 2.2, 131) / size
    return rates[np.argmax([birth_death.exact(size, rate)["chi"] for rate in rates])]


def test_each_value_has_its_own_peak_and_a_column():
    found = qsim(f"{SEARCH} --vary mu=1,3 -o a.h5 --json").json()
    assert [peak["mu"] for peak in found["peaks"]] == [1, 3]
    for peak in found["peaks"]:
        assert abs(peak["lambda"] - peak["mu"] * exact_peak(30)) < 4 * peak["lambda_err"]
    # The second search has begun where the first ended, and not by climbing the ladder.
    near = [own for own in found["points"] if own["mu"] == 3 and own["lambda"] < 0.11]
    assert len(near) < 3
    for table in ("summary", "peaks", "p_qs", "regions"):
        rows = csv.DictReader(io.StringIO(qsim(f"show a.h5 --table {table} --csv").out))
        assert {row["mu"] for row in rows} == {"1.0", "3.0"}

    (axes,) = figure.compose(
        plan([Source.of(qscli.load("a.h5"))], theories=["qmf"]), figure.Page()
    ).axes
    assert drawn(axes, "curve") == [[[own["mu"], own["lambda"]] for own in found["peaks"]]]
    np.testing.assert_allclose(drawn(axes, "overlay"), [[[1, 1 / 29], [3, 3 / 29]]], rtol=1e-6)

    before = numbers(qscli.load("a.h5"))
    assert len(qsim(f"{SEARCH} --vary mu=2,3 -o a.h5 --json").json()["peaks"]) == 3
    assert [own for own in numbers(qscli.load("a.h5")) if own[0]["mu"] != 2] == before
    assert "vary:\n  mu:\n  - 1.0\n  - 2.0\n  - 3.0" in qsim("show a.h5 --config").out
    assert "vary mu, now not given" in qsim(f"{SEARCH} -o a.h5").error()


@pytest.mark.parametrize(
    "options",
    [f"{SEIRS} --vary onset=1,4", "--immunize random --vary immunize=0,0.4 --samples 2"],
)
@pytest.mark.long
def test_a_stopped_study_resumes_to_the_same_numbers(options, monkeypatch):
    line = f"sweep {CLIQUE} --lambda 0.03,0.06 --precision 0.1 {options}"
    assert qsim(f"{line} -o whole.h5").status == 0
    complete, ended = Runner.complete, []

    def stopping(self, task, result):
        if len(ended) == 3:
            raise KeyboardInterrupt
        ended.append(complete(self, task, result))

    with monkeypatch.context() as patch:
        patch.setattr(Runner, "complete", stopping)
        assert qsim(f"{line} -o parts.h5").status == 130
    assert len(qscli.load("parts.h5").points) == 3
    assert qsim(f"{line.replace('--jobs 1', '--jobs 2')} -o parts.h5").status == 0
    Path("again.yaml").write_text(qsim("show parts.h5 --config").out)
    assert qsim("sweep --config again.yaml -o again.h5").status == 0
    whole, *others = (numbers(qscli.load(f"{name}.h5")) for name in ("whole", "parts", "again"))
    assert others == [whole, whole]


def test_a_generator_and_an_immunization_change_the_network():
    line = "sweep --seed 1 --lambda 0.08 --method sqs --quiet --json --network complete"
    sized = qsim(f"{line} --vary network.n=12,20").json()["points"]
    immunized = qsim(f"{line}:n=40 --immunize degree --vary immunize=0.7,0.5").json()["points"]
    assert [own["network.n"] for own in sized] == [12, 20]
    for point, size in zip(sized + immunized, (12, 20, 20, 12), strict=True):
        right = birth_death.exact(size, 0.08)["chi"]
        assert abs(point["chi"] - right) < 4 * point["chi_err"]


def test_fss_fits_each_value():
    line = "fss --network lattice:dim=2 --sizes 9,16,25 --lambda 0.4 --precision 0.05 --seed 1"
    found = qsim(f"{line} --vary mu=1,100 --method sqs -o a.h5 --json").json()
    fits = {own["mu"]: own["exponent"] for own in found["fits"] if own["quantity"] == "rho"}
    assert fits[100] == pytest.approx(-1, abs=0.01) and fits[1] > -0.7
    by_side = qsim("show a.h5").out.partition("in terms of the lattice's side")[2]
    assert f"{2 * fits[100]:.2f}"[:4] in by_side
    assert "varies mu" in qsim("fss a.h5").error()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--vary alfa=1,2 --model sirs", "unknown name 'alfa'; did you mean alpha?"),
        ("--vary alpha=1,2", "--vary alpha applies only to --model sirs"),
        ("--vary mu=0,1", "--vary mu=0: must be at least"),
        ("--vary mu=1,2 --mu 3", "--mu and --vary both give mu"),
        ("--vary mu=1 --vary alpha=2", "takes one name, not mu and alpha"),
        ("--vary lambda=1,2", "give its values by --lambda"),
        ("--vary mu", "is not NAME=VALUE"),
        ("--vary network.n=10,20.5", "n must be a whole number"),
        ("--vary network.gamma=2,3", "unknown name 'network.gamma'"),
        ("--vary immunize=0,0.5", "needs a strategy"),
        ("--immunize degree --vary immunize=0.5,1", "--vary immunize=1: the fraction must be"),
        ("--immunize degree", "needs a fraction"),
        ("--immunize dgree:0.1", "did you mean degree?"),
        ("--immunize random:0.999", "leaves none of the 30 vertices"),
        ("--set ratio=2", "sis has no parameter 'ratio', nor any other"),
        (f"{SEIRS} --set onsett=2", "did you mean onset?"),
        (f"{SEIRS} --set mu=2", "give the option --mu"),
        (f"{SEIRS} --set onset=-1", "a rate is 0 or from"),
        (
            f"{SEIRS} --vary waning=0,1",
            "--vary waning=0: the epidemic of seirs.yaml never restarts",
        ),
        ("--group-lambda 1", "applies only to --model critical-mass or nonlinear"),
        ("--model critical-mass --group-lambda 1 --group-gain 1", "exclude each other"),
        ("--theory qmf", "add --plot"),
    ],
)
def test_a_bad_option_gets_one_error_before_any_work(options, words):
    assert words in qsim(f"sweep {CLIQUE} {options} -o a.h5").error()
    assert not list(Path().iterdir())


def with_rate(rate):
    moves = [{"from": "S", "to": "I", "by": "I", "rate": rate}, {"from": "I", "to": "S", "rate": 1}]
    return {"states": ["S", "I"], "active": ["I"], "parameters": {"a_b": 4}, "transitions": moves}


@pytest.mark.parametrize(
    ("rate", "value"), [("0.5*lambda", 1.5), ("lambda / a_b", 0.75), ("2/4*mu*lambda/alpha", 0.6)]
)
def test_a_rate_may_be_a_product(rate, value):
    model = model_file.model(with_rate(rate))
    assert model.transitions[0].value({"lambda": 3, "mu": 2, "alpha": 5}) == pytest.approx(value)
    assert model_file.model(model.setting()) == model


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        *(
            (own, "is not a product")
            for own in ("lambda+1", "lambda**2", "exp(lambda)", "2 lambda")
        ),
        ("__import__('os').getcwd()", "is not a product"),
        ("2*lamda", "did you mean lambda?"),
        ("lambda/0", "divides by 0"),
        ("1/lambda", "divides by lambda"),
        ("1e90*1e90*lambda", "a rate is 0 or from"),
    ],
)
def test_any_other_rate_is_refused(rate, words):
    with pytest.raises(ValueError, match=words):
        model_file.model(with_rate(rate))


def immune(graph, strategy, fraction, seed):
    found = load_network([graph], immunize=Immunization(strategy, fraction), seed=seed)
    return set(found.labels[found.vertex_rates.susceptibility == 0].tolist())


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_strategy_picks_its_vertices_with_their_chances(strategy):
    graph = nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4), (3, 5), (5, 6), (5, 4), (6, 7)])
    named = [sum(1 / graph.degree(own) for own in graph[vertex]) / 8 for vertex in range(8)]
    right = {"random": [1 / 8] * 8, "degree": np.isin(range(8), [0, 3, 5]) / 3}.get(strategy, named)
    first = [immune(graph, strategy, 1 / 8, seed).pop() for seed in range(1000)]
    assert np.bincount(first, minlength=8) / 1000 == pytest.approx(right, abs=0.045)
    assert len(half := immune(graph, strategy, 0.5, 0)) == 4 and first[0] in half


def test_each_sample_of_a_file_is_immunized_anew():
    nx.write_edgelist(nx.karate_club_graph(), "karate.txt", data=False)
    line = "--network karate.txt --immunize random:0.3 --samples 3 --seed 1 --quiet"
    assert qsim(f"sweep {line} --lambda 0.3 --precision 0.1 -o a.h5").status == 0
    results, theory = qscli.load("a.h5"), qsim(f"theory {line} --theory qmf --json").json()
    assert len({own.checksum for own in results.networks}) == 3
    for point, row in zip(results.points, theory["thresholds"], strict=True):
        susceptible = point.network.arrays["susceptibility"] > 0
        assert susceptible.sum() == 24 and not point.activity_time[0, ~susceptible].any()
        rest = nx.karate_club_graph().subgraph(point.network.labels[susceptible].tolist())
        radius = np.linalg.eigvalsh(nx.to_numpy_array(rest, weight=None))[-1]
        assert row["qmf"] == pytest.approx(1 / radius, rel=1e-6)


def test_a_fraction_that_leaves_no_threshold_is_passed_over():
    line = "sweep --network star:n=10 --immunize degree --precision 0.1 --seed 1 --json --vary"
    outcome = qsim(f"{line} immunize=0,0.1")
    assert {own["immunize"] for own in outcome.json()["points"]} == {0}
    assert "immunize 0.1 is left out: no chain of infections returns" in outcome.err


def test_a_bistable_range_is_shaded():
    values = {"method": "rat", "lambda": 1.0, "sample": 0}
    points = [Point(values, {}, network(), variant=Variant("group-lambda", own)) for own in (0, 1)]
    peak = {"group_lambda": 0, "method": "rat", "lambda": 0.5, "lambda_err": 0.01}
    ends = {"lambda_low": 0.2, "lambda_low_err": 0.01, "lambda_high": 0.4, "lambda_high_err": 0.02}
    tables = {"peaks": [peak], "bistable": [{"group_lambda": 1, "method": "rat", **ends}]}
    panels = plan([Source.of(Results("sweep", "", points, [network()], tables))])
    (axes,) = figure.compose(panels, figure.Page()).axes
    assert drawn(axes, "curve") == [[[0, 0.5], [1, 0.2]], [[0, 0.5], [1, 0.4]]]
    (band,) = (own.get_paths()[0] for own in axes.collections if own.get_gid() == "band")
    assert band.contains_point((0.9, 0.3)) and not band.contains_point((0.9, 0.45))
    assert legend(axes) == ["RAT", "bistable"]


def test_peaks_come_first_and_many_points_on_request():
    line = f"sweep {CLIQUE} --precision 0.1 -o a.h5 --lambda"
    few, many = (qsim(f"{line} 0.03:0.08:{count}").out for count in (6, 21))
    assert few.index("Peaks") < few.index("Points")
    assert "Peaks" in many and "Points" not in many and "--points" in many
    assert qsim("show a.h5 --points").out.count("\nrat ") >= 22


@pytest.mark.parametrize(("tail", "resolved"), [(0.25, False), (2, True)])
def test_a_plateau_is_no_resolved_peak(tail, resolved):
    rates = np.geomspace(0.2, 3, 40)
    heights = 30 / ((0.5 / rates) ** 4 + (rates / 0.5) ** tail)
    rows = [
        {"lambda": rate, "chi": chi, "chi_err": 0.003 * chi, "converged": True}
        | {"rho": rate, "rho_err": 0.01, "lifespan": None, "lifespan_err": None}
        for rate, chi in zip(rates, heights, strict=True)
    ]
    curve = Curve.of(rows)
    (row,) = (peak_row(curve, peak) for peak in find_peaks(curve))
    assert row["resolved"] == resolved
    assert resolved or row["lambda_max"] > 2 * row["lambda_min"]
