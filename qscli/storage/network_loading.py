"""From the user's sources, one per layer or per multiplex, to the network that is simulated."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.config.assignments import Immunization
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
from qscli.networks.groups import (
    build_groups,
    group_weights,
    groups_in,
    layer_of_groups,
    memberships_of,
)
from qscli.networks.immunization import immunized
from qscli.networks.labels import first_labels, match_labels
from qscli.networks.schedule import schedule_of, timed_network
from qscli.networks.vertex_rates import RatesTable, are_equal
from qscli.networks.weights import weighed_groups
from qscli.storage.network_file import is_hdf5, read_network_file
from qscli.types.network import Labels, Memberships, Network, RawNetwork, Schedule, Timing

_DIRECTED_GROUPS = "--directed does not apply to a network of groups; leave it out"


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
    immunize: Immunization | None = None,
    timing: Timing | None = None,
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
    groups |= any(FAMILIES[recipe.family].groups for recipe in recipes.values())
    if groups and directed:
        raise InputError(_DIRECTED_GROUPS)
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
    if groups := groups or any(own.groups for own in saved.values()):
        for at in (at for at, own in saved.items() if own.directed):
            raise InputError(
                f"{sources[at]} was saved with directions, which do not apply to a network of "
                "groups; save it again without --directed"
            )
    timed = any(own.schedule for own in saved.values())
    if (timing or timed) and (len(sources) > 1 or recipes or groups):
        raise InputError("a contact list is a single file of pairs, and takes no layers or groups")
    weighted, directed = _as_saved(sources, saved, weighted, directed)

    raws: dict[int, list[RawNetwork]] = {}
    network = None
    if timing and not saved:
        raw = _read(sources[0], format, columns, weighted, directed, timing=timing)
        schedule = schedule_of(raw, timing, directed)
        network = timed_network(raw, schedule, component, notify, warn, directed, rates)
    elif timing or timed:
        schedule = _saved_schedule(saved[0], sources[0], timing or Timing())
        raw = RawNetwork(saved[0].labels, [], reading=f"read {sources[0]}: saved contact list")
        rates = rates or _saved_rates(saved.values())
        network = timed_network(raw, schedule, component, notify, warn, saved[0].directed, rates)
    elif len(sources) == 1 and recipes and groups:
        labels = np.arange(int(recipes[0].settings["n"]), dtype=np.int32)
        raws[0] = [_generated_raw(generate(recipes[0], seed), labels)]
    elif len(sources) == 1 and recipes:
        network = _generated(recipes[0], component, seed, notify, directed, rates)
    elif len(sources) == 1 and saved:
        stored, reading = _with_rates(saved.pop(0), sources[0], rates)
        if groups:
            raws[0], rates = _raws(stored, reading), _saved_rates([stored])
        else:
            network = keep_component(stored, component, notify, reading)
    else:
        raws = {at: _raws(own, _saved_reading(sources[at], own)) for at, own in saved.items()}
        for at, own in enumerate(sources):
            if at not in recipes and at not in saved:
                raws[at] = [_read(own, format, columns, weighted, directed, groups)]
        if recipes:
            # A generated layer has no labels of its own: it is laid on the others' vertices.
            known, _ = match_labels([raws[at][0].labels for at in sorted(raws)] or [np.arange(0)])
            for at, recipe in recipes.items():
                labels = first_labels(known, int(recipe.settings["n"]))
                raws[at] = [_generated_raw(generate_layer(recipe, seed, at), labels)]
        rates = rates or _saved_rates(saved.values())
    if network is None:
        layers = [raw for at in sorted(raws) for raw in raws[at]]
        if groups or any(raw.memberships for raw in layers):
            if directed:
                raise InputError(_DIRECTED_GROUPS)
            layers = [_merged_edges(raw, warn) for raw in layers] if weighted else layers
            network = build_groups(layers, component, notify, warn, weighted=weighted, rates=rates)
        else:
            network = build_network(
                layers, component, notify, warn, weighted=weighted, directed=directed, rates=rates
            )
    if network.directed and warn is not silent:
        _check_strength(network, warn)
    if immunize:
        return immunized(network, immunize.strategy, immunize.fraction or 0.0, seed)
    return network


def _saved_schedule(saved: Network, path: Any, timing: Timing) -> Schedule:
    if not (schedule := saved.schedule):
        raise InputError(f"{path} was saved without times; save it again with --temporal")
    for name, given in (("resolution", timing.resolution), ("period", timing.period)):
        if given not in (None, kept := getattr(schedule, name)):
            raise InputError(
                f"{path} was saved with --{name} {kept:.12g}; save it again to change that"
            )
    return schedule


def _generated_raw(graph: Rows | Memberships | NDArray[np.int32], labels: Labels) -> RawNetwork:
    if isinstance(graph, Memberships):
        return RawNetwork(labels, [], memberships=graph)
    return RawNetwork(labels, [edges_of(graph) if isinstance(graph, Rows) else graph], mutual=True)


def _merged_edges(raw: RawNetwork, warn: Notify) -> RawNetwork:
    """Edges keep their weights as groups of two, also where they are listed both ways."""
    if raw.memberships:
        return raw
    notices = [raw.reading] * bool(raw.reading)
    bare = replace(raw, reading="", directed=False)
    edges = build_network([bare], "all", notices.append, warn, weighted=True)
    (merged,) = _raws(edges, "; ".join(notices))
    return replace(merged, layer_names=raw.layer_names, directed=raw.directed)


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


def _with_rates(network: Network, path: Any, rates: RatesTable | None) -> tuple[Network, str]:
    """A saved network under --vertex-rates, and how it was read."""
    reading, own = _saved_reading(path, network), network.vertex_rates
    # The table that it was saved with may name vertices that were dropped then.
    if rates and not (own.given() and are_equal(rates.on(network.labels, strict=False), own)):
        network = replace(network, vertex_rates=rates.on(network.labels))
        reading += ", whose vertex rates give way to --vertex-rates" * bool(own.given())
    return network, reading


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


def _raws(saved: Network, reading: str) -> list[RawNetwork]:
    """One for all layers of edges, or one for each layer of groups."""
    layers = range(saved.layers)
    names = [] if saved.layer_names == Network.layer_names else list(saved.layer_names)
    if saved.groups:
        of_groups, layer_of = group_weights(saved).astype(np.float64), layer_of_groups(saved)
        raws = [
            RawNetwork(
                saved.labels,
                [],
                names[layer : layer + 1],
                reading="" if layer else reading,
                memberships=memberships_of(groups_in(saved, layer)),
            )
            for layer in layers
        ]
        if saved.weights is None:
            return raws
        return [weighed_groups(raw, of_groups[layer_of == at]) for at, raw in enumerate(raws)]
    weights = [own for layer in layers if (own := edge_weights(saved, layer)) is not None]
    raw = RawNetwork(
        saved.labels,
        [edges_of(layer_rows(saved, layer), saved.directed) for layer in layers],
        names,
        reading=reading,
        mutual=not saved.directed,
        weights=np.concatenate(weights, dtype=np.float64) if weights else None,
    )
    return [raw]


def _read(
    source: Any,
    format: str | None,
    columns: Sequence[str],
    weighted: bool = False,
    directed: bool = False,
    groups: bool = False,
    timing: Timing | None = None,
) -> RawNetwork:
    from qscli.networks.readers import read_network, read_object

    if not isinstance(source, str | os.PathLike):
        raw = read_object(source, format, columns, weighted, groups, timing)
        return replace(raw, reading=raw.reading and f"read {raw.reading}")
    path = source if isinstance(source, str) else Path(source)
    raw = read_network(path, format, columns, weighted, groups, timing)
    name = "standard input" if source == "-" else source
    warnings = tuple(f"{name}: {message}" for message in raw.warnings)
    note = "; its undirected edges give both arcs" * bool(directed and np.any(raw.mutual))
    return replace(raw, reading=f"read {name}: {raw.reading}{note}", warnings=warnings)


def _is_saved(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-" and is_hdf5(Path(source))


def _saved_reading(path: str | Path, network: Network) -> str:
    kept, kind = network.extras, " of groups" * bool(network.groups)
    return f"read {path}: saved network{kind}" + f" with {' and '.join(kept)}" * bool(kept)
