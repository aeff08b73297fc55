"""Fits to synthetic scaling data whose laws are known."""

import numpy as np
import pytest

from qscli.analysis import fits
from qscli.errors import InputError

SIZES = np.array([1e3, 4e3, 1.6e4, 6.4e4, 2.56e5])


def noisy(values, noise, rng):
    return values * (1 + noise * rng.normal(size=len(values))), noise * values


def test_power_law_errors_and_goodness_are_calibrated():
    rng = np.random.default_rng(1)
    found = [fits.fit_power_law(SIZES, *noisy(3 * SIZES**-0.27, 0.02, rng)) for _ in range(300)]
    assert 0.75 < np.std([(fit.exponent + 0.27) / fit.exponent_err for fit in found]) < 1.1
    assert np.mean([fit.amplitude for fit in found]) == pytest.approx(3, rel=0.01)
    assert np.mean([fit.p_value < 0.2 for fit in found]) == pytest.approx(0.2, abs=0.06)


def test_a_finite_threshold_is_recognised_with_calibrated_errors():
    rng = np.random.default_rng(2)
    pulls = []
    for _ in range(30):
        fit, _ = fits.fit_threshold(SIZES, *noisy(0.345 + 1.2 * SIZES**-0.5, 0.001, rng))
        assert fit.form == fits.FINITE_THRESHOLD
        pulls.append(
            [(fit.exponent + 0.5) / fit.exponent_err, (fit.lambda_c - 0.345) / fit.lambda_c_err]
        )
    spread = np.sqrt(np.mean(np.square(pulls), axis=0))
    assert spread.min() > 0.6 and spread.max() < 1.3


def test_three_exact_sizes_fix_a_finite_threshold():
    values = 1 + 2 * SIZES[:3] ** -0.437
    fit, _ = fits.fit_threshold(SIZES[:3], values, 1e-6 * values)
    assert (fit.lambda_c, fit.amplitude, fit.exponent) == pytest.approx((1, 2, -0.437), rel=1e-3)
    assert fit.p_value is None


@pytest.mark.parametrize("correction", [0, 20])
def test_a_vanishing_threshold_stays_a_power_law(correction):
    values = SIZES**-0.25 * (1 + correction * SIZES**-0.5)
    fit, _ = fits.fit_threshold(SIZES, *noisy(values, 0.002, np.random.default_rng(3)))
    assert fit.form == fits.POWER_LAW
    assert (fit.p_value < 1e-3) == bool(correction)


def test_local_slopes_show_curvature():
    slopes, errors = fits.local_slopes(
        np.array([1.0, 10, 100]), np.array([1.0, 100, 1000]), np.array([0.03, 4, 0])
    )
    assert slopes == pytest.approx([2, 1])
    assert errors * np.log(10) == pytest.approx([0.05, 0.04])


def test_scatter_between_samples_enters_the_exponent():
    rng = np.random.default_rng(4)
    pulls = []
    for _ in range(300):
        groups = [(noisy(np.full(3, n**-0.3), 0.05, rng)[0], [1e-4 * n**-0.3] * 3) for n in SIZES]
        fit = fits.fit_power_law(SIZES, *fits.sample_means(groups))
        pulls.append((fit.exponent + 0.3) / fit.exponent_err)
    assert 0.75 < np.std(pulls) < 1.2


def test_samples_that_agree_keep_their_errors_of_measurement():
    assert fits.sample_mean([2.0] * 4, [0.1] * 4) == pytest.approx((2, 0.05))
    assert fits.sample_mean([1.0, 3.0], [0.01, 0.01]) == pytest.approx((2, 1))


def test_too_few_sizes():
    with pytest.raises(InputError, match=r"--sizes: .* at least 3 .* are 2 \(10, 20\)"):
        fits.require_sizes([10, 20, 20], "--sizes")
