"""Lifespans of any length, their intervals, and the passages between two branches."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import qscli
from qscli.analysis.lifespans import equal_times, interval
from qscli.types.estimates import Measurement
from tests import birth_death, strains, tiny
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.groups import hypergraph, options_of
from tests.tiny import KITE, Case, network_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
TIMED = {"lifespan_precision": 0.1, "precision": 0.05}


def clique(size, first=0):
    return [(first + u, first + v) for u in range(size) for v in range(u)]


def passage_time(births, start, goal):
    """The exact mean time of a birth-death chain from `start` to `goal`. `births` has the rate at
    each n, healing has the rate 1, and a rising chain is reflected at n = 1."""
    weights = [Fraction(0), Fraction(1)]
    for n in range(1, len(births) - 1):
        weights.append(weights[n] * Fraction(births[n]) / (n + 1))
    if goal < start:
        return float(sum(sum(weights[n:]) / (n * weights[n]) for n in range(goal + 1, start + 1)))
    steps = (sum(weights[: n + 1]) / (weights[n] * Fraction(births[n])) for n in range(start, goal))
    return float(sum(steps))


def clique_lifespan(size, rate):
    return passage_time([rate * n * (size - n) for n in range(size + 1)], size, 0)


def assert_near(summary, right, name="lifespan", most=0.1):
    assert summary["converged"]
    assert summary[f"{name}_err"] <= most * summary[name]
    assert summary[name] == pytest.approx(right, abs=3.5 * summary[f"{name}_err"])


@pytest.mark.parametrize("engine", ["events", "replicas"])
@pytest.mark.parametrize("rate", [0.09, 0.5])
def test_a_clique_is_counted_or_split(rate, engine):
    summary = tiny.simulate(
        network_of(25, clique(25)), rate, engine=engine, **TIMED, method="sqs"
    ).summary
    right = clique_lifespan(25, rate) if rate > 0.1 else birth_death.exact(25, rate)["lifespan"]
    assert_near(summary, right)
    assert summary["lifespan_low"] < right < summary["lifespan_high"] and summary["lifespan_is_qs"]


@pytest.mark.long
def test_the_errors_of_splitting_are_honest():
    network = network_of(14, clique(14))
    summaries = [tiny.simulate(network, 0.9, seed, **TIMED).summary for seed in range(100)]
    assert 0.75 < tiny.rms_miss(summaries, "lifespan", clique_lifespan(14, 0.9)) < 1.25
    assert np.mean([own["lifespan"] for own in summaries]) == pytest.approx(
        clique_lifespan(14, 0.9), rel=0.05
    )


SEIS = {
    "states": ["S", "E", "I"],
    "active": ["E", "I"],
    "transitions": [
        {"from": "S", "to": "E", "by": "I", "rate": "lambda"},
        {"from": "E", "to": "I", "rate": 4},
        {"from": "I", "to": "S", "rate": "mu"},
    ],
}
RARE = {
    "sis": Case(7, [KITE + [(3, 6), (2, 5)]], 25),
    "cp": Case(7, [KITE + [(3, 6), (2, 5)]], 50, {"model": "cp"}),
    "sirs": Case(6, [clique(6)], 20, {"model": "sirs", "waning_rate": 40}),
    "seis": Case(6, [clique(6)], 20, {"model": SEIS}),
    "multiplex": Case(4, [clique(4), [(0, 1), (2, 3)]], 8, {"interlayer_rate": 4}),
    "weights": Case(
        6,
        [[(u, v, 1 + (u * v) % 3) for u, v in clique(6)]],
        9,
        {},
        False,
        [[1, 2, 1, 1, 0.5, 1], [1, 1, 1, 0.5, 1, 1], [1] * 6],
    ),
}


@pytest.mark.parametrize("name", RARE)
def test_every_model_has_its_exact_lifespan(name):
    summary = RARE[name].simulate("sqs", **TIMED).summary
    assert summary["absorptions"] < 3
    assert_near(summary, RARE[name].equation.solve("sqs").lifespan)


@pytest.mark.parametrize("method", ["rbc", "uniform"])
def test_a_restart_from_one_site_keeps_its_own_lifespan(method):
    """The leaves of a clique seldom spread, so one fall leads to several absorptions."""
    case = Case(9, [clique(6) + [(0, leaf, 0.01) for leaf in (6, 7, 8)]], 15)
    summary = case.simulate(method, **TIMED).summary
    assert_near(summary, case.equation.solve(method).lifespan)
    assert summary["lifespan_is_qs"] is False
    if method == "uniform":
        assert summary["lifespan"] < 0.8 * case.equation.solve("sqs").lifespan


def test_the_first_strain_to_die_ends_the_lifespan():
    exact = strains.Strains(5, clique(5), 20, 0.7, together=True)
    options = {"model": strains.model(0.7, True), "method": "sqs", **TIMED}
    summary = tiny.simulate(network_of(5, clique(5)), 20, **options).summary
    assert_near(summary, np.linalg.solve(-exact.generator, np.ones(len(exact.states))).max())


@pytest.mark.long
def test_regions_that_die_in_turn_are_not_trusted():
    """Splitting would push both cliques down together, and miss the likelier way."""
    network = network_of(48, [*clique(24), *clique(24, 24), (0, 24)])
    result = tiny.simulate(network, 0.45, **TIMED, max_events=10**9)
    assert not result.summary["converged"] and result.summary["lifespan"] is None
    assert "regions die out in turn" in result.warnings[-1]


def test_a_limit_holds_and_says_how_long_the_lifespan_may_be():
    result = tiny.simulate(network_of(40, clique(40)), 0.5, **TIMED, max_events=3 * 10**7)
    assert not result.summary["converged"] and result.summary["lifespan_low"] > 100
    assert "raise --max-events" in result.warnings[-1]


@pytest.mark.long
def test_both_branches_have_their_times():
    size, rate = 100, 0.0006
    births = [rate * n**2 * (size - n) for n in range(size + 1)]
    network, model = hypergraph(size, [np.arange(size)]), options_of(nu=2)
    summary = tiny.simulate(network, rate, method="rbc", **model, **TIMED).summary
    upper = round(summary["mean_active"])
    assert summary["bistable"]
    assert_near(summary, passage_time(births, upper, 1))
    assert_near(summary, passage_time(births, 1, upper), "time_to_ignite")
    assert summary["lower_lifespan_err"] < 0.1 * summary["lower_lifespan"]


def test_two_times_are_equal_between_two_rates():
    def times(rate):
        return rate, *(Measurement(math.exp(own), 0.1 * math.exp(own)) for own in (rate**2, 6.25))

    found = equal_times([times(rate) for rate in (1.0, 2.0, 3.0, 4.0)])
    assert found.value == pytest.approx(2.5, abs=found.error) and found.error < 0.07
    assert equal_times([times(1.0), times(2.0)]) is None


def test_an_interval_is_that_of_a_poisson_count():
    low, high = interval(Measurement(1 / 4, 1 / 8))
    assert (1 / high, 1 / low) == pytest.approx((1.090, 10.24), rel=1e-3)


@pytest.mark.parametrize("engine", ["events", "replicas"])
@pytest.mark.long
def test_few_absorptions_give_honest_intervals(engine):
    network, right = network_of(12, clique(12)), clique_lifespan(12, 0.62)
    time = 3 * right / (1 if engine == "events" else 512)
    options = {"engine": engine, "t_relax": 30, "t_avg": time, "method": "rat"}
    summaries = [tiny.simulate(network, 0.62, seed, **options).summary for seed in range(40)]
    ends = [(own["lifespan_low"], own["lifespan_high"] or math.inf) for own in summaries]
    assert sum(low < right < high for low, high in ends) >= 36
    assert np.median([low for low, _ in ends]) > right / 10


@pytest.mark.long
def test_a_stopped_passage_gives_the_same_numbers():
    network, spec = network_of(14, clique(14)), tiny.spec_of(0.9, 1, **TIMED)
    for own in (spec, replace(spec, method="rbc")):
        whole = tiny.numbers(tiny.finish(network, own))
        np.testing.assert_equal(tiny.numbers(tiny.in_pieces(network, own)), whole)


def test_the_report_says_what_the_lifespan_is():
    line = "run --network complete:n=14 --precision 0.05 --seed 1"
    assert "differs from the quasistationary lifespan" in qsim(f"{line} --lambda 0.08").out
    assert "differs from" not in qsim(f"{line} --lambda 0.08 --method sqs").out
    assert "The lifespan is over" in qsim(f"{line} --lambda 0.9").out


def test_a_finished_sweep_gets_its_lifespans_later():
    line = "sweep --network complete:n=14 --lambda 0.2,0.9 --precision 0.05 --seed 1 -o out.h5"
    assert qsim(f"{line} --json").json()["points"][1]["lifespan"] is None
    timed = qsim(f"{line} --lifespan-precision 0.1 --json --plot out.png").json()["points"]
    assert_near(timed[1], clique_lifespan(14, 0.9))
    assert qsim(f"{line} --json").json()["points"] == timed
    assert "lifespan-precision: 0.1" in qscli.load("out.h5").config
