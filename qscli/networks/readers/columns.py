"""Choose the part of each column in a table of edges.

Two columns are *alike* if they share words, or 15% of their numbers, and are equal in at most a
fifth of the rows. Their *flaws* are loops and repeated pairs, which an end makes by chance beside
any other column. The rules apply in this order:

1. `source` and `target`, `from` and `to`, or such a pair of names is taken.
2. A column is no end if it holds fractions, dates or clock times; if it is constant, except as the
   centre of a star; or if it is named like a weight, a time or a row number.
3. Names that differ as two ends do (`user1_id`, `user2_id`) are taken. A later such pair is a rival
   if it has more vertices or fewer flaws, and so are two alike columns before it.
4. Otherwise the first two columns left are a reading, and any other two that are alike are rivals,
   unless they are outdone (`Pair.outdoes`).
5. With no header, `layer u v` is a multiplex if the first column has few values, which are words or
   count from 0 or 1, and is unlike steps of time or the file's name speaks of layers.
6. If the second and third columns are the only rival, and far more like ends, it is `time u v`.
7. If a rival is left, or one column of the reading follows from the other, the user is asked. So
   it is for two named columns that look like a vertex and one of its properties.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qscli.errors import Doubt, InputError
from qscli.networks.readers import evidence, names
from qscli.networks.readers.evidence import FEW, Column, Pair
from qscli.networks.readers.messages import shown
from qscli.networks.readers.names import Ends
from qscli.networks.readers.preamble import Body

_MOST_OFFERS = 6
_LAYERED_NAMES = ("multiplex", "layer", ".edges")


@dataclass(frozen=True)
class Columns:
    ends: Ends
    weight: int | None = None
    layers: tuple[int, ...] = ()  # one column, or one for each end
    asked: bool = False  # by --columns
    weighted: bool = False  # the weights are to be kept
    passed_over: int | None = None  # numbers that were not taken for the weights
    time: tuple[int, ...] = ()  # of a contact list: one column, or that of the date and of the hour

    @property
    def option(self) -> str:
        chosen = self.ends if self.weight is None else (*self.ends, self.weight)
        return "--columns " + ",".join(str(at + 1) for at in chosen)


def given(body: Body, wanted: Sequence[str]) -> Columns:
    """By names, or numbers from 1."""
    found = [place(body, word) for word in wanted]
    if len(set(found)) < len(found):
        raise InputError("--columns names one column twice; give different ones")
    layers = [at for at in names.columns_named(body.header, names.LAYER) if at not in found]
    return Columns((found[0], found[1]), (*found, None)[2], tuple(layers[:2]), asked=True)


def place(body: Body, word: str, option: str = "--columns") -> int:
    width = max(int(body.table.widths.max()), len(body.header))
    if word.isascii() and word.isdigit() and 0 < int(word[:18]) <= width:
        return int(word) - 1
    found = [at for at, name in enumerate(body.header) if name == word]
    (simple,) = names.plain([word])
    found = found or [at for at, name in enumerate(names.plain(body.header)) if name == simple]
    if len(found) == 1:
        return found[0]
    problem = f"it has {'several columns' if found else 'no column'} {shown(word)}"
    raise Doubt(f"{problem}; give {option} a name or number from below", {}, body.preview())


def assumed(body: Body) -> Columns:
    """For a format that says what the table is: by the header, or else by position."""
    return _with_header(body, next(iter(_named(body)), None) or _first_two(body))


def chosen(body: Body, name: str, weighted: bool = False) -> Columns:
    """The one plausible reading. The file's name only breaks a tie."""
    with_ties = (lambda _, columns: columns) if weighted else _with_ties
    table, named = body.table, _named(body)
    if named and named[0] == names.named_ends(body.header):
        return with_ties(body, _with_header(body, named[0]))
    _refuse_nominations(body)
    first = named[0] if named else _first_two(body)
    if body.header and not named:
        _refuse_attributes(body, first)
    if table.widths.max() < 3:
        return _with_header(body, first)
    possible = _possible(body, named)
    if possible == sorted(first):
        return with_ties(body, _with_header(body, first))
    columns = evidence.profile(body.sure, sorted({*possible, *first}))
    if not body.header and (layered := _layer_of_each_end(body, columns)):
        return layered
    usable = {at: columns[at] for at in possible}
    readings = _by_names(usable, named) or _by_values(usable, Pair(columns, first))
    best, *rivals = readings
    if not body.header and possible[:3] == [0, 1, 2] and _may_be_layers(body, columns, readings):
        if any(hint in name for hint in _LAYERED_NAMES) or _plainly_layers(body, columns, readings):
            return Columns((1, 2), 3, (0,))
        offers = _offers(body, [Pair(columns, (1, 2)), *readings])
        layers = {"--format multiplex": "rows of `layer u v`"}
        raise Doubt("the first column may hold times or layers", offers | layers, body.preview())
    if len(rivals) == 1 and _follows_times(best, rivals[0], possible):
        best, rivals = rivals[0], []
    unlike = best.ends not in (first, *named) and not best.alike
    if rivals or unlike or (best.is_lookup and len(usable) > 2 and best.rows >= FEW):
        others = [Pair(columns, ends) for ends in zip(possible, possible[1:], strict=False)]
        offers = _offers(body, readings if rivals else [*readings, Pair(columns, first), *others])
        raise Doubt("its columns can be read in several ways", offers, body.preview())
    return with_ties(body, _with_header(body, best.ends))


