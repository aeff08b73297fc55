"""What a reader refuses to take on. docs/formats.md states the same figures."""

from functools import cache

from qscli.errors import InputError
from qscli.resources import installed_memory
from qscli.types.network import MAX_SITES

MAX_BYTES = 16 * 2**30
MAX_LINE = 64 * 2**20
MAX_NESTING = 100  # of XML elements and GML lists
MAX_WRAPPERS = 4  # a .tar.gz has two
MAX_LAYERS = 10_000
MAX_FACES = 10**6  # that a simplicial complex implies and does not list

# Edge lists shrink about fivefold when compressed, so only a bomb passes both of these.
MAX_EXPANSION = 200
FREE_EXPANSION = 128 * 2**20

# A file that declares more vertices than both of these allow says nothing about nearly all of them.
MAX_VERTICES_PER_BYTE = 100
FREE_VERTICES = 5 * 10**6

BYTES_PER_VERTEX = 48  # labels, degrees and orderings, while the network is built


@cache
def _memory() -> int:
    return installed_memory()


def max_bytes() -> int:
    """Parsing takes about four times the size of the text."""
    return min(MAX_BYTES, _memory() // 4)


def allowed_bytes(packed: int) -> int:
    return max(FREE_EXPANSION, MAX_EXPANSION * packed)


def check_vertices(count: int, data: bytes) -> None:
    """Refuse the size that `data` declares, before anything is allocated for it."""
    need = count * BYTES_PER_VERTEX
    if count > MAX_SITES or need > _memory():
        raise InputError(
            f"it declares {count:,} vertices, which need about {need / 2**30:,.0f} GiB; the limit "
            f"is {MAX_SITES:,} vertices and this machine's memory. Check the declared size"
        )
    if count > max(FREE_VERTICES, MAX_VERTICES_PER_BYTE * len(data)):
        raise InputError(
            f"it declares {count:,} vertices, past the limits of {FREE_VERTICES:,} and of "
            f"{MAX_VERTICES_PER_BYTE} for each of its bytes; check the declared size, or export "
            "the edges as an edge list"
        )
