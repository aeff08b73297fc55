"""Excel workbooks. openpyxl streams a sheet, where calamine would allocate its whole extent."""

import io
import re
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

from qscli.errors import InputError
from qscli.networks.readers import names
from qscli.networks.readers.messages import NoEdges, shown
from qscli.networks.readers.preamble import MAX_ROWS
from qscli.networks.readers.table import Table

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_CELLS = 10**8  # counting the empty ones before a row's last value
_EDGES = re.compile(r"(?i)edge|link|tie|arc|adjacency")


def workbook(data: bytes, columns: Sequence[str]) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _sheet_of_edges(book.worksheets, columns)
            rows = _rows(sheet, _MOST_ROWS)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage shows as almost any kind of error
        raise InputError(
            f"it is no sound .xlsx workbook ({shown(str(error))}); save the sheet as CSV"
        ) from None
    margin = min(next(at for at, cell in enumerate(row) if cell != "") for row in rows if row)
    return Table.of_rows([row[margin:] for row in rows], f"sheet {shown(sheet.title)}")


def _rows(sheet: Any, most: int) -> list[list[str]]:
    """Each row up to its last value. A cell that is merged downwards stands in all its rows."""
    from openpyxl.worksheet._reader import WorkSheetParser

    # `iter_rows` would fill each row up to its last formatted cell, and it hides the merged ones.
    book, rows, cells = sheet.parent, {}, 0
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            source,
            sheet._shared_strings,
            True,
            book.epoch,
            book._date_formats,
            book._timedelta_formats,
        )
        for number, found in islice(parser.parse(), most):
            texts = ((own["column"], own["value"]) for own in found if own["value"] is not None)
            row = {column: text for column, value in texts if (text := str(value).strip())}
            if row and 0 < number <= _MOST_ROWS:
                rows[number] = row
                _check_cells(cells := cells + max(row))
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        column, top, _, bottom = merged.bounds
        _check_cells(cells := cells + (bottom - top) * column)
        if shared := rows.get(top, {}).get(column):
            for number in filter(rows.get, range(top + 1, bottom + 1)):
                rows[number][column] = shared
    dense = (rows.pop(number, {}) for number in range(1, max(rows, default=0) + 1))
    return [[row.get(at + 1, "") for at in range(max(row, default=0))] for row in dense]


def _check_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise InputError(f"a sheet passes the limit of {_MOST_CELLS:,} cells; save it as CSV")


def _sheet_of_edges(sheets: list[Any], columns: Sequence[str]) -> Any:
    """The one with a table; or of those, the one whose header or name speaks of edges."""
    tops = {sheet: _rows(sheet, 5 * MAX_ROWS) for sheet in sheets}
    found = [own for own in sheets if any(sum(map(bool, row)) > 1 for row in tops[own])]
    if not found:
        raise NoEdges
    for fits in (
        lambda own: columns and any(set(columns) <= set(row) for row in tops[own]),
        lambda own: _EDGES.match(own.title),
        lambda own: any(names.paired(row) for row in tops[own][:MAX_ROWS]),
    ):
        found = list(filter(fits, found)) or found
    if len(found) > 1:
        titles = ", ".join(shown(own.title) for own in found[:6])
        raise InputError(f"several sheets may hold the network ({titles}); save that one as CSV")
    return found[0]
