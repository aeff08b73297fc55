"""Write files so that a reader, or a crash, meets the old content or the new, never a part."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qscli.errors import InputError, QsimError


def check_writable(path: str | Path) -> None:
    """Raise InputError unless `replacing(path)` can be expected to succeed."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file; name another")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist; create it first")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; name another file")
        probe = _temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {_reason(error)}; name another file") from error


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Give a temporary path that becomes `path` if the block succeeds, and is removed if not.

    A symbolic link is written through. An OSError, as from a full disk, becomes a QsimError.
    """
    target = Path(os.path.realpath(path))
    temporary = _temporary_beside(target)
    try:
        yield temporary
        put_in_place(temporary, target)
    except OSError as error:
        raise QsimError(f"cannot write {path}: {_reason(error)}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def put_in_place(temporary: Path, target: Path) -> None:
    """The content and then the new name reach the disk before this returns."""
    _sync(temporary)
    with suppress(OSError):
        shutil.copymode(target, temporary)
    temporary.replace(target)
    with suppress(OSError):  # some network file systems cannot sync a folder
        _sync(target.parent)


def _temporary_beside(target: Path) -> Path:
    # Shortened, so that the longest legal name still has a legal temporary.
    return target.with_name(f".{target.name[:48]}.{secrets.token_hex(4)}.tmp")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _reason(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else str(error)
