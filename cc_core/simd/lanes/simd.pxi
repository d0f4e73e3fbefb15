# Cython takes a pack for a number, and the C compiler's vector arithmetic does the rest.
# So a pack is never assigned a plain number (use `like` or `splat`), nor compared in an `if`.

cdef extern from "simd/lanes/simd.h" nogil:
    enum: WIDTH "CC_WIDTH"
    ctypedef float pack "cc_pack"  # any real type but double, so that the two specialisations differ
    pack splat "cc_splat"(double a)
    pack gather "cc_gather"(const double* source, const int* at)
    pack load_at "cc_load_at"(const double* source, const int* at)
    pack load_singly "cc_load_singly"(const double* source, const int* at)  # never as one access
    void store_at "cc_store_at"(double* target, const int* at, pack a)
    void add_at "cc_add_at"(double* target, const int* at, pack a)
    const int* rolled "cc_rolled"(const int* at)
    double like "cc_like"(double a, double x)
    double if_less "cc_if_less"(double a, double b, double x, double y)
    double if_at_most "cc_if_at_most"(double a, double b, double x, double y)
    double if_equal "cc_if_equal"(double a, double b, double x, double y)
    double larger "cc_larger"(double a, double b)
    double smaller "cc_smaller"(double a, double b)
    double quotient "cc_quotient"(double a, double b)  # Cython would cast the operands of a mixed division
    double root "cc_root"(double a)
    double magnitude "cc_magnitude"(double a)
    int lanes_above "cc_lanes_above"(double a, double b)
    bint any_nonzero "cc_any_nonzero"(double a)
    const double ROUNDER "CC_ROUNDER"
    pack half_power_of_two "cc_half_power_of_two"(pack rounded)
    pack count_nonzero "cc_count_nonzero"(pack count, pack a)
    pack add_scaled "cc_add_scaled"(pack total, pack a, pack b)
    void* vector_function "cc_vector_function"(const char* name)

ctypedef fused lane:  # one point, or a pack of points stored side by side
    double
    pack


cdef inline double sum_of(pack a) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(WIDTH):
        total += (<double*>&a)[k]
    return total


cdef inline double largest_of(pack a) noexcept nogil:
    cdef double largest = (<double*>&a)[0]
    cdef int k
    for k in range(1, WIDTH):
        largest = larger((<double*>&a)[k], largest)
    return largest
