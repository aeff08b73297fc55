"""The program that `matlab.py` runs: a .mat file comes in, and its network's matrix goes out.

Its arguments are the file's unpacked size and the folders to import from. It imports nothing of
qsim, so it starts quickly and needs no way to find the package.
"""

import io
import sys
from collections.abc import Iterator
from typing import Any

REFUSED = 2
_USUAL_NAMES = ("a", "adj", "adjacency", "network", "problem.a")


def _matrices(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _matrices(value, f"{prefix}{name}.")
        elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "biuf" and min(value.shape) > 1:
            yield prefix + name, value


def _convert(size: int) -> int:
    """Write a line with the variable's name, and then the matrix in NumPy's format."""
    import resource

    import numpy as np
    import psutil
    import scipy.io
    import scipy.sparse

    if sys.platform == "linux":  # a damaged size must not take the machine's memory
        most = psutil.Process().memory_info().vms + 32 * size + 2**28
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    found = dict(
        _matrices(scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True))
    )
    names = [name for name, own in found.items() if own.shape[0] == own.shape[1]] or list(found)
    names = [name for name in names if name.lower() in _USUAL_NAMES] or names
    if len(names) != 1:
        listed = ", ".join(repr(name[:60]) for name in names[:6])
        held = f"several matrices ({listed})" if names else "no matrix"
        sys.stdout.buffer.write(f"it holds {held}; save the network's alone".encode())
        return REFUSED
    matrix, stream = found[names[0]], io.BytesIO()
    if scipy.sparse.issparse(matrix):
        scipy.sparse.save_npz(stream, matrix, compressed=False)
    else:
        np.save(stream, matrix)
    sys.stdout.buffer.write(f"{names[0][:60]!r}\n".encode() + stream.getvalue())
    return 0


if __name__ == "__main__":
    sys.path[:0] = sys.argv[2:]
    sys.exit(_convert(int(sys.argv[1])))
