"""Branches, mixtures and loops. One group with nu = 2 is a birth-death chain, and so exact."""

import numpy as np
import pytest

import qscli
from qscli.analysis.branches import ends_of
from qscli.types.orders import Start
from tests.command import qsim
from tests.groups import hypergraph, one_group, options_of
from tests.tiny import finish, in_pieces, numbers, simulate, spec_of

SIZE = 200
RATE = 6 / SIZE**2  # the saddle node is at 4, and the barrier at n = 42
SQUARE = options_of(nu=2.0)
NAMES = ("mean_active", "chi")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def group_of(size):
    return hypergraph(size, [np.arange(size)])


def is_within_errors(summary, exact, prefix=""):
    return all(
        abs(summary[prefix + name] - exact[name])
        < 3.5 * summary[f"{prefix}{name}_err"]
        < 0.2 * exact[name]
        for name in NAMES
    )


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_both_branches_are_reported_and_no_rule_mixes_them(method):
    result = simulate(group_of(SIZE), RATE, method=method, precision=0.05, **SQUARE)
    summary = result.summary
    assert summary["bistable"] and summary["converged"] and summary["branch"] == "upper"
    assert is_within_errors(summary, one_group(SIZE, RATE, 2, slice(42, None)))
    assert min(summary["lasted"], summary["lower_lasted"]) >= 200
    assert len(result.arrays["lower/p_qs"]) < 42 and not result.arrays["p_qs"][:42].any()
    if method == "rbc":
        assert is_within_errors(summary, one_group(SIZE, RATE, 2, slice(42)), "lower_")
    assert 1 < summary["lower_mean_active"] < 1.05


def test_a_system_that_switches_gives_the_mixture_and_two_modes():
    size, rate = 20, 0.0145
    result = simulate(group_of(size), rate, method="rbc", precision=0.03, **SQUARE)
    exact, summary = one_group(size, rate, 2), result.summary
    assert summary["converged"] and summary["bistable"] is False and summary["branch"] is None
    assert is_within_errors(summary, exact)
    p_qs = result.arrays["p_qs"]
    assert p_qs[1] > 3 * p_qs[5] < p_qs[15]
    error_at_one = p_qs[1] * summary["lifespan_err"] / summary["lifespan"]  # the largest of all
    np.testing.assert_allclose(p_qs[1:], exact["p_qs"], atol=3 * error_at_one)


@pytest.mark.parametrize(("factor", "part"), [(2.5, slice(60)), (150, slice(None))])
def test_outside_the_range_there_is_one_answer(factor, part):
    rate = factor / SIZE**2
    summary = simulate(group_of(SIZE), rate, method="rbc", precision=0.05, **SQUARE).summary
    assert summary["bistable"] is False and summary["lower_chi"] is None
    assert is_within_errors(summary, one_group(SIZE, rate, 2, part))


def test_a_start_from_the_neighbouring_points_does_not_hide_the_upper_branch():
    start = Start(np.full(SIZE, 1 / SIZE), 13.0)
    spec = spec_of(RATE, 1, precision=0.2, chains=2, **SQUARE)
    assert finish(group_of(SIZE), spec, start=start).summary["bistable"]


def test_fixed_lengths_hold_on_each_branch_and_one_chain_tests_nothing():
    lengths = {"t_relax": 50, "t_avg": 4000, **SQUARE}
    summary = simulate(group_of(SIZE), RATE, chains=4, **lengths).summary
    assert summary["bistable"] and summary["t_avg"] + summary["lower_t_avg"] == pytest.approx(4000)
    assert simulate(group_of(SIZE), RATE, **lengths).summary["bistable"] is None


def test_a_limit_that_cuts_the_wait_short_is_no_convergence():
    result = simulate(group_of(SIZE), RATE, max_events=40_000, **SQUARE)
    assert not result.summary["converged"] and "may yet meet" in result.warnings[0]


@pytest.mark.parametrize("rate", [RATE, 3.5 / SIZE**2])
def test_checkpoints_change_no_number(rate):
    network, options = group_of(SIZE), {"precision": 0.1, "chains": 2, **SQUARE}
    pieces = in_pieces(network, spec_of(rate, 1, **options), largest=5)
    np.testing.assert_equal(numbers(pieces), numbers(simulate(network, rate, **options)))


def test_the_error_of_an_end_covers_a_gradual_change():
    rng, misses = np.random.default_rng(1), []
    for _ in range(40):
        rates = np.append(np.exp(rng.normal(0, 0.03, 14)), [0.7, 1.3, 1.4, 1.5])
        apart = np.log(rates) > rng.logistic(0, 0.01, len(rates))

        class Point(dict):
            lower_branch = property(lambda self: self["apart"])

        low, high = ends_of(
            [Point({"lambda": r, "apart": a}) for r, a in zip(rates, apart, strict=True)]
        )
        misses.append((low.rate - 1) / low.measurement.error)
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.2


@pytest.mark.long
def test_a_sweep_finds_the_ends_and_draws_the_loop(tmp_path):
    (path := tmp_path / "group.txt").write_text(" ".join(map(str, range(100))))
    out, picture = tmp_path / "loop.h5", tmp_path / "loop.svg"
    line = f"sweep --network {path} --model nonlinear --nu 2 --seed 1 -o {out} --jobs 1"
    document = qsim(f"{line} --t-relax 200 --t-avg 400 --chains 2 --plot {picture} --json").json()
    (row,) = document["bistable"]
    # The upper branch dies out within a run a little above its saddle node, and the lower is left
    # long before it becomes unstable.
    assert (
        0.95 < row["lambda_low"] * 100**2 / 4 < 1.2
        and row["lambda_low_err"] < 0.05 * row["lambda_low"]
    )
    assert 2 * row["lambda_low"] < row["lambda_high"] < 1 / 99
    inside = [point for point in document["points"] if point["bistable"]]
    assert [own["branch"] for own in inside[0]["branches"]] == ["lower", "upper"]
    assert picture.read_text().count('id="guide"') == 4
    assert qscli.load(out).bistable == [row] and "lower" in qsim(f"show {out} --points").out
    assert qsim(f"show {out} --table p_qs --csv").status == 0
