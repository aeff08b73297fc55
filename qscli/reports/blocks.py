"""The headings, sentences and tables that a report consists of, as plain text and as HTML."""

import html
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from qscli.terminal import printable


class Heading(NamedTuple):
    text: str


class Grid(NamedTuple):
    """A table whose cells are already text."""

    lines: Sequence[Sequence[str]]
    headed: bool = False  # its first line has the names of the columns


Block = str | Heading | Grid


def cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, list):
        return " ".join(map(cell, value))
    if isinstance(value, dict):
        return cell(value.get("kind")) if "kind" in value else json.dumps(value)
    return printable(str(value))


def with_error(value: float | None, error: float | None) -> str:
    """Rounded to the error's second digit."""
    if value is None or not error:
        return cell(value)
    last = math.floor(math.log10(error)) - 1
    first = math.floor(math.log10(max(abs(value), error)))
    last = max(last, first - 9)
    if -4 <= first < 7:
        decimals = max(0, -last)
        return f"{value:.{decimals}f} +/- {error:.{decimals}f}"
    return f"{value:.{first - last}e} +/- {error:.1e}"


def grid_of(rows: Sequence[Mapping[str, Any]], names: Iterable[str] | None = None) -> Grid:
    """Each `<name>_err` joins its value, and a column with nothing in it is left out."""
    names = dict.fromkeys(name for row in rows for name in row) if names is None else names
    filled = [name for name in names if any(row.get(name) not in (None, []) for row in rows)]
    shown = [name for name in filled if not (name.endswith("_err") and name[:-4] in filled)]
    return Grid([shown, *([_joined(row, name) for name in shown] for row in rows)], headed=True)


def _joined(row: Mapping[str, Any], name: str) -> str:
    value, error = row.get(name), row.get(f"{name}_err")
    if isinstance(value, list) and isinstance(error, list):
        return ", ".join(map(with_error, value, error))
    return with_error(value, error)


def as_text(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_text, blocks))


def _text(block: Block) -> str:
    if isinstance(block, Grid):
        widths = [max(map(len, column)) for column in zip(*block.lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in block.lines)
    return f"\n{block.text}" if isinstance(block, Heading) else block


def as_html(blocks: Iterable[Block]) -> str:
    """The classes keep Jupyter from taking a label between dollar signs for a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, blocks))}</div>'


def _html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<p><b>{html.escape(block.text)}</b></p>"
    if isinstance(block, str):
        return f"<p>{html.escape(block.strip())}</p>"
    rows = []
    for number, line in enumerate(filter(any, block.lines)):
        tag = "th" if block.headed and not number else "td"
        texts = (html.escape(text).replace(" +/- ", " ± ") for text in line)
        rows.append("".join(f'<{tag} style="text-align: left">{text}</{tag}>' for text in texts))
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
