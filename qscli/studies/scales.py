"""The range of lambda in which mean-field theory says that the peaks of a model on a network lie.

These scales only tell a search where to begin and where to stop.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from qscli.config.spec import Spec
from qscli.config.values import canonical_rate
from qscli.errors import InputError, NotConverged
from qscli.networks.contacts import infectable_parts, site_factors, spectral_radius, sustainable
from qscli.networks.groups import group_weights, sums_over_groups
from qscli.networks.spectrum import largest_eigenvalue
from qscli.networks.statistics import mean_field_thresholds
from qscli.simulation.group_rates import group_rates
from qscli.simulation.site_order import site_order_of
from qscli.studies.rate_ladder import rounded
from qscli.types.arrays import Floats
from qscli.types.densities import nearest_density
from qscli.types.models import Model, ParticleModel
from qscli.types.network import Groups, Network
from qscli.types.rates import Values

_WEAK_QUANTILE = 0.1  # this quantile of the sites' mean weights stands for the weakest part
_HEALING_FACTORS = 33  # the infectious time is worked out at so many factors, and interpolated


class NoThreshold(InputError):
    """The network cannot sustain an epidemic at any lambda, so no rates can be chosen for it."""

    pass


@dataclass(frozen=True)
class Scales:
    """Three values of lambda that guide a search, and the sites that an epidemic can reach.

    For SIS on a plain network, `onset` is the quenched mean-field threshold mu / (largest
    eigenvalue of the adjacency matrix), `bulk` is the heterogeneous mean-field threshold mu <k> /
    <k^2>, and `chain` is 3 mu.
    """

    onset: float  # no part of the network sustains activity below this rate
    bulk: float  # below this rate, at least one layer is not active as a whole
    chain: float  # well above the threshold of a ring, the hardest network to infect
    sites: int
    reached: NDArray[np.bool_] = field(compare=False)  # sites that an epidemic can keep infecting
    may_be_bistable: bool = False
    # The part of the network that each vertex is in, if no infection can pass between some parts.
    part: NDArray[np.int32] | None = field(default=None, compare=False)
    sandpile: ParticleModel | None = None  # the model, if its lambda moves in steps

    @classmethod
    def of(cls, network: Network, spec: Spec) -> "Scales":
        """Work out the scales of the model of `spec` on a network, or raise NoThreshold."""
        if not len(network.indices):
            raise NoThreshold("the network has no edge, and so no threshold; give --lambda")
        if isinstance(spec.model, ParticleModel):
            return cls._of_particles(network, spec.model, spec.mu)
        try:
            groups = network.groups
            found = (
                cls._of_groups(network, groups, spec) if groups else cls._of_edges(network, spec)
            )
        except NotConverged as error:
            raise InputError(f"no rates can be chosen, since {error}; give --lambda") from None
        whole = spec.component == "largest" and network.vertex_rates.susceptibility is None
        return found if whole else replace(found, part=infectable_parts(network))

    @property
    def step(self) -> float:
        """The least difference between two values of lambda: one grain of a sandpile, or else 0."""
        return 1 / self.sites if self.sandpile else 0.0

    def nearest(self, rate: float) -> float:
        """Return the nearest lambda that can be simulated."""
        if not self.sandpile:
            return rate
        return canonical_rate(nearest_density(self.sandpile, rate, self.sites))

    def beside(self, activity: Floats) -> NDArray[np.bool_]:
        """Return a mask of the `reached` sites in the same part as the most active vertex."""
        if self.part is None:
            return self.reached
        return self.reached & (self.part == self.part[activity.sum(axis=0).argmax()])

    @classmethod
    def _of_particles(cls, network: Network, model: ParticleModel, mu: float) -> "Scales":
        """Work out the scales of a process of particles.

        With a grain for each site a sandpile never stops. Its search begins just below that and
        descends, because points far below the threshold do not converge. A pair has to create
        particles at 2 mu to make up for the two that it loses, and needs 12 mu on a ring.
        """
        reached = sustainable(network)
        if model.topples:
            return cls(0.9, 0.9, 1.0, network.sites, reached, sandpile=model)
        return cls(2 * mu, 2 * mu, 20 * mu, network.sites, reached, part=infectable_parts(network))

    @classmethod
    def _of_edges(cls, network: Network, spec: Spec) -> "Scales":
        model, values = spec.model, {"lambda": spec.mu, "mu": spec.mu, "alpha": spec.alpha or 0.0}
        infectious, unaided = model.attempts(values)
        if not infectious:
            raise InputError(f"no infection in {model.name} has the rate lambda; give --lambda")
        eigenvalue, bulk, weak = _contacts(network, model, values)
        recovery = 1 / infectious
        onset = _onset(network, spec, eigenvalue, recovery, unaided)
        cycle = sum(model.stays(values, model.states[1:]).values())
        immunity = max(float(cycle) * model.recovery_rate(values), 1)
        chain = (6 if model.shares_rate else 3) * recovery * immunity / weak
        reached = sustainable(network)
        # Rounded, because the last digits of an eigenvalue depend on the machine.
        return cls(rounded(onset), rounded(recovery * bulk), chain, network.sites, reached)

    @classmethod
    def _of_groups(cls, network: Network, groups: Groups, spec: Spec) -> "Scales":
        """Work out the scales of a group model.

        The onset is a lower bound, because it gives every infected member the largest share of a
        group's rate that one member can have. The bulk uses the rate of a group with one infected
        member.
        """
        rule, fixed = spec.group_rule, spec.group_lambda
        best, lone = group_rates(groups, rule).best_and_lone_shares(groups)
        follows = (groups.sizes == 2) | (fixed is None)  # groups whose rate contains lambda
        if not follows.any():
            raise InputError(
                "the network has no pairs, so with --group-lambda no rate follows lambda; leave "
                "that option out"
            )
        healing, susceptibility, infectivity = site_factors(network)
        weights, sending = group_weights(network), infectivity / healing
        side = np.sqrt(sending * susceptibility)

        def radius(rates: Floats) -> float:
            return largest_eigenvalue(
                lambda vector: side * sums_over_groups(groups, rates, side * vector), network.sites
            )

        apart = fixed * radius(best * weights * ~follows) if fixed and not follows.all() else 0.0
        best, lone, reached = best * follows, lone * follows, sustainable(network)
        eigenvalue = radius(greatest := best * weights) * reached.any()
        onset = _onset(network, spec, eigenvalue, spec.mu, apart / spec.mu / (eigenvalue or 1))
        reach = sending * sums_over_groups(groups, lone * weights, susceptibility)
        layers = [layer for layer in reach.reshape(network.layers, -1) if layer.any()]
        bulk = max((rounded(spec.mu * k.sum() / (k**2).sum()) for k in layers), default=math.inf)
        strength = sending * sums_over_groups(groups, greatest, susceptibility)
        bare = sums_over_groups(groups, best, np.ones(network.sites))
        weak = float(np.quantile(strength[strength > 0] / bare[strength > 0], _WEAK_QUANTILE))
        chain = 3 * spec.mu / min(float(best[follows].min()), 1) / weak
        cooperative = rule.is_cooperative(int(groups.sizes[0])) and fixed != 0
        return cls(rounded(onset), bulk, chain, network.sites, reached, cooperative)


def _onset(
    network: Network, spec: Spec, eigenvalue: float, recovery: float, unaided: float = 0.0
) -> float:
    """Return the lambda at which the linearized rate equations become unstable.

    With one layer and no fixed rates, that is recovery / eigenvalue. `unaided` is the number of
    attempts that a site makes on one neighbour at rates that do not contain lambda. Such rates
    lower the onset by at most a factor of four, which is a choice.
    """
    if not eigenvalue:
        raise NoThreshold(
            "no chain of infections returns to its start, so the network has no threshold; "
            "give --lambda"
        )
    # Infection across layers adds to the leading eigenvalue, or offsets healing. So does an
    # infection at a fixed rate, within layers and across them.
    others = network.layers - 1
    offset = others * (spec.eta or 0) + unaided * recovery * (eigenvalue + others)
    return max(recovery - offset, recovery / 4) / (eigenvalue + others * (spec.eta_ratio or 0))


def _contacts(network: Network, model: Model, values: Values) -> tuple[float, float, float]:
    """Return the leading eigenvalue of the contacts, the heterogeneous mean-field threshold in
    units of the recovery rate, and the factor of a weak arc."""
    if network.is_plain and model.shares_rate:
        return 1, 1, 1
    if network.is_plain:
        layers = [t for t in mean_field_thresholds(network) if math.isfinite(t.quenched)]
        return 1 / min(t.quenched for t in layers), max(t.heterogeneous for t in layers), 1
    order, healing = site_order_of(network), network.vertex_rates.healing
    sending = (
        np.ones(network.vertices)
        if healing is None
        else _relative_infectious_time(model, values, healing)
    )
    strength = order.site_map.by_layer(order.strengths(model.shares_rate)) * sending
    shared = (
        order.site_map.by_layer(order.row_weights) if model.shares_rate else [1] * network.layers
    )
    if not strength.any():
        return 0, 0, 0
    each = strength[strength > 0] / (1 if model.shares_rate else network.degree[strength > 0])
    return (
        max(
            spectral_radius(network, sending / row_weights, at)
            for at, row_weights in enumerate(shared)
        ),
        max(float(layer.sum() / (layer**2).sum()) for layer in strength if layer.any()),
        float(np.quantile(each, _WEAK_QUANTILE)),
    )


def _relative_infectious_time(model: Model, values: Values, healing: Floats) -> Floats:
    """Return each vertex's infectious time, over that of a vertex whose factor of healing is 1."""
    factors = np.geomspace(healing.min(), healing.max(), _HEALING_FACTORS)
    times = [model.attempts({**values, "mu": values["mu"] * factor})[0] for factor in factors]
    logarithms = np.interp(np.log(healing), np.log(factors), np.log(times))
    return np.exp(logarithms) / model.attempts(values)[0]
