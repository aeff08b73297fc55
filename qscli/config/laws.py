"""Parses the laws of waiting times. Each function raises ValueError, as those of `values` do."""

from typing import Any

from qscli.config import values
from qscli.types.laws import LAWS, Law

# Beyond these, the times no longer fit in a double.
_RANGES = {"shape": (0.02, 1e6), "sigma": (1e-6, 10)}


def law(value: Any) -> Law:
    """From text like gamma:shape=2. The parameter may be left to --vary."""
    kind, colon, rest = str(value).partition(":")
    found = Law(values.choice(tuple(LAWS))(kind))
    if not colon:
        return found
    name, _, number = (part.strip().lower() for part in rest.partition("="))
    if name != LAWS[found.kind] or not name:
        raise ValueError(f"{values.quoted(value)} is no law; write it like {_example(found)}")
    return with_parameter(found, number)


def with_parameter(given: Law, value: Any) -> Law:
    name, number = LAWS[given.kind], values.real(value)
    least, most = _RANGES[name]
    if not least <= number <= most:
        raise ValueError(f"the {name} must be positive, from {least:g} to {most:g}, not {number:g}")
    return given._replace(parameter=number)


def complete(given: Law) -> Law:
    if LAWS[given.kind] and given.parameter is None:
        raise ValueError(f"{given} needs its {LAWS[given.kind]}; write it like {_example(given)}")
    return given


def _example(given: Law) -> str:
    return str(given._replace(parameter=2.0 if LAWS[given.kind] else None))
