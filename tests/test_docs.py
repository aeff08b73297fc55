"""The manual runs, links to what exists, and says what the code does."""

import re
import shlex
import sys

import click
import pytest
import yaml

import qscli
from qscli.cli import qsim
from scripts.options_table import PAGE, with_tables
from tests.manual import PAGES, ROOT, blocks, shell


def name(page):
    return page.name


def run_examples(page, folder):
    for language, verified, code in blocks(page):
        if not verified:
            assert language in ("sh", "python")
            shell(code if language == "sh" else shlex.join([sys.executable, "-c", code]), folder)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] * (page.name == "recipes.md"))
        for page in PAGES
        if page.name != "tutorial.md" and not all(verified for _, verified, _ in blocks(page))
    ],
    ids=name,
)
def test_the_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.long
def test_the_tutorial_finds_what_it_says(tmp_path):
    run_examples(ROOT / "docs/tutorial.md", tmp_path)
    hub, rest = qscli.load(tmp_path / "curve.h5").peaks
    assert (hub["lambda"], rest["lambda"]) == pytest.approx((0.086, 0.34), rel=0.03)
    assert (hub["region"]["kind"], rest["region"]["kind"]) == ("hub", "network")
    (busiest,) = qscli.load(tmp_path / "point.h5").points[0].most_active(1)
    assert busiest["label"] == hub["region"]["hub"]


def test_each_other_example_has_its_check():
    checks = "".join(path.read_text("utf-8") for path in (ROOT / "verification").glob("*.py"))
    marked = {verified for page in PAGES for _, verified, _ in blocks(page) if verified}
    assert marked == set(re.findall(r'example\("(\w+)"\)', checks))


def flags_of(command):
    yield from (flag for own in command.params for flag in (*own.opts, *own.secondary_opts))
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from flags_of(command.get_command(None, name))


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_the_flags_and_targets_in_the_text_exist(page):
    quoted = " ".join(re.findall(r"(?<!`)`([^`\n]+)`", page.read_text("utf-8")))
    quoted = re.sub(r'COVERAGE="[^"]*"', "", quoted)  # those flags are not qsim's
    assert set(re.findall(r"--[a-z][a-z-]+", quoted)) <= {"--help", *flags_of(qsim)}
    rules = (ROOT / "Makefile").read_text("utf-8") + (ROOT / "paper.mk").read_text("utf-8")
    targets = " ".join(re.findall(r"^(?:\.PHONY:|paper_targets :=)(.*)", rules, re.MULTILINE))
    assert set(re.findall(r"`make ([a-z][\w-]+)", page.read_text("utf-8"))) <= set(targets.split())


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_tables_of_options_are_those_of_the_code():
    text = PAGE.read_text("utf-8")
    assert "| `--precision FRACTION` |" in text
    assert with_tables(text) == text, "run make options"


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == qscli.__version__
