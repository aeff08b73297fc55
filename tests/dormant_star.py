"""A star among isolated vertices, under `uniform`: a restart seldom finds the star again."""

import numpy as np

from tests.tiny import network_of, simulate

VERTICES, LEAVES = 100_000, 200
STAR = network_of(VERTICES, [(0, leaf + 1) for leaf in range(LEAVES)])


def exact_chi(rate):
    """A state is the hub's and the number of infected leaves. In state (0, 0), which every
    absorption passes through, one isolated vertex is infected."""
    hub, leaves = np.divmod(np.arange(2 * (LEAVES + 1)), LEAVES + 1)
    moves = np.diag(leaves[1:], -1) + np.diag(rate * (hub * (LEAVES - leaves))[:-1], 1)
    moves += np.diag(rate * leaves[hub == 0], LEAVES + 1) + np.eye(len(hub), k=-LEAVES - 1)
    moves[0, 0] = 1
    restart = np.zeros(len(hub))
    restart[[0, 1, LEAVES + 1]] = np.array([-LEAVES - 1, LEAVES, 1]) / VERTICES
    moves += np.outer(moves[:, 0], restart)
    balance = (moves - np.diag(moves.sum(axis=1))).T
    balance[0] = 1
    p, n = np.linalg.solve(balance, np.eye(len(hub))[0]), np.maximum(hub + leaves, 1)
    return p @ n**2 / (p @ n) - p @ n


def run(rate, seed, **options):
    return simulate(STAR, rate, seed, method="uniform", precision=0.05, **options)
