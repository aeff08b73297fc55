"""Lifespans by splitting, and outbreaks, against exact values and other methods."""

import time

import numpy as np
import pytest

import qscli
from tests.tiny import misses
from verification.shapes import shapes, simulate_shape

UCM = "ucm:n=1e4,gamma=2.3,seed=1"
SINGLE = [f"{kind}_L1e{power}" for kind in ("K60", "star300") for power in ("04", "08", "15", "30")]
TIMED = {"lifespan_precision": 0.1, "engine": "auto"}


@pytest.mark.parametrize("name", [*SINGLE, "leaves_0.1", "leaves_0.16"])
def test_cliques_and_stars_have_honest_lifespans(shared, name):
    case, began = shapes(shared)[name], time.thread_time()
    runs = [simulate_shape(shared, case, "rat", seed, **TIMED) for seed in range(20)]
    missed = misses(runs, "lifespan", case["exact"]["rat"]["lifespan"])
    rms, seconds = np.sqrt(np.mean(missed**2)), (time.thread_time() - began) / len(runs)
    print(f"{name}: rms {rms:.2f}, mean {missed.mean():.2f}, {seconds:.1f} s each")
    assert all(run["converged"] and run["lifespan_err"] <= 0.1 * run["lifespan"] for run in runs)
    assert 0.55 < rms < 1.5  # 20 normal values lie outside once in 250 times


def test_no_shape_gets_a_wrong_lifespan_with_confidence(shared):
    missed = {}
    for name, case in shapes(shared).items():
        if case["model"] == "critical-mass" or name in SINGLE or "sqs" not in case["exact"]:
            continue
        options = TIMED | {"precision": 0.05, "max_events": 3 * 10**8}
        run = simulate_shape(shared, case, "sqs", 1, **options)
        if run["converged"]:
            (missed[name],) = misses([run], "lifespan", case["exact"]["sqs"]["lifespan"])
    print(len(missed), {name: round(miss, 1) for name, miss in missed.items()})
    assert len(missed) > 20 and np.abs(list(missed.values())).max() < 4


def test_splitting_agrees_with_counting_on_a_power_law():
    options = {"lambda_": 0.0578, "precision": 0.05, "seed": 1, "engine": "events"}
    counted = qscli.run(UCM, t_avg=1e7, chains=4, **options)
    split = qscli.run(UCM, t_avg=3e4, lifespan_precision=0.04, **options)
    values = [(run["lifespan"], run["lifespan_err"]) for run in (counted, split)]
    print(values, counted["absorptions"], split["absorptions"])
    assert split["absorptions"] < 20 and counted["absorptions"] > 500
    assert values[0][0] == pytest.approx(values[1][0], abs=3 * np.hypot(values[0][1], values[1][1]))


def test_a_power_law_reaches_a_lifespan_of_1e20():
    began = time.process_time()
    run = qscli.run(UCM, lambda_=0.0702, lifespan_precision=0.2, seed=1)
    print(run["lifespan"], run["lifespan_err"], time.process_time() - began, "s")
    assert (
        run["converged"] and run["lifespan"] > 1e20 and run["lifespan_err"] < 0.2 * run["lifespan"]
    )


def test_the_lifespan_method_finds_the_threshold():
    (of_chi,) = qscli.sweep(UCM, seed=1).peaks
    found = qscli.outbreak(UCM, lambda_="0.044:0.064:11", coverage=0.5, runs=2e5, seed=1)
    (peak,) = found.peaks
    print(peak, of_chi["lambda"])
    assert peak["lambda"] == pytest.approx(of_chi["lambda"], rel=0.1)


@pytest.mark.parametrize("engine", ["events", "replicas"])
def test_the_final_size_of_sir_is_that_of_eon(engine):
    eon = pytest.importorskip("EoN", reason="make verify installs it")
    import networkx

    graph = networkx.barabasi_albert_graph(300, 2, seed=1)
    options = {"initial_infecteds": [7], "rng": np.random.default_rng(1)}
    sizes = [eon.fast_SIR(graph, 0.5, 1, **options)[3][-1] for _ in range(4000)]
    (point,) = qscli.outbreak(
        graph, model="sir", lambda_=0.5, start=7, runs=3e4, engine=engine, seed=1
    )
    error = np.hypot(point["final_size_err"], np.std(sizes) / np.sqrt(len(sizes)))
    print(point["final_size"], np.mean(sizes), error)
    assert point["final_size"] == pytest.approx(np.mean(sizes), abs=4 * error)
