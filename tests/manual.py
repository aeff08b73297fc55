"""The manual's examples.

The `sh` and `python` blocks of a page run in order in test_docs.py, in one folder, and the `python`
blocks share their variables. A `text` block shows output, and is not run. An example that takes
minutes or needs more than qsim is marked `verified:NAME`, and runs in the check of verification/
that asks for it by that name.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(\w*)(?: verified:(\w+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
_BASH = ["bash", "-eo", "pipefail", "-c"]


def blocks(page):
    """The language, the name if it has one, and the code of each."""
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def prose(page):
    """Its text without the blocks."""
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))


def example(name):
    (code,) = (code for page in PAGES for _, mark, code in blocks(page) if mark == name)
    return code


def unmarked_examples(page):
    """The language and the code of each block that is left to test_docs.py."""
    return [(kind, code) for kind, mark, code in blocks(page) if not mark and kind != "text"]


def run_examples(page, folder):
    """Returns what they print."""
    script = ["import subprocess as _subprocess"]
    for language, code in unmarked_examples(page):
        assert language in ("sh", "python"), f"no test runs this block of {page.name}:\n{code}"
        if language == "sh":
            code = f"_subprocess.run({[*_BASH, code]!r}, check=True)"
        script.append(code)
    return shell(shlex.join([sys.executable, "-c", "\n".join(script)]), folder)


def shell(code, folder, path=None, **variables):
    """Its output. Unless a `path` is given, qsim is that of this checkout."""
    with tempfile.TemporaryDirectory() as programs:
        Path(programs, "qsim").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m qscli "$@"\n')
        Path(programs, "qsim").chmod(0o755)
        if path is None:
            path, variables["PYTHONPATH"] = f"{programs}:{Path(sys.executable).parent}", str(ROOT)
        done = subprocess.run(
            [*_BASH, code],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": "", "PATH": f"{path}:{os.environ['PATH']}"} | variables,
            capture_output=True,
            encoding="utf-8",
        )
    assert done.returncode == 0, code + done.stdout[-2000:] + done.stderr
    return done.stdout
