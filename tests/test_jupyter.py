"""Jupyter hands its MPLBACKEND to every program, also where that backend is not installed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import qscli
from tests.command import QUICK, finish, in_empty_folder, qsim, start  # noqa: F401

INLINE = "module://matplotlib_inline.backend_inline"
NOTEBOOK = """
import os, sys, qscli
qscli.run("er:n=30,m=60", lambda_=1, t_relax=1, t_avg=50, plot="run.png")
import matplotlib
print(os.environ["MPLBACKEND"], dict.get(matplotlib.rcParams, "backend"))
"""


@pytest.mark.parametrize("line", ["network info er:n=30,m=60", "plot in.h5 -o out.png"])
def test_commands_work(line):
    qsim(f"{QUICK} -o in.h5")
    outcome = finish(start(line, env={"MPLBACKEND": INLINE}))
    assert outcome.status == 0, outcome.err
    assert Path("out.png").exists() or "modularity" in outcome.out


@pytest.mark.parametrize("backend", [INLINE, "module://of_the_notebook"])
def test_functions_work_and_leave_the_backend_alone(backend):
    path = str(Path(qscli.__file__).parents[1])
    environment = os.environ | {"MPLBACKEND": backend, "PYTHONPATH": path}
    command = [sys.executable, "-c", NOTEBOOK]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    variable, chosen = done.stdout.split()[:2]
    assert Path("run.png").exists() and variable == backend and backend in (chosen, INLINE)
