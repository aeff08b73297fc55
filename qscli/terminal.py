"""Text for people: notices on standard error, and labels that must stay text."""

import re
import sys
from contextlib import suppress

_UNSAFE = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r])")


def printable(text: str) -> str:
    """With control characters spelled out, so that a label cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def storable(text: str) -> str:
    """Only what UTF-8 or a C string cannot hold, as in a file name, or what steers a terminal,
    is spelled out."""
    return _UNSAFE.sub(lambda match: repr(match[0])[1:-1], text)


def is_formula(text: str) -> bool:
    """Whether a spreadsheet would run it, as it would the label =1+1."""
    return bool(_FORMULA.match(text))


def tell(message: str) -> None:
    # A log that was closed or has filled its disk must not end a simulation.
    with suppress(OSError):
        if sys.stderr is not None:
            sys.stderr.write(printable(message) + "\n")
            sys.stderr.flush()


def warn(message: str) -> None:
    tell(f"warning: {message}")


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds:.0f} s"
