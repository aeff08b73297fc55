"""Compressed sparse rows: building, traversing and validating them."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset
from loops cimport prefetch, stay_interruptible

import numpy as np

cdef enum:
    AHEAD = 16  # steps between a prefetch and its use
    SHORT_ROW = 48  # up to here a quadratic sort beats the radix sort
    ENTRY_PERIOD = 1 << 20
    ROW_PERIOD = 1 << 12


cdef inline void sort_short(int32_t *row, int length) noexcept nogil:
    """Insertion by minima and maxima, since random rows defeat the branch predictor."""
    cdef int i, j
    cdef int32_t new
    for i in range(1, length):
        new = row[i]
        row[i] = max(row[i - 1], new)
        for j in range(i - 1, 0, -1):
            row[j] = max(row[j - 1], min(row[j], new))
        row[0] = min(row[0], new)


cdef void sort_long(int32_t *row, int64_t length, int32_t *spare) noexcept nogil:
    cdef uint32_t start[256]
    cdef uint32_t total, count
    cdef int32_t *source = row
    cdef int32_t used_bits = 0
    cdef int shift = 0
    cdef int64_t i
    for i in range(length):
        used_bits |= row[i]
    while shift < 32 and used_bits >> shift:
        memset(start, 0, sizeof(start))
        for i in range(length):
            start[(source[i] >> shift) & 255] += 1
        total = 0
        for i in range(256):
            count = start[i]
            start[i] = total
            total += count
        for i in range(length):
            count = (source[i] >> shift) & 255
            spare[start[count]] = source[i]
            start[count] += 1
        source, spare = spare, source
        shift += 8
    if source != row:
        memcpy(row, source, length * sizeof(int32_t))


cdef int sort_rows(const uint32_t[::1] indptr, int32_t[::1] indices) except -1:
    cdef int32_t[::1] spare = np.empty(np.diff(indptr).max(initial=1), np.int32)
    cdef int64_t row, length
    with nogil:
        for row in range(indptr.shape[0] - 1):
            stay_interruptible(row, ROW_PERIOD)
            length = indptr[row + 1] - indptr[row]
            if length > SHORT_ROW:
                sort_long(&indices[indptr[row]], length, &spare[0])
            elif length > 1:
                sort_short(&indices[indptr[row]], length)
    return 0


def fill_rows(const int32_t[::1] ends, const uint32_t[::1] indptr, bint directions=False):
    """The ascending rows of the edges (ends[0], ends[1]), (ends[2], ends[3]), ...

    With `directions`, an entry is twice the neighbour, plus 1 if the edge came from there.
    """
    result = np.empty(ends.shape[0], np.int32)
    cdef int32_t[::1] indices = result
    cdef uint32_t[::1] cursor = np.array(indptr)
    cdef int64_t i, count = ends.shape[0]
    cdef int32_t tag = directions
    with nogil:
        for i in range(count):
            stay_interruptible(i, ENTRY_PERIOD)
            if i + 4 * AHEAD < count:
                prefetch(&cursor[ends[i + 4 * AHEAD]])
                prefetch(&indices[cursor[ends[i + 2 * AHEAD]]])
            indices[cursor[ends[i]]] = (ends[i ^ 1] << tag) | (i & tag)
            cursor[ends[i]] += 1
    cursor = None
    sort_rows(indptr, indices)
    return result


def simple_rows(const int32_t[::1] ends, int64_t vertices):
    """(indptr, indices, self-loops, repeats, reverses) of edges given as in `fill_rows`."""
    offsets = np.zeros(vertices + 1, np.uint32)
    cdef uint32_t[::1] indptr = offsets
    cdef int64_t i, vertex, start = 0, kept = 0, loops = 0, repeats = 0, reverses = 0
    cdef int32_t entry, previous
    for i in range(ends.shape[0]):
        if not 0 <= ends[i] < vertices:
            raise ValueError(f"an edge ends at {ends[i]}, outside the {vertices} vertices")
        indptr[ends[i] + 1] += 1
    np.cumsum(offsets, out=offsets)
    entries = fill_rows(ends, indptr, True)
    cdef int32_t[::1] indices = entries
    with nogil:
        for vertex in range(vertices):
            previous = -1
            for i in range(start, indptr[vertex + 1]):
                entry = indices[i]
                if entry >> 1 == vertex:
                    loops += 1
                elif entry == previous:
                    repeats += 1
                elif entry >> 1 == previous >> 1:
                    reverses += 1
                else:
                    indices[kept] = entry >> 1
                    kept += 1
                previous = entry
            start = indptr[vertex + 1]
            indptr[vertex + 1] = kept
    # Each dropped edge was met at both of its ends.
    return offsets, entries[:kept], loops // 2, repeats // 2, reverses // 2


cdef inline int32_t find(int32_t *parent, int32_t vertex) noexcept nogil:
    while parent[vertex] != vertex:
        parent[vertex] = parent[parent[vertex]]
        vertex = parent[vertex]
    return vertex


cdef inline void unite(int32_t *parent, int32_t a, int32_t b) noexcept nogil:
    a = find(parent, a)
    b = find(parent, b)
    parent[max(a, b)] = min(a, b)


def components(
    const uint32_t[::1] indptr, const int32_t[::1] indices, int64_t vertices, bint directed=False
):
    """For each vertex, the first vertex of its weak component in the union of the layers."""
    result = np.arange(vertices, dtype=np.int32)
    cdef int32_t[::1] view = result
    cdef int32_t *parent = &view[0]
    cdef int64_t layer, vertex, row, i
    with nogil:
        for layer in range((indptr.shape[0] - 1) // vertices):
            for vertex in range(vertices):
                stay_interruptible(vertex, ROW_PERIOD)
                row = layer * vertices + vertex
                for i in range(indptr[row], indptr[row + 1]):
                    # Once joined to vertex 0 a row has no more to tell: a neighbour that
                    # is not yet joined has the same edge in its own row.
                    if not directed and find(parent, vertex) == 0:
                        break
                    unite(parent, vertex, indices[i])
        for vertex in range(vertices):
            parent[vertex] = parent[parent[vertex]]
    return result


def renumber(
    const uint32_t[::1] indptr,
    const int32_t[::1] indices,
    const int32_t[::1] order,
    const int32_t[::1] rank,
    uint32_t[::1] cursor,
    int32_t[::1] renumbered,
    const float[::1] weights=None,
    float[::1] moved_weights=None,
):
    """Write a layer's transpose with vertex order[r] as r, each new row r starting at cursor[r].

    `order` holds whole components. Transposing makes every row ascend.
    """
    cdef bint weighted = weights is not None
    cdef int64_t new, i, count = order.shape[0]
    cdef int32_t neighbour
    with nogil:
        for new in range(count):
            stay_interruptible(new, ROW_PERIOD)
            if new + AHEAD < count:
                prefetch(&indptr[order[new + AHEAD]])
                if indptr[order[new + AHEAD // 2]] < indices.shape[0]:
                    prefetch(&indices[indptr[order[new + AHEAD // 2]]])
            for i in range(indptr[order[new]], indptr[order[new] + 1]):
                neighbour = rank[indices[i]]
                renumbered[cursor[neighbour]] = new
                if weighted:
                    moved_weights[cursor[neighbour]] = weights[i]
                cursor[neighbour] += 1


def neighbour_sums(
    const uint32_t[::1] indptr,
    const int32_t[::1] indices,
    const double[::1] value,
    const float[::1] weights=None,
):
    """The adjacency matrix times a vector, without the 8 bytes an entry that SciPy would add."""
    result = np.empty(value.shape[0])
    cdef double[::1] sums = result
    cdef double total
    cdef bint weighted = weights is not None
    cdef int64_t vertex, i
    with nogil:
        for vertex in range(value.shape[0]):
            stay_interruptible(vertex, ROW_PERIOD)
            total = 0
            for i in range(indptr[vertex], indptr[vertex + 1]):
                if i + 2 * AHEAD < indices.shape[0]:
                    prefetch(&value[indices[i + 2 * AHEAD]])
                total += weights[i] * value[indices[i]] if weighted else value[indices[i]]
            sums[vertex] = total
    return result


cdef inline uint64_t scramble(uint64_t key) noexcept nogil:
    key = (key ^ (key >> 31)) * 0x9E3779B97F4A7C15ULL
    return (key ^ (key >> 29)) * 0xD6E8FEB86659FD93ULL


def find_flaw(
    const uint32_t[::1] indptr,
    const int32_t[::1] indices,
    int64_t vertices,
    bint directed=False,
    const uint32_t[::1] weight_bits=None,
):
    """What keeps untrusted rows from being simple, by falling degree and symmetric, or None."""
    cdef bint weighted = weight_bits is not None
    cdef int64_t rows = indptr.shape[0] - 1
    cdef int64_t row, vertex, layer, i, neighbour, previous, degree, last_degree = 1LL << 62
    cdef uint64_t balance, mark
    if indptr[0] != 0 or indptr[rows] != indices.shape[0]:
        return "the row offsets do not span the neighbours"
    if weighted and weight_bits.shape[0] != indices.shape[0]:
        return "the weights do not match the neighbours"
    for row in range(rows):
        if indptr[row] > indptr[row + 1]:
            return "the row offsets do not ascend"
    for vertex in range(vertices):
        degree = 0
        for layer in range(rows // vertices):
            row = layer * vertices + vertex
            degree += indptr[row + 1] - indptr[row]
        if degree > last_degree:
            return "the vertices are not ordered by falling degree"
        last_degree = degree
    for layer in range(rows // vertices):
        # An edge adds its mark at one end and takes it away at the other.
        balance = 0
        for vertex in range(vertices):
            stay_interruptible(vertex, ROW_PERIOD)
            row = layer * vertices + vertex
            previous = -1
            for i in range(indptr[row], indptr[row + 1]):
                neighbour = indices[i]
                if neighbour <= previous or neighbour >= vertices or neighbour == vertex:
                    return "a row of neighbours is out of range or out of order"
                mark = scramble(min(vertex, neighbour) << 32 | max(vertex, neighbour))
                if weighted:
                    mark = scramble(mark + weight_bits[i])
                balance += mark if vertex < neighbour else -mark
                previous = neighbour
        if balance and not directed:
            return "an edge is stored at only one of its ends" + ", or with two weights" * weighted
    return None
