# Restart rules: what happens when the last infected site heals, or the last site of a strain.

from libc.math cimport INFINITY
from rng cimport qs_below

from chain cimport qs_chain, qs_is_absorbed, qs_put, qs_reflect, qs_restart_at


cdef class Rule:
    """The hooks of a quasistationary method. Only `restart` has to be overridden."""

    cdef double alarm  # the tick at which `ring` is to be called
    cdef uint64_t log_room  # healings that the chain's log must be able to keep for this rule

    def __cinit__(self):
        self.alarm = INFINITY

    cdef void restart(self, qs_chain *chain) noexcept nogil:
        """Infect at least one site."""

    cdef bint ring(self, qs_chain *chain) noexcept nogil:
        """See the configuration at the alarm and move the alarm. False if out of memory."""
        return True

    cdef bint release_log(self, qs_chain *chain) noexcept nogil:
        """Between batches: may the log of healings be emptied?"""
        return True

    cdef double mean_activity(self, const qs_chain *chain) noexcept nogil:
        """The paper's n_a."""
        return (chain.area if chain.table else chain.healings * chain.lifetime) / chain.clock

    def state(self):
        return {}

    def restore(self, state):
        """Take up what `state` returned."""


@cython.final
cdef class Reflect(Rule):
    """The site that healed last is infected again."""

    cdef void restart(self, qs_chain *chain) noexcept nogil:
        qs_reflect(chain)


cdef void restart_at_hubs(qs_chain *chain) noexcept nogil:
    """Sites are numbered by falling degree. Each lost strain gets the first that can take it."""
    cdef uint32_t site = 0, lost
    while qs_is_absorbed(chain):
        lost = chain.lost
        qs_restart_at(chain, site)
        site = site + 1 if chain.lost == lost else 0


@cython.final
cdef class Hub(Rule):
    cdef void restart(self, qs_chain *chain) noexcept nogil:
        restart_at_hubs(chain)


@cython.final
cdef class Uniform(Rule):
    cdef void restart(self, qs_chain *chain) noexcept nogil:
        while qs_is_absorbed(chain):
            qs_restart_at(chain, qs_below(&chain.rng, chain.sites))
