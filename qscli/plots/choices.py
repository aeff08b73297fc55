"""The options of a picture, which `qsim plot` and `Results.plot` share. Nothing heavy is imported,
so that a mistake in them is reported at once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from qscli.config import values
from qscli.plots.names import PANELS, SCALES
from qscli.types.point_spec import METHODS

T = TypeVar("T")
_INCHES = (1.5, 100)
_DPI = (30, 2400)


class Choices(NamedTuple):
    panels: Sequence[tuple[str, tuple[int, ...]]]  # each with its files, from 0
    methods: Sequence[str]
    sample: int | None
    rates: tuple[float, ...]
    titles: Sequence[str]
    x_scales: Sequence[str]
    y_scales: Sequence[str]
    columns: int | None
    inches: tuple[float, float] | None
    dpi: int


def choices_of(flags: Mapping[str, Any], file_count: int) -> Choices:
    """`flags` are named as those of `qsim plot`. One that is None or absent is not given."""

    def given(key: str, parse: Callable[[Any], T]) -> T | None:
        value = flags.get(key)
        absent = value is None or (isinstance(value, tuple) and not value)
        return None if absent else values.parsed(f"--{key}", parse, value)

    return Choices(
        given("panel", lambda text: [_panel(item, file_count) for item in _split(text)]) or (),
        given("method", _each_of(METHODS)) or (),
        given("sample", _count(0)),
        given("lambda", values.rates) or (),
        given("title", _texts) or (),
        given("xscale", _each_of(SCALES)) or (),
        given("yscale", _each_of(SCALES)) or (),
        given("columns", _count(1)),
        given("size", _inches),
        given("dpi", _count(*_DPI)) or 300,
    )


def _texts(value: str | Sequence[str]) -> list[str]:
    return [value] if isinstance(value, str) else list(map(str, value))


def _split(texts: str | Sequence[str]) -> list[str]:
    return [item.strip() for text in _texts(texts) for item in text.split(",")]


def _panel(text: str, file_count: int) -> tuple[str, tuple[int, ...]]:
    name, colon, files = text.partition(":")
    numbers = [number.strip() for number in files.split("+")] if colon else []
    valid = {str(index + 1): index for index in range(file_count)}
    if name.isdigit() or not valid.keys() >= set(numbers):
        raise ValueError(
            f"in {values.quoted(text)}, name files by their numbers from 1 to {file_count}, "
            "as in chi:1+2"
        )
    chosen = tuple(dict.fromkeys(valid[number] for number in numbers))
    return values.choice(PANELS)(name.replace("-", "_")), chosen


def _each_of(choices: tuple[str, ...]) -> Callable[[Any], list[str]]:
    return lambda text: list(map(values.choice(choices), values.items(text)))


def _count(least: int, most: int | None = None) -> Callable[[str], int]:
    def parse(text: str) -> int:
        number = values.count(text)
        if number < least or (most and number > most):
            bounds = f"from {least} to {most}" if most else f"at least {least}"
            raise ValueError(f"must be {bounds}, not {number}")
        return number

    return parse


def _inches(size: str | Sequence[float]) -> tuple[float, float]:
    parts = size.lower().replace("×", "x").split("x") if isinstance(size, str) else size
    sides = list(map(values.real, values.items(parts)))
    if len(sides) != 2 or not all(_INCHES[0] <= side <= _INCHES[1] for side in sides):
        raise ValueError(f"give width and height from {_INCHES[0]} to {_INCHES[1]} inches, as 7x5")
    return sides[0], sides[1]
