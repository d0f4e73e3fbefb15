"""The residuals of a fit and their derivatives, a block of rows at a time."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.tape cimport record
from cc_core.expression.graph cimport Node, is_constant, value_of
from cc_core.expression.operators cimport CONSTANT, MAX, MIN, POW, UNLESS, VARIABLE, WHEN
from cc_core.simd.kernels cimport Kernels, kernels_for
from cc_core.simd.program cimport BLOCK, Group, Tape
from cc_core.support.memory cimport Arena, Ints, push, push_real, real_array, reals_of

from cc_core.expression.squares import linear_variables

cdef double FORWARD_STEP = 1.5e-8, CENTRAL_STEP = 6e-6  # the square and cube roots of the rounding unit
cdef double LEAST_CHANGE = 1e-3  # of the change that a step should make; less is lost in rounding
cdef double MOST_BEND = 1e-4  # a central difference's second difference over its first
cdef double NOISY_STEP = 300  # times the usual one, for a function with about seven digits
cdef double AFFINE = 1e-10  # a relative second difference that is only rounding
cdef int MOST_RETRIES = 2, MOST_HALVES = 16


cdef class Residuals:
    """`move_to` sets the point. `fill` then writes a block's derivatives and, last, its residuals, by columns."""

    cdef set_linear(self, is_linear):
        self.is_linear = is_linear
        for kind, chosen in enumerate([[], np.flatnonzero(is_linear), range(self.n)]):
            self.n_columns[kind] = len(chosen)
            self.variables[kind] = self.arena.ints(len(chosen))
            for k, j in enumerate(chosen):
                self.variables[kind][k] = j

    cdef bint move_to(self, const double* x, int kind) noexcept nogil:
        return False

    cdef int fill(self, Py_ssize_t block, int kind, double* out) noexcept nogil:
        """Return the number of rows. The columns are `BLOCK_ROWS` apart, and padded with zeros."""
        return 0


cdef struct Block:
    Tape* tapes  # by the kind of evaluation
    double* x  # where the tapes read the point
    double* table  # the weights, then the columns of data
    int count, stride


