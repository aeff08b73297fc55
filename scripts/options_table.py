"""Writes the manual's tables of options from the commands' own help: make options"""

import re
from pathlib import Path

import click

from qscli.cli import qsim
from qscli.config.options import OPTIONS, RANGES, SIMULATING

PAGE = Path(__file__).resolve().parents[1] / "docs/commands.md"
_TABLE = re.compile(r"(<!-- options of ([a-z, ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_ORDER = ["", *(option.key for option in OPTIONS)]
_UNLIMITED = 1e18


def table(commands: list[str]) -> str:
    takers: dict[tuple[str, str, str], list[str]] = {}
    for name in commands:
        for option in qsim.get_command(click.Context(qsim), name).params:
            if isinstance(option, click.Option):
                usage = f"{', '.join(option.opts)} {option.metavar or ''}".strip()
                key = option.opts[-1].removeprefix("--") if len(commands) > 1 else ""
                takers.setdefault((key, usage, option.help), []).append(name)
    lines = ["| Option | Meaning |", "|---|---|"]
    for key, usage, meaning in sorted(takers, key=lambda row: _ORDER.index(row[0])):
        names = takers[key, usage, meaning]
        if names != commands and not set(names) >= set(SIMULATING):
            meaning = f"{', '.join(f'`{name}`' for name in names)}: {meaning}"
        if key in RANGES and RANGES[key][1] < _UNLIMITED:
            meaning += " [{:g} to {:g}]".format(*RANGES[key])
        cells = f"`{usage}`", meaning.replace("<", r"\<")
        lines.append("| {} | {} |".format(*(cell.replace("|", r"\|") for cell in cells)))
    return "\n".join(lines) + "\n"


def with_tables(text: str) -> str:
    return _TABLE.sub(lambda found: found[1] + table(found[2].split(", ")) + found[3], text)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
