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

# Edge lists shrink about fivefold when compressed, so only a bomb passes both of these.
MAX_EXPANSION = 200
FREE_EXPANSION = 128 * 2**20

BYTES_PER_VERTEX = 48  # labels, degrees and orderings, while the network is built


@cache
def _memory() -> int:
    return installed_memory()


def max_bytes() -> int:
    """Parsing takes about four times the size of the text."""
    return min(MAX_BYTES, _memory() // 4)


def allowed_bytes(packed: int) -> int:
    return max(FREE_EXPANSION, MAX_EXPANSION * packed)


def check_vertices(count: int) -> None:
    """Refuse a declared size before anything is allocated for it."""
    need = count * BYTES_PER_VERTEX
    if count > MAX_SITES or need > _memory():
        raise InputError(
            f"it declares {count:,} vertices, which need about {need / 2**30:,.0f} GiB; the limit "
            f"is {MAX_SITES:,} vertices and this machine's memory. Check the declared size"
        )
