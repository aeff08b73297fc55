"""Parsers for the values of --vary, --set and --immunize, as those of `values` are."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from qscli.config import values
from qscli.config.options import STRATEGIES
from qscli.config.yaml_file import canonical_key
from qscli.types.keys import Variant

MAX_VARIANTS = 1000


class Variation(NamedTuple):
    name: str
    values: tuple[float, ...]  # ascending

    @property
    def variants(self) -> list[Variant]:
        return [Variant(self.name, value) for value in self.values]


class Immunization(NamedTuple):
    strategy: str
    fraction: float | None = None  # None only where --vary gives it

    def __str__(self) -> str:
        return self.strategy if self.fraction is None else f"{self.strategy}:{self.fraction!r}"


def variation(value: Any) -> Variation:
    pairs = list(_pairs(value, "alpha=0.1,0.3,1 or alpha=0.1:10:7:log"))
    if len(names := dict.fromkeys(name for name, _ in pairs)) != 1:
        raise ValueError(f"takes one name, not {' and '.join(names) or 'none'}")
    found = values.rates([own for _, listed in pairs for own in values.items(listed)])
    if len(found) > MAX_VARIANTS:
        raise ValueError(f"has more than {MAX_VARIANTS} values; give fewer")
    return Variation(pairs[0][0], found)


def overrides(value: Any) -> dict[str, float]:
    """A later one wins."""
    listed = value if isinstance(value, list | tuple) else [value]
    texts = [
        own for each in listed for own in (each.split(",") if isinstance(each, str) else [each])
    ]
    return {name: values.real(own) for name, own in _pairs(texts, "ratio=0.8")}


def immunization(value: Any) -> Immunization:
    strategy, colon, fraction = str(value).partition(":")
    found = Immunization(values.choice(STRATEGIES)(strategy))
    return found._replace(fraction=immunized_fraction(fraction)) if colon else found


def immunized_fraction(value: Any) -> float:
    if not 0 <= (fraction := values.real(value)) < 1:
        raise ValueError(f"the fraction must be at least 0 and below 1, not {fraction:.12g}")
    return fraction


def _pairs(value: Any, example: str) -> Iterator[tuple[str, Any]]:
    for member in value if isinstance(value, list | tuple) else [value]:
        if isinstance(member, Mapping):
            yield from ((canonical_key(str(name)), own) for name, own in member.items())
            continue
        name, equals, rest = str(member).partition("=")
        if not (name.strip() and equals):
            raise ValueError(f"{values.quoted(member)} is not NAME=VALUE; write it like {example}")
        yield canonical_key(name), rest
