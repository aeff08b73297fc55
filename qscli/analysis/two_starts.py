"""Compares the chains from a high and from a low start, which may lie on two branches."""

import math
from collections.abc import Sequence

import numpy as np

from qscli.types.sums import DEATHS, ESCAPES, ChainSums

Chains = Sequence[ChainSums]

# Both branches must last for this many lifetimes of an infection, which a passing plateau seldom
# does. The number is a choice.
LEAST_LIFETIMES = 200
# Two starts are not apart if either spends this share of its time beyond halfway. It is a choice.
_CROSSED = 0.1


def rate_of(chains: Chains, column: int) -> float:
    """Return the rate of DEATHS or ESCAPES for one copy, averaged over the chains."""
    return sum(chain.rate_of(column) for chain in chains) / len(chains)


def lives_long(chains: Chains, recovery_rate: float) -> bool:
    """Whether a copy lives for at least LEAST_LIFETIMES on average before it dies out."""
    return rate_of(chains, DEATHS) * LEAST_LIFETIMES <= recovery_rate


def halfway(high: Chains, low: Chains) -> int:
    """Return the value of n halfway between the means of the two starts."""
    return int(sum(np.mean([chain.draws.mean() for chain in side]) for side in (high, low)) / 2)


def are_apart(high: Chains, low: Chains, recovery_rate: float) -> bool:
    """Whether the two starts lie on two branches.

    Each start must seldom be beyond halfway. The high start must also live long, because a state
    that only the restarts keep up is no branch.
    """
    divide = halfway(high, low)
    below = [
        np.mean([chain.histogram.share_up_to(divide) for chain in side]) for side in (high, low)
    ]
    return bool(max(below[0], 1 - below[1]) < _CROSSED) and lives_long(high, recovery_rate)


def lasted(chains: Chains) -> float:
    """Return the time for which a copy has stayed on the branch of these chains. A restart keeps a
    copy on the lower branch, but ends its time on the upper branch."""
    leaving = rate_of(chains, ESCAPES) + (0 if chains[0].low else rate_of(chains, DEATHS))
    return min(chains[0].age, 1 / leaving if leaving else math.inf)


def start_outweighs_the_run(high: Chains) -> bool:
    """Whether the high start was so safe that a state like it could matter although no copy has
    found one.

    A state that escapes A expected absorptions weighs exp(A) times as much in the quasistationary
    distribution. It can thus matter even if it arises only once in exp(A) lifespans.
    """
    deaths = np.mean([chain.past[:, DEATHS].sum() for chain in high])
    escaped = rate_of(high, DEATHS) * high[0].age - deaths
    return bool(escaped > math.log(sum(chain.absorptions + chain.copies for chain in high)))


def low_start_is_void(high: Chains, low: Chains) -> bool:
    """Whether the chains of the low start should be replaced by chains with a high start.

    RAT and SQS can keep themselves in a state that dies out sooner than their true one. The sign is
    that the low start dies out over twice as often as the high one. The low start is no longer
    needed once every copy of the high start has died out too, since no region is then left that has
    never switched.
    """
    deaths = rate_of(high, DEATHS)
    all_died = deaths * high[0].age > math.log(len(high) * high[0].copies)
    return all_died and rate_of(low, DEATHS) > 2 * deaths
