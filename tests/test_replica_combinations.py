"""What only the replica engine takes: any model on a multiplex, and groups with factors."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from qscli import load
from qscli.analysis.regions import _smoothed
from qscli.analysis.theories import THEORIES, Process
from qscli.config.resolve import resolve
from qscli.errors import InputError
from qscli.networks.contacts import sustainable
from qscli.networks.shapes import Shapes
from qscli.simulation.site_order import site_order_of
from qscli.storage.network_file import write_network_file
from qscli.storage.network_loading import load_network
from qscli.storage.network_saving import save_network
from qscli.storage.stored_network import arrays_of, network_of
from qscli.studies.scales import Scales
from qscli.types.network import VertexRates
from qscli.types.point_spec import METHODS
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.groups import GroupCase, options_of
from tests.tiny import Case


def model_of(states, active, *transitions):
    keys = "from", "to", "rate", "by"
    moves = [dict(zip(keys, own, strict=False)) for own in transitions]
    return {"states": list(states), "active": list(active), "transitions": moves}


# The exposed infect at a fixed rate, which holds between layers too.
SEIS = model_of(
    "SEI", "EI", ("S", "E", "lambda", "I"), ("S", "E", 0.6, "E"), ("E", "I", 1.5), ("I", "S", "mu")
)
FIVE_STATES = model_of(
    "SEIRV",
    "EI",
    *[("S", "E", "lambda", "I"), ("E", "I", 2.0), ("I", "R", "mu"), ("R", "S", 1.2)],
    *[("S", "V", 0.3), ("V", "S", 0.8), ("V", "E", 0.5, "I"), ("R", "V", 0.7, "E")],
)

# Each case has one site of highest degree among those that can be infected, for the method `hub`.
ARCS = [[(0, 1, 2.0), (0, 2, 0.5), (1, 0, 0.7), (2, 1, 1.2)], [(1, 2, 1.5), (2, 0, 0.8)]]
EDGES = [[(0, 1), (0, 2)], [(1, 2)]]
THREE = [[1.4, 0.7, 1.0], [0.6, 1.5, 1.0], [1.0, 0.5, 1.8]]
GROUPS = [(0, 1, 2, 3), (0, 1, 4), (0, 5), (0, 2, 4, 5, 6), (3, 6), (1, 2), (0, 4)]
WEIGHTS = [0.5, 2.0, 1.3, 0.8, 3.0, 1.0, 1.7]
SEVEN = [
    [1.5, 0.7, 1.0, 1.2, 0.6, 1.0, 2.0],
    [0.8, 1.6, 1.0, 0.5, 1.2, 0.0, 1.4],
    [0.4, 2.0, 0.3, 1.5, 1.0, 3.0, 0.7],
]
MASS, POWER, ETA = options_of(gain=0.5, theta=0.4), options_of(nu=1.6), {"interlayer_rate": 0.4}
LAYERED = [(0, 1, 2), (0, 3), (0, 1), (1, 2, 3), (0, 2)]
FOUR = [[1.4, 0.7, 1.0, 1.1], [0.6, 1.5, 1.0, 1.2], [1.0, 0.5, 1.8, 0.9]]
IN_LAYERS = {"weights": [1.5, 0.6, 1.0, 2.0, 0.8], "layer_of": [0, 0, 0, 1, 1]}
CASES = {
    "sirs": Case(3, ARCS, 1.8, {"model": "sirs", "waning_rate": 0.9} | ETA, True, THREE),
    "cp": Case(3, ARCS, 2.0, {"model": "cp"} | ETA, True, THREE),
    "plain cp": Case(3, [*EDGES, []], 1.5, {"model": "cp"} | ETA),
    "fixed rate": Case(3, ARCS, 1.1, {"model": SEIS} | ETA, True, THREE),
    "five states": Case(2, [[(0, 1, 1.5)], []], 2.5, {"model": FIVE_STATES} | ETA),
    "critical mass": GroupCase(7, GROUPS, 0.6, MASS, factors=SEVEN, weights=WEIGHTS),
    "nonlinear": GroupCase(7, GROUPS, 0.25, POWER, factors=SEVEN, weights=WEIGHTS),
    "only weights": GroupCase(7, GROUPS, 0.2, POWER, weights=WEIGHTS),
    "layered groups": GroupCase(4, LAYERED, 0.4, POWER | ETA, factors=FOUR, **IN_LAYERS),
    "plain layered groups": GroupCase(
        4, LAYERED, 0.7, options_of(gain=0.5) | ETA, layer_of=IN_LAYERS["layer_of"]
    ),
}
_USUAL = list(zip(CASES, 2 * METHODS, strict=True))
_OTHERS = [(name, method) for name in CASES for method in METHODS if (name, method) not in _USUAL]


@pytest.mark.parametrize(
    ("name", "method"), _USUAL + [pytest.param(*own, marks=pytest.mark.long) for own in _OTHERS]
)
def test_against_the_master_equation(name, method):
    case = CASES[name]
    exact = case.exact(method)
    found = case.simulate(method, engine="replicas", precision=0.004, max_events=10**8)
    assert found.summary["converged"]
    for key, bound in (("mean_active", 0.02), ("chi", 0.02), ("lifespan", 0.08)):
        right, error = getattr(exact, key), found.summary[f"{key}_err"]
        assert abs(found.summary[key] - right) < 4 * error < bound * right, key
    activity = found.arrays["activity_time"][:, np.argsort(case.network.labels)]
    assert activity.ravel() / found.summary["t_avg"] == pytest.approx(exact.activity, abs=0.01)


@pytest.mark.parametrize("name", ["sirs", "cp", "plain cp"])
@pytest.mark.parametrize("eta", [{"eta": 0.2}, {"eta_ratio": 0.3}])
def test_the_quenched_theory_solves_its_equations(name, eta):
    case = CASES[name]
    process = Process(case.options["model"], alpha=case.options.get("waning_rate"), **eta)
    theories = {key: theory(case.network, process) for key, theory in THEORIES.items()}
    assert [key for key, theory in theories.items() if not theory.objection] == ["qmf"]
    matrices, layers = case.matrices, len(case.layers)
    if process.model == "cp":
        matrices = matrices / np.maximum(matrices.sum(axis=2, keepdims=True), 1e-300)
    healing, susceptibility, infectivity = np.array(case.factors or np.ones((3, 3)))

    def infection(rate, active):
        sent = active * infectivity
        across = (process.eta + process.eta_ratio * rate) * (sent.sum(axis=0) - sent)
        return susceptibility * (rate * np.einsum("lu,luv->lv", sent, matrices) + across)

    threshold = theories["qmf"].threshold
    units = np.eye(3 * layers).reshape(-1, layers, 3)
    offspring = [(infection(threshold, own) / healing).ravel() for own in units]
    assert np.linalg.eigvals(offspring).real.max() == pytest.approx(1)
    active = theories["qmf"].activity(2 * threshold)[:, np.argsort(case.network.labels)]
    free = 1 - active * (1 + (healing / process.alpha if process.alpha else 0))
    assert active.max() > 0.1
    assert free * infection(2 * threshold, active) == pytest.approx(healing * active)


@pytest.mark.parametrize("name", ["nonlinear", "layered groups", "plain layered groups"])
def test_files_keep_the_network(name):
    network = CASES[name].network
    save_network(Path("a.h5"), network)
    assert load_network(["a.h5"]).checksum == network.checksum
    arrays = arrays_of(network, ["a.h5"])
    record = SimpleNamespace(arrays=arrays, labels=network.labels, layer_names=network.layer_names)
    assert network_of(record, None).checksum == network.checksum
    with pytest.raises(InputError, match=r"save them as \.h5"):
        save_network(Path("a.json"), network)


def test_only_hif_holds_weights_as_text():
    network = CASES["only weights"].network
    save_network(Path("a.json"), network)
    assert load_network(["a.json"], weighted=True).checksum == network.checksum
    with pytest.raises(InputError, match=r"save them as \.json or \.h5"):
        save_network(Path("a.txt"), network)


def test_unsound_saved_groups():
    network = CASES["layered groups"].network
    members = network.groups.members.copy()
    members[2] += network.vertices
    for change, words in (
        ({"weights": -network.weights}, "a weight is out of range"),
        ({"groups": network.groups._replace(members=members)}, "in several layers"),
    ):
        write_network_file("a.h5", replace(network, **change))
        with pytest.raises(InputError, match=words):
            load_network(["a.h5"])


def test_layers_of_groups_are_matched_by_label():
    Path("home").write_text("a b c\nc d\nx y\n")
    Path("work").write_text("e d b\nc d\n")
    info = qsim("network info home work --format groups --json").json()
    assert (info["vertices"], info["layers"], info["groups"]) == (5, 2, 4)
    assert [own["mean_degree"] for own in (info, *info["per_layer"])] == [1.6, 1, 1]
    network = load_network(["home", "work"], format="groups")
    region = np.flatnonzero(np.isin(network.labels, ["c", "d"])).astype(np.int32)
    words = Shapes(network).of(region, np.ones(2, np.int32))["description"]
    assert words == "layer 2: 2 of the 2 members of one group"


def test_the_hub_and_the_spreads_of_groups():
    network = CASES["nonlinear"].network
    site_map, labels = site_order_of(network).site_map, network.labels
    assert labels[site_map.hub.site] == 1  # vertex 5 would infect more, but is immunized
    (weight,) = (own for own in site_map.spreads if own.name == "weight")
    assert (weight.greatest[0], set(labels[list(weight.greatest[1])])) == (3, {3, 6})
    assert labels[~sustainable(network)[0]].tolist() == [5]


def test_groups_of_two_are_edges():
    rng = np.random.default_rng(1)
    for name in "ab":
        rows = zip(*rng.integers(30, size=(2, 90)), rng.uniform(0.5, 2, 90), strict=True)
        Path(name).write_text("".join(f"{u} {v} {w}\n" for u, v, w in rows))
    rates = {
        "label": range(20),
        **dict(zip(VertexRates._fields, rng.uniform(0.5, 2, (3, 20)), strict=True)),
    }
    edges, pairs = (
        load_network(["a", "b"], weighted=True, vertex_rates=rates, groups=own)
        for own in (False, True)
    )
    assert edges.labels.tolist() == pairs.labels.tolist()
    activity = rng.random(edges.degree.shape)
    assert _smoothed(activity, pairs) == pytest.approx(_smoothed(activity, edges))
    assert site_order_of(pairs).site_map.hub == pytest.approx(site_order_of(edges).site_map.hub)
    given = {"network": ["a", "b"], "eta": 0.1, "mu": 2}
    of_edges = Scales.of(edges, resolve("sweep", given))
    of_pairs = Scales.of(pairs, resolve("sweep", given | {"model": "nonlinear", "nu": 1}))
    for name in ("onset", "bulk", "chain"):
        assert getattr(of_pairs, name) == pytest.approx(getattr(of_edges, name), rel=1e-3)


TWO_LAYERS = "--network er:n=40,degree=4 --network er:n=40,degree=5 --eta 0.2"
TEAMS = "--network teams.json --weighted --vertex-rates rates.csv --model nonlinear --nu 0.8"


@pytest.mark.parametrize("options", [f"{TWO_LAYERS} --model cp", TEAMS])
def test_the_commands(options):
    save_network(Path("teams.json"), load_network(["hyper:n=40,size=3,degree=3"]))
    edges = [{"edge": at, "weight": 5 + at / 3} for at in range(40)]
    teams = json.loads(Path("teams.json").read_text())
    Path("teams.json").write_text(json.dumps(teams | {"edges": edges}))
    Path("rates.csv").write_text("label,healing,susceptibility,infectivity\n1,2,0,1\n32,1,2,0.5\n")
    assert "use --engine replicas" in qsim(f"run {options} --lambda 1 --engine events").error()
    assert qsim(f"sweep {options} --seed 1 --precision 0.05 -o a.h5").status == 0
    (peak,) = load("a.h5").tables["peaks"]
    assert not peak["edge"] and peak["region"]["size"] > 20
    assert qsim("show a.h5").status == qsim("plot a.h5 -o a.png").status == 0
    notes = qsim(f"theory {options} --seed 1 --json").json()["notes"]
    assert len(notes) == 3 + (options == TEAMS)
