"""The part of the C interface that opens a .nl model, evaluates it and runs a local solve."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_SetInterrupt
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, NAN, isfinite
from libc.string cimport memcpy, memset

from cc_core.api cimport *
from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.support.memory cimport flags_of, ints_of, real_array, reals_of
from cc_core.support.violation cimport clip


@cython.final
cdef class OpenModel:
    """Keeps alive all that a `cc_model` points to."""

    cdef cc_model view
    cdef object source
    cdef Workspace work
    cdef const int* indptr  # of the rows' gradients, and then the objective's
    cdef const int* indices

    def __init__(self, source):
        cdef Evaluator evaluator = source.evaluator
        cdef Py_ssize_t n = evaluator.n, m = evaluator.m
        self.source = source
        self.work = evaluator.borrow()
        self.indptr = ints_of(evaluator.indptr, m + 2, "indptr")
        self.indices = ints_of(evaluator.indices, self.indptr[m + 1], "indices")
        self.view.problem = cc_problem(
            n, m, sizeof(int), self.indptr, self.indices,
            reals_of(source.row_bounds.lower, m, "row_lower"), reals_of(source.row_bounds.upper, m, "row_upper"),
            reals_of(source.bounds.lower, n, "lower"), reals_of(source.bounds.upper, n, "upper"), NULL)
        self.view.x0 = reals_of(source.file.x0, n, "x0") if source.file.has_start else NULL
        self.view.is_integer = flags_of(source.file.is_integer, n, "is_integer")
        self.view.maximize = source.file.maximize
        self.view.state = <void*>self

    cdef int evaluate_at(self, const double* x, int what) noexcept nogil:
        memcpy(self.work.x, x, self.view.problem.n * sizeof(double))
        return CC_ABORTED if self.work.evaluate(what) else CC_SUCCESS

    cdef int copy_rows(self, const double* x, double* values, double* jacobian) noexcept nogil:
        cdef Py_ssize_t m = self.view.problem.m
        cdef int status = self.evaluate_at(x, ROWS | (DERIVATIVES if jacobian else 0))
        if m:
            memcpy(values, self.work.values, m * sizeof(double))
        if jacobian:
            memcpy(jacobian, self.work.jacobian, self.indptr[m] * sizeof(double))
        return status

    cdef int copy_objective(self, const double* x, double* value, double* gradient) noexcept nogil:
        cdef Py_ssize_t k, m = self.view.problem.m
        cdef int status = self.evaluate_at(x, OBJECTIVE | (DERIVATIVES if gradient else 0))
        value[0] = self.work.values[m]
        if gradient:
            memset(gradient, 0, self.view.problem.n * sizeof(double))
            for k in range(self.indptr[m], self.indptr[m + 1]):
                gradient[self.indices[k]] = self.work.jacobian[k]
        return status

    cdef int solve(self, const cc_solve_options* options, double* x, double* multipliers,
                   cc_solve_report* report) except -1:
        cdef Py_ssize_t j, n = self.view.problem.n, m = self.view.problem.m
        lower = real_array(self.view.problem.lower, n)
        upper = real_array(self.view.problem.upper, n)
        start = np.empty(n)
        cdef double* low = reals_of(lower, n, "lower")
        cdef double* high = reals_of(upper, n, "upper")
        cdef double* x0 = reals_of(start, n, "x")
        for j in range(n):
            if options.lower and not options.lower[j] <= low[j]:  # NaN too, which fails the test below
                low[j] = options.lower[j]
            if options.upper and not options.upper[j] >= high[j]:
                high[j] = options.upper[j]
            x0[j] = clip(x[j], low[j], high[j])
            if not (low[j] <= high[j] and isfinite(x[j]) and isfinite(x0[j])):
                raise ValueError
        end = self.source.solve(start, lower, upper, options.solver == CC_BARRIER, options.max_iterations,
                                options.tolerance, options.time_limit)
        memcpy(x, reals_of(end.x, n, "x"), n * sizeof(double))
        if multipliers != NULL and end.is_success and end.multipliers is not None:
            memcpy(multipliers, reals_of(end.multipliers, m, "multipliers"), m * sizeof(double))
        report.objective = end.objective
        report.max_violation = end.max_violation
        report.iterations = end.iterations
        report.status = (CC_SUCCESS if end.is_success
                         else CC_TIME_LIMIT if end.is_late
                         else CC_UNDEFINED if end.max_violation == INFINITY or not isfinite(end.objective)
                         else CC_ITERATION_LIMIT if end.iterations >= options.max_iterations
                         else CC_STALLED)
        return 0


cdef int status_of(error) noexcept:
    """Turn an exception into a status. Ctrl-C is raised again when the caller returns to Python."""
    if isinstance(error, KeyboardInterrupt):
        PyErr_SetInterrupt()
    if isinstance(error, MemoryError):
        return CC_NO_MEMORY
    return CC_BAD_INPUT if isinstance(error, ValueError) else CC_ABORTED


cdef int write_message(error, char* message, size_t size) except -1:
    text = (str(error) or type(error).__name__).encode(errors="backslashreplace")
    cdef bytes cut = text[:size - 1].decode(errors="ignore").encode()  # at a whole character
    memcpy(message, <char*>cut, len(cut) + 1)
    return 0


cdef int open_model(const char* path, cc_model** model, char* message, size_t message_size) noexcept with gil:
    cdef OpenModel opened
    if model:
        model[0] = NULL
    try:
        if not (path and model):
            raise ValueError("path and model must not be NULL")
        from cc_core._nl_model import NlModel  # here, so that a program which opens no model loads no solver

        opened = OpenModel(NlModel(<bytes>path))
    except BaseException as error:
        if message and message_size:
            write_message(error, message, message_size)
        return status_of(error)
    Py_INCREF(opened)
    model[0] = &opened.view
    return CC_SUCCESS


cdef void close_model(cc_model* model) noexcept with gil:
    if model:
        Py_DECREF(<object>model.state)


cdef int evaluate(void* data, const double* x, double* values, double* jacobian) noexcept nogil:
    cdef cc_model* model = <cc_model*>data
    if not (model and x and (values or not model.problem.m)):
        return CC_BAD_INPUT
    return (<OpenModel>model.state).copy_rows(x, values, jacobian)


cdef int objective(cc_model* model, const double* x, double* value, double* gradient) noexcept nogil:
    if not (model and x and value):
        return CC_BAD_INPUT
    return (<OpenModel>model.state).copy_objective(x, value, gradient)


cdef void default_solve_options(cc_solve_options* options) noexcept nogil:
    options[0] = cc_solve_options(solver=CC_BARRIER, max_iterations=3000, tolerance=1e-6, time_limit=INFINITY,
                                  lower=NULL, upper=NULL)


cdef bint are_valid(const cc_solve_options* options) noexcept nogil:
    return (options.solver in (CC_BARRIER, CC_GAUSS_NEWTON) and options.max_iterations >= 0
            and 0 < options.tolerance < INFINITY and options.time_limit >= 0)


cdef int local_solve(cc_model* model, const cc_solve_options* options, double* x, double* multipliers,
                     cc_solve_report* report) noexcept with gil:
    if not report:
        return CC_BAD_INPUT
    report[0] = cc_solve_report(objective=NAN, max_violation=INFINITY, iterations=0, status=CC_BAD_INPUT)
    if model and multipliers:
        memset(multipliers, 0, model.problem.m * sizeof(double))
    if model and options and x and are_valid(options):
        try:
            (<OpenModel>model.state).solve(options, x, multipliers, report)
        except BaseException as error:
            report.status = status_of(error)
    return report.status


cdef void add_model_functions(cc_api* api) noexcept:
    api.open_model = <int (*)(const char*, cc_model**, char*, size_t) noexcept nogil>open_model
    api.close_model = <void (*)(cc_model*) noexcept nogil>close_model
    api.evaluate = evaluate
    api.objective = objective
    api.default_solve_options = default_solve_options
    api.local_solve = <int (*)(cc_model*, const cc_solve_options*, double*, double*,
                               cc_solve_report*) noexcept nogil>local_solve
