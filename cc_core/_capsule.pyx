"""The kernels on a caller's own arrays: the table of the C interface, and the same checked entries for Python."""

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from cc_core._model cimport add_model_functions
from cc_core.api cimport *
from cc_core.consensus.workspace cimport fault_in_options, lay_out, options_from, scratch_size
from cc_core.multistart.clustering cimport fault_in_points, label_clusters
from cc_core.multistart.voting cimport draw_point, fault_in_ballot
from cc_core.simd.kernels cimport ERRORS, LONGEST, N_SUMMARY, VIOLATION, Kernels, Run, kernels_for
from cc_core.support.memory cimport flags_of, reals_of
from cc_core.support.violation cimport clip


cdef extern from "support/platform.h" nogil:
    double cc_now()

cnp.import_array()

cdef const Kernels* kernels = kernels_for(None)


cdef inline int64_t entry(const cc_problem* problem, const void* array, int64_t k) noexcept nogil:
    return (<int64_t*>array)[k] if problem.index_bytes == 8 else (<int32_t*>array)[k]


cdef bint repeats_a_column(const cc_problem* p) noexcept nogil:
    """Say whether a row lists a column twice. Only a row whose columns do not rise needs memory for that."""
    cdef int64_t i, k, first, last
    cdef int64_t* seen_in = NULL
    cdef bint found = False
    for i in range(p.m):
        first, last = entry(p, p.indptr, i), entry(p, p.indptr, i + 1)
        k = first + 1
        while k < last and entry(p, p.indices, k - 1) < entry(p, p.indices, k):
            k += 1
        if k < last:
            if not seen_in and not (seen_in := <int64_t*>calloc(p.n, 8)):
                return False  # the caller's own, larger allocation fails next
            for k in range(first, last):
                found |= seen_in[entry(p, p.indices, k)] == i + 1
                seen_in[entry(p, p.indices, k)] = i + 1
    free(seen_in)
    return found


cdef inline bint is_range(double lower, double upper) noexcept nogil:
    return lower <= upper and lower < INFINITY and upper > -INFINITY


cdef const char* fault_in_rows(const cc_problem* p) noexcept nogil:
    cdef int64_t k
    if not (0 < p.n < <int64_t>1 << 48 and 0 <= p.m < <int64_t>1 << 48) or p.index_bytes not in (4, 8) or not p.indptr:
        return "there must be a variable, and 32- or 64-bit indices"
    if entry(p, p.indptr, 0) or (p.m and not (p.row_lower and p.row_upper)):
        return "indptr must start at 0, and rows need bounds"
    for k in range(p.m):
        if entry(p, p.indptr, k) > entry(p, p.indptr, k + 1):
            return "indptr must not fall"
        if not is_range(p.row_lower[k], p.row_upper[k]):
            return "a row's bounds are NaN or crossed"
    for k in range(entry(p, p.indptr, p.m)):
        if not p.indices or not 0 <= entry(p, p.indices, k) < p.n:
            return "a column index is out of range"
    if repeats_a_column(p):
        return "a row lists a column twice; sum the duplicates first"
    return NULL


cdef struct Caller:
    Run* run
    cc_callback evaluate
    void* data
    double end


cdef int call_back(void* context, bint derivatives) noexcept nogil:
    cdef Caller* caller = <Caller*>context
    return caller.evaluate(caller.data, caller.run.x, caller.run.values, caller.run.jacobian if derivatives else NULL)


cdef bint is_late(void* context) noexcept nogil:
    return (<Caller*>context).end < INFINITY and cc_now() >= (<Caller*>context).end


cdef int refuse(cc_report* report, int status) noexcept nogil:
    if report:
        report[0] = cc_report(INFINITY, NAN, 0, 0, status)
    return status


cdef void default_options(cc_options* options) noexcept nogil:
    options[0] = cc_options(CC_BASIC, 3, True, 100, 1e-3, 1e-6, INFINITY, INFINITY)


