"""The exactly solved shapes of the reference, as networks and points."""

import importlib.util
import itertools
import json
import sys
from contextlib import suppress
from functools import cache

import numpy as np

from tests.groups import hypergraph, options_of
from tests.oracle import SIS
from tests.tiny import network_from, simulate


@cache
def solver(shared):
    """The reference's exact solver, as a module."""
    spec = importlib.util.spec_from_file_location("lumped", shared / "reference/lumped.py")
    module = sys.modules["lumped"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def shapes(shared):
    return {own["name"]: own for own in json.loads((shared / "reference/shapes.json").read_text())}


def simulate_shape(shared, case, method, seed, **options):
    """The summary of a run."""
    lumped, rate = solver(shared), case["model_rate"]
    shape = lumped.Shape(**case["shape"])
    size = sum(shape.sizes)
    if case["model"] == "critical-mass":
        network = hypergraph(size, [np.array(own) for own in lumped.groups(size)])
        model = options_of(gain=rate, theta=1)
    else:
        matrix = np.zeros((size, size))
        for source, target, weight in lumped.edges(shape):
            matrix[source, target] = weight
        directed = bool(shape.one_way)
        network = network_from([matrix if directed else matrix + matrix.T], directed=directed)
        model = {"sirs": {"model": "sirs", "waning_rate": rate}, "seis": {"model": _seis(rate)}}
        model = model.get(case["model"], {"model": case["model"]})
    return simulate(network, case["lambda"], seed, method=method, **model, **options).summary


def _seis(onset):
    infection, healing = SIS["transitions"]
    transitions = [infection | {"to": "E"}, {"from": "E", "to": "I", "rate": onset}, healing]
    return {"states": ["S", "E", "I"], "active": ["E", "I"], "transitions": transitions}


def random_case(shared, seed):
    """In the form of the reference's cases. One that the solver cannot settle is drawn again."""
    rng = np.random.default_rng(seed)
    while True:
        with suppress(RuntimeError):
            return {"name": f"random-{seed}", **_drawn(solver(shared), rng)}


def _drawn(lumped, rng):
    """One to three cliques, stars or bipartite cores, weakly linked, at a rate from below the
    threshold to well above it."""
    model = str(rng.choice(["sis", "cp", "sirs", "seis"], p=[0.7, 0.1, 0.1, 0.1]))
    staged = model in ("sirs", "seis")  # a class then has the square of the states
    regions = int(rng.integers(1, 3 if staged else 4))
    largest = 10 if staged else (60, 28, 14)[regions - 1]
    sizes, inside, links, one_way, cores = [], [], [], [], []
    for region in range(regions):
        cores.append(len(sizes))
        if not (region or staged) and regions < 3 and rng.random() < 0.5:
            links.append((0, 1, 1))
            hubs = int(rng.choice([1, 1, 2, 3]))
            sizes, inside = [hubs, int(rng.integers(20, 120 // hubs))], [0, 0]
        else:
            sizes.append(int(rng.integers(largest // 3, largest + 1)))
            inside.append(1)
    for first, second in itertools.pairwise(cores):
        ends = rng.permutation([first, second]).tolist()
        directed = model == "sis" and rng.random() < 0.2
        (one_way if directed else links).append((*ends, float(10 ** rng.uniform(-6.5, -2))))
    shape = {"sizes": sizes, "inside": inside, "links": links, "one_way": one_way}
    weights = lumped.Shape(**shape).weights()
    leading = np.linalg.eigvals(weights * sizes - np.diag(inside)).real.max()
    rate = float(rng.uniform(0.6, 4) / (1 if model == "cp" else leading))
    model_rate = float(rng.uniform(0.5, 5)) * staged
    methods = ["sqs", "rbc"] + ["rat"] * (not staged)
    if one_way:  # a lone site could not come back
        methods.remove("rbc")
    exact = lumped.solve(lumped.Shape(**shape), rate, methods, model, model_rate)
    return {
        "shape": shape,
        "lambda": rate,
        "model": model,
        "model_rate": model_rate,
        "exact": exact,
    }
