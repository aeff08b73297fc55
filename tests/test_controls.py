"""Control variates: no bias, honest errors, and a gain where one is promised."""

import math

import numpy as np
import pytest

from qscli.simulation.controls import controls_of
from qscli.simulation.methods import make_kernel
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import site_order_of
from qscli.storage.network_loading import load_network
from tests import test_general
from tests.birth_death import exact, reactivated, reflected
from tests.tiny import CASES, Case, rms_miss, simulate, spec_of

RING = [(site, (site + 1) % 6) for site in range(6)]
KINDS = CASES | {
    "nearly regular": Case(6, [[*RING, (0, 3)]], 1.2),
    "regular": Case(6, [RING], 1.5),
    "regular cp": Case(6, [RING], 3.0, {"model": "cp"}),
    "isolated cp": Case(8, [RING[:4]], 3.0, {"model": "cp"}),
    # The hub's row is long, and the others are short.
    "weighted star": Case(11, [[*((0, leaf, leaf / 5) for leaf in range(1, 11)), (1, 2, 3)]], 0.6),
    "weighted layers": Case(3, [[(0, 1, 2), (0, 2)], [(1, 2, 0.5)]], 1.2, {"interlayer_rate": 0.4}),
}
GENERAL = test_general.CASES | {"weighted star": KINDS["weighted star"]}
KINDS |= {f"general {name}": case for name, case in test_general.CASES.items()}


def controlled_kernel(name, method="rat", **changes):
    case = KINDS[name]
    sites = site_order_of(case.network)
    spec = spec_of(case.infection_rate, 1, method=method, **case.options)
    rates = rates_of(sites, spec)
    kernel = make_kernel(sites, rates, spec)
    kernel.control(controls_of(sites, spec, rates.tick)._replace(**changes))
    return kernel


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
@pytest.mark.parametrize("name", KINDS)
def test_the_recorded_noise_has_mean_zero_at_every_phi(name, method):
    kernel, hats = controlled_kernel(name, method), []
    for _ in range(100):
        kernel.advance(20_000, math.inf)
        hats.append(kernel.drain_controls()[2:])
    assert np.count_nonzero(np.std(hats, axis=0)) >= 3
    assert np.all(np.abs(np.mean(hats, axis=0)) <= 4 * np.std(hats, axis=0) / 10)


@pytest.mark.parametrize("name", ["sis", "multiplex", "sirs"])
def test_deferred_accounting_gives_the_same_bits(name):
    kernels = [controlled_kernel(name, deferred=deferred) for deferred in (False, True)]
    for kernel in kernels:
        kernel.advance(50_000, math.inf)
    assert kernels[0].drain_controls() == kernels[1].drain_controls()


@pytest.mark.parametrize("method", ["rbc", "sqs"])
def test_short_runs_are_right_within_errors_that_are_smaller(method):
    network, rate = load_network(["complete:n=200"]), 0.006
    right = exact(200, rate) if method == "sqs" else reflected(200, rate)
    right["mean_active"] = 200 * right["rho"]
    lengths = {"t_relax": 4e4, "t_avg": 2e4, "method": method}
    runs = [simulate(network, rate, seed, **lengths).summary for seed in range(16)]
    for name in ("mean_active", "chi"):
        miss = [
            np.mean([(run[n] - right[name]) ** 2 for run in runs]) for n in (name, f"{name}_plain")
        ]
        assert 0.55 < rms_miss(runs, name, right[name]) < 1.5
        assert miss[1] / miss[0] > (4 if method == "rbc" else 1.3)


@pytest.mark.parametrize("distance", [3.3, 4])
@pytest.mark.long
def test_a_run_without_a_deep_dip_is_not_too_sure_of_itself(distance):
    """Just above the threshold. This seed has few dips, and is the furthest off among 120."""
    network, rate = load_network(["complete:n=2000"]), (1 + distance / 2000**0.5) / 2000
    summary = simulate(network, rate, 28, precision=0.05).summary
    assert summary["converged"]
    for name, right in reactivated(2000, rate).items():
        assert abs(summary[name] - right) < 4 * summary[f"{name}_err"]


def test_rat_gains_in_spite_of_its_feedback():
    case = KINDS["regular"]
    right = case.exact("rat")
    runs = [case.simulate("rat", seed=seed, t_relax=3e3, t_avg=2e4).summary for seed in range(24)]
    for name in ("mean_active", "chi", "lifespan"):
        assert 0.6 < rms_miss(runs, name, getattr(right, name)) < 1.45
    best, plain = (
        np.mean([(run[name] - right.mean_active) ** 2 for run in runs])
        for name in ("mean_active", "mean_active_plain")
    )
    assert plain / best > 3


def test_a_hub_in_a_regular_network_keeps_the_gain_of_true_rates():
    network = load_network(["rrn:n=1e4,degree=4,hub=sqrt"], seed=1)
    summary = simulate(network, 0.45, precision=0.02).summary
    assert summary["converged"] and summary["chi"] < summary["mean_active"] / 1000
    assert summary["chi_err"] < 0.5 * summary["chi_plain_err"]
    assert abs(summary["chi"] - summary["chi_plain"]) < 3 * summary["chi_plain_err"]


def test_true_rates_are_right_on_a_network_that_is_only_nearly_regular():
    case = KINDS["nearly regular"]
    right = case.exact("rbc")
    runs = [case.simulate("rbc", seed=seed, t_relax=100, t_avg=2e4).summary for seed in range(24)]
    for name in ("mean_active", "chi"):
        assert 0.6 < rms_miss(runs, name, getattr(right, name)) < 1.45
        assert np.mean([run[f"{name}_err"] / run[f"{name}_plain_err"] for run in runs]) < 0.5


def test_the_plain_estimator_gives_the_plain_values_and_p_qs_has_them_too():
    network, lengths = (
        load_network(["ucm:n=1000,gamma=2.3"], seed=1),
        {"t_relax": 1e3, "t_avg": 2e4},
    )
    best, plain = (
        simulate(network, 0.11, estimator=name, **lengths) for name in ("controlled", "plain")
    )
    for name in ("mean_active", "chi"):
        assert (
            best.summary[f"{name}_plain"] == plain.summary[name] == plain.summary[f"{name}_plain"]
        )
        assert best.summary[f"{name}_err"] < 0.7 * best.summary[f"{name}_plain_err"]
    p_qs = best.arrays["p_qs"]
    assert p_qs.min() >= 0 and p_qs.sum() == pytest.approx(1)
    assert p_qs @ np.arange(len(p_qs)) == pytest.approx(plain.summary["mean_active"])
    assert "blocks/controlled" in best.arrays and "blocks/controlled" not in plain.arrays


def test_a_run_too_short_to_fit_them_stays_plain():
    summary = simulate(load_network(["complete:n=200"]), 0.006, t_relax=100, t_avg=100).summary
    assert (summary["chi"], summary["chi_err"]) == (summary["chi_plain"], summary["chi_plain_err"])


@pytest.mark.parametrize("name", list(GENERAL))
def test_they_serve_weights_directions_vertex_rates_and_model_files(name):
    case = GENERAL[name]
    right, summary = case.exact("rbc"), case.simulate("rbc", t_relax=100, t_avg=2e5).summary
    # Where sites also change among the inactive states, phi explains less.
    gain = 0.95 if name in ("sirs", "rumour", "vaccination") else 0.8
    assert summary["mean_active_err"] < gain * summary["mean_active_plain_err"]
    for key in ("mean_active", "chi"):
        assert abs(summary[key] - getattr(right, key)) < 3.5 * summary[f"{key}_err"]
