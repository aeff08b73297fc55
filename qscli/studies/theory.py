"""The predictions of the mean-field theories, for `qsim theory`: thresholds and prevalences."""

import secrets
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from qscli.analysis.process import Process
from qscli.analysis.temporal import TemporalTheory
from qscli.analysis.theories import THEORIES, Theory
from qscli.config import varying
from qscli.config.rules import check_network
from qscli.config.sources import is_random
from qscli.config.spec import Spec
from qscli.errors import InputError, NotConverged
from qscli.networks.build import silent
from qscli.storage.network_loading import load_network
from qscli.studies import plan
from qscli.studies.rate_ladder import rounded
from qscli.terminal import tell, warn
from qscli.types.arrays import Floats
from qscli.types.keys import NetworkKey, cell_of
from qscli.types.network import Network
from qscli.types.results import Row, most_active

# Without --lambda, so many rates run from the lowest threshold to this multiple of the highest.
_RATES, _REACH = 12, 4


class Predictions:
    """What the named theories predict for one process on one network.

    `thresholds` has each theory's threshold. It is None for a theory that gives no number, and
    `notes` then has the reason. `rows` has the prevalences at `rates`.
    """

    def __init__(
        self,
        network: Network,
        process: Process,
        names: Iterable[str] = THEORIES,
        rates: Sequence[float] = (),
        seed: int | None = None,
    ) -> None:
        self._network, self.seed = network, seed
        self.labels, self.layer_names = network.labels, network.layer_names
        self.degree = network.degree
        self.thresholds: dict[str, float | None] = {}
        self.notes: dict[str, str] = {}
        self.warnings: list[str] = []
        self.solvable: dict[str, Theory] = {}  # the theories that give an activity
        for name in names:
            kind = TemporalTheory if network.schedule and name == "qmf" else THEORIES[name]
            self._add(name, kind(network, process))
        self.rates = list(rates) or self._usual_rates(process.mu / process.gain)

    def __repr__(self) -> str:
        return f"Predictions(thresholds={self.thresholds}, notes={self.notes})"

    def _add(self, name: str, theory: Theory) -> None:
        self.thresholds[name] = None
        if theory.objection:
            self.notes[name] = theory.objection
            return
        try:
            self.thresholds[name] = theory.threshold
        except NotConverged as error:
            self.notes[name] = str(error)
            self.warnings.append(f"{name} gives no number: {error}")
            return
        if theory.threshold is None:
            self.notes[name] = "predicts no lasting activity on this network"
        if theory.has_activity:
            self.solvable[name] = theory

    def _usual_rates(self, mu: float) -> list[float]:
        known = [threshold for threshold in self.thresholds.values() if threshold] or [mu / 10]
        return [rounded(rate, 3) for rate in np.geomspace(min(known), _REACH * max(known), _RATES)]

    def activity(self, theory: str, infection_rate: float) -> Floats | None:
        """Return the probability that each site is infected, by one theory at one lambda.

        The shape is (layers, vertices), in the order of `labels`. The result is None if the solver
        does not converge.
        """
        if theory not in self.solvable:
            reason = self.notes.get(theory, "is not among those that give an activity")
            raise InputError(f"the theory {theory} {reason}")
        try:
            return self.solvable[theory].activity(infection_rate)
        except NotConverged as error:
            self.warnings.append(f"{theory} gives no number at lambda {infection_rate:g}: {error}")
            return None

    @cached_property
    def rows(self) -> list[Row]:
        """A row with the prevalence for each theory that gives an activity, at each of `rates`."""
        return [self._row(theory, rate) for theory in self.solvable for rate in self.rates]

    def _row(self, theory: str, rate: float) -> Row:
        row: Row = {"theory": theory, "lambda": rate}
        row |= {"rho": None, "mean_active": None, "ipr_nav": None, "most_active": []}
        if (activity := self.activity(theory, rate)) is not None:
            row |= {"rho": float(activity.mean()), "mean_active": float(activity.sum())}
            if activity.any():
                squares = (activity / activity.max()) ** 2
                row["ipr_nav"] = float(np.sum(squares**2) / np.sum(squares) ** 2)
                row["most_active"] = most_active(activity, self._network, 10)
        return row


class Survey:
    """The predictions for several networks or values of --vary, each of which is a case.

    `thresholds` has a row for each case, with a column for each theory. The matching row of `notes`
    has the reasons for the thresholds that are None. Only one network is held at a time.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec, self.seed = spec, spec.seed if _is_random(spec) else None
        self.thresholds: list[Row] = []
        self.notes: list[Row] = []
        self.rows: list[Row] = []  # at the given rates
        self.warnings: list[str] = []
        for place, found in self.cases():
            self.thresholds.append(place | found.thresholds)
            self.notes.append(place | found.notes)
            self.rows += [place | row for row in found.rows] if spec.lambdas else []
            self.warnings += [text for text in found.warnings if text not in self.warnings]

    def __repr__(self) -> str:
        return f"Survey(thresholds={self.thresholds})"

    def cases(self) -> Iterator[tuple[Row, Predictions]]:
        """Yield the columns that identify each case, with its predictions, worked out anew."""
        spec, key, network = self._spec, None, None
        for curve in plan.curve_keys(spec):
            if network is None or curve.network != key:
                key, network = curve.network, None
                network = _network(spec, key, first=not self.thresholds)
            place: Row = {**cell_of(curve.variant), **({"size": curve.size} if curve.size else {})}
            place |= {"sample": curve.sample, "vertices": network.vertices}
            yield place, _predictions(varying.at(spec, curve.variant), network, self.seed)


def process_of(spec: Spec, network: Network) -> Process:
    """Return the rates and the model of `spec`, in the form that the theories take."""
    rates = Process(
        mu=spec.mu, eta=spec.eta or 0.0, eta_ratio=spec.eta_ratio or 0.0, alpha=spec.alpha
    )
    return rates.following(spec.model, network.vertex_rates.healing is not None)


def predict(spec: Spec) -> Predictions | Survey:
    """Return the predictions for one network, or a Survey if `spec` has several cases."""
    seed = secrets.randbits(32) if spec.seed is None else spec.seed
    drawn, spec = spec.seed is None and _is_random(spec), spec.updated({"seed": seed})
    found: Predictions | Survey
    if spec.vary or spec.sizes or spec.samples > 1:
        found = Survey(spec)
    else:
        found = _predictions(spec, _network(spec, NetworkKey()), seed if _is_random(spec) else None)
    if drawn:
        tell(f"seed {seed} (--seed {seed} gives this network again)")
    return found


def _is_random(spec: Spec) -> bool:
    return bool(spec.immunize) or any(map(is_random, spec.sources))


def _network(spec: Spec, key: NetworkKey, first: bool = True) -> Network:
    """Build the network that a sweep or fss would have for the same seed. Only the `first` network
    of a command reports how it was read."""
    network_spec, seed = plan.network_spec(spec, key), plan.network_seed(spec, key)
    notify = tell if first and not spec.quiet else silent
    network = load_network(
        network_spec.sources,
        **network_spec.loading,
        seed=seed,
        notify=notify,
        warn=warn if first else silent,
    )
    check_network(network_spec, network)
    return network


def _predictions(spec: Spec, network: Network, seed: int | None) -> Predictions:
    return Predictions(network, process_of(spec, network), spec.theories, spec.lambdas, seed)
