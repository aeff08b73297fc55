"""One process per output. The system drops the lock when its holder dies, however it dies."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

import psutil

from qscli.errors import InputError

# By the type of file system: mount options that keep flock to one node, or that take it beyond.
_LOCAL_WITH = {
    "nfs": {"nolock", "local_lock=all", "local_lock=flock"},
    "lustre": {"localflock"},
    "cifs": {"nobrl"},
}
_ALWAYS_LOCAL = ("gpfs", "beegfs", "fuse.sshfs")


class Lock:
    """Makes `folder` and locks it; OSError if it cannot be written."""

    def __init__(self, folder: Path, output: Path) -> None:
        self._path = folder / "lock"
        self.weakness = ""  # why it may not keep another process out
        while not self._acquire(output):
            pass
        if not self.weakness and _is_local(folder):
            self.weakness = "locks on this file system may hold only within one node"

    def _acquire(self, output: Path) -> bool:
        """False if the last holder removed the file or its folder meanwhile."""
        self._path.parent.mkdir(exist_ok=True)
        try:
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        except FileNotFoundError:
            return False
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(self._descriptor)
                raise InputError(
                    f"{output} is in use by another qsim process; "
                    "wait for it to end, or choose another --output"
                ) from None
            self.weakness = "this file system has no locks"
        if not (held := self.is_held()):
            os.close(self._descriptor)
        return held

    def is_held(self) -> bool:
        """False once the folder has been deleted. One of the same name is another process's."""
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except OSError as error:
            return error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE)

    def release(self) -> None:
        """Also removes the folder, if nothing else is in it."""
        with suppress(OSError):
            if self.is_held():
                self._path.unlink()
        os.close(self._descriptor)
        with suppress(OSError):
            self._path.parent.rmdir()


def _is_local(folder: Path) -> bool:
    """Whether a shared file system keeps its locks from the other nodes."""
    real = folder.resolve()
    try:
        mounts = [
            own for own in psutil.disk_partitions(True) if real.is_relative_to(own.mountpoint)
        ]
    except (OSError, ValueError):
        return False
    for mount in sorted(mounts, key=lambda own: len(own.mountpoint))[-1:]:
        options = _LOCAL_WITH.get(mount.fstype.rstrip("34"), set())
        return mount.fstype in _ALWAYS_LOCAL or bool(options & set(mount.opts.split(",")))
    return False
