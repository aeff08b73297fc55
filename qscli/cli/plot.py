"""qsim plot."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from qscli.config import values
from qscli.config.options import THEORIES
from qscli.errors import InputError
from qscli.matplotlib_import import import_matplotlib
from qscli.plots import check_target
from qscli.plots.names import (
    CURVES,
    FITS,
    OF_CRITICAL,
    OF_POINTS,
    OF_REGIONS,
    OF_STATES,
    PANELS,
    SCALES,
)
from qscli.terminal import tell
from qscli.types.point_spec import METHODS

T = TypeVar("T")
_INCHES = (1.5, 100)
_DPI = (30, 2400)


def _completing(words: Sequence[str]) -> Callable[[Any, Any, str], list[CompletionItem]]:
    return lambda _, __, start: [CompletionItem(word) for word in words if word.startswith(start)]


@click.command(
    epilog=f"""\b
Panels:
  against lambda     {", ".join(CURVES + OF_STATES)}
  against --vary     phase
  against the size   {", ".join(FITS)}
  of one point       {", ".join(OF_POINTS)}
  of the peaks       {", ".join(OF_REGIONS)}
  of fss --critical  {", ".join(OF_CRITICAL)}
  of the network     degree

\b
Examples:
  qsim plot curve.h5 -o curve.pdf
  qsim plot small.h5 large.h5 --panel chi --label small --label large -o both.svg
  qsim plot curve.h5 scaling.h5 --panel chi:1,lambda_fit -o figure.png"""
)
@click.argument("files", nargs=-1, required=True, type=click.Path(readable=False))
@click.option(
    "-o",
    "--output",
    type=click.Path(readable=False),
    metavar="FILE",
    help="A .png, .pdf or .svg. [default: the first file's name with .png]",
)
@click.option(
    "--panel",
    multiple=True,
    metavar="NAMES",
    shell_complete=_completing(PANELS),
    help="Panels, separated by commas; NAME:1+3 draws only the first and third file. "
    "[default: what suits the files]",
)
@click.option("--separate", is_flag=True, help="Put the files side by side, not over each other.")
@click.option("--label", multiple=True, metavar="TEXT", help="Name of a file; one for each.")
@click.option("--title", multiple=True, metavar="TEXT", help="Title of a panel; one for each.")
@click.option(
    "--method",
    multiple=True,
    metavar="NAMES",
    shell_complete=_completing(METHODS),
    help="Only these methods.",
)
@click.option("--sample", metavar="NUMBER", help="Only this sample, from 0.")
@click.option(
    "--lambda",
    "rates",
    multiple=True,
    metavar="RATES",
    help="Panels of one point take the nearest to each. [default: the highest peak]",
)
@click.option("--theory", is_flag=True, help="Lay the mean-field theories over the simulation.")
@click.option(
    "--network",
    multiple=True,
    metavar="SOURCE",
    help="For --theory and the drawing, if the result lacks the edges. [default: its own source]",
)
@click.option("--xscale", metavar="SCALES", help="auto, linear or log; or one for each panel.")
@click.option("--yscale", metavar="SCALES", help="The same for the vertical axes.")
@click.option("--columns", metavar="COUNT", help="Panels in a row.")
@click.option("--size", metavar="WxH", help="Of the page, in inches. [default: 3.4x2.6 a panel]")
@click.option("--dpi", metavar="COUNT", default="300", help="Of a PNG. [default: 300]")
def plot(files: tuple[str, ...], separate: bool, **flags: Any) -> None:
    """Draw result files, finished or not, or saved networks."""

    def given(key: str, parse: Callable[[Any], T], flag: str = "") -> T | None:
        return (
            None
            if flags[key] in (None, ())
            else values.parsed(f"--{flag or key}", parse, flags[key])
        )

    paths = [values.parsed("FILES", values.path, file) for file in files]
    target = given("output", values.path) or paths[0].parent / f"{paths[0].stem}.png"
    wanted = given("panel", lambda text: [_panel(item, len(paths)) for item in _split(text)]) or []
    methods = given("method", _each_of(METHODS)) or []
    sample, rates = given("sample", _count(0)), given("rates", values.rates, "lambda") or ()
    x_scales, y_scales = given("xscale", _each_of(SCALES)), given("yscale", _each_of(SCALES))
    columns, inches = given("columns", _count(1)), given("size", _inches)
    dpi = values.parsed("--dpi", _count(*_DPI), flags["dpi"])
    check_target(target)
    import_matplotlib()

    from qscli.config.rules import same_file
    from qscli.plots.figure import Page, write
    from qscli.plots.plan import Request, plan
    from qscli.plots.sources import read_sources

    if any(same_file(target, path) for path in paths):
        raise InputError(f"--output {target} is also a file to draw; choose another name")
    only_degrees = {name for name, _ in wanted} == {"degree"}
    sources = read_sources(paths, flags["label"], methods, sample, rates, only_degrees)
    sources = [replace(source, network_sources=flags["network"]) for source in sources]
    # Settings for two panels of a sweep are for chi and rho.
    two = any(len(each or ()) == 2 for each in (flags["title"], x_scales, y_scales))
    theories = THEORIES if flags["theory"] else ()
    panels = plan(sources, [Request(*each) for each in wanted], separate, theories, not two)
    if rates and not any(m.series.rate is not None for panel in panels for m in panel.marks):
        raise InputError(f"--lambda applies only to --panel {', '.join(OF_POINTS)}; add one")
    for flag, field, choices in (
        ("--title", "title", flags["title"]),
        ("--xscale", "x_scale", x_scales),
        ("--yscale", "y_scale", y_scales),
    ):
        for index, choice in enumerate(_per_panel(flag, choices, len(panels))):
            if field == "title" or choice != "auto":
                panels[index] = replace(panels[index], **{field: choice})
    write(panels, target, Page(columns, inches, dpi))
    for source in sources:
        if not source.finished:
            tell(f"{source.name} is unfinished")
    if flags["output"] is None:
        tell(f"wrote {target}")


def _split(texts: Sequence[str]) -> list[str]:
    return [item.strip() for text in texts for item in text.split(",")]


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


def _inches(text: str) -> tuple[float, float]:
    sides = [values.real(side) for side in text.lower().replace("×", "x").split("x")]
    if len(sides) != 2 or not all(_INCHES[0] <= side <= _INCHES[1] for side in sides):
        raise ValueError(f"give width and height from {_INCHES[0]} to {_INCHES[1]} inches, as 7x5")
    return sides[0], sides[1]


def _per_panel(flag: str, choices: Sequence[Any] | None, count: int) -> Sequence[Any]:
    if choices and len(choices) not in (1, count):
        raise InputError(f"{flag}: give one, or one for each of {count} panels, not {len(choices)}")
    return list(choices) * (count // len(choices)) if choices else []
