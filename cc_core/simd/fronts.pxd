"""The structs of a multifrontal L D L'. Variables are numbered in elimination order."""


cdef struct Tree:  # the fronts, children before parents. It is fixed by the pattern
    int size, n_fronts
    int* order  # the matrix's own index of each variable
    int* first  # each front's first own variable; it is meant to eliminate those up to the next front's
    Py_ssize_t* row_start
    int* rows  # its own variables, then the others that it updates
    int* in_parent  # as `rows`: the place of each of those others in the parent's list
    int* child_start
    int* children
    int* entry_start
    int* entries  # the matrix's entries that each front takes in, as triples: index, row, column
    int* most_delayed  # pivots that each may leave to its parent, together with its elders
    int* elder  # the sibling before it, if that has the same store; else -1
    int* store_of


cdef struct Buffer:  # it grows as needed, since a delayed pivot enlarges a front
    char* data
    Py_ssize_t used, capacity  # in items


cdef struct Store:  # what a set of whole subtrees leaves behind, or the fronts above all of those
    Buffer values  # the columns of L, below their diagonals
    Buffer variables  # of the fronts, in the order that pivoting left them
    Buffer stack  # lower triangles, by columns, that wait to be added to a parent
    int n_negative, n_zero, n_delayed
    char[64] padding  # threads write to different stores


cdef struct Front:  # as one factorisation left it
    Py_ssize_t values_at, variables_at, stack_at
    int height, n_pivots, n_delayed
    int n_rationed  # delayed by it and its elders


cdef struct Factor:
    const Tree* tree
    const double* entries  # the matrix is the sum of these, mirrored, and the diagonal
    const double* diagonal
    double threshold  # the least size of a pivot, as a share of its column; 0 if the diagonal's signs make all stable
    Front* fronts
    Store* stores
    double* inverse  # of D, whose row i has these in columns i and partner[i]
    double* inverse_beside
    int* partner
    double* gathered  # scratch
    void* clock
    bint (*is_late)(void* clock) noexcept nogil
