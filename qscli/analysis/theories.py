"""Mean-field theories, each with its threshold and its stationary activity of every site.

The private methods take rates in units of mu. A site that is infected at the rate s is active for a
share s / (1 + s) of the time, and immunity divides that by 1 + mu / alpha. A site's factor of
healing multiplies its mu.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, kron

from qscli._core import adjacency
from qscli.analysis.fixed_point import ROUNDING, newton
from qscli.analysis.process import Process
from qscli.analysis.rate_equations import RateEquations
from qscli.networks import spectrum
from qscli.networks.build import Rows, layer_rows
from qscli.networks.contacts import contact_matrix, fed_by_cycles, site_factors, spectral_radius
from qscli.networks.perron import perron_root
from qscli.types.arrays import Floats
from qscli.types.network import Network

_AT_THRESHOLD = 1 + 1e-6  # a threshold has seven digits


class Theory:
    """A mean-field theory of one process on one network.

    `threshold` and `activity` may raise NotConverged.
    """

    models: tuple[str, ...] = ("sis",)
    takes_layers = False
    takes_factors = False  # weights, directions and vertex rates
    takes_times = False  # those of a contact list
    has_activity = True

    def __init__(self, network: Network, process: Process) -> None:
        self.network, self.process = network, process
        self.rows = Rows(network.indptr, network.indices)  # of a single layer
        self.degree = np.diff(network.indptr).astype(np.float64)

    @property
    def objection(self) -> str:
        """The reason why the theory does not apply, or "" if it does."""
        if self.network.groups:
            return "does not apply to groups"
        if self.network.schedule and not self.takes_times:
            return "does not apply to a contact list"
        if self.process.model not in self.models:
            return f"does not apply to {self.process.model}"
        if self.network.extras and not self.takes_factors:
            return f"does not apply to {' or '.join(self.network.extras)}"
        return "does not apply to a multiplex" * (self.network.layers > 1 and not self.takes_layers)

    @cached_property
    def threshold(self) -> float | None:
        """The lambda above which the epidemic lasts, or None if it never does."""
        threshold = self._threshold() if self.degree.any() else None
        return threshold and threshold * self.process.mu / self.process.gain

    def activity(self, infection_rate: float) -> Floats:
        """Return the share of the time that each site is active, shaped (layers, vertices)."""
        threshold = self.threshold
        if threshold is None or (threshold and infection_rate <= _AT_THRESHOLD * threshold):
            return np.zeros(self.network.degree.shape)
        with np.errstate(all="ignore"):  # what is not finite ends Newton's method
            rate = infection_rate * self.process.gain / self.process.mu
            activity = self._activity(rate) / self._immunity
        return activity.reshape(self.network.degree.shape)

    @cached_property
    def _healing(self) -> Floats | float:
        healing = self.network.vertex_rates.healing
        return 1.0 if healing is None else np.tile(healing, self.network.layers)

    @cached_property
    def _immunity(self) -> Floats | float:
        """The time that a site is infected or immune, over the time that it is infected."""
        mu, alpha = self.process.mu, self.process.alpha
        return 1 + self._healing * mu / alpha if alpha else 1.0

    def _threshold(self) -> float | None:
        raise NotImplementedError

    def _activity(self, rate: float) -> Floats:
        raise NotImplementedError


class Heterogeneous(Theory):
    """Heterogeneous mean-field theory, in which every edge leads to an infected site with the same
    chance (Pastor-Satorras and Vespignani, PRL 86, 3200, 2001).

    The threshold is lambda / mu = <k> / <k^2>, or 1 for the contact process.
    """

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
    """Quenched mean-field theory, in which the sites of the actual network are independent (Van
    Mieghem's N-intertwined model).

    For SIS on one layer, the threshold is lambda / mu = 1 / (the adjacency matrix's largest
    eigenvalue).
    """

    models: tuple[str, ...] = ("sis", "sirs", "cp")
    takes_layers = True

    def _along_edges(self, values: Floats) -> Floats:
        if self.process.model == "cp":
            values = values / np.maximum(self.degree, 1)
        layers = enumerate(values.reshape(self.network.layers, -1))
        sums = [adjacency.neighbour_sums(*layer_rows(self.network, at), row) for at, row in layers]
        return np.concatenate(sums)

    def _of_vertex(self, values: Floats) -> Floats:
        """Return for each site the sum of the values over all the sites of its vertex."""
        layers = self.network.layers
        return np.tile(values.reshape(layers, -1).sum(axis=0), layers)

    def _threshold(self) -> float | None:
        if self.process.model == "cp":
            return 1.0
        layers, eta = self.network.layers, self.process.eta / self.process.mu
        if eta * (layers - 1) >= 1:
            return 0.0  # a vertex keeps itself infected

        def scaled(values: Floats) -> Floats:
            """Multiply by (1 - eta C)^(-1/2), where C joins the sites of each vertex."""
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
            slope = 1 / (1 + (pressure := infection(activity)))
            return pressure * slope - activity, lambda step: step - slope**2 * infection(step)

        # The map is concave, so Newton's steps fall from above onto its largest fixed point.
        return newton(linearized, self._start(eta))

    def _start(self, eta: float) -> Floats:
        return np.ones(self.network.sites)


class QuenchedWithFactors(Quenched):
    """Quenched mean-field theory with weights, directions or vertex rates. Entry (i, j) of its
    matrices is the factor with which site i infects site j."""

    takes_factors = True

    @cached_property
    def _sending(self) -> Floats:
        """The factor on the arcs from each site, shaped (layers, vertices). It is 1, except that
        the contact process divides a site's rate among its arcs."""
        network, ones = self.network, np.ones(self.network.vertices)
        if self.process.model != "cp":
            return np.ones(network.degree.shape)
        total = np.array(
            [
                adjacency.neighbour_sums(*layer_rows(network, at), ones, network.weights_of(at))
                for at in range(network.layers)
            ]
        )
        return 1 / np.where(total > 0, total, 1)

    @cached_property
    def _within(self) -> csr_array:
        layers = range(self.network.layers)
        parts = [contact_matrix(self.network, self._sending[layer], layer) for layer in layers]
        return csr_array(block_diag(parts, "csr")) if len(parts) > 1 else parts[0]

    @cached_property
    def _coupling(self) -> Floats:
        """The factor with which each site infects the other sites of its vertex."""
        coupling, rates = np.ones(self.network.vertices), self.network.vertex_rates
        for factors in (rates.infectivity, rates.susceptibility):
            coupling *= 1 if factors is None else factors
        return np.tile(coupling, self.network.layers)

    @cached_property
    def _same_vertex(self) -> csr_array:
        layers = np.ones((self.network.layers,) * 2)
        return csr_array(kron(layers, eye_array(self.network.vertices), "csr"))

    def _rates(self, eta: float) -> csr_array:
        """Return the matrix of the rates of infection at lambda = 1, with `eta` between layers."""
        if not eta:
            return self._within
        across = self._same_vertex - eye_array(self.network.sites)
        return self._within + diags_array(eta * self._coupling) @ across

    def _threshold(self) -> float | None:
        others, eta = self.network.layers - 1, self.process.eta / self.process.mu * self._coupling
        if not others:
            radius = spectral_radius(self.network, self._sending[0] / self._healing)
            return 1 / radius if radius else None
        if (eta * others >= self._healing).any():
            return 0.0  # a vertex keeps itself infected
        # The time that one infection makes each site of its vertex spend infected.
        direct = 1 / (self._healing + eta)
        shared = diags_array(direct * eta / (self._healing - eta * others)) @ self._same_vertex
        matrix = self._rates(self.process.eta_ratio) @ (diags_array(direct) + shared)
        matrix.eliminate_zeros()
        radius = float(f"{perron_root(matrix):.9g}")
        return 1 / radius if radius else None

    def _infection(self, rate: float, eta: float, activity: Floats) -> Floats:
        activity = activity / self._immunity
        infection = rate * (self._within.T @ activity)
        if eta:
            infection += eta * self._coupling * (self._of_vertex(activity) - activity)
        return infection * self._immunity / self._healing

    def _start(self, eta: float) -> Floats:
        """Start from 1 on the sites that a cycle feeds, and from 0 on the others. Newton's steps
        would only approach those zeros."""
        matrix = self._rates(eta).copy()
        matrix.eliminate_zeros()
        return fed_by_cycles(matrix).astype(np.float64)


class QuenchedTable(QuenchedWithFactors):
    """Quenched mean-field theory for any table of transitions. Strains that cooperate can stay
    active below its threshold."""

    def __init__(self, network: Network, process: Process) -> None:
        super().__init__(network, process)
        self.models = (process.model,)

    @cached_property
    def _equations(self) -> RateEquations:
        across = self._rates(1.0) - self._within if self.network.layers > 1 else None
        healing, susceptibility, _ = site_factors(self.network)
        return RateEquations(self.process, self._within, across, healing, susceptibility > 0)

    @cached_property
    def threshold(self) -> float | None:
        """The lambda above which a few active sites spread, or None if they never do."""
        return self._equations.threshold()

    def activity(self, infection_rate: float) -> Floats:
        """Return the share of the time that each site is active, shaped (layers, vertices)."""
        with np.errstate(all="ignore"):
            return self._equations.activity(infection_rate).reshape(self.network.degree.shape)


def _quenched(network: Network, process: Process) -> Theory:
    if process.table:
        return QuenchedTable(network, process)
    # The layers of a contact process divide its rate differently, so its matrix is not symmetric.
    plain = network.is_plain and (network.layers == 1 or process.model != "cp")
    return (Quenched if plain else QuenchedWithFactors)(network, process)


class PairQuenched(Theory):
    """Pair-quenched mean-field theory, which approximates triples of sites by pairs (Mata and
    Ferreira, EPL 103, 48003, 2013).

    Let P and Q be the chances that an edge's ends are susceptible, and h = 1/P + 1/Q. The chance w
    that both are susceptible solves rate h w^2 + (h - 2 rate) w = P + Q. That leaves one unknown
    for each vertex. For SIRS, only the threshold is given.
    """

    models = ("sis", "sirs")

    def __init__(self, network: Network, process: Process) -> None:
        super().__init__(network, process)
        self.has_activity = not process.alpha

    def _threshold(self) -> float | None:
        mu, alpha = self.process.mu, self.process.alpha
        return spectrum.pair_quenched_threshold(self.rows, mu / (mu + alpha) if alpha else 0.0)

    def _activity(self, rate: float) -> Floats:
        indptr, other = self.rows
        vertex = np.repeat(np.arange(len(self.degree), dtype=np.int32), np.diff(indptr))
        size = len(self.degree)

        def linearized(activity: Floats) -> tuple[Floats, spectrum.Product]:
            free = np.maximum(1 - activity, ROUNDING)
            p, q = free[vertex], free[other]
            h = 1 / p + 1 / q
            root = np.sqrt((h - 2 * rate) ** 2 + 4 * rate * h * (p + q))
            both = 2 * (p + q) / (root + h - 2 * rate)
            pull = both * (1 + rate * both)
            infection = rate * np.bincount(vertex, 1 - both / p, size)
            slope = 1 / (1 + infection)
            # How that rate changes with the activity of the vertex, and of each neighbour.
            on_vertex = np.bincount(vertex, ((1 + pull / p**2) / root - both / p) / p, size)
            on_others = csr_array(((1 + pull / q**2) / root / p, other, indptr), (size, size))
            weight = rate * slope**2
            return (
                infection * slope - activity,
                lambda step: step - weight * (on_vertex * step + on_others @ step),
            )

        # Pairs only ever lower the activity. A lone edge has none, and Newton would not find that.
        lone = self.degree + adjacency.neighbour_sums(*self.rows, self.degree) == 2
        start = Quenched(self.network, self.process)._activity(rate) * ~lone
        # P and Q are about 1 / rate, and cannot be told from 0 once that is lost in rounding.
        return start if rate * ROUNDING >= 1 else newton(linearized, start)


class NonBacktracking(Theory):
    """The theory in which an infection never returns along the edge that it came by. It gives only
    a threshold."""

    has_activity = False

    def _threshold(self) -> float | None:
        return spectrum.nonbacktracking_threshold(self.rows)


THEORIES: dict[str, Callable[[Network, Process], Theory]] = {
    "hmf": Heterogeneous,
    "qmf": _quenched,
    "pqmf": PairQuenched,
    "nonbacktracking": NonBacktracking,
}
