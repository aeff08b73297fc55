"""qsim run."""

from typing import Any

import click

from qscli.cli.simulating import options, simulate


@click.command(
    epilog="""\b
Examples:
  qsim run --network edges.txt --lambda 0.052 -o point.h5
  qsim run --network rrn:n=1e4,degree=4 --lambda 0.3 --method sqs --json"""
)
@options("run")
def run(**flags: Any) -> None:
    """Simulate the quasistationary state at one infection rate.

    Numbers may be written like 1e7. With -o, a run that was stopped resumes when the same
    command is given again.
    """
    simulate("run", flags)
