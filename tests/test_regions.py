"""Who awakens at a peak, on networks where that is known."""

import csv
import io
import itertools
import math
import shutil
from dataclasses import replace
from pathlib import Path

import networkx
import numpy as np
import pytest
from scipy import sparse

import qscli
from qscli.analysis.localization import Participation
from qscli.analysis.regions import awakened
from qscli.config.options import THEORIES
from qscli.networks.build import edges_of, layer_rows
from qscli.networks.contacts import skeleton
from qscli.networks.shapes import Shapes, _Graph
from qscli.plots.plan import Request, plan
from qscli.plots.sources import Source
from qscli.storage import stored_network
from qscli.storage.network_loading import load_network
from qscli.types.keys import NetworkKey
from qscli.types.results import NetworkRecord, Point, Results
from tests.command import in_empty_folder, qsim  # noqa: F401
from tests.modular import clique, two_cliques
from tests.tiny import CASES

QUICK = {"precision": 0.05, "seed": 1, "quiet": True, "jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def write(edges, name="edges.txt"):
    Path(name).write_text("".join(f"v{u} v{v}\n" for u, v in edges))
    return name


def labels(vertices):
    return {f"v{vertex}" for vertex in vertices}


@pytest.fixture(scope="module")
def cliques(tmp_path_factory):
    """Its network's file is gone."""
    folder = tmp_path_factory.mktemp("cliques")
    edges = write(two_cliques(), folder / "edges.txt")
    qscli.sweep(edges, lambda_="0.025:0.3:14:log", output=folder / "cliques.h5", **QUICK)
    edges.unlink()
    return folder / "cliques.h5"


def test_the_regions_of_two_cliques_are_the_cliques(cliques):
    first, second = (peak["region"] for peak in qsim(f"show {cliques} --json").json()["peaks"])
    assert (first["size"], first["kind"], set(first["vertices"])) == (28, "core", labels(range(28)))
    assert first["core"] == {"k": 27, "size": 28, "shared": 28}
    assert (second["kind"], set(second["vertices"])) == ("community", labels(range(31, 50)))
    assert "28 of the 28 vertices of the maximum k-core" in qsim(f"show {cliques}").out


def test_the_table_lists_every_member_with_the_strongest_first(cliques):
    rows = list(csv.DictReader(io.StringIO(qsim(f"show {cliques} --table regions --csv").out)))
    for peak in qscli.load(cliques).peaks:
        own = [row for row in rows if int(row["region"]) == peak["region"]["number"]]
        assert [row["label"] for row in own] == peak["region"]["vertices"]
        gains = [float(row["gain"]) for row in own]
        assert gains == sorted(gains, reverse=True) and 0.1 < gains[-1] <= gains[0] < 1


def test_the_plots_show_each_region_and_need_no_other_file(cliques):
    _, _, activity, drawing = plan([Source.of(qscli.load(cliques))])
    large, small = (marks for marks in activity.marks if marks.role == "curve")
    at = np.searchsorted(large.x, 0.085)
    assert large.y[at] > 0.5 > 0.05 > small.y[at] and small.y[-1] > 0.7
    assert [len(marks.x) for marks in drawing.marks] == [28, 19, 3]
    assert len(drawing.drawing.edges) == len(two_cliques())
    assert qsim(f"plot {cliques} --theory -o all.svg").err == ""
    assert qsim(f"plot {cliques} --title chi --title rho -o two.svg").status == 0


def test_theories_are_laid_over_the_curves(cliques):
    chi, rho = plan(
        [Source.of(qscli.load(cliques))], [Request("chi"), Request("rho")], theories=THEORIES
    )
    lines = {overlay.words: overlay.x[0] for overlay in chi.overlays}
    assert lines["QMF"] == pytest.approx(1 / 27, rel=1e-3)
    assert lines["non-backtracking"] == pytest.approx(1 / 26, rel=1e-3)
    pairs = next(overlay for overlay in rho.overlays if overlay.words == "PQMF")
    assert pairs.y[-1] == pytest.approx(rho.marks[0].y[-1], rel=0.01)


def test_a_network_that_is_not_kept_is_read_again_and_checked(monkeypatch):
    monkeypatch.setattr(stored_network, "_MOST_KEPT_EDGES", 0)
    qscli.sweep(
        write(clique(range(12))),
        lambda_="0.05:0.3:6",
        t_relax=100,
        t_avg=2e4,
        output="out.h5",
        **QUICK,
    )
    assert qsim("plot out.h5 --panel chi --theory -o a.svg").status == 0
    Path("edges.txt").rename("moved.txt")
    assert (
        "give the network with --network"
        in qsim("plot out.h5 --panel chi --theory -o a.svg").error()
    )
    assert "the network is not drawn" in qsim("plot out.h5 -o a.svg").err
    assert qsim("plot out.h5 --panel chi --theory --network moved.txt -o a.svg").err == ""
    write(clique(range(12))[1:])
    assert (
        "not the network that was simulated"
        in qsim("plot out.h5 --panel chi --theory -o a.svg").error()
    )


def test_the_first_region_of_a_regular_network_with_a_hub_is_its_star():
    source = "rrn:n=3000,degree=4,hub=300,seed=1"
    results = qscli.sweep(source, lambda_="0.05:0.2:8:log", **QUICK)
    (region,) = (peak["region"] for peak in results.peaks)
    rows = layer_rows(load_network([source]), 0)
    star, members = {0, *rows.indices[:300]}, results.regions[0]["vertex"]
    assert set(members[:301]) == star
    for other in members[301:]:  # one with three neighbours in the star gains half as much
        assert len(star & set(rows.indices[rows.indptr[other] : rows.indptr[other + 1]])) >= 3
    assert (region["kind"], region["size"], len(region["vertices"])) == ("hub", len(members), 100)
    assert region["hub"] == region["vertices"][0]


def test_few_counts_still_show_that_the_whole_network_awakens():
    options = {"t_relax": 500, "t_avg": 40, "seed": 1, "quiet": True}
    results = qscli.sweep("rrn:n=2e4,degree=4", lambda_=[0.3, 0.36], **options)
    below, above = results.points
    assert np.mean(above.activity_time < above.activity_time.mean() / 2) > 0.2
    network = stored_network.network_of(below.network, results)
    assert len(awakened(below, above, None, None).vertex) < 0.8 * 20_000
    assert len(awakened(below, above, None, network).vertex) > 0.9 * 20_000


def made_up(network, activity, **summary):
    record = NetworkRecord(
        NetworkKey(0, None),
        "",
        0,
        network.checksum,
        "",
        network.vertices,
        network.layer_names,
        {"labels": network.labels, "degree": network.degree},
    )
    return Point({"t_avg": 1.0, "absorptions": 1} | summary, {"activity_time": activity}, record)


def test_noisy_activity_is_pooled_over_those_who_infect_a_site():
    draw, size = np.random.default_rng(0), 3000
    arcs = draw.integers(0, size, (2, 8 * size))
    rates = {"label": range(300), "susceptibility": [0] * 300}
    matrix = sparse.coo_array((draw.uniform(1, 2, 8 * size), tuple(arcs)))
    network = load_network([matrix], weighted=True, directed=True, vertex_rates=rates)
    exposed = network.labels >= 300
    counts = draw.poisson(1.5 * exposed)[None] / 100
    below, above = (made_up(network, own * counts, ipr=1 / exposed.sum()) for own in (1e-3, 1))
    bare, pooled = (awakened(below, above, None, own).vertex for own in (None, network))
    assert exposed[pooled].all() and len(bare) < 0.8 * exposed.sum() < len(pooled)


def test_shapes_and_drawings_take_an_arc_either_way_for_an_edge():
    graph = networkx.DiGraph([*((leaf, 0) for leaf in range(1, 30)), (0, 30)])
    networkx.add_path(graph, range(30, 90))
    network = load_network([graph], directed=True)
    star = np.flatnonzero(network.labels <= 30).astype(np.int32)
    assert Shapes(network).of(star, 0 * star)["description"] == "the hub 0 and its 30 neighbours"
    drawn = network.labels[edges_of(skeleton(network))].tolist()
    assert sorted(map(sorted, drawn)) == sorted(map(sorted, graph.edges))


@pytest.mark.parametrize("most", [0, 100])
def test_a_result_gives_back_weights_directions_and_vertex_rates(monkeypatch, most):
    monkeypatch.setattr(stored_network, "_MOST_KEPT_EDGES", most)
    Path("n.txt").write_text("a b 2\nb c 4\nc a 8\n")
    flags = {"weighted": True, "directed": True}
    network = load_network(["n.txt"], vertex_rates={"label": ["b"], "healing": [3]}, **flags)
    arrays = stored_network.arrays_of(network, ["n.txt"])
    record = replace(made_up(network, None).network, arrays=arrays)
    config = "network: n.txt\nlambda: 1\nweighted: true\ndirected: true\nvertex-rates: <table>\n"
    again = stored_network.network_of(record, Results("run", config, [], [record], {}))
    assert again.checksum == network.checksum and ("indices" in arrays) == bool(most)


def test_each_layer_of_a_multiplex_is_a_region():
    layers = ["rrn:n=60,degree=20", "rrn:n=60,degree=4"]
    options = {"eta": 3e-3, "t_relax": 1000, "steps": 5e6, "output": "out.h5"}
    results = qscli.sweep(layers, lambda_="0.03:0.9:14:log", **options, **QUICK)
    regions = [peak["region"] for peak in results.peaks]
    assert [(own["kind"], own["layer"]) for own in regions] == [("layer", "1"), ("layer", "2")]
    rows = qsim("show out.h5 --table regions --json").json()
    assert {(row["region"], row["layer"], row["degree"]) for row in rows} == {
        (0, "1", 20),
        (1, "2", 4),
    }


def test_the_maximum_core_is_that_of_networkx(monkeypatch):
    monkeypatch.setattr("qscli.networks.shapes._CORE_SEED", 30)
    graph = networkx.barabasi_albert_graph(600, 2, seed=1)
    graph.add_edges_from(clique(range(590, 596)))
    network = load_network([graph])
    k, core = _Graph(layer_rows(network, 0)).core
    assert (k, set(network.labels[core])) == (5, set(networkx.k_core(graph)))
    scattered = np.arange(300, 340, dtype=np.int32)
    assert Shapes(network).of(scattered, 0 * scattered)["kind"] == "other"


def test_a_sweep_of_an_older_format_gets_its_regions_on_demand():
    shutil.copy(Path(__file__).parent / "fixtures/format-3/result-peak.h5", "old.h5")
    assert "region" not in qscli.load("old.h5").peaks[0]
    rows = qsim("show old.h5 --table regions --json").json()
    assert len(rows) == 12 and rows[0]["kind"] == "network"
    assert qsim("plot old.h5 --panel regions,network -o a.svg").status == 0


def test_participation_uses_only_products_of_different_stretches():
    counts = np.random.default_rng(1).poisson([0.3, 1, 2, 9], (6, 4)).astype(float)

    def ratio(rows):
        def powers(order):
            sets = [rows[list(own)] for own in itertools.combinations(range(len(rows)), order)]
            return sum(own.prod(0).sum() for own in sets) / sum(own.sum(1).prod() for own in sets)

        return powers(4) / powers(2) ** 2

    participation = Participation(6)
    participation.add(counts[:, :1])
    participation.add(counts[:, 1:])
    without = [ratio(np.delete(counts, row, axis=0)) for row in range(6)]
    assert participation.ipr_nav == pytest.approx((ratio(counts), math.sqrt(5 * np.var(without))))


@pytest.mark.parametrize("method", ["rat", "sqs", "rbc"])
def test_ipr_nav_is_exact_on_a_tiny_graph(method):
    rho = CASES["sis"].exact(method).activity
    summary = CASES["sis"].simulate(method, t_relax=1e4, t_avg=2e6).summary
    assert summary["ipr_nav_err"] < 0.002
    assert (
        abs(summary["ipr_nav"] - (rho**4).sum() / (rho**2).sum() ** 2) < 4 * summary["ipr_nav_err"]
    )


@pytest.mark.long
def test_ipr_nav_has_no_bias_in_a_short_run_and_an_honest_error():
    options = {"lambda_": 0.5, "t_relax": 50, "t_avg": 60, "quiet": True}
    runs = [qscli.run("lattice:n=2500,dim=2", seed=seed, **options) for seed in range(30)]
    values, errors = (2500 * np.array([run[n] for run in runs]) for n in ("ipr_nav", "ipr_nav_err"))
    raw = runs[0]["activity_time"]
    assert 2500 * (raw**4).sum() / (raw**2).sum() ** 2 > 1.15
    assert values.mean() == pytest.approx(1, abs=0.04)
    assert 0.6 < values.std() / errors.mean() < 1.5


def test_stored_regions_open():
    results = qscli.load(Path(__file__).parent / "fixtures/format-4/result-peak.h5")
    assert sorted(results.regions[results.peaks[0]["region"]["number"]]["vertex"]) == [*range(12)]
