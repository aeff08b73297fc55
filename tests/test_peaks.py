"""Peaks of synthetic curves whose maxima are known."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from qscli.analysis.curve import Curve
from qscli.analysis.peaks import find_peaks
from qscli.analysis.summits import find_summits


def sharp(rate):
    """A skewed peak with the slow tails of a phase transition."""
    distance = (rate - 0.345) / 0.004
    return 60 / np.sqrt(1 + distance**2 * (1 + 0.5 * np.tanh(distance / 2)))


def broad(rate):
    return 2 + np.exp(-(np.log(rate / 0.1) ** 2) / 0.08)


def measured(shape, rates, noise, rng, stated=1.0, **more):
    points = []
    for rate in rates:
        point = {"lambda": float(rate), **more}
        for name, value in (
            ("chi", shape(rate)),
            ("rho", rate**3),
            ("lifespan", np.exp(20 * rate)),
        ):
            point[name] = value * np.exp(noise * rng.normal())
            point[f"{name}_err"] = stated and stated * noise * point[name]
        points.append(point)
    return points


def test_a_low_broad_peak_and_a_sharp_one_on_an_uneven_grid():
    rates = np.concatenate([np.geomspace(0.04, 0.6, 25), np.linspace(0.338, 0.352, 8)])
    points = measured(lambda x: broad(x) + sharp(x), rates, 0.01, np.random.default_rng(1))
    low, high = find_peaks(Curve.of(points))
    assert low.values["lambda"] == pytest.approx(0.1023, abs=2.5 * low.values["lambda_err"])
    assert high.values["lambda"] == pytest.approx(0.345, abs=0.0005)
    assert high.values["chi"] == pytest.approx(62, rel=0.04)
    assert high.resolved and not low.summit.edge and not high.summit.edge


@pytest.mark.parametrize(
    ("shape", "step", "noise"),
    [(sharp, 0.0015, 0.02), (sharp, 0.002, 0.003), (sharp, 0.006, 0.02), (broad, 0.008, 0.02)],
)
def test_errors_match_the_distance_from_the_truth(shape, step, noise):
    rng = np.random.default_rng(2)
    rate = minimize_scalar(lambda x: -shape(x), bounds=(0.05, 0.4), options={"xatol": 1e-9}).x
    truth = {"lambda": rate, "chi": shape(rate), "rho": rate**3, "lifespan": np.exp(20 * rate)}
    pulls = []
    for _ in range(30):
        rates = rate + step * (np.arange(-8, 9) + rng.uniform(-0.5, 0.5))
        (peak,) = find_peaks(Curve.of(measured(shape, rates, noise, rng)))
        pulls.append([(peak.values[k] - v) / peak.values[f"{k}_err"] for k, v in truth.items()])
    spread = np.sqrt(np.mean(np.square(pulls), axis=0))
    assert spread.max() < 1.6
    assert spread[0] > 0.4


def test_a_peak_between_distant_points_is_unresolved_and_bracketed():
    points = measured(sharp, np.arange(0.2, 0.5, 0.04), 0.001, np.random.default_rng(3))
    (peak,) = find_peaks(Curve.of(points))
    assert not peak.resolved
    assert abs(peak.values["lambda"] - 0.345) < 2 * peak.values["lambda_err"] < 0.04


@pytest.mark.parametrize(
    ("count", "stated", "converged"),
    [(5, 1, True), (30, 1, True), (500, 1, True), (200, None, True), (30, None, True)]
    + [(200, 0.3, True), (30, 0.4, False)],
)
def test_noise_is_no_peak(count, stated, converged):
    rng = np.random.default_rng(4)
    for _ in range(40 if count < 100 else 8):
        rates = np.linspace(0.1, 0.2, count)
        points = measured(lambda x: 3.0, rates, 0.05, rng, stated, converged=converged)
        assert find_summits(Curve.of(points)) == []


def test_a_peak_within_single_errors_shows_on_a_fine_grid():
    points = measured(broad, np.geomspace(0.03, 0.3, 300), 0.12, np.random.default_rng(5))
    (peak,) = find_peaks(Curve.of(points))
    assert peak.values["lambda"] == pytest.approx(0.1, abs=3 * peak.values["lambda_err"])


def test_a_lone_unconverged_point_makes_neither_peak_nor_valley():
    for factor in (3, 1 / 3):
        points = measured(np.exp, np.linspace(0.1, 1, 9), 0.01, np.random.default_rng(6))
        points[4] |= {"chi": factor * points[4]["chi"], "converged": False}
        assert [summit.edge for summit in find_summits(Curve.of(points))] == ["upper"]


@pytest.mark.parametrize(("start", "stop", "edge"), [(0.2, 0.33, "upper"), (0.5, 0.36, "lower")])
def test_a_maximum_at_the_edge_is_flagged(start, stop, edge):
    points = measured(sharp, np.linspace(start, stop, 6), 0.01, np.random.default_rng(7))
    (peak,) = find_peaks(Curve.of(points))
    assert (peak.summit.edge, peak.values["lambda"], peak.values["lambda_err"]) == (
        edge,
        stop,
        None,
    )


def test_unmeasured_values_are_left_out():
    points = measured(sharp, np.linspace(0.335, 0.355, 11), 0.01, np.random.default_rng(8))
    points = [point | {"lifespan": None, "lifespan_err": None} for point in points]
    points += [{"lambda": 0.0, "chi": 0.0, "chi_err": 0.0}, {"lambda": 0.4, "chi": None}]
    (peak,) = find_peaks(Curve.of(points))
    assert peak.values["lifespan"] is None
    assert peak.values["rho"] == pytest.approx(0.345**3, rel=0.03)
    assert find_peaks(Curve.of(points[:1])) == find_peaks(Curve.of([])) == []


def test_a_stray_point_beside_a_peak_does_not_lift_it_out_of_sight():
    values = {1.9: 9.1, 2.2: 21.6, 2.6: 113, 2.8: 0.03, 3.0: 252, 3.2: 180, 3.5: 19, 4.1: 11}
    points = measured(values.get, values, 0.05, np.random.default_rng(1))
    heights = [peak.chi for peak in find_peaks(Curve.of(points))]
    assert heights and max(heights) < 3 * 252
