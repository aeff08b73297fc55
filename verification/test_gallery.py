"""The studies of the gallery give what it says."""

import shutil

import numpy as np
import pytest

import qscli
from tests.manual import ROOT, example, shell


def study(code, folder):
    shell(code, folder)
    (output,) = folder.glob("*.h5")
    assert output.with_suffix(".png").stat().st_size
    return qscli.load(output)


def test_the_threshold_of_sirs_lies_between_those_of_sis_and_sir(tmp_path):
    rates = [peak["lambda"] for peak in study(example("sirs"), tmp_path).peaks]
    assert len(rates) == 7 and rates == sorted(rates, reverse=True)
    assert (rates[-1], rates[0]) == pytest.approx((1 / 5, 1 / 4), rel=0.05)


def test_immunization_raises_the_threshold(shared, tmp_path):
    shutil.copy(shared / "networks/formats/out.sociopatterns-infectious", tmp_path)
    peaks = study(example("immunize"), tmp_path).peaks
    rates = [max(own["lambda"] for own in peaks if own["immunize"] == share) for share in (0, 0.4)]
    assert rates[0] == pytest.approx(0.062, rel=0.03) and rates[1] > 1.7 * rates[0]


def test_the_bistable_range_widens_with_the_rate_of_the_groups(tmp_path):
    ranges = study(example("groups"), tmp_path).bistable
    widths = [own["lambda_high"] - own["lambda_low"] for own in ranges]
    assert len(widths) == 4 and widths == sorted(widths)
    assert all(own["lambda_high"] < 1 / 19 for own in ranges)


def test_the_peak_of_scale_free_networks_follows_pqmf(tmp_path):
    scaling = study(example("scale_free"), tmp_path).tables["scaling"]
    options = {"sizes": [row["size"] for row in scaling], "samples": 3, "theory": "pqmf", "seed": 1}
    predicted = [row["pqmf"] for row in qscli.theory("ucm:gamma=2.3", **options).thresholds]
    ratios = [row["lambda"] for row in scaling] / np.reshape(predicted, (-1, 3)).mean(axis=1)
    assert np.all((ratios > 1) & (ratios < 1.15)) and ratios[-1] < ratios[0]


def test_one_strain_lowers_the_threshold_of_the_other(tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    first, second = (peak["lambda"] for peak in study(example("strains"), tmp_path).peaks)
    assert first == pytest.approx(0.21, rel=0.03) and first / 0.6 / 1.5 < second < 0.9 * first / 0.6


def test_the_lifespan_of_a_star(tmp_path):
    points = {point["lambda"]: point for point in study(example("star"), tmp_path)}
    for rate, exact in ((0.3, 13_641), (0.4, 5.2e6)):
        assert points[rate]["lifespan"] == pytest.approx(
            exact, abs=4 * points[rate]["lifespan_err"]
        )
    assert points[0.8]["lifespan"] > 1e18 and all(point["converged"] for point in points.values())


def test_a_plateau_of_a_small_network_is_no_resolved_peak():
    found = qscli.sweep("rrn:n=3000,degree=6", model="sirs", alpha=0.05, seed=1)
    print(found.peaks)
    assert all(own["lambda"] < 0.35 for own in found.peaks if own["resolved"])
