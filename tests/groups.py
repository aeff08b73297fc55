"""Small hypergraphs, simulated and solved exactly."""

import json
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qscli.networks.groups import build_groups
from qscli.types.models import GroupRule
from qscli.types.network import Memberships, RawNetwork
from tests.oracle import SIS, MasterEquation, rates_in_groups
from tests.tiny import Case


def hypergraph(vertices, groups):
    numbers = np.repeat(np.arange(len(groups), dtype=np.int32), [len(own) for own in groups])
    given = Memberships(np.concatenate(groups).astype(np.int32), numbers)
    return build_groups(RawNetwork(np.arange(vertices), [], memberships=given), "all")


def options_of(gain=0.0, theta=0.0, nu=None):
    model = "critical-mass" if nu is None else "nonlinear"
    return {"model": model, "group_rule": GroupRule(gain, theta, nu or 0.0)}


@dataclass
class GroupCase(Case):
    """Its `layers` are the groups."""

    @cached_property
    def network(self):
        return hypergraph(self.vertices, self.layers)

    @cached_property
    def equation(self):
        (gain, theta, nu), rate = self.options["group_rule"], self.infection_rate

        def of_group(m, infected):
            if self.options["model"] == "nonlinear":
                return rate * infected**nu if infected else 0
            return rate * (1 + gain * (m - 1)) * (infected >= math.ceil(1 + (m - 1) * theta - 1e-9))

        hubs = np.argsort(-np.bincount(np.concatenate(self.layers)), kind="stable").tolist()
        return MasterEquation(self.vertices, SIS, rates_in_groups(self.layers, of_group), hubs)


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
