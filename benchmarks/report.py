"""Tables and targets, as the benchmarks print them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Target(NamedTuple):
    name: str
    value: float
    least: float | None = None
    most: float | None = None


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title: str, columns: Sequence[str]) -> None:
    print(f"\n{title}\n")
    row(columns)
    print("|" + "---|" * len(columns))


def judge(targets: Iterable[Target]) -> int:
    """Print them, and give the exit status."""
    heading("Targets", ["quantity", "measured", "target", "met"])
    missed = False
    for name, value, least, most in targets:
        met = value >= least if least is not None else value <= most
        missed |= not met
        bound = f"≥ {least:g}" if least is not None else f"≤ {most:g}"
        row([name, f"{value:.3g}", bound, "yes" if met else "NO"])
    return int(missed)
