"""Imports Matplotlib whatever backend the environment names. igraph imports Matplotlib too."""

import os
import sys
import threading
from contextlib import suppress

_lock = threading.Lock()


def import_matplotlib() -> None:
    """Jupyter hands MPLBACKEND to every program that it starts, and the first import of Matplotlib
    fails where that backend is not installed. qsim needs none, but the calling program may: so a
    valid one is still chosen, and the environment is left as it was."""
    with _lock:
        if "matplotlib" in sys.modules or not (backend := os.environ.get("MPLBACKEND")):
            return
        del os.environ["MPLBACKEND"]
        try:
            import matplotlib
        finally:
            os.environ["MPLBACKEND"] = backend
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
