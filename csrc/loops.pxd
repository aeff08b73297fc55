# Aids for long loops over big arrays, which run without the GIL.
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void *address)


cdef inline int stay_interruptible(int64_t step, int64_t period) except -1 nogil:
    """Let Ctrl-C through once in `period` steps, a power of two."""
    if step & (period - 1) == period - 1:
        with gil:
            PyErr_CheckSignals()
    return 0
