"""The replica engine: exact values, the same numbers everywhere, and honest verdicts."""

import numpy as np
import psutil
import pytest

from qscli._core.replicas import vector_widths
from qscli.simulation.moves import move_table
from qscli.simulation.population import Population
from qscli.simulation.slices import Outcome, chain_of
from qscli.storage.network_loading import load_network
from qscli.storage.scratch import Scratch
from qscli.studies.engine_choice import EngineRun
from qscli.types.point_spec import METHODS
from qscli.types.populations import Evolve
from tests.groups import GroupCase, one_group, options_of
from tests.modular import clique, exact_two_cliques, path, two_cliques
from tests.test_bistability import group_of
from tests.test_replica_combinations import CASES as COMBINATIONS
from tests.test_replica_combinations import GROUPS, MASS
from tests.tiny import CASES, Case, finish, network_of, numbers, rms_miss, simulate, spec_of

REPLICAS = {"engine": "replicas"}
NAMES = ("mean_active", "chi")
RING = Case(8, [path([*range(8), 0])], 0.9)


def distance(summary, name, right):
    return abs(summary[name] - right) / summary[f"{name}_err"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_every_model_and_method_is_exact(name, method):
    case = CASES[name]
    exact, result = case.exact(method), case.simulate(method, precision=0.005, **REPLICAS)
    assert result.summary["converged"]
    for key in (*NAMES, "lifespan"):
        assert distance(result.summary, key, getattr(exact, key)) < 4, key
        assert result.summary[f"{key}_err"] < 0.015 * getattr(exact, key)
    p_qs = result.arrays["p_qs"]
    assert np.pad(p_qs, (0, len(exact.p_qs) - len(p_qs))) == pytest.approx(exact.p_qs, abs=0.008)


def test_sqs_is_exact_only_with_its_weights(monkeypatch):
    """The copies share their moves, so copying a living one into a dead one is biased."""
    right, options = RING.exact("sqs").mean_active, {"t_relax": 50, "t_avg": 4e5, **REPLICAS}
    monkeypatch.setattr("qscli.studies.replica_planner._LOOK", 0)  # thin masks would hide the bias
    weighted = RING.simulate("sqs", **options).summary
    assert distance(weighted, "mean_active", right) < 4 and weighted["mean_active_err"] < 0.011
    monkeypatch.setattr("qscli.simulation.population.LOG_WEIGHT_VARIANCE", 0)
    assert distance(RING.simulate("sqs", **options).summary, "mean_active", right) > 6


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
@pytest.mark.parametrize("name", ["sis", "cp", "sirs", "five states", "critical mass", "nonlinear"])
def test_every_vector_width_gives_the_same_bits(name, method):
    case, states = (CASES | COMBINATIONS)[name], []
    spec = spec_of(case.infection_rate, 1, method=method, **case.options)
    table = move_table(case.network, spec)
    for width in vector_widths():
        population = Population(table, spec, Evolve(0, 5, 40, low=True, seeding=2), None, width)
        while not population.done:
            population.step(10**6)
        states.append({key: array.tobytes() for key, array in population.state().items()})
    assert all(state == states[0] for state in states)


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_slices_and_checkpoints_change_no_number(method):
    case, rng = CASES["sirs"], np.random.default_rng(0)
    network = case.network
    spec = spec_of(
        case.infection_rate, 1, method=method, precision=0.02, **case.options, **REPLICAS
    )

    def piece(network, job):
        population = chain_of(network, *job)
        while not population.done and rng.random() > 0.2:
            population.step(int(10 ** rng.uniform(0, 5)))
        return Outcome(Scratch(population.state()), population.done, population.progress())

    def resumed(run):
        return EngineRun(network, spec, Scratch(run.checkpoint()))

    pieces = finish(network, spec, carry_out=piece, watch=resumed)
    np.testing.assert_equal(numbers(pieces), numbers(finish(network, spec)))


def test_the_noise_that_copies_share_does_not_pass_for_localization():
    network = load_network(["lattice:n=1024,dim=2"])
    runs = [simulate(network, 0.5, seed, precision=0.1, **REPLICAS).summary for seed in range(12)]
    for name in ("ipr", "ipr_nav"):
        assert 0.15 < rms_miss(runs, name, 1 / 1024) < 1.4


def test_a_region_that_switches_slowly_is_averaged_over():
    summary = simulate(network_of(50, two_cliques()), 0.14, precision=0.02, **REPLICAS).summary
    assert summary["converged"] and summary["slow_time"] > 300
    for name, right in exact_two_cliques(0.14).items():
        assert distance(summary, name, right) < 4


@pytest.mark.parametrize("method", ["rat", "rbc"])
def test_a_region_that_never_switches_is_noticed_and_named(method):
    """Each clique lives for ages, and they seldom infect each other."""
    edges = [*clique(range(30)), *clique(range(30, 50)), (0, 30, 1e-9)]
    result = Case(50, [edges], 0.35).simulate(method, max_events=10**8, **REPLICAS)
    assert not result.summary["converged"] and "to switch on or off" in result.warnings[0]
    assert result.summary["mean_active_err"] > 5


@pytest.mark.parametrize(
    ("model", "rate", "sizes", "weights", "exact"),
    [
        # The small cliques hold 5% of the time, and a copy seldom gets into them.
        ("sis", 0.1898937, (14, 4, 5), (2.540791e-5, 2.194806e-5), (7.605957, 1.083341)),
        # Both starts fill the cliques alike, in other shares than the true ones.
        ("cp", 0.6863625, (5, 12, 14), (5.334968e-4, 8.923333e-7), (1.618368, 0.643202)),
    ],
)
def test_rbc_allows_for_the_places_where_a_copy_lingers(model, rate, sizes, weights, exact):
    """Three cliques in a row. The exact values are from the master equation of their counts."""
    cliques = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    edges = [edge for own in cliques for edge in clique(own)]
    for first, second, weight in zip(cliques, cliques[1:], weights, strict=False):
        edges += [(u, v, weight) for u in first for v in second]
    case = Case(sum(sizes), [edges], rate, {"model": model})
    summary = case.simulate("rbc", seed=2, max_events=2 * 10**7, **REPLICAS).summary
    assert not summary["converged"]
    assert distance(summary, "mean_active", exact[0]) < 4 and distance(summary, "chi", exact[1]) < 4


def test_sqs_does_not_lose_the_region_that_lives_longest_unnoticed():
    """The sink heals more slowly than the pair that feeds it dies out, but only a little."""
    healing = [[1, 1, 0.6], [1, 1, 1], [1, 1, 1]]
    case = Case(3, [[(0, 1), (1, 0), (1, 2)]], 1.0, {}, True, healing)
    summary = case.simulate("sqs", max_events=3 * 10**7, **REPLICAS).summary
    assert distance(summary, "mean_active", case.exact("sqs").mean_active) < 4


def test_copies_that_are_stuck_for_good_end_unconverged():
    """Under RBC a lone site that is in no pair can never infect another."""
    result = GroupCase(7, GROUPS[:6], 0.4, MASS).simulate("rbc", max_events=10**7, **REPLICAS)
    assert not result.summary["converged"]


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
@pytest.mark.long
def test_a_bistable_point_keeps_both_branches(method):
    size, rate, nu, barrier = 20, 3e-4, 4.0, 6
    options = {"method": method, "precision": 0.2, **options_of(nu=nu), **REPLICAS}
    summary = simulate(group_of(size), rate, **options).summary
    assert summary["bistable"] and summary["converged"] and summary["branch"] == "upper"
    upper = one_group(size, rate, nu, slice(barrier, None))
    assert max(distance(summary, name, upper[name]) for name in NAMES) < 4
    assert 1 < summary["lower_mean_active"] < 1.01
    if method == "rbc":
        lower = one_group(size, rate, nu, slice(barrier))
        assert distance(summary, "lower_mean_active", lower["mean_active"]) < 4


@pytest.mark.parametrize("limit", [10**4, 10**6, 10**7])
def test_max_events_bounds_all_moves(limit):
    network, moves = network_of(50, two_cliques()), []
    spec = spec_of(0.085, 1, precision=1e-4, max_events=limit, **REPLICAS)
    result = finish(network, spec, watch=lambda run: moves.append(run.progress().events))
    assert limit / 2 < max(moves) <= limit and "--max-events" in result.warnings[0]


@pytest.mark.parametrize("model", ["sis", "sirs"])
@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_a_population_takes_at_most_100_bytes_a_site_for_each_state(model, method):
    network = load_network(["lattice:n=1e6,dim=1"])
    spec = spec_of(0.5, 1, model, method=method, waning_rate=1.0)
    table = move_table(network, spec)
    before = psutil.Process().memory_info().vms
    population = Population(table, spec, Evolve(0, 1, 2), None)
    population.step(10**5)
    taken = psutil.Process().memory_info().vms - before
    assert 64 * network.sites < taken < 100 * len(spec.model.states) * network.sites
