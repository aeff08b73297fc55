"""The choice of rates, played against synthetic curves."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from qscli.analysis.peaks import choose, find_peaks
from qscli.config.resolve import resolve
from qscli.storage.network_loading import load_network
from qscli.studies.scales import Scales
from qscli.studies.search import Guess, Search
from qscli.studies.search_effort import SCANNING
from qscli.studies.sweep import over_samples, peak_rows
from qscli.types.results import Point

SCALES = Scales(onset=0.056, bulk=0.24, chain=3.0, sites=10**5, reached=np.True_)
SMALL = replace(SCALES, bulk=0.12, sites=100)


def hub_and_bulk(rate):
    hub = 4 * np.exp(-(np.log(rate / 0.098) ** 2) / 0.1)
    return 1 + hub + 0.4 / np.hypot(rate - 0.345, 0.002)


def play(search, chi=hub_and_bulk, seed=0):
    """The effort of each rate asked for. The bulk is dormant below 0.345."""
    rng, efforts, points = np.random.default_rng(seed), {}, None
    steps, network = search.steps(), SimpleNamespace(degree=np.ones(10))
    while True:
        try:
            batch = steps.send(points)
        except StopIteration:
            return efforts
        assert not set(batch) & set(efforts)
        efforts |= batch
        points = []
        for rate, effort in batch.items():
            value, error = chi(rate), effort.precision
            summary = {"lambda": rate, "chi": value * np.exp(error * rng.normal())}
            summary |= {"chi_err": value * error, "events": 5000 * value / error**2}
            summary |= {"mean_active": 1.0, "t_avg": 1e4, "mu": 1.0}
            activity = np.array([1.0] + [float(rate > 0.345)] * 9)
            points.append(Point(summary, {"activity_time": activity}, network))


@pytest.mark.parametrize("seed", range(2))
def test_both_peaks_are_resolved_without_entering_the_active_phase(seed):
    search = Search(SCALES)
    efforts = play(search, seed=seed)
    hub, bulk = find_peaks(search.curve)
    assert hub.resolved and bulk.resolved
    assert hub.rate == pytest.approx(0.099, abs=0.003)
    assert bulk.rate == pytest.approx(0.345, abs=0.0006)
    assert max(efforts) < 0.62 and len(efforts) < 45
    precise = np.array([rate for rate, effort in efforts.items() if effort.precision < 0.02])
    assert np.all((abs(precise - 0.1) < 0.04) | (abs(precise - 0.345) < 0.005))


def test_the_first_peak_does_not_pay_for_the_second_and_a_guess_saves_more():
    blind, guided = Search(SCALES, "first"), Search(SCALES, "first", Guess(0.1, 0.02))
    asked = [play(search) for search in (blind, guided)]
    assert max(asked[0]) < 0.2 and len(asked[1]) < len(asked[0])
    for search in (blind, guided):
        assert choose(find_peaks(search.curve), "first").rate == pytest.approx(0.099, abs=0.003)


@pytest.mark.parametrize(
    ("goal", "guess", "rate"),
    [("last", 0.33, 0.345), ("last", 0.38, 0.345), ("last", 0.1, 0.345), ("first", 0.14, 0.099)]
    + [("first", 0.345, 0.099)],
)
def test_a_wrong_guess_still_leads_to_the_peak(goal, guess, rate):
    search = Search(SCALES, goal, Guess(guess, 0.01 * guess))
    play(search)
    assert choose(find_peaks(search.curve), goal).rate == pytest.approx(rate, rel=0.03)


def test_slow_points_on_a_small_network_do_not_coarsen_their_neighbours():
    efforts = play(Search(replace(SCALES, sites=4000)), seed=1)
    coarsest = max(effort.precision for effort in efforts.values() if effort.max_events < 1e9)
    assert coarsest == pytest.approx((3 * 4000 / SCANNING.events) ** 0.5, rel=0.02)


def switching(rate, stuck=False):
    """Beside 30 sites with a peak at 0.1, 70 more switch on within 1% of 0.19."""
    on = 0.5 if stuck else 1 / (1 + np.exp(np.clip((0.19 - rate) / 0.001, -50, 50)))
    mean = 30 + 70 * on
    chi = 1 + 4 * np.exp(-(np.log(rate / 0.1) ** 2) / 0.1) + 70**2 * on * (1 - on) / mean
    summary = {"lambda": rate, "mu": 1.0, "mean_active": mean, "chi": chi, "chi_err": 0.03 * chi}
    summary |= {"events": 1e7, "t_avg": 1e5, "converged": not stuck, "chains": 4}
    summary |= {"autocorrelation_time": 1e4}
    summary |= {"r_hat": 1.7 if stuck else 1.0, "slow_time": 1e5 if stuck else 1.0}
    arrays = {"activity_time": 1e5 * np.array([30, 70 * on])}
    arrays |= {"slow_states/size": np.array([70.0]), "slow_states/duration": np.array([1e4])}
    return Point(summary, arrays, SimpleNamespace(degree=np.ones(2)))


def searched(point_at, scales=SMALL):
    search, points = Search(scales), None
    steps = search.steps()
    with suppress(StopIteration):
        while True:
            points = [point_at(*asked) for asked in steps.send(points).items()]
    return peak_rows(list(search.points.values()))


def test_a_peak_that_no_rung_shows_is_found_by_the_jump():
    assert max(switching(rate)["chi"] for rate in (0.177, 0.21)) < 1.2
    _, narrow = searched(lambda rate, _: switching(rate))
    assert narrow["resolved"] and narrow["lambda"] == pytest.approx(0.1895, abs=0.001)
    assert narrow["chi"] == pytest.approx(21.4, rel=0.1)


def test_chains_in_different_states_make_a_range_and_no_peak():
    _, unresolved = searched(lambda rate, _: switching(rate, stuck=0.185 < rate < 0.2))
    assert not unresolved["resolved"] and unresolved["chi"] is None
    assert 0.175 < unresolved["lambda_min"] < 0.19 < unresolved["lambda_max"] < 0.211


def test_a_point_that_is_stuck_only_because_it_is_short_gets_a_longer_one_beside_it():
    def point_at(rate, effort):
        short = effort.if_slow == SCANNING.if_slow
        return switching(rate, stuck=short and 0.185 < rate < 0.2)

    assert searched(point_at)[1]["chi"] == pytest.approx(21.4, rel=0.25)


def test_the_range_widens_below_the_onset():
    search = Search(replace(SCALES, onset=0.14))
    play(search)
    assert [peak.summit.edge for peak in find_peaks(search.curve)] == [None, None]


def test_a_curve_that_never_falls_ends_at_an_edge():
    search = Search(SCALES)
    play(search, lambda rate: rate)
    assert [peak.summit.edge for peak in find_peaks(search.curve)] == ["upper"]


@pytest.mark.parametrize(
    ("layers", "options", "onset", "bulk"),
    [
        (["lattice:n=100,dim=2"], {"mu": 2}, 0.5, 0.5),
        (["star:n=101"], {}, 0.1, 2 / 101),
        (["star:n=101"], {"model": "cp", "mu": 3}, 3, 3),
        (["complete:n=11", "lattice:n=11,dim=1"], {"eta_ratio": 2}, 1 / 12, 0.5),
        (["complete:n=11", "lattice:n=11,dim=1"], {"eta": 0.5}, 0.05, 0.5),
    ],
)
def test_scales_follow_the_model(layers, options, onset, bulk):
    scales = Scales.of(load_network(layers), resolve("sweep", {"network": layers, **options}))
    assert (scales.onset, scales.bulk) == pytest.approx((onset, bulk), rel=1e-3)


def test_samples_are_averaged_peak_by_peak():
    def row(sample, rate):
        values = {"lambda": rate, "chi": 5.0, "rho": 0.1, "lifespan": None}
        errors = {f"{name}_err": value and 1e-6 for name, value in values.items()}
        return {"method": "rat", "sample": sample, "edge": None, "resolved": True} | values | errors

    hub, bulk = over_samples([row(0, 0.34), row(1, 0.1), row(1, 0.36)])
    assert (hub["lambda"], hub["samples"], hub["lifespan"]) == (0.1, 1, None)
    assert (bulk["lambda"], bulk["lambda_err"], bulk["samples"]) == pytest.approx((0.35, 0.01, 2))


def sprawling(rate, effort, rng):
    """A region of 100 switches on at 0.394, as slowly as a point lasts. A second peak stands only
    a fifth above the valley behind it, where the points have rarely seen that region off."""
    odds = np.exp(np.clip((rate - 0.394) / 0.0035, -50, 50))
    rare, usual = min(odds, 1 / odds) / (1 + min(odds, 1 / odds)), float(odds > 1)
    duration = 5e4 * np.exp(-abs(rate - 0.397) / (0.03 if usual else 0.007))
    fast = 1 + 2.2 * np.exp(-(np.log(rate / 0.222) ** 2) / 0.12)
    fast += usual * (1.9 / rate**1.3 + 2.3 * np.exp(-(((rate - 0.43) / 0.019) ** 2)))
    rest, slow = 90 * rate + 4000 * max(rate - 0.41, 0), duration > 100
    events = 0.6 * effort.if_slow.max_events if slow else 1e7
    time = events / 2 / (rest + 100 * usual)
    episodes = rng.exponential(duration, rng.poisson(min(time * rare * (1 - rare) / duration, 1e3)))
    share = min(episodes.sum() / time / (1 - rare), 0.7) if slow else 0.0
    on = abs(usual - share)
    mean = rest + 100 * on
    switches = 100**2 * share * (1 - share) / mean
    noise = np.hypot(0.01 * fast, switches * np.sqrt(2 / max(len(episodes), 2)) * (1 - share))
    error = np.hypot(noise, slow * 100**2 / mean * min(4 * duration / time, 0.5))
    chi = fast * np.exp(0.01 * rng.normal()) + switches
    summary = {"lambda": rate, "mu": 1.0, "mean_active": mean, "chi": chi, "chi_err": error}
    summary |= {"chi_noise": noise, "events": events, "t_avg": time, "chains": 4}
    summary["r_hat"] = 1 + switches / chi * duration / time * rng.exponential(10)
    summary |= {"converged": not slow or error < effort.if_slow.coarsest * chi}
    summary |= {"autocorrelation_time": 50 + duration * switches / chi, "slow_time": duration}
    arrays = {"activity_time": time * np.array([rest, 100 * on])}
    arrays |= {"slow_states/size": np.array([100.0]), "slow_states/duration": np.array([duration])}
    away = np.arange(96) < np.ceil(96 * share)
    shift = 100.0 * away * (1 - 2 * usual)
    scatter = rng.normal(1, 0.1, 96)
    square = shift**2 + (chi - switches) * (rest + 100 * usual) * scatter / scatter.mean()
    blocks = {"time": np.ones(96), "sum_dn": shift, "sum_dn2": square, "time_at_one": 0 * shift}
    arrays |= {f"blocks/{name}": column for name, column in blocks.items()}
    arrays["blocks/origin"] = [rest + 100 * usual]
    return Point(summary, arrays, SimpleNamespace(degree=np.ones(2)))


@pytest.mark.parametrize("seed", range(8))
def test_a_low_peak_is_found_on_the_flank_of_a_slow_one(seed):
    scales = replace(SCALES, onset=0.134, bulk=0.26, sites=5000)
    peaks = searched(partial(sprawling, rng=np.random.default_rng(seed)), scales)
    assert [peak["lambda"] for peak in peaks] == pytest.approx([0.222, 0.394, 0.428], rel=0.02)
    assert peaks[2]["chi_err"] > 0.03 * peaks[2]["chi"]


def test_a_faint_maximum_of_a_rough_scan_is_followed_up():
    """As on a large power law with an outlier, the second peak is 40% above its valley. The scan
    has 12%, which never proves it and about every other time hints at it."""
    rates = [0.02, 0.03, 0.042, 0.06, 0.075, 0.092, 0.11, 0.128, 0.15, 0.21, 0.5]
    heights = np.log([12, 23, 27, 21, 18, 12.5, 16, 17.5, 13, 5, 1])
    later = []
    for seed in range(10):
        search = Search(replace(SCALES, onset=0.023, bulk=0.15, chain=0.2, sites=10**6))
        play(search, lambda rate: np.exp(np.interp(rate, rates, heights)), seed)
        later += [peak.rate for peak in find_peaks(search.curve)[1:]]
    assert len(later) >= 4 and later == pytest.approx([0.125] * len(later), rel=0.1)


def test_rough_points_that_stand_high_are_an_unresolved_peak():
    chi = {0.35: 1.3, 0.37: 1.3, 0.387: 22, 0.395: 32, 0.403: 7, 0.42: 8.5, 0.44: 9, 0.46: 6}
    points = [switching(0.3) for _ in chi]
    for point, (rate, value) in zip(points, chi.items(), strict=True):
        high = value > 20
        point.summary.update({"lambda": rate, "chi": value, "converged": not high})
        point.summary.update(chi_err=value * (0.35 if high else 0.01), r_hat=1.2 if high else 1)
        point.summary.update(autocorrelation_time=2e4 if high else 50, t_avg=5e5)
    hidden = peak_rows(points)[0]
    assert (hidden["chi"], hidden["lambda_min"], hidden["lambda_max"]) == (None, 0.37, 0.403)


@pytest.mark.parametrize(("allowance", "resolved"), [(0.5, True), (100, False)])
def test_a_peak_is_unresolved_beside_a_point_that_may_be_far_higher(allowance, resolved):
    chi = {0.28: 2.0, 0.29: 3.0, 0.3: 3.4, 0.31: 3.0, 0.32: 2.0, 0.33: 1.5}
    points = [switching(rate) for rate in chi]
    for point, value in zip(points, chi.values(), strict=True):
        point.summary.update(chi=value, chi_err=0.02 * value, chi_noise=0.02 * value)
        del point.arrays["slow_states/size"]
    points[1].summary["chi_err"] = allowance * 3.0
    (peak,) = peak_rows(points)
    assert (peak["resolved"], peak["lambda_min"]) == (resolved, None if resolved else 0.29)


def test_the_dormancy_of_a_whole_epidemic_is_no_switch_of_its_growth():
    points = [switching(rate) for rate in (0.16, 0.175, 0.2, 0.22)]
    assert [row["lambda_min"] for row in peak_rows(points) if not row["edge"]] == [0.175]
    for point in points:
        point.arrays["slow_states/size"] = np.array([point["mean_active"]])
    assert not [row for row in peak_rows(points) if not row["edge"]]
    points[1].summary["lifespan"] = 2.0  # unless it does lie low before
    assert [row["lambda_min"] for row in peak_rows(points) if not row["edge"]] == [0.175]


def test_a_slow_region_that_is_on_throughout_is_no_switch_of_the_growth_round_it():
    points = [switching(rate) for rate in (0.16, 0.175, 0.2, 0.22)]
    for site, hidden in ((1, [0.175]), (0, [])):
        for point in points:
            point.arrays["slow_states/site"] = np.array([site])
        assert [row["lambda_min"] for row in peak_rows(points) if not row["edge"]] == hidden


def test_a_low_maximum_beside_a_switch_does_not_hide_its_peak():
    chi = {0.16: 1.0, 0.175: 1.0, 0.2: 3.0, 0.21: 3.4, 0.22: 3.0, 0.24: 2.0, 0.26: 1.5}
    points = [switching(rate) for rate in chi]
    for point, value in zip(points, chi.values(), strict=True):
        point.summary.update(chi=value, chi_err=0.02 * value)
    hidden, low = peak_rows(points)
    assert (hidden["chi"], hidden["lambda_min"], hidden["lambda_max"]) == (None, 0.175, 0.2)
    assert low["resolved"] and low["lambda"] == pytest.approx(0.21, abs=0.005)

    for point in points[2:4]:  # the maximum now lies within the range of the switch
        point.summary.update(chi_err=point["chi"], chi_noise=0.02 * point["chi"], converged=False)
        del point.arrays["slow_states/size"]
    assert [(row["chi"] is None, row["resolved"]) for row in peak_rows(points)] == [
        (True, False),
        (False, False),
    ]
