"""The times in a column of a table: numbers as they are, and ISO dates in seconds."""

import math
import re
from datetime import datetime, timezone

import numpy as np

from qscli.networks.readers.table import Table
from qscli.types.arrays import Floats

DATE, HOUR = re.compile(r"\d{4}-\d\d-\d\d.*"), re.compile(r"\d\d?:\d\d(:\d\d.*)?")


def times_in(table: Table, columns: tuple[int, ...]) -> Floats:
    """A second column holds the hours of the dates in the first."""
    cells = np.ascontiguousarray(table.column(columns[0]))
    times = table.numbers(cells)
    if np.isnan(times[:1]).any():
        kinds, places = table.distinct(cells)
        times = np.array([_seconds(text) for text in table.texts(kinds)])[places]
    for column in columns[1:]:
        kinds, places = table.distinct(np.ascontiguousarray(table.column(column)))
        times += np.array([_seconds(f"1970-01-01 {text:0>5}") for text in table.texts(kinds)])[
            places
        ]
    problem = (
        "has no time that can be read; write all times as numbers, or like 2024-01-31T09:30:00"
    )
    table.refuse(~np.isfinite(times), problem)
    return times


def _seconds(text: str) -> float:
    """A date without a zone counts as UTC, so that no day has 23 hours."""
    try:
        moment = datetime.fromisoformat(text.strip().replace("Z", "+00:00"))
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