def plausible(body: Body) -> dict[str, str]:
    """The readings as a table of edges, for a doubt about the layout."""
    possible = _possible(body, [])
    return _offers(body, evidence.alike_pairs(evidence.profile(body.sure, possible or [0])))


def _named(body: Body) -> list[Ends]:
    series = names.series(body.header)
    return [
        ends
        for ends in names.paired(body.header)
        if ends == names.named_ends(body.header)
        or not (names.is_measure(body.header[ends[0]]) or len(series) > 2 and ends[0] in series)
        if not any(evidence.holds_measures(body.table, at) for at in ends)
        or body.table.widths.max() < 3
    ]


def _free(body: Body) -> list[int]:
    """The columns that the header does not mark as something else."""
    width = min(max(body.table.width, len(body.header), 2), evidence.MOST_COLUMNS)
    numbering = names.columns_named(body.header, names.NUMBERING) + [0] * (body.header[:1] == [""])
    measures = [at for at, name in enumerate(body.header[:width]) if names.is_measure(name)]
    return [at for at in range(width) if at not in numbering + measures]


def _first_two(body: Body) -> Ends:
    free, words = _free(body), names.plain(body.header)
    ends = (free[0], free[1]) if len(free) > 1 else (0, 1)
    lone = bool({"source", "target"} & set(words)) and ends[1] > ends[0] + 1
    if len(free) < 2 and any(map(names.is_measure, body.header[:2])):
        lone = "weight" in words[:2] or not Pair(evidence.profile(body.table, ends), ends).alike
    if lone or names.VERTEX_TABLE.fullmatch(" ".join(words[:2])):
        raise Doubt(
            f"line {body.header_line}: it heads no two columns of vertices, so a source or a "
            "target is missing; give the table of edges, or name the two with --columns",
            {},
            body.preview(),
        )
    return ends


def _possible(body: Body, named: list[Ends]) -> list[int]:
    free = _free(body)
    free = free if len(free) > 1 else _free(Body(body.table))
    found = {at for at in free if not evidence.holds_measures(body.table, at)}
    if len(free) > 1 and not found & set(free[:2]):  # labels may look like fractions
        first = Pair(evidence.profile(body.table, free[:2]), (free[0], free[1]))
        found |= set(first.ends) if first.alike else set()
    return sorted(found.union(*named))


def _by_names(columns: dict[int, Column], named: list[Ends]) -> list[Pair]:
    """A later pair of names matters only if it is finer or has fewer flaws; a pair without such
    names only if it comes before them."""
    pairs = [pair for ends in named if (pair := Pair(columns, ends)).more > 1]
    if not pairs:
        return []
    best = pairs[0]
    before = evidence.alike_pairs({at: own for at, own in columns.items() if at < min(best.ends)})
    later = [own for own in pairs if own.vertices > best.vertices or own.flaws < best.flaws]
    return [best, *(own for own in before + later if "loops" not in own.flaws - best.flaws)]


def _by_values(columns: dict[int, Column], first: Pair) -> list[Pair]:
    """The first two columns that vary, and any other two that are alike and not outdone."""
    varying = {at: own for at, own in columns.items() if len(own) > 1}
    pairs = evidence.alike_pairs(varying)
    if first.is_star:
        pairs = [pair for pair in pairs if pair.share >= 0.5 or pair.one.words]
    elif len(varying) > 1:
        first = Pair(columns, tuple(varying)[:2])  # type: ignore[arg-type]
    pairs = [first, *(pair for pair in pairs if pair.ends != first.ends)]
    return [
        pair
        for pair in pairs
        if pair is first or not any(other.outdoes(pair) for other in pairs if other is not pair)
    ]


def _follows_times(first: Pair, rival: Pair, possible: list[int]) -> bool:
    """Whether the table goes `time u v` or `index u v`."""
    adjacent = rival.ends[0] == first.ends[1] and rival.ends[1] in possible[2:3]
    dense = rival.rows >= 3 * rival.vertices
    return adjacent and dense and not rival.loops and first.share <= 0.4 * rival.share


