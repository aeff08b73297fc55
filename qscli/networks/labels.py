"""Vertex labels: their one canonical type and order, and matching them between layers."""

from collections.abc import Sequence

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from qscli.types.network import Labels


def narrowed(labels: Labels) -> Labels:
    """The narrowest of int32, int64 and text that spells every label as it was given."""
    if not len(labels):
        return np.empty(0, np.int32)
    if labels.dtype.kind not in "iu":
        try:
            numbers = labels.astype(np.int64)
        except (ValueError, OverflowError):
            return labels
        if not np.array_equal(numbers.astype(StringDType()), labels):
            return labels
        labels = numbers
    for kind in (np.int32, np.int64):
        if np.iinfo(kind).min <= labels.min() and labels.max() <= np.iinfo(kind).max:
            return labels.astype(kind, copy=False)
    return labels.astype(StringDType())


def label_order(labels: Labels) -> NDArray[np.intp]:
    """The permutation that sorts integers by value and text by code point."""
    if labels.dtype.kind in "iu":
        return np.argsort(labels, kind="stable")
    # Python's sort is faster than numpy's on text, and does not stop at a null character.
    text = labels.tolist()
    return np.array(sorted(range(len(text)), key=text.__getitem__), np.intp)


def match_labels(label_sets: Sequence[Labels]) -> tuple[Labels, list[NDArray[np.int32]]]:
    """The union of the sets, and each set's positions in it. The integer 7 matches "7"."""
    label_sets = [narrowed(labels) for labels in label_sets]
    if len(label_sets) == 1:
        return label_sets[0], [np.arange(len(label_sets[0]), dtype=np.int32)]
    if all(labels.dtype.kind == "i" for labels in label_sets):
        union, inverse = np.unique(np.concatenate(label_sets), return_inverse=True)
        starts = np.cumsum([len(labels) for labels in label_sets])[:-1]
        return union, np.split(inverse.astype(np.int32), starts)
    place: dict[str, int] = {}
    positions = [
        np.array([place.setdefault(str(label), len(place)) for label in labels.tolist()], np.int32)
        for labels in label_sets
    ]
    return np.array(list(place), StringDType()), positions


def first_labels(known: Labels, count: int) -> Labels:
    """The first `count` of the known labels, then as many unused integers as are lacking."""
    known = known[label_order(known)[:count]]
    if len(known) == count:
        return known
    union, _ = match_labels([known, np.arange(count, dtype=np.int32)])
    if union.dtype.kind == "i":
        unused = np.setdiff1d(union, known, assume_unique=True)
    else:
        unused = union[len(known) :]
    return np.concatenate([known, unused[: count - len(known)]])
