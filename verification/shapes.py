"""The exactly solved shapes of the reference, as networks and points."""

import importlib.util
import json
import sys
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
