"""Evaluate a compiled model by running its tapes."""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.evaluation.hessian cimport Hessian, HessianScratch, has_long_gradient
from cc_core.evaluation.plan cimport Compiled
from cc_core.evaluation.sliced_rows cimport SlicedRows, can_slice
from cc_core.evaluation.terms cimport Terms
from cc_core.expression.calls cimport Calls
from cc_core.expression.graph cimport Functions
from cc_core.simd.kernels cimport Kernels, kernels_for
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS, SLICED, Chunk, Plan
from cc_core.support.memory cimport Arena, int_array, ints_of


cdef enum:
    MAX_THREADS = 16  # for one point
    CHUNKS_PER_THREAD = 2  # fewer do not repay waking it


@cython.final
cdef class Tapes:
    """Holds what an evaluator and its workspaces share."""

    cdef Compiled compiled
    cdef Hessian hessian
    cdef bint is_bordered
    cdef tuple pattern
    cdef dict sliced  # by the width of a workspace

    def __cinit__(self):
        self.sliced = {}

    cdef Hessian second_order(self, double max_work=INFINITY):
        cdef Hessian hessian
        if self.hessian is None:
            hessian = Hessian(self.compiled, max_work, self.is_bordered)
            self.pattern = (int_array(hessian.indptr, hessian.plan.n + 2 * hessian.n_border + 1),
                            int_array(hessian.indices.data, hessian.indices.size))
            self.hessian = hessian
        self.hessian.check_work(max_work)
        return self.hessian


