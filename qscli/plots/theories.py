"""What the mean-field theories predict, to lay over a panel of the simulation."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qscli.analysis.process import Process
from qscli.analysis.theories import THEORIES
from qscli.config import varying
from qscli.config.resolve import stored_spec
from qscli.errors import InputError
from qscli.plots.marks import Overlay, column
from qscli.plots.sources import Source
from qscli.studies.theory import Predictions, process_of
from qscli.terminal import warn
from qscli.types.keys import Variant
from qscli.types.models import MODELS, ParticleModel
from qscli.types.network import Network
from qscli.types.results import Point

_NAMES = {"hmf": "HMF", "qmf": "QMF", "pqmf": "PQMF", "nonbacktracking": "non-backtracking"}
_STYLE = {name: number for number, name in enumerate(THEORIES)}
_RATES = 40, 12  # along a curve: of a small network, and of one where each takes seconds
_MANY_SITES = 10**5


class Overlays:
    """Against lambda, for the largest network of the first sample and the last value of --vary."""

    def __init__(self, source: Source, names: Sequence[str]) -> None:
        self._source, self._names, self._curves = source, names, source.curves()
        last = max(self._curves, key=lambda key: (key.variant or (), key.size or 0, -key.sample))
        self._points = [point for point in source.points if point.key.curve[1:] == last[1:]]
        self._said: set[str] = set()

    @cached_property
    def _predictions(self) -> Predictions:
        return self._predict(self._points)

    def _predict(self, points: list[Point]) -> Predictions:
        network = self._source.network_of(points[0].network)
        found = Predictions(network, self._process_of(points, network), self._names)
        for words in (f"--theory leaves out {name}: {note}" for name, note in found.notes.items()):
            if words not in self._said:
                self._said.add(words)
                warn(words)
        return found

    def _process_of(self, points: list[Point], network: Network) -> Process:
        """A fit of finished sweeps has its rates only in its points, and no model file."""
        results = self._source.results
        assert results is not None
        spec = stored_spec(results.command, results.config, self._source.name)
        if spec.with_laws:
            raise InputError(
                f"--theory assumes exponential times, and does not take {spec.with_laws}"
            )
        if isinstance(MODELS.get(points[0]["model"]) if spec.sweeps else spec.model, ParticleModel):
            raise InputError(f"--theory is for epidemics, and not for {points[0]['model']}")
        if not spec.sweeps:
            return process_of(varying.at(spec, points[0].variant), network)
        first, last = points[0].summary, max(points, key=lambda point: point["lambda"]).summary
        eta = last.get("eta", 0.0)
        follows = any(point.summary.get("eta", 0.0) != eta for point in points)
        fixed, ratio = (0.0, eta / last["lambda"]) if follows else (eta, 0.0)
        return Process(first["model"], first["mu"], fixed, ratio, first.get("alpha"))

    def _lines(self, against_size: bool) -> list[Overlay]:
        """Each threshold is a mean over the very networks that were simulated. Against --vary,
        those are of the largest size."""
        largest = max(key.size or 0 for key in self._curves)
        places: dict[tuple[Variant | None, int | None], dict[int, list[Point]]] = {}
        for key, points in self._curves.items():
            if against_size or (key.size or 0) == largest:
                places.setdefault((key.variant, key.size), {})[key.sample] = points
        lines: dict[tuple[str, Variant | None], list[tuple[float, float]]] = {}
        for (variant, _), samples in places.items():
            found = [self._predict(points).thresholds for points in samples.values()]
            vertices = np.mean([points[0]["vertices"] for points in samples.values()])
            x = vertices if against_size or not variant else variant.value
            for name in self._names:
                line = lines.setdefault((name, variant if against_size else None), [])
                line.append((x, column(found, name).mean()))
        return [
            Overlay(_NAMES[name], _STYLE[name], np.array(line)[:, 0], np.array(line)[:, 1], True)
            for (name, _), line in lines.items()
            if np.isfinite(line).all(axis=1).any()
        ]

    def over(self, panel: str) -> list[Overlay]:
        if panel in ("lambda_fit", "phase"):
            return self._lines(against_size=panel == "lambda_fit")
        draw = {
            "rho": self._prevalence,
            "mean_active": self._prevalence,
            "activity": self._activity,
        }
        told = len(self._predictions.warnings)
        found = list(draw.get(panel, self._thresholds)(panel))
        for message in self._predictions.warnings[told:]:
            warn(message)
        return found

    def _thresholds(self, panel: str) -> Iterator[Overlay]:
        for name, threshold in self._predictions.thresholds.items():
            if threshold:
                yield Overlay(_NAMES[name], _STYLE[name], np.array([threshold]))

    def _prevalence(self, panel: str) -> Iterator[Overlay]:
        found, sites = self._predictions, self._points[0]["sites"]
        rates = [point["lambda"] for point in self._points]
        for name in found.solvable:
            threshold = found.thresholds[name]
            if threshold is None or threshold >= max(rates):
                continue
            # Crowded towards the threshold, where the curve is steepest.
            low = max(threshold, min(rates))
            x = low + (max(rates) - low) * np.linspace(0.02, 1, _RATES[sites > _MANY_SITES]) ** 2.5
            solved = (found.activity(name, rate) for rate in x)
            y = np.array([np.nan if own is None else own.sum() for own in solved])
            yield Overlay(_NAMES[name], _STYLE[name], x, y / sites if panel == "rho" else y)

    def _activity(self, panel: str) -> Iterator[Overlay]:
        found, point = self._predictions, self._source.chosen_points()[-1]
        for name in found.solvable:
            solved = found.activity(name, point["lambda"])
            if solved is None or not solved.any():
                yield Overlay(f"{_NAMES[name]}: no activity", _STYLE[name], np.empty(0))
                continue
            for activity, degree in zip(solved, found.degree, strict=True):
                count = np.bincount(degree)
                present = np.flatnonzero(count)
                mean = np.bincount(degree, activity)[present] / count[present]
                yield Overlay(_NAMES[name], _STYLE[name], present.astype(float), mean)
