"""The reported errors against the scatter between seeds, with automatic lengths."""

import numpy as np
import pytest

from qscli.storage.network_loading import load_network
from tests import dormant_star
from tests.tiny import CASES, simulate

SEEDS = 200


def check(network, rate, **options):
    runs = [simulate(network, rate, seed, **options).summary for seed in range(SEEDS)]
    assert all(run["converged"] for run in runs)
    ratios = {}
    for name in ("mean_active", "chi", "moment_ratio", "lifespan", "ipr"):
        values, errors = np.array([(run[name], run[f"{name}_err"]) for run in runs]).T
        ratios[name] = values.std(ddof=1) / np.sqrt(np.mean(errors**2))
    factor = np.mean([run["memory_factor"] for run in runs])
    print(*(f"{name} {ratio:.2f}" for name, ratio in ratios.items()), f"memory {factor:.2f}")
    assert 0.8 < ratios["mean_active"] < 1.25 and 0.8 < ratios["chi"] < 1.25
    assert all(0.65 < ratio < 1.5 for ratio in ratios.values())


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_on_a_tiny_graph(method):
    case = CASES["sis"]
    check(case.network, case.infection_rate, method=method, precision=0.02, **case.options)


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_at_the_threshold_of_a_power_law_network(shared, method):
    network = load_network([shared / "networks" / "paper" / "gm23.dat"])
    check(network, 0.052, method=method, precision=0.02)


@pytest.mark.parametrize("rate", [0.31, 0.34, 0.37, 0.4, 0.45])
def test_where_a_run_may_end_before_its_first_absorption(rate):
    """Converged or not, chi misses by no more than its error or the precision allows."""
    exact = dormant_star.exact_chi(rate)
    for seed in range(6):
        summary = dormant_star.run(rate, seed, max_events=3 * 10**7).summary
        print(f"{summary['chi']:.3f} +/- {summary['chi_err']:.3f}, exact {exact:.3f}")
        assert abs(summary["chi"] - exact) < max(3.5 * summary["chi_err"], 0.05 * exact)
