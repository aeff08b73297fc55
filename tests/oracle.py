"""Exact quasistationary states of tiny graphs, from the master equation.

It shares nothing with the kernel: a configuration is a tuple, and a rule is a matrix.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_INFECTION = {"from": "S", "to": "I", "by": "I", "rate": "lambda"}
SIS = {
    "states": ["S", "I"],
    "active": ["I"],
    "transitions": [_INFECTION, {"from": "I", "to": "S", "rate": "mu"}],
}
SIRS = {
    "states": ["S", "I", "R"],
    "active": ["I"],
    "transitions": [
        _INFECTION,
        {"from": "I", "to": "R", "rate": "mu"},
        {"from": "R", "to": "S", "rate": "alpha"},
    ],
}


@dataclass(frozen=True)
class Exact:
    p_qs: np.ndarray
    activity: np.ndarray  # layer after layer
    mean_active: float
    chi: float
    lifespan: float


def table_of_rates(model, weights, values, factors, across=0.0):
    """A function from a configuration and a site to the new states and their rates. `weights` and
    `across`, which joins the layers, are matrices from site to site."""
    healing, susceptibility, infectivity = factors
    scaled = np.outer(infectivity, susceptibility)

    def rates(state, site):
        for move in model["transitions"]:
            if move["from"] == state[site]:
                rate = values.get(move["rate"], move["rate"])
                if "by" in move:
                    between = values.get("eta", 0) if move["rate"] == "lambda" else rate
                    contact = (rate * weights + between * across) * scaled
                    rate = contact[:, site] @ (np.array(state) == move["by"])
                elif move["rate"] == "mu":
                    rate *= healing[site]
                yield move["to"], rate

    return rates


def rates_in_groups(groups, of_group, factors, across):
    """As `table_of_rates`, with each group as its sites and its weight, and with the rates `across`
    layers. `of_group` gives a group's rate from its m and the number of its infected members."""
    healing, susceptibility, infectivity = factors

    def rates(state, site):
        if state[site] == "I":
            return [("S", healing[site])]
        rate = (across[:, site] * infectivity) @ (np.array(state) == "I")
        for members, weight in groups:
            infected = [own for own in members if state[own] == "I"]
            if site in members and infected:
                bare = of_group(len(members) - 1, len(infected))
                rate += weight * bare * infectivity[infected].mean()
        return [("I", rate * susceptibility[site])]

    return rates


class MasterEquation:
    """`eligible` are the sites that may be active, the hub first."""

    def __init__(self, sites, model, rates, eligible):
        self.sites, self.active, self.eligible = sites, model["active"], eligible
        inactive = [state for state in model["states"] if state not in self.active]
        every = [model["states"] if site in eligible else inactive for site in range(sites)]
        self.states = [own for own in itertools.product(*every) if set(own) & set(self.active)]
        self.index = {state: at for at, state in enumerate(self.states)}
        self.infected = np.isin(self.states, self.active)
        # Between active configurations; its rows lose what flows to the absorbing ones.
        self.generator = np.zeros((len(self.states),) * 2)
        self.exits = []  # the configuration, its last active site, what is left, and the rate
        for at, state in enumerate(self.states):
            for site in range(sites):
                for becomes, rate in rates(state, site):
                    if not rate:
                        continue
                    after = _with(state, {site: becomes})
                    self.generator[at, at] -= rate
                    if after in self.index:
                        self.generator[at, self.index[after]] += rate
                    else:
                        self.exits.append((at, site, after, rate))
        self.exit_from = [at for at, *_ in self.exits]
        self.exit_rate = np.array([rate for *_, rate in self.exits])

    def solve(self, method):
        if method == "sqs":
            return self._observe(self._quasistationary())
        if method == "rat":
            return self._self_consistent()
        last = self.active[-1]
        choose = {
            "rbc": lambda site, state: [({site: state}, 1.0)],
            "hub": lambda *_: [({self.eligible[0]: last}, 1.0)],
            "uniform": lambda *_: [({own: last}, 1 / len(self.eligible)) for own in self.eligible],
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
        """`choose` gives each restart and its chance, from the last active site and its state."""
        restarts, known = np.zeros((len(self.exits), len(self.states))), {}
        for row, (at, site, left, _) in enumerate(self.exits):
            choices = choose(site, self.states[at][site])
            if (key := (id(choices), left)) not in known:
                known[key] = row, choices
                for states, chance in choices:
                    restarts[row, self.index[_with(left, states)]] += chance
            restarts[row] = restarts[known[key][0]]
        stays = restarts @ self._sojourn
        next_exit = self.exit_rate * stays[:, self.exit_from]
        balance = np.vstack([next_exit.T - np.eye(len(self.exits)), np.ones(len(self.exits))])
        exits = np.linalg.lstsq(balance, np.eye(len(balance))[-1], rcond=None)[0]
        return exits @ stays / (exits @ stays).sum()

    def _self_consistent(self):
        in_state = np.array(self.states)[:, :, None] == np.array(self.active)
        times = in_state.mean(axis=0)
        for _ in range(1000):
            draws = list(_with_states(_successive_draws(times.sum(axis=1)), times, self.active))
            probability = self._stationary(lambda *_, draws=draws: draws)
            before, times = times, np.tensordot(probability, in_state, 1)
            if np.abs(times - before).max() < 1e-10:
                return self._observe(probability)
        raise AssertionError("no convergence")

    def _observe(self, probability):
        p_qs = np.bincount(self.infected.sum(axis=1), probability, self.sites + 1)
        n = np.arange(self.sites + 1)
        mean = p_qs @ n
        chi = p_qs @ (n - mean) ** 2 / mean
        lifespan = 1 / (probability[self.exit_from] @ self.exit_rate)
        return Exact(p_qs, probability @ self.infected, mean, chi, lifespan)


def _with(state, changes):
    return tuple(changes.get(site, old) for site, old in enumerate(state))


def _with_states(sets, times, active):
    """Each drawn site gets an active state in proportion to its own time there."""
    for drawn, chance in sets.items():
        sites = list(drawn)
        for states in itertools.product(range(len(active)), repeat=len(sites)):
            share = np.prod(times[sites, states] / times[sites].sum(axis=1))
            yield (
                {site: active[own] for site, own in zip(sites, states, strict=True)},
                chance * share,
            )


def _successive_draws(activity):
    """RAT: the probability of each set of distinct sites, of size n_a on average."""
    mean = min(max(activity.sum(), 1), np.count_nonzero(activity))
    sets, level = {}, {frozenset(): 1.0}
    for size in range(1, int(np.ceil(mean)) + 1):
        grown = {}
        for drawn, chance in level.items():
            free = [site for site in np.flatnonzero(activity).tolist() if site not in drawn]
            for site, share in zip(free, activity[free] / activity[free].sum(), strict=True):
                grown[drawn | {site}] = grown.get(drawn | {site}, 0) + chance * share
        level = grown
        if (weight := 1 - abs(mean - size)) > 0:
            sets.update({drawn: weight * chance for drawn, chance in level.items()})
    return sets
