/* Processes of particles with infinitely many absorbing states, as moves of the replica engine.
 *
 * A site holds a number of particles, and whether it is active follows from those numbers. Each
 * move involves three sites, of which the table of moves gives the first and the rest are drawn
 * from its neighbours. The rows are stored plane after plane, so that unused planes cost nothing.
 */
#ifndef QSIM_PARTICLES_H
#define QSIM_PARTICLES_H

#include <stdint.h>

enum {
    /* The pair contact process, in one plane. Under transition 0 the pair of a and b is emptied, and
     * otherwise it occupies c, another neighbour of a. */
    QS_PAIRS,
    /* The restricted Manna sandpile. Plane 0 has the sites with a grain, and plane 1 those with two.
     * Site a topples onto its neighbours b and c. */
    QS_LOW_PILES,
    /* The Manna sandpile, with the grains of a site as a binary number. There are enough planes to
     * count all the grains of a copy, so no counter can overflow. */
    QS_PILES,
};

/* Emptying a pair is the noisiest move, and the copies would share that noise. So it is offered to
 * only one in so many of the copies of a mask, and drawn that much more often. */
enum { QS_EMPTYING = 4 };

typedef struct {
    uint32_t a, b, c;
} qs_triple;

typedef uint64_t qs_four_words __attribute__((vector_size(32), may_alias));

typedef struct {
    int rule;
    uint32_t stride; /* the rows in a plane */
    uint32_t *depth; /* the planes that have been used so far; all later ones are empty */
    const uint32_t *indptr, *neighbours;
} qs_particles;

#endif
