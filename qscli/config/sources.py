"""What a source of a network is: a file, a generator with its settings, or a graph in memory."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from dataclasses import astuple, dataclass
from numbers import Real
from typing import Any

from qscli.config import values
from qscli.config.families import FAMILIES, Key, Setting
from qscli.errors import InputError

_SHORT = 0.5  # likeness that will do for a suggestion, since these names are short
_GENERATOR = re.compile(r"\s*([A-Za-z][\w-]+)\s*(?::(.*))?", re.DOTALL)


@dataclass(frozen=True)
class Recipe:
    """A family with valid settings, defaults included. Some may be missing, as n is for fss."""

    family: str
    settings: dict[str, Setting]

    def __str__(self) -> str:
        pairs = ",".join(f"{key}={value}" for key, value in self.settings.items())
        return f"{self.family}:{pairs}"


@dataclass(frozen=True)
class Listed:
    """A Python list of pairs or groups. A bare list stands for the layers of a multiplex."""

    rows: Sequence[Collection[Any]]


def with_lists_marked(network: Any) -> Any:
    """The `network` of a Python call, in which each list of pairs or groups has become `Listed`."""
    if isinstance(network, Iterator | Set) or type(network).__name__.endswith("EdgeDataView"):
        network = list(network)  # such as zip(...), or the edges of a networkx graph
    if not isinstance(network, list | tuple):
        return network
    if network and all(map(_is_row, network)):
        return Listed(network)
    return [with_lists_marked(layer) for layer in network]


def _is_row(member: Any) -> bool:
    """A tuple of tuples is an edge of a grid, while a list of tuples is a whole layer."""
    if isinstance(member, list):
        return not any(isinstance(own, list | tuple | Set) for own in member)
    is_flat_array = hasattr(member, "dtype") and getattr(member, "ndim", None) == 1
    return isinstance(member, tuple | set | frozenset | range) or is_flat_array


def is_table(source: Any) -> bool:
    """Whether it is a list, a NumPy array or a DataFrame, which are read as a file's table is."""
    return isinstance(source, Listed) or hasattr(source, "__array__")


def is_generated(source: Any) -> bool:
    """Whether the source names a generator, even a misspelt one. An existing file never does."""
    if not isinstance(source, str):
        # SciPy's dictionary of keys is a mapping too.
        return isinstance(source, Mapping) and not hasattr(source, "tocoo")
    match = _GENERATOR.fullmatch(source)
    if not match or (os.path.lexists(source) and not os.path.isdir(source)):  # noqa: PTH112
        return False
    return match[1].lower() in FAMILIES or ("=" in (match[2] or "") and "/" not in match[2])


def is_random(source: Any) -> bool:
    """Whether the network depends on the master seed, which one pinned by seed= does not."""
    if not is_generated(source):
        return False
    recipe = parse_recipe(source)
    return FAMILIES[recipe.family].random and "seed" not in recipe.settings


def with_size(source: Any, n: int) -> str:
    """The same generator with n vertices."""
    if not is_generated(source):
        raise InputError(
            f"{describe(source)} has a fixed size; sizes need a generator, such as ucm:gamma=2.3"
        )
    return with_setting(source, "n", n)


def with_setting(source: Any, key: str, value: float) -> Any:
    """Any source but a generator that has this key stays as it is."""
    if not is_generated(source):
        return source
    family, settings = astuple(parse_recipe(source))
    if key not in FAMILIES[family].keys:
        return source
    return str(parse_recipe(str(Recipe(family, {**settings, key: value}))))


def describe(source: Any) -> str:
    """Text that is equal for equal generators and, for them and files, is a source itself."""
    if is_generated(source):
        return str(parse_recipe(source))
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source)
    if isinstance(source, Listed):
        return "<list>"
    kind = type(source)
    return f"<{kind.__module__.partition('.')[0]} {kind.__name__}>"


def parse_recipe(source: str | Mapping[str, Any]) -> Recipe:
    """Check a generator's family, its keys, and each value by itself."""
    family, pairs = _split_text(source) if isinstance(source, str) else _split_mapping(source)
    if family not in FAMILIES:
        raise InputError(
            f"{source} is neither a file nor a known family of networks"
            f"{values.suggestion(family, FAMILIES, _SHORT)}; the families are {', '.join(FAMILIES)}"
        )
    keys = FAMILIES[family].keys
    given: dict[str, Setting] = {}
    for name, value in pairs:
        if name not in keys:
            raise InputError(
                f"{source}: {family} has no key {name!r}"
                f"{values.suggestion(name, keys, _SHORT)}; its keys are {', '.join(keys)}"
            )
        if name in given:
            raise InputError(f"{source}: {name} is given twice; keep one")
        setting = _setting(keys[name], value)
        if setting is None:
            raise InputError(f"{source}: {name} must be {keys[name].expected}, not {value!r}")
        given[name] = setting
    settings = {name: given.get(name, key.default) for name, key in keys.items()}
    return Recipe(family, {name: value for name, value in settings.items() if value is not None})


def _split_text(source: str) -> tuple[str, list[tuple[str, Any]]]:
    family, _, rest = source.partition(":")
    pairs = []
    for item in filter(str.strip, rest.split(",")):
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(
                f"{source}: {item.strip()!r} is not key=value; "
                "write a generator like ucm:n=1e5,gamma=2.3"
            )
        pairs.append((name.strip().lower(), value.strip()))
    return family.strip().lower(), pairs


def _split_mapping(source: Mapping[str, Any]) -> tuple[str, list[tuple[str, Any]]]:
    pairs = [(str(name).lower(), value) for name, value in source.items()]
    family = dict(pairs).get("family")
    if family is None:
        raise InputError(f"a generated network needs the key family, one of {', '.join(FAMILIES)}")
    return str(family).lower(), [pair for pair in pairs if pair[0] != "family"]


def _setting(key: Key, value: Any) -> Setting | None:
    """The value in its canonical type, or None if the key does not take it."""
    if not (value is None or isinstance(value, str | Real)):
        return None
    word = str(value).strip().lower()
    if word in key.words:
        return word
    try:
        number = values.exact(word)
    except ValueError:
        return None
    if key.whole and not isinstance(number, int):
        return None
    return number if key.least <= number <= key.most else None
