"""Choose the column of weights for --weighted.

It is the third of --columns, or the format's own. Else, under a header, it is `weight`, then a name
like `count`, then numbers that are not named like a time, a class or an id; and without a header,
numbers after the two ends. Where a step finds several, or only unlikely ones, or numbers that look
like times, the user is asked. Where there is no such column, or --columns has named only the ends
beside unlikely ones, the rows are counted.
"""

import re
from dataclasses import replace

import numpy as np

from qscli.errors import Doubt
from qscli.networks.readers import names
from qscli.networks.readers.columns import Columns
from qscli.networks.readers.evidence import MOST_COLUMNS, may_be_times
from qscli.networks.readers.preamble import Body

_SAMPLE = 1000  # rows
_MOST_OFFERS = 6


def settled(body: Body, columns: Columns, weighted: bool) -> Columns:
    if not weighted:
        return columns
    columns = replace(columns, weighted=True)
    stated = columns.weight is not None and (columns.asked or not body.header)
    if stated and (columns.weight or 0) < body.table.widths.max():
        return columns
    width = min(max(int(body.table.widths.max()), len(body.header)), MOST_COLUMNS)
    others = [
        at for at in range(width) if at not in (*columns.ends, *columns.layers, *columns.time)
    ]
    numeric = [at for at in others if _holds_numbers(body, at)]
    times = [at for at in numeric if may_be_times(body.table, at, columns.ends, bool(body.header))]
    words = dict(enumerate(names.plain(body.header)))
    if body.header:
        named = [at for at in others if words.get(at) == "weight"]
        named = named or [at for at in others if names.WEIGHT.fullmatch(words.get(at, ""))]
        possible = [at for at in numeric if at >= len(words) or names.may_weigh(body.header[at])]
        # A time or a row number, by both its name and its values, leaves nothing to ask.
        numeric = [at for at in numeric if at in possible or at not in times and words[at]]
    else:
        named, possible = [], [at for at in numeric if at > max(columns.ends)]
        numeric = [at for at in numeric if at in possible or at not in times]
    # Beside times, another column of numbers is no likelier to be the weight than it was.
    likely = named or ([] if set(possible) <= set(times) else possible)
    if len(likely) == 1:
        return replace(columns, weight=likely[0])
    counted = replace(columns, weight=None)
    if not likely and (columns.asked or not numeric):
        return replace(counted, passed_over=next(iter(possible or numeric), None))
    offers = {} if likely else {counted.option: "counting the rows of each edge"}
    offers |= {
        replace(columns, weight=at).option: f"weights from {body.described(at)}"
        for at in (likely or numeric)[:_MOST_OFFERS]
    }
    problem = "several columns could be" if likely else "no column is plainly"
    hint = (
        f", since {body.described(possible[0])} may hold times" if possible and not likely else ""
    )
    raise Doubt(f"{problem} the weight that --weighted needs{hint}", offers, body.preview())


def _holds_numbers(body: Body, column: int) -> bool:
    """Or attributes, among which a weight may be."""
    sample = body.table[:_SAMPLE]
    cells = sample.column(column)
    if not np.isnan(sample.weights(cells)).all():
        return True
    return any(re.match(r"\{[^}]|[-+]?\d[\d.,]*$", text) for text in sample.texts(cells))
