"""Repeats the calibration of two constants, on models that can be solved exactly.

python -m verification.calibration
"""

import itertools
from functools import cached_property

import numpy as np

from qscli.analysis.memory import RAT_STEEPNESS
from qscli.analysis.unseen import HUB_SLOPE


class Solvable:
    """`n` has each active state's infected sites, and `generator` the rates between the states."""

    hub = 0

    @cached_property
    def sojourn(self):
        return np.linalg.inv(-self.generator)

    def stationary(self, start):
        stay = start @ self.sojourn
        return stay / stay.sum()

    def under_rat(self):
        """n_a, the hub's share of the activity, and the distribution at the fixed point."""
        n_a, share = 2.0, 0.5
        for _ in range(200):
            p = self.stationary(self.restart(n_a, share))
            n_a, share = p @ self.n, (p * self.hub).sum() / (p @ self.n)
        return n_a, share, p


class Clique(Solvable):
    def __init__(self, size, rate):
        self.n = np.arange(1, size + 1)
        births = rate * self.n * (size - self.n)
        self.generator = (
            np.diag(births[:-1], 1) + np.diag(self.n[1:], -1) - np.diag(births + self.n)
        )

    def restart(self, n_a, hub_share):
        return np.maximum(1 - abs(self.n - n_a), 0)


class Star(Solvable):
    """A state is the hub's and the number of infected leaves."""

    def __init__(self, leaves, rate):
        hub, infected = np.divmod(np.arange(2 * (leaves + 1)), leaves + 1)
        moves = np.diag(infected[1:], -1) + np.diag(rate * (hub * (leaves - infected))[:-1], 1)
        moves += np.diag(rate * infected[hub == 0], leaves + 1) + np.eye(len(hub), k=-leaves - 1)
        self.generator = (moves - np.diag(moves.sum(axis=1)))[1:, 1:]
        self.leaves, self.hub, self.n = leaves, hub[1:], (hub + infected)[1:]

    def restart(self, n_a, hub_share):
        """RAT's: about n_a distinct sites, drawn in proportion to their activity."""
        start = np.zeros(len(self.n))
        for count in (int(n_a), int(n_a) + 1):
            others = (1 - hub_share) * (1 - np.arange(count) / self.leaves)
            missed, weight = np.prod(others / (others + hub_share)), 1 - abs(n_a - count)
            start[(self.n == count) & (self.hub == 0)] += weight * missed
            start[(self.n == count) & (self.hub == 1)] += weight * (1 - missed)
        return start


def models():
    """From below their peaks to where they hardly die out."""
    for leaves, strength in itertools.product((30, 100, 400), (0.5, 1, 2, 3, 5, 8, 12, 16, 20)):
        if (rate := np.sqrt(strength / leaves)) < 0.6:
            yield Star(leaves, rate)
    for size, distance in itertools.product((50, 200, 800), (-3, -2, -1, 0, 1, 2, 4, 6)):
        yield Clique(size, (1 + distance / np.sqrt(size)) / size)


def hub_slopes():
    """-ln P(1) over <n> / its standard deviation, where a short run would see no absorption."""
    for model in models():
        _, _, p = model.under_rat()
        mean, p_one = p @ model.n, p[model.n == 1].sum()
        if p_one < 1e-3:
            yield -np.log(p_one) * np.sqrt(p @ (model.n - mean) ** 2) / mean


def steepnesses():
    """The s with d<n>/dn_a = 1 - (1 - tau * rate of absorption)^s, where that gain matters."""
    for model in models():
        n_a, share, p = model.under_rat()
        higher, lower = (
            model.stationary(model.restart(n_a + step, share)) @ model.n for step in (0.25, -0.25)
        )
        gain, dying, deviation = (higher - lower) / 0.5, model.n == 1, model.n - n_a
        generator = model.generator + np.outer(dying, model.restart(n_a, share))
        future = np.linalg.solve(np.outer(np.ones(len(p)), p) - generator, deviation)
        tau = (p * deviation) @ future / (p @ deviation**2)
        if gain > 0.1:
            yield np.log(1 - gain) / np.log(1 - tau * p[dying].sum())


if __name__ == "__main__":
    for name, constant, values in (
        ("HUB_SLOPE", HUB_SLOPE, list(hub_slopes())),
        ("RAT_STEEPNESS", RAT_STEEPNESS, list(steepnesses())),
    ):
        low, middle, high = np.quantile(values, [0, 0.5, 1])
        print(f"{name} = {constant}: {len(values)} models give {low:.2f} to {high:.2f}", end="")
        print(f", with a median of {middle:.2f}")
