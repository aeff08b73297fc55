"""Parsers for option values, which are text from a flag or YAML, or objects from Python.

Each raises ValueError with a phrase to follow the option's name, as `parsed` puts it.
"""

import csv
import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

from qscli.errors import InputError

T = TypeVar("T")
MAX_RATES = 10_000
_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)(e[+-]?\d{1,4})?", re.ASCII)
_SWITCH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def parsed(flag: str, parse: Callable[[Any], T], text: Any) -> T:
    try:
        return parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def quoted(value: Any) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(known), 1, cutoff)), None)


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """To follow the word in a message."""
    return f" (did you mean {close}?)" if (close := nearest(word, known, cutoff)) else ""


def hint(word: str, known: Collection[str]) -> str:
    """To end a message: the likely word, or else all of them."""
    close = next((own for own in known if own.lower() == word.lower()), nearest(word, known))
    return f"; did you mean {close}?" if close else f"; there are {', '.join(known)}"


def _decimal(value: Any) -> Decimal:
    """Exact, so that a long seed keeps its digits."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = isinstance(value, numbers.Integral)
        number = Decimal(int(str(value))) if whole else Decimal(repr(float(value)))
        if number.is_finite():
            return number
    elif isinstance(value, str):
        # Fortran writes 1d7, and text copied from a paper has a typographic minus.
        text = value.strip().lower().replace("\u2212", "-").replace("d", "e")
        if _NUMBER.fullmatch(text):
            return Decimal(text)
    raise ValueError(f"{quoted(value)} is not a finite number; write it like 0.05 or 1e7")


def real(value: Any) -> float:
    number = float(_decimal(value))
    if not math.isfinite(number):
        raise ValueError(f"{quoted(value)} is too large")
    return number + 0.0  # -0.0 would be another point than 0.0


def exact(value: Any) -> int | float:
    """An int wherever the value is whole, as in 1e7."""
    rounded, number = real(value), _decimal(value)
    return int(number) if number == number.to_integral_value() else rounded


def count(value: Any) -> int:
    number = _decimal(value)
    if number != number.to_integral_value():
        raise ValueError(f"{quoted(value)} is not a whole number")
    if abs(number) >= 2**63:
        raise ValueError(f"{quoted(value)} is too large; the limit is 2^63 - 1")
    return int(number)


def switch(value: Any) -> bool:
    try:
        return _SWITCH[str(value).strip().lower()]
    except KeyError:
        raise ValueError(f"{quoted(value)} is neither true nor false") from None


def path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise ValueError(f"{quoted(value)} is not a file name")
    if str(value) == "-" or str(value).endswith(os.sep):
        raise ValueError(f"needs the name of a file, not {quoted(value)}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises on ~nobody)


def choice(choices: tuple[str, ...]) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        word = str(value).strip().lower()
        if word in choices:
            return word
        hint = suggestion(word, choices)
        raise ValueError(f"{quoted(value)} is not one of {', '.join(choices)}{hint}")

    return parse


def columns(value: Any) -> tuple[str, ...]:
    """A name that holds a comma is quoted, as in a CSV file."""
    if isinstance(value, str) and value.isprintable():
        value = next(csv.reader([value[:10_000]], skipinitialspace=True), [])
    found = tuple(str(own).strip() for own in value) if isinstance(value, list | tuple) else ()
    if len(found) not in (2, 3) or not all(found):
        raise ValueError("must be SOURCE,TARGET or SOURCE,TARGET,WEIGHT: names, or numbers from 1")
    return found


def labels(value: Any) -> tuple[str, ...]:
    """A label that holds a comma is quoted, as in a CSV file."""
    if isinstance(value, str):
        value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True), [])
    found = [str(own).strip() for own in (value if isinstance(value, Iterable) else [value])]
    if not (found and all(found)):
        raise ValueError("must be all, random, or labels of vertices that are separated by commas")
    return tuple(dict.fromkeys(found))


def items(value: Any) -> list[Any]:
    """The members of a list, each of which may be text with commas."""
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | dict)
    found: list[Any] = []
    for member in value if several else [value]:
        if not isinstance(member, str):
            found.append(member)
        elif re.search(r"(^|[\s,:])\d+,0\d", member):
            raise ValueError(
                f"{quoted(member)} has a comma inside a number; commas separate values, "
                "so write numbers like 0.05 or 10000"
            )
        else:
            found += re.findall(r"[^\s,;]+", re.sub(r"\s*:\s*", ":", member))
    if not found:
        raise ValueError("is empty; give at least one value")
    return found


def canonical_rate(rate: float) -> float:
    """Rounded to 12 digits, so that a rate computed for a grid equals the one a user types."""
    return float(f"{rate:.12g}")


def rates(value: Any) -> tuple[float, ...]:
    """Distinct ascending rates from numbers and start:stop:count[:log] grids."""
    found: set[float] = set()
    for member in items(value):
        is_grid = isinstance(member, str) and ":" in member
        found.update(map(canonical_rate, _grid(member) if is_grid else [real(member)]))
        if len(found) > MAX_RATES:
            raise ValueError(f"has more than {MAX_RATES} rates; give fewer")
    return tuple(sorted(found))


def _grid(text: str) -> list[float]:
    parts = text.lower().split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ValueError(f"{quoted(text)} is not start:stop:count or start:stop:count:log")
    start, stop, length = real(parts[0]), real(parts[1]), count(parts[2])
    if start == stop and length == 1:
        return [start]
    if not 2 <= length <= MAX_RATES:
        raise ValueError(f"the count in {quoted(text)} must be from 2 to {MAX_RATES}")
    shares = [step / (length - 1) for step in range(length)]
    if not parts[3:]:
        return [start * (1 - share) + stop * share for share in shares]
    if min(start, stop) <= 0:
        raise ValueError(f"the logarithmic grid {quoted(text)} needs ends above 0")
    return [start ** (1 - share) * stop**share for share in shares]
