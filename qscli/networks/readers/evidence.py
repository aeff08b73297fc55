"""What the values in a table say about which two columns could be the ends of edges."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qscli.networks.readers import names
from qscli.networks.readers.labels import MISSING
from qscli.networks.readers.table import Table

_SAMPLE = 1000  # rows that show what kind of values a column holds
_MOST_CELLS = 10**7  # that are compared; a wide table is judged by its first rows
MOST_COLUMNS = 40
SHARED = 0.15  # of all their numbers, for two columns to be alike; for words, any will do
_MOST_LOOPS = 0.2
FEW = 10  # rows that show nothing, and values that make a rating or a class
_TIME = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}([ T].*)?|\d\d?:\d\d(:[\d.]+)?( ?[AP]M)?")


def holds_measures(table: Table, column: int) -> bool:
    """Fractions, dates, clock times or dictionaries, or nothing at all."""
    sample = table[:_SAMPLE]
    cells = sample.column(column)
    if cells.min() >= 0:
        return False
    found = zip(sample.texts(cells), sample.numbers(cells), strict=True)
    marks = [
        bool(_TIME.fullmatch(text) or text[0] == "{" or np.isfinite(value) and value % 1)
        for text, value in found
        if text not in MISSING
    ]
    return 5 * sum(marks) >= len(marks)


def holds_clock_times(table: Table, column: int) -> bool:
    """Large numbers of one size, as seconds since 1970 and dates like 20240131 are, or years."""
    values = table[:_SAMPLE].numbers(table[:_SAMPLE].column(column))
    least, most = values.min(), values.max()
    return bool(10**6 <= least < most < 4 * least or 1900 <= least < most <= 2100)


def may_be_times(table: Table, column: int, ends: tuple[int, int], named: bool) -> bool:
    """Whether the numbers look like a clock's, or never fall. Unless the column is `named`, it is
    enough that the same pairs come again and again with other numbers."""
    table = table[: 100 * _SAMPLE]
    columns = profile(table, [*ends, column])
    pair, steps = Pair(columns, ends), np.diff(table.numbers(table.column(column)))
    rising = steps.any() and (steps >= 0).all() and (pair.rows >= FEW or pair.count < pair.rows > 3)
    if rising or holds_clock_times(table, column):
        return True
    if named or 3 * pair.count > 2 * pair.rows or pair.rows < FEW:
        return False
    rows = np.column_stack([own.keys for own in columns.values()])
    return len(np.unique(rows, axis=0)) >= 0.9 * pair.rows


class Column:
    def __init__(self, keys: NDArray[np.float64], words: bool) -> None:
        self.keys, self.words = keys, words  # keys are equal where labels are, and NaN if missing
        self.values = _distinct(keys[~np.isnan(keys)])

    def __len__(self) -> int:
        return len(self.values)

    @property
    def counts_up(self) -> bool:
        return bool(len(self) and self.values[0] in (0, 1) and (np.diff(self.values) == 1).all())


def profile(table: Table, wanted: Sequence[int]) -> dict[int, Column]:
    table = table[: _MOST_CELLS // len(wanted)]
    cells = np.array([table.column(at) for at in wanted])
    keys, spelled = cells.astype(np.float64), cells < 0
    kinds, positions = table.distinct(cells[spelled])
    values = table.numbers(kinds)
    words = ~np.isfinite(values)
    values[words] = np.flatnonzero(words) + 1 / 3
    values[:_SAMPLE][[text in MISSING for text in table.texts(kinds[:_SAMPLE])]] = np.nan
    keys[spelled] = values[positions]
    spelled[spelled] = (words & ~np.isnan(values))[positions]
    return {at: Column(keys[i], bool(spelled[i].mean() > 0.5)) for i, at in enumerate(wanted)}


class Pair:
    """Two ends draw on one set of labels and are seldom equal. An end beside some other column
    makes loops and repeated pairs by chance."""

    def __init__(self, columns: dict[int, Column], ends: tuple[int, int]) -> None:
        self.ends, self.one, self.other = ends, columns[ends[0]], columns[ends[1]]
        self.rows = len(self.one.keys)
        common = len(np.intersect1d(self.one.values, self.other.values, assume_unique=True))
        self.vertices = len(self.one) + len(self.other) - common
        self.share = common / max(self.vertices, 1)
        self.fewer, self.more = sorted((len(self.one), len(self.other)))

    @cached_property
    def loops(self) -> float:
        return float(np.mean(self.one.keys == self.other.keys))

    @cached_property
    def count(self) -> int:
        """Of different pairs. Each row with a missing end counts as one."""
        places = [np.searchsorted(own.values, own.keys) for own in (self.one, self.other)]
        whole = (places[0] < len(self.one)) & (places[1] < len(self.other))
        return len(_distinct((places[0] * len(self.other) + places[1])[whole])) + int(
            (~whole).sum()
        )

    @property
    def flaws(self) -> set[str]:
        found = {"loops": self.loops > 0, "repeats": self.count < self.rows}
        return {flaw for flaw in found if found[flaw]}

    @property
    def alike(self) -> bool:
        least = 1e-9 if self.one.words and self.other.words else SHARED
        return self.share >= least and self.fewer > 1 and self.loops <= _MOST_LOOPS

    @property
    def is_star(self) -> bool:
        return self.fewer == 1 and self.more == self.rows

    @property
    def is_lookup(self) -> bool:
        """Whether one column follows from the other, as a name does from a code."""
        return not self.share and self.fewer > 1 and self.count <= 1.1 * self.more

    @property
    def is_complete(self) -> bool:
        """Whether about every two vertices have a row."""
        pairs = self.vertices * (self.vertices - 1) / 2
        if not 6 <= pairs <= 1.1 * self.rows:
            return False
        ends = np.sort(np.column_stack([self.one.keys, self.other.keys]))
        return 1.1 * len(np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)) >= pairs

    def outdoes(self, rival: "Pair") -> bool:
        if self.share > 3 * rival.share and (self.loops < 0.02 or rival.loops):
            return True
        near = 3 * self.share >= rival.share
        if self.ends > rival.ends:
            return False
        if near and rival.more == rival.rows > self.more and not self.loops:
            return True  # a later column that numbers the rows
        if not self.flaws <= rival.flaws:
            return False
        if near and (self.rows < FEW or rival.fewer <= min(FEW, 0.7 * self.fewer)):
            return True
        # A column that hardly repeats a value, such as a row number, has no flaws by itself.
        telling = self.rows >= 1.5 * self.more or self.share >= rival.share
        return telling and len(rival.flaws - self.flaws) >= 2 - near


def alike_pairs(columns: dict[int, Column]) -> list[Pair]:
    return [pair for ends in combinations(columns, 2) if (pair := Pair(columns, ends)).alike]


def nominations(table: Table, header: Sequence[str]) -> list[int]:
    """The column that names each vertex once, and then pick1, pick2 and so on; if there are any."""
    series = names.series(header)[:MOST_COLUMNS]
    others = [at for at in range(min(len(header), MOST_COLUMNS)) if at not in series]
    if len(series) < 2 or not others:
        return []
    top = profile(table[:_SAMPLE], others)
    for head in (at for at in others if len(top[at]) == len(top[at].keys)):
        columns = profile(table, [head, *series])
        heads = columns.pop(head)
        picks = _distinct(np.concatenate([own.values for own in columns.values()]))
        common = len(np.intersect1d(heads.values, picks, assume_unique=True))
        if len(heads) == len(heads.keys) and common >= max(0.7 * len(picks), len(heads) / 2):
            return [head, *series]
    return []


def _distinct(values: NDArray[Any]) -> NDArray[Any]:
    """np.unique hashes, which is several times slower."""
    values = np.sort(values)
    return values[np.diff(values, prepend=values[:1] - 1) != 0] if len(values) else values
