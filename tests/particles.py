"""The master equation of the pair contact process and the sandpiles, on tiny graphs with mu = 1."""

import itertools
from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np


def _changed(state, *changes):
    state = list(state)
    for site, change in changes:
        state[site] += change
    return tuple(state)


class Exact:
    def __init__(self, model, edges, rate):
        self.model, self.edges, self.rate = model, edges, rate
        self.sites = range(1 + max(map(max, edges)))
        self.beside = [[sum(e) - site for e in edges if site in e] for site in self.sites]
        if model == "pcp":
            states = itertools.product((0, 1), repeat=len(self.sites))
        else:
            drops = itertools.combinations_with_replacement(
                self.sites, round(rate * len(self.sites))
            )
            states = (tuple(map(drop.count, self.sites)) for drop in drops)
            states = (state for state in states if model == "manna" or max(state) <= 2)
        self.states = [state for state in states if any(self.active(state))]
        self.index = {state: at for at, state in enumerate(self.states)}
        self.marks = np.array([self.active(state) for state in self.states], float)
        self.generator, self.exits = np.zeros((len(self.states),) * 2), []
        for at, state in enumerate(self.states):
            for following, rate in self.moves(state):
                self.generator[at, at] -= rate
                if following in self.index:
                    self.generator[at, self.index[following]] += rate
                else:
                    self.exits.append((at, following, rate))

    def active(self, state):
        if self.model != "pcp":
            return [height >= 2 for height in state]
        return [state[site] and any(state[j] for j in self.beside[site]) for site in self.sites]

    def moves(self, state):
        for a, b in self.edges if self.model == "pcp" else ():
            if state[a] and state[b]:
                yield _changed(state, (a, -1), (b, -1)), 1
                ends = [end for end in self.beside[a] + self.beside[b] if end not in (a, b)]
                for end in ends:
                    yield _changed(state, (end, 1 - state[end])), self.rate / len(ends)
        for site in (site for site in self.sites if state[site] >= 2):
            for targets in itertools.product(self.beside[site], repeat=2):
                following = state
                for target in targets:
                    if self.model == "manna" or following[target] < 2:
                        following = _changed(following, (site, -1), (target, 1))
                yield following, len(self.beside[site]) ** -2

    def activated(self, state, site):
        """What RAT makes of a state when it draws this site, with the chances."""
        if self.active(state)[site]:
            return [(state, 1)]
        if self.model == "pcp" and not state[site]:
            return self.activated(_changed(state, (site, 1)), site)
        if self.model == "pcp":
            return [
                (_changed(state, (j, 1)), 1 / len(self.beside[site])) for j in self.beside[site]
            ]
        donors = [j for j in self.sites if state[j] == 1 and j != site]
        return [
            (following, chance / len(donors))
            for j in donors
            for following, chance in self.activated(_changed(state, (j, -1), (site, 1)), site)
        ]

    def restarts(self, activity):
        """The rates from each state to those in which RAT restarts."""

        @cache
        def ends(state, wanted):
            marks, found = self.active(state), Counter()
            if sum(marks) >= wanted:
                return {state: 1}
            weights = np.where(marks, 0, activity)
            for site in np.flatnonzero(weights):
                for following, chance in self.activated(state, site):
                    for end, more in ends(following, wanted).items():
                        found[end] += weights[site] / weights.sum() * chance * more
            return found

        whole, part = divmod(activity.sum(), 1)
        rates = np.zeros_like(self.generator)
        for at, absorbed, rate in self.exits:
            for wanted, share in ((whole, 1 - part), (whole + 1, part)):
                for end, chance in ends(absorbed, wanted).items():
                    rates[at, self.index[end]] += rate * share * chance
        return rates

    def solve(self, method):
        def leading(matrix):
            values, vectors = np.linalg.eig(matrix.T)
            vector = vectors[:, values.real.argmax()].real
            return vector / vector.sum()

        dying = -self.generator.sum(axis=1)
        shares = leading(self.generator + np.diag(dying) * (method == "rbc"))
        for _ in range(12 * (method == "rat")):
            shares = leading(self.generator + self.restarts(shares @ self.marks))
        n = self.marks.sum(axis=1)
        mean, rate = shares @ n, shares @ dying
        chi, lifespan = shares @ n**2 / mean - mean, 1 / rate if rate > 1e-12 else None
        activity = shares @ self.marks
        return SimpleNamespace(mean_active=mean, chi=chi, lifespan=lifespan, activity=activity)
