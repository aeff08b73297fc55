"""The replica engine against exact values. Run with -s to see the figures."""

import numpy as np
import pytest

from tests import groups
from tests.tiny import general_cases, misses, reference_cases
from verification.shapes import shapes, simulate_shape

NAMES = ("mean_active", "chi", "lifespan")
# On each, 0.2.0 converged to a wrong value.
RIVALS = [
    ("csw_short", "sqs"),
    ("rival_24_22", "sqs"),
    ("eq2path_0.09", "sqs"),
    ("rival_24_22", "rat"),
    ("dir_short_weak", "rat"),
    ("grp1e6_0.024", "sqs"),
]


@pytest.mark.parametrize("index", range(16))
def test_every_reference_case_and_method(shared, index):
    named = (*general_cases(shared), *groups.reference_cases(shared))
    case, expected = [*reference_cases(shared), *(rest for _, *rest in named)][index]
    for method, values in expected.items():
        summary = case.simulate(method, engine="replicas", precision=0.002).summary
        distances = [float(misses([summary], name, values[name])[0]) for name in NAMES]
        print(index, method, np.round(distances, 1), f"{summary['seconds']:.1f} s")
        assert summary["converged"] and np.abs(distances).max() < 4


@pytest.mark.parametrize(("name", "method"), RIVALS)
def test_rival_regions_are_right_or_unconverged(shared, name, method):
    case = shapes(shared)[name]
    runs = [simulate_shape(shared, case, method, seed, engine="auto") for seed in range(1, 11)]
    converged = [run for run in runs if run["converged"]]
    print(name, method, f"{len(converged)} of 10 converged")
    for key in NAMES[:2]:
        distances = misses(converged, key, case["exact"][method][key])
        print(key, distances.round(1))
        assert np.abs(distances).max() < 4
    assert len(converged) >= 5
