# Waiting times with a mean of 1. The kinds are numbered as in qscli/types/laws.py.

from libc.math cimport exp, log, pow, sqrt, tgamma
from rng cimport qs_rng, qs_uniform


cdef enum:
    EXPONENTIAL, GAMMA, WEIBULL, LOGNORMAL, FIXED

cdef struct Law:
    int kind
    double parameter
    double scale  # of a Weibull law


cdef Law law_of(kind, double parameter):
    return Law(kind, parameter, 1 / tgamma(1 + 1 / parameter) if kind == WEIBULL else 1)


cdef inline double exponential(qs_rng *rng) noexcept nogil:
    return -log(1 - qs_uniform(rng))


cdef double normal(qs_rng *rng) noexcept nogil:
    """Marsaglia's polar method."""
    cdef double x, y, square
    while True:
        x, y = 2 * qs_uniform(rng) - 1, 2 * qs_uniform(rng) - 1
        square = x * x + y * y
        if 0 < square < 1:
            return x * sqrt(-2 * log(square) / square)


cdef double gamma(qs_rng *rng, double shape) noexcept nogil:
    """With a mean of `shape`. A small whole shape is a sum of exponentials, and any other follows
    Marsaglia and Tsang, ACM Trans. Math. Softw. 26, 363 (2000)."""
    cdef double d = shape - 1.0 / 3, x, cube = 1, u
    cdef int _stage
    if shape < 8 and shape == <int>shape:
        for _stage in range(<int>shape):
            cube *= 1 - qs_uniform(rng)
        return -log(cube)
    if shape < 1:
        return gamma(rng, shape + 1) * pow(1 - qs_uniform(rng), 1 / shape)
    while True:
        x = normal(rng)
        cube = 1 + x / sqrt(9 * d)
        cube, u = cube * cube * cube, 1 - qs_uniform(rng)
        if cube > 0 and u < 1 - 0.0331 * x * x * x * x:
            return d * cube
        if cube > 0 and log(u) < x * x / 2 + d * (1 - cube + log(cube)):
            return d * cube


cdef inline double waiting_time(qs_rng *rng, const Law *law, bint spanning) noexcept nogil:
    """If `spanning`, the wait is one that covers a given instant, which favours long waits in
    proportion to their length."""
    cdef double k = law.parameter
    if law.kind == EXPONENTIAL:
        return gamma(rng, 2) if spanning else exponential(rng)
    if law.kind == GAMMA:
        return gamma(rng, k + spanning) / k
    if law.kind == WEIBULL:
        return law.scale * pow(gamma(rng, 1 + spanning / k), 1 / k)
    if law.kind == LOGNORMAL:
        return exp(k * normal(rng) + k * k * (spanning - 0.5))
    return 1
