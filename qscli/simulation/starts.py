"""Starts that favour where the epidemic lives longest, for the methods that remember their past.

Well below the threshold, a small region may outlive the rest by only a little. From all sites
infected, its share of the activity then grows too slowly for any run, and too small to show as
drift. So the chain begins where the linear theory ends: on the leading eigenvector of the rates.
"""

import math
import threading
import weakref
from collections.abc import Callable
from functools import partial

import numpy as np

from qscli._core import adjacency
from qscli.networks.build import layer_rows
from qscli.networks.contacts import contact_matrix
from qscli.networks.groups import sums_over_groups
from qscli.simulation.group_rates import group_rates
from qscli.simulation.site_order import site_order_of
from qscli.types.arrays import Floats
from qscli.types.network import Network
from qscli.types.orders import Start
from qscli.types.point_spec import PointSpec

# Infections that one infection causes: in a typical place, and in the best. Beyond either, what
# lives longest does so by far, and the linear theory no longer says where.
_TYPICAL, _BEST = 0.7, 2.0
_ELSEWHERE = 0.25  # the share that is left to other regions, once the best is 1 above _TYPICAL
_DOUBT = 0.02  # see Start; calibrated against long runs: verification/test_subcritical.py
_LEAST_STEPS, _MOST_STEPS = 16, 200
_SETTLED = 1e-3  # of the shares in a step, which bounds the relative error of the eigenvalue


def ranked_start(network: Network) -> Start:
    """One that favours high degrees, and leaves out no site."""
    return Start((_by_rank(network) + _by_rank(network, even=True)) / 2, 1.0)


def _by_rank(network: Network, even: bool = False) -> Floats:
    """Shares that are even over the logarithm of a site's rank by degree, or over the sites."""
    order = site_order_of(network)
    shares = np.ones(order.sites) if even else 1 / np.arange(1.0, order.sites + 1)
    if order.site_rates.susceptibility is not None:
        shares *= order.site_rates.susceptibility > 0
    shares /= shares.sum()
    return shares


def subcritical_start(network: Network, spec: PointSpec) -> Start | None:
    """None where all sites infected is the better start."""
    site_map, attempts = site_order_of(network).site_map, spec.attempts
    if site_map.alike or spec.may_be_bistable:
        return None
    layers = 1 + (network.layers - 1) * spec.interlayer_rate / spec.recovery_rate  # that it reaches
    with _lock:
        known = _known.setdefault(network, {})
        rule = spec.model.shares_rate, spec.group_rule
        if rule not in known:
            known[rule] = _Theory(network, spec)
        theory = known[rule]
        if not 0 < attempts * layers * theory.typical < _TYPICAL:
            return None
        activity, caused, best = theory.leading(network, spec, attempts)
    if best >= _BEST:
        return None
    other = _ELSEWHERE * min(max(best - _TYPICAL, 0), 1)
    shares = (1 - other) * site_map.by_site(activity) + other * _by_rank(network)
    # The longer the best region outlives the rest, the sooner RAT's weights settle.
    slow = min(_BEST - best, 1) if spec.method == "rat" else 0.0
    mean = 1 + caused * (1 + 2 * caused)  # right to first order, and roughly beyond
    return Start(shares, mean, _DOUBT * slow * slow)


class _Theory:
    """What the points of one network share."""

    def __init__(self, network: Network, spec: PointSpec) -> None:
        spread = _spreading(network, spec)
        once = spread(np.ones(network.degree.shape))
        total = float(once.sum())
        # Over two steps, since one from a hub's neighbours would count the hub's whole degree.
        self.typical = math.sqrt(spread(spread(once)).sum() / total) if total else 0.0
        self._last: dict[str, tuple[object, Floats, float]] = {}  # by method

    def leading(
        self, network: Network, spec: PointSpec, attempts: float
    ) -> tuple[Floats, float, float]:
        """The eigenvector, layers x vertices; the infections that a site there causes in a typical
        lifetime; and the same, plus what it gains by healing slowly."""
        healing = network.vertex_rates.healing
        exits = 1.0 if healing is None else healing / spec.healing_scale
        # In units of the attempts, so that one vector mostly serves all rates.
        across = spec.interlayer_rate / spec.recovery_rate / attempts
        key = float(f"{across:.9g}"), 0.0 if healing is None else attempts
        if spec.method not in self._last or self._last[spec.method][0] != key:
            spread, site_map = _spreading(network, spec), site_order_of(network).site_map

            def infections(activity: Floats) -> Floats:
                image = spread(activity)
                return image + key[0] * (activity.sum(axis=0) - activity) if across else image

            start = site_map.by_layer(_by_rank(network))
            staying = (np.max(exits) - exits) / attempts
            self._last[spec.method] = (
                key,
                *_leading(infections, staying, start, spec.method == "rat"),
            )
        _, activity, caused = self._last[spec.method]
        caused *= attempts
        return activity, caused, caused + 1 - float(np.sum(activity * exits))


_known: weakref.WeakKeyDictionary[Network, dict[object, _Theory]] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def _leading(
    infections: Callable[[Floats], Floats], staying: Floats | float, shares: Floats, distinct: bool
) -> tuple[Floats, float]:
    """By power iteration, which keeps regions that are nearly as good as the best.

    Each step adds as much of the shares as of their infections, or they would swing to and from a
    hub. Under RAT that is the second site of a restart, which is `distinct` from the first.
    """
    for count in range(_MOST_STEPS):
        image = infections(shares)
        caused = float(image.sum())
        image += caused * (_second_draw(shares) if distinct else shares)
        if np.any(staying):
            image += staying * shares
        total = float(image.sum())
        if not total:
            break
        image /= total
        change, shares = float(np.abs(image - shares).sum()), image
        if count >= _LEAST_STEPS and change < _SETTLED:
            break
    return shares, caused


def _second_draw(shares: Floats) -> Floats:
    odds = shares / np.maximum(1 - shares, 1e-9)
    np.subtract(odds.sum(), odds, out=odds)
    odds *= shares
    return odds


def _spreading(network: Network, spec: PointSpec) -> Callable[[Floats], Floats]:
    """From lone infected sites to the infections that they cause within their layers, for an
    attempt on each contact. Both are layers x vertices."""
    layers: list[Callable[[Floats], Floats]]
    if groups := network.groups:
        _, lone = group_rates(groups, spec.group_rule).best_and_lone_shares(groups)
        layers = [partial(sums_over_groups, groups, lone)]
    else:
        order = site_order_of(network)
        shared = order.site_map.by_layer(1 / order.row_weights) if spec.model.shares_rate else None
        layers = [
            _along_arcs(network, layer, None if shared is None else shared[layer])
            for layer in range(network.layers)
        ]
    if len(layers) == 1:
        return lambda activity: layers[0](activity[0])[None]
    return lambda activity: np.array([own(row) for own, row in zip(layers, activity, strict=True)])


def _along_arcs(network: Network, layer: int, sending: Floats | None) -> Callable[[Floats], Floats]:
    if network.directed:
        return contact_matrix(network, sending, layer).T.dot
    rows, rates = layer_rows(network, layer), network.vertex_rates

    def product(activity: Floats) -> Floats:
        for factors in (sending, rates.infectivity):
            activity = activity if factors is None else activity * factors
        sums = adjacency.neighbour_sums(
            *rows, np.ascontiguousarray(activity), network.weights_of(layer)
        )
        return sums if rates.susceptibility is None else sums * rates.susceptibility

    return product
