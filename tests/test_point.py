"""A point's lengths, limits, verdicts and checkpoints."""

import numpy as np
import pytest

from qscli.errors import InputError
from qscli.simulation import methods
from qscli.simulation.slices import run_slice
from qscli.storage.network_loading import load_network
from qscli.storage.scratch import Scratch
from qscli.studies.engine_choice import EngineRun
from qscli.types.point_spec import METHODS, PointSpec
from tests.birth_death import exact
from tests.modular import clique
from tests.tiny import CASES, finish, in_pieces, network_of, numbers, simulate

KITE = CASES["sis"]


LENGTHS = [{}, {"t_relax": 50, "t_avg": 2000}, {"t_avg": 500}, {"steps": 30_000, "chains": 3}]
LENGTHS += [{"max_events": 70_001}, {"t_relax": 50}]


@pytest.mark.parametrize(
    ("method", "lengths"),
    [(method, lengths) for method in ("rat", "sqs", "rbc") for lengths in LENGTHS]
    + [("hub", {}), ("uniform", {})],
    ids=str,
)
def test_any_chunks_and_checkpoints_give_the_same_result(method, lengths):
    network = load_network(["ucm:n=300,gamma=2.5"])
    spec = PointSpec(0.12, 4, method=method, precision=0.1, n_conf=10, **lengths)
    np.testing.assert_equal(numbers(in_pieces(network, spec, 5)), numbers(finish(network, spec)))


def test_lengths_are_totals_but_for_the_relaxation():
    by_time = KITE.simulate("rat", t_relax=12.5, t_avg=1000, chains=3)
    assert [by_time.summary[name] for name in ("chains", "t_relax", "t_avg")] == [3, 12.5, 1000]
    times = np.bincount(by_time.arrays["blocks/chain"], by_time.arrays["blocks/time"])
    assert times == pytest.approx([1000 / 3] * 3)
    assert len({tuple(row) for row in by_time.arrays["blocks/n"].reshape(3, -1)}) == 3
    assert KITE.simulate("rat", steps=10_001, chains=3).summary["steps"] == 10_001
    assert KITE.simulate("rat", t_avg=1000).summary["chains"] == 1
    assert KITE.simulate("rat", precision=0.1, chains=1).summary["converged"]


@pytest.mark.parametrize("chains", [None, 3])
def test_steps_are_all_taken_after_an_automatic_relaxation(chains):
    """More of them than the pilot would have chosen."""
    assert KITE.simulate("rat", steps=20_000_000, chains=chains).summary["steps"] == 20_000_000


def test_the_options_name_every_method():
    assert tuple(methods.METHODS) == METHODS


def test_fixed_times_are_kept_exactly():
    result = KITE.simulate("rat", t_relax=12.5, t_avg=1000)
    assert (result.summary["t_relax"], result.summary["t_avg"]) == (12.5, 1000)
    assert result.arrays["blocks/time"].sum() == pytest.approx(1000, rel=1e-9)
    assert result.arrays["activity_time"].sum() == pytest.approx(
        1000 * result.summary["mean_active"]
    )


def test_steps_and_events_are_counted_as_defined():
    summary = KITE.simulate("uniform", t_relax=10, steps=400_000).summary
    assert summary["steps"] == 400_000
    # Each healing is matched by an infection, or else by a reactivation, which is no event.
    healings = 1.5 * summary["mean_active"] * summary["t_avg"]
    assert summary["events"] == pytest.approx(2 * healings - summary["absorptions"], rel=0.01)
    attempts = 1.1 * summary["t_avg"] * KITE.exact("uniform").activity @ [4, 2, 2, 1, 2, 2, 1]
    assert healings + attempts == pytest.approx(400_000, rel=0.02)
    assert summary["t_avg"] / summary["absorptions"] == pytest.approx(summary["lifespan"], rel=0.02)


def test_the_precision_is_met_and_not_much_exceeded():
    summary = KITE.simulate("sqs", precision=0.008).summary
    worst = max(summary[f"{name}_err"] / summary[name] for name in ("mean_active", "chi"))
    assert summary["converged"] and 0.002 < worst <= 0.008


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"max_events": 1}, "--max-events"),
        ({"max_events": 5000}, "--max-events"),
        ({"t_relax": 10, "t_avg": 1e9, "max_events": 10**6}, "--max-events"),
        ({"t_relax": 1e12, "max_wall": 0.05}, "--max-wall"),
        ({"t_relax": 10, "t_avg": 100}, "--t-avg"),
        ({"t_relax": 10, "steps": 3}, "--steps"),
    ],
)
def test_a_run_that_falls_short_says_what_to_raise(options, remedy):
    result = KITE.simulate("rat", **options)
    assert not result.summary["converged"]
    assert all(f"raise {remedy}" in warning for warning in result.warnings) and result.warnings
    assert result.summary["events"] <= options.get("max_events", np.inf)


