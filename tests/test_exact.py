"""The kernel against the master equation, and that against published values."""

import numpy as np
import pytest
import scipy.linalg

from qscli.types.point_spec import METHODS
from tests.tiny import CASES, KITE, Case, network_of, reference_cases, simulate


def test_the_oracle_reproduces_the_reference(shared):
    checked = 0
    for case, expected in reference_cases(shared):
        for method, values in expected.items():
            exact = case.exact(method)
            for name, value in values.items():
                np.testing.assert_allclose(getattr(exact, name), value, atol=1e-6)
            checked += 1
    assert checked == 33


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_every_model_and_method_is_exact(name, method):
    case = CASES[name]
    case.check(method, case.exact(method), time=8e6 if method == "sqs" else 1e6)


@pytest.mark.parametrize("name", CASES)
def test_the_cases_tell_the_methods_apart(name):
    exact = {method: CASES[name].exact(method) for method in METHODS}
    for first in METHODS:
        for second in METHODS[: METHODS.index(first)]:
            assert np.abs(exact[first].activity - exact[second].activity).max() > 0.01 or (
                np.abs(exact[first].p_qs - exact[second].p_qs).max() > 0.01
            )


@pytest.mark.parametrize("model", ["sis", "cp"])
@pytest.mark.parametrize("method", ["uniform", "rat", "sqs"])
def test_isolated_sites(model, method):
    """Not under RBC, which can never leave an isolated site."""
    case = Case(6, [KITE[:3]], 1.6, {"model": model})
    case.check(method, case.exact(method), time=4e6 if method == "sqs" else 1e6)


def test_the_whole_history_has_the_limit_of_the_window():
    case = CASES["sis"]
    summary = case.simulate("rat", rat_history="full", t_relax=1e5, t_avg=1e6).summary
    assert summary["mean_active"] == pytest.approx(case.exact("rat").mean_active, rel=0.005)


def star_activity(leaves, rate):
    """Of the hub and of a leaf, in the stationary state of a star whose hub is restarted."""
    size = leaves + 1
    generator = np.zeros((2, size, 2, size))
    for infected in range(size):
        generator[1, infected, 0, infected] = infected > 0
        generator[0, infected, 1, infected] = rate * infected
        if infected < leaves:
            generator[1, infected, 1, infected + 1] = rate * (leaves - infected)
        if infected:
            generator[1, infected, 1, infected - 1] = infected
            generator[0, infected, int(infected == 1), infected - 1] += infected
    generator = generator.reshape(2 * size, -1)[1:, 1:]
    generator -= np.diag(generator.sum(axis=1))
    probability = np.append(0, scipy.linalg.null_space(generator.T)[:, 0]).reshape(2, size)
    probability /= probability.sum()
    return probability[1].sum(), probability.sum(axis=0) @ np.arange(size) / leaves


@pytest.mark.parametrize(("copies", "time"), [(1, 3e3), (20, 150)])
@pytest.mark.long
def test_many_degrees_share_a_class(copies, time):
    """Stars of 20 sizes need more than the classes there are, and 20 copies make a crowd.
    They are large enough never to die out, so each is in its own stationary state."""
    sizes, rate = np.tile(np.arange(60, 160, 5), copies), 1.5
    hubs = np.cumsum(sizes + 1) - sizes - 1
    edges = np.concatenate(
        [
            [(hub, hub + 1 + leaf) for leaf in range(size)]
            for hub, size in zip(hubs, sizes, strict=True)
        ]
    )
    network = network_of(int((sizes + 1).sum()), edges)
    result = simulate(network, rate, method="rbc", t_relax=20, t_avg=time)
    exact = copies * sum(np.dot(star_activity(size, rate), [1, size]) for size in sizes[:20])
    # The reported error also allows for stars that die out for good, long after any run.
    means = (result.arrays["blocks/sum_dn"] / result.arrays["blocks/time"]).reshape(24, -1).mean(1)
    noise = means.std(ddof=1) / 24**0.5
    assert abs(result.summary["mean_active"] - exact) < 4 * noise < 0.004 * exact