def _may_be_layers(body: Body, columns: dict[int, Column], readings: list[Pair]) -> bool:
    if body.table.width > 4 or len(columns[0]) < 2:
        return False
    layers, first, pair = columns[0], Pair(columns, (0, 1)), Pair(columns, (1, 2))
    # Where edges run from many vertices to a few hubs, the two ends overlap little.
    hubs = pair.share and pair.fewer >= 5 * len(layers) and "repeats" in first.flaws
    few = 2 * len(layers) <= pair.vertices or (layers.words and "repeats" in first.flaws)
    marks = not first.share if layers.words else layers.counts_up
    return bool(marks and few and (hubs or pair.ends in [own.ends for own in readings]))


def _plainly_layers(body: Body, columns: dict[int, Column], readings: list[Pair]) -> bool:
    """Steps of time are many, or repeat their pairs, or come with a distance that varies."""
    first, pair = Pair(columns, (0, 1)), Pair(columns, (1, 2))
    fourth = evidence.profile(body.table, [3])[3].values.tolist()
    if {own.ends for own in readings} - {(0, 1), (1, 2)} or len(fourth) > 1 or fourth == [0]:
        return False
    shown_by_rows = pair.rows >= 20 and first.flaws or fourth and first.loops
    unlike_steps = fourth or (len(columns[0]) <= FEW and 2 * pair.count > pair.rows)
    return bool(columns[0].words or (shown_by_rows and unlike_steps))


def _layer_of_each_end(body: Body, columns: dict[int, Column]) -> Columns | None:
    """Rows of `u layer v layer [weight]`."""
    if body.table.width > 5 or not {0, 1, 2, 3} <= set(columns):
        return None
    ends, layers = Pair(columns, (0, 2)), Pair(columns, (1, 3))
    alike = ends.share >= evidence.SHARED and layers.share > 0.5 and layers.loops > 0.2
    return Columns((0, 2), 4, (1, 3)) if alike and layers.vertices < ends.vertices else None


def _refuse_nominations(body: Body) -> None:
    if found := evidence.nominations(body.table, body.header):
        readings = {"--format adjlist": "a vertex and its neighbours in each row"}
        offers = _offers(body, [Pair(evidence.profile(body.table, found), (found[1], found[2]))])
        raise Doubt("each row stands for another vertex", readings | offers, body.preview())


def _refuse_attributes(body: Body, ends: Ends) -> None:
    """Stop at a vertex on each row, beside a property that is no vertex or has few values."""
    if len(_free(body)) > 2 and body.table.width > 2:
        return  # other columns may be the ends
    pair = Pair(evidence.profile(body.table, ends), ends)
    few = 5 * len(pair.other) <= pair.rows and len(pair.other) <= FEW
    if len(pair.one) == pair.rows > 3 and len(pair.other) > 1 and (few or not pair.share):
        problem = (
            f"each row stands for another vertex, and {body.described(ends[1])} may be a property "
            "of it; give the table of edges"
        )
        raise Doubt(problem, _offers(body, [pair]), body.preview())


def _with_header(body: Body, ends: Ends) -> Columns:
    weights, layers = (
        [at for at in names.columns_named(body.header, kind) if at not in ends]
        for kind in (names.WEIGHT, names.LAYER)
    )
    return Columns(ends, next(iter(weights), None), tuple(layers[:2]))


def _with_ties(body: Body, columns: Columns) -> Columns:
    """Stop where the zeros of a column without a telling name may say that there is no edge."""
    if columns.weight is None and (ties := possible_ties(body, columns.ends)) is not None:
        tied = replace(columns, weight=ties)
        offers = {tied.option: "leaving out the rows where it is 0", columns.option: "all rows"}
        problem = f"the zeros in {body.described(ties)} may mean that there is no edge"
        raise Doubt(problem, offers, body.preview())
    return columns


def possible_ties(body: Body, ends: Ends) -> int | None:
    """A weight with zeros, a lone column of 0 and 1, or any zeros in a table of all pairs."""
    table = body.table
    others = [at for at in _free(body) if at not in ends]
    for at in [*names.columns_named(body.header, names.WEIGHT), *others]:
        if at in ends or at >= table.widths.max():
            continue
        values = table.weights(table.column(at))
        if (zero := values == 0).all() or not zero.any():
            continue
        complete = Pair(evidence.profile(table, ends), ends).is_complete
        binary = np.nanmax(values) == 1 and np.nanmin(values) == 0 and len(others) == 1
        weight = not body.header and ends == (0, 1) and at == 2 and (np.diff(values) < 0).any()
        if at not in others or complete or binary or weight:
            return at
    return None


def _offers(body: Body, pairs: list[Pair]) -> dict[str, str]:
    pairs = [pair for pair in pairs if not pair.is_lookup] or pairs
    pairs.sort(key=lambda pair: (not pair.alike, pair.loops > 0.001, -round(pair.share, 1)))
    return {
        Columns(pair.ends).option: f"edges from {body.described(*pair.ends)}, "
        f"among {pair.vertices:,} vertices"
        for pair in pairs[:_MOST_OFFERS]
    }
