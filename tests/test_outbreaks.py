"""qsim outbreak, against the master equation."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import qscli
from qscli.types.outbreaks import Outbreak
from tests import strains, tiny
from tests.command import ENGINES, in_empty_folder, qsim  # noqa: F401
from tests.oracle import SIRS
from tests.tiny import CASES, KITE, Case

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SIR = SIRS | {"transitions": SIRS["transitions"][:2]}
RING = "outbreak --network lattice:n=30,dim=1 --seed 1 --quiet"
KINDS = CASES | {
    "sir": Case(5, [KITE[:5]], 1.5, {"model": SIR}),
    "weights": Case(4, [[(0, 1, 2), (1, 2, 0.5), (2, 0, 3), (2, 3, 1), (3, 1, 1)]], 1.2, {}, True),
}


def simulated(case, engine, start, runs=16000, coverage=None, seed=1):
    outbreak = Outbreak(start, 2.0, runs, coverage)
    return case.simulate("outbreak", engine=engine, outbreak=outbreak, seed=seed)


def starting(case, start):
    """The probability of each configuration at first."""
    equation, vertices = case.equation, range(case.vertices)
    choices = {("all",): [vertices], ("random",): [[own] for own in vertices]}
    first = np.zeros(len(equation.states))
    for chosen in choices.get(start) or [list(map(int, start))]:
        layer = tuple("I" if vertex in chosen else "S" for vertex in vertices)
        first[equation.index[layer * len(case.layers)]] += 1
    return first / first.sum()


def assert_within(value, error, right, most=0.05):
    assert np.all(np.abs(value - right) <= 4 * error), (value, error, right)
    assert np.all(error <= most * np.max(right))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("name", "start"),
    list(zip(KINDS, itertools.cycle([("random",), ("all",), ("1", "2")]), strict=False)),
)
def test_the_course_is_that_of_the_master_equation(name, start, engine):
    case = KINDS[name]
    result, first, equation = simulated(case, engine, start), starting(case, start), case.equation
    duration = first @ np.linalg.solve(-equation.generator, np.ones(len(first)))
    assert_within(result.summary["mean_duration"], result.summary["mean_duration_err"], duration)
    times = result.arrays["time_series/time"][::10]
    alive = np.array([first @ expm(equation.generator * time) for time in times])
    for column, right in (
        ("survival", alive.sum(1)),
        ("mean_active", alive @ equation.infected.sum(1)),
    ):
        series = (result.arrays[f"time_series/{column}{end}"][::10] for end in ("", "_err"))
        assert_within(*series, right)
    assert result.summary["converged"] and result.summary["runs"] == 16000


@pytest.mark.parametrize("engine", ENGINES)
def test_sir_has_its_final_size_and_coverage_its_endemic_share(engine):
    """Under SIR, the vertices that were ever infected are those that are not susceptible."""
    case = KINDS["sir"]
    equation, first = case.equation, starting(case, ("3",))
    stays = first @ np.linalg.inv(-equation.generator)
    chances = stays[equation.exit_from] * equation.exit_rate
    sizes = np.array([after.count("R") for _, _, after, _ in equation.exits])
    summary = simulated(case, engine, ("3",)).summary
    assert_within(summary["final_size"], summary["final_size_err"], chances @ sizes)

    summary = simulated(case, engine, ("3",), coverage=0.8).summary
    assert_within(summary["endemic"], summary["endemic_err"], chances[sizes >= 4].sum())
    small = np.array([own.count("S") > 1 for own in equation.states])
    staying = np.linalg.inv(-equation.generator[small][:, small])
    dying = staying @ -equation.generator[small].sum(axis=1)
    duration = first[small] @ staying @ dying / (first[small] @ dying)
    assert_within(summary["mean_duration"], summary["mean_duration_err"], duration)
    assert summary["mean_active"] is None and summary["survival"] >= summary["endemic"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.long
def test_the_errors_are_honest(engine):
    case = CASES["sis"]
    summaries = [simulated(case, engine, ("0",), 2000, seed=seed).summary for seed in range(12)]
    first, generator = starting(case, ("0",)), case.equation.generator
    misses = [
        tiny.rms_miss(summaries, "survival", (first @ expm(2 * generator)).sum()),
        tiny.rms_miss(summaries, "mean_duration", (first @ np.linalg.inv(-generator)).sum()),
    ]
    assert 0.6 < np.mean(misses) < 1.4


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_with_strains_ends_when_one_is_lost(engine):
    exact = strains.Strains(4, KITE[:3], 2, 0.7, together=False)
    options = {"model": strains.model(0.7, False), "engine": engine, "lambda_": 2, "seed": 1}
    (point,) = qscli.outbreak(KITE[:3], start="random", runs=16000, **options)
    pairs = [at for at, own in enumerate(exact.states) if own.count("") == 2]
    right = np.linalg.inv(-exact.generator).sum(axis=1)[pairs].mean()
    assert_within(point["mean_duration"], point["mean_duration_err"], right)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.long
def test_the_reference_case(engine, shared):
    cases = json.loads((shared / "reference/exact-beyond.json").read_text())
    (case,) = (own for own in cases if own["name"] == "outbreak")
    options = {"lambda_": case["lambda"], "t_max": case["t_max"], "engine": engine, "seed": 1}
    for start, expected in case["expected"].items():
        (point,) = qscli.outbreak(case["edges"], start=start, runs=5e4, **options)
        for name, right in expected.items():
            assert_within(point[name], point[f"{name}_err"], right, 0.03)


@pytest.mark.parametrize("engine", ENGINES)
def test_stopped_outbreaks_give_the_same_numbers(engine):
    case = CASES["multiplex"]
    outbreak = Outbreak(("random",), 2.0, 20000 if engine == "replicas" else 10**6, 1.0)
    spec = tiny.spec_of(1.2, 1, engine=engine, outbreak=outbreak, **case.options)
    whole = tiny.numbers(tiny.finish(case.network, spec))
    np.testing.assert_equal(tiny.numbers(tiny.in_pieces(case.network, spec)), whole)


@pytest.mark.parametrize("engine", ENGINES)
def test_runs_that_are_cut_short_give_a_stated_lower_bound(engine):
    line = f"{RING} --lambda 4 --start all --t-max 3 --runs 64 --max-events 1e6 --engine {engine}"
    outcome = qsim(line)
    assert "over " in outcome.out and "mean_duration is a lower bound" in outcome.err
    (point,) = qsim(f"{line} --json").json()["points"]
    assert point["mean_duration_is_lower_bound"] and not point["converged"]
    assert point["mean_duration"] > 3 and point["survival"] == 1 and point["events"] < 1e6
    assert "runs were finished" in qsim(f"{line} --t-max 1e6").err


def test_a_result_is_stored_extended_shown_and_drawn():
    line = f"{RING} --vary mu=1,2 --t-max 5 --runs 200 -o out.h5 --json"
    first = qsim(f"{line} --lambda 0.5,1").json()
    both = qsim(f"{line} --lambda 0.5,1,1.2 --plot out.png").json()
    assert [own for own in both["points"] if own["lambda"] < 1.1] == first["points"]
    assert qsim("show out.h5 --json").json() == both and Path("out.png").stat().st_size
    last = [row for row in both["time_series"] if row["time"] == 5]
    assert [row["survival"] for row in last] == [own["survival"] for own in both["points"]]
    assert qsim("show out.h5 --table time_series --csv").out.startswith("mu,sample,lambda,time,")
    Path("again.yaml").write_text(qsim("show out.h5 --config").out)
    again = qsim("outbreak --config again.yaml --json --jobs 1").json()
    assert again["time_series"] == both["time_series"]
    assert "does not apply" in qsim("plot out.h5 --panel chi").error()
    assert "other parameters" in qsim(f"{line} --lambda 1 --start all").error()


def test_the_peak_of_the_duration_is_near_the_threshold():
    rates = np.geomspace(0.6, 2, 9) / 200
    found = qscli.outbreak("complete:n=200", lambda_=rates, coverage=0.5, runs=3e4, seed=1)
    (peak,) = found.peaks
    assert peak["lambda"] == pytest.approx(1 / 200, rel=0.15) and peak["lambda_err"] < 2e-4
    assert len(found.plot().axes) == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lambda 1 --start 3,99", "no vertex '99'"),
        ("--lambda 1 --start randon", "did you mean random"),
        ("--lambda 1 --start all --coverage 0.5", "does not apply to --start all"),
        ("--lambda 1 --coverage 2", "at most 1"),
        ("--lambda 1 --method sqs", "No such option"),
        ("", "--lambda is missing"),
    ],
)
def test_bad_input_is_refused(flags, message):
    assert message in qsim(f"{RING} {flags}").error()


def test_only_outbreaks_take_a_model_that_always_ends():
    assert "use qsim outbreak" in qsim("run --network star:n=9 --lambda 1 --model sir").error()
