"""Finds where a lone infection spreads best, from rates linearized about the absorbing state."""

import math
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qscli.networks.contacts import along_contacts
from qscli.networks.groups import sums_over_groups
from qscli.simulation.group_rates import group_rates
from qscli.simulation.site_order import site_order_of
from qscli.types.arrays import Floats
from qscli.types.network import Network
from qscli.types.point_spec import PointSpec

# These constants are choices, unless a reason is given.
_LEAST_STEPS, _MOST_STEPS = 16, 200  # the steps of the power iteration
# The iteration ends once a step changes the shares by less than this, which bounds the relative
# error of the eigenvalue.
_SETTLED = 1e-3
_RIVAL_STEPS = 12  # the steps of each power iteration in the search for a rival
# The whole network is one region if a typical place spreads at least _EXTENDED times as well as the
# best, and the eigenvector has this overlap with the result of two steps from all sites. An
# eigenvector on one of two equal halves would have an overlap of 0.71.
_EXTENDED, _OVERLAP = 0.8, 0.9
NO_RIVAL = 0.8  # see Leading.rival

_Map = Callable[[Floats], Floats]


class Leading(NamedTuple):
    """The region in which a lone infection spreads best: the leading eigenvector of the rates."""

    activity: Floats  # the eigenvector, layers x vertices
    caused: float  # the infections that a site there causes in a typical lifetime
    best: float  # `caused`, plus what a site there gains by healing slowly
    # The eigenvalue of the network without the heart of this region (see _rival), divided by that
    # of the whole network. A value below NO_RIVAL says only that no other region comes close. It is
    # 0 unless the method is RAT.
    rival: float


def leading_region(network: Network, spec: PointSpec, below: float) -> tuple[float, Leading | None]:
    """Return the number of infections that one infection causes in a typical place, and the leading
    region.

    The region is None unless that number is positive and less than `below`. The results are cached,
    so that the points of a network share the work.
    """
    layers = 1 + (network.layers - 1) * spec.interlayer_rate / spec.recovery_rate  # that it reaches
    with _lock:
        lock, known = _known.setdefault(network, (threading.Lock(), {}))
    with lock:
        rule = spec.model.shares_rate, spec.rule_in_groups
        if rule not in known:
            known.clear()
            known[rule] = _Theory(network, spec)
        typical = spec.attempts * layers * known[rule].typical
        return typical, known[rule].leading(network, spec) if 0 < typical < below else None


def by_rank(network: Network) -> Floats:
    """Return a share for each site in proportion to 1 / (its rank by degree). A site that cannot be
    infected gets none."""
    order = site_order_of(network)
    shares = 1 / np.arange(1.0, order.sites + 1)
    if order.site_rates.susceptibility is not None:
        shares *= order.site_rates.susceptibility > 0
    shares /= shares.sum()
    return shares


class _Theory:
    """The linear theory of one network under one rule of spreading, with its last results."""

    def __init__(self, network: Network, spec: PointSpec) -> None:
        spread = _spreading(network, spec)
        once = spread(np.ones(network.degree.shape))
        total = float(once.sum())
        # Over two steps, since one from a hub's neighbours would count the hub's whole degree.
        self.typical = math.sqrt(spread(spread(once)).sum() / total) if total else 0.0
        self._last: dict[str, tuple[object, Floats, float, float]] = {}  # by method

    def leading(self, network: Network, spec: PointSpec) -> Leading:
        healing, attempts, rat = network.vertex_rates.healing, spec.attempts, spec.method == "rat"
        exits = 1.0 if healing is None else healing / spec.healing_scale
        # In units of the attempts, so that one vector mostly serves all rates.
        across = spec.interlayer_rate / spec.recovery_rate / attempts
        key = float(f"{across:.9g}"), 0.0 if healing is None else attempts
        if spec.method not in self._last or self._last[spec.method][0] != key:
            spread, site_map = _spreading(network, spec), site_order_of(network).site_map

            def infections(activity: Floats) -> Floats:
                image = spread(activity)
                return image + key[0] * (activity.sum(axis=0) - activity) if across else image

            def start() -> Floats:
                return site_map.by_layer(by_rank(network))

            activity, caused = _leading(
                infections, (np.max(exits) - exits) / attempts, start(), rat
            )
            rival = 0.0
            if rat:
                rival = _rival(
                    lambda vector: infections(vector / exits), activity, self.typical, start
                )
            self._last[spec.method] = key, activity, caused, rival
        _, activity, caused, rival = self._last[spec.method]
        caused *= attempts
        return Leading(activity, caused, caused + 1 - float(np.sum(activity * exits)), rival)


