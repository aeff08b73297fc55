"""The manual runs, links to what exists, and says what the code does."""

import re
import subprocess
import sys

import click
import pytest
import yaml

import qscli
from qscli.cli import qsim
from scripts.options_table import PAGE, with_tables
from scripts.site_hooks import anchor, on_page_markdown
from tests.manual import PAGES, ROOT, blocks, prose, run_examples, unmarked_examples

TUTORIAL = ROOT / "docs/tutorial.md"
# The examples of these pages take more than a few seconds.
SLOW_PAGES = {"gallery.md", "lifespans.md", "recipes.md", "studies.md", "time.md"}


def name(page):
    return page.name


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] * (page.name in SLOW_PAGES))
        for page in PAGES
        if page != TUTORIAL and unmarked_examples(page)
    ],
    ids=name,
)
def test_the_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.long
def test_the_tutorial_finds_what_it_says(tmp_path):
    run_examples(TUTORIAL, tmp_path)
    hub, rest = qscli.load(tmp_path / "curve.h5").peaks
    assert (hub["lambda"], rest["lambda"]) == pytest.approx((0.086, 0.34), rel=0.03)
    assert (hub["region"]["kind"], rest["region"]["kind"]) == ("hub", "network")
    (point,) = qscli.load(tmp_path / "point.h5").points
    (busiest,) = point.most_active(1)
    assert busiest["label"] == hub["region"]["hub"]
    shown = re.findall(r"^(\w+) +(\S+) \+/- (\S+)$", TUTORIAL.read_text("utf-8"), re.MULTILINE)
    assert shown
    for column, value, error in shown:
        assert point[column] == pytest.approx(float(value), abs=5 * float(error)), column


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
    for path, part in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert page.parent in target.resolve().parents, f"the site would not have {path}"
        if part:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            documented = re.findall(r"^::: (\S+)", prose(target), re.MULTILINE)
            assert part in map(anchor, headings) or part.startswith(tuple(documented)), (path, part)


def test_the_site_lists_every_page():
    listed = re.findall(r": (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in (ROOT / "docs").glob("*.md"))


def test_the_site_shows_anchors_and_marked_examples_as_github_does():
    assert anchor("What χ shows") == "what-χ-shows"
    assert anchor("1. `--t-avg` & ⟨n⟩") == "1---t-avg--n"
    assert on_page_markdown("```bash verified:ring\nqsim\n```") == "```bash\nqsim\n```"


@pytest.mark.long
def test_the_site_builds_without_a_warning(tmp_path):
    pytest.importorskip("mkdocs", reason="make docs installs it")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    for page in tmp_path.glob("*.html"):
        text = page.read_text("utf-8")
        assert "```" not in text, page.name
        assert not re.search(r'<(?:script|link|img)[^>]*(?:src|href)="(?:https?:)?//', text)


def test_the_tables_of_options_are_those_of_the_code():
    text = PAGE.read_text("utf-8")
    assert "| `--precision FRACTION` |" in text
    assert with_tables(text) == text, "run make options"


def test_the_citation_names_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == qscli.__version__
