"""A network of groups as text: a group on each line, or HIF."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.networks.groups import blocks_of, memberships_of
from qscli.networks.readers.group_lines import DECLARATION
from qscli.types.network import Groups

_AT_ONCE = 2**17  # members


def group_lines(groups: Groups, labels: NDArray[Any], delimiter: str, origin: str) -> Iterator[str]:
    """`labels` are quoted already. A vertex in no group is written as a group of one."""
    yield f"# {origin}\n" * bool(origin) + f"# {DECLARATION}\n"
    isolated = np.arange(groups.members.max() + 1, len(labels))
    for block in (*blocks_of(groups), isolated[:, None]):
        line, step = delimiter.join(["%s"] * block.shape[1]) + "\n", _AT_ONCE // block.shape[1]
        for start in range(0, len(block), step):
            batch = labels[block[start : start + step]]
            yield line * len(batch) % tuple(batch.ravel().tolist())


def hif_lines(
    groups: Groups, labels: NDArray[Any], weights: NDArray[Any] | None, origin: str
) -> Iterator[str]:
    """`weights` are spelled already."""
    ids = np.array([json.dumps(label) for label in labels.tolist()], object)
    yield f'{{"network-type": "undirected",\n"metadata": {json.dumps({"origin": origin})},\n'
    if weights is not None:
        edges = (f'{{"edge": {at}, "weight": {own}}}' for at, own in enumerate(weights))
        yield '"edges": [\n' + ",\n".join(edges) + "\n],\n"
    yield '"nodes": [\n' + ",\n".join(f'{{"node": {own}}}' for own in ids) + '\n],\n"incidences": ['
    vertices, numbers = memberships_of(groups)
    for start in range(0, len(vertices), _AT_ONCE):
        batch = slice(start, start + _AT_ONCE)
        pairs = zip(numbers[batch].tolist(), ids[vertices[batch]], strict=True)
        records = (f'\n{{"edge": {number}, "node": {own}}}' for number, own in pairs)
        yield "," * bool(start) + ",".join(records)
    yield "\n]}\n"
