"""Random starts for a fit, at the scales of its data.

A draw walks down a residual's expression with a wish for each node's size: an exponent should be near 1, a sine should
make between a part of a turn and one for every two rows, and a summand should match the other. A variable takes the
value that grants the wish, so one that is subtracted from the axis lands on the axis, and one that multiplies it gets
the inverse of its span. Without an expression, each variable tries those roles at random.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, NAN, copysign, exp, fabs, isfinite, isnan, log, log10, pow, sqrt

from cc_core.expression.graph cimport Node
from cc_core.expression.operators cimport *
from cc_core.support.memory cimport Arena, reals_of
from cc_core.support.random cimport below, between, power_of_ten, uniform

cdef enum:
    UNSEEN, KNOWN  # a node's state in the current draw
    MOST_SKETCHES = 64
    UNEVEN_TURNS = 4  # for each row
    LOG_AXIS = 500  # the ratio of its ends, from which an axis may be used through its logarithm
    MOST_NODES = 2000  # of a shape, which bounds the depth of the recursion
    TOURNAMENT = 2000  # the most rows among which the worst fitted becomes the anchor


cdef inline double or_one(double size) noexcept nogil:
    return size if isfinite(size) and size else 1


cdef double most_turns(shape) except -1:
    """Evenly spaced rows show one turn for every two of them, and uneven ones far more."""
    n_in_record = np.ptp(shape.rows) + 1  # the rows may be a sample
    for column in shape.columns:
        gaps = np.diff(np.unique(column))
        if len(gaps) and np.mean(abs(gaps - np.median(gaps)) < 0.05 * np.median(gaps)) > 0.5:
            return max(2, n_in_record / 2)
    return max(n_in_record / 2, UNEVEN_TURNS * len(shape.rows))


cdef class FitStarts:
    """`axes` has a row for each column of data, for variables that no shape explains. `guess` may be None."""

    def __init__(self, shapes, is_linear, bounds, axes=None, guess=None, seed=0):
        cdef int j
        self.n = len(is_linear)
        self.arena = Arena()
        self.random = seed
        self.guess = guess
        self.kept = []
        self.lower, self.upper = self.arena.reals(self.n), self.arena.reals(self.n)
        self.given = self.arena.reals(self.n)
        for j in range(self.n):
            self.lower[j], self.upper[j] = bounds[0][j], bounds[1][j]
            self.given[j] = NAN if guess is None else guess[j]
        if axes is not None and np.size(axes):
            self.n_axes, self.axis_length = np.shape(axes)
            self.kept.append(np.sort(axes).astype(float).ravel())
            self.axes = reals_of(self.kept[0], np.size(axes), "axes")
        self.sketches = <Sketch*>self.arena.take(MOST_SKETCHES, sizeof(Sketch))
        seen = set()
        for shape in shapes:
            own = {step[1] for step in shape.code if step[0] == VARIABLE}
            if self.n_sketches < MOST_SKETCHES and 1 < len(shape.rows) and len(shape.code) <= MOST_NODES and own - seen:
                seen |= own
                self.add_sketch(shape, is_linear)

    cdef add_sketch(self, shape, is_linear):
        cdef int i, op, a, b, size = len(shape.code)
        cdef Sketch* s = &self.sketches[self.n_sketches]
        cdef Arena arena = self.arena
        s[0] = Sketch(<Node*>arena.take(size, sizeof(Node)), size, len(shape.rows), 0,
                      <const double**>arena.take(size, sizeof(double*)), arena.ints(size), arena.ints(size),
                      arena.ints(size), arena.reals(size * N_LANES), arena.reals(len(shape.rows)))
        for i, (op, a, b) in enumerate(shape.code):
            s.nodes[i] = Node(op, a, b)
            if op == CONSTANT:
                column = np.ascontiguousarray(shape.columns[a], float)
                self.kept.append(column)
                s.varies[i] = len(column) > 1
                s.columns[i] = reals_of(column, s.n_rows if s.varies[i] else 1, "a column")
            elif op == VARIABLE:
                s.has_linear[i] = bool(is_linear[a])
            else:
                s.varies[i] = s.varies[a] or s.varies[b]
                s.has_linear[i] = s.has_linear[a] or s.has_linear[b]
                self.is_periodic |= s.varies[i] and op in (SIN, COS, TAN)
        s.most_turns = most_turns(shape) if self.is_periodic else 2
        self.n_sketches += 1

    def sample(self):
        """Return one start."""
        x = np.full(self.n, np.nan)
        self.draw(reals_of(x, self.n, "x"))
        return x

    cdef void focus(self, const double* x) noexcept nogil:
        """Favour as anchors the rows that this point fits worst."""
        cdef Py_ssize_t i, k, group
        cdef int own
        self.x = <double*>x
        for own in range(self.n_sketches):
            self.sketch = &self.sketches[own]
            for group in range((self.sketch.n_rows + N_LANES - 1) // N_LANES):
                for k in range(N_LANES):
                    self.rows[k] = min(group * N_LANES + k, self.sketch.n_rows - 1)
                for i in range(self.sketch.size):
                    self.sketch.state[i] = UNSEEN
                self.is_known(self.sketch.size - 1)
                for k in range(N_LANES):
                    self.sketch.misfits[self.rows[k]] = fabs(self.sketch.values[(self.sketch.size - 1) * N_LANES + k])

    cdef void choose_rows(self) noexcept nogil:
        cdef Sketch* s = self.sketch
        cdef Py_ssize_t k, row
        for k in range(N_LANES):
            self.rows[k] = below(&self.random, s.n_rows)
        self.rows[1] = 0  # the ends of sorted data
        self.rows[2] = s.n_rows - 1
        for _ in range(<int>pow(min(s.n_rows, TOURNAMENT), between(&self.random, -0.7, 1))):
            row = below(&self.random, s.n_rows)
            if s.misfits[row] > s.misfits[self.rows[0]]:
                self.rows[0] = row
        for k in range(s.size):
            s.state[k] = UNSEEN

    cdef void draw(self, double* x) noexcept nogil:
        """Give a value to each variable that is NaN."""
        cdef int j
        self.x = x
        self.positive_share = min(1, between(&self.random, 0.5, 1.3))
        for j in range(self.n_sketches):
            self.sketch = &self.sketches[j]
            self.choose_rows()
            self.shape_node(self.sketch.size - 1, NAN, 0)
        for j in range(self.n):
            if isnan(x[j]):
                self.draw_blindly(j)

    cdef void draw_blindly(self, int j) noexcept nogil:
        cdef uint64_t* random = &self.random
        if not isnan(self.given[j]) and uniform(random) < (0.5 if self.n_axes else 0.8):
            self.assign(j, or_one(self.given[j]) * power_of_ten(random, -1, 1), uniform(random) < 0.8)
            return
        cdef int role = below(random, 9) - 1 if self.n_axes else 0
        if role <= 0:
            self.assign(j, power_of_ten(random, -1, 1) if uniform(random) < 0.7 else power_of_ten(random, -4, 4), False)
            return
        # The last axis is the measured one, which fewer variables take their size from.
        cdef int which = self.n_axes - 1 if role == 1 else below(random, max(1, self.n_axes - 1))
        cdef const double* axis = self.axes + which * self.axis_length
        cdef double point = axis[below(random, self.axis_length)], span = or_one(axis[self.axis_length - 1] - axis[0])
        if role == 1:
            self.assign(j, or_one(point) * power_of_ten(random, -1, 1), False)
        elif role == 2 and 0 < LOG_AXIS * axis[0] < span:  # a position on a logarithmic axis
            self.assign(j, log(point) if uniform(random) < 0.5 else log10(point), True)
        elif role <= 3:  # a position
            self.assign(j, point + span * between(random, -0.5, 0.5) / self.axis_length, True)
        elif role <= 5:  # a width
            self.assign(j, span * power_of_ten(random, -2.3, 0.3), False)
        else:  # a rate or a frequency
            decades = 1.5 if role == 6 else log10(3.0 * self.axis_length)
            self.assign(j, power_of_ten(random, -0.5, decades) / span, False)

    cdef void assign(self, int j, double value, bint is_signed) noexcept nogil:
        """Set a variable to a value or, if its sign is open, to either sign of it. The bounds come first."""
        cdef double low = self.lower[j], high = self.upper[j]
        value = value if isfinite(value) else 1
        if not is_signed:
            value = copysign(value, self.positive_share - uniform(&self.random))
            value = value if low <= value <= high else -value
        if isfinite(high - low) and (not low <= value <= high or uniform(&self.random) < 0.15):
            value = between(&self.random, low, high)
            if low > 0 and uniform(&self.random) < 0.5:
                value = low * pow(high / low, uniform(&self.random))
        elif value < low:
            value = low + (low - value) * power_of_ten(&self.random, -2, 0)
        elif value > high:
            value = high - (value - high) * power_of_ten(&self.random, -2, 0)
        self.x[j] = value

    cdef bint is_known(self, int i) noexcept nogil:
        """Say whether all of a node's variables have been drawn. If so, it has its values."""
        cdef Sketch* s = self.sketch
        if s.state[i] == KNOWN:
            return True
        cdef Node node = s.nodes[i]
        cdef double* out = s.values + i * N_LANES
        cdef int k
        if isnan(self.x[node.a]) if node.op == VARIABLE else (
            node.op != CONSTANT and not (self.is_known(node.a) and self.is_known(node.b))
        ):
            return False
        for k in range(N_LANES):
            if k and not s.varies[i]:
                out[k] = out[0]
            elif node.op <= CONSTANT:
                out[k] = self.x[node.a] if node.op == VARIABLE else s.columns[i][self.rows[k] if s.varies[i] else 0]
            else:
                out[k] = apply(node.op, s.values[node.a * N_LANES + k], s.values[node.b * N_LANES + k])
        s.state[i] = KNOWN
        return True

    cdef double size_of(self, int i) noexcept nogil:
        """A known node's spread over the rows, or its size in one of them: the data may span many decades."""
        cdef const double* values = self.sketch.values + i * N_LANES
        cdef double low = INFINITY, high = -INFINITY, one = fabs(values[N_LANES - 1])
        cdef int k
        for k in range(N_LANES):
            if isfinite(values[k]):
                low = min(low, values[k])
                high = max(high, values[k])
        return high - low if high > low and (self.in_wave or not one or uniform(&self.random) < 0.6) else or_one(one)

    cdef void solve_for(self, int i, double value, bint is_signed) noexcept nogil:
        """Draw the variables of a node that is the same in every row, so that it has this value if it can."""
        if self.is_known(i):
            return
        cdef Node node = self.sketch.nodes[i]
        if node.op == VARIABLE:
            self.assign(node.a, value, is_signed)
            return
        cdef bint is_first = not self.is_known(node.a)  # which operand is solved for
        if is_first and node.a != node.b:
            self.solve_for(node.b, power_of_ten(&self.random, -0.5, 0.5), False)
        self.is_known(node.b)
        cdef double other = self.sketch.values[(node.b if is_first else node.a) * N_LANES]
        if node.op == SQUARE or (node.op == MUL and node.a == node.b):
            value, is_signed = sqrt(fabs(value)), False
        elif node.op == NEG:
            value = -value
        elif node.op == ADD or node.op == SUB:
            value = value - other if node.op == ADD else value + other if is_first else other - value
        elif node.op == MUL or node.op == DIV:
            value = value / other if node.op == MUL else value * other if is_first else other / value
        elif node.op == POW and is_first:
            value, is_signed = pow(fabs(value), 1 / other), False
        elif node.op == EXP or node.op == POW:
            value, is_signed = log(fabs(value)) / (1 if node.op == EXP else log(other)), True
        elif node.op == SQRT:
            value, is_signed = value * value, True
        elif node.op == LOG or node.op == LOG10:
            value, is_signed = pow(10, value) if node.op == LOG10 else exp(value), True
        elif node.op != ABS:
            value, is_signed = power_of_ten(&self.random, -1, 0.5), False
        self.solve_for(node.a if is_first else node.b, value, is_signed)
        self.is_known(i)

    cdef void shape_node(self, int i, double size, double centre) noexcept nogil:
        """Draw a node's variables so that it varies by about `size`, unless that is NaN, around `centre`."""
        if self.is_known(i):
            return
        cdef Node node = self.sketch.nodes[i]
        cdef uint64_t* random = &self.random
        cdef bint was_in_wave = self.in_wave
        cdef double turns = self.sketch.most_turns
        if not self.sketch.varies[i]:
            self.solve_for(i, power_of_ten(random, -1, 1) if isnan(size) else size, False)
        elif node.op in (ADD, SUB, MIN, MAX, LESS, LESS_EQUAL, ATAN2):
            self.shape_sum(i, size, centre)
        elif node.op == SQUARE or (node.op == MUL and node.a == node.b):
            self.shape_node(node.a, sqrt(size), 0)
        elif node.op == MUL or node.op == DIV:
            self.shape_product(i, size)
        elif node.op == POW:
            self.shape_power(i, size)
        elif node.op == NEG or node.op == ABS or node.op == SQRT:
            self.shape_node(node.a, size * size if node.op == SQRT else size, -centre if node.op == NEG else 0)
        elif node.op == WHEN or node.op == UNLESS:
            self.shape_node(node.a, NAN, 0)
            self.shape_node(node.b, size, centre)
        elif node.op == SIN or node.op == COS or node.op == TAN:
            self.in_wave = True
            turns = turns * uniform(random) if uniform(random) < 0.5 else power_of_ten(random, -0.7, log10(turns))
            self.shape_node(node.a, 2 * M_PI * turns, 0)
            self.in_wave = was_in_wave
        else:
            centre = log(size) if node.op == EXP and size > 0 else 0
            self.shape_node(node.a, power_of_ten(random, -0.7, 1.5), centre)
            self.shape_node(node.b, power_of_ten(random, -0.7, 1.5), 0)
        self.is_known(i)

    cdef void shape_sum(self, int i, double size, double centre) noexcept nogil:
        """Match one operand to the other. One that is the same in every row may shift the sum to zero at the anchor."""
        cdef Sketch* s = self.sketch
        cdef uint64_t* random = &self.random
        cdef int k, op = s.nodes[i].op, first = s.nodes[i].a, second = s.nodes[i].b
        if not self.is_known(first) and (self.is_known(second) or not s.varies[first]):
            first, second = second, first
        self.shape_node(first, size, centre)
        if self.is_known(second):
            return
        if s.varies[second]:
            if isnan(size) or (not self.in_wave and uniform(random) < 0.3):
                size = self.size_of(first) * power_of_ten(random, -1, 1.3)
            self.shape_node(second, size, centre)
            return
        cdef const double* values = s.values + first * N_LANES
        cdef double zero = values[0], chance = uniform(random), sign = -1 if op == ADD else 1
        cdef bint is_comparison = op != ADD and op != SUB
        if self.in_wave and not isnan(size):  # a phase
            self.solve_for(second, between(random, -M_PI, M_PI), True)
        elif not is_comparison and (zero == 0 or chance < (0.3 if op == ADD else 0.1)):
            self.solve_for(second, self.size_of(first) * power_of_ten(random, -1.3, 0.7), False)
        elif not is_comparison and chance > 0.85:  # beyond an end of the data, as a pole must be
            k = 1 + below(random, 2)
            zero = values[k] + (values[k] - values[3 - k]) * power_of_ten(random, -2, 1)
            self.solve_for(second, sign * zero, True)
        else:
            zero += (values[3] - zero) * uniform(random) / s.n_rows  # off the row itself, which may be a pole
            self.solve_for(second, sign * zero + (centre if op == ADD or second == s.nodes[i].a else -centre), True)
            if self.is_known(i) and isnan(size) and not self.in_wave:
                # What is drawn next should see only the anchor's neighbourhood, or no feature would be narrow.
                chance = pow(max(2.0 / s.n_rows, 1e-3), pow(uniform(random), 1.3))
                s.values[i * N_LANES] = 0
                for k in range(1, N_LANES):
                    s.values[i * N_LANES + k] *= chance

    cdef void shape_product(self, int i, double size) noexcept nogil:
        """Leave one operand to its own scale, and size the other to suit."""
        cdef Sketch* s = self.sketch
        cdef int a = s.nodes[i].a, b = s.nodes[i].b
        cdef bint b_leads = not self.is_known(a) and (
            self.is_known(b) or not s.varies[a] or (s.varies[b] and s.has_linear[a])
        )
        self.shape_node(b if b_leads else a, NAN, 0)
        cdef double other = self.size_of(b if b_leads else a)
        if isnan(size) and not s.varies[a if b_leads else b]:
            size = power_of_ten(&self.random, -1, 1)
        size = size / other if s.nodes[i].op == MUL else size * other if b_leads else other / size
        self.shape_node(a if b_leads else b, size, 0)

    cdef void shape_power(self, int i, double size) noexcept nogil:
        cdef Sketch* s = self.sketch
        cdef uint64_t* random = &self.random
        cdef int base = s.nodes[i].a, exponent = s.nodes[i].b
        cdef double rate = power_of_ten(random, -0.7, 1.5)
        if not s.varies[exponent]:
            if self.is_known(exponent):
                size = pow(size, 1 / s.values[exponent * N_LANES])
            else:
                size = power_of_ten(random, -0.5, 0.7) if uniform(random) < 0.7 else NAN
            self.shape_node(base, size, 0)
            self.solve_for(exponent, power_of_ten(random, -0.7, 0.7), False)
        elif self.is_known(base):
            self.shape_node(exponent, rate / or_one(fabs(log(s.values[base * N_LANES]))), 0)
        else:
            self.shape_node(exponent, NAN, 0)
            rate = copysign(rate, uniform(random) - 0.5) / self.size_of(exponent)
            if s.varies[base]:
                self.shape_node(base, 1, 0)
            else:
                self.solve_for(base, exp(rate), True)
