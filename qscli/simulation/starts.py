"""Starts that favour where the epidemic lives longest, for the methods that remember their past.

Well below the threshold, a small region may outlive the rest by only a little. From all sites
infected, the region's share of the activity then grows too slowly for any run, and by too little to
show as drift. So the chain begins where the linear theory ends: on the leading eigenvector of the
rates.
"""

from dataclasses import replace

from qscli.simulation.linear_theory import NO_RIVAL, Leading, by_rank, leading_region
from qscli.simulation.site_order import site_order_of
from qscli.types.network import Network
from qscli.types.orders import Measure, Start
from qscli.types.point_spec import PointSpec

# The eigenvector is used if one infection causes fewer than _TYPICAL others in a typical place, and
# fewer than _BEST in the best. Beyond either, what lives longest does so by far, and the linear
# theory no longer says where. These and the other thresholds are choices.
_TYPICAL, _BEST = 0.7, 2.0
_ELSEWHERE = 0.25  # the share that is left to other regions, once the best is 1 above _TYPICAL
# The largest initial bias of RAT from weights that settle slowly, and from rival regions. Both are
# calibrated against long runs: verification/test_subcritical.py.
_SLOW_BIAS, _RIVAL_BIAS = 0.02, 0.03
_CLOSE_RIVAL = 0.92  # from this Leading.rival on, the whole of _RIVAL_BIAS applies
_SATURATING = 0.6  # so far below _BEST, a restart begins to light all rivals at once
# The factor on the initial bias for a model that the linear theory of SIS only resembles. It covers
# the exact solutions of tiny graphs: tests/test_subcritical.py.
_ROUGH_THEORY = 4


def with_start(network: Network, spec: PointSpec, order: Measure) -> Measure:
    """Return the order of a new RAT or SQS chain, with its start and the bound on its initial bias.

    Well below the threshold, the start is the leading eigenvector. Elsewhere the order keeps the
    start that it has.
    """
    start, initial_bias = order.start, 0.0
    alike = site_order_of(network).site_map.alike
    if spec.model.is_one_contagion and not (alike or spec.may_be_bistable):
        rat = spec.method == "rat"
        typical, leading = leading_region(network, spec, 1.0 if rat else _TYPICAL)
        if leading and leading.best < _BEST:
            if on_the_best := typical < _TYPICAL:
                start = _on_the_best(network, leading)
            initial_bias = _initial_bias(leading, on_the_best) if rat else 0.0
            initial_bias *= 1 if spec.model.spreads_like_sis else _ROUGH_THEORY
    return replace(order, start=start, initial_bias=initial_bias)


def _on_the_best(network: Network, leading: Leading) -> Start:
    """Return a start on the leading eigenvector, with some of the activity left for other hubs."""
    other, caused = _ELSEWHERE * _clipped(leading.best - _TYPICAL), leading.caused
    shares = (1 - other) * site_order_of(network).site_map.by_site(leading.activity)
    mean = 1 + caused * (1 + 2 * caused)  # right to first order, and roughly beyond
    return Start(shares + other * by_rank(network), mean, rough=True)


def _initial_bias(leading: Leading, on_the_best: bool) -> float:
    """Return a bound on the relative bias that RAT's initial weights leave.

    The weights settle slowly while the best region outlives the rest by little. Between regions
    that live about equally long, the weights also keep the chance shares of their first epochs.
    """
    slow = _clipped(_BEST - leading.best) if on_the_best else 0.0
    rivalry = _clipped((leading.rival - NO_RIVAL) / (_CLOSE_RIVAL - NO_RIVAL))
    unsaturated = _clipped((_BEST - leading.best) / _SATURATING)
    return max(_SLOW_BIAS * slow * slow, _RIVAL_BIAS * rivalry * unsaturated)


def _clipped(share: float) -> float:
    return min(max(share, 0.0), 1.0)
