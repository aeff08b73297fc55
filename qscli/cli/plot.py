"""qsim plot."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import click
from click.shell_completion import CompletionItem

from qscli.config import values
from qscli.config.options import THEORIES
from qscli.errors import InputError
from qscli.matplotlib_import import import_matplotlib
from qscli.plots import check_target
from qscli.plots.choices import choices_of
from qscli.plots.names import (
    CURVES,
    FITS,
    OF_CRITICAL,
    OF_OUTBREAKS,
    OF_POINTS,
    OF_REGIONS,
    OF_STATES,
    PANELS,
)
from qscli.terminal import tell
from qscli.types.point_spec import METHODS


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
  of outbreaks       {", ".join(OF_OUTBREAKS)}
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
    multiple=True,
    metavar="RATES",
    help="Panels of one point take the nearest to each. [default: the highest peak]",
)
@click.option("--theory", is_flag=True, help="Lay the mean-field theories over the simulation.")
@click.option(
    "--network",
    multiple=True,
    metavar="SOURCE",
    help="The network for --theory and the drawing, if the result lacks its edges. "
    "[default: the source that the result names]",
)
@click.option("--xscale", metavar="SCALES", help="auto, linear or log; or one for each panel.")
@click.option("--yscale", metavar="SCALES", help="The same for the vertical axes.")
@click.option("--columns", metavar="COUNT", help="Panels in a row.")
@click.option("--size", metavar="WxH", help="Of the page, in inches. [default: 3.4x2.6 a panel]")
@click.option("--dpi", metavar="COUNT", help="Of a PNG. [default: 300]")
def plot(files: tuple[str, ...], separate: bool, **flags: Any) -> None:
    """Draw result files, finished or not, or saved networks."""
    paths = [values.parsed("FILES", values.path, file) for file in files]
    target = paths[0].parent / f"{paths[0].stem}.png"
    if flags["output"] is not None:
        target = values.parsed("--output", values.path, flags["output"])
    choices = choices_of(flags, len(paths))
    check_target(target)
    import_matplotlib()

    from qscli.config.rules import same_file
    from qscli.plots.figure import Page, write
    from qscli.plots.plan import plan_chosen
    from qscli.plots.sources import read_sources

    if any(same_file(target, path) for path in paths):
        raise InputError(f"--output {target} is also a file to draw; choose another name")
    only_degrees = {name for name, _ in choices.panels} == {"degree"}
    sources = read_sources(
        paths, flags["label"], choices.methods, choices.sample, choices.rates, only_degrees
    )
    sources = [replace(source, network_sources=flags["network"]) for source in sources]
    panels = plan_chosen(sources, choices, separate, THEORIES if flags["theory"] else ())
    write(panels, target, Page(choices.columns, choices.inches, choices.dpi))
    for source in sources:
        if not source.finished:
            tell(f"{source.name} is unfinished")
    if flags["output"] is None:
        tell(f"wrote {target}")
