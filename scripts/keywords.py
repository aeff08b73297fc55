"""Writes the Python functions' keywords, types and docstrings from the options: make options"""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

from qscli.config.options import OPTIONS, Option, options_of

MODULE = Path(__file__).resolve().parents[1] / "qscli/api/functions.py"
_HEAD = '''"""The commands as functions. `make options` writes this from `config/options.py`."""

# mypy: disable-error-code="empty-body"
from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

from qscli.api.calls import FilePath, Numbers, command

if TYPE_CHECKING:
    from qscli.api.results import Results
    from qscli.studies.theory import Predictions, Survey
'''
_SIMULATED = "The points. One that has not converged or has failed also issues a `RuntimeWarning`."
# The first sentence of each function, the type that it returns, and what that holds.
_FUNCTIONS = {
    "run": ("Simulate one infection rate", "Results", _SIMULATED),
    "sweep": ("Simulate a curve against lambda and find its peaks", "Results", _SIMULATED),
    "fss": ("Simulate networks of several sizes and fit exponents", "Results", _SIMULATED),
    "outbreak": ("Simulate outbreaks from a chosen start", "Results", _SIMULATED),
    "theory": (
        "Solve mean-field theories",
        "Predictions | Survey",
        "The predictions for one network, or a survey if `vary`, `sizes` or `samples` is given.",
    ),
}
_SURVEYING = ("vary", "sizes", "samples")
_TYPE_OF_METAVAR = {
    None: "bool",
    "FILE": "FilePath",
    **dict.fromkeys(
        ("RATE", "RATIO", "FRACTION", "FACTOR", "EXPONENT", "TIME", "SECONDS"), "float"
    ),
    **dict.fromkeys(("COUNT", "INTEGER"), "int"),
    **dict.fromkeys(("RATES", "N,N,..."), "Numbers"),
    "NAMES": "str | Sequence[str]",
}


def keyword(key: str) -> str:
    return "lambda_" if key == "lambda" else key.replace("-", "_")


def annotation(option: Option) -> str:
    if option.annotation:
        return option.annotation
    if option.choices and not option.repeatable:
        return f"Literal[{', '.join(map(repr, option.choices))}]"
    return _TYPE_OF_METAVAR.get(option.metavar, "str")


def _parameters(options: list[Option], as_none: tuple[str, ...] = ()) -> str:
    """The network comes first, and is the only one that may be given by its position."""
    found = ["network: Any = None", "*"]
    for option in options[1:]:
        kind = "None" if option.key in as_none else f"{annotation(option)} | None"
        kind = kind.replace("Any | None", "Any")
        found.append(f"{keyword(option.key)}: {kind} = None")
        if option.key == "lambda":
            found.append(f"infection_rate: {kind} = None")
    return ", ".join(found)


def _help(option: Option) -> str:
    text = option.in_python or option.help
    if option.choices and option.repeatable:
        text = text.replace(", separated by commas", f", from {', '.join(option.choices)}")
    text = re.sub(r" \[default: (.*)\]", r" Default: \1.", text)
    text = text.replace("<n>", "⟨n⟩").replace(" -o", " --output")
    keys = {own.key for own in OPTIONS}
    return re.sub(r"--([a-z-]+)", lambda flag: f"`{keyword(flag[1])}`" * (flag[1] in keys), text)


def _entry(text: str, hanging: int = 4) -> str:
    indent = " " * 8
    return textwrap.fill(text, 100, initial_indent=indent, subsequent_indent=indent + " " * hanging)


def _function(name: str) -> str:
    summary, returned, holding = _FUNCTIONS[name]
    options = [own for own in options_of(name).values() if not own.printing]
    options.sort(key=lambda own: own.key != "network")
    lines = []
    if name == "theory":
        for as_none, kind in ((_SURVEYING, "Predictions"), ((), "Survey")):
            parameters = _parameters(options, as_none)
            lines += ["@overload", f"def {name}({parameters}) -> {kind}: ..."]
    lines += ["@command", f"def {name}({_parameters(options)}) -> {returned}:"]
    lines += [f'    """{summary}, as `qsim {name}` does.', ""]
    lines += ["    A keyword that is None has its default.", "", "    Args:"]
    for option in options:
        lines.append(_entry(f"{keyword(option.key)}: {_help(option)}"))
        if option.key == "lambda":
            lines.append(_entry("infection_rate: Another name for `lambda_`."))
    lines += ["", "    Returns:", _entry(holding, 0), "", "    Raises:"]
    lines += [_entry("InputError: An argument or a file is not valid."), '    """']
    return "\n".join(lines)


def source() -> str:
    code = "\n\n\n".join([_HEAD, *map(_function, _FUNCTIONS)])
    formatter = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(MODULE)]
    return subprocess.check_output(formatter, input=code, encoding="utf-8")


if __name__ == "__main__":
    MODULE.write_text(source(), encoding="utf-8")
