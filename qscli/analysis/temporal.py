"""The quenched mean-field threshold of a contact list.

It is the lambda at which the linearized rate equations neither grow nor decay over one period: the
product over the slots of exp((lambda A - mu) * length) then has the spectral radius 1. That is the
form in continuous time of Valdano, Ferreri, Poletto and Colizza, Phys. Rev. X 5, 021005 (2015).
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qscli._core.propagator import propagate
from qscli.analysis.theories import THEORIES, Theory
from qscli.errors import NotConverged
from qscli.networks.schedule import arc_factors
from qscli.types.arrays import Floats

_DENSE = 40  # on up to so many vertices, the whole matrix is built
_DOUBLINGS = 60
_AGREEMENT = 1e-6  # between an eigenvalue and its bound


class TemporalTheory(Theory):
    """Times are in units of 1 / mu."""

    models = ("sis", "sirs", "cp")
    takes_factors = takes_times = True
    has_activity = False

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        return arc_factors(self.network, self.process.model == "cp")

    def _threshold(self) -> float | None:
        from scipy.optimize import brentq

        static = THEORIES["qmf"](
            replace(self.network, schedule=None), self.process._replace(model="sis", mu=1, gain=1)
        )
        if not (low := static.threshold):
            return None
        high = low
        for _ in range(_DOUBLINGS):
            if self._growth(high) <= 0:
                low, high = high, 2 * high
            elif low == high or self._growth(low) > 0:
                low, high = low / 2, low
            else:
                return float(f"{brentq(self._growth, low, high, xtol=1e-9 * low):.7g}")
        raise NotConverged("the threshold of the contact list was not bracketed")

    def _growth(self, rate: float) -> float:
        """Return the logarithm of the spectral radius of a period, at lambda / mu = `rate`."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        schedule, size, mu = self.network.schedule, self.network.vertices, self.process.mu
        assert schedule is not None
        forward, backward = (rate * mu * factors for factors in self._factors)
        healing = mu * np.broadcast_to(self._healing, size)
        decay = healing - healing.min()

        def advanced(vector: Floats, unit: float) -> Floats:
            found = np.array(vector.real, np.float64).ravel()
            return math.exp(propagate(found, schedule, forward, backward, decay) - unit) * found

        first = np.ones(size)
        unit = propagate(first, schedule, forward, backward, decay) + math.log(first.max())
        if size <= _DENSE:
            matrix = np.array([advanced(column, unit) for column in np.eye(size)])
            radius = float(np.abs(np.linalg.eigvals(matrix)).max())
        else:
            operator = LinearOperator((size, size), lambda own: advanced(own, unit), dtype=float)
            try:
                (value,), vectors = eigs(
                    operator, 1, which="LR", v0=first + 1e-9 * first.max(), tol=1e-11
                )
            except ArpackError:
                raise NotConverged("the leading eigenvalue of a period was not found") from None
            radius, vector = float(value.real), np.abs(vectors[:, 0])
            if np.abs(advanced(vector, unit) - radius * vector).max() > _AGREEMENT * radius:
                raise NotConverged("the eigenvalue of a period has no positive eigenvector")
        return math.log(radius) + unit - float(healing.min()) * schedule.period
