"""Refuse a network that cannot fit, before any of it is built."""

from qscli.errors import InputError
from qscli.resources import installed_memory
from qscli.types.network import MAX_ADJACENCY, MAX_SITES


def check_size(name: str, sites: float, edges: float, memory: float) -> None:
    """`memory` is the peak, in bytes, of building or loading the network called `name`."""
    need = f"{name} would need about {_in_units(memory)} of memory"
    if sites > MAX_SITES or 2 * edges > MAX_ADJACENCY:
        raise InputError(
            f"{need}, and its {sites:.3g} sites and {edges:.3g} edges pass the limits of "
            f"{MAX_SITES:,} sites and {MAX_ADJACENCY // 2:,} edges; use a smaller network"
        )
    if memory > (installed := installed_memory()):
        raise InputError(
            f"{need}, and this machine or job has {_in_units(installed)}; "
            "use a smaller network or a larger machine"
        )


def _in_units(size: float) -> str:
    for unit in ("MB", "GB", "TB"):
        if size < 999.5e6:
            return f"{size / 1e6:.3g} {unit}"
        size /= 1000
    return f"{size / 1e6:.3g} PB"
