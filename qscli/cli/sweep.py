"""qsim sweep."""

from typing import Any

import click

from qscli.cli.simulating import options, simulate


@click.command(
    epilog="""\b
Examples:
  qsim sweep --network edges.txt -o curve.h5
  qsim sweep --network ucm:n=1e5,gamma=2.3 --method rat,sqs,rbc --lambda 0.02:0.04:21"""
)
@options("sweep")
def sweep(**flags: Any) -> None:
    """Simulate a range of infection rates and find every peak of chi.

    Without --lambda the range is searched at low precision, and precision is spent only on the
    peaks. With -o, the same command resumes a stopped sweep, and more rates, methods or samples
    reuse its points.
    """
    simulate("sweep", flags)
