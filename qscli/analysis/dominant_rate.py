"""Names the rate of a point that is furthest out of scale with the others, for a warning."""

from collections.abc import Callable, Iterator
from typing import Any

from qscli.types.models import PARAMETERS
from qscli.types.point_spec import PointSpec
from qscli.types.records import SiteMap

LabelOf = Callable[[int, int], Any]  # what to call a vertex in a layer
_Candidate = tuple[float, str]  # a ratio of rates, and a clause that states it


def dominant_rate(spec: PointSpec, site_map: SiteMap, label_of: LabelOf) -> str:
    """Return a clause that names the most extreme ratio of rates, such as "the weight of the edge
    from a to b is 1e+07 times the usual one"."""
    return max(*_of_options(spec, site_map), *_of_network(site_map, label_of))[1]


def _of_options(spec: PointSpec, site_map: SiteMap) -> Iterator[_Candidate]:
    """Yield a candidate for each rate that the options or the model set. Each rate is taken with
    the network's usual factors, so that an outlier in the network is blamed separately."""
    usual = {spread.name: spread.usual for spread in site_map.spreads}
    if spec.model.shares_rate:
        usual.pop("weight", None)

    def against_recovery(name: str, rate: float, *factors: str) -> _Candidate:
        applied = [factor for factor in factors if usual.get(factor, 1) != 1]
        for factor in applied:
            rate *= usual[factor]
        ratio, times = rate / spec.recovery_rate, f", with the usual {' and '.join(applied)},"
        return ratio, f"{name}{times * bool(applied)} is {ratio:.2g} times the rate of recovery"

    of_vertices = "infectivity", "susceptibility"
    values = {**spec.values, "lambda": spec.infection_rate}
    for move in spec.model.transitions:
        name = f"--{move.rate.setting()}"
        if move.rate.setting() not in PARAMETERS:
            name = f"the rate from {move.source} to {move.target} in {spec.model}"
        factors = ("weight", *of_vertices) if move.by else ("healing",) * move.is_healing
        yield against_recovery(name, move.value(values), *factors)
    if spec.contact_rate > spec.infection_rate:
        yield against_recovery("--group-lambda", spec.contact_rate, "weight", *of_vertices)
    yield against_recovery("--eta", spec.interlayer_rate, *of_vertices)
    size, rule = site_map.largest_group, spec.group_rule
    for option, ratio in (
        ("group-gain", 1 + rule.gain * (size - 2)),
        ("nu", (size - 1) ** rule.nu),
    ):
        if option in spec.model.group_options:
            yield (
                ratio,
                f"--{option} makes a group of {size} infect {ratio:.2g} times as fast as a pair",
            )


def _of_network(site_map: SiteMap, label_of: LabelOf) -> Iterator[_Candidate]:
    """Yield a candidate for the most extreme weight, and for each kind of vertex rate."""
    for spread in site_map.spreads:
        # A slow recovery sets the time scale, whereas a slow infection merely does not happen.
        for value, sites in (spread.greatest, *[spread.least] * (spread.name == "healing")):
            labels = [str(label_of(*site_map.vertex_and_layer(site))) for site in sites]
            place = ("the edge from " if len(sites) > 1 else "vertex ") + " to ".join(labels)
            if len(sites) > 1 and site_map.largest_group > 2:
                place = f"a group with {' and '.join(labels)}"
            ratio = value / spread.usual
            words = f"the {spread.name} of {place} is {ratio:.2g} times the usual one"
            yield max(ratio, 1 / ratio), words
