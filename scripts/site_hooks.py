"""What MkDocs needs to show the pages as GitHub does. mkdocs.yml names this file under `hooks`."""

import re

_MARKED_FENCE = re.compile(r"^(```\w+) verified:\w+$", re.MULTILINE)
_RANGE_AFTER_DEFAULT = re.compile(r"(\[default: [^]\n]*\]) \[")


def anchor(heading, separator="-"):
    """GitHub's rule: lower case, no punctuation, a hyphen for each blank. Greek letters stay."""
    return re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", separator)


def on_config(config):
    config.mdx_configs["toc"]["slugify"] = anchor


def on_page_markdown(markdown, **_):
    # With the mark that tests/manual.py reads, a fence would not count as code.
    markdown = _MARKED_FENCE.sub(r"\1", markdown)
    # "[default: 1] [1 to 100]" in a table of options would count as a link.
    return _RANGE_AFTER_DEFAULT.sub(r"\1 \\[", markdown)
