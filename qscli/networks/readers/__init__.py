"""Read a network file as it is: unpack it, decode it, find its format and parse it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from qscli.config.sources import describe
from qscli.errors import Doubt, InputError
from qscli.networks.readers import formats, group_lines, memory
from qscli.networks.readers.contact_list import contact_list
from qscli.networks.readers.json_forms import read_json
from qscli.networks.readers.memberships import simplex_pair
from qscli.networks.readers.messages import NoEdges, described, shown
from qscli.networks.readers.source import load
from qscli.networks.readers.table import Table
from qscli.networks.readers.text import decode
from qscli.networks.weights import check_weights
from qscli.types.network import RawNetwork, Timing

__all__ = ["FORMATS", "read_network", "read_object"]

FORMATS: tuple[str, ...] = tuple(sorted({*formats.FILES, *formats.LAYOUTS}))


def read_network(
    source: str | Path,
    format: str | None = None,
    columns: Sequence[str] = (),
    weighted: bool = False,
    groups: bool = False,
    timing: Timing | None = None,
) -> RawNetwork:
    """Read a file, or standard input for "-". Without `format`, the content decides.

    If `weighted`, every edge or group must have a weight that can be kept. If `groups`, a table has
    a group in each row, unless it or the options say otherwise. With a `timing`, it is a contact
    list.
    """
    with _errors_named("standard input" if str(source) == "-" else str(source), format):
        return _read(source, (format or "").lower(), columns, weighted, groups, timing)


def read_object(
    source: Any,
    format: str | None = None,
    columns: Sequence[str] = (),
    weighted: bool = False,
    groups: bool = False,
    timing: Timing | None = None,
) -> RawNetwork:
    """Read a network that is in memory. The arguments are those of `read_network`."""
    with _errors_named(describe(source), format):
        found, layout = memory.read(source, (format or "").lower(), columns, weighted, groups)
        if timing:
            found = contact_list(found, layout, columns, timing.column, weighted)
        elif isinstance(found, Table):
            found = formats.read_table(found, layout, columns, "", weighted)
        return _checked(found, weighted)


@contextmanager
def _errors_named(name: str, format: str | None) -> Iterator[None]:
    if format is not None and format.lower() not in FORMATS:
        raise InputError(f"unknown --format {shown(format)}; choose from {', '.join(FORMATS)}")
    try:
        yield
    except Doubt as doubt:
        raise Doubt(f"{name}: {doubt.problem}", doubt.readings, doubt.rows) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: it does not fit in memory; use a larger machine") from None


def _checked(found: RawNetwork, weighted: bool) -> RawNetwork:
    if not len(found.labels):
        raise NoEdges
    if not weighted:
        return replace(found, weights=None)
    check_weights(found)
    return found


def _read(
    source: str | Path,
    format_: str,
    columns: Sequence[str],
    weighted: bool,
    groups: bool,
    timing: Timing | None,
) -> RawNetwork:
    content = load(source)
    data, name, wrappers, encoding = content.data, content.name, content.wrappers, ""
    del content  # so that decoding frees the original bytes
    kind = format_ if format_ in formats.FILES else formats.by_signature(data, binary=True)
    if not (kind and formats.FILES[kind].binary):
        data, encoding = decode(data)
        kind = kind or formats.of_text(data, name, format_)
    layout = format_ if format_ in formats.LAYOUTS else kind
    unsettled = format_ in ("", "csv", "tsv", "xlsx") and not columns
    if unsettled and not kind and group_lines.declares_groups(data):
        layout = "groups"
    guessed = groups and unsettled and layout != "groups" and kind in ("", "json", "xlsx")
    if guessed or layout == "groups":
        found = formats.read_group_file(data, kind, sure=not guessed)
    elif kind == "json":
        found = read_json(data, columns, sure=format_ in ("json", "adjlist", "matrix"))
    else:
        found = formats.read_file(data, kind, columns)
    if timing:
        found = contact_list(found, layout, columns, timing.column, weighted)
    elif isinstance(found, Table):
        if not (format_ or columns or kind) and (pair := simplex_pair(Path(source), found)):
            found = pair
        elif guessed and len(found):
            found = group_lines.guess(found, name, weighted)
        else:
            found = formats.read_table(found, layout, columns, name, weighted)
    elif columns or layout not in (kind, "matrix", "adjlist", found.memberships and "groups"):
        option = "--columns" if columns else f"--format {layout}"
        raise InputError(f"{option} is for tables, and this is {found.reading}; leave it out")
    found = _checked(found, weighted)
    unpacked = f"unpacked from {', '.join(wrappers)}" if wrappers else ""
    return replace(found, reading=described(found.reading, encoding, unpacked))
