from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets


cdef int* minimum_degree(Arena arena, int n, Buckets neighbours, Clock clock, double most_flops=*) except NULL
