# The censuses of chain.h, and the other tables of simulation/state_tables.py.

from chain cimport QS_CENSUSES


cdef attach_states(Kernel kernel, tables):
    cdef qs_chain *chain = kernel.chain
    chain.founders, chain.censuses = len(tables.founders), len(tables.censuses)
    chain.strains, chain.lost = tables.strains, (1 << tables.strains) - 1
    for at, state in enumerate(tables.founders):
        chain.founder[at] = state
    for state in range(chain.states):
        for at, states in enumerate(tables.censuses):
            chain.counted_in[state] |= (states >> state & 1) << at
    if chain.strains:
        chain.restored = <uint8_t *>kernel.hold("restored", tables.restored)


cdef census_table(qs_chain *chain):
    """A view of live memory, with a row for each qs_census."""
    return np.asarray(<double[:QS_CENSUSES, :4]><double *>chain.census)[:chain.censuses]
