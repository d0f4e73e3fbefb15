# Every loop that gains from wide vectors. This source is compiled once per instruction set.

from cython.parallel cimport prange
from libc.math cimport INFINITY, M_LOG2E, NAN, copysign, fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport realloc
from libc.string cimport memcpy, memset

from cc_core.api cimport *
from cc_core.expression.calls cimport MAX_ARGUMENTS, Calls
from cc_core.expression.operators cimport *
from cc_core.simd.fronts cimport *
from cc_core.simd.kernels cimport *
from cc_core.simd.program cimport *
from cc_core.simd.slices cimport *
from cc_core.support.memory cimport cc_prefer_huge_pages

include "simd.pxi"
include "tables.pxi"
include "operators.pxi"
include "sweep.pxi"
include "chunk.pxi"
include "step.pxi"
include "slices.pxi"
include "iterate.pxi"
include "dense.pxi"
include "multifrontal.pxi"
include "distance.pxi"


cdef void any_chunk(const Plan* plan, const Chunk* chunk, bint packed, bint derivatives, double* values,
                    double* slots, double* registers) noexcept nogil:
    if packed:
        evaluate_chunk[pack](plan, chunk, derivatives, <pack*>values, <pack*>slots, <pack*>registers)
    else:
        evaluate_chunk[double](plan, chunk, derivatives, values, slots, <pack*>registers)


cdef void one_sweep(const Tape* tape, const Group* group, const int* slots, double* values, double* outputs,
                    double* registers) noexcept nogil:
    sweep[double](tape, group, slots, NULL, values, outputs, <pack*>registers)


cdef void one_step(const Run* run, double* summary) noexcept nogil:
    cdef const cc_problem* p = run.problem
    cdef Py_ssize_t j
    if p.index_bytes == 8:
        tally_rows[int64_t, double](run, <int64_t*>p.indptr, <int64_t*>p.indices, summary)
    else:
        tally_rows[int32_t, double](run, <int32_t*>p.indptr, <int32_t*>p.indices, summary)
    for j in range(p.n):
        run.step[j] = combine[double](run.options.rule, run.tallies + j, p.n)


cdef void any_iterate(Run* run, bint packed) noexcept nogil:
    cdef const cc_problem* p = run.problem
    if packed:
        iterate[int32_t, pack](run, <int32_t*>p.indptr, <int32_t*>p.indices, <pack*>run.x)
    elif p.index_bytes == 8:
        iterate[int64_t, double](run, <int64_t*>p.indptr, <int64_t*>p.indices, run.x)
    else:
        iterate[int32_t, double](run, <int32_t*>p.indptr, <int32_t*>p.indices, run.x)


cdef Kernels TABLE = Kernels(WIDTH, any_chunk, one_sweep, one_step, any_iterate, factor_fronts, substitute,
                             distances_by_point, distances_by_variable)
address = <size_t>&TABLE
