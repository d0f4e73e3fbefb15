"""Differentiate one shape symbolically, in reverse mode. Applied twice, the same rules give its Hessian."""

from libc.math cimport M_LN10
from libc.string cimport memcpy

from cc_core.evaluation.terms cimport EARLIER, HALF_POWER, INPUT, Terms
from cc_core.expression.calls cimport curvature_output
from cc_core.expression.graph cimport Graph, Node, chain_length, is_constant, value_of
from cc_core.expression.operators cimport *
from cc_core.support.memory cimport Arena, Ints, push


cdef inline bint equals(Graph graph, int node, double value) noexcept:
    return is_constant(graph, node) and value_of(graph, node) == value


cdef class Algebra(Graph):
    """This graph builds each distinct node once. Its leaves are a shape's inputs, then its parameters."""

    cdef int load(self, Terms terms, int shape) except -1:
        """Build the shape, less its coefficient, as `root`."""
        cdef const int* code = terms.shape_code.data + terms.shape_start.data[shape]
        cdef int i, side, index, length = (terms.shape_start.data[shape + 1] - terms.shape_start.data[shape]) // 3
        cdef int[2] operands
        self.n_inputs = terms.shape_inputs.data[shape]
        self.adjoint = Ints()
        self.active = Ints()
        self.arena = Arena()
        self.calls = terms.calls
        cdef int* built = self.arena.ints(length)
        for i in range(self.n):
            push(self.active, i < self.n_inputs)
        for i in range(length):
            for side in range(1 if code[0] == HALF_POWER else 2):
                index = code[1 + side] // 3
                operands[side] = (built[index] if code[1 + side] % 3 == EARLIER
                                  else index if code[1 + side] % 3 == INPUT else self.n_inputs + index)
            if code[0] == HALF_POWER:
                built[i] = self.half_power(operands[0], code[2])
            else:
                built[i] = self.binary(code[0], operands[0], operands[1])
            self.branches |= code[0] in (WHEN, UNLESS, MIN, MAX, POW)
            code += 3
        self.root = built[length - 1]
        return 0

    cdef size_t place_of(self, int op, int a, int b, double value) noexcept:
        cdef unsigned long long key = (<unsigned long long>a << 34) ^ (<unsigned long long>b << 6) ^ op
        cdef Node node
        if op == CONSTANT:
            memcpy(&key, &value, 8)
        cdef size_t place = ((key ^ key >> 29) * 0x9E3779B97F4A7C15ULL >> 32) & (self.table_size - 1)
        while self.table[place]:
            node = self.nodes[self.table[place]]
            if node.op == op and (self.constants.data[node.a] == value if op == CONSTANT
                                  else node.a == a and node.b == b):
                break
            place = (place + 1) & (self.table_size - 1)
        return place

    cdef int intern(self, int op, int a, int b, double value) except -1:
        cdef int i
        cdef Node node
        if 2 * <size_t>self.size >= self.table_size:
            self.table_size = max(self.table_size, <size_t>128)
            while 4 * <size_t>self.size >= self.table_size:
                self.table_size *= 2
            self.table = self.arena.ints(self.table_size)
            for i in range(self.n, self.size):
                node = self.nodes[i]
                self.table[self.place_of(node.op, node.a, node.b, value_of(self, i) if node.op == CONSTANT else 0)] = i
        cdef size_t place = self.place_of(op, a, b, value)
        if not self.table[place]:
            self.table[place] = Graph.constant(self, value) if op == CONSTANT else self.append(op, a, b)
            push(self.active, op != CONSTANT and not is_stepwise(op) and (self.active.data[a] or self.active.data[b]))
        return self.table[place]

    cdef int constant(self, double value) except -1:
        return self.intern(CONSTANT, 0, 0, value)

    cdef int binary(self, int op, int a, int b) except -1:
        if is_constant(self, a) and is_constant(self, b):
            return self.constant(apply(op, value_of(self, a), value_of(self, b)))
        # These rules change no bit of a result.
        if op == NEG and self.nodes[a].op == NEG:
            return self.nodes[a].a
        if op in (ADD, SUB) and a != b and self.nodes[b].op == NEG:
            return self.binary(SUB if op == ADD else ADD, a, self.nodes[b].a)
        if op == ADD and a != b and self.nodes[a].op == NEG:
            return self.binary(SUB, b, self.nodes[a].a)
        if op == MUL or op == MUL_ZERO or op == ADD:
            if op != ADD and (equals(self, a, 1) or equals(self, b, 1)):
                return a if equals(self, b, 1) else b
            a, b = min(a, b), max(a, b)
        return self.intern(op, a, b, 0)

    cdef int half_power(self, int a, int halves) except -1:
        """Build a to the power `halves` / 2 by squaring, which is far quicker than pow."""
        if halves < 0:
            return self.half_power(self.binary(DIV, self.constant(1), a), -halves)
        if halves == 1:
            return self.unary(SQRT, a)
        if halves & 1:
            self.branches = True  # its derivative at zero is defined, where the square root's is not
            return self.binary(MUL, self.half_power(a, halves - 1), self.unary(SQRT, a))
        if halves == 2:
            return a
        if halves & 2:
            return self.binary(MUL, self.half_power(a, halves - 2), a)
        return self.unary(SQUARE, self.half_power(a, halves // 2))

    cdef int times(self, int w, int slope) except -1:
        return self.binary(MUL_ZERO if self.branches else MUL, w, slope)

    cdef int over(self, int w, int denominator) except -1:
        return self.times(w, self.binary(DIV, self.constant(1), denominator))

    cdef int credit(self, int node, int op, int amount) except -1:
        """Add or subtract `amount` in the node's adjoint."""
        cdef int old = self.adjoint.data[node]
        if self.active.data[node]:
            self.adjoint.data[node] = (self.binary(op, old, amount) if old >= 0
                                       else amount if op == ADD else self.unary(NEG, amount))
        return 0

    cdef int differentiate(self, int node) except -1:
        """Leave in `adjoint[i]` the node of the derivative by input i, or -1 where it is zero."""
        cdef int y, w
        self.adjoint.size = 0
        for _ in range(max(node + 1, self.n)):
            push(self.adjoint, -1)
        self.credit(node, ADD, self.constant(1))
        for y in range(node, self.n - 1, -1):
            if (w := self.adjoint.data[y]) < 0:
                continue
            if self.nodes[y].op == CALL or self.nodes[y].op == DERIVATIVE:
                self.reverse_call(y, w)
            else:
                self.reverse_binary(y, w) if is_binary(self.nodes[y].op) else self.reverse_unary(y, w)
        return 0

    cdef int reverse_call(self, int y, int w) except -1:
        """Pass the adjoint of a call, or of one of its slopes, straight to the arguments."""
        cdef Node node = self.nodes[y]
        cdef int k, which, amount, link = node.a, count = chain_length(self.nodes, node.a)
        for k in range(count - 1, -1, -1):
            if self.active.data[self.nodes[link].b]:
                which = 1 + k if node.op == CALL else curvature_output(count, <int>value_of(self, node.b) - 1, k)
                amount = self.times(w, self.binary(DERIVATIVE, node.a, self.constant(which)))
                self.credit(self.nodes[link].b, ADD, amount)
            link = self.nodes[link].a
        return 0

    cdef int reverse_binary(self, int y, int w) except -1:
        cdef int op = self.nodes[y].op, a = self.nodes[y].a, b = self.nodes[y].b, t, one
        if op == ADD or op == SUB:
            self.credit(a, ADD, w)
            self.credit(b, op, w)
        elif op == MUL or op == MUL_ZERO:
            op = MUL_ZERO if self.branches else op
            self.credit(a, ADD, self.binary(op, w, b))
            self.credit(b, ADD, self.binary(op, w, a))
        elif op == DIV:
            t = self.over(w, b)
            self.credit(a, ADD, t)
            self.credit(b, SUB, self.times(t, y))
        elif op == POW:
            # a^(b - 1) without a second pow: y / a, or at a = 0 undefined, 1 or 0 as b passes 1.
            one = self.constant(1)
            t = self.binary(SUB, one, self.binary(LESS, b, one))
            t = self.binary(DIV, self.binary(SUB, t, self.binary(LESS, one, b)), t)
            t = self.binary(ADD, self.binary(WHEN, a, self.binary(DIV, y, a)), self.binary(UNLESS, a, t))
            self.credit(a, ADD, self.times(w, self.binary(MUL, b, t)))
            self.credit(b, ADD, self.times(w, self.binary(MUL_ZERO, y, self.unary(LOG, a))))
        elif op == MIN or op == MAX:
            t = self.binary(LESS, b, a) if op == MIN else self.binary(LESS, a, b)
            self.credit(a, ADD, self.binary(UNLESS, t, w))
            self.credit(b, ADD, self.binary(WHEN, t, w))
        elif op == ATAN2:
            t = self.over(w, self.binary(ADD, self.unary(SQUARE, a), self.unary(SQUARE, b)))
            self.credit(a, ADD, self.times(t, b))
            self.credit(b, SUB, self.times(t, a))
        elif op == MOD:
            self.credit(a, ADD, w)
            self.credit(b, SUB, self.times(w, self.unary(TRUNC, self.binary(DIV, a, b))))
        else:  # WHEN, UNLESS
            self.credit(b, ADD, self.binary(op, a, w))
        return 0

    cdef int reverse_unary(self, int y, int w) except -1:
        cdef int op = self.nodes[y].op, a = self.nodes[y].a, one = self.constant(1), t
        if op == NEG:
            return self.credit(a, SUB, w)
        if op == SQUARE:
            t = self.times(w, self.binary(ADD, a, a))
        elif op == ABS:
            t = self.times(w, self.unary(SIGN, a))
        elif op == SQRT:
            t = self.times(w, self.binary(DIV, self.constant(0.5), y))
        elif op == LOGISTIC:
            t = self.times(w, self.binary(MUL, y, self.unary(LOGISTIC, self.unary(NEG, a))))
        elif op == EXP:
            t = self.times(w, y)
        elif op == LOG or op == LOG10:
            t = self.over(w, a if op == LOG else self.binary(MUL, a, self.constant(M_LN10)))
        elif op in (SIN, COS, SINH, COSH):
            t = self.times(w, self.unary(COS if op == SIN else SIN if op == COS else COSH if op == SINH else SINH, a))
        elif op == TAN or op == TANH:
            t = self.times(w, self.binary(ADD if op == TAN else SUB, one, self.unary(SQUARE, y)))
        else:  # the inverse functions: 1 / (1 ± a^2), or its root
            t = self.unary(SQUARE, a)
            t = (self.binary(SUB, t, one) if op == ACOSH
                 else self.binary(ADD if op == ATAN or op == ASINH else SUB, one, t))
            t = self.over(w, t if op == ATAN or op == ATANH else self.unary(SQRT, t))
        return self.credit(a, SUB if op == COS or op == ACOS else ADD, t)
