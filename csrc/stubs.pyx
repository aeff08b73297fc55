"""Random simple graphs with given degrees: stub matching, and edge switching for hard cases."""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memmove
from loops cimport prefetch, stay_interruptible
from rng cimport qs_below, qs_rng, qs_uniform

import numpy as np

cdef enum:
    BATCH = 64  # random places drawn, and prefetched, before any is used
    PERIOD = 1 << 16
    REPAIR_ATTEMPTS = 1000  # per faulty edge, before the sequence counts as hard


@cython.final
cdef class Stream:
    """Random numbers that, unlike numpy's, no library release can change."""

    cdef qs_rng rng

    def __init__(self, seed):
        for i, word in enumerate(seed.generate_state(4, np.uint64)):
            self.rng.s[i] = word


def shuffle(int32_t[::1] items, Stream stream):
    """Fisher and Yates's shuffle, in place."""
    cdef int64_t place[BATCH]
    cdef int64_t i, batch, size, first, count = items.shape[0]
    with nogil:
        for batch in range((count + BATCH - 1) // BATCH):
            stay_interruptible(batch, PERIOD)
            first = batch * BATCH
            size = min(<int64_t>BATCH, count - first)
            for i in range(size):
                place[i] = qs_below(&stream.rng, first + i + 1)
                prefetch(&items[place[i]])
            for i in range(size):
                items[first + i], items[place[i]] = items[place[i]], items[first + i]


def draw_counts(const double[::1] tail, int64_t draws, Stream stream):
    """How often each value comes up, where tail[i] is the weight of the values from i on."""
    result = np.zeros(tail.shape[0], np.int64)
    cdef int64_t[::1] counts = result
    cdef int64_t draw, value, size = tail.shape[0]
    cdef double height
    with nogil:
        for draw in range(draws):
            stay_interruptible(draw, PERIOD)
            height = qs_uniform(&stream.rng) * tail[0]
            # A linear search costs one step per stub, as does all that follows.
            value = 0
            while value + 1 < size and tail[value + 1] > height:
                value += 1
            counts[value] += 1
    return result


def list_stubs(const uint32_t[::1] indptr):
    """Each vertex, as many times as its degree."""
    result = np.empty(indptr[indptr.shape[0] - 1], np.int32)
    cdef int32_t[::1] stubs = result
    cdef int64_t vertex, i
    with nogil:
        for vertex in range(indptr.shape[0] - 1):
            stay_interruptible(vertex, PERIOD)
            for i in range(indptr[vertex], indptr[vertex + 1]):
                stubs[i] = vertex
    return result


@cython.final
cdef class Multigraph:
    """Ascending rows that may hold self-loops (twice each) and repeated edges."""

    cdef const uint32_t[::1] indptr
    cdef int32_t[::1] indices

    def __init__(self, indptr, indices):
        self.indptr = indptr
        self.indices = indices

    cdef int64_t locate(self, int32_t vertex, int32_t neighbour) noexcept nogil:
        """The first place in the row that does not hold a smaller neighbour."""
        cdef int64_t middle, low = self.indptr[vertex], high = self.indptr[vertex + 1]
        while low < high:
            middle = (low + high) >> 1
            if self.indices[middle] < neighbour:
                low = middle + 1
            else:
                high = middle
        return low

    cdef bint holds(self, int32_t vertex, int32_t neighbour, int times) noexcept nogil:
        cdef int64_t place = self.locate(vertex, neighbour) + times - 1
        return place < self.indptr[vertex + 1] and self.indices[place] == neighbour

    cdef int32_t owner(self, int64_t place) noexcept nogil:
        cdef int64_t middle, low = 0, high = self.indptr.shape[0] - 1
        while high - low > 1:
            middle = (low + high) >> 1
            if self.indptr[middle] <= place:
                low = middle
            else:
                high = middle
        return low

    cdef void replace(self, int32_t vertex, int32_t old, int32_t new) noexcept nogil:
        cdef int64_t source = self.locate(vertex, old), target = self.locate(vertex, new)
        cdef int32_t *entries = &self.indices[0]
        if target > source:
            target -= 1
            memmove(entries + source, entries + source + 1, (target - source) * sizeof(int32_t))
        else:
            memmove(entries + target + 1, entries + target, (source - target) * sizeof(int32_t))
        entries[target] = new

    cdef bint switch_away(self, int32_t u, int32_t v, qs_rng *rng) noexcept nogil:
        """Trade u-v and a random edge x-y for two new edges, u-x and v-y."""
        cdef int64_t place
        cdef int32_t x, y
        cdef int _attempt
        for _attempt in range(REPAIR_ATTEMPTS):
            place = qs_below(rng, self.indices.shape[0])
            x = self.owner(place)
            y = self.indices[place]
            if x == y or x == u or y == v or self.holds(x, u, 1) or self.holds(y, v, 1):
                continue
            self.replace(u, v, x)
            self.replace(v, u, y)
            self.replace(x, y, u)
            self.replace(y, x, v)
            return True
        return False

    def repair(self, int64_t most_faults, Stream stream):
        """Switch every fault away; False if there are too many, or one will not go."""
        cdef int32_t[:, ::1] faults = np.empty((most_faults, 2), np.int32)
        cdef int64_t vertex, i, count = 0
        cdef int32_t u, v
        with nogil:
            for vertex in range(self.indptr.shape[0] - 1):
                stay_interruptible(vertex, PERIOD)
                for i in range(<int64_t>self.indptr[vertex] + 1, self.indptr[vertex + 1]):
                    if self.indices[i] == self.indices[i - 1] and self.indices[i] >= vertex:
                        if count == most_faults:
                            with gil:
                                return False
                        faults[count, 0] = vertex
                        faults[count, 1] = self.indices[i]
                        count += 1
            for i in range(count):
                stay_interruptible(i, 256)
                u, v = faults[i, 0], faults[i, 1]
                # An earlier switch may have taken this copy as its random edge.
                if self.holds(u, v, 2) and not self.switch_away(u, v, &stream.rng):
                    with gil:
                        return False
        return True


cdef inline int64_t first_below(
    const int32_t *falling, int64_t low, int64_t high, int32_t bound
) noexcept nogil:
    cdef int64_t middle
    while low < high:
        middle = (low + high) >> 1
        if falling[middle] >= bound:
            low = middle + 1
        else:
            high = middle
    return low


def havel_hakimi(degree):
    """The ends of the edges of one simple graph with these falling, graphical degrees."""
    cdef int32_t[::1] left = np.array(degree, np.int32)
    result = np.empty(np.sum(degree, dtype=np.int64), np.int32)
    cdef int32_t[::1] ends = result
    cdef int64_t vertex, other, i, last, tie_start, tie_end, filled = 0, count = left.shape[0]
    for vertex in range(count):
        stay_interruptible(vertex, 256)
        if left[vertex] == 0:
            break
        last = vertex + left[vertex]
        if last >= count or left[last] == 0:
            raise ValueError("no simple graph has these degrees")
        # Taking tied vertices from the end of their run keeps `left` falling.
        tie_start = first_below(&left[0], vertex + 1, last, left[last] + 1)
        tie_end = first_below(&left[0], last, count, left[last])
        for i in range(vertex + 1, last + 1):
            other = i if i < tie_start else i + tie_end - 1 - last
            left[other] -= 1
            ends[filled] = vertex
            ends[filled + 1] = other
            filled += 2
    return result


cdef inline uint64_t edge_key(int32_t u, int32_t v) noexcept nogil:
    return <uint64_t>min(u, v) << 32 | <uint64_t>max(u, v)


@cython.final
cdef class SwitchChain:
    """The Markov chain of edge switches, whose limit is uniform over the simple graphs."""

    cdef int32_t[::1] ends
    cdef uint64_t[::1] table  # the edges' keys, by linear probing; 0, a self-loop, is vacant
    cdef uint64_t mask
    cdef int shift

    def __init__(self, ends):
        cdef int64_t edge
        cdef uint64_t key
        bits = (3 * len(ends) // 2 + 8).bit_length()
        self.ends = ends
        self.table = np.zeros(2**bits, np.uint64)
        self.mask = 2**bits - 1
        self.shift = 64 - bits
        for edge in range(self.ends.shape[0] // 2):
            stay_interruptible(edge, PERIOD)
            key = edge_key(self.ends[2 * edge], self.ends[2 * edge + 1])
            self.table[self.slot(key)] = key

    cdef inline uint64_t home(self, uint64_t key) noexcept nogil:
        key *= 0x9E3779B97F4A7C15ULL
        return ((key ^ (key >> 32)) * 0xD6E8FEB86659FD93ULL) >> self.shift

    cdef inline uint64_t slot(self, uint64_t key) noexcept nogil:
        cdef uint64_t place = self.home(key)
        while self.table[place] and self.table[place] != key:
            place = (place + 1) & self.mask
        return place

    cdef inline void remove(self, uint64_t key) noexcept nogil:
        cdef uint64_t hole = self.slot(key)
        cdef uint64_t place = (hole + 1) & self.mask
        while self.table[place]:
            if (place - self.home(self.table[place])) & self.mask >= (place - hole) & self.mask:
                self.table[hole] = self.table[place]
                hole = place
            place = (place + 1) & self.mask
        self.table[hole] = 0

    cdef inline void prefetch_switch(self, int64_t a, int64_t b) noexcept nogil:
        cdef int32_t u = self.ends[a], v = self.ends[a ^ 1], x = self.ends[b], y = self.ends[b ^ 1]
        prefetch(&self.table[self.home(edge_key(u, v))])
        prefetch(&self.table[self.home(edge_key(x, y))])
        prefetch(&self.table[self.home(edge_key(u, x))])
        prefetch(&self.table[self.home(edge_key(v, y))])

    cdef inline bint switch(self, int64_t a, int64_t b) noexcept nogil:
        cdef int32_t u = self.ends[a], v = self.ends[a ^ 1], x = self.ends[b], y = self.ends[b ^ 1]
        cdef uint64_t first = edge_key(u, x), second = edge_key(v, y)
        if u == x or v == y or self.table[self.slot(first)] or self.table[self.slot(second)]:
            return False
        self.remove(edge_key(u, v))
        self.remove(edge_key(x, y))
        self.table[self.slot(first)] = first
        self.table[self.slot(second)] = second
        self.ends[a ^ 1] = x
        self.ends[b] = v
        return True

    def advance(self, int64_t attempts, Stream stream):
        """Attempt at least so many switches, in place; return how many were made."""
        cdef int64_t place[BATCH]
        cdef int64_t batch, i, made = 0
        with nogil:
            for batch in range(2 * attempts // BATCH + 1):
                stay_interruptible(batch, 1024)
                for i in range(BATCH):
                    place[i] = qs_below(&stream.rng, self.ends.shape[0])
                    prefetch(&self.ends[place[i]])
                for i in range(BATCH // 2):
                    self.prefetch_switch(place[2 * i], place[2 * i + 1])
                for i in range(BATCH // 2):
                    made += self.switch(place[2 * i], place[2 * i + 1])
        return made
