"""The exact sparse Hessian, prepared on first use.

Each shape gets a tape of its structurally nonzero second derivatives. Summed with their functions'
weights they give a Hessian H over variables and intermediates; with E stacking the identity on the
intermediates' gradients, the answer is E' H E.

An intermediate with a long gradient, such as the sum in (sum of x)^2, would make that dense. In the *bordered* form
each such intermediate keeps a variable s of its own, and a multiplier y ties the step of s to its gradient G:

    [H_xx           ]  x
    [H_sx  H_ss     ]  s
    [G     -I    0  ]  y

Eliminating s and y gives E' H E, so a Newton system with this border has the same solution, and one more eigenvalue
of each sign for each s. The pattern's rows are those of x, then s, then y. A row of s may repeat a column.
"""

from cc_core.support.memory import TooLarge

cimport cython
from libc.string cimport memset

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.plan cimport Compiled
from cc_core.evaluation.tape cimport algebra_of, record
from cc_core.evaluation.terms cimport Terms
from cc_core.simd.kernels cimport Kernels
from cc_core.simd.program cimport BLOCK, Group, Link, Plan, Tape
from cc_core.support.memory cimport Arena, Buckets, Ints, bucket, push, sort_ints

cdef Py_ssize_t MAX_ENTRIES = 50_000_000
cdef Py_ssize_t MAX_NODES = 10_000_000  # in one shape's second derivatives
# Setting up cannot be interrupted, so it counts against the limit on work. These are costs in multiplications.
cdef double NODE_COST = 80, ELEMENT_COST = 20
cdef double LINEAR_SHARE = 2000  # for each operation and input of the terms; that much is never refused
cdef int LONG_GRADIENT = 200  # a smaller dense block costs microseconds to factorise
cdef double BORDER_GAIN = 8  # a sum's length, over the long sums that share its average variable; else dense is as good


cdef int check_size(Py_ssize_t count, Py_ssize_t limit) except -1:
    if count > limit:
        raise TooLarge(f"the exact Hessian passes the limit of {MAX_ENTRIES:,} entries, or {MAX_NODES:,} in one term")
    return 0


cdef bint has_long_gradient(const Plan* plan) noexcept:
    """Whether some intermediate could go in the border."""
    cdef int f
    for f in range(plan.m + 1, plan.n_functions):
        if plan.indptr[f + 1] - plan.indptr[f] >= LONG_GRADIENT:
            return True
    return False


