"""Run the manual. Its `sh` and `python` blocks are examples; `bash` and `py` are only shown."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(page):
    return page.name


def marked(page):
    return pytest.param(page, marks=[pytest.mark.long] * (page.name in ("studies.md", "plots.md")))


@pytest.mark.parametrize(
    "page", [marked(p) for p in PAGES if EXAMPLE.search(p.read_text())], ids=name
)
def test_the_examples_run(page, tmp_path):
    prelude = 'set -eo pipefail; qsim() { "$PYTHON" -m qscli "$@"; }\n'
    for language, code in EXAMPLE.findall(page.read_text()):
        done = subprocess.run(
            ["bash", "-c", prelude + code] if language == "sh" else [sys.executable, "-c", code],
            cwd=tmp_path,
            env={**os.environ, "PYTHON": sys.executable, "PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, code + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
