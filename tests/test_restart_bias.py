"""Why RAT is not SQS at the threshold of a lattice, on rings that are solved exactly."""

import numpy as np
import pytest

from tests.command import qsim
from tests.tiny import Case

CRITICAL_RATE = 3.29785


def excesses(sites):
    """Of <n> over the quasistationary one, for restarts that have both of RAT's traits, and each
    alone: scattered sites, and a fixed number of them."""
    ring = [(site, (site + 1) % sites) for site in range(sites)]
    equation = Case(sites, [ring], CRITICAL_RATE, {"model": "cp"}).equation
    true, n = equation._quasistationary(), equation.infected.sum(axis=1)
    p_qs, ways = np.bincount(n, true), np.bincount(n)

    def mean_after(restart):
        time = restart @ equation._sojourn
        return time @ n / time.sum()

    def fixed_point(arrangement):
        """RAT's number of sites, arranged with these chances."""
        mean = true @ n
        for _ in range(50):
            mean = mean_after(np.maximum(1 - abs(n - mean), 0) * arrangement)
        return mean

    means = fixed_point(1 / ways[n]), mean_after(p_qs[n] / ways[n]), fixed_point(true / p_qs[n])
    return np.array(means) / (true @ n) - 1, equation


def test_the_excess_grows_with_the_size_because_the_sites_are_scattered():
    (small, equation), (large, _) = excesses(6), excesses(10)
    rat, sqs = (equation.solve(method).mean_active for method in ("rat", "sqs"))
    assert small[0] == pytest.approx(rat / sqs - 1, rel=1e-4)
    both, scattered, fixed = large - small
    assert scattered > 0.7 * both > 0 and fixed < 0.2 * both


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("--network lattice:dim=1 --model cp --lambda 3.3", "rat scatters its restarts"),
        ("--network rrn:degree=4 --lambda 0.35 --method rbc", "rbc restarts from one site"),
        ("--network rrn:degree=4 --lambda 0.35", None),
        ("--network lattice:dim=1 --model cp --lambda 3.3 --method sqs", None),
    ],
)
def test_exponents_from_a_method_that_biases_them_get_a_warning(options, warning):
    outcome = qsim(f"fss {options} --sizes 10,14,20 --precision 0.1 --seed 1 --quiet")
    assert outcome.status == 0
    assert warning in outcome.err if warning else outcome.err == ""
