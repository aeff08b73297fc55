"""The rates of a model file. They are parsed, and never evaluated as code."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from qscli.config import values
from qscli.config.options import RANGES
from qscli.config.yaml_file import canonical_key
from qscli.types.models import PARAMETERS
from qscli.types.rates import Rate, Values

_MOST_FACTORS = 16


def parameters(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ValueError("parameters must give numbers by name, such as {sigma: 2}")
    named = {}
    for key, value in given.items():
        if (name := canonical_key(str(key))) in PARAMETERS:
            raise ValueError(f"{name} is an option; give it as --{name}, not under parameters")
        named[name] = _in_range(values.real(value))
    return named


def parse_rate(value: Any, parameters: Collection[str]) -> Rate:
    """A product or quotient of numbers and names."""
    known = (*PARAMETERS, *parameters)
    whole = not isinstance(value, str) or canonical_key(value) in known
    parts = [value] if whole else re.split(r"([*/])", value)
    if len(parts) > 2 * _MOST_FACTORS:
        raise ValueError(f"a rate has at most {_MOST_FACTORS} factors")
    rate = Rate()
    for sign, part in zip(["*", *parts[1::2]], parts[::2], strict=True):
        if isinstance(part, str) and canonical_key(part) in known:
            rate = rate.times(Rate.named(canonical_key(part), -1 if sign == "/" else 1))
            continue
        number = _number(part, value, known)
        if sign == "/" and not number:
            raise ValueError(f"the rate {values.quoted(value)} divides by 0")
        rate = rate._replace(factor=rate.factor / number if sign == "/" else rate.factor * number)
    if rate.power("lambda") < 0:
        raise ValueError(f"the rate {values.quoted(value)} divides by lambda, which may be 0")
    _in_range(rate.factor)
    return rate


def with_numbers(rate: Rate, parameters: Values) -> Rate:
    try:
        fixed = rate.given(parameters)
    except ZeroDivisionError:
        raise ValueError(f"the rate {rate.setting()} divides by 0") from None
    _in_range(fixed.factor)
    return fixed


def _number(part: Any, rate: Any, known: Collection[str]) -> float:
    try:
        number = values.real(part)
    except ValueError:
        word, text = str(part).strip(), values.quoted(rate)
    else:
        return _in_range(number)
    if re.fullmatch(r"\w+", word):
        raise ValueError(
            f"the rate {text} names {word}, which is no parameter{values.hint(word, known)}"
        )
    raise ValueError(
        f"the rate {text} is not a product or quotient of numbers and names, such as 0.5*lambda; "
        "for a sum, list one transition for each term"
    )


def _in_range(rate: float) -> float:
    least, most = RANGES["mu"]
    if rate and not least <= rate <= most:
        raise ValueError(f"a rate is 0 or from {least:g} to {most:g}, not {rate:g}")
    return rate
