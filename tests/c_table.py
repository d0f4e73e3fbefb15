"""The C interface through ctypes, declared from cc_core.h. Its calls release the GIL."""

import contextlib
import os
from ctypes import CFUNCTYPE, POINTER, PYFUNCTYPE, Structure, byref, create_string_buffer, py_object, pythonapi
from ctypes import c_char_p as text
from ctypes import c_double as real
from ctypes import c_int as integer
from ctypes import c_int64 as count
from ctypes import c_size_t as size
from ctypes import c_void_p as pointer

import numpy as np

import cc_core

SUCCESS, ITERATION_LIMIT, TIME_LIMIT, UNDEFINED, STALLED, BAD_INPUT = 0, 3, 4, 5, 7, -2
GAUSS_NEWTON = 1


def struct(**fields):
    return type("Struct", (Structure,), {"_fields_": list(fields.items())})


def pointers(names):
    return dict.fromkeys(names.split(), pointer)


Problem = struct(
    n=count, m=count, index_bytes=integer, **pointers("indptr indices row_lower row_upper lower upper selected")
)
Ballot = struct(count=count, n=count, **pointers("points directions failed lower upper outer_width"))
Model = struct(problem=Problem, x0=POINTER(real), is_integer=text, maximize=integer, state=pointer)
SolveOptions = struct(
    solver=integer, max_iterations=integer, tolerance=real, time_limit=real, **pointers("lower upper")
)
SolveReport = struct(objective=real, max_violation=real, iterations=integer, status=integer)
Api = struct(
    version=integer,
    **pointers("default_options consensus step"),
    feasibility_vectors=CFUNCTYPE(integer, *[pointer] * 5),
    vote=CFUNCTYPE(integer, pointer, pointer, integer, pointer),
    single_linkage=CFUNCTYPE(count, pointer, count, count, real, integer, pointer),
    open_model=CFUNCTYPE(integer, text, pointer, text, size),
    close_model=CFUNCTYPE(None, pointer),
    evaluate=CFUNCTYPE(integer, *[pointer] * 4),
    objective=CFUNCTYPE(integer, *[pointer] * 4),
    default_solve_options=CFUNCTYPE(None, pointer),
    local_solve=CFUNCTYPE(integer, *[pointer] * 5),
)
_open_capsule = PYFUNCTYPE(pointer, py_object, text)(("PyCapsule_GetPointer", pythonapi))
cc = Api.from_address(_open_capsule(cc_core._api, b"cc_core._api"))


def at(array):
    return array.ctypes.data


@contextlib.contextmanager
def opened(path, message_size=300):
    model, message = POINTER(Model)(), create_string_buffer(message_size)
    if status := cc.open_model(os.fsencode(path), byref(model), message, message_size):
        raise ValueError(status, message.value.decode(), bool(model))
    try:
        yield model
    finally:
        cc.close_model(model)


def local_solve(model, start, **changes):
    """Return the point, the multipliers and the report."""
    x, multipliers = np.array(start, float), np.full(model[0].problem.m, np.nan)
    options, report = SolveOptions(), SolveReport()
    cc.default_solve_options(byref(options))
    for name, value in changes.items():
        setattr(options, name, at(value) if isinstance(value, np.ndarray) else value)
    assert cc.local_solve(model, byref(options), at(x), at(multipliers), byref(report)) == report.status
    return x, multipliers, report
