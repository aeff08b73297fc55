"""qsim outbreak."""

from typing import Any

import click

from qscli.cli.simulating import options, simulate


@click.command(
    epilog="""\b
Examples:
  qsim outbreak --network edges.txt --lambda 0.1,0.2 --start alice --t-max 20 --plot course.png
  qsim outbreak --network edges.txt --model sir --lambda 0.1:1:10 --start random
  qsim outbreak --network ucm:n=1e4,gamma=2.3 --lambda 0.04:0.07:13 --coverage 0.5 --runs 1e4"""
)
@options("outbreak")
def outbreak(**flags: Any) -> None:
    """Simulate outbreaks from a chosen start until they die out, without restarts.

    It reports their mean duration, and the survival and the mean number of infected against time.
    """
    simulate("outbreak", flags)
