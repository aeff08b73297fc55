"""Weights, directions, vertex rates and tables of transitions, against the master equation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscli.types.point_spec import METHODS
from tests.oracle import SIS
from tests.tiny import KITE, Case, general_cases, in_pieces, numbers, simulate, spec_of


def model(states, active, *moves):
    keys = ("from", "to", "rate", "by")
    transitions = [dict(zip(keys, move, strict=False)) for move in moves]
    return {"states": list(states), "active": list(active), "transitions": transitions}


SEIS = model("SEI", "EI", ("S", "E", "lambda", "I"), ("E", "I", 1.3), ("I", "S", "mu"))
# Several ways out of one state, and several effects of one contact.
BRANCHING = model(
    "SAIR",
    "AI",
    ("S", "A", "lambda", "I"),
    ("S", "I", 0.7, "I"),
    ("R", "A", 0.2, "I"),
    ("S", "I", "lambda", "A"),
    ("A", "S", 0.9),
    ("A", "I", 0.4),
    ("I", "R", "mu"),
    ("I", "S", 0.3),
    ("R", "S", 0.8),
)
RUMOUR = model(
    "XYZ",
    "Y",
    ("X", "Y", "lambda", "Y"),
    ("Y", "Z", 0.4, "Y"),
    ("Y", "Z", 0.5, "Z"),
    ("Y", "X", "mu"),
    ("Z", "X", 0.7),
)
# Resting sites act too: they get vaccinated, and nurse their neighbours.
VACCINATION = model(
    "SIV",
    "I",
    ("S", "I", "lambda", "I"),
    ("I", "S", "mu"),
    ("I", "S", 0.2, "S"),
    ("S", "V", 0.3),
    ("V", "S", 0.9),
)
ARCS = [(0, 1, 0.4), (1, 2, 2.5), (2, 3, 0.9), (3, 0, 1.6), (0, 2, 1.2), (0, 3, 0.05), (2, 1, 0.7)]
FACTORS = [[2.5, 0.6, 1, 0.8], [1.3, 0.7, 1, 2], [0.5, 1.4, 1, 0.9]]
CASES = {
    "contact process": Case(4, [ARCS], 2.4, {"model": "cp"}, True, FACTORS),
    "sirs": Case(4, [ARCS], 1.9, {"model": "sirs", "waning_rate": 0.8}, True, FACTORS),
    "multiplex": Case(4, [ARCS, [(1, 3, 2.0)]], 0.7, {"interlayer_rate": 0.4}, True, FACTORS),
    "immunized hub": Case(
        7, [KITE + [(2, 3), (3, 4)]], 1.4, factors=[[1] * 7, [0] + [1] * 6, [1] * 7]
    ),
    "seis": Case(4, [ARCS], 1.1, {"model": SEIS, "healing_rate": 1.4}, True, FACTORS),
    "branching": Case(4, [ARCS], 0.8, {"model": BRANCHING}, True, FACTORS),
    "rumour": Case(4, [ARCS[:5]], 1.7, {"model": RUMOUR}),
    "vaccination": Case(4, [ARCS[:5]], 1.5, {"model": VACCINATION}),
}


def test_the_oracle_reproduces_the_reference(shared):
    cases = {name: rest for name, *rest in general_cases(shared)}
    for name in ("directed", "vertex-rates", "rumour"):
        check_oracle(*cases[name])


def check_oracle(case, expected):
    assert list(expected) == ["sqs", "rbc", "rat"]
    for method, values in expected.items():
        exact = case.exact(method)
        for name, value in values.items():
            np.testing.assert_allclose(getattr(exact, name), value, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("contact process", "rbc"),
        ("sirs", "hub"),
        ("multiplex", "rat"),
        ("immunized hub", "hub"),
        ("immunized hub", "uniform"),
        ("seis", "rbc"),
        ("branching", "rat"),
        ("rumour", "rbc"),
        ("vaccination", "sqs"),
    ],
)
def test_each_kind_of_model_is_exact(name, method):
    """`make verify` has each under every method."""
    case = CASES[name]
    case.check(method, case.exact(method), time=3e6 if method == "sqs" else 6e5)


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    pairs = {(u, (u + 1) % 4) for u in range(4)} | set(map(tuple, rng.integers(0, 4, (5, 2))))
    arcs = [(u, v, np.float32(rng.lognormal(0, 0.8))) for u, v in sorted(pairs) if u != v]
    chosen = draw(st.sampled_from([SIS, "cp", SEIS, BRANCHING, RUMOUR, VACCINATION]))
    factors = rng.lognormal(0, 0.4, (3, 4)).tolist() if draw(st.booleans()) else None
    return Case(4, [arcs], rng.uniform(0.3, 1.2), {"model": chosen}, draw(st.booleans()), factors)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(cases(), st.sampled_from(METHODS))
@pytest.mark.long
def test_automatic_lengths_give_the_exact_values_within_their_errors(case, method):
    check_automatic(case, method)


def check_automatic(case, method):
    """The exact values of SQS are those of an endless store."""
    summary, exact = case.simulate(method, n_conf=2000).summary, case.exact(method)
    assert summary["converged"]
    for name in ("mean_active", "chi", "lifespan"):
        assert abs(summary[name] - getattr(exact, name)) < 4 * summary[f"{name}_err"]
        assert summary[f"{name}_err"] < 0.03 * summary[name]


@pytest.mark.parametrize(
    ("name", "method"),
    [("branching", "rat"), ("branching", "sqs"), ("vaccination", "sqs"), ("multiplex", "rbc")],
)
@pytest.mark.long
def test_checkpoints_change_no_number(name, method):
    case = CASES[name]
    options = {"method": method, "precision": 0.05, **case.options}
    whole = simulate(case.network, case.infection_rate, **options)
    pieces = in_pieces(case.network, spec_of(case.infection_rate, 1, **options), largest=5)
    np.testing.assert_equal(numbers(pieces), numbers(whole))


def test_a_site_that_nothing_can_change_does_not_stall_the_run():
    stuck = model("XYZ", "Y", ("X", "Y", "lambda", "Y"), ("Y", "Z", 1, "X"), ("Z", "X", 1))
    case = Case(3, [[(0, 1)]], 1.0, {"model": stuck})
    summary = case.simulate("rbc", max_events=10**5).summary
    assert summary["mean_active"] >= 1 and summary["absorptions"] == 0
