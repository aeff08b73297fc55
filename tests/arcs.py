"""A network's arcs by label, to compare with what a test wrote, and random ones."""

import numpy as np
from scipy import sparse

from qscli.storage.network_loading import load_network


def arcs_of(network, layer=0):
    """{(tail, head): weight}, with the labels as text."""
    labels, found = [str(label) for label in network.labels.tolist()], {}
    for vertex, label in enumerate(labels):
        row = layer * len(labels) + vertex
        for at in range(network.indptr[row], network.indptr[row + 1]):
            weight = 1 if network.weights is None else float(network.weights[at])
            found[label, labels[network.indices[at]]] = weight
    return found


def both_ways(arcs):
    return arcs | {(v, u): weight for (u, v), weight in arcs.items()}


def matrix_of(network, layer=0):
    """The dense weights, in the order of the labels."""
    place = {str(label): at for at, label in enumerate(network.labels.tolist())}
    matrix = np.zeros((len(place),) * 2)
    for (u, v), weight in arcs_of(network, layer).items():
        matrix[place[u], place[v]] = weight
    return matrix


def random_network(seed, size, degree, decades, directed=True, layers=1):
    draw = np.random.default_rng(seed)
    sources = []
    for _ in range(layers):
        weights = 10 ** draw.uniform(0, decades, (size, size))
        matrix = weights * (draw.random((size, size)) < degree / size)
        sources.append(sparse.csr_array(matrix if directed else np.maximum(matrix, matrix.T)))
    rates = {
        name: draw.uniform(0.5, 2, size) * (name == "healing" or draw.random(size) > 0.1)
        for name in ("healing", "susceptibility", "infectivity")
    }
    rates["label"] = range(size)
    return load_network(
        sources, weighted=True, directed=directed, vertex_rates=rates, component="all"
    )


def rates_of(network, layer=0):
    _, susceptibility, infectivity = network.vertex_rates
    return infectivity[:, None] * matrix_of(network, layer) * susceptibility
