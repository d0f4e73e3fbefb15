"""Single linkage by Prim's spanning tree, and the histogram of distances. Memory is linear in the points."""

import numpy as np

from cython.parallel cimport prange
from libc.float cimport DBL_MAX
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from cc_core.api cimport CC_NO_MEMORY
from cc_core.simd.kernels cimport Kernels, kernels_for
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport ints_of, reals_of


cdef enum:
    FEW_VARIABLES = 48
    PARALLEL_WORK = 200_000  # coordinates that repay a barrier, even on a busy machine
    CACHE_LINE = 64

cdef const Kernels* kernels = kernels_for(None)


cdef struct Cloud:  # the points not yet removed, in a layout that suits their dimension
    const double* points
    Py_ssize_t count, n, stride
    int n_threads
    void* memory  # of the arrays below
    double* columns  # the points by variable; NULL if the variables are many
    double* squares  # of the distances from the point last removed to those left
    double* gaps  # of the distances from each point left to the nearest one removed
    int* left
    int* order  # in which Prim's method removes the points
    double* heights  # the distance of each of those from the ones before it


cdef const char* fault_in_points(const double* points, int64_t count, int64_t n) noexcept nogil:
    cdef int64_t k
    if not (0 <= count < INT_MAX and 0 < n < INT_MAX) or (count and not points):
        return "there must be a variable, and fewer than 2^31 points"
    for k in range(count * n):
        if not isfinite(points[k]):
            return "a point is not finite"
    return NULL


cdef bint fill(Cloud* cloud, const double* points, Py_ssize_t count, Py_ssize_t n, int n_threads) noexcept nogil:
    """Put all the points in a cloud, whose `memory` the caller frees. Returns False if there is too little."""
    cdef Py_ssize_t k, j
    cdef Py_ssize_t stride = (count + 31) // 32 * 32 + 8
    cdef Py_ssize_t n_columns = n if n <= FEW_VARIABLES else 0
    cloud.memory = calloc((4 + n_columns) * stride + CACHE_LINE, sizeof(double))
    if not cloud.memory:
        return False
    cloud.points = points
    cloud.count = count
    cloud.n = n
    cloud.stride = stride
    cloud.n_threads = n_threads
    cloud.squares = <double*>(<char*>cloud.memory + CACHE_LINE - <size_t>cloud.memory % CACHE_LINE)
    cloud.gaps = cloud.squares + stride
    cloud.heights = cloud.squares + 2 * stride
    cloud.left = <int*>(cloud.squares + 3 * stride)
    cloud.order = cloud.left + stride
    cloud.columns = cloud.squares + 4 * stride if n_columns else NULL
    for k in range(count):
        cloud.left[k] = k
        cloud.gaps[k] = INFINITY
        for j in range(n_columns):
            cloud.columns[j * stride + k] = points[k * n + j]
    return True


