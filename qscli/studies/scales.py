"""What mean-field theory says about where the peaks of a model on a network can lie."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from qscli.config.spec import Spec
from qscli.errors import InputError, NotConverged
from qscli.networks.contacts import infectable_parts, site_factors, spectral_radius, sustainable
from qscli.networks.groups import group_weights, sums_over_groups
from qscli.networks.spectrum import largest_eigenvalue
from qscli.networks.statistics import mean_field_thresholds
from qscli.simulation.group_rates import group_rates
from qscli.simulation.site_order import site_order_of
from qscli.studies.rate_ladder import rounded
from qscli.types.arrays import Floats
from qscli.types.models import Model
from qscli.types.network import Groups, Network
from qscli.types.rates import Values

_WEAK = 0.1  # the quantile of the sites' mean weights that stands for the weakest part
_HEALINGS = 33  # factors at which the infectious time is worked out


class NoThreshold(InputError):
    pass


@dataclass(frozen=True)
class Scales:
    onset: float  # no part of the network sustains activity below this
    bulk: float  # every layer as a whole is active, at the earliest
    chain: float  # well above the threshold of a ring, the hardest network to infect
    sites: int
    reached: NDArray[np.bool_] = field(compare=False)  # by an epidemic, again and again
    may_be_bistable: bool = False
    # By vertex, if no infection can pass between some parts of the network.
    part: NDArray[np.int32] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, network: Network, spec: Spec) -> "Scales":
        if not len(network.indices):
            raise NoThreshold("the network has no edge, and so no threshold; give --lambda")
        try:
            groups = network.groups
            found = (
                cls._of_groups(network, groups, spec) if groups else cls._of_edges(network, spec)
            )
        except NotConverged as error:
            raise InputError(f"no rates can be chosen, since {error}; give --lambda") from None
        whole = spec.component == "largest" and network.vertex_rates.susceptibility is None
        return found if whole else replace(found, part=infectable_parts(network))

    def beside(self, activity: Floats) -> NDArray[np.bool_]:
        """The sites that can be `reached` from the busiest one."""
        if self.part is None:
            return self.reached
        return self.reached & (self.part == self.part[activity.sum(axis=0).argmax()])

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
        """No infected member does more than at its best share of a group's rate; and a lone one
        does what the group's rate for one is."""
        rule, fixed = spec.group_rule, spec.group_lambda
        best, lone = group_rates(groups, rule).best_and_lone_shares(groups)
        follows = (groups.sizes == 2) | (fixed is None)  # its rate is a multiple of lambda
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
                lambda own: side * sums_over_groups(groups, rates, side * own), network.sites
            )

        apart = fixed * radius(best * weights * ~follows) if fixed and not follows.all() else 0.0
        best, lone, reached = best * follows, lone * follows, sustainable(network)
        eigenvalue = radius(greatest := best * weights) * reached.any()
        onset = _onset(network, spec, eigenvalue, spec.mu, apart / spec.mu / (eigenvalue or 1))
        reach = sending * sums_over_groups(groups, lone * weights, susceptibility)
        layers = [own for own in reach.reshape(network.layers, -1) if own.any()]
        bulk = max((rounded(spec.mu * k.sum() / (k**2).sum()) for k in layers), default=math.inf)
        strength = sending * sums_over_groups(groups, greatest, susceptibility)
        bare = sums_over_groups(groups, best, np.ones(network.sites))
        weak = float(np.quantile(strength[strength > 0] / bare[strength > 0], _WEAK))
        chain = 3 * spec.mu / min(float(best[follows].min()), 1) / weak
        cooperative = rule.is_cooperative(int(groups.sizes[0])) and fixed != 0
        return cls(rounded(onset), bulk, chain, network.sites, reached, cooperative)


def _onset(
    network: Network, spec: Spec, eigenvalue: float, recovery: float, unaided: float = 0.0
) -> float:
    """`unaided` are a site's attempts on one neighbour at fixed rates."""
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
    """The leading eigenvalue, the heterogeneous mean-field threshold, and a weak arc's factor."""
    if network.is_plain and model.shares_rate:
        return 1, 1, 1
    if network.is_plain:
        layers = [t for t in mean_field_thresholds(network) if math.isfinite(t.quenched)]
        return 1 / min(t.quenched for t in layers), max(t.heterogeneous for t in layers), 1
    order, healing = site_order_of(network), network.vertex_rates.healing
    sending = np.ones(network.vertices) if healing is None else _longer(model, values, healing)
    strength = order.site_map.by_layer(order.strengths(model.shares_rate)) * sending
    shared = (
        order.site_map.by_layer(order.row_weights) if model.shares_rate else [1] * network.layers
    )
    if not strength.any():
        return 0, 0, 0
    each = strength[strength > 0] / (1 if model.shares_rate else network.degree[strength > 0])
    return (
        max(spectral_radius(network, sending / own, at) for at, own in enumerate(shared)),
        max(float(own.sum() / (own**2).sum()) for own in strength if own.any()),
        float(np.quantile(each, _WEAK)),
    )


def _longer(model: Model, values: Values, healing: Floats) -> Floats:
    """Each vertex's infectious time, over that without a factor of healing."""
    factors = np.geomspace(healing.min(), healing.max(), _HEALINGS)
    times = [model.attempts({**values, "mu": values["mu"] * own})[0] for own in factors]
    logarithms = np.interp(np.log(healing), np.log(factors), np.log(times))
    return np.exp(logarithms) / model.attempts(values)[0]
