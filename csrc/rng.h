/* Random numbers: xoshiro256++ (Blackman and Vigna, ACM Trans. Math. Softw. 47, 36, 2021). */
#ifndef QSIM_RNG_H
#define QSIM_RNG_H

#include <stdint.h>

/* Seed it with numpy.random.SeedSequence.generate_state(4, uint64). */
typedef struct {
    uint64_t s[4];
} qs_rng;

#define QS_ROTATE(x, bits) (((x) << (bits)) | ((x) >> (64 - (bits))))

/* A macro, so that one definition serves scalars and vectors of generators. */
#define QS_XOSHIRO(result, a, b, c, d)        \
    do {                                      \
        __typeof__(a) shifted = (b) << 17;    \
        (result) = QS_ROTATE((a) + (d), 23) + (a); \
        (c) ^= (a);                           \
        (d) ^= (b);                           \
        (b) ^= (c);                           \
        (a) ^= (d);                           \
        (c) ^= shifted;                       \
        (d) = QS_ROTATE(d, 45);               \
    } while (0)

static inline uint64_t qs_next(qs_rng *rng) {
    uint64_t result;
    QS_XOSHIRO(result, rng->s[0], rng->s[1], rng->s[2], rng->s[3]);
    return result;
}

/* Map 64 random bits to [0, bound). The bias is below bound / 2^64. */
static inline uint64_t qs_scale(uint64_t bits, uint64_t bound) {
    return (uint64_t)(((unsigned __int128)bits * bound) >> 64);
}

/* The same, leaving in `bits` the fraction that is over, which is again uniform. */
static inline uint64_t qs_consume(uint64_t *bits, uint64_t bound) {
    unsigned __int128 product = (unsigned __int128)*bits * bound;
    *bits = (uint64_t)product;
    return (uint64_t)(product >> 64);
}

static inline uint64_t qs_below(qs_rng *rng, uint64_t bound) {
    return qs_scale(qs_next(rng), bound);
}

/* Uniform on [0, 1). */
static inline double qs_uniform(qs_rng *rng) {
    return (double)(qs_next(rng) >> 11) * 0x1p-53;
}

#endif
