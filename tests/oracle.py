"""Exact quasistationary states of tiny graphs, from the master equation.

It shares nothing with the kernel: a configuration is a tuple, and a rule is a matrix.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

SUSCEPTIBLE, INFECTED, IMMUNE = range(3)


@dataclass(frozen=True)
class Exact:
    p_qs: np.ndarray
    activity: np.ndarray  # layer after layer
    mean_active: float
    chi: float
    lifespan: float


class MasterEquation:
    def __init__(self, vertices, layers, model, infection, healing=1.0, eta=0.0, alpha=0.0):
        self.sites, self.healing = vertices * len(layers), healing
        self.healed = IMMUNE if model == "sirs" else SUSCEPTIBLE
        edges = np.zeros((self.sites, self.sites))
        for layer, pairs in enumerate(layers):
            for u, v in np.array(pairs, int).reshape(-1, 2) + layer * vertices:
                edges[u, v] = edges[v, u] = 1
        self.degree = edges.sum(axis=1)
        contact = infection * edges
        if model == "cp":
            contact /= np.maximum(self.degree, 1)[:, None]
        contact += eta * np.kron(1 - np.eye(len(layers)), np.eye(vertices))

        every = itertools.product(range(3 if model == "sirs" else 2), repeat=self.sites)
        self.states = [state for state in every if INFECTED in state]
        self.index = {state: at for at, state in enumerate(self.states)}
        self.infected = np.array(self.states) == INFECTED
        # Between active configurations; its rows lose what flows to the absorbing ones.
        self.generator = np.zeros((len(self.states),) * 2)
        self.exits = []  # the configuration, its last infected site, and what is left
        for at, state in enumerate(self.states):
            pressure = self.infected[at] @ contact
            for site, status in enumerate(state):
                rate, becomes = {
                    SUSCEPTIBLE: (pressure[site], INFECTED),
                    INFECTED: (healing, self.healed),
                    IMMUNE: (alpha, SUSCEPTIBLE),
                }[status]
                after = _with(state, [site], becomes)
                self.generator[at, at] -= rate
                if after in self.index:
                    self.generator[at, self.index[after]] += rate
                else:
                    self.exits.append((at, site, after))

    def solve(self, method):
        if method == "sqs":
            return self._observe(self._quasistationary())
        if method == "rat":
            return self._self_consistent()
        choose = {
            "rbc": lambda last: {(last,): 1.0},
            "hub": lambda last: {(int(self.degree.argmax()),): 1.0},
            "uniform": lambda last: {(site,): 1 / self.sites for site in range(self.sites)},
        }[method]
        return self._observe(self._stationary(choose))

    @cached_property
    def _sojourn(self):
        """The time spent in each configuration before absorption, by the starting one."""
        return np.linalg.inv(-self.generator)

    def _quasistationary(self):
        probability = np.ones(len(self.states))
        for _ in range(100_000):
            before, probability = probability, probability @ self._sojourn
            probability /= probability.sum()
            if np.abs(probability - before).max() < 1e-13:
                return probability
        raise AssertionError("no convergence")

    def _stationary(self, choose):
        """`choose` gives the probability of each set of sites to infect, from the last healed."""
        restarts = np.zeros((len(self.exits), len(self.states)))
        for row, (_, last, left) in enumerate(self.exits):
            for sites, chance in choose(last).items():
                restarts[row, self.index[_with(left, sites, INFECTED)]] += chance
        stays = restarts @ self._sojourn
        next_exit = self.healing * stays[:, [at for at, _, _ in self.exits]]
        balance = np.vstack([next_exit.T - np.eye(len(self.exits)), np.ones(len(self.exits))])
        exits = np.linalg.lstsq(balance, np.eye(len(balance))[-1], rcond=None)[0]
        return exits @ stays / (exits @ stays).sum()

    def _self_consistent(self):
        activity = np.ones(self.sites)
        for _ in range(1000):
            sets = _successive_draws(activity)
            exact = self._observe(self._stationary(lambda last, sets=sets: sets))
            if np.abs(exact.activity - activity).max() < 1e-10:
                return exact
            activity = exact.activity
        raise AssertionError("no convergence")

    def _observe(self, probability):
        p_qs = np.bincount(self.infected.sum(axis=1), probability, self.sites + 1)
        n = np.arange(self.sites + 1)
        mean = p_qs @ n
        chi = p_qs @ (n - mean) ** 2 / mean
        return Exact(p_qs, probability @ self.infected, mean, chi, 1 / (self.healing * p_qs[1]))


def _with(state, sites, status):
    return tuple(status if site in sites else old for site, old in enumerate(state))


def _successive_draws(activity):
    """RAT: the probability of each set of distinct sites, of size n_a on average."""
    mean = min(max(activity.sum(), 1), len(activity))
    sets, level = {}, {frozenset(): 1.0}
    for size in range(1, int(np.ceil(mean)) + 1):
        grown = {}
        for drawn, chance in level.items():
            free = [site for site in range(len(activity)) if site not in drawn]
            for site, share in zip(free, activity[free] / activity[free].sum(), strict=True):
                grown[drawn | {site}] = grown.get(drawn | {site}, 0) + chance * share
        level = grown
        if (weight := 1 - abs(mean - size)) > 0:
            sets.update({drawn: weight * chance for drawn, chance in level.items()})
    return sets