cdef int consensus(const cc_problem* problem, cc_callback evaluate, void* data, const cc_options* options,
                   double* x, cc_report* report) noexcept nogil:
    cdef int64_t j
    if (not (problem and evaluate and options and x and report and problem.lower and problem.upper)
            or fault_in_options(options) or fault_in_rows(problem)):
        return refuse(report, CC_BAD_INPUT)
    for j in range(problem.n):
        if not (isfinite(x[j]) and is_range(problem.lower[j], problem.upper[j])):
            return refuse(report, CC_BAD_INPUT)
    cdef Py_ssize_t size = scratch_size(problem)
    cdef double* memory = <double*>calloc(size + problem.n + problem.m + entry(problem, problem.indptr, problem.m), 8)
    if not memory:
        return refuse(report, CC_NO_MEMORY)
    cdef Run run
    memset(&run, 0, sizeof(Run))
    cdef Caller caller = Caller(&run, evaluate, data, cc_now() + options.time_limit)
    run.problem = problem
    run.options = options
    run.n_starts = 1
    run.reports = report
    run.context = &caller
    run.evaluate = call_back
    run.is_late = is_late
    run.x = memory + size
    run.values = run.x + problem.n
    run.jacobian = run.values + problem.m
    lay_out(&run, memory, 1)
    for j in range(problem.n):
        run.kept[j] = run.x[j] = min(max(x[j], problem.lower[j]), problem.upper[j])
    kernels.iterate(&run, False)
    memcpy(x, run.kept, problem.n * sizeof(double))
    free(memory)
    return report.status


cdef int step(const cc_problem* problem, const double* values, const double* jacobian, const cc_options* options,
              double* out, cc_report* report) noexcept nogil:
    if (not (problem and options and out and report and (not problem.m or (values and jacobian)))
            or fault_in_options(options) or fault_in_rows(problem)):
        return refuse(report, CC_BAD_INPUT)
    cdef Run run
    cdef double[N_SUMMARY] summary
    memset(&run, 0, sizeof(Run))
    run.problem = problem
    run.options = options
    run.values = <double*>values
    run.jacobian = <double*>jacobian
    cdef double* memory = <double*>calloc(scratch_size(problem), 8)
    if not memory:
        return refuse(report, CC_NO_MEMORY)
    lay_out(&run, memory, 1)
    run.step = out
    kernels.step(&run, summary)
    free(memory)
    report[0] = cc_report(summary[VIOLATION], summary[LONGEST], <int64_t>summary[ERRORS], 0,
                          CC_STEP if summary[LONGEST] > options.alpha
                          else CC_UNDEFINED if summary[ERRORS] else CC_SUCCESS)
    return report.status


cdef int feasibility_vectors(const cc_problem* problem, const double* values, const double* jacobian, double* vectors,
                             double* lengths) noexcept nogil:
    """The lane kernels never store these vectors, so this is a loop of its own."""
    if not problem or fault_in_rows(problem) or (problem.m and not (values and lengths)):
        return CC_BAD_INPUT
    if entry(problem, problem.indptr, problem.m) and not (jacobian and vectors):
        return CC_BAD_INPUT
    cdef int64_t i, k, first, last
    cdef double shortfall, norm, scale
    cdef int status = CC_SUCCESS
    for i in range(problem.m):
        first, last = entry(problem, problem.indptr, i), entry(problem, problem.indptr, i + 1)
        shortfall = clip(values[i], problem.row_lower[i], problem.row_upper[i]) - values[i]
        lengths[i] = scale = norm = 0
        if shortfall != 0 and (not problem.selected or problem.selected[i]):
            for k in range(first, last):
                norm += jacobian[k] * jacobian[k]
            scale = shortfall / norm
            lengths[i] = sqrt(scale * shortfall)
            if not isfinite(lengths[i] + norm):
                lengths[i] = NAN
                scale = 0
                status = CC_UNDEFINED
        for k in range(first, last):
            vectors[k] = scale * jacobian[k] if scale else 0
    return status


