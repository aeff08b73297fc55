"""The reported errors against the distance from the right value, with automatic lengths."""

import numpy as np
import pytest
import scipy.stats

import qscli
from benchmarks.equal_error import POINTS
from qscli.analysis.memory import RAT_STEEPNESS
from qscli.analysis.unseen import HUB_SLOPE
from qscli.storage.network_loading import load_network
from qscli.types.point_spec import PointSpec
from tests import birth_death, dormant_star
from tests.tiny import CASES, finish, misses, simulate, start_between_rates
from verification import calibration

SEEDS = 200


def check(network, rate, right, wide=(), **options):
    """The rms distance from `right`, over the rms error. Where `right` has no value, the mean over
    the seeds stands in. Errors that are too small or too large fail alike, and so does a bias.
    The errors in `wide` are known to be up to twice too large, which is an expected failure."""
    runs = [simulate(network, rate, seed, **options).summary for seed in range(SEEDS)]
    assert all(run["converged"] for run in runs)
    ratios = {}
    for name in ("mean_active", "chi", "moment_ratio", "lifespan", "ipr"):
        values, errors = np.array([(run[name], run[f"{name}_err"]) for run in runs]).T
        distance = values - right.get(name, values.mean())
        ratios[name] = np.sqrt(np.mean(distance**2) / np.mean(errors**2))
    factor = np.mean([run["memory_factor"] for run in runs])
    print(*(f"{name} {ratio:.2f}" for name, ratio in ratios.items()), f"memory {factor:.2f}")
    assert max(ratios["mean_active"], ratios["chi"]) < 1.25 and max(ratios.values()) < 1.5
    least = dict.fromkeys(ratios, 0.65) | {"mean_active": 0.8, "chi": 0.8}
    too_large = {name for name, ratio in ratios.items() if ratio < least[name]}
    assert too_large <= set(wide) and min(ratios.values()) > 0.45
    if too_large:
        pytest.xfail(f"the errors of {sorted(too_large)} are largely bounds on biases")


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_on_a_tiny_graph(method):
    case = CASES["sis"]
    exact = case.exact(method)
    right = {name: getattr(exact, name) for name in ("mean_active", "chi", "lifespan")}
    right["moment_ratio"] = 1 + exact.chi / exact.mean_active
    right["ipr"] = ((exact.activity / exact.mean_active) ** 2).sum()
    check(case.network, case.infection_rate, right, method=method, precision=0.02, **case.options)


@pytest.mark.parametrize(
    ("method", "rate"), [("rat", 0.052), ("sqs", 0.052), ("rbc", 0.052), ("rat", 0.04)]
)
def test_on_a_power_law_network(shared, method, rate):
    """At its threshold, and below it, where RAT's feedback is strongest. The right values are those
    of one chain, over forty times as long as a run."""
    network = load_network([shared / "networks" / "paper" / "gm23.dat"])
    right = simulate(network, rate, 999, method=method, t_relax=1e6, steps=5 * 10**8).summary
    wide = {"rat": ["mean_active"], "sqs": ["chi", "ipr"], "rbc": []}[method]
    check(network, rate, right, wide, method=method, precision=0.02)


@pytest.mark.parametrize(
    ("workload", "precision"),
    [*zip((point for point, _ in POINTS), (0.005, 0.01, 0.01, 0.01, 0.02, 0.005), strict=True)],
    ids=[point.name for point, _ in POINTS],
)
def test_at_the_peaks_that_are_timed(shared, workload, precision):
    """These need too long for a right value that is much better than their mean."""
    paper = shared / "networks" / "paper"
    network = load_network([paper / workload.name]) if workload.file else workload.network
    options = {"precision": precision, "interlayer_rate": workload.eta_ratio * workload.rate}
    check_beside_plain(network, workload.rate, **options)


@pytest.mark.parametrize(
    ("source", "rate"),
    [
        ("rrn:n=3000,degree=4,hub=54", 0.35),
        ("rrn:n=10000,degree=4,hub=100", 0.45),
        ("lattice:n=2500,dim=2", 0.8),
    ],
)
def test_with_true_rates_beside_a_hub_and_deep_in_the_active_phase(source, rate):
    check_beside_plain(load_network([source], seed=1), rate, precision=0.03)


