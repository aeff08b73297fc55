# The standard quasistationary method (de Oliveira and Dickman, Phys. Rev. E 71, 016129, 2005).

from libc.math cimport log
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset
from rng cimport qs_uniform

from chain cimport (
    QS_SIRS,
    qs_class,
    qs_clear,
    qs_lists,
    qs_state_at,
    trailing_zeros,
)

# A set of sites: as a list while that is smaller than a bit for every site, else as those bits.
# The full set takes no room at all.
cdef struct SiteSet:
    uint32_t count
    uint32_t *data


cdef inline uint32_t stored_words(uint32_t count, uint32_t sites) noexcept nogil:
    return 0 if count == sites else min(count, sites // 32 + 1)


cdef bint resize(SiteSet *kept, uint32_t count, uint32_t sites) noexcept nogil:
    cdef void *data = realloc(kept.data, (stored_words(count, sites) + 1) * sizeof(uint32_t))
    if data != NULL:
        kept.data, kept.count = <uint32_t *>data, count
    return data != NULL


cdef bint capture(SiteSet *kept, const qs_chain *chain, uint32_t state) noexcept nogil:
    """Keep the sites that are in this state."""
    cdef uint32_t count = 0, at = 0, place, site, words
    cdef const qs_class *kind
    cdef int index
    for index in range(qs_lists(chain)):
        kind = &chain.classes[index]
        if chain.table:
            for place in range(kind.count):
                count += qs_state_at(chain, index, place) == state
        elif qs_state_at(chain, index, 0) == state:
            count += kind.count
    if not resize(kept, count, chain.sites):
        return False
    words = stored_words(count, chain.sites)
    if words == 0:
        return True
    if words < count and not chain.table and chain.model != QS_SIRS:
        memcpy(kept.data, chain.blocked, words * sizeof(uint32_t))
        return True
    memset(kept.data, 0, words * sizeof(uint32_t))
    for index in range(qs_lists(chain)):
        kind = &chain.classes[index]
        for place in range(kind.count):
            site = kind.first[place].site
            if qs_state_at(chain, index, place) != state:
                continue
            if words == count:
                kept.data[at] = site
                at += 1
            else:
                kept.data[site >> 5] |= 1u << (site & 31)
    return True


cdef inline void revive(const SiteSet *kept, qs_chain *chain, uint32_t state) noexcept nogil:
    cdef uint32_t at, bits, words = stored_words(kept.count, chain.sites)
    if words == kept.count:
        for at in range(words):
            qs_put(chain, kept.data[at], state)
    elif words == 0:
        for at in range(chain.sites):
            qs_put(chain, at, state)
    else:
        for at in range(words):
            bits = kept.data[at]
            while bits:
                qs_put(chain, 32 * at + trailing_zeros(bits), state)
                bits &= bits - 1


@cython.final
cdef class Store(Rule):
    """Jump to a stored configuration. Each begins as the start, with every site infected.

    Until the tick `warm_until`, configurations are replaced fast enough for the store to
    remember only (elapsed time + `grace`) / `warmth`. At the plain rate, the start would be
    replayed, at a cost of N events each time, for many times n_conf / p_rep.
    """

    cdef SiteSet *stored  # `sets` for each configuration: one for each state from 1, two at least
    cdef uint32_t size, sites, sets
    cdef double rate  # of replacement, per tick
    cdef double warmth, grace
    cdef double warm_until
    cdef readonly uint64_t replacements

    def __init__(self, uint32_t sites, uint32_t states, uint32_t size, double rate, double grace,
                 double warmth, double warm_until):
        self.sets = 2 if states == 2 else states - 1
        self.stored = <SiteSet *>calloc(size * self.sets, sizeof(SiteSet))
        if self.stored == NULL:
            raise MemoryError
        self.sites, self.size, self.rate = sites, size, rate
        self.grace, self.warmth, self.warm_until = grace, warmth, warm_until
        for at in range(size):
            self.stored[at * self.sets].count = sites
        self.alarm = 0

    def __dealloc__(self):
        for at in range(self.size * self.sets):
            free(self.stored[at].data)
        free(self.stored)

    cdef void restart(self, qs_chain *chain) noexcept nogil:
        cdef uint32_t state, chosen = qs_below(&chain.rng, self.size)
        if chain.states > 2:
            qs_clear(chain, True)
        for state in range(1, chain.states):
            revive(&self.stored[chosen * self.sets + state - 1], chain, state)

    cdef bint ring(self, qs_chain *chain) noexcept nogil:
        cdef uint32_t replaced = qs_below(&chain.rng, self.size)
        cdef uint32_t state
        cdef double rate = self.rate
        if self.alarm < self.warm_until:
            rate = max(rate, self.warmth * self.size / (self.alarm + self.grace))
        self.alarm -= log(1 - qs_uniform(&chain.rng)) / rate
        cdef uint32_t end = replaced + 1
        if chain.founders > 1 and not self.replacements:  # the start has several states
            replaced, end = 0, self.size
        self.replacements += 1
        for replaced in range(replaced, end):
            for state in range(1, chain.states):
                if not capture(&self.stored[replaced * self.sets + state - 1], chain, state):
                    return False
        return True

    def state(self):
        cdef SiteSet *sets = self.stored
        cdef uint32_t words
        state = {
            "alarm": self.alarm,
            "replacements": self.replacements,
            "counts": np.array([sets[at].count for at in range(self.sets * self.size)], np.uint32),
        }
        # One array for all would double the memory when the sets are large.
        parts, held = [[]], 0
        for at in range(self.sets * self.size):
            words = stored_words(sets[at].count, self.sites)
            if words:
                if held + words > 1 << 16:
                    parts.append([])
                    held = 0
                parts[len(parts) - 1].append(np.asarray(<uint32_t[:words]>sets[at].data))
                held += words
        for at, part in enumerate(filter(None, parts)):
            state[f"sets/{at}"] = part[0] if len(part) == 1 else np.concatenate(part)
        return state

    def restore(self, state):
        cdef SiteSet *sets = self.stored
        cdef const uint32_t[::1] data = np.empty(0, np.uint32)
        cdef uint32_t words, parts = 0
        counts = state["counts"]
        require(len(counts) == self.sets * self.size and counts.max() <= self.sites, "store")
        for at, count in enumerate(counts):
            if not resize(&sets[at], count, self.sites):
                raise MemoryError
            words = stored_words(count, self.sites)
            if words:
                if len(data) == 0:
                    data = state[f"sets/{parts}"]
                    parts += 1
                require(words <= len(data), "store")
                require(words < count or np.max(data[:words]) < self.sites, "store")
                memcpy(sets[at].data, &data[0], words * sizeof(uint32_t))
                data = data[words:]
        self.alarm, self.replacements = state["alarm"], state["replacements"]
