"""A deadline that loops below the GIL can ask, and that lets signals through."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY


cdef extern from "support/platform.h" nogil:
    double cc_now()

cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef double POLL_SECONDS = 0.05


@cython.final
cdef class Clock:
    """Runs out after `seconds`, when it or its parent is cancelled, or when a signal handler raises."""

    def __init__(self, double seconds=INFINITY, Clock parent=None):
        cdef double now = cc_now()
        self.end = now + seconds if parent is None else min(now + seconds, parent.end)
        self.next_poll = now + POLL_SECONDS
        self.owner = PyThread_get_thread_ident()
        self.parent = parent

    def __reduce__(self):
        return Clock, (self.remaining(),)

    cdef bint over(self) noexcept nogil:
        cdef double now = cc_now()
        if PyThread_get_thread_ident() == self.owner and now > self.next_poll:
            self.next_poll = now + POLL_SECONDS
            self.poll()
        return now >= self.end or self.stopped()

    cdef bint stopped(self) noexcept nogil:
        return self.cancelled or (self.parent is not None and self.parent.stopped())

    cdef void poll(self) noexcept with gil:
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            self.error, self.cancelled = error, True

    cpdef raise_pending(self):
        """Raise what a signal handler raised while the GIL was released."""
        error, self.error = self.error, None
        if error is not None:
            raise error

    def cancel(self):
        self.cancelled = True

    def remaining(self):
        return 0.0 if self.stopped() else max(0.0, self.end - cc_now())
