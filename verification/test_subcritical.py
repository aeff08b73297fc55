"""RAT below the threshold of networks with hubs, against chains that relaxed far longer."""

import numpy as np
import pytest

from qscli.networks.contacts import spectral_radius
from qscli.storage.network_loading import load_network
from tests.tiny import simulate
from verification.test_slow_regions import misses_of

POINTS = {
    "rrn:n=1e5,degree=4,hub=450": (0.1, 0.5, 1.5),
    "rrn:n=1e5,degree=4,hub=64": (0.7, 1.3),
    "ucm:n=1e5,gamma=3.5": (0.2, 0.6, 1.0),
    "ucm:n=5000,gamma=3.5": (0.05, 0.6),
    "ucm:n=1e5,gamma=2.3": (0.05, 0.5),
}


def long_run(network, rate):
    mean = simulate(network, rate, 98, precision=0.1).summary["mean_active"]
    options = {"t_relax": 10**8 / mean, "t_avg": 10**7 / mean, "precision": 0.002}
    return simulate(network, rate, 99, **options).summary


def misses_by_seed(network, rate, precisions):
    """The rate is in units of one over the leading eigenvalue."""
    rate /= spectral_radius(network)
    right = long_run(network, rate)
    for seed, precision in enumerate(precisions):
        summary = simulate(network, rate, seed, precision=precision).summary
        assert summary["converged"]
        yield misses_of(summary, right)


def assert_covered(found):
    spread = np.sqrt(np.mean(np.square(found), axis=0))
    print(f"{len(found)} runs: rms miss {spread.round(2)}, at worst {np.abs(found).max():.1f}")
    assert np.abs(found).max() < 3.5 and np.all((spread > 0.4) & (spread < 1.3))


def test_errors_cover_what_the_start_leaves():
    found = []
    for name, rates in POINTS.items():
        network = load_network([name], seed=1)
        for rate in rates:
            found += misses_by_seed(network, rate, (0.03, 0.03, 0.01, 0.01))
    assert_covered(found)


def test_errors_cover_the_chance_shares_of_rival_hubs():
    """Each has hubs of nearly one degree. The allowance was calibrated on other samples."""
    found = []
    for name, sample, rate in (("1e5", 7, 1.4), ("1e5", 8, 1.45), ("2e4", 8, 1.3), ("2e4", 9, 1.2)):
        network = load_network([f"ucm:n={name},gamma=3.5"], seed=sample)
        found += misses_by_seed(network, rate, (0.03, 0.01) * 5)
    assert_covered(found)


def test_a_start_from_all_sites_ends_in_the_same_place(monkeypatch):
    """On so small a network, and so near the peak of its hub, it gets there within a long run."""
    network = load_network(["rrn:n=5000,degree=4,hub=200"], seed=1)
    summary = simulate(network, 0.04).summary
    monkeypatch.setattr("qscli.simulation.slices.with_start", lambda network, spec, order: order)
    assert misses_of(summary, long_run(network, 0.04)) == pytest.approx([0, 0], abs=3)
