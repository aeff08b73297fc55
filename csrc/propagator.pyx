"""The linearized rate equations of an epidemic on a contact list, integrated over one period."""

import numpy as np

from libc.math cimport ceil, exp, fabs, fmax, log
from libc.stdint cimport int32_t, int64_t

cdef double LARGE = 1e150


def propagate(double[::1] x, schedule, const double[::1] forward, const double[::1] backward,
              const double[::1] decay):
    """Multiply x by the product over the slots of exp((A - decay) * length), and by exp(-decay *
    time) between them. Return the logarithm of a factor that has been divided out.

    A contact (u, v) gives A the entries forward from u to v, and backward from v to u. Only the
    vertices of a slot's contacts are touched, and the others catch up with their decay later.
    """
    cdef const double[::1] starts = schedule.starts, lengths = schedule.lengths
    cdef const int64_t[::1] indptr = schedule.indptr
    cdef const int32_t[:, ::1] pairs = schedule.pairs
    cdef Py_ssize_t size = x.shape[0], slot, at, count, vertex, _piece, pieces, order, end
    cdef double[::1] since = np.zeros(size), term = np.zeros(size), change = np.zeros(size)
    cdef Py_ssize_t[::1] touched = np.empty(size, np.intp), last = np.full(size, -1, np.intp)
    cdef double period = schedule.period, divided = 0, norm, step, highest, bound
    with nogil:
        for slot in range(starts.shape[0]):
            count, norm = 0, 0
            for at in range(indptr[slot], indptr[slot + 1]):
                for end in range(2):
                    vertex = pairs[at, end]
                    if last[vertex] != slot:
                        x[vertex] *= exp(-decay[vertex] * (starts[slot] - since[vertex]))
                        since[vertex], last[vertex] = starts[slot] + lengths[slot], slot
                        touched[count], change[vertex], count = vertex, decay[vertex], count + 1
                    change[vertex] += forward[at] if end else backward[at]
                    norm = fmax(norm, change[vertex])
            pieces = <Py_ssize_t>ceil(norm * lengths[slot])
            for _piece in range(pieces):  # each is short enough for a Taylor series
                step, order, bound, highest = lengths[slot] / pieces, 0, 1, 0
                for at in range(count):
                    term[touched[at]] = x[touched[at]]
                while bound > 1e-15:
                    order += 1
                    bound *= norm * step / order
                    for at in range(count):
                        change[touched[at]] = -decay[touched[at]] * term[touched[at]]
                    for at in range(indptr[slot], indptr[slot + 1]):
                        change[pairs[at, 1]] += forward[at] * term[pairs[at, 0]]
                        change[pairs[at, 0]] += backward[at] * term[pairs[at, 1]]
                    for at in range(count):
                        term[touched[at]] = change[touched[at]] * step / order
                        x[touched[at]] += term[touched[at]]
                        highest = fmax(highest, fabs(x[touched[at]]))
                if highest > LARGE:
                    divided += log(LARGE)
                    for vertex in range(size):
                        x[vertex] /= LARGE
        for vertex in range(size):
            x[vertex] *= exp(-decay[vertex] * (period - since[vertex]))
    return divided
