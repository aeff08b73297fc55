"""Error bars on processes whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from qscli.analysis.errors import drift, estimate
from qscli.analysis.feedback import RAT_STEEPNESS, Feedback, Fluctuation, HistoryFeedback
from qscli.analysis.r_hat import r_hat
from qscli.analysis.verdict import judge
from qscli.studies import controller
from qscli.types.counts import Counts
from qscli.types.records import KINSHIP, SUM_DN, SUM_DN2, TIME, Histogram
from tests.tiny import CASES, rms_miss


def blocks_of(series, origin):
    parts = [
        Histogram(part.min(), np.bincount(part - part.min()) * 1.0)
        for part in np.split(series, 384)
    ]
    blocks = np.zeros((384, KINSHIP.stop))
    blocks[:, :4] = [part.sums(origin) for part in parts]
    return blocks, sum(parts[1:], parts[0])


def autoregressive(rng, mean, length=384 * 500):
    """Variance 400, and an integrated autocorrelation time of 19.5."""
    noise = rng.normal(0, 20 * np.sqrt(1 - 0.95**2), length)
    return np.rint(mean + scipy.signal.lfilter([1], [1, -0.95], noise)).astype(int)


@pytest.mark.parametrize("mean", [1000, 10**8])
def test_errors_of_a_correlated_series(mean):
    rng, length = np.random.default_rng(1), 384 * 500
    runs = []
    for _ in range(12):
        blocks, histogram = blocks_of(autoregressive(rng, mean), mean + 7)
        runs.append(estimate(blocks, mean + 7, histogram, Feedback()))
    tau = np.mean([run["mean_active"].measured.tau for run in runs])
    error = np.mean([run["mean_active"].error for run in runs])
    chi, chi_error = np.mean([(run["chi"].value, run["chi"].error) for run in runs], axis=0)
    assert tau == pytest.approx(19.5, rel=0.1)
    assert error == pytest.approx(np.sqrt(2 * 19.5 * 400 / length), rel=0.06)
    assert chi == pytest.approx(400 / mean, rel=0.02)
    square_tau = (1 + 0.95**2) / (1 - 0.95**2) / 2
    assert chi_error / chi == pytest.approx(np.sqrt(4 * square_tau / length), rel=0.08)


def test_a_short_transient_does_not_hide_in_the_noise_that_it_adds():
    series = autoregressive(np.random.default_rng(2), 1000)

    def significance(series):
        changes = drift([blocks_of(series, 1000)[0]], 1000)["mean_active"]
        return max(abs(change) / noise for change, noise in changes)

    assert significance(series) < 3
    series[:500] += 500
    assert significance(series) > 6


@pytest.mark.parametrize(("forgotten", "chains"), [(0.0, 1), (0.67, 1), (0.67, 4)])
def test_the_feedback_of_a_remembered_average(forgotten, chains):
    """Forks share their noise up to `start`."""
    rng, length, start = np.random.default_rng(3), 1200 // chains + 300, 300
    gain = 1 - (1 - 0.25) ** RAT_STEEPNESS
    sums = np.zeros((length + 1, chains, 4000))
    for now in range(length):
        first = int(forgotten * now)
        remembered = (sums[now] - sums[first]) / max(now - first, 1)
        noise = rng.normal(size=(1 if now < start else chains, 4000))
        sums[now + 1] = sums[now] + noise + gain * remembered
    measured = Fluctuation(1200, 1, 48, 0.25, 0, mean_tau=0.25, correlation=1, response=1)
    scatter = np.var((sums[length] - sums[start]).sum(axis=0)) / 1200
    factor = HistoryFeedback(start, forgotten, chains, forked=True).factor(measured, 48)
    assert factor == pytest.approx(scatter, rel=0.07)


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
        blocks, histogram = blocks_of(np.where(rng.random(384 * 5) < share, 100, 1), 1)
        chi = estimate(blocks, 1, histogram, Feedback())["chi"]
        misses.append((chi.value - exact) / chi.error)
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.2


def test_dropping_a_burst_at_the_start_of_forks_does_not_narrow_the_errors(monkeypatch):
    case, seen = CASES["sis"], []
    monkeypatch.setattr(controller, "judge", lambda *given: seen.append(given) or judge(*given))
    case.simulate("rbc", estimator="plain")
    records, spec, _ = seen[-1]

    def with_burst(chain):
        blocks = chain.blocks.copy()
        first = blocks[: chain.segment_blocks]
        first[:, SUM_DN2] += 2 * first[:, SUM_DN] + first[:, TIME]
        first[:, SUM_DN] += first[:, TIME]
        return replace(chain, blocks=blocks)

    steady = judge(records, spec, True).estimates["mean_active"]
    burst = replace(records, chains=tuple(map(with_burst, records.chains)))
    dropped = judge(burst, spec, True).estimates["mean_active"]
    assert dropped.value == pytest.approx(steady.value, abs=2 * steady.error)
    assert dropped.error > 3 * steady.error
