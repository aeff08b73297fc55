"""What run, sweep and fss share. Each of them is no more than:

@click.command(epilog=EXAMPLE)
@options("sweep")
def sweep(**flags: Any) -> None:
    simulate("sweep", flags)
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import click
from click.shell_completion import CompletionItem

from qscli import api
from qscli.config.options import Option, options_of
from qscli.errors import QsimError
from qscli.terminal import tell

if TYPE_CHECKING:
    from qscli.config.spec import Spec


class _Text(click.ParamType):
    """Leaves checking to the specification, which words errors alike for flags and YAML."""

    name = "text"

    def __init__(self, option: Option) -> None:
        self.option = option

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        words = [
            CompletionItem(word) for word in self.option.choices if word.startswith(incomplete)
        ]
        if self.option.metavar in ("FILE", "SOURCE") and not words:
            return [CompletionItem(incomplete, type="file")]
        return words


def options(command: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that adds every option of `command`."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options_of(command).values()):
            function = _decorator(option)(function)
        return function

    return decorate


def _decorator(option: Option) -> Callable[[Callable[..., None]], Callable[..., None]]:
    if option.key == "sweeps":
        return click.argument("sweeps", nargs=-1, type=_Text(option))
    flags = [*filter(None, [option.short]), f"--{option.key}"]
    if option.metavar is None:
        return click.option(*flags, is_flag=True, help=option.help)
    metavar = "|".join([*option.choices, *["FILE"] * (option.metavar == "FILE")]) or option.metavar
    return click.option(
        *flags, type=_Text(option), metavar=metavar, multiple=option.repeatable, help=option.help
    )


def spec_of(command: str, flags: Mapping[str, Any]) -> "Spec":
    from qscli.config.resolve import resolve

    return resolve(command, {key: own for key, own in flags.items() if own not in (False, ())})


def simulate(command: str, flags: Mapping[str, Any]) -> None:
    """Resolves the flags, runs the study, prints its result and draws it."""
    from qscli.cli.report import print_json, print_report, print_warnings

    spec = spec_of(command, flags)
    try:
        results = api.simulate(spec)
    except (KeyboardInterrupt, SystemExit):
        kept = (
            f"the same command resumes {spec.output}" if spec.output else "-o would keep the work"
        )
        tell(f"stopped; {kept}")
        raise
    try:
        print_json(results) if spec.as_json else print_report(results, spec.points)
    except BrokenPipeError:
        api.draw(results, spec)  # as after `| head`, which wants less text but still the picture
        raise
    print_warnings(results)
    api.draw(results, spec)
    if results.failures:
        failed = len(results.failures)
        raise QsimError(
            f"{failed} point{'s' * (failed > 1)} failed, and the same command tries again; "
            f"{results.failures[0]}"
        )
