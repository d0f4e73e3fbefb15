# The expressions of a .nl file: prefix records in, graph nodes out, with no recursion.

cdef enum:
    N_CODES = 81
    LISTED = -1  # the operand count is in the file
    CALL_CODE = N_CODES  # of a call, which has a letter of its own in the file
    IF_CODE = 35
    PIECEWISE_CODE = 64
    IMPLIES_CODE = 72

cdef int[N_CODES] ARITY, OPERATOR  # by .nl code; operator 0 is spelt out in `compose_any`
for code, op in {13: FLOOR, 14: CEIL, 15: ABS, 16: NEG, 34: 0, 37: TANH, 38: TAN, 39: SQRT, 40: SINH, 41: SIN,
                 42: LOG10, 43: LOG, 44: EXP, 45: COSH, 46: COS, 47: ATANH, 49: ATAN, 50: ASINH, 51: ASIN,
                 52: ACOSH, 53: ACOS, 77: SQUARE, 79: LOGISTIC}.items():
    ARITY[code], OPERATOR[code] = 1, op
for code, op in {0: ADD, 1: SUB, 2: MUL, 3: DIV, 4: MOD, 5: POW, 6: 0, 20: 0, 21: 0, 22: LESS, 23: LESS_EQUAL,
                 24: EQUAL, 28: 0, 29: 0, 30: 0, 48: ATAN2, 55: 0, 56: ROUND_DIGITS, 57: ROUND_PLACES,
                 58: TRUNC_PLACES, 62: LESS_EQUAL, 63: 0, 66: EQUAL, 67: 0, 68: LESS, 69: 0, 73: 0, 76: POW,
                 78: POW, 80: 0}.items():
    ARITY[code], OPERATOR[code] = 2, op
for code, op in {11: MIN, 12: MAX, 54: ADD, 59: ADD, 70: 0, 71: 0}.items():
    ARITY[code], OPERATOR[code] = LISTED, op
ARITY[IF_CODE] = ARITY[IMPLIES_CODE] = 3

REFUSED_OPERATORS = {60: "numberof", 61: "numberof", 65: "a symbolic if", 74: "alldiff", 75: "alldiff"}


cdef struct Pending:  # an operator that waits for operands
    int code, missing, first, second


cdef inline int add_node(Graph graph, int op, int a, int b) except -1:
    """Do as `Graph.append`, with no call while there is room."""
    if graph.size == graph.capacity:
        return graph.append(op, a, b)
    graph.nodes[graph.size] = Node(op, a, b)
    graph.size += 1
    return graph.size - 1


cdef int negation(Graph graph, int a) except -1:
    return graph.binary(UNLESS, a, graph.constant(1))


cdef int choice(Graph graph, int condition, int then, int otherwise) except -1:
    return graph.binary(ADD, graph.binary(WHEN, condition, then), graph.binary(UNLESS, condition, otherwise))


cdef inline int compose(Graph graph, int code, int a, int b) except -1:
    if OPERATOR[code] and not (is_constant(graph, a) and is_constant(graph, b)):
        return add_node(graph, OPERATOR[code], a, b)
    return compose_any(graph, code, a, b)


cdef int compose_any(Graph graph, int code, int a, int b) except -1:
    if OPERATOR[code]:
        return graph.binary(OPERATOR[code], a, b)
    if code == 34:  # not
        return negation(graph, a)
    if code == 6:  # less
        return graph.binary(MAX, graph.binary(SUB, a, b), graph.constant(0))
    if code == 20 or code == 71:  # or, exists
        return choice(graph, a, graph.constant(1), negation(graph, negation(graph, b)))
    if code == 21 or code == 70:  # and, forall
        return graph.binary(WHEN, a, negation(graph, negation(graph, b)))
    if code == 28 or code == 63:  # >=, atmost
        return graph.binary(LESS_EQUAL, b, a)
    if code == 29 or code == 67:  # >, not atleast
        return graph.binary(LESS, b, a)
    if code == 30 or code == 69:  # !=, not exactly
        return negation(graph, graph.binary(EQUAL, a, b))
    if code == 55:  # div
        return graph.unary(TRUNC, graph.binary(DIV, a, b))
    if code == 73:  # iff
        return graph.binary(EQUAL, negation(graph, a), negation(graph, b))
    return graph.binary(MUL, graph.unary(SIGN, a), graph.binary(POW, graph.unary(ABS, a), b))  # signpow


