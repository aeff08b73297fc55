"""A star among isolated vertices, under `uniform`: a restart seldom finds the star again."""

import numpy as np
import pytest

from qscli.simulation.course import Course
from qscli.simulation.layout import layout_of
from qscli.simulation.point import PointRun
from qscli.simulation.spec import PointSpec
from tests.tiny import finish, network_of, simulate

VERTICES, LEAVES = 100_000, 200
STAR = network_of(VERTICES, [(0, leaf + 1) for leaf in range(LEAVES)])


def exact_chi(rate):
    """A state is the hub's and the number of infected leaves. In state (0, 0), which every
    absorption passes through, one isolated vertex is infected."""
    hub, leaves = np.divmod(np.arange(2 * (LEAVES + 1)), LEAVES + 1)
    moves = np.diag(leaves[1:], -1) + np.diag(rate * (hub * (LEAVES - leaves))[:-1], 1)
    moves += np.diag(rate * leaves[hub == 0], LEAVES + 1) + np.eye(len(hub), k=-LEAVES - 1)
    moves[0, 0] = 1
    restart = np.zeros(len(hub))
    restart[[0, 1, LEAVES + 1]] = np.array([-LEAVES - 1, LEAVES, 1]) / VERTICES
    moves += np.outer(moves[:, 0], restart)
    balance = (moves - np.diag(moves.sum(axis=1))).T
    balance[0] = 1
    p, n = np.linalg.solve(balance, np.eye(len(hub))[0]), np.maximum(hub + leaves, 1)
    return p @ n**2 / (p @ n) - p @ n


def run(rate, seed, **options):
    return simulate(STAR, rate, seed, method="uniform", precision=0.05, **options)


def test_a_run_that_has_not_yet_died_out_does_not_pass_for_converged():
    """Until it first dies out, chi is about 1."""
    assert exact_chi(0.32) > 3
    results = [run(0.32, seed, max_events=6 * 10**6) for seed in range(6)]
    alive = [result for result in results if not result.summary["absorptions"]]
    assert alive
    for result in alive:
        assert "dies out too rarely" in result.warnings[-1]
        assert exact_chi(0.32) - result.summary["chi"] < 3 * result.summary["chi_err"]


def test_where_it_hardly_ever_dies_out_a_run_converges():
    summary = run(1.0, 1).summary
    assert summary["converged"] and summary["steps"] < 10**7
    assert summary["chi"] == pytest.approx(exact_chi(1.0), abs=3 * summary["chi_err"])


def test_a_hopeless_wait_ends_by_itself(monkeypatch):
    monkeypatch.setattr("qscli.simulation.stopping.DEEP_STEPS", 10**6)
    result = run(0.34, 1)
    assert result.summary["steps"] < 10**7
    assert "give --max-events" in result.warnings[-1]


def test_checkpoints_do_not_change_the_allowance():
    spec = PointSpec(0.34, 1, method="uniform", precision=0.05, max_events=6 * 10**6)
    course = Course(layout_of(STAR), spec)
    while not course.ended:
        course.step(10**5)
        course = Course(layout_of(STAR), spec, course.state())
    resumed, unbroken = finish(PointRun(STAR, spec, course.state())), finish(PointRun(STAR, spec))
    assert "dies out too rarely" in unbroken.warnings[-1]
    assert resumed.summary | {"seconds": 0} == unbroken.summary | {"seconds": 0}
