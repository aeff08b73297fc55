"""Far below the threshold, where a restart rule would take for ever to find the best region."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh

from qscli.networks.build import layer_matrix
from qscli.networks.contacts import spectral_radius
from qscli.simulation.starts import with_start
from qscli.storage.network_loading import load_network
from qscli.types.orders import Measure
from tests import test_general, test_group_models
from tests.tiny import (
    CASES,
    KITE,
    Case,
    finish,
    in_pieces,
    misses,
    network_of,
    numbers,
    simulate,
    spec_of,
)

WEIGHTED = Case(5, [[(0, 1, 0.5), (0, 2, 0.5), (0, 3, 0.5), (3, 4, 3.0)]], 0.0)
KINDS = {
    "plain": replace(CASES["sis"], infection_rate=0.04),
    "weighted": replace(WEIGHTED, infection_rate=0.02),
    "directed": Case(4, [test_general.ARCS], 0.03, directed=True),
    "healing": Case(
        4, [test_general.ARCS[:5]], 0.03, factors=[[1, 1.1, 0.97, 1], [1] * 4, [1] * 4]
    ),
    "contacts": Case(
        4, [test_general.ARCS], 0.04, {"model": "cp"}, True, [[1] * 4, *test_general.FACTORS[1:]]
    ),
    "immunized": Case(7, [KITE], 0.08, factors=[[0.5] + [1] * 6, [0] + [1] * 6, [1] * 7]),
    "contact process": replace(CASES["cp"], infection_rate=0.1),
    "multiplex": replace(
        CASES["multiplex"], infection_rate=0.04, options={"interlayer_rate": 0.01}
    ),
    "groups": replace(test_group_models.CASES["any member"], infection_rate=0.003),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_rat_has_its_exact_values(kind):
    case = KINDS[kind]
    exact, result = case.exact("rat"), case.simulate("rat")
    assert result.summary["converged"] and result.summary["chi_err"] < 0.011 * exact.chi
    for name in ("mean_active", "chi", "lifespan"):
        assert abs(misses([result.summary], name, getattr(exact, name))) < 3.5
    activity = result.arrays["activity_time"][:, np.argsort(case.network.labels)]
    assert activity.ravel() / result.summary["t_avg"] == pytest.approx(exact.activity, abs=0.02)


def test_the_errors_cover_a_start_that_a_model_file_makes_poor():
    """Its recovery by neighbours, which the linear theory omits, favours other sites."""
    ring = [(0, 1, 0.3), (1, 2, 0.35), (2, 3, 5.5), (3, 0, 2.5)]
    case = Case(4, [ring], 0.375, {"model": test_general.VACCINATION}, directed=True)
    exact, summary = case.exact("rat"), case.simulate("rat", precision=0.05).summary
    for name in ("mean_active", "chi", "lifespan"):
        assert abs(misses([summary], name, getattr(exact, name))) < 3


@pytest.mark.parametrize(("kind", "uneven"), [("plain", False), ("healing", True)])
def test_unequal_healing_puts_the_whole_lifespan_in_doubt(kind, uneven):
    summary = KINDS[kind].simulate("rat", precision=0.05).summary
    lifespan, chi = (summary[f"{name}_err"] / summary[name] for name in ("lifespan", "chi"))
    assert (lifespan > 0.7 * chi) == uneven


@pytest.fixture(scope="module")
def with_hub():
    network = load_network(["rrn:n=3e4,degree=4,hub=400"], seed=1)
    return network, eigsh(layer_matrix(network, 0).astype(float), 1, which="LA")[0][0]


@pytest.mark.parametrize(
    "options", [{}, {"chains": 1}, {"t_relax": 1e5, "t_avg": 1e6, "rat_history": "full"}]
)
def test_the_activity_is_round_the_hub(with_hub, options):
    """To first order, <n> - 1 is lambda times the leading eigenvalue. Elsewhere it is a fifth."""
    network, eigenvalue = with_hub
    summary = simulate(network, 0.03 / eigenvalue, precision=0.05, **options).summary
    assert summary["mean_active"] - 1 == pytest.approx(0.03, rel=0.1)


def test_sqs_begins_there_too(with_hub):
    network, eigenvalue = with_hub
    for seed in range(3):
        result = simulate(network, 0.4 / eigenvalue, seed, method="sqs", precision=0.1)
        hub = result.arrays["activity_time"][0, 0] / result.summary["t_avg"]
        assert result.summary["converged"] and hub > 0.02


def first_order(network, rate):
    return with_start(network, spec_of(rate, 1), Measure("pilot", pilot=True))


def test_near_a_threshold_all_sites_begin_infected(with_hub):
    network, eigenvalue = with_hub
    assert first_order(network, 1.9 / eigenvalue).start
    assert not first_order(network, 2.1 / eigenvalue).start
    assert not first_order(load_network(["ucm:n=1e4,gamma=2.3"], seed=1), 0.05).start


@pytest.mark.parametrize(("second", "rivals"), [(95, True), (50, False)])
def test_the_errors_allow_for_a_rival_of_the_best_region(second, rivals):
    """Two stars on a ring, whose eigenvalues are about the roots of their degrees."""
    ring = [(vertex, (vertex + 1) % 5000) for vertex in range(5000)]
    stars = [(0, 5 * leaf) for leaf in range(1, 101)]
    stars += [(2500, 2500 + 5 * leaf) for leaf in range(1, second + 1)]
    assert (first_order(network_of(5000, ring + stars), 0.14).initial_bias > 0.02) == rivals


@pytest.mark.parametrize("name", ["er:n=1e4,degree=6", "ucm:n=1e4,gamma=2.3"])
def test_extended_activity_has_no_rival(name):
    network = load_network([name], seed=1)
    assert first_order(network, 0.9 / spectral_radius(network)).initial_bias == 0


def test_the_start_does_not_depend_on_earlier_points_or_on_checkpoints():
    case = KINDS["multiplex"]
    network, spec = case.network, spec_of(0.04, 1, interlayer_rate=0.01, precision=0.05)
    finish(network, replace(spec, infection_rate=0.08))
    np.testing.assert_equal(
        numbers(in_pieces(network, spec, 5)), numbers(finish(case.network, spec))
    )
