"""The commands as Python functions. Each imports what it needs, so `import qscli` is instant."""

from qscli.api.calls import draw, load, simulate
from qscli.api.functions import fss, outbreak, run, sweep, theory

__all__ = ["draw", "fss", "load", "outbreak", "run", "simulate", "sweep", "theory"]
