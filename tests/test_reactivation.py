"""Runs that would end before they have seen the epidemic both active and dormant."""

import numpy as np
import pytest

from qscli.simulation.slices import chain_of
from qscli.types.point_spec import PointSpec
from tests.dormant_star import STAR, exact_chi, run
from tests.tiny import carry_out, finish, in_pieces, network_of, numbers, simulate


def test_a_run_that_has_not_yet_died_out_does_not_pass_for_converged():
    """Until it first dies out, chi is about 1."""
    assert exact_chi(0.32) > 3
    results = [run(0.32, seed, max_events=6 * 10**6) for seed in range(6)]
    alive = [result for result in results if not result.summary["absorptions"]]
    assert alive
    for result in alive:
        assert "a lone site can stay away" in result.warnings[-1]
        assert exact_chi(0.32) - result.summary["chi"] < 3 * result.summary["chi_err"]


def test_where_it_hardly_ever_dies_out_a_run_converges():
    summary = run(1.0, 1).summary
    assert summary["converged"] and summary["steps"] < 10**7
    assert summary["chi"] == pytest.approx(exact_chi(1.0), abs=3 * summary["chi_err"])


def test_a_hopeless_wait_ends_by_itself(monkeypatch):
    monkeypatch.setattr("qscli.studies.event_planner.SLOW_STEPS", 10**6)
    monkeypatch.setattr("qscli.studies.event_jobs._DEFAULT_EVENTS_PER_SITE", 0)
    monkeypatch.setattr("qscli.studies.event_jobs.DEFAULT_MAX_EVENTS", 2 * 10**7)
    result = run(0.34, 1)
    assert result.summary["steps"] < 2 * 10**7
    assert "give --max-events" in result.warnings[-1]


def test_checkpoints_do_not_change_the_trips():
    spec = PointSpec(0.34, 1, method="uniform", precision=0.05, max_events=6 * 10**6)
    unbroken = finish(STAR, spec)
    assert not unbroken.summary["converged"]
    np.testing.assert_equal(numbers(in_pieces(STAR, spec, 5)), numbers(unbroken))


def test_a_run_that_has_not_yet_found_the_hub_does_not_pass_for_converged():
    """RBC's lone site, far down a path, would take ages to wander back to the star at its end."""
    path = [(vertex, vertex + 1) for vertex in range(300, 3000)]
    network = network_of(3001, [(0, leaf) for leaf in range(1, 301)] + path)
    spec = PointSpec(0.02, 1, method="rbc", precision=0.05, max_events=3 * 10**6)

    def far_away(network, job):
        if getattr(job.order, "window", "") != "" and job.state is None:
            pilot = chain_of(network, *job)
            pilot.kernel.set_infected(np.array([2000], np.uint32))
            job = job._replace(state=pilot.state())
        return carry_out(network, job)

    lost = finish(network, spec, carry_out=far_away)
    assert lost.arrays["activity_time"][0, 0] == 0
    assert "a lone site can stay away" in lost.warnings[-1]
    found = simulate(network, 0.02, method="uniform", precision=0.05).summary
    assert found["converged"] and found["chi"] > 3 * lost.summary["chi"]
    assert found["chi"] - lost.summary["chi"] < 4 * lost.summary["chi_err"]


def test_a_lone_site_that_has_not_yet_strayed_down_a_path_is_allowed_for():
    """A clique revives at once after most absorptions, but its tail is a long way to get lost."""
    clique = [(u, v) for u in range(20) for v in range(u)]
    network = network_of(2000, clique + [(vertex, vertex + 1) for vertex in range(19, 1999)])
    result = simulate(network, 0.15, method="rbc", precision=0.05, max_events=4 * 10**6)
    assert 0 < 1 / result.summary["lifespan"] < 0.01
    assert "a lone site can stay away" in result.warnings[-1]
    assert result.summary["chi_err"] > result.summary["chi"]
