"""Quasistationary simulation of epidemics on networks."""

from qscli._version import __version__
from qscli.api import fss, load, run, sweep, theory
from qscli.errors import InputError, QsimError

__all__ = ["InputError", "QsimError", "__version__", "fss", "load", "run", "sweep", "theory"]
