"""Seeded use of igraph, and its edges as an array."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.matplotlib_import import import_matplotlib

# igraph has one generator for the whole process.
_GENERATOR_LOCK = threading.Lock()


def import_igraph() -> Any:
    import_matplotlib()
    import igraph

    return igraph


@contextmanager
def seeded_igraph(seed: np.random.SeedSequence) -> Iterator[Any]:
    """The igraph module, drawing from this seed in place of Python's global generator."""
    igraph = import_igraph()
    high, low = seed.generate_state(2, np.uint64).tolist()
    with _GENERATOR_LOCK:
        igraph.set_random_number_generator(random.Random(high << 64 | low))
        try:
            yield igraph
        finally:
            igraph.set_random_number_generator(random)


def edge_array(graph: Any) -> NDArray[np.int32]:
    ends = chain.from_iterable(graph.get_edgelist())
    return np.fromiter(ends, np.int32, 2 * graph.ecount()).reshape(-1, 2)