cdef int vote(const cc_ballot* ballot, const double* uniform, int n_threads, double* point) noexcept nogil:
    if not (ballot and point and n_threads > 0) or fault_in_ballot(ballot, uniform):
        return CC_BAD_INPUT
    return draw_point(ballot, uniform, n_threads, point)


cdef int64_t single_linkage(const double* points, int64_t count, int64_t n, double distance, int n_threads,
                            int64_t* labels) noexcept nogil:
    if not (distance >= 0 and n_threads > 0 and (labels or not count)) or fault_in_points(points, count, n):
        return CC_BAD_INPUT
    return label_clusters(points, count, n, distance, n_threads, labels)


cdef cc_api API
API.version = CC_API_VERSION
API.default_options = default_options
API.consensus = consensus
API.step = step
API.feasibility_vectors = feasibility_vectors
API.vote = vote
API.single_linkage = single_linkage
add_model_functions(&API)
capsule = PyCapsule_New(&API, "cc_core._api", NULL)


cdef cc_problem rows_from(cnp.ndarray indptr, cnp.ndarray indices, Py_ssize_t n, row_lower, row_upper,
                          selected) except *:
    if indptr.dtype != indices.dtype or indptr.dtype not in (np.int32, np.int64):
        raise TypeError("indptr and indices must both be int32 or both int64")
    if not (cnp.PyArray_ISCARRAY_RO(indptr) and cnp.PyArray_ISCARRAY_RO(indices) and indptr.ndim == indices.ndim == 1):
        raise TypeError("indptr and indices must be contiguous vectors")
    cdef Py_ssize_t m = len(indptr) - 1
    if m < 0 or indptr[m] != len(indices):
        raise ValueError("indptr must end with the number of indices")
    return cc_problem(
        n, m, indptr.itemsize, cnp.PyArray_DATA(indptr), cnp.PyArray_DATA(indices), reals_of(row_lower, m, "row_lower"),
        reals_of(row_upper, m, "row_upper"), NULL, NULL, flags_of(selected, m, "selected"))


def step_on_csr(cnp.ndarray indptr not None, cnp.ndarray indices not None, data, Py_ssize_t n, values, row_lower,
                row_upper, selected, str rule, double alpha):
    """Return the step, the largest violation, the longest feasibility vector and the count of rows that sat out."""
    cdef cc_options options = options_from(rule, 0, False, 1, alpha, 0, INFINITY)
    cdef cc_problem problem = rows_from(indptr, indices, n, row_lower, row_upper, selected)
    cdef const double* rows = reals_of(values, problem.m, "values")
    cdef const double* jacobian = reals_of(data, len(indices), "data")
    out = np.empty(max(n, 0))
    cdef double* vector = reals_of(out, len(out), "step")
    cdef cc_report report
    with nogil:
        step(&problem, rows, jacobian, &options, vector, &report)
    if report.status == CC_BAD_INPUT:
        raise ValueError(fault_in_rows(&problem).decode())
    if report.status == CC_NO_MEMORY:
        raise MemoryError(f"cannot allocate the tallies of {n} variables")
    return out, report.max_violation, report.longest, report.n_errors


def vectors_on_csr(cnp.ndarray indptr not None, cnp.ndarray indices not None, data, Py_ssize_t n, values, row_lower,
                   row_upper, selected):
    """Return the feasibility vectors' entries, and their lengths."""
    cdef cc_problem problem = rows_from(indptr, indices, n, row_lower, row_upper, selected)
    cdef const double* rows = reals_of(values, problem.m, "values")
    cdef const double* jacobian = reals_of(data, len(indices), "data")
    vectors = np.empty(len(indices))
    lengths = np.empty(problem.m)
    cdef double* vectors_data = reals_of(vectors, len(vectors), "vectors")
    cdef double* lengths_data = reals_of(lengths, len(lengths), "lengths")
    cdef int status
    with nogil:
        status = feasibility_vectors(&problem, rows, jacobian, vectors_data, lengths_data)
    if status == CC_BAD_INPUT:
        raise ValueError(fault_in_rows(&problem).decode())
    return vectors, lengths
