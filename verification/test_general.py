"""Weights, directions, vertex rates and model files. Run with -s to see the figures."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qscli
from qscli.storage.network_loading import load_network
from qscli.types.point_spec import METHODS
from tests.oracle import SIS, Exact
from tests.test_general import CASES, SEIS, cases, check_automatic, check_oracle
from tests.tiny import general_cases, misses, rms_miss, simulate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NAMES = ("mean_active", "chi", "lifespan")


@pytest.mark.parametrize("index", range(6))
def test_every_reference_case_and_method(shared, index):
    name, case, expected = list(general_cases(shared))[index]
    check_oracle(case, expected)
    for method, values in expected.items():
        summary = case.check(method, Exact(**values), time=2e7 if method == "sqs" else 2e6)
        print(name, method, *(f"{summary[key] / values[key] - 1:+.2%}" for key in NAMES))


@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_model_is_exact_under_every_method(name):
    for method in METHODS:
        CASES[name].check(method, CASES[name].exact(method), time=2e7 if method == "sqs" else 1e6)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(cases(), st.sampled_from(METHODS))
def test_random_cases_are_within_their_errors(case, method):
    check_automatic(case, method)


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
@pytest.mark.parametrize("name", ["seis", "rumour"])
def test_the_errors_are_honest(name, method):
    case = CASES[name]
    runs = [case.simulate(method, seed=seed, precision=0.02).summary for seed in range(100)]
    ratios = [rms_miss(runs, key, getattr(case.exact(method), key)) for key in NAMES]
    print(name, method, *(f"{ratio:.2f}" for ratio in ratios))
    assert min(ratios) > 0.7 and max(ratios) < 1.3


@pytest.mark.parametrize("kind", ["weights", "model file"])
def test_a_slow_region_is_found_as_in_the_tuned_loop(shared, kind):
    """The two cliques, whose exact values still hold with every weight 4, or SIS as a table."""
    network = load_network([shared / "networks/two-cliques.txt"])
    table = np.genfromtxt(shared / "reference/two-cliques.tsv", names=True)
    options, scale = ({}, 4) if kind == "weights" else ({"model": SIS}, 1)
    if kind == "weights":
        network = replace(network, weights=np.full(len(network.indices), scale, np.float32))
    distances = []
    for row in table[np.argsort(abs(table["lambda"] - 0.085))[:4]]:
        runs = [
            simulate(network, row["lambda"] / scale, seed, precision=0.1, **options).summary
            for seed in range(5)
        ]
        assert all(run["converged"] for run in runs)
        distances += [misses(runs, key, row[key]) for key in NAMES[:2]]
    print(kind, f"rms {np.sqrt(np.mean(np.square(distances))):.2f}")
    assert np.max(np.abs(distances)) < 3.5


def test_a_slow_region_of_a_latent_infection_is_within_its_errors(shared):
    network = load_network([shared / "networks/two-cliques.txt"])
    options = {"infection_rate": 0.066, "model": SEIS}
    right = simulate(network, seed=99, t_relax=1e5, t_avg=2.5e7, **options).summary
    runs = [simulate(network, seed=seed, precision=0.1, **options).summary for seed in range(8)]
    print(f"slow time {right['slow_time']:.3g}, chi {right['chi']:.3f} +/- {right['chi_err']:.3f}")
    for key in NAMES[:2]:
        errors = np.hypot([run[f"{key}_err"] for run in runs], right[f"{key}_err"])
        distances = (np.array([run[key] for run in runs]) - right[key]) / errors
        print(key, distances.round(1))
        assert all(run["converged"] for run in runs) and np.abs(distances).max() < 3.5


def test_a_plain_sweep_of_the_flights_finds_the_threshold_and_its_airports(shared):
    path = shared / "networks/weighted/flights-airport.csv"
    results = qscli.sweep(path, weighted=True, directed=True, seed=1)
    peak = max(results.peaks, key=lambda peak: peak["chi"])
    print(results.peaks)
    # Quenched mean field is a lower bound, and close where so many airports take part.
    assert 1 < peak["lambda"] * 109616 < 1.6
    assert {"ATL", "ORD"} <= set(peak["region"]["vertices"][:10])
