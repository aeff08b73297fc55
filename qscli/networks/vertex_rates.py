"""Lay a table of factors by label on the vertices of a network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qscli.config.values import quoted
from qscli.errors import InputError
from qscli.networks.labels import match_labels, nearest_label
from qscli.types.network import Labels, VertexRates


@dataclass(frozen=True)
class RatesTable:
    labels: Labels  # as they are spelled
    numbers: Labels  # the same, but with 3 for 3.0 if all are whole numbers
    factors: VertexRates  # by row
    place: Callable[[int], str]  # of a row, for a message

    def on(self, labels: Labels, strict: bool = True) -> VertexRates:
        """Unless `strict`, the rows of other labels are passed over."""
        own = self.numbers if labels.dtype.kind == "i" else self.labels
        union, (vertices, rows) = match_labels([labels, own])
        vertex_of = np.full(len(union), -1, np.int32)
        vertex_of[vertices] = np.arange(len(labels))
        vertex = vertex_of[rows]
        known = vertex >= 0
        if strict and not known.all():
            raise self._unknown(int(known.argmin()), int(np.count_nonzero(~known)), labels)
        if len(rows) and np.bincount(rows).max() > 1:
            repeats = np.ones(len(rows), bool)
            repeats[np.unique(rows, return_index=True)[1]] = False
            row = int(repeats.argmax())
            raise InputError(f"{self._label(row)} is given a second time; keep one of its rows")

        def spread(factors: NDArray[np.float64]) -> NDArray[np.float64]:
            by_vertex = np.ones(len(labels))
            by_vertex[vertex[known]] = factors[known]
            return by_vertex

        return VertexRates(*(None if own is None else spread(own) for own in self.factors))

    def _label(self, row: int) -> str:
        return f"{self.place(row)}: the label {quoted(str(self.labels[row]))}"

    def _unknown(self, row: int, count: int, labels: Labels) -> InputError:
        close = nearest_label(str(self.labels[row]), labels)
        examples = ", ".join(quoted(str(label)) for label in labels[:3].tolist())
        hint = f"did you mean {quoted(close)}?" if close else f"its labels are like {examples}"
        others = f", nor are {count - 1:,} more" if count > 2 else ", nor is one more" * (count > 1)
        return InputError(
            f"{self._label(row)} is not in the network ({hint}){others}; correct or delete the row"
        )


def of_vertices(rates: VertexRates, vertices: NDArray[np.integer] | slice) -> VertexRates:
    """The canonical form, for the vertices that are kept."""
    kept = (None if factors is None else factors[vertices] for factors in rates)
    rates = VertexRates(*(None if own is None or (own == 1).all() else own for own in kept))
    if rates.susceptibility is not None and not rates.susceptibility.any():
        raise InputError(
            "--vertex-rates immunizes every vertex of the network; give some a susceptibility "
            "above 0"
        )
    return rates


def are_equal(one: VertexRates, other: VertexRates) -> bool:
    pairs = zip(one, other, strict=True)
    return all(np.all((1 if a is None else a) == (1 if b is None else b)) for a, b in pairs)
