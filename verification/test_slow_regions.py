"""`converged: true` on localized networks, against exact values and against long runs."""

from functools import partial

import numpy as np
import pytest

import qscli
from qscli.networks.build import edges_of, layer_rows
from qscli.storage.network_loading import load_network
from tests.modular import clique, exact_two_cliques, lumped, path, two_cliques
from tests.reference import rows_of
from tests.tiny import network_of, simulate

NAMES = ("mean_active", "chi")
default = partial(simulate, engine="auto")  # the other checks are of the event loop


def misses_of(summary, right):
    """In errors, with those of `right` if it has any."""
    return [
        (summary[name] - float(right[name]))
        / np.hypot(summary[f"{name}_err"], float(right.get(f"{name}_err", 0)))
        for name in NAMES
    ]


def check(label, runs):
    """Of pairs of a summary and the right values: 90% converge, 95% of those are within three
    errors, and the errors are not inflated."""
    misses = np.array([misses_of(*run) for run in runs if run[0]["converged"]])
    within, spread = np.sum(np.abs(misses).max(axis=1) < 3), np.sqrt(np.mean(misses**2, axis=0))
    events = np.median([summary["events"] for summary, _ in runs])
    print(f"{label}: {len(misses)} of {len(runs)} converged, {within} within three errors,", end="")
    print(f" rms miss {spread.round(2)}, mean {misses.mean(axis=0).round(2)}, {events:.1e} events")
    assert len(misses) >= 0.9 * len(runs) and within >= 0.95 * len(misses)
    assert spread.max() > 0.3


def test_the_lumped_equation_reproduces_the_reference(shared):
    row = rows_of(shared / "reference/two-cliques.tsv")[3]
    solved = exact_two_cliques(float(row["lambda"]), 50, 32, 3)
    assert [solved[name] for name in NAMES] == pytest.approx([float(row[n]) for n in NAMES], 1e-4)


@pytest.mark.parametrize("seeds", [{"rat": 10}, {"sqs": 3, "rbc": 3}], ids=" ".join)
def test_two_cliques(shared, seeds):
    network = load_network([shared / "networks" / "two-cliques.txt"])
    runs = [
        (default(network, float(row["lambda"]), seed, method=method, precision=0.1).summary, row)
        for index, row in enumerate(rows_of(shared / "reference/two-cliques.tsv"))
        for place, (method, count) in enumerate(seeds.items(), len(seeds))
        for seed in range(1000 * place + 10 * index, 1000 * place + 10 * index + count)
    ]
    check(" and ".join(seeds), runs)


@pytest.mark.parametrize("index", [0, 3, 6])
def test_two_cliques_at_the_default_precision(shared, index):
    row = rows_of(shared / "reference/two-cliques.tsv")[index]
    network = load_network([shared / "networks" / "two-cliques.txt"])
    summary = default(network, float(row["lambda"])).summary
    print(row["lambda"], summary["converged"], np.round(misses_of(summary, row), 1), end=" ")
    print(f"chi {summary['chi']:.4f} +/- {summary['chi_err']:.4f}, {summary['events']:.1e} events")
    assert np.abs(misses_of(summary, row)).max() < 3


def clique_on_a_regular_network():
    bulk = edges_of(layer_rows(load_network(["rrn:n=100,degree=10"], seed=1), 0)).tolist()
    return network_of(120, bulk + path(range(99, 104)) + clique(range(103, 120)))


def two_hubs():
    first, second = ([(hub, hub + 1 + n) for n in range(k)] for hub, k in ((0, 160), (165, 110)))
    return network_of(276, first + path(range(160, 166)) + second)


@pytest.mark.parametrize(
    ("build", "rate", "method"),
    [(clique_on_a_regular_network, 0.21, "rat"), (two_hubs, 0.36, "rat"), (two_hubs, 0.3, "sqs")],
)
def test_other_shapes_agree_with_a_long_plain_run(build, rate, method):
    network = build()
    right = simulate(network, rate, 99, method=method, t_relax=1e5, steps=5 * 10**8).summary
    print(*(f"{name} {right[name]:.4g} +/- {right[f'{name}_err']:.2g}" for name in NAMES), end=" ")
    print(f"slow_time {right['slow_time']:.2g}")
    assert right["converged"] or right["chi_err"] < 0.05 * right["chi"]
    runs = [simulate(network, rate, seed, method=method, precision=0.1) for seed in range(8)]
    check(build.__name__, [(run.summary, right) for run in runs])


@pytest.mark.parametrize(
    ("rate", "options"),
    [(0.24, {"model": "sirs", "waning_rate": 8.0}), (2.2, {"model": "cp"})],
    ids=["sirs", "cp"],
)
def test_other_models_agree_with_a_long_plain_run(rate, options):
    network = network_of(50, two_cliques())
    lengths = {"t_relax": 1e4, "steps": 10**9, "estimator": "plain"}
    right = simulate(network, rate, 98, **lengths, **options).summary
    runs = [simulate(network, rate, seed, precision=0.1, **options) for seed in range(10)]
    check(options["model"], [(run.summary, right) for run in runs])


