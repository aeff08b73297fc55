"""The kernel's invariants, and that nothing outside the simulation can move its numbers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qscli.simulation.controls import controls_of
from qscli.simulation.methods import make_kernel
from qscli.simulation.rates import rates_of
from qscli.simulation.site_order import site_order_of
from qscli.storage.network_loading import load_network
from qscli.types.models import MODELS
from qscli.types.point_spec import METHODS, PointSpec
from tests.tiny import CASES, network_of


class Rig:
    def __init__(self, network, spec):
        self.network, self.spec, self.layout = network, spec, site_order_of(network)
        self.rates = rates_of(self.layout, spec)

    def kernel(self, state=None, portable=False, start=None):
        kernel = make_kernel(self.layout, self.rates, self.spec, state, portable, start)
        kernel.tallying = True
        return kernel

    def check(self, kernel):
        """Everything that the kernel updates step by step, worked out afresh from the network."""
        inside, layout, network = kernel.internals(), self.layout, self.network
        rows = np.empty(network.sites, int)
        rows[layout.site_map.by_layer(np.arange(network.sites)).ravel()] = np.arange(network.sites)
        degree = network.degree.ravel()[rows]
        first_slot = np.cumsum(degree) - degree
        members = inside["members"]
        immune = members[-1][:, 0] if self.spec.model.name == "sirs" else np.empty(0, int)
        infected = members[:-1] if self.spec.model.name == "sirs" else members
        for index, table in enumerate(infected):
            site, slot, row, edges = table.T.astype(int)
            firsts = [kind.first for kind in self.rates.classes]
            assert np.all(np.searchsorted(firsts, site, side="right") == index + 1)
            assert np.array_equal(edges, degree[site]) and np.array_equal(row, first_slot[site])
            assert np.all((row <= slot) & (slot < row + np.maximum(edges, 1)))
        assert 1 <= kernel.infected == sum(map(len, infected))
        assert np.array_equal(kernel.infected_sites(), np.concatenate(infected)[:, 0])

        blocked = np.flatnonzero(np.unpackbits(inside["blocked"].view(np.uint8), bitorder="little"))
        assert np.array_equal(blocked, np.sort(np.concatenate(members)[:, 0]))
        assert np.count_nonzero(inside["immune_place"]) == len(immune)
        assert np.array_equal(
            inside["immune_place"][immune], network.sites + np.arange(len(immune))
        )

        weights = [
            len(table) * kind.weight
            for table, kind in zip(members, self.rates.classes, strict=True)
        ]
        assert inside["cumulative"] == np.cumsum(weights).tolist()
        assert inside["total"] == sum(weights) < 2**31
        state = kernel.state()
        assert state["tally"].sum() == kernel.healings
        assert state["histogram"].sum() == pytest.approx(kernel.clock)


def assert_same(first, second):
    """`lowest` only bounds the histogram, and may differ with the chunks."""
    states = [kernel.state() for kernel in (first, second)]
    for state in states:
        padded = np.append(np.zeros(state.pop("lowest")), state["histogram"])
        state["histogram"] = np.trim_zeros(padded, "b")
    np.testing.assert_equal(*states)


@st.composite
def rigs(draw):
    model = draw(st.sampled_from([name for name, own in MODELS.items() if own.tuned]))
    vertices = draw(st.integers(2, 150))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    layers = [
        np.vstack([[0, 1], vertices * rng.random((draw(st.integers(0, 600)), 2)) ** 3])
        for _ in range(draw(st.integers(1, 3)) if model == "sis" else 1)
    ]
    rate = st.sampled_from([0.0, 1e-9, 0.02, 0.3, 2.0, 1e4])
    spec = PointSpec(
        draw(rate),
        draw(st.integers(0, 2**53)),
        model=MODELS[model],
        method=draw(st.sampled_from(METHODS)),
        healing_rate=draw(st.sampled_from([0.25, 1.0])),
        interlayer_rate=draw(rate),
        waning_rate=draw(rate) if model == "sirs" else 0.0,
        n_conf=draw(st.integers(1, 20)),
        p_rep=draw(st.sampled_from([0.01, 3.0])),
        rat_history=draw(st.sampled_from(["window", "full"])),
    )
    return Rig(network_of(vertices, *layers), spec)


chunks = st.lists(st.sampled_from([1, 2, 7, 511, 512, 3000, 40_000]), min_size=1, max_size=6)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(rigs())
def test_a_start_from_one_site_keeps_the_invariants(rig):
    kernel = rig.kernel(start=np.array([rig.network.sites - 1], np.uint32))
    assert kernel.infected_sites().tolist() == [rig.network.sites - 1]
    kernel.advance(600, np.inf)
    rig.check(kernel)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(rigs(), chunks)
def test_invariants_hold_and_chunks_restoring_and_instruction_set_change_nothing(rig, lengths):
    whole, pieces = rig.kernel(), rig.kernel(portable=True)
    whole.advance(sum(lengths), np.inf)
    for length in lengths:
        pieces.advance(length, np.inf)
        rig.check(pieces)
        pieces = rig.kernel(pieces.state(), portable=length % 2 == 0)
    assert_same(whole, pieces)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(rigs(), chunks, st.booleans())
def test_controls_follow_the_configuration_and_change_no_step(rig, lengths, regular):
    if regular:
        rig = Rig(load_network(["lattice:n=36,dim=2"]), rig.spec)
    controls = controls_of(rig.layout, rig.spec, rig.rates.tick)
    plain, whole, pieces = rig.kernel(), rig.kernel(), rig.kernel(portable=True)
    for kernel in (whole, pieces):
        kernel.control(controls)
    for kernel in (plain, whole):
        kernel.advance(sum(lengths), np.inf)
    for length in lengths:
        pieces.advance(length, np.inf)
        state = pieces.state()
        pieces = rig.kernel(state, portable=length % 2 == 0)
        pieces.control(controls, state)
    assert whole.internals()["mode"] == pieces.internals()["mode"]
    assert whole.drain_controls() == pieces.drain_controls()
    whole.control(None)
    assert_same(plain, whole)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(rigs(), chunks)
def test_the_lower_chain_of_a_trial_stays_within_the_upper(rig, lengths):
    whole, pieces = rig.kernel(), rig.kernel()
    whole.couple()
    pieces.couple()
    whole.advance(sum(lengths), np.inf)
    for length in lengths:
        pieces.advance(length, np.inf)
        rig.check(pieces)
        state = pieces.state()
        marked = np.flatnonzero(np.unpackbits(state["marked"].view(np.uint8), bitorder="little"))
        assert len(marked) and np.isin(marked, pieces.infected_sites()).all()
        assert pieces.met == (len(marked) == pieces.infected) and not pieces.absorptions
        pieces = rig.kernel(state)
    assert_same(whole, pieces)


def test_clusters_follow_the_edges():
    """A path of 0 to 6, whose ends come last among the sites."""
    network = network_of(7, [(vertex, vertex + 1) for vertex in range(6)])
    kernel, site = Rig(network, PointSpec(1.0, 1)).kernel(), np.argsort(network.labels)
    counts = np.array([9, 9, 1, 0, 0, 1, 9], np.uint32)[network.labels]
    assert kernel.clusters(counts, 2, False)[site].tolist() == [1, 1, 1, 0, 0, 2, 2]


@pytest.mark.parametrize("method", METHODS)
def test_a_crowd_thins_out_alike_wherever_the_deadlines_fall(method):
    rig = Rig(load_network(["ucm:n=40000,gamma=2.3"]), PointSpec(0.02, 5, method=method))
    whole, pieces = rig.kernel(), rig.kernel(portable=True)
    for time in np.geomspace(0.01, 300, 12):
        assert pieces.advance(10**9, time / rig.rates.tick)
        rig.check(pieces)
        pieces = rig.kernel(pieces.state())
    whole.advance(10**9, time / rig.rates.tick)
    assert whole.absorptions > 0
    assert_same(whole, pieces)


def test_weights_neither_overflow_nor_round_the_rates():
    rig = Rig(load_network(["star:n=1200000"]), PointSpec(1 / 3e4, 1))
    rig.check(rig.kernel())
    for kind in rig.rates.classes[:2]:
        bound = kind.weight / rig.rates.tick
        assert kind.healing / 2**64 * bound == pytest.approx(1, rel=1e-12)
        assert kind.per_edge / 2**64 * bound == pytest.approx(1 / 3e4, rel=1e-12)


def test_the_store_is_renewed_by_time_and_not_by_events():
    rig = Rig(CASES["sis"].network, PointSpec(5.0, 2, method="sqs", p_rep=0.25, t_relax=0))
    kernel = rig.kernel()
    kernel.advance(10**9, 40_000 / rig.rates.tick)
    assert abs(kernel.rule.replacements - 10_000) < 400


def test_the_store_is_compact():
    rig = Rig(load_network(["rrn:n=100000,degree=4"]), PointSpec(0.5, 2, method="sqs"))
    kernel = rig.kernel()
    kernel.advance(10**6, np.inf)
    stored = sum(array.nbytes for name, array in kernel.state().items() if "/sets/" in name)
    assert 0 < stored <= 100 * (100_000 // 8 + 4)


def test_rat_stops_drawing_when_no_other_site_has_any_weight():
    rig = Rig(CASES["sis"].network, PointSpec(0.0, 3, rat_history="full"))
    kernel = rig.kernel()
    kernel.advance(10_000, np.inf)
    state = {name: array.copy() for name, array in kernel.state().items()}
    alive = np.concatenate(kernel.internals()["members"])[0, 0]
    state["log"][:] = state["rule/queue"][:] = alive
    state["rule/starts"][0] = 0.8 * kernel.clock  # n_a = 5
    kernel = rig.kernel(state)
    kernel.advance(100, np.inf)
    assert np.concatenate(kernel.internals()["members"])[:, 0].tolist() == [alive]


@pytest.mark.parametrize("name", ["members/0", "log", "position", "rule/queue"])
def test_a_state_that_points_outside_the_network_is_refused(name):
    rig = Rig(CASES["sis"].network, PointSpec(0.9, 3))
    kernel = rig.kernel()
    while not all(kernel.state()[key].size for key in ("members/0", "log", "rule/queue")):
        kernel.advance(1000, np.inf)
    with pytest.raises(ValueError, match="does not fit"):
        rig.kernel({**kernel.state(), name: kernel.state()[name] + 10**6})


@pytest.mark.skipif("QSIM_CHECKED" in os.environ, reason="this is the bounds-checked build")
@pytest.mark.long
def test_the_bounds_checked_build_passes_these_tests(tmp_path):
    root = Path(__file__).resolve().parents[1]
    for folder in ("csrc", "qscli", "tests"):
        # These tests are of the kernel, so the other modules are taken as they are.
        left_out = shutil.ignore_patterns("kernel*.so", "adjacency.pyx", "fields.pyx", "stubs.pyx")
        shutil.copytree(root / folder, tmp_path / folder, ignore=left_out)
    for file in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / file, tmp_path)
    for command in (
        ["setup.py", "build_ext", "--inplace"],
        [
            "-m",
            "pytest",
            "tests/test_kernel.py",
            "tests/test_table_kernel.py",
            "tests/test_group_models.py",
            "-k",
            "not exact and not plain_sis and not oracle and not less_than",
        ],
    ):
        done = subprocess.run(
            [sys.executable, *command],
            cwd=tmp_path,
            env={**os.environ, "QSIM_CHECKED": "1", "PYTHONPATH": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
