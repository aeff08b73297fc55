"""From the user's sources, one per layer or per multiplex, to the network that is simulated."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qscli.config.families import FAMILIES
from qscli.config.sources import Recipe, is_generated, parse_recipe
from qscli.errors import InputError
from qscli.networks.build import (
    Notify,
    Rows,
    build_network,
    check_component,
    edge_weights,
    edges_of,
    keep_component,
    layer_rows,
    silent,
)
from qscli.networks.contacts import strong_components
from qscli.networks.generators import generate, generate_layer
from qscli.networks.groups import build_groups, memberships_of
from qscli.networks.labels import first_labels, match_labels
from qscli.networks.objects import from_object
from qscli.networks.vertex_rates import RatesTable, are_equal
from qscli.networks.weights import check_weights
from qscli.storage.network_file import is_hdf5, read_network_file
from qscli.types.network import Memberships, Network, RawNetwork


def load_network(
    sources: Sequence[Any],
    *,
    format: str | None = None,
    columns: Sequence[str] = (),
    weighted: bool = False,
    directed: bool = False,
    vertex_rates: Any = None,
    groups: bool = False,
    component: str = "largest",
    seed: int = 0,
    notify: Notify = silent,
    warn: Notify = silent,
) -> Network:
    """Read or generate each source, and join them as layers.

    `vertex_rates` is the path of a table, or an object whose `keys()` name its columns. If
    `groups`, the network has groups, which are of two where the source has edges. Otherwise it has
    them only if the source says so.
    """
    check_component(component)
    if not sources:
        raise InputError("no network is given; name a file or a generator with --network")
    if sum(isinstance(source, str) and source == "-" for source in sources) > 1:
        raise InputError("standard input (-) can be read only once; put the other layers in files")
    recipes = {
        at: parse_recipe(source) for at, source in enumerate(sources) if is_generated(source)
    }
    flags = {"weighted": weighted, "directed": directed, "vertex-rates": vertex_rates is not None}
    groups |= any(FAMILIES[recipe.family].groups for recipe in recipes.values())
    if groups:
        _check_for_groups(len(sources), flags)
    if weighted and recipes:
        raise InputError(
            f"--weighted needs weights, and the generator {next(iter(recipes.values()))} gives "
            "none; leave it out, or read the network from a file"
        )
    rates = None
    if vertex_rates is not None:
        from qscli.networks.readers.rates import read_rates

        rates = read_rates(vertex_rates)
    saved = {
        at: read_network_file(own)
        for at, own in enumerate(sources)
        if at not in recipes and _is_saved(own)
    }
    if groups or any(own.groups for own in saved.values()):
        _check_for_groups(len(sources), flags)
        if recipes:
            raw = _generated_groups(recipes[0], seed)
        elif saved:
            raw = _saved_groups(saved.pop(0), sources[0])
        else:
            raw = _read(sources[0], format, columns, groups=True)
        _check_for_groups(len(raw.layers), flags)
        return build_groups(raw, component, notify, warn)
    weighted, directed = _as_saved(sources, saved, weighted, directed)

    if len(sources) == 1 and recipes:
        network = _generated(recipes[0], component, seed, notify, directed, rates)
    elif len(sources) == 1 and saved:
        network = _saved(saved.pop(0), sources[0], component, notify, rates)
    else:
        raws = {at: _raw(own, sources[at]) for at, own in saved.items()}
        for at, own in enumerate(sources):
            if at not in recipes and at not in saved:
                raws[at] = _read(own, format, columns, weighted, directed)
                if raws[at].memberships:
                    _check_for_groups(len(sources), flags)
                    return build_groups(raws[at], component, notify, warn)
        if recipes:
            # A generated layer has no labels of its own: it is laid on the others' vertices.
            known, _ = match_labels([raws[at].labels for at in sorted(raws)] or [np.arange(0)])
            for at, recipe in recipes.items():
                labels = first_labels(known, int(recipe.settings["n"]))
                raws[at] = RawNetwork(labels, [generate_layer(recipe, seed, at)], mutual=True)
        layers, rates = [raws[at] for at in sorted(raws)], rates or _saved_rates(saved.values())
        network = build_network(
            layers, component, notify, warn, weighted=weighted, directed=directed, rates=rates
        )
    if network.directed and warn is not silent:
        _check_strength(network, warn)
    return network


def _check_for_groups(layers: int, flags: dict[str, bool]) -> None:
    if layers > 1:
        raise InputError(f"a network of groups has one layer, and {layers} are given; keep one")
    for flag in filter(flags.get, flags):
        raise InputError(f"--{flag} does not apply to a network of groups; leave it out")


def _generated_groups(recipe: Recipe, seed: int) -> RawNetwork:
    graph = generate(recipe, seed)
    labels = np.arange(int(recipe.settings["n"]), dtype=np.int32)
    if isinstance(graph, Memberships):
        return RawNetwork(labels, [], memberships=graph)
    return RawNetwork(labels, [edges_of(graph) if isinstance(graph, Rows) else graph])


def _saved_groups(saved: Network, path: Any) -> RawNetwork:
    if saved.extras:
        raise InputError(
            f"{path} was saved with {' and '.join(saved.extras)}, which do not apply to a network "
            "of groups; save it again without them"
        )
    if saved.groups is None:
        return _raw(saved, path)
    reading = f"{_saved_reading(path, saved)} of groups"
    return RawNetwork(saved.labels, [], reading=reading, memberships=memberships_of(saved.groups))


def _check_strength(network: Network, warn: Notify) -> None:
    sizes = strong_components(network)
    if len(sizes) > 1:
        warn(
            f"the network is not strongly connected: it has {len(sizes):,} strong components, the "
            f"largest with {sizes.max():,} of {network.vertices:,} vertices. The quasistationary "
            "state lives in the one where the epidemic lasts longest and in those downstream of "
            "it; vertices upstream stay uninfected, though they count in rho, and --method rbc "
            "can end stuck at a vertex that infects nobody"
        )


def _generated(
    recipe: Recipe,
    component: str,
    seed: int,
    notify: Notify,
    directed: bool,
    rates: RatesTable | None,
) -> Network:
    graph = generate(recipe, seed)
    labels = np.arange(int(recipe.settings["n"]), dtype=np.int32)
    if isinstance(graph, Rows):
        network = Network(*graph, labels, directed=directed)
        network = replace(network, vertex_rates=rates.on(labels)) if rates else network
        return keep_component(network, component, notify)
    assert not isinstance(graph, Memberships)
    raw = RawNetwork(labels, [graph], mutual=True)
    return build_network([raw], component, notify, directed=directed, rates=rates)


def _as_saved(
    sources: Sequence[Any], saved: dict[int, Network], weighted: bool, directed: bool
) -> tuple[bool, bool]:
    """The two flags, which a saved network implies unless that would change another source."""
    flags = {"weighted": weighted, "directed": directed}
    for at, network in saved.items():
        for flag, kept in zip(flags, (network.weights is not None, network.directed), strict=True):
            if kept and not flags[flag] and len(saved) < len(sources):
                raise InputError(
                    f"{sources[at]} was saved with --{flag}; give --{flag}, which then applies to "
                    "the other layers too"
                )
            flags[flag] |= kept
    for at, network in saved.items():
        if flags["weighted"] and network.weights is None:
            raise InputError(
                f"{sources[at]} was saved without weights, which --weighted and a weighted "
                "multiplex need; save it again with --weighted"
            )
    return flags["weighted"], flags["directed"]


def _saved(
    network: Network, path: Any, component: str, notify: Notify, rates: RatesTable | None
) -> Network:
    reading, own = _saved_reading(path, network), network.vertex_rates
    # The table that it was saved with may name vertices that were dropped then.
    if rates and not (own.given() and are_equal(rates.on(network.labels, strict=False), own)):
        network = replace(network, vertex_rates=rates.on(network.labels))
        reading += ", whose vertex rates give way to --vertex-rates" * bool(own.given())
    return keep_component(network, component, notify, reading)


def _saved_rates(networks: Iterable[Network]) -> RatesTable | None:
    """Those of the saved layers of a multiplex."""
    tables = [
        RatesTable(own.labels, own.labels, own.vertex_rates, str)
        for own in networks
        if own.vertex_rates.given()
    ]
    if len(tables) > 1:
        labels, _ = match_labels([table.labels for table in tables])
        first, *others = (table.on(labels) for table in tables)
        if not all(are_equal(first, other) for other in others):
            raise InputError(
                "the layers were saved with different vertex rates; give --vertex-rates for all"
            )
    return next(iter(tables), None)


def _raw(saved: Network, path: Any) -> RawNetwork:
    layers = range(saved.layers)
    weights = [own for layer in layers if (own := edge_weights(saved, layer)) is not None]
    return RawNetwork(
        saved.labels,
        [edges_of(layer_rows(saved, layer), saved.directed) for layer in layers],
        [] if saved.layer_names == Network.layer_names else list(saved.layer_names),
        reading=_saved_reading(path, saved),
        mutual=not saved.directed,
        weights=np.concatenate(weights, dtype=np.float64) if weights else None,
    )


def _read(
    source: Any,
    format: str | None,
    columns: Sequence[str],
    weighted: bool = False,
    directed: bool = False,
    groups: bool = False,
) -> RawNetwork:
    if not isinstance(source, str | os.PathLike):
        raw = from_object(source)
        try:
            if weighted:
                check_weights(raw)
        except InputError as error:
            raise InputError(f"the {type(source).__name__}: {error}") from None
        return raw
    from qscli.networks.readers import read_network

    path = source if isinstance(source, str) else Path(source)
    raw = read_network(path, format, columns, weighted, groups)
    name = "standard input" if source == "-" else source
    warnings = tuple(f"{name}: {message}" for message in raw.warnings)
    note = "; its undirected edges give both arcs" * bool(directed and np.any(raw.mutual))
    return replace(raw, reading=f"read {name}: {raw.reading}{note}", warnings=warnings)


def _is_saved(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-" and is_hdf5(Path(source))


def _saved_reading(path: str | Path, network: Network) -> str:
    kept = network.extras
    return f"read {path}: saved network" + f" with {' and '.join(kept)}" * bool(kept)