def test_sqs_keeps_a_hub_among_ten_million_sites():
    """The hub's activity hardly depends on the size, so a small network gives the right value.
    That needs the same store, whose size matters here."""
    small, large = (load_network([f"rrn:n={n},degree=4,hub=3162"], seed=1) for n in ("2e5", "1e7"))
    runs = []
    for rate in (0.012, 0.0239):
        right = simulate(small, rate, method="sqs", precision=0.01).summary
        for seed in range(2):
            runs.append((simulate(large, rate, seed, method="sqs", precision=0.05).summary, right))
    check("a hub among 1e7", runs)


def test_a_store_that_is_too_small_is_reported():
    network = load_network(["rrn:n=2e5,degree=4,hub=3162"], seed=1)
    small, large = (simulate(network, 0.012, method="sqs", n_conf=size) for size in (100, 1000))
    assert misses_of(small.summary, large.summary)[0] < -4
    assert "raise --n-conf" in small.warnings[0] and large.summary["converged"]


def test_two_weakly_coupled_layers():
    """Cliques of 40 and 26 vertices. The coupling is so weak that the first layer acts on the
    second only as a steady field, and takes no notice of it."""
    eta, runs = 2e-5, []
    network = network_of(40, clique(range(40)), clique(range(26)))
    for rate in (0.09, 0.105, 0.115):
        first = lumped([40], np.array([[rate]]))
        second = lumped([26], np.array([[rate]]), eta * first["mean_active"] / 40)
        mean = first["mean_active"] + second["mean_active"]
        variance = sum(layer["chi"] * layer["mean_active"] for layer in (first, second))
        for seed in range(4):
            summary = simulate(network, rate, seed, interlayer_rate=eta, precision=0.1).summary
            runs.append((summary, {"mean_active": mean, "chi": variance / mean}))
    check("two layers", runs)


def test_a_layer_at_its_threshold_beside_an_active_one():
    """The second layer's bursts raise chi from 3.7 to 5. A run without them looks steady."""
    layers = load_network([f"ucm:n=1e4,gamma={gamma}" for gamma in (2.3, 2.6, 2.9)], seed=1)
    rates = {"infection_rate": 0.076, "interlayer_rate": 0.002 * 0.076}
    right = simulate(layers, seed=999, t_relax=1e3, steps=10**9, **rates).summary
    runs = [
        simulate(layers, seed=seed, precision=0.035, max_events=4 * 10**7, **rates).summary
        for seed in range(40)
    ]
    misses = np.array([misses_of(run, right) for run in runs])
    print(f"chi {right['chi']:.3f} +/- {right['chi_err']:.3f}", end=" ")
    print(f"{sum(run['converged'] for run in runs)} converged, worst miss {abs(misses).max():.1f}")
    assert abs(misses).max() < 4


@pytest.mark.parametrize("index", range(7))
def test_the_long_runs(shared, index):
    row = rows_of(shared / "reference/long-runs.tsv")[index]
    network = load_network([shared / "networks" / "paper" / row["network"]])
    seeds, precision = (1, 0.1) if row["network"] == "PowerGrid.gml" else (6, 0.03)
    for seed in range(seeds):
        summary = default(network, float(row["lambda"]), seed, precision=precision).summary
        print(row["network"], row["lambda"], np.round(misses_of(summary, row), 1), end=" ")
        print(*(f"{summary[n]:.4g} +/- {summary[f'{n}_err']:.2g}" for n in NAMES), end=" ")
        print(f"{summary['events']:.1e} events")
        assert summary["converged"] and np.abs(misses_of(summary, row)).max() < 3


def peaks_of(file, seed):
    peaks = qscli.sweep(file, seed=seed, jobs=1, quiet=True).peaks
    print(*(f"{p['lambda']:.4f}({p['lambda_err']:.4f}): {p['chi']}" for p in peaks), sep="; ")
    return peaks


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(1, 11))
def test_a_plain_sweep_of_the_two_cliques(shared, seed):
    first, second = peaks_of(shared / "networks" / "two-cliques.txt", seed)
    assert (first["lambda"], second["lambda"]) == pytest.approx((0.0256, 0.0844), rel=0.03)
    assert second["chi"] == pytest.approx(2.4, rel=0.25)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(1, 6))
def test_a_plain_sweep_of_the_power_grid(shared, seed):
    peaks = peaks_of(shared / "networks" / "paper" / "PowerGrid.gml", seed)
    assert [peak["lambda"] for peak in peaks] == pytest.approx([0.222, 0.394, 0.429], rel=0.025)
    assert peaks[1]["chi"] == pytest.approx(36, rel=0.25)