@cython.final
cdef class TapeWorkspace(Workspace):
    cdef Tapes tapes
    cdef const Plan* plan
    cdef SlicedRows sliced
    cdef double* sliced_slots  # where its plan writes derivatives
    cdef const Kernels* kernels
    cdef double* registers
    cdef Py_ssize_t registers_per_thread
    cdef Hessian second
    cdef HessianScratch scratch
    cdef Calls calls

    cdef inline int has_raised(self) noexcept nogil:
        return self.calls is not None and self.calls.has_errors and self.keep_error()

    cdef int keep_error(self) noexcept with gil:
        error = self.calls.take_error()
        if error is not None:
            self.error = error
        return error is not None

    cdef inline void run_chunk(self, const Plan* plan, int c, int what, int thread) noexcept nogil:
        if plan.chunks[c].use & what:
            self.kernels.evaluate_chunk(plan, &plan.chunks[c], self.width > 1, (what & DERIVATIVES) != 0,
                                        self.x, self.sliced_slots if what & SLICED else self.jacobian,
                                        self.registers + thread * self.registers_per_thread)

    cdef int evaluate(self, int what) noexcept nogil:
        cdef const Plan* plan = <const Plan*>&self.sliced.plan if what & SLICED else self.plan
        cdef const Chunk* chunks = plan.chunks
        cdef int c, first = 0, last = 0, n_threads
        while first < plan.n_chunks:
            while last < plan.n_chunks and chunks[last].stage == chunks[first].stage:
                last += 1
            n_threads = min(self.n_threads, <int>MAX_THREADS, (last - first) // CHUNKS_PER_THREAD)
            if n_threads > 1 and self.calls is None:  # threads would only queue for an imported function
                for c in prange(first, last, num_threads=n_threads, schedule="static"):
                    self.run_chunk(plan, c, what, threadid())
            else:
                for c in range(first, last):
                    self.run_chunk(plan, c, what, 0)
            first = last
        return self.has_raised()

    cdef void find_fixed_norms(self, double* out) noexcept nogil:
        cdef Py_ssize_t i, k
        for i in range(self.plan.m):
            if self.plan.is_linear[i]:
                for k in range(self.plan.indptr[i], self.plan.indptr[i + 1]):
                    out[i] += self.linear[k] * self.linear[k]

    cdef int reserve_registers(self, const Plan* plan) except -1:
        cdef Py_ssize_t size = (plan.scratch_packs + 8) * self.kernels.width
        cdef int n_threads = max(1, min(<int>MAX_THREADS, self.plan.n_chunks // CHUNKS_PER_THREAD))
        if size > self.registers_per_thread:
            self.registers = self.arena.reals(size * n_threads)
            self.registers_per_thread = size
        return 0

    cdef const void* prepare_slices(self) except? NULL:
        if self.sliced is None:
            if not can_slice(self.tapes.compiled, self.width):
                return NULL
            if self.width not in self.tapes.sliced:
                self.tapes.sliced[self.width] = SlicedRows(self.tapes.compiled, self.width)
            self.move_into_cells(self.tapes.sliced[self.width])
        return &self.sliced.slices

    cdef int move_into_cells(self, SlicedRows sliced) except -1:
        """Make the buffers that the slices read parts of one array of cells."""
        cdef Py_ssize_t width = self.width
        self.reserve_registers(&sliced.plan)
        self.x = self.arena.reals(sliced.slices.n_cells * width)
        self.values = self.x + self.plan.n * width
        self.sliced_slots = self.x + sliced.first_slot * width
        if sliced.first_slot:
            memcpy(self.sliced_slots, self.jacobian, self.plan.n_slots * width * sizeof(double))
            self.jacobian = self.sliced_slots
        self.sliced = sliced
        return 0

    cdef int prepare_hessian(self) except -1:
        if self.second is None:
            self.scratch = self.tapes.second_order().scratch(self.arena, self.kernels.width)
            self.second = self.tapes.hessian
        return 0

    cdef int hessian(self, const double* weights, double* out) noexcept nogil:
        memcpy(self.scratch.weights, weights, (self.plan.m + 1) * sizeof(double))
        self.second.evaluate_elements(self.kernels, ROWS | OBJECTIVE if weights[self.plan.m] else ROWS, self.x,
                                      &self.scratch)
        self.second.assemble(self.jacobian, &self.scratch, out)
        return self.has_raised()

    cdef void curvatures(self, const unsigned char* chosen, double* out) noexcept nogil:
        cdef int i
        self.second.evaluate_elements(self.kernels, ROWS, self.x, &self.scratch)
        for i in range(self.plan.m):
            out[i] = self.second.curvature(i, self.jacobian, &self.scratch) if chosen[i] else 0
        self.has_raised()


@cython.final
cdef class TapeEvaluator(Evaluator):
    cdef Tapes tapes
    cdef readonly Functions functions
    cdef TapeEvaluator with_border  # None if it would be the same

    def __init__(self, Functions functions not None, instruction_set=None):
        self.kernels = kernels_for(instruction_set)
        self.packs = True
        self.functions = functions
        self.n, self.m = functions.n, functions.m
        self.tapes = Tapes()
        self.tapes.compiled = Compiled(functions, self.kernels.width)
        cdef const Plan* plan = &self.tapes.compiled.plan
        self.indptr = int_array(plan.indptr, self.m + 2)
        self.indices = int_array(plan.indices, plan.indptr[self.m + 1])
        self.indptr.flags.writeable = self.indices.flags.writeable = False
        if has_long_gradient(plan):
            self.with_border = self.bordered_copy()

    cdef TapeEvaluator bordered_copy(self):
        cdef TapeEvaluator copy = TapeEvaluator.__new__(TapeEvaluator)
        copy.kernels = self.kernels
        copy.packs = self.packs
        copy.functions = self.functions
        copy.n, copy.m = self.n, self.m
        copy.indptr, copy.indices = self.indptr, self.indices
        copy.tapes = Tapes()
        copy.tapes.compiled = self.tapes.compiled
        copy.tapes.is_bordered = True
        return copy

    def bordered(self):
        return self if self.with_border is None else self.with_border

    def __reduce__(self):
        return TapeEvaluator, (self.functions,)

    cdef Workspace new_workspace(self, int width):
        cdef TapeWorkspace work = TapeWorkspace()
        cdef const Plan* plan = &self.tapes.compiled.plan
        cdef Py_ssize_t k, p
        work.tapes = self.tapes
        work.plan = plan
        work.kernels = self.kernels
        work.arena = Arena()
        work.x = work.arena.reals((<Py_ssize_t>plan.n + plan.n_functions) * width)
        work.values = work.x + <Py_ssize_t>plan.n * width
        work.jacobian = work.arena.reals(<Py_ssize_t>plan.n_slots * width)
        work.linear = plan.base
        work.calls = self.functions.graph.calls
        work.reserve_registers(plan)
        for k in range(plan.n_slots):
            for p in range(width):
                work.jacobian[k * width + p] = plan.base[k]
        return work

    def hessian_pattern(self, double max_work=INFINITY):
        self.tapes.second_order(max_work)
        return self.tapes.pattern

    @property
    def n_shapes(self):
        return self.tapes.compiled.plan.n_shapes

    def row_patterns(self):
        """Return a number for each row that is the same for rows built from the same shapes."""
        cdef Terms terms = self.tapes.compiled.terms
        cdef Py_ssize_t t
        keys = np.zeros(terms.constant.size, dtype=np.int32)
        cdef unsigned* key = <unsigned*>ints_of(keys, terms.constant.size, "keys")
        cdef unsigned mixed
        for t in range(terms.function.size):
            mixed = (<unsigned>terms.shape.data[t] + 1) * 2654435761U
            key[terms.function.data[t]] += mixed ^ mixed >> 15
        return keys[:self.m]
