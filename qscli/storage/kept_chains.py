"""The last states of a finished point's chains, from which a finer precision goes on."""

from qscli.storage.packing import packed
from qscli.types.arrays import Arrays
from qscli.types.point_spec import MOVES_PER_EVENT, REPLICAS
from qscli.types.results import Point

_LEAST_EVENTS = 5 * 10**8  # about ten seconds; less is not worth many times the room of a result
_EVENTS_PER_BYTE = 10  # below which writing would cost over 5% of simulating again


def kept(state: Arrays, point: Point) -> Arrays | None:
    """None where starting anew is cheap beside keeping it."""
    events = point["events"] / (MOVES_PER_EVENT if point["engine"] == REPLICAS else 1)
    arrays, room = {}, events / _EVENTS_PER_BYTE
    for name, array in packed(state) if events >= _LEAST_EVENTS else ():
        arrays[name], room = array, room - array.nbytes
        if room < 0:
            return None
    return arrays or None