@cython.final
cdef class Hessian:
    def __init__(self, Compiled compiled not None, double max_work, bint is_bordered):
        self.compiled, self.plan, self.arena, self.indices = compiled, &compiled.plan, Arena(), Ints()
        cdef const Plan* plan = self.plan
        cdef int k, n_links = plan.chunks[plan.n_chunks].first_link
        cdef int* keys = self.arena.ints(n_links)
        for k in range(n_links):
            keys[k] = plan.links[k].function
        self.links_by_function = bucket(self.arena, keys, n_links, plan.n_functions)
        cdef Terms terms = compiled.terms
        self.setup_left = max_work + LINEAR_SHARE * (terms.shape_code.size // 3 + terms.inputs.size)
        self.list_elements(self.record_tapes())
        self.border_of = self.arena.ints(plan.n + plan.n_functions, -1)
        if is_bordered and self.chained:
            self.choose_border()
        self.merge_elements()
        self.work = self.count_work()
        self.check_work(max_work)
        if self.chained:
            self.find_chained_pattern()
            self.find_border_pattern()
        else:
            self.indptr = self.entries_by_row.start
            for k in range(self.n_extended):
                push(self.indices, self.extended_column[k])

    cdef int spend(self, double work) except -1:
        self.setup_left -= work
        if self.setup_left < 0:
            raise TooLarge("the exact Hessian takes too long to set up")
        return 0

    cdef list record_tapes(self):
        """Returns, for each shape, the pair of inputs of each of its tape's outputs."""
        cdef Algebra algebra
        cdef Ints pairs, outputs, gradient
        cdef list all_pairs = []
        cdef int shape, a, b
        cdef Py_ssize_t size
        self.tapes = <Tape*>self.arena.take(self.plan.n_shapes, sizeof(Tape))
        for shape in range(self.plan.n_shapes):
            algebra, pairs, outputs, gradient = algebra_of(self.compiled.terms, shape), Ints(), Ints(), Ints()
            algebra.differentiate(algebra.root)
            check_size(algebra.n_inputs * algebra.size, 20 * MAX_NODES)
            for a in range(algebra.n_inputs):
                push(gradient, algebra.adjoint.data[a])
            for a in range(algebra.n_inputs):
                if gradient.data[a] < 0:
                    continue
                size = algebra.size
                algebra.differentiate(gradient.data[a])
                self.spend(max(gradient.data[a], algebra.n) + NODE_COST * (algebra.size - size))
                check_size(algebra.size, MAX_NODES)
                for b in range(a + 1):
                    if algebra.adjoint.data[b] >= 0:
                        push(outputs, algebra.adjoint.data[b])
                        push(pairs, a)
                        push(pairs, b)
            self.tapes[shape] = record(self.arena, algebra, -1, outputs.data, outputs.size)
            self.scratch_packs = max(self.scratch_packs, <Py_ssize_t>self.tapes[shape].n_registers * BLOCK)
            all_pairs.append(pairs)
        return all_pairs

    cdef int list_elements(self, list all_pairs) except -1:
        cdef const Plan* plan = self.plan
        cdef const Group* group
        cdef Ints pairs
        cdef Py_ssize_t g, t, k, f, a, b, e, total = 0, n_groups = plan.chunks[plan.n_chunks].first_group
        cdef int* start = self.arena.ints(plan.n_functions + 2)
        for g in range(n_groups):
            group, pairs = &plan.groups[g], all_pairs[plan.groups[g].shape]
            total += group.count * (pairs.size // 2)
            check_size(total, MAX_ENTRIES)
            for t in range(group.count):
                start[group.targets[t] - plan.n + 2] += pairs.size // 2
        self.spend(ELEMENT_COST * total)
        for f in range(plan.n_functions):
            start[f + 2] += start[f + 1]
        self.n_elements, self.element_start = total, start
        self.element_a, self.element_b = self.arena.ints(total), self.arena.ints(total)
        self.slots = <int**>self.arena.take(n_groups, sizeof(int*))
        for g in range(n_groups):
            group, pairs = &plan.groups[g], all_pairs[plan.groups[g].shape]
            self.slots[g] = self.arena.ints(group.stride * (pairs.size // 2))
            for t in range(group.count):
                f = group.targets[t] - plan.n
                for k in range(pairs.size // 2):
                    a = group.inputs[pairs.data[2 * k] * <Py_ssize_t>group.stride + t]
                    b = group.inputs[pairs.data[2 * k + 1] * <Py_ssize_t>group.stride + t]
                    self.slots[g][k * group.stride + t] = e = start[f + 1]
                    self.element_a[e], self.element_b[e] = max(a, b), min(a, b)
                    self.chained |= max(a, b) >= plan.n
                    start[f + 1] += 1
        return 0

    cdef int choose_border(self) except -1:
        cdef const Plan* plan = self.plan
        cdef Arena scratch = Arena()
        cdef int* is_candidate = scratch.ints(plan.n + plan.n_functions)
        cdef int* n_users = scratch.ints(plan.n)
        cdef int e, f, k
        cdef double overlap, length
        for e in range(self.n_elements):
            is_candidate[self.element_a[e]] = self.n_slopes(self.element_a[e]) >= LONG_GRADIENT
            is_candidate[self.element_b[e]] = self.n_slopes(self.element_b[e]) >= LONG_GRADIENT
        for f in range(plan.m + 1, plan.n_functions):
            if is_candidate[plan.n + f]:
                for k in range(plan.indptr[f], plan.indptr[f + 1]):
                    n_users[plan.indices[k]] += 1
        self.border_functions = self.arena.ints(plan.n_functions)
        for f in range(plan.m + 1, plan.n_functions):
            if is_candidate[plan.n + f]:
                overlap = 0
                length = self.n_slopes(plan.n + f)
                for k in range(plan.indptr[f], plan.indptr[f + 1]):
                    overlap += n_users[plan.indices[k]] / length
                if BORDER_GAIN * overlap <= length:
                    self.border_of[plan.n + f] = self.n_border
                    self.border_functions[self.n_border] = f
                    self.n_border += 1
        return 0

    cdef int n_slopes(self, int source) noexcept nogil:
        """The entries in the source's row of E."""
        if source < self.plan.n or self.border_of[source] >= 0:
            return 1
        return self.plan.indptr[source - self.plan.n + 1] - self.plan.indptr[source - self.plan.n]

    cdef int partner(self, int entry, int border) noexcept nogil:
        """The other source of an extended entry that has this one of the border."""
        cdef int row = self.extended_row[entry]
        return self.extended_column[entry] if self.border_of[row] == border else row

    cdef int merge_elements(self) except -1:
        cdef Arena scratch = Arena()
        cdef int k, e, count = 0, total = self.n_elements, n_sources = self.plan.n + self.plan.n_functions
        cdef int* by_column = bucket(scratch, self.element_b, total, n_sources).item
        cdef int* keys = scratch.ints(total)
        for k in range(total):
            keys[k] = self.element_a[by_column[k]]
        cdef int* by_row = bucket(scratch, keys, total, n_sources).item
        self.element_entry = self.arena.ints(total)
        self.extended_row, self.extended_column = self.arena.ints(total), self.arena.ints(total)
        for k in range(total):
            e = by_column[by_row[k]]
            if (not count or self.extended_row[count - 1] != self.element_a[e]
                    or self.extended_column[count - 1] != self.element_b[e]):
                self.extended_row[count], self.extended_column[count] = self.element_a[e], self.element_b[e]
                count += 1
            self.element_entry[e] = count - 1
        self.n_extended = count
        if not self.n_border:
            self.entries_by_row = bucket(self.arena, self.extended_row, count, n_sources)
            if self.chained:
                self.entries_by_column = bucket(self.arena, self.extended_column, count, n_sources)
            return 0
        # Each entry is listed either by its row and column or by the border. The last bucket takes the others.
        cdef int* rows = scratch.ints(count, n_sources)
        cdef int* columns = scratch.ints(count, n_sources)
        for k in range(count):
            keys[k] = max(self.border_of[self.extended_row[k]], self.border_of[self.extended_column[k]])
            if keys[k] < 0:
                keys[k] = self.n_border
                rows[k], columns[k] = self.extended_row[k], self.extended_column[k]
        self.entries_by_row = bucket(self.arena, rows, count, n_sources + 1)
        self.entries_by_column = bucket(self.arena, columns, count, n_sources + 1)
        self.entries_by_border = bucket(self.arena, keys, count, self.n_border + 1)
        return 0

    cdef double count_work(self) noexcept:
        """The multiplications in E' H E."""
        cdef int k, a, b
        cdef double total = 0
        for k in range(self.n_extended):
            a, b = self.extended_row[k], self.extended_column[k]
            total += (0.5 if a == b else 1.0) * self.n_slopes(a) * self.n_slopes(b)
        return total

    cdef int check_work(self, double max_work) except -1:
        if self.work > max_work:
            raise TooLarge(f"one exact Hessian takes over {max_work:g} multiplications")
        return 0

    cdef int find_chained_pattern(self) except -1:
        cdef const Plan* plan = self.plan
        cdef int n = plan.n, first = plan.indptr[plan.m + 1], count = plan.indptr[plan.n_functions] - first
        cdef int f, j, k, a, b, e, i, side
        cdef Buckets entries
        self.slots_by_variable = bucket(self.arena, plan.indices + first, count, n)
        self.function_of_slot, self.indptr = self.arena.ints(count), self.arena.ints(n + 2 * self.n_border + 1)
        for f in range(plan.m + 1, plan.n_functions):
            for k in range(plan.indptr[f], plan.indptr[f + 1]):
                self.function_of_slot[k - first] = f
        cdef Arena scratch = Arena()
        cdef int* seen_in = scratch.ints(n + plan.n_functions, -1)
        for j in range(n):
            for k in range(self.slots_by_variable.start[j] - 1, self.slots_by_variable.start[j + 1]):
                a = j
                if k >= self.slots_by_variable.start[j]:
                    a = n + self.function_of_slot[self.slots_by_variable.item[k]]
                for side in range(2):
                    entries = self.entries_by_column if side else self.entries_by_row
                    for e in range(entries.start[a], entries.start[a + 1]):
                        b = (self.extended_row if side else self.extended_column)[entries.item[e]]
                        if seen_in[b] == j or j < b < n:
                            continue
                        seen_in[b] = j
                        if b < n:
                            push(self.indices, b)
                            continue
                        for i in range(plan.indptr[b - n], plan.indptr[b - n + 1]):
                            if plan.indices[i] > j:
                                break
                            if seen_in[plan.indices[i]] != j:
                                seen_in[plan.indices[i]] = j
                                push(self.indices, plan.indices[i])
            check_size(self.indices.size, MAX_ENTRIES)
            self.indptr[j + 1] = self.indices.size
            if self.indptr[j + 1] > self.indptr[j]:
                sort_ints(self.indices.data + self.indptr[j], self.indptr[j + 1] - self.indptr[j])
        return 0

    cdef int find_border_pattern(self) except -1:
        """Append the rows of s and of y, in the order in which `assemble_border` fills them."""
        cdef const Plan* plan = self.plan
        cdef int s, e, k, source, f, n = plan.n
        for s in range(self.n_border):
            for e in range(self.entries_by_border.start[s], self.entries_by_border.start[s + 1]):
                source = self.partner(self.entries_by_border.item[e], s)
                if source < n or self.border_of[source] >= 0:
                    push(self.indices, source if source < n else n + self.border_of[source])
                else:
                    for k in range(plan.indptr[source - n], plan.indptr[source - n + 1]):
                        push(self.indices, plan.indices[k])
                check_size(self.indices.size, MAX_ENTRIES)
            self.indptr[n + s + 1] = self.indices.size
        for s in range(self.n_border):
            f = self.border_functions[s]
            for k in range(plan.indptr[f], plan.indptr[f + 1]):
                push(self.indices, plan.indices[k])
            push(self.indices, n + s)
            self.indptr[n + self.n_border + s + 1] = self.indices.size
        return 0

    cdef void assemble_border(self, const double* slots, const double* extended, double* out) noexcept nogil:
        cdef const Plan* plan = self.plan
        cdef int s, e, k, entry, source, f, n = plan.n
        out += self.indptr[n]
        for s in range(self.n_border):
            for e in range(self.entries_by_border.start[s], self.entries_by_border.start[s + 1]):
                entry = self.entries_by_border.item[e]
                source = self.partner(entry, s)
                if source < n or self.border_of[source] >= 0:
                    out[0] = extended[entry]
                else:
                    for k in range(self.n_slopes(source)):
                        out[k] = extended[entry] * slots[plan.indptr[source - n] + k] if extended[entry] != 0 else 0
                out += self.n_slopes(source)
        for s in range(self.n_border):
            f = self.border_functions[s]
            for k in range(plan.indptr[f], plan.indptr[f + 1]):
                out[0] = slots[k]
                out += 1
            out[0] = -1
            out += 1

    cdef HessianScratch scratch(self, Arena arena, int width) except *:
        cdef int count = self.plan.n_functions
        return HessianScratch(arena.reals(self.scratch_packs * width), arena.reals(self.n_elements), arena.reals(count),
                              arena.reals(self.n_extended), arena.reals(self.plan.n + count), arena.ints(count),
                              arena.ints(count))

    cdef void evaluate_elements(self, const Kernels* kernels, int use, double* values,
                                HessianScratch* scratch) noexcept nogil:
        cdef const Plan* plan = self.plan
        cdef int c, g
        memset(scratch.elements, 0, self.n_elements * sizeof(double))
        for c in range(plan.n_chunks):
            if plan.chunks[c].use & use:
                for g in range(plan.chunks[c].first_group, plan.chunks[c + 1].first_group):
                    kernels.sweep(&self.tapes[plan.groups[g].shape], &plan.groups[g], self.slots[g], values,
                                  scratch.elements, scratch.registers)

    cdef void expand(self, int source, double weight, int limit, const double* slots, double* dense) noexcept nogil:
        """dense[:limit + 1] += weight * the source's row of E."""
        cdef const Plan* plan = self.plan
        cdef int k
        if source < plan.n:
            if source <= limit:
                dense[source] += weight
        elif weight != 0:
            for k in range(plan.indptr[source - plan.n], plan.indptr[source - plan.n + 1]):
                if plan.indices[k] > limit:
                    break
                dense[plan.indices[k]] += weight * slots[k]

    cdef void assemble(self, const double* slots, HessianScratch* scratch, double* out) noexcept nogil:
        """The weighted sum of the elements. The caller has set the weights of the rows and the objective."""
        cdef const Plan* plan = self.plan
        cdef double* weights = scratch.weights
        cdef double* extended = scratch.extended if self.chained else out
        cdef int f, k, e, j, a, entry, first = plan.indptr[plan.m + 1]
        cdef double slope
        cdef Link link
        for f in range(plan.m + 1, plan.n_functions):
            weights[f] = 0
        for k in range(plan.chunks[plan.n_chunks].first_link - 1, -1, -1):
            link = plan.links[k]
            if weights[link.function] != 0:
                weights[link.intermediate] += weights[link.function] * slots[link.slot]
        memset(extended, 0, self.n_extended * sizeof(double))
        for f in range(plan.n_functions):
            if weights[f] != 0:  # so that an undefined row with no weight spoils nothing
                for e in range(self.element_start[f], self.element_start[f + 1]):
                    extended[self.element_entry[e]] += weights[f] * scratch.elements[e]
        if not self.chained:
            return
        for j in range(plan.n):
            for k in range(self.slots_by_variable.start[j] - 1, self.slots_by_variable.start[j + 1]):
                a, slope = j, 1
                if k >= self.slots_by_variable.start[j]:
                    a = plan.n + self.function_of_slot[self.slots_by_variable.item[k]]
                    slope = slots[first + self.slots_by_variable.item[k]]
                for entry in range(self.entries_by_row.start[a], self.entries_by_row.start[a + 1]):
                    if extended[entry] != 0:
                        self.expand(self.extended_column[entry], slope * extended[entry], j, slots, scratch.dense)
                for e in range(self.entries_by_column.start[a], self.entries_by_column.start[a + 1]):
                    entry = self.entries_by_column.item[e]
                    if extended[entry] != 0 and self.extended_row[entry] != a:
                        self.expand(self.extended_row[entry], slope * extended[entry], j, slots, scratch.dense)
            for k in range(self.indptr[j], self.indptr[j + 1]):
                out[k] = scratch.dense[self.indices.data[k]]
                scratch.dense[self.indices.data[k]] = 0
        self.assemble_border(slots, extended, out)

    cdef double curvature(self, int row, const double* slots, HessianScratch* scratch) noexcept nogil:
        """grad' H grad / 2 for one row, from the elements of the row and of the intermediates that it reaches."""
        cdef const Plan* plan = self.plan
        cdef Buckets links = self.links_by_function
        cdef double* slope = scratch.dense  # of each source, along the gradient
        cdef int* reached = scratch.reached
        cdef int i = 0, count = 1, f, k, d
        cdef double total = 0
        reached[0] = row
        while i < count:
            for k in range(links.start[reached[i]], links.start[reached[i] + 1]):
                d = plan.links[links.item[k]].intermediate
                if not scratch.marks[d]:
                    scratch.marks[d], scratch.weights[d], reached[count] = True, 0, d
                    count += 1
            i += 1
        sort_ints(reached, count)  # users before what they use
        for k in range(plan.indptr[row], plan.indptr[row + 1]):
            slope[plan.indices[k]] = slots[k]
        for i in range(1, count):
            for k in range(plan.indptr[reached[i]], plan.indptr[reached[i] + 1]):
                slope[plan.n + reached[i]] += slots[k] * slope[plan.indices[k]]
        scratch.weights[row] = 1
        for i in range(count):
            f = reached[i]
            if scratch.weights[f] != 0:
                for k in range(self.element_start[f], self.element_start[f + 1]):
                    total += (scratch.weights[f] * scratch.elements[k] * slope[self.element_a[k]]
                              * slope[self.element_b[k]] * (0.5 if self.element_a[k] == self.element_b[k] else 1))
                for k in range(links.start[f], links.start[f + 1]):
                    d = links.item[k]
                    scratch.weights[plan.links[d].intermediate] += scratch.weights[f] * slots[plan.links[d].slot]
        for i in range(1, count):
            scratch.marks[reached[i]], slope[plan.n + reached[i]] = False, 0
        for k in range(plan.indptr[row], plan.indptr[row + 1]):
            slope[plan.indices[k]] = 0
        return total
