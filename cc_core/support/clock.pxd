cimport cython


@cython.final
cdef class Clock:
    cdef double end, next_poll
    cdef unsigned long owner
    cdef readonly bint cancelled
    cdef Clock parent
    cdef object error
    cdef bint over(self) noexcept nogil
    cdef bint stopped(self) noexcept nogil
    cdef void poll(self) noexcept with gil
    cpdef raise_pending(self)
