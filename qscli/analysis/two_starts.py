"""Whether the chains from a high and from a low start lie on two branches."""

import math
from collections.abc import Sequence

import numpy as np

from qscli.types.sums import DEATHS, ESCAPES, ChainSums

Chains = Sequence[ChainSums]

LEAST_LIFETIMES = 200  # for which both branches must last; a passing plateau seldom does
_CROSSED = 0.1  # share of the copies, beyond which two branches do not count as apart


def rate_of(chains: Chains, column: int) -> float:
    return sum(own.rate_of(column) for own in chains) / len(chains)


def lives_long(chains: Chains, recovery_rate: float) -> bool:
    return rate_of(chains, DEATHS) * LEAST_LIFETIMES <= recovery_rate


def halfway(high: Chains, low: Chains) -> int:
    return int(sum(np.mean([own.draws.mean() for own in side]) for side in (high, low)) / 2)


def are_apart(high: Chains, low: Chains, recovery_rate: float) -> bool:
    """Few copies have come halfway, and those of the high start have lasted by themselves: what
    only the restarts keep up is no branch."""
    divide = halfway(high, low)
    below = [np.mean([own.histogram.share_up_to(divide) for own in side]) for side in (high, low)]
    return bool(max(below[0], 1 - below[1]) < _CROSSED) and lives_long(high, recovery_rate)


def lasted(chains: Chains) -> float:
    """The time for which a copy has stayed on the branch of these chains. A restart keeps it
    on the lower branch, and ends its time on the upper."""
    leaving = rate_of(chains, ESCAPES) + (0 if chains[0].low else rate_of(chains, DEATHS))
    return min(chains[0].age, 1 / leaving if leaving else math.inf)


def low_start_is_void(high: Chains, low: Chains) -> bool:
    """RAT and SQS can keep themselves in a state that dies out sooner than their true one. Once
    every copy of the high start has died out too, no region is left that has never switched."""
    deaths = rate_of(high, DEATHS)
    all_died = deaths * high[0].age > math.log(len(high) * high[0].copies)
    return all_died and rate_of(low, DEATHS) > 2 * deaths
