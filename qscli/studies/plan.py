"""Turns the specification of a study into its points, their networks and their seeds.

A seed follows from the master seed and a key alone, so no number depends on which other points are
planned, on their order or on where they run.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence

from qscli.config import varying
from qscli.config.sources import with_size
from qscli.config.spec import Spec
from qscli.config.values import canonical_rate
from qscli.types.densities import densities_round, nearest_density
from qscli.types.keys import CurveKey, NetworkKey, PointKey
from qscli.types.models import is_sandpile
from qscli.types.point_spec import QUEUE, PointSpec


def point_key(curve: CurveKey, infection_rate: float) -> PointKey:
    """Return the key of the point of a curve at this lambda, which is put in canonical form."""
    return PointKey(curve.method, canonical_rate(infection_rate), *curve[1:])


def curve_keys(spec: Spec) -> list[CurveKey]:
    """Return a curve for each varied value, size, sample and method. The method varies fastest."""
    sizes: Iterable[int | None] = spec.sizes or [None]
    return [
        CurveKey(method, sample, size, variant)
        for variant in varying.variants_of(spec)
        for size in sizes
        for sample in range(spec.samples)
        for method in spec.methods
    ]


def network_keys(spec: Spec) -> list[NetworkKey]:
    """Return the distinct networks of the study, in the order of its curves."""
    return list(dict.fromkeys(curve.network for curve in curve_keys(spec)))


def grid(spec: Spec, sites_of: Callable[[NetworkKey], int]) -> list[PointKey]:
    """Return the points of every curve at every rate that `spec` lists.

    A sandpile gets the nearest density that its network can have. A fit at one density gets those
    on both sides, between which it interpolates.
    """
    model, keys = spec.model, []
    for curve in curve_keys(spec):
        rates: Sequence[float] = spec.lambdas
        if rates and is_sandpile(model):
            sites = sites_of(curve.network)
            rates = [nearest_density(model, rate, sites) for rate in rates]
            if spec.command == "fss" and len(rates) == 1:
                rates = densities_round(model, spec.lambdas[0], sites)
        keys += [point_key(curve, rate) for rate in rates]
    return list(dict.fromkeys(keys))


def network_spec(spec: Spec, key: NetworkKey) -> Spec:
    """Return the specification from which one network is built, with its size and varied value.

    If --vary leaves the network unchanged, its first value stands for all of them.
    """
    spec = varying.at(spec, key.variant or varying.variants_of(spec)[0])
    sized = tuple(with_size(source, key.size) for source in spec.sources) if key.size else None
    return spec.updated({"network": sized or spec.sources})


def network_seed(spec: Spec, key: NetworkKey) -> int:
    """Return the seed of a network. The first sample gets the master seed, and so is the network
    that `qsim network` makes from that seed.

    All sizes, and all values of --vary, share the seed. Their networks are still independent, as a
    fit takes them to be, because a generator mixes its settings into the seed.
    """
    return _seed_of(spec, NetworkKey(key.sample))


def former_network_seed(spec: Spec, key: NetworkKey) -> int:
    """Return a network's seed in outputs of releases up to 0.2.0, where it depends on the size."""
    return _seed_of(spec, NetworkKey(key.sample, key.size))


def _seed_of(spec: Spec, key: NetworkKey) -> int:
    assert spec.seed is not None
    return spec.seed if key == NetworkKey() else _derived_seed(spec.seed, f"network {key.name}")


def point_spec(spec: Spec, key: PointKey) -> PointSpec:
    """Return the specification of one point of the study, with the point's seed."""
    spec = varying.at(spec, key.variant)
    assert spec.seed is not None
    return PointSpec(
        infection_rate=key.infection_rate,
        seed=_derived_seed(spec.seed, f"point {key.name}"),
        model=spec.model,
        method=key.method,
        healing_rate=spec.mu,
        interlayer_rate=spec.eta or canonical_rate((spec.eta_ratio or 0) * key.infection_rate),
        waning_rate=spec.alpha or 0.0,
        group_rule=spec.group_rule,
        group_rate=spec.group_lambda,
        n_conf=spec.n_conf,
        p_rep=spec.p_rep if spec.given("p-rep") else None,
        rat_history=spec.rat_history,
        t_relax=spec.t_relax,
        t_avg=spec.t_avg,
        steps=spec.steps,
        precision=spec.precision,
        lifespan_precision=spec.lifespan_precision,
        max_events=spec.max_events,
        max_wall=spec.max_wall,
        chains=spec.chains,
        estimator=spec.estimator,
        outbreak=spec.outbreak,
        recovery_law=spec.recovery_time,
        transmission_law=spec.transmission_time,
        engine=QUEUE if spec.queued else spec.engine,
        needs_events=spec.needs_events(key.method),
    )


def _derived_seed(master: int, identity: str) -> int:
    """Hash the master seed and an identity into 53 bits, which any JSON reader keeps exactly."""
    digest = hashlib.sha256(f"{master} {identity}".encode()).digest()
    return int.from_bytes(digest[:8], "big") >> 11
