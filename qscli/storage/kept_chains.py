"""The last states of a finished point's chains, from which a finer precision goes on."""

import io
import zipfile

import numpy as np

from qscli.errors import Damaged
from qscli.types.arrays import Arrays, Below, Folders

_SMALL = 1 << 16  # bytes of an array that goes into one bundle: a dataset costs 0.3 ms and 3 kB
_ALWAYS_KEPT = 1 << 22  # bytes
_EVENTS_PER_BYTE = 10  # below which writing would cost over 5% of simulating again


def packed(state: Arrays, events: int) -> Arrays | None:
    """None where starting anew is cheap beside keeping it."""
    small, size = {}, 0
    for name, array in state.items():
        if (size := size + array.nbytes) > max(_ALWAYS_KEPT, events / _EVENTS_PER_BYTE):
            return None
        if array.nbytes < _SMALL:
            small[name] = array
    np.savez(bundle := io.BytesIO(), **small)  # type: ignore[arg-type]
    large = Folders({"": state}).replacing(dict.fromkeys(small))
    return Folders({"": {"small": np.frombuffer(bundle.getbuffer(), np.uint8)}, "large": large})


def unpacked(kept: Arrays) -> Arrays:
    try:
        with np.load(io.BytesIO(kept["small"].tobytes()), allow_pickle=False) as bundle:
            return Folders({"": Below(kept, "large")}).replacing(dict(bundle))
    except (KeyError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise Damaged(f"the stored chains are damaged ({error})") from None