cdef class ShapeResiduals(Residuals):
    """Runs each shape's tape with the rows of data as lanes. Derivatives are exact."""

    cdef const Kernels* kernels
    cdef Block* blocks
    cdef double* registers
    cdef double* x
    cdef int* slots
    cdef int n_registers

    def __init__(self, shapes, int n):
        self.n = n
        self.arena = Arena()
        self.accuracy = 1e-15
        self.kernels = kernels_for(None)
        self.rows = np.concatenate([shape.rows for shape in shapes])
        self.m = len(self.rows)
        self.set_linear(linear_variables(shapes, n))
        self.blocks = <Block*>self.arena.take(len(shapes) + self.m // BLOCK_ROWS, sizeof(Block))
        for shape in shapes:
            self.add_shape(shape)
        self.x = self.arena.reals(n)
        self.registers = self.arena.reals((self.n_registers + 1) * BLOCK * self.kernels.width)
        self.slots = self.arena.ints((n + 1) * BLOCK_ROWS)
        cdef int k
        for k in range((n + 1) * BLOCK_ROWS):
            self.slots[k] = k

    cdef Algebra algebra_of(self, shape, list table):
        """Build the shape with its derivatives, and append the columns that vary to the table.

        Its leaves are the table's columns and then the variables.
        """
        cdef Algebra algebra = Algebra(self.n + 1 + len(shape.columns))
        cdef int op, a, b, i, first_variable = algebra.n - self.n
        cdef double halves
        algebra.adjoint, algebra.active = Ints(), Ints()
        algebra.arena = Arena()
        for i in range(algebra.n):
            push(algebra.active, i >= first_variable)
        cdef list built = []
        for op, a, b in shape.code:
            algebra.branches |= op in (WHEN, UNLESS, MIN, MAX, POW)
            if op == VARIABLE:
                built.append(first_variable + a)
            elif op == CONSTANT and len(shape.columns[a]) == 1:
                built.append(algebra.constant(shape.columns[a][0]))
            elif op == CONSTANT:
                built.append(len(table))
                table.append(shape.columns[a])
            else:
                halves = 2 * value_of(algebra, built[b]) if op == POW and is_constant(algebra, built[b]) else 0
                if 0 < fabs(halves) <= MOST_HALVES and halves == <int>halves:
                    built.append(algebra.half_power(built[a], <int>halves))
                else:
                    built.append(algebra.binary(op, built[a], built[b]))
        algebra.root = built.pop()
        algebra.differentiate(algebra.root)
        return algebra

    cdef add_shape(self, shape):
        if shape.has_calls:
            raise ValueError("a shape with imported functions cannot be compiled")
        cdef list table = [shape.weights]
        cdef Algebra algebra = self.algebra_of(shape, table)
        cdef Py_ssize_t k, first, n_rows = len(shape.rows), n_literals = algebra.constants.size
        cdef Tape* tapes = <Tape*>self.arena.take(3, sizeof(Tape))
        cdef int* outputs = algebra.arena.ints(self.n + 1)
        # All lanes share the point, so the variables are recorded as literals, which `fill` overwrites.
        cdef int first_variable = algebra.n - self.n
        for k in range(self.n):
            algebra.nodes[first_variable + k] = Node(CONSTANT, n_literals + k, 0)
            push_real(algebra.constants, 0)
        cdef double* literals = self.arena.reals(n_literals + self.n)
        memcpy(literals, algebra.constants.data, n_literals * sizeof(double))
        cdef int kind, width, count, stride
        for kind in range(3):
            width = self.n_columns[kind]
            for k in range(width):
                outputs[k] = algebra.adjoint.data[first_variable + self.variables[kind][k]]
            outputs[width] = algebra.root
            tapes[kind] = record(self.arena, algebra, -1, outputs, width + 1)
            tapes[kind].literals = literals
            self.n_registers = max(self.n_registers, tapes[kind].n_registers)
        stride = BLOCK_ROWS if n_rows > self.kernels.width else self.kernels.width
        cdef Py_ssize_t size = len(table) * stride
        cdef double* tables = self.arena.reals((n_rows + BLOCK_ROWS - 1) // BLOCK_ROWS * size)
        cdef const double* numbers
        for k in range(len(table)):
            column = np.ascontiguousarray(table[k], float)
            numbers = reals_of(column, n_rows, "a column")
            for first in range(0, n_rows, BLOCK_ROWS):
                count = min(BLOCK_ROWS, n_rows - first)
                memcpy(tables + first // BLOCK_ROWS * size + k * stride, numbers + first, count * sizeof(double))
        for first in range(0, n_rows, BLOCK_ROWS):
            count = min(BLOCK_ROWS, n_rows - first)
            self.blocks[self.n_blocks] = Block(tapes, literals + n_literals, tables + first // BLOCK_ROWS * size,
                                               count, stride)
            self.n_blocks += 1

    cdef bint move_to(self, const double* x, int kind) noexcept nogil:
        memcpy(self.x, x, self.n * sizeof(double))
        self.n_evaluations += 1
        self.n_jacobians += kind == BY_ALL
        return True

    cdef int fill(self, Py_ssize_t block, int kind, double* out) noexcept nogil:
        cdef Block* own = &self.blocks[block]
        cdef Py_ssize_t i, k, width = self.n_columns[kind] + 1
        cdef Group group = Group(0, own.count, own.stride, False, NULL, own.table, NULL, NULL, NULL)
        memcpy(own.x, self.x, self.n * sizeof(double))
        for k in range(width):
            memset(out + k * BLOCK_ROWS, 0, padded(own.count) * sizeof(double))
        if own.stride == BLOCK_ROWS:
            self.kernels.sweep(&own.tapes[kind], &group, self.slots, NULL, out, self.registers)
        else:  # the slots follow the table's stride, so the columns come out close together and are then spread
            memset(out, 0, width * own.stride * sizeof(double))
            self.kernels.sweep(&own.tapes[kind], &group, self.slots, NULL, out, self.registers)
            for k in range(width - 1, -1, -1):
                for i in range(padded(own.count) - 1, -1, -1):
                    out[k * BLOCK_ROWS + i] = out[k * own.stride + i] if i < own.count else 0
        self.effort += 2e-7 + 4e-10 * (own.count + 8) * (own.tapes[kind].length + width * width)
        return own.count


cdef double length(vector) except? -1:
    return sqrt(vector.dot(vector))


cdef class CallbackResiduals(Residuals):
    """Calls a Python function, within bounds. Without `jacobian`, derivatives are differences.

    A point at which the function raises is undefined, and `error` keeps the latest exception. `size` is the norm of
    the numbers that cancel in the residuals, if it is known.
    """

    cdef object function, jacobian, lower, upper, x, values, matrix
    cdef double size
    cdef double* numbers

    def __init__(self, function, jacobian, Py_ssize_t m, bounds, double size=0):
        self.function, self.jacobian = function, jacobian
        self.lower, self.upper = bounds
        self.n, self.m = len(self.lower), m
        self.size = size
        self.arena = Arena()
        self.accuracy = 1e-10 if jacobian is None else 1e-15
        self.is_costly = True
        self.rows = np.arange(m)
        self.n_blocks = (m + BLOCK_ROWS - 1) // BLOCK_ROWS
        self.matrix = np.zeros((self.n + 1, m))
        self.numbers = reals_of(self.matrix.reshape(-1), self.matrix.size, "the matrix")
        self.set_linear(np.zeros(self.n, bool))

    cdef object call(self, x):
        self.n_evaluations += 1
        self.effort += 1e-5 + 2e-8 * self.m
        try:
            return np.array(self.function(x.copy()), float).reshape(self.m)
        except Exception as error:
            self.error = error
            return np.full(self.m, np.nan)

    cdef object moved(self, int j, double step):
        x = self.x.copy()
        x[j] += step
        return self.call(x)

    cdef object forward_difference(self, int j, bint is_linear):
        """Take a step that is long enough to rise above rounding. In a linear variable it can be as long as we like."""
        cdef double x = self.x[j], above = self.upper[j] - x, below = x - self.lower[j]
        cdef double share = 1 if is_linear else FORWARD_STEP
        cdef double step = share * (fabs(x) or 1), wanted = share * max(self.size, length(self.values)), change
        cdef int attempt
        for attempt in range(MOST_RETRIES + 1):
            step = min(step, above) if step <= above or above >= below else -min(step, below)
            step = (x + step) - x
            difference = self.moved(j, step) - self.values
            change = length(difference)
            if not isfinite(change) and 0 < step <= below:
                return (self.values - self.moved(j, -step)) / step
            if attempt == MOST_RETRIES or not change < LEAST_CHANGE * wanted or fabs(step) >= max(above, below):
                break
            if not is_linear and x and attempt:
                break
            step = fabs(step) * min(wanted / change, 1e12 if is_linear else 1e4)
        return difference / step

    cdef object central_difference(self, int j):
        """Try a few steps, and keep the one over which the function is straightest.

        On an offset axis the first is too long. If a shorter one is no straighter, the bend was noise.
        """
        cdef double x = self.x[j], change, bend, least = INFINITY
        cdef double first = (x + CENTRAL_STEP * (fabs(x) or 1)) - x, step = first
        cdef double size = max(self.size, length(self.values))
        slope = None
        for _ in range(MOST_RETRIES + 2):
            step = (x + step) - x
            if not (step and self.lower[j] <= x - step and x + step <= self.upper[j]):
                break
            ahead, behind = self.moved(j, step), self.moved(j, -step)
            change = length(ahead - behind)
            bend = max(length(ahead + behind - 2 * self.values), DBL_EPSILON * size) / change
            if not isfinite(change):
                break
            if bend < least:
                least = bend
                slope = (ahead - behind) / (2 * step)
            if change < LEAST_CHANGE * CENTRAL_STEP * size and step >= first:  # lost in rounding
                step *= min(0.01 * CENTRAL_STEP * size / change, 1e4)
            elif bend <= MOST_BEND or (bend > least and step > first):
                break
            elif bend > least:
                step = first * NOISY_STEP
            elif step > first:
                break
            else:
                step *= max(0.1 * MOST_BEND / bend, 1e-3)
        return self.forward_difference(j, False) if slope is None else slope

    cdef bint evaluate(self, x, int kind) except -1:
        if self.x is None or x.tobytes() != self.x.tobytes():
            self.x, self.values = x, self.call(x)
        if not isfinite(length(self.values)):
            return False
        cdef int k, j
        self.matrix[self.n_columns[kind]] = self.values
        self.n_jacobians += kind == BY_ALL
        if kind == BY_ALL and self.jacobian is not None:
            try:
                self.matrix[:self.n] = np.transpose(self.jacobian(x.copy()))
            except Exception as error:
                self.error = error
                return False
            return True
        for k in range(self.n_columns[kind]):
            j = self.variables[kind][k]
            if self.is_careful and kind == BY_ALL:
                self.matrix[k] = self.central_difference(j)
            else:
                self.matrix[k] = self.forward_difference(j, self.is_linear[j])
        return True

    cdef bint move_to(self, const double* x, int kind) noexcept nogil:
        if self.is_interrupted:
            return False
        with gil:
            try:
                return self.evaluate(real_array(x, self.n), kind)
            except BaseException as error:
                self.error = error
                self.is_interrupted = True
                return False

    cdef int fill(self, Py_ssize_t block, int kind, double* out) noexcept nogil:
        cdef Py_ssize_t k, first = block * BLOCK_ROWS
        cdef int count = min(BLOCK_ROWS, self.m - first)
        for k in range(self.n_columns[kind] + 1):
            memcpy(out + k * BLOCK_ROWS, self.numbers + k * self.m + first, count * sizeof(double))
            memset(out + k * BLOCK_ROWS + count, 0, (padded(count) - count) * sizeof(double))
        return count

    def assume_linear(self, is_linear):
        """Take these variables to enter linearly."""
        self.set_linear(is_linear)

    def find_linear(self, points):
        """Find variables that enter linearly, from second differences along lines through these points."""
        rng = np.random.default_rng(0)
        chosen = np.zeros(self.n, bool)
        known = [(x, values) for x in points if np.isfinite(values := self.call(x)).all()]
        for j in range(self.n):
            chosen[j] = True
            has_effect = False
            for k, (x, values) in enumerate(known):
                reach = (abs(x) + (x == 0)) * rng.uniform(2, 4, self.n) * (-1) ** k
                far = np.where(chosen, np.clip(x + reach, self.lower, self.upper), x)
                end = self.call(far)
                rounding = AFFINE * (self.size + length(values) + length(end))
                if not length(values + end - 2 * self.call((x + far) / 2)) <= rounding:
                    has_effect = False
                    break
                if not has_effect:
                    far[j] = x[j]
                    has_effect = length(end - self.call(far)) > 1e3 * rounding
            chosen[j] = has_effect
        self.set_linear(chosen)
