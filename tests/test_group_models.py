"""Contagion in groups against the master equation, and the invariants of its loop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qscli
from qscli.errors import InputError
from qscli.simulation.rates import rates_of
from qscli.types.models import GroupRule
from qscli.types.point_spec import METHODS
from tests.groups import GroupCase, hypergraph, options_of, reference_cases
from tests.test_general import check_oracle
from tests.test_kernel import Rig, chunks
from tests.test_table_kernel import check_in_pieces
from tests.tiny import KITE, Case, spec_of

# Groups that keep their counts, and groups that do not.
GROUPS = [
    [0, 1],
    [1, 2],
    [2, 3],
    [3, 4],
    [5, 6],
    [0, 4, 5],
    [1, 2, 3, 6],
    list(range(7)),
    [0, 1, 3, 4, 5, 6],
]
CASES = {
    "any member": GroupCase(7, GROUPS, 0.12, options_of(gain=0.3)),
    "half": GroupCase(7, GROUPS, 0.35, options_of(gain=0.5, theta=0.5)),
    "simplicial": GroupCase(7, GROUPS, 0.9, options_of(gain=2, theta=1)),
    "superlinear": GroupCase(7, GROUPS, 0.07, options_of(nu=1.8)),
    "sublinear": GroupCase(7, GROUPS, 0.2, options_of(nu=0.4)),
}


def test_the_oracle_reproduces_the_reference(shared):
    check_oracle(*next(reference_cases(shared))[1:])


@pytest.mark.parametrize(("name", "method"), list(zip(CASES, METHODS[::-1], strict=True)))
def test_each_rule_is_exact(name, method):
    """`make verify` has each under every method."""
    case = CASES[name]
    case.check(method, case.exact(method), time=3e6 if method == "sqs" else 5e5)


@pytest.mark.parametrize("options", [options_of(gain=3, theta=1), options_of(nu=2.5)])
def test_groups_of_two_are_plain_sis(options):
    case = GroupCase(7, [list(edge) for edge in KITE], 0.9, options)
    case.check("rat", Case(7, [KITE], 0.9).exact("rat"), time=5e5)


@pytest.mark.parametrize("engine", ["events", "replicas"])
@pytest.mark.parametrize(
    ("rate", "fixed", "rule"),
    [(0.9, 0.3, {"theta": 0.5}), (0.5, 2.5, {"theta": 1}), (0, 0.2, {}), (0.8, 0, {"nu": 1.5})],
)
def test_groups_can_have_a_rate_of_their_own(rate, fixed, rule, engine):
    case = GroupCase(7, GROUPS, rate, options_of(**rule) | {"group_rate": fixed})
    found, exact = case.simulate("rat", engine=engine).summary, case.exact("rat")
    assert found["converged"]
    for name in ("mean_active", "chi", "lifespan"):
        assert abs(found[name] - getattr(exact, name)) < 4 * found[f"{name}_err"]


def test_a_threshold_is_not_raised_by_rounding():
    assert [GroupRule(theta=0.1).least(size) for size in (2, 3, 12, 13, 32, 33)] == [
        1,
        2,
        2,
        3,
        4,
        5,
    ]
    assert [GroupRule(theta=0.07).least(102), GroupRule(theta=1).least(9)] == [8, 8]


@st.composite
def rigs(draw):
    rng, vertices = np.random.default_rng(draw(st.integers(0, 1000))), draw(st.integers(3, 80))
    sizes = 2 + (rng.random(draw(st.integers(1, 150))) ** 5 * (vertices - 1)).astype(int)
    network = hypergraph(vertices, [rng.choice(vertices, size, replace=False) for size in sizes])
    options = draw(st.sampled_from([case.options for case in CASES.values()]))
    rate, method = draw(st.sampled_from([0, 1e-3, 0.03, 1])), draw(st.sampled_from(METHODS))
    return Rig(network, spec_of(rate, draw(st.integers(0, 99)), method=method, p_rep=1, **options))


def check(rig, kernel):
    inside, groups, rates = kernel.internals(), rig.network.groups, rig.rates.groups
    infected = np.isin(groups.members, kernel.infected_sites())
    counts = np.add.reduceat(infected, groups.indptr[:-1], dtype=int)[: rates.large]
    assert np.array_equal(inside["group_infected"], counts)
    members = np.concatenate(inside["members"])[:, 0]
    infecting = [
        rates.of_size(size)[own] > 0 and (rates.on_all or own < size)
        for size, own in zip(groups.sizes, counts, strict=False)
    ]
    listed = [*np.sort(kernel.infected_sites()), *(rig.network.sites + np.flatnonzero(infecting))]
    assert np.sort(members).tolist() == listed and kernel.infected + sum(infecting) == len(members)
    ends = [kind.first for kind in rig.rates.classes[1:]] + [rig.rates.members]
    total = 0
    for table, kind, end in zip(inside["members"], rig.rates.classes, ends, strict=True):
        places = kind.first + np.arange(len(table))
        assert np.array_equal(inside["member_of"][table[:, 0]], places) and np.all(places < end)
        assert np.all(inside["spans"][places] <= 2**63)
        total += len(table) * kind.weight
    assert inside["total"] == total


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(rigs(), chunks, st.booleans())
def test_invariants_hold_and_chunks_restoring_and_instruction_set_change_nothing(
    rig, lengths, coupled
):
    rig.rates = rates_of(rig.layout, rig.spec, coupled)
    pieces = check_in_pieces(rig, lengths, coupled, check)
    pieces.set_infected(np.array([0, 2], np.uint32))
    check(rig, pieces)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "nonlinear"}, "needs --nu"),
        (
            {"model": "nonlinear", "nu": 2, "theta": 1},
            "theta applies only to --model critical-mass",
        ),
        ({"nu": 2}, "applies only to --model nonlinear"),
        ({"model": "critical-mass", "theta": 1.5}, "at most 1"),
        ({}, "consists of groups"),
    ],
)
def test_options_must_suit_the_model(options, message):
    with pytest.raises(InputError, match=message):
        qscli.run("hyper:n=50,size=3,degree=4", lambda_=1, **options)
