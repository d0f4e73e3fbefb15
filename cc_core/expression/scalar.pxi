# Numbers whose arithmetic adds nodes to a builder. What folds to a constant comes back as a plain number.

cdef enum:
    SYMBOLIC = 1
    COMPLEX = 2

cdef tuple REAL_TYPES = (float, int, np.floating, np.integer, np.bool_)
cdef tuple COMPLEX_TYPES = (complex, np.complexfloating)
cdef object ndarray = np.ndarray


cdef class Symbolic:
    """A number that depends on symbols. One that is not a `Scalar` is complex."""

    def __copy__(self):
        return self

    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        raise TypeError("a traced value cannot be pickled")


cdef class Scalar(Symbolic):
    """A real one, or a condition, which is 0 or 1. Results have the type of their operands.

    A subclass defines `_mixed(op, a, b)`, for arithmetic with anything but real numbers.
    """

    cdef readonly Builder builder
    cdef readonly int node

    def __init__(self, Builder builder not None, int node):
        self.builder, self.node = builder, builder.checked(node)

    cdef object at(self, int node):
        if is_constant(self.builder.graph, node):
            return value_of(self.builder.graph, node)
        cdef Scalar made = Scalar.__new__(type(self))
        made.builder, made.node = self.builder, node
        return made

    cdef object combined(self, int op, a, b):
        if not (is_real(a) and is_real(b)):
            return self._mixed(op, a, b)
        cdef int node = self.builder.operation(op, node_of(self.builder, a), node_of(self.builder, b))
        if LESS <= op <= EQUAL and is_constant(self.builder.graph, node):
            return value_of(self.builder.graph, node) == 1
        return self.at(node)

    def __hash__(self):
        return self.node

    def __add__(self, other):
        return self.combined(ADD, self, other)

    def __radd__(self, other):
        return self.combined(ADD, other, self)

    def __sub__(self, other):
        return self.combined(SUB, self, other)

    def __rsub__(self, other):
        return self.combined(SUB, other, self)

    def __mul__(self, other):
        return self.combined(MUL, self, other)

    def __rmul__(self, other):
        return self.combined(MUL, other, self)

    def __truediv__(self, other):
        return self.combined(DIV, self, other)

    def __rtruediv__(self, other):
        return self.combined(DIV, other, self)

    def __pow__(self, other, modulus):
        return self.combined(POW, self, other)

    def __rpow__(self, other, modulus):
        return self.combined(POW, other, self)

    def __floordiv__(self, other):
        return np.floor(self / other)

    def __rfloordiv__(self, other):
        return np.floor(other / self)

    def __mod__(self, other):
        return self - other * (self // other)

    def __rmod__(self, other):
        return other - self * (other // self)

    def __neg__(self):
        return self.combined(NEG, self, self)

    def __pos__(self):
        return self

    def __abs__(self):
        return self.combined(ABS, self, self)

    def __floor__(self):
        return self.combined(FLOOR, self, self)

    def __ceil__(self):
        return self.combined(CEIL, self, self)

    def __trunc__(self):
        return self.combined(TRUNC, self, self)

    def __round__(self, places=None):
        return self.combined(ROUND_PLACES, self, places or 0)

    def __lt__(self, other):
        return self.combined(LESS, self, other)

    def __gt__(self, other):
        return self.combined(LESS, other, self)

    def __le__(self, other):
        return self.combined(LESS_EQUAL, self, other)

    def __ge__(self, other):
        return self.combined(LESS_EQUAL, other, self)

    def __eq__(self, other):
        return self.combined(EQUAL, self, other)

    def __ne__(self, other):
        if isinstance(other, ndarray):
            return np.not_equal(self, other)
        equal = self.combined(EQUAL, self, other)
        return equal if equal is NotImplemented else negation(equal)

    def __invert__(self):
        return negation(self)

    def __and__(self, other):
        return both(self, other) if is_real(other) else np.logical_and(self, other)

    def __rand__(self, other):
        return self & other

    def __or__(self, other):
        return either(self, other) if is_real(other) else np.logical_or(self, other)

    def __ror__(self, other):
        return self | other

    @property
    def is_condition(self):
        return self.builder.is_condition(self.node)

    @property
    def current_value(self):
        return self.builder.value(self.node)


cpdef bint is_real(value) noexcept:
    """Whether it is one real number, symbolic or not."""
    return isinstance(value, Scalar) or isinstance(value, REAL_TYPES)


cpdef int node_of(Builder builder, value) except -1:
    if not isinstance(value, Scalar):
        return builder.constant(value)
    if builder is None or (<Scalar>value).builder is not builder:
        raise TypeError("a traced value is left from another trace")
    return (<Scalar>value).node


def operate(int op, a, b=None):
    """An operation on real numbers, symbolic or not."""
    if not is_binary(checked_operator(op)):
        b = a
    if isinstance(a, Scalar) or isinstance(b, Scalar):
        return (<Scalar>(a if isinstance(a, Scalar) else b)).combined(op, a, b)
    return apply(op, a, b)


cpdef negation(value):
    """`not value`, with no decision."""
    if not isinstance(value, Scalar):
        return not value
    cdef Scalar own = value
    cdef Builder builder = own.builder
    cdef Node node = builder.graph.nodes[own.node]
    if node.op == LESS or node.op == LESS_EQUAL:
        return own.at(builder.operation(LESS + LESS_EQUAL - node.op, node.b, node.a))
    if node.op == UNLESS and node.b == builder.constant(1) and builder.is_condition(node.a):
        return own.at(node.a)
    return own.at(builder.operation(UNLESS, own.node, builder.constant(1)))


cpdef truth(value):
    """`bool(value)`, with no decision."""
    return value if isinstance(value, Scalar) and value.is_condition else negation(negation(value))


cpdef both(a, b):
    """`a and b` as a condition. Where a is false, b may be undefined."""
    a, b = truth(a), truth(b)
    if a is False or b is False:
        return False
    return b if a is True else a if b is True else operate(WHEN, a, b)


cpdef either(a, b):
    return negation(both(negation(a), negation(b)))


def select(condition, then, otherwise):
    """`then if condition else otherwise` on real numbers, with no decision."""
    if not isinstance(condition, Scalar):
        return then if condition else otherwise
    cdef Scalar own = condition
    return own.at(own.builder.choice(own.node, node_of(own.builder, then), node_of(own.builder, otherwise)))


cdef int contents(value) except -1:
    cdef int found = 0
    if type(value) is float:
        return 0
    if isinstance(value, Symbolic):
        return SYMBOLIC if isinstance(value, Scalar) else SYMBOLIC | COMPLEX
    if isinstance(value, ndarray):
        if value.dtype.kind != "O":
            return COMPLEX if value.dtype.kind == "c" else 0
        value = value.flat
    elif isinstance(value, dict):
        value = value.values()
    elif not isinstance(value, (list, tuple)):
        return COMPLEX if isinstance(value, COMPLEX_TYPES) else 0
    Py_EnterRecursiveCall(" in a nested container")
    try:
        for item in value:
            found |= contents(item)
    finally:
        Py_LeaveRecursiveCall()
    return found


def is_symbolic(value):
    """Whether a number is symbolic, or any in an array, a list, a tuple or a dict."""
    return contents(value) & SYMBOLIC != 0


def is_complex(value):
    """Whether a number is complex, or any in an array, a list, a tuple or a dict."""
    return contents(value) & COMPLEX != 0
