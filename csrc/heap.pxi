# The clocks of the queue engine, in a heap with four children to a node and the earliest on top.

cdef struct Clock:
    double time
    uint32_t site
    uint32_t tag  # OWN and the site's stamp, or else the arc that the clock belongs to


cdef inline void sift_up(Clock *heap, size_t at, Clock clock) noexcept nogil:
    """Put `clock` into the vacant place `at`, or above it."""
    while at and heap[(at - 1) // 4].time > clock.time:
        heap[at] = heap[(at - 1) // 4]
        at = (at - 1) // 4
    heap[at] = clock


cdef inline void replace_top(Clock *heap, size_t size, Clock clock) noexcept nogil:
    """The vacancy sinks to the bottom first, since a new clock is likely to belong there. The three
    places after the last clock have to hold infinite times."""
    cdef size_t at = 0, child = 1, left, right
    while child < size:
        left = child + (heap[child + 1].time < heap[child].time)
        right = child + 2 + (heap[child + 3].time < heap[child + 2].time)
        child = left + (right - left) * (heap[right].time < heap[left].time)
        heap[at] = heap[child]
        at, child = child, 4 * child + 1
    sift_up(heap, at, clock)
