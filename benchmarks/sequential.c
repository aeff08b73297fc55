/* The pair contact process and the sandpiles on a ring, one event after another, under SQS.
 *
 *     sequential MODEL SITES LAMBDA RELAXATION BATCH BATCHES MEMORY SEED
 *
 * The active sites or pairs are kept in a list, and each step takes its mean time. The store
 * remembers for the time MEMORY. Each line of output has a batch's <n>, <n^2> and CPU seconds.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "../csrc/rng.h"

enum { MOST = 4096, STORED = 1000 };
static int sites, pairs, capacity, listed, active;
static int height[MOST], list[MOST], place[MOST], stored[STORED][MOST];
static qs_rng rng = {{0, 0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb}};

static inline int left(int site) { return site ? site - 1 : sites - 1; }
static inline int right(int site) { return site + 1 < sites ? site + 1 : 0; }
static inline void enter(int site) { place[list[listed] = site] = listed, listed++; }
static inline void leave(int site) { place[list[place[site]] = list[--listed]] = place[site]; }

/* A pair is listed under its left site. `change` is 1 to occupy the site, and -1 to empty it. */
static inline void flip(int site, int change) {
    const int before = left(site), after = right(site);
    height[site] += change;
    if (height[before]) change > 0 ? enter(before) : leave(before);
    if (height[after]) change > 0 ? enter(site) : leave(site);
    active += change * ((height[before] | height[after]) + (height[before] & ~height[left(before)]) +
                        (height[after] & ~height[right(after)]));
}

static inline void drop(int site) {
    if (++height[site] == 2) enter(site);
}

static void restore(const int *heights) {
    memset(height, 0, sizeof height);
    listed = active = 0;
    for (int site = 0; site < sites; site++)
        for (int particle = 0; particle < heights[site]; particle++) pairs ? flip(site, 1) : drop(site);
}

static inline void step(uint64_t emptying) {
    uint64_t bits = qs_next(&rng);
    const int site = list[qs_consume(&bits, listed)];
    if (pairs && bits < emptying) {
        flip(site, -1), flip(right(site), -1);
    } else if (pairs) {
        const int target = bits >> 20 & 1 ? left(site) : right(right(site));
        if (!height[target]) flip(target, 1);
    } else {
        for (int grain = 0; grain < 2; grain++) {
            const int target = bits >> (62 + grain) & 1 ? left(site) : right(site);
            if (height[target] < capacity) height[site]--, drop(target);
        }
        if (height[site] < 2) leave(site);
    }
}

int main(int count, char **given) {
    if (count != 9 || (sites = atoi(given[2])) > MOST) return 2;
    pairs = !strcmp(given[1], "pcp"), capacity = strcmp(given[1], "manna") ? 2 : 1 << 30;
    const double lambda = atof(given[3]), relaxation = atof(given[4]), batch = atof(given[5]);
    const double spacing = atof(given[7]) / STORED, rate = pairs ? 1 + lambda : 1;
    const uint64_t emptying = pairs ? 0x1p64 / rate : 0;
    rng.s[0] = atoi(given[8]);
    for (int site = 0; pairs && site < sites; site++) stored[0][site] = 1;
    for (int grains = pairs ? 0 : lambda * sites + 0.5; grains;) {
        int *pile = stored[0] + qs_below(&rng, sites);
        if (*pile < 2) ++*pile, grains--;
    }
    for (int at = 1; at < STORED; at++) memcpy(stored[at], stored[0], sizeof height);
    restore(stored[0]);
    double until_stored = spacing;
    for (int at = -1; at < atoi(given[6]); at++) {
        const clock_t began = clock();
        double time = 0, sum = 0, squares = 0;
        while (time < (at < 0 ? relaxation : batch)) {
            const double wait = 1 / (rate * listed), n = pairs ? active : listed;
            time += wait, sum += wait * n, squares += wait * n * n;
            for (until_stored -= wait; until_stored < 0; until_stored += spacing)
                memcpy(stored[qs_below(&rng, STORED)], height, sites * sizeof(int));
            step(emptying);
            if (!listed) restore(stored[qs_below(&rng, STORED)]);
        }
        if (at >= 0)
            printf("%.12g %.12g %g\n", sum / time, squares / time, (clock() - began) / (double)CLOCKS_PER_SEC);
    }
    return 0;
}
