"""Small hypergraphs, simulated and solved exactly."""

import json
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qscli.networks.groups import build_groups
from qscli.networks.vertex_rates import RatesTable
from qscli.types.models import GroupRule
from qscli.types.network import Memberships, RawNetwork, VertexRates
from tests.oracle import SIS, MasterEquation, rates_in_groups
from tests.tiny import Case


def _raw(vertices, groups, weights=None):
    numbers = np.repeat(np.arange(len(groups), dtype=np.int32), [len(own) for own in groups])
    given = Memberships(np.concatenate(groups).astype(np.int32), numbers)
    return RawNetwork(np.arange(vertices), [], weights=weights, memberships=given)


def hypergraph(vertices, groups):
    return build_groups([_raw(vertices, groups)], "all")


def options_of(gain=0.0, theta=0.0, nu=None):
    model = "critical-mass" if nu is None else "nonlinear"
    return {"model": model, "group_rule": GroupRule(gain, theta, nu or 0.0)}


@dataclass
class GroupCase(Case):
    """Its `layers` are the groups."""

    weights: list | None = None  # beside those
    layer_of: list | None = None  # the same

    def _by_layer(self):
        """Each layer's groups, and their weights."""
        layer_of = np.array(self.layer_of or [0] * len(self.layers))
        weights = np.array(self.weights or [1] * len(self.layers), float)
        places = (np.flatnonzero(layer_of == layer) for layer in range(layer_of.max() + 1))
        return [([self.layers[at] for at in own], weights[own]) for own in places]

    @cached_property
    def network(self):
        raws, labels = (
            [_raw(self.vertices, *own) for own in self._by_layer()],
            np.arange(self.vertices),
        )
        factors = self.factors and VertexRates(*np.array(self.factors, float))
        rates = factors and RatesTable(labels, labels, factors, str)
        return build_groups(raws, "all", weighted=bool(self.weights), rates=rates)

    @cached_property
    def equation(self):
        (gain, theta, nu), fixed = self.options["group_rule"][:3], self.options.get("group_rate")

        def of_group(m, infected):
            rate = self.infection_rate if m == 1 or fixed is None else fixed
            if self.options["model"] == "nonlinear":
                return rate * infected**nu if infected else 0
            return rate * (1 + gain * (m - 1)) * (infected >= math.ceil(1 + (m - 1) * theta - 1e-9))

        layers = self._by_layer()
        groups = [
            ([layer * self.vertices + vertex for vertex in members], weight)
            for layer, own in enumerate(layers)
            for members, weight in zip(*own, strict=True)
        ]
        factors = np.tile(self.factors or np.ones((3, self.vertices)), len(layers))
        across = np.kron(1 - np.eye(len(layers)), np.eye(self.vertices))
        rates = rates_in_groups(
            groups, of_group, factors, across * self.options.get("interlayer_rate", 0)
        )
        degree = np.bincount(np.concatenate([own for own, _ in groups]), minlength=len(across))
        hubs = [own for own in np.argsort(-degree, kind="stable").tolist() if factors[1, own]]
        return MasterEquation(len(across), SIS, rates, hubs)


def reference_cases(shared):
    for entry in json.loads((shared / "reference" / "exact-general.json").read_text()):
        if "groups" in entry:
            options = options_of(entry.get("group_gain", 0), entry.get("theta", 0), entry.get("nu"))
            case = GroupCase(entry["vertices"], entry["groups"], entry["lambda"], options)
            yield entry["name"], case, entry["expected"]


def one_group(size, rate, nu, part=slice(None)):
    """<n> and chi of a single group, as a birth-death chain that is reflected at the ends of this
    part of its range, and the probability of each n."""
    n = np.arange(1, size + 1)
    logarithm = np.cumsum(np.log([1, *(rate * n**nu * (size - n))[:-1] / n[1:]]))[part]
    p, n = np.exp(logarithm - logarithm.max()), n[part]
    p /= p.sum()
    return {"mean_active": p @ n, "chi": p @ n**2 / (p @ n) - p @ n, "p_qs": p}
