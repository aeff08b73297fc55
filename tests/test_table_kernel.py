"""The invariants of the loop over a table of transitions, and its alias tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array

from qscli.simulation.site_order import site_order_of
from qscli.storage.network_loading import load_network
from qscli.types.network import Network
from qscli.types.point_spec import METHODS
from tests.oracle import SIS
from tests.test_general import BRANCHING, RUMOUR, SEIS, VACCINATION
from tests.test_kernel import Rig, assert_same, chunks
from tests.tiny import network_from, spec_of


def states_of(rig, kernel):
    sites, states = kernel.configuration()
    return np.bincount(sites, states, rig.network.sites).astype(int)


def check(rig, kernel):
    inside, rates, state = kernel.internals(), rig.rates, kernel.state()
    degree = np.repeat(rig.layout.run_degree, rig.layout.run_size)
    listed = np.array([own.listed for own in rates.states])
    state_of = states_of(rig, kernel)
    blocked = np.unpackbits(inside["blocked"].view(np.uint8), bitorder="little")
    assert np.array_equal(np.flatnonzero(blocked), np.flatnonzero(state_of))
    ends = [kind.first for kind in rates.classes[1:]] + [rates.members]
    for index, (table, kind) in enumerate(zip(inside["members"], rates.classes, strict=True)):
        site, slot, row, edges = table.T.astype(int)
        assert np.array_equal(state[f"states/{index}"], state_of[site])
        assert kind.first + len(site) <= ends[index]
        assert np.array_equal(edges, degree[site]) and np.all(
            row == (degree.cumsum() - degree)[site]
        )
        assert np.all((row <= slot) & (slot < row + np.maximum(edges, 1)))
        places = kind.first + np.arange(len(site))
        assert np.all(inside["spans"][places] <= 2**63)
        if inside["member_of"] is not None:
            assert np.array_equal(inside["member_of"][site], places)
    sites = np.sort(np.concatenate(inside["members"])[:, 0])
    assert np.array_equal(sites, np.flatnonzero(listed[state_of]))
    active = np.isin(state_of, 1 + np.arange(len(rates.model.active)))
    assert np.array_equal(np.sort(kernel.infected_sites()), np.flatnonzero(active))
    assert 1 <= kernel.infected == active.sum()
    if (susceptibility := rig.layout.site_rates.susceptibility) is not None:
        assert susceptibility[active].all()
    counts = map(len, inside["members"])
    total = sum(count * kind.weight for count, kind in zip(counts, rates.classes, strict=True))
    assert inside["total"] == total < 2**53
    assert state["tally"].sum() == kernel.healings
    assert state["histogram"].sum() == pytest.approx(kernel.clock)


@st.composite
def rigs(draw):
    chosen = draw(st.sampled_from(["sis", "cp", "sirs", SIS, SEIS, BRANCHING, RUMOUR, VACCINATION]))
    vertices, layers = draw(st.integers(2, 120)), draw(st.integers(1, 3)) if chosen == "sis" else 1
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    decades = draw(st.sampled_from([0, 1, 3]))
    shape = layers, vertices, vertices
    present = rng.random(shape) < rng.random((vertices, 1)) ** 4 * (1 - np.eye(vertices))
    factors = 10 ** rng.uniform(-decades, decades, (3, vertices))
    factors[1:, 1:] *= rng.random((2, vertices - 1)) > draw(st.sampled_from([0, 0.2]))
    matrices = present * 10 ** rng.uniform(-decades, decades, shape)
    network = network_from(matrices, factors if draw(st.booleans()) else None, directed=True)
    rate = st.sampled_from([0.0, 1e-9, 0.02, 0.3, 2.0])
    spec = spec_of(
        draw(rate),
        draw(st.integers(0, 2**53)),
        chosen,
        method=draw(st.sampled_from(METHODS)),
        interlayer_rate=draw(rate),
        waning_rate=0.5,
        n_conf=draw(st.integers(1, 20)),
        p_rep=draw(st.sampled_from([0.01, 3.0])),
    )
    return Rig(network, spec)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(rigs(), chunks, st.booleans())
def test_invariants_hold_and_chunks_restoring_and_instruction_set_change_nothing(
    rig, lengths, coupled
):
    check_in_pieces(rig, lengths, coupled, check)


def check_in_pieces(rig, lengths, coupled, check):
    whole, pieces = rig.kernel(), rig.kernel(portable=True)
    if coupled and whole.infected > 1:
        whole.couple()
        pieces.couple()
    whole.advance(sum(lengths), np.inf)
    for length in lengths:
        pieces.advance(length, np.inf)
        check(rig, pieces)
        pieces = rig.kernel(pieces.state(), portable=length % 2 == 0)
    assert_same(whole, pieces)
    return pieces


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(rigs())
def test_a_configuration_can_be_put_back(rig):
    kernel = rig.kernel()
    kernel.advance(300, np.inf)
    before, configuration = states_of(rig, kernel), kernel.configuration()
    kernel.set_infected(kernel.infected_sites())
    assert np.array_equal(states_of(rig, kernel), before)
    kernel.advance(300, np.inf)
    kernel.set_configuration(*configuration)
    check(rig, kernel)
    assert np.array_equal(states_of(rig, kernel), before)


def broadcast(weights):
    """A hub that infects leaves, which infect nobody."""
    leaves = len(weights)
    indptr = np.append(0, np.full(leaves + 1, leaves)).astype(np.uint32)
    indices, labels = np.arange(1, leaves + 1, dtype=np.int32), np.arange(leaves + 1)
    return Network(indptr, indices, labels, weights=weights.astype(np.float32), directed=True)


@pytest.mark.parametrize("leaves", [1, 2, 3, 64, 1000, 100_000])
def test_an_alias_table_gives_each_arc_its_units_over_six_decades(leaves):
    network = broadcast(10 ** np.random.default_rng(leaves).uniform(-3, 3, leaves))
    contacts, bits = site_order_of(network).contacts(False), leaves.bit_length()
    column, own = 2 ** (32 - bits), (contacts.alias.astype(int) >> bits) + 1
    other = contacts.alias.astype(int) % 2**bits
    lent = np.bincount(other, column - own, leaves + 1)[1:]
    unit = float(contacts.strength[0]) * contacts.scale / (leaves * column)
    assert np.array_equal(own + lent, np.floor(network.weights.astype(float) / unit) + 1)
    assert network.weights.sum(dtype=float) > 0.9999 * unit * leaves * column


def test_arcs_of_less_than_a_unit_keep_their_rates():
    """The hub stays infected, and a leaf of weight w is so for w / (1 + w) of the time."""
    weights = np.repeat([1.0, 3e-6, 1e-5], [30_000, 50_000, 20_000])
    network = broadcast(weights)
    healing = np.append(1e-12, np.ones(len(weights)))
    network = Network(
        **vars(network) | {"vertex_rates": network.vertex_rates._replace(healing=healing)}
    )
    rig = Rig(network, spec_of(1.0, 1, method="rbc"))
    kernel, time = rig.kernel(start=np.zeros(1, np.uint32)), 300
    kernel.advance(10**9, time / rig.rates.tick)
    counts = kernel.healing_counts()[1:]
    for weight in np.unique(weights):
        expected = time * np.sum(weights == weight) * weight / (1 + weight)
        assert (
            abs(counts[weights == weight].sum() - expected) < 4 * expected**0.5 + 0.001 * expected
        )


def test_sites_that_share_a_bound_on_their_strengths_keep_their_own_rates():
    """Sources stay infected, and each has three leaves of its own."""
    sources, time = 20_001, 30
    weights = np.random.default_rng(1).lognormal(-1, 0.7, 3 * sources)
    arcs = np.repeat(np.arange(sources), 3), sources + np.arange(3 * sources)
    lasting = {"label": list(range(sources)), "healing": [1e-12] * sources}
    matrix = coo_array((weights, arcs), (4 * sources,) * 2)
    network = load_network(
        [matrix], weighted=True, directed=True, vertex_rates=lasting, component="all"
    )
    rig = Rig(network, spec_of(1.0, 1, method="rbc"))
    assert rig.rates.contacts.grain == "cell"
    kernel = rig.kernel()
    kernel.advance(10**9, 5 / rig.rates.tick)
    kernel.healing_counts()[:] = 0
    kernel.advance(10**9, (5 + time) / rig.rates.tick)
    counts = kernel.healing_counts()[np.argsort(network.labels)][sources:]
    for part in np.array_split(np.argsort(weights), 5):
        expected = time * np.sum(weights[part] / (1 + weights[part]))
        assert abs(counts[part].sum() - expected) < 4 * expected**0.5
    leaves = np.concatenate(kernel.internals()["members"])[:, 3] == 0
    places = [
        own.first + np.arange(len(m))
        for own, m in zip(rig.rates.classes, kernel.internals()["members"], strict=True)
    ]
    own, busy = kernel.internals()["spans"][np.concatenate(places)[leaves]].T >> 4
    assert np.array_equal(own, busy)


@pytest.mark.parametrize("spread", ["weights", "healing", "infectivity"])
def test_six_decades_cost_few_phantom_steps(spread):
    rng = np.random.default_rng(1)
    present = np.triu(rng.random((1000, 1000)) < 0.005, 1)
    weights = present * (10 ** rng.uniform(-3, 3, present.shape) if spread == "weights" else 1)
    factors = np.ones((3, 1000))
    if spread != "weights":
        factors[0 if spread == "healing" else 2] = 10 ** rng.uniform(-3, 3, 1000)
    network = network_from([weights + weights.T], factors)
    scale = site_order_of(network).site_map.healing_scale
    for rate in (1e-3, 0.1, 10):
        kernel = Rig(network, spec_of(rate, 1, healing_scale=scale)).kernel()
        kernel.advance(200_000, np.inf)
        assert kernel.steps > 100_000
