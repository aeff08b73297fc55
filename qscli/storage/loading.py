"""Reads an output together with its unfinished work, without taking its lock."""

import time
from dataclasses import replace
from pathlib import Path

from qscli.errors import InputError
from qscli.storage.parts import Header, Parts
from qscli.storage.result_file import read_results
from qscli.types.results import Results


def load(path: Path) -> Results:
    # A running process deletes pieces as it supersedes them, so a failure may be passing.
    for _ in range(3):
        try:
            return _load(path)
        except InputError:
            if not Parts(path).folder.is_dir() and not path.is_file():
                raise
            time.sleep(0.05)
    return _load(path)


def _load(path: Path) -> Results:
    parts = Parts(path)
    try:
        header = parts.header()
        # Until its replacement is complete, the old result is the result.
        if header is None or ((header.replaces or header.ended) and path.exists()):
            return replace(read_results(path), being_replaced=bool(header and header.replaces))
        return with_parts(read_results(path) if path.exists() else None, parts, header)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def is_unfinished(path: Path) -> bool:
    """Whether a command that writes `path` has begun and not ended."""
    try:
        header = Parts(path).header()
    except InputError:
        return True
    return header is not None and not (header.ended and path.exists())


def with_parts(base: Results | None, parts: Parts, header: Header) -> Results:
    networks = {n.key: n for n in [*parts.networks(), *(base.networks if base else [])]}
    points = {p.key: p for p in [*(base.points if base else []), *parts.points(networks)]}
    return Results(
        header.command,
        header.config,
        sorted(points.values(), key=lambda point: point.key.order),
        sorted(networks.values(), key=lambda network: network.key.order),
        path=parts.output,
        finished=False,
        checkpoints=[checkpoint.progress for checkpoint in parts.checkpoints(networks)],
        damaged=tuple(sorted(parts.unusable)),
    )
