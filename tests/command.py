"""Ways to call qsim from a test: in this process, which is quick, or as a process of its own."""

import contextlib
import io
import json
import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest

import qscli
from qscli.cli import main

ENGINES = ("events", "replicas")
RING = "lattice:n=30,dim=1"
QUICK = f"run --network {RING} --lambda 1 --t-relax 10 --t-avg 1000"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def error(self, status=2):
        """The one line of a refusal."""
        assert (self.status, self.out, self.err.count("\n")) == (status, "", 1), self
        return self.err


def qsim(line):
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as exit,
    ):
        main(shlex.split(line))
    return Outcome(exit.value.code, out.getvalue(), err.getvalue())


def start(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    environment = {**os.environ, "PYTHONPATH": str(Path(qscli.__file__).parents[1])}
    environment |= options.pop("env", {})
    command = [sys.executable, "-m", "qscli", *shlex.split(line)]
    return subprocess.Popen(command, env=environment, **options)


def finish(process, text=None):
    try:
        out, err = process.communicate(text, timeout=600)
    finally:
        process.kill()
    return Outcome(process.returncode, out, err)


def wait_until(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            process.kill()
            pytest.fail(f"it ended too early: {process.communicate()}")
        time.sleep(0.005)


def numbers(results):
    """Everything in the results that must be reproducible."""
    return [
        (
            {name: value for name, value in point.summary.items() if name != "seconds"},
            {
                name: array.tobytes()
                for name, array in point.arrays.items()
                if "seconds" not in name
            },
        )
        for point in results.points
    ]


def files():
    """The content of everything below the working folder."""
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
