"""The header and segments of an AMPL .nl file."""

import sys

import numpy as np

from cc_core.support.errors import ModelError

cimport cython
from cpython.conversion cimport PyOS_string_to_double
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fma, isfinite
from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcpy

from cc_core.expression.calls cimport MAX_ARGUMENTS, Call, Calls
from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.support.memory cimport Arena, Ints, Reals, enlarge, int_array, ints_of, push, push_real, reals_of
from cc_core.support.reserve cimport reserve_ints, reserve_reals, resized
from cc_core.expression.operators cimport *

cdef Py_ssize_t MAX_NESTING = 10_000_000
cdef Py_ssize_t MAX_COUNT = 200_000_000  # of variables, rows or nonzeros
cdef Py_ssize_t BYTES_PER_NODE = 10, BYTES_PER_CONSTANT = 30  # of a file, at the least in most

include "scanner.pxi"
include "expression.pxi"


@cython.final
cdef class NlFile:
    """The content of a .nl file, with its first objective.

    `stray` holds the (function, variable) pairs where an expression uses a variable that neither the header
    nor the function's sparsity pattern allows it. Those in `zeroed` are read as 0.
    `scaling_factors` holds that suffix for the variables, the rows and the objective, with 0 for none; or is None.
    `pairs` lists each complementary row with its variable, and the value of the row that stands for zero.
    `set_numbers` and `set_weights` map variables to the suffixes `sosno` and `ref`.
    `find_call(name, arguments)` gives the `Call` of an imported function. An argument is bytes, a constant, or None.
    """

    cdef readonly Functions functions
    cdef readonly object lower, upper, row_lower, row_upper, x0, is_integer, vbtol
    cdef readonly tuple options
    cdef readonly object scaling_factors
    cdef readonly set stray
    cdef readonly list pairs
    cdef readonly dict set_numbers, set_weights
    cdef readonly bint maximize, has_start, wants_suffixes
    cdef readonly int n_objectives

    cdef Scanner scan
    cdef Graph graph
    cdef ExpressionReader expressions
    cdef Arena arena
    cdef int n, m, n_defined, n_nonlinear, n_nonlinear_rows, n_imported
    cdef long long[2] linear_declared, linear_found  # entries of the rows, of the objectives
    cdef int* roots  # rows, then objectives
    cdef int* first_entry  # of each linear part, in the next two lists
    cdef int* n_entries
    cdef Ints entry_column
    cdef Reals entry_value

    def __init__(self, bytes data not None, find_call, zeroed=()):
        self.scan, self.arena = Scanner(data), Arena()
        self.read_header()
        self.graph = Graph(self.n)
        self.expressions = ExpressionReader()
        self.expressions.scan, self.expressions.graph = self.scan, self.graph
        self.expressions.defined = self.arena.ints(self.n_defined, -1)
        self.expressions.n_references = self.n + self.n_defined
        self.expressions.n_nonlinear, self.expressions.zeroed = self.n_nonlinear, set(zeroed)
        self.expressions.undeclared = self.stray = set()
        self.expressions.imported, self.expressions.find_call, self.expressions.open_calls = {}, find_call, []
        self.pairs, self.set_numbers, self.set_weights = [], {}, {}
        self.roots = self.arena.ints(self.m + self.n_objectives + 1, -1)
        self.first_entry = self.arena.ints(self.m + self.n_objectives + 1, -1)
        self.n_entries = self.arena.ints(self.m + self.n_objectives + 1)
        self.entry_column, self.entry_value = Ints(), Reals()
        self.x0 = np.zeros(self.n)
        self.reserve(len(data) // BYTES_PER_NODE, len(data) // BYTES_PER_CONSTANT)
        reserve_ints(self.entry_column, self.linear_declared[0] + self.linear_declared[1])
        reserve_reals(self.entry_value, self.linear_declared[0] + self.linear_declared[1])
        while self.scan.at < self.scan.end:
            self.read_segment()
        self.reserve(1, 1)  # gives back what is left
        self.check_complete()
        self.pairs = [(i, j, self.move_constant(i)) for i, j in self.pairs]
        self.assemble()
        self.scan = self.expressions = self.arena = self.entry_column = self.entry_value = None

    cdef void reserve(self, Py_ssize_t n_nodes, Py_ssize_t n_constants) noexcept:
        cdef Graph graph = self.graph
        graph.nodes = <Node*>resized(graph.nodes, &graph.capacity, graph.size + n_nodes, sizeof(Node))
        reserve_reals(graph.constants, n_constants)

    cdef int read_header(self) except -1:
        cdef Scanner scan = self.scan
        cdef int kind = scan.letter() | 32
        if kind not in b"gbzh" or not (is_digit(scan.at[0]) or ends_field(scan.at[0])):
            scan.at -= 1
            scan.expected("a .nl header such as 'g3 1 1 0'")
        cdef int n_options = scan.index(10, "the option count") if is_digit(scan.at[0]) else 0
        self.options = tuple([scan.integer() for _ in range(n_options)])
        if n_options > 1 and self.options[1] == 3:
            self.vbtol = scan.real()
        cdef list lines = []
        for least, most in (3, 6), (2, 6), (2, 2), (2, 3), (2, 4), (2, 5), (2, 2), (2, 2), (5, 5):
            scan.next_line()
            lines.append(scan.header_line(least, most))
        sizes, nonlinear, _, nonlinear_variables, misc, discrete, nonzeros, _, defined = lines
        if sizes[5]:
            raise ModelError(f"logical constraints are not supported (the header declares {sizes[5]})")
        claimed = sum(sizes[:3]) + sum(nonzeros) + sum(defined)
        if claimed > scan.end - scan.at:
            scan.fail(f"the header declares {sizes[0]} variables, {sizes[1]} constraints and {nonzeros[0]} nonzeros, "
                      f"more than the remaining {scan.end - scan.at} bytes can hold")
        if max(*sizes[:3], sum(nonzeros), sum(defined)) > MAX_COUNT:
            scan.fail(f"the model passes the limit of {MAX_COUNT:,} variables, constraints or nonzeros")
        self.n, self.m, self.n_objectives = sizes[:3]
        if not self.n:
            raise ModelError("line 2: the model has no variables")
        self.n_defined, self.linear_declared, self.n_imported = sum(defined), nonzeros, misc[1]
        self.n_nonlinear, self.n_nonlinear_rows = max(nonlinear_variables) or self.n, nonlinear[0]
        self.wants_suffixes = misc[3] & 1
        self.mark_integers(nonlinear_variables, discrete)
        if kind == c'g':
            scan.next_line()
        elif misc[2] > 2:
            raise ModelError(f"line 6: unknown number format {misc[2]}")
        else:
            scan.start_binary(misc[2] == (2 if sys.byteorder == "little" else 1),
                              8 if kind == c'h' else 4, 4 if kind == c'b' else 2)
        return 0

    cdef int mark_integers(self, list nonlinear, list discrete) except -1:
        """Integers are the last variables of each block of the file's variable order."""
        in_rows, in_objective, in_both = nonlinear
        self.is_integer = np.zeros(self.n, dtype=bool)
        for end, count in zip((self.n, in_both, in_rows, in_objective), (discrete[0] + discrete[1], *discrete[2:])):
            if count:
                if not count <= end <= self.n:
                    raise ModelError("line 7: the counts of integer variables do not fit those of line 5")
                self.is_integer[end - count:end] = True
        return 0

    cdef int read_segment(self) except -1:
        cdef Scanner scan = self.scan
        cdef int i, count, letter = scan.letter()
        cdef bint maximize
        if letter == c'C':
            self.read_function(scan.index(self.m, "constraint"))
        elif letter == c'J':
            self.read_linear_part(scan.index(self.m, "constraint"))
        elif letter == c'O':
            i = scan.index(self.n_objectives, "objective")
            maximize = scan.integer() != 0
            self.maximize |= maximize and i == 0
            self.read_function(self.m + i)
        elif letter == c'G':
            self.read_linear_part(self.m + scan.index(self.n_objectives, "objective"))
        elif letter == c'V':
            self.read_defined_variable()
        elif letter == c'b':
            self.lower, self.upper = self.read_bounds(self.n, None)
        elif letter == c'r':
            self.pairs = []
            self.row_lower, self.row_upper = self.read_bounds(self.m, self.pairs)
        elif letter == c'x':
            self.has_start |= self.read_values(self.n, reals_of(self.x0, self.n, "x0"))
        elif letter == c'd':
            self.read_values(self.m, NULL)
        elif letter == c'k' or letter == c'K':
            count = scan.count()
            for _ in range(count):
                scan.next_line()
                if scan.quick_index(INT_MAX) < 0:
                    scan.integer()
            scan.next_line()
        elif letter == c'S':
            self.read_suffix()
        elif letter == c'F':
            self.read_declaration()
        elif letter == c'L':
            scan.fail("logical constraints are not supported")
        elif letter == c'#' and not scan.binary:
            scan.next_line()
        else:
            scan.at -= 1
            scan.expected("the start of a segment")
        return 0

    cdef int read_function(self, int f) except -1:
        if self.roots[f] >= 0:
            self.scan.fail(f"{self.describe(f)} is defined twice")
        self.scan.next_line()
        self.expressions.function = f
        self.roots[f] = self.expressions.read()
        return 0

    cdef int read_declaration(self) except -1:
        """Its type and its number of arguments are passed over, since the function's own are what count."""
        cdef int number = self.scan.index(self.n_imported, "imported function")
        if number in self.expressions.imported:
            self.scan.fail(f"imported function {number} is declared twice")
        self.scan.integer()
        self.scan.integer()
        self.expressions.imported[number] = self.scan.name().decode(errors="replace")
        self.scan.next_line()
        return 0

    cdef inline double coefficient(self) except? -7e77:
        cdef double value = self.scan.real()
        if not isfinite(value):
            self.scan.fail("a coefficient is infinite")
        self.scan.next_line()
        return value

    cdef int read_linear_part(self, int f) except -1:
        cdef int _k, j, count = self.scan.count()
        cdef double value
        if self.first_entry[f] >= 0:
            self.scan.fail(f"{self.describe(f)} has two linear parts")
        self.first_entry[f] = self.entry_column.size
        self.n_entries[f] = count
        self.linear_found[f >= self.m] += count
        self.scan.next_line()
        for _k in range(count):
            j = self.scan.index(self.n, "variable")
            value = self.coefficient()
            if f <= self.m:
                push(self.entry_column, j)
                push_real(self.entry_value, value)
        return 0

    cdef int read_defined_variable(self) except -1:
        cdef int i = self.scan.index(self.n + self.n_defined, "defined variable") - self.n
        if i < 0 or self.expressions.defined[i] >= 0:
            self.scan.fail(f"variable {i + self.n} is defined twice")
        cdef int _k, j, node, count = self.scan.count()
        self.scan.integer()
        self.scan.next_line()
        self.expressions.function = -1
        cdef list products = []
        for _k in range(count):
            j = self.expressions.reference()
            products.append(self.graph.binary(MUL, self.graph.constant(self.coefficient()), j))
        node = self.expressions.read()
        for j in products:
            node = self.graph.binary(ADD, node, j)
        self.expressions.defined[i] = node
        return 0

    cdef tuple read_bounds(self, int count, list pairs):
        cdef Scanner scan = self.scan
        cdef tuple bounds = (np.empty(count), np.empty(count))
        cdef double* lower = reals_of(bounds[0], count, "lower")
        cdef double* upper = reals_of(bounds[1], count, "upper")
        cdef int i, kind, flags
        cdef long long partner
        for i in range(count):
            scan.next_line()
            kind = scan.letter() - c'0'
            if kind == 5 and pairs is not None:
                flags, partner = scan.index(4, "the complementarity flag"), scan.integer()
                if not 1 <= partner <= self.n:
                    scan.fail(f"constraint {i} is complementary to variable {partner}, which is not in 1 to {self.n}")
                pairs.append((i, partner - 1))
                # The row may be positive if its variable has a lower bound, and negative if it has an upper one.
                lower[i], upper[i] = -INFINITY if flags & 2 else 0, INFINITY if flags & 1 else 0
                continue
            if not 0 <= kind < 5:
                scan.at -= 1
                scan.expected("a bound")
            lower[i] = scan.real() if kind in (0, 2, 4) else -INFINITY
            upper[i] = scan.real() if kind in (0, 1) else lower[i] if kind == 4 else INFINITY
        scan.next_line()
        return bounds

    cdef bint read_values(self, int size, double* out) except -1:
        cdef int _k, i, count = self.scan.count()
        cdef double value
        for _k in range(count):
            self.scan.next_line()
            i = self.scan.index(size, "index")
            value = self.scan.real(True)
            if out and value - value == 0:  # a failed solve can leave NaN or infinity, which is no guess
                out[i] = value
        self.scan.next_line()
        return count > 0

    cdef int read_suffix(self) except -1:
        cdef int _k, kind = self.scan.index(256, "the suffix kind"), count = self.scan.count()
        cdef bytes name = self.scan.name()
        # AMPL's own `sos` and `sosref` come with binary variables that enforce the sets, and need no reading.
        cdef dict of_sets = None if kind & 3 else {b"sosno": self.set_numbers, b"ref": self.set_weights}.get(name)
        cdef long long i, first = (0, self.n, self.n + self.m, 0)[kind & 3], size = 0
        cdef double value
        if name == b"scaling_factor":
            size = (self.n, self.m, 1, 0)[kind & 3]
            if self.scaling_factors is None:
                self.scaling_factors = np.zeros(self.n + self.m + 1)
        for _k in range(count):
            self.scan.next_line()
            i = self.scan.integer()
            value = self.scan.real() if kind & 4 or not self.scan.binary else self.scan.integer()
            if of_sets is not None:
                if not (0 <= i < self.n and isfinite(value)):
                    self.scan.fail(f"the suffix {name.decode()} gives variable {i} of {self.n} the value {value}")
                of_sets[i] = value
            if 0 <= i < size and isfinite(value):
                self.scaling_factors[first + i] = abs(value)
        self.scan.next_line()
        return 0

    cdef str describe(self, int f):
        return f"constraint {f}" if f < self.m else f"objective {f - self.m}"

    cdef int check_complete(self) except -1:
        cdef int f
        if not self.m:
            self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        if self.lower is None or self.row_lower is None:
            self.scan.fail(f"the file ends without its {'variable' if self.lower is None else 'constraint'} bounds")
        for f in range(self.m + self.n_objectives):
            if self.roots[f] < 0:
                self.scan.fail(f"the file ends without the expression of {self.describe(f)}")
        for f in range(2):
            if self.linear_found[f] < self.linear_declared[f]:
                self.scan.fail(f"the file ends after {self.linear_found[f]} of the {self.linear_declared[f]} "
                               f"{'gradient' if f else 'Jacobian'} entries that its header declares")
        return 0

    cdef double move_constant(self, int i) except? -1:
        """Of a linear complementary row into its bounds, as the AMPL Solver Library does. Returns its new zero."""
        if i < self.n_nonlinear_rows or not is_constant(self.graph, self.roots[i]):
            return 0
        cdef double constant = value_of(self.graph, self.roots[i])
        if not isfinite(constant) or (self.row_lower[i] == -INFINITY and self.row_upper[i] == INFINITY):
            return 0
        self.roots[i] = self.graph.constant(0)
        self.row_lower[i] -= constant
        self.row_upper[i] -= constant
        return 0 - constant

    cdef int assemble(self) except -1:
        cdef Py_ssize_t k, nnz = self.entry_column.size
        cdef int f
        if not self.n_objectives:
            self.roots[self.m] = self.graph.constant(0)
        cdef int* indptr = self.arena.ints(self.m + 2)
        indices, coefficients = np.empty(nnz, dtype=np.int32), np.empty(nnz)
        cdef int* column = ints_of(indices, nnz, "indices")
        cdef double* value = reals_of(coefficients, nnz, "coefficients")
        for f in range(self.m + 1):
            indptr[f + 1] = indptr[f] + self.n_entries[f]
            for k in range(self.n_entries[f]):
                column[indptr[f] + k] = self.entry_column.data[self.first_entry[f] + k]
                value[indptr[f] + k] = self.entry_value.data[self.first_entry[f] + k]
        if self.stray:
            self.stray = {pair for pair in self.stray if pair[0] <= self.m}
            for f in range(self.m + 1):
                for k in range(indptr[f], indptr[f + 1]):
                    self.stray.discard((f, column[k]))
        self.functions = Functions(self.graph, int_array(self.roots, self.m + 1), int_array(indptr, self.m + 2),
                                   indices, coefficients)
        return 0
