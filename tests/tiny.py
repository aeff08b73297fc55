"""Tiny cases, simulated and solved exactly."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import scipy.linalg

from qscli.config import model_file
from qscli.networks.build import build_network
from qscli.simulation.site_order import site_order_of
from qscli.simulation.slices import Outcome, chain_of, run_slice
from qscli.storage.scratch import Scratch
from qscli.studies.executor import run_of
from qscli.studies.neighbour_start import start_between
from qscli.types.network import Network, RawNetwork, VertexRates
from qscli.types.orders import Couple, Measure, Travel
from qscli.types.outbreaks import Spread
from qscli.types.passages import Split
from qscli.types.point_spec import PointSpec
from qscli.types.results import Point
from tests.oracle import SIRS, SIS, MasterEquation, table_of_rates


def network_of(vertices, *layers):
    edges = [np.array(layer, np.int32).reshape(-1, 2) for layer in layers]
    return build_network([RawNetwork(np.arange(vertices), edges)], component="all")


def network_from(matrices, factors=None, directed=False):
    """From each layer's matrix of weights, and rows of healing, susceptibility and infectivity."""
    matrices = np.asarray(matrices)
    order = np.argsort(-np.count_nonzero(matrices, axis=(0, 2)), kind="stable")
    rows = np.vstack(matrices[:, order][:, :, order])
    indptr = np.append(0, np.cumsum(np.count_nonzero(rows, axis=1))).astype(np.uint32)
    weights = rows[rows != 0].astype(np.float32)
    factors = [] if factors is None else np.asarray(factors, float)
    return Network(
        indptr,
        np.nonzero(rows)[1].astype(np.int32),
        order,
        tuple(str(layer + 1) for layer in range(len(matrices))),
        weights if np.any(weights != 1) else None,
        directed,
        VertexRates(*(own[order] if np.any(own != 1) else None for own in factors)),
    )


def spec_of(infection_rate, seed, model="sis", **options):
    return PointSpec(infection_rate, seed, model_file.model(model), **options)


def carry_out(network, job):
    return run_slice(network, job, lambda _: True, Scratch)


def finish(network, spec, checkpoint=None, carry_out=carry_out, watch=lambda run: None, start=None):
    """One point, chain after chain."""
    run = run_of(network, spec, checkpoint, start)
    while True:
        while run.pending:
            run.receive(run.pending[0], carry_out(network, run.job(run.pending[0])))
            run = watch(run) or run
        if result := run.decide(lambda vertex, layer: network.labels[vertex]):
            summary = result.summary.row()
            return SimpleNamespace(summary=summary, arrays=result.arrays, warnings=result.warnings)


def simulate(network, infection_rate, seed=1, **options):
    return finish(network, spec_of(infection_rate, seed, **options))


def start_between_rates(network, spec, rates):
    """The start that a search would give `spec` between rough points at these rates."""
    points = []
    for rate in rates:
        rough = finish(network, replace(spec, infection_rate=rate, precision=0.1))
        points.append(Point(rough.summary | {"lambda": rate, "mu": 1}, rough.arrays, None))
    return start_between(points, spec, site_order_of(network).site_map)


def misses(summaries, name, right):
    """How many errors each value is from the right one."""
    return np.array([(summary[name] - right) / summary[f"{name}_err"] for summary in summaries])


def rms_miss(summaries, name, right):
    """About 1 if errors are honest: more if too small or the values biased, less if inflated."""
    return float(np.sqrt(np.mean(misses(summaries, name, right) ** 2)))


def in_pieces(network, spec, largest=4.0):
    """The same point, in chunks of random lengths, and through a checkpoint after each slice."""
    rng = np.random.default_rng(0)

    def piece(network, job):
        if (
            not isinstance(job.order, Measure | Couple | Travel | Split | Spread)
            and spec.engine != "queue"
        ):
            return carry_out(network, job)
        chain = chain_of(network, *job)
        while not chain.done and rng.random() > 0.02:
            chain.step(int(10 ** rng.uniform(0, largest)))
        return Outcome(Scratch(chain.state()), chain.done, None)

    def resumed(run):
        return run_of(network, spec, Scratch(run.checkpoint()))

    return finish(network, spec, carry_out=piece, watch=resumed)


