"""Quasistationary simulation of epidemics on networks."""

from importlib import import_module
from typing import TYPE_CHECKING

from qscli._version import __version__
from qscli.api import fss, load, outbreak, run, sweep, theory
from qscli.errors import InputError, QsimError

# These classes need NumPy, so they are imported on first use.
_MODULE_OF = {
    "Results": "api.results",
    "Point": "types.results",
    "Predictions": "studies.theory",
    "Survey": "studies.theory",
}
if TYPE_CHECKING:
    from qscli.api.results import Results
    from qscli.studies.theory import Predictions, Survey
    from qscli.types.results import Point
else:

    def __getattr__(name: str) -> type:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'qscli' has no attribute {name!r}")
        return getattr(import_module(f"qscli.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "InputError",
    "Point",
    "Predictions",
    "QsimError",
    "Results",
    "Survey",
    "__version__",
    "fss",
    "load",
    "outbreak",
    "run",
    "sweep",
    "theory",
]
