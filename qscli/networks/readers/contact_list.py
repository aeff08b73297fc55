"""Choose the columns of a contact list: the time, and the two ends.

The time is the column that the header names so, or the one that holds dates. Otherwise it is the
one column of numbers that is unlike two others, which are alike and never equal. Where that leaves
several columns or none, the user is asked.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from qscli.errors import Doubt, InputError
from qscli.networks.readers import columns as roles
from qscli.networks.readers import evidence, lists, names, weight_column
from qscli.networks.readers.columns import Columns
from qscli.networks.readers.evidence import Pair
from qscli.networks.readers.messages import NoEdges
from qscli.networks.readers.preamble import Body, below_header, find_body
from qscli.networks.readers.table import Table
from qscli.networks.readers.times import DATE, HOUR
from qscli.types.network import RawNetwork

LAYOUTS = (
    "",
    "csv",
    "tsv",
    "xlsx",
    "json",
    "npz",
    "konect",
    "temporal",
    "edgelist",
    "edgelist-header",
    "edgelist-noheader",
)
_TIME = re.compile(
    r"(unix|contact|start)?(t|ts|time|timestamp|date|datetime|epoch)(s|sec|seconds|utc)?"
)
_FIRST_COLUMNS = 6  # among which the time is sought
_SAMPLE = 10**5  # rows


def contact_list(
    found: RawNetwork | Table, layout: str, columns: Sequence[str], time: str | None, weighted: bool
) -> RawNetwork:
    if not isinstance(found, Table) or layout not in LAYOUTS:
        raise InputError("--temporal needs a table with a time and two vertices in each row")
    if not len(found):
        raise NoEdges
    if layout.startswith("edgelist-"):
        body = below_header(found, 0) if layout == "edgelist-header" else Body(found)
    else:
        body = find_body(found, [*columns, *filter(None, [time])])
    if max(body.table.width, len(body.header)) < 3:
        raise Doubt("--temporal needs three columns: a time and two vertices", {}, body.preview())
    given = roles.given(body, columns) if columns else None
    if time:
        at = roles.place(body, time, "--time-column")
    else:
        at = 0 if layout == "temporal" else _time_column(body, given)
    when = (at, at + 1) if _holds(body, at, DATE) and _holds(body, at + 1, HOUR) else (at,)
    chosen = given or _ends(body, when)
    if {*chosen.ends, chosen.weight} & set(when):
        raise InputError("--columns and --time-column name the same column; give different ones")
    chosen = weight_column.settled(body, replace(chosen, time=when, layers=()), weighted)
    return lists.edge_list(body, chosen, strict=not columns, skip=bool(columns))


def _holds(body: Body, column: int, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(body.table.texts(body.table[:1].column(column))[0]))


def _ends(body: Body, when: tuple[int, ...]) -> Columns:
    """The two that the header pairs, or else the first two columns that can be vertices."""
    for ends in names.paired(body.header):
        if not set(ends) & set(when):
            return Columns(ends)
    others = [at for at in range(min(body.table.width, _FIRST_COLUMNS)) if at not in when]
    profiles = evidence.profile(body.table[:_SAMPLE], others)
    if len(others) == 2 or (len(others) > 2 and Pair(profiles, (others[0], others[1])).alike):
        return Columns((others[0], others[1]))
    offers = {
        Columns(ends).option: f"contacts between {body.described(*ends)}"
        for ends in zip(others, others[1:], strict=False)
    }
    raise Doubt("it is not evident which two columns hold the vertices", offers, body.preview())


def _time_column(body: Body, given: Columns | None) -> int:
    taken = (*given.ends, given.weight) if given else ()
    every = range(min(max(body.table.width, len(body.header)), evidence.MOST_COLUMNS))
    free = [at for at in every if at not in taken]
    named = [at for at in names.columns_named(body.header, _TIME) if at in free]
    dated = [at for at in free if _holds(body, at, DATE)]
    if len(dated) == 1 and set(named) <= {dated[0], dated[0] + 1}:
        return dated[0]
    sample = body.table[:_SAMPLE]
    numeric = [at for at in free[:_FIRST_COLUMNS] if sample.numeric(sample.column(at)[:9]).all()]
    likely = named or dated or (numeric if given else _unlike_the_ends(sample, free, numeric))
    if len(likely) > 1 and not (named or dated):
        likely = [at for at in likely if _passes_like_time(sample, at)] or likely
    if len(likely) == 1:
        return likely[0]
    offers = {
        f"--time-column {at + 1}": f"times in {body.described(at)}"
        for at in likely or numeric or free
    }
    raise Doubt("it is not evident which column holds the times", offers, body.preview())


def _unlike_the_ends(table: Table, free: list[int], numeric: list[int]) -> list[int]:
    """The columns of numbers beside the first pair that can be the ends, unless another pair that
    overlaps with it can be too."""
    profiles = evidence.profile(table, free[:_FIRST_COLUMNS])
    pairs = [Pair(profiles, ends) for ends in combinations(profiles, 2)]
    possible = [pair.ends for pair in pairs if pair.alike and not pair.loops]
    if not possible or any(set(possible[0]) & set(other) for other in possible[1:]):
        return numeric if len(numeric) == 1 else []
    return [at for at in numeric if at not in possible[0]]


def _passes_like_time(table: Table, column: int) -> bool:
    times = table.numbers(table.column(column))
    rising = bool((times[1:] >= times[:-1]).all() and times[-1] > times[0])
    return rising or evidence.holds_clock_times(table, column)