def numbers(result):
    untimed = {name: own for name, own in result.summary.items() if not name.endswith("seconds")}
    return {**untimed, **result.arrays, "warnings": result.warnings}


@dataclass
class Case:
    vertices: int
    layers: list  # of edges, each with or without a weight
    infection_rate: float
    options: dict = field(default_factory=dict)
    directed: bool = False
    factors: list | None = None  # rows of healing, susceptibility and infectivity

    @property
    def matrices(self):
        matrices = np.zeros((len(self.layers), self.vertices, self.vertices))
        for matrix, edges in zip(matrices, self.layers, strict=True):
            for u, v, *weight in edges:
                matrix[u, v] = weight[0] if weight else 1
                matrix[v, u] = matrix[v, u] if self.directed else matrix[u, v]
        return matrices

    @property
    def network(self):
        return network_from(self.matrices, self.factors, self.directed)

    @cached_property
    def equation(self):
        options, layers = {"model": "sis", "healing_rate": 1.0} | self.options, len(self.layers)
        weights, model = scipy.linalg.block_diag(*self.matrices), options["model"]
        factors = np.tile(self.factors or np.ones((3, self.vertices)), layers)
        hubs = np.argsort(-np.count_nonzero(weights, axis=1), kind="stable").tolist()
        if model == "cp":
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        if isinstance(model, str):
            model = SIRS if model == "sirs" else SIS
        values = {"lambda": self.infection_rate, "mu": options["healing_rate"]}
        values |= {"alpha": options.get("waning_rate"), "eta": options.get("interlayer_rate", 0)}
        across = np.kron(1 - np.eye(layers), np.eye(self.vertices))
        rates = table_of_rates(model, weights, values, factors, across)
        return MasterEquation(len(weights), model, rates, [own for own in hubs if factors[1, own]])

    def exact(self, method):
        return self.equation.solve(method)

    def simulate(self, method, **options):
        return simulate(self.network, self.infection_rate, method=method, **self.options, **options)

    def check(self, method, exact, time):
        """The bounds of a per cent and of 0.005 are far below the gaps between the methods."""
        result = self.simulate(method, n_conf=1000, t_relax=time / 10, t_avg=time)
        for name in ("mean_active", "mean_active_plain", "chi", "chi_plain", "lifespan"):
            right = getattr(exact, name.removesuffix("_plain"))
            np.testing.assert_allclose(result.summary[name], right, rtol=0.01)
        p_qs = result.arrays["p_qs"]
        p_qs = np.pad(p_qs, (0, len(exact.p_qs) - len(p_qs)))
        np.testing.assert_allclose(p_qs, exact.p_qs, atol=0.005, rtol=0)
        activity = result.arrays["activity_time"][:, np.argsort(self.network.labels)] / time
        np.testing.assert_allclose(activity.ravel(), exact.activity, atol=0.005, rtol=0)
        return result.summary


KITE = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (4, 5), (5, 6)]
CASES = {
    "sis": Case(7, [KITE], 1.1, {"healing_rate": 1.5}),
    "cp": Case(7, [KITE], 2.2, {"model": "cp"}),
    "sirs": Case(5, [KITE[:5]], 1.8, {"model": "sirs", "waning_rate": 0.9}),
    "multiplex": Case(3, [[(0, 1), (0, 2)], [(1, 2)], []], 1.2, {"interlayer_rate": 0.35}),
}


def reference_cases(shared):
    """Each case of the published reference, with its values by method."""
    for entry in json.loads((shared / "reference" / "exact.json").read_text()):
        options = {
            "model": entry["model"],
            "healing_rate": entry["mu"],
            "interlayer_rate": entry["eta"],
            "waning_rate": entry["alpha"],
        }
        yield Case(entry["vertices"], entry["layers"], entry["lambda"], options), entry["expected"]


def general_cases(shared):
    """The same for weights, directions, vertex rates and compartments, by name."""
    for entry in json.loads((shared / "reference" / "exact-general.json").read_text()):
        if "edges" in entry:
            rates = entry.get("vertex_rates")
            factors = rates and [rates[name] for name in VertexRates._fields]
            parts = [entry["edges"]], entry["lambda"], {"model": entry["model"]}, entry["directed"]
            yield entry["name"], Case(entry["vertices"], *parts, factors), entry["expected"]