cdef void remove(Cloud* cloud, Py_ssize_t position) noexcept nogil:
    """Move the last point to this one's position, and measure from this one to all that are left."""
    cdef const double* x = cloud.points + cloud.left[position] * cloud.n
    cdef Py_ssize_t j, t, first, count = cloud.count - 1
    cloud.count = count
    cloud.left[position] = cloud.left[count]
    cloud.gaps[position] = cloud.gaps[count]
    for j in range(cloud.n if cloud.columns else 0):
        cloud.columns[j * cloud.stride + position] = cloud.columns[j * cloud.stride + count]
    cdef int n_threads = max(1, min(cloud.n_threads, count * cloud.n // PARALLEL_WORK))
    cdef Py_ssize_t share = (count + n_threads - 1) // n_threads
    share = (share + 31) // 32 * 32 if cloud.columns else share
    for t in prange(n_threads, num_threads=n_threads, schedule="static", use_threads_if=n_threads > 1):
        first = t * share
        if cloud.columns and first < count:
            kernels.distances_by_variable(x, cloud.columns + first, cloud.stride, min(share, count - first), cloud.n,
                                          cloud.squares + first)
        elif first < count:
            kernels.distances_by_point(x, cloud.points, cloud.left + first, min(share, count - first), cloud.n,
                                       cloud.squares + first)


cdef Py_ssize_t join(Cloud* cloud, Py_ssize_t step, Py_ssize_t position) noexcept nogil:
    """Take one step of Prim's method: add this point to the tree, and return the position of the next."""
    cdef Py_ssize_t k, nearest = 0
    cdef double gap, least = INFINITY
    cdef double* gaps = cloud.gaps
    cdef const double* squares = cloud.squares
    cloud.order[step] = cloud.left[position]
    cloud.heights[step] = sqrt(gaps[position])
    remove(cloud, position)
    for k in range(cloud.count):
        gaps[k] = gap = min(gaps[k], squares[k])
        if gap < least:
            least = gap
            nearest = k
    return nearest


cdef int64_t label_clusters(const double* points, Py_ssize_t count, Py_ssize_t n, double distance, int n_threads,
                            int64_t* labels) noexcept nogil:
    """Number the clusters in the order of their first points. Returns how many there are, or CC_NO_MEMORY."""
    cdef Cloud cloud
    cdef Py_ssize_t k, nearest = 0
    cdef int n_clusters = 0
    if not fill(&cloud, points, count, n, n_threads):
        return CC_NO_MEMORY
    cdef int* numbers = cloud.left  # free once the tree is grown
    for k in range(count):
        nearest = join(&cloud, k, nearest)
        n_clusters += k == 0 or cloud.heights[k] > distance
        labels[cloud.order[k]] = n_clusters - 1
    for k in range(n_clusters):
        numbers[k] = -1
    n_clusters = 0
    for k in range(count):
        if numbers[labels[k]] < 0:
            numbers[labels[k]] = n_clusters
            n_clusters += 1
        labels[k] = numbers[labels[k]]
    free(cloud.memory)
    return n_clusters


cdef int fill_from_array(Cloud* cloud, points, int n_threads) except -1:
    cdef Py_ssize_t count, n
    count, n = points.shape
    if not fill(cloud, reals_of(points, count * n, "points"), count, n, n_threads):
        raise MemoryError(f"cannot allocate the distances of {count} points")
    return 0


cdef int finish(Cloud* cloud, Clock clock) except -1:
    """Free the cloud, and raise TimeoutError if the clock left points in it."""
    free(cloud.memory)
    clock.raise_pending()
    if cloud.count:
        raise TimeoutError
    return 0


def spanning_tree(points, int n_threads, Clock clock not None):
    """Return Prim's order of the points, and each one's distance to those before it.

    Cutting that order wherever the distance passes a threshold gives the single-linkage clusters.
    """
    cdef Py_ssize_t step, nearest = 0, count = len(points)
    order = np.empty(count, np.int32)
    heights = np.empty(count)
    cdef int* order_data = ints_of(order, count, "order")
    cdef double* heights_data = reals_of(heights, count, "heights")
    cdef Cloud cloud
    fill_from_array(&cloud, points, n_threads)
    cloud.order = order_data
    cloud.heights = heights_data
    with nogil:
        for step in range(count):
            if step % 16 == 15 and clock.over():
                break
            nearest = join(&cloud, step, nearest)
    finish(&cloud, clock)
    return order, heights


def nearest_earlier(points, int n_threads, Clock clock not None):
    """Return each point's nearest neighbour among those before it, and their distance: infinite for the first."""
    cdef Py_ssize_t k, own, nearest, count = len(points)
    neighbours = np.zeros(count, np.int32)
    distances = np.full(count, INFINITY)
    cdef int* neighbour = ints_of(neighbours, count, "neighbours")
    cdef double* distance = reals_of(distances, count, "distances")
    cdef Cloud cloud
    fill_from_array(&cloud, points, n_threads)
    with nogil:
        while cloud.count and not (cloud.count % 16 == 0 and clock.over()):
            own = cloud.count - 1
            remove(&cloud, own)
            nearest = 0
            for k in range(own):
                if cloud.squares[k] < cloud.squares[nearest]:
                    nearest = k
            if own:
                neighbour[own] = nearest
                distance[own] = min(sqrt(cloud.squares[nearest]), DBL_MAX)
    finish(&cloud, clock)
    return neighbours, distances


def distance_histogram(points, double low, double high, int n_bins, int n_threads, Clock clock not None):
    """Count the pairwise distances in equal bins; those outside count in the end bins."""
    if not (low < high < INFINITY and n_bins > 0):
        raise ValueError("the histogram needs a finite range and at least one bin")
    counts = np.zeros(n_bins)
    cdef double* count = reals_of(counts, n_bins, "counts")
    cdef Py_ssize_t k
    cdef double position
    cdef Cloud cloud
    fill_from_array(&cloud, points, n_threads)
    with nogil:
        while cloud.count and not (cloud.count % 16 == 0 and clock.over()):
            remove(&cloud, cloud.count - 1)
            for k in range(cloud.count):
                position = (sqrt(cloud.squares[k]) - low) / (high - low) * n_bins
                count[0 if position < 0 else <int>position if position < n_bins else n_bins - 1] += 1
    finish(&cloud, clock)
    return counts
