"""Sorts points of a feasible set into its connected pieces."""

cimport cython
from libc.math cimport INFINITY

from cc_core.enumeration.catalogue cimport distance
from cc_core.enumeration.projector cimport Projector
from cc_core.support.memory cimport ints_of, reals_of

import numpy as np

cdef int N_NEIGHBOURS = 3  # the nearest pieces, to each of which a path is tried
cdef int N_ATTEMPTS = 4  # paths from a point that has joined nothing yet, since one may be stuck behind a bend
cdef double DISTANCE_EFFORT = 2e-9  # for each variable


@cython.final
cdef class Linker:
    cdef Projector model
    cdef const double* points
    cdef int* piece
    cdef double* gaps  # from the new point to each earlier one; infinite once that has been ruled out

    cdef void measure_gaps(self, int new) noexcept nogil:
        cdef Py_ssize_t n = self.model.n
        cdef const double* x = self.points + new * n
        cdef int j, k, other
        for other in range(new):
            self.gaps[other] = distance(x, self.points + other * n, n)
            for k in range(self.model.n_integers):
                j = self.model.integers[k]
                if x[j] != self.points[other * n + j]:
                    self.gaps[other] = INFINITY
        self.model.other_effort += DISTANCE_EFFORT * new * (n + N_NEIGHBOURS)

    cdef int nearest_outside(self, int new) noexcept nogil:
        cdef double least = INFINITY
        cdef int other, nearest = -1
        for other in range(new):
            if self.gaps[other] < least and self.piece[other] != self.piece[new]:
                least = self.gaps[other]
                nearest = other
        return nearest

    cdef void link(self, int new) noexcept nogil:
        """Merge the new point's piece with each nearby one to which a path leads."""
        cdef Py_ssize_t n = self.model.n
        cdef int attempt, other, nearest, kept, merged
        self.measure_gaps(new)
        for attempt in range(N_ATTEMPTS):
            nearest = self.nearest_outside(new)
            if nearest < 0 or (attempt >= N_NEIGHBOURS and self.piece[new] != new):
                return
            self.gaps[nearest] = INFINITY
            if self.model.are_joined(self.points + new * n, self.points + nearest * n):
                kept = min(self.piece[new], self.piece[nearest])
                merged = max(self.piece[new], self.piece[nearest])
                for other in range(new + 1):
                    if self.piece[other] == merged:
                        self.piece[other] = kept


def connect(Projector model not None, points, known_pieces):
    """Return each point's piece, named by its first point. `known_pieces` are those of the first points.

    If the time runs out, the points that were not reached are left out.
    """
    cdef Linker linker = Linker()
    cdef int k = len(known_pieces), count = len(points)
    pieces = np.concatenate([known_pieces, np.arange(k, count)]).astype(np.int32)
    linker.model = model
    linker.points = reals_of(points, count * model.n, "points")
    linker.piece = ints_of(pieces, count, "pieces")
    linker.gaps = model.arena.reals(count)
    with nogil:
        while k < count:
            linker.link(k)
            if linker.piece[k] == k and model.clock.over():
                break
            k += 1
    return pieces[:k]
