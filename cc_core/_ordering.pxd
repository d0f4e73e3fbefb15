from cc_core._clock cimport Clock
from cc_core._memory cimport Arena, Buckets


cdef int* minimum_degree(Arena arena, int n, Buckets neighbours, Clock clock) except NULL