def test_the_whole_history_is_seen_to_drift_where_the_window_has_settled():
    network = load_network(["ucm:n=20000,gamma=2.3"])
    full = simulate(network, 0.035, rat_history="full", t_relax=300, t_avg=10_000)
    window = simulate(network, 0.035, precision=0.02)
    assert "--t-relax" in full.warnings[0]
    assert window.summary["converged"]
    assert full.summary["mean_active"] > 1.3 * window.summary["mean_active"]
    times, n_a = full.arrays["n_a/time"], full.arrays["n_a/value"]
    assert np.allclose(np.diff(np.log10(times)), 0.1) and n_a[0] > 18_000 and n_a[-1] < 30


def test_chains_whose_stores_are_trapped_apart_do_not_pass_for_converged(monkeypatch):
    """Of two cliques the larger lives longer, but a small store often loses it."""
    monkeypatch.setattr("qscli.studies.event_planner.DEEP_STEPS", 5 * 10**6)
    network = network_of(60, clique(range(11)) + clique(range(11, 20)))
    result = simulate(network, 0.15, method="sqs", n_conf=3, precision=0.05)
    summary, right = result.summary, 11 * exact(11, 0.15)["rho"]
    assert "different states" in result.warnings[0] and "--n-conf" in result.warnings[0]
    assert (
        summary["chains"] == 16
        and 0 < right - summary["mean_active"] < 2 * summary["mean_active_err"]
    )


@pytest.mark.parametrize(("seed", "trapped"), [(0, False), (1, True)])
def test_a_store_that_has_lost_the_hub_is_reported(seed, trapped):
    network = network_of(10**5, clique(range(11)) + clique(range(11, 20)))
    store = {"method": "sqs", "n_conf": 3, "needs_events": True}  # as --n-conf sets it
    spec = PointSpec(0.15, seed, **store, precision=0.05, max_events=4 * 10**6)
    result = finish(network, spec)
    assert (result.arrays["activity_time"][0, network.labels < 11].sum() == 0) == trapped
    assert result.summary["converged"] != trapped
    assert any("SQS is trapped" in warning for warning in result.warnings) == trapped


@pytest.mark.parametrize("method", METHODS)
def test_without_infection_one_site_is_active(method):
    summary = simulate(
        load_network(["lattice:n=50,dim=1"]), 0.0, method=method, precision=0.05
    ).summary
    assert summary["converged"] and summary["chi"] < 1e-3
    assert (summary["mean_active"], summary["lifespan"]) == pytest.approx((1, 1), abs=1e-3)


def test_two_vertices():
    summary = simulate(network_of(2, [(0, 1)]), 3.0, method="rbc", precision=0.02).summary
    assert summary["mean_active"] == pytest.approx(1 + 3 / 5, rel=0.003)


def test_a_huge_hub_holds_its_leaves():
    result = simulate(load_network(["star:n=100001"]), 0.02, method="hub", t_relax=20, t_avg=1000)
    assert result.summary["mean_active"] == pytest.approx(1 + 1e5 * 0.02 / 1.02, rel=0.03)


def test_deep_in_the_active_phase_a_run_ends_by_itself(monkeypatch):
    monkeypatch.setattr("qscli.studies.event_planner.DEEP_STEPS", 10**7)
    result = simulate(load_network(["rrn:n=20000,degree=4"]), 1.0)
    assert result.summary["steps"] < 2 * 10**7 and result.summary["lifespan"] is None
    assert "deep in the active phase" in result.warnings[0]


def test_participation_is_free_of_counting_noise():
    """With two healings a site, squared counts would give well over 1.5 / N."""
    network = load_network(["complete:n=1000"])
    runs = [
        simulate(network, 0.0, seed, method="uniform", t_relax=50, t_avg=2000) for seed in range(20)
    ]
    assert np.mean([run.summary["ipr"] for run in runs]) == pytest.approx(1e-3, rel=0.03)


def test_localization_matches_the_exact_activity():
    case = CASES["multiplex"]
    result, activity = case.simulate("rbc", precision=0.02), case.exact("rbc").activity
    share = activity / activity.sum()
    assert abs(result.summary["ipr"] - (share**2).sum()) < 4 * result.summary["ipr_err"] < 1e-3
    miss = np.abs(result.arrays["layer_share"] - share.reshape(3, 3).sum(axis=1))
    assert miss.max() < 4 * result.arrays["layer_share_err"].max() < 0.005


@pytest.mark.parametrize("lost", ["chain-0/kernel/words", "chain-0/status", "plan"])
def test_a_damaged_checkpoint_is_bad_input(lost):
    spec = PointSpec(1.0, 1, t_relax=10, t_avg=1e9)
    run = EngineRun(KITE.network, spec)
    run.receive("chain-0", run_slice(KITE.network, run.job("chain-0"), lambda _: False, Scratch))
    with pytest.raises(InputError, match="damaged"):
        finish(KITE.network, spec, run.checkpoint().replacing({lost: None}))
