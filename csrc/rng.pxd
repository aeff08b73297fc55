from libc.stdint cimport uint64_t


cdef extern from "rng.h" nogil:
    ctypedef struct qs_rng:
        uint64_t s[4]  # never all zero

    uint64_t qs_next(qs_rng *rng)
    uint64_t qs_scale(uint64_t bits, uint64_t bound)
    uint64_t qs_below(qs_rng *rng, uint64_t bound)
    double qs_uniform(qs_rng *rng)