@cython.final
cdef class ExpressionReader:
    cdef Scanner scan
    cdef Graph graph
    cdef int* defined  # the node of each defined variable, or -1 before its segment
    cdef long long n_references
    cdef int function  # the one being read; -1 in a defined variable
    cdef int n_nonlinear  # variables, by the header
    cdef set undeclared, zeroed  # pairs of a function and a variable past those
    cdef dict imported  # the names of functions, by number
    cdef object find_call
    cdef list open_calls  # each a name, and then the arguments so far: nodes, and strings as bytes
    cdef Pending* stack
    cdef Py_ssize_t capacity

    def __dealloc__(self):
        free(self.stack)

    cdef int reference(self) except -1:
        cdef int j = self.scan.index(self.n_references, "variable")
        if self.n_nonlinear <= j < self.graph.n and self.function >= 0:
            if (self.function, j) in self.zeroed:
                return self.graph.constant(0)
            self.undeclared.add((self.function, j))
        if j < self.graph.n:
            return j
        if self.defined[j - self.graph.n] < 0:
            self.scan.fail(f"defined variable {j} is used before its definition")
        return self.defined[j - self.graph.n]

    cdef int leaf(self, int letter) except -1:
        cdef int node = 0
        if letter == c'v':
            node = self.reference()
        elif letter == c'n' or (not self.scan.binary and (letter == c's' or letter == c'l')):
            node = self.graph.constant(self.scan.real())
        elif letter == c's' or letter == c'l':
            node = self.graph.constant(self.scan.packed(2 if letter == c's' else 4))
        elif letter == c'h':
            self.scan.fail("a string is not the argument of an imported function")
        else:
            self.scan.at -= 1
            self.scan.expected("an expression")
        self.scan.next_line()
        return node

    cdef int piecewise_linear(self) except -1:
        """The first slope times x, plus a hinge at each breakpoint; zero at zero."""
        cdef Graph graph = self.graph
        cdef int k, node, x, hinge, n_slopes = self.scan.count()
        if not n_slopes:
            self.scan.fail("a piecewise-linear term has no slope")
        self.scan.next_line()
        cdef list numbers = []
        for k in range(2 * <long long>n_slopes - 1):
            node = self.leaf(self.scan.letter())
            if not is_constant(graph, node):
                self.scan.fail("a slope or breakpoint is not a number")
            numbers.append(value_of(graph, node))
        x = self.leaf(self.scan.letter())
        node = graph.binary(MUL, graph.constant(numbers[0]), x)
        for k in range(1, len(numbers), 2):
            hinge = graph.binary(MAX, x, graph.constant(numbers[k]))
            hinge = graph.binary(SUB, hinge, graph.constant(max(numbers[k], 0)))
            node = graph.binary(ADD, node, graph.binary(MUL, graph.constant(numbers[k + 1] - numbers[k - 1]), hinge))
        return node

    cdef int operand_count(self, int code) except -1:
        if not ARITY[code]:
            self.scan.fail(f"the logical operator {REFUSED_OPERATORS[code]} is not supported"
                           if code in REFUSED_OPERATORS else f"unknown operator {code}")
        self.scan.next_line()
        cdef int count = self.scan.count()
        if not count and (OPERATOR[code] == MIN or OPERATOR[code] == MAX):
            self.scan.fail("min or max has no operand")
        self.scan.next_line()
        return count

    cdef int open_call(self) except -1:
        """The number of its arguments."""
        cdef long long number = self.scan.integer()
        cdef int count = self.scan.count()
        if number not in self.imported:
            self.scan.fail(f"imported function {number} is used before it is declared")
        if count > MAX_ARGUMENTS:
            self.scan.fail(f"{self.imported[number]!r} has {count} arguments, and the limit is {MAX_ARGUMENTS}")
        self.scan.next_line()
        self.open_calls.append([self.imported[number]])
        return count

    cdef int close_call(self) except -1:
        cdef Graph graph = self.graph
        name, *arguments = self.open_calls.pop()
        known = [given if isinstance(given, bytes) else value_of(graph, given) if is_constant(graph, given) else None
                 for given in arguments]
        if graph.calls is None:
            graph.calls = Calls()
        cdef int chain = graph.constant(graph.calls.use(<Call?>self.find_call(name, known)))
        for given in arguments:
            if not isinstance(given, bytes):
                chain = graph.append(ARGUMENT, chain, given)
        return graph.call(chain)

    cdef inline int wait_for(self, int code, int count, Py_ssize_t depth) except -1:
        if depth == self.capacity:
            self.deepen()
        self.stack[depth] = Pending(code, count, -1, -1)
        return 0

    cdef int deepen(self) except -1:
        if self.capacity == MAX_NESTING:
            self.scan.fail(f"an expression is nested deeper than the limit of {MAX_NESTING:,}")
        self.stack = <Pending*>enlarge(self.stack, &self.capacity, sizeof(Pending))
        self.capacity = min(self.capacity, MAX_NESTING)
        return 0

    cdef int read(self) except -1:
        cdef Py_ssize_t depth = 0
        cdef int node, letter, code, count
        cdef int n_plain = min(self.n_nonlinear, self.graph.n)  # variables that any function may use
        cdef Pending* top
        while True:
            letter = self.scan.letter()
            if letter == c'v' and (node := self.scan.quick_index(n_plain)) >= 0:
                self.scan.next_line()
            elif letter == c'n':
                push_real(self.graph.constants, self.scan.real())
                node = add_node(self.graph, CONSTANT, self.graph.constants.size - 1, 0)
                self.scan.next_line()
            elif letter == c'f':
                if count := self.open_call():
                    self.wait_for(CALL_CODE, count, depth)
                    depth += 1
                    continue
                node = self.close_call()
            elif letter == c'h' and depth and self.stack[depth - 1].code == CALL_CODE:
                self.open_calls[len(self.open_calls) - 1].append(self.scan.string())
                self.scan.next_line()
                node = -1
            elif letter != c'o':
                node = self.leaf(letter)
            elif (code := self.scan.opcode()) == PIECEWISE_CODE:
                self.scan.next_line()
                node = self.piecewise_linear()
            elif ARITY[code] > 0:
                self.scan.next_line()
                self.wait_for(code, ARITY[code], depth)
                depth += 1
                continue
            elif count := self.operand_count(code):
                self.wait_for(code, count, depth)
                depth += 1
                continue
            else:
                node = self.graph.constant(code == 70)  # an empty sum, count, forall or exists
            while depth:
                top = &self.stack[depth - 1]
                top.missing -= 1
                if top.code == CALL_CODE:
                    if node >= 0:
                        self.open_calls[len(self.open_calls) - 1].append(node)
                    if not top.missing:
                        top.first = self.close_call()
                elif top.first < 0:
                    top.first = compose(self.graph, top.code, node, node) if ARITY[top.code] == 1 else node
                elif ARITY[top.code] != 3:
                    top.first = compose(self.graph, top.code, top.first, node)
                elif top.missing:
                    top.second = node
                else:
                    top.first = choice(self.graph, top.first, top.second, node)
                if top.missing:
                    break
                node = top.first
                depth -= 1
            if not depth:
                return node