def check_beside_plain(network, rate, **options):
    runs = [simulate(network, rate, seed, **options).summary for seed in range(80)]
    for name in ("mean_active", "chi"):
        values, errors = np.array([(run[name], run[f"{name}_err"]) for run in runs]).T
        plain = np.array([run[f"{name}_plain"] for run in runs]) - values
        ratio = values.std(ddof=1) / np.sqrt(np.mean(errors**2))
        shift = plain.mean() / scipy.stats.sem(plain)
        print(f"{name}: scatter / error {ratio:.2f}, {shift:.1f} errors from the plain values")
        assert 0.8 < ratio < 1.25 and abs(shift) < 3.5


@pytest.mark.parametrize("distance", [3.3, 4, 5])
def test_just_above_a_threshold_where_dips_are_rare(distance):
    size = 2000
    network, rate = load_network([f"complete:n={size}"]), (1 + distance / size**0.5) / size
    right = birth_death.reactivated(size, rate)
    runs = [simulate(network, rate, seed, precision=0.05).summary for seed in range(60)]
    for name in ("rho", "chi"):
        miss = misses(runs, name, right[name])
        print(f"{name}: rms miss {np.sqrt(np.mean(miss**2)):.2f}, worst {abs(miss).max():.1f}")
        assert 0.5 < np.sqrt(np.mean(miss**2)) < 1.3 and abs(miss).max() < 4


def test_a_start_between_neighbours_leaves_no_trace():
    network, rate = load_network(["ucm:n=1e5,gamma=2.3"], seed=1), 0.0262
    right = simulate(network, rate, 999, t_relax=2e5, steps=10**9).summary
    specs = [PointSpec(rate, seed, precision=0.03) for seed in range(60)]
    start = start_between_rates(network, specs[0], (0.025, 0.028))
    assert start
    runs = [finish(network, spec, start=start).summary for spec in specs]
    for name in ("mean_active", "chi"):
        miss = misses(runs, name, right[name])
        print(f"{name}: mean miss {miss.mean():.2f}, rms {np.sqrt(np.mean(miss**2)):.2f}")
        assert abs(miss.mean()) < 0.5 and 0.7 < np.sqrt(np.mean(miss**2)) < 1.35


@pytest.mark.parametrize("rate", [0.31, 0.34, 0.37, 0.4, 0.45])
def test_where_a_run_may_end_before_its_first_absorption(rate):
    """Converged or not, chi misses by no more than its error or the precision allows."""
    exact = dormant_star.exact_chi(rate)
    for seed in range(6):
        summary = dormant_star.run(rate, seed, max_events=3 * 10**7).summary
        print(f"{summary['chi']:.3f} +/- {summary['chi_err']:.3f}, exact {exact:.3f}")
        assert abs(summary["chi"] - exact) < max(3.5 * summary["chi_err"], 0.05 * exact)


def test_the_calibrated_constants_lie_just_on_the_safe_side():
    assert 0 < min(calibration.hub_slopes()) - HUB_SLOPE < 0.2
    assert 0 < RAT_STEEPNESS - max(calibration.steepnesses()) < 0.1


@pytest.mark.parametrize("engine", ["events", "replicas"])
@pytest.mark.parametrize("method", ["rat", "sqs"])
def test_after_refining(method, engine, tmp_path, monkeypatch):
    monkeypatch.setattr("qscli.storage.kept_chains._LEAST_EVENTS", 0)
    monkeypatch.setattr("qscli.storage.kept_chains._EVENTS_PER_BYTE", 0.01)
    solve = {"rat": birth_death.reactivated, "sqs": birth_death.exact}[method]
    right, rows = solve(30, 0.05), []
    for seed in range(SEEDS // 2):
        options = {"lambda_": 0.05, "method": method, "seed": seed, "jobs": 1, "quiet": True}
        options["engine"] = engine
        for precision in (0.05, 0.003):
            output = tmp_path / f"{seed}.h5"
            results = qscli.run("complete:n=30", precision=precision, output=output, **options)
        rows += results.rows
    for name in ("rho", "chi"):
        values, errors = np.array([(row[name], row[f"{name}_err"]) for row in rows]).T
        ratio = np.sqrt(np.mean((values - right[name]) ** 2) / np.mean(errors**2))
        print(f"{name} {ratio:.2f}")
        assert 0.8 < ratio < 1.25
