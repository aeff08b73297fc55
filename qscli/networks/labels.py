"""Vertex labels: their one canonical type and order, and matching them between layers."""

from collections.abc import Sequence

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from qscli.config.values import nearest
from qscli.types.network import Labels

_MOST_COMPARED = 500  # labels that begin alike, and as many that end alike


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


def nearest_label(word: str, labels: Labels) -> str | None:
    """Of many labels, only those that share its longest beginning or ending are compared."""
    spelled, word = labels.astype(StringDType()), word[:200].lower()
    folded, chosen = spelled if labels.dtype.kind == "i" else np.strings.lower(spelled), []
    for shares, parts in (
        (np.strings.startswith, [word[: size + 1] for size in range(len(word))]),
        (np.strings.endswith, [word[-size - 1 :] for size in range(len(word))]),
    ):
        left, texts = np.arange(len(labels)), folded
        for part in parts:
            if len(left) <= _MOST_COMPARED or not (alike := shares(texts, part)).any():
                break
            if not alike.all():
                left, texts = left[alike], texts[alike]
        chosen += left[:_MOST_COMPARED].tolist()
    found = {str(folded[at]): str(spelled[at]) for at in chosen}
    return found.get(nearest(word, found) or "")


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
