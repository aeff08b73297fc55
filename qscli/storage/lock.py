"""One process per output. The system drops the lock when its holder dies, however it dies."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from qscli.errors import InputError


class Lock:
    """Makes `folder` and locks it; OSError if it cannot be written."""

    def __init__(self, folder: Path, output: Path) -> None:
        self._path = folder / "lock"
        self.effective = True
        while not self._acquire(output):
            pass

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
            self.effective = False  # a file system mounted without locks
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return True
        os.close(self._descriptor)
        return False

    def release(self) -> None:
        """Also removes the folder, if nothing else is in it."""
        with suppress(OSError):
            self._path.unlink()
        os.close(self._descriptor)
        with suppress(OSError):
            self._path.parent.rmdir()
