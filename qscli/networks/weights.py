"""The weights that a source gives its edges or groups, and what keeps them from being used."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.config.values import quoted
from qscli.errors import InputError
from qscli.types.arrays import Floats
from qscli.types.network import MAX_FACTOR, MIN_FACTOR, Labels, RawNetwork

RANGE = f"from {MIN_FACTOR:g} to {MAX_FACTOR:g}".replace("+", "")
_NAMED = 4  # members of a group, in a message
LineOf = Callable[[int], Any]  # the line of the source on which an edge stands


class CountedRows(RawNetwork):
    """A table without a column of weights, in which an edge weighs as much as it has rows."""


def in_range(factors: NDArray[Any]) -> NDArray[np.bool_]:
    return (factors >= MIN_FACTOR) & (factors <= MAX_FACTOR)


def weighed(
    network: RawNetwork,
    weights: Floats,
    line_of: LineOf | None = None,
    implied: NDArray[np.bool_] | bool = False,
    optional: bool = False,
) -> RawNetwork:
    """Of one layer, with NaN for an edge that has no number. A weight of 0 is no edge.

    `implied` marks the weights that are the format's default, whose loss is not worth a notice.
    A bad weight is only noted, since it does no harm unless the weights are kept. Where
    they are `optional`, a mere attribute to the format, an edge of weight 0 too stays until then.
    """
    absent = np.isnan(weights)
    if len(weights) and absent.all():
        return network
    (edges,), mutual, kept = network.layers, network.mutual, weights != 0
    flaw = ""
    if (bad := kept & ~in_range(weights)).any():
        first = int(bad.argmax())
        line = f"line {line_of(first)}: " if line_of else ""
        flaw = f"{line}{edge_named(network.labels, edges[first])} {_problem(weights[first])}"
    stated = int(np.count_nonzero(kept & ~(absent | implied)))
    if zeros := 0 if optional else len(kept) - int(np.count_nonzero(kept)):
        edges, weights = edges[kept], weights[kept]
        mutual = mutual if isinstance(mutual, bool) else mutual[kept]
    return replace(
        network,
        layers=[edges],
        mutual=mutual,
        weights=weights,
        weight_flaw=flaw,
        weighted=stated,
        zeros=zeros,
    )


def weighed_groups(network: RawNetwork, weights: Floats) -> RawNetwork:
    """With a weight for each group, NaN where it is no number. A bad one is only noted."""
    assert network.memberships is not None
    (members, groups), flaw = network.memberships, ""
    if (bad := ((weights != 0) & ~in_range(weights))[groups]).any():
        first = groups[bad.argmax()]
        named = group_named(network.labels, members[groups == first])
        flaw = f"{named} {_problem(weights[first], 'group')}"
    stated = network.weighted + int(np.count_nonzero(weights != 1))
    return replace(network, weights=weights, weight_flaw=flaw, weighted=stated)


def weighed_by_members(network: RawNetwork, values: Floats) -> RawNetwork:
    """With a value for each membership: its group's weight, which must be the same for all."""
    assert network.memberships is not None
    members, groups = network.memberships
    weights = np.ones(groups.max(initial=-1) + 1)
    weights[groups] = values
    weights[groups[np.isnan(values)]] = np.nan
    network = weighed_groups(network, weights)
    if network.weight_flaw or not (unlike := weights[groups] != values).any():
        return network
    named = group_named(network.labels, members[groups == groups[unlike.argmax()]])
    flaw = f"{named} has several weights; give all its members the group's weight"
    return replace(network, weight_flaw=flaw, weighted=int(np.count_nonzero(values != 1)))


def real_weights(values: NDArray[Any]) -> Floats:
    """The entries of a matrix of any type; NaN for a complex one."""
    if values.dtype.kind == "c":
        values = np.where(values.imag == 0, values.real, np.nan)
    return values.astype(np.float64, copy=False)


def check_weights(network: RawNetwork) -> None:
    if network.weights is None and not (network.memberships or isinstance(network, CountedRows)):
        raise InputError("--weighted needs weights, and it has none; add them, or leave it out")
    if network.weight_flaw:
        raise InputError(network.weight_flaw)


def edge_named(labels: Labels, ends: Any) -> str:
    return "the edge from {} to {}".format(*map(quoted, labels[np.asarray(ends)].tolist()))


def group_named(labels: Labels, members: Any) -> str:
    first = map(quoted, map(str, labels[members[:_NAMED]].tolist()))
    more = f" and {len(members) - _NAMED:,} more" * (len(members) > _NAMED)
    return f"the group of {', '.join(first)}{more}"


def _problem(weight: float, noun: str = "edge") -> str:
    if np.isnan(weight):
        return "has a weight that is missing or no finite number; correct it"
    kind = "negative " if weight < 0 else "infinite " * bool(np.isinf(weight))
    return f"has the {kind}weight {weight:g}; give a number {RANGE}, or 0 for no {noun}"
