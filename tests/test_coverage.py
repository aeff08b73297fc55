"""A seeded part of `make coverage`, and its switches."""

import pytest

from verification import error_terms
from verification.coverage import LIMITS, Run, carry_out, judged, rms_miss, runs_of
from verification.shapes import random_case, shapes


@pytest.mark.parametrize(("engine", "limit"), [("replicas", 2 * 10**7), ("events", 8 * 10**6)])
def test_converged_runs_on_random_shapes_are_within_their_errors(
    shared, monkeypatch, engine, limit
):
    monkeypatch.setitem(LIMITS, engine, limit)
    cases = [random_case(shared, seed) for seed in range(10)]
    outcomes = [carry_out(shared, [], run) for run in runs_of(cases, [engine], 1)]
    assert len(judged(outcomes)) >= 0.5 * len(outcomes)
    assert max(own.miss for own in judged(outcomes)) < 4 and 0.4 < rms_miss(outcomes) < 1.3


@pytest.mark.parametrize("engine", ["events", "replicas"])
def test_without_its_terms_an_engine_misses_a_slow_state(shared, monkeypatch, engine):
    monkeypatch.setitem(LIMITS, engine, 10**7)
    run = Run(shapes(shared)["weak_T1e08_o0.001"], "rat", engine, 0.1, 1)
    if engine == "replicas":  # there the scatter of the two starts would show by itself
        run = Run(random_case(shared, 1048), "rbc", engine, 0.01, 1)
    terms = list(error_terms.TERMS)
    careful, careless = (carry_out(shared, without, run) for without in ([], terms))
    assert not careful.converged and careless.converged and careless.miss > 4
