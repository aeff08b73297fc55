"""The pair contact process and the sandpiles."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import qscli
from qscli._core.replicas import SEED_WORDS, Particles, vector_widths
from qscli.simulation.methods import seed_words
from qscli.simulation.moves import move_table
from qscli.simulation.population import Population
from qscli.types.populations import Evolve
from tests.command import in_empty_folder, numbers, qsim  # noqa: F401
from tests.particles import Exact
from tests.tiny import network_of, spec_of

# A triangle with a tail of two, and a leaf.
KITE = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (0, 5)]
STAR = [(0, leaf) for leaf in range(1, 40)]
RATES = {"pcp": 4.0, "manna": 5 / 6, "restricted-manna": 5 / 6}
METHODS = ("sqs", "rbc", "rat")
NAMES = ("mean_active", "chi", "lifespan")
RING = "--network lattice:dim=1,n=20 --quiet --seed 1"


@cache
def on_the_kite(model):
    return Exact(model, KITE, RATES[model])


def run(edges, model, rate, **options):
    return qscli.run(edges, model=model, lambda_=rate, seed=1, jobs=1, quiet=True, **options)[0]


def miss(point, name, right):
    return abs(point[name] - right) / point[f"{name}_err"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", RATES)
def test_each_method_is_exact_and_differs_from_the_others(model, method):
    point = run(KITE, model, RATES[model], method=method, precision=0.004)
    exact = on_the_kite(model).solve(method)
    assert point["converged"] and point["engine"] == "replicas"
    assert all(miss(point, name, getattr(exact, name)) < 4 for name in NAMES)
    assert point.activity_time[0] / point["t_avg"] == pytest.approx(
        exact.activity[point.network.labels], abs=0.006
    )
    other = on_the_kite(model).solve("sqs" if method == "rbc" else "rbc")
    assert miss(point, "lifespan", other.lifespan) > 10


@pytest.mark.long
@pytest.mark.parametrize("method", ["sqs", "rbc"])
def test_the_reference_cases(shared, method):
    cases = json.loads((shared / "reference/exact-beyond.json").read_text())
    cases = [case for case in cases if case["kind"] in ("pair_contact", "sandpile")]
    assert len(cases) == 5
    for case in cases:
        point = run(case["edges"], case["model"], case["lambda"], method=method, precision=0.003)
        assert point["converged"]
        for name, right in case["expected"][method].items():
            assert miss(point, name, right) < 4, (case["name"], name)


def test_a_pile_grows_past_its_first_digits():
    """Most of 21 grains lie on one vertex of this path, although each starts with 7."""
    edges = [(0, 1), (1, 2)]
    point, exact = run(edges, "manna", 7, precision=0.004), Exact("manna", edges, 7).solve("rbc")
    assert miss(point, "mean_active", exact.mean_active) < 4 and point["lifespan"] is None


def particles(model, edges, rate, method="sqs", **options):
    spec = spec_of(rate, 1, model, method=method)
    table = move_table(network_of(1 + max(map(max, edges)), edges), spec)
    return Particles(table, method, seed_words(spec, (0,), SEED_WORDS), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "density"), [("manna", 3), ("manna", 0.1), ("restricted-manna", 0.4)]
)
def test_no_grain_is_lost(model, density, method):
    for low in (False, True):
        copies = particles(model, STAR, density, method, low=low)
        copies.deal_masks(32)
        copies.interval = 200
        copies.advance(300)
        assert np.all(copies.held() == round(40 * density))
    if density > 1:  # the hub then holds nearly all the grains
        assert copies.state()["depth"] == 7


def test_a_state_with_other_grains_is_refused():
    state = particles("manna", KITE, 1).state()
    state["rows"][0] ^= np.uint64(1)
    with pytest.raises(ValueError, match="does not fit"):
        particles("manna", KITE, 1, state=state)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", RATES)
def test_vector_widths_and_checkpoints_change_no_bit(model, method):
    spec, states = spec_of(0.9 if model != "pcp" else 3, 1, model, method=method), []
    table = move_table(network_of(40, [*STAR, (1, 2)]), spec)
    order = Evolve(0, 30, 60, low=True, seeding=2)
    for width, moves in [(0, 10**9), *((width, 2000) for width in vector_widths())]:
        population = Population(table, spec, order, None, width)
        while not population.done:
            population.step(moves)
            if width and not population.done:
                population = Population(table, spec, order, population.state(), width)
        states.append({key: array.tobytes() for key, array in population.state().items()})
    assert all(state == states[0] for state in states)


def test_mu_is_the_unit_of_time():
    for model, rate in (("pcp", 3 * RATES["pcp"]), ("manna", RATES["manna"])):
        point, exact = run(KITE, model, rate, mu=3), on_the_kite(model).solve("sqs")
        assert point["method"] == "sqs" and miss(point, "lifespan", exact.lifespan / 3) < 4


@pytest.mark.parametrize(
    ("model", "density", "n"), [("manna", 0.1, 1), ("restricted-manna", 1.95, 19)]
)
def test_the_fewest_and_the_most_grains(model, density, n):
    found = qsim(f"run {RING} --model {model} --lambda {density} --json").json()
    assert (found["mean_active"], found["converged"]) == (pytest.approx(n), True)


def test_a_point_lies_at_the_density_of_its_grains():
    line = f"sweep {RING} --model manna --precision 0.05 -o out.h5 --lambda"
    assert qsim(f"{line} 0.89,0.91,0.96").status == 0
    first = qscli.load("out.h5")
    assert [(point["lambda"], point["grains"]) for point in first] == [(0.9, 18), (0.95, 19)]
    assert qsim(f"{line} 0.9,0.94").status == 0
    assert numbers(qscli.load("out.h5")) == numbers(first)
    Path("again.yaml").write_text(qsim("show out.h5 --config").out)
    assert numbers(qscli.sweep(config="again.yaml", quiet=True)) == numbers(first)


def test_a_sandpile_far_below_its_threshold_does_not_converge():
    line = "run --network lattice:dim=2,n=1024 --model manna --precision 0.1 --seed 1 --lambda"
    assert "heap that is too rare" in qsim(f"{line} 0.62").err
    assert qsim(f"{line} 0.71 --json").json()["converged"]


def test_a_search_asks_only_for_whole_grains():
    found = qscli.sweep("lattice:dim=1,n=20", model="restricted-manna", seed=1, quiet=True)
    assert all(point["lambda"] == point["grains"] / 20 for point in found)
    (peak,) = found.peaks
    assert 0.9 < peak["lambda"] < 1.3


def test_a_fit_at_one_density_interpolates():
    options = {"model": "restricted-manna", "lambda_": 1.03, "precision": 0.02, "quiet": True}
    found = qscli.fss("lattice:dim=1", sizes=[10, 20, 100], seed=1, output="out.h5", **options)
    assert [point["grains"] for point in found] == [10, 11, 20, 21, 103]
    rho = [point["rho"] for point in found]
    right = [rho[0] ** 0.7 * rho[1] ** 0.3, rho[2] ** 0.4 * rho[3] ** 0.6, rho[4]]
    assert [row["rho"] for row in found.tables["scaling"]] == pytest.approx(right)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --model manna --lambda 0.05", "1 grain on 20 sites, so nothing can topple"),
        ("sweep --model manna --lambda 0,1", "nothing can topple; give a density of 0.1 or more"),
        (
            "run --model restricted-manna --lambda 1.99",
            "nothing can topple; give a density of at most 1.95",
        ),
        ("run --model manna --lambda 1e9", "past the limit"),
        ("run --model pcp --lambda 9 --method hub", "use sqs, rbc or rat"),
        ("run --model pcp --lambda 9 --engine events", "use replicas"),
        ("run --model pcp --lambda 9 --n-conf 10", "belongs to the event loop"),
        ("run --model pcp --lambda 9 --immunize random:0.1", "does not apply to --model pcp"),
        ("run --model pcp --lambda 9 --network lattice:dim=1,n=20 --eta 1", "several layers"),
        ("outbreak --model pcp --lambda 9", "does not take --model pcp"),
        ("fss --model manna --critical --method rat --sizes 20,40,80", "give --lambda round"),
        ("theory --model manna", "does not take --model manna"),
    ],
)
def test_refusals(line, words):
    assert words in qsim(f"{line} {RING}").error()


def test_a_sandpile_needs_a_connected_network():
    Path("two.txt").write_text("a b\nb c\nd e\n")
    line = "run --network two.txt --component all --lambda 1 --precision 0.1 --quiet --model"
    assert "between the components" in qsim(f"{line} manna").error()
    assert qsim(f"{line} pcp").status == 0


def test_a_model_file_keeps_a_name_that_is_now_built_in():
    infection = {"from": "S", "to": "I", "by": "I", "rate": "lambda"}
    model = {"name": "pcp", "states": ["S", "I"], "active": ["I"]}
    model["transitions"] = [infection, {"from": "I", "to": "S", "rate": "mu"}]
    assert run(KITE, model, 0.0, precision=0.1)["mean_active"] == pytest.approx(1, abs=0.01)