_known: weakref.WeakKeyDictionary[Network, tuple[threading.Lock, dict[object, _Theory]]] = (
    weakref.WeakKeyDictionary()
)
_lock = threading.Lock()


def _rival(offspring: _Map, activity: Floats, typical: float, start: Callable[[], Floats]) -> float:
    """Return Leading.rival: how well the rest of the network spreads, compared with the best
    region.

    The heart that is removed holds a third of the squared norm of what the busiest site leads to.
    That is less than a star's hub has, and enough to lower a clique below NO_RIVAL. The eigenvector
    itself would not do, since it lies on all close rivals at once.
    """
    best, _ = _growth(offspring, activity, 2)
    if typical >= _EXTENDED * best:
        _, even = _growth(offspring, np.ones(activity.shape), 2)
        norms = np.square(even).sum() * np.square(activity).sum()
        if (even * activity).sum() >= _OVERLAP * math.sqrt(norms):
            return 0.0
    seed = np.zeros(activity.shape)
    seed.flat[activity.argmax()] = 1
    rest = _outside_heart(_growth(offspring, seed, _RIVAL_STEPS)[1] ** 2)

    def without(vector: Floats) -> Floats:
        return offspring(vector * rest) * rest

    bound = float(without(np.ones(activity.shape)).max()) / best
    return bound if bound < NO_RIVAL else _growth(without, start(), _RIVAL_STEPS)[0] / best


def _outside_heart(squares: Floats) -> NDArray[np.bool_]:
    falling = np.sort(squares, axis=None)[::-1]
    sums = np.cumsum(falling)
    outside: NDArray[np.bool_] = squares < falling[np.searchsorted(sums, sums[-1] / 3)]
    return outside


def _growth(offspring: _Map, activity: Floats, steps: int) -> tuple[float, Floats]:
    """Apply `offspring` `steps` times, and return the growth of the norm per step and the last
    vector. The growth is averaged over the last two steps, which go to a hub and back."""
    norms = [math.sqrt(np.square(activity).sum())]
    for _ in range(steps):
        activity = offspring(activity / (norms[-1] or 1))
        norms.append(math.sqrt(np.square(activity).sum()))
    return math.sqrt(norms[-1] * norms[-2]), activity


def _leading(
    infections: _Map, staying: Floats | float, shares: Floats, distinct: bool
) -> tuple[Floats, float]:
    """Return the leading eigenvector as shares, and the infections that one site there causes.

    Power iteration is used because it keeps regions that are nearly as good as the best. Each step
    adds as much of the shares as of their infections, or the shares would swing to and from a hub.
    Under RAT the added part is the second site of a restart, which is `distinct` from the first.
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
    """Return the distribution of the second of two sites that are drawn without replacement."""
    odds = shares / np.maximum(1 - shares, 1e-9)
    np.subtract(odds.sum(), odds, out=odds)
    odds *= shares
    return odds


def _spreading(network: Network, spec: PointSpec) -> _Map:
    """Return the linear map from lone infected sites to the infections that they cause within their
    layers, with one attempt on each contact. Both have the shape (layers, vertices)."""
    layers: list[_Map]
    if groups := network.groups:
        _, lone = group_rates(groups, spec.rule_in_groups).best_and_lone_shares(groups)
        layers = [partial(sums_over_groups, groups, lone)]
    else:
        order = site_order_of(network)
        shared = order.site_map.by_layer(1 / order.row_weights) if spec.model.shares_rate else None
        layers = [
            along_contacts(network, None if shared is None else shared[layer], layer)
            for layer in range(network.layers)
        ]
    if len(layers) == 1:
        return lambda activity: layers[0](activity[0])[None]
    return lambda activity: np.array(
        [spread(row) for spread, row in zip(layers, activity, strict=True)]
    )
