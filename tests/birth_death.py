"""SIS on a complete graph is a birth-death chain, whose quasistationary state is exact."""

import numpy as np
from scipy.linalg import eig
from scipy.optimize import brentq, minimize_scalar


def _chain(size, rate):
    n = np.arange(1, size + 1)
    births = rate * n * (size - n)
    return n, np.diag(births[:-1], -1) + np.diag(n[1:], 1) - np.diag(births + n)


def exact(size, rate):
    n, generator = _chain(size, rate)
    values, vectors = eig(generator)
    p = np.abs(vectors[:, np.argmax(values.real)])
    p /= p.sum()
    mean = p @ n
    return {"lambda": rate, "chi": p @ n**2 / mean - mean, "rho": mean / size, "lifespan": 1 / p[0]}


def reactivated(size, rate):
    """Under RAT, whose restarts have the mean of the distribution that they cause."""
    n, generator = _chain(size, rate)

    def after(restart):
        p = np.linalg.solve(-generator, np.maximum(1 - np.abs(n - restart), 0))
        return p / p.sum()

    mean = brentq(lambda restart: after(restart) @ n - restart, 1, size)
    return {"chi": after(mean) @ n**2 / mean - mean, "rho": mean / size}


def reflected(size, rate):
    """Under RBC, by detailed balance."""
    n = np.arange(1, size + 1)
    p = np.cumprod([1, *(rate * n * (size - n))[:-1] / n[1:]])
    mean = p @ n / p.sum()
    return {"chi": p @ n**2 / (p @ n) - mean, "rho": mean / size}


def exact_peak(size):
    best = minimize_scalar(
        lambda rate: -exact(size, rate)["chi"],
        bounds=(1 / size, (1 + 4 / size**0.5) / size),
        options={"xatol": 1e-6 / size},
    )
    return exact(size, best.x)
