"""These structs hold a consensus step as three sets of sparse sums, which `evaluation/sliced_rows` builds.

Every number that a sum reads or writes is a *cell* of one array, which begins with the value vector. Each sum
gathers its items and is written once. No loop adds into memory, and most of the Jacobian is never stored.
"""


cdef enum:
    MAX_PACKS = 4  # in a slice; more would not stay in the registers
    MAX_HEIGHT = 8


cdef inline int slice_height(int lanes, int n_points) noexcept nogil:
    """Return the number of sums in a slice, for packs of so many lanes and so many points side by side."""
    return MAX_HEIGHT if n_points == 1 and lanes >= MAX_HEIGHT // 2 else MAX_PACKS


cdef enum:  # the kinds of item, for cells A and B and numbers c, u and v
    LINEAR_ITEM  # c A is added to the value
    SQUARE_ITEM  # c A^2 is added to the value, and u A^2 to the squared norm of the gradient
    PRODUCT_ITEM  # c A B is added to the value, and u A^2 + v B^2 to the norm
    SLOPE_ITEM  # c A^2 is added to the norm
    FIXED_ITEM  # c A is added to a variable's step, where A is a row's scale
    VARYING_ITEM  # c A B is added to the step, unless that scale is zero
    N_KINDS


cdef enum:  # for one point, a pack of cell numbers may hold one of these and then its first cell
    ADJACENT_CELLS = -1
    SAME_CELL = -2


# A slice is one part, with a lane for each sum; short sums are padded with items of zero. A sum that is far longer
# than its neighbours is spread over all the lanes of an earlier part, whose role is the number of that sum's lane.
cdef enum:  # the other roles
    WHOLE_SLICE = -1
    END_OF_SLICE = -2  # it follows such parts


cdef struct Part:
    int role
    int[N_KINDS] lengths


cdef struct Sums:
    int n_parts
    int size  # the number of sums, padded to whole slices
    Part* parts
    int* cells  # part by part, then by kind, item, operand and lane; offsets in doubles
    double* numbers  # in the same order, after each part's constants
    int* owners  # by lane of each slice: whose sum it is; for padding, one more than the last owner


cdef struct Slices:
    Sums entries  # the entries of the Jacobian that are more than a multiple of one cell
    Sums rows  # each row's value and the squared norm of its gradient
    Sums columns  # each variable's step, and the number of rows that take part in it
    int first_entry  # the cell of the first sum of `entries`
    int first_scale  # the same for `rows`; a row's feasibility vector is its scale times its gradient
    int first_bound  # the first cell of room for the rows' bounds
    int n_cells
    double work  # an estimate of the operations in one step
