"""What the mean-field theories predict, to lay over a panel of the simulation."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qscli.analysis.theories import THEORIES, Process
from qscli.plots.marks import Overlay
from qscli.plots.sources import Source
from qscli.studies.theory import Predictions
from qscli.terminal import warn
from qscli.types.results import Point

_NAMES = {"hmf": "HMF", "qmf": "QMF", "pqmf": "PQMF", "nonbacktracking": "non-backtracking"}
_STYLE = {name: number for number, name in enumerate(THEORIES)}
_RATES = 40, 12  # along a curve: of a small network, and of one where each takes seconds
_MANY_SITES = 10**5


class Overlays:
    """For the largest network of a source's first sample."""

    def __init__(self, source: Source) -> None:
        self._source = source
        last = max(source.points, key=lambda point: (point.key.size or 0, -point.key.sample))
        self._points = [point for point in source.points if point.network.key == last.network.key]

    @cached_property
    def _predictions(self) -> Predictions:
        point = self._points[-1]
        network = self._source.network_of(point.network)
        found = Predictions(network, _process_of(self._points))
        for name, note in found.notes.items():
            warn(f"--theory leaves out {name}: {note}")
        return found

    def over(self, panel: str) -> list[Overlay]:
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


def _process_of(points: list[Point]) -> Process:
    """From the points, since a fit of finished sweeps has no rates in its configuration."""
    first, last = points[0].summary, max(points, key=lambda point: point["lambda"]).summary
    eta = last.get("eta", 0.0)
    follows = any(point.summary.get("eta", 0.0) != eta for point in points)
    fixed, ratio = (0.0, eta / last["lambda"]) if follows else (eta, 0.0)
    return Process(first["model"], first["mu"], fixed, ratio, first.get("alpha"))
