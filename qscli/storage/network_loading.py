"""From the user's sources, one per layer or per multiplex, to the network that is simulated."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qscli.config.sources import Recipe, is_generated, parse_recipe
from qscli.errors import InputError
from qscli.networks.build import (
    Notify,
    Rows,
    build_network,
    check_component,
    edges_of,
    keep_component,
    layer_rows,
    silent,
)
from qscli.networks.generators import generate, generate_layer
from qscli.networks.labels import first_labels, match_labels
from qscli.networks.objects import from_object
from qscli.storage.network_file import is_hdf5, read_network_file
from qscli.types.network import Network, RawNetwork


def load_network(
    sources: Sequence[Any],
    *,
    format: str | None = None,
    columns: Sequence[str] = (),
    weighted: bool = False,
    directed: bool = False,
    vertex_rates: Any = None,
    component: str = "largest",
    seed: int = 0,
    notify: Notify = silent,
    warn: Notify = silent,
) -> Network:
    """Read or generate each source, and join them as layers."""
    check_component(component)
    if not sources:
        raise InputError("no network is given; name a file or a generator with --network")
    if sum(isinstance(source, str) and source == "-" for source in sources) > 1:
        raise InputError("standard input (-) can be read only once; put the other layers in files")
    recipes = {
        at: parse_recipe(source) for at, source in enumerate(sources) if is_generated(source)
    }

    if len(sources) == 1 and recipes:
        return _generated(recipes[0], component, seed, notify)
    if len(sources) == 1 and _is_saved(sources[0]):
        reading = _saved_reading(sources[0])
        return keep_component(read_network_file(sources[0]), component, notify, reading)

    raws = {at: _read(own, format, columns) for at, own in enumerate(sources) if at not in recipes}
    if recipes:
        # A generated layer has no labels of its own: it is laid on the others' vertices.
        known, _ = match_labels([raw.labels for raw in raws.values()] or [np.arange(0)])
        for at, recipe in recipes.items():
            edges = generate_layer(recipe, seed, at)
            raws[at] = RawNetwork(first_labels(known, int(recipe.settings["n"])), [edges])
    return build_network([raws[at] for at in sorted(raws)], component, notify, warn)


def _generated(recipe: Recipe, component: str, seed: int, notify: Notify) -> Network:
    graph = generate(recipe, seed)
    labels = np.arange(int(recipe.settings["n"]), dtype=np.int32)
    if isinstance(graph, Rows):
        return keep_component(Network(*graph, labels), component, notify)
    return build_network([RawNetwork(labels, [graph])], component, notify)


def _read(source: Any, format: str | None, columns: Sequence[str]) -> RawNetwork:
    if _is_saved(source):
        saved = read_network_file(source)
        layers = [edges_of(layer_rows(saved, layer)) for layer in range(saved.layers)]
        names = [] if saved.layer_names == Network.layer_names else list(saved.layer_names)
        return RawNetwork(saved.labels, layers, names, reading=_saved_reading(source))
    if isinstance(source, str | os.PathLike):
        from qscli.networks.readers import read_network

        raw = read_network(source if isinstance(source, str) else Path(source), format, columns)
        name = "standard input" if source == "-" else source
        warnings = tuple(f"{name}: {message}" for message in raw.warnings)
        return replace(raw, reading=f"read {name}: {raw.reading}", warnings=warnings)
    return from_object(source)


def _is_saved(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-" and is_hdf5(Path(source))


def _saved_reading(path: str | Path) -> str:
    return f"read {path}: saved network"
