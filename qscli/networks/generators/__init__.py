"""Build the network that a recipe describes."""

import zlib
from importlib import import_module

import numpy as np
from numpy.typing import NDArray

from qscli._core import stubs
from qscli.config.families import FAMILIES
from qscli.config.sources import Recipe
from qscli.errors import InputError
from qscli.networks.build import Rows, edges_of
from qscli.types.network import Memberships


def generate(recipe: Recipe, seed: int, layer: int = 0) -> Rows | Memberships | NDArray[np.int32]:
    """A graph on the vertices 0 to n - 1: rows by falling degree, groups, or an array of edges."""
    family = FAMILIES[recipe.family]
    arguments: dict[str, object] = dict(recipe.settings)
    missing = [name for name, key in family.keys.items() if key.required and name not in arguments]
    if missing:
        raise InputError(
            f"{recipe} needs {' and '.join(missing)}, as in {recipe.family}:{family.example}"
        )
    if family.random:
        arguments["seed"] = _seed_sequence(recipe, seed, layer)
    build = getattr(import_module(f"{__name__}.{family.module}"), recipe.family)
    try:
        return build(**arguments)
    except InputError as error:
        raise InputError(f"{recipe}: {error}") from None


def generate_layer(recipe: Recipe, seed: int, layer: int) -> Memberships | NDArray[np.int32]:
    """The groups or edges of one of several layers, placed so that its hubs are not the others'."""
    graph = generate(recipe, seed, layer)
    places = np.arange(int(recipe.settings["n"]), dtype=np.int32)
    if FAMILIES[recipe.family].random:
        stubs.shuffle(places, stubs.Stream(_seed_sequence(recipe, seed, layer).spawn(1)[0]))
    elif recipe.family == "star":
        places = np.roll(places, -layer)
    if isinstance(graph, Memberships):
        return graph._replace(vertices=places[graph.vertices])
    return places[edges_of(graph) if isinstance(graph, Rows) else graph]


def _seed_sequence(recipe: Recipe, seed: int, layer: int) -> np.random.SeedSequence:
    """Differs between recipes, so that layers pinned to one seed are still independent."""
    settings = dict(recipe.settings)
    if "seed" in settings:
        seed, layer = int(settings.pop("seed")), 0
    identity = zlib.crc32(str(Recipe(recipe.family, settings)).encode())
    return np.random.SeedSequence(seed, spawn_key=(identity, layer))
