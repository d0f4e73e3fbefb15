"""Shared libraries of imported functions, by the AMPL Solver Library's `funcadd` interface."""

import atexit
import ctypes
import os

from cc_core.support.errors import ModelError

cimport cython
from libc.math cimport NAN
from libc.string cimport memcpy, memset, strncpy

from cc_core.expression.calls cimport Call, Calls, end_turn, take_turn
from cc_core.support.memory cimport Arena


cdef extern from "nl/imports.h" nogil:
    ctypedef struct cc_loan

    ctypedef struct cc_host:
        void* owner

    ctypedef struct cc_request:
        int n_arguments, n_reals, n_inputs, n_string_inputs
        int* places
        double* reals
        const char** strings
        double* slopes
        double* curvatures
        char* is_constant
        void* own_data
        cc_host* host
        char* error
        cc_loan** loans

    ctypedef double (*cc_function)(cc_request*) noexcept nogil
    ctypedef void (*cc_register)(const char*, cc_function, int, int, void*, cc_host*) noexcept nogil
    ctypedef void (*cc_farewell)(void*) noexcept nogil
    ctypedef void (*cc_on_exit)(cc_host*, cc_farewell, void*) noexcept nogil

    enum:
        CC_TAKES_STRINGS, CC_GIVES_STRING, CC_IS_RANDOM

    void cc_set_up(cc_host* host, cc_register add_function, cc_on_exit on_exit, void* owner)
    void cc_take_back(cc_loan* loan)

ctypedef void (*Entry)(cc_host*) noexcept nogil

cdef enum:
    LONGEST_MESSAGE = 500

cdef dict libraries = {}  # by path; none is ever unloaded


@cython.final
cdef class Library:
    cdef cc_host host
    cdef object handle
    cdef readonly str path
    cdef dict functions  # by name: the address, the kind, the number of arguments, and the function's own data
    cdef list farewells

    def __init__(self, str path not None):
        self.path, self.functions, self.farewells = path, {}, []
        try:
            self.handle = ctypes.CDLL(path)
        except OSError as error:
            hint = "" if os.path.dirname(path) else f" (one in the working directory is named {os.curdir}/{path})"
            raise ModelError(f"the function library {path!r} cannot be loaded: {error}{hint}") from None
        if not hasattr(self.handle, "funcadd_ASL"):
            raise ModelError(f"{path!r} is no library of imported functions: it has no funcadd_ASL")
        cdef Entry entry = <Entry><size_t>ctypes.cast(self.handle.funcadd_ASL, ctypes.c_void_p).value
        cc_set_up(&self.host, add_function, add_farewell, <void*>self)
        entry(&self.host)
        atexit.register(self._say_farewell)

    def __reduce__(self):
        return open_library, (self.path,)

    @property
    def names(self):
        return list(self.functions)

    def _say_farewell(self):
        take_turn()
        while self.farewells:
            function, data = self.farewells.pop()
            (<cc_farewell><size_t>function)(<void*><size_t>data)
        end_turn()


cdef void add_function(const char* name, cc_function function, int kind, int n_arguments, void* own_data,
                       cc_host* host) noexcept with gil:
    (<Library>host.owner).functions.setdefault(name.decode("utf-8", "replace"),
                                               (<size_t>function, kind, n_arguments, <size_t>own_data))


cdef void add_farewell(cc_host* host, cc_farewell function, void* data) noexcept with gil:
    (<Library>host.owner).farewells.append((<size_t>function, <size_t>data))


def open_library(str path not None):
    """A bare file name is left to the system's loader, which does not look in the working directory."""
    path = os.path.abspath(path) if os.path.dirname(path) else path
    take_turn()
    try:
        if path not in libraries:
            libraries[path] = Library(path)
        return libraries[path]
    finally:
        end_turn()


@cython.final
cdef class LibraryCall(Call):
    cdef Library library
    cdef Arena arena
    cdef cc_function function
    cdef cc_request request  # what is the same for every call
    cdef double* spare_slopes
    cdef char[LONGEST_MESSAGE + 1] message  # a copy, since the function's own is freed after the call

    def __init__(self, name, layout, Library library not None):
        Call.__init__(self, name, layout)
        if name not in library.functions:
            raise ModelError(f"the library {library.path!r} has no function {name!r}")
        function, kind, n_arguments, own_data = library.functions[name]
        cdef int count = len(layout)
        if kind & (CC_GIVES_STRING | CC_IS_RANDOM):
            raise ModelError(f"the imported function {name!r} is random or returns a string, which is not supported")
        if count != n_arguments if n_arguments >= 0 else count < -1 - n_arguments:
            wanted = n_arguments if n_arguments >= 0 else f"at least {-1 - n_arguments}"
            raise ModelError(f"the imported function {name!r} takes {wanted} arguments, not {count}")
        if count > self.n and not kind & CC_TAKES_STRINGS:
            raise ModelError(f"the imported function {name!r} takes no string argument")
        self.library, self.function, self.arena = library, <cc_function><size_t>function, Arena()
        self.request.host, self.request.own_data = &library.host, <void*><size_t>own_data
        self.lay_out()

    def __reduce__(self):
        return LibraryCall, (self.name, self.layout, self.library)

    @property
    def complaint(self):
        return (<bytes><char*>self.message).decode("utf-8", "replace")

    cdef int lay_out(self) except -1:
        cdef cc_request* request = &self.request
        cdef int k, count = len(self.layout)
        request.n_arguments = request.n_inputs = count
        request.places, request.is_constant = self.arena.ints(count), <char*>self.arena.take(count, 1)
        request.strings = <const char**>self.arena.take(count, sizeof(char*))
        request.reals, self.spare_slopes = self.arena.reals(count), self.arena.reals(count)
        for k, argument in enumerate(self.layout):
            if isinstance(argument, bytes):
                request.places[k], request.strings[request.n_string_inputs] = -1 - request.n_string_inputs, argument
                request.n_string_inputs += 1
            else:
                request.places[k], request.is_constant[request.n_reals] = request.n_reals, <bint>argument
                request.n_reals += 1
        return 0

    cdef bint compute(self, const double* arguments, int order, double* out, Calls calls) noexcept nogil:
        """Only the order asked for is kept, so an error that the function confines to a higher one spoils no other."""
        cdef cc_request request = self.request
        cdef cc_loan* loans = NULL
        cdef int k, size = 1 if not order else self.n if order == 1 else self.n * (self.n + 1) // 2
        memcpy(request.reals, arguments, self.n * sizeof(double))  # some functions write to theirs
        memset(out, 0, size * sizeof(double))
        memset(self.spare_slopes, 0, self.n * sizeof(double))
        request.loans = &loans
        request.slopes = NULL if not order else out if order == 1 else self.spare_slopes
        request.curvatures = out if order == 2 else NULL
        cdef double value = self.function(&request)
        if not order:
            out[0] = value
        cdef int spoiled = 0  # the lowest order that an error concerns
        if request.error:
            spoiled = 1 if request.error[0] == c"'" else 2 if request.error[0] == c'"' else 0
        if request.error and order >= spoiled:
            strncpy(self.message, request.error + (spoiled > 0), LONGEST_MESSAGE)
            for k in range(size):
                out[k] = NAN
        cc_take_back(loans)
        return True
