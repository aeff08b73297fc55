"""Contact lists and laws of waiting times, against exact values and against EoN."""

import json
import shutil
import time

import numpy as np
import pytest

import qscli
from tests.manual import example, shell

OPTIONS = {"seed": 1, "jobs": 1, "quiet": True}


def check(shared, name, ways):
    """`ways` gives, for a case, each network with its options."""
    cases = json.loads((shared / "reference/exact-beyond.json").read_text())
    (case,) = (case for case in cases if case["name"] == name)
    for method, right in case["expected"].items():
        for network, options in ways(case):
            options |= OPTIONS | {"method": method, "precision": 0.003}
            (point,) = qscli.run(network, lambda_=case["lambda"], **options)
            misses = [(point[key] - value) / point[f"{key}_err"] for key, value in right.items()]
            print(name, method, np.round(misses, 1), f"{point['seconds']:.0f} s")
            assert point["converged"] and np.abs(misses).max() < 4


@pytest.mark.parametrize("name", ["busy", "day-and-night"])
def test_exact_contact_lists(shared, name):
    def ways(case):
        yield np.array(case["contacts"]), {"temporal": True, "time_column": 1, "mu": case["mu"]}

    check(shared, name, ways)


@pytest.mark.parametrize("name", ["gamma-recovery", "gamma-both"])
def test_exact_erlang_times(shared, name):
    def ways(case):
        kinds = ("recovery", "transmission")
        laws = {f"{kind}_time": f"gamma:shape={case[f'{kind}_shape']}" for kind in kinds}
        yield np.array(case["edges"]), laws

    check(shared, name, ways)


def test_the_law_of_recovery_does_not_matter_on_a_complete_graph(shared):
    def ways(case):
        for law in ("fixed", "lognormal:sigma=1", "weibull:shape=0.7", "weibull:shape=3"):
            yield f"complete:n={case['vertices']}", {"recovery_time": law}

    check(shared, "any-recovery", ways)


@pytest.mark.parametrize("shape", [1, 2])
def test_the_prevalence_agrees_with_eon(shape):
    eon, networkx = pytest.importorskip("EoN"), pytest.importorskip("networkx")
    graph, rng, rate = networkx.random_regular_graph(4, 1000, seed=1), np.random.default_rng(1), 0.8

    def delays(source, target, duration):
        times = np.cumsum(rng.gamma(shape, 1 / (shape * rate), 20))
        return times[times < duration].tolist()

    try:
        times, _, infected = eon.fast_nonMarkov_SIS(
            graph, delays, lambda _: rng.gamma(3, 1 / 3), initial_infecteds=list(graph), tmax=340
        )
    except UnboundLocalError:
        pytest.skip("fast_nonMarkov_SIS fails in this release of EoN; it works in 1.2")
    batches = np.interp(np.arange(20, 340, 0.1), times, infected).reshape(16, -1).mean(axis=1)
    laws = {"recovery_time": "gamma:shape=3", "transmission_time": f"gamma:shape={shape}"}
    (point,) = qscli.run(graph, lambda_=rate, precision=0.05, **laws, **OPTIONS)
    error = np.hypot(point["mean_active_err"], batches.std(ddof=1) / 4)
    print(f"qsim {point['mean_active']:.1f}, EoN {batches.mean():.1f}, error {error:.1f}")
    assert point["mean_active"] == pytest.approx(batches.mean(), abs=4 * error)


@pytest.mark.parametrize("name", ["SFHH_tij.dat.gz", "workplace_InVS15_tij.dat.gz"])
def test_a_plain_sweep_of_a_real_list(shared, name):
    path, options = shared / "networks/temporal" / name, {"temporal": True, "mu": 1e-5}
    began, found = time.process_time(), qscli.sweep(path, **options, **OPTIONS)
    (peak, *_), seconds = found.peaks, time.process_time() - began
    print(name, f"{seconds:.0f} s", len(found), "points;", peak["lambda"], peak["lambda_err"])
    assert all(point["converged"] for point in found) and peak["resolved"]
    assert peak["lambda"] > qscli.theory(path, **options).thresholds["qmf"]


def test_short_infections_cannot_use_the_aggregated_network(shared, tmp_path):
    shutil.copy(shared / "networks/temporal/SFHH_tij.dat.gz", tmp_path)
    shell(example("contacts"), tmp_path)
    timed, static = (
        {peak["mu"]: peak["lambda"] for peak in qscli.load(tmp_path / name).peaks}
        for name in ("timed.h5", "aggregated.h5")
    )
    print(timed, static)
    assert timed[3e-6] == pytest.approx(static[3e-6], rel=0.06)
    assert timed[1e-4] / static[1e-4] == pytest.approx(1.16, abs=0.06)
