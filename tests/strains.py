"""Models with strains, and their exact states on tiny graphs. They share nothing with qsim."""

import itertools
import math

import numpy as np


def model(ratio, together):
    """Two strains that compete for sites, or can share one and then spread twice as fast."""
    a, b = (["A", "AB"], ["B", "AB"]) if together else (["A"], ["B"])
    moves = [("S", "A", a, "lambda"), ("S", "B", b, "ratio*lambda")]
    moves += [("A", "S", None, "mu"), ("B", "S", None, "mu")]
    if together:
        moves += [("A", "AB", b, "2*lambda"), ("B", "AB", a, "2*lambda")]
        moves += [("AB", "A", None, "mu"), ("AB", "B", None, "mu")]
    active = ["A", "B", *["AB"] * together]
    return {
        "states": ["S", *active],
        "active": active,
        "strains": {"A": a, "B": b},
        "parameters": {"ratio": ratio},
        "transitions": [dict(zip(("from", "to", "by", "rate"), own, strict=True)) for own in moves],
    }


class Strains:
    """The master equation of such a model, at mu = 1. A state is the string of its strains."""

    def __init__(self, vertices, edges, rate, ratio, together):
        self.vertices, self.together = vertices, together
        self.neighbours = [[u + v - i for u, v in edges if i in (u, v)] for i in range(vertices)]
        every = itertools.product(["", "A", "B", *["AB"] * together], repeat=vertices)
        self.states = [own for own in every if not self.lost(own)]
        self.index = {state: at for at, state in enumerate(self.states)}
        self.generator, self.exits = np.zeros((len(self.states),) * 2), []
        for at, state in enumerate(self.states):
            for site, strain in itertools.product(range(vertices), "AB"):
                own, sources = state[site], sum(strain in state[j] for j in self.neighbours[site])
                if strain in own:
                    new, speed = own.replace(strain, ""), 1.0
                elif own:
                    new, speed = "AB", 2 * rate * sources * together
                else:
                    new, speed = strain, rate * sources * (ratio if strain == "B" else 1)
                after = (*state[:site], new, *state[site + 1 :])
                self.generator[at, at] -= speed
                if speed and self.lost(after):
                    self.exits.append((at, after, speed))
                elif speed:
                    self.generator[at, self.index[after]] += speed

    @staticmethod
    def lost(state):
        return next((strain for strain in "AB" if strain not in "".join(state)), None)

    def given(self, state, site, strain):
        """The configuration once a restart has given the strain to this site, if it may."""
        new = "".join(sorted(state[site] + strain)) if self.together else strain
        after = (*state[:site], new, *state[site + 1 :])
        return None if strain in state[site] or self.lost(after) else after

    def draws(self, state, strain, weights, count):
        """Configurations with their chances, after so many sites have been drawn by weight."""
        options = [(self.given(state, site, strain), own) for site, own in enumerate(weights)]
        options = [(after, own) for after, own in options if after and own]
        if not (count and options):
            return [(state, 1.0)]
        total = sum(own for _, own in options)
        return [
            (end, chance * own / total)
            for after, own in options
            for end, chance in self.draws(after, strain, weights, count - 1)
        ]

    def restart(self, method, before, state, chances):
        strain, sites = self.lost(state), range(self.vertices)
        if method == "rbc":
            return [(before, 1.0)]
        if method == "sqs":
            return zip(self.states, chances, strict=True)
        if method == "hub":
            by_degree = sorted(sites, key=lambda site: -len(self.neighbours[site]))
            return [(next(filter(None, (self.given(state, i, strain) for i in by_degree))), 1.0)]
        if method == "uniform":
            return self.draws(state, strain, [1] * self.vertices, 1)
        weights = chances @ np.array([[strain in own for own in each] for each in self.states])
        rest, whole = math.modf(weights.sum())
        return [
            (end, chance * share)
            for count, share in ((int(whole), 1 - rest), (int(whole) + 1, rest))
            for end, chance in self.draws(state, strain, weights, count)
        ]

    def solve(self, method):
        chances = np.full(len(self.states), 1 / len(self.states))
        for _ in range(30 if method in ("rat", "sqs") else 1):
            generator = self.generator.copy()
            for at, after, speed in self.exits:
                for end, chance in self.restart(method, self.states[at], after, chances):
                    generator[at, self.index[end]] += speed * chance
            generator[:, 0] = 1
            chances = np.linalg.solve(generator.T, np.eye(len(chances))[0])

        def mean(wanted, power=1):
            return chances @ [sum(map(wanted, state)) ** power for state in self.states]

        return {
            "mean_active": mean(bool),
            "chi": mean(bool, 2) / mean(bool) - mean(bool),
            "lifespan": 1 / sum(chances[at] * speed for at, _, speed in self.exits),
            **{f"mean_{own}": mean(own.__eq__) for own in ("A", "B", *["AB"] * self.together)},
            **{f"strain_{own}": mean(lambda state, own=own: own in state) for own in "AB"},
        }


def on_a_clique(size, rate, ratio):
    """The mean sites of two competing strains in the quasistationary state."""
    from scipy.sparse import dok_array
    from scipy.sparse.linalg import eigs

    states = [(a, b) for a in range(1, size) for b in range(1, size + 1 - a)]
    index, generator = {own: at for at, own in enumerate(states)}, dok_array((len(states),) * 2)
    for at, (a, b) in enumerate(states):
        free = rate * (size - a - b)
        moves = {(a + 1, b): free * a, (a, b + 1): ratio * free * b, (a - 1, b): a, (a, b - 1): b}
        generator[at, at] = -sum(moves.values())
        for after in moves.keys() & index.keys():
            generator[index[after], at] = moves[after]
    chances = np.abs(eigs(generator.tocsc(), 1, sigma=0)[1][:, 0])
    return dict(zip(("mean_A", "mean_B"), chances @ states / chances.sum(), strict=True))
