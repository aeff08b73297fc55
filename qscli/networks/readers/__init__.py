"""Read a network file as it is."""

import gzip
import sys
from pathlib import Path

import numpy as np

from qscli.errors import InputError
from qscli.networks.graph import RawNetwork

FORMATS: tuple[str, ...] = ("edgelist",)


def read_network(source: str | Path, format: str | None = None) -> RawNetwork:
    """Read a file, or standard input for "-"."""
    if format not in (None, *FORMATS):
        raise InputError(f"unknown --format {format!r}: choose from {', '.join(FORMATS)}")
    try:
        data = sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"{source}: {error.strerror}; check the path") from None
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    ends: list[str] = []
    for number, line in enumerate(data.decode("utf-8-sig", "replace").splitlines(), 1):
        fields = line.replace(",", " ").split()
        if not fields or fields[0][0] in "#%":
            continue
        if len(fields) < 2:
            raise InputError(f"{source}: line {number}: an edge needs two vertices")
        ends += fields[:2]
    if all(end.isdecimal() and len(end) < 19 and str(int(end)) == end for end in ends):
        names = np.array([int(end) for end in ends], np.int64)
    else:
        names = np.array(ends, np.dtypes.StringDType())
    labels, positions = np.unique(names, return_inverse=True)
    return RawNetwork(labels, [positions.astype(np.int32).reshape(-1, 2)], reading="edge list")
