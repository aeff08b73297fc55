"""Points whose activity switches far more slowly than any one short chain would show."""

import re

import numpy as np
import pytest

from qscli.analysis.extinction import greatest_rate
from qscli.simulation.extinction_probe import extinction_record, extinguish
from qscli.simulation.site_order import site_order_of
from qscli.storage.network_loading import load_network
from qscli.types.orders import Extinguish
from qscli.types.point_spec import PointSpec
from tests.birth_death import exact
from tests.modular import clique, exact_two_cliques, two_cliques
from tests.tiny import finish, in_pieces, misses, network_from, network_of, numbers, simulate

CLIQUES = network_of(50, two_cliques())


@pytest.mark.long
def test_errors_cover_the_exact_values_on_both_flanks_and_at_the_top():
    """Without the small clique's switches, chi would be between 0.3 and 0.5 at all three."""
    found = []
    for rate, method in ((0.15, "rat"), (0.175, "sqs"), (0.2, "rbc")):
        right = exact_two_cliques(rate)
        runs = [simulate(CLIQUES, rate, seed, method=method, precision=0.1) for seed in range(2)]
        summaries = [run.summary for run in runs]
        assert all(summary["converged"] and summary["slow_time"] > 100 for summary in summaries)
        found += [misses(summaries, name, right[name]) for name in right]
    assert np.abs(found).max() < 3.5 and 0.5 < np.sqrt(np.mean(np.square(found))) < 1.6


def test_the_probes_of_a_slow_region_have_checkpoints():
    spec = PointSpec(0.2, 1, method="rbc", precision=0.05, max_events=6 * 10**6)
    result = finish(CLIQUES, spec)
    assert "a region of" in result.warnings[0]
    np.testing.assert_equal(numbers(in_pieces(CLIQUES, spec, 5)), numbers(result))


def test_a_region_that_only_its_own_sites_can_light_is_not_taken_to_stay():
    """The first clique feeds the second, and dies out for good after some 10^8 time units."""
    matrix = np.zeros((63, 63))
    matrix[:23, :23] = matrix[23:, 23:] = matrix[0, 23] = 1
    network = network_from([matrix - np.eye(63)], directed=True)
    for seed in range(3):
        summary = simulate(network, 0.218, seed, precision=0.1, max_events=5 * 10**6).summary
        assert not summary["converged"] and summary["mean_active_err"] > 18 / 3


def test_the_events_that_a_warning_names_exceed_the_limit_that_it_asks_to_raise():
    limit = 2 * 10**6
    warning = simulate(CLIQUES, 0.11, precision=0.05, max_events=limit).warnings[-1]
    named = float(re.search(r"(\S+) events", warning)[1])
    assert "raise --max-events" in warning and named > limit
    assert simulate(CLIQUES, 0.11, precision=0.05, max_events=int(4 * named)).summary["converged"]


@pytest.mark.parametrize(
    "lengths", [{"max_events": 2 * 10**6}, {"t_relax": 100, "t_avg": 3000}], ids=str
)
def test_a_run_that_is_too_short_names_the_region_and_covers_the_truth(lengths):
    network, right = network_of(53, two_cliques(between=6)), 0.2
    result = simulate(network, right, **lengths)
    summary = result.summary
    assert not summary["converged"]
    size, *named = re.search(
        r"region of (\d+) sites round (\d+), (\d+), (\d+)", result.warnings[-1]
    ).groups()
    sides = {int(label) > 30 for label in named}
    assert len(sides) == 1 and 19 <= int(size) <= 31
    assert re.search(r"(about|over) \S+ time units", result.warnings[-1])
    # The truth lies between the states with the small clique off and on, 13 sites apart.
    assert summary["mean_active_err"] > 13 / 3 and summary["chi_err"] > 13**2 / 4 / 36 / 3


def test_a_region_that_ignites_slowly_and_then_stays_ends_promptly():
    summary = simulate(CLIQUES, 0.45, precision=0.02).summary
    assert summary["converged"] and summary["steps"] < 2 * 10**7
    assert abs(summary["chi"] - exact_two_cliques(0.45)["chi"]) < 3 * summary["chi_err"]


@pytest.mark.parametrize("seed", range(3))
def test_the_power_grid_is_not_taken_for_steady_just_above_its_tallest_peak(shared, seed):
    """A region of 110 infected sites is off now and then, which raises chi from 7 to 12."""
    network = load_network([shared / "networks" / "paper" / "PowerGrid.gml"])
    summary = simulate(network, 0.4067, seed, precision=0.05, max_events=2 * 10**7).summary
    assert not summary["converged"] and summary["slow_time"] > 1000
    assert abs(summary["chi"] - 12) < 3 * summary["chi_err"]


@pytest.mark.long
@pytest.mark.parametrize(("seed", "method"), [(3, "rat"), (10, "rat"), (7420712727863740, "rbc")])
def test_a_few_trials_do_not_clear_a_layer_at_its_threshold(seed, method):
    """These seeds begin without a burst of the second layer, so that chi looks like 3.9."""
    layers = load_network([f"ucm:n=1e4,gamma={gamma}" for gamma in (2.3, 2.6, 2.9)], seed=1)
    options = {"precision": 0.035, "max_events": 10**8, "interlayer_rate": 0.002 * 0.076}
    summary = simulate(layers, 0.076, seed, method=method, **options).summary
    assert abs(summary["chi"] - 4.97) < 3 * summary["chi_err"]


def test_a_slow_region_is_stored_with_its_busiest_site():
    layers = network_of(60, clique(range(40)), clique(range(34, 60)))
    arrays = simulate(layers, 0.105, interlayer_rate=2e-5, steps=10**6).arrays
    layer, vertex = np.unravel_index(arrays["slow_states/site"], arrays["activity_time"].shape)
    assert 1 in layer and (layers.labels[vertex[layer == 1]] >= 34).all()


def test_slow_spreading_is_not_taken_for_switching():
    summary = simulate(load_network(["lattice:n=1000,dim=1"]), 3.0, precision=0.05).summary
    assert summary["converged"] and summary["steps"] < 2 * 10**7


def test_regions_that_never_meet_do_not_pass_for_converged(monkeypatch):
    """The small clique will die out for good, but only after some 10^9 time units."""
    monkeypatch.setattr("qscli.studies.event_planner.SLOW_STEPS", 10**7)
    monkeypatch.setattr("qscli.studies.event_planner.DEEP_STEPS", 10**7)
    monkeypatch.setattr("qscli.studies.event_jobs.DEFAULT_MAX_EVENTS", 10**8)
    result = simulate(
        network_of(47, clique(range(28)) + clique(range(28, 47))), 0.45, precision=0.1
    )
    assert not result.summary["converged"] and "a region of" in result.warnings[-1]
    assert result.summary["mean_active_err"] > 14 / 3


@pytest.mark.parametrize(("size", "rate"), [(20, 0.2), (30, 0.12), (30, 0.2)])
def test_the_bound_on_a_rare_extinction_holds_and_is_not_idle(size, rate):
    sites = site_order_of(load_network([f"complete:n={size}"]))
    order = Extinguish(np.arange(size, dtype=np.uint32), 5 * 10**5, True)
    bounds = [
        greatest_rate(extinction_record(extinguish(sites, PointSpec(rate, seed), order)), 1.0)
        for seed in range(3)
    ]
    right = 1 / exact(size, rate)["lifespan"]
    assert right < min(bounds) and max(bounds) < 1000 * right
