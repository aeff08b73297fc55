"""Mean-field theories: each one's threshold, and its stationary activity of every site.

Rates are in units of mu here. In every theory a site that is infected at rate s is active for a
share s / (1 + s) of the time; immunity divides that by 1 + mu / alpha.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from qscli._core import adjacency
from qscli.errors import NotConverged
from qscli.networks import spectrum
from qscli.networks.build import Rows, layer_rows
from qscli.types.arrays import Floats
from qscli.types.network import Network

_MOST_NEWTON_STEPS, _MOST_ITERATIONS = 100, 2000
_LAST_STEP, _ROUNDING = 1e-8, 1e-14  # of the highest activity; and absolute
_LINEAR_RESIDUAL = 1e-4
_AT_THRESHOLD = 1 + 1e-6  # a threshold has seven digits


class Process(NamedTuple):
    model: str = "sis"
    mu: float = 1.0
    eta: float = 0.0
    eta_ratio: float = 0.0
    alpha: float | None = None


class Theory:
    """Without a threshold the epidemic never lasts. Both methods may raise NotConverged."""

    models: tuple[str, ...] = ("sis",)
    takes_layers = False
    has_activity = True

    def __init__(self, network: Network, process: Process) -> None:
        self.network, self.process = network, process
        self.rows = Rows(network.indptr, network.indices)  # of a single layer
        self.degree = np.diff(network.indptr).astype(np.float64)

    @property
    def objection(self) -> str:
        """Why it does not apply, if so."""
        if self.process.model not in self.models:
            return f"does not apply to {self.process.model}"
        return "does not apply to a multiplex" * (self.network.layers > 1 and not self.takes_layers)

    @cached_property
    def threshold(self) -> float | None:
        threshold = self._threshold() if self.degree.any() else None
        return threshold and threshold * self.process.mu

    def activity(self, infection_rate: float) -> Floats:
        """Shape (layers, vertices)."""
        mu, alpha, threshold = self.process.mu, self.process.alpha, self.threshold
        if threshold is None or (threshold and infection_rate <= _AT_THRESHOLD * threshold):
            return np.zeros(self.network.degree.shape)
        activity = self._activity(infection_rate / mu) / (1 + mu / alpha if alpha else 1)
        return activity.reshape(self.network.degree.shape)

    def _threshold(self) -> float | None:
        raise NotImplementedError

    def _activity(self, rate: float) -> Floats:
        raise NotImplementedError


class Heterogeneous(Theory):
    """Each edge meets the same pressure (Pastor-Satorras and Vespignani, PRL 86, 3200, 2001)."""

    models = ("sis", "sirs", "cp")

    def _threshold(self) -> float:
        if self.process.model == "cp":
            return 1.0
        return float(self.degree.sum() / np.sum(self.degree**2))

    def _activity(self, rate: float) -> Floats:
        degree, count = np.unique(self.degree, return_counts=True)
        sent = count * (np.sign(degree) if self.process.model == "cp" else degree)
        gain = rate * degree * sent / self.degree.sum()

        def surplus(pressure: float) -> float:
            return float(np.sum(gain / (1 + rate * degree * pressure))) - 1

        infection = rate * self.degree * brentq(surplus, 0, 2, xtol=1e-300, maxiter=2000)
        return infection / (1 + infection)


class Quenched(Theory):
    """Sites are independent, on the network as it is (Van Mieghem's N-intertwined model)."""

    models = ("sis", "sirs", "cp")
    takes_layers = True

    def _along_edges(self, values: Floats) -> Floats:
        if self.process.model == "cp":
            values = values / np.maximum(self.degree, 1)
        layers = enumerate(values.reshape(self.network.layers, -1))
        sums = [adjacency.neighbour_sums(*layer_rows(self.network, at), own) for at, own in layers]
        return np.concatenate(sums)

    def _of_vertex(self, values: Floats) -> Floats:
        """For each site, the sum over the layers."""
        layers = self.network.layers
        return np.tile(values.reshape(layers, -1).sum(axis=0), layers)

    def _threshold(self) -> float:
        if self.process.model == "cp":
            return 1.0
        layers, eta = self.network.layers, self.process.eta / self.process.mu
        if eta * (layers - 1) >= 1:
            return 0.0  # a vertex keeps itself infected

        def scaled(values: Floats) -> Floats:
            """By (1 - eta C)^(-1/2), where C joins the sites of each vertex."""
            mean = self._of_vertex(values) / layers
            return mean / (1 - eta * (layers - 1)) ** 0.5 + (values - mean) / (1 + eta) ** 0.5

        def product(values: Floats) -> Floats:
            if eta:
                return scaled(self._along_edges(scaled(values)))
            return self._infection(1, self.process.eta_ratio, values)

        return 1 / spectrum.largest_eigenvalue(product, self.network.sites)

    def _infection(self, rate: float, eta: float, activity: Floats) -> Floats:
        infection = rate * self._along_edges(activity)
        return infection + eta * (self._of_vertex(activity) - activity) if eta else infection

    def _activity(self, rate: float) -> Floats:
        eta = self.process.eta / self.process.mu + self.process.eta_ratio * rate
        infection = partial(self._infection, rate, eta)

        def linearized(activity: Floats) -> tuple[Floats, spectrum.Product]:
            slope = 1 / (1 + (own := infection(activity)))
            return own * slope - activity, lambda step: step - slope**2 * infection(step)

        # The map is concave, so Newton's steps fall from above onto its largest fixed point.
        return _newton(linearized, np.ones(self.network.sites))


class PairQuenched(Theory):
    """Triples are closed by pairs (Mata and Ferreira, EPL 103, 48003, 2013).

    With P and Q the chances that an edge's ends are susceptible and h = 1/P + 1/Q, the chance w
    that both are solves rate h w^2 + (h - 2 rate) w = P + Q. That leaves an unknown per vertex.
    """

    def _threshold(self) -> float | None:
        return spectrum.pair_quenched_threshold(self.rows)

    def _activity(self, rate: float) -> Floats:
        indptr, other = self.rows
        own = np.repeat(np.arange(len(self.degree), dtype=np.int32), np.diff(indptr))
        size = len(self.degree)

        def linearized(activity: Floats) -> tuple[Floats, spectrum.Product]:
            free = np.maximum(1 - activity, _ROUNDING)
            p, q = free[own], free[other]
            h = 1 / p + 1 / q
            root = np.sqrt((h - 2 * rate) ** 2 + 4 * rate * h * (p + q))
            both = 2 * (p + q) / (root + h - 2 * rate)
            pull = both * (1 + rate * both)
            infection = rate * np.bincount(own, 1 - both / p, size)
            slope = 1 / (1 + infection)
            # How that rate changes with the activity of the vertex, and of each neighbour.
            on_own = np.bincount(own, ((1 + pull / p**2) / root - both / p) / p, size)
            on_others = csr_array(((1 + pull / q**2) / root / p, other, indptr), (size, size))
            weight = rate * slope**2
            return (
                infection * slope - activity,
                lambda step: step - weight * (on_own * step + on_others @ step),
            )

        # Pairs only ever lower the activity. A lone edge has none, and Newton would not find that.
        lone = self.degree + adjacency.neighbour_sums(*self.rows, self.degree) == 2
        return _newton(linearized, Quenched(self.network, self.process)._activity(rate) * ~lone)


class NonBacktracking(Theory):
    """An infection never returns along the edge that it came by."""

    has_activity = False

    def _threshold(self) -> float | None:
        return spectrum.nonbacktracking_threshold(self.rows)


THEORIES: dict[str, type[Theory]] = {
    "hmf": Heterogeneous,
    "qmf": Quenched,
    "pqmf": PairQuenched,
    "nonbacktracking": NonBacktracking,
}


def _newton(
    linearized: Callable[[Floats], tuple[Floats, spectrum.Product]], activity: Floats
) -> Floats:
    """A fixed point. `linearized` gives the map's change of the activity, and 1 - its Jacobian."""
    for _ in range(_MOST_NEWTON_STEPS):
        change, product = linearized(activity)
        if not (scale := np.abs(change).max()):
            return activity
        operator = LinearOperator((len(activity),) * 2, product, dtype=np.float64)
        step, failed = bicgstab(
            operator, change / scale, rtol=_LINEAR_RESIDUAL, maxiter=_MOST_ITERATIONS
        )
        if failed < 0:  # it broke down
            step, failed = gmres(
                operator, change / scale, rtol=_LINEAR_RESIDUAL, maxiter=_MOST_ITERATIONS // 20
            )
        if failed or not np.isfinite(step).all():
            break
        # Zero is a fixed point too, and must not be hit.
        activity = np.clip(activity + scale * step, activity / 100, (activity + 9) / 10)
        if scale * np.abs(step).max() <= _LAST_STEP * activity.max() + _ROUNDING:
            return activity
    raise NotConverged("Newton's method did not converge")
