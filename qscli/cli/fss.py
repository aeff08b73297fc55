"""qsim fss."""

from typing import Any

import click

from qscli.cli.simulating import options, simulate


@click.command(
    epilog="""\b
Examples:
  qsim fss --network rrn:degree=4,hub=sqrt --sizes 1e4,1e5,1e6 --peak first -o scaling.h5
  qsim fss --network lattice:dim=1 --model cp --lambda 3.29785 --sizes 50,100,200 --method sqs
  qsim fss --network lattice:dim=1 --model cp --sizes 20,40,80,160 --critical --plot collapse.png
  qsim fss small.h5 medium.h5 large.h5"""
)
@options("fss")
def fss(**flags: Any) -> None:
    """Follow a peak of chi over network sizes and fit its exponents.

    Give a generator and at least three --sizes, or finished SWEEPS. With a single --lambda the
    power laws are fitted at that rate instead of at a peak. With --critical the moment ratios'
    crossings and a data collapse give the critical point and its exponents.
    """
    simulate("fss", flags)
