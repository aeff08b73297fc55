"""What the mean-field theories predict for a network."""

import secrets
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from qscli.analysis.theories import THEORIES, Process, Theory
from qscli.config.rules import check_network
from qscli.config.sources import is_random
from qscli.config.spec import Spec
from qscli.errors import InputError, NotConverged
from qscli.networks.build import silent
from qscli.storage.network_loading import load_network
from qscli.studies.rate_ladder import rounded
from qscli.terminal import tell, warn
from qscli.types.arrays import Floats
from qscli.types.network import Network
from qscli.types.results import Row, most_active

_RATES, _REACH = 12, 4  # by default so many, up to this multiple of the highest threshold


class Predictions:
    """A theory that gives no number has None, and its reason in `notes`."""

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
        self.solvable: dict[str, Theory] = {}  # those that give an activity
        for name in names:
            self._add(name, THEORIES[name](network, process))
        self.rates = list(rates) or self._usual_rates(process.mu)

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
        """Layers x vertices, in the order of `labels`; None if the solver does not converge."""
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


def process_of(spec: Spec) -> Process:
    return Process(spec.model.name, spec.mu, spec.eta or 0.0, spec.eta_ratio or 0.0, spec.alpha)


def predict(spec: Spec) -> Predictions:
    seed = secrets.randbits(32) if spec.seed is None else spec.seed
    network = load_network(
        spec.sources,
        **spec.loading,
        seed=seed,
        notify=silent if spec.quiet else tell,
        warn=warn,
    )
    check_network(spec, network)
    random = any(map(is_random, spec.sources))
    if random and spec.seed is None:
        tell(f"seed {seed} (--seed {seed} gives this network again)")
    used = seed if random else None
    return Predictions(network, process_of(spec), spec.theories, spec.lambdas, used)
