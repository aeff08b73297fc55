"""Error bars on processes whose answer is known."""

import numpy as np
import pytest
import scipy.signal

from qscli.analysis.estimator import estimate
from qscli.analysis.judging import judge_chains
from qscli.analysis.r_hat import r_hat
from qscli.simulation.site_order import site_order_of
from qscli.types.counts import Counts
from qscli.types.point_spec import PointSpec
from qscli.types.records import ChainRecord, Probes
from qscli.types.sums import Histogram, past_of
from tests.tiny import CASES, rms_miss

SITES = site_order_of(CASES["sis"].network).site_map


def chain_of(series, blocks=96):
    """A chain that has spent a unit of time at each n of the series."""
    parts = [
        Histogram(own.min(), np.bincount(own - own.min()) * 1.0) for own in np.split(series, blocks)
    ]
    sums, none = np.array([[*own.sums(), 0] for own in parts]), np.zeros(blocks)
    measured = sums[:, None], past_of(sums, none, 100.0), none, sum(parts[1:], parts[0]), (), None
    work = np.full((blocks, 2), len(series) / blocks), 0, 0.0, "", ()
    return ChainRecord(
        False, 1, 100.0, len(series), *measured, *work, none[:0], none[:0], 0, False, "", False, 0
    )


def judged(*series):
    chains = [chain_of(own) for own in series]
    return judge_chains(chains, Probes(), PointSpec(1.0, 1, method="rbc"), 0.01, SITES, False)


def autoregressive(rng, mean, length=384 * 500):
    """Variance 400, and an integrated autocorrelation time of 19.5."""
    noise = rng.normal(0, 20 * np.sqrt(1 - 0.95**2), length + 200)
    return np.rint(mean + scipy.signal.lfilter([1], [1, -0.95], noise)[200:]).astype(int)


@pytest.mark.parametrize("chains", [1, 4, 16])
@pytest.mark.parametrize("mean", [1000, 10**6])
def test_errors_of_a_correlated_series(mean, chains):
    rng, length = np.random.default_rng(1), 384 * 500
    runs = [
        judged(*(autoregressive(rng, mean, length // chains) for _ in range(chains)))
        for _ in range(12)
    ]
    error = np.median([run.estimates["mean_active"].error for run in runs])
    chi, chi_error = np.median(
        [(run.estimates["chi"].value, run.estimates["chi"].error) for run in runs], axis=0
    )
    assert np.mean([run.tau for run in runs]) == pytest.approx(
        19.5, rel=0.25
    )  # each is from 32 parts
    assert 0.95 < error / np.sqrt(2 * 19.5 * 400 / length) < 1.2
    assert chi == pytest.approx(400 / mean, rel=0.02)
    square_tau = (1 + 0.95**2) / (1 - 0.95**2) / 2
    assert 0.92 < chi_error / chi / np.sqrt(4 * square_tau / length) < 1.2


def test_a_window_of_a_few_autocorrelation_times_is_not_too_sure_of_itself():
    rng = np.random.default_rng(3)
    runs = [estimate([chain_of(autoregressive(rng, 1000, 960))], cut=True) for _ in range(100)]
    misses = [(own["mean_active"].value - 1000) / own["mean_active"].error for own in runs]
    assert 0.75 < np.sqrt(np.mean(np.square(misses))) < 1.25


@pytest.mark.parametrize("chains", [1, 4, 16])
def test_a_short_transient_does_not_hide_in_the_noise_that_it_adds(chains):
    rng, length = np.random.default_rng(2), 384 * 500 // chains
    series = [autoregressive(rng, 1000, length) for _ in range(chains)]
    assert not judged(*series).bias
    transient = np.rint(40 * np.exp(-15 * np.arange(length) / length)).astype(int)
    mean = judged(*(own + transient for own in series)).estimates["mean_active"]
    assert mean.bias > 0 and mean.value - 1000 < 3 * mean.error


@pytest.mark.parametrize("chains", [4, 16])
def test_chains_in_different_states_are_no_better_than_one_of_them(chains):
    rng = np.random.default_rng(4)
    series = [autoregressive(rng, 1000 + 60 * (index % 2), 48_000) for index in range(chains)]
    branch = judged(*series)
    assert branch.is_biased and branch.estimates["mean_active"].error > 30


@pytest.mark.long
def test_sqs_errors_include_the_store_which_blocks_miss():
    case = CASES["sis"]
    runs = [case.simulate("sqs", seed=seed, t_relax=3e4, t_avg=4e4).summary for seed in range(60)]
    assert 0.75 < rms_miss(runs, "mean_active", case.exact("sqs").mean_active) < 1.3
    assert np.mean([run["memory_factor"] for run in runs]) > 2


@pytest.mark.parametrize(
    "draws",
    [
        lambda rng: rng.normal(size=(4, 101)),
        lambda rng: rng.poisson([[2], [2], [2.5]], (3, 80)),
        lambda rng: rng.standard_cauchy((4, 60)) * [[1], [1], [1], [5]],
        lambda rng: rng.normal(size=(2, 50)).cumsum(axis=1),
    ],
    ids=["mixed", "ties", "spread", "trend"],
)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_r_hat_is_that_of_arviz(draws):
    import arviz

    values = draws(np.random.default_rng(6)).astype(float)
    assert r_hat(values) == pytest.approx(float(arviz.rhat(values, method="rank")), rel=1e-9)


def test_r_hat_is_unknown_without_variation():
    assert np.isnan(r_hat(np.ones((4, 50)))) and np.isnan(r_hat(np.arange(6.0).reshape(2, 3)))


def test_r_hat_shows_constant_chains_that_differ():
    constant = np.repeat([[1.0], [1.0], [4.0], [4.0]], 50, axis=1)
    nearly = constant.copy()
    nearly[0, 0] = 4
    assert 2 < r_hat(nearly) < r_hat(constant) < np.inf


def test_compact_counts_lose_nothing():
    rng = np.random.default_rng(4)
    first, second = (10 ** rng.uniform(-1, 9.6, (2, 70_000))).astype(np.uint32)
    total = Counts.total(70_000, Counts.total(70_000, first), second)
    assert np.array_equal(total[5:69_000], (first.astype(int) + second)[5:69_000])


def test_the_error_of_chi_does_not_vanish_where_rare_bursts_make_it_greatest():
    """n is 100 in a share f of the time, and else 1. chi is greatest at f = 1/11, which a run at
    a slightly larger f often measures."""
    rng, share, misses = np.random.default_rng(5), 0.098, []
    exact = share * (1 - share) * 99**2 / (1 + 99 * share)
    for _ in range(60):
        chi = estimate([chain_of(np.where(rng.random(384 * 5) < share, 100, 1))], cut=True)["chi"]
        misses.append((chi.value - exact) / chi.error)
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.2
