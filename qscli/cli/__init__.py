"""The `qsim` command: a module per subcommand, imported only when it is used."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from qscli import interrupts
from qscli._version import __version__
from qscli.errors import OUT_OF_MEMORY, Doubt, InputError, QsimError
from qscli.terminal import tell

# Each is a module of this package that holds a command of the same name.
SUBCOMMANDS = {
    "run": "Simulate one infection rate.",
    "sweep": "Simulate a range of rates and find the peaks of chi.",
    "fss": "Follow a peak over sizes and fit its exponents.",
    "outbreak": "Simulate outbreaks from a chosen start, without restarts.",
    "theory": "Solve mean-field theories: thresholds, prevalence and activity.",
    "show": "Print a result file, or export its tables.",
    "plot": "Draw a result file.",
    "network": "Describe or save a network.",
}
_SIGINT, _SIGPIPE = 2, 13


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in SUBCOMMANDS:
            return getattr(import_module(f"qscli.cli.{cmd_name}"), cmd_name)
        if not ctx.resilient_parsing and not cmd_name.startswith("-"):
            from qscli.config.values import nearest

            close = nearest(cmd_name, SUBCOMMANDS)
            ctx.fail(
                f"No such command {cmd_name!r}." + (f" Did you mean {close}?" if close else "")
            )
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUBCOMMANDS.items()))

    def invoke(self, ctx: click.Context) -> None:
        # Click would turn both of these into status 1.
        try:
            with interrupts.handled():
                super().invoke(ctx)
                sys.stdout.flush()
        except KeyboardInterrupt:
            ctx.exit(128 + _SIGINT)
        except BrokenPipeError:
            _discard_output()
            ctx.exit(128 + _SIGPIPE)


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="""\b
Example:
  qsim sweep --network ucm:n=1e4,gamma=2.3 -o curve.h5 --plot curve.png

\b
Shell completion (or zsh_source, fish_source):
  eval "$(_QSIM_COMPLETE=bash_source qsim)\"""",
)
@click.version_option(__version__, prog_name="qsim", message="%(prog)s %(version)s")
def qsim() -> None:
    """Quasistationary simulation of epidemics on networks."""


def main(args: Sequence[str] | None = None) -> NoReturn:
    # No work here suits threads of BLAS, and each would spin for a while as NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with suppress(AttributeError):
        # A label that the locale cannot spell must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        sys.exit(qsim.main(args, "qsim", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "qsim"
        _fail(2, f"{' '.join(error.format_message().split())} See `{command} --help`.")
    except click.ClickException as error:
        _fail(error.exit_code, error.format_message())
    except click.Abort:
        sys.exit(128 + _SIGINT)
    except Doubt as doubt:
        _ask(doubt, list(sys.argv[1:] if args is None else args))
    except InputError as error:
        _fail(2, str(error))
    except QsimError as error:
        _fail(1, str(error))
    except MemoryError:
        _fail(1, OUT_OF_MEMORY)
    except OSError as error:
        _discard_output()
        _fail(1, f"{error.filename or 'cannot write the output'}: {error.strerror or error}")


def _fail(status: int, message: str) -> NoReturn:
    tell(f"qsim: error: {message}")
    sys.exit(status)


def _ask(doubt: Doubt, args: list[str]) -> NoReturn:
    import shlex

    end = args.index("--") if "--" in args else len(args)
    lines = [f"qsim: error: {doubt.problem}", *(f"    {row}" for row in doubt.rows)]
    for options, meaning in doubt.readings.items():
        command = ["qsim", *args[:end], *options.split(), *args[end:]]
        lines += [f"  For {meaning}:", f"    {shlex.join(command)}"]
    for line in lines:
        tell(line)
    sys.exit(2)


def _discard_output() -> None:
    """Otherwise Python tries the failed write again as it exits, and complains."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
