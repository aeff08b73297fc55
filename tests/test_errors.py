"""Error bars on processes whose answer is known."""

import numpy as np
import pytest
import scipy.signal

from qscli.analysis.errors import drift, estimate
from qscli.analysis.feedback import Fluctuation, HistoryMemory, NoMemory
from qscli.analysis.observables import KINSHIP, Histogram
from qscli.types.counts import Counts
from tests.tiny import CASES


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
        runs.append(estimate(blocks, mean + 7, histogram, NoMemory()))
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
        changes = drift(blocks_of(series, 1000)[0], 1000)["mean_active"]
        return max(abs(change) / noise for change, noise in changes)

    assert significance(series) < 3
    series[:500] += 500
    assert significance(series) > 6


@pytest.mark.parametrize("forgotten", [0.0, 0.67])
def test_the_echo_of_a_remembered_average(forgotten):
    rng, length, start = np.random.default_rng(3), 1200, 300
    gain = 1 - (1 - 0.25) ** 1.35
    sums = np.zeros((length + 1, 4000))
    for now in range(length):
        first = int(forgotten * now)
        remembered = (sums[now] - sums[first]) / max(now - first, 1)
        sums[now + 1] = sums[now] + rng.normal(size=4000) + gain * remembered
    measured = Fluctuation(length - start, 1, 48, 0.25, 0, mean_tau=0.25, correlation=1, response=1)
    scatter = np.var(sums[length] - sums[start]) / (length - start)
    assert HistoryMemory(start, forgotten).factor(measured, 48) == pytest.approx(scatter, rel=0.07)


def test_sqs_errors_include_the_store_which_blocks_miss():
    runs = [
        CASES["sis"].simulate("sqs", seed=seed, t_relax=3e4, t_avg=4e4).summary
        for seed in range(80)
    ]
    values, errors, factors = np.array(
        [
            [run[name] for name in ("mean_active", "mean_active_err", "memory_factor")]
            for run in runs
        ]
    ).T
    assert 0.75 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3
    assert factors.mean() > 2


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
        chi = estimate(blocks, 1, histogram, NoMemory())["chi"]
        misses.append((chi.value - exact) / chi.error)
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.2
