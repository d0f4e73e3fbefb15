"""Calls of functions from outside the model: one at a time in a process, and with their recent results kept.

Tapes ask for each derivative by itself, and a flowsheet asks for the same steam table entry in many rows.
The memo makes one call of all that.
"""

from cc_core.support.system import after_fork

cimport cython
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_release_lock, PyThread_type_lock,
)
from libc.math cimport NAN, isfinite
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy

from cc_core.support.memory cimport enlarge, real_array, reals_of


cdef extern from "pythread.h" nogil:
    unsigned long PyThread_get_thread_ident()

cdef Py_ssize_t ENTRIES_A_USE = 64  # eight points side by side, in a table that is mostly empty
cdef Py_ssize_t MAX_MEMO = 1 << 22  # numbers

cdef PyThread_type_lock turn
cdef unsigned long holder
cdef int depth


def _new_lock():
    """In a forked child too, since the thread that held the lock is not there."""
    global turn, holder, depth
    if holder != PyThread_get_thread_ident():
        turn, holder, depth = PyThread_allocate_lock(), 0, 0


_new_lock()
after_fork(_new_lock)


cdef void wait_for_turn() noexcept with gil:
    """The caller may hold the GIL, which the lock's holder may need. Taking it is the way to be sure to release it."""
    with nogil:
        PyThread_acquire_lock(turn, WAIT_LOCK)


cdef void take_turn() noexcept nogil:
    """One lock serves all functions, as they may share state. A function may itself evaluate a model."""
    global holder, depth
    if holder != PyThread_get_thread_ident():
        if not PyThread_acquire_lock(turn, NOWAIT_LOCK):
            wait_for_turn()
        holder = PyThread_get_thread_ident()
    depth += 1


cdef void end_turn() noexcept nogil:
    global holder, depth
    depth -= 1
    if not depth:
        holder = 0
        PyThread_release_lock(turn)


cdef class Call:
    """A function, and the `layout` of its arguments: a string as bytes, or for a number whether it is constant."""

    def __init__(self, str name not None, tuple layout not None):
        if len(layout) > MAX_ARGUMENTS:
            raise ValueError(f"a call has at most {MAX_ARGUMENTS} arguments")
        self.name, self.layout = name, layout
        self.n = sum([not isinstance(argument, bytes) for argument in layout])
        # An entry: a bit for each order that is known, the arguments, and the outputs.
        self.entry_size = 1 + self.n + curvature_output(self.n, 0, self.n)

    def __dealloc__(self):
        free(self.memo)

    @property
    def complaint(self):
        """The function's latest error message in this process, or an empty string."""
        return ""

    cdef int count_uses(self, Py_ssize_t count) except -1:
        """The memo grows with the number of places that make this call."""
        cdef Py_ssize_t wanted = max(self.n_entries, 1)
        self.n_uses += count
        while wanted < ENTRIES_A_USE * self.n_uses and 2 * wanted * self.entry_size <= MAX_MEMO:
            wanted *= 2
        if wanted == self.n_entries:
            return 0
        cdef double* memo = <double*>calloc(wanted * self.entry_size, sizeof(double))
        if not memo:
            raise MemoryError(f"cannot keep the results of {self.name}")
        free(self.memo)
        self.memo, self.n_entries = memo, wanted
        return 0

    cdef double* entry_for(self, const double* arguments) noexcept nogil:
        """Other arguments that had its place are forgotten."""
        cdef uint64_t bits, key = 0
        cdef int k
        for k in range(self.n):
            memcpy(&bits, arguments + k, 8)
            key = (key ^ key >> 32 ^ bits ^ bits >> 32) * 0x9E3779B97F4A7C15ULL
        cdef double* entry = self.memo + (key >> 32 & (self.n_entries - 1)) * self.entry_size
        if memcmp(entry + 1, arguments, self.n * sizeof(double)):
            entry[0] = 0
            memcpy(entry + 1, arguments, self.n * sizeof(double))
        return entry

    cdef bint compute(self, const double* arguments, int order, double* out, Calls calls) noexcept nogil:
        """Write the value (order 0), the slopes (1) or the Hessian (2), with NaN for undefined ones.

        False if there is no answer but an exception, which is left with `calls`.
        """
        return False


cdef class PythonCall(Call):
    """`function(numbers, order)` returns the outputs of that order, as a vector."""

    cdef object function

    def __init__(self, name, layout, function):
        Call.__init__(self, name, layout)
        self.function = function

    def __reduce__(self):
        return PythonCall, (self.name, self.layout, self.function)

    @property
    def complaint(self):
        return getattr(self.function, "complaint", "")

    cdef bint compute(self, const double* arguments, int order, double* out, Calls calls) noexcept nogil:
        cdef Py_ssize_t size = 1 if not order else self.n if order == 1 else self.n * (self.n + 1) // 2
        with gil:
            try:
                values = self.function(real_array(arguments, self.n), order)
                memcpy(out, reals_of(values, size, self.name), size * sizeof(double))
                return True
            except BaseException as error:
                calls.errors.setdefault(PyThread_get_thread_ident(), error)
                calls.has_errors = True
                return False


@cython.final
cdef class Calls:
    """The distinct calls of one graph. An exception that one raises waits until its thread can pass it on."""

    def __cinit__(self, counted=()):
        self.items, self.places, self.errors = [], {}, {}
        for call, count in counted:
            self.use(call, count)

    def __dealloc__(self):
        free(self.table)

    def __reduce__(self):
        return Calls, ([(call, (<Call>call).n_uses) for call in self.items],)

    cdef int use(self, Call call, Py_ssize_t count=1) except -1:
        """Its place."""
        call.count_uses(count)
        if call not in self.places:
            if len(self.items) == self.capacity:
                self.table = <void**>enlarge(self.table, &self.capacity, sizeof(void*))
            self.table[len(self.items)], self.places[call] = <void*>call, len(self.items)
            self.items.append(call)
        return self.places[call]

    cdef int n_arguments(self, double place) noexcept:
        """-1 if there is no such call."""
        return (<Call>self.table[<int>place]).n if 0 <= place < len(self.items) else -1

    cdef double output(self, int place, const double* arguments, int which) noexcept nogil:
        cdef void* call = self.table[place]
        cdef int k, n = (<Call>call).n, order = (which > 0) + (which > n)
        for k in range(n):
            if not isfinite(arguments[k]):
                return NAN
        take_turn()
        cdef double* entry = (<Call>call).entry_for(arguments)
        cdef double* outputs = entry + 1 + n
        cdef double value = NAN
        if <int>entry[0] >> order & 1 or (<Call>call).compute(
                arguments, order, outputs + (order > 0) + n * (order > 1), self):
            entry[0], value = <int>entry[0] | 1 << order, outputs[which]
        end_turn()
        return value if isfinite(value) else NAN

    cdef object take_error(self):
        """This thread's, or None."""
        error = self.errors.pop(PyThread_get_thread_ident(), None)
        self.has_errors = bool(self.errors)
        return error

    cdef int raise_pending(self) except -1:
        if self.has_errors and (error := self.take_error()) is not None:
            raise error
        return 0
