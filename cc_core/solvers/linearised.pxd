cdef struct Linearised:  # find a step d within `low` and `high`, with A d within `row_low` and `row_high`
    Py_ssize_t n, m
    const int* indptr
    const int* indices
    double* entries  # of A, whose rows have length one at most
    double* row_low
    double* row_high
    double* low
    double* high
