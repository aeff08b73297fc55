"""Read a network file as it is: unpack it, decode it, find its format and parse it."""

from dataclasses import replace
from pathlib import Path

from qscli.errors import InputError
from qscli.networks.readers import formats
from qscli.networks.readers.messages import NoEdges, described, shown
from qscli.networks.readers.source import load
from qscli.networks.readers.text import decode
from qscli.types.network import RawNetwork

__all__ = ["FORMATS", "read_network"]

FORMATS: tuple[str, ...] = tuple(sorted(formats.TABLE))


def read_network(source: str | Path, format: str | None = None) -> RawNetwork:
    """Read a file, or standard input for "-". Without `format`, the content decides."""
    if format is not None and format.lower() not in FORMATS:
        raise InputError(f"unknown --format {shown(format)}; choose from {', '.join(FORMATS)}")
    name = "standard input" if str(source) == "-" else source
    try:
        return _read(source, formats.TABLE[format.lower()] if format else None)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: it does not fit in memory; use a larger machine") from None


def _read(source: str | Path, format_: formats.Format | None) -> RawNetwork:
    content = load(source)
    data, name, wrappers, encoding = content.data, content.name, content.wrappers, ""
    del content  # so that decoding frees the original bytes
    format_ = format_ or formats.by_signature(data, binary=True)
    if not (format_ and format_.binary):
        data, encoding = decode(data)
    network = format_.read(data) if format_ else formats.read_text(data, name)
    if not len(network.labels):
        raise NoEdges
    unpacked = f"unpacked from {', '.join(wrappers)}" if wrappers else ""
    return replace(network, reading=described(network.reading, encoding, unpacked))
