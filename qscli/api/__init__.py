"""The commands as Python functions. Each imports what it needs, so `import qscli` is instant."""

from qscli.api.calls import draw, load, simulate
from qscli.api.functions import fss, run, sweep, theory

__all__ = ["draw", "fss", "load", "run", "simulate", "sweep", "theory"]
