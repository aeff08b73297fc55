"""The weights that make the queue engine's copies sample the true quasistationary distribution.

A copy that has died out is replaced by a living one (Fleming and Viot), which is biased if the
copies are few. As on the replica engine, each look is therefore weighted by the shares of the
copies that survived the looks before it. On a contact list those shares depend on the phase. The
weights are thus divided by their mean at each phase, so that all phases count alike.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli._core.replicas import LONGEST_MEMORY
from qscli.simulation.population import LOG_WEIGHT_VARIANCE, wandering_of
from qscli.types.arrays import Arrays, Floats

_LOG_SHARE, _SURPRISE, _BINOMIAL = range(3)  # the columns of the recent looks


class Weights:
    """The weights with the full and with half the memory, for looks that fall into `bins`
    phases."""

    def __init__(self, bins: int, state: Arrays | None = None) -> None:
        self.arrays: dict[str, NDArray[Any]] = {
            "recent": np.zeros((LONGEST_MEMORY, 3)),  # a ring of the last looks
            "counts": np.zeros(2, np.int64),  # the looks that `recent` has had, and the memory
            "survival": np.zeros((bins, 2)),  # the looks at each phase, and the sum of their shares
            "means": np.zeros((bins, 3)),  # those looks, and the logarithms of their weights' sums
        }
        for name, array in self.arrays.items():
            array[...] = array if state is None else state[name]

    def _last(self, count: int) -> Floats:
        looks = int(self.arrays["counts"][0])
        return self.arrays["recent"].take(np.arange(looks - count, looks), axis=0, mode="wrap")

    def forget(self) -> None:
        """Start anew, because the earlier looks had other copies."""
        self.arrays["counts"][:] = 0

    def remember(self) -> float:
        """Choose the longest memory that keeps the variance of the weights' logarithm small, and
        return what a look adds to that variance."""
        recent = self._last(min(2 * int(self.arrays["counts"][0]) // 3, LONGEST_MEMORY))
        growth = max(
            wandering_of(recent[:, _SURPRISE]), recent[:, _BINOMIAL].sum() / max(len(recent), 1)
        )
        self.arrays["counts"][1] = min(len(recent), LOG_WEIGHT_VARIANCE / (growth or math.ulp(1)))
        self.arrays["means"][:] = self.arrays["survival"][:] = 0
        return float(growth)

    def look(self, phase: int, shares: Floats, copies: int) -> tuple[Floats, float]:
        """Note the shares of the `copies` that have survived in each independent part of the
        population. Return the two weights, and the usual share at this phase."""
        (looks, memory), means = self.arrays["counts"].tolist(), self.arrays["means"][phase]
        survival, shares = self.arrays["survival"][phase], np.maximum(shares, 0.5 / copies)
        survival += 1, shares.mean()
        usual, now = float(survival[1] / survival[0]), float(np.log(shares).sum())
        before = self._last(memory)[:, _LOG_SHARE]
        logs = np.array([before.sum(), before[memory - memory // 2 :].sum()])
        means[1:] = np.logaddexp(means[1:], logs + now) if means[0] else logs + now
        means[0] += 1
        binomial = len(shares) * (1 - usual) / (usual * copies)
        self.arrays["recent"][looks % LONGEST_MEMORY] = now, (shares / usual).prod(), binomial
        self.arrays["counts"][0] += 1
        return np.exp(logs - means[1:]) * means[0], usual
